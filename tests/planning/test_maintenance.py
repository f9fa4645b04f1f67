"""Maintenance policies: their costs, their optimum, and what they say."""

from functools import cache

import symdeg as sd
from tests.compare import close

COSTS = {"cost_per_inspection": 1, "cost_preventive": 20, "cost_corrective": 100, "cost_per_downtime": 25}
GAMMA = sd.GammaProcess(0.5, 0.5)


def policy(model=GAMMA, threshold=15, **options):
    return sd.maintain(model, threshold, **(COSTS | options))


@cache
def best(rule):
    return policy(rule=rule)


def test_the_reference_policies():
    assert policy(interval=1.5, limit=9).cost_rate == close(2.84555447, rel=2e-9)
    assert best("periodic").cost_rate == close(2.73836309, rel=2e-9)
    assert (best("periodic").interval, best("periodic").limit) == close((2.45581, 8.41984), rel=2e-6)
    assert best("age").cost_rate == close(3.09007573, rel=2e-9)
    assert best("age").age == close(8.88051, rel=1e-6)
