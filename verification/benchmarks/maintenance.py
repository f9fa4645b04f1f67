"""The exact cost of a maintenance policy against simulation."""

import math

import symdeg as sd
from verification.benchmarks.measure import Ratio, faster, seconds

COSTS = {"cost_per_inspection": 1, "cost_preventive": 20, "cost_corrective": 100, "cost_per_downtime": 25}


def run() -> list[Ratio]:
    model, pilot = sd.GammaProcess(0.5, 0.5), 200_000

    def priced() -> sd.MaintenancePolicy:
        return sd.maintain(model, 15, interval=1.5, limit=9, **COSTS)

    policy = priced()
    needed = math.ceil(pilot * (policy.simulate(pilot, rng=1).error / (1e-3 * policy.cost_rate)) ** 2)
    return [
        faster(
            "The exact cost of a periodic maintenance policy, to 1e-7",
            f"`maintain` with an interval and a limit, against `simulate` on the {needed:,} cycles that give a "
            "standard error of 1e-3",
            seconds(priced, 25),
            seconds(lambda: policy.simulate(needed, rng=2), 2, warm=False),
            100,
        )
    ]
