"""Bayesian fits. The references are textbook conjugate posteriors and SciPy's densities, summed on a grid."""

import _thread
import io
import json
import pickle
import signal
import sys
import threading
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import symdeg as sd
from symdeg import laws, progress
from symdeg.cli import main
from symdeg.inference.base import search_on
from symdeg.inference.bayes import doubts, fused, priors, sampler
from symdeg.inference.bayes.density import Density, laplace
from symdeg.inference.fitting import quiet_fit
from symdeg.inference.intervals.prediction import plausible_sets
from symdeg.inference.posterior import Mixing
from tests.compare import close

TIMES = np.array([1.0, 2, 3, 5, 7])
GAMMA = sd.GammaProcess(3, 4).simulate(TIMES, 3, rng=1)
WIENER = sd.WienerProcess(1, 0.5).simulate(TIMES, 3, rng=2)
DIFFERING = sd.WienerProcess(laws.Normal(1, 0.3), 0.2).simulate(TIMES, 8, rng=3)
SHARES = np.array([0.05, 0.5, 0.95])


def few(paths, model, **options):
    return quiet_fit(paths, model, "bayes", **{"rng": 1, "chains": 2, "draws": 30, "warmup": 30} | options)


def quantiles(fit, name):
    return fit.conf_int().loc[name, ["low", "estimate", "high"]].to_numpy(float)


@cache
def known_shape():
    fit = sd.fit(GAMMA, "gamma", "bayes", fixed={"shape": 3}, prior={"rate": laws.Gamma(6, 2)}, rng=1)
    return fit, 6 + 3 * GAMMA.steps.dt.sum(), 2 + GAMMA.steps.dy.sum()


def assert_predictive(life, times, distance):
    """The degradation has a beta prime distribution. The allowance is four standard errors of a mean of 4000 draws."""
    _, a, b = known_shape()
    rates = stats.gamma(a, scale=1 / b).ppf(np.linspace(0, 1, 20_001)[1:-1])
    for time in times:
        error = special.gammaincc(3 * time, distance * rates).std() / np.sqrt(4000)
        assert life.cdf(time) == close(special.betainc(a, 3 * time, b / (b + distance)), abs=4 * error)


def test_a_gamma_prior_for_the_rate_gives_its_conjugate_posterior():
    fit, a, b = known_shape()
    # With 5000 effective draws, the standard error of a 5% share is 0.003.
    assert stats.gamma(a, scale=1 / b).cdf(quantiles(fit, "rate")) == close(SHARES, abs=0.012, rel=0.05)
    assert fit.se["rate"] == close(np.sqrt(a) / b, rel=0.04)
    assert fit.conf_int().attrs["method"] == "credible"


def test_decisions_are_tried_on_the_posterior_draws():
    fit = known_shape()[0]
    assert np.isin(plausible_sets(fit, 50, np.random.default_rng(1))["rate"], fit.draws["rate"]).all()


def test_the_predictive_lifetime_is_the_conjugate_one():
    fit, a, b = known_shape()
    life = fit.lifetime(10)
    assert_predictive(life, [8.0, 13, 20], 10)
    assert life.at_estimates.cdf(8.0) < 0.6 * life.cdf(8.0)
    assert life.cdf(life.prediction_interval(0.8)) == close([0.1, 0.9], rel=1e-8)
    rates = special.gammainccinv(3 * 13, life.conf_int("cdf", 13)) / 10
    assert stats.gamma(a, scale=1 / b).sf(rates) == close([0.05, 0.95], abs=4 * np.sqrt(0.05 * 0.95 / 4000))
    assert sd.verify(life.at_estimates, "cdf", 13).ok
    with pytest.raises(sd.ModelError, match="at_estimates"):
        sd.verify(life, "cdf", 13)
    with pytest.warns(sd.AccuracyWarning, match="rests on a few draws"):
        fit.lifetime(200).cdf(20)


def test_the_predictive_remaining_life_is_the_conjugate_one():
    life = known_shape()[0].remaining_life(GAMMA.units[0], 10)
    assert_predictive(life, [4.0, 7], 10 - GAMMA.steps.wear[len(TIMES) - 1])


def test_a_normal_prior_for_the_drift_gives_its_conjugate_posterior():
    fit = sd.fit(WIENER, "wiener", "bayes", fixed={"sigma": 0.5}, prior={"drift": laws.Normal(0.8, 0.15)}, rng=2)
    precision = 0.15**-2 + WIENER.steps.dt.sum() / 0.25
    right = stats.norm((0.8 / 0.15**2 + WIENER.steps.dy.sum() / 0.25) / precision, precision**-0.5)
    assert right.cdf(quantiles(fit, "drift")) == close(SHARES, abs=0.012, rel=0.05)


