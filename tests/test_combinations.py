"""Every combination of parts does every job. The cases hold each pair of choices at least once."""

import pickle
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import symdeg as sd
from symdeg.inference.likelihood.objective import Objective
from symdeg.models.form import parameters
from symdeg.models.text import parse_model
from tests.compare import close

CHOICES = (
    ("gamma", "ig", "wiener"),
    ("alike", "random", "mixture"),
    ("", "stress"),
    ("", "noise"),
    ("", "power", "rounded"),
)
NOISE, EXPONENT, TIMES, UNITS, THRESHOLD = 0.25, 1.2, np.arange(1.0, 7), 16, 14
L = sd.laws


class Case(NamedTuple):
    family: str
    population: str
    stress: str = ""
    noise: str = ""
    extra: str = ""

    def __str__(self):
        return "-".join(filter(None, self))


PAIRS = [
    Case("gamma", "alike", "", "noise", "rounded"),
    Case("gamma", "random", "stress", "noise", "power"),
    Case("gamma", "mixture", "stress", "", ""),
    Case("ig", "alike", "stress", "", "power"),
    Case("ig", "random", "", "", "rounded"),
    Case("ig", "mixture", "stress", "noise", ""),
    Case("wiener", "alike", "", "", ""),
    Case("wiener", "random", "stress", "noise", ""),
    Case("wiener", "mixture", "", "noise", "power"),
    Case("wiener", "mixture", "stress", "", "rounded"),
]
TWO_RANDOM = [Case("ig", "two"), Case("wiener", "two", "stress")]
OTHERS = [
    Case("ig", "frailty", "stress"),
    Case("gamma", "random", "", "", "log-scale"),
    Case("ig", "alike", "stress", "noise", "power-scale"),
    Case("wiener", "random", "", "noise", "random-start"),
    Case("gamma", "alike", "", "noise", "noisy-start"),
    Case("wandering", "random", "stress", "noise"),
    Case("gamma", "random", "amount"),
    Case("wiener", "alike", "several", "noise"),
]
CASES = PAIRS + TWO_RANDOM + OTHERS
every_case = pytest.mark.parametrize("case", CASES, ids=str)


def test_the_cases_hold_every_pair():
    for i, j in combinations(range(len(CHOICES)), 2):
        assert {(case[i], case[j]) for case in PAIRS} == set(product(CHOICES[i], CHOICES[j]))


@cache
def truth(case):
    """A unit degrades by about 1 in a unit of time, and twice as fast at the stress 2."""
    parts = {"noise": NOISE if case.noise else 0} | {
        "power": {"clock": sd.PowerLaw(EXPONENT)},
        "log-scale": {"level_scale": sd.LogScale(start=5)},
        "power-scale": {"level_scale": sd.PowerScale(0.8, start=5)},
        "random-start": {"start_sd": 0.6},
        "noisy-start": {"start_sd": "noise"},
    }.get(case.extra, {})
    build, *choices = {
        "gamma": (sd.GammaProcess, (6, 6), (6, L.Gamma(25, 4)), None, (9, 6), (4, 6)),
        "ig": (
            *(sd.InverseGaussianProcess, (1, 6), (1 / L.Normal(1, 0.2), 6), (1 / L.Normal(1, 0.2), L.Gamma(4, 0.5))),
            *((1.5, 13.5), (0.75, 3.375)),
        ),
        "wiener": (
            *(sd.WienerProcess, (1, 0.4), (L.Normal(1, 0.2), 0.4), (L.Normal(1, 0.3), L.LogNormal(-1, 0.5))),
            *((1.5, 0.4), (0.75, 0.4)),
        ),
        "wandering": (sd.WanderingRate, None, (L.Normal(1, 0.2), 0.2, 0.1), None),
    }[case.family]
    if case.population == "mixture":
        model = sd.Mixture([build(*own, **parts) for own in choices[3:]], [0.4, 0.6])
    elif case.population == "frailty":
        model = sd.Frailty(build(*choices[0], **parts), "gamma", variance=0.5, step=1)
    else:
        model = build(*choices[("alike", "random", "two").index(case.population)], **parts)
    if case.stress == "several":
        coefficient = {"load": 1, "lot": {"B": 0.2}}
        return sd.Accelerated(model, reference={"load": 1, "lot": "A"}, coefficient=coefficient, **links(case))
    return sd.Accelerated(model, reference=1, coefficient=1, **links(case)) if case.stress else model


def links(case):
    if case.stress == "several":
        return {"link": {"load": "power", "lot": "category"}, "effect": {"load": "time", "lot": "amount"}}
    return {"link": "power", "effect": "amount" if case.stress == "amount" else "time"} if case.stress else {}


def under(case, load, lot):
    return {"stress": {"load": load, "lot": lot} if case.stress == "several" else load} if case.stress else {}


