"""Three ways to the information in one unit's readings, under each of several test conditions.

The derived information is used wherever there is one. Otherwise the information is what it is by definition, the mean
outer product of the score: the derived score that a fit climbs by, averaged over simulated units.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from symdeg.data import Steps
from symdeg.errors import NotAvailableError, held_warnings
from symdeg.inference.likelihood.objective import Objective
from symdeg.models.information.sufficient import averaged_step
from symdeg.models.model import Model
from symdeg.models.paths.curve import CurvePath
from symdeg.models.scales.level import LevelScale
from symdeg.models.scores import Symbols
from symdeg.numeric import Array
from symdeg.planning.plans.information import Information
from symdeg.planning.plans.once import reading_information, reading_law
from symdeg.symbolic.compiling import Compiled, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import t

BATCHES = 20
_LOST, _MOST_LOST = 0.01, 0.03  # shares of units that run away before the end: of a planned test, and of any
_MOST_DRIFT = 6.0  # standard errors by which a mean score may differ from 0
_EFFORTS = {
    "compare": ((500, 2_000, 130_000), (400, 400, 0)),
    "compare conditions": ((300, 1_000, 30_000), (300, 300, 0)),
    "state": ((2_000, 60_000, 1_200_000), (2_000, 20_000, 60_000)),
}
"""The fewest and the most units, and the readings to aim at: if a formula gives the score, and if a quadrature does.

Plans are compared on as many units each, so that they share their errors.
"""
Condition = tuple[tuple[str, float], ...]
"""Each stress, by the name of its symbol."""


class Source(ABC):
    """`form` is the model under a constant stress, whose values are among the `values`."""

    exact = True
    most_inspections: float

    def __init__(self, form: Model, values: Mapping[str, float], free: Symbols) -> None:
        self.form, self.values, self.free = form, dict(values), free
        self._found: dict[tuple[Condition, float, int], Array] = {}

    def __call__(self, condition: Condition, interval: float, inspections: int) -> Array:
        """Independent estimates of the matrix, along the first axis: one if it is exact. NaN if out of reach."""
        key = condition, interval, inspections
        if key not in self._found:
            with np.errstate(all="ignore"):
                self._found[key] = self._matrices(*key)
        return self._found[key]

    def readable(self, condition: Condition, guess: float) -> float:
        """How long a test may last before units run away, as cracks do, and can't be read. `guess` is a usual life."""
        if not any(isinstance(group.path, CurvePath) for group in self.form.groups):
            return np.inf
        times, units = guess * np.geomspace(1e-6, 1e3, 1000)[:, None], np.arange(1000)
        with np.errstate(all="ignore"):
            walk = self.form.walk(self.values | dict(condition), units.size, np.random.default_rng(0))
            lost = np.isinf(walk(0 * times, times, units)[0]).mean(axis=1) > _LOST
        return float(times[max(int(np.argmax(lost)) - 1, 0), 0]) if lost.any() else np.inf

    @abstractmethod
    def _matrices(self, condition: Condition, interval: float, inspections: int) -> Array: ...


class OfSteps(Source):
    """A Lévy process with a density, read exactly, whose last reading tells all about the unit."""

    most_inspections = 10_000

    def __init__(self, form: Model, values: Mapping[str, float], free: Symbols) -> None:
        super().__init__(form, values, free)
        self._under: dict[Condition, Information] = {}

    @staticmethod
    def suits(form: Model, free: Symbols) -> bool:
        groups = [form.only(k).levy() for k in range(len(form.groups))]
        if all(group is not None and group.path.has_density for group in groups):
            with suppress(NotAvailableError):
                return averaged_step(form.units(), free) is not None
        return False

    def _matrices(self, condition: Condition, interval: float, inspections: int) -> Array:
        if condition not in self._under:
            self._under[condition] = Information(self.form, self.values | dict(condition), self.free, 1.0)
        return np.moveaxis(self._under[condition](np.array([interval]), np.array([float(inspections)])), -1, 0)


class OfFormula(Source):
    """The model's `fisher_information`, for a whole unit."""

    most_inspections = 2_000

    def derivation(self) -> Derivation:
        return self.form.information_recipes(self.free)["fisher_information"]()

    @cached_property
    def _function(self) -> Compiled:
        return compiled(*self.derivation().expr)

    @cached_property
    def _simulated(self) -> Source:
        """For a schedule at which the formula's quadrature doesn't settle."""
        return Simulated(self.form, self.values, self.free, "state")

    def suits(self) -> bool:
        """Not if it holds an integral within an integral, or a quadrature for each step, which take minutes."""
        form = self.form
        if form.scale != LevelScale() or "fisher_information" not in form.information_recipes(self.free):
            return False
        steady = not any(form.operational_time(k).diff(t).has(t) for k in range(len(form.groups)))
        if self.is_curve or (steady and all(own.closed for own in form.likelihoods())):
            with suppress(NotAvailableError):
                return self.derivation() is not None
        return False

    @property
    def is_curve(self) -> bool:
        return not self.form.leading and isinstance(self.form.groups[0].path, CurvePath)

    def _matrices(self, condition: Condition, interval: float, inspections: int) -> Array:
        count = "n_" if "n" in map(str, self.free) else "n"
        at = {**self.values, **dict(condition), count: float(inspections), "dt": interval}
        with held_warnings() as doubts:
            found = np.reshape(self._function(at), (1, len(self.free), -1))
        if self.is_curve or (np.isfinite(found).all() and not doubts):
            return found
        return self._simulated(condition, interval, inspections)


