"""The empirical process: Qin's tables, and models whose lifetime is known."""

import numpy as np
import pytest
from scipy import stats

import symdeg as sd
from tests.compare import close

LASER = sd.datasets.laser()
EMPIRICAL = sd.EmpiricalProcess(LASER)
GAMMA = sd.GammaProcess(7, 14)


def single_steps(dy, dt=1.0):
    return sd.EmpiricalProcess(sd.Paths(np.arange(len(dy)), np.broadcast_to(dt, len(dy)), dy, direction="rising"))


def ideal(shape, size):
    return stats.gamma.ppf((np.arange(size) + 0.5) / size, shape) / 14


def test_qin_table_3_5():
    tests = [EMPIRICAL.lifetime(level, "saddlepoint").ks_test() for level in range(1, 7)]
    assert [test.statistic for test in tests] == close([0.196, 0.252, 0.201, 0.210, 0.272, 0.306], abs=5e-4)
    assert tests[0].critical_value == close(0.338, abs=5e-4)


@pytest.mark.parametrize(
    ("level", "saddlepoint", "normal", "resampled"),
    [(1, 683.20, 702.34, 674.19), (5, 2866.89, 2882.80, 2863.58), (10, 5483.60, 5500.55, 5485.85)],
)
def test_qin_table_3_6(level, saddlepoint, normal, resampled):
    assert EMPIRICAL.lifetime(level, "saddlepoint").ppf(0.9) == close(saddlepoint, abs=0.03)
    assert EMPIRICAL.lifetime(level, "birnbaum-saunders").ppf(0.9) == close(normal, abs=0.03)
    assert EMPIRICAL.lifetime(level, "simulation", rng=1).ppf(0.9) == close(resampled, rel=4e-3)


@pytest.mark.parametrize(("name", "statistic", "p"), [("gamma", 0.073379, 0.1508), ("ig", 0.048626, 0.6216)])
def test_qin_table_4_4(name, statistic, p):
    test = EMPIRICAL.ks_test(sd.fit(LASER, name))
    assert test.statistic == close(statistic, abs=1e-6)
    assert test.p_value == close(p, abs=1e-4)


def test_uneven_steps_recover_the_true_lifetime():
    lengths = np.repeat([0.25, 1, 2], 20_000)
    life = single_steps(np.concatenate([ideal(7 * d, 20_000) for d in (0.25, 1, 2)]), lengths).lifetime(5)
    true = GAMMA.lifetime(5)
    assert life.ppf([0.01, 0.5, 0.99]) == close(true.ppf([0.01, 0.5, 0.99]), rel=5e-4)
    assert life.pdf(9) == close(true.pdf(9), rel=1e-3)


def test_many_steps_are_condensed_without_changing_the_result():
    dy = np.random.default_rng(1).lognormal(size=1500)
    few, many = (single_steps(np.tile(dy, k)).lifetime(40, "lugannani-rice").ppf([0.01, 0.5, 0.999]) for k in (1, 4))
    assert many == close(few, rel=1e-7)


def test_a_long_life_and_its_moments():
    life, true = single_steps(ideal(7, 1000)).lifetime(5000), GAMMA.lifetime(5000)
    assert life.ppf(1e-6) == close(true.ppf(1e-6), rel=2e-4)
    short, resampled = EMPIRICAL.lifetime(10), EMPIRICAL.lifetime(10, "simulation", rng=1)
    assert short.mean() == close(resampled.mean(), rel=1e-3)


def test_the_cdf_rises_from_0_to_1():
    cdf = EMPIRICAL.lifetime(10).cdf(np.geomspace(1, 1e6, 300))
    assert (cdf[0], cdf[-1]) == (0, 1) and (np.diff(cdf) >= 0).all()
    with pytest.warns(sd.AccuracyWarning, match="cut off"):
        assert EMPIRICAL.lifetime(6, "saddlepoint").cdf(1500) == 0


def test_skewed_steps_get_the_second_order_and_a_warning():
    with pytest.warns(sd.AccuracyWarning, match="few large increments"):
        life = single_steps(ideal(0.05, 20_000)).lifetime(0.02)
    assert life.ppf([0.5, 0.9]) == close(sd.GammaProcess(0.05, 14).lifetime(0.02).ppf([0.5, 0.9]), rel=5e-3)


def test_units_direction_and_thresholds():
    life = EMPIRICAL.lifetime(10)
    scaled = sd.EmpiricalProcess(LASER.rescale(time=1e-6, value=1e9)).lifetime(1e10)
    falling = sd.EmpiricalProcess(sd.Paths(LASER.unit, LASER.time, 100 - LASER.value)).lifetime("90%")
    assert [scaled.ppf(0.1) * 1e6, falling.ppf(0.1)] == close([life.ppf(0.1)] * 2, rel=1e-9)
    assert EMPIRICAL.lifetime(sd.laws.Uniform(9.99, 10.01)).cdf(4500) == close(life.cdf(4500), rel=1e-3)
    assert "different rates" in repr(life)


def test_the_interval_has_the_sampling_error_of_units():
    life, rates = EMPIRICAL.lifetime(10), LASER.value[LASER.time == 4000]
    low, high = life.conf_int("mean", rng=1, replications=400)
    width = 2 * stats.t.ppf(0.95, 14) * stats.sem(rates) / rates.mean()
    assert np.log(high / low) == close(width, rel=0.15)
    lows, highs = life.conf_int("sf", [4500, 5000], side="lower", rng=1, replications=200)
    assert (lows < life.sf([4500, 5000])).all() and (lows > 0).all() and (highs == 1).all()


