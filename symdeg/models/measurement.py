"""What the gauge shows: the level itself, or the level with a measurement error."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np
import sympy as sp

from symdeg.errors import ModelError, NotAvailableError
from symdeg.models import derivations, laws
from symdeg.models.derivations import OF_READINGS, OF_THRESHOLD, Recipes
from symdeg.models.distribution import LawForm
from symdeg.models.form import Binder, Form, Parameter, Value, is_number, parameters, show
from symdeg.models.group import Group, NormalStep, Path
from symdeg.models.inverted import NO_FORMULA
from symdeg.models.likelihood import Covariance, Observation, exposure, innovation, pivot, reading
from symdeg.models.summary import StepSummary, Targets
from symdeg.numeric import Array
from symdeg.passage.averages import Averaged
from symdeg.passage.route import Route, mapped
from symdeg.passage.simulation import Index
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import x

BIAS, NOISE, START_SD = Parameter("bias", -math.inf), Parameter("noise"), Parameter("start_sd")
OFFSET = sp.Symbol("start offset", real=True)
LEVEL = sp.Symbol("z_j", real=True)
"""The true degradation at a reading."""
DISTANCE = sp.Symbol("distance from the stated start", positive=True)
COUNT, SQUARES = sp.symbols("n_j Q_j", positive=True)
"""The number of replicates at one time, and their sum of squares about their mean."""


@dataclass(frozen=True)
class Measurement(Form):
    """The gauge shows the level as it is."""

    kind: ClassVar[str] = "exact"
    is_exact: ClassVar[bool] = True
    reads_once: ClassVar[bool] = False
    """Whether a reading uses up its unit."""

    def observation(self, path: Path) -> Observation:
        """What a reading of that path adds to the likelihood."""
        if path.wanders() and (step := path.normal_step()) is not None:
            return _innovations(step, sp.S.Zero, sp.S.Zero)
        return Observation(path.log_density(), path.step_tails(), rises=not path.falls({}))

    def read(
        self, levels: Array, units: Index, values: Point, rng: np.random.Generator, replicates: np.ndarray | None = None
    ) -> Array:
        """Readings of the true degradation of those units, or the means of that many `replicates`."""
        return levels

    @property
    def start_spread(self) -> sp.Expr:
        """The standard deviation of what a unit's own start adds to its distance from the threshold."""
        return sp.S.Zero

    @property
    def start_shift(self) -> sp.Expr:
        """How far the mean start lies beyond the stated one."""
        return sp.S.Zero

    def own_route(self, groups: Sequence[Group], values: Point) -> Route | None:
        """The route to the lifetime, if nothing but the start decides it."""
        return None

    def around(self, route: Route) -> Route:
        """The route for units whose starts differ, from that for one start."""
        if self.start_spread == 0:
            return route
        distance = laws.Normal.family(DISTANCE, self.start_spread).spread(x, sp.S.Zero)
        return mapped(Averaged(route, distance), {DISTANCE: x})

    def distances(self, stated: Array, values: Point, rng: np.random.Generator) -> Array:
        """How far new units are from the threshold, if the stated start is that far."""
        if self.start_spread == 0:
            return stated
        law = laws.Normal.family(DISTANCE, self.start_spread)
        return law.sample({**values, DISTANCE.name: stated}, stated.size, rng, 0.0)

    def notes(self, values: Point) -> tuple[str, ...]:
        """What a reader of the lifetime to the level x must know."""
        return ()

    def rounded(self, width: float) -> "Measurement":
        """The measurement with the error of rounding to steps of this width, taken as normal."""
        return NormalError(noise=sp.Float(width / math.sqrt(12)))

    def targets(self, path: Path, summary: StepSummary) -> Targets:
        """Starting values for its parameters."""
        return []

    def amend(self, recipes: Recipes, group: Group) -> Recipes:
        """The formulas of a group whose likelihood is that of exact readings, changed to suit this gauge."""
        return recipes

    def options(self, values: Mapping[str, float]) -> list[str]:
        """The keyword arguments that state it."""
        return []


