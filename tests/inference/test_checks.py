import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import symdeg as sd
from symdeg.inference import comparison, diagnostics, table_lives
from symdeg.inference.findings import Outcome, not_run
from symdeg.passage import convolution
from symdeg.report.analysis import Question, analyze
from symdeg.report.document import plain
from symdeg.report.html import html
from symdeg.report.lifetime_document import lifetime_document
from tests.compare import close

FILES = Path(__file__).with_name("files")
LINES, LEVELS_OFF = sd.read(FILES / "noisy_lines.csv"), sd.read(FILES / "levels_off.csv")
LASER = sd.datasets.laser()


def paths_of(wear, times):
    return sd.Paths(np.repeat(np.arange(len(wear)), len(times)), np.tile(times, len(wear)), np.ravel(wear))


def only(monkeypatch, *names):
    monkeypatch.setattr(comparison, "CANDIDATES", names)


def test_straight_lines_with_measurement_error_are_an_ordinary_answer():
    table = sd.compare(LINES, ["wiener-noise", "wiener-random", "wiener", "wiener-random-noise"], threshold=30)
    assert list(table["model"]) == ["wiener-random-noise", "wiener-noise", "wiener", "wiener-random"]
    assert list(table["parameters"]) == [3, 3, 2, 2] and not table["warning"].any()
    assert table["contradicted_by"][1] == "differences between units"
    fit = sd.fit(LINES, "wiener-random-noise")
    assert fit.zero_variances == (("sigma",),)
    slopes = [
        np.polyfit(t, y, 1)[0] for t, y in zip(LINES.time.reshape(12, -1), LINES.value.reshape(12, -1), strict=True)
    ]
    life = fit.lifetime(30)
    assert life.ppf(0.1) == close(30 / stats.norm(*stats.norm.fit(slopes)).ppf(0.9), rel=0.02)
    low, high = life.conf_int("ppf", 0.1)
    assert 2800 < low < 3570 < high < 4400


@pytest.mark.parametrize("name", ["gamma", "wiener"])
def test_a_variance_of_0_predicts_as_the_smaller_model_does(name):
    alike = LASER.select([2] * 10)
    small, large = (sd.fit(alike, model).lifetime(10) for model in (name, f"{name}-random"))
    assert large.fit.zero_variances
    assert large.prediction_interval() == close(small.prediction_interval(), rel=0.01)


def test_heat_that_slows_what_it_speeds_is_contradicted():
    with pytest.warns(sd.FitWarning, match="says the opposite"):
        fit = sd.fit(LEVELS_OFF, "gamma-random+power", link="arrhenius")
    assert fit.params["activation_energy"] < 0 and "The data contradict this fit" in repr(fit)
    assert not fit.check(0.5)["ok"][["effect of stress", "degradation at each stress", "failures"]].any()
    table = sd.compare(LEVELS_OFF, ["gamma-random+power", "wiener+power"], threshold=0.5, link="arrhenius", stress=50)
    assert list(table["model"]) == ["wiener+power", "gamma-random+power"] and table["aic"].is_monotonic_decreasing


def test_the_first_sentence_says_when_every_model_is_contradicted(monkeypatch):
    only(monkeypatch, "gamma-random+power", "wiener+power")
    document = lifetime_document(
        analyze(Question(LEVELS_OFF, 0.5, link="arrhenius", use_stress=50, interval="wald", effect="time")), "a test"
    )
    record = json.loads(json.dumps(plain(document.record), allow_nan=False))
    assert document.answer[0].startswith("The data contradict every model")
    assert record["contradicted"] and record["answer"].startswith(document.answer[0])
    assert record["params"]["activation_energy"] > 0 and "effect of stress" in record["compared"][1]["contradicted_by"]
    assert any("gamma-random+power has a better AIC" in warning for warning in document.warnings)
    observed = record["observed_failures"]
    assert len(observed) == 3 and sum(group["failed"] for group in observed) == LEVELS_OFF.crossings(0.5)[1].sum()
    document.sections.clear()
    page = html(document, "symdeg")
    assert page.index("The data contradict every model") < page.index("One unit in ten")


def test_a_sound_answer_shows_the_failures_and_no_alarm(monkeypatch):
    only(monkeypatch, "ig", "ig-random")
    document = lifetime_document(analyze(Question(LASER, 10.0, interval="wald")), "laser")
    assert document.answer[0].startswith("One unit in ten") and not document.record["contradicted"]
    assert ("Failures", "3 of 15 in the test, at 3,375 to 3,780 hours") in document.figures
    named = lifetime_document(analyze(Question(LASER, 10.0, model="ig", interval="wald")), "laser")
    assert named.answer[0].startswith("The data contradict the model ig,")


def test_the_right_count_of_failures_at_the_wrong_times_fails():
    times = np.arange(1.0, 41.0)
    rng = np.random.default_rng(0)
    wear = np.cumsum(rng.normal(1, 0.6, (4, 40)), axis=1)
    assert sd.fit(paths_of(wear, times), "wiener").check(20)["ok"]["failures"]
    sagging = wear - 5 * np.sin(np.pi * times / 40) ** 4
    finding = sd.fit(paths_of(sagging, times), "wiener").check(20).loc["failures"]
    assert not finding.ok and "4 of 4 units had failed, and the model expects 4.0" in finding.detail
    assert "later than the model" in finding.detail


