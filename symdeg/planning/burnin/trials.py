"""A rule tried on simulated units, and on parameters that its fit can't rule out."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from symdeg.inference.intervals.prediction import plausible_sets
from symdeg.inference.result import Fit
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
        # Seeing no wrong verdict doesn't show that there are none, and one may be dear: the error allows for one.
        tally[-1] += not tally[times.size :].any()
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
    """Parameters that the fit leaves plausible."""
    drawn = plausible_sets(fit, draws, rng)
    return [dict(zip(drawn, map(float, values), strict=True)) for values in zip(*drawn.values(), strict=True)]
