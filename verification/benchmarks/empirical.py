"""The empirical saddlepoint on a million steps."""

import numpy as np

import symdeg as sd
from verification.benchmarks.measure import Ratio, growth


def run() -> list[Ratio]:
    def job(units, times):
        paths = sd.GammaProcess(7, 14).simulate(times, units, rng=1)
        return lambda: sd.EmpiricalProcess(paths).lifetime(10, "saddlepoint").ppf([0.1, 0.5, 0.9])

    even, uneven = np.arange(1, 101), np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, 100))
    return [
        growth(
            f"Three empirical saddlepoint quantiles from 1e6 {name} steps", job(1000, times), job(10_000, times), 1000
        )
        for name, times in (("even", even), ("uneven", uneven))
    ]
