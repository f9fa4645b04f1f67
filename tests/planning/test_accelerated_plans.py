"""Plans for accelerated tests, against information that is written out here by hand."""

import json
import pickle
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import symdeg as sd
from tests.compare import close

PRICES = {"step": 50, "cost_per_step": 20, "cost_per_reading": 2, "cost_per_unit": 30}
WIENER = sd.Accelerated(sd.WienerProcess(0.002, 0.03), "arrhenius", reference=80, coefficient=0.5)
LEVELS = [50, 70, 90, 110, 130]


def warmth(celsius, reference=80):
    return (1 / (reference + 273.15) - 1 / (np.asarray(celsius) + 273.15)) / 8.617333262e-5


def wiener_information(celsius, interval, inspections):
    """An increment is normal, with the mean drift·τ and the variance sigma²·τ, where τ is the accelerated interval."""
    time = interval * np.exp(0.5 * warmth(celsius))
    mean, log_variance = time * np.array([1, 0, 0.002 * warmth(celsius)]), np.array([0, 2 / 0.03, warmth(celsius)])
    return inspections * (np.outer(mean, mean) / (0.03**2 * time) + np.outer(log_variance, log_variance) / 2)


@cache
def wiener_gradient():
    def life(drift, sigma, energy):
        return stats.invgauss.ppf(0.1, sigma**2 / (10 * drift), scale=(10 / sigma) ** 2) / np.exp(energy * warmth(30))

    values = np.array([0.002, 0.03, 0.5])
    return np.array([(life(*values + h) - life(*values - h)) / (2 * h.sum()) for h in 1e-5 * np.diag(values)])


def wiener_variance(units, interval, inspections):
    total = sum(n * wiener_information(celsius, interval, inspections) for celsius, n in units.items())
    return wiener_gradient() @ np.linalg.solve(total, wiener_gradient())


def planned(**options):
    return sd.plan_test(WIENER, 10, **{"budget": 1200, "stress": 30, **PRICES, **options})


def units_of(plan):
    return dict(plan.allocation.to_numpy())


