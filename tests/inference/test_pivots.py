import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

import symdeg as sd
from symdeg.inference.intervals import pivots
from symdeg.inference.intervals.pivots.cumulants import Binet
from symdeg.inference.intervals.pivots.sample import Sample
from symdeg.numeric.special.binet import binet
from tests.compare import close

STEPS = np.array([0.3, 2.9, 0.7, 4.4, 1.7] * 3)
PIVOTS = [
    ("gamma", "cornish-fisher"),
    ("gamma", "moment-matching"),
    ("ig", "fiducial"),
    ("ig", "student"),
    ("ig", "normal"),
    ("wiener", "exact"),
]


def fitted(name, dy=None, dt=STEPS):
    dy = np.random.default_rng(3).gamma(3 * dt) if dy is None else dy
    return sd.fit(sd.Statistics.from_increments(dt, dy), name)


@pytest.mark.parametrize("model", [sd.GammaProcess(), sd.InverseGaussianProcess(), sd.WienerProcess()])
def test_every_formula_ends_in_a_check(model):
    formulas = pivots.formulas(model)
    assert {"deviance", "precision_pivot", "mean_pivot"} <= set(formulas)
    for formula in formulas.values():
        assert formula.steps[-1].action.startswith("Checked")


@pytest.mark.parametrize("order", range(7))
def test_binet_against_mpmath(order):
    for a in (1e-12, 0.01, 1.0, 7.3, 15.9, 16.0, 300.0, 1e12):
        wanted = Binet.twin(mpmath.mp, order, mpmath.mpf(a))
        assert binet(order, a) == close(float(wanted), rel=2e-11)


@pytest.mark.parametrize("shape", [1e-9, 0.7, 1e4, 1e14])
def test_cumulants_against_the_papers_polygammas(shape):
    found = Sample.of(fitted("gamma")).cumulants(np.array([shape]))
    with mpmath.workdps(60):
        parts = [shape * mpmath.mpf(step) for step in STEPS]

        def term(a, r):
            return (-a) ** r * mpmath.psi(r - 1, a) + (r == 1) * a * mpmath.log(a)

        wanted = [float(sum(term(a, r) for a in parts) - term(sum(parts), r)) for r in range(1, 6)]
    assert np.ravel(list(found.values())) == close(wanted, rel=1e-12)


@pytest.mark.parametrize("shape", [0.3, 3, 300])
def test_gamma_shape_limits_put_the_observed_scatter_in_the_tails(shape):
    rng, share = np.random.default_rng(1), STEPS / STEPS.sum()

    def scatter(dy):
        return np.log(dy.sum(axis=-1)) - np.log(dy / share) @ share

    dy = rng.gamma(shape * STEPS)
    limits = pivots.parameter_intervals(fitted("gamma", dy), rng=1)["shape"]
    below = [np.mean(scatter(rng.gamma(v * STEPS, size=(50_000, 15))) < scatter(dy)) for v in limits]
    assert below == close([0.05, 0.95], abs=0.004)


def test_many_cornish_fisher_draws_agree_with_single_roots():
    sample, p = Sample.of(fitted("gamma", dt=STEPS[:8])), np.linspace(3e-7, 1 - 3e-7, 1001)
    many = sample.precision(p, "cornish-fisher")
    assert many[0] > 0
    assert (np.diff(many) > 0).all()
    assert many[::100] == close(sample.precision(p[::100], "cornish-fisher"), rel=1e-4)


def test_wiener_limits_are_those_of_weighted_regression():
    dy = np.random.default_rng(2).normal(-STEPS, np.sqrt(STEPS))
    (drift,), (squares,), *_ = np.linalg.lstsq(np.sqrt(STEPS)[:, None], dy / np.sqrt(STEPS))
    fit = fitted("wiener", dy)
    found = pivots.parameter_intervals(fit, 0.95)
    assert found["drift"] == close(stats.t.interval(0.95, 14, drift, np.sqrt(squares / 14 / STEPS.sum())), rel=1e-6)
    assert found["sigma"] == close(np.sqrt(squares / stats.chi2.ppf([0.975, 0.025], 14)), rel=1e-6)
    assert pivots.parameter_intervals(fit, 0.975, "upper") == {
        "drift": (-np.inf, close(found["drift"][1], rel=1e-6)),
        "sigma": (0, close(found["sigma"][1], rel=1e-6)),
    }


