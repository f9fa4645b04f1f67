"""Maintenance policies: their costs, their optimum, and what they say."""

import json
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad

import symdeg as sd
from symdeg.cli import main
from tests.compare import close

COSTS = {"cost_per_inspection": 1, "cost_preventive": 20, "cost_corrective": 100, "cost_per_downtime": 25}
GAMMA = sd.GammaProcess(0.5, 0.5)


def policy(model=GAMMA, threshold=15, **options):
    return sd.maintain(model, threshold, **(COSTS | options))


@cache
def best(rule):
    return policy(rule=rule)


def test_the_reference_policies():
    assert policy(interval=1.5, limit=9).cost_rate == close(2.84555447, rel=2e-9)
    assert best("periodic").cost_rate == close(2.73836309, rel=2e-9)
    assert (best("periodic").interval, best("periodic").limit) == close((2.45581, 8.41984), rel=2e-6)
    assert best("age").cost_rate == close(3.09007573, rel=2e-9)
    assert best("age").age == close(8.88051, rel=1e-6)
    rivals = best("periodic").comparison["cost_rate"]
    assert (rivals["run to failure"], rivals["best age"]) == close((100 / 16, 3.09007573), rel=1e-6)


def agrees(found, samples=30_000):
    trial = found.simulate(samples, rng=1)
    assert trial.error < 0.01 * trial.cost_rate
    assert trial.mean_cycle == close(found.mean_cycle, rel=0.02)
    return abs(trial.cost_rate - found.cost_rate) < 4 * math.hypot(trial.error, found.error)


LOG = sd.LogScale(start=5)
EXACT = {
    "gamma, never early": (GAMMA, {"limit": 15, "discount_rate": 0.1, "failure_seen": "immediately"}),
    "inverse Gaussian": (sd.InverseGaussianProcess(1, 0.3), {"discount_rate": 0.1}),
    "Wiener": (sd.WienerProcess(1, 1.5), {"limit": 14, "failure_seen": "immediately"}),
    "Wiener on a clock": (sd.WienerProcess(0.3, 0.5, clock=sd.PowerLaw(1.4)), {}),
    "gamma on a clock, retired": (sd.GammaProcess(2, 0.5, clock=sd.PowerLaw(0.5)), {"max_age": 8}),
    "random rate": (sd.GammaProcess(2, sd.laws.Gamma(8, 4)), {}),
    "mixture on a scale": (sd.Mixture([sd.GammaProcess(k, 2, level_scale=LOG) for k in (2, 1)], [0.3, 0.7]), {}),
}


@pytest.mark.parametrize("name", EXACT)
def test_quadrature_agrees_with_the_reference_and_with_simulation(name):
    model, options = EXACT[name]
    found = policy(model, **{"interval": 2.2, "limit": 9} | options)
    check = sd.verify(found)
    assert found.method == "quadrature" and check.ok and check.tolerance == 1e-7
    assert check.error * found.cost_rate <= found.error + 1e-10 and agrees(found)


def test_verify_can_fail():
    assert sd.verify(best("periodic"), claimed="2.738363").ok and sd.verify(best("age")).ok
    assert sd.verify(best("periodic"), claimed="2.738365").verdict == "failed"
    wrong = replace(best("periodic"), performance=replace(best("periodic").performance, cost_rate=2.738364))
    assert sd.verify(wrong).verdict == "failed"


@pytest.mark.parametrize(
    ("model", "threshold"),
    [(sd.GammaProcess(0.5, 0.5, noise=1.5), 15), (sd.RandomRate(sd.laws.Gamma(4, 3), noise=1, bias=0.5), 15)],
    ids=["measurement error", "a line"],
)
def test_simulated_costs_agree_with_the_reference(model, threshold, monkeypatch):
    monkeypatch.setattr("symdeg.checks.maintenance._CYCLES", 50_000)
    found = policy(model, threshold, interval=2.2, limit=9, discount_rate=0.05, samples=40_000)
    assert found.method == "simulation" and (check := sd.verify(found)).ok and check.tolerance < 0.03


def test_a_search_by_simulation_finds_the_exact_optimum():
    found = policy(sd.GammaProcess(0.5, 0.5, noise=1e-3), samples=60_000)
    assert found.method == "simulation"
    assert policy(interval=found.interval, limit=found.limit).cost_rate == close(2.73836309, rel=0.01)


