"""The cheapest interval and limit. The cost has a valley for each number of inspections in a life, so the search first
scans every interval that could be best, at all limits at once, and then descends into the lowest valleys."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.optimize import minimize_scalar

from symdeg.numeric import Array
from symdeg.planning.maintenance.subject import Subject
from symdeg.planning.maintenance.terms import Terms
from symdeg.symbolic.compiling import compiled

MOST_INSPECTIONS = 500
"""In a median life."""
_VALLEYS, _NEAR = 4, 1.03  # how many are explored, and how much dearer than the best one may look
_TIE = 1e-9


class Route(Protocol):
    size: float
    """The number of simulated units that it rests on."""

    def sums(self, interval: float, limits: Array, rates: Array) -> Array: ...


class Point(NamedTuple):
    """Points are in order of merit."""

    excess: float
    """The logarithm of the factor by which it breaks the cap on the chance of failure, or 0."""
    cost: float
    interval: float
    limit: float
    longest: float = math.inf
    """The discounted length of a cycle at the highest limit that was tried."""


def limits_of(subject: Subject, count: int = 40) -> Array:
    """Evenly spread on the signal's scale and on the path's, and closer at both ends."""
    process, reach = subject.members[0].process, subject.end - subject.start
    ends = 0.6 ** np.arange(1, 5) / count
    beyond = [] if subject.is_sharp else [1.03, 1.06, 1.1, 1.2, 1.4, 1.7, 2.0]
    shares = [*np.linspace(0, 1, count + 1), *ends[::2], *(1 - ends), *beyond, *([-0.2, -0.1] if subject.dips else [])]
    path = process.form.distance(subject.end, process.values) * np.linspace(0, 1, count // 2 + 1)[1:-1]
    bent = (compiled(process.form.scale.from_path()).one({**process.values, "x": path}) - subject.start) / reach
    return np.array([-np.inf, *(subject.start + reach * np.unique(np.round([*shares, *bent], 4))), np.inf])


def excess(failures: Array, terms: Terms, size: float) -> Array:
    """A sample must keep under the cap by two standard errors."""
    if terms.max_p_fail >= 1:
        return np.zeros(np.shape(failures))
    failures = np.clip(failures, 1e-300, 1)
    bound = failures + 2 * np.sqrt(failures * (1 - failures) / size) + 1 / size
    return np.maximum(np.log(bound / terms.max_p_fail) + 1e-7, 0)


class Search:
    def __init__(self, route: Route, terms: Terms, limits: Array, max_age: float = math.inf) -> None:
        self.route, self.terms, self.limits, self.max_age = route, terms, limits, max_age

    def totals(self, interval: float, limits: Array) -> Array:
        return self.terms.periodic(interval, self.route.sums(interval, limits, self.terms.rates))[:3]

    def _best(self, interval: float, limits: Array, totals: Array) -> tuple[int, Point]:
        """Of limits that tie, one at either end is the plainest."""
        over, costs = excess(totals[2], self.terms, self.route.size), totals[0] / totals[1]
        merit = np.where(over > over.min(), np.inf, costs * (1 - _TIE * np.isinf(limits)))
        k = int(np.argmin(merit))
        return k, Point(float(over[k]), float(costs[k]), interval, float(limits[k]), float(totals[1].max()))

    def at(self, interval: float, zooms: int = 0) -> Point:
        """The best limit for that interval."""
        interval, limits, found = min(interval, self.max_age), self.limits, list[Point]()
        for zoom in range(zooms + 1):
            totals = self.totals(interval, limits)
            k, point = self._best(interval, limits, totals)
            found.append(point)
            finite = np.flatnonzero(np.isfinite(limits))
            near = limits[finite[np.abs(finite - k) <= 1 + np.isinf(limits[k])]]
            if near.size < 2:
                return min(found, key=_merit)
            if zoom < zooms:
                limits = np.linspace(near[0], near[-1], 17)
        smooth = CubicSpline if finite.size == limits.size and math.isinf(self.route.size) else PchipInterpolator
        with np.errstate(over="ignore"):  # PCHIP divides by slopes that may be all but 0
            curve = smooth(limits[finite], totals[:, finite], axis=1)
        for _ in range(3):
            limits = np.linspace(near[0], near[-1], 101)
            k, point = self._best(interval, limits, curve(limits))
            near = limits[max(k - 1, 0) : k + 2]
        return min([*found, point], key=_merit)._replace(longest=found[0].longest)

    def scan(self, subject: Subject) -> list[Point]:
        """From the longest interval down, until the inspections alone cost more than the best policy."""
        lives, terms, found = subject.lives, self.terms, list[Point]()
        median, rate, aged = lives.quantile(0.5), terms.discount_rate, self.limits[-1] == -np.inf
        step = float(np.clip(math.log(median / lives.quantile(0.16)) / 2, 0.01, 0.06))
        renewal = min(terms.cost_preventive, terms.cost_corrective)
        look = (
            terms.cost_per_inspection
            if terms.hidden
            else min(terms.cost_per_inspection, terms.cost_corrective - renewal)
        )
        interval = min(1.05 * lives.quantile(1 - 1e-5), subject.horizon)
        while interval > median / (1e12 if aged else MOST_INSPECTIONS):
            found.append(point := self.at(interval))
            best = min(found)
            longest = point.longest + (0 if aged else interval)
            least = max(look, 0) * math.exp(-rate * interval) / interval + renewal * max(1 / longest - rate, 0)
            if not best.excess and least > best.cost and len(found) > 2:
                break
            # The valleys merge where a step is short beside the spread of the lives.
            merged = interval < median * step / 2 or (interval > 2 * lives.quantile(0.9) and not aged)
            interval *= math.exp(-(0.15 if merged else step))
        return found

    def descend(self, start: Point, low: float, high: float, precision: float, zooms: int) -> Point:
        """The best point between two intervals."""
        found = []

        def merit(log: float) -> float:
            found.append(point := self.at(start.interval * math.exp(log), zooms))
            return point.cost + 100 * start.cost * point.excess

        merit(0.0)
        bounds = math.log(low / start.interval), math.log(high / start.interval)
        minimize_scalar(merit, bounds=bounds, method="bounded", options={"xatol": precision})
        return min(found)

    def valleys(self, scanned: Sequence[Point]) -> Point:
        """The lowest point of the valleys that a scan has crossed."""
        best, last = min(scanned), len(scanned) - 1
        lowest = sorted((point, k) for k, point in enumerate(scanned) if point == min(scanned[max(k - 1, 0) : k + 2]))
        near = [(p, k) for p, k in lowest if p.excess <= best.excess and p.cost <= _NEAR * best.cost][:_VALLEYS]
        precision, zooms = (1e-3, 1) if math.isinf(self.route.size) else (1e-2, 0)
        return min(
            self.descend(point, scanned[min(k + 1, last)].interval, scanned[max(k - 1, 0)].interval, precision, zooms)
            for point, k in near
        )

    def around(self, point: Point, reach: float) -> "Search":
        """Among the limits within that reach of the point's."""
        finite = self.limits[np.isfinite(self.limits)]
        if math.isinf(point.limit) or finite.size < 2:
            return Search(self.route, self.terms, np.array([point.limit]), self.max_age)
        window = np.linspace(max(point.limit - reach, finite[0]), min(point.limit + reach, finite[-1]), 17)
        return Search(self.route, self.terms, window, self.max_age)


def _merit(point: Point) -> tuple[float, float]:
    return point.excess, point.cost * (1 - _TIE * math.isinf(point.limit))
