"""Destructive tests and replicates: whether fits recover their parameters, and what their intervals cover."""

from functools import partial

import numpy as np
from scipy import stats

import symdeg as sd
from verification.pages import table

SEED, REPLICATIONS = 15, 600
WEEKS, CELSIUS, USE, WEAKEST = np.array([0.0, 2, 6, 12, 16]), np.array([50.0, 60, 70]), 25, 40
BOND = {"b": 0.1, "start": 4.47, "scatter": 0.158, "activation_energy": 1.27}
MONTHS, BATCH = np.repeat([0.0, 3, 6, 12, 18, 24], 2), {"drift": 0.25, "sigma": 0.4, "noise": 0.5}


def pace(celsius):
    return np.exp(BOND["activation_energy"] / 8.617333262e-5 * (1 / 323.15 - 1 / (celsius + 273.15)))


def bonds(each, limits, rng):
    time, heat = (column.ravel() for column in np.meshgrid(WEEKS, np.repeat(CELSIUS, each)))
    strength = np.exp(rng.normal(BOND["start"] - BOND["b"] * np.sqrt(time * pace(heat)), BOND["scatter"]))
    sides = 1 * (strength > limits[1]) - (strength < limits[0])
    return sd.Paths(None, time, np.clip(strength, *limits), stress=heat, transform="log", censored=sides)


def batches(count, rng):
    rises = rng.normal(
        BATCH["drift"] * np.diff(MONTHS, prepend=0),
        BATCH["sigma"] * np.diff(MONTHS, prepend=0) ** 0.5,
        (count, MONTHS.size),
    )
    readings = rng.normal(np.cumsum(rises, axis=1), BATCH["noise"])
    return sd.Paths(np.repeat(np.arange(count), MONTHS.size), np.tile(MONTHS, count), readings.ravel())


def estimates(model, link, names, paths, rng):
    fit = sd.fit(paths, model, link=link)
    found = fit.params | {
        name: tuple(row) for name, row in fit.conf_int(rng=rng, of={name: name for name in names}).iterrows()
    }
    if link is not None:
        life = fit.lifetime(WEAKEST, stress=USE).conf_int("ppf", 0.01, rng=rng)
        found["1% life"] = (life.estimate, *life)
    return found


def run(workers):
    distance = BOND["start"] + stats.norm.ppf(0.01) * BOND["scatter"] - np.log(WEAKEST)
    bond = (
        partial(estimates, sd.PathModel("b*sqrt(t)"), "arrhenius", ["scatter"]),
        BOND | {"1% life": (distance / BOND["b"]) ** 2 / pace(USE)},
    )
    cases = {
        "30 bonds": (partial(bonds, 2, (0, np.inf)), *bond),
        "75 bonds, censored below 30 and above 85": (partial(bonds, 5, (30, 85)), *bond),
        "6 batches, read twice each time": (
            partial(batches, 6),
            partial(estimates, "wiener-noise+noisy-start", None, ["drift", "noise"]),
            BATCH,
        ),
    }
    rows = []
    for name, (design, estimate, truth) in cases.items():
        found = sd.study(design, estimate=estimate, truth=truth, replications=REPLICATIONS, rng=SEED, workers=workers)
        rows += [
            [
                name,
                row.Index,
                f"{row.truth:.4g}",
                f"{row.mean:.4g}",
                "–" if np.isnan(row.coverage) else f"{100 * row.coverage:.1f}",
                row.failed,
            ]
            for row in found.itertuples()
        ]
    return (
        "# Destructive tests and replicates\n\nWritten by `python -m verification studies destructive`, with seed "
        f"{SEED}. Each design was simulated {REPLICATIONS} times, in NumPy and not by our own models. The logarithm of "
        "a bond's strength falls with the square root of time, at 50, 60 and 70 °C, and each bond is broken once; its "
        f"life is to a strength of {WEAKEST} at {USE} °C. A batch follows a Wiener process, and is read with error at "
        "0 to 24 months. Coverage is that of the default 90% confidence interval, with a Monte Carlo error of 1.2.\n\n"
        + table(["Design", "Quantity", "Truth", "Mean estimate", "Coverage %", "Failed"], rows)
    )
