"""Time and memory of fits to destructive tests and to replicates, as the data grow."""

import numpy as np

import symdeg as sd
from verification.benchmarks.measure import Ratio, growth
from verification.studies.destructive import batches, bonds


def run() -> list[Ratio]:
    rng, curve = np.random.default_rng(0), sd.PathModel("b*sqrt(t)")
    broken, stored = (
        [bonds(each, (30, 85), rng) for each in (600, 6000)],
        [batches(count, rng) for count in (100, 1000)],
    )
    return [
        growth(
            "Fit a destructive test of 90,000 units, some censored",
            *(lambda own=own: sd.fit(own, curve, link="arrhenius") for own in broken),
        ),
        growth(
            "Fit 12,000 readings with replicates",
            *(lambda own=own: sd.fit(own, "wiener-noise+noisy-start") for own in stored),
        ),
    ]
