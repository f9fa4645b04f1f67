import warnings

import numpy as np
import pytest
from scipy import stats

import symdeg as sd
from symdeg import laws
from symdeg.inference.catalog import MODELS
from tests.compare import close

HOURS = sd.datasets.laser()
LASER = HOURS.rescale(time=1e-3)


def uneven(model, units, seed):
    """Paths whose units are each read at times of their own."""
    rng = np.random.default_rng(seed)
    parts = [model.simulate(np.cumsum(rng.uniform(0.2, 1, 8)), rng=rng) for _ in range(units)]
    return sd.Paths(
        np.repeat(np.arange(units), 9), *(np.concatenate([getattr(p, c) for p in parts]) for c in ("time", "value"))
    )


def test_inverse_gaussian_laser():
    fit = sd.fit(LASER, "ig")
    assert (fit.params["mean"], fit.se["mean"]) == close((2.0372, 0.0509), abs=5e-5)
    assert fit.params["shape"] / fit.params["mean"] ** 2 == close(13.130, abs=5e-4)
    assert fit.loglik == close(75.0339, abs=5e-5)
    assert (fit.aic, fit.bic) == close((4 - 2 * fit.loglik, 2 * np.log(15) - 2 * fit.loglik), rel=1e-6)
    assert fit.lifetime(10).ppf([0.01, 0.05, 0.1, 0.5, 0.8]) == close(
        [3.9341, 4.2250, 4.3801, 4.9274, 5.2870], abs=5e-5
    )


def test_gamma_and_birnbaum_saunders_rows_of_qin():
    exact, moments = sd.fit(HOURS, "gamma"), sd.fit(HOURS, "gamma", "moments")
    assert [exact.lifetime(x).ppf(0.9) for x in (1, 4, 7, 10)] == close([678.86, 2319.23, 3900.07, 5459.23], abs=0.03)
    approximate = [moments.lifetime(x, "birnbaum-saunders").ppf(0.9) for x in (3, 6, 9)]
    assert approximate == close([1812.31, 3411.29, 4981.03], abs=0.03)


@pytest.mark.parametrize(
    ("model", "name", "law"),
    [
        (sd.GammaProcess(3, 2), "gamma", lambda dt, shape, rate: stats.gamma(shape * dt, scale=1 / rate)),
        (
            sd.InverseGaussianProcess(2, 9),
            "ig",
            lambda dt, mean, shape: stats.invgauss(mean / shape / dt, scale=shape * dt**2),
        ),
        (sd.WienerProcess(2, 1), "wiener", lambda dt, drift, sigma: stats.norm(drift * dt, sigma * np.sqrt(dt))),
    ],
)
def test_uneven_steps_against_scipy(model, name, law):
    paths = uneven(model, 12, 1)
    fit, steps = sd.fit(paths, name), paths.steps
    best, errors = np.array(list(fit.params.values())), np.array(list(fit.se.values()))

    def loglik(shift):
        return law(steps.dt, *(best + 0.01 * errors * shift)).logpdf(steps.dy).sum()

    assert fit.loglik == close(loglik(0), rel=1e-12)
    axes = np.eye(2)
    assert all(abs(loglik(a) - loglik(-a)) < 1e-6 for a in axes)
    hessian = [[(loglik(a + b) - loglik(a - b) - loglik(b - a) + loglik(-a - b)) / 4e-4 for a in axes] for b in axes]
    assert np.diag(np.linalg.inv(hessian)) == close(-1, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "loglik", "failed"),
    [
        ("gamma-random", 93.738929, 0.13365),
        ("ig-random", 95.326768, 0.12767),
        ("wiener-random", 69.188414, 0.15577),
        ("ig-frailty-gamma", 90.284824, 0.11118),
        ("ig-frailty-ig", 90.906015, 0.11715),
    ],
)
def test_lasers_that_differ(name, loglik, failed):
    fit = sd.fit(LASER, name)
    assert fit.loglik == close(loglik, abs=1e-6)
    assert fit.lifetime(10).cdf(4) == close(failed, abs=5e-6)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ig-mixture", {"mean_1": 2.69015669, "mean_2": 1.80037062, "eta": 18.2341896, "weight_1": 0.26612694}),
        ("ig-frailty-gamma", {"mean": 2.051016658, "variance": 0.2103920641}),
        ("rate-ig", {"rate_mean": 2.041835618, "rate_shape": 47.97640773, "noise": 0.04239492315**0.5}),
        ("rate-gamma", {"rate_shape": 23.06217277, "rate_rate": 1 / 0.08853710314}),
        ("gamma+power", {"exponent": 1.0025959, "rate": 14.115188}),
    ],
)
def test_published_estimates(name, expected):
    params = sd.fit(LASER, name).params
    assert {key: params[key] for key in expected} == close(expected, rel=2e-7)


