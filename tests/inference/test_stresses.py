"""Several stresses, each kind of link, the two effects, and stress profiles."""

import pickle
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, optimize, stats

import symdeg as sd
from symdeg.cli.stresses import by_column, stress_in_use
from symdeg.models.text import parse_model
from tests.compare import close

K = 8.617333262145e-5
TIMES, GAMMA = 100.0 * np.arange(1, 7), sd.GammaProcess(0.02, 5)
LINKS, USE = {"celsius": "arrhenius", "rh": "power"}, {"celsius": 25, "rh": 50}
TESTED = {"celsius": [60, 60, 90, 90] * 3, "rh": [40, 80] * 6}
HOT = {"celsius": 70, "rh": 60}


def damp(process=GAMMA, effect="time"):
    options = {"reference": {"celsius": 60, "rh": 40}, "coefficient": {"celsius": 0.6, "rh": 1.5}, "effect": effect}
    return sd.Accelerated(process, LINKS, **options)


def factor(celsius, rh, energy=0.6, exponent=1.5):
    return np.exp(energy / K * (1 / 333.15 - 1 / (celsius + 273.15))) * (rh / 40) ** exponent


@cache
def data(effect="time"):
    return damp(effect=effect).simulate(TIMES, 12, rng=1, stress=TESTED)


@cache
def fitted(effect="time"):
    return sd.fit(data(effect), "gamma", link=LINKS, effect=effect)


@pytest.mark.parametrize("effect", ["time", "amount"])
def test_the_fit_is_the_maximum_of_scipys_likelihood(effect):
    steps, fit = data(effect).steps, fitted(effect)

    def loglik(shape, rate, energy, exponent):
        own = factor(*steps.stress.T, energy, exponent)
        pace, amount = (own, 1) if effect == "time" else (1, own)
        return stats.gamma.logpdf(steps.dy, shape * pace * steps.dt, scale=amount / rate).sum()

    best = optimize.minimize(lambda logs: -loglik(*np.exp(logs)), np.log([0.02, 5, 0.6, 1.5]), tol=1e-9)
    assert fit.loglik == close(loglik(*fit.params.values()), rel=1e-10)
    assert list(fit.params.values()) == close(np.exp(best.x), rel=1e-4)
    without = optimize.minimize(lambda logs: -loglik(*np.exp(logs), 0), np.log([0.02, 5, 0.6]), tol=1e-9)
    assert fit.stress_tests().loc["rh", "statistic"] == close(2 * (without.fun - best.fun), rel=1e-6)


def test_each_conditions_own_rate_is_the_likeliest_for_its_units():
    fit, steps = fitted("amount"), data("amount").steps
    rates, own = fit.stress_rates(), (steps.stress == [90, 40]).all(axis=1)
    right = steps.dy[own].sum() / steps.dt[own].sum() * fit.params["rate"] / fit.params["shape"]
    assert rates.loc["celsius = 90, rh = 40", "own"] == close(right, rel=1e-6)
    assert rates["fitted"].to_numpy() == close(fit.acceleration_factor(rates[["celsius", "rh"]]), rel=1e-12)
    points = sd.plots.link(fit, "celsius", Figure().add_subplot(), use=USE, rates=rates).lines[1]
    assert points.get_ydata()[2] == close(right, rel=1e-6)


def test_an_amount_leaves_the_measurement_error_as_it_is():
    model = damp(sd.WienerProcess(0.004, 0.02, noise=0.3), "amount")
    paths = model.simulate(TIMES, 1, rng=1, stress=HOT)
    covariance = (factor(**HOT) * 0.02) ** 2 * np.minimum.outer(TIMES, TIMES) + 0.09 * np.eye(6)
    right = stats.multivariate_normal(factor(**HOT) * 0.004 * TIMES, covariance).logpdf(paths.steps.wear)
    assert sd.fit(paths, model).loglik == close(right, rel=1e-10)


@pytest.mark.parametrize("effect", ["time", "amount", {"celsius": "time", "rh": "amount"}], ids=str)
def test_the_lifetime_and_its_formulas(effect):
    model, heat, wet = damp(effect=effect), factor(70, 40), factor(60, 60)
    pace, amount = {"time": (heat * wet, 1), "amount": (1, heat * wet)}.get(str(effect), (heat, wet))
    life, formulas, at = model.lifetime(8, stress=HOT), sd.derive(model), {"stress_1": 70, "stress_2": 60, "x": 8}
    assert life.cdf(500) == close(stats.gamma.sf(8, 0.02 * pace * 500, scale=amount / 5), rel=1e-10)
    assert formulas["lifetime_cdf"](t=500, **at) == close(life.cdf(500), rel=1e-10)
    assert formulas["lifetime_density"](t=500, **at) == close(life.pdf(500), rel=1e-9)
    assert sd.verify(life, "cdf", 500).ok
    assert parse_model(repr(model)) == model


