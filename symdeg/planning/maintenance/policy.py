"""`MaintenancePolicy`: what `maintain` returns."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from symdeg.checks.maintenance import Maintained
from symdeg.errors import ModelError, NotAvailableError, SymdegError, held_warnings
from symdeg.inference.late_start import starts_late
from symdeg.inference.result import Fit
from symdeg.models.process import Process, check_confidence, positive_integer
from symdeg.numeric import Random
from symdeg.numeric.seeds import generator_of
from symdeg.planning.decision import Decision
from symdeg.planning.maintenance import deciding, document, formulas, wording
from symdeg.planning.maintenance.regret import regrets
from symdeg.planning.maintenance.rules import Adaptive, Periodic, Rule
from symdeg.planning.maintenance.sampling import simulate
from symdeg.planning.maintenance.search import Search, limits_of
from symdeg.planning.maintenance.solving import Problem
from symdeg.planning.maintenance.subject import Subject
from symdeg.planning.maintenance.terms import Performance, Terms
from symdeg.report.document import Document
from symdeg.symbolic.formula import Formulas

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def _term(name: str) -> Any:
    return property(lambda self: getattr(self.problem.terms, name))


def _result(name: str) -> Any:
    return property(lambda self: getattr(self.performance, name))


@dataclass(frozen=True, repr=False, eq=False)
class MaintenancePolicy(Decision):
    """When to inspect and when to replace. Get one from `maintain`, whose arguments it keeps as attributes.

    Attributes
    ----------
    cost_rate : float
        The cost per unit of time in the long run. With discounting, the steady rate that has the same present value.
    error : float
        An estimate of the absolute error of `cost_rate`: one standard error if `method` is "simulation".
    p_fail, mean_cycle, mean_inspections : float
        The chance that a cycle ends in a failure, its mean length, and the mean number of inspections in it.
    age : float or None
        For the rule "age", when to replace. It is infinite if running to failure is best.
    interval, limit : float or None
        The time between inspections, and the reading at which to replace. For "adaptive" they are those of the first
        inspection, and `schedule` has the rest. The interval is infinite if never inspecting is best.
    max_age : float
        No unit gets older: it is replaced at its last inspection up to this age, whatever it reads.
    """

    rule: str
    problem: Problem = field(kw_only=True)
    plan: Rule = field(kw_only=True)
    performance: Performance = field(kw_only=True)
    searched: bool = field(kw_only=True)
    periodic: "MaintenancePolicy | None" = field(default=None, kw_only=True)
    """The best periodic policy, against which an adaptive one was held."""

    _cost_names = formulas.COSTS
    cost_per_inspection, cost_preventive = _term("cost_per_inspection"), _term("cost_preventive")
    cost_corrective, cost_per_downtime = _term("cost_corrective"), _term("cost_per_downtime")
    discount_rate, max_p_fail = _term("discount_rate"), _term("max_p_fail")
    cost_rate, error, method, p_fail = _result("cost_rate"), _result("error"), _result("method"), _result("p_fail")
    mean_cycle, mean_inspections = _result("mean_cycle"), _result("mean_inspections")

    @property
    def model(self) -> Process:
        """The model at the stress in use; of a pool, the heaviest."""
        return self.problem.subject.members[0].process

    @property
    def fit(self) -> Fit | None:
        """The fit that the policy was chosen for, if there was one."""
        return self.problem.subject.fit

    @property
    def threshold(self) -> Any:
        """The failure threshold."""
        return self.problem.subject.threshold

    @property
    def max_age(self) -> float:
        """The age by which a unit is replaced, whatever its level."""
        return self.problem.subject.max_age

    @property
    def failure_seen(self) -> str:
        """Whether a failure is seen "immediately", or only at an "inspection"."""
        return "inspection" if self.problem.terms.hidden else "immediately"

    @property
    def inspects(self) -> bool:
        """Whether the policy makes any inspections."""
        return self.rule != "age" and self.plan.first < math.inf

    @property
    def age(self) -> float | None:
        """The age at which to replace, for the rule "age"."""
        return self.plan.first if self.rule == "age" else None

    @property
    def interval(self) -> float | None:
        """The time between inspections, or until the first for the rule "adaptive"."""
        return None if self.rule == "age" else self.plan.first

    @property
    def limit(self) -> float | None:
        """The control limit: the reading at which to replace."""
        if self.rule == "age":
            return None
        plan, subject = self.plan, self.problem.subject
        level = float(plan.limits(np.array([plan.first]))[0]) if isinstance(plan, Adaptive) else plan.limit
        level = min(level, subject.end) if subject.is_sharp else level
        return float(subject.reading(level if subject.dips else max(level, subject.start)))

    @property
    def present_value(self) -> float:
        """Of all future costs, from a new unit. It is infinite with no discounting."""
        return self.cost_rate / self.discount_rate if self.discount_rate else math.inf

    @property
    def instruction(self) -> str:
        """The policy in words."""
        return wording.instruction(self)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the policy must know."""
        return wording.notes(self)

    @property
    def schedule(self) -> "pd.DataFrame":
        """The time to the next inspection, or 0 to replace, for some readings (rows) at some ages (columns)."""
        import pandas as pd

        if not self.inspects:
            raise NotAvailableError("This policy has no inspections, and so no schedule. See its instruction.")
        subject, plan = self.problem.subject, self.plan
        levels = subject.start + (subject.end - subject.start) * np.arange(1, 10) / 10
        ages = plan.first + subject.lives.quantile(0.5) * np.array([0, 0.25, 0.5, 1])
        waits = plan.waits(ages + 0 * levels[:, None], levels[:, None], subject.max_age)
        return pd.DataFrame(waits, pd.Index(subject.reading(levels), name="reading"), pd.Index(ages, name="age"))

    @cached_property
    def _rivals(self) -> dict[str, tuple[float, Performance]]:
        problem, found = self.problem, {}
        found["run to failure"] = math.inf, problem.price_age(math.inf, False)
        for name, hidden in (("best age", False), ("best age, failures unseen", True)):
            if self.cost_preventive > 0 and (not hidden or (problem.terms.hidden and self.cost_per_downtime > 0)):
                try:
                    age = problem.best_age(hidden)
                except ModelError:  # no age is early enough for the cap
                    continue
                found[name] = age, problem.price_age(age, hidden)
        return found

    @property
    def comparison(self) -> "pd.DataFrame":
        """This policy beside running to failure and replacing at the best age, and the share that it saves on each.

        Those two take a failure as seen at once. If only an inspection reveals it, there is also a row for the best age
        when a failed unit stays down until then.
        """
        import pandas as pd

        rows = {"this policy": (self.age or math.nan, self.performance)}
        rows |= {} if self.periodic is None else {"best periodic": (math.nan, self.periodic.performance)}
        rows |= self._rivals
        table = pd.DataFrame(
            [(age, own.cost_rate, own.error, own.p_fail, own.mean_cycle) for age, own in rows.values()],
            index=pd.Index(list(rows), name="policy"),
            columns=["age", "cost_rate", "error", "p_fail", "mean_cycle"],
        )
        return table.assign(saving=1 - self.cost_rate / table["cost_rate"])

    def decide(self, paths: object, **reading: object) -> "pd.DataFrame":
        """What to do with each unit in service, the most urgent first.

        Parameters
        ----------
        paths
            The units' readings since they were new: `Paths`, a table or a file. The last of each is today's.
        **reading
            Options of `symdeg.read`, for a table or a file.

        Returns
        -------
        DataFrame
            By unit: its `age` and `reading`, and the `decision`. That is "replace", "inspect" or, if the policy has no
            inspections, "keep". `wait` is the time until the next inspection or planned replacement, `next_time` the
            unit's age then, and `failed` says whether it has reached the threshold.
        """
        return deciding.decisions(self.problem, self.plan, self.inspects, self.searched, paths, reading)

    def simulate(self, samples: int = 200_000, rng: Random = None) -> Performance:
        """Follow simulated units through the policy, and add up what each costs.

        Parameters
        ----------
        samples
            The number of units.
        rng
            A seed or a NumPy generator.

        Returns
        -------
        Performance
            `cost_rate` with its standard `error`, `p_fail`, `mean_cycle` and `mean_inspections`.
        """
        if positive_integer(samples, "samples") < 100:
            raise ModelError(f"samples is {samples}, too few for a standard error. Give 100 or more.")
        found = simulate(*self._played(), int(samples), generator_of(rng))
        return found if self.inspects else replace(found, mean_inspections=0.0)

    def _played(self) -> tuple[Subject, Rule, Terms]:
        """With no inspections, the same policy as free ones that act only at its age."""
        terms, subject = self.problem.terms, self.problem.subject
        if self.inspects:
            return subject, self.plan, terms
        if math.isinf(self.mean_cycle):
            raise NotAvailableError("This policy never replaces a unit, so it has no cycles to follow.")
        age = self.problem.last_age(self.plan.first, terms.hidden)
        steps = 1 if terms.hidden else math.ceil(age / subject.lives.quantile(0.5))
        plan = Periodic(age / steps, math.inf if steps > 1 else -math.inf)
        return subject.retired_at(age), plan, terms.uninspected(terms.hidden)

    def as_stated(self) -> Maintained:
        """The policy and its units, as `symdeg.verify` takes them.

        Returns
        -------
        Maintained
            The models, the rule and the costs, with nothing that was computed from them.
        """
        subject, plan, terms = self._played()
        return Maintained(
            [(member.weight, member.process) for member in subject.members],
            subject.distance,
            subject.level,
            subject.data.start_times if starts_late(subject.data) else None,
            plan.first,
            plan.smoothed,
            partial(plan.waits, max_age=subject.max_age),
            plan.limit if isinstance(plan, Periodic) else None,
            subject.max_age,
            (terms.cost_per_inspection, terms.cost_preventive, terms.cost_corrective, terms.cost_per_downtime),
            terms.hidden,
            terms.discount_rate,
            subject.lives.quantile(0.5),
        )

    def uncertainty(self, level: float = 0.9, *, draws: int = 40, rng: Random = 0) -> "pd.DataFrame":
        """How this policy, unchanged, may really do, given that its model was estimated.

        Parameters
        ----------
        level
            The share of the draws between `low` and `high`.
        draws
            How many sets of parameters to draw from the fit's large-sample distribution, or its posterior. A pool's
            models are drawn by their weights.
        rng
            A seed or a NumPy generator.

        Returns
        -------
        DataFrame
            Rows for the `cost_rate`, the `p_fail`, and the `regret`: how much more the policy costs than the best one
            for the true parameters. Each has the `estimate`, the `mean` over the draws with its standard error
            `mean_se`, and `low` and `high`.
        """
        import pandas as pd

        if self.fit is None:
            raise ModelError("This policy came from a model with known parameters. Give maintain a fit instead.")
        check_confidence(level)
        if positive_integer(draws, "draws") < 2:
            raise ModelError(f"draws is {draws}. Give 2 or more.")
        if math.isinf(self.mean_cycle):
            raise NotAvailableError("This policy never replaces a unit, so it has no cycles to follow.")
        plan = (
            self.plan if self.inspects else Periodic(self.problem.last_age(self.plan.first, self.problem.terms.hidden))
        )
        with held_warnings():
            table = regrets(self.problem, plan, not self.inspects, int(draws), generator_of(rng))
        columns = {"estimate": [self.cost_rate, self.p_fail, 0.0], "mean": table.mean(axis=0)}
        columns["mean_se"] = table.std(axis=0, ddof=1) / math.sqrt(draws)
        columns["low"], columns["high"] = np.quantile(table, [(1 - level) / 2, (1 + level) / 2], axis=0)
        found = pd.DataFrame(columns, index=["cost_rate", "p_fail", "regret"])
        return found.clip(lower=0)  # a simulated regret near 0 may come out below it

    @cached_property
    def doubt(self) -> "pd.DataFrame | None":
        """`uncertainty` with its defaults, if there is a fit that allows it."""
        try:
            return self.uncertainty()
        except SymdegError:
            return None

    def surface(self) -> "pd.DataFrame":
        """The cost rate of periodic policies near this one, to about three digits.

        Returns
        -------
        DataFrame
            A row for each interval and a column for each limit. For the rule "age", a row for each age and one column.
        """
        import pandas as pd

        problem, subject = self.problem, self.problem.subject
        median, first = subject.lives.quantile(0.5), (self.periodic or self).plan.first
        usual = first if first < math.inf else median
        if self.rule == "age":
            times, limits = (
                np.geomspace(usual / 4, min(max(3 * median, 1.5 * usual), subject.max_age), 120),
                np.array([-np.inf]),
            )
            search = Search(subject.lives, problem.terms.uninspected(problem.terms.hidden), limits)
        else:
            times, limits = (
                np.geomspace(usual / 3, min(max(1.3 * median, 1.5 * usual), subject.max_age), 48),
                limits_of(subject, 24),
            )
            limits = limits[(limits >= subject.start) & (limits <= subject.end + 0.1 * (subject.end - subject.start))]
            search = problem.searcher(float(times[0]), limits)
        costs = [np.divide(*search.totals(float(time), limits)[:2]) for time in times]
        problem.release()
        columns = ["cost_rate"] if self.rule == "age" else pd.Index(subject.reading(limits), name="limit")
        return pd.DataFrame(costs, pd.Index(times, name="age" if self.rule == "age" else "interval"), columns)

    @property
    def formulas(self) -> Formulas:
        """The cost rate in the means of a cycle, and the condition that the best limit meets."""
        terms = self.problem.terms
        values = self.costs | ({"discount_rate": self.discount_rate} if self.discount_rate else {})
        return Formulas("maintenance", formulas.recipes(terms.hidden, terms.discount_rate > 0), values, list(values))

    def _summary(self) -> list[str]:
        return wording.summary(self)

    def _table(self) -> "pd.DataFrame":
        return document.comparison_table(self)

    def _draw(self, ax: "Axes | None") -> "Axes":
        from symdeg.report import plots

        return plots.maintenance(self, ax)

    def _document(self, name: str) -> Document:
        return document.maintenance_document(self, name)
