"""Tests with several stresses, and stress profiles, at ten times the size."""

from functools import partial

import numpy as np

import symdeg as sd
from verification.benchmarks.measure import Ratio, growth

LINKS = {"celsius": "arrhenius", "rh": "peck", "supplier": "category"}


def model(effect: str) -> sd.Accelerated:
    reference = {"celsius": 60, "rh": 40, "supplier": "A"}
    coefficient = {"celsius": 0.6, "rh": 2, "supplier": {"B": 0.3}}
    return sd.Accelerated(sd.GammaProcess(0.02, 5), LINKS, reference=reference, coefficient=coefficient, effect=effect)


def fitting(effect: str, units: int):
    rng = np.random.default_rng(1)
    tested = {"celsius": [60, 90], "rh": [40, 80], "supplier": ["A", "B"]}
    stress = {name: rng.choice(values, units) for name, values in tested.items()}
    paths = model(effect).simulate(100.0 * np.arange(1, 21), units, rng, stress=stress)
    return partial(sd.fit, paths, "gamma", link=LINKS, effect=effect)


def life_under(periods: int):
    heat = 30 + 10 * np.sin(np.arange(periods))
    year = sd.StressProfile([(1, {"celsius": own, "rh": 50, "supplier": "A"}) for own in heat], repeat=True)
    return lambda: model("time").lifetime(20, stress=year).ppf(0.1)


def run() -> list[Ratio]:
    return [
        *(
            growth(
                f"Three stresses that act on the {effect}, 100,000 readings",
                fitting(effect, 500),
                fitting(effect, 5000),
            )
            for effect in ("time", "amount")
        ),
        growth("B10 under a stress profile of 8,760 periods", life_under(876), life_under(8760)),
    ]
