import numpy as np
import pytest
from scipy import integrate, stats

import symdeg as sd
from symdeg import laws
from symdeg.inference.gauge import Gauge
from symdeg.inference.likelihood.objective import Objective
from symdeg.models.form import parameters
from tests.compare import close

TIMES = np.arange(1, 21) * 50.0
GAMMA = sd.GammaProcess(0.02, 5)
HEATED = sd.Accelerated(GAMMA, "arrhenius", reference=60, coefficient=0.6)


@pytest.mark.parametrize(("link", "coefficient"), [("arrhenius", 0.6), ("power", 2.0), ("exponential", 0.04)])
@pytest.mark.parametrize(
    "stress", [np.repeat([60, 90, 120], 20), [np.repeat([60, 90, 120, 100], 5)]], ids=["constant", "stepped"]
)
@pytest.mark.parametrize(
    ("process", "name"),
    [
        (GAMMA, "gamma"),
        (sd.WienerProcess(laws.Normal(0.004, 0.001), 0.02, clock=sd.PowerLaw(1.2)), "wiener-random+power"),
    ],
)
def test_simulated_tests_recover_their_parameters(link, coefficient, stress, process, name):
    model = sd.Accelerated(process, link, reference=60, coefficient=coefficient)
    fit = sd.fit(model.simulate(TIMES, 60, rng=1, stress=stress), name, link=link)
    for key, true in model.params.items():
        assert abs(fit.params[key] - true) < 3.5 * fit.se[key] < 0.5 * true


def test_likelihood_is_that_of_the_cumulative_exposure():
    model = sd.Accelerated(sd.GammaProcess(0.02, 5, clock=sd.PowerLaw(1.1)), "power", reference=10, coefficient=2)
    paths = model.simulate([100, 300, 350], 1, rng=1, stress=[[10, 20, 5]])
    lengths = np.diff(np.array([0, 100, 100 + 4 * 200, 900 + 50 / 4]) ** 1.1)
    assert sd.fit(paths, model).loglik == close(
        stats.gamma.logpdf(paths.steps.dy, 0.02 * lengths, scale=0.2).sum(), rel=1e-12
    )


def test_life_in_use_is_longer_by_the_acceleration_factor():
    factor = np.exp(0.6 / 8.617333262145e-5 * (1 / 303.15 - 1 / 333.15))
    assert HEATED.acceleration_factor(60, use=30) == close(factor, rel=1e-11)
    assert HEATED.lifetime(10, stress=30).ppf(0.1) == close(factor * GAMMA.lifetime(10).ppf(0.1), rel=1e-11)
    formulas = sd.derive(HEATED)
    assert formulas["lifetime_cdf"](t=2e4, x=10, stress=30) == close(GAMMA.lifetime(10).cdf(2e4 / factor), rel=1e-10)
    assert formulas["acceleration_factor"].steps[-1].action.startswith("Checked")


def test_a_fit_says_how_far_it_extrapolates():
    paths = HEATED.simulate(TIMES, 9, rng=2, stress=np.repeat([60, 90, 120], 3))
    fit = sd.fit(paths, "gamma", link="arrhenius")
    assert "outside the tested range, 60 to 120" in fit.lifetime(10, stress=30).notes[-1]
    assert fit.check(10)["ok"].all()
    with pytest.raises(sd.ModelError, match="stress in use"):
        fit.lifetime(10)
    with pytest.warns(sd.FitWarning, match="ignores it"):
        plain = sd.fit(paths, "gamma")
    with pytest.raises(sd.ModelError, match="link="):
        plain.lifetime(10, stress=30)


@pytest.mark.parametrize(
    ("paths", "link", "cause"),
    [
        (sd.datasets.laser(), "arrhenius", "needs the stress"),
        (HEATED.simulate(TIMES, 3, rng=1), "arrhenius", "one stress"),
        (HEATED.simulate(TIMES, 2, rng=1, stress=[-5, 20]), "power", "above 0"),
        (HEATED.simulate(TIMES, 2, rng=1, stress=[5, 20]), "arhenius", "no link"),
    ],
)
def test_bad_accelerated_fits(paths, link, cause):
    with pytest.raises(sd.SymdegError, match=cause):
        sd.fit(paths, "gamma", link=link)


def rounded(paths, step):
    return sd.Paths(paths.unit, paths.time, np.round(paths.value / step) * step)


def test_flat_steps_are_rounded_readings():
    exact = sd.GammaProcess(2.19, 2).simulate(np.arange(1, 21), 100, rng=2)
    coarse = rounded(exact, 0.5)
    fit = sd.fit(coarse, "gamma")
    assert (coarse.steps.dy == 0).sum() > 100
    assert fit.observations == "rounded increments"
    assert fit.params == close(sd.fit(exact, "gamma").params, rel=0.03)
    assert np.isfinite(fit.residuals()["residual"]).all()
    with pytest.raises(sd.DataError, match=r"flat at unit.*resolution="):
        sd.fit(coarse, "gamma", rounded=False)


def test_rounded_likelihood_is_the_triangular_average():
    paths, law = sd.Paths([1] * 5, range(5), [0, 0.5, 0.5, 2, 3], resolution=0.5), stats.gamma(0.7, scale=0.5)

    def chance(d):
        return integrate.quad(
            lambda y: law.pdf(y) * (1 - abs(y - d) / 0.5), max(d - 0.5, 0), d + 0.5, points=[d] if d else None
        )[0]

    right = sum(np.log(chance(d) / 0.5) for d in paths.steps.dy)
    assert sd.fit(paths, sd.GammaProcess(0.7, 2)).loglik == close(right, abs=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        sd.GammaProcess(2, laws.Gamma(10, 5), clock=sd.PowerLaw(1.1)),
        sd.Mixture([sd.InverseGaussianProcess(2, 3), sd.InverseGaussianProcess(1, 1)], [0.3, 0.7]),
    ],
)
def test_rounded_gradient_and_posteriors(model):
    paths = rounded(model.simulate(np.arange(1, 9), 6, rng=1), 0.5)
    objective = Objective(model.form, paths.steps, {}, parameters(model.form), gauge=Gauge.of(paths))
    for (name, value), slope in zip(model.params.items(), objective(model.params)[1], strict=True):
        up, down = (objective({**model.params, name: value * (1 + s)})[0] for s in (1e-4, -1e-4))
        assert slope == close((up - down) / (2e-4 * value), rel=1e-4, abs=1e-5)
    assert not paths.steps.dy.all()
    assert np.isfinite(sd.fit(paths, model).unit_effects()).all(axis=None)
