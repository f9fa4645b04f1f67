import json
import pickle
from functools import cache

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import symdeg as sd
from symdeg.forecast import backtesting, fleet, readings
from symdeg.forecast.lognormals import LogNormals
from symdeg.forecast.records import FORMAT
from symdeg.inference import saving
from tests.compare import close

LASER, ALLOY = sd.datasets.laser(), sd.datasets.alloy_crack()


def until(paths, time):
    kept = paths.time <= time
    return sd.Paths(paths.unit[kept], paths.time[kept], paths.value[kept])


@cache
def laser():
    return sd.analyze(LASER, 10)


@cache
def levelling():
    """Twelve units whose drop levels off sooner when hot, and the B10 at 50 °C of the model that made them."""
    curve = sd.PathModel("levelling", noise=0.01, log_rate_mean=-8, log_limit_mean=0, log_rate_sd=0.2, log_limit_sd=0.1)
    truth = sd.Accelerated(curve.subs(log_rate_log_limit_correlation=0), "arrhenius", reference=100, coefficient=0.6)
    paths = truth.simulate(np.arange(200.0, 2001, 200), 12, rng=1, stress=np.repeat([100, 130, 160], 4))
    return sd.analyze(paths, 0.5, link="arrhenius", stress=50), truth.lifetime(0.5, stress=50).ppf(0.1)


def test_steady_degradation_gives_the_steady_models_life():
    table, life = laser().models, laser().lifetime
    assert table["weight"].sum() == close(1, rel=1e-12) and table["weight"].is_monotonic_decreasing
    assert table["model"][0] == "wiener-random-noise"
    steady = sd.fit(LASER, "wiener-random-noise").lifetime(10)
    assert life.ppf([0.1, 0.5]) == close(steady.ppf([0.1, 0.5]), rel=0.005)
    assert tuple(life.conf_int("ppf", 0.1)) == close(tuple(steady.conf_int("ppf", 0.1, method="wald")), rel=0.02)


def test_the_intervals_of_a_quantile_and_of_its_probability_agree():
    life = laser().lifetime
    low, high = life.conf_int("ppf", 0.1)
    assert (life.conf_int("cdf", low).high, life.conf_int("cdf", high).low) == close((0.1, 0.1), rel=1e-6)
    assert tuple(life.conf_int("sf", low)) == close(1 - np.array(life.conf_int("cdf", low))[::-1], rel=1e-6)
    assert tuple(life.conf_int("ppf", 0.1, 0.95, side="lower")) == close((low, np.inf), rel=1e-6)
    assert life.prediction_interval(0.9)[0] < life.ppf(0.05) < life.ppf(0.95) < life.prediction_interval(0.9)[1]


def test_an_interval_widens_with_the_distance_extrapolated():
    early = until(LASER, 1500)
    widths = [np.log(np.divide(*sd.analyze(early, level).lifetime.conf_int("ppf", 0.1)[::-1])) for level in (3, 10, 30)]
    assert 1.5 * widths[0] < widths[1] < widths[2] / 1.3


def test_cracks_that_speed_up_are_not_forecast_late():
    times, failed = ALLOY.crossings(1.3)
    early, units = until(ALLOY, 60), ALLOY.units[failed & (times > 60)]
    table = sd.analyze(early, 1.3).predict(early).loc[units]
    left = times[failed & (times > 60)] - 60
    assert np.mean((table["low"] <= left) & (left <= table["high"])) >= 0.8
    steady = sd.fit(early, "gamma-random")
    assert np.mean([steady.remaining_life(unit, 1.3).median() for unit in units] > left) > 0.9


def test_degradation_that_levels_off_under_stress():
    analysis, truth = levelling()
    low, high = analysis.lifetime.conf_int("ppf", 0.1)
    assert analysis.models["model"][0] == "curve-exponential"
    assert low < truth < high and analysis.lifetime.ppf(0.1) == close(truth, rel=0.3)
    assert "outside the tested range" in analysis.lifetime.notes[1]
    mild, hot = (analysis.remaining_life(1, stress=stress).median() for stress in (50, 100))
    assert mild / hot == close(analysis.fits["curve-exponential"].acceleration_factor(100, 50), rel=0.1)


