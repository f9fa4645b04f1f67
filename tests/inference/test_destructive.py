"""Destructive tests. The right values are written out with SciPy."""

import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import symdeg as sd
from symdeg.inference.base import search_on
from symdeg.models.text import parse_model
from tests.compare import close

TIMES, HEATS, BOLTZMANN = np.array([0.0, 2, 6, 12]), np.array([50.0, 60, 70]), 8.617333262e-5


def pace(celsius, energy):
    return np.exp(energy / BOLTZMANN * (1 / 323.15 - 1 / (celsius + 273.15)))


@cache
def pulls(censored=False):
    time, heat = (column.ravel() for column in np.meshgrid(TIMES, np.repeat(HEATS, 4)))
    logs = 4.5 - 0.1 * np.sqrt(time * pace(heat, 1.2)) + np.random.default_rng(1).normal(0, 0.15, time.size)
    value = np.clip(np.exp(logs), 35, 95) if censored else np.exp(logs)
    return sd.Paths(None, time, value, stress=heat, transform="log", censored=1 * (value == 95) - (value == 35))


@cache
def fitted(censored=False):
    return sd.fit(pulls(censored), sd.PathModel("b*sqrt(t)"), link="arrhenius")


def log_likelihood(data, b, start, scatter, activation_energy):
    law = stats.norm(start - b * np.sqrt(data.time * pace(data.stress, activation_energy)), scatter)
    logs, sides = np.log(data.value), 0 if data.censored is None else data.censored
    return np.select([sides > 0, sides < 0], [law.logsf(logs), law.logcdf(logs)], law.logpdf(logs)).sum()


@pytest.mark.parametrize("censored", [False, True])
def test_the_estimates_are_the_likeliest(censored):
    fit, data = fitted(censored), pulls(censored)
    best = optimize.minimize(
        lambda v: -log_likelihood(data, *v),
        [0.1, 4.5, 0.15, 1.2],
        method="Nelder-Mead",
        tol=1e-11,
        options={"maxiter": 5000},
    )
    assert list(fit.params.values()) == close(best.x, rel=1e-6)
    assert fit.loglik == close(-best.fun, rel=1e-10)
    assert fit.paths == data
    assert fit.check(40).ok.all()


def test_the_scatter_is_part_of_the_lifetime():
    b, start, scatter, energy = fitted().params.values()
    life, times = fitted().lifetime(40, stress=25), np.array([1e-6, 10, 1000, 1e5])
    right = stats.norm(start - b * np.sqrt(times * pace(25, energy)), scatter)
    assert life.cdf(times) == close(right.cdf(np.log(40)), rel=1e-9)
    assert life.logsf(times) == close(right.logsf(np.log(40)), rel=1e-9)
    assert life.ppf(1e-12) == 0  # so many are too weak when new
    assert sd.verify(life, "cdf", 1000).ok
    assert sd.verify(life, "mean").ok


def test_a_share_is_of_the_estimated_start_and_moves_with_it():
    b, _, _, energy = fitted().params.values()
    life = fitted().lifetime("50%", stress=25)
    assert life.median() == close((np.log(2) / b) ** 2 / pace(25, energy), rel=1e-9)
    slopes = np.array([-2 / b, 0, 0, -np.log(pace(25, 1))])
    low, high = life.conf_int("median", method="wald")
    assert np.log(high / low) / 2 == close(stats.norm.ppf(0.95) * np.sqrt(slopes @ fitted().cov @ slopes), rel=1e-6)


def test_the_units_of_time_and_level_do_not_matter():
    plain = pulls().replace(transform=None)
    lives = [
        sd.fit(plain.rescale(time, level), "mean-square-root", link="arrhenius")
        .lifetime(40 * level, stress=25)
        .ppf(0.1)
        / time
        for time, level in ((1, 1), (1e7, 1e-8), (1e-6, 1e9))
    ]
    assert lives[1:] == close(lives[0], rel=1e-6)


def increment(name, time):
    """Its distribution, for a mean rate of 1."""
    return {
        "gamma": stats.gamma(2 * time, scale=0.5),
        "wiener": stats.norm(time, 0.4 * np.sqrt(time)),
        "curve": stats.norm(time, 0.2 * time),
    }[name]


