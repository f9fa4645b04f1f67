"""Plans for models whose information takes long to find, and the cheapest test for a precision."""

import pickle

import numpy as np
import pytest
from scipy import stats

import symdeg as sd
from symdeg.errors import held_warnings
from symdeg.models.form import parameters
from symdeg.planning.plans.sources import OfFormula, OfSteps, Simulated
from tests.compare import close

PRICES = {"step": 1, "cost_per_step": 4, "cost_per_reading": 0.5, "cost_per_unit": 10}
LINE = sd.PathModel("line", slope_mean=1, slope_sd=0.2, noise=0.8)


def normal_variance(moments, quantile, values, units):
    """g' I⁻¹ g for readings that are a normal vector, by differences of their mean and whole covariance."""
    moves = 1e-5 * np.diag(values)
    means, spreads, slopes = (
        np.array([(f(values + h) - f(values - h)) / (2 * h.sum()) for h in moves])
        for f in (lambda v: moments(v)[0], lambda v: moments(v)[1], quantile)
    )
    weights = np.linalg.inv(moments(values)[1])
    information = means @ weights @ means.T + np.einsum("aij,bji->ab", weights @ spreads, weights @ spreads) / 2
    return slopes @ np.linalg.solve(information, slopes) / units


def line_variance(units, times):
    return normal_variance(
        lambda v: (v[0] * times, v[1] ** 2 * np.outer(times, times) + v[2] ** 2 * np.eye(times.size)),
        lambda v: 30 / (v[0] + v[1] * stats.norm.isf(0.1)),
        np.array([1, 0.2, 0.8]),
        units,
    )


def test_a_curve_gets_the_best_of_all_plans():
    plan = sd.plan_test(LINE, 30, budget=400, **PRICES)
    every = [(int((400 - 4 * f * m) / (10 + m / 2)), f, m) for f in range(1, 40) for m in range(2, 40 // f + 1)]
    variances = {(n, f, m): line_variance(n, f * np.arange(1.0, m + 1)) for n, f, m in every}
    assert (plan.units, plan.spacing, plan.inspections) == min(variances, key=variances.get)
    assert (plan.variance, plan.variance_error) == close((min(variances.values()), 0), rel=1e-6)
    assert plan.runners_up(3)["variance"].is_monotonic_increasing and not plan.is_exact

    wanted = 1.5 * plan.variance
    cheapest = sd.plan_test(LINE, 30, standard_error=wanted**0.5, **PRICES)
    least = min(4 * f * m + (10 + m / 2) * np.ceil(v * n / wanted) for (n, f, m), v in variances.items())
    assert cheapest.cost == cheapest.budget == plan.budget_for(variance=wanted) == least
    assert cheapest.variance <= wanted


def test_the_cheapest_test_of_a_plain_process_is_exact():
    plan = sd.plan_test(sd.GammaProcess(2, 2), 30, relative_error=0.03, **PRICES)
    assert plan.is_exact and plan.cost == plan.budget
    assert plan.standard_error <= 0.03 * plan.quantile < plan.with_budget(plan.cost - 0.01).standard_error


def test_measurement_error_is_planned_by_simulated_scores():
    plan = sd.plan_test(sd.WienerProcess(1, 0.5, noise=0.6), 30, budget=400, **PRICES)
    times = plan.times
    exact = normal_variance(
        lambda v: (v[0] * times, v[1] ** 2 * np.minimum.outer(times, times) + v[2] ** 2 * np.eye(times.size)),
        lambda v: stats.invgauss.ppf(0.1, v[1] ** 2 / (30 * v[0]), scale=(30 / v[1]) ** 2),
        np.array([1, 0.5, 0.6]),
        plan.units,
    )
    assert abs(plan.variance - exact) < 3 * plan.variance_error < 0.05 * exact
    assert any("simulated, with a standard error" in note for note in plan.notes)
    assert pickle.loads(pickle.dumps(plan)).variance_of(plan.units, plan.spacing, plan.inspections) == plan.variance


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (sd.GammaProcess(2, sd.laws.Gamma(20, 10), clock=sd.PowerLaw(1.2)), OfSteps),
        (sd.Mixture([sd.GammaProcess(3, 2), sd.GammaProcess(2, 2.5)], [0.3, 0.7]), OfFormula),
    ],
)
def test_simulated_scores_agree_with_the_derived_information(model, kind):
    setting = model.form, model.values, parameters(model.form)
    (derived,), batches = kind(*setting)((), 2.0, 3), Simulated(*setting, "state")((), 2.0, 3)
    errors = batches.std(axis=0, ddof=1) / len(batches) ** 0.5
    assert (np.abs(batches.mean(axis=0) - derived) < 4 * errors).all()
    assert (np.diag(errors) < 0.04 * np.diag(derived)).all()


