"""The best test for a budget and the cheapest for a precision, or why there is none."""

import numpy as np

from symdeg.errors import ModelError, NotAvailableError
from symdeg.planning.amounts import amount
from symdeg.planning.plans.costs import Costs
from symdeg.planning.plans.search import TIE, Bounded, Criterion, Design

_DOUBLINGS = 100  # of the budget: a precision is out of reach if it would take more, at the gain of the last


def wanted_variance(quantile: float, **given: float | None) -> float:
    """From one of `variance`, `standard_error` and `relative_error`."""
    names = [name for name, value in given.items() if value is not None]
    if len(names) != 1:
        raise ModelError(f"This needs one precision. Give exactly one of {', '.join(given)}.")
    if names == ["relative_error"] and (share := amount(given["relative_error"], "relative_error")) > 1:
        raise ModelError(f"A relative error of {share:g} is {100 * share:g}%. Give it as a share, such as 0.05 for 5%.")
    size = amount(given[names[0]], names[0]) * (quantile if names == ["relative_error"] else 1)
    return size if names == ["variance"] else size * size


def best_design(criterion: Criterion, costs: Costs, budget: float) -> Design:
    if designs := criterion.best(costs, budget, 1):
        return designs[0]
    if (least := least_budget(criterion, costs)) <= budget:
        raise NotAvailableError(
            "The variance could not be computed for the tests that this budget buys. Give a max_duration within which "
            "the units can still be read."
        )
    raise ModelError(
        f"A budget of {budget:.12g} buys no test with enough units and readings to estimate this model. "
        f"Give at least {least:.12g}."
    )


def least_budget(criterion: Criterion, costs: Costs) -> float:
    """The cost of the cheapest test that identifies the model."""
    count = criterion.fewest_readings
    for spacing in (1, 30, 1000):
        ample = costs.total(max(criterion.fewest_units, count), spacing, count)
        searched = costs.most_steps(ample, 1) <= criterion.longest and criterion.guess(costs, ample)
        if searched and (found := criterion.cheapest(costs, ample, np.finfo(float).max / 2)):
            return found.cost
    raise ModelError(
        f"No test can estimate this model: it needs {criterion.fewest_units} unit(s), {count} readings, and "
        "parameters that readings can tell apart, which takes two levels of any stress. Raise max_units or "
        "max_duration, add a level, or name a parameter in known=."
    )


def cheapest_design(criterion: Criterion, costs: Costs, budget: float, wanted: float) -> Design:
    """The budget, which buys some test, is raised until it is enough. That bounds the search for the cheapest."""
    best, bounded = (
        criterion.guess(costs, budget) or best_design(criterion, costs, budget),
        isinstance(criterion, Bounded),
    )
    stalls = 0
    while best.variance > wanted * (1 + TIE):
        # A variance seldom falls faster than the square of the budget rises.
        budget *= 2 if bounded else max(2, min((best.variance / max(wanted, 1e-300)) ** 0.5, 100))
        full = best.units == costs.max_units
        spent = full and budget > (4 if bounded else 400) * costs.total(best.units, 1, costs.max_steps)
        if spent or budget > 1e300 or costs.most_steps(budget, criterion.fewest_units) > criterion.longest:
            break
        before, best = best, criterion.guess(costs, budget) or best
        if not bounded and best.variance > 0.98 * before.variance and (full or best is before):
            break
        # Where units differ, more readings of the same few tell ever less, and the searches take ever longer.
        stalls = stalls + 1 if full and _DOUBLINGS * (before.variance - best.variance) < best.variance - wanted else 0
        if stalls == 3:
            break
    if best.variance <= wanted * (1 + TIE) and (found := criterion.cheapest(costs, best.cost, wanted)):
        return found
    raise ModelError(
        f"No plan within reach has a standard error of {wanted**0.5:.4g}: the best found has {best.variance**0.5:.4g}. "
        "Ask for less precision, raise max_units or max_duration, or give a longer step."
    )
