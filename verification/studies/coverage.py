"""How often the default interval for B10 holds the truth, for each family at its laser fit and the laser design."""

import warnings
from functools import partial

import numpy as np

import symdeg as sd
from verification.pages import table

SEED, THRESHOLD, TIMES = 5, 10, 250.0 * np.arange(1, 17)
# The model, its units, the replications, and the methods beside the default. Costlier fits get fewer replications.
CASES = [
    ("gamma-random", 15, 1000, ("profile", "wald")),
    ("gamma-random", 5, 1000, ("wald",)),
    *((name, 15, 2000, ("wald",)) for name in ("gamma", "ig", "wiener")),
    *((name, 15, 1000, ("wald",)) for name in ("ig-random", "wiener-random")),
    ("gamma+power", 15, 1000, ("wald",)),
    ("wiener-random-noise", 15, 500, ("wald",)),
    ("ig-mixture", 15, 500, ("wald",)),
    *((name, 15, 500, ("wald",)) for name in ("gamma-mixture", "wiener-mixture", "rate-ig", "rate-gamma")),
    *((name, 15, 250, ()) for name in ("ig-frailty-gamma", "ig-frailty-ig")),
]


def b10_intervals(name, methods, paths, rng):
    life = sd.fit(paths, name).lifetime(THRESHOLD)
    found = {method: life.conf_int("ppf", 0.1, method=method, rng=rng) for method in methods}
    return {method: (interval.estimate, *interval) for method, interval in found.items()}


def rows(name, units, replications, others, workers):
    fit, methods = sd.fit(sd.datasets.laser(), name), ("auto", *others)
    life = fit.lifetime(THRESHOLD)
    with warnings.catch_warnings(action="ignore", category=sd.FitWarning):  # the table counts the failures
        found = sd.study(
            fit.model,
            TIMES,
            units,
            estimate=partial(b10_intervals, name, methods),
            truth=dict.fromkeys(methods, life.ppf(0.1)),
            replications=replications,
            rng=SEED,
            workers=workers,
        )
    for row in found.itertuples():
        method = f"**{fit.conf_int().attrs['method']}**" if row.Index == "auto" else row.Index
        shares = f"{100 * row.coverage:.1f} ± {100 * np.sqrt(0.9 * 0.1 / row.used):.1f}", f"{100 * row.low_misses:.1f}"
        counts = f"{100 * row.high_misses:.1f}", f"{row.median_length:.0f}", row.failed, row.warned
        yield [f"`{name}`", units, replications, method, *shares, *counts]


def run(workers):
    header = ["Model", "Units", "Replications", "Method", "Coverage, %", "Too high, %", "Too low, %"]
    results = [row for case in CASES for row in rows(*case, workers)]
    return f"""# Coverage of the 90% interval for B10

Written by `python -m verification studies coverage`, with seed {SEED}. Each model is fitted to the laser \
data, and that fit is
the truth. Units are simulated from it at the laser's 16 inspections, 250 h apart, and refitted. The \
threshold is {THRESHOLD}.

The default method is in bold. ± is one Monte Carlo standard error at a coverage of 90%.
"Too high" is the share of intervals that lie above the true B10: it is how often a 95% lower bound promises too
much, and should be 5%. A refused fit or interval is counted under "Failed" and left out; one that warns, as \
on a boundary, is kept.

{table([*header, "Median length, h", "Failed", "Warned"], results)}
"""
