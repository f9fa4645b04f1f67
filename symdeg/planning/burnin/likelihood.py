"""Rules on the log odds that a unit is weak: at one time, or with a decision as soon as it pays."""

from functools import cached_property

import numpy as np
import sympy as sp

from symdeg.errors import NotAvailableError, SymdegWarning, warn
from symdeg.numeric import Array, Numbers
from symdeg.numeric.walks import decisive, exits, stopping_limits
from symdeg.planning.burnin.formulas import contrast
from symdeg.planning.burnin.groups import Group
from symdeg.planning.burnin.policy import Decisions, Policy, cheapest, row
from symdeg.planning.burnin.problem import Outcome, Performance, Population, Problem, judged
from symdeg.planning.burnin.ratio import StepRatio
from symdeg.symbolic.compiling import Point, compiled

# The likelihood ratio is a martingale, so log odds this far from a limit cross it with a chance below exp(-36).
_CERTAIN = 36.0
_BLUR = 0.02


class _OddsPolicy(Policy):
    """After each step the log odds are accepted if at most `_low`, and rejected if above `_high`."""

    _score = "log_odds"
    _low: Array
    _high: Array

    def __init__(self, problem: Problem) -> None:
        self._problem, population = problem, problem.population
        for group in population.groups:
            group.steps(problem.inspections)  # refuses a group whose steps have no likelihood ratio
        if (found := contrast(population)) is None:
            raise NotAvailableError("One group can fall and the other can't. Use rule='cutoff', or groups of one kind.")
        self._contrast = found
        self._clocks = np.array([group.clock(np.append(0.0, problem.inspections)) for group in population.groups])
        self._own = [self._step_ratios(group, problem.inspections) for group in population.groups]

    def _at(self, weak: Numbers, normal: Numbers) -> Point:
        """For steps of these lengths on the two clocks."""
        return {**self._problem.population.weak.values, "dt": weak, "dt_normal": normal}

    def _step_ratios(self, group: Group, times: Array) -> list[StepRatio]:
        """The laws of the steps' ratios, if the unit is really of that group."""
        if group.falls and not self._problem.population.weak.falls:
            raise NotAvailableError("These units can fall, and the rule has no likelihood ratio for that.")
        known: dict[tuple, StepRatio] = {}
        found = []
        for wear, lengths in zip(group.steps(times), np.diff(self._clocks).T, strict=False):
            if (key := (wear, *(f"{length:.12g}" for length in lengths))) not in known:
                known[key] = StepRatio(self._contrast, self._at(*lengths), wear)
            found.append(known[key])
        return found

    @property
    def prior_log_odds(self) -> float:
        """The score that every unit starts with."""
        return self._problem.prior

    def _check_gauge(self, resolution: float | None) -> None:
        if resolution is None:
            return
        blur = max(step.blur(resolution) for steps in self._own for step in set(steps[: self._times.size]))
        if blur > _BLUR:
            warn(
                f"A gauge with a resolution of {resolution:g} is too coarse for the rule {self.rule!r}: rounding adds "
                f"about {blur:.0%} to the variance of an increment's log likelihood ratio. See the real cost with "
                f"under(resolution={resolution:g}), and inspect less often or use rule='cutoff'.",
                SymdegWarning,
            )

    def _decide(self, rises: Array) -> Decisions:
        count, falls = rises.shape[1], self._problem.population.weak.falls
        verdict, place = np.zeros(count, dtype=int), np.full(count, len(rises) - 1)
        odds, impossible = np.full(count, self.prior_log_odds), np.zeros(count, dtype=bool)
        pending, since = (
            np.zeros(count),
            np.zeros(count, dtype=int),
        )  # the degradation since the last reading that was used
        ratio, active = compiled(self._contrast.ratio.expr).one, np.arange(count)
        for k, rise in enumerate(rises):
            read = active[~np.isnan(rise[active])]
            pending[read] += rise[read]
            allowed = (pending[read] > 0) | falls
            impossible[read[~allowed]], used = True, read[allowed]
            begin = k if (since[used] == k).all() else since[used]
            lengths = (clock[k + 1] - clock[begin] for clock in self._clocks)
            odds[used] += ratio({**self._at(*lengths), "x": pending[used]})
            pending[used], since[used] = 0.0, k + 1
            judge = read if k == len(rises) - 1 else used
            verdict[judge] = (odds[judge] > self._high[k]).astype(int) - (odds[judge] <= self._low[k])
            place[judge[verdict[judge] != 0]] = k
            active = active[verdict[active] == 0]
        return Decisions(verdict, place, odds, impossible)

    def _limits(self) -> dict[str, Array | list]:
        parts, texts = self._contrast.parts, []
        bases = sorted(parts, key=sp.default_sort_key)
        for lengths, step in zip(np.diff(self._clocks).T[: self._times.size], self._own[0], strict=False):
            at = self._at(*lengths)
            numbers = compiled(*(parts[basis] for basis in bases))(at)
            sizes = np.abs(np.multiply(numbers, compiled(*bases)({"x": step.wear.high})))
            terms = [
                f"{number:+.7g}" + ("" if basis == 1 else str(basis)[1:] if str(basis) == "1/x" else f"*{basis}")
                for number, basis, size in zip(numbers, bases, sizes, strict=True)
                if size > 1e-10 * sizes.max()  # the rest is the rounding of parameters that the groups share
            ]
            texts.append(" ".join(f"{term[0]} {term[1:]}" for term in terms).removeprefix("+ "))
        low, high = (np.where(np.isfinite(limit), limit, np.nan) for limit in (self._low, self._high))
        return {"add": texts, "accept_at_most": low, "reject_above": high}

    @property
    def _scoring(self) -> str:
        return (
            f"Start a unit's score at {self.prior_log_odds:.6g}. At each inspection add to it as the table says, "
            "with x the degradation since the last."
        )


