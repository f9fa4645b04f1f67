import pickle
from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats

import symdeg as sd
from symdeg.inference.intervals import log_gradient
from symdeg.inference.intervals.resampling import simulated
from tests.compare import close

LASER = sd.datasets.laser().rescale(time=1e-3)
DELTA = {"level": 0.95, "method": "delta"}


@cache
def fitted(name):
    return sd.fit(LASER, name)


def test_moritas_tables_4_6_14_and_17():
    ends = ["low", "high"]
    table = fitted("ig").conf_int(of={"theta": "mean", "eta": "shape/mean**2"}, **DELTA)
    assert table[ends].to_numpy().ravel() == close([1.9375, 2.1368, 10.453, 15.808], rel=5e-5)
    assert fitted("ig").lifetime(10).conf_int("ppf", 0.1, **DELTA) == close((4.1367, 4.6234), abs=6e-5)
    table = fitted("rate-ig").conf_int(of={"bias": "bias", "variance": "noise**2"}, **DELTA)
    assert table[ends].to_numpy().ravel() == close([-0.0416, 0.0677, 0.0346, 0.0502], abs=6e-5)
    assert fitted("rate-ig").lifetime(10).conf_int("mean", **DELTA) == close((4.5698, 5.6422), abs=6e-5)
    frailty = fitted("ig-frailty-gamma")
    assert list(frailty.conf_int(0.95, "wald").loc["variance", ends]) == close([0.0849, 0.5214], abs=6e-5)
    single = frailty.lifetime(10, "single-increment")
    assert single.conf_int("median", **DELTA) == close((4.4766, 5.3963), abs=6e-5)


def test_table_24_by_group():
    weak, normal = (fitted("ig-mixture").lifetime(10, group=k) for k in (0, 1))
    assert weak.conf_int("ppf", 0.05, **DELTA) == close((3.044460, 3.506809), abs=1e-5)
    assert normal.conf_int("mean", **DELTA) == close((5.290239, 5.849045), abs=1e-5)


def test_a_far_tail_has_a_real_width():
    life = fitted("gamma").lifetime(10)
    assert np.log10(life.conf_int("cdf", 2.2, 0.95, "wald")) == close(np.log10([1.5e-16, 3.0e-11]), abs=0.03)
    failed, working = (life.conf_int(tail, 2.2, rng=1) for tail in ("cdf", "sf"))
    assert failed.method == "gpq" and 100 * failed.low < failed.estimate < failed.high / 50
    assert 1 - working.low == close(failed.high, rel=1e-3)


@pytest.mark.parametrize("name", ["gamma-random", "ig-mixture", "gamma+power"])
def test_derived_gradients_against_differences_of_new_models(name):
    fit = fitted(name)
    for quantity, at in (("ppf", 0.1), ("cdf", 2.0), ("sf", 7.0)):
        _, (slopes,) = log_gradient(fit.lifetime(10), quantity, np.array([at]), list(fit.params))
        for (parameter, value), slope in zip(fit.params.items(), slopes, strict=True):
            lives = (fit.model.subs({parameter: value * k}).lifetime(10) for k in (1 + 1e-6, 1 - 1e-6))
            up, down = (np.log(getattr(life, quantity)(at)) for life in lives)
            assert slope * value == close((up - down) / 2e-6, rel=1e-5, abs=1e-7)


def test_the_gradient_is_a_checked_formula():
    assert sd.derive(fitted("ig").lifetime(10))["quantile_gradient"].steps[-1].action.startswith("Checked")


def test_profile_limits_are_where_scipys_likelihood_falls_far_enough():
    fit, dy = fitted("gamma"), LASER.steps.dy
    for limit in fit.lifetime(10).conf_int("ppf", 0.1, method="profile"):

        def loss(shape, limit=limit):
            return -stats.gamma.logpdf(dy, shape / 4, scale=10 / stats.gamma.isf(0.1, shape * limit)).sum()

        fall = fit.loglik + optimize.minimize_scalar(loss, bounds=(15, 50)).fun
        assert 2 * fall == close(stats.chi2.ppf(0.9, 1), abs=1e-3)