def test_censored_crossings_are_compared_up_to_the_last_reading():
    life = EMPIRICAL.lifetime(10)
    times, failed = LASER.crossings(10)
    assert life.ks_test().statistic == close(3 / 15 - life.cdf(times[failed].max()), rel=1e-6)
    assert life.ks_test().p_value < 0.01
    with pytest.raises(sd.DataError, match="No unit had crossed"):
        EMPIRICAL.lifetime(50).ks_test()


@pytest.mark.parametrize("spacing", [24, 250, 900])
def test_simulated_steps_keep_the_mean_and_variance_at_any_spacing(spacing):
    dy = EMPIRICAL.simulate([spacing], 100_000, rng=1).steps.dy
    assert dy.mean() == close(LASER.steps.dy.mean() * spacing / 250, rel=0.015)
    assert dy.var() == close(LASER.steps.dy.var() * spacing / 250, rel=0.04)


def test_spacing_changes_the_spread_of_quantiles_and_not_their_centre():
    fine, coarse = (
        EMPIRICAL.resampled_quantiles(10, 0.9, units=10, inspections=10, spacing=spacing, replications=400, rng=1)
        for spacing in (100, 400)
    )
    assert [fine.mean(), coarse.mean()] == close([EMPIRICAL.lifetime(10).ppf(0.9)] * 2, rel=0.015)
    assert fine.var() / coarse.var() == close(4, rel=0.3)


def test_dips_are_simulated():
    model = sd.WienerProcess(1, 1)
    empirical = sd.EmpiricalProcess(model.simulate(np.arange(1, 401) / 4, 100, rng=1))
    life = empirical.lifetime(20, samples=10_000, rng=1)
    assert life.median() == close(model.lifetime(20).median(), rel=0.04)
    low, high = life.conf_int("ppf", 0.5, rng=1, replications=100)
    assert low < life.median() < high
    with pytest.raises(sd.NotAvailableError, match="dips"):
        empirical.lifetime(20, "saddlepoint")


def test_every_formula_ends_in_a_check():
    formulas = sd.derive(EMPIRICAL)
    assert len(formulas) == 4 and all("Checked" in formula.steps[-1].action for formula in formulas.values())


@pytest.mark.parametrize(
    "call",
    [
        lambda: sd.EmpiricalProcess([1, 2]),
        lambda: single_steps(np.ones(9)),
        lambda: single_steps(np.arange(1.0, 4)),
        lambda: EMPIRICAL.lifetime(10, "inversion"),
        lambda: EMPIRICAL.lifetime(-1),
        lambda: EMPIRICAL.lifetime(1e9, "simulation"),
        lambda: EMPIRICAL.lifetime(10).conf_int("ppf"),
        lambda: EMPIRICAL.lifetime(10).conf_int("ppf", 10),
        lambda: EMPIRICAL.lifetime(10, "simulation", rng="seed"),
        lambda: EMPIRICAL.lifetime(10).conf_int("ppf", 0.1, level=90),
        lambda: EMPIRICAL.ks_test("gamma"),
        lambda: EMPIRICAL.resampled_quantiles(10, 0.1, units=5, inspections=5, spacing=0),
    ],
)
def test_bad_input(call):
    with pytest.raises(sd.SymdegError):
        call()


def test_split_steps_keep_the_third_cumulant():
    steps = stats.invgauss(1 / 6).ppf((np.arange(2000) + 0.5) / 2000)
    dy = single_steps(steps).simulate([0.3], 400_000, rng=1).steps.dy
    assert dy.min() >= 0
    assert dy.var() == close(0.3 * steps.var(), rel=0.02)
    assert stats.moment(dy, 3) == close(0.3 * stats.moment(steps, 3), rel=0.05)


def test_the_second_order_has_no_failures_at_the_start():
    life = EMPIRICAL.lifetime(10, "saddlepoint2")
    with pytest.warns(sd.AccuracyWarning, match="cut off"):
        assert life.ppf(0.001) == close(EMPIRICAL.lifetime(10).ppf(0.001), rel=0.1)
    with pytest.warns(sd.AccuracyWarning, match="cut off"):
        assert life.cdf(3000) < 1e-4


def test_cutting_long_rows_into_pieces_changes_nothing(monkeypatch):
    paths = sd.GammaProcess(7, 14).simulate(np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, 40)), 6, rng=1)

    def results():
        life = sd.EmpiricalProcess(paths).lifetime(10, "saddlepoint2")
        return [*life.ppf([0.1, 0.9]), *life.conf_int("cdf", 19.0, rng=1, replications=50)]

    whole = results()
    monkeypatch.setattr("symdeg.inference.empirical.sample._BLOCK", 37)
    assert results() == close(whole, rel=1e-10)


def test_the_interval_leans_to_the_side_of_a_long_tail():
    """The mean life is nearly the threshold over the mean rate, whose bootstrap-t interval is easily found."""
    paths = sd.GammaProcess(0.25, 1).simulate([1, 2], 25, rng=3)
    rates, rng = paths.steps.wear[1::2] / 2, np.random.default_rng(1)
    drawn = rng.choice(rates, (20_000, rates.size))
    scores = np.log(drawn.mean(axis=1) / rates.mean()) / drawn.std(axis=1)
    life = sd.EmpiricalProcess(paths).lifetime(500, "birnbaum-saunders")
    found = life.conf_int("ppf", 0.5, rng=1, replications=4000)
    assert np.log(np.array(found) / found.estimate) == close(np.quantile(scores, [0.05, 0.95]) * rates.std(), rel=0.1)