def to_fit(case):
    if case.population == "two":
        laws = (1 / L.Normal(), L.Gamma()) if case.family == "ig" else (L.Normal(), L.LogNormal())
        return (sd.InverseGaussianProcess if case.family == "ig" else sd.WienerProcess)(*laws)
    population = {"alike": "", "frailty": "frailty-gamma"}.get(case.population, case.population)
    suffix = "" if case.extra in ("", "rounded") else f"+{case.extra}"
    return "-".join(filter(None, (case.family, population, case.noise))) + suffix


def simulate(case, units=UNITS, rng=2):
    times = TIMES / 4 if case.extra == "log-scale" else TIMES
    paths = truth(case).simulate(
        times, units, rng, **under(case, np.resize([1, 2], units), np.resize(list("AABB"), units))
    )
    return paths.replace(value=np.round(paths.value * 4) / 4, resolution=0.25) if case.extra == "rounded" else paths


def fit_to(case, paths):
    return sd.fit(paths, to_fit(case), rounded=case.extra == "rounded" or None, **links(case))


@cache
def fitted(case):
    return fit_to(case, simulate(case))


def threshold(case):
    return {"log-scale": 60, "power-scale": 24}.get(case.extra, THRESHOLD)


def lifetime(case, model, level=1):
    """A fit's threshold is a level of the signal, and a model's is a rise from the start."""
    start = 5 if "scale" in case.extra and not isinstance(model, sd.Fit) else 0
    options = {"samples": 4000, "rng": 1} if case.family == "wandering" else {}
    return model.lifetime(level * threshold(case) - start, **under(case, 1.5, "B"), **options)


@every_case
def test_a_fit_recovers_the_lifetime_and_passes_its_checks(case):
    fit = fitted(case)
    assert not fit.warnings
    life, right = lifetime(case, fit), lifetime(case, truth(case)).median()
    assert life.median() == close(right, rel=0.2)
    if life.method != "simulation":
        low, high = life.conf_int("ppf", 0.5, level=0.999, method="wald")
        assert right / 2 < low < right < high < 2 * right
    residuals = fit.residuals()["residual"]
    assert abs(residuals.mean()) < 0.3 and 0.75 < residuals.std() < 1.3
    checks = fit.check(fit.paths.value.mean())
    assert list(checks.index[checks["result"] == "not run"]) == ["residuals"] * (case.extra == "rounded")
    assert checks["p_value"][checks["result"] == "failed"].min(skipna=False) > 0.001 or checks["ok"].all()


@every_case
def test_the_derived_gradient_matches_differences(case):
    fit = fitted(case)
    free = [symbol for symbol in parameters(fit.template.form) if symbol.name in fit.params]
    steps = fit.paths.select(fit.paths.units[:4]).steps
    fineness = 3 if case.extra == "rounded" else 1.5
    objective = Objective(fit.template.form, steps, fit.template.values, free, gauge=fit.gauge, fineness=fineness)
    at = {name: value * (1.05, 0.97)[k % 2] for k, (name, value) in enumerate(fit.params.items())}
    slopes = [
        (objective(at | {name: value * 1.0001})[0] - objective(at | {name: value * 0.9999})[0]) / 2e-4
        for name, value in at.items()
    ]
    assert objective(at)[1] * list(at.values()) == close(slopes, rel=1e-4, abs=1e-4)


@every_case
def test_the_units_of_time_and_level_change_nothing(case):
    fit = fitted(case)
    other = fit_to(case, fit.paths.rescale(time=3600, value=1e-3))
    assert other.loglik == close(fit.loglik + len(fit.paths.steps) * np.log(1e3), abs=1e-4)
    assert lifetime(case, other, 1e-3).median() == close(3600 * lifetime(case, fit).median(), rel=1e-4)