def test_a_gamma_prior_for_the_ig_shape_gives_its_conjugate_posterior():
    fit, steps = (
        sd.fit(GAMMA, "ig", "bayes", fixed={"mean": 0.7}, prior={"shape": laws.Gamma(2, 1)}, rng=3),
        GAMMA.steps,
    )
    deviance = np.sum((steps.dy / 0.7 - steps.dt) ** 2 / steps.dy)
    right = stats.gamma(2 + len(steps) / 2, scale=1 / (1 + deviance / 2))
    assert right.cdf(quantiles(fit, "shape")) == close(SHARES, abs=0.012, rel=0.05)


def test_bounded_reciprocal_and_cut_off_priors_against_a_grid():
    shapes, rates, steps = np.linspace(2, 3.5, 301)[:, None], np.linspace(0.5, 10, 601), GAMMA.steps
    loglik = stats.gamma.logpdf(steps.dy, shapes[..., None] * steps.dt, scale=1 / rates[:, None]).sum(axis=2)
    for law, log_prior in [
        (1 / laws.Gamma(8, 24), stats.invgamma(8, scale=24).logpdf(rates)),
        (laws.Normal(1, 2), stats.norm(1, 2).logpdf(rates)),
    ]:
        fit = quiet_fit(GAMMA, "gamma", "bayes", prior={"shape": laws.Uniform(2, 3.5), "rate": law}, rng=3)
        weights = special.softmax(loglik + log_prior)
        right = {"shape": (weights * shapes).sum(), "rate": (weights * rates).sum()}
        assert fit.draws.mean().to_dict() == close(right, rel=0.008)
    assert "Normal(mean=1, sd=2), cut off at 0" in repr(fit)


def density_of(paths, model, given):
    search = search_on(quiet_fit(paths, model), paths.steps)
    rough = priors.rough_fit(search)
    stated = priors.default_priors(rough, len(paths.steps))
    return Density(
        search, rough, stated | {name: priors.given_prior(name, law, 0, np.inf) for name, law in given.items()}
    )


def test_the_density_on_a_clock_has_its_jacobian_and_gradient():
    given = {"shape": laws.Gamma(3, 1), "rate": laws.Weibull(2, 4), "exponent": laws.Uniform(0.5, 2)}
    density, steps, found, right = density_of(GAMMA, "gamma+power", given), GAMMA.steps, [], []
    for z in np.random.default_rng(0).normal(0, 0.4, (3, 3)):
        shape, rate, power = density.values(z).values()
        jacobian = [
            np.subtract(*(list(density.values(z + side * move).values()) for side in (1, -1))) / 2e-6
            for move in 1e-6 * np.eye(3)
        ]
        loglik = stats.gamma.logpdf(steps.dy, shape * (steps.end**power - steps.begin**power), scale=1 / rate).sum()
        log_prior = stats.gamma(3).logpdf(shape) + stats.weibull_min(2, scale=4).logpdf(rate) - np.log(1.5)
        right.append(loglik + log_prior + np.linalg.slogdet(jacobian)[1])
        found.append(density(z)[0])
        slopes = [(density(z + move)[0] - density(z - move)[0]) / 2e-6 for move in 1e-6 * np.eye(3)]
        assert density(z)[1] == close(slopes, rel=1e-5)
    assert found == close(right, rel=1e-7)


@pytest.mark.parametrize("model", ["wiener-random+power", "ig"])
def test_the_default_priors_are_free_of_the_units(model):
    paths = DIFFERING if "wiener" in model else GAMMA
    ours, other = (density_of(own, model, {}) for own in (paths, paths.rescale(time=3600, value=1e-4)))
    places = np.random.default_rng(0).normal(0, 0.2, (3, len(ours.names)))
    rises, medians = [], []
    for density, time, level in ((ours, 1, 1), (other, 3600, 1e-4)):
        rises.append([density(z)[0] - density(0 * z)[0] for z in places])
        process = quiet_fit(paths, model).template.subs({k: float(v) for k, v in density.values(places[0]).items()})
        medians.append(process.lifetime(10 * level).median() / time)
    assert rises[1] == close(rises[0], abs=1e-5)
    assert medians[1] == close(medians[0], rel=1e-5)


