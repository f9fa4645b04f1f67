"""`Policy`: what every burn-in rule can do, given how it decides."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from symdeg.data import Paths
from symdeg.errors import ModelError, NotAvailableError
from symdeg.inference.result import Fit
from symdeg.models.process import Process, positive_integer
from symdeg.numeric import Array, Random
from symdeg.numeric.seeds import generator_of
from symdeg.planning.amounts import amount
from symdeg.planning.burnin import screening, trials
from symdeg.planning.burnin.document import policy_document
from symdeg.planning.burnin.formulas import contrast
from symdeg.planning.burnin.problem import MEASURES, Performance, Population, Problem
from symdeg.planning.decision import Decision
from symdeg.report.document import Document
from symdeg.symbolic.formula import Formulas

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Decisions(NamedTuple):
    """One entry for each unit."""

    verdict: np.ndarray
    """1 to reject, -1 to accept, and 0 if a reading that is needed is missing."""
    place: np.ndarray
    """Which of the policy's `_times` settled it."""
    score: Array
    """What was held against the limit."""
    impossible: np.ndarray | None = None
    """Whether a step that the model doesn't allow was joined to the next."""


def _input(name: str) -> Any:
    return property(lambda self: getattr(self._problem, name))


def _result(name: str) -> Any:
    return property(lambda self: getattr(self._performance, name))


