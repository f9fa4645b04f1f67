"""`plan_test` and `Plan`."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from symdeg.data.durations import in_time_unit
from symdeg.data.words import counted
from symdeg.digits import with_error
from symdeg.errors import ModelError, NotAvailableError, held_warnings
from symdeg.inference.diagnostics import unmodelled_differences
from symdeg.inference.empirical.process import EmpiricalProcess
from symdeg.inference.late_start import starts_late
from symdeg.inference.result import Fit
from symdeg.inference.thresholds import DataThreshold
from symdeg.models.form import is_number
from symdeg.models.process import Process, positive_integer
from symdeg.numeric import Array
from symdeg.passage.lifetime import numbers
from symdeg.planning.amounts import amount
from symdeg.planning.decision import Decision
from symdeg.planning.plans.costs import SLACK, Costs
from symdeg.planning.plans.document import plan_document
from symdeg.planning.plans.question import Question, ask, neighbours
from symdeg.planning.plans.search import TIE, Criterion, Design, best_designs, least_cost
from symdeg.report.document import Document
from symdeg.symbolic.formula import Formulas

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SHOWN = 5


def plan_test(
    model: Process | Fit | EmpiricalProcess,
    threshold: DataThreshold,
    p: float = 0.1,
    *,
    budget: float,
    step: float,
    cost_per_step: float,
    cost_per_reading: float,
    cost_per_unit: float,
    max_units: int | None = None,
    max_duration: float | None = None,
    known: str | Collection[str] = (),
) -> "Plan":
    """The test that estimates `lifetime(threshold).ppf(p)` with the least variance, within the budget.

    `model` is a process with pilot values, a fit or an `EmpiricalProcess`; with the last two the threshold is in the
    data's units. A test reads each of its `units` at `inspections` times, `spacing` steps apart. A step lasts `step`
    in the model's unit of time. The test costs

        cost_per_step * spacing * inspections + cost_per_reading * units * inspections + cost_per_unit * units

    Every parameter is to be estimated, except those named in `known` and those that a fit held fixed.
    """
    if not (is_number(p) and 0 < p < 1):
        raise ModelError(f"p is {p!r:.60}. Give a probability between 0 and 1: for the B10 life, 0.1.")
    if not isinstance(known, Collection):
        raise ModelError(f"known is {known!r:.60}. Give the names of parameters, such as known=['exponent'].")
    time_unit = model.paths.time_unit if isinstance(model, Fit | EmpiricalProcess) else None
    budget, step = amount(budget, "budget"), amount(in_time_unit(step, time_unit, "step"), "step")
    max_duration = in_time_unit(max_duration, time_unit, "max_duration")
    costs = Costs(
        amount(cost_per_step, "cost_per_step", zero=True),
        amount(cost_per_reading, "cost_per_reading", zero=True),
        amount(cost_per_unit, "cost_per_unit", zero=True),
        math.inf if max_units is None else positive_integer(max_units, "max_units"),
        math.inf if max_duration is None else np.floor(amount(max_duration, "max_duration") / step * SLACK),
    )
    question = ask(model, threshold, float(p), step, (known,) if isinstance(known, str) else tuple(known))
    designs = _designs(question.criterion, costs, budget)
    return Plan(
        *designs[0],
        quantile=question.quantile,
        model=question.model,
        fit=model if isinstance(model, Fit) else None,
        threshold=threshold,
        p=float(p),
        budget=budget,
        step=step,
        cost_per_step=costs.per_step,
        cost_per_reading=costs.per_reading,
        cost_per_unit=costs.per_unit,
        max_units=max_units,
        max_duration=max_duration,
        known=question.known,
        _question=question,
        _costs=costs,
    )


def _designs(criterion: Criterion, costs: Costs, budget: float) -> list[Design]:
    if designs := best_designs(criterion, costs, budget, 1):
        return designs
    least = _least_budget(criterion, costs)
    raise ModelError(
        f"A budget of {budget:.12g} buys no test with enough units and readings to estimate this model. "
        f"Give at least {least:.12g}."
    )


def _least_budget(criterion: Criterion, costs: Costs) -> float:
    """The cost of the cheapest test that identifies the model."""
    count = criterion.fewest_readings
    for spacing in (1, 30, 1000):
        ample = costs.total(max(criterion.fewest_units, count), spacing, count)
        if costs.most_steps(ample, 1) <= criterion.longest and best_designs(criterion, costs, ample, 1):
            return least_cost(criterion, costs, ample, np.finfo(float).max / 2)
    raise ModelError(
        f"No test can estimate this model: it needs {criterion.fewest_units} unit(s), {count} readings, and "
        "parameters that readings can tell apart. Raise max_units or max_duration, or name a parameter in known=."
    )


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Decision):
    """The best test for a budget, with the inputs that it was chosen for. Get one from `plan_test`.

    `spacing` counts steps. `variance` is that of the estimated `quantile`, in the model's unit of time, squared.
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
        return math.sqrt(self.variance)

    @property
    def duration(self) -> float:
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
        life = self._question.life
        notes += life.notes
        pilot = self.fit or self.model
        if isinstance(pilot, Fit | EmpiricalProcess) and starts_late(pilot.paths):
            notes.append(
                "The pilot units were first read after time 0. The plan and its quantile count time from a new unit's "
                "start, taken to be at the level of those first readings, and so leave out the time before them."
            )
        with held_warnings():  # a rough share is enough
            failed = float(life.cdf(self.duration))
        if failed > 0.05:
            notes.append(
                f"{failed:.0%} of the units reach the threshold before the end, and must still be read. "
                "If they can't be, give max_duration."
            )
        few_units = self._question.criterion.fewest_units > 1 and self.units < 10
        if few_units or self.units * self.inspections < 30 or self.standard_error > 0.15 * self.quantile:
            notes.append("The variance is a large-sample one, and this test is small. Confirm it with symdeg.study.")
        return tuple(notes)

    def runners_up(self, count: int = 10) -> "pd.DataFrame":
        """The best plans, this one first, among those with no money left for another unit or inspection.

        `excess` is the share by which a plan's variance is higher, and `tie` marks those as good as the best. A tie for
        the last place is shown whole.
        """
        import pandas as pd

        designs = best_designs(self._question.criterion, self._costs, self.budget, positive_integer(count, "count"))
        table = pd.DataFrame(designs, index=pd.RangeIndex(1, len(designs) + 1, name="rank"))
        excess = table["variance"] / self.variance - 1
        return table.assign(excess=excess.where(excess > TIE, 0.0), tie=excess <= TIE)

    def variance_of(self, units: int, spacing: int, inspections: int) -> float:
        """The variance of any plan, whatever it costs."""
        variance = _variance(self._question.criterion, *_counts(units, spacing, inspections))
        if math.isnan(variance):
            raise NotAvailableError("The variance of that plan could not be computed. Try a test of another length.")
        if math.isinf(variance):
            raise ModelError(
                f"{units} unit(s) with {inspections} inspection(s) can't identify this model. Give more of either."
            )
        return variance

    def cost_of(self, units: int, spacing: int, inspections: int) -> float:
        return self._costs.exact(*_counts(units, spacing, inspections))

    def with_budget(self, budget: float) -> "Plan":
        """The best plan for another budget."""
        budget = amount(budget, "budget")
        return replace(self, budget=budget, **_designs(self._question.criterion, self._costs, budget)[0]._asdict())

    def budget_for(
        self, *, variance: float | None = None, standard_error: float | None = None, relative_error: float | None = None
    ) -> float:
        """The smallest budget that buys a variance, or a standard error: as a time, or as a share of the quantile."""
        given = {"variance": variance, "standard_error": standard_error, "relative_error": relative_error}
        names = [name for name, value in given.items() if value is not None]
        if len(names) != 1:
            raise ModelError(f"budget_for needs one precision. Give exactly one of {', '.join(given)}.")
        size = amount(given[names[0]], names[0]) * (self.quantile if relative_error else 1)
        wanted, criterion, costs = size if variance else size * size, self._question.criterion, self._costs
        best = Design(self.units, self.spacing, self.inspections, self.variance, self.cost)
        budget = self.budget
        while best.variance > wanted * (1 + TIE):
            budget *= 2
            spent = best.units == costs.max_units and budget > 4 * costs.total(best.units, 1, costs.max_steps)
            if spent or budget > 1e300 or costs.most_steps(budget, criterion.fewest_units) > criterion.longest:
                raise ModelError(
                    f"No plan within reach has a variance of {wanted:.6g}: the best found has {best.variance:.6g}. "
                    "Ask for less precision, raise max_units or max_duration, or give a longer step."
                )
            best = best_designs(criterion, costs, budget, 1)[0]
        return least_cost(criterion, costs, best.cost, wanted)

    def by_budget(self, budgets: ArrayLike | None = None) -> "pd.DataFrame":
        """The best plan at each budget that buys one. By default there are 25, from half of this one to twice it."""
        import pandas as pd

        chosen = self.budget * 2 ** np.linspace(-1, 1, 25) if budgets is None else numbers(budgets, "budgets")
        criterion = self._question.criterion
        found = {b: best_designs(criterion, self._costs, amount(b, "A budget"), 1) for b in chosen.ravel().tolist()}
        rows = {budget: designs[0] for budget, designs in found.items() if designs}
        table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="budget"), columns=Design._fields)
        return table.assign(standard_error=table["variance"] ** 0.5)

    def sensitivity(
        self, change: float = 0.2, models: Mapping[str, Process | Fit | EmpiricalProcess] | None = None
    ) -> "pd.DataFrame":
        """What is lost by running this plan if the pilot values are off.

        The truth is taken to have one parameter at a time lower or higher by the share `change`, or else to be each
        of the named `models` or fits. A row has the true quantile, this plan's variance, the plan that would have been
        best and its variance, and `loss`, the share by which this plan's variance is higher.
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
            truth = ask(model, self.threshold, self.p, self.step, known, self._question.life.distance)
            best = _designs(truth.criterion, self._costs, self.budget)[0]
            variance = _variance(truth.criterion, self.units, self.spacing, self.inspections)
            rows[name] = (truth.quantile, variance, *best[:4], max(variance / best.variance - 1, 0.0))
        columns = ["quantile", "variance", *(f"best_{name}" for name in Design._fields[:4]), "loss"]
        return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="truth"), columns=columns)

    def _shared(self, model: object) -> tuple[str, ...]:
        return tuple(name for name in self.known if isinstance(model, Fit | Process) and name in model.params)

    def _summary(self) -> list[str]:
        life, error = with_error(self.quantile, self.standard_error)
        return [
            f"Test {counted(self.units, 'unit')}, with {counted(self.inspections, 'inspection')} at intervals of "
            f"{self.spacing * self.step:.6g} ({counted(self.spacing, 'step')}), until time {self.duration:.6g}",
            f"cost {self.cost:.12g} of a budget of {self.budget:.12g}",
            f"time by which {100 * self.p:.10g}% reach {self.threshold}: {life}, under {self.model}",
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


def _variance(criterion: Criterion, units: int, spacing: int, inspections: int) -> float:
    if inspections > criterion.longest:
        raise NotAvailableError(f"{inspections} inspections are too many. Give at most {criterion.longest:.0f}.")
    n, f, m = np.array([[units], [spacing], [inspections]], dtype=float)
    return float(criterion.variance(f, m)[0] / units) if criterion.allows(n, m)[0] else math.inf