BY_FORMULA = [
    n for n in MODELS if not n.startswith(("curve", "mean", "wandering")) and (n[-5:] != "noise" or n[:6] == "wiener")
]


@pytest.mark.parametrize(
    "name", [*BY_FORMULA, "gamma+power", "wiener-random+power", "ig-mixture+power", "rate-gamma+power"]
)
def test_units_and_row_order_change_nothing(name):
    order = np.random.default_rng(1).permutation(len(LASER))
    other = sd.Paths(LASER.unit[order], LASER.time[order] * 1e12, LASER.value[order] * 1e-12)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if name == "wiener-noise" else "error")  # the lasers show no such noise
        plain, scaled = sd.fit(LASER, name), sd.fit(other, name)
    assert scaled.lifetime(1e-11).ppf(0.1) / 1e12 == close(plain.lifetime(10).ppf(0.1), rel=1e-9)


@pytest.mark.parametrize(
    "name",
    ["gamma-random", "ig-random", "wiener-random", "gamma-mixture", "ig-mixture", "ig-frailty-gamma", "ig-frailty-ig"],
)
def test_units_that_do_not_differ_give_the_plain_model(name):
    rng = np.random.default_rng(3)
    rises = rng.gamma(8, 1 / 16, 12)
    wear = np.cumsum([rng.permutation(rises) for _ in range(10)], axis=1)
    paths = sd.Paths(np.repeat(np.arange(10), 12), np.tile(np.arange(1, 13), 10), wear.ravel())
    plain = sd.fit(paths, name.split("-")[0])
    if "mixture" in name:  # the data can't tell the weights of groups that are alike
        with pytest.warns(sd.FitWarning, match="boundary"):
            fit = sd.fit(paths, name)
    else:
        fit = sd.fit(paths, name)
        assert not fit.warnings and len(fit.zero_variances) == 1
        assert (fit.aic, fit.bic) == close((plain.aic, plain.bic), abs=2e-3)
    assert np.inf in fit.se.values()
    assert "boundary" in repr(fit)
    assert fit.loglik == close(plain.loglik, abs=1e-3)


def test_reading_error_is_the_multivariate_normal():
    model = sd.WienerProcess(laws.Normal(2, 0.4), 0.3, noise=0.2)
    paths = uneven(model, 6, 2)
    right = 0.0
    for time, value in zip(paths.time.reshape(6, -1)[:, 1:], paths.value.reshape(6, -1)[:, 1:], strict=True):
        covariance = 0.16 * np.outer(time, time) + 0.09 * np.minimum.outer(time, time) + 0.04 * np.eye(8)
        right += stats.multivariate_normal(2 * time, covariance).logpdf(value)
    assert sd.fit(paths, model).loglik == close(right, rel=1e-12)


def test_an_effect_by_quadrature_matches_its_closed_form():
    own = sd.GammaProcess(rate=laws.Density("b**k*x**(k - 1)*exp(-b*x)*exp(-(x/10**9)**3)/gamma(k)"))
    assert own.form.likelihoods()[0].latent
    assert sd.fit(LASER, own).loglik == close(93.738929, abs=1e-6)


