import numpy as np
import pytest
import sympy as sp

import symdeg as sd
from symdeg import laws
from tests.compare import close

GAMMA = sd.GammaProcess(2, 3)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: sd.GammaProcess(2, -1), "rate is -1.*positive"),
        (lambda: sd.GammaProcess(np.nan, 1), "shape is nan"),
        (lambda: sd.GammaProcess([1, 2], 1), "can't be a list"),
        (lambda: sd.GammaProcess("2*t", 1), "variable t"),
        (lambda: sd.GammaProcess("a - 1", 1).subs(a=0.5), "out of its range"),
        (lambda: sd.StableProcess(1.5, 1), "between 0 and 1"),
        (lambda: GAMMA.subs(scale=1), "no parameter 'scale'"),
        (lambda: GAMMA.lifetime(0), "above the start"),
        (lambda: GAMMA.lifetime(np.nan), "NaN"),
        (lambda: GAMMA.lifetime("ten"), "Give a number"),
        (lambda: GAMMA.lifetime(laws.Normal(-5, 1)), "below the start"),
        (lambda: GAMMA.lifetime(1, "talbot"), "no method 'talbot'"),
        (lambda: GAMMA.lifetime(1).cdf([1, np.nan]), "NaN"),
        (lambda: GAMMA.lifetime(1).ppf(10), "between 0 and 1"),
        (lambda: sd.GeometricBrownianProcess(1, 1, start=2).lifetime(2), "above the start"),
        (lambda: sd.GammaProcess(shape=2).lifetime(1), "needs a number for rate"),
        (lambda: GAMMA.simulate([2, 1]), "rise from 0"),
        (lambda: GAMMA.simulate([1], units=0), "whole number"),
        (lambda: -1 * GAMMA, "weight is -1"),
        (lambda: sd.LevyProcess("w**2"), "bends upward"),
        (lambda: sd.LevyProcess("-log(1 + w)"), "no Laplace exponent"),
        (lambda: sd.LevyProcess("1 + w"), "at w = 0"),
        (lambda: sd.LevyProcess("log(1 + w**2)"), "bends upward"),
        (lambda: sd.LevyProcess("tanh(w)"), "order 3"),
        (lambda: sd.LevyProcess("log(1 - w)"), "not real"),
        (lambda: sd.LevyProcess("w**a").subs(a=1.5), "bends upward"),
        (lambda: sd.LevyProcess("a*log(1 + w)").subs(a=-1), "no Laplace exponent"),
        (lambda: sd.LevyProcess("a"), "doesn't depend on w"),
        (lambda: sd.LevyProcess.from_levy_density("1/x**2"), "small jumps"),
        (lambda: sd.LevyProcess.from_levy_density("1/sqrt(x)"), "large jumps"),
        (lambda: sd.LevyProcess.from_levy_density("sin(x)*exp(-x)"), "negative"),
        (lambda: sd.GammaProcess(1, 1, clock="exp(t)"), "must be 0"),
        (lambda: sd.GammaProcess(1, 1, clock="t - t**2"), "falls"),
        (lambda: sd.PowerLaw(-1), "positive"),
        (lambda: sd.CompoundPoissonProcess(1, laws.Normal(1, 1)), "can be negative"),
        (lambda: laws.Uniform(2, 1), "no width"),
        (lambda: laws.Density("exp(-2*x)"), "mass 0.5"),
        (lambda: sd.GammaProcess(1, laws.Normal(-1, 1)), "must be positive"),
        (lambda: sd.Mixture([GAMMA, GAMMA], [0.5, 0.6]), "add up to 1.1"),
        (lambda: sd.Mixture([GAMMA]), "two or more"),
        (lambda: sd.Frailty(sd.WienerProcess(1, 1)), "gamma or inverse Gaussian"),
        (lambda: sd.Frailty(GAMMA, variance=0.1).lifetime(1), "interval is part"),
        (lambda: sd.RandomRate(2), "must be a distribution"),
        (lambda: sd.derive("gamma"), "takes a model"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(sd.SymdegError, match=cause):
        build()


def test_a_parameter_may_be_a_number_an_expression_or_a_law():
    a = sp.Symbol("a")
    assert sd.GammaProcess(2 * a, 3).subs(a=1).lifetime(1).cdf(1) == GAMMA.lifetime(1).cdf(1)
    assert sd.GammaProcess().subs(shape=2, rate=laws.Gamma(5, 1)) == sd.GammaProcess(2, laws.Gamma(5, 1))
    assert GAMMA.subs(rate=4).params == {"shape": 2, "rate": 4}
    assert GAMMA.params == {"shape": 2, "rate": 3}


def test_a_typed_parameter_may_be_zero():
    model = sd.LevyProcess("a*log(1 + w/b) + c*w").subs(a=2, b=3, c=0)
    assert model.lifetime(1, "closed").cdf(1) == close(GAMMA.lifetime(1).cdf(1), rel=1e-14)


def test_a_users_own_process_gets_all_that_a_built_in_one_gets():
    for own in (sd.LevyProcess("a*log(1 + w/b)"), sd.LevyProcess.from_levy_density("a*exp(-b*x)/x")):
        assert {name.replace("estimator_b", "estimator_rate") for name in sd.derive(own)} == set(sd.derive(GAMMA))
        assert sd.fit(sd.datasets.laser(), own).params["b"] == close(14.1144593282, rel=1e-10)


def test_sums_keep_their_parts_apart():
    total = 0.5 * (GAMMA + 2 * sd.GammaProcess(4, 5)) + np.float64(3) * sd.GammaProcess(6, 7)
    assert sd.derive(total)["cumulants"](t=1)[0] == close(0.5 * 2 / 3 + 4 / 5 + 3 * 6 / 7, rel=1e-14)
    assert [total.params[f"shape_{k}"] for k in (1, 2, 3)] == [2, 4, 6]
    assert (GAMMA + GAMMA).lifetime(2).cdf(1.5) == close(GAMMA.lifetime(2).cdf(3), rel=1e-12)


def test_a_clock_is_a_change_of_time():
    life = sd.GammaProcess(2, 3, clock="exp(t/10) - 1").lifetime(4)
    assert life.cdf(1e-12) == close(GAMMA.lifetime(4).cdf(1e-13), rel=1e-12)
    assert life.ppf(0.3) == close(10 * np.log1p(GAMMA.lifetime(4).ppf(0.3)), rel=1e-12)
    assert life.cdf(1e6) == 1


def test_the_mean_path_reaches_the_threshold():
    assert sd.GammaProcess(11, 6, clock=sd.PowerLaw(1.4)).mean_crossing(20) == close((120 / 11) ** (1 / 1.4), rel=1e-12)
    with pytest.raises(sd.NotAvailableError, match="infinite"):
        sd.StableProcess(0.5, 1).mean_crossing(1)


def test_tiny_inverse_gaussian_steps_stay_positive():
    assert (laws.InverseGaussian(1, 1e-16).rvs(10_000, rng=1) > 0).all()


def test_simulation_is_reproducible():
    first, second = (GAMMA.simulate([0, 1, 2.5], 4, rng=7) for _ in range(2))
    assert first == second
    assert (first.n_units, len(first)) == (4, 12)