def test_the_correction_nearly_gives_the_exact_limits_of_a_small_normal_sample():
    paths = sd.WienerProcess(2, 1).simulate([1, 2], 4, rng=3)
    dy, fit = paths.steps.dy, sd.fit(paths, "wiener")
    exact = [
        stats.t.interval(0.9, 7, dy.mean(), stats.sem(dy)),
        np.sqrt(8 * dy.var() / stats.chi2.ppf([0.95, 0.05], 7)),
    ]
    errors = {
        method: np.abs(fit.conf_int(method=method)[["low", "high"]].to_numpy() - exact).max(axis=1) / np.ptp(exact, 1)
        for method in ("profile", "modified-profile")
    }
    assert errors["modified-profile"].max() < 0.02 and errors["profile"].min() > 0.05


def test_bands_sides_and_units():
    life, times = fitted("gamma-random").lifetime(10), np.linspace(0, 7, 29)
    band = life.conf_int("cdf", times)
    assert band.method == "modified-profile" and band.low[0] == band.high[0] == 0
    assert ((band.low < band.estimate) & (band.estimate < band.high))[1:].all()
    assert (band.low[15], band.high[15]) == close(life.conf_int("cdf", times[15]), rel=0.02)
    both = life.conf_int("ppf", 0.1)
    assert life.conf_int("isf", 0.9, 0.95, side="lower") == close((both.low, np.inf), rel=1e-4)
    assert life.conf_int("cdf", both.low, 0.95, side="upper") == close((0, 0.1), rel=0.02)
    other = sd.fit(LASER.rescale(time=1e9, value=1e-6), "gamma-random").lifetime(1e-5).conf_int("ppf", 0.1)
    assert np.array(other) / 1e9 == close(both, rel=1e-4)
    copy = pickle.loads(pickle.dumps(both))
    assert isinstance(copy, tuple) and copy == both and (copy.level, copy.side) == (0.9, "both")


def test_bootstraps():
    life = fitted("ig").lifetime(10)
    exact = life.conf_int("median", rng=1)
    parametric, by_unit = (life.conf_int("median", method=m, draws=150, rng=1) for m in ("bootstrap", "unit-bootstrap"))
    assert parametric == close(exact, rel=0.015)
    assert np.ptp(by_unit) > 1.7 * np.ptp(exact)  # the lasers differ, which only resampling them can see
    wide = life.conf_int("median", method="equivariant")
    assert wide.low < exact.low and exact.high < wide.high


def test_accelerated_and_rounded_fits_are_simulated_as_they_were_read():
    model = sd.Accelerated(sd.GammaProcess(4, 2), "power", reference=1, coefficient=2)
    fit = sd.fit(model.simulate([1, 2, 3, 4], 12, rng=1, stress=[1, 2, 3] * 4), "gamma", link="power")
    life = fit.lifetime(20, stress=1)
    assert life.conf_int("median", method="bootstrap", draws=60, rng=1) == close(life.conf_int("median"), rel=0.1)
    last = fit.paths.steps.wear[3]
    assert fit.remaining_life(1, 200, stress=2).median() == close(fit.lifetime(200 - last, stress=2).median(), rel=1e-6)
    rounded = sd.fit(LASER.replace(value=np.round(LASER.value * 2) / 2), "gamma")
    steps = simulated(rounded, rounded.paths.steps, np.random.default_rng(1))
    assert not (steps.dy % 0.5).any() and not steps.dy.all()
    assert steps.dy.mean() == close(LASER.steps.dy.mean(), rel=0.1)


def test_a_boundary_gets_a_real_interval_or_a_refusal():
    one = LASER.select([2, 2, 2, 2, 2])
    fit = sd.fit(one, "wiener-random")
    spread = fit.conf_int().loc["drift_sd"]
    assert spread.low == 0 and 0.01 < spread.high < 1
    assert fit.conf_int(of={"precision": "1/drift_sd"}).high["precision"] == np.inf
    assert (
        fit.lifetime(10).conf_int("ppf", 0.1).low < sd.fit(one, "wiener").lifetime(10).conf_int("ppf", 0.1, rng=1).low
    )
    with pytest.warns(sd.FitWarning, match="whole range"):
        assert fit.lifetime(10).conf_int("ppf", 0.1, method="wald") == (0, np.inf)
    with pytest.raises(sd.NotAvailableError, match="boundary"):
        fit.conf_int(method="bootstrap")


