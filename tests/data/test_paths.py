import dataclasses
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

from symdeg.data import Paths, datasets
from symdeg.errors import DataError, DataWarning, ModelError
from tests.compare import close

MEMBERS = ("unit", "begin", "end", "dt", "dy", "wear", "offsets")


def cells(**options):
    return Paths(["b"] * 3 + ["a"] * 3, [0, 1, 3, 0, 2, 4], [10, 9, 7, 20, 20, 17], **options)


def without_zero_rows(paths, **options):
    later = paths.time > 0
    return Paths(paths.unit[later], paths.time[later], paths.value[later], **options)


def test_steps_of_a_falling_signal():
    paths = cells(stress=[1, 2, 3, 4, 5, 6])
    assert (paths.direction, paths.units.tolist(), paths.starts.tolist()) == ("falling", ["a", "b"], [20, 10])
    assert {name: array.tolist() for name, array in dataclasses.asdict(paths.steps).items() if array is not None} == {
        "unit": [0, 0, 1, 1],
        "begin": [0, 2, 0, 1],
        "end": [2, 4, 1, 3],
        "dt": [2, 2, 1, 2],
        "dy": [0, 3, 1, 2],
        "wear": [0, 3, 1, 3],
        "stress": [5, 6, 2, 3],
        "offsets": [0, 2, 4],
    }
    assert paths.describe_steps(paths.steps.dy < 3, limit=1) == "unit a from time 0 to 2; and 2 more"


def test_order_of_rows_does_not_matter():
    laser = datasets.laser()
    order = np.random.default_rng(1).permutation(len(laser))
    assert Paths(laser.unit[order], laser.time[order], laser.value[order]) == laser
    named = Paths([f"R{unit}" for unit in laser.unit[order]], laser.time[order], laser.value[order])
    assert named.units.tolist() == [f"R{unit}" for unit in range(1, 16)]
    assert np.array_equal(named.steps.dy, laser.steps.dy)


def test_paths_own_their_arrays_and_stay_frozen():
    value = np.array([0.0, 1, 2])
    paths = Paths(1, [0, 1, 2], value)
    value[1] = 9
    assert paths.value[1] == 1
    for each in paths, pickle.loads(pickle.dumps(paths)):
        arrays = [each.unit, each.units, each.value, each.starts, *(getattr(each.steps, name) for name in MEMBERS)]
        assert not any(array.flags.writeable for array in arrays)
    with pytest.raises(AttributeError, match="immutable"):
        paths.steps = None


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (([1, 1], [0, 1], [0, np.nan]), {}, r"unit 1 at time 1 \(index 1\)"),
        (([1, 1], [0, np.inf], [0, 1]), {}, "time of unit 1"),
        (([1, 1], [0, 1], np.ma.array([0, 1], mask=[0, 1])), {}, "NaN"),
        (([1, 1], [-1, 1], [0, 1]), {}, "negative"),
        (([1, 2, 1], [1, 1, 1], [0, 1, 2]), {"stress": [5, 5, 6]}, "repeated under another stress: unit 1 at time 1"),
        (([1, 1], [0, 1], [0]), {}, "equal length"),
        (([1, 2], [0, 0], [0, 1]), {}, "no increment"),
        (([], [], []), {}, "no readings"),
        (([1, None], [0, 1], [0, 1]), {}, "no unit"),
        (([1, 1], ["a", "b"], [0, 1]), {}, "real numbers"),
        (([1, 1], [0, 1], [0, 1]), {"transform": "log"}, "positive readings"),
        (([1, 1], [1, 2], [1, 2]), {"transform": "log"}, "positive start"),
        (([1, 2], [1, 1], [1, 2]), {"start": {1: 0}}, "no start for unit 2"),
        (([1, 1], [0, 1], [0, 1]), {"direction": "up"}, "'rising' or 'falling'"),
        (([1, 1], [0, 1], [0, 1]), {"resolution": 0}, "positive"),
    ],
)
def test_refusals(columns, options, message):
    with pytest.raises(DataError, match=message):
        Paths(*columns, **options)


def test_missing_zero_rows_give_the_clean_steps():
    for clean, start in (datasets.laser(), None), (datasets.wheels(), None), (datasets.alloy_crack(), 0.9):
        bare = without_zero_rows(clean, start=start)
        assert all(np.array_equal(getattr(bare.steps, name), getattr(clean.steps, name)) for name in MEMBERS)
        assert "No unit has a reading at time 0" in bare.notes[0]


def test_start_by_unit_or_from_the_first_reading():
    columns = [1, 1, 2, 2], [1, 2, 2, 5], [5, 6, 7, 9]
    assert Paths(*columns, start={1: 4, "2": 5}).steps.wear.tolist() == [1, 2, 2, 4]
    steps = Paths(*columns, start="first").steps
    assert (steps.begin.tolist(), steps.dt.tolist(), steps.wear.tolist()) == ([1, 2], [1, 3], [1, 2])
    mixed = Paths([1, 1, 2], [0, 2, 3], [5, 6, 7], start=4)
    assert (mixed.steps.begin.tolist(), mixed.steps.dy.tolist()) == ([0, 0], [1, 3])


def test_an_implausible_zero_warns():
    laser = datasets.laser()
    for paths in datasets.alloy_crack(), laser.replace(value=100 - laser.value, direction=None):
        with pytest.warns(DataWarning, match="--start"):
            assert without_zero_rows(paths).direction == paths.direction