def test_frailty_of_each_unit_and_the_step():
    fit = sd.fit(LASER, "ig-frailty-gamma")
    effects, life = fit.unit_effects(), fit.lifetime(10)
    plain = sd.derive(sd.InverseGaussianProcess(fit.params["mean"], fit.params["shape"]))["lifetime_cdf"]
    hazards = -plain.log(t=0.25, x=LASER.steps.dy).reshape(15, 16).sum(axis=1)
    assert effects["frailty"] == close(sd.derive(fit.model)["posterior_frailty"](n=16, w=hazards), rel=1e-9)
    assert "interval, 0.25, is part of the model" in repr(life)
    assert fit.lifetime(10, "single-increment").ppf(0.1) == close(4.367101212, rel=1e-8)
    process = sd.InverseGaussianProcess(fit.params["mean"], fit.params["shape"])
    others = [sd.Frailty(process, variance=fit.params["variance"], step=s).lifetime(10).cdf(4) for s in (0.125, 0.5, 1)]
    assert others == close([0.168, 0.069, 0.043], abs=6e-4)


@pytest.mark.parametrize("law", ["gamma", "ig"])
def test_frailty_with_long_units_and_with_hardly_any_variance(law):
    process = sd.InverseGaussianProcess(2, 60)
    paths = sd.Frailty(process, law, variance=0.2).simulate(np.arange(1, 3001) / 4, 6, rng=1)
    fit = sd.fit(paths, f"ig-frailty-{law}")
    assert fit.params["shape"] == close(60, rel=0.05)
    assert sd.fit(LASER, sd.Frailty(process, law, variance=1e-8)).loglik == close(
        sd.fit(LASER, process).loglik, abs=1e-4
    )


def test_a_users_own_frailty_law():
    fit = sd.fit(LASER, sd.Frailty(sd.InverseGaussianProcess(), laws.LogNormal(0, None)))
    assert 90 < fit.loglik < 92
    assert fit.lifetime(10).cdf(4) == close(fit.lifetime(10, "simulation", samples=5000, rng=1).cdf(4), abs=0.02)


def test_mixture_groups_are_ordered_and_found():
    fit = sd.fit(LASER, "ig-mixture")
    weak = fit.unit_effects()["weak"]
    assert list(weak.index[weak > 0.5]) == [1, 2, 6, 10]
    first, second = (group.lifetime(10) for group in fit.model.groups)
    assert first.median() < second.median()
    assert fit.lifetime(10).cdf(4) == close(np.dot(fit.model.weights, [first.cdf(4), second.cdf(4)]), rel=1e-12)
    assert sd.fit(LASER, "ig-mixture-separate").loglik == close(102.12931, abs=1e-5)


def test_steep_clock_that_overflows_a_plain_likelihood():
    paths = sd.GammaProcess(4, 5, clock=sd.PowerLaw(3)).simulate(np.arange(1, 11), 500, rng=1)
    fit = sd.fit(paths, "gamma+power")
    for name, true in {"exponent": 3, "shape": 4, "rate": 5}.items():
        assert abs(fit.params[name] - true) < 3 * fit.se[name] < 0.07 * true
    assert set(sd.fit(paths, "gamma+power", fixed={"exponent": 3}).params) == {"shape", "rate"}


def test_serris_recipes():
    crack = sd.datasets.terminal_crack().rescale(time=0.01)
    assert list(sd.fit(crack, "gamma+power").params.values()) == close([20.086298, 53.437307, 0.9971040], rel=1e-7)
    assert list(sd.fit(crack, "gamma", "moments").params.values()) == close([21.286667, 56.613477], rel=1e-7)
    assert list(sd.fit_units(crack, "gamma+power").trimmed["mean"]) == close([29.219, 85.599, 1.028], abs=5e-4)
    trimmed = sd.fit_units(crack, "gamma+power", clock="least-squares").trimmed
    assert (trimmed["mean"]["exponent"], trimmed["mean"]["shape"], trimmed["sd"]["rate"]) == close(
        (1.037, 28.936, 30.724), abs=5e-4
    )
    assert sd.least_squares_exponent(crack) == close(
        sd.fit(crack, "gamma+power", "moments").params["exponent"], rel=1e-6
    )


