"""Fits with a table of failures, at ten times the size."""

import numpy as np

import symdeg as sd
from verification.benchmarks.measure import Ratio, growth


def _job(units: int):
    """Half of the units have readings, and each of those fails after its last."""
    model, rng = sd.GammaProcess(4, sd.laws.Gamma(40, 10)), np.random.default_rng(1)
    paths = model.simulate(np.arange(1, 11), units // 2, rng)
    lives = {"unit": np.arange(1, units + 1), "time": model.lifetime(40).rvs(units, rng), "failed": np.ones(units, int)}
    return lambda: sd.fit(paths, "gamma-random", threshold=40, failures=lives)


def run() -> list[Ratio]:
    return [growth("A fit of gamma-random to 3,000 failure times, half of them with readings", _job(300), _job(3000))]
