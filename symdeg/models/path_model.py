"""`PathModel`: the public class of a curve with random parameters, and the curves that have a name."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import sympy as sp

from symdeg.errors import ModelError
from symdeg.models.form import Binder, is_number
from symdeg.models.parts import Parts, assemble
from symdeg.models.paths.curve import PARIS, CurvePath
from symdeg.models.paths.growth import GrowthPath
from symdeg.models.population import JointlyNormal, Population
from symdeg.models.process import Process
from symdeg.symbolic.cancellation import at_zero
from symdeg.symbolic.parsing import expression, parameter
from symdeg.symbolic.precise import identical
from symdeg.symbols import t, x

MOST_RANDOM = 4


class NamedCurve(NamedTuple):
    text: str
    random: tuple[str, ...]


# A parameter that must be positive is the exponential of a normal one. Each model is then the same in any units,
# which for the power of t holds only if that is normal itself.
CURVES = {
    "line": NamedCurve("slope*t", ("slope",)),
    "power": NamedCurve("exp(log_scale)*t**power", ("log_scale", "power")),
    "exponential": NamedCurve("exp(log_slope)*(exp(growth*t) - 1)/growth", ("log_slope", "growth")),
    "levelling": NamedCurve("exp(log_limit)*(1 - exp(-exp(log_rate)*t))", ("log_rate", "log_limit")),
    "paris": NamedCurve(PARIS, ("log_rate", "m")),
    "knee": NamedCurve(
        "exp(log_slope)*t + exp(log_extra + log_knee)*log((1 + exp(10*t/exp(log_knee) - 10))/(1 + exp(-10)))/10",
        ("log_slope", "log_extra", "log_knee"),
    ),
}


class PathModel(Process):
    """The general path model of Lu and Meeker (1993): each unit follows its own curve, and is read with error.

    The random parameters are jointly normal. For two named a and b, the model's parameters are `a_mean`, `b_mean`,
    `a_sd`, `b_sd` and `a_b_correlation`. A third has a partial correlation with the second, given the first.

    Parameters
    ----------
    curve : str or SymPy expression
        The degradation since the start, as a function of t. Every other name in it is a parameter, which may take any
        real value. It may also be the name of a curve: "line", "power", "exponential", "levelling", "paris" or "knee".
    random : list of str, optional
        The parameters that differ between units. A named curve has its own default.
    **options
        Numbers for parameters, and the keywords described under `Process`. The measurement error `noise` is estimated
        unless you give it.

    Examples
    --------
    >>> import symdeg as sd
    >>> sorted(sd.PathModel("a*t**b", random=["a"]).params)
    ['a_mean', 'a_sd', 'b', 'noise']
    """

    def __init__(self, curve: str | sp.Expr, random: Sequence[str] | None = None, **options: object) -> None:
        if isinstance(curve, str) and curve in CURVES:
            curve, random = CURVES[curve].text, CURVES[curve].random if random is None else random
        expr = with_real_parameters(curve, "A curve", [t])
        if not expr.has(t):
            raise ModelError(
                f"The curve {expr} doesn't depend on t. Write the degradation since the start, such as a*t**b, or "
                f"name one of {', '.join(CURVES)}."
            )
        start = at_zero(expr.xreplace({s: parameter(s.name) for s in expr.free_symbols - {t}}), t)
        if start is not None and start != 0 and not identical(start + 1, sp.S.One):
            raise ModelError(
                f"The curve is {start} at t = 0. It is the degradation since the start, so subtract that value. For a "
                "start that differs between units, give start_sd=None."
            )
        self._of_curve(CurvePath(expr), random, options)

    @classmethod
    def from_rate(cls, rate: str | sp.Expr, random: Sequence[str] | None = None, **options: object) -> "PathModel":
        """The general path model whose curve solves a growth law, such as Paris's law.

        SymPy solves for the curve if it can. Otherwise it is solved numerically, to about nine digits, which takes
        longer.

        Parameters
        ----------
        rate : str or SymPy expression
            The rate dx/dt, where x is the degradation since the start. It may depend on x and t.
        random : list of str, optional
            The parameters that differ between units.
        **options
            As for `PathModel`.

        Returns
        -------
        PathModel
            The model.
        """
        model = object.__new__(cls)
        model._of_curve(GrowthPath(with_real_parameters(rate, "A rate", [x, t])), random, options)
        return model

    def _of_curve(self, path: CurvePath, random: Sequence[str] | None, options: dict[str, object]) -> None:
        if taken := {symbol.name for symbol in path.expr.free_symbols} & {*Parts.__annotations__, "random"}:
            raise ModelError(f"{min(taken)!r} is an option of every curve, so it can't be a parameter. Rename that.")
        parts = cast(Parts, {"noise": None} | {k: v for k, v in options.items() if k in Parts.__annotations__})
        if is_number(parts["noise"]) and parts["noise"] == 0:
            raise ModelError(
                "A curve leaves nothing to chance but the measurement error. Give noise=, or leave it out."
            )
        binder = Binder()
        self._state(assemble(path, binder, parts, _population(path.expr, random)), binder)
        if numbers := {name: value for name, value in options.items() if name not in parts}:
            vars(self).update(vars(self.subs(numbers)))


def with_real_parameters(given: str | sp.Expr, what: str, variables: Sequence[sp.Symbol]) -> sp.Expr:
    """Text can't say which parameters are positive, so none is taken to be."""
    expr = expression(given, what, variables)
    declared = {s.name for s in given.free_symbols if s.is_positive} if isinstance(given, sp.Expr) else set()
    return expr.xreplace({s: parameter(s.name, s.name in declared) for s in expr.free_symbols - set(variables)})


def _population(curve: sp.Expr, random: Sequence[str] | None) -> Population:
    symbols = {symbol.name: symbol for symbol in curve.free_symbols - {t, x}}
    names = [random] if isinstance(random, str) else [str(name) for name in random or ()]
    for name in names:
        if name not in symbols or symbols[name].is_positive or names.count(name) > 1:
            raise ModelError(
                f"{name!r:.60} can't be random. Name each once, from the curve's real parameters: "
                f"{', '.join(sorted(name for name, symbol in symbols.items() if not symbol.is_positive))}."
            )
    if len(names) > MOST_RANDOM:
        raise ModelError(
            f"A curve can have {MOST_RANDOM} random parameters at most. Leave some the same for all units."
        )
    return JointlyNormal.of([symbols[name] for name in names]) if names else Population()