class OfOneReading(Source):
    """A destructive test whose readings are normal."""

    most_inspections = 1

    def derivation(self, aged: bool = True) -> Derivation:
        return reading_information(self.form, self.free, aged)

    def _matrices(self, condition: Condition, interval: float, inspections: int) -> Array:
        at = {**self.values, **dict(condition), "t": interval}
        return np.reshape(compiled(*self.derivation(interval > 0).expr)(at), (1, len(self.free), -1))


class Simulated(Source):
    """The same units, with the same random effects, serve every condition and schedule."""

    exact = False

    def __init__(self, form: Model, values: Mapping[str, float], free: Symbols, purpose: str) -> None:
        super().__init__(form, values, free)
        costly = Objective(form, _steps(np.ones((1, 1)), 1.0), values, by_unit=True).costly
        self.most_inspections, self._effort = 128 if costly else 512, _EFFORTS[purpose][costly]
        self._seed = list(_EFFORTS).index(purpose)  # a plan that was lucky in the search must not be so again

    def _matrices(self, condition: Condition, interval: float, inspections: int) -> Array:
        fewest, most, readings = self._effort
        size = int(np.clip(readings / inspections, fewest, most)) // BATCHES
        calls = BATCHES if size * BATCHES * inspections > 100_000 else 1
        values, rng = self.values | dict(condition), np.random.default_rng(self._seed)
        with held_warnings():  # a score that can't be trusted shows in its mean
            parts = [self._scores(values, interval, inspections, size * BATCHES // calls, rng) for _ in range(calls)]
        scores, lost = np.hstack([scores for scores, _ in parts]), np.mean([lost for _, lost in parts])
        drift = np.abs(scores.sum(axis=1)) <= _MOST_DRIFT * np.sqrt((scores**2).sum(axis=1))
        if lost > _MOST_LOST or not (np.isfinite(scores).all() and drift.all()):
            scores = scores * np.nan
        batches = scores.reshape(len(scores), BATCHES, size).swapaxes(0, 1)
        return batches @ batches.mT / size

    def _scores(
        self, values: dict[str, float], interval: float, inspections: int, units: int, rng: np.random.Generator
    ) -> tuple[Array, float]:
        """With a column for each unit. And the share of units that run away, and so lack their last readings."""
        times = interval * np.arange(inspections + 1.0)[:, None]
        walk = self.form.walk(values, units, rng)
        rise = walk(times[:-1], times[1:], np.arange(units))[0] if interval else np.zeros((1, units))
        wear = self.form.observe(np.cumsum(rise, axis=0), values, rng).T
        exact = self.form.measurement.is_exact and self.form.scale == LevelScale()
        read, scores = np.isfinite(wear[:, 0]), np.zeros((len(self.free), units))
        if (lost := 1 - np.isfinite(wear[:, -1]).mean()) <= 3 * _MOST_LOST:
            steps = _steps(wear[read], interval, rise.T[read] if exact else None)
            scores[:, read] = Objective(self.form, steps, values, self.free, by_unit=True).contributions(values)[1]
        return scores, float(lost)


def _steps(wear: Array, interval: float, rises: Array | None = None) -> Steps:
    """From a row of readings for each unit. `rises` keeps the increments that a running total would round away."""
    unit, place = np.nonzero(kept := np.logical_and.accumulate(np.isfinite(wear), axis=1))
    rises = np.diff(wear, prepend=0.0) if rises is None else rises
    times = interval * place, interval * (place + 1), np.full(unit.size, interval)
    return Steps(unit, *times, rises[kept], wear[kept], None, np.r_[0, np.cumsum(kept.sum(axis=1))])


def sources(form: Model, values: Mapping[str, float], free: Symbols, several: bool) -> tuple[Source, Source]:
    """The one that compares plans, and the one that gives the chosen plan's variance.

    `several` says that each plan needs the information under many conditions.
    """
    if OfSteps.suits(form, free):
        return (own := OfSteps(form, values, free)), own
    if form.measurement.reads_once and reading_law(form) is not None:
        return (once := OfOneReading(form, values, free)), once
    formula = OfFormula(form, values, free)
    derived = formula.suits()
    if derived and (formula.is_curve or not (several or any(own.effects for own in form.likelihoods()))):
        return formula, formula
    rough = Simulated(form, values, free, "compare conditions" if several else "compare")
    return rough, formula if derived else Simulated(form, values, free, "state")


def without_scale(form: Model) -> Model:
    """A plan takes the level scale as known, and readings on a known scale hold the same information as on any."""
    return replace(form, scale=LevelScale())