def test_units_of_time_and_level_change_nothing():
    early = until(ALLOY, 60)
    plain, scaled = sd.analyze(early, 1.6), sd.analyze(early.rescale(time=1e4, value=1e-3), 1.6e-3)
    assert scaled.models["weight"].to_numpy() == close(plain.models["weight"].to_numpy(), abs=0.01)
    assert np.array(scaled.remaining_life(1).prediction_interval()) / 1e4 == close(
        plain.remaining_life(1).prediction_interval(), rel=0.005
    )


def test_a_falling_signal_with_its_own_starts():
    paths = sd.WienerProcess(sd.laws.Normal(0.02, 0.003), 0.004, noise=0.003).simulate(np.arange(1.0, 13), 10, rng=2)
    starts = np.repeat(np.linspace(2.4, 2.6, 10), 13)
    cells = sd.Paths(paths.unit, paths.time, starts - paths.value)
    analysis = sd.analyze(cells, "80%")
    assert analysis.lifetime.median() == close(0.5 / 0.02, rel=0.15)
    row = analysis.predict(cells).loc[4]
    assert (row["low"], row["high"]) == close(analysis.remaining_life(4).prediction_interval(), rel=1e-6)


def test_the_backtest_never_sees_what_it_forecasts():
    table = laser().backtest
    cut = table["cut"].iloc[0]
    again = sd.analyze(until(LASER, cut), table["level"].iloc[0]).predict(until(LASER, cut)).loc[table.index]
    assert table[["low", "median", "high"]].to_numpy() == close(
        (again[["low", "median", "high"]].T + again["age"]).T.to_numpy(), rel=1e-6
    )
    crossed = pd.Series(LASER.crossings(table["level"].iloc[0])[0], index=LASER.units)
    assert table["observed"].to_numpy() == close(crossed[table.index].to_numpy(), rel=1e-12)
    assert "11 of 11 units" in table.attrs["summary"] and not backtesting.tested(LASER, 10).misses_early


def test_the_backtest_exposes_a_wrong_model_and_knows_when_it_cannot_tell():
    assert backtesting.tested(ALLOY, 1.6, model="gamma").misses_early
    few = sd.backtest(until(LASER, 750), 10)
    assert few.empty and "too few" in few.attrs["summary"]


def test_a_fleet_is_ranked_and_flagged():
    frame = LASER.to_frame().query("time <= 3500").astype({"unit": str})
    wild = pd.DataFrame({"unit": "=wild", "time": [0, 100, 200], "value": [0, 3, 7]})
    table = laser().predict(pd.concat([frame, wild]), horizon=500)
    assert table.loc[10].tolist() == [3500, 0, 0, 0, 1, "failed"]
    assert table["flag"].value_counts().to_dict() == {"": 14, "failed": 1, "unlike any seen": 1}
    assert table["flag"]["=wild"] == "unlike any seen" and table["p_fail"].is_monotonic_decreasing
    left = laser().remaining_life(readings=tuple(frame.query("unit == '6'")[["time", "value"]].to_numpy().T))
    assert table.loc[6, ["median", "p_fail"]].tolist() == close([left.median(), left.cdf(500)], rel=1e-6)


def test_chunks_workers_and_large_files_change_nothing(tmp_path, monkeypatch):
    units = laser().fits["wiener-random-noise"].model.simulate([500, 1000, 1500], 60, rng=1)
    whole = laser().predict(units, horizon=3000)
    units.to_frame().sort_values("time", kind="stable").to_csv(tmp_path / "fleet.csv", index=False)
    monkeypatch.setattr(fleet, "_CHUNK", 50)
    monkeypatch.setattr(fleet, "_LARGE_FILE", 0)
    with joblib.parallel_config("threading"):
        parts = laser().predict(tmp_path / "fleet.csv", horizon=3000, workers=2)
    assert parts.index.tolist() == whole.index.tolist()
    assert parts.iloc[:, :5].to_numpy() == close(whole.iloc[:, :5].to_numpy(), rel=1e-6)