@pytest.mark.parametrize("power", [0.3, 1, 3])
def test_a_true_zero_does_not_warn(power):
    rng = np.random.default_rng(2)
    time = np.arange(1.0, 9)
    clock = np.diff(time**power, prepend=0)
    for _ in range(30):
        for rises in rng.gamma(5 * clock, size=(6, 8)), rng.normal(0, np.sqrt(clock), (6, 8)):
            assert not Paths(np.repeat(range(6), 8), np.tile(time, 6), rises.cumsum(1).ravel()).starts.any()


def test_a_unit_without_a_step_is_left_out():
    with pytest.warns(DataWarning, match="unit 2"):
        paths = Paths([1, 1, 2], [0, 1, 0], [0, 1, 0])
    assert paths.units.tolist() == [1]
    assert "unit 2" in paths.notes[0]


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize("factor", [1e-12, 1, 1e12])
def test_float_noise_is_flat_but_a_small_dip_is_a_dip(transform, factor):
    paths = Paths(1, range(5), [0.1, 0.1 + 0.2, 0.3, 0.3 - 1e-13, 1], transform=transform).rescale(value=factor)
    assert np.sign(paths.steps.dy).tolist() == [1, 0, -1, 1]


@pytest.mark.parametrize("step", [0.01, 0.5, 0.25e-12, 3e12, 1 / 3, 0.01 / 25.4])
def test_resolution_is_the_grid(step):
    ticks = np.random.default_rng(3).integers(0, 9, 50).cumsum()
    assert Paths(1, range(50), (7.3 + ticks) * step).resolution == close(step, rel=1e-9)


def test_resolution_looks_at_every_reading():
    value = np.arange(10_000.0)
    value[5001] += 0.5
    assert Paths(1, range(10_000), value).resolution == 0.5
    assert Paths(1, range(50), np.random.default_rng(4).random(50).cumsum()).resolution is None
    assert cells(resolution=0.2).resolution == 0.2


def test_thresholds():
    assert cells().distances("80%").tolist() == [4, 2]
    assert cells().distances(8).tolist() == [12, 2]
    log = cells(transform="log")
    assert log.distances("80 %") == close(-np.log(0.8), rel=1e-6)
    assert log.to_level(log.steps.wear, log.starts[log.steps.unit]) == close([20, 17, 9, 7], rel=1e-6)
    times, failed = cells().crossings("80%")
    assert (times.tolist(), failed.tolist()) == ([4, 2], [False, True])
    assert Paths(1, [0, 1, 2], [3, 2.1, 2.5]).crossings("70%")[1].all()  # 3 * 0.7 < 2.1 in floats
    for threshold, message in (
        (10, "before the start"),
        ("120%", "before the start"),
        ("x", "neither"),
        (None, "neither"),
    ):
        with pytest.raises(ModelError, match=message):
            cells().distances(threshold)
    with pytest.raises(ModelError, match="--threshold 10"):
        datasets.laser().distances("10%")


def test_select_rescale_replace():
    twice = cells().select(["b", "a", "b"])
    assert twice.units.tolist() == ["b", "a", "b#2"]
    assert twice.steps.dy.tolist() == [1, 2, 0, 3, 1, 2]
    assert twice.select(["b", "b", "b#2"]).units.tolist() == ["b", "b#3", "b#2"]
    scaled = cells().rescale(time=10, value=2)
    assert (scaled.steps.dt[0], scaled.steps.dy[1], scaled.resolution) == (20, 6, 2)
    assert cells().replace(direction="rising").steps.dy.tolist() == [0, -3, -1, -2]
    with pytest.raises(DataError, match="no unit 'c'"):
        cells().select(["c"])


def test_round_trip_and_damage():
    paths = Paths([1, 1, "x", 2.5], [1, 2, 1, 3], [0.3, 0.7, 1, 2], stress=80, start={1: 0.1, "x": 0.2, 2.5: 1})
    record = json.loads(json.dumps(paths.to_dict(), allow_nan=False))
    back = Paths.from_dict(record)
    assert (back, back.notes, back.to_dict()) == (paths, paths.notes, record)
    damaged = [{k: v for k, v in record.items() if k != key} for key in record] + [
        record | {key: "?"} for key in record
    ]
    for each in [*damaged, None, record | {"time": [2, 1, 1, 3]}, record | {"counts": [1, 1, 1]}]:
        with pytest.raises(DataError, match="damaged"):
            Paths.from_dict(each)


def test_labels_stay_text():
    paths = Paths(["<b>\x1b", "<b>\x1b", 2], [0, 1, 1], [0, 1, 1], start=0).select(["<b>\x1b"])
    with pytest.warns(DataWarning):
        html = Paths(["<b>", "a", "a"], [0, 0, 1], [0, 0, 1])._repr_html_()
    assert "&lt;b&gt;" in html
    assert "\x1b" not in paths.describe_steps([True])


def test_bundled_data():
    sizes = {name: (entry.load().n_units, len(entry.load())) for name, entry in datasets.CATALOG.items()}
    assert list(sizes.values()) == [(15, 255), (14, 171), (21, 262), (10, 100), (200, 3400)]
    printed = datasets.laser_batch()
    assert printed.describe_steps(printed.steps.dy < 0) == "unit 121 from time 1750 to 2000"
    assert printed.stress is None
    assert datasets.laser_batch(repaired=True).steps.dy.min() > 0
    assert list(datasets.laser_batch_groups()) == printed.units.tolist()


def test_bundled_data_need_no_pandas():
    code = "import sys, symdeg.data as d; d.datasets.laser().notes; print({'pandas', 'pyarrow'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
