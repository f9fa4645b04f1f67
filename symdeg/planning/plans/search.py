"""The exact integer optimum, by branch and bound over boxes of spacings and numbers of inspections.

Units are independent, so a plan's variance is that of one unit divided by their number, and the number follows from the
other two counts. A box is dropped when its most informative schedule, at the price of its cheapest, still loses.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symdeg.errors import AccuracyWarning, NotAvailableError, warn
from symdeg.models.derivations import Recipes
from symdeg.numeric import Array
from symdeg.planning.plans.costs import Costs

TIE = 1e-12
"""Variances that agree this closely differ only by rounding."""
_MARGIN = 1 + 1e-7  # a bound and a variance may come from different quadratures
_PIECES = 6
_MOST_BOXES = 3_000_000


class Design(NamedTuple):
    units: int
    spacing: int
    inspections: int
    variance: float
    cost: float


class Criterion(ABC):
    """The variance of the estimated quantile under each plan, and the search for the best."""

    fewest_units = 1
    fewest_readings: int
    values: dict[str, float]
    """The numbers that its formulas take."""
    longest = 1e6
    """The most steps that a test may have before the search needs too much memory."""

    @abstractmethod
    def of_plan(self, units: int, spacing: int, inspections: int) -> float:
        """Infinite if the plan can't identify the model, and NaN if out of reach."""

    @abstractmethod
    def best(self, costs: Costs, budget: float, count: int) -> list[Design]:
        """The best plans that have no money left for another unit or inspection."""

    @abstractmethod
    def cheapest(self, costs: Costs, ceiling: float, wanted: float) -> Design | None:
        """The cheapest plan with at most the wanted variance, given a budget that is known to be enough."""

    @abstractmethod
    def recipes(self) -> Recipes:
        """How to derive the formulas that it rests on."""

    def guess(self, costs: Costs, budget: float) -> Design | None:
        """The best plan, or one about as good whose variance is quicker to find."""
        return next(iter(self.best(costs, budget, 1)), None)

    def error_of(self, units: int, spacing: int, inspections: int) -> float:
        """The standard error of a variance that is simulated."""
        return 0.0

    def notes(self, spacing: int, inspections: int) -> list[str]:
        """On how a plan with that schedule was found."""
        return []

    def allows(self, units: Array, inspections: Array) -> NDArray[np.bool_]:
        return (units >= self.fewest_units) & (units * inspections >= self.fewest_readings)


class Bounded(Criterion):
    """One that has a unit's variance for many schedules at once, and a bound on it. Its search is exact."""

    @abstractmethod
    def variance(self, spacing: Array, inspections: Array) -> Array:
        """It never rises with the inspections. Infinite where they can't identify the model; NaN if out of reach."""

    @abstractmethod
    def floor(self, low: Array, high: Array, inspections: Array) -> Array:
        """At most the variance at any spacing from low to high, and equal to it where they are the same."""

    def of_plan(self, units: int, spacing: int, inspections: int) -> float:
        if inspections > self.longest:
            raise NotAvailableError(f"{inspections} inspections are too many. Give at most {self.longest:.0f}.")
        n, f, m = np.array([[units], [spacing], [inspections]], dtype=float)
        return float(self.variance(f, m)[0] / units) if self.allows(n, m)[0] else np.inf

    def best(self, costs: Costs, budget: float, count: int) -> list[Design]:
        return _best_designs(self, costs, budget, count)

    def cheapest(self, costs: Costs, ceiling: float, wanted: float) -> Design | None:
        return _cheapest(self, costs, ceiling, wanted)


Score = Callable[[Array, Array, Array, Array], Array]
"""Of the least spacing, the least and the most inspections, and a unit's variance: a bound that is exact at a point."""


def _best_designs(criterion: Bounded, costs: Costs, budget: float, count: int) -> list[Design]:
    """The best plans with no money left for another unit or inspection, and any that tie with the last of them.

    Of plans that tie, the cheaper comes first.
    """

    def score(spacing: Array, fewest: Array, most: Array, variance: Array) -> Array:
        units = costs.most_units(budget, spacing, fewest)
        return np.where(criterion.allows(units, most), variance / np.maximum(units, 1), np.inf)

    def filled(spacing: Array, inspections: Array) -> Array:
        units = costs.most_units(budget, spacing, inspections)
        return np.maximum(costs.most_inspections(budget, units, spacing), inspections)

    spacing, inspections, variances = _minimise(criterion, costs, budget, score, filled, count)
    units = costs.most_units(budget, spacing, inspections)
    designs = [
        Design(int(n), int(f), int(m), float(variance), min(costs.exact(n, f, m), budget))
        for n, f, m, variance in zip(units, spacing, inspections, variances, strict=True)
    ]
    ranks = np.cumsum(variances > np.r_[0.0, variances[:-1]] * (1 + TIE))
    order = sorted(range(len(designs)), key=lambda i: (ranks[i], designs[i].cost, designs[i].spacing))
    return [designs[i] for i in order if ranks[i] <= ranks[:count][-1]]