def test_ig_limits_on_uneven_steps():
    dy = np.random.default_rng(4).wald(2 * STEPS, STEPS**2)
    time, mean = STEPS.sum(), dy.sum() / STEPS.sum()
    squares = np.sum(STEPS**2 / dy) - time / mean
    half = np.sqrt(mean * squares / (14 * time)) * stats.t.ppf(0.95, 14)
    found = pivots.parameter_intervals(fitted("ig", dy))
    assert found["mean"] == close((mean / (1 + half), mean / (1 - half)), rel=1e-6)
    assert found["shape"] == close(stats.chi2.ppf([0.05, 0.95], 14) / squares, rel=1e-6)


def test_an_upper_limit_that_does_not_exist_is_infinite():
    fit = fitted("ig", np.array([0.01, 5, 0.2, 0.03]), np.ones(4))
    for options in {"side": "both"}, {"side": "upper"}, {"method": "equivariant"}:
        assert fit.conf_int(**options).loc["mean", "high"] == np.inf
    for method in "gpq", "equivariant":
        low, high = fit.lifetime(5).conf_int("ppf", 0.1, method=method, rng=1)
        assert 0 < low < fit.lifetime(5).ppf(0.1) < high < np.inf


def test_one_sided_ig_bounds_are_exact_where_the_folded_pivot_is_not():
    tails = pivots.formulas(sd.InverseGaussianProcess())["conditional_tails"]

    def chance_below(dy, mean):
        wear = dy.sum(axis=-1)
        near, far = tails(nu=4, T=5, Y=wear, D=np.sum(1 / dy, axis=-1) - 25 / wear, m=mean).T
        return np.where(wear < 5 * mean, near + far, 1 - near + far), near

    dy = np.random.default_rng(5).wald(3, 1, (20_000, 5))
    chance, student = chance_below(dy, 3)
    assert stats.kstest(chance, "uniform").pvalue > 0.01
    assert np.mean((dy.mean(axis=1) < 3) & (student < 0.05)) > 0.07
    steady = np.array([2.5, 3.6, 2.1, 4.4, 3.0])
    found = [pivots.parameter_intervals(fitted("ig", steady, 1), 0.9, side)["mean"] for side in ("lower", "upper")]
    assert chance_below(steady, np.array([found[0][0], found[1][1]]))[0] == close([0.9, 0.1], rel=1e-6)
    assert (found[0][1], found[1][0]) == (np.inf, 0)


def test_the_fiducial_mean_inverts_the_law_of_the_total_wear():
    sample, p = Sample.of(fitted("ig")), np.array([0.001, 0.3, 0.99])
    means, time = sample.mean(p, np.full(3, 2.0), "fiducial"), STEPS.sum()
    assert stats.invgauss.sf(sample.at["Y"], means / (2 * time), scale=2 * time**2) == close(p, rel=1e-6)


@pytest.mark.parametrize(("name", "pivot"), PIVOTS)
def test_draws_agree_with_the_limits_and_with_wald_in_a_large_sample(name, pivot):
    rng = np.random.default_rng(6)
    dt = rng.uniform(1, 3, 40_000)
    # Moment matching is wider than Wald by kappa_2 / kappa_1, however many the steps: that nears 1 as the shape grows.
    dy = {"gamma": rng.gamma(50 * dt), "ig": rng.wald(dt, dt**2), "wiener": rng.normal(dt, np.sqrt(dt))}[name]
    fit = fitted(name, dy, dt)
    limits = pivots.parameter_intervals(fit, rng=1, pivot=pivot)
    for key, draws in pivots.parameter_draws(fit, 2, pivot=pivot).items():
        wald = fit.params[key] + fit.se[key] * np.array([-1.645, 1.645])
        assert np.quantile(draws, [0.05, 0.95]) == close(limits[key], abs=0.04 * fit.se[key])
        assert limits[key] == close(wald, abs=0.04 * fit.se[key])
    bound = pivots.parameter_intervals(fit, 0.95, "lower", 1)
    assert [bound[key][0] for key in limits] == close([low for low, _ in limits.values()], rel=5e-4)


