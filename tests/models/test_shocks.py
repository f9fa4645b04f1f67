import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import symdeg as sd
from symdeg.models.shocks import drawing, form
from symdeg.models.shocks.functions import EiGap, KummerOne
from symdeg.models.shocks.ranges import enclose
from symdeg.symbolic.compiling import compiled
from symdeg.symbolic.parsing import expression
from symdeg.symbolic.precise import evaluate
from symdeg.symbols import h, t
from tests.compare import close

LINEAR = sd.ShockModel(hazard=0.5 * t, intensity=2, jump=0.3, decay=2)
THESIS = sd.ShockModel(hazard=5 * t**2, intensity="2 + sin(t + h)", jump=3, decay=2)
TIMES, SURVIVAL = [0.5, 1, 2], [0.914274848680, 0.716737041087, 0.295409291814]


@pytest.fixture(scope="module")
def life():
    return THESIS.lifetime(samples=400_000, rng=1)


def test_closed_survival():
    assert LINEAR.lifetime().method == "closed"
    assert sd.derive(LINEAR)["survival"](t=TIMES) == close(SURVIVAL, abs=6e-13)
    for method in ("closed", "quadrature"):
        assert LINEAR.lifetime(method=method).sf(TIMES) == close(SURVIVAL, abs=6e-13)
    drawn = LINEAR.lifetime(method="simulation", rng=1)
    for name in ("sf", "pdf"):
        wanted = getattr(LINEAR.lifetime(), name)(TIMES)
        assert (np.abs(getattr(drawn, name)(TIMES) / wanted - 1) < 3.5 * drawn.error(TIMES, name)).all()


@pytest.mark.parametrize(
    "model",
    [
        sd.ShockModel("b + c*t"),
        sd.ShockModel("c*t", decay=0),
        sd.ShockModel("c*t", "2 + sin(t)"),
        sd.ShockModel("a*exp(s*t)", 0),
    ],
    ids=str,
)
def test_every_derivation_ends_in_a_check(model):
    formulas = sd.derive(model)
    assert len(formulas) == 5
    for name in ("survival", "hazard", "mean_shot_noise_equation", "mean_shot_noise"):
        assert formulas[name].steps[-1].action.startswith("Checked")


def test_the_derivation_passes_through_ei():
    assert any(step.result.has(sp.Ei) for step in sd.derive(LINEAR)["survival"].steps)


def test_special_functions_neither_overflow_nor_cancel():
    a, b = sp.symbols("a b", real=True)
    gaps = [(k, z) for k in (1e-12, 0.1, 5, 39, 41, 60, 1e3, 1e9) for z in (1e-14, 1e-3, 0.7, 9, 50, 1e6)]
    kummers = [(n, z) for n in (2, 3, 3.5, 9) for z in (-1e12, -300, -150, -1, 0, 1e-9, 2, 30, 1e4)]
    for function, points in ((EiGap, gaps), (KummerOne, kummers)):
        for point in ({"a": first, "b": second} for first, second in points):
            wanted = float(mpmath.log(evaluate(function(a, b), point, 20)))
            found = compiled(sp.log(function(a, b), evaluate=False)).one(point)
            assert found == close(wanted, rel=1e-14, abs=1e-13), point


@pytest.mark.parametrize("jump, decay", [(1e-9, 2), (1e5, 2), (0.3, 1e-9), (0.3, 1e7), (0.3, 0)])
def test_closed_and_quadrature_agree_in_both_tails(jump, decay):
    model, times = LINEAR.subs(jump=jump, decay=decay), np.array([1e-100, 1e-8, 0.3, 4, 1e3])
    closed, numerical = model.lifetime(method="closed"), model.lifetime(method="quadrature")
    for name in ("logsf", "logpdf"):
        assert getattr(closed, name)(times) == close(getattr(numerical, name)(times), rel=1e-11)
    assert closed.logcdf(1e-100) == close(math.log(0.25e-200 * (1 + 2 * jump)), rel=1e-13)


@pytest.mark.parametrize(
    "model",
    [
        sd.ShockModel("0.1 + t", "3 + 3*sin(9*t)", 2, 5),
        sd.ShockModel("t", "40*max(0, 1 - 5*abs(t - 0.5))", 1, 0),
        sd.ShockModel("t/(1 + t) + tanh(t)", "h", 0, 1),
        sd.ShockModel(2, "1 + h", 1, 1),
    ],
    ids=str,
)
def test_exact_draws_follow_the_formula(model):
    formula, drawn = model.lifetime(), model.lifetime(method="simulation", rng=2)
    p = np.array([0.01, 0.2, 0.5, 0.9, 0.995])
    assert formula.method != "simulation"
    assert (np.abs(drawn.ppf(p) / formula.ppf(p) - 1) < 4 * drawn.error(p, "ppf")).all()
    assert abs(drawn.mean() / formula.mean() - 1) < 4 * drawn.error(quantity="mean")


