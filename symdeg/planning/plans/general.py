"""The variance of a quantile's maximum-likelihood estimate for any model with a likelihood, and any kind of test."""

import math
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symdeg.errors import NotAvailableError
from symdeg.inference.intervals.gradients import gradient_recipes, log_gradient
from symdeg.models.derivations import Recipes
from symdeg.models.information.sufficient import step_information
from symdeg.models.model import Model
from symdeg.models.paths.frailty import FrailtyPath
from symdeg.models.scores import Symbols
from symdeg.numeric import Array
from symdeg.passage.lifetime import Lifetime
from symdeg.planning.plans.allocation import USED, Allocation, Shares, root_of
from symdeg.planning.plans.conditions import Stresses
from symdeg.planning.plans.costs import Costs
from symdeg.planning.plans.exploring import Ranked, counts_to, explore
from symdeg.planning.plans.formulas import best_share, gain
from symdeg.planning.plans.parametric import fewest_units
from symdeg.planning.plans.search import TIE, Criterion, Design
from symdeg.planning.plans.sources import OfFormula, OfOneReading, OfSteps, Source, sources

_TIMES = 9  # at which a destructive test may read its units
_FINALISTS = 8


class Cells(NamedTuple):
    """Conditions of a test, with a row for each."""

    stresses: Array
    spacings: Array
    """The steps between a unit's inspections, or for a destructive test before its only one."""

    def take(self, rows: NDArray[np.bool_]) -> "Cells":
        return Cells(self.stresses[rows], self.spacings[rows])


class Solved(NamedTuple):
    """The best shares for one schedule."""

    cells: Cells
    allocation: Allocation
    best: Shares
    held: Array | None
    optimum: float
    """A unit's variance with no compromise."""