def test_moments_and_what_has_no_interval():
    fit = sd.fit(LASER, "gamma+power", "moments")
    found = fit.lifetime(10).conf_int("median")
    assert found.method == "wald" and found.low < found.estimate < found.high
    with pytest.raises(sd.NotAvailableError, match="maximum likelihood"):
        fit.conf_int(method="profile")
    with pytest.warns(sd.FitWarning, match="infinite"):
        assert fitted("wiener-random").lifetime(10).conf_int("mean") == (0, np.inf)
    with pytest.raises(sd.NotAvailableError, match="simulated"):
        fitted("ig").lifetime(10, "simulation", samples=500, rng=1).conf_int("median")


def test_a_real_parameter_keeps_its_sign_in_an_expression():
    fit = sd.fit(LASER.replace(value=LASER.value - 0.1 * (LASER.time > 0)), "rate-ig")
    assert fit.conf_int(method="wald", of={"size": "abs(bias)"}).estimate["size"] == -fit.params["bias"] > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.conf_int(90), "level"),
        (lambda fit: fit.conf_int(side="left"), "side"),
        (lambda fit: fit.conf_int(method="bayes"), "no interval method"),
        (lambda fit: fit.conf_int(method="wald", draws=9), "no option 'draws'"),
        (lambda fit: fit.conf_int(method="bootstrap", draws=9), "too few"),
        (lambda fit: fit.conf_int(of={"a": "rate"}), "no parameter 'rate'"),
        (lambda fit: fit.lifetime(10).conf_int("pdf", 1), "no interval for"),
        (lambda fit: fit.lifetime(10).conf_int("ppf"), "needs a point"),
        (lambda fit: fit.lifetime(10).conf_int("mean", 0.9), "level="),
        (lambda fit: fit.lifetime(10).conf_int("ppf", 10), "between 0 and 1"),
        (lambda fit: fit.lifetime(10, group=0), "no group"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sd.ModelError, match=message):
        call(fitted("ig"))


@pytest.mark.parametrize("name", ["gamma", "ig"])
def test_a_measurement_error_of_zero_leaves_the_profile_of_exact_readings(name):
    """Far below its estimate the error is lost in the rounding of the readings, where no search may go."""
    noisy, exact = (fitted(own).lifetime(10) for own in (f"{name}-noise", name))
    found = noisy.conf_int("ppf", 0.1, method="profile")
    assert found == close(exact.conf_int("ppf", 0.1, method="profile"), rel=2e-5)


def test_a_costly_target_is_corrected_as_if_it_were_evaluated_everywhere(monkeypatch):
    life = fitted("gamma-random").lifetime(10)
    exact = life.conf_int("ppf", 0.1)
    monkeypatch.setattr("symdeg.inference.intervals.targets.is_costly", lambda _: True)
    assert life.conf_int("ppf", 0.1) == close(exact, rel=2e-3)


def test_transform_matching_allows_for_the_bias_and_the_noise_of_a_spread(tmp_path):
    """With little scatter the units' rates are a normal sample, for which both have a formula."""
    paths = sd.WienerProcess(sd.laws.Normal(5, 1), 0.4).simulate([1, 2, 3, 4], 30, rng=2)
    fit = sd.fit(paths, "wiener-random", "gmm")
    table, error = fit.conf_int(), fit.se["drift_sd"] / fit.params["drift_sd"]
    low, estimate, high = np.log(table.loc["drift_sd", ["low", "estimate", "high"]].to_numpy(float))
    rates = paths.steps.wear[3::4] / 4
    df = 2 * 30 / (stats.kurtosis((rates - rates.mean()) ** 2, fisher=False) - 1)
    assert table.attrs["method"] == "modified-wald"
    assert (low + high) / 2 - estimate == close(1 / (2 * 29) + error**2, rel=0.15)
    assert df < 20 and (high - low) / 2 == close(stats.t.ppf(0.95, df) * error, rel=0.02)
    fit.save(tmp_path / "fit.json")
    assert sd.load(tmp_path / "fit.json").conf_int().to_numpy() == close(table.to_numpy(), rel=1e-9)
    with pytest.raises(sd.NotAvailableError, match="method='gmm'"):
        fitted("gamma").conf_int(method="modified-wald")
