import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

import symdeg as sd
from symdeg.numeric.tally import Tally
from tests.compare import close

NAMES = ["gamma", "ig", "wiener"]
increments = sd.Statistics.from_increments


def same(left, right, name):
    one, other = sd.fit(left, name), sd.fit(right, name)
    assert one.params == close(other.params, rel=1e-8)
    assert one.se == close(other.se, rel=1e-5)
    assert (one.loglik, one.bic) == close((other.loglik, other.bic), rel=1e-11)
    return one, other


@pytest.mark.parametrize("size", [50, 3000, 70_000])
@pytest.mark.parametrize("spread", [1e-15, 1e-4, 1, 8])
def test_a_tally_sums_smooth_functions_to_rounding(size, spread):
    values = np.exp(spread * np.random.default_rng(1).standard_normal(size))
    whole, merged = Tally.of(values), Tally.of(values[:20]) + Tally.of(values[20:40]) + Tally.of(values[40:])
    for f in np.ones_like, np.reciprocal, np.square, lambda v: special.gammaln(30 * v), lambda v: np.log(9 * v):
        for tally in whole, merged:
            assert abs(tally.total(f(tally.nodes)) - math.fsum(f(values))) < 2e-13 * np.abs(f(values)).sum()


def test_a_tally_stays_small_and_keeps_its_accuracy_over_many_merges():
    parts = np.random.default_rng(2).uniform(1, 8, (1000, 30))
    tally = sum(map(Tally.of, parts[1:]), Tally.of(parts[0]))
    assert tally.nodes.size <= 128
    assert tally.total(np.log(tally.nodes)) == close(math.fsum(np.log(parts).ravel()), rel=1e-13)


@pytest.mark.parametrize("bad", [0, -1, np.inf, np.nan])
def test_a_tally_of_a_bad_value_is_nan(bad):
    assert np.isnan(Tally.of(np.append(np.arange(1.0, 500), bad)).total(1.0))


@pytest.mark.parametrize("name", NAMES)
def test_statistics_give_the_fit_and_the_intervals_of_their_paths(name):
    paths = sd.datasets.laser()
    fits = same(sd.Statistics(paths), paths, name)
    for method in "gpq", "wald", "profile":
        found, wanted = (tuple(fit.lifetime(10).conf_int("ppf", 0.1, method=method, rng=1)) for fit in fits)
        assert found == close(wanted, rel=1e-6)
    assert "15 units, 240 increments" in repr(fits[0])


@pytest.mark.parametrize("name", NAMES)
def test_loglik_on_all_different_steps_is_the_sum_of_scipys_densities(name):
    rng = np.random.default_rng(3)
    dt = rng.lognormal(0, 0.7, 50_000)
    dy = rng.gamma(9 * dt, 0.1)
    fit = sd.fit(increments(dt, dy), name)

    def loglik(a, b):
        if name == "ig":
            return stats.invgauss.logpdf(dy, a / (b * dt), scale=b * dt**2).sum()
        return (
            (stats.gamma(a * dt, scale=1 / b) if name == "gamma" else stats.norm(a * dt, b * dt**0.5)).logpdf(dy).sum()
        )

    best = np.array(list(fit.params.values()))
    assert fit.loglik == close(loglik(*best), rel=1e-11)
    assert all(loglik(*(best * (1 + move))) < fit.loglik for move in 1e-5 * np.vstack([np.eye(2), -np.eye(2)]))


def test_any_layout_and_any_split_give_one_result():
    rng = np.random.default_rng(4)
    dt = rng.uniform(1, 2, 200)
    dy = rng.gamma(4 * dt, size=(300, 200))
    whole = increments(dt, dy)
    for other in (
        increments(np.tile(dt, 300), dy.ravel(), units=300),
        increments(np.tile(dt, (300, 1)), np.asfortranarray(dy)),
        sum(increments(dt, rows) for rows in np.array_split(dy, 7)),
        increments(dt[50:], dy[:, 50:], units=0) + increments(dt[:50], dy[:, :50]),
        pickle.loads(pickle.dumps(whole)),
    ):
        assert (other.n_units, other.n_steps) == (300, 60_000)
        same(whole, other, "gamma")
    same(increments(2, dy), increments(np.full(200, 2), dy), "ig")