@every_case
def test_it_is_saved_pickled_printed_and_derived(case, tmp_path):
    fit = fitted(case)
    fit.save(tmp_path / "fit.json")
    for again in (sd.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert (again.model, type(again.model), again.se, again.gauge) == (
            fit.model,
            type(fit.model),
            fit.se,
            fit.gauge,
        )
    parsed = parse_model(repr(truth(case)))
    assert repr(parsed) == repr(truth(case))
    assert parsed.simulate([0.5, 1], 3, rng=1).value == close(truth(case).simulate([0.5, 1], 3, rng=1).value, rel=1e-9)
    formulas = sd.derive(fit.model)
    filtered = case.noise and case.family in ("gamma", "ig")
    wanted = "joint_log_density" if filtered else "step_log_density" if case.population == "two" else "log_likelihood"
    assert formulas[wanted].expr.free_symbols
    if case.population != "two":  # whose cumulants take seconds to derive
        assert all(reason.endswith(".") for reason in formulas.missing.values())
        assert "lifetime_cdf" in formulas or case in OTHERS


def draws(case, size, rng):
    """Each unit's two parameters, as `truth` states them."""
    weak = rng.random(size) < 0.4
    normal, own = (
        rng.normal(1, 0.3 if case[:2] == ("wiener", "two") else 0.2, size).clip(1e-3 if case.family == "ig" else None),
        case.population,
    )
    if case.family == "gamma":
        shape = np.where(weak, 9, 4) if own == "mixture" else 6
        return shape, rng.gamma(25, 1 / 4, size) if own == "random" else 6
    first = {"alike": 1, "mixture": np.where(weak, 1.5, 0.75)}.get(own, 1 / normal if case.family == "ig" else normal)
    if case.family == "ig":
        return first, {"mixture": 6 * first**2, "two": rng.gamma(4, 2, size)}.get(own, 6)
    return first, rng.lognormal(-1, 0.5, size) if own == "two" else 0.4


def increment(case, first, second, duration):
    if case.family == "gamma":
        return stats.gamma(first * duration, scale=1 / second)
    if case.family == "ig":
        return stats.invgauss(first / (second * duration), scale=second * duration**2)
    return stats.norm(first * duration, second * np.sqrt(duration))


@pytest.mark.parametrize("case", PAIRS + TWO_RANDOM + [case for case in OTHERS if "start" in case.extra], ids=str)
def test_remaining_life_against_weighted_simulation(case):
    """Units are drawn from the population with SciPy, and weighted by the likelihood of one unit's readings."""
    rng, size, times = np.random.default_rng(1), 300_000, np.array([0, 1, 2.0])
    pace, exponent = 2 if case.stress else 1, EXPONENT if case.extra == "power" else 1
    readings = (pace * times) ** exponent * np.array([0, 1.2, 1.15])
    paths = sd.Paths([1, 1, 1], times, readings, **({"stress": [2, 2, 2]} if case.stress else {}))
    top = readings[-1] + 1.5
    life = sd.fit(paths, truth(case)).remaining_life(1, top, **({"stress": 1.5} if case.stress else {}))

    unit, weights = draws(case, size, rng), np.ones(size)
    level = rng.normal(0, {"random-start": 0.6, "noisy-start": NOISE}.get(case.extra, 0), size)
    for duration, read in zip(np.diff((pace * times) ** exponent), readings[1:], strict=True):
        step = increment(case, *unit, duration)
        if case.noise:
            level = level + step.rvs(size, random_state=rng)
            weights *= stats.norm.pdf(read, level, NOISE)
        else:
            weights, level = weights * step.pdf(read - level), read
    weights *= level < top
    for share in (0.1, 0.6):
        later = 2 * pace + (1.5 if case.stress else 1) * life.ppf(share)
        duration = later**exponent - (2 * pace) ** exponent
        end = level + increment(case, *unit, duration).rvs(size, random_state=rng)
        failed = 1.0 * (end >= top)
        if case.family == "wiener":  # it may have crossed and come back
            failed = np.exp(-2 * np.maximum(top - level, 0) * np.maximum(top - end, 0) / (unit[1] ** 2 * duration))
        error = np.linalg.norm(weights * (failed - share)) / weights.sum()
        assert error < 0.004 and weights @ failed / weights.sum() == close(share, abs=4 * error)


@every_case
def test_a_unit_has_a_prediction_interval(case, monkeypatch):
    monkeypatch.setattr("symdeg.inference.intervals.prediction._DRAWS", 16)
    fit = fitted(case)
    life = fit.remaining_life(1, threshold(case), method="matched" if case.family == "wandering" else "auto")
    low, high = life.ppf([0.05, 0.95])
    found = life.prediction_interval()
    assert low / 2 < found[0] and found[1] < 1.5 * high and found[1] - found[0] > high - low


@pytest.mark.parametrize("case", PAIRS, ids=str)
def test_its_lifetime_is_verified(case):
    life = lifetime(case, fitted(case))
    assert sd.verify(life, "cdf", life.ppf(0.1)).ok


@pytest.mark.parametrize("case", [PAIRS[k] for k in (2, 3, 7)] + OTHERS[1:2], ids=str)
def test_a_row_of_failures_adds_the_lifetime_or_the_remaining_life(case):
    model, paths, level = truth(case), simulate(case, 2), threshold(case)
    alone, stress = sd.fit(paths, model), {"stress": [None, 1.5]} if case.stress else {}
    left, life = alone.remaining_life(1, level), lifetime(case, alone)
    rows = {"unit": [1, 9], "time": [left.age + left.median(), life.ppf(0.3)], "failed": [1, 0], **stress}
    added = sd.fit(paths, model, threshold=level, failures=rows).loglik - alone.loglik
    assert added == close(left.logpdf(left.median()) + np.log(0.7), rel=1e-6)


@pytest.mark.parametrize("case", [PAIRS[2], PAIRS[3], PAIRS[6]], ids=str)
def test_sudden_failures_agree_with_the_reference(case):
    model = sd.SuddenFailures(truth(case._replace(stress="")), "exponential", hazard_rate=0.01, hazard_growth=0.2)
    model = sd.Accelerated(model, "power", reference=1, coefficient=1) if case.stress else model
    assert sd.verify(lifetime(case, model), "sf", 5 if case.stress else 13).verdict == "ok"
