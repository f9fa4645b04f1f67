import gc
import math
import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test processes use the cores already

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=8, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_deadline_for_references(monkeypatch):
    """`verify` gives up after some seconds of work, which a slow machine would reach sooner."""
    monkeypatch.setattr("symdeg.checks.quantities.SECONDS", math.inf)


def pytest_collection_finish():
    """SymPy makes millions of small objects that last, and the collector would search them again and again."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    """Each worker takes one long run of tests, which share fixtures and derived formulas, and then helps the others."""
    from xdist.scheduler import WorkStealingScheduling

    return WorkStealingScheduling(config, log) if config.getvalue("dist") == "load" else None