class Policy(Decision):
    """A burn-in policy. Get one from `burn_in`, whose arguments it keeps as read-only attributes.

    Attributes
    ----------
    cost : float
        The expected cost of the batch.
    false_reject : float
        The probability that a normal unit is rejected.
    false_accept : float
        The probability that a weak unit is accepted.
    mean_time : float
        A unit's mean time on test.
    """

    rule: ClassVar[str]
    _cost_names = ("cost_false_reject", "cost_false_accept", "cost_per_time", "cost_per_reading")
    _score: ClassVar[str] = "wear"
    _stops_early: ClassVar[bool] = False
    _problem: Problem
    _performance: Performance
    _times: Array
    """The inspections whose readings the rule uses."""
    _rows: list[dict[str, object]]

    model, fit, inspections, units, resolution = (
        _input("model"), _input("fit"), _input("inspections"), _input("units"), _input("resolution"),
    )  # fmt: skip
    cost_false_reject, cost_false_accept = _input("cost_false_reject"), _input("cost_false_accept")
    cost_per_time, cost_per_reading = _input("cost_per_time"), _input("cost_per_reading")
    cost, mean_time = _result("cost"), _result("mean_time")
    false_reject, false_accept = _result("false_reject"), _result("false_accept")

    def _exact(self, population: Population, tolerance: float = 1e-6) -> Performance:
        """Raises NotAvailableError where only simulation can tell."""
        raise NotImplementedError

    def _decide(self, rises: Array) -> Decisions:
        """From the degradation since each unit's previous reading: a row for each of `_times`, with NaN for no
        reading.
        """
        raise NotImplementedError

    def _limits(self) -> dict[str, Array | list]:
        raise NotImplementedError

    def _check_gauge(self, resolution: float | None) -> None:
        """Warn if the rule can't bear readings this coarse."""

    @property
    def instruction(self) -> str:
        """The rule in words."""
        raise NotImplementedError

    @property
    def time(self) -> float:
        """The time of the last inspection that the policy needs."""
        return float(self._times[-1])

    @property
    def limits(self) -> "pd.DataFrame":
        """What to hold a unit against, at each inspection that the rule uses."""
        import pandas as pd

        return pd.DataFrame(self._limits(), index=pd.Index(self._times, name="time"))

    @property
    def by_time(self) -> "pd.DataFrame":
        """The best policy of this kind for each burn-in time, with its cost and error rates."""
        import pandas as pd

        return pd.DataFrame(self._rows).set_index("time")

    @property
    def cost_without_burn_in(self) -> float:
        """The cost of accepting the whole batch untested, or of rejecting it if that is cheaper."""
        share = self._problem.population.share
        return self.units * min(share * self.cost_false_accept, (1 - share) * self.cost_false_reject)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the policy should know."""
        notes = []
        if self.cost >= self.cost_without_burn_in * (1 - 1e-9):
            notes.append("Burn-in doesn't pay: deciding on the whole batch untested costs no more.")
        elif len(self.inspections) > 1 and self.time == self.inspections[-1] and not self._stops_early:
            notes.append("The time is that of the last inspection. A later one may be cheaper.")
        if self.fit is not None:
            notes.append("The cost takes the fitted parameters as true; uncertainty() says how far off it may be.")
        return tuple(notes)

    def classify(self, paths: Paths) -> "pd.DataFrame":
        """Screen a batch by this policy.

        Parameters
        ----------
        paths : Paths
            The batch's readings. Those at other times than the inspections are not used.

        Returns
        -------
        DataFrame
            For each unit, the `decision` ("accept", "reject" or "undecided"), its `time`, the degradation or the log
            odds of being weak on which it was taken, and a `note`.
        """
        rises = screening.rises(paths, self._times, self.fit)
        if paths.resolution is not None and paths.resolution > 1.001 * (self.resolution or 0):
            self._check_gauge(paths.resolution)
        falls = any(group.falls for group in self._problem.population.groups)
        return screening.table(paths, self._times, rises, self._score, falls, *self._decide(rises))

    def under(
        self,
        model: Process | Fit | None = None,
        *,
        reading_error: float = 0,
        resolution: float | None = None,
        samples: int = 400_000,
        rng: Random = None,
    ) -> Performance:
        """How this policy, unchanged, performs if another mixture is true or the readings have errors.

        The result is exact where it can be, and is otherwise simulated.

        Parameters
        ----------
        model : Mixture or Fit, optional
            The true mixture. By default it is the policy's own.
        reading_error : float, default 0
            The standard deviation of a normal measurement error in each reading after the start.
        resolution : float, optional
            The resolution to which the readings are rounded.
        samples : int, default 400000
            The number of units to draw, if the result is simulated.
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.

        Returns
        -------
        Performance
            The `cost`, `false_reject`, `false_accept` and `mean_time`, their standard errors such as `cost_se`, and the
            `method`.
        """
        population = self._problem.population if model is None else Population.of(model)
        if not amount(reading_error, "reading_error", zero=True) and resolution is None:
            with suppress(NotAvailableError):
                return self._exact(population)
        return self.simulate(samples, rng, model=model, reading_error=reading_error, resolution=resolution)

    def simulate(
        self,
        samples: int = 400_000,
        rng: Random = None,
        *,
        model: Process | Fit | None = None,
        reading_error: float = 0,
        resolution: float | None = None,
    ) -> Performance:
        """Apply the policy to simulated units, half of them from each group.

        Parameters
        ----------
        samples : int, default 400000
            The number of units to draw.
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.
        model, reading_error, resolution : optional
            As for `under`.

        Returns
        -------
        Performance
            As for `under`.
        """
        if positive_integer(samples, "samples") < 4:
            raise ModelError(f"samples is {samples}, too few for a standard error. Give 4 or more.")
        population = self._problem.population if model is None else Population.of(model)
        step = None if resolution is None else amount(resolution, "resolution")
        gauge = trials.Gauge(amount(reading_error, "reading_error", zero=True), step)

        def decide(rises: Array) -> tuple[Array, Array]:
            found = self._decide(rises)
            return found.verdict, found.place if self._stops_early else np.full(found.place.size, self._times.size - 1)

        generator = generator_of(rng)
        return trials.simulated(self._problem, population, self._times, decide, gauge, int(samples), generator)

    def uncertainty(self, level: float = 0.9, *, draws: int = 200, rng: Random = None) -> "pd.DataFrame":
        """How this policy, unchanged, may really perform, given that its parameters were estimated.

        Parameters
        ----------
        level : float, default 0.9
            The probability between `low` and `high`.
        draws : int, default 200
            The number of parameter sets to draw from the large-sample distribution of the estimates.
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.

        Returns
        -------
        DataFrame
            For the cost, both error rates and the mean time on test: the `estimate`, the `mean` over the draws with its
            Monte Carlo error `mean_se`, and the ends `low` and `high` of the central interval.
        """
        import pandas as pd

        if self.fit is None:
            raise ModelError("This policy came from a model with known parameters. Give burn_in a fit instead.")
        if not 0 < amount(level, "level", zero=True) < 1 or positive_integer(draws, "draws") < 2:
            raise ModelError(f"level is {level} and draws {draws}. Give a level between 0 and 1, and 2 or more draws.")
        found = [
            self._exact(Population.of(self.model, values), 1e-3)
            for values in trials.plausible(self.fit, int(draws), generator_of(rng))
        ]
        table = np.array([[getattr(one, name) for name in MEASURES] for one in found])
        low, high = np.quantile(table, [(1 - level) / 2, (1 + level) / 2], axis=0)
        columns = {"estimate": [getattr(self, name) for name in MEASURES], "mean": table.mean(axis=0)}
        columns |= {"mean_se": table.std(axis=0, ddof=1) / np.sqrt(draws), "low": low, "high": high}
        return pd.DataFrame(columns, index=list(MEASURES))

    @property
    def formulas(self) -> Formulas:
        """The formulas of the cutoff at time t, and of an increment's likelihood ratio and sufficient statistic."""
        found, values = contrast(self._problem.population), point(self._problem)
        if found is None:
            raise NotAvailableError("These groups have no closed densities, so their cutoff is a numerical root.")
        used = sorted(symbol.name for symbol in found.condition.expr.free_symbols)
        return Formulas(f"burn-in of {self.model!r}", found.recipes({**values, "t": self.time}), values, used)

    def _summary(self) -> list[str]:
        return [
            f"Burn-in of {self.units} units by the rule {self.rule!r}",
            self.instruction,
            f"Cost {self.cost:.6g}, against {self.cost_without_burn_in:.6g} without burn-in",
            f"Normal units rejected {self.false_reject:.4g}, weak units accepted {self.false_accept:.4g}, "
            f"mean time on test {self.mean_time:.6g}",
        ]

    def _table(self) -> "pd.DataFrame | None":
        return self.limits.reset_index() if self._times.size > 1 else None

    def _draw(self, ax: "Axes | None") -> "Axes":
        from symdeg.report import plots

        return plots.burn_in(self, ax)

    def _document(self, name: str) -> Document:
        return policy_document(self, name)

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError("A policy is read-only. Call burn_in again with other arguments.")
        object.__setattr__(self, name, value)


def point(problem: Problem) -> dict[str, float]:
    """The numbers of the symbols in a policy's formulas."""
    costs = {"cost_false_reject": problem.cost_false_reject, "cost_false_accept": problem.cost_false_accept}
    return {**problem.population.weak.values, **costs, "weak_share": problem.population.share}


def row(time: float, performance: Performance, **more: object) -> dict[str, object]:
    return {"time": float(time), **more, **{name: getattr(performance, name) for name in MEASURES}}


def cheapest(costs: list[float] | Array) -> int:
    """The first of the costs that are least, up to rounding."""
    return int(np.argmax(np.asarray(costs) <= np.min(costs) * (1 + 1e-12)))
