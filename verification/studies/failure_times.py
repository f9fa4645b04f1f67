"""Failure times with the readings: whether fits recover their parameters, and what their intervals cover."""

from functools import partial

import numpy as np

import symdeg as sd
from verification.pages import table

SEED, THRESHOLD, END, EVERY, PIECES = 15, 10, 12, 2, 100
GRID = np.arange(1, END * PIECES + 1) / PIECES
MODELS = {
    "gamma": sd.GammaProcess(1, 1),
    "wiener": sd.WienerProcess(1, 1),
    "gamma+proportional-hazard": sd.SuddenFailures(sd.GammaProcess(1, 1), "proportional", hazard_slope=0.03),
}


def units(name, count, rng):
    """Levels on a fine grid, the time of each unit's failure, and whether it was sudden."""
    shape, values = (count, GRID.size), MODELS[name].params
    if name == "wiener":
        rises = rng.normal(1 / PIECES, PIECES**-0.5, shape)
    else:
        rises = rng.gamma(values["shape"] / PIECES, 1 / values["rate"], shape)
    levels = np.cumsum(rises, axis=1)
    reached = levels >= THRESHOLD
    if name == "wiener":  # it may cross and come back within a piece
        reached |= rng.standard_exponential(shape) > 2 * PIECES * (THRESHOLD - levels) * (THRESHOLD - levels + rises)
    dose = np.cumsum(values.get("hazard_slope", 0) * (levels - rises / 2), axis=1) / PIECES
    soft, hard = (
        np.where(events.any(axis=1), GRID[events.argmax(axis=1)] - rng.random(count) / PIECES, np.inf)
        for events in (reached, dose > rng.standard_exponential((count, 1)))
    )
    return levels, np.minimum(soft, hard), hard < soft


def experiment(name, read, unread, last, rng):
    """The readings and the lives. A failed unit's `last` reading is "before", "at" or "after" its failure."""
    levels, lives, sudden = units(name, read + unread, rng)
    times, levels = (column[..., EVERY * PIECES - 1 :: EVERY * PIECES] for column in (GRID, levels))
    unit, place = np.nonzero(times - EVERY * (last == "after") < lives[:read, None])
    rows = [unit, times[place], levels[unit, place]]
    if last == "at":
        failed = np.flatnonzero(lives[:read] < END)
        rows = map(np.append, rows, (failed, lives[failed], np.full(failed.size, THRESHOLD)))
    ends = np.where(np.arange(lives.size) < read + unread // 2, lives, np.ceil(lives / EVERY) * EVERY)
    return sd.Paths(*rows, start=0, direction="rising"), {
        "unit": np.arange(lives.size),
        "after": np.where((ends > lives) & (lives < END), ends - EVERY, np.nan),
        "time": np.minimum(ends, END),
        "failed": lives < END,
        "mode": np.where(sudden, "sudden", "threshold"),
    }


def estimates(name, listed, data, rng):
    fit = sd.fit(data[0], name, **({"threshold": THRESHOLD, "failures": data[1]} if listed else {}))
    if fit.model.form.hazard is not None:  # its profile takes many seconds
        return {own: (row.estimate, row.low, row.high) for own, row in fit.conf_int(method="wald").iterrows()}
    life = fit.lifetime(THRESHOLD).conf_int("ppf", 0.1, rng=rng)
    return fit.params | {"B10": (life.estimate, *life)}


CASES = {  # the model, the units with and without readings, the last reading, whether the lives are given, replications
    "Read once more after failing; no table": ("gamma", 15, 0, "after", False, 600),
    "Last reading missing; table left out": ("gamma", 15, 0, "before", False, 200),
    "Last reading missing; 10 more units unread": ("gamma", 15, 10, "before", True, 400),
    "Wiener, read at the moment of failure": ("wiener", 15, 0, "at", True, 400),
    "Sudden failures, last reading missing": ("gamma+proportional-hazard", 25, 0, "before", True, 300),
}


def rows_of(case, workers):
    name, read, unread, last, listed, replications = CASES[case]
    truth = MODELS[name].params | ({} if "hazard" in name else {"B10": MODELS[name].lifetime(THRESHOLD).ppf(0.1)})
    design, estimate = partial(experiment, name, read, unread, last), partial(estimates, name, listed)
    found = sd.study(design, estimate=estimate, truth=truth, replications=replications, rng=SEED, workers=workers)
    error = 100 * np.sqrt(0.09 / replications)
    return [
        [
            f"{case} ({replications})",
            row.Index,
            f"{row.truth:.4g}",
            f"{row.mean:.4g}",
            "–" if np.isnan(row.coverage) else f"{100 * row.coverage:.1f} ± {error:.1f}",
            row.failed,
        ]
        for row in found.itertuples()
    ]


def page(rows):
    return (
        f"# Failure times with the readings\n\nWritten by `python -m verification studies failure_times`, with seed "
        f"{SEED}. The paths are simulated in NumPy and not by our own models, as gamma processes unless the design "
        f"says otherwise. They are read every {EVERY} units of time until they fail at a level of {THRESHOLD}, or "
        f"until time {END}. Of the units without readings, half have a failure time and half an interval. Coverage is "
        "that of the default 90% confidence interval, or under sudden failures of Wald's, with the Monte Carlo "
        "error that a true 90% would have. The second design is the mistake that a table of failures corrects.\n\n"
        + table(["Design (replications)", "Quantity", "Truth", "Mean estimate", "Coverage %", "Failed"], rows)
    )


def run(workers):
    return page([row for case in CASES for row in rows_of(case, workers)])
