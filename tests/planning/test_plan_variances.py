"""Each variance against a route that shares nothing with the derived information."""

import numpy as np
import pytest
from scipy import special, stats

import symdeg as sd
from symdeg.inference.likelihood.objective import Objective
from symdeg.models.form import parameters
from tests.compare import close

PRICES = {"budget": 60, "step": 0.5, "cost_per_step": 1, "cost_per_reading": 0.2, "cost_per_unit": 2}
POWER = sd.PowerLaw(1.3)


def slopes(function, model):
    """Central differences in each parameter."""
    return np.array(
        [
            (function(model.subs({name: value * (1 + 1e-5)})) - function(model.subs({name: value * (1 - 1e-5)})))
            / (2e-5 * value)
            for name, value in model.params.items()
        ]
    )


def from_information(information, model, threshold, p=0.1):
    gradient = slopes(lambda moved: moved.lifetime(threshold).ppf(p), model)
    return gradient @ np.linalg.solve(information, gradient)


@pytest.mark.parametrize("threshold", [8, sd.laws.Gamma(40, 5), (7.0, 9.0)])
@pytest.mark.parametrize("p", [0.1, 0.95])
def test_a_wiener_unit_is_a_normal_vector(threshold, p):
    model, times = sd.WienerProcess(sd.laws.Normal(0.7, 0.15), 0.4, clock=POWER), 1.5 * np.arange(1, 6)

    def mean(model):
        return model.params["drift_mean"] * times ** model.params["exponent"]

    def covariance(model):
        clock = times ** model.params["exponent"]
        return (model.params["drift_sd"] ** 2 * np.outer(clock, clock)) + (
            model.params["sigma"] ** 2 * np.minimum.outer(clock, clock)
        )

    inverse, moves = np.linalg.inv(covariance(model)), slopes(mean, model)
    turns = inverse @ slopes(covariance, model)
    information = moves @ inverse @ moves.T + np.einsum("aij,bji->ab", turns, turns) / 2
    found = sd.plan_test(model, threshold, p, **PRICES).variance_of(10, 3, 5)
    assert 10 * found == close(from_information(information, model, threshold, p), rel=1e-7)


@pytest.mark.parametrize(("spacing", "inspections"), [(1, 2), (3, 5), (400, 30)])
def test_a_gamma_rate_gives_a_dirichlet_unit(spacing, inspections):
    """The increments and the rate's rate, divided by their sum, are Dirichlet."""
    a, r, b, dt = 0.4, 6.0, 2.0, 0.5 * spacing
    model, total, trigamma = (
        sd.GammaProcess(a, sd.laws.Gamma(r, b)),
        dt * inspections,
        lambda z: special.polygamma(1, z),
    )
    s = a * total + r
    information = [
        [inspections * dt**2 * trigamma(a * dt) - total**2 * trigamma(s), -total * trigamma(s), total / (b * s) * r],
        [-total * trigamma(s), trigamma(r) - trigamma(s), -a * total / (b * s)],
        [total / (b * s) * r, -a * total / (b * s), a * total * r / (b**2 * (s + 1))],
    ]
    found = sd.plan_test(model, 8, **PRICES).variance_of(10, spacing, inspections)
    assert 10 * found == close(from_information(information, model, 8), rel=1e-7)


@pytest.mark.parametrize(
    ("model", "units"),
    [
        (sd.InverseGaussianProcess(0.7, 1.5, clock=POWER), 60_000),
        (sd.GammaProcess(2, 3, clock=POWER), 60_000),
        (sd.Mixture([sd.WienerProcess(m, "sigma") for m in (1.1, 0.6)], [0.3, 0.7]).subs(sigma=0.4), 60_000),
        (sd.InverseGaussianProcess(1 / sd.laws.Normal(1.5, 0.25), 3, clock=POWER), 60_000),
    ],
    ids=repr,
)
def test_the_information_is_the_variance_of_simulated_scores(model, units):
    steps = model.simulate(1.5 * np.arange(1, 5), units, rng=1).steps
    scores = Objective(model.form, steps, {}, parameters(model.form), by_unit=True).contributions(model.params)[1]
    gradient = slopes(lambda moved: moved.lifetime(8).ppf(0.1), model)
    shares = (np.linalg.solve(scores @ scores.T / units, gradient) @ scores) ** 2
    found = 10 * sd.plan_test(model, 8, **{**PRICES, "budget": 25}).variance_of(10, 3, 4)
    assert abs(found - shares.mean()) < 3.5 * shares.std() / np.sqrt(units) < 0.06 * found