class LikelihoodPolicy(_OddsPolicy):
    """At `time`, reject a unit whose log odds of being weak are above `limit`. No rule with a fixed time costs less."""

    rule = "likelihood"

    def __init__(self, problem: Problem, place: int | None) -> None:
        super().__init__(problem)
        times, mark = problem.inspections, problem.even_odds - problem.prior
        low, high = np.full(times.size, min(mark, 0) - _CERTAIN), np.full(times.size, max(mark, 0) + _CERTAIN)
        weak, normal = (judged(exits(steps, low, high, mark)) for steps in self._own)
        results = [
            problem.until(k, (weak.below_mark[k], normal.above_mark[k]), problem.population.share)
            for k in range(times.size)
        ]
        self._rows = [row(time, result) for time, result in zip(times, results, strict=True)]
        place = cheapest([result.cost for result in results]) if place is None else place
        self._times, self._performance = times[: place + 1], results[place]
        self._low, self._high = (np.append(np.full(place, end), self.limit) for end in (-np.inf, np.inf))
        self._check_gauge(problem.resolution)

    @property
    def limit(self) -> float:
        return self._problem.even_odds

    @property
    def statistic_limit(self) -> float:
        """The same limit on the sum of the sufficient statistic over a unit's steps, where there is only one."""
        if len(self._contrast.statistics) != 1:
            raise NotAvailableError("These groups have more than one sufficient statistic. Use limit, on the log odds.")
        ((statistic, coefficient),) = self._contrast.statistics.items()
        at = {**self._at(*np.diff(self._clocks)[:, : self._times.size]), "x": np.ones(self._times.size)}
        ratio, own, slope = compiled(self._contrast.ratio.expr, statistic, coefficient)(at)
        return float((self.limit - self.prior_log_odds - np.sum(ratio - slope * own)) / slope)

    @property
    def instruction(self) -> str:
        first = f" Add {self._limits()['add'][0]}." if self._times.size == 1 else ""
        return f"{self._scoring}{first} At time {self.time:g}, reject it if the score is above {self.limit:.6g}."

    def _exact(self, population: Population, tolerance: float = 1e-6) -> Performance:
        limits = self._low - self.prior_log_odds, self._high - self.prior_log_odds
        laws = (self._step_ratios(group, self._times) for group in population.groups)
        weak, normal = (judged(exits(steps, *decisive(steps, *limits), None, tolerance), tolerance) for steps in laws)
        return self._problem.until(self._times.size - 1, (weak.below[-1], normal.above[-1]), population.share)


class SequentialPolicy(_OddsPolicy):
    """Take each unit off test as soon as its log odds of being weak leave the `limits`. No rule costs less.

    `time` is the latest decision, and `by_time` gives the cost if that had to be earlier.
    """

    rule, _stops_early = "sequential", True

    def __init__(self, problem: Problem, place: int | None) -> None:
        super().__init__(problem)
        self._low, self._high, self._performance = self._solved(
            problem.inspections.size - 1 if place is None else place
        )
        self._times = problem.inspections[: self._low.size]
        self._check_gauge(problem.resolution)

    def _solved(self, place: int) -> tuple[Array, Array, Performance]:
        problem, (weak, normal) = self._problem, (steps[: place + 1] for steps in self._own)
        costs = problem.unit_cost(True, 0, np.diff(problem.inspections[: place + 1], prepend=0.0), 1)
        low, high = stopping_limits(weak, normal, costs, problem.cost_false_accept, problem.cost_false_reject)
        count = int(np.argmax(low >= high)) + 1  # no unit goes on from there
        low, high = low[:count], high[:count]
        return low, high, self._costed([weak[:count], normal[:count]], low, high, problem.population.share)

    def _costed(
        self, laws: list[list[StepRatio]], low: Array, high: Array, share: float, tolerance: float = 1e-6
    ) -> Performance:
        outcomes, lengths = [], np.diff(self.inspections[: low.size], prepend=0.0)
        for side, steps in enumerate(laws):
            limits = low - self.prior_log_odds, high - self.prior_log_odds
            found = judged(exits(steps, *limits, None, tolerance), tolerance)
            on_test = np.append(1.0, np.clip(1 - found.below - found.above, 0, 1)[:-1])
            outcomes.append(Outcome((found.below, found.above)[side][-1], on_test @ lengths, 1 + on_test.sum()))
        return self._problem.performance(outcomes, share)

    @cached_property
    def _rows(self) -> list[dict[str, object]]:  # type: ignore[override]
        return [row(time, self._solved(k)[2]) for k, time in enumerate(self.inspections)]

    @property
    def instruction(self) -> str:
        first = f" Add {self._limits()['add'][0]}; the limit is {self._high[0]:.6g}." if self._times.size == 1 else ""
        return f"{self._scoring}{first} Take it off test as soon as the score passes a limit."

    def _exact(self, population: Population, tolerance: float = 1e-6) -> Performance:
        laws = [self._step_ratios(group, self._times) for group in population.groups]
        return self._costed(laws, self._low, self._high, population.share, tolerance)
