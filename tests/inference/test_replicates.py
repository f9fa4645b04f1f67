"""Several readings of one unit at one time. The right values treat each reading on its own."""

import numpy as np
import pytest
from scipy import integrate, stats

import symdeg as sd
from symdeg.inference.base import search_on
from symdeg.inference.fitting import quiet_fit
from symdeg.inference.intervals.resampling import simulated
from symdeg.inference.likelihood.rows import take_units
from tests.compare import close

UNIT = np.array([1, 1, 1, 1, 1, 1, 2, 2, 2, 2])
TIME = np.array([0, 0, 1, 1, 1, 3, 0, 2, 2, 4.0])
VALUE = np.array([0.2, -0.1, 1.3, 0.8, 1.1, 2.7, 0.3, 2.9, 2.2, 4.6])
DATA, NOISE = sd.Paths(UNIT, TIME, VALUE), 0.3
NORMAL = {
    "wiener": (lambda **parts: sd.WienerProcess(1, 0.4, **parts), lambda t: 0.16 * np.minimum.outer(t, t)),
    "wiener-random": (
        lambda **parts: sd.WienerProcess(sd.laws.Normal(1, 0.2), 0.4, **parts),
        lambda t: 0.16 * np.minimum.outer(t, t) + 0.04 * np.outer(t, t),
    ),
    "curve": (lambda **parts: sd.PathModel("c*t", "c", c_mean=1, c_sd=0.2, **parts), lambda t: 0.04 * np.outer(t, t)),
}


@pytest.mark.parametrize("name", NORMAL)
def test_normal_models_with_an_unknown_start(name):
    build, covariance = NORMAL[name]
    right = 0.0
    for unit in (1, 2):  # the start is integrated out with a flat weight
        time, value = TIME[unit == UNIT], VALUE[unit == UNIT]
        law = stats.multivariate_normal(time, covariance(time) + NOISE**2 * np.eye(time.size))
        right += np.log(integrate.quad(lambda start: law.pdf(value - start), -4, 4, epsabs=0, epsrel=1e-11)[0])  # noqa: B023
    assert sd.fit(DATA, build(noise=NOISE, start_sd="noise")).loglik == close(right, rel=1e-8)


def test_a_rising_process():
    first, second, grid = [1.3, 0.8, 1.1], [2.7, 2.4], np.linspace(0, 6, 1501)
    errors = [stats.norm(grid[:, None], NOISE).pdf(readings).prod(axis=1) for readings in (first, second)]
    joint = (stats.gamma(4, scale=0.25).pdf(grid) * errors[0])[:, None] * stats.gamma(8, scale=0.25).pdf(
        grid - grid[:, None]
    )
    data = sd.Paths(1, [1, 1, 1, 3, 3], first + second, start=0)
    fit = sd.fit(data, sd.GammaProcess(4, 4, noise=NOISE))
    assert fit.loglik == close(np.log((joint * errors[1]).sum() * grid[1] ** 2), rel=1e-7)
    posterior = joint.sum(axis=0) * errors[1]
    left = posterior @ stats.gamma(12, scale=0.25).sf(6 - grid) / posterior.sum()
    assert fit.remaining_life(1, 6).cdf(3) == close(left, rel=1e-6)


@pytest.mark.parametrize("name", ["wiener-noise+power+noisy-start", "gamma-random-noise", "curve-line+noisy-start"])
def test_the_gradient_and_the_simulation_agree_with_the_likelihood(name):
    fit = quiet_fit(DATA.select([1, 2, 2]), name)
    at = {
        key: {"noise": 0.3, "rate_shape": 20, "rate_rate": 5, "shape": 4, "slope_sd": 0.2, "sigma": 0.4}.get(key, 1.0)
        for key in fit.params
    }
    objective = search_on(fit, fit.steps).objective
    moved = [[objective({**at, key: at[key] + h})[0] for h in (1e-4, -1e-4)] for key in at]
    assert objective(at)[1] == close(-np.diff(moved).ravel() / 2e-4, rel=1e-3, abs=1e-5)
    # The score of simulated data has a mean of 0.
    fit.model = fit.template.subs(at)
    steps = simulated(fit, take_units(fit.steps, np.tile([0, 1], 200)), np.random.default_rng(1))
    scores = search_on(fit, steps).objective.contributions(at)[1]
    assert (np.abs(scores.mean(axis=1)) < 3.5 * scores.std(axis=1) / 20).all()


def test_a_model_without_measurement_error_is_refused():
    with pytest.raises(sd.DataError, match="Replicate readings differ"):
        sd.fit(DATA, "wiener")


def test_an_error_too_small_to_filter_gives_no_false_likelihood():
    with pytest.warns(sd.FitWarning, match="known only to"):
        assert np.isnan(sd.fit(sd.datasets.laser(), sd.GammaProcess(0.03, 14, noise=1e-18)).loglik)