def test_the_transform_of_a_life_under_stress():
    plain = sd.OrnsteinUhlenbeckProcess(0.5, 3, 1)
    hot = sd.derive(sd.Accelerated(plain, "power", reference=1, coefficient=1))["lifetime_transform"]
    assert hot(w=0.6, x=2, stress=3) == close(sd.derive(plain)["lifetime_transform"](w=0.2, x=2), rel=1e-10)


@pytest.mark.parametrize(
    ("link", "reference", "coefficient", "stress", "right"),
    [
        ({"temp_K": "arrhenius"}, 333.15, 0.6, 363.15, factor(90, 40)),
        ({"DegreesF": "arrhenius"}, 140, 0.6, 194, factor(90, 40)),
        ("eyring", 60, 0.6, 90, factor(90, 40) * 363.15 / 333.15),
        ("peck", 40, 2.7, 80, 2**2.7),
        ({"volts": "1 + a*volts**2"}, -1, {"a": 2}, -3, 19 / 3),
        ("category", "B", {"A": 0.5, "C": -1}, "C", np.exp(-1)),
    ],
)
def test_each_link(link, reference, coefficient, stress, right):
    model = sd.Accelerated(GAMMA, link, reference=reference, coefficient=coefficient)
    assert model.acceleration_factor(stress) == close(right, rel=1e-10)
    assert parse_model(repr(model)).acceleration_factor(stress) == close(right, rel=1e-10)
    life = model.lifetime(8, stress=stress)
    assert sd.verify(life, "cdf", life.guess).ok


def test_the_unit_of_temperature_changes_nothing():
    celsius, rh = data().stress.T
    fit = sd.fit(data().replace(stress={"rh": rh, "fahrenheit": 1.8 * celsius + 32}), "gamma", link="peck")
    assert fit.params["activation_energy"] == close(fitted().params["activation_energy"], rel=1e-5)
    life = fit.lifetime(5, stress={"fahrenheit": 77, "rh": 50})
    assert life.median() == close(fitted().lifetime(5, stress=USE).median(), rel=1e-5)


def test_a_category_has_the_rates_of_its_own_units(tmp_path):
    model = sd.Accelerated(GAMMA, {"lot": "category"}, reference=2, coefficient={1: 0.7, 10: 0}, effect="amount")
    paths = model.simulate(TIMES, 9, rng=1, stress=[1, 2, 10] * 3)
    numbered = paths.replace(stress={"lot": np.repeat([1, 2, 10] * 3, 7)})
    fit, totals = sd.fit(numbered, "gamma+amount", link="category"), paths.steps.dy.reshape(3, 3, 6).sum(axis=(0, 2))
    assert fit.acceleration_factor([1, 10], use=2) == close(totals[[0, 2]] / totals[1], rel=1e-5)
    assert fit.stress_tests().loc["lot", "df"] == 2
    # A table with fewer categories codes them differently.
    alone = sd.Paths([2] * 7, paths.time[:7], paths.value[7:14], stress={"lot": ["2"] * 7})
    assert fit.remaining_life(readings=alone, threshold=9).median() == close(
        fit.remaining_life(2, 9).median(), rel=1e-9
    )
    assert sd.fit(alone, model).loglik == close(stats.gamma.logpdf(alone.steps.dy, 2, scale=0.2).sum(), rel=1e-10)
    fit.save(tmp_path / "fit.json")
    assert sd.load(tmp_path / "fit.json").model == fit.model


@pytest.mark.parametrize("effect", ["time", "amount"])
def test_the_data_choose_the_effect(effect):
    table = sd.compare(data(effect), ["gamma", "gamma+amount"], link=LINKS)
    assert table["model"][0] == {"time": "gamma", "amount": "gamma+amount"}[effect]
    assert table["aic"][1] > table["aic"][0] + 10 and not table["contradicted_by"][0]


