"""Qin (2017), section 3.3.2: no model against a wrong one. misspecification.csv holds her Tables 3.1 to 3.4."""

import csv
from functools import partial
from pathlib import Path

import symdeg as sd
from verification.pages import table

SEED, DATA_SETS = 2017, 200
METHODS = ("saddlepoint", "gamma", "birnbaum-saunders", "auto")
PROCESSES = {
    "gamma": 0.055 * sd.GammaProcess(0.05, 0.06) + 0.945 * sd.GammaProcess(0.04, 0.05),
    "ig": 0.5 * sd.InverseGaussianProcess(2, 0.5) + 0.5 * sd.InverseGaussianProcess(5, 3),
}


def quantiles(model, points, *method):
    """By (threshold, p), with one lifetime for each threshold."""
    found = {}
    for level in {level for level, _ in points}:
        shares = sorted(p for other, p in points if other == level)
        found |= zip(((level, p) for p in shares), model.lifetime(level, *method).ppf(shares), strict=True)
    return found


def errors(truth, paths, rng):
    empirical, found = sd.EmpiricalProcess(paths), {}
    for method in METHODS:
        own = quantiles(sd.fit(paths, "gamma"), truth) if method == "gamma" else quantiles(empirical, truth, method)
        found |= {f"{method} {point}": abs(own[point] / truth[point] - 1) for point in truth}
    return found


def run(workers):
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8") as file:
        printed = list(csv.DictReader(file))
    rows = []
    for name, process in PROCESSES.items():
        own = [(row, (float(row["threshold"]), float(row["p"]))) for row in printed if row["process"] == name]
        estimate = partial(errors, quantiles(process, {point for _, point in own}))
        # One step to a unit, since the smallest steps would be lost in the rounding of a running sum.
        found = sd.study(process, [1], 1000, estimate=estimate, replications=DATA_SETS, rng=SEED, workers=workers)
        for row, point in own:
            cells = [found.loc[f"{method} {point}"] for method in METHODS]
            shown = [
                f"{cell['mean']:.3f} ± {cell['bias_se']:.3f}" + (f" ({row[method]})" if method in row else "")
                for method, cell in zip(METHODS, cells, strict=True)
            ]
            rows.append([row["table"], row["threshold"], row["p"], *shown, str(int(cells[0]["failed"]))])
    return f"""# No model against a wrong model

Written by `python -m verification studies misspecification`, with seed {SEED}.

The true process is a weighted sum of two gamma processes (Tables 3.1 and 3.2 of Qin 2017) or of two inverse Gaussian
processes (3.3 and 3.4), and its quantiles come from inversion. A cell is the mean absolute relative error of `ppf(p)`
over {DATA_SETS} data sets of 1,000 steps, ± its Monte Carlo error. The printed figure is in brackets. Qin resampled one
data set, which is not published, so her figures carry that data set's luck and need not agree within our error.

{table(["Table", "Threshold", "p", "First order", "Fitted gamma", "Birnbaum-Saunders", "`auto`", "Failed"], rows)}
"""