def test_compare_ranks_and_never_mixes_observations():
    table = sd.compare(LASER, ["gamma", "ig-mixture", "gamma-random", "wiener-noise"], threshold=10)
    assert list(table["model"]) == ["ig-mixture", "gamma-random", "gamma", "wiener-noise"]
    assert table["b10"][1] == close(3.8517467, rel=1e-7)
    assert set(table["bic_sample_size"]) == {15}
    with pytest.raises(sd.ModelError, match="different observations"):
        sd.compare(LASER, ["gamma", "rate-ig"])
    dipping = sd.compare(sd.datasets.laser_batch(), ["gamma", "wiener"])
    assert list(dipping["model"]) == ["wiener"]
    assert "unit 121" in dipping.attrs["left_out"]["gamma"]


def test_checks_see_the_misfit_and_pass_the_true_model():
    plain = sd.fit(LASER, "gamma")
    assert not plain.check(10)["ok"][["differences between units", "failures"]].any()
    assert "understates early failure" in repr(plain)
    assert sd.fit(LASER, "ig-mixture").check(10)["ok"].all()
    curved = sd.GammaProcess(5, 2, clock=sd.PowerLaw(1.3)).simulate(np.arange(1, 11), 30, rng=1)
    assert not sd.fit(curved, "gamma").check()["ok"]["trend"]
    fit = sd.fit(curved, "gamma+power")
    assert fit.check(50)["ok"].all()
    assert stats.kstest(fit.residuals()["residual"], "norm").pvalue > 0.05


def test_thresholds_are_in_the_datas_units():
    right = sd.fit(LASER, "ig")
    falling = sd.fit(sd.Paths(LASER.unit, LASER.time, 50 - LASER.value), "ig")
    assert falling.lifetime("80%").ppf(0.1) == close(right.lifetime(10).ppf(0.1), rel=1e-10)
    assert falling.lifetime(laws.Uniform(39, 42)).cdf(4) == close(right.lifetime(laws.Uniform(8, 11)).cdf(4), rel=1e-9)
    logged = sd.fit(sd.Paths(LASER.unit, LASER.time, np.exp(LASER.value), transform="log"), "ig")
    assert logged.lifetime(laws.LogNormal(10, 1)).cdf(4) == close(right.lifetime(laws.Normal(10, 1)).cdf(4), rel=1e-9)
    own = sd.fit(sd.Paths(LASER.unit, LASER.time, LASER.value + (LASER.unit <= 5)), "ig")
    assert own.lifetime(10).cdf(4) == close((right.lifetime(9).cdf(4) + 2 * right.lifetime(10).cdf(4)) / 3, rel=1e-10)


@pytest.mark.parametrize(
    ("paths", "model", "cause"),
    [
        (sd.datasets.laser_batch(), "gamma", "dips.*unit 121.*wiener"),
        (sd.Paths([1, 1, 1], [0, 1, 2], [0, 1, 2.5]), "gamma", "too few readings"),
        (LASER.select([1]), "gamma-random", "One unit"),
        (sd.Paths([1] * 5, range(5), range(5)), "gamma", "no scatter"),
        (LASER, "weibull", "no model 'weibull'"),
        (LASER, sd.CompoundPoissonProcess(jumps=sd.laws.LogNormal()), "gmm"),
        (LASER.to_frame(), "gamma", "symdeg.read"),
    ],
)
def test_bad_fits_name_their_cause(paths, model, cause):
    with pytest.raises(sd.SymdegError, match=cause):
        sd.fit(paths, model)