def test_the_example_of_section_3_2(life):
    assert life.method == "simulation" and isinstance(life, sd.Lifetime)
    assert life.mean() == close(0.35193, abs=0.0013)
    assert life.mean() * life.error(quantity="mean") == close(0.2497 / 400_000**0.5, rel=0.01)
    p, wanted = [0.1, 0.5, 0.9], np.array([0.07319, 0.30449, 0.69467])
    assert (np.abs(life.ppf(p) / wanted - 1) < 3.5 * life.error(p, "ppf")).all()
    assert life.error(p, "ppf") * wanted == close(np.array([8e-5, 16e-5, 33e-5]) * 10**0.5, rel=0.2)
    assert life.isf(0.1) == life.ppf(0.9) and list(life.ppf([0, 1])) == [0, np.inf]


def test_draws_are_fresh(life):
    draws = life.rvs((50, 40), rng=5)
    assert draws.shape == (50, 40) and np.ndim(life.rvs()) == 0 and life.rvs(0).size == 0
    assert not np.isin(draws, life.route.lives).any()
    assert np.array_equal(draws, pickle.loads(pickle.dumps(life)).rvs((50, 40), rng=5))


def test_beyond_the_sample_warns(life):
    for ask in (lambda: life.sf(5), lambda: life.ppf(1e-7), lambda: life.pdf(5)):
        with pytest.warns(sd.AccuracyWarning, match="samples="):
            ask()


@pytest.mark.parametrize("method, mean", [("bernoulli", 0.3555), ("interarrival", 0.3615)])
def test_grid_schemes(method, mean):
    life = THESIS.lifetime(method=method, step=0.01, samples=150_000, rng=3)
    assert life.mean() == close(mean, abs=0.0023)
    assert life.cdf(0.3) == life.cdf(0.305) > life.cdf(0.295)


@pytest.mark.parametrize("unit", [1e-9, 3600, 1e12])
def test_the_unit_of_time_changes_nothing(unit):
    model = sd.ShockModel("5*t**2/u**3", "(2 + sin(t/u + h*u))/u", "3*u", "2/u").subs(u=unit)
    wanted = THESIS.lifetime(samples=2000, rng=1).mean()
    assert model.lifetime(samples=2000, rng=1).mean() / unit == close(wanted, rel=1e-9)
    linear = sd.ShockModel("c*t", 2 / unit, 0.3 * unit, 2 / unit).subs(c=0.5 / unit**2)
    for method in ("closed", "quadrature"):
        assert linear.lifetime(method=method).isf(SURVIVAL) / unit == close(TIMES, rel=1e-10)


def test_mean_shot_noise():
    formulas = sd.derive(sd.ShockModel(t, "2 + 1.5*(h - t)", 0.3, 2))
    assert formulas["mean_shot_noise"](t=1) == close(0.3049362682, abs=1e-10)
    assert formulas["mean_shot_noise_equation"](noise=1, noise_slope=0) == close(2 - 0.3 * 3.5, rel=1e-6)
    critical = sd.derive(sd.ShockModel(t, "1 + h", 2, 2))["mean_shot_noise"]
    assert critical(t=3) == close(2 * (3 + 4.5), rel=1e-6)
    assert set(sd.derive(THESIS)) == {"mean_shot_noise_equation"}


def test_weibull_approximation():
    best, likeliest = (THESIS.weibull_approximation(c, samples=200_000, rng=1) for c in ("distance", "ml"))
    assert best[:2] == close((1.386, 0.390), rel=0.01)
    assert likeliest[:2] == close((1.416, 0.3866), rel=0.01)
    assert (best.distance, likeliest.distance) == close((0.0084, 0.012), abs=2 * best.error)
    exact = sd.ShockModel(3 * t**2, 0, 0, 0).weibull_approximation()
    assert exact == close((3, 1, 0, 0), abs=1e-7)


def test_hazard_transform():
    def wanted(w):
        lost = integrate.quad(lambda s: -math.expm1(w * 0.075 * math.expm1(-2 * s)), 0, 1.5)[0]
        return math.exp(-w * 0.25 * 1.5**2 - 2 * lost)

    weights = [0, 0.2, 1, 4]
    assert LINEAR.hazard_transform(weights, 1.5).value == close([wanted(w) for w in weights], rel=1e-12)
    drawn = LINEAR.hazard_transform(weights, 1.5, method="simulation", rng=1)
    assert (np.abs(drawn.value - [wanted(w) for w in weights]) <= 4 * drawn.error).all()


def test_the_transform_leaves_the_shocks_as_they_were():
    """For small w, -log(transform) / w is the mean cumulative hazard, which the mean noise gives."""
    model = sd.ShockModel(t, "1 + 2*h", 0.5, 2)
    noise = sd.derive(model)["mean_shot_noise"]
    mean = integrate.quad(lambda s: s + noise(t=s), 0, 2)[0]
    assert -math.log(model.hazard_transform(0.02, 2, rng=1).value) / 0.02 == close(mean, rel=0.05)


