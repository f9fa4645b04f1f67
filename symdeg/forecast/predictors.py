"""What one model expects of units after some of their readings: a later reading, and the time to a threshold.

Both are first-order approximations around the unit's likeliest future, so that they are quick for any number of units.
A backtest, and not a reference, says how good they are.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy import special

from symdeg.data import Steps
from symdeg.forecast import readings
from symdeg.forecast.readings import Index
from symdeg.inference.likelihood.effects import GroupLikelihood
from symdeg.inference.likelihood.evaluator import Settings
from symdeg.inference.likelihood.rows import on_clock
from symdeg.inference.remaining.states import NormalState, normal_states
from symdeg.models.amounts import scaled_path
from symdeg.models.form import parameters
from symdeg.models.measurement import OFFSET
from symdeg.models.model import Model
from symdeg.models.scales.exposure import stress_point
from symdeg.numeric import Array
from symdeg.numeric.cubature import Peaks
from symdeg.passage.crossing import crossing_times
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbolic.solving import isolate
from symdeg.symbols import t, x

_NEAREST = 0.3  # standard deviations: a unit that still works is taken as at least this far from its threshold
_KNOWN_LIMIT = 0.15  # the relative standard deviation of the level at which a curve ends
_FARTHEST = 3000  # times a unit's age: no curve is followed further
_SLOWEST = 0.05  # of the mean rate: no unit is taken as slower than this


class Expected(NamedTuple):
    """The normal distribution of a reading, on the path's scale."""

    mean: Array
    sd: Array


class TimeLeft(NamedTuple):
    """The normal distribution of its logarithm, at the reference stress."""

    mean: Array
    """A row for each set of parameters, and a column for each unit."""
    sd: Array
    """At the first set."""
    ever: Array | float = 1.0
    """The chance that the unit fails at all. The distribution is that given that it does."""


class Predictor(ABC):
    """Of units with those steps. `sets` are values of the parameters: numbers, or arrays with an entry for each set."""

    shift: float
    """How many standard errors apart the sets should lie, for their differences to be derivatives."""

    def __init__(self, form: Model, steps: Steps, sets: Point) -> None:
        self.form, self.steps, self.sets, self.values = form, steps, sets, take(sets, 0)
        (self.likelihood,) = form.likelihoods()
        self.stresses = take(stress_point(steps.stress), steps.offsets[:-1]) if self.likelihood.stresses else {}
        """Each unit's, if they scale the amount of degradation."""

    @abstractmethod
    def reading(self, seen: Index, rows: Index) -> Expected:
        """Each unit's reading at that row, after it has been seen so many times; 0 times is a new unit."""

    @abstractmethod
    def time_left(self, distances: Array) -> TimeLeft:
        """From each unit's last reading, until it is that far from its start."""

    def scores(self, seen: Index, rows: Index) -> tuple[Array, Array]:
        """How many standard deviations each reading is above what was expected, and the logarithm of that deviation
        on the readings' own scale."""
        expected, levels = self.reading(seen, rows), self.steps.wear[rows]
        log_slope = compiled(self.form.scale.log_slope()).one({**self.values, "x": levels})
        with np.errstate(all="ignore"):
            return (self.form.distance(levels, self.values) - expected.mean) / expected.sd, np.log(
                expected.sd
            ) - log_slope


class NormalPredictor(Predictor):
    """For a path whose increments are normal."""

    shift = 1e-4

    def __init__(self, form: Model, steps: Steps, sets: Point) -> None:
        super().__init__(form, steps, sets)
        (group,) = form.groups
        step, covariance = scaled_path(group.path, form.amount).normal_step(), self.likelihood.observation.covariance
        assert step is not None and covariance is not None
        self._columns = {name: value[:, None] if np.ndim(value) else value for name, value in sets.items()}
        self._states = NormalState(
            *map(np.atleast_2d, normal_states(self.likelihood, step.drift, steps, self._columns))
        )
        laws = [law for _, law in group.population.effects]
        drift, spread = (laws[0].centre, laws[0].scale) if laws else (step.drift / form.amount, sp.S.Zero)
        self._new = compiled(form.amount * drift, covariance.first_level, (form.amount * spread) ** 2)
        self._added, self._time = compiled(step.variance + covariance.error), compiled(isolate(group.clock, t, x))

    def _variance(self, state: NormalState, ahead: Array, at: Point) -> Array:
        own = state.level_variance + ahead * (2 * state.covariance + ahead * state.rate_variance)
        return own + self._added.one({**at, **self.stresses, "dt": ahead})

    def reading(self, seen: Index, rows: Index) -> Expected:
        firsts, (drift, level_variance, rate_variance) = self.steps.offsets[:-1], self._new(self.values | self.stresses)
        (lengths,), (clock,) = on_clock(self.likelihood.clock, self.steps, self.values)
        new = clock[firsts] - lengths[firsts], 0.0, drift, level_variance, 0.0, rate_variance
        pairs = zip(self._states, new, strict=True)
        state = NormalState(*(np.where(seen > 0, table[0, firsts + seen - 1], own) for table, own in pairs))
        ahead = clock[rows] - state.clock
        return Expected(state.level + state.rate * ahead, np.sqrt(self._variance(state, ahead, self.values)))

    def time_left(self, distances: Array) -> TimeLeft:
        at, state = self._columns, NormalState(*(table[:, readings.last_rows(self.steps)] for table in self._states))
        nearest = _NEAREST * np.sqrt(self._variance(state, 0 * state.level, at))
        gap = np.maximum(self.form.distance(distances, at) - state.level, nearest)
        ahead = gap / np.maximum(state.rate, _SLOWEST * np.abs(self._new(at | self.stresses)[0]))
        # The early side sets the spread. On the late side a rate that may be near 0 would make it endless.
        early = ahead * np.exp(-np.arcsinh(np.sqrt(self._variance(state, ahead, at)) / gap))
        now, then, sooner = (self._time.one({**at, "x": state.clock + own}) for own in (0.0, ahead, early))
        mean = np.log(then - now)
        return TimeLeft(mean, (mean - np.log(sooner - now))[0])


