"""With start="first", a lifetime is on the data's time axis. The references are SciPy's gamma distribution."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import symdeg as sd
from symdeg.errors import DataWarning, NotAvailableError
from tests.compare import close

FILE = Path(__file__).parent / "files" / "late_start.csv"
LATE = sd.read(FILE, start="first")
FROM_ZERO = sd.Paths(LATE.unit, LATE.time - 1000, LATE.value)


def unobserved_until(paths, first_times):
    seen = paths.time >= np.asarray(first_times)[np.searchsorted(paths.units, paths.unit)]
    stress = None if paths.stress is None else paths.stress[seen]
    return sd.Paths(paths.unit[seen], paths.time[seen], paths.value[seen], stress=stress, start="first")


@pytest.mark.parametrize("model", ["gamma", "wiener", "ig"])
def test_the_life_includes_the_time_before_the_first_reading(model):
    fit, shifted = sd.fit(LATE, model), sd.fit(FROM_ZERO, model)
    life, since = fit.lifetime(25), shifted.lifetime(25)
    assert 2430 < life.ppf(0.1) < 2480
    assert life.ppf([0.1, 0.9]) == close(since.ppf([0.1, 0.9]) + 1000, rel=1e-9)
    assert (life.mean(), life.std()) == close((since.mean() + 1000, since.std()), rel=1e-7)
    assert life.pdf(2500) == close(since.pdf(1500), rel=1e-9)
    assert (life.cdf(900), life.sf(1000), life.pdf(900)) == (0, 1, 0)
    assert fit.mean_crossing(25) == close(shifted.mean_crossing(25) + 1000, rel=1e-9)
    assert fit.check(25)["ok"].all()


@pytest.mark.parametrize("method", ["auto", "wald", "profile"])
def test_its_interval_moves_with_it(method):
    late, early = (
        sd.fit(paths, "gamma").lifetime(25).conf_int("cdf", time, method=method, rng=1)
        for paths, time in ((LATE, 2450), (FROM_ZERO, 1450))
    )
    assert tuple(late) == close(tuple(early), rel=1e-5)


def test_without_a_model():
    late, early = (sd.EmpiricalProcess(paths).lifetime(25) for paths in (LATE, FROM_ZERO))
    assert late.ppf(0.1) == close(early.ppf(0.1) + 1000, rel=1e-9)
    assert tuple(late.conf_int("cdf", 2450, rng=1)) == close(tuple(early.conf_int("cdf", 1450, rng=1)), rel=1e-8)
    assert late.ks_test().statistic == close(early.ks_test().statistic, rel=1e-8)


def test_units_that_enter_at_different_times_on_a_power_clock():
    truth = sd.GammaProcess(shape=3, rate=6, clock=sd.PowerLaw(1.4))
    paths = unobserved_until(truth.simulate(np.arange(1.0, 13), units=6, rng=2), [2, 2, 3, 4, 5, 5])
    fit = sd.fit(paths, "gamma+power")
    shape, rate, power = (fit.params[name] for name in ("shape", "rate", "exponent"))

    def survival(time):
        clock = time**power - paths.start_times**power
        return np.where(clock > 0, stats.gamma.cdf(rate * (12 - paths.starts), shape * np.abs(clock)), 1).mean()

    life = fit.lifetime(12)
    assert paths.start_times.tolist() == [2, 2, 3, 4, 5, 5]
    assert life.sf([4.5, 9, 12]) == close([survival(4.5), survival(9), survival(12)], rel=1e-10)
    assert life.mean() == close(integrate.quad(survival, 0, 30, points=[2, 3, 4, 5, 10])[0], rel=1e-8)
    assert sd.verify(life, "ppf", 0.1).ok
    low, high = life.conf_int("ppf", 0.1, method="wald")
    assert low < life.ppf(0.1) < high
    with pytest.raises(NotAvailableError, match="--start"):
        fit.lifetime(12, "simulation", samples=100)


def test_time_under_stress_counts_for_more():
    celsius = np.repeat([60.0, 90.0, 120.0], 3)
    pace = np.exp(0.3 * 11604.5 * (1 / 333.15 - 1 / (celsius + 273.15)))
    value = np.random.default_rng(3).gamma(8 * pace[:, None], 1 / 40, (9, 8)).cumsum(axis=1)
    unit, time = np.indices(value.shape).reshape(2, -1)
    paths = sd.Paths(unit, time + 1, value.ravel(), stress=celsius[unit], start="first")
    fit = sd.fit(paths, "gamma", link="arrhenius")
    used, tested = fit.acceleration_factor(40), fit.acceleration_factor(celsius)
    shapes = fit.params["shape"] * (used * 55 - tested)
    expected = stats.gamma.sf(fit.params["rate"] * (6 - paths.starts), shapes).mean()
    assert 0.001 < expected < 0.999
    assert fit.lifetime(6, stress=40).cdf(55) == close(expected, rel=1e-9)
    assert sd.verify(fit.lifetime(6, stress=40), "cdf", 55).ok


def test_new_readings_start_as_the_data_do():
    paths = sd.datasets.laser()
    fit = sd.fit(unobserved_until(paths, [1000] * 15), "ig-random")
    own = fit.paths.select([3])
    given = fit.remaining_life(readings=(own.time, own.value), threshold=10)
    assert given.median() == close(fit.remaining_life(3, 10).median(), rel=1e-9)


def test_a_saved_fit_keeps_the_time_axis(tmp_path):
    fit = sd.fit(LATE, "gamma")
    fit.save(tmp_path / "fit.json")
    for copy in sd.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert copy.lifetime(25).median() == fit.lifetime(25).median()


def test_what_keeps_no_times_says_so():
    with pytest.warns(DataWarning, match="count from a unit's first reading"):
        sd.Statistics(LATE)
    with pytest.warns(DataWarning, match="count from a unit's first reading"):
        sd.Statistics.read(FILE, rows=7, start="first")
    with pytest.raises(NotAvailableError, match="linear or a power-law time scale"):
        sd.fit(LATE, sd.GammaProcess(clock="t + t**2/100000")).lifetime(25)


def test_ages_far_from_zero_are_no_calendar():
    paths = sd.Paths(LATE.unit, LATE.time + 100_000, LATE.value, start="first")
    assert paths.start_times.tolist() == [101_000] * 6


@pytest.mark.parametrize("pilot", [lambda paths: sd.fit(paths, "gamma"), sd.EmpiricalProcess], ids=["fit", "empirical"])
def test_a_plan_counts_from_the_first_reading_and_says_so(pilot):
    costs = {"budget": 500, "step": 100, "cost_per_step": 1, "cost_per_reading": 1, "cost_per_unit": 20}
    levelled = LATE.value - np.repeat(LATE.starts, len(LATE) // LATE.n_units)  # one distance for all units
    late, early = (sd.plan_test(pilot(paths.replace(value=levelled)), 15, **costs) for paths in (LATE, FROM_ZERO))
    assert (late.units, late.spacing, late.inspections) == (early.units, early.spacing, early.inspections)
    assert (late.quantile, late.variance) == close((early.quantile, early.variance), rel=1e-7)
    assert ["first read after time 0" in " ".join(plan.notes) for plan in (late, early)] == [True, False]