def test_an_effect_that_no_rule_integrates_out():
    """Gauss-Hermite nodes give the law of the last reading, and the shares of it are Dirichlet."""
    model, wear = sd.GammaProcess(3, sd.laws.LogNormal(1.2, 0.3)), np.geomspace(0.2, 150, 300)
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)

    def log_density(model):
        shape, mu, sigma = model.params.values()
        given = stats.gamma.pdf(wear[:, None], 6 * shape, scale=np.exp(-mu - sigma * nodes))
        return np.log(given @ weights / weights.sum())

    scores, mass = slopes(log_density, model), np.exp(log_density(model)) * wear * np.log(wear[1] / wear[0])
    information = (scores * mass) @ scores.T
    information[0, 0] += 4 * 1.5**2 * special.polygamma(1, 4.5) - 6**2 * special.polygamma(1, 18)
    found = 10 * sd.plan_test(model, 8, **{**PRICES, "budget": 15}).variance_of(10, 3, 4)
    assert found == close(from_information(information, model, 8), rel=1e-6)


def test_other_statements_of_a_model_get_its_plan():
    def variance(model, threshold=8):
        return sd.plan_test(model, threshold, **PRICES).variance

    assert variance(sd.LevyProcess("a*log(1 + w*s)").subs(a=2, s=1 / 3)) == close(
        variance(sd.GammaProcess(2, 3)), rel=1e-6
    )
    geometric = variance(sd.GeometricBrownianProcess(0.3, 0.2, start=2), 2 * np.e)
    assert geometric == close(variance(sd.WienerProcess(0.28, 0.2), 1), rel=1e-6)


@pytest.mark.parametrize("model", [sd.GammaProcess(2, 3), sd.WienerProcess(sd.laws.Normal(0.7, 0.15), 0.4)], ids=repr)
def test_the_derived_gradient(model):
    plan = sd.plan_test(model, 8, **PRICES)
    gradient = sd.derive(plan)["quantile_gradient"]
    assert gradient(t=plan.quantile) == close(slopes(lambda m: m.lifetime(8).ppf(0.1), model), rel=1e-7)
    assert gradient.steps[-1].action.startswith("Checked") and "fisher_information" in plan.formulas


@pytest.mark.parametrize(("p", "spacing"), [(0.9, 1), (0.9, 4), (0.5, 8)])
def test_the_empirical_variance_is_that_of_resampled_tests(p, spacing):
    model = sd.EmpiricalProcess(sd.datasets.laser())
    plan = sd.plan_test(model, 10, p, **{**PRICES, "step": 62.5})
    found = model.resampled_quantiles(10, p, units=10, inspections=6, spacing=62.5 * spacing, replications=2500, rng=1)
    assert plan.variance_of(10, spacing, 6) == close(found.var(ddof=1), rel=3.5 * np.sqrt(2 / 2500))


def test_the_empirical_plan_pays_for_its_spacing():
    model, prices = sd.EmpiricalProcess(sd.datasets.laser()), {"cost_per_reading": 0.05, "cost_per_unit": 51}
    paid, free = (
        sd.plan_test(model, 10, 0.9, budget=1000, step=step, cost_per_step=13, **prices) for step in (24, 250)
    )
    assert free.variance_of(10, 1, 36) == close(10834.54, rel=0.01)  # Qin's Table 4.3
    assert paid.variance_of(10, 1, 36) > 9.5 * 10834.54
    every = [(int((1000 - 13 * f * m) / (51 + 0.05 * m)), f, m) for f in range(1, 73) for m in range(1, 72 // f + 1)]
    assert paid.variance == min(paid.variance_of(n, f, m) for n, f, m in every if n * m >= 5)
    assert all(formula.steps[-1].action.startswith("Checked") for formula in paid.formulas.values())
    with pytest.raises(sd.NotAvailableError, match="no parameters"):
        paid.sensitivity()
    assert 0 <= paid.sensitivity(models={"gamma": sd.fit(model.paths, "gamma")}).loc["gamma", "loss"] < 0.01


def test_an_empirical_plan_warns_of_a_tail_that_the_pilot_hardly_shows():
    with pytest.warns(sd.AccuracyWarning, match="pilot's increments"):
        sd.plan_test(sd.EmpiricalProcess(sd.datasets.laser()), 10, 1e-6, **{**PRICES, "step": 62.5})