def test_the_quick_density_is_used_only_where_it_is_the_general_one(monkeypatch):
    def quick(fit):
        search = search_on(fit, fit.steps)
        rough = priors.rough_fit(search)
        return fused.fused(laplace(search, rough, priors.default_priors(rough, 15), np.eye(len(fit.params))))

    plain = sd.fit(GAMMA, "gamma")
    assert quick(plain) is not None
    uneven = sd.GammaProcess(3, laws.Gamma(9, 2)).simulate(TIMES, 4, rng=1).to_frame().drop([2, 9, 10, 11])
    assert quick(sd.fit(sd.read(uneven), "gamma-random")) is not None
    assert quick(sd.fit(GAMMA, "gamma", threshold=10, failures=pd.DataFrame({"time": [9.0], "failed": [True]}))) is None
    monkeypatch.setitem(fused._ON_FLOATS, "loggamma", lambda a: special.gammaln(a) * (1 + 1e-6))
    monkeypatch.setattr(fused, "_lambdified", fused._lambdified.__wrapped__)
    assert quick(plain) is None


def test_a_seed_gives_the_same_draws_and_they_reach_arviz_a_file_and_a_pickle(tmp_path):
    prior = {"drift_sd": 1 / laws.Gamma(5, 1.5), "sigma": laws.Density("b*exp(-b*x)").subs(b=1 / 3)}
    fit, again, other = (few(DIFFERING, "wiener-random", prior=prior, rng=seed) for seed in (5, 5, 6))
    assert fit.draws.equals(again.draws) and not fit.draws.equals(other.draws)
    assert np.array_equal(fit.to_arviz().posterior["sigma"].values.ravel(), fit.draws["sigma"])
    fit.save(tmp_path / "fit.json")
    for copy in (sd.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert copy.draws.equals(fit.draws) and copy.priors == fit.priors and repr(copy) == repr(fit)
    assert "mixed poorly" in fit.warnings[0]
    # A unit's own drift is found anew for each draw.
    each = [
        quiet_fit(DIFFERING, fit.template.subs(row)).remaining_life(DIFFERING.units[0], 15).cdf(7.0)
        for row in fit.draws.to_dict("records")
    ]
    assert fit.remaining_life(DIFFERING.units[0], 15).cdf(7.0) == close(np.mean(each), rel=1e-8)


@pytest.mark.parametrize(
    ("law", "conflicts"),
    [
        (laws.LogNormal(5, 1), True),
        (laws.LogNormal(-1, 0.1), True),
        (laws.Uniform(20, 30), True),
        (laws.LogNormal(0, 1), False),
        (laws.Uniform(0, 1e6), False),
        (laws.Gamma(0.001, 0.001), False),
    ],
    ids=repr,
)
def test_a_prior_in_conflict_with_the_data_warns(law, conflicts):
    assert any("conflicts" in message for message in few(GAMMA, "gamma", prior={"shape": law}).warnings) == conflicts


def test_divergences_and_poor_mixing_warn():
    def cliff(u):
        return (-np.inf, u) if u[0] > 1 else (-u @ u / 2, -u)

    found = sampler.sample(cliff, 1, sampler.Settings(2, 100, 50, (0.8, 0.95)), np.random.default_rng(1), str)
    assert found.diverging.any() and found.target_accept == 0.95 and found.places.max() < 1
    sound = known_shape()[0].estimates.posterior
    assert not list(doubts.of_sampling(sound, 0.8))
    assert "diverged" in next(doubts.of_sampling(sound._replace(diverging=found.diverging), 0.95))
    for mixing in (Mixing(1.02, 900, 900), Mixing(1, 900, 300), Mixing(np.nan, 900, 900)):
        assert "mixed poorly for rate" in next(doubts.of_sampling(sound._replace(mixing={"rate": mixing}), 0.8))


@pytest.mark.parametrize("fault", [KeyboardInterrupt, ZeroDivisionError])
def test_ctrl_c_and_an_error_in_the_density_stop_the_sampler(fault, request):
    calls, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def density(u):
        calls.append(u)
        if len(calls) == 200:
            _thread.interrupt_main() if fault is KeyboardInterrupt else 1 / 0
        threading.Event().wait(1e-4)
        return -u @ u / 2, -u

    with pytest.raises(fault):
        sampler.sample(density, 1, sampler.Settings(2, 100_000, 50, (0.8,)), np.random.default_rng(1), str)
    stopped = len(calls)
    threading.Event().wait(0.05)
    assert stopped == len(calls) < 20_000


def test_a_terminal_shows_the_chains(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := io.StringIO())
    for name, value in {"_on_terminal": lambda: True, "DELAY": 0, "_REFRESH": 0.002}.items():
        monkeypatch.setattr(progress, name, value)
    few(GAMMA, "gamma", draws=4000)
    assert "Sampling chain" in terminal.getvalue()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"prior": laws.Gamma(1, 1)}, "by name"),
        ({"prior": {"drift": laws.Gamma(1, 1)}}, "not estimated. Use shape, rate"),
        ({"prior": {"shape": 3}}, "fixed="),
        ({"prior": {"shape": laws.Gamma(1)}}, "no number for rate"),
        ({"prior": {"shape": laws.Uniform(-2, -1)}}, "no value between 0 and inf"),
        ({"prior": {"shape": 1 / laws.Normal(1, 1)}}, "may be 0"),
        ({"chains": 1}, "at least 2"),
        ({"draws": 10**7}, "Give fewer"),
        ({"target_accept": 1}, "target_accept"),
        ({"grid": 3}, "no option 'grid'"),
        ({"fixed": {"shape": 1, "rate": 1}}, "Leave one free"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(sd.ModelError, match=words):
        few(GAMMA, "gamma", **options)


def test_the_two_kinds_of_fit_keep_their_own_intervals():
    with pytest.raises(sd.NotAvailableError, match="has credible intervals"):
        known_shape()[0].conf_int(method="wald")
    with pytest.raises(sd.NotAvailableError, match="needs a Bayesian fit"):
        sd.fit(GAMMA, "gamma").conf_int(method="credible")
    with pytest.raises(sd.ModelError, match="too few for that level"):
        few(GAMMA, "gamma").conf_int(0.99)
    with pytest.raises(sd.ModelError, match="no posterior"):
        sd.fit(GAMMA, "gamma").to_arviz()


@pytest.mark.filterwarnings("ignore::symdeg.FitWarning")
def test_a_bayesian_analysis_takes_the_failure_times():
    lives = {"time": [1000.0], "failed": [0]}
    options = {"model": "gamma", "method": "bayes", "fixed": {"shape": 3}, "draws": 50, "chains": 2, "rng": 1}
    analysis = sd.analyze(GAMMA, 10, failures=lives, **options)
    assert analysis.lifetime.median() > 3 * known_shape()[0].lifetime(10).median()


def test_analyze_answers_from_the_posterior():
    fit, a, b = known_shape()
    options = {
        "model": "gamma",
        "method": "bayes",
        "fixed": {"shape": 3},
        "prior": {"rate": laws.Gamma(6, 2)},
        "rng": 1,
    }
    analysis = pickle.loads(pickle.dumps(sd.analyze(GAMMA, 10, **options)))
    assert analysis.models.b10[0] == analysis.lifetime.ppf(0.1) == fit.lifetime(10).ppf(0.1)
    assert "90% credible interval" in repr(analysis)
    table = analysis.predict(
        pd.DataFrame({"unit": list("aabb"), "time": [1, 2, 1, 2], "value": [1, 4, 5, 11]}), horizon=8
    )
    assert list(table.index) == ["b", "a"] and list(table.flag) == ["failed", ""]
    assert table.p_fail["a"] == close(special.betainc(a, 24, b / (b + 6)), abs=0.015)
    for wrong, words in [({"method": "bayes"}, "Give model="), ({"prior": {}}, "takes no prior=")]:
        with pytest.raises(sd.ModelError, match=words):
            sd.analyze(GAMMA, 10, **wrong)


def test_the_command_gives_the_same_fit_and_a_report(tmp_path, capsys):
    def run(*more):
        with pytest.raises(SystemExit) as ended:
            main(["analyze", str(tmp_path / "test.csv"), "--threshold", "10", "--model", "gamma", *more])
        return ended.value.code, capsys.readouterr()

    GAMMA.to_frame().to_csv(tmp_path / "test.csv", index=False)
    given = ["--prior", "shape=LogNormal(1, 0.5)", "--prior", "rate=1/Gamma(8, 24)", "--draws", "500", "--seed", "4"]
    files = ["--save", str(tmp_path / "fit.json"), "--report", str(tmp_path / "report.html")]
    status, printed = run("--method", "bayes", *given, *files, "--json")
    record, fit = json.loads(printed.out), sd.load(tmp_path / "fit.json")
    assert status == 0 and fit.priors == {"shape": laws.LogNormal(1, 0.5), "rate": 1 / laws.Gamma(8, 24)}
    assert record["b10"]["estimate"] == close(fit.lifetime(10).ppf(0.1), rel=1e-9)
    assert record["b10"]["method"] == "credible" and record["reference"]["ok"]
    assert record["posterior"]["parameters"]["rate"]["r_hat"] == fit.summary().r_hat["rate"]
    assert "The prior of shape is LogNormal(mu=1, sigma=0.5)" in (tmp_path / "report.html").read_text("utf-8")
    for more, words in [(given, "Add --method bayes"), (["--method", "bayes", "--prior", "shape=exit(3)"], "exit")]:
        status, printed = run(*more)
        assert status == 2 and words in printed.err


def test_without_the_sampler_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie", None)
    with pytest.raises(sd.NotAvailableError, match="pip install nutpie"):
        few(GAMMA, "gamma")
