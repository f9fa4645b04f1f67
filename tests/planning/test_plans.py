import dataclasses
import itertools
import pickle
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import symdeg as sd
from symdeg.planning.plans.search import Criterion
from tests.compare import close

QIN = {"threshold": 10, "p": 0.9, "step": 24, "cost_per_step": 13, "cost_per_reading": 0.05, "cost_per_unit": 51}
SMALL = {"threshold": 8, "p": 0.1, "step": 0.5, "cost_per_step": 1, "cost_per_reading": 0.2, "cost_per_unit": 2}
MODELS = {
    "gamma": sd.GammaProcess(2, 3),
    "ig": sd.InverseGaussianProcess(0.7, 1.5),
    "wiener": sd.WienerProcess(0.7, 0.6),
    "gamma+power": sd.GammaProcess(2, 3, clock=sd.PowerLaw(1.3)),
    "wiener-random": sd.WienerProcess(sd.laws.Normal(0.7, 0.15), 0.4),
    "gamma-random+power": sd.GammaProcess(4, sd.laws.Gamma(20, 4), clock=sd.PowerLaw(0.8)),
}
seeded = settings(max_examples=20, deadline=None, derandomize=True, database=None, phases=[Phase.generate])


@cache
def laser(name):
    return sd.fit(sd.datasets.laser(), name)


def counts(plan):
    return plan.units, plan.spacing, plan.inspections


@pytest.mark.parametrize(
    ("name", "budget", "design", "variance", "cost"),
    [
        ("gamma", 1000, (11, 3, 11), 108019.5381, 996.05),
        ("gamma", 1250, (12, 3, 16), 68074.81308, 1245.6),
        ("gamma", 1500, (15, 7, 8), 47447.52322, 1499),
        ("ig", 1000, (10, 1, 36), 104065.7747, 996),
        ("ig", 1250, (12, 3, 16), 65629.01988, 1245.6),
        ("ig", 1500, (15, 7, 8), 45809.03402, 1499),
    ],
)
def test_the_laser_plans(name, budget, design, variance, cost):
    plan = sd.plan_test(laser(name), budget=budget, **QIN)
    assert (counts(plan), plan.cost) == (design, cost)
    assert plan.variance == close(variance, rel=1e-8)


def test_a_tie_is_shown_with_the_cheaper_plan_first():
    plan = sd.plan_test(laser("ig"), budget=1000, **QIN)
    assert plan.runners_up(1)[["units", "spacing", "inspections"]].values.tolist() == [[10, 1, 36], [9, 1, 40]]
    assert plan.runners_up(3)["tie"].tolist() == [True, True, False]
    assert "tie" in repr(plan) and "<table" in plan._repr_html_()


def test_the_printed_variances_are_ours_divided_by_the_units():
    plan = sd.plan_test(laser("gamma"), budget=1000, **QIN)
    for design, printed, cost in [((13, 1, 24), 9592.011, 990.6), ((20, 3, 12), 2722.985, 1500)]:
        assert plan.variance_of(*design) / design[0] == close(printed, rel=5e-6)
        assert plan.cost_of(*design) == cost


def affordable(plan, budget, prices):
    """Every plan that identifies the model, by loops in exact arithmetic."""
    step, reading, unit = prices
    for f, m in itertools.product(range(1, int(budget / step) + 1), repeat=2):
        if f * m * step > budget or f * m * plan.step > (plan.max_duration or np.inf):
            continue
        most = min(int((budget - step * f * m) / (unit + reading * m)), plan.max_units or 10**9)
        try:
            single = plan.variance_of(most, f, m) * most
        except sd.ModelError:
            continue
        for n in range(most, 0, -1):
            try:
                plan.variance_of(n, f, m) if n < 6 else None
            except sd.ModelError:
                break
            yield single / n, step * f * m + (unit + reading * m) * n, (n, f, m)


@seeded
@given(
    st.sampled_from(sorted(MODELS)),
    st.tuples(st.integers(10, 30), st.integers(0, 9), st.integers(3, 30)),
    st.integers(200, 350),
    st.sampled_from([0.01, 0.1, 0.9]),
    st.sampled_from([{}, {"max_units": 4}, {"max_duration": 3.0}]),
)
def test_the_search_equals_brute_force(name, tenths, budget, p, limits):
    prices = dict(zip(("cost_per_step", "cost_per_reading", "cost_per_unit"), np.array(tenths) / 10, strict=True))
    plan = sd.plan_test(MODELS[name], budget=budget / 10, **{**SMALL, **prices, **limits, "p": p})
    every = sorted(affordable(plan, Fraction(budget, 10), [Fraction(price, 10) for price in tenths]))
    assert plan.variance == close(every[0][0], rel=1e-11)
    assert plan.cost <= plan.budget
    designs = {design for *_, design in every}
    full = [v for v, _, (n, f, m) in every if not {(n + 1, f, m), (n, f, m + 1)} & designs]
    assert plan.runners_up(4)["variance"].tolist()[:4] == close(full[:4], rel=1e-11)
    wanted = 1.7 * plan.variance
    assert plan.budget_for(variance=wanted) == float(min(cost for v, cost, _ in every if v <= wanted))


