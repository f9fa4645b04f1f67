"""Transform matching against maximum likelihood: errors, coverage, and the level of the over-identification test."""

from functools import partial

import numpy as np

import symdeg as sd
from verification.pages import table

SEED, REPLICATIONS = 1982, 400
EVEN, UNEVEN = np.arange(1, 17), np.cumsum(np.tile([0.25, 1, 0.5, 2.25], 4))
CASES = [
    ("gamma, shape 0.05, 240 single steps", sd.GammaProcess(0.05, 2), "gamma", [1], 240),
    ("gamma, shape 0.5", sd.GammaProcess(0.5, 2), "gamma", EVEN, 15),
    ("gamma, shape 7, uneven steps", sd.GammaProcess(7, 14), "gamma", UNEVEN, 15),
    ("gamma, shape 2000", sd.GammaProcess(2000, 50), "gamma", EVEN, 15),
    ("Wiener, random drift", sd.WienerProcess(sd.laws.Normal(2, 0.5), 1), "wiener-random", EVEN, 15),
    (
        "Wiener, random drift, little scatter, 20 units with 6 steps",
        sd.WienerProcess(sd.laws.Normal(3, 0.5), 0.3),
        "wiener-random",
        UNEVEN[:6],
        20,
    ),
]


def both(name, paths, rng):
    fit = sd.fit(paths, name, "gmm")
    found = {key: tuple(row) for key, row in fit.conf_int()[["estimate", "low", "high"]].iterrows()}
    found |= {f"ml {key}": value for key, value in sd.fit(paths, name).params.items()}
    return found | {"rejected": float(fit.overidentification.p_value < 0.05)}


def run(workers):
    rows = []
    for title, model, name, times, units in CASES:
        truth = dict(model.params)
        options = {"truth": truth | {f"ml {key}": value for key, value in truth.items()}, "workers": workers}
        found = sd.study(
            model, times, units, estimate=partial(both, name), replications=REPLICATIONS, rng=SEED, **options
        )
        test = found.loc["rejected"]
        for key in truth:
            ours, best = found.loc[key], found.loc[f"ml {key}"]
            errors = [f"{cell['rmse']:.3g} ± {cell['rmse_se']:.2g}" for cell in (ours, best)]
            coverage = f"{ours['coverage']:.3f} ± {ours['coverage_se']:.3f}"
            rejected = f"{test['mean']:.3f} ± {test['bias_se']:.3f}"
            ratio = f"{ours['rmse'] / best['rmse']:.3f}"
            rows.append([title, key, *errors, ratio, coverage, rejected, str(int(ours["failed"]))])
    header = ["Model", "Parameter", "RMSE", "RMSE of ML", "Ratio", "Coverage", "Rejected", "Failed"]
    return f"""# Transform matching against maximum likelihood

Written by `python -m verification studies matching`, with seed {SEED}.

Both methods fit the same {REPLICATIONS} data sets, of 15 units with 16 steps unless the row says otherwise. The target
for the ratio of their errors on a gamma process is 1.2. Coverage is that of the default interval, `fit.conf_int()`,
and should be 0.90. Rejected is how often the over-identification test rejects the true model at 5%.
± is a Monte Carlo error.

{table(header, rows)}
"""
