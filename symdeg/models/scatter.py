"""What a destructive test shows: one reading of each unit, whose own start is never seen.

The starts are normal about their mean. So their scatter is in every reading, as a measurement error would be, but
unlike that it also decides when a unit fails.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np
import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.models import derivations, laws
from symdeg.models.derivations import OF_READINGS, OF_THRESHOLD, Recipes
from symdeg.models.distribution import LawForm
from symdeg.models.form import Binder, Parameter, Value, is_number, show
from symdeg.models.group import Group, Path
from symdeg.models.likelihood import Observation, innovation, reading
from symdeg.models.measurement import DISTANCE, NOISE, NormalError, normal_observation
from symdeg.models.summary import StepSummary, Targets
from symdeg.numeric import Array
from symdeg.passage.averages import Weighted
from symdeg.passage.route import Closed, Route, mapped
from symdeg.passage.simulation import Index
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import dt, t, x

SCATTER, MEAN_START = Parameter("scatter"), Parameter("start", -np.inf)
STATED_START = Parameter("stated_start", -np.inf)
"""The level from which the data count degradation. It is always held."""


@dataclass(frozen=True)
class Scatter(NormalError):
    """`start_sd` is the scatter, `bias` the mean start beyond the stated one, and `noise` a known error."""

    kind: ClassVar[str] = "scatter"
    reads_once: ClassVar[bool] = True

    noise: sp.Expr = sp.S.Zero
    start_sd: sp.Expr = SCATTER.symbol

    @property
    def law(self) -> LawForm:
        return laws.Normal.family(self.bias, sp.sqrt(self.start_sd**2 + self.noise**2))

    @property
    def start_spread(self) -> sp.Expr:
        return self.start_sd

    @property
    def start_shift(self) -> sp.Expr:
        return self.bias

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        return [(SCATTER, self.start_sd), *([] if self.noise == 0 else [(NOISE, self.noise)])]

    def observation(self, path: Path) -> Observation:
        if (step := path.normal_step()) is not None:
            law = laws.Normal.family(self.bias + step.drift * dt, sp.sqrt(step.variance + self.law.scale**2))
            return normal_observation("The log density of a unit's one reading", law, reading)
        if (curve := path.curve()) is None:
            if path.falls({}) or path.observations != "increments" or path.depends_on_level:
                raise NotAvailableError(
                    "A destructive test can be fitted with a curve, a Wiener process or a process that only rises. "
                    "Use one of those, such as PathModel('b*sqrt(t)')."
                )
            return Observation(path.log_density(), path.step_tails(), error=self.law)
        if path.observations == "readings":
            law = laws.Normal.family(curve + self.bias, self.law.scale)
            return normal_observation("The log density of a reading, given the unit's rate", law, reading)
        found = normal_observation("The log density of a reading's distance from the curve", self.law, innovation)
        return found._replace(curve=curve)

    def unaged(self) -> Observation:
        """Of a unit that was read at time 0."""
        return normal_observation("The log density of a new unit's reading", self.law, reading)

    def read(
        self, levels: Array, units: Index, values: Point, rng: np.random.Generator, replicates: np.ndarray | None = None
    ) -> Array:
        return levels + self.law.sample(values, levels.shape, rng)

    def targets(self, path: Path, summary: StepSummary) -> Targets:
        size = float(np.sqrt(np.mean(summary.wear**2)))
        left = summary.wear - summary.rate * summary.duration
        spread = summary.mean_curve.variation * size if summary.mean_curve else float(np.sqrt(np.mean(left**2)))
        return [(self.start_sd, 0.8 * spread)]

    def options(self, values: Mapping[str, float]) -> list[str]:
        known = [] if self.noise == 0 else [f"noise={show(self.noise, values)}"]
        return [*known, f"scatter={show(self.start_sd, values)}"]

    # The lifetime

    def _beyond(self, level: sp.Expr, failed: bool) -> Derivation:
        """The chance that a unit which has degraded by that much is beyond the threshold x, or is not."""
        return laws.Normal.family(self.bias + level, self.start_sd).tail(failed)

    def _sure_curve(self, groups: Sequence[Group]) -> sp.Expr | None:
        """The degradation by time t, if it is the same for all units."""
        curve = groups[0].path.curve()
        return (
            None
            if curve is None or groups[1:] or groups[0].population.effects
            else curve.xreplace({t: groups[0].clock})
        )

    def own_route(self, groups: Sequence[Group], values: Point) -> Route | None:
        if (curve := self._sure_curve(groups)) is None:
            return None
        times = groups[0].typical_time(float(values["x"]), values) * np.geomspace(1e-6, 30, 200)
        with np.errstate(all="ignore"):
            levels = compiled(curve).one({**values, "t": times})
        if (np.diff(levels, prepend=0.0) < -1e-9 * values["x"]).any():
            raise NotAvailableError(
                "The curve turns back, so the share of units beyond the threshold is not the share that have failed. "
                "Check the direction of the signal, or use a curve that only rises."
            )
        return Closed(*(self._beyond(curve, failed).expr for failed in (True, False)))

    def around(self, route: Route) -> Route:
        """Units that start beyond the threshold fail at once, and the others have a normal distance to go."""
        others = mapped(super().around(route), {x: x - self.bias})
        shares = [self._beyond(sp.S.Zero, failed).expr for failed in (False, True)]
        return Weighted([others, Closed(sp.S.One, sp.S.Zero)], shares)

    def distances(self, stated: Array, values: Point, rng: np.random.Generator) -> Array:
        law = laws.Normal.family(DISTANCE - self.bias, self.start_sd)
        return np.maximum(law.sample({**values, DISTANCE.name: stated}, stated.size, rng), 1e-12 * stated)

    def notes(self, values: Point) -> tuple[str, ...]:
        share = float(compiled(self._beyond(sp.S.Zero, True).expr).one(values))
        return (f"A share {share:.2g} of new units is beyond the threshold from the start.",) if share > 1e-4 else ()

    def amend(self, recipes: Recipes, group: Group) -> Recipes:
        kept = {name: recipe for name, recipe in recipes.items() if not name.startswith((*OF_READINGS, *OF_THRESHOLD))}
        if (curve := self._sure_curve([group])) is None:
            return kept
        return kept | derivations.lifetime_recipes(lambda failed: self._beyond(curve, failed))


@dataclass(frozen=True)
class Censored(Scatter):
    """For the units whose degradation is known only to be above, or below, the number that was written down."""

    above: bool = True

    def observation(self, path: Path) -> Observation:
        found = super().observation(path)
        if found.error is None:
            return self._as_tail(found)
        # By parts, the chance is the integral that gives the density, with the increment's tail in the density's
        # place. Above, it leaves out the chance that the start alone is that high, which `unaged` gives.
        return self._as_tail(found)._replace(tails=(sp.S.Zero, sp.S.One))

    def unaged(self) -> Observation:
        return self._as_tail(super().unaged())

    def _as_tail(self, found: Observation) -> Observation:
        return found._replace(density=_log_chance(found.tails[self.above]))


@lru_cache(maxsize=128)
def _log_chance(tail: sp.Expr) -> Derivation:
    return Derivation.start("The log of the chance of a reading beyond the limit", sp.log(tail, evaluate=False))


def censored(measurement: Scatter, above: bool) -> Censored:
    return Censored(measurement.bias, measurement.noise, measurement.start_sd, above)


def bind_scatter(scatter: Value, noise: Value, binder: Binder) -> Scatter:
    """One reading can't tell a measurement error from the scatter, so there is none unless its size is given."""
    found = Scatter(start_sd=binder.slot(SCATTER.symbol, scatter))
    if is_number(noise) and noise != 0:
        found = replace(found, noise=binder.slot(NOISE.symbol, noise))
    binder.refuse_effects("the scatter between units")
    return found
