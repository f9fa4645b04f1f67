"""`AllocatedPlan`: the plan of an accelerated or a destructive test, which shares its units among conditions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from symdeg.data.words import counted
from symdeg.errors import ModelError, held_warnings
from symdeg.models.accelerated import at_condition
from symdeg.models.process import Process, positive_integer
from symdeg.models.scales.links import Link
from symdeg.models.scales.stress import Acceleration, Condition, in_words
from symdeg.numeric import Array
from symdeg.passage.lifetime import numbers
from symdeg.planning.plans.allocation import USED
from symdeg.planning.plans.general import Cells, General, Solved
from symdeg.planning.plans.plan import Plan
from symdeg.planning.plans.search import Criterion

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_CONFIRMED = 1.001


@dataclass(frozen=True, repr=False, eq=False)
class AllocatedPlan(Plan):
    """A `Plan` whose `allocation` says how many units go to each stress and, if readings destroy them, to each time.

    A destructive plan has one inspection of each unit, and its `spacing` is the length of the test in steps.
    """

    @property
    def _criterion(self) -> General:
        assert isinstance(self._question.criterion, General)
        return self._question.criterion

    @property
    def _acceleration(self) -> Acceleration | None:
        return self._process.form.acceleration

    @property
    def _process(self) -> Process:
        assert isinstance(self.model, Process)
        return self.model

    @property
    def _links(self) -> tuple[Link, ...]:
        return () if self._acceleration is None else self._acceleration.links

    @property
    def _names(self) -> list[str]:
        return [link.name if len(self._links) > 1 else "stress" for link in self._links]

    @property
    def _solved(self) -> Solved:
        found = self._criterion.solved(self.spacing, self.inspections)
        assert isinstance(found, Solved)
        return found

    @cached_property
    def _allocated(self) -> tuple[Cells, Array]:
        return self._criterion.allocated(self.units, self.spacing, self.inspections)

    def _frame(self, cells: Cells, **columns: Array) -> "pd.DataFrame":
        import pandas as pd

        rows = zip(self._names, self._links, cells.stresses.T, strict=True)
        stresses = {name: [link.given(level) for level in column] for name, link, column in rows}
        times = {"time": cells.spacings * self.step} if self._criterion.destructive else {}
        return pd.DataFrame({**stresses, **times, **columns})

    @property
    def stress(self) -> Condition | None:
        """The stress in use, at which the quantile is to be estimated."""
        setting, acceleration = self._question.laboratory, self._acceleration
        return None if setting is None or acceleration is None else acceleration.given(setting.use)

    @property
    def allocation(self) -> "pd.DataFrame":
        """A row for each condition of the test: its `stress`, the `time` of a destructive reading, and its `units`."""
        cells, counts = self._allocated
        return self._frame(cells, units=counts.astype(int))

    @property
    def times(self) -> Array:
        """When to inspect. A destructive test may read some units at time 0."""
        return np.unique(self._allocated[0].spacings) * self.step if self._criterion.destructive else super().times

    @property
    def equivalence(self) -> "pd.DataFrame":
        """The equivalence theorem's check, with a row for each condition that was open to this schedule.

        `share` is the best share of the units, if they could be divided. `gain` is how fast a unit added there lowers
        the variance, against the units already placed. The shares are the best if, and only if, no gain is above 1.
        """
        cells, _, best, *_ = self._solved
        return self._frame(cells, share=np.where(best.shares > USED / 100, best.shares, 0.0), gain=best.gains)

    @property
    def efficiency(self) -> float:
        """The least variance of any sharing of as many units on this schedule, as a part of this plan's."""
        variance = self._criterion.of_plan(self.units, self.spacing, self.inspections, rough=True)
        return min(self._solved.optimum / self.units / variance, 1.0)

    def variance_of(self, units: Any, spacing: int | None = None, inspections: int | None = None) -> float:
        """The variance of any plan, whatever it costs.

        Parameters
        ----------
        units
            A table like `allocation`, or a dict of units by stress. A number of units is shared as is best.
        spacing, inspections
            By default, this plan's. A destructive test's table has times of its own.

        Returns
        -------
        float
            The variance of the estimated quantile.
        """
        spacing = positive_integer(self.spacing if spacing is None else spacing, "spacing")
        inspections = positive_integer(self.inspections if inspections is None else inspections, "inspections")
        if not hasattr(units, "keys"):
            return super().variance_of(units, spacing, inspections)
        self._criterion.check_inspections(inspections)
        cells, counts = self._read(units, spacing)
        return self._identified(self._criterion.of_cells(cells, counts, inspections)[0], int(counts.sum()), inspections)

    def _read(self, given: Any, spacing: int) -> tuple[Cells, Array]:
        wanted = [*self._names, *(["time"] if self._criterion.destructive else []), "units"]
        if isinstance(given, Mapping) and "units" not in given and len(wanted) == 2:
            given = {wanted[0]: list(given), "units": list(given.values())}
        if set(wanted) - set(given.keys()) or len({np.shape(given[name]) for name in wanted}) > 1:
            raise ModelError(f"Give the units as a table with the columns {', '.join(wanted)}, as in plan.allocation.")
        counts = np.array([positive_integer(n, "A number of units") for n in np.ravel(given["units"])], dtype=float)
        values, pairs = self._process.values, zip(self._names, self._links, strict=True)
        stresses = np.reshape([link.read(given[name], "A stress", values) for name, link in pairs], (-1, counts.size))
        spacings = np.full(counts.size, float(spacing))
        if self._criterion.destructive:
            spacings = np.ravel(numbers(given["time"], "The times")) / self.step
            if not ((spacings >= 0) & (spacings < np.inf)).all():
                raise ModelError("A time of a reading is negative or not finite. Give times from 0 on.")
        return Cells(stresses.T, spacings), counts

    def _variance_under(self, truth: Criterion) -> float:
        if not isinstance(truth, General) or truth.destructive != self._criterion.destructive:
            raise ModelError("The other model is of another kind of test. Give one that is read in the same way.")
        return truth.of_cells(*self._allocated, self.inspections)[0]

    def _failed(self) -> float:
        """At the condition where most do. A unit that is read once need not be read beyond the threshold."""
        if self._criterion.destructive:
            return 0.0
        conditions = (dict(self._criterion.stresses.condition(row)) for row in self._allocated[0].stresses)
        with held_warnings():
            lives = (
                at_condition(self._process, own).lifetime(self._question.life.distance, rng=0) for own in conditions
            )
            return max(float(life.cdf(self.duration)) for life in lives)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the plan must know."""
        notes, setting, acceleration = list(super().notes), self._question.laboratory, self._acceleration
        if setting is not None and acceleration is not None:
            cells = self._allocated[0]
            levels = cells.stresses[cells.spacings > 0]
            tested = dict(zip(setting.use, levels.T, strict=True))
            ratios = np.exp(acceleration.log_ratio(tested, setting.use, self._process.values))
            if not np.allclose(ratios, 1):
                span = " to ".join(dict.fromkeys(f"{ratio:.3g}" for ratio in (ratios.min(), ratios.max())))
                notes.append(
                    f"The test's stresses accelerate degradation {span} times. "
                    "The variance takes the link as right all the way to the stress in use."
                )
            counts = [np.unique(own).size for link, own in zip(self._links, levels.T, strict=True) if not link.labels]
            if 2 in counts and not setting.middle:
                notes.append("Two levels of a stress can't show that its link is wrong. For a third, give middle=0.2.")
        return tuple(notes)

    @property
    def instruction(self) -> str:
        """The test in one sentence."""
        rows = []
        for row in self.allocation.to_dict("records"):
            given = {
                name: row[name] if isinstance(row[name], str) else float(f"{row[name]:.4g}") for name in self._names
            }
            stress = f" at {in_words(given if len(given) > 1 else given['stress'])}" if given else ""
            time = f" read after {row['time']:.6g}" if "time" in row else ""
            rows.append(f"{row['units']}{' unaged' if row.get('time') == 0 else stress + time}")
        shared = "; ".join(rows)
        if self._criterion.destructive:
            return f"Test {counted(self.units, 'unit')}, and read each once: {shared}"
        return f"{super().instruction}, at these stresses: {shared}"

    def _in_use(self) -> str:
        return "" if self.stress is None else f" at the stress {in_words(self.stress)}"

    @property
    def verdict(self) -> str:
        """What the equivalence theorem says of the plan."""
        gain, whole = float(np.nanmax(self._solved.best.gains)), f"{self.efficiency:.1%}"
        subject = "the shares beside the middle stress" if self._solved.held is not None else "the shares"
        simulated = ", for the simulated information" if self._criterion.simulated[0] else ""
        found = f"confirms {subject}" if gain < _CONFIRMED else f"puts {subject} within {gain - 1:.1%} of the best"
        return (
            f"The equivalence theorem {found}{simulated}: the largest gain is {gain:.4f}. Against the best sharing of "
            f"divisible units, this plan is {whole} efficient."
        )

    def _summary(self) -> list[str]:
        return [*super()._summary(), self.verdict]

    def _draw(self, ax: "Axes | None") -> "Axes":
        from symdeg.planning.plans.drawing import draw_gains

        return draw_gains(self.equivalence, self.allocation, ax)