def test_an_analysis_chooses_the_amount_and_needs_time_for_a_change():
    paths = sd.Accelerated(GAMMA, "power", reference=1, coefficient=1, effect="amount").simulate(
        TIMES[:2] * 3, 16, rng=1, stress=[1, 8] * 8
    )
    with pytest.warns(sd.FitWarning, match="fewer than three times"):  # which keeps the pool small
        analysis = sd.analyze(paths, 40, link="power", stress=1)
    assert list(analysis.models["model"][analysis.models["weight"] > 0]) == ["wiener-random-noise+amount"]
    assert analysis.remaining_life(1).median() == close((40 - paths.value[2]) / 0.004, rel=0.25)
    with pytest.warns(sd.FitWarning, match="can't follow a change"):
        assert analysis.remaining_life(1, stress=8).median() == close((40 - paths.value[2]) / 0.032, rel=0.25)


def exposure(time, hot, cool, repeat):
    cycles, rest = divmod(time, hot + cool) if repeat else (0, time)
    return factor(**HOT) * (cycles * hot + min(rest, hot)) + factor(**USE) * (cycles * cool + max(rest - hot, 0))


@pytest.mark.parametrize(("hot", "repeat"), [(0.02, True), (100, True), (350, False)])
def test_a_life_under_a_profile(hot, repeat):
    model = damp(sd.GammaProcess(0.02, 5, clock=sd.PowerLaw(1.1)))
    life = model.lifetime(8, stress=sd.StressProfile([(hot, HOT), (2 * hot, USE)], repeat))
    for time in life.ppf([0.01, 0.5, 0.99]):
        shape = 0.02 * exposure(time, hot, 2 * hot, repeat) ** 1.1
        assert life.cdf(time) == close(stats.gamma.sf(8, shape, scale=0.2), rel=1e-10)
    assert life.pdf(time) == close((life.cdf(time + 1e-4) - life.cdf(time - 1e-4)) / 2e-4, rel=1e-4)
    times = np.linspace(0, life.isf(1e-14), 60_001)
    mean, square = (integrate.trapezoid(k * times ** (k - 1) * life.sf(times), times) for k in (1, 2))
    assert (life.mean(), life.var()) == close((mean, square - mean**2), rel=1e-5)
    assert sd.verify(life, "cdf", time).ok


def test_a_profile_carries_the_error_of_the_links():
    """With a linear clock and short cycles, a quantile is that at the mean factor, whichever period it falls in."""
    fit, profile = fitted(), sd.StressProfile([(0.1, HOT), (0.3, USE)], repeat=True)
    _, _, energy, exponent = point = np.array(list(fit.params.values()))

    def log_life(shape, rate, *links):
        mean = (factor(70, 60, *links) + 3 * factor(25, 50, *links)) / 4
        return np.log(sd.GammaProcess(shape, rate).lifetime(8).ppf(0.1) / mean)

    slopes = np.array(
        [(log_life(*point + step) - log_life(*point - step)) / (2 * step.sum()) for step in np.diag(point) / 1e3]
    )
    reach = stats.norm.ppf(0.95) * np.sqrt(slopes @ fit.cov.to_numpy() @ slopes)
    found = fit.lifetime(8, stress=profile).conf_int("ppf", 0.1, method="wald")
    assert tuple(found) == close(np.exp(log_life(*point) + np.array([-reach, reach])), rel=1e-3)
    left = fit.remaining_life(1, 8, stress=sd.StressProfile([(100, HOT), (1, USE)]))
    shape = fit.params["shape"] * (100 * factor(70, 60, energy, exponent) + 8900 * factor(25, 50, energy, exponent))
    right = stats.gamma.sf(8 - data().steps.wear[5], shape, scale=1 / fit.params["rate"])
    assert pickle.loads(pickle.dumps(left)).cdf(9000) == close(right, rel=1e-9)
    assert sd.verify(left, "cdf", 9000).ok