def test_the_optimum_is_global_among_several_valleys():
    model = sd.GammaProcess(20, 20)
    found = policy(model, cost_per_inspection=0.3)
    costs = found.surface().min(axis=1).to_numpy()
    assert np.count_nonzero((costs[1:-1] < costs[2:]) & (costs[1:-1] < costs[:-2])) >= 3
    assert found.cost_rate <= costs.min() < 1.01 * found.cost_rate


@pytest.mark.parametrize("options", [{}, {"failure_seen": "immediately", "discount_rate": 0.1}])
def test_the_best_limit_meets_the_derived_condition(options):
    found, rate = policy(interval=2, **options), options.get("discount_rate", 0)
    left = GAMMA.lifetime(15 - found.limit)
    down = quad(lambda u: math.exp(-rate * u) * left.cdf(u), 0, 2)[0]
    condition = found.formulas["limit_condition"]
    assert abs(condition(interval=2, cost_rate=found.cost_rate, next_failed=left.cdf(2), next_down=down)) < 1e-4


def test_a_cap_binds_and_costs_more():
    for rule in ("age", "periodic"):
        found = policy(rule=rule, max_p_fail=0.001)
        assert 0.000999 < found.p_fail <= 0.001 and found.cost_rate > best(rule).cost_rate
    with pytest.raises(sd.ModelError, match="the least that was found"):
        policy(interval=10, max_p_fail=0.001)


def test_the_adaptive_policy_is_near_that_of_dynamic_programming():
    found = best("adaptive")  # backward induction on 300 levels and 154 intervals gives 2.5967
    assert found.cost_rate == close(2.5967, rel=1e-3) and found.error < 1e-7 and agrees(found)
    assert found.comparison.loc["best periodic", "saving"] > 0.05
    waits = found.schedule.iloc[:, 0].to_numpy()
    assert (np.diff(waits) <= 0).all() and waits[0] > 0 == waits[-1]


def test_an_adaptive_policy_looks_sooner_at_a_faster_unit():
    found = policy(sd.RandomRate(sd.laws.Gamma(12, 12), noise=0.1, bias=0), rule="adaptive", samples=20_000)
    table = found.decide(sd.Paths(["fast", "slow"], [4, 10], [6, 6], start=0))
    assert found.comparison.loc["best periodic", "saving"] > 0.05
    assert list(table.index) == ["fast", "slow"] and 0 < 1.5 * table["wait"]["fast"] < table["wait"]["slow"]


def test_an_adaptive_policy_smooths_noisy_readings(monkeypatch):
    monkeypatch.setattr("symdeg.checks.maintenance._CYCLES", 50_000)
    model = sd.RandomRate(sd.laws.Gamma(12, 12), noise=2, bias=0)
    found = policy(model, rule="adaptive", cost_per_inspection=0.3, samples=12_000)
    assert found.plan.memory > 0 and sd.verify(found).ok
    readings = [2, 3, 4, 5, 9, 3, 4.5, 6, 7.5, 9]  # the same today, but the first unit's is out of line
    paths = sd.Paths(["odd"] * 5 + ["fast"] * 5, [3, 4.5, 6, 7.5, 9] * 2, readings, start=0)
    waits = found.decide(paths)["wait"]
    assert waits["odd"] > 1.2 * waits["fast"] > 0


def test_units_of_time_level_and_money_do_not_matter():
    hours, microns, cents = 1e4, 1e-6, 1e3
    costs = {name: cents * cost / (hours if name == "cost_per_downtime" else 1) for name, cost in COSTS.items()}
    found, usual = sd.maintain(sd.GammaProcess(0.5 / hours, 0.5 / microns), 15 * microns, **costs), best("periodic")
    assert found.cost_rate * hours / cents == close(usual.cost_rate, rel=1e-9)
    assert (found.interval / hours, found.limit / microns) == close((usual.interval, usual.limit), rel=1e-5)


def test_decide():
    paths = sd.Paths(["new", "worn", "gone", "edge"], [2, 5, 7, 4], [1, 9.5, 16, 9], start=0)
    table = policy(interval=1.5, limit=9).decide(paths)
    assert table["decision"].to_dict() == {"gone": "replace", "worn": "replace", "edge": "replace", "new": "inspect"}
    assert table["next_time"]["new"] == 3.5 and list(table["failed"]) == [True, False, False, False]
    by_age = policy(rule="age", age=6).decide(paths)
    assert (
        by_age["wait"].to_dict() == {"gone": 0, "worn": 1, "edge": 2, "new": 4} and by_age["decision"]["new"] == "keep"
    )


