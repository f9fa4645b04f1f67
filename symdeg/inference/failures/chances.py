"""The chance of each row of a table of failures: from the lifetime, or from the remaining life given the readings."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp
from scipy.special import log_softmax, logsumexp

from symdeg.data import Steps
from symdeg.data.failures import Failures
from symdeg.inference.failures.curves import Lines
from symdeg.inference.gauge import without_flats
from symdeg.inference.likelihood.objective import Objective
from symdeg.inference.likelihood.rows import on_clock, on_scale, running_totals
from symdeg.inference.remaining.history import History
from symdeg.models.bridges import AFTER, BEFORE, bridge_crossing
from symdeg.models.hazard import Hazard
from symdeg.models.model import Model
from symdeg.models.scales.exposure import stress_point
from symdeg.models.threshold import Threshold, ThresholdInput
from symdeg.numeric import Array, Index
from symdeg.numeric.logs import Estimate, log_complement
from symdeg.passage.route import Quantity, Route, patched
from symdeg.passage.sudden import AIM, MODE
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbols import dt, x

ROW_ERROR = 0.01
"""Errors below this in the rows' chances change slowly with the parameters, and hardly move an estimate."""
_MOST_LEVELS = 64
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_BLOCK = 20_000  # times in one call of a route


def typical_lives(wear: ThresholdInput) -> ThresholdInput:
    """Very many units' own distances to the threshold, as the means of equal groups of them."""
    if not isinstance(wear, tuple) or len(set(wear)) <= _MOST_LEVELS:
        return wear
    totals = np.append(0, np.cumsum(np.sort(wear)))
    edges = np.interp(np.linspace(0, len(wear), _MOST_LEVELS + 1), np.arange(totals.size), totals)
    return tuple(np.diff(edges) * _MOST_LEVELS / len(wear))


def stress_values(form: Model, stress: Array | None) -> dict[str, Array]:
    return {} if form.acceleration is None else stress_point(stress)


class Chances(ABC):
    """Each result has a row for each set of parameters, and a column for each row of the table."""

    costly = False

    def __init__(self, form: Model, rows: Failures) -> None:
        self.form, self.rows, self.stress = form, rows, stress_values(form, rows.stress)
        self.ages = np.zeros(len(rows))
        """Until when each unit was read."""

    @abstractmethod
    def prepare(self, sets: Sequence[Point]) -> None:
        """Take the sets of parameters to which the next questions refer."""

    @abstractmethod
    def log(self, quantity: Quantity, rows: Index, times: Array, other_mode: bool = False) -> Estimate:
        """The "sf" or the "pdf" of those rows' units at those ages. A density is that of the row's mode of failure."""

    def _mode(self, rows: Index, other_mode: bool) -> dict[str, np.ndarray]:
        return {} if self.form.hazard is None else {MODE: self.rows.sudden[rows] != other_mode}

    def _share_of_mode(self, rows: Index) -> tuple[Array, Array]:
        """Among the failures in each row's interval. Beside it is the log of the chance of either mode."""
        low, high = np.maximum(self.rows.low, self.ages)[rows], self.rows.high[rows]
        times, weights = low + np.outer((1 + _NODES) / 2, high - low), _WEIGHTS[:, None, None] / 2
        own, other = (
            logsumexp([self.log("pdf", rows, row, other_mode).log for row in times], b=weights, axis=0)
            for other_mode in (False, True)
        )
        total = np.logaddexp(own, other)
        return own - total, total + np.log(high - low)

    def __call__(self, sets: Sequence[Point]) -> Estimate:
        self.prepare([{**at, AIM: ROW_ERROR / 3} for at in sets])
        low, high = self.rows.low, self.rows.high
        exact, other = np.flatnonzero(low == high), np.flatnonzero(low < high)
        between, found = np.flatnonzero((low < high) & (high < np.inf)), np.zeros((2, len(sets), low.size))
        if exact.size:
            found[:, :, exact] = np.broadcast_arrays(*self.log("pdf", exact, low[exact]))
        if other.size:
            found[:, :, other] = np.broadcast_arrays(*self.log("sf", other, low[other]))
        if between.size:  # the logarithm of a survival near 1 keeps its digits, so an early interval does too
            (early, error), (late, more) = found[:, :, between], self.log("sf", between, high[between])
            share = log_complement(late - early)
            found[:, :, between] = early + share, np.nan_to_num(error * np.exp(-share) + more * np.expm1(-share))
        if self.form.hazard is not None and (unseen := between[high[between] > self.ages[between]]).size:
            share, total = self._share_of_mode(unseen)
            found[:, :, unseen] += share, np.abs(total - found[0][:, unseen]) * (low[unseen] >= self.ages[unseen])
        return Estimate(*found)