MODELS = {
    "gamma": sd.GammaProcess(2, 2, scatter=0.5),
    "wiener": sd.WienerProcess(1, 0.4, scatter=0.5),
    "curve": sd.PathModel("c*t", random=["c"], c_mean=1, c_sd=0.2, scatter=0.5),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_path_takes_censored_readings(name):
    time, value, sides = [0, 0, 0, 1, 2, 3, 3, 5], [0.2, 0.4, -0.3, 1.5, 1.0, 2.0, 3.3, 6.0], [0, 1, -1, 0, 1, -1, 0, 1]
    right = 0.0
    for age, level, side in zip(time, value, sides, strict=True):
        start = getattr(stats.norm(0.1, 0.5), ("pdf", "sf", "cdf")[side])
        own = increment(name, age or 1)
        blurred = integrate.quad(lambda z: own.pdf(z) * start(level - z), *own.ppf([1e-14, 1 - 1e-14]))[0]  # noqa: B023
        right += np.log(blurred if age else start(level))
    data = sd.Paths(None, time, value, censored=sides, direction="rising")
    assert sd.fit(data, MODELS[name], fixed={"start": 0.1}).loglik == close(right, rel=2e-7)

    fit = sd.fit(data, MODELS[name])
    search = search_on(fit, fit.steps)
    moved = [search.objective({"start": 0.1 + h})[0] for h in (1e-4, -1e-4)]
    assert search.objective({"start": 0.1})[1] == close((moved[0] - moved[1]) / 2e-4, rel=1e-4)


def test_a_process_and_its_scatter_give_the_lifetime_together():
    life, start = MODELS["gamma"].lifetime(1.5), stats.norm(0, 0.5)
    right = start.sf(1.5) + integrate.quad(lambda s: start.pdf(s) * increment("gamma", 0.5).sf(1.5 - s), -5, 1.5)[0]
    assert life.cdf(0.5) == close(right, rel=1e-8)
    assert sd.verify(life, "cdf", 0.5).ok
    assert MODELS["gamma"].lifetime(1.5, "simulation", rng=1).cdf(0.5) == close(right, abs=0.005)
    assert "beyond the threshold from the start" in life.notes[0]


@pytest.mark.parametrize("name", MODELS)
def test_simulation_text_and_pickles(name):
    model = MODELS[name]
    data = model.simulate([0, 4], 4000, rng=1)
    assert (data.destructive, data.n_units) == (True, 8000)
    variances = [data.value[data.time == time].var() for time in (0, 4)]
    assert variances == close([0.25, 0.25 + increment(name, 4).var()], rel=0.08)
    assert parse_model(repr(model)) == model == pickle.loads(pickle.dumps(model))


def test_a_fit_simulates_the_test_that_it_came_from():
    data = fitted().model.simulate(TIMES, 600, rng=1, stress=np.repeat(HEATS, 200))
    assert sd.fit(data, sd.PathModel("b*sqrt(t)"), link="arrhenius").params == close(fitted().params, rel=0.06)


def test_a_wrong_curve_fails_its_check():
    data = fitted().model.simulate(TIMES, 60, rng=1, stress=np.repeat(HEATS, 20))
    assert not sd.fit(data, "mean-line", link="arrhenius").check().ok["trend"]


def test_analyze_finds_the_scale_and_is_saved(tmp_path):
    analysis = sd.analyze(pulls(True).replace(transform=None), 40, link="arrhenius", stress=25)
    life, weights = analysis.lifetime, analysis.models.set_index("model").weight
    right = sum(
        weights[name] * fit.lifetime(40, stress=25).cdf(500) for name, fit in analysis.fits.items() if weights[name]
    )
    assert analysis.paths.transform == "log"
    assert life.cdf(500) == close(right, rel=1e-9)
    low, high = life.conf_int("ppf", 0.01)
    assert low < ((4.5 - np.log(40) - 0.15 * 2.3263) / 0.1) ** 2 / pace(25, 1.2) < high
    analysis.save(tmp_path / "pool.json")
    assert tuple(sd.load(tmp_path / "pool.json").lifetime.conf_int("ppf", 0.01)) == close((low, high), rel=1e-9)
    with pytest.raises(sd.NotAvailableError, match="follows no unit"):
        analysis.remaining_life(unit=1)


def test_a_saved_fit_opens():
    fit = sd.load(Path(__file__).with_name("saved_designs") / "destructive.json")
    assert fit.paths.censored.tolist() == pulls(True).censored.tolist()
    assert fit.lifetime(40, stress=25).ppf(0.1) == close(fitted(True).lifetime(40, stress=25).ppf(0.1), rel=1e-6)


def test_refusals():
    with pytest.raises(sd.DataError, match="read more than once"):
        sd.fit(sd.datasets.laser(), MODELS["gamma"])
    with pytest.raises(sd.ModelError, match="Rename"):
        sd.fit(pulls(), sd.PathModel("start*t"), link="arrhenius")
    with pytest.raises(sd.NotAvailableError, match="follows no unit"):
        fitted().remaining_life(1, 40)
    with pytest.raises(sd.NotAvailableError, match="turns back"):
        sd.PathModel("t*(4 - t)", scatter=0.3).lifetime(2, "quadrature")


def test_new_units_at_room_temperature_give_no_second_stress():
    time, heat = pulls().time, pulls().stress
    data = pulls().replace(stress=np.where(time > 0, heat, 20)).select(pulls().units[(heat == 50) | (time == 0)])
    with pytest.raises(sd.DataError, match="at one stress"):
        sd.fit(data, "mean-line", link="arrhenius")


def test_kelvin_without_its_name_warns():
    with pytest.warns(sd.FitWarning, match="look like kelvin"):
        sd.fit(pulls().replace(stress=pulls().stress + 273), sd.PathModel("b*sqrt(t)"), link="arrhenius")


def test_a_pool_takes_failure_times(tmp_path):
    lives = {"time": [5.0, 9.0], "failed": [0, 0], "stress": [70, 70]}
    options = {"link": "arrhenius", "effect": "time", "failures": lives}
    sd.analyze(pulls().replace(transform=None), 40, stress=25, **options).save(tmp_path / "pool.json")
    fit = sd.load(tmp_path / "pool.json").fits["mean-square-root"]
    b, start, scatter, energy = fit.params.values()
    survival = stats.norm.logsf(np.log(40), start - b * np.sqrt(pace(70, energy) * np.array(lives["time"])), scatter)
    assert fit.loglik == close(log_likelihood(pulls(), b, start, scatter, energy) + survival.sum(), rel=1e-9)


@pytest.mark.parametrize("repeat", [False, True])
def test_many_sets_of_parameters_under_a_profile(repeat):
    life = fitted().lifetime(40, stress=sd.StressProfile([(1, 70), (2, 50), (0.5, 60)], repeat=repeat))
    sets = {"t": np.array([0.5, 1, 2, 3.2, 3.5, 30, np.inf]), "activation_energy": np.linspace(1, 1.4, 7)}
    for quantity in ("cdf", "pdf"):
        together = life.route.log(quantity, {**life.values, **sets}).log
        apart = [life.route.log(quantity, life.values | {k: v[[i]] for k, v in sets.items()}).log[0] for i in range(7)]
        assert together == close(apart, rel=1e-10)
