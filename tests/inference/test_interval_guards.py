import pytest
from scipy import stats

import symdeg as sd
from symdeg.errors import DataError, FitWarning, ModelError


def test_a_high_level_takes_enough_draws():
    paths = sd.datasets.laser()
    low, high = sd.fit(paths, "wiener").conf_int(0.9999, rng=1, of={"rate": "drift"}).loc["rate", ["low", "high"]]
    rates = paths.steps.dy / paths.steps.dt
    exact = stats.t.interval(0.9999, rates.size - 1, rates.mean(), stats.sem(rates))
    assert (low, high) == pytest.approx(exact, rel=2e-3)


def test_a_profile_refuses_a_bad_seed():
    with pytest.raises(ModelError, match="rng is"):
        sd.fit(sd.datasets.laser(), "gamma").conf_int(method="profile", rng=-1)


def test_two_pairs_of_readings_are_ambiguous():
    with pytest.raises(DataError, match="two pairs"):
        sd.fit(sd.datasets.laser(), "gamma").remaining_life(readings=[(1, 2), (3, 4)], threshold=10)


def test_a_study_checks_its_true_values():
    design = {"times": [1, 2], "units": 3, "replications": 2, "interval": None, "rng": 1}
    with pytest.warns(FitWarning, match="'shap' was not used"):
        sd.study(sd.GammaProcess(5, 2), truth={"shap": 5}, **design)
    with pytest.raises(ModelError, match="truth is"):
        sd.study(sd.GammaProcess(5, 2), truth=[5, 2], **design)
