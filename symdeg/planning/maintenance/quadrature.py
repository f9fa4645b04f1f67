"""A policy's sums by quadrature, for units that are read exactly and have independent increments.

A rising unit is still in service if its last reading is below the limit, so each step needs one integral over that
reading. A Wiener process may have been above it before, so its density is carried from each inspection to the next.
Either is averaged over the groups, and over a random parameter.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.inference.late_start import starts_late
from symdeg.models.group import Group
from symdeg.models.paths.levy import LevyPath
from symdeg.models.population import Population, spread_of
from symdeg.numeric import Array, Numbers
from symdeg.planning.maintenance import panels
from symdeg.planning.maintenance.rules import SLACK, Adaptive, Periodic, Rule
from symdeg.planning.maintenance.subject import Subject
from symdeg.planning.maintenance.terms import Performance, Terms, performance
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbols import dt, t, x

TOLERANCE = 1e-8
_ORDERS = (7, 10, 14, 20, 28)
_TINY = 1e-15
_MOST_WORK, _MOST_NODES, _MOST_STEPS = 3e7, 1500, 20_000
_INVERSION = 300  # closed formulas that one numerical inversion costs as much as


class OutOfReachError(NotAvailableError):
    """Quadrature doesn't apply, or would take too long."""


@lru_cache(maxsize=64)
def _laws(path: LevyPath, falls: bool) -> tuple[Callable[[Point], Array], ...]:
    """Of a step dt: the density of an increment x, the chance of less, and that of having reached x on the way."""
    below, above = path.step_tails()
    reached = path.tails(Population(), True).expr.xreplace({t: dt}) if falls else above
    return tuple(compiled(expr).one for expr in (sp.exp(path.log_density().expr, evaluate=False), below, reached))


