"""`Hazard`: the part of a model by which a unit may fail suddenly, at a rate that depends on its level."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, ClassVar

import numpy as np
import sympy as sp

from symdeg.errors import ModelError, NotAvailableError
from symdeg.models.derivations import OF_THRESHOLD, Recipes
from symdeg.models.form import Form, parameters, show
from symdeg.models.group import Group
from symdeg.models.measurement import Measurement
from symdeg.models.paths.levy import LevyPath
from symdeg.models.population import Population, spread_of
from symdeg.models.scales.level import LevelScale
from symdeg.models.summary import Targets
from symdeg.passage.route import Route
from symdeg.passage.sudden import Brownian, Killed, Rising, Stepper, hazard_at
from symdeg.symbolic.budget import within_budget
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.parsing import parameter
from symdeg.symbols import dt, t, w, x

_RATE, _SLOPE, _GROWTH = parameter("hazard_rate"), parameter("hazard_slope"), parameter("hazard_growth", False)
HAZARDS: dict[str, sp.Expr] = {
    "constant": _RATE,
    "proportional": _SLOPE * x,
    "linear": _RATE + _SLOPE * x,
    "exponential": _RATE * sp.exp(_GROWTH * x, evaluate=False),
}
_AGO = sp.Symbol("u", positive=True)


@dataclass(frozen=True)
class Hazard(Form):
    """Its rate is per unit of the data's time, so a stress or a clock acts on it only through the level."""

    kind: ClassVar[str] = "hazard"
    rate: Annotated[sp.Expr, x, t]
    """A function of the degradation x."""

    def validate(self, values: Point) -> None:
        if self.rate.has(t) or self.rate == 0:
            raise ModelError("A hazard is a positive function of the degradation x alone. Correct its expression.")
        if all(symbol.name in values for symbol in parameters(self)) and not self.at(0.0, values) < 1e300:
            raise ModelError(f"The hazard {show(self.rate, values)} has no finite value at x = 0. Correct it.")

    @staticmethod
    def check(group: Group) -> None:
        """Refuse a group whose lifetime it can't find."""
        path = group.path
        suits = isinstance(path, LevyPath) and (not path.falls({}) or path.normal_step() is not None)
        if not suits or len(group.population.effects) > 1:
            raise NotAvailableError(
                "Sudden failures need a Wiener process or a Lévy process that only rises, with one random parameter "
                "at most. Use such a process, as GammaProcess(), or a mixture of them."
            )

    @staticmethod
    def require_exact(measurement: Measurement) -> None:
        """The chance of having lasted through the readings needs the true levels."""
        if not measurement.is_exact:
            raise NotAvailableError(
                "Sudden failures can't be combined with readings that have a measurement error. Leave the error out, "
                "and use a Wiener process if the signal dips."
            )

    def at(self, levels: np.ndarray | float, values: Point) -> np.ndarray:
        return hazard_at(self.rate, levels, values)

    def require_positive(self, threshold: float, values: Point) -> None:
        if not np.all(compiled(self.rate).one({**values, "x": np.linspace(0, threshold, 65)}) >= 0):
            raise ModelError(f"The hazard {show(self.rate, values)} is negative short of the threshold. Correct it.")

    def on(self, scale: LevelScale) -> "Hazard":
        """As a function of the level on the path's own scale."""
        return Hazard(self.rate.xreplace({x: scale.from_path()}))

    def route(self, alone: Route, group: Group, values: Point, behind: sp.Expr = sp.S.Zero) -> Route:
        """From the group's route to the threshold, for a unit that begins at the level `behind`."""
        path, effects, unit = group.path, group.population.effects, group.population.typical(values)
        stepper: Stepper
        if (step := path.normal_step()) is not None:
            stepper = Brownian(step.drift, step.variance.xreplace({dt: sp.S.One}))
        else:
            stepper = Rising(Group(path).best_route(unit), [symbol.name for symbol in parameters(path)])
        given = replace(group, population=Population()).best_route(unit)
        return Killed(
            alone, given, spread_of(*effects[0]) if effects else None, stepper, group.clock, self.rate, behind
        )

    def targets(self, level: float, rate: float) -> Targets:
        """Starting values: about that rate at a typical level, and rising slowly."""
        found = [(self.rate, rate), (sp.simplify(x * self.rate.diff(x) / self.rate), 0.5)]
        return [(expr.xreplace({x: sp.Float(level)}), value) for expr, value in found]

    def describe_around(self, process: str, values: Mapping[str, float]) -> str:
        name = next((name for name, rate in HAZARDS.items() if rate == self.rate), str(self.rate))
        given = "".join(f", {s.name}={show(s, values)}" for s in parameters(self) if s.name in values)
        return f"SuddenFailures({process}, {name!r}{given})"

    def amend(self, recipes: Recipes, groups: tuple[Group, ...], scale: LevelScale) -> Recipes:
        """The formulas of the lifetime would be those of the threshold alone, and give way to its own."""

        def transform() -> Derivation:
            if len(groups) > 1 or groups[0].population.effects or groups[0].path.falls({}):
                raise NotAvailableError("This formula is for a process that only rises, whose units are alike.")
            return _transform(self.on(scale).rate, groups[0])

        def survival() -> Derivation:
            return transform().put({w: sp.S.Zero}, "Put w = 0, to count the units at all levels")

        return {name: recipe for name, recipe in recipes.items() if not name.startswith(OF_THRESHOLD)} | {
            "sudden_hazard": lambda: Derivation.start("The rate of sudden failures at the degradation x", self.rate),
            "sudden_transform": transform,
            "sudden_survival": survival,
        }


def refuse_sudden(hazard: Hazard | None, what: str) -> None:
    if hazard is not None:
        raise NotAvailableError(f"{what} doesn't allow for sudden failures. Give a model without a hazard.")


@lru_cache(maxsize=64)
def _transform(hazard: sp.Expr, group: Group[LevyPath]) -> Derivation:
    """E exp(-w Z(t)) over the units that have had no sudden failure by t, for a hazard that is linear in the level."""
    slope, start = hazard.diff(x), hazard.xreplace({x: sp.S.Zero})
    if slope.has(x):
        raise NotAvailableError("Only a hazard that is linear in the level has this closed form.")
    pace = group.clock.diff(t).xreplace({t: t - _AGO})
    found = group.path.exponent().put(
        {w: w + slope * _AGO}, "An increment a time u before t adds to the level, and for that long to the hazard"
    )
    defining = sp.Integral(found.expr * pace, (_AGO, 0, t))
    found = found.found("Increments are independent, so integrate the exponent over the clock", defining)
    if group.clock.diff(t).has(t) or slope == 0:
        result = defining if slope != 0 else group.path.exponent().expr * group.clock
    elif (
        whole := within_budget(lambda: sp.integrate(group.path.exponent().expr, w), calls=2_000_000)
    ) is None or whole.has(sp.Integral):
        result = defining
    else:
        result = pace * (whole.xreplace({w: w + slope * t}) - whole) / slope
    found = found.found("Integrate", result)
    found = found.then(
        "Add the hazard at the start, and exponentiate", lambda log: sp.exp(-start * t - log, evaluate=False)
    )
    return found.checked("the defining integral", sp.exp(-start * t - defining, evaluate=False))