def test_a_young_unit_is_not_replaced_by_a_limit_that_was_set_for_an_old_one():
    found = policy(sd.GammaProcess(10, 10), cost_per_inspection=3)
    assert "whatever it reads" in found.instruction
    table = found.decide(sd.Paths(["young", "ahead", "worn", "due"], [2, 2, 5, 13], [1.5, 6, 14, 9], start=0))
    assert table["next_time"]["young"] == close(found.interval, rel=1e-12)
    assert table["wait"]["ahead"] == close(found.interval - 6, rel=0.01)
    assert table["wait"]["worn"] == table["wait"]["due"] == 0


def test_one_reading_of_each_unit_is_enough_for_a_stated_model():
    today = {"unit": ["a", "b"], "time": [1, 1], "value": [13, 14.5]}
    on_a_scale = policy(sd.GammaProcess(2, 2, level_scale=LOG), interval=1, limit=9)
    assert "has degraded by 9 or more" in on_a_scale.instruction
    assert on_a_scale.decide(today)["decision"].to_dict() == {"a": "inspect", "b": "replace"}
    assert policy(interval=1, limit=14).decide(today)["decision"].to_dict() == {"a": "inspect", "b": "replace"}
    with pytest.warns(sd.DataWarning, match="a fall is taken as degradation"):
        policy(sd.WienerProcess(1, 2), interval=1, limit=9).decide({"unit": "a", "time": [0, 1], "value": [0, -3]})


def test_a_cap_holds_for_a_simulated_policy():
    found = policy(sd.GammaProcess(0.5, 0.5, noise=2), interval=2, max_p_fail=0.02)
    assert found.method == "simulation" and 0.017 < found.p_fail <= 0.02


def test_the_words_keep_to_the_greatest_age():
    assert policy(rule="age", max_age=5).age == 5
    assert "replace at the greatest age of 7" in policy(cost_per_inspection=30, max_age=7).instruction
    assert "is best" not in repr(policy(interval=math.inf))


def test_a_yearly_discount_rate_for_hours_warns():
    with pytest.warns(sd.SymdegWarning, match="Convert a yearly rate"):
        policy(sd.GammaProcess(0.005, 0.5), rule="age", age=900, discount_rate=0.05)


def test_a_falling_signal_with_starts_of_its_own():
    rising = sd.GammaProcess(2, 2).simulate(range(1, 9), units=6, rng=1)
    starts = np.repeat([48, 49, 50, 50, 51, 52], 9)
    falling = sd.Paths(np.repeat(range(6), 9), rising.time, starts - rising.value)
    fit, options = sd.fit(falling, "gamma"), {"interval": 2, "samples": 20_000}
    fleet = sd.Paths(["a", "a", "b", "b"], [0, 9, 0, 9], [40, 33, 60, 50], direction="falling")
    by_share, by_level = policy(fit, "70%", limit="83%", **options), policy(fit, 30, limit=41.5, **options)
    assert "83% of its start or below" in by_share.instruction and by_share.limit == close(41.5, rel=1e-12)
    for found in (by_share, by_level):
        assert found.decide(fleet)["decision"].to_dict() == {"a": "replace", "b": "inspect"}
    alike = policy(fit.model, 15, interval=2, limit=8.5)
    assert by_share.cost_rate == close(alike.cost_rate, rel=0.02)


def test_stress_in_use():
    model = sd.Accelerated(GAMMA, "power", reference=2, coefficient=1)
    found = policy(model, stress=1, rule="age", age=2 * 8.88051)
    assert found.cost_rate == close(3.09007573 / 2, rel=1e-8)
    hot = sd.Paths(["a"], [4], [1], start=0, stress=[3])
    assert found.decide(hot)["wait"]["a"] == close(2 * 8.88051 - 12, rel=1e-12)
    with pytest.raises(sd.ModelError, match="stress in use"):
        policy(model)


