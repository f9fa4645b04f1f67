"""Failure times as a term of the likelihood, against formulas restated with SciPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import symdeg as sd
from symdeg.data.failures import read_failures
from symdeg.inference.base import search_on
from symdeg.inference.likelihood.objective import Objective
from symdeg.models.form import parameters
from tests.compare import close

TIMES, LEVELS = np.array([1.0, 2.0, 3.0]), np.array([0.9, 1.6, 2.9])
PATHS = sd.Paths([1] * 3 + [2] * 3, [*TIMES, *TIMES], [*LEVELS, 1.2, 2.0, 2.5])
RISES = np.diff(LEVELS, prepend=0)


def added(model, paths=PATHS, threshold=4, **columns):
    """What the rows add to the log-likelihood of the readings."""
    return sd.fit(paths, model, threshold=threshold, failures=columns).loglik - sd.fit(paths, model).loglik


def falling(sf, time, h=1e-4):
    return (sf(time - h) - sf(time + h)) / (2 * h)


def test_rows_without_readings_add_the_density_the_survival_and_the_chance_of_an_interval():
    def sf(time):
        return special.gammainc(3 * time, 2.5 * 4)

    found = added(sd.GammaProcess(3, 2.5), after=[None, None, 2, 0], time=[3.1, 5, 4, 0.01], failed=[1, 0, 1, 1])
    right = np.log([falling(sf, 3.1), sf(5), sf(2) - sf(4), special.gammaincc(0.03, 10)]).sum()
    assert found == close(right, rel=1e-8)


def test_a_unit_with_readings_adds_its_remaining_life_under_its_own_posterior():
    posterior = stats.gamma(6 + 3 * 3, scale=1 / (2 + 2.9))

    def sf(time):
        return integrate.quad(lambda r: posterior.pdf(r) * special.gammainc(3 * (time - 3), r * 1.1), 0, 20)[0]

    model = sd.GammaProcess(3, sd.laws.Gamma(6, 2))
    assert added(model, unit=[1], time=[3.7], failed=[1]) == close(np.log(falling(sf, 3.7)), rel=1e-6)
    assert added(model, unit=[1], time=[4.5], failed=[0]) == close(np.log(sf(4.5)), rel=1e-8)
    assert added(model, unit=[1], time=[3], failed=[0]) == close(0, abs=1e-13)


def test_a_wiener_path_must_not_have_crossed_between_its_readings():
    def joint(drift, sigma):
        """Of the readings, and of the readings with the failure, by the method of images."""
        free, left = stats.norm.pdf(RISES, drift, sigma), 3.2 - (LEVELS - RISES)
        kept = free - np.exp(2 * drift * left / sigma**2) * stats.norm.pdf(RISES - 2 * left, drift, sigma)
        shape = (0.3 / sigma) ** 2
        return np.array([free.prod(), kept.prod() * stats.invgauss.pdf(3.4 - 3, 0.3 / drift / shape, scale=shape)])

    row = {"threshold": 3.2, "unit": [1], "time": [3.4], "failed": [1]}
    first, second = joint(1.0, 0.8), joint(0.5, 1.3)
    assert added(sd.WienerProcess(1.0, 0.8), **row) == close(np.log(first[1] / first[0]), rel=1e-10)
    mixture, both = (
        sd.Mixture([sd.WienerProcess(1.0, 0.8), sd.WienerProcess(0.5, 1.3)], [0.3, 0.7]),
        0.3 * first + 0.7 * second,
    )
    assert added(mixture, **row) == close(np.log(both[1] / both[0]), rel=1e-10)


def test_with_measurement_error_the_unit_may_have_failed_before_its_last_reading():
    paths = sd.Paths([1, 2], [3, 2], [2.9, 1.0], start=0, destructive=False)

    def joint(function, top):
        return integrate.quad(
            lambda z: stats.gamma.pdf(z, 9, scale=0.4) * stats.norm.pdf(2.9, z, 0.4) * function(z), 0, top
        )[0]

    right = joint(lambda z: special.gammainc(3 * 0.5, 2.5 * (3.2 - z)), 3.2) / joint(lambda z: 1, 12)
    found = added(sd.GammaProcess(3, 2.5, noise=0.4), paths, 3.2, unit=[1], time=[3.5], failed=[0])
    assert found == close(np.log(right), rel=1e-3)


def test_a_curve_with_two_random_parameters():
    model = sd.PathModel("a*t + b*t**2", random=["a", "b"]).subs(
        a_mean=0.8, b_mean=0.05, a_sd=0.2, b_sd=0.02, a_b_correlation=0.3, noise=0.25
    )
    design, prior = np.column_stack([TIMES, TIMES**2]), np.linalg.inv([[0.04, 0.0012], [0.0012, 0.0004]])
    covariance = np.linalg.inv(prior + design.T @ design / 0.25**2)
    mean = covariance @ (prior @ [0.8, 0.05] + design.T @ LEVELS / 0.25**2)

    def sf(time):
        row = np.array([time, time**2])
        return stats.norm.cdf(4, row @ mean, np.sqrt(row @ covariance @ row))

    assert added(model, unit=[1], time=[4.4], failed=[1]) == close(np.log(falling(sf, 4.4)), rel=1e-4)
    assert added(model, unit=[1], time=[5.5], failed=[0]) == close(np.log(sf(5.5)), rel=1e-4)


def test_each_row_is_at_its_own_stress():
    paths = PATHS.replace(stress=[10] * 3 + [20] * 3)
    model = sd.Accelerated(sd.GammaProcess(3, 2.5, clock=sd.PowerLaw(1.2)), "power", reference=10, coefficient=0.5)
    found = added(model, paths, unit=[2, 9], time=[3.5, 2], failed=[0, 0], stress=[None, 40])
    read = special.gammainc(3 * 2**0.6 * (3.5**1.2 - 3**1.2), 2.5 * 1.5)
    assert found == close(np.log(read * special.gammainc(3 * 4**1.2, 10)), rel=1e-10)
    with pytest.raises(sd.DataError, match="needs its stress"):
        added(model, paths, time=[2], failed=[0])


def test_failures_at_other_stresses_tell_a_link_that_the_readings_cannot():
    truth = sd.Accelerated(sd.GammaProcess(3, 3), "arrhenius", reference=60, coefficient=0.7)
    shares = (np.arange(10) + 0.5) / 10
    lives = {"time": truth.lifetime(10, stress=110).ppf(shares), "failed": [1] * 10, "stress": [110] * 10}
    fit = sd.fit(truth.simulate([1, 2, 3, 4], 20, rng=1), "gamma", link="arrhenius", threshold=10, failures=lives)
    assert fit.params["activation_energy"] == close(0.7, abs=0.04)


@pytest.fixture(scope="module")
def mixed():
    paths = sd.GammaProcess(3, 2.5).simulate([1, 2, 3], units=6, rng=1)
    frame = pd.DataFrame({"time": [6.1, 7.4, 8.8, 9.0, 9.0], "failed": [True, True, True, False, False]})
    return sd.fit(paths, "gamma", threshold=10, failures=frame), frame


def test_estimates_and_standard_errors_are_those_of_the_whole_likelihood(mixed):
    fit, frame = mixed

    def loglik(point):
        shape, rate = point

        def sf(time):
            return special.gammainc(shape * time, rate * 10)

        lives = np.where(frame.failed, falling(sf, frame.time, 1e-3), sf(frame.time))
        return stats.gamma.logpdf(fit.paths.steps.dy, shape, scale=1 / rate).sum() + np.log(lives).sum()

    best = optimize.minimize(lambda p: -loglik(p), [3, 2.5], method="Nelder-Mead", tol=1e-9)
    assert list(fit.params.values()) == close(best.x, rel=1e-5)
    assert fit.loglik == close(-best.fun, rel=1e-6)
    moves = 1e-3 * np.eye(2)
    bend = [
        [sum(i * j * loglik(best.x + i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in moves] for b in moves
    ]
    assert list(fit.se.values()) == close(np.sqrt(np.diag(np.linalg.inv(-np.array(bend) / 4e-6))), rel=1e-3)
    value, gradient = search_on(fit, fit.steps).objective({"shape": 3.0, "rate": 2.5})
    assert value == close(loglik([3, 2.5]), rel=1e-6)
    assert gradient == close([(loglik([3, 2.5] + m / 10) - loglik([3, 2.5] - m / 10)) / 2e-4 for m in moves], rel=1e-4)


def test_intervals_use_the_failures(mixed):
    fit, frame = mixed
    assert fit.conf_int().attrs["method"] == "modified-profile"
    with pytest.raises(sd.NotAvailableError, match="no failure times"):
        fit.conf_int(method="gpq")
    low = fit.conf_int(method="profile").low["shape"]
    held = sd.fit(fit.paths, "gamma", fixed={"shape": low}, threshold=10, failures=frame)
    assert 2 * (fit.loglik - held.loglik) == close(stats.chi2.ppf(0.9, 1), rel=1e-3)


def test_a_fit_is_saved_and_pickled_with_its_failures(mixed, tmp_path):
    fit, _ = mixed
    fit.save(tmp_path / "fit.json")
    for copy in sd.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert repr(copy) == repr(fit)
        assert search_on(copy, copy.steps).objective(fit.params)[0] == close(fit.loglik, rel=1e-12)


def test_readings_that_show_the_failures_are_not_counted_twice():
    paths = sd.datasets.laser()
    times, failed = paths.crossings(7)
    both = sd.fit(paths, "gamma", threshold=7, failures={"unit": paths.units, "time": times, "failed": failed})
    alone = sd.fit(paths, "gamma")
    assert (both.loglik, *both.se.values()) == close([alone.loglik, *alone.se.values()], rel=1e-6)


def test_a_reading_taken_at_the_failure_gives_way_to_the_failure_time():
    row = {"threshold": 4, "failures": {"unit": [1], "time": [3.6], "failed": [1]}}
    stopped = sd.Paths([*PATHS.unit, 1], [*PATHS.time, 3.6], [*PATHS.value, 4.0])
    fit = sd.fit(stopped, "gamma", **row)
    assert fit.params == close(sd.fit(PATHS, "gamma", **row).params, rel=1e-7)
    assert "leaves out 1 reading" in fit.notes[1]


def test_the_result_does_not_depend_on_the_units(mixed):
    fit, frame = mixed
    other = sd.fit(fit.paths.rescale(1e4, 1e-3), "gamma", threshold=1e-2, failures=frame.assign(time=frame.time * 1e4))
    assert [other.params["shape"] * 1e4, other.se["rate"] * 1e-3] == close(
        [fit.params["shape"], fit.se["rate"]], rel=1e-5
    )


def test_a_file_may_spell_the_columns_as_engineers_do(tmp_path):
    paths = sd.read(PATHS.to_frame().rename(columns={"time": "Hours"}))
    (tmp_path / "lives.csv").write_text("Serial;Days;Status\n1;0,25;F\nA7;0,5;S\n")
    table = sd.fit(paths, "ig", threshold=4, failures=tmp_path / "lives.csv").failures.to_frame()
    assert (table.time.tolist(), table.failed.tolist(), table.unit[0]) == ([6, 12], [True, False], 1)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"time": [5]}, "named 'failed'"),
        ({"failed": [1], "a": [1]}, "named 'time'"),
        ({"time": [-5], "failed": [1]}, "not above 0"),
        ({"time": [5, None], "failed": [1, 1]}, "row 2 .* is no time"),
        ({"time": [5], "failed": [2]}, "not understood"),
        ({"time": [5], "after": [6], "failed": [1]}, "not between 0"),
        ({"time": [5, 6], "unit": [1, 1], "failed": [1, 1]}, "another row"),
        ({"time": [5], "failed": [1], "mode": ["bang"]}, "'threshold' or 'sudden'"),
        ({"time": [1.5], "failed": [1], "unit": [1]}, "short of the threshold"),
        ({"time": [], "failed": []}, "no rows"),
    ],
)
def test_a_bad_table_is_refused(columns, cause):
    with pytest.raises(sd.DataError, match=cause):
        sd.fit(PATHS, "gamma", threshold=4, failures=columns)


def lives_read(**columns):
    return read_failures({"time": [48.0, 96.0], "failed": [1, 0]} | columns, sd.datasets.laser())


def test_a_row_may_stand_for_several_units():
    assert lives_read(Quantity=[None, 3]).low.tolist() == [48, 96, 96, 96]
    for columns in ({"count": [1, 2.5]}, {"count": [1, 0]}, {"count": [1, 1e9]}, {"count": [1, 2], "unit": [1, 2]}):
        with pytest.raises(sd.DataError, match="column 'count'"):
            lives_read(**columns)


def test_nothing_in_a_table_of_failures_is_passed_over_in_silence():
    assert lives_read(time=["2 days", "4 days"]).low.tolist() == [48, 96]
    assert lives_read(Failure_Mode=["sudden", None]).sudden.tolist() == [True, False]
    assert lives_read(last_inspection=[24, None]).low.tolist() == [24, 96]
    with pytest.raises(sd.DataError, match="contradicts the column 'failed'"):
        lives_read(censored=[1, 0])
    with pytest.warns(sd.DataWarning, match="'how many' is ignored"):
        lives_read(**{"how many": [1, 40]})


def test_the_failures_temperatures_are_in_the_unit_of_the_readings():
    lives = {"time": [5.0], "failed": [1], "temp": ["350 K"]}
    assert read_failures(lives, PATHS.replace(stress={"temp (K)": [330] * 6})).stress.tolist() == [350]
    with pytest.raises(sd.DataError, match="needs its stress"):
        sd.fit(
            PATHS.replace(stress={"temp": [50] * 3 + [80] * 3}), "gamma", link="arrhenius", threshold=4, failures=lives
        )


def test_what_cannot_use_failure_times_says_so():
    rows = {"time": [5], "failed": [1], "unit": [1]}
    for options, cause in (
        ({"model": "gamma"}, "Give threshold="),
        ({"model": "gamma", "threshold": 2.7}, "past the threshold"),
        ({"model": "gamma", "threshold": 4, "method": "gmm"}, "no likelihood"),
        ({"model": "wandering", "threshold": 4}, "simulated"),
    ):
        with pytest.raises(sd.SymdegError, match=cause):
            sd.fit(PATHS, failures=rows, **options)


@pytest.mark.parametrize(
    "model",
    [sd.WienerProcess(1, 0.8), sd.SuddenFailures(sd.GammaProcess(3, sd.laws.Gamma(9, 3)), "constant", hazard_rate=0.1)],
)
def test_the_score_of_a_simulated_test_has_the_mean_0(model):
    """It holds only if the simulation and the likelihood agree on what is seen of a unit that fails."""
    rows = {"unit": [1, 2, 3, 4], "after": [None, None, None, 2], "time": [3.4, 5, 2.5, 3], "failed": [1, 0, 1, 1]}
    fit = sd.fit(PATHS, model, threshold=3.2, failures=rows)
    design, form = fit.failures._design.repeated(400), model.form
    sample, units, listed = design.simulated(model, fit.failures.sample, np.random.default_rng(0))
    free, scores = parameters(form), np.zeros((len(model.values), 1600))
    scores[:, units] = Objective(form, sample.steps, {}, free, True).contributions(model.values)[1]
    lives = sample.objective(form, {}, free, lambda: np.ones(len(free))).contributions(model.values)[1]
    np.add.at(scores.T, np.append(listed, units)[: lives.shape[1]], lives.T)
    assert np.abs(scores.sum(axis=1) / np.linalg.norm(scores, axis=1)).max() < 3


@pytest.mark.parametrize("method", ["bootstrap", "unit-bootstrap"])
def test_a_bootstrap_draws_the_failures_again(method):
    paths = sd.WienerProcess(1, 0.3).simulate([0.5, 1], units=3, rng=1)
    lives = {"time": sd.WienerProcess(1, 0.3).lifetime(10).rvs(40, rng=2), "failed": [1] * 40}
    fit = sd.fit(paths, "wiener", threshold=10, failures=lives)
    rng, drifts = np.random.default_rng(0), []
    for _ in range(200):  # the estimate is all the degradation over all the time
        steps, sample = fit.failures.resampled(fit.model if method == "bootstrap" else None, rng)
        drifts.append((steps.dy.sum() + 400) / (steps.dt.sum() + sample.rows.high.sum()))
    assert np.std(drifts) == close(fit.se["drift"], rel=0.2)
    limits = fit.conf_int(0.5, method, rng=1, draws=8).loc["drift", ["low", "high"]]
    assert list(limits) == close(fit.params["drift"], abs=3 * fit.se["drift"])


def test_the_check_of_failures_uses_the_table(mixed):
    fit, frame = mixed
    assert fit.check().loc["failures", "result"] == "passed"
    early = sd.fit(fit.paths, fit.model, threshold=10, failures=frame.assign(time=frame.time / 3, failed=True))
    assert early.check().loc["failures", "result"] == "failed"


def test_a_destructive_test_takes_other_units_lives():
    paths = sd.Paths(None, [0, 0, 1, 1, 2, 2, 3, 3], [0.1, -0.1, 1.2, 0.9, 1.8, 2.1, 3.2, 2.9])
    fit = sd.fit(paths, sd.PathModel("b*t"), threshold=5, failures={"time": [4.6, 5.1], "failed": [1, 0]})
    life, readings = fit.lifetime(5), search_on(fit, fit.steps, ()).objective(fit.params)[0]
    assert fit.loglik - readings == close(life.logpdf(4.6) + life.logsf(5.1), rel=1e-9)