class CurvePredictor(Predictor):
    """For a curve with random parameters, whose posterior is taken as normal."""

    shift = 0.05

    def __init__(self, form: Model, steps: Steps, sets: Point) -> None:
        super().__init__(form, steps, sets)
        (group,) = form.groups
        offset = OFFSET if self.likelihood.observation.effects else sp.S.Zero
        self._curve = self.likelihood.observation.curve.xreplace({t: group.clock}) + offset  # type: ignore[union-attr]
        self._noise = float(compiled(form.measurement.noise).one(self.values))  # type: ignore[attr-defined]

    def _group(self, steps: Steps) -> GroupLikelihood:
        return GroupLikelihood(self.likelihood.all_outer(), steps, Settings(varying=parameters(self.form)))

    def _at(self, group: GroupLikelihood, peaks: Peaks, times: Array) -> Expected:
        points = peaks.summit + 1e-5 * np.concatenate(
            [np.zeros((1, *peaks.summit.shape)), peaks.root.transpose(2, 0, 1)]
        )
        effects = group.placed(self.values, points).effects
        levels = compiled(self._curve).one({**self.values, **self.stresses, **effects, "t": times})
        return Expected(levels[0], np.sqrt((((levels[1:] - levels[0]) / 1e-5) ** 2).sum(axis=0) + self._noise**2))

    def reading(self, seen: Index, rows: Index) -> Expected:
        group = self._group(readings.first(self.steps, np.maximum(seen, 1)))
        centre, root, summit = group.peaks(self.values)
        new = (seen == 0)[:, None]
        peaks = Peaks(centre, np.where(new[..., None], np.eye(root.shape[-1]), root), np.where(new, 0.0, summit))
        return self._at(group, peaks, self.form.timed(self.steps, self.values).end[rows])

    def time_left(self, distances: Array) -> TimeLeft:
        group, last, level = self._group(self.steps), readings.last_rows(self.steps), compiled(self._curve).one
        sets = [take(self.sets, k) for k in range(max(map(np.size, self.sets.values())))]
        peaks = [group.peaks(values) for values in sets]
        units = [
            {**values, **self.stresses, **group.placed(values, own.summit).effects}
            for values, own in zip(sets, peaks, strict=True)
        ]
        ages = [self.form.timed(self.steps, values).end[last] for values in sets]
        goal = np.maximum(
            self.form.distance(distances, self.values), level({**units[0], "t": ages[0]}) + _NEAREST * self._noise
        )
        # A curve that levels off may never get there. If it does, its limit is above the one that is expected.
        limit, far = self._at(group, peaks[0], _FARTHEST * ages[0]), level({**units[0], "t": _FARTHEST * ages[0] / 2})
        # Only a limit that the readings pin down is near enough to normal; a path that is nearly straight has none.
        known = (np.abs(limit.mean - far) < 0.1 * limit.sd) & (limit.sd < _KNOWN_LIMIT * limit.mean)
        doubtful = known & (limit.mean < goal + 4 * limit.sd) | (limit.mean < goal)
        ever = np.where(doubtful, special.ndtr((limit.mean - goal) / limit.sd), 1.0)
        now = level({**units[0], "t": ages[0]})
        lift = limit.sd * -special.ndtri(np.maximum(ever, 1e-300) / 2)
        rise = np.maximum(limit.mean - now, 1e-9 * limit.sd)
        goal = np.where(doubtful, now + (goal - now) * rise / (rise + lift), goal)
        left = np.minimum(crossing_times(self._curve, units[0], goal, ages[0], ages[0]), _FARTHEST * ages[0])
        # A change of the level there moves the logarithm of the time by that change over this.
        pace = np.maximum(left * compiled(self._curve.diff(t)).one({**units[0], "t": ages[0] + left}), 1e-9 * goal)
        levels = np.array([level({**unit, "t": age + left}) for unit, age in zip(units, ages, strict=True)])
        sd = self._at(group, peaks[0], ages[0] + left).sd / pace
        return TimeLeft(np.log(left) - (levels - levels[0]) / pace, sd, ever)


def predictor_of(form: Model) -> type[Predictor]:
    return NormalPredictor if form.groups[0].path.curve() is None else CurvePredictor