@pytest.mark.parametrize(("name", "pivot"), PIVOTS)
def test_intervals_do_not_depend_on_the_units(name, pivot):
    paths = sd.datasets.laser()
    plain = sd.fit(paths, name).lifetime(10).conf_int("ppf", 0.1, method="gpq", pivot=pivot, rng=1)
    scaled = sd.fit(paths.rescale(1e9, 1e-12), name).lifetime(1e-11).conf_int("ppf", 0.1, pivot=pivot, rng=1)
    assert np.array(scaled) == close(1e9 * np.array(plain), rel=1e-8)


def test_laser_bounds_far_in_the_tail_have_a_real_width():
    life = sd.fit(sd.datasets.laser(), "gamma").lifetime(10)
    found = life.conf_int("cdf", 2200, method="gpq", rng=1)
    assert np.log10(found) == close(np.log10(life.conf_int("cdf", 2200, method="profile")), abs=0.3)
    assert found[1] > 1e4 * found[0] > 0


def test_a_fixed_clock_is_a_change_of_time():
    paths = sd.GammaProcess(3, 2, clock=sd.PowerLaw(1.5)).simulate([1, 3, 4, 9], 4, rng=1)
    clocked = sd.fit(paths, "gamma+power", fixed={"exponent": 1.5}).lifetime(20)
    plain = sd.fit(paths.replace(time=paths.time**1.5), "gamma").lifetime(20)
    found, wanted = (np.array(life.conf_int("ppf", 0.1, method="gpq", rng=1)) for life in (clocked, plain))
    assert found**1.5 == close(wanted, rel=1e-7)


@pytest.mark.parametrize(("quantity", "at"), [("cdf", 1.5), ("ppf", 0.1), ("ppf", 0.6)])
def test_equivariant_limits_are_the_extremes_over_the_rectangle(quantity, at):
    fit = fitted("ig", np.random.default_rng(4).wald(3 * STEPS, 9 * STEPS**2))
    sides = fit.conf_int(0.81, "equivariant")[["low", "high"]].to_numpy()
    assert sides == close(fit.conf_int(0.9, "gpq")[["low", "high"]].to_numpy(), rel=1e-6)

    def signed(values, sign):
        return sign * getattr(sd.InverseGaussianProcess(*values).lifetime(5), quantity)(at)

    wanted = [s * optimize.minimize(signed, sides.mean(axis=1), (s,), bounds=sides).fun for s in (1, -1)]
    assert tuple(fit.lifetime(5).conf_int(quantity, at, 0.81, "equivariant")) == close(wanted, rel=1e-5)


def test_few_steps_take_the_moment_matching_pivot():
    fit = fitted("gamma", dt=STEPS[:3])
    assert pivots.parameter_intervals(fit, rng=1) == pivots.parameter_intervals(fit, rng=1, pivot="moment-matching")
    with pytest.raises(sd.NotAvailableError, match="fewer than 8 increments"):
        fit.conf_int(pivot="cornish-fisher")


@pytest.mark.filterwarnings("ignore::symdeg.FitWarning")
def test_scatter_near_rounding_warns():
    fit = fitted("wiener", np.random.default_rng(1).normal(1, 3e-7, 10_000), 1.0)
    with pytest.warns(sd.AccuracyWarning, match="rounding blurs"):
        pivots.parameter_intervals(fit)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("gamma+power", {}),
        ("wiener-random", {}),
        ("wiener-noise", {"fixed": {"noise": 0.01}}),
        ("gamma", {"fixed": {"rate": 14}}),
        ("gamma", {"method": "moments"}),
        (sd.GammaProcess("a", "a*b"), {}),
    ],
)
def test_other_fits_have_no_pivots(model, options):
    fit = sd.fit(sd.datasets.laser(), model, **options)
    assert not pivots.available(fit)
    with pytest.raises(sd.NotAvailableError, match="Pivots exist"):
        fit.conf_int(method="gpq")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pivot": "student"}, "no pivot 'student'"),
        ({"draws": 50}, "too few"),
        ({"draws": 2.5}, "whole number"),
        ({"level": 0.9999, "draws": 4000}, "too few for that level"),
        ({"level": 90}, "between 0 and 1"),
        ({"side": "left"}, "side"),
        ({"method": "equivariant"}, "plain 'ig'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sd.SymdegError, match=message):
        fitted("gamma").conf_int(**options)
