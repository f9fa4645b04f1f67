"""The scale on which degradation adds up: the signal itself, or a function of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from symdeg.data import Paths
from symdeg.errors import DataError, ModelError
from symdeg.models.derivations import OF_THRESHOLD, Recipes, numerical_derivative
from symdeg.models.form import Binder, Form, Parameter, Parameterised, Value, is_number, known, show
from symdeg.models.group import Group
from symdeg.symbolic.compiling import Point
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import x

START, EXPONENT = Parameter("start"), Parameter("level_exponent", -math.inf)
_LEAST = sp.Float(1e-12)  # of the power of the signal, relative to that of the start


@dataclass(frozen=True)
class LevelScale(Form):
    """The signal itself."""

    kind: ClassVar[str] = "signal"

    def to_path(self) -> sp.Expr:
        """How far the path has gone when the level is x."""
        return x

    def from_path(self) -> sp.Expr:
        """The level when the path has gone as far as x."""
        return x

    def log_slope(self) -> sp.Expr:
        """The logarithm of the Jacobian at the level x."""
        return sp.S.Zero

    def signal(self) -> tuple[sp.Expr, Literal["rising", "falling"]]:
        """What the gauge shows when the level is x, and which way that goes."""
        return x, "rising"

    def for_data(self, paths: Paths, values: Mapping[str, float]) -> tuple["LevelScale", dict[str, float]]:
        """The scale with what it takes from the data, and the numbers that it takes."""
        return self, {}

    def guesses(self) -> dict[str, float]:
        """Where a search for its parameters starts."""
        return {}

    def require_likelihood(self) -> None:
        """Refuse, if readings on this scale can't be fitted."""

    def amend(self, recipes: Recipes) -> Recipes:
        """The formulas of the path, with the threshold x as a level."""
        change = {x: self.to_path()}
        return recipes | {
            name: lambda recipe=recipe: recipe().put(change)  # type: ignore[misc]
            for name, recipe in recipes.items()
            if name.startswith(OF_THRESHOLD)
        }

    def constructor(self, group: Group) -> str:
        """The name of the public class that builds the group on this scale."""
        return group.path.constructor()

    def describe_group(self, group: Group, values: Mapping[str, float], options: Sequence[str]) -> str:
        return group.describe(values, options)


@dataclass(frozen=True)
class BoxCox(LevelScale):
    """A power of the signal, or for the exponent 0 its logarithm. It has the signal's own unit at the start."""

    kind: ClassVar[str] = "box-cox"
    exponent: sp.Expr
    start: sp.Expr = START.symbol
    falling: bool = False

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        return [(EXPONENT, self.exponent), (START, self.start)]

    def at_limits(self, values: Point) -> "BoxCox":
        return replace(self, exponent=sp.S.Zero) if known(self.exponent, values) == 0 else self

    @property
    def _signed(self) -> sp.Expr:
        return -self.start if self.falling else self.start

    def to_path(self) -> sp.Expr:
        log = log1p(x / self._signed)
        return self._signed * (log if self.exponent == 0 else expm1(self.exponent * log) / self.exponent)

    def from_path(self) -> sp.Expr:
        """Beyond the end of the scale a crack has run through, or a falling signal has reached 0."""
        if self.exponent == 0:
            return self._signed * expm1(x / self._signed)
        return self._signed * expm1(log1p(sp.Max(self.exponent * x / self._signed, _LEAST - 1)) / self.exponent)

    def log_slope(self) -> sp.Expr:
        return self.jacobian().expr

    def signal(self) -> tuple[sp.Expr, Literal["rising", "falling"]]:
        return (self.start - x, "falling") if self.falling else (self.start + x, "rising")

    def jacobian(self) -> Derivation:
        log, signal = sp.Dummy(real=True), 1 + x / self._signed
        slope = Derivation.start("The path's level when the degradation is x", self.to_path()).then(
            "Differentiate in x", lambda level: level.diff(x)
        )
        found = slope.then(
            "Take the logarithm",
            lambda slope: sp.expand_log(sp.log(slope.xreplace({log1p(signal - 1): log, signal: sp.exp(log)}))).xreplace(
                {log: log1p(signal - 1)}
            ),
        )
        reference = numerical_derivative(self.to_path(), x)
        return found.checked(
            "finite differences", reference, quantity=sp.exp, symbols=frozenset({x}), points=[{"x": 0.1}]
        )

    def for_data(self, paths: Paths, values: Mapping[str, float]) -> tuple["BoxCox", dict[str, float]]:
        if not self.start.is_Symbol or self.start.name in values:
            return self, {}
        if paths.transform is not None or paths.value.min() <= 0 or paths.starts.min() <= 0:
            raise DataError(
                "A level scale needs the real signal, which must be above 0 from the start on. Read the data with "
                "their real start and no transform, or give the scale a start, as in PowerScale(start=9)."
            )
        return replace(self, falling=paths.direction == "falling"), {self.start.name: float(paths.starts.mean())}

    def guesses(self) -> dict[str, float]:
        return {symbol.name: 1.0 for symbol in self.exponent.free_symbols}

    def amend(self, recipes: Recipes) -> Recipes:
        return {"log_jacobian": self.jacobian} | super().amend(recipes)

    def describe(self, values: Mapping[str, float]) -> str:
        name = "LogScale(" if self.exponent == 0 else f"PowerScale({show(self.exponent, values)}, "
        return f"{name}start={show(self.start, values)}{', falling=True' if self.falling else ''})"

    def describe_group(self, group: Group, values: Mapping[str, float], options: Sequence[str]) -> str:
        return group.describe(values, [f"level_scale={self.describe(values)}", *options])


class PowerScale(Parameterised):
    """A power of the signal on which degradation adds up, to give to a process as `level_scale=`.

    Under Paris's law, for example, a power of a crack's length grows steadily. Thresholds stay on the signal's own
    scale.

    Parameters
    ----------
    exponent : float or str, optional
        The power: 1 is the signal itself and 0 its logarithm. Below 1, a rising signal speeds up as it grows. If left
        out, it is a parameter to estimate.
    start : float, optional
        The signal at the start. A fit takes it from the data.
    falling : bool, default False
        Whether the signal falls from its start. A fit takes this from the data.
    """

    form: BoxCox

    def __init__(self, exponent: Value = None, *, start: Value = None, falling: bool = False) -> None:
        binder = Binder()
        power = sp.S.Zero if is_number(exponent) and exponent == 0 else binder.slot(EXPONENT.symbol, exponent)
        form = BoxCox(power, binder.slot(START.symbol, start), bool(falling))
        binder.refuse_effects("a level scale")
        self._state(form, binder)


class LogScale(PowerScale):
    """The logarithm of the signal as the scale on which degradation adds up, to give to a process as `level_scale=`.

    Unlike `transform="log"` in `read`, it keeps the likelihood comparable with those of models on other scales.

    Parameters
    ----------
    start : float, optional
        The signal at the start. A fit takes it from the data.
    falling : bool, default False
        Whether the signal falls from its start. A fit takes this from the data.
    """

    def __init__(self, *, start: Value = None, falling: bool = False) -> None:
        super().__init__(0, start=start, falling=falling)


ScaleInput = Parameterised | None


def bind_scale(given: ScaleInput, binder: Binder) -> LevelScale:
    if given is not None and not isinstance(getattr(given, "form", None), LevelScale):
        raise ModelError(f"The level scale is {given!r:.60}. Give LogScale() or PowerScale().")
    return LevelScale() if given is None else binder.adopt(given)
