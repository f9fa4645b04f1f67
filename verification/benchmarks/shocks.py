"""Exact shock lifetimes against the grid scheme of Nicholson (2019) as a plain loop."""

import math
import random

import symdeg as sd
from verification.benchmarks.measure import Ratio, faster, seconds


def looped(count: int, step: float = 0.001) -> list[float]:
    """Method 1 on the example of section 3.2, with the rates inline so that the loop is as quick as it can be."""
    uniform, sin, fading, lives = random.Random(1).random, math.sin, math.exp(-2 * step), []
    for _ in range(count):
        left, time, noise, hazard, intensity = -math.log(1 - uniform()), 0.0, 0.0, 0.0, 2.0
        while left > 0:
            time += step
            noise = noise * fading + (3.0 if uniform() < intensity * step else 0.0)
            before, hazard = hazard, 5 * (time + noise) ** 2
            intensity = 2 + sin(time + before)
            left -= (before + hazard) / 2 * step
        lives.append(time)
    return lives


def run() -> list[Ratio]:
    model = sd.ShockModel(hazard="5*t**2", intensity="2 + sin(t + h)", jump=3, decay=2)
    model.lifetime(samples=100, rng=1)
    ours = seconds(lambda: model.lifetime(samples=10**6, rng=1), 2, warm=False) / 10**6
    theirs = seconds(lambda: looped(3000), 2, warm=False) / 3000
    return [faster("1e6 exact shock lifetimes, a draw", "Nicholson's method 1 in Python, step 0.001", ours, theirs, 50)]