def _cheapest(criterion: Bounded, costs: Costs, ceiling: float, wanted: float) -> Design | None:
    def needed(inspections: Array, variance: Array) -> Array:
        fewest = np.maximum(criterion.fewest_units, np.ceil(criterion.fewest_readings / inspections))
        return np.maximum(np.ceil(variance / (wanted * (1 + TIE))), fewest)

    def score(spacing: Array, fewest: Array, most: Array, variance: Array) -> Array:
        units = needed(most, variance)
        within = units <= costs.most_units(ceiling, spacing, fewest)
        return np.where(within, costs.total(np.where(within, units, 0.0), spacing, fewest), np.inf)

    spacing, inspections, _ = _minimise(criterion, costs, ceiling, score, lambda _, inspections: inspections, 1)
    variances = criterion.variance(spacing, inspections)
    rows = zip(needed(inspections, variances), spacing, inspections, variances, strict=True)
    designs = (Design(int(n), int(f), int(m), float(variance / n), costs.exact(n, f, m)) for n, f, m, variance in rows)
    return min(designs, key=lambda design: design.cost, default=None)


def _minimise(
    criterion: Bounded,
    costs: Costs,
    budget: float,
    score: Score,
    filled: Callable[[Array, Array], Array],
    count: int,
) -> tuple[Array, Array, Array]:
    """Spacings, inspections and scores of the best schedules, in order. `filled` improves a schedule at no charge."""
    fewest_units = criterion.fewest_units
    longest = costs.most_steps(budget, fewest_units)
    if longest > criterion.longest:
        raise NotAvailableError(
            f"The budget pays for up to {longest:.3g} steps, and the search takes {criterion.longest:.0g} at most. "
            "Give a longer step (with its price), or max_duration."
        )
    best, limit, least_unknown = np.empty((3, 0)), np.inf, np.inf

    def consider(spacing: Array, inspections: Array) -> NDArray[np.bool_]:
        nonlocal best, limit
        inspections = filled(spacing, inspections)
        variance = criterion.variance(spacing, inspections)
        scores = score(spacing, inspections, inspections, variance)
        best = np.hstack([best, [spacing, inspections, scores]])
        best = best[:, np.unique(best[0] + 1j * best[1], return_index=True)[1]]
        best = best[:, np.argsort(best[2])]
        limit = best[2, count - 1] * _MARGIN if np.isfinite(best[2]).sum() >= count else np.inf
        best = best[:, (best[2] <= limit) & (best[2] < np.inf)]
        return np.isnan(variance)

    # A box is a column: least spacing, most spacing, least inspections, most inspections.
    edges = np.unique(np.ceil(1.5 ** np.arange(np.log(max(longest, 1)) / np.log(1.5) + 2)))
    first, second = np.indices((edges.size - 1,) * 2).reshape(2, -1)
    boxes, start = np.array([edges[first], edges[first + 1] - 1, edges[second], edges[second + 1] - 1]), True
    while True:
        boxes[3] = np.minimum(boxes[3], costs.most_inspections(budget, fewest_units, boxes[0]))
        boxes[1] = np.minimum(boxes[1], np.floor(longest / boxes[2]))
        low, high, fewest, most = boxes = boxes[:, (boxes[0] <= boxes[1]) & (boxes[2] <= boxes[3])]
        if not low.size:
            if least_unknown < best[2].min(initial=np.inf):
                message = "The variance of some plans could not be computed, and they may be better than the one given."
                warn(
                    f"{message} Give a longer step, or a gamma or normal distribution for the random effect.",
                    AccuracyWarning,
                )
            return best[0], best[1], best[2]
        if start:
            consider(low, fewest)
        variance = criterion.floor(low, high, most)
        # At a single spacing the bound is the variance of the box's last schedule, which is thus tried for nothing.
        last = np.where(low == high, score(low, most, most, variance), np.inf)
        if (tried := (last <= limit) & (last < np.inf)).any():
            least_unknown = last[tried][consider(low[tried], most[tried])].min(initial=least_unknown)
        bound = score(low, fewest, most, variance)
        open_ = (bound <= limit) & (bound < np.inf) & ((low < high) | (fewest < most))
        if np.count_nonzero(open_) * _PIECES > _MOST_BOXES:
            raise NotAvailableError(
                "Too many plans are nearly as good as the best. Give a longer step, with its price."
            )
        boxes, start = _split(boxes[:, open_]), False


def _split(boxes: Array) -> Array:
    """Spacings are split first: only at a single one is the bound sharp."""
    side = np.where(boxes[0] < boxes[1], 0, 2)
    column = np.arange(side.size)
    low, width = boxes[side, column], boxes[side + 1, column] - boxes[side, column] + 1
    cuts = low + np.floor(width * np.arange(_PIECES + 1)[:, None] / _PIECES)
    piece, parent = np.nonzero(cuts[1:] > cuts[:-1])
    parts, side, column = boxes[:, parent], side[parent], np.arange(parent.size)
    parts[side, column], parts[side + 1, column] = cuts[piece, parent], cuts[piece + 1, parent] - 1
    return parts