class _Units:
    """Those of one group. Levels are on the path's scale, on which they fail at `end`."""

    def __init__(self, group: Group, values: Point, end: float) -> None:
        if (
            not isinstance(group.path, LevyPath)
            or group.path.spacing() is not None
            or len(group.population.effects) > 1
        ):
            raise OutOfReachError
        path, typical = group.path.resolved(), group.population.typical(values)
        self.falls, self.effects, self.values, self.end = group.falls(values), group.population.effects, values, end
        if self.falls and path.normal_step() is None:
            raise OutOfReachError
        self._laws, self._clock, self._path = _laws(path, self.falls), compiled(group.clock).one, path
        self.steady = not group.clock.diff(t).has(t)
        self._dearness, self.work = 1 if path.has_density else _INVERSION, 0.0
        self.life, self._variance = group.typical_time(end, values), path.mean_and_variance(typical)[1]

    def _law(self, which: int, at: Point, length: Numbers, size: Numbers) -> Array:
        shape = np.broadcast_shapes(np.shape(length), np.shape(size), *map(np.shape, at.values()))
        self.spend(self._dearness * math.prod(shape))
        if not math.prod(shape):
            return np.zeros(shape)
        return np.broadcast_to(self._laws[which]({**at, dt.name: length, x.name: size}), shape)

    def spend(self, work: float) -> None:
        self.work += work
        if self.work > _MOST_WORK:
            raise OutOfReachError

    def clock(self, times: Numbers) -> Array:
        return self._clock({**self.values, t.name: times})

    def scatter(self, interval: float) -> float:
        """The standard deviation of a step in the second half of a typical life."""
        return math.sqrt(self._variance * float(self.clock(self.life / 2 + interval) - self.clock(self.life / 2)))

    def width(self, interval: float) -> float:
        """That of a panel of levels."""
        return float(np.clip(np.nan_to_num(3 * self.scatter(interval), nan=np.inf), self.end / 200, self.end / 3))

    def cases(self, order: int) -> tuple[Point, Array]:
        """Values of the random parameter, and their weights by the trapezoid rule."""
        if not self.effects:
            return self.values, np.ones(1)
        ((symbol, law),) = self.effects
        nodes, logs = spread_of(symbol, law).log_weight(np.arange(-60 * order, 60 * order + 1) * 3 / order, self.values)
        kept = logs > logs.max() - min(14 + order, 30)
        weights = np.exp(logs[kept] - logs.max())
        return {**self.values, symbol.name: np.asarray(nodes)[kept]}, weights / weights.sum()

    def step(
        self, at: Point, ages: Array, waits: Array, levels: Array, weights: Array, rates: Array, order: int
    ) -> Array:
        """For each rate: the chance of failure and the time down in a step from each level, if its weight counts."""
        found, left = np.zeros((rates.size, 2, levels.size)), self.end - levels
        index = np.flatnonzero(weights > _TINY)
        now = self.clock(ages[index])
        found[:, 0, index] = self._law(2, take(at, index), self.clock(ages[index] + waits[index]) - now, left[index])
        index = index[weights[index] * found[0, 0, index] > _TINY]
        if not index.size:
            return found
        longest = float(waits[index].max())
        blur = self.life * min(np.nan_to_num(self.scatter(self.life), nan=np.inf) / self.end, 1)  # of the life
        edges = panels.even(0, 1, max(min(2 * blur / longest, 3 / (rates[0] * longest + 1e-9)), 1 / 100))
        if self.falls or not self.steady or left[index].min() < self.scatter(longest) / 2:
            edges = np.unique([*edges, *panels.graded(edges[1], order // 2 + 1)])
        shares, spans = panels.gauss(edges, order)
        begin, times = ages[index, None], waits[index, None] * shares
        lengths = self.clock(times) if self.steady else self.clock(begin + times) - self.clock(begin)
        chances = self._law(2, take(at, index[:, None]), np.maximum(lengths, 1e-300), left[index, None])
        found[:, 1, index] = (np.exp(-rates[:, None, None] * times) * chances) @ spans * waits[index]
        return found

    def periodic(self, interval: float, limits: Array, max_age: float, rates: Array, order: int) -> Array:
        at, weights = self.cases(order)
        zeros, found = np.zeros(weights.size), np.zeros((rates.size, 3, limits.size))
        found[:, 1:] = (self.step(at, zeros, zeros + interval, zeros, weights, rates, order) @ weights)[..., None]
        last = int(min(max_age / interval * SLACK, 1e9)) - 1  # the last inspection that a unit may outlive
        reach = limits > (-np.inf if self.falls else 0)
        if last < 1 or not reach.any():
            return found
        if not self.falls:
            found[..., reach] += self._rising(at, weights, interval, limits[reach], last, rates, order)
            return found
        for k, weight in enumerate(weights):
            found[..., reach] += self._falling(take(at, k), weight, interval, limits[reach], last, rates, order)
        return found

    def _rising(
        self, at: Point, weights: Array, interval: float, limits: Array, last: int, rates: Array, order: int
    ) -> Array:
        top, count, columns = (
            limits.max(),
            int(min(8 + 4 * self.life / interval, _MOST_STEPS)),
            take(at, np.s_[:, None]),
        )
        while True:
            ages: Array = interval * np.arange(1.0, min(count, last) + 1)
            staying = weights[:, None] * self._law(1, columns, self.clock(ages), top)
            if count >= last or staying[:, -1].sum() < 1e-13:
                break
            if (count := 2 * count) > _MOST_STEPS:
                raise OutOfReachError
        case, k = np.nonzero(staying > 1e-14)
        if not case.size:
            return np.zeros((rates.size, 3, limits.size))
        own, ages, width = take(at, case[:, None]), ages[k], self.width(interval)
        clock, worth = self.clock(ages)[:, None], weights[case] * np.exp(-np.outer(rates, ages))
        near = min(width, limits.min())
        edges = np.concatenate([[0, near], panels.even(0, top, width), limits, panels.graded(near, order // 2 + 1)])
        edges = np.append(edges, panels.graded(width, min(int(math.log(width / near, 3)), 40), 3))
        closing = self.end - panels.graded(3 * width, order, 3)
        edges = np.unique([*edges, *closing[closing < top]])
        size = max(4, math.ceil(order * min(1, 2 * np.diff(edges).max() / width))) if limits.size > 1 else order
        levels, spans = panels.gauss(edges, size)
        masses = self._law(0, own, clock, levels) * spans
        # The density may be infinite at 0, or hold an atom there. What the nodes miss near 0 is put at 0.
        missed = self._law(1, own, clock, near) - masses[:, levels < near].sum(axis=1, keepdims=True)
        levels, masses = np.append(0.0, levels), np.hstack([missed, masses]) * worth[..., None]
        continued = worth @ self._law(1, own, clock, limits)
        if self.steady:  # then every step of a unit is alike
            case, firsts = np.unique(case, return_index=True)
            masses, ages = np.add.reduceat(masses, firsts, axis=1), np.zeros(case.size)
        flat, rows = masses.reshape(rates.size, -1), np.repeat(np.arange(case.size), levels.size)
        waits, begun = np.full(rows.size, interval), np.tile(levels, case.size)
        ends = self.step(take(at, case[rows]), ages[rows], waits, begun, np.abs(flat[-1]), rates, order)
        by_level = (ends * flat[:, None]).reshape(rates.size, 2, case.size, -1).sum(axis=2)
        return np.concatenate(
            [continued[:, None], by_level.cumsum(axis=2)[..., np.searchsorted(levels, limits) - 1]], 1
        )

    def _floor(self, at: Point, longest: float) -> float:
        """A level below which a Wiener process hardly goes before its clock shows `longest`."""
        drift, variance = self._path.mean_and_variance(at)
        return -min(
            13 * variance / drift if drift > 0 else np.inf, 7 * math.sqrt(variance * longest) - min(drift, 0) * longest
        )

    def _moves(self, at: Point, length: Numbers, begin: Array, end: Array) -> Array:
        """The density of a Wiener process's step, on the paths that don't touch the threshold (by reflection)."""
        variance = self._path.mean_and_variance(at)[1] * length
        return self._law(0, at, length, end - begin) * -np.expm1(-2 * (self.end - begin) * (self.end - end) / variance)

    def _falling(
        self, at: Point, weight: float, interval: float, limits: Array, last: int, rates: Array, order: int
    ) -> Array:
        usual: Array = interval * np.arange(0.0, min(last, int(2 * self.life / interval) + 1, _MOST_STEPS) + 1)
        width = 3 * math.sqrt(self._path.mean_and_variance(at)[1] * np.diff(self.clock(usual)).min())
        low = min(self._floor(at, float(self.clock(last * interval))), limits.min() - width)
        if not (limits.max() - low) / width * order < _MOST_NODES:
            raise OutOfReachError
        edges = np.unique([*panels.even(low, limits.max(), width), *limits])
        size = max(4, math.ceil(order * min(1, 2 * np.diff(edges).max() / width))) if limits.size > 1 else order
        levels, spans = panels.gauss(edges, size)
        kept, found = (levels < limits[:, None]) * spans, np.zeros((rates.size, 3, limits.size))
        masses = weight * kept * self._moves(at, self.clock(interval), np.zeros(1), levels)
        for k in range(1, min(last, _MOST_STEPS) + 1):
            age, present = k * interval, masses.max(axis=0)
            if present.sum() < 1e-13:
                return found
            if k == 1 or not self.steady:
                counting = np.ones(levels.size) if self.steady else present
                rows, ages = np.flatnonzero(counting > _TINY), np.full(levels.size, age)
                ends = self.step(at, ages, 0 * ages + interval, levels, counting, rates, order)
                ends = np.concatenate([np.ones((rates.size, 1, levels.size)), ends], axis=1)
                moves = self._moves(at, self.clock(age + interval) - self.clock(age), levels[rows, None], levels)
            found += np.exp(-rates * age)[:, None, None] * (ends @ masses.T)
            masses = kept * (masses[:, rows] @ moves)
            self.spend(500 + moves.size * (4 + limits.size) / 1000)
        if last > _MOST_STEPS:
            raise OutOfReachError
        return found

    def adaptive(self, rule: Adaptive, terms: Terms, order: int) -> Array:
        """The totals from a level on are those of one step, plus their mean over where it ends. That equation is solved
        at the nodes, with a polynomial on each panel."""
        limit, at, rates = float(rule.limits(np.zeros(1))[0]), self.values, terms.rates
        shortest = min(rule.first, rule.shortest)
        width = 3 * self.scatter(shortest) if self.falls else self.width(shortest)
        low = self._floor(at, np.inf) if self.falls else 0.0
        if not (limit > 0 and (limit - low) / width * order < _MOST_NODES):
            raise OutOfReachError
        edges = panels.even(0, limit, width)
        more = panels.even(low, 0, width) if self.falls else limit - panels.graded(edges[1], order // 2 + 3)
        nodes, spans = panels.gauss(edges := np.unique([*edges, *more]), order)
        levels = np.append(nodes, 0.0)
        waits = np.append(np.maximum(rule.waits(0 * nodes, nodes), rule.shortest), rule.first)
        lengths = self.clock(waits)[:, None]
        if self.falls:
            moves = self._moves(at, lengths, levels[:, None], nodes) * spans
        else:
            even = panels.even(0, 1, width / limit)
            ends = panels.graded(even[1], order // 2 + 3)
            shares, parts = panels.gauss(np.unique([*even, *ends, *(1 - ends)]), order)
            room, rows = (limit - levels)[:, None], np.arange(levels.size)[:, None]
            masses = self._law(0, at, lengths, room * shares) * room * parts
            masses = np.hstack([self._law(1, at, lengths, room) - masses.sum(axis=1, keepdims=True), masses])
            self.spend(masses.size * order / 4)
            panel, weights = panels.interpolation(edges, order, levels[:, None] + room * np.append(0.0, shares))
            places = (rows * nodes.size + panel * order)[..., None] + np.arange(order)
            summed = np.bincount(places.ravel(), (weights * masses[..., None]).ravel(), levels.size * nodes.size)
            moves = summed.reshape(levels.size, nodes.size).astype(float)
        worth = np.exp(-np.outer(rates, waits))
        ends = self.step(at, 0 * levels, waits, levels, np.ones(levels.size), rates, order)
        once = terms.totals(waits, 1.0, np.concatenate([(worth * moves.sum(axis=1))[:, None], ends], axis=1))
        found = []
        for own, factor in ((once[:2], worth[0]), (once[2:], worth[-1])):
            onward = factor[:, None] * moves
            found.append(own[:, -1] + onward[-1] @ np.linalg.solve(np.eye(nodes.size) - onward[:-1], own[:, :-1].T))
        return np.concatenate(found)


class Quadrature:
    """Raises `OutOfReachError` for a subject or a policy that it can't price."""

    size = math.inf

    def __init__(self, subject: Subject, order: int = _ORDERS[0]) -> None:
        if len(subject.members) > 1 or not subject.is_sharp or isinstance(subject.distance, tuple):
            raise OutOfReachError
        process = subject.members[0].process
        self._subject, self._form, self._values, self.order = subject, process.form, process.values, order
        if starts_late(subject.data) or subject.fails_suddenly or not self._form.is_levy:
            raise OutOfReachError
        end = float(self._form.distance(subject.end, self._values))
        try:
            self._groups = [_Units(group.merged(), self._values, end) for group in self._form.groups]
        except NotAvailableError:
            raise OutOfReachError from None
        self._shares = compiled(*self._form.weights)(self._values)

    @property
    def work(self) -> float:
        """About how many formulas the last call evaluated."""
        return sum(group.work for group in self._groups)

    def sums(self, interval: float, limits: Array, rates: Array) -> Array:
        """Those of `Terms.periodic`, with a column for each limit."""
        inside = np.minimum(limits, self._subject.end)
        scaled = np.where(
            inside > -np.inf, self._form.distance(np.where(inside > -np.inf, inside, 0), self._values), inside
        )
        scaled, found = np.where(np.isnan(scaled), -np.inf, scaled), np.zeros((rates.size, 3, limits.size))
        for share, group in zip(self._shares, self._groups, strict=True):
            group.work = 0.0
            found += share * group.periodic(interval, scaled, self._subject.max_age, rates, self.order)
        if not np.isfinite(found).all():
            raise OutOfReachError
        return found

    def totals(self, rule: Rule, terms: Terms) -> Array:
        if isinstance(rule, Periodic):
            return terms.periodic(rule.interval, self.sums(rule.interval, np.array([rule.limit]), terms.rates))[:, 0]
        group, linear = self._groups[0], len(rule.levels) == 2 and self._form.scale.to_path() == x
        if (
            self._form.units_differ()
            or rule.trust
            or not (linear and group.steady and math.isinf(self._subject.max_age))
        ):
            raise OutOfReachError
        group.work = 0.0
        return group.adaptive(rule, terms, self.order)

    def price(self, rule: Rule, terms: Terms) -> Performance:
        """By ever finer rules, until two agree. Their distance is the error."""
        found: list[Array] = []
        error = np.inf
        for self.order in _ORDERS:
            try:
                found.append(self.totals(rule, terms))
            except OutOfReachError:
                break
            if len(found) > 1:
                early, late = (totals[0] / totals[1] for totals in found[-2:])
                if (error := abs(late - early) + 1e-11 * late) <= TOLERANCE * late:
                    break
        if len(found) < 2 or not error <= 1e-4 * late:
            raise OutOfReachError
        return performance(found[-1], float(error), "quadrature")