@pytest.mark.parametrize("rows", [7, 1000])
def test_a_file_whose_units_span_chunks(tmp_path, rows):
    rising = sd.GammaProcess(5, 50).simulate([1, 2.5, 3, 7, 8], 6, rng=1)
    frame = rising.to_frame().assign(
        value=lambda f: (10 + f.unit) * np.exp(-f.value), unit=lambda f: "u" + f.unit.astype(str)
    )
    frame.sort_values("time").to_csv(file := tmp_path / "wear.csv", index=False)
    gathered = sd.Statistics.read(file, rows, transform="log")
    assert repr(gathered) == "<Statistics: 6 units, 30 increments>"
    one, other = same(gathered, sd.read(file, transform="log"), "gamma")
    for threshold in "50%", 4:
        assert one.lifetime(threshold).ppf(0.1) == close(other.lifetime(threshold).ppf(0.1), rel=1e-7)
    with pytest.raises(sd.DataError, match="measure degradation differently"):
        gathered + sd.Statistics(rising)


def test_a_held_parameter():
    paths = sd.datasets.laser()
    same(sd.Statistics(paths), paths, sd.GammaProcess(shape=0.03))


def test_what_needs_the_readings_says_so():
    gathered = sd.Statistics(sd.datasets.laser())
    fit = sd.fit(gathered, "gamma")
    assert fit.paths is gathered
    for job in (
        fit.residuals,
        fit.check,
        lambda: fit.conf_int(method="modified-profile"),
        lambda: sd.plots.residuals(fit),
        fit.unit_effects,
        lambda: fit.remaining_life(1, 10),
        lambda: fit.conf_int(method="bootstrap"),
        lambda: sd.fit(gathered, "gamma-random"),
        lambda: sd.fit(gathered, "gamma+power"),
        lambda: sd.fit(gathered, "wiener-noise"),
        lambda: sd.fit(gathered, "gamma", "moments"),
        lambda: sd.fit(gathered, "gamma", rounded=True),
        lambda: sd.fit(gathered, "gamma", link="power"),
    ):
        with pytest.raises(sd.NotAvailableError, match="needs the readings"):
            job()


@pytest.mark.parametrize("step", [0, -0.1])
def test_flat_steps_and_dips_suit_only_wiener(step):
    gathered = increments(1, [1, 2, 1.5]) + increments(1, [step, 1])
    assert sd.fit(gathered, "wiener").params["drift"] == close((5.5 + step) / 5, rel=1e-6)
    for name in "gamma", "ig":
        with pytest.raises(sd.DataError, match="0 or negative"):
            sd.fit(gathered, name)


def test_different_stresses_are_not_pooled():
    paths = sd.datasets.laser()
    cool, hot = (sd.Statistics(paths.replace(stress=np.full(len(paths), level))) for level in (40, 80))
    assert (cool + cool).n_units == 30
    with pytest.raises(sd.DataError, match="stress varies"):
        cool + hot


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: sd.Statistics([1, 2]), "from_increments"),
        (lambda: increments(1, []), "shape"),
        (lambda: increments([1, 2], [1, 2, 3]), "shape"),
        (lambda: increments([1, 0, 1], [1, 2, 3]), r"dt\[1\] is 0"),
        (lambda: increments(-1, [1, 2, 3]), "dt is -1"),
        (lambda: increments(1, [[1, 2], [np.nan, 1]]), r"dy\[1, 0\] is nan"),
        (lambda: increments(1, np.ma.array([1, 2], mask=[0, 1])), r"dy\[1\] is nan"),
        (lambda: increments(1, ["a"]), "real numbers"),
        (lambda: increments(1, [1, 2], units=3), "units is 3"),
        (lambda: sd.fit(increments(1, [1, 2, 3], units=0), "ig"), "No unit begins"),
        (lambda: sd.fit(increments(1, [1, 2]), "ig"), "too few"),
        (lambda: sd.fit(increments([1, 2, 3], [2, 4, 6]), "gamma"), "no scatter"),
    ],
)
def test_bad_input(job, message):
    with pytest.raises(sd.DataError, match=message):
        job()


def test_the_remaining_life_of_new_readings_needs_only_the_sums():
    paths, new = sd.datasets.laser(), {"threshold": 10, "readings": ([500, 1000], [1.1, 2.3])}
    from_sums, from_paths = (sd.fit(data, "gamma").remaining_life(**new) for data in (sd.Statistics(paths), paths))
    assert from_sums.median() == close(from_paths.median(), rel=1e-7)