def test_errors_at_two_stresses_do_not_cancel():
    truth = sd.Accelerated(sd.GammaProcess(4, 4), "exponential", reference=1, coefficient=0.5)
    paths = truth.simulate(np.arange(1.0, 9.0), 18, rng=2, stress=np.repeat([1, 2, 3], 6))
    assert sd.fit(paths, "gamma", link="exponential").check(12)["ok"].all()
    bent = paths.replace(stress=np.where(paths.stress == 2, 1.1, paths.stress))
    found = sd.fit(bent, "gamma", link="exponential").check(12)
    assert found["ok"]["effect of stress"] and not found["ok"]["degradation at each stress"]


def test_a_check_that_cannot_be_run_says_why():
    found = sd.fit(paths_of([[1.0, 2.2, 2.9, 4.3]], np.arange(1.0, 5.0)), "gamma").check()
    assert list(found.index) == ["residuals", "trend", "differences between units", "failures"]
    assert set(found["result"]) == {"not run"} and found["detail"].str.startswith("It needs").all()
    assert "random" in sd.fit(LASER, "gamma").check(sd.laws.Normal(10, 1))["detail"]["failures"]


def test_what_counts_as_a_contradiction():
    p_values = {"residuals": 1e-9, "trend": 0.005, "differences between units": 1e-4, "failures": 0.005}
    found = [Outcome(0, p, "").finding(check) for check, p in p_values.items()] + [not_run("effect of stress", "")]
    assert [finding.check for finding in diagnostics.contradictions(found)] == ["failures", "differences between units"]


def test_a_long_life_under_a_frailty_is_not_convolved(monkeypatch):
    truth = sd.Frailty(sd.InverseGaussianProcess(1, 20), "gamma", variance=0.3, step=1)
    paths = truth.simulate(np.arange(1.0, 41.0), 15, rng=1)
    exact = sd.fit(paths, "ig-frailty-gamma").lifetime(15).ppf(0.1)
    only(monkeypatch, "ig-frailty-gamma", "ig-random")
    monkeypatch.setattr(convolution._Table, "tail", lambda *_: pytest.fail("A table was convolved."))
    found = analyze(Question(paths, 100.0, interval="wald"))
    assert found.fit.name == "ig-random" and found.ranking[0][0].fit.name == "ig-frailty-gamma"
    assert any("Use --model ig-frailty-gamma" in warning for warning in found.warnings)
    monkeypatch.setattr(table_lives, "_MOST_WORK", 0)
    assert table_lives.b10(found.ranking[0][0].fit, 15.0) == close(exact, rel=0.02)


@pytest.mark.parametrize("name, link", [("ig-frailty-gamma", "power"), ("ig-frailty-ig+log-scale", None)])
def test_a_frailty_has_its_row_under_stress_and_on_a_level_scale(name, link, monkeypatch):
    truth = sd.Frailty(sd.InverseGaussianProcess(0.1, 0.2), "gamma", variance=0.3, step=1)
    drawn = truth.simulate(np.arange(1.0, 9.0), 20, rng=1)
    if link:
        loads = 1.0 + drawn.unit % 2
        paths, threshold, stress = sd.Paths(drawn.unit, drawn.time, drawn.value * loads, stress=loads), 1.0, 1.2
    else:
        paths, threshold, stress = sd.Paths(drawn.unit, drawn.time, np.exp(drawn.value), start=1), 2.5, None
    fit = sd.fit(paths, name, link=link)
    exact = fit.lifetime(threshold, stress=stress).ppf(0.1)
    assert table_lives.b10(fit, threshold, stress) == close(exact, rel=1e-6)
    monkeypatch.setattr(table_lives, "_MOST_WORK", 1)
    assert table_lives.is_slow(fit, threshold, stress)
    assert table_lives.b10(fit, threshold, stress) == close(exact, rel=0.03)


def test_many_rounded_readings_leave_out_the_slow_models(monkeypatch):
    paths = sd.GammaProcess(6, 6).simulate(np.arange(1.0, 41.0), 10, rng=1)
    only(monkeypatch, "ig", "ig-mixture")
    assert sd.compare(paths.replace(value=np.round(paths.value))).attrs["left_out"] == {
        "ig-mixture": comparison.TOO_SLOW
    }


def test_an_exponent_that_runs_away_is_stopped():
    wear = sd.GammaProcess(8, 8, clock=sd.PowerLaw(1.4)).simulate(np.arange(1.0, 6.0), 3, rng=1).value
    late = sd.Paths(np.repeat(np.arange(3), 6), np.tile(900 + np.arange(6.0), 3), wear, start="first")
    with pytest.warns(sd.FitWarning, match="steeper without end"):
        sd.fit(late, "gamma+power")