def test_simulation_stands_in_for_a_quadrature_that_does_not_settle(monkeypatch):
    model = sd.Mixture([sd.GammaProcess(3, 2), sd.GammaProcess(2, 2.5)], [0.3, 0.7])
    setting = model.form, model.values, parameters(model.form)
    derived = OfFormula(*setting)((), 2.0, 3)
    monkeypatch.setattr("symdeg.models.information.integrated._DOUBT", 0.0)
    batches = OfFormula(*setting)((), 2.0, 3)
    assert len(batches) > 1 and np.diag(batches.mean(axis=0)) == close(np.diag(derived[0]), rel=0.05)


def test_an_estimate_on_a_boundary_must_be_taken_as_known():
    paths = sd.Paths([1, 1, 2, 2, 3, 3], [1, 2] * 3, [1.2, 2, 0.8, 2, 1.1, 2], start=0)
    with held_warnings():
        fit = sd.fit(paths, "curve-line")
    with pytest.raises(sd.NotAvailableError, match=r"known=\['slope_sd'\]"):
        sd.plan_test(fit, 30, budget=100, **PRICES)
    plan = sd.plan_test(fit, 30, budget=100, known="slope_sd", **PRICES)
    slope, noise = fit.params["slope_mean"], fit.params["noise"]
    assert plan.variance == close((30 / slope**2 * noise) ** 2 / (plan.units * plan.times @ plan.times), rel=1e-3)


def test_a_frailty_keeps_the_step_that_is_part_of_it():
    model = sd.Frailty(sd.InverseGaussianProcess(1, 4, clock=sd.PowerLaw(1.1)), variance=0.2, step=3)
    plan = sd.plan_test(model, 12, budget=400, max_duration=12, **PRICES)
    assert plan.spacing == 3 and plan.quantile == close(model.lifetime(12).ppf(0.1), rel=1e-12)


def test_a_test_ends_before_cracks_run_through():
    crack = sd.PathModel("-log(1 - exp(c)*t)", random=["c"], c_mean=-3, c_sd=0.1, noise=0.05)
    plan = sd.plan_test(crack, 1, budget=2000, max_units=10, **PRICES)
    assert 5 < plan.duration < np.exp(3 - 0.1 * stats.norm.isf(0.03))


def test_a_simulated_plan_is_the_same_in_any_units():
    def planned(hour, metre):
        model = sd.WienerProcess(metre / hour, 0.5 * metre / hour**0.5, noise=0.6 * metre)
        plan = sd.plan_test(model, 30 * metre, budget=150, **PRICES | {"step": hour})
        return plan.units, plan.spacing, plan.inspections, plan.variance / hour**2

    assert planned(3600, 1e-6) == close(planned(1, 1), rel=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"budget": None}, "a budget or a precision"),
        ({"relative_error": 0.1}, "a budget or a precision"),
        ({"budget": None, "relative_error": -1}, "relative_error is -1"),
        ({"budget": None, "relative_error": 0.001, "max_units": 10, "max_duration": 30}, "within reach"),
        ({"budget": 30}, "Give at least 41"),
        ({"stress": 40}, "knows nothing of stress"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(sd.ModelError, match=message):
        sd.plan_test(LINE, 30, **{"budget": 400, **PRICES, **change})
