"""A rule tried on simulated units, and on parameters that its fit can't rule out."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from symdeg.errors import NotAvailableError
from symdeg.inference.coordinates import ranges
from symdeg.inference.result import Fit
from symdeg.models.stated import parameters
from symdeg.numeric import Array
from symdeg.planning.burnin.problem import Outcome, Performance, Population, Problem

_READINGS = 400_000  # at a time


class Gauge(NamedTuple):
    error: float
    resolution: float | None

    def read(self, rises: Array, rng: np.random.Generator) -> Array:
        if not self.error and self.resolution is None:
            return rises
        levels = np.cumsum(rises, axis=0)
        if self.error:
            levels += self.error * rng.standard_normal(levels.shape)
        if self.resolution is None:
            return np.diff(levels, axis=0, prepend=0.0)
        return np.diff(np.round(levels / self.resolution), axis=0, prepend=0.0) * self.resolution


def simulated(
    problem: Problem,
    population: Population,
    times: Array,
    decide: Callable[[Array], tuple[Array, Array]],
    gauge: Gauge,
    samples: int,
    rng: np.random.Generator,
) -> Performance:
    """`decide` gives each unit's verdict, and the place in `times` up to which it is paid for."""
    count, batch = samples // 2, max(_READINGS // times.size, 1)
    begin, readings = np.append(0.0, times[:-1]), np.array([problem.place(time) + 2 for time in times])
    outcomes, variances = [], []
    for weak, group in zip((True, False), population.groups, strict=True):
        tally = np.zeros(2 * times.size)  # of units, by whether the verdict is wrong and by when it came
        for size in np.diff([*range(0, count, batch), count]):
            rises, _ = group.form.walk(group.values, size, rng)(begin[:, None], times[:, None], np.arange(size))
            verdict, place = decide(gauge.read(rises, rng))
            tally += np.bincount((verdict == (-1 if weak else 1)) * times.size + place, minlength=tally.size)
        kinds = np.array([np.repeat([0.0, 1.0], times.size), np.tile(times, 2), np.tile(readings, 2)])
        kinds = np.vstack([kinds, problem.unit_cost(weak, *kinds)])
        means = kinds @ (tally / count)
        outcomes.append(Outcome(*means[:3]))
        variances.append((kinds - means[:, None]) ** 2 @ tally / (count * (count - 1.0)))
    mixed = np.sqrt(population.share**2 * variances[0] + (1 - population.share) ** 2 * variances[1])
    return replace(
        problem.performance(outcomes, population.share),
        method="simulation",
        cost_se=float(problem.units * mixed[3]),
        false_reject_se=float(np.sqrt(variances[1][0])),
        false_accept_se=float(np.sqrt(variances[0][0])),
        mean_time_se=float(mixed[1]),
    )


def plausible(fit: Fit, draws: int, rng: np.random.Generator) -> list[dict[str, float]]:
    """Parameters from the fit's normal law, taken in the logit of a share and the logarithm of a positive number.

    A clock's exponent is taken as it is: a change of the unit of time adds a multiple of it to the logarithm of a rate,
    so the law stays normal.
    """
    form, names = fit.model._form, list(fit.params)
    symbols = {symbol.name: symbol for symbol in parameters(form)}
    low, high = ranges(form, [symbols[name] for name in names])
    estimates, errors = np.array(list(fit.params.values())), np.array(list(fit.se.values()))
    if not (np.isfinite(errors) & (errors > 0)).all():
        raise NotAvailableError("This fit has no standard errors. Fit by maximum likelihood, with more units.")
    correlation = fit._estimates.covariance / np.outer(errors, errors)
    moves = errors * rng.multivariate_normal(np.zeros(len(names)), correlation, draws, method="cholesky")
    linear = (low < 0) | np.array([form.operational_time().has(symbols[name]) for name in names])
    with np.errstate(all="ignore"):
        shares = high * expit(logit(estimates / high) + moves / (estimates * (1 - estimates / high)))
        drawn = np.where(
            high < np.inf, shares, np.where(linear, estimates + moves, estimates * np.exp(moves / estimates))
        )
    if not (np.isfinite(drawn) & (drawn > low)).all():
        raise NotAvailableError("The fit is too uncertain for its large-sample law to hold. Fit more units.")
    return [dict(zip(names, map(float, values), strict=True)) for values in drawn]