def test_an_analysis_under_a_profile(tmp_path):
    paths, profile = data().select([1, 2, 3, 4, 5]), sd.StressProfile([(300, HOT), (1500, USE)], repeat=True)
    analysis = sd.analyze(paths, 8, link=LINKS, stress=profile)
    low, high = analysis.lifetime.conf_int("ppf", 0.5)
    assert low < damp().lifetime(8, stress=profile).median() < high < 5 * low
    assert analysis.lifetime.conf_int("cdf", low)[1] == close(0.5, rel=1e-6)
    fleet = paths.select([1, 5]).to_frame()[["rh", "unit", "time", "celsius", "value"]]
    late = sd.StressProfile([(1e4, HOT), (1, USE)])  # which changes only after they have failed
    steady, same, planned = (analysis.predict(fleet, horizon=400, stress=own) for own in (HOT, late, profile))
    assert same.iloc[:, :5].to_numpy() == close(steady.iloc[:, :5].to_numpy(), rel=1e-9)
    assert (planned["high"] > 1800).all() and (steady["high"] < 900).all()
    left = analysis.remaining_life(1, stress=profile)
    assert left.cdf(planned.loc[1, ["low", "high"]].astype(float)) == close([0.05, 0.95], rel=1e-6)
    assert left.cdf(left.prediction_interval()) == close([0.05, 0.95], rel=1e-6)
    analysis._backtest = sd.forecast.backtesting.Backtest([], [], 0.9, "Not run.")
    analysis.save(tmp_path / "analysis.json")
    assert sd.load(tmp_path / "analysis.json").stress == profile


def test_one_link_for_several_stresses_warns():
    celsius, rh = data().stress.T
    with pytest.warns(sd.FitWarning, match="rh varies, but has no link"):
        fit = sd.fit(data().replace(stress={"rh": rh, "celsius": celsius}), "gamma", link="arrhenius")
    assert fit.paths.stress_names == ("celsius",)


def designed(celsius, rh):
    return damp().simulate(TIMES, len(rh), rng=1, stress={"celsius": celsius, "rh": rh})


STEPPED = {"celsius": [[60, 60, 70, 70, 80, 80]], "rh": [40, 80]}


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sd.fit(designed([60, 90], [40, 80]), "gamma", link=LINKS), "can't separate .* celsius and rh"),
        (lambda: sd.analyze(designed([50, 60, 70], [20, 50, 80]), 8, link=LINKS), "can't separate"),
        (lambda: sd.fit(designed([60, 90], [40, 40]), "gamma", link=LINKS), "at one rh"),
        (lambda: sd.fit(data(), "gamma", link=LINKS | {"rh": "exp(a*rh + b*rh**2)"}), "2 parameters"),
        (lambda: sd.fit(data(), "gamma", link=LINKS | {"rh": "a*rh**b"}), "a acts alike"),
        (lambda: sd.fit(data(), "gamma", link=LINKS | {"rh": "rh**celsius"}), "only that stress"),
        (lambda: sd.fit(data(), "gamma", link=LINKS | {"rh": "__import__('os')"}), "unknown function"),
        (lambda: sd.fit(data(), "gamma", link={"volts": "power"}), "stresses are celsius, rh"),
        (lambda: sd.fit(data(), "gamma", link=LINKS, effect="size"), "no effect"),
        (lambda: sd.fit(damp().simulate(TIMES, 2, 1, stress=STEPPED), "gamma+amount", link=LINKS), "stay the same"),
        (lambda: fitted("amount").remaining_life(1, 8, stress=USE), "stay the same"),
        (lambda: fitted("amount").lifetime(8, stress=sd.StressProfile([(1, HOT), (1, USE)])), "stay the same"),
        (lambda: fitted().lifetime(8, stress=25), "Give each by name"),
        (lambda: fitted().lifetime(8, stress={"celsius": 25}), "link for celsius, rh"),
        (lambda: fitted().lifetime(8, stress={"celsius": 25, "rh": 0}), "rh must be finite and above 0"),
        (lambda: sd.StressProfile([(0, 25)]), "positive number"),
        (lambda: stress_in_use(None, "8:60; 16"), "Write it like"),
        (lambda: by_column(["arrhenius", "power"], "--link"), "COLUMN=VALUE"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(sd.SymdegError, match=cause):
        call()


def test_stresses_that_change_nearly_together_warn():
    with pytest.warns(sd.FitWarning, match="hardly separates"):
        sd.fit(designed([60, 75, 90], [40, 64, 80]), "gamma", link=LINKS)


def test_the_options_of_the_command_line():
    assert by_column(["celsius=arrhenius, v=max(1, v)**n", "rh=peck"], "--link") == {
        "celsius": "arrhenius",
        "v": "max(1, v)**n",
        "rh": "peck",
    }
    assert stress_in_use(["25"], None) == 25
    found = stress_in_use(None, "8:celsius=60,lot=A; 16:celsius=25,lot=A; repeat")
    assert found == sd.StressProfile([(8, {"celsius": 60, "lot": "A"}), (16, {"celsius": 25, "lot": "A"})], True)
