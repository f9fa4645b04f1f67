"""Sudden failures: the lifetime against its closed transform and its reference, and their likelihood."""

import pickle
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special, stats

import symdeg as sd
from symdeg.inference.base import search_on
from symdeg.models.text import parse_model
from tests.compare import close

LINEAR = sd.SuddenFailures(sd.GammaProcess(2, 2), "linear", hazard_rate=0.01, hazard_slope=0.02)
PATHS = sd.Paths([1] * 3 + [2] * 3, [1, 2, 3] * 2, [0.9, 1.6, 2.9, 1.2, 2.0, 2.5])


def working(time, left, start=0.01, hazard=False):
    """For LINEAR, by inverting its transform: the chance of still working, or the density of a sudden failure."""
    with mpmath.workdps(25):

        def transform(w):
            def whole(v):
                return 2 * ((2 + v) * mpmath.log(1 + v / 2) - v)

            slope = mpmath.mpf(0.02)
            rate = start + 2 * mpmath.log((2 + w + slope * time) / (2 + w)) if hazard else 1
            return rate * mpmath.exp(-start * mpmath.mpf(time) - (whole(w + slope * time) - whole(w)) / slope) / w

        return mpmath.invertlaplace(transform, left, method="talbot")


def test_the_grid_agrees_with_the_inverted_transform_in_both_tails():
    life, times = LINEAR.lifetime(10), [1e-4, 3, 10, 25]
    right = [working(time, 10) for time in times]
    assert life.sf(times) == close(np.array(right, float), rel=3e-4)
    assert life.cdf(times) == close([float(1 - own) for own in right], rel=3e-4)
    assert life.pdf(9) == close(float(working(8.999, 10) - working(9.001, 10)) / 0.002, rel=3e-4)


def test_a_threshold_out_of_reach_leaves_the_derived_closed_form():
    formula = sd.derive(LINEAR)["sudden_survival"]
    assert not formula.expr.has(sp.Integral)
    assert formula(t=7) == close(np.exp(-0.07 - integrate.quad(lambda u: 2 * np.log1p(0.01 * u), 0, 7)[0]), rel=1e-10)
    assert LINEAR.lifetime(1e7).sf(7) == close(formula(t=7), rel=1e-4)
    assert "lifetime_cdf" not in sd.derive(LINEAR)


def test_a_constant_hazard_is_an_independent_exponential_life():
    life = sd.SuddenFailures(sd.GammaProcess(2, 2), "constant", hazard_rate=0.1).lifetime(10)
    assert life.sf(9) == close(np.exp(-0.9) * special.gammainc(18, 20), rel=1e-12)


def test_the_lifetime_does_not_depend_on_the_units():
    other = sd.SuddenFailures(sd.GammaProcess(2e-3, 2e6), "linear", hazard_rate=1e-5, hazard_slope=20)
    assert other.lifetime(1e-5).sf(8e3) == close(LINEAR.lifetime(10).sf(8), rel=1e-9)


def test_a_stress_speeds_up_the_degradation_and_not_the_hazard():
    stressed = sd.Accelerated(LINEAR, "power", reference=1, coefficient=1).lifetime(10, stress=3)
    assert stressed.sf(3) == close(LINEAR.subs(shape=6).lifetime(10).sf(3), rel=1e-9)


def test_remaining_life_begins_at_the_hazard_of_the_last_level():
    life = sd.fit(PATHS, LINEAR).remaining_life(1, 10)
    assert life.sf(5) == close(float(working(5, 7.1, 0.01 + 0.02 * 2.9)), rel=3e-4)


def test_a_random_rate_is_averaged_over_its_posterior():
    model = sd.SuddenFailures(sd.GammaProcess(2, sd.laws.Gamma(6, 3)), "proportional", hazard_slope=0.02)

    def given(rate):
        return np.exp(-0.02 * 2.9 * 4 - integrate.quad(lambda u: 2 * np.log1p(0.02 * u / rate), 0, 4)[0])

    right = stats.gamma(6 + 6, scale=1 / (3 + 2.9)).expect(given)
    assert sd.fit(PATHS, model).remaining_life(1, 1e4).sf(4) == close(right, rel=1e-4)


