"""Bayesian fits."""

from functools import partial

import numpy as np

import symdeg as sd
from symdeg.inference.fitting import quiet_fit
from verification.benchmarks.measure import Ratio, growth, seconds


def against_surpyval() -> Ratio:
    """surpyval runs no chain. It weights the points of a grid, which are worth Kish's effective number of draws."""
    from surpyval.degradation import GammaProcess

    laser = sd.datasets.laser()
    ours = partial(sd.fit, laser, "gamma", "bayes", rng=1)
    theirs = partial(GammaProcess.fit_bayes, laser.time, laser.value, laser.unit, threshold=10)
    weights = theirs().posterior.weights
    effective = ours().summary().ess_bulk.min(), weights.sum() ** 2 / (weights @ weights)
    times = np.min([[seconds(job, 1, warm=False) for job in (ours, theirs)] for _ in range(5)], axis=0)
    rate, other = effective / times
    return Ratio(
        "Effective draws a second (bulk), for the laser gamma model",
        "surpyval's Bayesian fit, by the effective number of its grid's weights",
        "5× faster",
        f"{rate / other:.1f}× faster ({effective[0]:,.0f} in {times[0]:.2f} s against {effective[1]:,.0f} in "
        f"{times[1]:.2f} s)",
        rate / other >= 5,
    )


def run() -> list[Ratio]:
    model = sd.GammaProcess(39, sd.laws.Gamma(29, 1.45))
    options = {"rng": 1, "chains": 2, "draws": 50, "warmup": 50}
    small, large = (
        partial(quiet_fit, model.simulate(np.arange(1, 17) / 4, units, rng=1), "gamma-random", "bayes", **options)
        for units in (150, 1500)
    )
    return [against_surpyval(), growth("Bayesian gamma-random fit to 1500 units", small, large)]