def test_the_cost_of_a_fit_falls_with_more_units():
    def doubt(units):
        fit = sd.fit(GAMMA.simulate([3, 6, 9], units=units, rng=2), "gamma")
        return policy(fit, rule="age").uncertainty(draws=20)

    few, many = doubt(4), doubt(400)
    assert few.loc["regret", "mean"] > 10 * many.loc["regret", "mean"] > 0
    assert few.loc["cost_rate", "low"] < few.loc["cost_rate", "estimate"] < few.loc["cost_rate", "high"]


def test_plain_words_when_doing_less_is_best():
    assert "Never inspecting is best: replacing at the age of" in repr(policy(cost_per_inspection=30))
    level = policy(rule="age", cost_corrective=20)
    assert level.age == math.inf and "Never replacing early is best" in repr(level)
    assert level.cost_rate == close(20 / 16, rel=1e-6) and agrees(level)
    alone = policy(cost_per_downtime=0.5)
    assert (alone.interval, alone.cost_rate) == (math.inf, close(0.5, rel=1e-12))
    assert "Never inspect and never replace" in repr(alone)


def test_no_unit_outlives_its_max_age():
    steady = sd.GammaProcess(5, 10)  # it lasts about 30
    assert policy(steady, interval=2, limit=14, max_age=9).mean_cycle == close(8, rel=1e-6)
    assert policy(steady, max_age=9).mean_cycle == close(9, rel=1e-5)


def test_sudden_failures_count():
    model = sd.SuddenFailures(GAMMA, "linear", hazard_rate=0.01, hazard_slope=0.005)
    once = policy(model, interval=6, limit=0, cost_per_inspection=0, samples=40_000)
    by_lifetime = policy(model, rule="age", age=6, failure_seen="inspection")
    assert abs(once.cost_rate - by_lifetime.cost_rate) < 4 * once.error < 0.05 * once.cost_rate


def test_units_that_never_fail_are_retired():
    with pytest.warns(sd.SymdegWarning, match="max_age"):
        found = policy(sd.WienerProcess(sd.laws.Normal(1, 0.6), 0.3), interval=2, limit=9, samples=20_000)
    assert found.max_age == close(150, rel=0.05) and "retired" in " ".join(found.notes)
    with pytest.raises(sd.ModelError, match="most units never reach"):
        policy(sd.WienerProcess(-1, 1))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cost_preventive": -1}, "negative"),
        ({"cost_corrective": math.nan}, "cost_corrective"),
        ({"cost_preventive": 0, "cost_corrective": 0}, "both 0"),
        ({"cost_per_inspection": 0}, "watch all the time"),
        ({"cost_per_downtime": 0}, "never to look"),
        ({"rule": "age", "cost_preventive": 0}, "replace all the time"),
        ({"rule": "block"}, "no rule"),
        ({"age": 3}, "rule='age'"),
        ({"rule": "age", "age": 9, "max_age": 5}, "an earlier age"),
        ({"limit": 16}, "not between"),
        ({"interval": 1e-7, "limit": 9}, "longer interval"),
        ({"max_p_fail": 0}, "above 0"),
        ({"discount_rate": -0.1}, "discount_rate"),
        ({"failure_seen": "never"}, "immediately"),
        ({"threshold": None}, "threshold"),
        ({"model": sd.GammaProcess()}, "needs a number"),
        ({"model": 3}, "takes a degradation model"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(sd.ModelError, match=words):
        policy(**options)


def test_a_failure_that_saves_money_warns():
    with pytest.warns(sd.SymdegWarning, match="less than cost_preventive"):
        assert policy(rule="age", cost_corrective=10).age == math.inf


def test_the_command(tmp_path, capsys):
    (fleet := tmp_path / "fleet.csv").write_text("unit,time,value\na,3,2\nb,3,9.5\n")
    costs = [f"--{name.replace('_', '-')}={cost}" for name, cost in COSTS.items()]
    given = ["maintain", "GammaProcess(0.5, 0.5)", "--threshold=15", "--interval=1.5", "--limit=9", *costs]
    with pytest.raises(SystemExit, match=r"^0$"):
        main([*given, "--decide", str(fleet), "--start=0", "--json"])
    record = json.loads(capsys.readouterr().out)
    assert record["cost_rate"] == close(2.84555447, rel=2e-9)
    assert [(row["unit"], row["decision"]) for row in record["decisions"]] == [("b", "replace"), ("a", "inspect")]
    with pytest.raises(SystemExit, match=r"^2$"):
        main([*given, "--cost-preventive=-1"])
    assert "negative" in capsys.readouterr().err
