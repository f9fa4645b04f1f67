"""A derived formula: its expression, its steps, and its NumPy and mpmath functions."""

import numbers
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp

from symdeg.arguments import public
from symdeg.data.durations import in_time_unit
from symdeg.errors import ModelError, NotAvailableError
from symdeg.numeric import FloatOrArray
from symdeg.symbolic import display, pages, removable
from symdeg.symbolic.budget import EVALUATING
from symdeg.symbolic.derivation import Derivation, Step
from symdeg.symbolic.export.program import Parts, program
from symdeg.symbolic.letters import letters
from symdeg.symbolic.parsing import VARIABLES, expression, number
from symdeg.symbolic.pickling import Picklable
from symdeg.symbolic.precise import Real, evaluate
from symdeg.symbolic.standard import standard
from symdeg.symbolic.textbook import textbook
from symdeg.symbolic.typeset import latex

_ANY_SIGN = ("w", "x")  # the transform may be wanted left of 0, and an increment may be a fall


class Domain(NamedTuple):
    """What the model says of a formula's symbols."""

    values: Mapping[str, float]
    parameters: Collection[str]
    bounds: tuple[sp.Expr, ...] = ()
    """Each of these is positive wherever the formula applies."""


class Formula(Picklable):
    """A formula that can be evaluated, printed, checked and exported. `derive` gives those of a model.

    Parameters
    ----------
    name : str
        The formula's name, which an exported function takes too.
    derivation : str or SymPy expression
        The expression, as in `Formula("area", "pi*r**2")`.
    values : dict, optional
        Numbers for some of its symbols.
    parameters : list of str, optional
        The names of the model's parameters, which a call accepts even if the expression lacks them.

    Examples
    --------
    >>> import symdeg as sd
    >>> cdf = sd.derive(sd.GammaProcess())["lifetime_cdf"]
    >>> print(f"{cdf(t=1, x=1, shape=1, rate=2):.5f}")
    0.13534
    """

    def __init__(
        self,
        name: str,
        derivation: Derivation | sp.Expr | str,
        values: Mapping[str, float] | None = None,
        parameters: Collection[str] = (),
    ) -> None:
        if not isinstance(derivation, Derivation):
            derivation = Derivation.start("As given", expression(derivation, "A formula", VARIABLES.values()))
        self.name, self.derivation, self._values = name, derivation, dict(values or {})
        self.domain = Domain(self._values, (*parameters, *self._values))
        general = derivation.expr
        self._symbols = {symbol.name: symbol for symbol in general.free_symbols}
        self._known = {*self._symbols, *VARIABLES, *parameters}
        self._shape: tuple[int, ...] = general.shape if general.is_Matrix else ()
        if self._shape[1:] == (1,) and name != "fisher_information":  # SymPy has no vectors, only columns
            self._shape = self._shape[:1]
        self._entries = (
            list(general) if general.is_Matrix else [general.lhs - general.rhs if general.is_Equality else general]
        )

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the model's parameters, whether or not this formula has them."""
        return tuple(dict.fromkeys(self.domain.parameters))

    @cached_property
    def expr(self) -> sp.Basic:
        """The SymPy expression, with the model's numbers put in."""
        return self._with_numbers(self._general)

    @cached_property
    def textbook(self) -> sp.Basic:
        """The same as it is printed: short, and in the functions of textbooks. Calls don't use this form."""
        return self._with_numbers(textbook(self._general))

    @cached_property
    def _general(self) -> sp.Basic:
        return removable.at_limits(self.derivation.expr, self._values)

    def _with_numbers(self, expr: sp.Basic) -> sp.Basic:
        given = {symbol: self._values[name] for name, symbol in self._symbols.items() if name in self._values}
        with EVALUATING:
            return expr.xreplace({symbol: _shown(value) for symbol, value in given.items()})

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The SymPy symbols of `expr`, by name. They carry their signs, so `Symbol("t")` is not one of them."""
        return {name: self._symbols[name] for name in sorted(self._symbols) if name not in self._values}

    @property
    def steps(self) -> tuple[Step, ...]:
        """Each operation with its result, and last the check of the result against its definition."""
        steps = self.derivation.steps
        if verdict := self.derivation.verdict:
            steps += (Step(verdict, self.derivation.expr),)
        return steps

    def standard(self) -> sp.Basic:
        """The expression in SymPy's own functions, for `simplify`, `equals` and `lambdify`.

        Returns
        -------
        SymPy expression
            The same function as `expr`. In double precision it may overflow or cancel where a call of the formula
            doesn't.
        """
        with EVALUATING:
            return standard(self.expr)

    def latex(self, names: Mapping[str, str] | None = None) -> str:
        """The textbook form in LaTeX, with the usual letter for each parameter.

        Parameters
        ----------
        names : dict, optional
            Your own letters, such as `{"shape": "alpha", "rate": "u_0"}`. One with a backslash is taken as LaTeX.

        Returns
        -------
        str
            The LaTeX, without dollar signs.
        """
        return latex(self.textbook, self._letters(names))

    def notation(self, names: Mapping[str, str] | None = None) -> dict[str, str]:
        """The table of symbols that goes with `latex`.

        Parameters
        ----------
        names : dict, optional
            Your own letters, as for `latex`.

        Returns
        -------
        dict
            What each letter, in LaTeX, stands for.
        """
        return {entry.letter: entry.meaning for entry in display.table([self.textbook], self._letters(names))}

    def code(self, language: str) -> str:
        """Write the formula as a function in another language, in the form that keeps the far tails accurate.

        Parameters
        ----------
        language : {"r", "matlab", "c", "python"}
            The language. Octave runs the MATLAB code too.

        Returns
        -------
        str
            The source of a function that has the formula's name and needs nothing of symdeg, with values to check it
            by. Its arguments are those of t, x, dt and w that it has, and then the parameters that have no number.
        """
        return program([self], language)

    def _parts(self) -> Parts:
        positive = [name for name, symbol in self._symbols.items() if symbol.is_positive and name not in _ANY_SIGN]
        entries = [removable.at_limits(entry, self._values) for entry in self._entries]
        remarks = [f"{total.lhs} = {total.rhs}." for total in pages.sums(self) if str(total.lhs) in self._symbols]
        if remarks:
            remarks.append("Total is the sum over a unit's increments, each of the size x and the duration dt.")
        if self.derivation.expr.is_Equality:
            remarks.append("It gives the left side of the equation less the right.")
        if self.name.endswith(("score", "information")) and self._shape[:1] == (len(self.parameters),):
            remarks.append(f"Its entries are for the parameters in the order {', '.join(self.parameters)}.")
        return Parts(entries, self._shape, self._values, positive, self.domain.bounds, remarks)

    def _letters(self, names: Mapping[str, str] | None = None) -> dict[str, str]:
        return letters([*self.parameters, *display.names_in([self.derivation.expr, *pages.sums(self)])], names)

    def __call__(self, /, **values: Any) -> FloatOrArray:
        """Evaluate the formula in NumPy.

        Parameters
        ----------
        **values : float or array_like
            A value for each symbol. Arrays broadcast. Those that the model gives a number may be left out.

        Returns
        -------
        float or ndarray
            The values. A vector or a matrix takes the last axes. An equation gives its left side minus its right.
        """
        return self._array(self._entries, values)

    def log(self, /, **values: Any) -> FloatOrArray:
        """Evaluate the logarithm of the formula, which stays accurate where the value itself underflows.

        Parameters
        ----------
        **values : float or array_like
            A value for each symbol, as in a call of the formula.

        Returns
        -------
        float or ndarray
            The natural logarithms.
        """
        return self._array([sp.log(entry, evaluate=False) for entry in self._entries], values)

    def precise(self, /, digits: int = 50, **values: Any) -> Real:
        """Evaluate the formula in mpmath, at one point.

        Parameters
        ----------
        digits : int, default 50
            The number of significant digits, at most 10000.
        **values : float or str
            A value for each symbol. Give it as text if a double can't hold it.

        Returns
        -------
        mpmath number or matrix
            The value.
        """
        if not isinstance(digits, numbers.Integral) or not 1 <= digits <= 10_000:
            raise ModelError(f"digits is {digits!r}. Give a whole number from 1 to 10000.")
        at = self._complete(values)
        for name, value in at.items():
            if np.ndim(value):
                raise ModelError(f"precise works at one point, but {name} is an array. Call it once for each value.")
            self._numbers(name, value if not isinstance(value, str) else _float(name, value))
        at = {name: value.item() if isinstance(value, np.generic | np.ndarray) else value for name, value in at.items()}
        found = [
            _exported(evaluate(removable.for_mpmath(entry, at), at, int(digits)), int(digits))
            for entry in self._entries
        ]
        return np.array(found, dtype=object).reshape(self._shape) if self._shape else found[0]

    def limit(self, /, **values: float) -> "Formula":
        """The limit of the formula as each named symbol goes to its value, in turn.

        A call of the formula takes such a limit by itself, wherever the expression is 0/0.

        Parameters
        ----------
        **values : float
            A finite number for each symbol, as in `limit(p=2)`.

        Returns
        -------
        Formula
            The limit, with its derivation and its check.
        """
        derivation = self.derivation
        for name, value in values.items():
            if name not in self._symbols or not isinstance(value, numbers.Real):
                raise ModelError(
                    f"Give a number for one of {', '.join(sorted(self._symbols))}, not {name}={value!r:.40}."
                )
            self._numbers(name, value)
            point = removable.Singularity(self._symbols[name], number(float(value)))
            derivation = removable.limit_of(derivation, point, self.name)
        return Formula(self.name, derivation, self._values, (*self.parameters, *sorted(self._symbols)))

    def _complete(self, values: Mapping[str, Any]) -> dict[str, Any]:
        takes = ", ".join(sorted(self._symbols)) or "nothing"
        if unknown := sorted(set(values) - self._known):
            raise ModelError(f"{self.name} has no symbol {unknown[0]!r}. It takes {takes}.")
        at = {**self._values, **values}
        if missing := sorted(set(self._symbols) - set(at)):
            raise ModelError(f"{self.name} needs a value for {', '.join(missing)}. Pass it as a keyword.")
        return at

    def _numbers(self, name: str, value: Any) -> Any:
        value = in_time_unit(value, None, name)
        try:
            array = np.asarray(value, dtype=complex if np.iscomplexobj(value) or hasattr(value, "_mpc_") else float)
        except (TypeError, ValueError):
            raise ModelError(f"{name} is {value!r}. Give a number or an array of numbers.") from None
        if np.isnan(array).any():
            raise ModelError(f"{name} contains NaN. Remove it, or give a number in its place.")
        if (
            name in self._symbols
            and self._symbols[name].is_positive
            and name not in _ANY_SIGN
            and (array.real < 0).any()
        ):
            raise ModelError(
                f"{name} is negative, but {self.name} was derived for positive {name}. Give a positive value."
            )
        return array

    def _array(self, entries: list[sp.Expr], values: Mapping[str, Any]) -> FloatOrArray:
        at = {name: self._numbers(name, value) for name, value in self._complete(values).items()}
        try:
            shape = np.broadcast_shapes(*(value.shape for value in at.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {value.shape}" for name, value in at.items() if value.ndim)
            raise ModelError(f"The shapes don't broadcast: {shapes}. Give arrays of matching shapes.") from None
        found = removable.evaluated(entries, at, shape)
        return found.reshape(shape + self._shape)[()]

    def __repr__(self) -> str:
        return pages.as_text([self], steps=False)

    def _repr_latex_(self) -> str:
        return f"$$ {self.latex()} $$"

    def _repr_markdown_(self) -> str:
        return pages.as_markdown([self], steps=False, level="####", notebook=True)


def _shown(value: float) -> sp.Expr:
    return number(value) if float(value).is_integer() else sp.Float(value)


def _float(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ModelError(f"{name} is {text!r}. Give a number, or its digits as text.") from None


class _Digits(mpmath.mpf):
    """mpmath prints its own numbers at its global precision, which would hide the digits that were asked for."""

    def __str__(self) -> str:
        return str(mpmath.nstr(self, getattr(self, "digits", 15)))

    def __repr__(self) -> str:
        return f"mpf('{self}')"

    def __reduce__(self) -> tuple[Callable[..., "_Digits"], tuple[object, int]]:
        return _exported, (mpmath.mp.make_mpf(self._mpf_), getattr(self, "digits", 15))


def _exported(value: Real, digits: int) -> Real:
    """A number of mpmath's own type, with every digit kept."""
    if hasattr(value, "_mpc_"):
        return mpmath.mp.make_mpc(value._mpc_)
    result = _Digits()
    result._mpf_, result.digits = value._mpf_, digits
    return result


