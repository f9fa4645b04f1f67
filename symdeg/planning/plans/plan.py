"""`Plan`: a test, and what it can tell."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from symdeg.data.words import counted
from symdeg.digits import with_error
from symdeg.errors import ModelError, NotAvailableError, held_warnings
from symdeg.inference.diagnostics import unmodelled_differences
from symdeg.inference.empirical.process import EmpiricalProcess
from symdeg.inference.late_start import starts_late
from symdeg.inference.result import Fit
from symdeg.inference.thresholds import DataThreshold
from symdeg.models.form import is_number, parameters
from symdeg.models.process import Process, positive_integer
from symdeg.numeric import Array
from symdeg.passage.lifetime import numbers
from symdeg.planning.amounts import amount
from symdeg.planning.decision import Decision
from symdeg.planning.plans.budgets import best_design, cheapest_design, wanted_variance
from symdeg.planning.plans.costs import Costs
from symdeg.planning.plans.document import plan_document
from symdeg.planning.plans.question import Question, ask, neighbours
from symdeg.planning.plans.search import TIE, Bounded, Criterion, Design
from symdeg.report.document import Document
from symdeg.symbolic.formula import Formulas

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SHOWN = 5


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Decision):
    """The best test plan for a budget. Get one from `plan_test`, whose arguments it keeps as attributes.

    Attributes
    ----------
    units : int
        The number of units to test.
    spacing : int
        The time between inspections, as a multiple of `step`.
    inspections : int
        The number of inspections after the start.
    cost : float
        The cost of the test.
    quantile : float
        The quantile of the lifetime that the test estimates, under the pilot values.
    variance : float
        The large-sample variance of its estimate, in the model's unit of time, squared.
    """

    _cost_names = ("cost_per_step", "cost_per_reading", "cost_per_unit")

    units: int
    spacing: int
    inspections: int
    variance: float
    cost: float
    quantile: float
    model: Process | EmpiricalProcess
    fit: Fit | None
    threshold: DataThreshold
    p: float
    budget: float
    step: float
    cost_per_step: float
    cost_per_reading: float
    cost_per_unit: float
    max_units: int | None
    max_duration: float | None
    known: tuple[str, ...]
    _question: Question = field(kw_only=True)
    _costs: Costs = field(kw_only=True)

    @property
    def standard_error(self) -> float:
        """The standard error of the estimated quantile."""
        return math.sqrt(self.variance)

    @property
    def variance_error(self) -> float:
        """The standard error of `variance` where the information is simulated, and 0 where it is derived."""
        return self._question.criterion.error_of(self.units, self.spacing, self.inspections)

    @property
    def is_exact(self) -> bool:
        """Whether the search proves that no other plan is better. Otherwise it tries only the promising schedules."""
        return isinstance(self._question.criterion, Bounded)

    @property
    def duration(self) -> float:
        """The length of the test."""
        return self.step * self.spacing * self.inspections

    @property
    def times(self) -> Array:
        """When to inspect, after the start at 0."""
        return self.step * self.spacing * np.arange(1, self.inspections + 1, dtype=float)

    @property
    def formulas(self) -> Formulas:
        """What the variance is computed from."""
        criterion = self._question.criterion
        return Formulas(f"a test of {self.model}", criterion.recipes(), criterion.values, list(criterion.values))

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the plan must know."""
        notes = [*self.fit.warnings, *unmodelled_differences(self.fit)] if self.fit else []
        notes += [*self._question.life.notes, *self._question.criterion.notes(self.spacing, self.inspections)]
        if error := self.variance_error:
            notes.append(f"The variance is simulated, with a standard error of {error / self.variance:.1%} of it.")
        if self.fit and (names := [s.name for s in parameters(self.fit.model.form.scale) if s.name in self.fit.params]):
            notes.append(f"The plan takes the level scale's {', '.join(names)} as known, so its variance is too low.")
        pilot = self.fit or self.model
        if isinstance(pilot, Fit | EmpiricalProcess) and starts_late(pilot.paths):
            notes.append(
                "The pilot units were first read after time 0. The plan and its quantile count time from a new unit's "
                "start, taken to be at the level of those first readings, and so leave out the time before them."
            )
        if (failed := self._failed()) > 0.05:
            notes.append(
                f"{failed:.0%} of the units{' at the highest stress' if self._question.laboratory else ''} reach the "
                "threshold before the end, and must still be read. "
                "If they can't be, give max_duration."
            )
        few_units = self._question.criterion.fewest_units > 1 and self.units < 10
        if few_units or self.units * self.inspections < 30 or self.standard_error > 0.15 * self.quantile:
            notes.append("The variance is a large-sample one, and this test is small. Confirm it with symdeg.study.")
        if self.standard_error > 0.15 * self.quantile:
            notes.append(
                "An estimate this rough is skewed. Read the relative standard error as that of its logarithm, since "
                "its own variance will be higher."
            )
        return tuple(notes)

    def _failed(self) -> float:
        """The share of the units that reach the threshold during the test."""
        with held_warnings():  # a rough share is enough
            return float(self._question.life.cdf(self.duration))

    def runners_up(self, count: int = 10) -> "pd.DataFrame":
        """The best plans, this one first, among those with no money left for another unit or inspection.

        Parameters
        ----------
        count : int, default 10
            The number of plans. A tie for the last place is shown whole.

        Returns
        -------
        DataFrame
            A row for each plan. `excess` is the fraction by which its variance is higher, and `tie` marks those that
            are as good as the best.
        """
        import pandas as pd

        criterion = self._question.criterion
        designs = criterion.best(self._costs, self.budget, positive_integer(count, "count"))
        if not self.is_exact:  # the search for a precision may have ended at a neighbour
            own = Design(self.units, self.spacing, self.inspections, self.variance, self.cost)
            designs = [own, *(design for design in designs if design[:3] != own[:3])][: max(len(designs), 1)]
        table = pd.DataFrame(designs, index=pd.RangeIndex(1, len(designs) + 1, name="rank"))
        excess = table["variance"] / self.variance - 1
        return table.assign(excess=excess.where(excess > TIE, 0.0), tie=excess <= TIE)

    def variance_of(self, units: int, spacing: int, inspections: int) -> float:
        """The variance that any plan would give, whatever it costs.

        Parameters
        ----------
        units, spacing, inspections : int
            The plan, as in the attributes of those names.

        Returns
        -------
        float
            The variance of the estimated quantile.
        """
        variance = self._question.criterion.of_plan(*_counts(units, spacing, inspections))
        return self._identified(variance, units, inspections)

    def _variance_under(self, truth: Criterion) -> float:
        return truth.of_plan(self.units, self.spacing, self.inspections)

    @staticmethod
    def _identified(variance: float, units: int, inspections: int) -> float:
        if math.isnan(variance):
            raise NotAvailableError("The variance of that plan could not be computed. Try a test of another length.")
        if math.isinf(variance):
            raise ModelError(
                f"{units} unit(s) with {inspections} inspection(s) can't identify this model. Give more of either."
            )
        return variance

    def cost_of(self, units: int, spacing: int, inspections: int) -> float:
        """The cost of any plan, at the same prices.

        Parameters
        ----------
        units, spacing, inspections : int
            The plan, as in the attributes of those names.

        Returns
        -------
        float
            The cost.
        """
        return self._costs.exact(*_counts(units, spacing, inspections))

    def with_budget(self, budget: float) -> "Plan":
        """The best plan for another budget.

        Parameters
        ----------
        budget : float
            The new budget.

        Returns
        -------
        Plan
            The new plan.
        """
        budget = amount(budget, "budget")
        return replace(self, budget=budget, **best_design(self._question.criterion, self._costs, budget)._asdict())

    def budget_for(
        self, *, variance: float | None = None, standard_error: float | None = None, relative_error: float | None = None
    ) -> float:
        """The smallest budget that buys a precision. Give one of the three arguments.

        Parameters
        ----------
        variance : float, optional
            The wanted variance of the estimated quantile.
        standard_error : float, optional
            Its wanted standard error, as a time.
        relative_error : float, optional
            Its wanted standard error, as a fraction of the quantile.

        Returns
        -------
        float
            The budget.
        """
        given = {"variance": variance, "standard_error": standard_error, "relative_error": relative_error}
        wanted = wanted_variance(self.quantile, **given)
        return cheapest_design(self._question.criterion, self._costs, self.budget, wanted).cost

    def by_budget(self, budgets: ArrayLike | None = None) -> "pd.DataFrame":
        """The best plan at each of several budgets.

        Parameters
        ----------
        budgets : array_like, optional
            The budgets. By default there are 25, from half of this one to twice it, or 5 if each search takes long.

        Returns
        -------
        DataFrame
            A row for each budget that buys a plan.
        """
        import pandas as pd

        criterion = self._question.criterion
        usual = self.budget * 2 ** np.linspace(-1, 1, 25 if self.is_exact else 5)
        chosen = usual if budgets is None else numbers(budgets, "budgets")
        found = {b: criterion.best(self._costs, amount(b, "A budget"), 1) for b in chosen.ravel().tolist()}
        rows = {budget: designs[0] for budget, designs in found.items() if designs}
        table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="budget"), columns=Design._fields)
        return table.assign(standard_error=table["variance"] ** 0.5)

    def sensitivity(
        self, change: float = 0.2, models: Mapping[str, Process | Fit | EmpiricalProcess] | None = None
    ) -> "pd.DataFrame":
        """What is lost by running this plan if the pilot values are wrong.

        Parameters
        ----------
        change : float, default 0.2
            The fraction by which each parameter in turn is taken to be lower and higher.
        models : dict, optional
            In place of those changes, models or fits by name, each of which is taken as the truth.

        Returns
        -------
        DataFrame
            A row for each case, with the true quantile, this plan's variance, the plan that would have been best and
            its variance, and `loss`, the fraction by which this plan's variance is higher.
        """
        import pandas as pd

        if not (is_number(change) and 0 < change < 1):
            raise ModelError(f"change is {change!r:.60}. Give a share between 0 and 1, such as 0.2.")
        cases: list[tuple[str, object, tuple[str, ...]]]
        if models is None:
            cases = list(neighbours(self._question, change))
        elif isinstance(models, Mapping) and models:
            cases = [(name, model, self._shared(model)) for name, model in models.items()]
        else:
            raise ModelError(f"models is {models!r:.60}. Give a dict of models or fits by name.")
        rows = {}
        for name, model, known in cases:
            wear, laboratory = self._question.life.distance, self._question.laboratory
            truth = ask(model, self.threshold, self.p, self.step, known, wear, laboratory)
            best, variance = (
                best_design(truth.criterion, self._costs, self.budget),
                self._variance_under(truth.criterion),
            )
            rows[name] = (truth.quantile, variance, *best[:4], max(variance / best.variance - 1, 0.0))
        columns = ["quantile", "variance", *(f"best_{name}" for name in Design._fields[:4]), "loss"]
        return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="truth"), columns=columns)

    def _shared(self, model: object) -> tuple[str, ...]:
        return tuple(name for name in self.known if isinstance(model, Fit | Process) and name in model.params)

    @property
    def instruction(self) -> str:
        """The test in one sentence."""
        return (
            f"Test {counted(self.units, 'unit')}, with {counted(self.inspections, 'inspection')} at intervals of "
            f"{self.spacing * self.step:.6g} ({counted(self.spacing, 'step')}), until time "
            f"{self.duration:.6g}"
        )

    def _in_use(self) -> str:
        return ""

    def _summary(self) -> list[str]:
        life, error = with_error(self.quantile, self.standard_error)
        return [
            self.instruction,
            f"cost {self.cost:.12g} of a budget of {self.budget:.12g}",
            f"time by which {100 * self.p:.10g}% reach {self.threshold}{self._in_use()}: {life}, under {self.model}",
            f"variance {self.variance:.7g}, standard error {error} ({100 * self.standard_error / self.quantile:.3g}%)",
        ]

    def _table(self) -> "pd.DataFrame":
        table = self.runners_up(_SHOWN).head(2 * _SHOWN)
        excess = ["tie" if tie else f"+{100 * e:.2g}%" for e, tie in zip(table["excess"], table["tie"], strict=True)]
        return table.drop(columns="tie").assign(
            variance=table["variance"].map("{:.7g}".format),
            cost=table["cost"].map("{:.12g}".format),
            excess=["best", *excess[1:]],
        )

    def _draw(self, ax: "Axes | None") -> "Axes":
        from symdeg.report import plots

        return plots.budget(self, ax)

    def _document(self, name: str) -> Document:
        return plan_document(self, name)


def _counts(units: int, spacing: int, inspections: int) -> tuple[int, int, int]:
    return (
        positive_integer(units, "units"),
        positive_integer(spacing, "spacing"),
        positive_integer(inspections, "inspections"),
    )