@seeded
@given(st.sampled_from(sorted(MODELS)), st.floats(20, 2000), st.floats(0, 30))
def test_more_budget_never_raises_the_variance(name, budget, more):
    plan = sd.plan_test(MODELS[name], budget=budget, **SMALL)
    assert plan.with_budget(budget + more).variance <= plan.variance * (1 + 1e-12)


def test_a_large_budget_against_every_schedule():
    """The inverse Gaussian variance is a / (f m) + b / m, so two plans give that of all the others."""
    plan = sd.plan_test(laser("ig"), budget=2e5, **QIN)
    one, two = (10 * plan.variance_of(10, f, 1) for f in (1, 2))
    a, b = 2 * (one - two), 2 * two - one
    f, m = np.hstack([[np.full(15384 // f, f), np.arange(1, 15384 // f + 1)] for f in range(1, 15385)])
    n = (20_000_000 - 1300 * f * m) // (5100 + 5 * m)
    best = np.argmax(n / (a / (f * m) + b / m))
    assert counts(plan) == (n[best], f[best], m[best])


def test_a_plan_that_costs_exactly_the_budget_is_affordable():
    plan = sd.plan_test(
        MODELS["gamma"], 8, budget=0.7, step=1, cost_per_step=0.1, cost_per_reading=0.1, cost_per_unit=0.1
    )
    assert 0.1 * 3 + 0.1 * 3 + 0.1 > 0.7
    assert (plan.units * plan.inspections, plan.cost) == (3, 0.7)
    with pytest.raises(sd.ModelError, match=r"at least 0\.7\."):
        plan.with_budget(0.7 - 1e-9)


def test_the_smallest_budget_for_a_precision():
    plan = sd.plan_test(laser("gamma"), budget=1000, **QIN)
    budget = plan.budget_for(relative_error=0.02)
    assert (
        plan.with_budget(budget).standard_error <= 0.02 * plan.quantile < plan.with_budget(budget - 0.01).standard_error
    )
    assert plan.budget_for(standard_error=0.02 * plan.quantile) == budget
    with pytest.raises(sd.ModelError, match="exactly one"):
        plan.budget_for(variance=1, standard_error=1)
    with pytest.raises(sd.ModelError, match="within reach"):
        sd.plan_test(laser("gamma"), budget=1000, max_units=5, max_duration=500, **QIN).budget_for(variance=1)


def test_a_precision_that_few_units_cannot_give_is_refused_without_trying_every_budget(monkeypatch):
    budgets, guess = [], Criterion.guess
    monkeypatch.setattr(
        Criterion, "guess", lambda own, costs, budget: guess(own, costs, budgets.append(budget) or budget)
    )
    model = sd.WienerProcess(sd.laws.Normal(1, 0.2), 0.1)
    prices = {"step": 1, "cost_per_step": 1, "cost_per_reading": 1, "cost_per_unit": 1}
    with pytest.raises(sd.ModelError, match="within reach"):
        sd.plan_test(model, 10, relative_error=0.001, max_units=5, **prices)
    assert max(budgets) < 1e4


def test_variance_against_budget():
    table = sd.plan_test(laser("gamma"), budget=1000, **QIN).by_budget([10, 1250, 1500])
    assert table["variance"].to_dict() == close({1250: 68074.81308, 1500: 47447.52322}, rel=1e-6)


def test_sensitivity_is_the_plan_under_the_other_values():
    plan = sd.plan_test(MODELS["gamma"], budget=60, **SMALL)
    other = sd.plan_test(sd.GammaProcess(0.2, 3), budget=60, **SMALL)
    row = plan.sensitivity(0.9).loc["shape -90%"]
    assert (row.best_units, row.best_spacing, row.best_inspections) == counts(other) != counts(plan)
    assert row.loss == close(other.variance_of(*counts(plan)) / other.variance - 1, rel=1e-6)
    assert plan.sensitivity(models={"slow": other.model}).loc["slow", "loss"] == close(row.loss, rel=1e-6)


@pytest.mark.parametrize(("time", "level", "money"), [(3600, 1e-6, 1e3), (1e-5, 1e8, 1e-3)])
def test_nothing_depends_on_the_units(time, level, money):
    def plan(time, level, money):
        model = sd.GammaProcess(4 / time**0.8, sd.laws.Gamma(20, 4 * level), clock=sd.PowerLaw(0.8))
        prices = {name: SMALL[name] * money for name in SMALL if "cost" in name}
        return sd.plan_test(model, 8 * level, budget=90 * money, step=0.5 * time, **prices)

    plain, scaled = plan(1, 1, 1), plan(time, level, money)
    assert counts(scaled) == counts(plain)
    assert scaled.variance == close(plain.variance * time**2, rel=1e-8)
    assert scaled.sensitivity()["loss"].values == close(plain.sensitivity()["loss"].values, abs=1e-8)


def test_a_fit_takes_the_threshold_in_the_units_of_its_data():
    paths = MODELS["gamma"].simulate(np.arange(1, 9), units=6, rng=1)
    frame = paths.to_frame()
    falling = sd.fit(sd.Paths(frame["unit"], frame["time"], 100 - frame["value"]), "gamma")
    plain = sd.plan_test(sd.fit(paths, "gamma").model, budget=60, **SMALL)
    for threshold in (92, "92%"):
        plan = sd.plan_test(falling, budget=60, **{**SMALL, "threshold": threshold})
        assert plan.variance == close(plain.variance, rel=1e-6)
        assert plan.sensitivity()["quantile"].values == close(plain.sensitivity()["quantile"].values, rel=1e-6)


def test_what_is_known_is_not_estimated():
    linear = sd.GammaProcess(2, 3, clock=sd.PowerLaw(1))
    plain = sd.plan_test(MODELS["gamma"], budget=60, **SMALL)
    assert sd.plan_test(linear, budget=60, known="exponent", **SMALL).variance == close(plain.variance, rel=1e-6)
    assert sd.plan_test(linear, budget=60, **SMALL).variance_of(10, 1, 4) > 2 * plain.variance_of(10, 1, 4)
    held = sd.fit(sd.datasets.laser(), "gamma+power", fixed={"exponent": 1})
    assert sd.plan_test(held, budget=1250, **QIN).variance == close(68074.81308, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "units", "inspections"), [("gamma", 1, 1), ("gamma+power", 1, 2), ("wiener-random", 3, 2)]
)
def test_no_plan_is_too_small_to_identify_the_model(name, units, inspections):
    dear_units = sd.plan_test(MODELS[name], budget=400, **{**SMALL, "cost_per_unit": 100, "cost_per_step": 10})
    dear_readings = sd.plan_test(MODELS[name], budget=900, **{**SMALL, "cost_per_reading": 100, "cost_per_step": 10})
    assert dear_units.units >= units and dear_readings.inspections >= inspections
    with pytest.raises(sd.ModelError, match="can't identify"):
        dear_units.variance_of(*((2, 1, 1) if name == "gamma" else (1000, 5, 1)))


def test_a_plan_keeps_its_inputs_and_is_read_only():
    plan = sd.plan_test(laser("gamma"), budget=1250, **QIN)
    assert {name: getattr(plan, name) for name in QIN} == QIN
    assert (plan.fit, plan.model, plan.duration, plan.times[0]) == (laser("gamma"), laser("gamma").model, 1152, 72)
    assert "different rates" in plan.notes[0]
    assert pickle.loads(pickle.dumps(plan)).with_budget(1500).units == 15
    with pytest.raises(dataclasses.FrozenInstanceError):
        plan.budget = 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"budget": 60}, "Give at least 90.15"),
        ({"budget": float("nan")}, "budget is nan"),
        ({"budget": "1000"}, "budget is '1000'"),
        ({"budget": 1e15}, "longer step"),
        ({"cost_per_unit": -1}, "cost_per_unit is -1"),
        ({"cost_per_step": 0}, "for ever"),
        ({"cost_per_unit": 0, "cost_per_reading": 0}, "any size"),
        ({"step": 0}, "step is 0"),
        ({"p": 90}, "p is 90"),
        ({"threshold": -1}, "threshold"),
        ({"max_units": 2.5}, "max_units"),
        ({"max_duration": 1}, "max_duration"),
        ({"known": ["sigma"]}, "no parameter 'sigma'"),
        ({"known": ["shape", "rate"]}, "nothing to estimate"),
        ({"model": "gamma"}, "needs a model"),
        ({"model": sd.GammaProcess()}, "needs a number"),
        ({"model": sd.WienerProcess(-1, 1)}, "never fails"),
        ({"model": sd.LevyProcess("a*c*log(1 + w/b)").subs(a=1, b=2, c=3)}, "tell apart"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(sd.SymdegError, match=message):
        sd.plan_test(**{"model": MODELS["gamma"], "budget": 1000, **QIN, **change})
