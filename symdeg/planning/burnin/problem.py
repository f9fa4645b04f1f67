"""What a burn-in policy is asked to do, and what it costs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from symdeg.data.durations import in_time_unit
from symdeg.digits import with_error
from symdeg.errors import AccuracyWarning, ModelError, NotAvailableError, SymdegWarning, warn
from symdeg.inference.result import Fit
from symdeg.models.form import is_number, required_values
from symdeg.models.model import Model
from symdeg.models.process import Process
from symdeg.numeric import Array, FloatOrArray, Numbers
from symdeg.numeric.walks import Exits
from symdeg.planning.burnin.groups import Group
from symdeg.symbolic.compiling import Point, compiled


class Population(NamedTuple):
    weak: Group
    normal: Group
    share: float
    """Of weak units."""

    @classmethod
    def of(cls, given: object, values: Point | None = None) -> "Population":
        model = given.model if isinstance(given, Fit) else given
        if not isinstance(model, Process) or len((form := model.form).groups) != 2:
            raise ModelError(
                f"Burn-in needs a mixture of two groups, not {model!r:.80}. "
                "Give Mixture([weak, normal], weights=...), or a fit such as fit(paths, 'ig-mixture')."
            )
        if form != Model(form.groups, form.leading) or not form.is_levy:
            raise NotAvailableError(
                "Burn-in is derived for Lévy processes whose level is read exactly, with no stress link, hazard or "
                "level scale. Fit a mixture such as 'ig-mixture'."
            )
        values = {**required_values(model, "Burn-in"), **(values or {})}
        share = float(compiled(form.leading[0]).one(values))
        return cls(Group(form.only(0), values), Group(form.only(1), values), share)

    @property
    def groups(self) -> tuple[Group, Group]:
        return self.weak, self.normal


class Outcome(NamedTuple):
    """What happens to one group, on average."""

    wrong: float
    time: float
    readings: float


@dataclass(frozen=True)
class Performance:
    """The expected cost of the whole batch, the chances that a normal unit is rejected and that a weak one is accepted,
    and a unit's mean time on test. The standard errors are 0 unless the `method` is "simulation"."""

    cost: float
    false_reject: float
    false_accept: float
    mean_time: float
    method: str = "exact"
    cost_se: float = 0.0
    false_reject_se: float = 0.0
    false_accept_se: float = 0.0
    mean_time_se: float = 0.0

    def __repr__(self) -> str:
        def shown(name: str) -> str:
            value, error = with_error(getattr(self, name), getattr(self, f"{name}_se"))
            return f"{name.replace('_', ' ')} {value}" + (f" ± {error}" if self.method == "simulation" else "")

        return f"{', '.join(map(shown, MEASURES))} ({self.method})"


MEASURES = ("cost", "false_reject", "false_accept", "mean_time")


def judged(found: Exits, tolerance: float = 1e-6) -> Exits:
    if not found.error < max(1e-3, 100 * tolerance):
        warn(
            f"The error rates may be off by {found.error:.1g} of their size, since the inspections are very uneven or "
            "the increments' distribution very peaked. Inspect less often, or confirm them with simulate().",
            AccuracyWarning,
        )
    return found


@dataclass(frozen=True, eq=False)
class Problem:
    model: Process
    fit: Fit | None
    inspections: Array
    units: int
    cost_false_reject: float
    cost_false_accept: float
    cost_per_time: float
    cost_per_reading: float
    resolution: float | None

    @cached_property
    def population(self) -> Population:
        return Population.of(self.model)

    @property
    def prior(self) -> float:
        """The log odds that a new unit is weak."""
        return math.log(self.population.share) - math.log1p(-self.population.share)

    @property
    def even_odds(self) -> float:
        """The log odds of weak at which accepting and rejecting cost the same."""
        return math.log(self.cost_false_reject / self.cost_false_accept)

    def place(self, time: float) -> int:
        """Which inspection is at that time."""
        time = in_time_unit(time, None if self.fit is None else self.fit.paths.time_unit)
        near = np.flatnonzero(np.abs(self.inspections - time) <= 1e-9 * time) if is_number(time) else np.zeros(0)
        if not near.size or not math.isfinite(time):
            listed = np.array2string(self.inspections, separator=", ", threshold=20, formatter={"all": "{:g}".format})
            raise ModelError(f"There is no inspection at time {time!r:.40}. Give one of {listed}.")
        return int(near[0])

    def unit_cost(self, weak: bool, wrong: Numbers, time: Numbers, readings: Numbers) -> FloatOrArray:
        loss = self.cost_false_accept if weak else self.cost_false_reject
        return loss * wrong + self.cost_per_time * time + self.cost_per_reading * readings

    def performance(self, outcomes: Sequence[Outcome], share: float) -> Performance:
        weak, normal = outcomes
        cost = share * self.unit_cost(True, *weak) + (1 - share) * self.unit_cost(False, *normal)
        time = normal.time + share * (weak.time - normal.time)
        return Performance(float(self.units * cost), float(normal.wrong), float(weak.wrong), float(time))

    def until(self, place: int, wrong: Sequence[float], share: float) -> Performance:
        """When every unit is read at time 0 and at each inspection up to that one (Morita 2017, equation 5.16)."""
        return self.performance([Outcome(chance, self.inspections[place], place + 2) for chance in wrong], share)

    def refuse_alike(self) -> None:
        weak, normal, share = self.population
        if not 0 < share < 1:
            raise ModelError(f"The share of weak units is {share:g}, so there is one group. Give one between 0 and 1.")
        if self.fit is not None and (loose := self.fit.estimates.unbounded):
            raise ModelError(
                f"The groups can't be told apart: the data don't determine {', '.join(loose)}. "
                "Fit more units, or see with compare() whether there are two groups at all."
            )
        distance = 0.0
        for time in self.inspections[::-1]:
            first, second = weak.wear(time), normal.wear(time)
            levels = first.quantiles(np.linspace(0.02, 0.98, 25))
            distance = max(distance, float(np.abs(first.tails(levels)[0] - second.tails(levels)[0]).max()))
            if distance > 0.05:
                break
        if distance < 1e-6:
            raise ModelError(
                "The groups can't be told apart: their degradation has the same distribution. Give groups that differ."
            )
        if distance <= 0.05:
            warn(
                f"The groups can hardly be told apart: the distributions of their degradation differ by at most "
                f"{distance:.1g}. Inspect for longer, or do without burn-in.",
                SymdegWarning,
            )
        (mine, _), (theirs, width) = (group.wear(self.inspections[-1]).bulk for group in (weak, normal))
        if mine < theirs - 0.25 * width:
            warn(
                "The first group is taken as the weak one, but it degrades more slowly, so the policy rejects units "
                "with little degradation. If that isn't meant, give Mixture([weak, normal]) in that order.",
                SymdegWarning,
            )