@dataclass(frozen=True)
class NormalError(Measurement):
    """Each reading after the start has an independent normal error. It changes the readings, but not the lifetime."""

    kind: ClassVar[str] = "normal-error"
    is_exact: ClassVar[bool] = False

    bias: sp.Expr = sp.S.Zero
    noise: sp.Expr = NOISE.symbol
    start_sd: sp.Expr = sp.S.Zero
    """Of a unit's true start about the one in the data. That error is shared by all its readings."""

    @property
    def law(self) -> LawForm:
        return laws.Normal.family(self.bias, self.noise)

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        return [(BIAS, self.bias), (NOISE, self.noise), *([] if self.start_sd == 0 else [(START_SD, self.start_sd)])]

    @property
    def start_spread(self) -> sp.Expr:
        """Starts that were read with error already vary by that much in the data."""
        return sp.S.Zero if self.start_sd == self.noise else self.start_sd

    def observation(self, path: Path) -> Observation:
        if (step := path.normal_step()) is not None:
            return _innovations(step, self.noise, self.start_sd)
        effects = () if self.start_sd == 0 else ((OFFSET, laws.Normal.family(0, self.start_sd)),)
        error = laws.Normal.family(self.bias + (OFFSET if effects else 0), self.noise)
        if (curve := path.curve()) is None:
            if path.falls({}):
                raise NotAvailableError(
                    "With measurement error, a process that falls must have normal increments that don't depend on "
                    "its level. Leave noise= out, or use a WienerProcess."
                )
            return Observation(path.log_density(), path.step_tails(), error=error, effects=effects)
        if path.observations == "readings":  # a straight line, whose rate separates from the readings
            law = laws.Normal.family(curve + error.centre, self.noise)
            return normal_observation("The log density of a reading, given the unit's rate", law, reading)._replace(
                effects=effects, noise=self.noise
            )
        found = normal_observation("The log density of a reading's distance from the unit's curve", error, innovation)
        return found._replace(curve=curve, effects=effects, noise=self.noise)

    def read(
        self, levels: Array, units: Index, values: Point, rng: np.random.Generator, replicates: np.ndarray | None = None
    ) -> Array:
        errors = self.law.sample(values, levels.shape, rng)
        if replicates is not None:
            bias = compiled(self.bias).one(values)
            errors = bias + (errors - bias) / np.sqrt(replicates["count"])
        if self.start_sd == 0:
            return levels + errors
        starts = laws.Normal.family(0, self.start_sd).sample(values, int(units.max()) + 1, rng)
        if replicates is not None and self.start_sd == self.noise:
            firsts = np.diff(units, prepend=-1) != 0
            starts[units[firsts]] /= np.sqrt(replicates["start_count"][firsts])
        return levels + errors + starts[units]

    def replicates(self) -> Derivation:
        """The log density of replicates, given their mean."""
        return _given_mean(self.noise)

    def rounded(self, width: float) -> "NormalError":
        """Rounding adds an error that is uniform, and all but independent of the rest (Sheppard's correction)."""
        return replace(self, noise=sp.sqrt(self.noise**2 + sp.Float(width**2 / 12)))

    def targets(self, path: Path, summary: StepSummary) -> Targets:
        scatter = math.sqrt(summary.variance(within=True) * summary.duration.sum() / summary.steps.sum())
        noise = (
            summary.mean_curve.scatter if summary.mean_curve else scatter if path.curve() is not None else 0.3 * scatter
        )
        noise = max(noise, summary.deepest_fall / 4)  # only the error can make a rising process dip
        return [(self.bias, 0.01 * scatter), (self.noise, noise), (self.start_sd, noise)]

    def amend(self, recipes: Recipes, group: Group) -> Recipes:
        def joint() -> Derivation:
            observation = self.observation(group.merged().path)
            if observation.doubt != 0:
                raise NotAvailableError(NO_FORMULA)
            if observation.error is None:
                raise NotAvailableError("This model needs no filter. See log_likelihood.")
            error = self.law.log_density(reading - LEVEL)
            added = observation.density.then(
                "Add the log density of the error at the true level", lambda log: log + error
            )
            return added.checked(
                "the density of the true increment",
                sp.exp(observation.density.expr),
                quantity=lambda log: sp.Integral(sp.exp(log), (reading, -sp.oo, sp.oo)),
            )

        kept = {k: v for k, v in recipes.items() if not k.startswith(OF_READINGS)}
        kept["replicate_log_density"] = self.replicates
        if self.start_spread != 0:  # they are those of a unit that starts where the data say
            kept = {name: recipe for name, recipe in kept.items() if not name.startswith(OF_THRESHOLD)}
        if group.path.curve() is not None or group.path.normal_step() is not None:
            return kept
        return kept | {
            "joint_log_density": joint,
            "joint_score": lambda: derivations.score(joint(), (*parameters(group), *parameters(self))),
        }

    def options(self, values: Mapping[str, float]) -> list[str]:
        bias = [] if self.bias == 0 else [f"bias={show(self.bias, values)}"]
        start = "'noise'" if self.start_sd == self.noise else show(self.start_sd, values)
        return [*bias, f"noise={show(self.noise, values)}", *([] if self.start_sd == 0 else [f"start_sd={start}"])]


