"""What the error of a fit's estimates may cost a policy."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from symdeg.numeric import Array
from symdeg.planning.maintenance.quadrature import OutOfReachError, Quadrature
from symdeg.planning.maintenance.rules import Adaptive, Periodic, Rule
from symdeg.planning.maintenance.sampling import Sample
from symdeg.planning.maintenance.search import Search, excess, limits_of
from symdeg.planning.maintenance.solving import SCANNED, Problem
from symdeg.planning.maintenance.terms import Terms

_UNITS, _FINENESS = 3000, 20


def regrets(problem: Problem, rule: Rule, aged: bool, draws: int, rng: np.random.Generator) -> Array:
    """A row for each draw of the true model: the rule's cost, its chance of failure, and how much more it costs than
    the best rule of its kind near it. `aged` says that the rule stands for a fixed age."""
    usual, terms = problem.subject, problem.terms.uninspected(problem.terms.hidden) if aged else problem.terms
    limits = np.array([-np.inf]) if aged else limits_of(usual, 14)
    known = problem.quadrature(rule.first, limits, SCANNED / 4) if isinstance(rule, Periodic) else None
    rows = []
    for subject in usual.plausible(draws, rng):
        try:
            if known is None:
                raise OutOfReachError
            route = Quadrature(subject, known.order)
            cost, failures, regret = _regret(route, route, rule, terms, limits, usual.max_age)
            rows.append((cost, failures, max(regret, 0.0)))
        except OutOfReachError:  # on one sample the best of many rules looks better than it is, so a second judges it
            finder, judge = (Sample(subject, _UNITS, rng, _FINENESS, usual) for _ in range(2))
            rows.append(_regret(finder, judge, rule, terms, limits, usual.max_age))
    return np.array(rows)


def _regret(
    finder: Quadrature | Sample, judge: Quadrature | Sample, rule: Rule, terms: Terms, limits: Array, max_age: float
) -> tuple[float, float, float]:
    """The other rule may fail as often as the cap allows, or as this one does."""
    cost, length, failures = judge.totals(rule, terms)[:3]
    terms = replace(terms, max_p_fail=max(terms.max_p_fail, float(failures)))
    best = (
        _periodic(Search(finder, terms, limits, max_age), rule)
        if isinstance(rule, Periodic)
        else _adaptive(finder, rule, terms)
    )
    return cost / length, failures, cost / length - np.divide(*judge.totals(best, terms)[:2])


def _periodic(search: Search, rule: Periodic) -> Periodic:
    point = min(search.at(rule.interval * stretch) for stretch in np.exp(np.linspace(-0.5, 0.5, 5)))
    point = search.descend(point, point.interval / 1.15, point.interval * 1.15, 0.04, 0)
    return rule if point.excess else Periodic(point.interval, point.limit)


def _adaptive(route: Quadrature | Sample, rule: Adaptive, terms: Terms) -> Adaptive:
    def merit(logs: Array) -> float:
        cost, length, failures = route.totals(rule.stretched(*np.exp(np.clip(logs, -1.5, 1.5))), terms)[:3]
        return math.log(cost / length) + 3 * float(excess(failures, terms, math.inf))

    options = {"initial_simplex": [[0, 0], [-0.1, 0], [0, 0.1]], "maxfev": 25}
    logs = minimize(merit, np.zeros(2), method="Nelder-Mead", options=options).x
    return rule.stretched(*np.exp(np.clip(logs, -1.5, 1.5)))
