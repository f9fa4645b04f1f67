"""A cutoff at each of several inspections (Morita 2017, section 6.2)."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from symdeg.errors import ModelError, NotAvailableError
from symdeg.models.process import positive_integer
from symdeg.numeric import Array
from symdeg.numeric.walks import decisive, exits
from symdeg.passage.lifetime import numbers
from symdeg.planning.burnin import approximations
from symdeg.planning.burnin.approximations import Joint
from symdeg.planning.burnin.cutoff import best_region
from symdeg.planning.burnin.groups import Group
from symdeg.planning.burnin.policy import Decisions, Policy, cheapest, row
from symdeg.planning.burnin.problem import Performance, Population, Problem, judged

if TYPE_CHECKING:
    import pandas as pd


def _recursion(group: Group, times: Array, levels: Array, tolerance: float = 1e-6) -> tuple[float, float]:
    """The exact chances that a unit is within all the cutoffs, and that it is not."""
    times, levels = times[levels < np.inf], levels[levels < np.inf]
    if not times.size or levels.min() == -np.inf:
        return (0.0, 1.0) if times.size else (1.0, 0.0)
    steps = group.steps(times)
    low = np.append(np.full(levels.size - 1, -np.inf), levels[-1])
    found = judged(exits(steps, *decisive(steps, low, levels), tolerance=tolerance), tolerance)
    return found.below[-1], found.above[-1]


def _costed(problem: Problem, population: Population, times: Array, levels: Array, joint: Joint) -> Performance:
    wrong = [joint(group, times, levels)[side] for side, group in enumerate(population.groups)]
    return problem.until(problem.place(times[-1]), wrong, population.share)


def _searched(problem: Problem, times: Array, approximation: Joint | None) -> Array:
    """The best cutoffs that a local search finds, from starts near the best single ones."""
    from scipy.optimize import minimize

    population, joint = problem.population, approximation or partial(_recursion, tolerance=np.inf)
    centres, widths = np.array([population.normal.wear(time).bulk for time in times]).T
    singles = np.array([best_region(problem, time).cutoff for time in times])
    start = np.where(np.isfinite(singles), (singles - centres) / widths, 2.0)
    earlier = np.arange(times.size) < times.size - 1

    def loss(scores: Array) -> float:
        found = _costed(problem, population, times, centres + widths * scores, joint)
        accepted = problem.cost_false_accept * population.share * found.false_accept
        rejected = problem.cost_false_reject * (1 - population.share) * found.false_reject
        return float(np.log(max((accepted + rejected) / problem.cost_false_accept, 1e-14)))

    options = {"ftol": 1e-8, "gtol": 1e-5, "eps": 1e-5, "maxiter": 60}
    levels = centres + widths * minimize(loss, start + 0.7 * earlier, method="L-BFGS-B", options=options).x
    if approximation is not None:
        return levels
    # The search can only creep towards a cutoff that is best left out, so the plainer rules come first and win ties.
    plain = [np.append(np.full(times.size - 1, np.inf), last) for last in (np.inf, -np.inf, singles[-1])]
    costs = np.array([_costed(problem, population, times, one, _recursion).cost for one in (*plain, levels)])
    return (*plain, levels)[cheapest(costs * np.array([1, 1, 1, 1 + 1e-6]))]


def _named(problem: Problem, given: Any, place: int | None) -> tuple[Array, Array]:
    if hasattr(given, "items"):
        pairs = dict(given.items())
        places, levels = np.array([problem.place(time) for time in pairs]), numbers(list(pairs.values()), "cutoffs")
    elif place is None:
        raise ModelError(
            "Say when the cutoffs apply: give cutoffs={time: wear, ...}, or a list with time= for its last."
        )
    else:
        levels = np.atleast_1d(numbers(given, "cutoffs"))
        places = np.arange(place + 1 - levels.size, place + 1)
    if not levels.size or levels.ndim != 1 or places.min() < 0 or np.unique(places).size < places.size:
        raise ModelError(f"There are {levels.size} cutoffs. Give at least one, and at most one for each inspection.")
    if place is not None and place != places.max():
        raise ModelError("time is not that of the last cutoff. Leave it out.")
    return problem.inspections[np.sort(places)], levels[np.argsort(places)]


class CutoffsPolicy(Policy):
    """The `Policy` of `burn_in(rule="cutoffs")`, which rejects a unit that is above any of several cutoffs."""

    rule = "cutoffs"

    def __init__(self, problem: Problem, place: int | None, cutoffs: Any, approximation: str | None) -> None:
        self._problem, times, self._approximation = problem, problem.inspections, approximation
        joint = None if approximation is None else approximations.named(approximation)
        if isinstance(cutoffs, Iterable) or (place is not None and isinstance(cutoffs, float)):
            if joint is not None:
                raise ModelError(
                    "approximation is for choosing cutoffs. For those that you name, call approximations()."
                )
            rules = [_named(problem, cutoffs, place)]
        else:
            count = (
                min(2, times.size if place is None else place + 1)
                if cutoffs is None
                else positive_integer(cutoffs, "cutoffs")
            )
            places = [k for k in (range(times.size) if place is None else [place]) if k + 1 >= count]
            if not places:
                raise ModelError(f"There are fewer than {count} inspections for {count} cutoffs. Ask for fewer.")
            spans = [times[k + 1 - count : k + 1] for k in places]
            rules = [(span, _searched(problem, span, joint)) for span in spans]
        results = [_costed(problem, problem.population, *rule, _recursion) for rule in rules]
        believed = results if joint is None else [_costed(problem, problem.population, *rule, joint) for rule in rules]
        self._rows = [
            row(span[-1], result, cutoffs=tuple(levels.tolist())) | ({"approximate_cost": claim.cost} if joint else {})
            for (span, levels), result, claim in zip(rules, results, believed, strict=True)
        ]
        best = cheapest([result.cost for result in believed])
        (self._times, self._levels), self._performance = rules[best], results[best]

    @property
    def cutoffs(self) -> Mapping[float, float]:
        """The cutoff on the degradation at each inspection that has one, by time."""
        return dict(zip(self._times.tolist(), self._levels.tolist(), strict=True))

    @property
    def approximation(self) -> str | None:
        """That by which the cutoffs were chosen. The cost and the error rates are exact all the same."""
        return self._approximation

    def approximations(self, *names: str) -> "pd.DataFrame":
        """Compare Morita's approximations to the cost and error rates of these cutoffs with the exact values.

        Parameters
        ----------
        *names : str
            Any of "independent" (the product of the margins), "bivariate" (her Theorem 6.2.1), and the copulas
            "normal", "t1", "t2" and so on. By default all that apply are given, with "t1" for the t copulas.

        Returns
        -------
        DataFrame
            The cost and error rates by each approximation, and their errors relative to the exact values.
        """
        import pandas as pd

        found = {"exact": self._performance}
        for name in names or approximations.NAMES:
            with suppress(*() if names else (NotAvailableError,)):
                joint = approximations.named(name)
                found[name] = _costed(self._problem, self._problem.population, self._times, self._levels, joint)
        columns = ["cost", "false_reject", "false_accept"]
        table = pd.DataFrame([[getattr(one, c) for c in columns] for one in found.values()], list(found), columns)
        return table.join((table / table.loc["exact"] - 1).add_suffix("_error")).rename_axis("method")

    @property
    def instruction(self) -> str:
        pairs = [f"{level:.6g} at time {time:g}" for time, level in self.cutoffs.items() if level < np.inf]
        if not pairs or self._levels.min() == -np.inf:
            return f"At time {self.time:g}, {'reject' if pairs else 'accept'} all units."
        limits = " or ".join(pairs) if len(pairs) < 4 else "any cutoff in the table"
        return f"Reject a unit whose degradation is above {limits}."

    def _limits(self) -> dict[str, Array | list]:
        return {"reject_above": self._levels.copy()}

    def _exact(self, population: Population, tolerance: float = 1e-6) -> Performance:
        return _costed(self._problem, population, self._times, self._levels, partial(_recursion, tolerance=tolerance))

    def _decide(self, rises: Array) -> Decisions:
        missing, levels = np.isnan(rises), self._levels[:, None]
        wear = np.where(missing, np.nan, np.nancumsum(rises, axis=0)) if missing.any() else np.cumsum(rises, axis=0)
        # Adding the steps up again must not carry a reading that is on its cutoff over it.
        beyond = wear > levels * (1 + 1e-14 * np.sign(levels))
        rejected, unknown = beyond.any(axis=0), (missing & (levels < np.inf)).any(axis=0)
        place = np.where(rejected, beyond.argmax(axis=0), len(rises) - 1)
        return Decisions(np.where(rejected, 1, np.where(unknown, 0, -1)), place, wear[place, np.arange(place.size)])