def test_the_likelihood_tells_the_modes_apart():
    def added(**columns):
        return sd.fit(PATHS, LINEAR, threshold=4, failures=columns).loglik - sd.fit(PATHS, LINEAR).loglik - lasted

    lasted = -0.01 * 6 - 0.02 * (0.9 + 1.6 + 2.9 / 2 + 1.2 + 2.0 + 2.5 / 2)
    sudden, either = float(working(3.5, 4, hazard=True)), float(working(3.499, 4) - working(3.501, 4)) / 0.002
    assert added(time=[3.5], failed=[1], mode=["sudden"]) == close(np.log(sudden), abs=3e-3)
    assert added(time=[3.5], failed=[1], mode=["threshold"]) == close(np.log(either - sudden), abs=3e-3)
    later = float(working(0.5, 1.1, 0.068, hazard=True))
    assert added(unit=[1], time=[3.5], failed=[1], mode=["sudden"]) == close(np.log(later), abs=3e-3)
    assert added(unit=[1], time=[3], failed=[1], mode=["sudden"]) == close(np.log(0.068), rel=1e-12)
    between = integrate.fixed_quad(np.vectorize(lambda time: float(working(time, 4, hazard=True))), 2, 4, n=4)[0]
    assert added(after=[2], time=[4], failed=[1], mode=["sudden"]) == close(np.log(between), abs=3e-3)


def test_a_constant_hazard_is_estimated_as_the_failures_over_the_time_on_test():
    rows = {"unit": [1, 7, 8], "time": [3.5, 2, 5], "failed": [1, 1, 0], "mode": ["sudden", "sudden", None]}
    fit = sd.fit(PATHS, "gamma+constant-hazard", threshold=6, failures=rows)
    assert [fit.params["hazard_rate"], fit.se["hazard_rate"]] == close([2 / 13.5, 2**0.5 / 13.5], rel=1e-3)


def test_an_old_file_with_failures_gives_its_likelihood_and_life():
    fit = sd.load(Path(__file__).with_name("saved") / "failures" / "sudden.json")
    assert search_on(fit, fit.steps).objective(fit.params)[0] == close(fit.loglik, abs=0.01)
    assert fit.lifetime(6).ppf(0.1) == close(2.160544, rel=1e-3)


def test_it_prints_as_text_that_builds_it_and_pickles():
    typed = sd.SuddenFailures(sd.WienerProcess(1, 0.5), "a*x**2", a=0.01)
    assert [parse_model(repr(model)) for model in (LINEAR, typed)] == [LINEAR, typed]
    assert pickle.loads(pickle.dumps(typed.lifetime(5))).sf(4) == typed.lifetime(5).sf(4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sd.SuddenFailures(sd.GammaProcess(), "cubic"), "no hazard 'cubic'"),
        (lambda: sd.SuddenFailures(sd.GammaProcess(), "a*t"), "only x"),
        (lambda: sd.SuddenFailures(sd.GammaProcess(), "rate*x"), "named rate already"),
        (lambda: sd.SuddenFailures(sd.GammaProcess(), "1/x"), "no finite value"),
        (lambda: sd.SuddenFailures(sd.GammaProcess(), slope=1), "no parameter 'slope'"),
        (lambda: sd.SuddenFailures(sd.PathModel("line")), "Lévy process that only rises"),
        (lambda: sd.SuddenFailures(sd.GammaProcess(1, 1), "1 - x").lifetime(5), "negative"),
        (
            lambda: sd.Accelerated(LINEAR, "power", reference=1, coefficient=1).lifetime(
                5, stress=sd.StressProfile([(1, 1), (1, 2)])
            ),
            "profile",
        ),
        (lambda: sd.Mixture([LINEAR, LINEAR]), "around the mixture"),
        (lambda: LINEAR.lifetime(5, "simulation"), "no method"),
        (lambda: sd.fit(PATHS, "gamma+linear-hazard"), "Readings alone"),
        (
            lambda: sd.fit(PATHS, "gamma", threshold=4, failures={"time": [1], "failed": [1], "mode": ["sudden"]}),
            "has none",
        ),
        (
            lambda: sd.fit(PATHS, "gamma-noise+linear-hazard", threshold=4, failures={"time": [1], "failed": [1]}),
            "error",
        ),
    ],
)
def test_what_makes_no_sense_is_refused(call, cause):
    with pytest.raises(sd.SymdegError, match=cause):
        call()
