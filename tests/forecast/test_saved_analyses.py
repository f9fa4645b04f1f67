"""The files in saved/ are never written again: they stand for the files that users hold."""

from pathlib import Path

import pytest

import symdeg as sd
from tests.compare import close

SAVED = Path(__file__).with_name("saved")


@pytest.mark.parametrize(
    ("name", "b10", "units", "tested"),
    [
        ("cracks", 85.25260389009044, 6, 6),
        ("accelerated", 32830.70221735191, 12, 0),
        ("profile", 2088.1036105005187, 6, 5),
    ],
)
def test_an_analysis_of_version_1_gives_what_it_gave_when_it_was_saved(name, b10, units, tested):
    analysis = sd.load(SAVED / f"{name}.json")
    assert analysis.lifetime.ppf(0.1) == close(b10, rel=1e-6)
    assert len(analysis.models) == 6 and len(analysis.predict(analysis.paths)) == units
    assert len(analysis.backtest) == tested