def test_the_plan_is_the_best_of_all_with_two_levels():
    plan = planned(levels=LEVELS)
    assert plan.variance == close(wiener_variance(units_of(plan), plan.times[0], plan.inspections), rel=1e-6)
    assert plan.variance_of({60: 5, 125: 7}, 3, 4) == close(wiener_variance({60: 5, 125: 7}, 150, 4), rel=1e-6)
    least = np.inf
    for f, m in ((i, k) for i in range(1, 50) for k in range(1, 50 // i + 1)):
        units = int((1200 - 20 * f * m) / (30 + 2 * m))
        counts, each = np.arange(1, units)[:, None, None], [wiener_information(s, 50 * f, m) for s in LEVELS]
        for low, high in combinations(each, 2):
            inverses = np.linalg.inv(counts * low + (units - counts) * high)
            least = (inverses @ wiener_gradient() @ wiener_gradient()).min(initial=least)
    assert plan.variance == close(least, rel=1e-6) and plan.cost <= 1200
    assert plan.allocation["units"].sum() == plan.units


def test_the_equivalence_theorem_confirms_the_shares():
    plan = planned(max_stress=130)
    table, schedule = plan.equivalence, (plan.times[0], plan.inspections)
    each = np.array([wiener_information(celsius, *schedule) for celsius in table["stress"]])
    direction = np.linalg.solve(np.tensordot(table["share"], each, 1), wiener_gradient())
    gains = each @ direction @ direction / (direction @ wiener_gradient())
    assert table["gain"].to_numpy() == close(gains, abs=1e-3) and gains.max() < 1.001
    assert table["stress"].iloc[[0, -1]].tolist() == [30, 130]
    assert plan.efficiency == close(direction @ wiener_gradient() / plan.units / plan.variance, rel=1e-3)
    assert "confirms" in plan.verdict and plan.verdict in repr(plan)
    assert plan.plot(Figure().subplots()).lines[0].get_ydata() == close(table["gain"].to_numpy(), rel=1e-12)
    assert json.loads(plan.to_json())["allocation"] == plan.allocation.to_dict("records")
    assert plan.formulas["gain"].steps[-1].action.startswith("Checked")


def test_a_compromise_keeps_a_share_halfway():
    best, plan = planned(max_stress=130), planned(max_stress=130, middle=0.2)
    (low, middle, high), counts = plan.allocation.to_numpy().T
    assert counts[1] == round(0.2 * plan.units)
    assert (warmth(middle) - warmth(low)) / (warmth(high) - warmth(low)) == close(0.5, abs=0.1)
    assert plan.variance == close(wiener_variance(units_of(plan), plan.times[0], plan.inspections), rel=1e-6)
    assert best.variance < plan.variance < 1.3 * best.variance
    assert any("middle=" in note for note in best.notes) and not any("middle=" in note for note in plan.notes)


def test_the_cheapest_accelerated_test_and_a_pilot_that_is_off():
    plan = planned(levels=LEVELS, budget=None, relative_error=0.2)
    assert plan.standard_error <= 0.2 * plan.quantile < plan.with_budget(plan.cost - 1).standard_error
    other = WIENER.subs(activation_energy=0.7)
    row = pickle.loads(pickle.dumps(plan)).sensitivity(models={"steeper": other}).loc["steeper"]
    truth = sd.plan_test(other, 10, budget=plan.budget, stress=30, levels=LEVELS, **PRICES)
    assert row["variance"] == close(truth.variance_of(plan.allocation, plan.spacing, plan.inspections), rel=1e-9)
    assert row["best_variance"] == close(truth.variance, rel=1e-9)


def test_the_plan_is_the_same_in_any_units():
    def planned(hour, metre, volt):
        process = sd.GammaProcess(0.01 / hour**1.3, sd.laws.Gamma(20, 4 * metre), clock=sd.PowerLaw(1.3))
        model = sd.Accelerated(process, "power", reference=2 * volt, coefficient=3)
        options = PRICES | {"step": 5 * hour, "stress": volt, "levels": volt * np.arange(2, 6)}
        plan = sd.plan_test(model, 9 * metre, budget=900, **options)
        return [plan.spacing, plan.inspections, plan.variance / hour**2, *(plan.allocation / [volt, 1]).to_numpy().flat]

    assert planned(3600, 1e-6, 7e3) == close(planned(1, 1, 1), rel=1e-6)


def test_several_stresses_and_one_that_is_held():
    links, use = {"celsius": "arrhenius", "rh": "power"}, {"celsius": 30, "rh": 50}
    options = {"reference": {"celsius": 80, "rh": 50}, "coefficient": {"celsius": 0.5, "rh": 2}}
    model = sd.Accelerated(sd.WienerProcess(0.002, 0.03), links, **options)
    held = sd.plan_test(model, 10, budget=1200, stress=use, levels={"celsius": LEVELS}, **PRICES)
    assert held.variance == close(planned(levels=LEVELS).variance, rel=1e-6) and held.known == ("rh_exponent",)

    plan = sd.plan_test(model, 10, budget=1200, stress=use, levels={"celsius": LEVELS, "rh": [50, 70, 90]}, **PRICES)
    total = np.zeros((4, 4))
    for celsius, rh, units in plan.allocation.to_numpy():  # humidity acts as the temperature does, through the pace
        scales = np.array([warmth(celsius), np.log(rh / 50)])
        time = plan.times[0] * np.exp(scales @ [0.5, 2])
        mean, log_variance = time * np.r_[1, 0, 0.002 * scales], np.r_[0, 2 / 0.03, scales]
        total += units * (np.outer(mean, mean) / (0.03**2 * time) + np.outer(log_variance, log_variance) / 2)
    gradient = np.r_[wiener_gradient(), 0]
    assert plan.variance == close(gradient @ np.linalg.solve(total, gradient) / plan.inspections, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stress": None}, "stress in use"),
        ({"max_stress": None}, "highest stress"),
        ({"max_stress": 20}, "from 30 down to 20"),
        ({"max_stress": "hot"}, "max_stress is 'hot'"),
        ({"max_stress": {"volts": 3}}, "names 'volts'"),
        ({"min_stress": -300}, "above -273.15"),
        ({"levels": [60, 90]}, "by levels alone"),
        ({"max_stress": None, "levels": [90]}, "No test can estimate"),
        ({"max_stress": None, "levels": [60, 90], "middle": 0.2}, "three levels"),
        ({"max_stress": None, "levels": np.arange(1000)}, "at most 400"),
        ({"max_duration": 1e-3}, "shorter than one step"),
        ({"budget": None, "relative_error": 5}, "0.05 for 5%"),
        ({"middle": 20}, "middle is 20"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(sd.ModelError, match=message):
        planned(**{"max_stress": 130, **change})
