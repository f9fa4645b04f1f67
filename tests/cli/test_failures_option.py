"""A table of failures through the pool, the comparison and the command line."""

import json

import pytest

import symdeg as sd
from symdeg.cli import main
from tests.compare import close

TRUTH = sd.WienerProcess(1, 0.3)
PATHS = TRUTH.simulate([0.5, 1], units=6, rng=1)
LIVES = {"time": TRUTH.lifetime(10).ppf([0.1, 0.3, 0.5, 0.7, 0.9]), "failed": [1] * 5}


@pytest.mark.filterwarnings("ignore:Readings at fewer than three times")
def test_the_pool_narrows_with_failures_and_is_saved_with_them(tmp_path):
    alone, both = (sd.analyze(PATHS, 10, failures=table) for table in (None, LIVES))
    low, high = both.lifetime.conf_int("median")
    assert low < TRUTH.lifetime(10).median() < high
    early, late = alone.lifetime.conf_int("median")
    assert high - low < 0.8 * (late - early)
    both.save(tmp_path / "pool.json")
    again = sd.load(tmp_path / "pool.json")
    assert again.lifetime.median() == close(both.lifetime.median(), rel=1e-9)
    assert [len(fit.failures.table) for fit in again.fits.values()] == [5] * len(both.fits)
    with pytest.raises(sd.NotAvailableError, match="no sudden failures"):
        sd.analyze(PATHS, 10, failures={**LIVES, "mode": ["sudden"] * 5})


def test_the_command_and_the_comparison_give_the_fit_with_failures(tmp_path, capsys):
    fit = sd.fit(PATHS, "wiener", threshold=10, failures=LIVES)
    assert sd.compare(PATHS, ["wiener"], threshold=10, failures=LIVES).aic[0] == close(fit.aic, rel=1e-9)
    PATHS.to_frame().to_csv(readings := tmp_path / "readings.csv", index=False)
    fit.failures.to_frame().to_csv(lives := tmp_path / "lives.csv", index=False)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["analyze", str(readings), "--threshold", "10", "--model", "wiener", "--failures", str(lives), "--json"])
    record = json.loads(capsys.readouterr().out)
    assert record["b10"]["estimate"] == close(fit.lifetime(10).ppf(0.1), rel=1e-6)
    assert [(group["units"], group["failed"]) for group in record["observed_failures"]] == [(11, 5)]
