import numpy as np
import pytest

import symdeg as sd
from tests.compare import close

LASER = sd.datasets.laser()


@pytest.mark.parametrize("name", ["gamma", "gamma-random", "ig-mixture"])
def test_a_prediction_interval_is_wider_than_the_quantiles(name):
    life = sd.fit(LASER, name).remaining_life(unit=3, threshold=10)
    (low, high), (inner_low, inner_high) = life.prediction_interval(), life.ppf([0.05, 0.95])
    assert 1 < (high - low) / (inner_high - inner_low) < 1.25
    assert low < inner_low


def test_it_averages_the_law_over_the_pivots():
    """For the Wiener process the pivots are known in closed form, so SciPy can draw the failures."""
    from scipy import stats

    paths, rng = sd.WienerProcess(2, 0.4).simulate(np.arange(1, 9), 2, rng=1), np.random.default_rng(2)
    fit = sd.fit(paths, "wiener")
    sigma = fit.params["sigma"] * np.sqrt(16 / rng.chisquare(15, 200_000))
    drift = fit.params["drift"] + sigma / 4 * rng.standard_normal(sigma.size)
    failures = stats.invgauss.rvs(sigma**2 / (30 * drift), scale=(30 / sigma) ** 2, random_state=rng)
    assert fit.lifetime(30).prediction_interval() == close(np.quantile(failures, [0.05, 0.95]), rel=2e-3)


def test_refusals():
    with pytest.raises(sd.ModelError, match="between 0 and 1"):
        sd.fit(LASER, "gamma").lifetime(10).prediction_interval(90)
    with pytest.raises(sd.NotAvailableError, match="too costly"):
        sd.fit(LASER, "ig-frailty-ig").lifetime(10, "simulation", samples=100, rng=1).prediction_interval()


def test_the_few_parameter_sets_of_a_frailty_do_as_well_as_many(monkeypatch):
    life = sd.fit(LASER, "gamma-random").lifetime(10)
    many = life.prediction_interval()
    monkeypatch.setattr("symdeg.inference.intervals.prediction.is_costly", lambda _: True)
    assert life.prediction_interval() == close(many, rel=5e-3) and many != close(life.ppf([0.05, 0.95]), rel=0.015)


def test_a_filtered_unit_needs_only_a_few_parameter_sets(monkeypatch):
    paths = sd.GammaProcess(4, 4, noise=0.4).simulate(np.arange(1, 9), 6, rng=1)
    life = sd.fit(paths, "gamma-noise").remaining_life(1, 25)
    few = life.prediction_interval()
    monkeypatch.setattr("symdeg.inference.intervals.prediction._is_filtered", lambda *_: False)
    assert few == close(life.prediction_interval(), rel=5e-3) and few != close(life.ppf([0.05, 0.95]), rel=0.015)
