import joblib
import numpy as np
import pandas as pd
import pytest

import symdeg as sd
from tests.compare import close

MODEL = sd.InverseGaussianProcess(mean=2, shape=30)


def small(**options):
    return sd.study(MODEL, [1, 3, 6], 4, threshold=20, interval="wald", replications=6, rng=1, **options)


def normal_mean(sample, rng):
    return {"mean": sample.mean() + np.array([0, -1, 1]) * 1.6448536 / 2}


def test_the_summaries_are_those_of_a_known_law():
    row = sd.study(lambda rng: rng.normal(3.1, 1, 4), estimate=normal_mean, truth={"mean": 3}, replications=2000, rng=1)
    row = row.loc["mean"]
    assert abs(row.bias - 0.1) < 3 * row.bias_se
    assert abs(row.rmse - np.sqrt(0.26)) < 3 * row.rmse_se
    assert abs(row.coverage - 0.8932) < 3 * row.coverage_se
    assert row.bias_se == close(0.5 / np.sqrt(2000), rel=0.05)
    assert row.low_misses > row.high_misses
    assert row.length == close(1.6448536, rel=1e-6)


def test_a_named_model_has_true_parameters_only_if_it_is_the_simulated_one():
    same, other = small(fit="ig"), small(fit="gamma")
    assert same.truth.to_dict() == {"mean": 2, "shape": 30, "B10": MODEL.lifetime(20).ppf(0.1)}
    assert np.isnan(other.loc["shape", ["truth", "coverage"]].astype(float)).all()
    assert other.truth["B10"] == same.truth["B10"]


def test_workers_and_a_cluster_give_the_same_table():
    distributed = pytest.importorskip("distributed")
    alone = small()
    pd.testing.assert_frame_equal(small(workers=2), alone, check_exact=True)
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "threads_per_worker": 2}
    with distributed.LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster:  # noqa: SIM117
        with distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
            pd.testing.assert_frame_equal(small(), alone, check_exact=True)
            assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


def test_failures_are_counted_by_reason_and_a_bug_is_not_hidden():
    def estimate(u, rng):
        if u < 0.3:
            raise sd.DataError("Too small.")
        return {"u": np.nan if u > 0.9 else u}

    with pytest.warns(sd.FitWarning, match="Too small"):
        found = sd.study(lambda rng: rng.random(), estimate=estimate, replications=100, rng=1)
    assert list(found.attrs["failures"]) == ["DataError: Too small.", "NaN for u"]
    assert found.failed["u"] == sum(found.attrs["failures"].values()) == 100 - found.used["u"]
    with pytest.raises(KeyError):
        sd.study(lambda rng: {}, estimate=lambda data, rng: data["missing"], replications=2)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((MODEL,), {}, "times and units"),
        ((MODEL, [1, 2], 3), {"replications": 0}, "replications"),
        ((MODEL, [1, 2], 3), {"estimate": lambda paths, rng: {"a": (1, 2)}}, "estimate returned"),
        ((MODEL, [1, 2], 3), {"interval": "best", "replications": 2}, "2 of 2.*no interval method"),
        ((lambda rng: 1,), {}, "fit='gamma'"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(sd.ModelError, match=message):
        sd.study(*arguments, **options)