def test_empirical_cumulative_hazard():
    table = sd.empirical_cumulative_hazard([1, 2, 3, 4], [0.5, 2, 4], level=0.9)
    assert list(table.estimate) == close([0, math.log(2), np.inf], rel=1e-6)
    assert table.se[2] == close(0.5, rel=1e-6)
    limits = stats.binomtest(2, 4).proportion_ci(0.9)
    assert (table.low[2], table.high[2]) == close(-np.log1p(-np.array(limits)), rel=1e-6)
    assert table.high[0.5] == close(-math.log(0.05) / 4, rel=1e-6)
    normal = sd.empirical_cumulative_hazard([1, 2, 3, 4], 2, method="normal")
    assert normal.high[2] == close(math.log(2) + 1.6448536 * 0.5, rel=1e-6)


@pytest.mark.parametrize("alternative", ["different", "shorter"])
def test_the_environment_test_holds_its_level(alternative, life):
    calm = stats.weibull_min(3, scale=0.6 ** (1 / 3))
    samples = calm.rvs((300, 12), random_state=1)
    pvalues = [THESIS.environment_test(sample, alternative).pvalue for sample in samples]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    peer = stats.kstest(samples[0], calm.cdf, alternative="greater" if alternative == "shorter" else "two-sided")
    assert pvalues[0] == close(peer.pvalue, rel=1e-6)
    assert sd.ShockModel(5 * t**2).environment_test(life.rvs(30, rng=1), alternative).pvalue < 1e-4


@pytest.mark.parametrize(
    "text",
    [
        "sin(t*h) - cos(3*t)**3",
        "abs(t - h)**1.5/(1 + h**2) + t**h",
        "max(t, erfc(h))*min(log(t), tan(h))",
        "gamma(t) - cosh(h - 1) + 1/(t - h) + (t - 1)**-2",
    ],
)
def test_bounds_hold_and_close_in(text):
    expr, rng = expression(text, "it", (t, h)), np.random.default_rng(1)
    low, width = rng.uniform(0, 3, (2, 5000)), 10 ** rng.uniform(-9, 0.5, 5000)
    with np.errstate(all="ignore"):
        least, most = enclose(expr, {}, {"t": (low[0], low[0] + width), "h": (low[1], low[1] + width)})
    value = compiled(expr).one(dict(zip("th", low + width * rng.random((2, 5000)), strict=True)))
    assert not ((value < least - 1e-12 * abs(value)) | (value > most + 1e-12 * abs(value))).any()
    assert np.median((most - least)[width < 1e-7]) < 1e-6


def test_a_violated_bound_is_an_error(monkeypatch):
    monkeypatch.setattr(form, "enclose", lambda *_: (0.0, 2.5))
    with pytest.raises(sd.ModelError, match="exceeds its bound"):
        THESIS.lifetime(rng=1)


@pytest.mark.parametrize(
    "hazard, intensity, message",
    [
        ("5*t**2", "1 - t", "negative"),
        ("t", "sin(t)", "negative"),
        ("5*t**2", "2 - h/100", "negative"),
        ("5*t**2", "exp(h)", "explodes"),
        ("5*t**2", "1 + h**2", "explodes"),
        ("t", "1/(1 - t)**2", "explodes"),
        ("t", "1/t", "explodes"),
        ("1/sqrt(t)", 1, "falls"),
        ("exp(-t)", 1, "falls"),
        ("2 + sin(t)", 1, "falls"),
        ("t - 1", 1, "negative"),
        ("-t", 1, "negative"),
        (0, 1, "is 0"),
        ("t", -1, "intensity"),
        ("t + h", 1, "variable h"),
    ],
)
def test_bad_rates(hazard, intensity, message, monkeypatch):
    monkeypatch.setattr(drawing, "_MAX_TRIALS", 1000)
    with pytest.raises(sd.ModelError, match=message):
        sd.ShockModel(hazard, intensity, 3, 2).lifetime(rng=1)


@pytest.mark.parametrize(
    "ask, message",
    [
        (lambda: sd.ShockModel("c*t").lifetime(), "needs a number for c"),
        (lambda: LINEAR.subs(jump=-1), "jump"),
        (lambda: sd.ShockModel(t, 1, sd.laws.Gamma(1, 1), 1), "can't be a distribution"),
        (lambda: THESIS.lifetime(10), "no threshold"),
        (lambda: THESIS.lifetime(method="closed"), "simulation"),
        (lambda: THESIS.lifetime(method="inversion"), "no method"),
        (lambda: THESIS.lifetime(method="bernoulli"), "step="),
        (lambda: THESIS.lifetime(step=0.1), "step="),
        (lambda: THESIS.lifetime(method="bernoulli", step=0.55), "too long"),
        (lambda: THESIS.lifetime(method="interarrival", step=1e-12), "between"),
        (lambda: THESIS.lifetime(samples=0), "samples"),
        (lambda: THESIS.hazard_transform(-1, 1), "0 or more"),
        (lambda: THESIS.environment_test([1, -1]), "positive"),
        (lambda: sd.empirical_cumulative_hazard([1, np.nan]), "NaN"),
        (lambda: sd.empirical_cumulative_hazard([1], level=90), "level"),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises(sd.SymdegError, match=message):
        ask()


def test_there_are_no_paths_to_simulate():
    with pytest.raises(sd.NotAvailableError, match="rvs"):
        sd.ShockModel("t", 2, 0.3, 2).simulate([1, 2], units=3)