@public
class Formulas(Picklable, Mapping[str, Formula]):
    """A model's formulas by name, each derived when it is first wanted."""

    def __init__(
        self,
        title: str,
        recipes: Mapping[str, Callable[[], Derivation]],
        values: Mapping[str, float],
        parameters: Collection[str],
        bounds: Callable[[str], tuple[sp.Expr, ...]] = lambda name: (),
    ) -> None:
        self._bounds = bounds
        self._title, self._recipes, self._values, self._parameters = title, recipes, values, parameters
        self._found: dict[str, Formula | str] = {}

    def _attempt(self, name: str) -> Formula | str:
        if name not in self._found:
            try:
                self._found[name] = formula = Formula(name, self._recipes[name](), self._values, self._parameters)
                formula.domain = formula.domain._replace(bounds=self._bounds(name))
            except NotAvailableError as reason:
                self._found[name] = str(reason)
        return self._found[name]

    @property
    def missing(self) -> dict[str, str]:
        """The formulas that this model lacks, each with the reason."""
        return {name: found for name in self._recipes if isinstance(found := self._attempt(name), str)}

    def __getitem__(self, name: str) -> Formula:
        if name not in self._recipes:
            raise _NoFormula(f"There is no formula {name!r}. This model has {', '.join(self)}.")
        found = self._attempt(name)
        if isinstance(found, str):
            raise _NoFormula(f"{name} is not available. {found}")
        return found

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._recipes if not isinstance(self._attempt(name), str))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"Formulas of {self._title}\n\n{pages.as_text(list(self.values()), steps=False)}"

    def _repr_markdown_(self) -> str:
        return pages.as_markdown(list(self.values()), steps=False, level="####", notebook=True)


class _NoFormula(NotAvailableError, KeyError):
    __str__ = Exception.__str__
