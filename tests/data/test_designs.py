"""Tables of tests as they are run: several stresses, destructive tests, censored readings and replicates."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

from symdeg.data import Paths, read, read_chunks
from symdeg.errors import DataError, DataWarning
from tests.compare import close

CELLS = pd.MultiIndex.from_product([[50, 70], [20, 80], [1, 4, 16], range(3)], names=["celsius", "rh", "days", "rep"])
PULLS = CELLS.to_frame(index=False).assign(pounds=lambda f: 9 - f.celsius * f.days / 400 + 0.13 * f.rep + f.index / 99)
BATCHES = pd.DataFrame(
    {
        "Batch": ["a"] * 5 + ["b"] * 4,
        "Month": [0, 0, 3, 3, 6, 0, 3, 6, 6],
        "Assay": [100.0, 102.0, 99.0, 98.0, 97.0, 103.0, 101.0, 100.0, 98.0],
    }
)


def load(text, **options):
    return read(io.BytesIO(text.encode()), **options)


def copies(paths):
    return Paths.from_dict(paths.to_dict()), pickle.loads(pickle.dumps(paths)), paths.replace(value=paths.value)


def test_a_table_without_units_is_a_destructive_test_with_its_stresses():
    paths = read(PULLS.drop(columns="rep"))
    assert (paths.destructive, paths.n_units, paths.direction) == (True, 36, "falling")
    assert paths.stress_names == ("celsius", "rh")
    assert paths.steps.stress.tolist() == PULLS[["celsius", "rh"]].to_numpy().tolist()
    assert any("destructive test" in note for note in paths.notes)
    assert all(copy == paths and copy.stress_names == paths.stress_names for copy in copies(paths))
    assert read(paths.to_frame(), stress=["celsius", "rh"]) == paths


def test_the_number_of_a_replicate_is_no_unit():
    assert read(PULLS) == read(PULLS.drop(columns="rep"))


def test_a_supplier_is_a_category():
    paths = read(PULLS.assign(supplier=np.where(PULLS.rep == 1, "B", "A")).drop(columns="rep"))
    assert (paths.stress_names, paths.categories) == (("celsius", "rh", "supplier"), {"supplier": ("A", "B")})
    assert paths.to_frame().supplier.tolist()[:3] == ["A", "B", "A"]
    assert all(copy.categories == paths.categories for copy in copies(paths))


@pytest.mark.parametrize("mark", [".", ","])
def test_censored_cells(mark):
    text = "hours;strength\n0;>90\n0;88.5\n100;≥ 90\n100;70.25\n200;<0.5\n200;30.5\n".replace(".", mark)
    paths = load(text)
    assert (paths.value.tolist(), paths.censored.tolist()) == ([90, 88.5, 90, 70.25, 0.5, 30.5], [1, 0, 1, 0, -1, 0])
    assert paths.steps.censored.tolist() == [-1, 0, -1, 0, 1, 0]  # a stronger unit has degraded less
    assert all(copy == paths for copy in (*copies(paths), read(paths.to_frame())))
    with pytest.raises(DataError, match="'>x' in row 3"):
        load(text.replace(f"88{mark}5", ">x"))


def test_replicates_are_kept_and_their_means_are_followed():
    paths = read(BATCHES)
    assert (len(paths), paths.n_units, paths.starts.tolist()) == (9, 2, [101, 103])
    assert paths.steps.wear.tolist() == [2.5, 4, 2, 4]
    assert paths.steps.replicates.tolist() == [(2, 0.5, 2, 2), (1, 0, 1, 0), (1, 0, 1, 0), (2, 2, 1, 0)]
    assert all(copy == paths for copy in (*copies(paths), read(BATCHES[::-1])))
    logs = read(BATCHES, transform="log")
    assert logs.starts[0] == close(np.sqrt(100 * 102), rel=1e-15)
    assert Paths.from_dict(logs.to_dict()) == logs


def test_rows_that_were_pasted_twice_are_no_replicates():
    once = BATCHES.drop_duplicates(["Batch", "Month"])
    with pytest.warns(DataWarning, match="as copies"):
        assert read(pd.concat([once, once])) == read(once)


def test_two_units_under_one_label_warn():
    time = np.tile(np.arange(21.0), 2)
    with pytest.warns(DataWarning, match="share one label"):
        Paths(1, time, time * np.repeat([1.0, 1.5], 21))


def test_what_chunks_cannot_hold_is_refused():
    with pytest.raises(DataError, match="destructive test"):
        read_chunks(PULLS)


def test_ordinary_readings_are_still_written_as_version_1():
    assert Paths([1, 1], [0, 1], [0, 2], stress=5).to_dict()["version"] == 1
    assert read(BATCHES).to_dict()["version"] == 2


def test_a_batch_under_several_conditions_is_a_unit_under_each():
    hot = BATCHES[BATCHES.Month > 0].assign(Assay=lambda f: f.Assay - f.Month, celsius=40)
    table = pd.concat([BATCHES.assign(celsius=25), hot])
    paths = read(table)
    assert paths.units.tolist() == ["a at 25", "a at 40", "b at 25", "b at 40"]
    assert (paths.starts.tolist(), paths.steps.stress.tolist()) == ([101, 101, 103, 103], [25, 25, 40, 40] * 2)
    assert paths.steps.wear.tolist()[:4] == [2.5, 4, 5.5, 10]
    with pytest.raises(DataError, match="under another stress"):
        read(table.rename(columns={"Batch": "Specimen"}))


def test_a_stress_never_stands_in_for_missing_readings():
    with pytest.raises(DataError, match="No column looks like the value"):
        read(PULLS[["celsius", "rh", "days"]])


def stability(**columns):
    """Three batches, of which the warm ones are read only early. The impurity rises from 0.1."""
    cells = [(5, 0), (5, 6), (5, 12), (5, 24), (40, 1), (40, 2), (40, 3)]
    table = pd.DataFrame([(b, *cell) for cell in cells for b in "ABC"], columns=["batch", "celsius", "month"])
    return table.assign(
        impurity=0.1 + table.month * np.where(table.celsius > 5, 1, 0.01) + table.index / 997, **columns
    )


def test_the_direction_is_that_within_each_condition():
    table = stability().drop(columns="batch")
    assert np.corrcoef(table.month.rank(), table.impurity)[0, 1] < 0
    assert read(table).direction == read(table[table.month > 0]).direction == "rising"
    assert read(table.assign(impurity=9 - table.impurity)).direction == "falling"


@pytest.mark.parametrize("written", [0, -80, 100, "RT", None])
def test_the_stress_of_units_that_were_never_aged_is_no_tested_condition(written):
    table = stability().drop(columns="batch")
    assert read(table.assign(celsius=table.celsius.astype(object).where(table.month > 0, written))) == read(table)


def test_a_unit_that_was_never_aged_keeps_its_category():
    stress = {"celsius": [20, 20, 50, 70], "supplier": list("BAAB")}
    assert Paths(None, [0, 0, 1, 1], [9, 8, 7, 5], stress=stress).stress.tolist() == [
        [70, 1],
        [50, 0],
        [50, 0],
        [70, 1],
    ]


@pytest.mark.parametrize(
    ("name", "levels"), [("Package", ["blister", "bottle"]), ("Condition", ["25C", "40C"]), ("RH", [60, 75])]
)
def test_readings_of_a_batch_under_two_conditions_are_no_replicates(name, levels):
    rows = [(b, m, levels[k], 100 - m * (1 + k) / 7) for b in "AB" for m in (0, 3, 6, 9) for k in (0, 1)]
    paths = read(pd.DataFrame(rows, columns=["Batch", "Month", name, "Assay"]))
    assert (paths.n_units, paths.stress_names, paths.steps.replicates) == (4, (name,), None)


def test_a_column_that_marks_some_times_is_no_unit():
    table = stability().drop(columns="batch")
    assert read(table.assign(held_out=1 * (table.month > 6)), value="impurity") == read(table)


@pytest.mark.parametrize(
    ("name", "cell", "taken"),
    [
        ("temp", "{} K", "temp (K)"),
        ("oven", "{}°F", "oven (F)"),
        ("temp_K", "{} K", "temp_K"),
        ("load", "{} K", "load"),
    ],
)
def test_a_temperature_keeps_the_unit_of_its_cells(name, cell, taken):
    table = stability().drop(columns="batch")
    table[name] = (table.pop("celsius") + 273).map(cell.format)
    assert read(table, stress=name).stress_names == (taken,)