class Exposed:
    """Each unit's chance of no sudden failure while it was read, with its level on straight lines between readings."""

    def __init__(self, hazard: Hazard, steps: Steps) -> None:
        nodes, self._weights = np.polynomial.legendre.leggauss(3)
        self._hazard, self._steps, self._levels = (
            hazard,
            steps,
            steps.wear[:, None] - np.outer(steps.dy, (1 + nodes) / 2),
        )

    def __call__(self, sets: Sequence[Point]) -> Estimate:
        rates = np.array([self._hazard.at(self._levels, at) @ self._weights / 2 for at in sets])
        return Estimate(-np.add.reduceat(rates * self._steps.dt, self._steps.offsets[:-1], axis=1))


def on_route(route: Route, quantity: Quantity, points: Sequence[Point]) -> Estimate:
    """A row for each point. Where it can, the route takes them all in one call."""
    first = points[0]
    size = first["t"].size
    if len(points) > 1 and (
        route.name == "convolution" or size * len(points) > _BLOCK or max(map(np.ndim, first.values())) > 1
    ):
        return Estimate(*map(np.vstack, zip(*(on_route(route, quantity, [at]) for at in points), strict=True)))
    at = dict(first)
    for name, value in first.items():
        if np.ndim(value):
            at[name] = np.concatenate([own[name] for own in points])
        elif any(own[name] != value for own in points):
            at[name] = np.repeat([own[name] for own in points], size)
    found = np.empty((2, size * len(points)))
    for block in (slice(start, start + _BLOCK) for start in range(0, found.shape[1], _BLOCK)):
        found[0, block], found[1, block] = patched(take(at, block), quantity, lambda own: route.log(quantity, own))
    return Estimate(*found.reshape(2, len(points), size))


class NewUnits(Chances):
    """Units without readings, each at one stress throughout."""

    def __init__(self, form: Model, rows: Failures, wear: ThresholdInput) -> None:
        super().__init__(form, rows)
        self._wear, self.costly = wear, not isinstance(wear, float) or "closed" not in form.methods
        self._route: Route | None = None

    def prepare(self, sets: Sequence[Point]) -> None:
        if self._route is None:
            form = self.form.at_stress()
            level = Threshold(self._wear, sets[0], form.scale.from_path().xreplace({x: sp.S.Zero}))
            self._route = level.averaged(form.route("auto", {**sets[0], **take(self.stress, 0), "x": level.typical}))
            self._level = {name: value for name, value in level.values.items() if name not in sets[0]}
        self._sets = sets

    def log(self, quantity: Quantity, rows: Index, times: Array, other_mode: bool = False) -> Estimate:
        assert self._route is not None
        own = {**take(self.stress, rows), **self._mode(rows, other_mode), "t": times}
        # A test that ends at one time leaves many rows alike.
        table, owner = np.unique(list(own.values()), axis=1, return_inverse=True)
        points = [{**at, **self._level, **dict(zip(own, table, strict=True))} for at in self._sets]
        return Estimate(*(part[:, owner.ravel()] for part in on_route(self._route, quantity, points)))


class _Remaining(Chances):
    """The chance of still working at the last reading, times that of the remaining life."""

    def __init__(self, form: Model, rows: Failures, steps: Steps, distances: Array, free: Sequence[sp.Symbol]) -> None:
        self._steps, self._distances, self._last = steps, distances, steps.end[steps.offsets[1:] - 1]
        self._history = History(form, steps, distances)
        self._route: Route | None = None
        if not form.measurement.is_exact:  # a filter tells only where the unit is at its last reading
            earlier = rows.high <= self._last
            rows = replace(rows, low=np.where(earlier, 0.0, rows.low), high=np.where(earlier, self._last, rows.high))
        super().__init__(form, rows)
        self.ages, self._moves = self._last, self._history.moves(free) or self._history.has_cases
        self._known: tuple[dict[str, Array], Array] | None = None
        self.costly = self._moves or "closed" not in form.methods

    def prepare(self, sets: Sequence[Point]) -> None:
        if self._moves or self._known is None:
            found = [self._history.with_survival(at) for at in (sets if self._moves else sets[:1])]
            self._known = found[0]
        found = found if self._moves else [self._known] * len(sets)
        self._points = [{**at, **self.stress, **own} for at, (own, _) in zip(sets, found, strict=True)]
        self._working = np.array([self._so_far(at, below) for at, (_, below) in zip(sets, found, strict=True)])

    def _so_far(self, at: Point, below: Array) -> Array:
        """For each step, the logarithm of the chance that its unit still worked at its end."""
        form, steps = self.form, self._steps
        if not form.measurement.is_exact:
            logs = np.zeros(len(steps))
            logs[steps.offsets[1:] - 1] = below
            return logs
        logs = np.where(steps.wear < self._distances[steps.unit], 0.0, -np.inf)
        group = form.groups[0].merged()
        step = group.path.normal_step()
        if step is not None and not step.variance.has(*group.population.bound()):
            (rises,), (levels,) = on_scale(form.scale.to_path(), steps, at)
            left, ((lengths,), _) = (
                form.distance(self._distances, at)[steps.unit] - levels,
                on_clock(form.operational_time(), steps, at),
            )
            ends = {BEFORE.name: left + rises, AFTER.name: left, dt.name: lengths}
            logs += log_complement(
                compiled(sp.log(bridge_crossing(step.variance).expr, evaluate=False)).one({**at, **ends})
            )
        return running_totals(logs, steps.offsets)

    def log(self, quantity: Quantity, rows: Index, times: Array, other_mode: bool = False) -> Estimate:
        steps, ages = self._steps, np.zeros(self._last.size)
        ages[rows] = times * (1 + 1e-9)
        seen = np.add.reduceat(steps.end <= ages[steps.unit], steps.offsets[:-1], dtype=np.intp)[rows]
        log = np.where(seen > 0, self._working[:, steps.offsets[rows] + seen - 1], 0.0)
        error, ahead = np.zeros(log.shape), times - self._last[rows]
        if (later := np.flatnonzero(ahead > 1e-9 * times)).size:
            mode = self._mode(rows[later], other_mode)
            points = [{**take(at, rows[later]), **mode, "t": ahead[later]} for at in self._points]
            self._route = self._route or self._history.route("auto", take(points[0], 0))
            found, error[:, later] = on_route(self._route, quantity, points)
            log[:, later] += found
        if quantity == "pdf" and self.form.hazard is not None:  # of a unit that was read as it failed suddenly
            now = np.flatnonzero(ahead <= 1e-9 * times)
            log[:, now] += np.log(
                [self.form.hazard.at(steps.wear[steps.offsets[rows[now] + 1] - 1], at) for at in self._points]
            )
        return Estimate(log, error)


