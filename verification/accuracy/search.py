"""A seeded search for the worst case, in which Hypothesis climbs towards large errors."""

import math

from hypothesis import HealthCheck, Phase, given, seed, settings, target
from hypothesis import strategies as st

from verification.accuracy.cases import CASES
from verification.accuracy.measuring import Result, measure, points

SEED = 2017
_SHARE = st.integers(0, 1000).map(lambda k: k / 1000)
_UNIT = st.sampled_from([1.0, 1e-12, 1e12])


def search(name: str, examples: int) -> list[Result]:
    """Every result on the way. The normal scores crowd near 0, and reach ±37, a tail of 1e-300."""
    results: list[Result] = []
    low, high = CASES[name].decades

    @seed(SEED)
    @settings(
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[Phase.generate, Phase.target],
        suppress_health_check=list(HealthCheck),
    )
    @given(_SHARE, _SHARE, _SHARE, _UNIT, _UNIT)
    def climb(size: float, place: float, odd: float, time_unit: float, level_unit: float) -> None:
        score = math.sinh(4.3 * (2 * place - 1)) or 0.01
        chosen = points(name, low + size * (high - low), [score], odd, time_unit, level_unit)
        found = [result for point in chosen for result in measure(point)]
        results.extend(found)
        target(math.log10(min(max([1e-17, *(result.silent for result in found)]), 1e3)), label="silent error")
        target(min(max([0.0, *(result.excess for result in found)]), 1e9), label="error over its estimate")

    climb()
    return results
