"""Forms, and the things that users build with them: laws, clocks and processes.

A form is a frozen dataclass whose leaves are SymPy expressions. It holds no parameter's value, so it can key a cache,
and whatever is derived from it serves every model of that structure.
"""

import copy
import math
import numbers
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import lru_cache
from html import escape
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias, TypeGuard, TypeVar

import numpy as np
import sympy as sp

from symdeg.errors import ModelError
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.parsing import VARIABLES, expression, parameter

F = TypeVar("F")


class Parameter(NamedTuple):
    """A family's parameter, and the open range that it must lie in."""

    name: str
    low: float = 0.0
    high: float = math.inf

    @property
    def symbol(self) -> sp.Symbol:
        return parameter(self.name, self.low >= 0)

    def check(self, value: float, name: str | None = None) -> None:
        if not self.low < value < self.high:
            wanted = "a finite number" if self.low < 0 else "a positive number"
            wanted = f"a number above {self.low:g}" if self.low > 0 else wanted
            wanted = f"a number between {self.low:g} and {self.high:g}" if self.high < math.inf else wanted
            raise ModelError(f"{name or self.name} is {value:g}, which is out of its range. Give {wanted}.")


@dataclass(frozen=True)
class Form:
    """One that has a `kind` can be saved: that word and the names of its fields are its record, and never change."""

    kind: ClassVar[str]
    kinds: ClassVar[dict[str, type["Form"]]] = {}

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if "kind" in vars(cls):
            Form.kinds[cls.kind] = cls

    def children(self) -> Sequence[object]:
        """Its fields, in the order in which their parameters are listed."""
        return [getattr(self, field.name) for field in fields(self) if field.init]

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        """Each expression that must lie in a range, with that range."""
        return ()

    def validate(self, values: Point) -> None:
        """Refuse values that make no sense. Some symbols may still have none."""
        check_slots(self.declared(), values)

    def examine(self, values: Point) -> None:
        """Refuse a typed formula that is not what it claims to be. That is slow, so loading doesn't repeat it."""

    def at_limits(self, values: Point) -> "Form":
        """Its limit, if the values lie on a removable point, such as a 0 in a denominator."""
        return self

    def bound(self) -> tuple[sp.Symbol, ...]:
        """Symbols that are random, and so no parameters."""
        return ()

    def describe(self, values: Mapping[str, float]) -> str:
        raise NotImplementedError


def walk(node: object) -> Iterator[object]:
    """Every form and expression within, parents first."""
    yield node
    for child in node.children() if isinstance(node, Form) else node if isinstance(node, tuple) else ():
        yield from walk(child)


def forms(node: object) -> list[Form]:
    """Every form within, each after those that it holds."""
    return [found for found in reversed(list(walk(node))) if isinstance(found, Form)]


def validate_all(form: Form, values: Point, examine: bool = True) -> None:
    for node in dict.fromkeys(forms(form)):
        node.validate(values)
        if examine:
            node.examine(values)
    for symbol in parameters(form):
        if symbol.name in values:
            Parameter(symbol.name, 0.0 if symbol.is_positive else -math.inf).check(values[symbol.name])


def substitute(node: F, mapping: Mapping[sp.Symbol, sp.Expr]) -> F:
    if isinstance(node, sp.Basic):
        return node.xreplace(mapping)
    if isinstance(node, tuple):
        return tuple(substitute(child, mapping) for child in node)  # type: ignore[return-value]
    if isinstance(node, Form) and is_dataclass(node):
        names = (field.name for field in fields(node) if field.init)
        return replace(node, **{name: substitute(getattr(node, name), mapping) for name in names})
    return node


def with_limits(node: F, values: Point) -> F:
    """Every form within at its limit, each after those that it holds."""
    if isinstance(node, tuple):
        return tuple(with_limits(child, values) for child in node)  # type: ignore[return-value]
    if not isinstance(node, Form):
        return node
    held = {field.name: getattr(node, field.name) for field in fields(node) if field.init}
    changed = {name: new for name, old in held.items() if (new := with_limits(old, values)) != old}
    return (replace(node, **changed) if changed else node).at_limits(values)  # type: ignore[return-value]


@lru_cache(maxsize=1024)
def all_symbols(form: Form) -> tuple[sp.Symbol, ...]:
    found = (s for node in walk(form) if isinstance(node, sp.Basic) for s in sorted(node.free_symbols, key=str))
    return tuple(dict.fromkeys(s for s in found if s.name not in VARIABLES))


