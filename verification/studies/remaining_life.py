"""Whether a unit in service fails within the central 90% of its remaining life, and what its history is worth."""

from functools import partial

import numpy as np

import symdeg as sd
from verification.pages import table

SEED, THRESHOLD, TIMES, SEEN = 7, 10, 250.0 * np.arange(1, 17), 8
CASES = {"gamma-random": 1000, "ig-random": 1000, "wiener-random": 1000, "ig-mixture": 300}
CONFIDENCE_REPLICATIONS = 100
FINE = 5.0 * np.arange(1, 4001)
PREDICTED = "history, prediction interval"
CENTRAL = [0.5, 0.05, 0.95]


def design(model, rng):
    """A test of 15 units, the first readings of another unit, and the time that it had left."""
    while True:
        wear = model.simulate(FINE, 1, rng).value[1:]
        seen, crossed = np.isin(FINE, TIMES[:SEEN]), np.flatnonzero(wear >= THRESHOLD)
        failure = FINE[crossed[0]] - 2.5 if crossed.size else np.inf
        if failure > TIMES[SEEN - 1]:
            return model.simulate(TIMES, 15, rng), (FINE[seen], wear[seen]), failure - TIMES[SEEN - 1]


def predictions(name, model, data, rng):
    """Each is measured from the time that was really left, so the truth is 0."""
    paths, readings, left = data
    fit = sd.fit(paths, name)
    lives = {
        "history, true parameters": sd.fit(paths, model).remaining_life(threshold=THRESHOLD, readings=readings),
        "history, fitted": fit.remaining_life(threshold=THRESHOLD, readings=readings),
        "last level only, fitted": fit.lifetime(THRESHOLD - readings[1][-1]),
    }
    found = {label: life.ppf(CENTRAL) for label, life in lives.items()}
    # A fit on a boundary has no prediction interval. It counts with its quantiles, since leaving it out would flatter.
    life = lives["history, fitted"]
    found[PREDICTED] = (
        found["history, fitted"] if fit.warnings else np.array([life.median(), *life.prediction_interval(rng=rng)])
    )
    return {label: times - min(left, 2 * FINE[-1]) for label, times in found.items()}


def confidence(model, data, rng):
    paths, readings, _ = data
    truth = sd.fit(paths, model).remaining_life(threshold=THRESHOLD, readings=readings).ppf(0.1)
    found = sd.fit(paths, "gamma-random").remaining_life(threshold=THRESHOLD, readings=readings).conf_int("ppf", 0.1)
    return {"B10": np.array([found.estimate, *found]) - truth}


def run(workers):
    rows, models = [], {name: sd.fit(sd.datasets.laser(), name).model for name in CASES}
    for name, model in models.items():
        found = sd.study(
            partial(design, model),
            estimate=partial(predictions, name, model),
            truth=dict.fromkeys(
                [PREDICTED, "history, true parameters", "history, fitted", "last level only, fitted"], 0
            ),
            replications=CASES[name],
            rng=SEED,
            workers=workers,
        )
        for row in found.itertuples():
            coverage = f"{100 * row.coverage:.1f} ± {100 * row.coverage_se:.1f}"
            lengths = f"{row.length:.0f} ± {row.length_se:.0f}", f"{row.rmse:.0f} ± {row.rmse_se:.0f}"
            rows.append([f"`{name}`", CASES[name], row.Index, coverage, *lengths, row.failed])
    model = models["gamma-random"]
    bound = sd.study(
        partial(design, model),
        estimate=partial(confidence, model),
        truth={"B10": 0},
        replications=CONFIDENCE_REPLICATIONS,
        rng=SEED,
        workers=workers,
    ).loc["B10"]
    header = ["Model", "Replications", "Uses", "Coverage, %", "Mean length, h", "RMSE of the median, h", "Failed"]
    return f"""# Remaining life

Written by `python -m verification studies remaining_life`, with seed {SEED}. Each model's laser fit is the \
truth. A test of
15 units at the laser's inspections is simulated and fitted. One more unit is read {SEEN} times, up to \
{TIMES[SEEN - 1]:g} h, and
then followed in steps of 5 h until it reaches {THRESHOLD}. ± is one Monte Carlo standard error.

## Where the failure falls

The interval runs from `ppf(0.05)` to `ppf(0.95)`, and should hold 90% of the failures. "History" is \
`fit.remaining_life`.
"Last level only" treats the unit as a new one with less far to go. The fitted rows take the estimates as \
the truth, and `prediction_interval` allows for their error.

{table(header, rows)}

## Confidence in a quantile

Under `gamma-random`, the default 90% `conf_int` for the B10 of the remaining life held its value under the \
true parameters in
{100 * bound.coverage:.1f} ± {100 * bound.coverage_se:.1f}% of {CONFIDENCE_REPLICATIONS} replications, of \
which {bound.failed:.0f} failed.
"""
