"""How often the empirical process's interval for B10 holds the truth."""

import numpy as np

import symdeg as sd
from verification.pages import table

SEED, THRESHOLD, RESAMPLES = 2017, 10, 200
# The true process, its units, their increments, and the data sets.
CASES = [
    ("gamma, shape 7, rate 14", sd.GammaProcess(7, 14), 5, 16, 1000),
    ("gamma, shape 7, rate 14", sd.GammaProcess(7, 14), 15, 16, 1000),
    ("inverse Gaussian, mean 0.4, shape 0.6", sd.InverseGaussianProcess(0.4, 0.6), 10, 8, 600),
]


def interval(paths, rng):
    found = sd.EmpiricalProcess(paths).lifetime(THRESHOLD).conf_int("ppf", 0.1, rng=rng, replications=RESAMPLES)
    return {"B10": (found.estimate, *found)}


def run(workers):
    rows = []
    for title, model, units, increments, count in CASES:
        options = {"truth": {"B10": model.lifetime(THRESHOLD).ppf(0.1)}, "rng": SEED, "workers": workers}
        times = np.arange(1, increments + 1)
        cell = sd.study(model, times, units, estimate=interval, replications=count, **options).loc["B10"]
        coverage = f"{100 * cell['coverage']:.1f} ± {100 * cell['coverage_se']:.1f}"
        misses = (f"{100 * cell[side]:.1f}" for side in ("low_misses", "high_misses"))
        rows.append([title, units, increments, count, coverage, *misses, int(cell["failed"])])
    header = ["True process", "Units", "Increments a unit", "Data sets", "Coverage, %", "Too high, %", "Too low, %"]
    return f"""# Coverage of the empirical process's 90% interval for B10

Written by `python -m verification studies empirical_coverage`, with seed {SEED}.

The threshold is {THRESHOLD}, and each interval takes {RESAMPLES} resamples of the units. "Too high" is the share of
intervals that lie above the true B10, and should be 5%. ± is one Monte Carlo standard error.

{table([*header, "Failed"], rows)}
"""