@lru_cache(maxsize=1024)
def parameters(form: Form) -> tuple[sp.Symbol, ...]:
    """The symbols that take a number, in the order in which the form states them."""
    random = {symbol for node in forms(form) for symbol in node.bound()}
    return tuple(symbol for symbol in all_symbols(form) if symbol not in random)


def known(expr: sp.Expr, values: Point) -> float | None:
    """The expression's value, if all its symbols have one."""
    if any(symbol.name not in values for symbol in expr.free_symbols):
        return None
    return float(values[expr.name] if expr.is_Symbol else compiled(expr).one(values))


def show(expr: sp.Expr, values: Mapping[str, float]) -> str:
    if (value := known(expr, values)) is not None:
        return f"{value:.6g}"
    return str(expr.xreplace({s: sp.Symbol(f"{values[s.name]:.6g}") for s in expr.free_symbols if s.name in values}))


def check_slots(declared: Sequence[tuple[Parameter, sp.Expr]], values: Point) -> None:
    for declaration, slot in declared:
        if (value := known(slot, values)) is not None:
            declaration.check(value, slot.name if slot.is_Symbol else f"{declaration.name} = {slot}")


def is_number(given: object) -> TypeGuard[float]:
    plain = isinstance(given, numbers.Real) and not isinstance(given, bool | np.timedelta64)
    return plain or (isinstance(given, np.ndarray) and given.shape == () and given.dtype.kind in "fiu")


class Parameterised:
    """A form with numbers for some of its symbols. Immutable."""

    form: Any
    values: dict[str, float]
    automatic: frozenset[str]
    """The names that we gave, which may be changed to keep two parts apart. A user's own name is shared by all parts.
    """

    @staticmethod
    def holding(form: Form, binder: "Binder") -> "Parameterised":
        """The form with the binder's numbers, unchecked: a piece from which a model is about to be built."""
        piece = object.__new__(Parameterised)
        piece.form, piece.automatic = form, frozenset(binder.automatic)
        piece.values = {s.name: binder.values[s.name] for s in parameters(form) if s.name in binder.values}
        return piece

    def _state(self, form: Form, binder: "Binder") -> None:
        # One name is one parameter: if it must be positive anywhere, it is positive everywhere.
        positive = {symbol.name: symbol for symbol in all_symbols(form) if symbol.is_positive}
        form = substitute(form, {s: positive[s.name] for s in all_symbols(form) if positive.get(s.name, s) != s})
        form = with_limits(form, binder.values) if binder.values else form
        names = [symbol.name for symbol in parameters(form)]
        values = {name: binder.values[name] for name in names if name in binder.values}
        validate_all(form, values)
        self.form, self.values, self.automatic = form, values, frozenset(binder.automatic)

    @property
    def params(self) -> dict[str, Any]:
        """Each parameter's number, or its symbol if it has none."""
        return {symbol.name: self.values.get(symbol.name, symbol) for symbol in parameters(self.form)}

    def subs(self, given: Mapping[Any, "Value"] | None = None, /, **named: "Value") -> Self:
        """A copy with numbers, expressions or distributions for some of the parameters.

        Parameters
        ----------
        given : dict, optional
            The new values by name. Use this for a name that Python reserves, such as "lambda".
        **named
            The new values as keywords, as in `subs(rate=2)`.

        Returns
        -------
        object
            A new object of the same class. The original is not changed.
        """
        symbols = {symbol.name: symbol for symbol in parameters(self.form)}
        if not isinstance(given, Mapping | None):
            raise ModelError(f"Parameters are given by name, as subs(rate=2) or {{'rate': 2}}, not as {given!r:.40}.")
        binder, mapping = Binder(self.values, self.automatic), {}
        for name, value in ({str(key): value for key, value in (given or {}).items()} | named).items():
            if name not in symbols:
                raise ModelError(f"There is no parameter {name!r} in {self}. It has {', '.join(symbols) or 'none'}.")
            binder.values.pop(name, None)
            mapping[symbols[name]] = binder.slot(symbols[name], value)
        binder.automatic -= set(symbols) - self.automatic
        result: Self = copy.copy(self)
        result._state(self._rebuilt(mapping, binder), binder)
        return result

    def _rebuilt(self, mapping: Mapping[sp.Symbol, sp.Expr], binder: "Binder") -> Form:
        binder.refuse_effects(type(self).__name__)
        return substitute(self.form, mapping)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameterised) and (self.form, self.values) == (other.form, other.values)

    def __hash__(self) -> int:
        return hash((self.form, tuple(self.values.items())))

    def __repr__(self) -> str:
        return self.form.describe(self.values)

    def _repr_html_(self) -> str:
        return f"<code>{escape(repr(self))}</code>"


