"""Exact burn-in costs against simulation."""

import math

import numpy as np

import symdeg as sd
from verification.benchmarks.measure import Ratio, faster, seconds
from verification.studies.burn_in import COSTS, TIMES, twelve_cutoffs


def run() -> list[Ratio]:
    policy, pilot = twelve_cutoffs(), 1_000_000
    trial = policy.simulate(pilot, rng=1)
    needed = math.ceil(pilot * (trial.cost_se / (1e-3 * policy.cost)) ** 2)
    model = sd.fit(sd.datasets.laser(), "ig-mixture").model

    def sequential() -> sd.Policy:
        return sd.burn_in(model, TIMES, 15, "sequential", **COSTS)

    best = sequential()
    return [
        faster(
            "The exact cost of 12 cutoffs, to 1e-6",
            "`burn_in` with Morita's cutoffs, against `simulate` on the "
            f"{needed:,} units that give a standard error of 1e-3",
            seconds(twelve_cutoffs, 15),
            seconds(lambda: policy.simulate(needed, np.random.default_rng(2)), 1, warm=False),
            100,
        ),
        faster(
            "The sequential policy and its exact cost",
            "`burn_in` with 16 inspections, against `simulate` of that policy on 1,000,000 units",
            seconds(sequential),
            seconds(lambda: best.simulate(1_000_000, rng=3), 1, warm=False),
            1,
        ),
    ]