@lru_cache(maxsize=32)
def _given_mean(noise: sp.Expr) -> Derivation:
    mean, deviation = sp.symbols("m d", real=True)
    one, of_mean = laws.Normal.family(0, noise).log_density, laws.Normal.family(0, noise / sp.sqrt(COUNT)).log_density
    totals = {0: COUNT, 1: sp.S.Zero, 2: SQUARES}
    errors = sp.symbols("e_1:4", real=True)
    example = {COUNT: sp.Integer(3), SQUARES: sum((e - sum(errors) / 3) ** 2 for e in errors)}
    return (
        Derivation.start("The log density of one error: the mean error m plus a deviation d", one(mean + deviation))
        .then(
            "Sum over the replicates, whose deviations add up to 0 and whose squared deviations add up to Q",
            lambda log: sum(log.diff(deviation, k).subs(deviation, 0) / sp.factorial(k) * totals[k] for k in totals),
        )
        .then(
            "Subtract the log density of their mean",
            lambda log: sp.expand(sp.expand_log(log - of_mean(mean), force=True)),
        )
        .checked(
            "three readings",
            sum(map(one, errors)) - of_mean(sum(errors) / 3).xreplace({COUNT: sp.Integer(3)}),
            quantity=lambda log: log.xreplace(example),
        )
    )


def _innovations(step: NormalStep, noise: sp.Expr, start_sd: sp.Expr) -> Observation:
    """Neighbouring increments share a reading's error, or a rate. Their innovations are independent again."""
    law = laws.Normal.family(step.drift * exposure, sp.sqrt(pivot))
    found = normal_observation("The log density of an increment's innovation", law, innovation)
    return found._replace(covariance=Covariance(*step[1:], noise**2, start_sd**2))


def normal_observation(action: str, law: LawForm, seen: sp.Symbol) -> Observation:
    below, above = (law.tail(upper).expr.xreplace({x: seen}) for upper in (False, True))
    return Observation(Derivation.start(action, law.log_density(seen)), (below, above))


def bind_measurement(noise: Value, start_sd: Value, binder: Binder) -> Measurement:
    """Each is a standard deviation: 0 for none, and None to estimate it."""
    has_noise, has_start = (not (is_number(given) and given == 0) for given in (noise, start_sd))
    if has_start and not has_noise:
        raise ModelError(
            "A start that is uncertain needs a measurement error too. Give noise= (None to estimate it), or "
            "put -noise in the model's name, as in wiener-noise+noisy-start."
        )
    if not has_noise:
        return Measurement()
    error = binder.slot(NOISE.symbol, noise)
    start = sp.S.Zero if not has_start else error if start_sd == "noise" else binder.slot(START_SD.symbol, start_sd)
    binder.refuse_effects("a measurement error")
    return NormalError(noise=error, start_sd=start)
