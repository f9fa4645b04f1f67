"""The costs and conventions of a maintenance problem, and how a policy does under them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from symdeg.numeric import Array, Numbers
from symdeg.planning.maintenance.formulas import COSTS, cycle
from symdeg.symbolic.compiling import compiled


@dataclass(frozen=True)
class Performance:
    """How a policy does in the long run."""

    cost_rate: float
    error: float
    """An estimate of the absolute error of the cost rate. For a simulation it is one standard error."""
    p_fail: float
    """The chance that a cycle ends in a failure."""
    mean_cycle: float
    mean_inspections: float
    method: str


@dataclass(frozen=True)
class Terms:
    cost_per_inspection: float
    cost_preventive: float
    cost_corrective: float
    cost_per_downtime: float
    hidden: bool
    """Whether only an inspection reveals a failure."""
    discount_rate: float = 0.0
    max_p_fail: float = 1.0

    @property
    def rates(self) -> Array:
        """The discount rates at which sums are wanted: the first is for the cost, and the last, 0, for all else."""
        return np.array([self.discount_rate, 0.0] if self.discount_rate else [0.0])

    def uninspected(self, hidden: bool) -> "Terms":
        return replace(self, cost_per_inspection=0.0, hidden=hidden)

    def cycle(
        self, interval: Numbers, steps: Numbers, continued: Numbers, failed: Numbers, down: Numbers
    ) -> list[Array]:
        """The cost and the length of those steps."""
        sums = {"interval": interval, "steps": steps, "continued": continued, "failed": failed, "down": down}
        return compiled(*cycle(self.hidden, self.discount_rate > 0).expr)(vars(self) | sums)

    def totals(self, interval: Numbers, steps: Numbers, sums: Array) -> Array:
        """The cost and the length, and with no discount the failures, the length and the inspections.

        `sums` has a row for each of the `rates`, which holds the continued steps, the failed ones and the time down.
        `steps` is a number or has such a row too.
        """
        steps = np.broadcast_to(steps, sums[:, 0].shape)
        counting = replace(self, discount_rate=0.0, **(dict.fromkeys(COSTS, 0.0) | {COSTS[0]: 1.0}))  # type: ignore[arg-type]
        inspections, length = counting.cycle(interval, steps[-1], *sums[-1])
        return np.array(
            np.broadcast_arrays(*self.cycle(interval, steps[0], *sums[0]), sums[-1, 1], length, inspections)
        )

    def periodic(self, interval: float, sums: Array) -> Array:
        """The totals of a whole cycle of equal steps."""
        return self.totals(interval, 1 + sums[:, 0], sums)


def performance(totals: Array, error: float, method: str) -> Performance:
    cost, length, failures, cycle_length, inspections = map(float, np.ravel(totals))
    rate = cost / length if length > 0 else math.inf
    return Performance(rate, error, min(max(failures, 0.0), 1.0), cycle_length, max(inspections, 0.0), method)