class General(Criterion):
    """`form` is the model under a constant stress, on the path's scale."""

    longest = 1e12

    def __init__(
        self,
        form: Model,
        values: dict[str, float],
        free: Symbols,
        life: Lifetime,
        p: float,
        quantile: float,
        step: float,
        stresses: Callable[[bool], Stresses],
    ) -> None:
        """`stresses` gives fewer levels if its argument is false, since each must then be simulated."""
        self.form, self.values = form, values
        self.destructive = destructive = form.measurement.reads_once
        self._free, self._step, self._life = free, step, life
        several = destructive or len(stresses(True).levels) > 1
        self._search, self._final = sources(form, values, free, several)
        self.stresses = stresses(self._search.exact)
        self.fewest_readings = len(free) + 1
        self.fewest_units = self.fewest_readings if destructive else fewest_units(form, free)
        self._fewest_inspections = 2 if form.units_differ() and not destructive else 1
        if self.stresses.middle:
            self.fewest_units = max(self.fewest_units, 3)
        self.most_inspections = 1 if destructive else min(self._search.most_inspections, self._final.most_inspections)
        path = form.groups[0].path
        own = path.step if isinstance(path, FrailtyPath) and not self.stresses.symbols else None
        self.only_spacing = None if own is None else max(round(own / step), 1)
        ends = self.stresses.levels[[0, -1]]  # the mildest is one of them
        self._readable = np.floor(
            max(self._search.readable(self.stresses.condition(row), quantile) for row in ends) / step
        )
        self._gradient = quantile * self._log_gradient(p, quantile)
        self._solved: dict[tuple[int, int], Solved | float] = {}

    def _log_gradient(self, p: float, quantile: float) -> Array:
        # What a unit can tell of a parameter is a size for it in any units, even if its value is near 0.
        use = tuple((name, self.values[name]) for name in self.stresses.symbols)
        with np.errstate(all="ignore"):
            alone = np.diag(self._search(use, quantile / 8, 1 if self.destructive else 4).mean(axis=0)) ** -0.5
        names = [s.name for s in self._free]
        sizes = {
            s.name: 0.1 * own for s, own in zip(self._free, alone, strict=True) if own < np.inf and not s.is_positive
        }
        found = log_gradient(self._life, "ppf", np.array([p]), names, self.values, sizes, quantile)[1][0]
        if not (np.isfinite(found).all() and found.any()):
            raise NotAvailableError(
                f"The quantile for p={p:g} has no gradient in the parameters that the test is to estimate. Give a less "
                "extreme p, or name fewer in known=."
            )
        return found

    @property
    def simulated(self) -> tuple[bool, bool]:
        """Whether the plans are compared by simulation, and whether the variance of the chosen one is simulated."""
        return not self._search.exact, not self._final.exact

    def allows(self, units: Array, inspections: Array) -> NDArray[np.bool_]:
        """With one reading each, only the shape of a distribution tells how units differ, which takes a huge sample."""
        return super().allows(units, inspections) & (inspections >= self._fewest_inspections)

    # One schedule

    def _information(self, source: Source, cells: Cells, inspections: int) -> Array:
        """For each cell, the independent estimates of its matrix. An exact one stands for each of them."""
        pairs = zip(map(self.stresses.condition, cells.stresses), cells.spacings * self._step, strict=True)
        return np.array(np.broadcast_arrays(*(source(*pair, inspections) for pair in pairs)))

    def _cells(self, spacing: int) -> tuple[Cells, Array]:
        """And their stresses on the scales of the links."""
        rows, spacings = np.arange(len(self.stresses.levels)), np.full(len(self.stresses.levels), float(spacing))
        if self.destructive:  # stress hasn't yet acted on a unit that is read at time 0, so one such cell is enough
            times = np.unique(np.round(np.linspace(0, spacing, _TIMES if self._search.exact else 5)))[1:]
            rows, spacings = np.r_[0, np.repeat(rows, times.size)], np.r_[0, np.tile(times, rows.size)]
        return Cells(self.stresses.levels[rows], spacings), self.stresses.scales[rows]

    def solved(self, spacing: int, inspections: int) -> Solved | float:
        """Infinity if no shares identify the model, and NaN if the information is out of reach."""
        if (key := (spacing, inspections)) not in self._solved:
            cells, scales = self._cells(spacing)
            allocation = Allocation(self._information(self._search, cells, inspections).mean(axis=1), self._gradient)
            if not allocation.identified:
                return math.inf if allocation.usable.all() else math.nan
            best = allocation.best()
            found = Solved(cells, allocation, best, None, best.variance)
            self._solved[key] = _compromise(found, scales, self.stresses.middle) if self.stresses.middle else found
        return self._solved[key]

    def _per_unit(self, spacing: int, inspections: int) -> float:
        found = self.solved(spacing, inspections)
        return found.best.variance if isinstance(found, Solved) else found

    def allocated(self, units: int, spacing: int, inspections: int) -> tuple[Cells, Array]:
        """The conditions that get any units, and how many. The schedule must identify the model."""
        found = self.solved(spacing, inspections)
        assert isinstance(found, Solved)
        counts = found.allocation.whole(found.best, units, found.held)
        return found.cells.take(counts > 0), counts[counts > 0]

    def of_cells(self, cells: Cells, counts: Array, inspections: int, rough: bool = False) -> tuple[float, float]:
        """The variance, and its standard error if it is simulated."""
        if not self.allows(counts.sum(), np.array(inspections)):
            return math.inf, 0.0
        batches = np.tensordot(counts, self._information(self._search if rough else self._final, cells, inspections), 1)
        if (root := root_of(batches.mean(axis=0))) is None:
            return math.inf if np.isfinite(batches).all() else math.nan, 0.0
        direction = root.T @ root @ self._gradient
        error = np.std(batches @ direction @ direction, ddof=1) / len(batches) ** 0.5 if len(batches) > 1 else 0.0
        return float(direction @ self._gradient), float(error)

    def check_inspections(self, inspections: int) -> None:
        if inspections > self.most_inspections:
            raise NotAvailableError(f"{inspections} inspections are too many. Give at most {self.most_inspections}.")

    def of_plan(self, units: int, spacing: int, inspections: int, rough: bool = False) -> float:
        self.check_inspections(inspections)
        if not isinstance(found := self.solved(spacing, inspections), Solved):
            return found
        return self.of_cells(*self.allocated(units, spacing, inspections), inspections, rough)[0]

    def error_of(self, units: int, spacing: int, inspections: int) -> float:
        return self.of_cells(*self.allocated(units, spacing, inspections), inspections)[1]

    def notes(self, spacing: int, inspections: int) -> list[str]:
        notes = []
        if not self._search.exact:
            notes.append("Plans were compared by simulated units, so another may be better by a few percent.")
        if self._life.method == "matched":
            notes.append("The lifetime is simulated, so the quantile's gradient is that of method='matched'.")
        if self.only_spacing is not None:
            notes.append(f"The spacing is held at {spacing * self._step:g}, as near as can be to the model's own.")
        if spacing * inspections > 0.8 * self._readable:
            notes.append("The test can't last much longer: the degradation of 1% of the units would become infinite.")
        if not self.destructive and inspections == self.most_inspections:
            notes.append(f"For this model no plan with more than {inspections} inspections is tried.")
        return notes

    # The search

    def _schedules(self, costs: Costs, budget: float) -> Array:
        longest = min(costs.most_steps(budget, self.fewest_units), self.longest, self._readable)
        counts = counts_to(min(longest, self.most_inspections))
        spacings = np.union1d(counts_to(longest), np.floor(longest / counts[:30]))
        if self.only_spacing is not None:
            spacings = np.array([float(self.only_spacing)])
        spacing, count = (grid.ravel() for grid in np.meshgrid(spacings, counts))
        within = self.allows(costs.most_units(budget, spacing, count), count) & (spacing * count <= longest)
        return np.column_stack([spacing[within], count[within]])

    def _explored(self, schedules: Array, score: Callable[[Array], Array]) -> Ranked:
        if not len(schedules):
            return Ranked(*np.empty((3, 0)))
        return explore(self._per_unit, schedules, score, self._search.exact)

    def _ranked(self, costs: Costs, budget: float) -> tuple[Array, Ranked]:
        """With the units that each schedule can pay for."""
        schedules = self._schedules(costs, budget)
        spacing, inspections = schedules.T
        units = costs.most_units(budget, spacing, inspections)
        kinds = np.unique(spacing + 1j * units, return_inverse=True)[1]

        def score(variance: Array) -> Array:
            """A plan that could pay for more inspections is left out, unless they are out of reach."""
            most = np.zeros(kinds.size)
            np.maximum.at(most, kinds, np.where(variance < np.inf, inspections, 0))
            return np.where(inspections == most[kinds], variance / units, np.inf)

        ranked = self._explored(schedules, score)
        return costs.most_units(budget, ranked.spacing, ranked.inspections), ranked

    def _compared(self, costs: Costs, budget: float, count: int) -> list[Design]:
        """The most promising plans, in order of the variances that the search's information gives them."""
        counts, ranked = self._ranked(costs, budget)
        plans = ((int(n), int(f), int(m)) for n, f, m in islice(zip(counts, *ranked[:2], strict=True), count + 30))
        designs = (Design(*plan, self.of_plan(*plan, rough=True), min(costs.exact(*plan), budget)) for plan in plans)
        sound = (design for design in designs if design.variance < math.inf)
        # The choice is among the first few, however many are asked for.
        first = sorted(islice(sound, _FINALISTS if self._search.exact else _FINALISTS // 2), key=_merit)
        return [*first[:1], *sorted([*first[1:], *islice(sound, max(count - len(first), 0))], key=_merit)]

    def guess(self, costs: Costs, budget: float) -> Design | None:
        return next(iter(self._compared(costs, budget, 1)), None)

    def best(self, costs: Costs, budget: float, count: int) -> list[Design]:
        designs = self._compared(costs, budget, count)
        for place, design in enumerate(designs):
            if (variance := self.of_plan(*design[:3])) < math.inf:
                # The others keep their ratios to it, in which the errors of a simulation largely cancel.
                rest = (other._replace(variance=other.variance * (variance / design.variance)) for other in designs)
                return [design._replace(variance=variance), *islice(rest, place + 1, place + count)]
        return []

    def cheapest(self, costs: Costs, ceiling: float, wanted: float) -> Design | None:
        schedules = self._schedules(costs, ceiling)

        def needed(variance: Array, inspections: Array) -> Array:
            fewest = np.maximum(self.fewest_units, np.ceil(self.fewest_readings / inspections))
            return np.maximum(np.ceil(variance / (wanted * (1 + TIE))), fewest)

        def score(variance: Array) -> Array:
            units = needed(variance, schedules[:, 1])
            within = (units <= costs.max_units) & (units < 1e15)
            return np.where(within, costs.total(np.where(within, units, 0.0), *schedules.T), np.inf)

        def design(spacing: float, inspections: float, variance: float) -> Design:
            f, m, units = int(spacing), int(inspections), int(needed(np.array(variance), np.array(inspections)))
            if (found := self.of_plan(units, f, m)) < math.inf:  # the search's variance was only a guide
                units = int(needed(np.array(units * found), np.array(m)))
            for _ in range(20):  # whole units can't be shared quite as they should be
                if not (found := self.of_plan(units, f, m)) > wanted * (1 + TIE):
                    break
                units += 1 if found == math.inf else max(1, int(units * (found / wanted - 1)))
            sound = found <= wanted * (1 + TIE) and units <= costs.max_units
            return Design(units, f, m, found if sound else math.inf, costs.exact(units, f, m))

        designs = islice(map(design, *self._explored(schedules, score)), 2 * _FINALISTS)
        found = islice((own for own in designs if own.variance < math.inf), _FINALISTS if self._search.exact else 1)
        return min(found, key=lambda design: (design.cost, design.variance), default=None)

    def recipes(self) -> Recipes:
        form, free, final = self.form, self._free, self._final
        recipes: Recipes = {
            "quantile_gradient": gradient_recipes(self._life, [s.name for s in free])["quantile_gradient"]
        }
        if isinstance(final, OfSteps) and not form.units_differ():
            recipes["fisher_information"] = lambda: step_information(form.groups[0], free)
        elif isinstance(final, OfOneReading):
            recipes["fisher_information"] = final.derivation
        elif final.exact:
            recipes["fisher_information"] = OfFormula(form, self.values, free).derivation
        else:
            recipes["log_likelihood"] = form.log_likelihood
        return recipes | ({"gain": gain, "best_share": best_share} if self.destructive or self.stresses.symbols else {})


def _merit(design: Design) -> tuple[float, float]:
    return design.variance, design.cost


def _compromise(found: Solved, scales: Array, share: float) -> Solved | float:
    """With a share of the units held halfway between the lowest and the highest stress, on the link's scale.

    The other units go where they are best, outside the stresses of the optimum. That moves the middle, so it is
    repeated.
    """
    cells, allocation = found.cells, found.allocation
    aged = (cells.spacings > 0) & allocation.usable
    spans = np.ptp(scales, axis=0)
    places = (scales[:, spans > 0] - scales[:, spans > 0].min(axis=0)) / spans[spans > 0]

    def ends(shares: Array) -> tuple[Array, Array]:
        used = places[aged & (shares > USED * shares[aged].max())]
        return used.min(axis=0), used.max(axis=0)

    def inside(low: Array, high: Array) -> NDArray[np.bool_]:
        return aged & ((low < places) & (places < high)).all(axis=1)

    low, high = ends(found.best.shares)
    if not inside(low, high).any():
        low, high = ends(aged.astype(float))
    if not (between := inside(low, high)).any():
        return math.nan
    choices = np.flatnonzero(between & (cells.spacings == cells.spacings[between].max()))
    for _ in range(3):
        held = np.zeros(len(places))
        held[choices[np.argmin(((places[choices] - (low + high) / 2) ** 2).sum(axis=1).round(9))]] = share
        best = allocation.best(held, ~between)
        low, high = ends(best.shares)
    return found._replace(best=best, held=held)