class _Curves(Chances):
    """Given its random parameters, a unit fails at a known time."""

    costly = True

    def __init__(self, form: Model, rows: Failures, steps: Steps, distances: Array) -> None:
        super().__init__(form, rows)
        self._lines, self._steps, self._distances = Lines(form, steps), steps, distances
        self._pace = form.pace

    def prepare(self, sets: Sequence[Point]) -> None:
        self._sets = sets

    def log(self, quantity: Quantity, rows: Index, times: Array, other_mode: bool = False) -> Estimate:
        steps, ages = self._steps, self._steps.end[self._steps.offsets[1:] - 1]
        ages[rows] = times
        seen = np.add.reduceat(steps.end <= ages[steps.unit], steps.offsets[:-1], dtype=np.intp)
        last, logs = steps.offsets[:-1] + np.maximum(seen - 1, 0), []
        for at in self._sets:
            pace = compiled(self._pace).one({**at, **self.stress})
            exposure = self.form.timed(steps, at).end[last] + pace * (ages - steps.end[last])
            found = self._lines.log(quantity, at, exposure, self.form.distance(self._distances, at))
            logs.append((found + (np.log(pace) if quantity == "pdf" else 0.0))[rows])
        return Estimate(np.where(times > 0, logs, 0.0))


class _Mixed(Chances):
    """The groups, weighted by what a unit's readings say of them."""

    costly = True

    def __init__(
        self, form: Model, rows: Failures, steps: Steps, groups: Sequence[Chances], free: Sequence[sp.Symbol]
    ) -> None:
        super().__init__(form, groups[0].rows)
        self.ages = groups[0].ages
        steps = steps if steps.dy.all() or form.allows_flats({}) else without_flats(steps)
        self._groups, self._readings = groups, Objective(form, steps, {}, free)

    def prepare(self, sets: Sequence[Point]) -> None:
        self._shares = np.stack([log_softmax(self._readings.by_group(at)[:, 0], axis=0) for at in sets], axis=1)
        for group in self._groups:
            group.prepare(sets)

    def log(self, quantity: Quantity, rows: Index, times: Array, other_mode: bool = False) -> Estimate:
        found = [np.broadcast_arrays(*group.log(quantity, rows, times, other_mode)) for group in self._groups]
        logs, errors = np.swapaxes(found, 0, 1)
        logs = logs + self._shares[:, :, rows]
        total = logsumexp(logs, axis=0)
        return Estimate(total, np.nansum(np.exp(logs - total) * errors, axis=0))


def given_readings(form: Model, rows: Failures, steps: Steps, distances: Array, free: Sequence[sp.Symbol]) -> Chances:
    """For rows that each have a unit of the steps, in the same order."""
    if form.leading:
        groups = [given_readings(form.only(k), rows, steps, distances, free) for k in range(len(form.groups))]
        return _Mixed(form, rows, steps, groups, free)
    if form.groups[0].path.curve() is not None:
        return _Curves(form, rows, steps, distances)
    return _Remaining(form, rows, steps, distances, free)
