import datetime
import io
import random
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from symdeg.data import Paths, datasets, read, read_chunks
from symdeg.errors import DataError, DataWarning
from tests.compare import close

LASER = datasets.laser().select([1, 2, 3, 4])
FRAME = LASER.to_frame().set_axis(["unit", "hours", "increase"], axis=1)
WIDE = FRAME.pivot(index="hours", columns="unit", values="increase")
CSV = FRAME.to_csv(index=False, lineterminator="\n")
DATES = pd.Timestamp("2024-01-05") + pd.to_timedelta(FRAME.hours + 48 * FRAME.unit, unit="h")


def csv(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def load(content, **options):
    return read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def dated(spelling):
    return csv(FRAME.assign(hours=DATES.dt.strftime(spelling)).rename(columns={"hours": "when"}))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def assert_laser(paths):
    assert paths.steps.offsets.tolist() == LASER.steps.offsets.tolist()
    assert paths.steps.end == close(LASER.steps.end, rel=1e-10)
    assert np.array_equal(paths.steps.dy, LASER.steps.dy)


ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]
VARIANTS = {
    "clean": CSV,
    "utf-16": csv(FRAME, sep="\t").encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "cp1252": CSV.replace("increase", "Erhöhung µ").encode("cp1252"),
    "carriage returns": CSV.replace("\n", "\r"),
    "german": "sep=;\n" + csv(FRAME, sep=";", decimal=","),
    "german thousands": csv(
        FRAME.assign(hours=[f"{h:_.0f}".replace("_", ".") for h in FRAME.hours]), sep=";", decimal=","
    ),
    "thousands": csv(FRAME.assign(hours=[f"{h:,.0f}" for h in FRAME.hours])),
    "quoted decimal commas": csv(FRAME, decimal=","),
    "aligned": FRAME.to_string(index=False),
    "spaces": CSV.replace(",", " , "),
    "title": "Life test, lot 7\nOven,80\n\n" + CSV + "\n,,\nSource: the lab, 2024\n",
    "units row": CSV.replace("increase\n", "increase\n,h,%\n"),
    "repeated header": CSV.replace("\n2,0.0", "\n\nunit,hours,increase\n2,0.0"),
    "total": CSV + "Total,136000,250\nMean,,4.1\n",
    "suffixes": csv(FRAME.assign(hours=FRAME.hours.astype(str) + " h", increase=FRAME.increase.astype(str) + "%")),
    "no header": csv(FRAME, header=False),
    "meaningless names": csv(FRAME.iloc[:, [2, 1, 0]].set_axis(["a", "b", "c"], axis=1).sample(frac=1, random_state=1)),
    "text units": csv(FRAME.assign(unit="L" + FRAME.unit.astype(str)).rename(columns={"unit": "which"})),
    "an id for each row": csv(FRAME.assign(id=range(68), which="L" + FRAME.unit.astype(str)).drop(columns="unit")),
    "full-width digits": CSV.replace("0.47", "０．４７"),
    "row numbers": FRAME.to_csv(),
    "merged cells": csv(FRAME.assign(unit=FRAME.unit.where(FRAME.hours == 0))),
    "no zero rows": csv(FRAME[FRAME.hours > 0]),
    "remarks": csv(FRAME.assign(remark=["two\nlines, quoted"] + [""] * 67)),
    "iso dates": dated("%Y-%m-%dT%H:%M:%S+02:00"),
    "day first": dated("%d/%m/%y %H:%M"),
    "month first": dated("%m/%d/%Y %I:%M %p"),
    "month names": dated("%d %b %Y %H:%M"),
    "durations": csv(FRAME.assign(hours=[f"{h:.0f}:00:00" for h in FRAME.hours])),
    "serial dates": csv(FRAME.assign(hours=45_000 + FRAME.hours / 24).rename(columns={"hours": "Date"})),
    "wide": WIDE.to_csv(),
    "wide with a mean": WIDE.add_prefix("Laser ").assign(Mean=WIDE.mean(axis=1)).reset_index().to_csv(),
    "wide with letters": WIDE.set_axis(list("ABCD"), axis=1).rename_axis("x").to_csv(),
    "transposed": WIDE.T.to_csv(),
    "transposed with names": WIDE.add_prefix("L").T.to_csv(),
    "parquet": FRAME.astype({"increase": "float32", "unit": "category"}).to_parquet(),
    "workbook": workbook(About=[["Lot 7"]], Data=[["Life test"], [], *([None, *row] for row in ROWS)]),
    "workbook dates": workbook(Data=[ROWS[0], *FRAME.assign(hours=DATES).to_numpy().tolist()]),
    "workbook text": workbook(
        Data=[ROWS[0], *([u, h, str(v).replace(".", ",") if h < 999 else v] for u, h, v in ROWS[1:])]
    ),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_file_as_people_save_it(name):
    assert_laser(load(VARIANTS[name]))


def test_frames():
    for frame in FRAME, WIDE, FRAME.set_index(["unit", "hours"]), FRAME.astype(object), FRAME.assign(hours=DATES):
        assert_laser(read(frame))
    assert_laser(read(FRAME.assign(hours=[datetime.timedelta(hours=h) for h in FRAME.hours])))
    columns = {"unit": np.ones(3), "time": np.arange(3.0), "value": np.arange(3.0)}
    paths = read(pd.DataFrame(columns, copy=False))
    columns["value"][1] = 9
    assert paths.value[1] == 1
    assert read(LASER.to_frame()) == LASER


def test_rows_of_the_file_are_named():
    paths = load("Lot 7\n\nid,t,y\nB,0,0\nA,2,1\n\nA,1,3\nB,1,NA\nB,2,4\nA,0,0\n")
    assert paths.describe_steps(paths.steps.dy < 0) == "unit A from time 1 to 2 (row 5)"
    assert "Skipped 1 row with no reading: row 8." in paths.notes
    assert Paths.from_dict(paths.to_dict()).describe_steps([0, 1, 0]) == "unit A from time 1 to 2 (row 5)"


def test_an_accelerated_test_that_slows_down():
    rows = [
        f"{size * hours**0.4:.2f},R{unit},{celsius},{hours}\n"
        for unit, (celsius, size) in enumerate([(80, 0.4), (80, 0.5), (130, 1.1), (130, 0.9), (170, 2.4)], 8)
        for hours in (0.45, 1.0, 4.3, 8.1)
    ]
    text = "Percent Change,Resistor ID,DegreesC,Thousands of Hours\n" + "".join(rows)
    paths = load(text)
    assert list(paths.names.values()) == ["Resistor ID", "Thousands of Hours", "Percent Change", "DegreesC"]
    assert paths.steps.stress[::4].tolist() == [80, 80, 130, 130, 170]
    assert load(text, stress=False).stress is None
    with pytest.warns(DataWarning, match="--stress"):
        load(text.replace("DegreesC", "oven"))


def test_convex_cracks_need_their_start():
    rows = [f"{u},{t},{9 * np.exp(t / (150 + 3 * u)):.6f}\n" for u in range(1, 9) for t in range(20, 220, 20)]
    text = '"V1","V2","V3"\n' + "".join(rows)
    with pytest.raises(DataError, match=r"start= \(--start\)"):
        load(text)
    assert list(load(text, start=9).names.values())[:3] == ["V1", "V2", "V3"]


def test_wide_cells_with_gaps_and_their_own_starts():
    paths = load("cycles,Cell 1,Cell 2 \n0,2.5,2.4\n100,,2.3\n200,2.2,2.3\n", stress={"Cell 1": 25, "Cell 2": 45})
    assert (paths.units.tolist(), paths.starts.tolist(), paths.direction) == (
        ["Cell 1", "Cell 2"],
        [2.5, 2.4],
        "falling",
    )
    assert (paths.steps.dt.tolist(), paths.steps.stress.tolist()) == ([200, 100, 100], [25, 45, 45])


def test_one_reading_a_unit():
    assert load("unit,hours,wear\n1,100,0.5\n2,120,0.7\n3,150,0.8\n").steps.dt.tolist() == [100, 120, 150]


def test_kelvin_is_kept_as_it_stands():
    paths = read(FRAME.assign(**{"Temp (K)": 300 + FRAME.unit}))
    assert (paths.stress[0], paths.stress_names) == (301, ("Temp (K)",))


def test_labels_that_differ_are_not_merged():
    assert load("unit,t,y\n1.1,1,1\n1.10,1,2\n", start=0).units.tolist() == ["1.1", "1.10"]
    with pytest.warns(DataWarning, match="two units"):
        load("unit,t,y\nr1,1,1\nR1,2,2\n")


AMBIGUOUS = [
    ("unit;t;y\n1;0;0\n1;1;1,250\n", "--decimal", {"decimal": ","}, (1, 1.25)),
    ("unit;t;y\n1;0;0\n1;1.000;2\n", "--decimal", {"decimal": ","}, (1000, 2)),
    ("unit,date,y\n1,01/02/2024,0\n1,01/03/2024,1\n", "--dayfirst", {"dayfirst": False, "time_unit": "days"}, (1, 1)),
    ("unit,t,length,width\n1,0,0,0\n1,1,2,3\n", "--value", {"value": "Width"}, (1, 3)),
    ("unit,days,cycles,y\n1,0,0,0\n1,1,2,3\n", "--time", {"time": 3}, (2, 3)),
    ("t,capacity,resistance\n0,0,0\n1,2,3\n", "--layout", {"layout": "wide"}, (1, 3)),
    ("unit,time,y\n1,2020,0\n1,2022,1\n", "--start", {"start": "first"}, (2, 1)),
    (WIDE.rename_axis("Unit").to_csv(), "--layout", {"layout": "wide"}, (250, LASER.steps.dy[-1])),
    (WIDE.rename_axis(None).to_csv(), "--layout", {"layout": "wide"}, (250, LASER.steps.dy[-1])),
    (WIDE.rename_axis(columns="Nr").T.to_csv(), "--layout", {"layout": "transposed"}, (250, LASER.steps.dy[-1])),
    (CSV.replace("hours,increase", "turns,distance"), "--time", {"time": "turns"}, (250, LASER.steps.dy[-1])),
    (workbook(A=ROWS, B=[["t", "y"], [0, 0], [2, 5]]), "--sheet", {"sheet": "B"}, (2, 5)),
]


@pytest.mark.parametrize(("content", "option", "cure", "last"), AMBIGUOUS, ids=[case[1] for case in AMBIGUOUS])
def test_ambiguity_names_the_option_that_settles_it(content, option, cure, last):
    with pytest.raises(DataError, match=option):
        load(content)
    steps = load(content, **cure).steps
    assert (steps.dt[-1], steps.dy[-1]) == last


REFUSALS = {
    "empty": "",
    "No readings": "unit,time,value\n",
    r"\(row 3\) is censored": CSV.replace("0.47", "<0.5"),
    "'x' in row 2": CSV.replace("1,0.0,0.0", "1,0.0,x"),
    "'2,110' in row 5 .* ambiguous": CSV.replace("2.11", '"2,110"'),
    "Row 3 has 4 cells": CSV.replace("0.47", "0,47"),
    "Row 3 has a reading but no time": CSV.replace("1,250.0", "1,"),
    "Row 3 has a reading but no unit": CSV.replace("1,250.0", ",250.0"),
    "quotation marks": csv(FRAME.assign(remark="ok")).replace("0.47,ok", '0.47,"ok'),
    "not text": bytes(range(256)) * 4,
    "as a workbook": workbook(A=ROWS)[:2000],
    "Can't read": FRAME.to_parquet()[:-20],
    "compressed": b"\x1f\x8b\x08\x00",
    "limit is 20000": "1," * 30_000,
    "longer than the limit": "1" * 6_000_000,
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(DataError, match=message):
        load(REFUSALS[message])


def test_bad_sources_and_options(tmp_path):
    for source in tmp_path, tmp_path / "absent.csv", 3, pd.DataFrame(), {"t": [1], "y": [1, 2]}:
        with pytest.raises(DataError):
            read(source)
    for name in "unit", "time", "value", "stress", "start", "layout", "sheet", "separator", "decimal", "encoding":
        with pytest.raises(DataError, match=f"--{name}"):
            load(CSV, **{name: "nonsense"})
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(DataError, match="stray cells"):
        read(tmp_path / "far.xlsx")


def test_damaged_files_give_a_result_or_a_data_error():
    rng, outcomes = random.Random(5), set()
    for content in VARIANTS.values():
        for _ in range(2):
            damaged = bytearray(content.encode() if isinstance(content, str) else content)
            for _ in range(3):
                at = rng.randrange(min(len(damaged), rng.choice([60, 9999])))
                damaged[at : at + rng.randrange(3)] = rng.choice([b"", b",", b'"', b"\n", b"\xff", b"-", b"1e999"])
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)
                try:
                    outcomes.add(bool(np.isfinite(load(bytes(damaged)).steps.dy).all()))
                except DataError:
                    outcomes.add("refused")
    assert outcomes == {True, "refused"}


def joined(chunks):
    names = "unit", "begin", "end", "dt", "dy", "wear", "stress"
    parts = list(chunks)
    for steps in parts:
        assert np.array_equal(np.flatnonzero(np.diff(steps.unit, prepend=-1, append=-1)), steps.offsets)
    columns = {name: np.concatenate([getattr(steps, name) for steps in parts]) for name in names}
    order = np.lexsort((columns["end"], chunks.units[columns["unit"]]))
    return {name: column[order] for name, column in (columns | {"unit": chunks.units[columns["unit"]] - 1}).items()}


CHUNKED = {
    "grouped": (FRAME, {}),
    "interleaved": (FRAME.sort_values(["hours", "unit"], ascending=[True, False]), {}),
    "falling": (FRAME.assign(increase=20 - FRAME.increase), {"transform": "log"}),
    "no zero rows": (FRAME[FRAME.hours > 0], {}),
    "first": (FRAME[FRAME.hours > 0], {"start": "first"}),
    "dates": (FRAME.assign(hours=DATES), {}),
}


@pytest.mark.parametrize("rows", [1, 7, 1000])
@pytest.mark.parametrize("name", CHUNKED)
def test_chunks_add_up_to_the_whole(name, rows, tmp_path):
    frame, options = CHUNKED[name]
    frame = frame.assign(stress=np.arange(len(frame)) // 5)
    (frame.to_parquet if rows == 7 else frame.to_csv)(file := tmp_path / "data", index=False)
    whole = read(file, **options).steps
    for member, column in joined(read_chunks(file, rows, **options)).items():
        assert np.array_equal(column, getattr(whole, member)), member


def test_chunks_across_blocks_of_text(tmp_path):
    value = np.random.default_rng(6).random((30, 1000)).cumsum(axis=0).ravel()
    frame = pd.DataFrame({"unit": np.tile(range(1, 1001), 30), "time": np.repeat(range(30), 1000), "value": value})
    frame.assign(stress=1).to_csv(file := tmp_path / "data.csv", index=False)
    assert np.array_equal(joined(read_chunks(file, 5000))["dy"], Paths(frame.unit, frame.time, value).steps.dy)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV + "1,100,0.2\n", r"row 70\) follows one at time 4000"),
        (WIDE.to_csv(), "Only a long table"),
        (csv(FRAME[FRAME.hours > 0].assign(increase=FRAME.increase + 50)), "--start"),
    ],
    ids=["order", "wide", "start"],
)
def test_chunk_refusals(text, message, tmp_path):
    (file := tmp_path / "data.csv").write_text(text)
    with pytest.raises(DataError, match=message):
        list(read_chunks(file, 10))