def test_forecasts_of_simulated_units_hold():
    truth = sd.GammaProcess(4, sd.laws.Gamma(20, 5), clock=sd.PowerLaw(1.4))
    analysis = sd.analyze(truth.simulate(np.arange(1.0, 13), 30, rng=3), 30)
    units = truth.simulate(np.arange(1.0, 40), 400, rng=4)
    table, times = analysis.predict(until(units, 5)).loc[units.units], units.crossings(30)[0]
    assert 0.85 <= np.mean((table["low"] <= times - 5) & (times - 5 <= table["high"])) <= 0.97
    assert np.mean(times - 5 < table["low"]) <= 0.08 and (table["flag"] == "").mean() > 0.98


@pytest.mark.parametrize("analysis", [laser, lambda: levelling()[0]])
def test_an_analysis_is_saved_and_pickled_whole(analysis, tmp_path):
    first = analysis()
    first.save(tmp_path / "analysis.json")
    for other in sd.load(tmp_path / "analysis.json"), pickle.loads(pickle.dumps(first)):
        assert tuple(other.lifetime.conf_int("ppf", 0.1)) == close(tuple(first.lifetime.conf_int("ppf", 0.1)), rel=1e-9)
        pd.testing.assert_frame_equal(other.predict(first.paths), first.predict(first.paths))
        pd.testing.assert_frame_equal(other.backtest, first.backtest, check_dtype=False, check_index_type=False)
        assert other.backtest.attrs == first.backtest.attrs


def test_a_damaged_analysis_is_refused(tmp_path):

    laser().save(file := tmp_path / "analysis.json")
    record = json.loads(file.read_text())["analysis"]
    record["members"][0]["weight"] = 2.0
    file.write_text(saving.sealed(record, 1, FORMAT))
    with pytest.raises(sd.DataError, match="add up to 1"):
        sd.load(file)


def test_few_data_warn_and_bad_questions_are_refused():
    with pytest.warns(sd.FitWarning, match="One unit"):
        assert sd.analyze(LASER.select([3]), 10).lifetime.median() == close(5800, rel=0.2)
    with pytest.warns(sd.FitWarning, match="fewer than three times"):
        assert len(sd.analyze(until(LASER, 500), 10).models) == 1
    for call, cause in (
        (lambda: laser().remaining_life(10), "already past"),
        (lambda: laser().predict(LASER, horizon=-1), "positive time"),
        (lambda: laser().predict(LASER, stress=50), "knows nothing of stress"),
        (lambda: sd.analyze(levelling()[0].paths, 0.5), "Give link="),
        (lambda: sd.analyze(LASER, 10, stress=50), "needs a link"),
        (lambda: laser().lifetime.conf_int("ppf", 0.1, method="profile"), "fit one model"),
    ):
        with pytest.raises(sd.SymdegError, match=cause):
            call()


def test_mixtures_of_lognormals_against_scipy():
    mixture = LogNormals(np.array([[0.3], [0.7]]), np.array([[0.0], [2.0]]), np.array([[0.5], [0.1]]))
    (time,) = mixture.ppf(0.4)
    assert 0.3 * stats.lognorm(0.5).cdf(time) + 0.7 * stats.lognorm(0.1, scale=np.e**2).cdf(time) == close(
        0.4, rel=1e-7
    )
    assert sd.Lifetime(*mixture.route(), 1.0).mean() == close(0.3 * np.exp(0.125) + 0.7 * np.exp(2.005), rel=1e-9)


def test_thinning_keeps_the_last_reading_and_each_change_of_stress():
    times = np.arange(1.0, 501)
    steps = readings.thinned(sd.Paths([1] * 500, times, times**2, stress=np.where(times > 123, 2, 1)).steps)
    assert len(steps) <= readings.MOST_READINGS + 1 and steps.end[-1] == 500 and 123 in steps.end
    assert np.cumsum(steps.dy) == close(steps.end**2, rel=1e-12) and np.cumsum(steps.dt) == close(steps.end, rel=1e-12)
