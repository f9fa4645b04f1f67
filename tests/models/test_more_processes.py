"""Processes that jump and fall, that stay on a lattice or that revert, and the Tweedie and generalised IG families."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import symdeg as sd
from symdeg.models.text import parse_model
from symdeg.numeric.special.cylinder import first_zero, log_cylinder_ratio
from tests.compare import close

JUMPING = sd.WienerProcess(0.5, 0.5) + sd.CompoundPoissonProcess(0.5, sd.laws.Exponential(1))
NEGATIVE_BINOMIAL = sd.LevyProcess("2*log((1 - 0.5*exp(-w))/0.5)")
CLUSTERS = sd.LevyProcess("3*(1 - exp(-2*(1 - exp(-w))))")
REVERTING = sd.OrnsteinUhlenbeckProcess(0.2, 12, 1)
GIG = sd.GeneralizedInverseGaussianProcess


def agrees_with_simulation(model, threshold, times, right, samples=20_000, method="simulation"):
    found = model.lifetime(threshold, method, samples=samples, rng=1).cdf(times)
    return (np.abs(found - right) < 4 * np.sqrt(right * (1 - right) / samples)).all()


@pytest.mark.parametrize(
    ("model", "threshold", "time", "right"),
    [
        (JUMPING, 10, 8, 0.252516832059),
        (REVERTING, 10, 6, 0.224605536032),
        (GIG(1, 1, 1), 10, 3, 0.258134925361),
        (NEGATIVE_BINOMIAL, 9.5, 4, 0.314529418945),
    ],
)
def test_lifetimes_that_were_computed_elsewhere(model, threshold, time, right):
    assert model.lifetime(threshold).cdf(time) == close(right, abs=1e-12)
    assert parse_model(repr(model)).lifetime(threshold).cdf(time) == close(right, abs=1e-12)


@pytest.mark.parametrize(
    ("model", "quantity", "at"),
    [
        (JUMPING, "cdf", 8),
        (CLUSTERS, "cdf", 1e-6),
        (CLUSTERS, "sf", 100),
        (CLUSTERS, "pdf", 3),
        (sd.LevyProcess("2*(1 - exp(-w))**0.6"), "cdf", 1),
        (0.5 * NEGATIVE_BINOMIAL + sd.CompoundPoissonProcess(1, 1.5), "cdf", 2),
        (sd.TweedieProcess(2, 0.5, 1.5), "sf", 20),
        (GIG(0.5, 40, 8), "sf", 5),
        (sd.OrnsteinUhlenbeckProcess(1, 5, 2), "cdf", 20),
    ],
)
def test_verify_has_a_reference(model, quantity, at):
    check = sd.verify(model.lifetime(9.5), quantity, at, tolerance=1e-10)
    assert check.ok, check


def test_a_wrong_claim_of_a_new_process_fails():
    assert sd.verify(NEGATIVE_BINOMIAL.lifetime(9.5), "cdf", 4, claimed="0.3145294").ok
    assert sd.verify(NEGATIVE_BINOMIAL.lifetime(9.5), "cdf", 4, claimed="0.3145295").verdict == "failed"


def test_ruin_under_a_downward_drift_is_cramers():
    """With exponential jumps, the chance of ever crossing is known in closed form."""
    life = sd.LevyProcess("-3*w + 2*w/(1 + w)").lifetime(5)
    assert life.cdf(3000) == close(2 / 3 * np.exp(-5 / 3), rel=1e-9)
    assert life.mean() == np.inf


def test_a_falling_sum_on_two_clocks_is_simulated():
    model = sd.GammaProcess(2, 2) + sd.WienerProcess(0, 0.5, clock="t + 1e-9*t**2")
    times = np.array([3.0, 5.0, 7.0])
    right = (sd.GammaProcess(2, 2) + sd.WienerProcess(0, 0.5)).lifetime(5).cdf(times)
    assert agrees_with_simulation(model, 5, times, right, method="auto")


def test_simulation_ends_when_units_drift_away():
    model = sd.WienerProcess(-1.5, 0.5) + sd.CompoundPoissonProcess(1, sd.laws.Exponential(1))
    times = np.array([1.0, 5.0, 50.0])
    assert agrees_with_simulation(model, 2, times, model.lifetime(2).cdf(times), 10_000)


@pytest.mark.parametrize("method", ["closed", "inversion"])
@pytest.mark.parametrize("threshold", [0.5, 3, 9.5, 2000])
def test_typed_counts_have_scipys_tails(method, threshold):
    times, most = np.array([1e-3, 0.3, 0.5, 2, 8]) * threshold, np.ceil(threshold) - 1
    for model, law in (
        (sd.LevyProcess("2*(1 - exp(-w))"), stats.poisson(2 * times)),
        (NEGATIVE_BINOMIAL, stats.nbinom(2 * times, 0.5)),
    ):
        life = model.lifetime(threshold, method)
        assert life.cdf(times) == close(law.sf(most), rel=1e-10, abs=1e-300)
        assert life.sf(times) == close(law.cdf(most), rel=1e-10, abs=1e-300)


def test_counts_are_drawn_on_their_lattice():
    rises = (0.1 * CLUSTERS).simulate([0.2, 0.4], units=3000, rng=1).steps.dy * 10
    assert rises == close(np.round(rises), abs=1e-12)
    masses = [stats.poisson(0.6).pmf(range(30)) @ stats.poisson(2 * np.arange(30)).pmf(k) for k in range(8)]
    counts = np.bincount(np.minimum(np.round(rises).astype(int), 8))
    assert stats.chisquare(counts, rises.size * np.array([*masses, 1 - sum(masses)])).pvalue > 0.001


def test_a_heavy_tailed_count_is_refused_a_simulation():
    with pytest.raises(sd.NotAvailableError, match="too far to draw"):
        sd.LevyProcess("1000*(1 - exp(-w))**0.3").simulate([1], units=2, rng=1)


@pytest.mark.parametrize(
    ("power", "same"),
    [
        (0, sd.WienerProcess(2, 0.5**0.5)),
        (1, sd.CompoundPoissonProcess(4, 0.5)),
        (1.5, sd.CompoundPoissonProcess(2**0.5 / 0.25, sd.laws.Exponential(2**0.5 / 0.5))),
        (2, sd.GammaProcess(2, 1)),
        (2 + 1e-13, sd.GammaProcess(2, 1)),
        (3, sd.InverseGaussianProcess(2, 2)),
        (3 - 1e-13, sd.InverseGaussianProcess(2, 2)),
    ],
)
def test_tweedie_powers_give_the_familiar_processes(power, same):
    life, times = sd.TweedieProcess(2, 0.5).subs(power=power).lifetime(10), [0.5, 5, 20]
    assert life.logcdf(times) == close(same.lifetime(10).logcdf(times), rel=1e-10)
    assert life.method == ("closed" if power in (0, 1, 2, 3) else "inversion")


def test_the_tweedie_variance_is_a_power_of_the_mean():
    cumulants = sd.derive(sd.TweedieProcess(3, 0.4, 2.7))["cumulants"](t=2)
    assert cumulants[:2] == close([6, 0.8 * 3**2.7], rel=1e-13)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: sd.TweedieProcess(1, 1, 0.5), "1 or more"),
        (lambda: sd.TweedieProcess(1, 1, -1), "1 or more"),
        (lambda: sd.TweedieProcess(1, 1, sd.laws.Gamma(20, 10)), "must stay above 1"),
        (lambda: GIG(1000, 1, 1), "GammaProcess"),
        (lambda: sd.OrnsteinUhlenbeckProcess(-1, 1, 1), "positive"),
    ],
)
def test_values_that_make_no_process_are_refused(build, cause):
    with pytest.raises(sd.ModelError, match=cause):
        build()


@pytest.mark.parametrize("order", [-2.3, 0, 1, 40.7])
def test_the_generalised_ig_process_has_its_density_at_time_1(order):
    law = stats.geninvgauss(order, 6**0.5, scale=(2 / 3) ** 0.5)
    for level in law.mean() * np.array([0.3, 1, 2]):
        right = integrate.quad(law.pdf, 0, level, epsabs=0, epsrel=1e-13)[0]
        assert GIG(order, 2, 3).lifetime(level).sf(1) == close(right, rel=1e-10)


def test_the_order_minus_a_half_is_the_inverse_gaussian_process():
    ours, same, times = GIG(-0.5, 8, 2).lifetime(10), sd.InverseGaussianProcess(2, 8).lifetime(10), [0.01, 1, 5, 30]
    for quantity in ("logcdf", "logsf", "logpdf"):
        assert getattr(ours, quantity)(times) == close(getattr(same, quantity)(times), rel=1e-10)


@pytest.mark.parametrize(("low", "high"), [(-20, -9), (-4, 0), (-1, 3), (2, 12)])
def test_the_cylinder_function_agrees_with_mpmath(low, high):
    ctx = mpmath.mp.clone()
    zero = first_zero(np.array([float(high)]))[0]
    assert ctx.pcfd(-zero, -high) > 0 > ctx.pcfd(-zero * (1 + 1e-9), -high)
    orders = zero / 2 + np.outer([0.01, 2.5, 40], np.exp(1j * np.radians([0, -70, 118]))).ravel()
    right = [ctx.exp((low**2 - high**2) / 4) * ctx.pcfd(-s, -low) / ctx.pcfd(-s, -high) for s in map(ctx.mpc, orders)]
    assert np.exp(log_cylinder_ratio(orders, low, high)) == close(np.array(right, dtype=complex), rel=1e-11)


@pytest.mark.parametrize(("rate", "sigma"), [(0.2, 1), (3e-4, 0.002), (50, 400)])
def test_passage_to_the_settled_mean_is_that_of_a_brownian_motion_on_a_clock(rate, sigma):
    life, times = sd.OrnsteinUhlenbeckProcess(rate, 10, sigma).lifetime(10), np.array([0.3, 1, 3, 6, 60]) / rate
    score = 10 / np.sqrt(sigma**2 * np.expm1(2 * rate * times) / rate)
    assert life.cdf(times) == close(special.erfc(score), rel=1e-10, abs=1e-300)
    assert life.sf(times) == close(special.erf(score), rel=1e-10)


def test_the_mean_life_above_the_settled_mean_is_siegerts():
    right = np.sqrt(np.pi) * integrate.quad(lambda y: special.erfcx(-y), -2, 4 / 3, epsrel=1e-13)[0]
    assert sd.OrnsteinUhlenbeckProcess(1, 6, 3).lifetime(10).mean() == close(right, rel=1e-9)


def test_a_life_of_many_reversions_is_simulated_in_short_steps():
    model, times = sd.OrnsteinUhlenbeckProcess(1, 6, 3), np.array([3.0, 8.0, 20.0])
    assert agrees_with_simulation(model, 10, times, model.lifetime(10).cdf(times), 4000)
    with pytest.raises(sd.NotAvailableError, match="too many short time steps"):
        sd.OrnsteinUhlenbeckProcess(1, 6, 1).lifetime(10, "simulation")


def test_a_reverting_fit_is_the_regression_of_each_reading_on_the_last():
    paths = REVERTING.simulate(np.arange(1, 13) / 2, units=10, rng=1)
    before, after = paths.steps.wear - paths.steps.dy, paths.steps.wear
    slope, intercept = np.polyfit(before, after, 1)
    rate, variance = -2 * np.log(slope), np.var(after - slope * before)
    right = {"rate": rate, "mean": intercept / (1 - slope), "sigma": np.sqrt(2 * rate * variance / (1 - slope**2))}
    fit = sd.fit(paths, sd.OrnsteinUhlenbeckProcess())
    assert fit.params == close(right, rel=1e-6)
    last = after[11]
    onward = sd.OrnsteinUhlenbeckProcess(**{**fit.params, "mean": fit.params["mean"] - last}).lifetime(13 - last)
    assert fit.remaining_life(1, 13).cdf(10) == close(onward.cdf(10), rel=1e-10)
    assert fit.remaining_life(1, 13, method="simulation").cdf(10) == close(onward.cdf(10), abs=0.006)
    for options in ({"method": "gmm"}, {"rounded": True}):
        with pytest.raises(sd.SymdegError):
            sd.fit(paths, sd.OrnsteinUhlenbeckProcess(), **options)


def test_the_mean_life_on_a_lattice_whose_far_tail_is_all_rounding():
    # The sum over n of P(n jumps stay below 5) / 1.5, where a jump is 1 or, with the chance 1/3, 2.5
    below = sum(math.comb(i + j, j) * 2**i / 3 ** (i + j) for i in range(5) for j in range(2) if i + 2.5 * j < 5)
    life = sd.LevyProcess("(1 - exp(-w)) + 0.5*(1 - exp(-2.5*w))").lifetime(5)
    assert life.mean() == close(below / 1.5, rel=1e-10)