def free_parameters(model: Parameterised) -> list[sp.Symbol]:
    return [symbol for symbol in parameters(model.form) if symbol.name not in model.values]


def required_values(model: Parameterised, purpose: str, optional: Collection[sp.Symbol] = ()) -> dict[str, float]:
    """The model's numbers. Every parameter must have one, except the `optional` ones."""
    if missing := [symbol.name for symbol in free_parameters(model) if symbol not in optional]:
        example = ", ".join(f"{name}=..." for name in missing)
        raise ModelError(f"{purpose} needs a number for {', '.join(missing)}. Use .subs({example}), or fit the model.")
    return dict(model.values)


class Random(Parameterised):
    """What a parameter may be in order to vary from unit to unit: a law, or the reciprocal of one."""

    is_reciprocal = False


Value: TypeAlias = float | str | sp.Expr | Random | None
"""What a user may give for a parameter: a number, a name or an expression, a distribution, or None to estimate it."""


class Binder:
    """Turns what a user gives for each parameter into an expression, and collects the numbers and laws."""

    def __init__(self, values: Mapping[str, float] | None = None, automatic: frozenset[str] = frozenset()) -> None:
        self.values, self.automatic = dict(values or {}), set(automatic)
        self.effects: list[tuple[sp.Symbol, Any]] = []

    def slot(self, symbol: sp.Symbol, given: Value) -> sp.Expr:
        if isinstance(given, Random):
            return self._effect(symbol, given)
        if given is not None:
            value: sp.Expr = given if is_number(given) else expression(given, symbol.name)
            if not (is_number(value) or value.is_number):
                return parameter(value.name, bool(symbol.is_positive)) if value.is_Symbol else value
            self.values[symbol.name] = float(value) if abs(value) < 1e308 or value != value else math.inf
        self.automatic.add(symbol.name)
        return symbol

    def slots(self, declared: Sequence[Parameter], given: Sequence[Value]) -> tuple[sp.Expr, ...]:
        return tuple(self.slot(declaration.symbol, value) for declaration, value in zip(declared, given, strict=True))

    def _effect(self, symbol: sp.Symbol, law: Random) -> sp.Expr:
        effect = symbol
        if law.is_reciprocal:  # the inverse of a mean rate of degradation is known as the inverse drift
            effect = parameter("inverse_drift" if symbol.name == "mean" else f"inverse_{symbol.name}")
        self.effects.append((effect, self.adopt(law, f"{effect.name}_{{}}".format)))
        self.automatic.add(effect.name)
        return 1 / effect if law.is_reciprocal else effect

    def adopt(self, part: Parameterised, rename: Callable[[str], str] = str, only: set[str] | None = None) -> Any:
        """The part's form, with its own names (those among `only`, if given) renamed."""
        own = (
            set(part.automatic)
            | set(part.values)
            | {s.name for s in set(all_symbols(part.form)) - set(parameters(part.form))}
        )
        names = {name: rename(name) for name in own if only is None or name in only}
        self.values |= {names.get(name, name): value for name, value in part.values.items()}
        self.automatic |= {names.get(name, name) for name in part.automatic}
        symbols = all_symbols(part.form)
        return substitute(
            part.form, {s: parameter(names[s.name], bool(s.is_positive)) for s in symbols if s.name in names}
        )

    def adopt_all(
        self, parts: Sequence[Parameterised], reserved: Sequence[str] = (), shared: Collection[str] = ()
    ) -> tuple[Any, ...]:
        """The forms of several parts. A name that two of them use gets each part's number after it, unless it is
        `shared` and they agree on its value."""
        names = [*reserved, *(symbol.name for part in parts for symbol in all_symbols(part.form))]
        clashes = {name for name in names if names.count(name) > 1}
        clashes -= {name for name in shared if len({part.values.get(name) for part in parts}) == 1}
        mark = "_"
        while any(f"{name}{mark}{i + 1}" in names for name in clashes for i in range(len(parts))):
            mark += "_"
        return tuple(self.adopt(part, f"{{}}{mark}{i + 1}".format, clashes) for i, part in enumerate(parts))

    def refuse_effects(self, where: str) -> None:
        if self.effects:
            raise ModelError(
                f"{self.effects[0][0]} can't be a distribution in {where}. Give a number or an expression."
            )
