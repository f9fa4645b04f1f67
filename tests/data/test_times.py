"""Dates and durations in the forms that people write. Expected times come from pandas' calendar."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from symdeg.data import Paths, read, read_chunks
from symdeg.errors import DataError, ModelError
from tests.compare import close

FILES = Path(__file__).parent / "files"
WEAR = [0, 1.1, 2.3, 3.2, 4.6]
DAYS = pd.to_datetime(["2023-01-15", "2023-02-14", "2023-03-16", "2023-04-15", "2024-01-10"])
MOMENTS = DAYS + pd.to_timedelta([0, 45, 12 * 60 + 5, 23 * 60 + 59, 8 * 60], unit="min")
MONTHS = pd.to_datetime(["2023-01", "2023-04", "2023-07", "2023-10", "2024-01"])


def load(text, **options):
    return read(io.StringIO(text), **options)


def long(times, name="date"):
    return f"unit,{name},wear\n" + "".join(f'a,"{time}",{wear}\n' for time, wear in zip(times, WEAR, strict=True))


def wide(times, name="date"):
    return f"{name},A1,A2\n" + "".join(f'"{time}",{wear},{wear}\n' for time, wear in zip(times, WEAR, strict=True))


def transposed(times):
    return "unit," + ",".join(f'"{time}"' for time in times) + "".join(f"\n{u},{str(WEAR)[1:-1]}" for u in "ab")


def assert_times(paths, times, unit):
    assert paths.time[:5] == close(times, rel=1e-12)
    assert (paths.value[:5].tolist(), paths.time_unit) == (WEAR, unit)


def hours(moments):
    return ((moments - moments[0]) / pd.Timedelta(hours=1)).tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y%m%d", "%d%m%Y", "%m%d%Y", "%Y/%m/%d", "%Y.%m.%d", "%Y_%m_%d", "%d.%m.%y", "%d %m %Y", "%m/%d/%y"),
        *("%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%A, %d %B %Y", "%Y-%j", "%Y%j", "%G-W%V-%u", "%Y年%m月%d日"),
    ],
)
def test_days(spelling):
    written = DAYS.strftime(spelling)
    for text in long(written), long(written, "time"), wide(written), transposed(written):
        assert_times(load(text), hours(DAYS), "hours")


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%MZ", "%Y%m%d%H%M", "%Y%m%d_%H%M%S", "%Y%m%dT%H%M", "%Y-%m-%d_%H-%M-%S"),
        *("%m/%d/%Y %I:%M %p", "%H:%M %d/%m/%Y", "%d.%m.%Y %H.%M Uhr", "%a %b %d %H:%M:%S %Y", "%d/%b/%Y:%H:%M:%S"),
    ],
)
def test_times_of_day(spelling):
    assert_times(load(long(MOMENTS.strftime(spelling))), hours(MOMENTS), "hours")


@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M %Z", "%Y-%m-%dT%H:%M:%S%z", "%d %b %Y %H:%M GMT%z"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York"])
def test_summer_time_adds_no_hour(spelling, zone):
    assert_times(load(long(MOMENTS.tz_localize("UTC").tz_convert(zone).strftime(spelling))), hours(MOMENTS), "hours")


@pytest.mark.parametrize("spelling", ["%Y-%m", "%Y%m", "%Y.%m", "%m/%Y", "%m.%Y", "%b-%y", "%B %Y", "%YM%m"])
def test_months(spelling):
    assert_times(load(long(MONTHS.strftime(spelling), "month")), [0, 3, 6, 9, 12], "months")


@pytest.mark.parametrize(
    ("name", "written", "times", "unit"),
    [
        ("year", range(2015, 2020), range(5), "years"),
        ("year", ["2005/06", "2006/07", "2007/08", "2008/09", "2009/10"], range(0, 60, 12), "months"),
        ("week", ["2023-01", "2023-05", "2023-09", "2023-20", "2024-01"], [0, 4, 8, 19, 52], "weeks"),
        ("week", [202301, 202305, 202309, 202320, 202401], [0, 4, 8, 19, 52], "weeks"),
        ("quarter", MONTHS.to_period("Q"), [0, 3, 6, 9, 12], "months"),
        ("date", (DAYS - pd.Timestamp(0)).total_seconds().astype(int), hours(DAYS), "hours"),
        ("time", ["0:00", "1:30", "3:00", "4:30", "26:00"], [0, 1.5, 3, 4.5, 26], "hours"),
        ("time", pd.to_timedelta(range(0, 1250, 250), unit="h"), range(0, 1250, 250), "hours"),
        ("time", ["PT0S", "PT250H", "P20DT20H", "PT750H", "PT1000H"], range(0, 1250, 250), "hours"),
        ("time", ["0 h", "12 h", "1 d", "2 days", "1 wk"], [0, 12, 24, 48, 168], "hours"),
        ("time", ["0d", "7d", "14d", "21d", "28d"], range(0, 35, 7), "days"),
        ("time", [f"Week {week}" for week in range(5)], range(5), "weeks"),
    ],
)
def test_other_calendars_and_durations(name, written, times, unit):
    assert_times(load(long(written, name)), list(times), unit)


def test_a_date_in_several_columns():
    def spread(names, moments, spelling):
        return long(moments.strftime(spelling), names).replace('"', "")

    assert_times(load(spread("year,month", MONTHS, "%Y,%b")), [0, 3, 6, 9, 12], "months")
    assert_times(load(spread("year,month,day", DAYS, "%Y,%m,%d")), hours(DAYS), "hours")
    assert_times(load(spread("Year,Month,Day,Hour,Minute", MOMENTS, "%Y,%m,%d,%H,%M")), hours(MOMENTS), "hours")
    assert_times(load(spread("date,time", MOMENTS, "%d/%m/%Y,%H:%M")), hours(MOMENTS), "hours")


@pytest.mark.parametrize(("frequency", "step", "unit"), [("M", 1, "months"), ("Y", 12, "months"), ("W", 168, "hours")])
def test_periods(frequency, step, unit):
    frame = pd.DataFrame({"when": pd.period_range("2020-01-01", periods=5, freq=frequency), "wear": WEAR})
    saved = io.BytesIO(frame.to_parquet())
    for source in frame, frame.set_index("when"), frame.astype({"when": object}), saved:
        assert_times(read(source), step * np.arange(5), unit)


def test_the_sample_files():
    for options in {}, {"start": "first"}:
        assert read(FILES / "years.csv", **options).time[:6].tolist() == [0, 1, 2, 3, 4, 5]
        assert read(FILES / "compact_dates.csv", time_unit="days", **options).time[:3].tolist() == [0, 181, 365]
    assert next(read_chunks(FILES / "years.csv")).end[:5].tolist() == [1, 2, 3, 4, 5]
    assert Paths(1, range(2015, 2020), WEAR, start="first").time.tolist() == [0, 1, 2, 3, 4]


CLOCK = ["22:00", "23:00", "00:00", "01:00", "02:00"]
LATE = ["08:00", "09:00", "10:00", "11:00", "12:00"]
SHORT = DAYS.strftime("%y%m%d").astype(int).tolist()
YEARLY = [f"15/06/{year}" for year in range(20, 25)]
ISO = long(DAYS.strftime("%Y-%m-%d"))
# The text, the advice, and the text and the options after following it.
ADVICE = [
    (long(DAYS.strftime("%y/%m/%d")), "four digits", long(DAYS.strftime("%Y/%m/%d")), {}, hours(DAYS)),
    (long(YEARLY), "dayfirst=True", None, {"dayfirst": True, "time_unit": "days"}, [0, 365, 730, 1095, 1461]),
    (long(DAYS.strftime("%b %d")), "like 2023-01-31", ISO, {}, hours(DAYS)),
    (long(DAYS.strftime("%d/%m")), "Row 6 holds .* like 2023-01-31", ISO, {}, hours(DAYS)),
    (long(MOMENTS.strftime("%b %d %H:%M:%S")), "2023-01-31", ISO, {}, hours(DAYS)),
    (long(SHORT, "time"), "like 2023-01-31", ISO, {}, hours(DAYS)),
    (long(SHORT), "call the column 'age'", long(SHORT, "age"), {"start": "first"}, SHORT),
    (long(LATE, "time"), "call the column 'elapsed'", long(LATE, "elapsed"), {"start": "first"}, [8, 9, 10, 11, 12]),
    (long(range(2015, 2020), "t"), "'first'", None, {"start": "first"}, [0, 1, 2, 3, 4]),
    (
        long(CLOCK, "time"),
        "Add a column of dates",
        long([f'2023-01-{1 + (at > 1):02}","{clock}' for at, clock in enumerate(CLOCK)], "date,time"),
        {},
        [0, 1, 2, 3, 4],
    ),
]


@pytest.mark.parametrize(("text", "advice", "edited", "options", "times"), ADVICE, ids=[case[1] for case in ADVICE])
def test_the_advice_works(text, advice, edited, options, times):
    with pytest.raises(DataError, match=advice):
        load(text)
    paths = load(edited or text, **options)
    assert (paths.time.tolist(), paths.value.tolist()) == (times, WEAR)


def test_round_ages_are_no_dates():
    for ages in range(200_100, 200_600, 100), range(1_012_000, 1_062_000, 10_000):
        assert load(long(ages, "time"), start=0).time.tolist() == list(ages)


@pytest.mark.parametrize(
    ("header", "row"),
    [("batch,", "b1,"), ("batch,", "7,"), ("lot,", "2023-01,"), ("", ""), ("lot,temp,rh,", "7,25,60,")],
)
def test_one_unit(header, row):
    paths = load(f"{header}month,potency\n" + "".join(f"{row}{3 * at},{100 - at}\n" for at in range(5)))
    assert (paths.n_units, paths.time.tolist(), paths.steps.dy.tolist()) == (1, [0, 3, 6, 9, 12], [1, 1, 1, 1])


@pytest.mark.parametrize("labels", [("2023-01", "2023-02"), ("2023-001", "2023-002"), ("1d", "2d")])
def test_labels_that_look_like_times(labels):
    rows = [f"{label},{hours},{wear}\n" for label in labels for hours, wear in enumerate(WEAR)]
    assert load("lot,hours,wear\n" + "".join(rows)).units.tolist() == list(labels)
    rows = [f"{hours},{wear},{wear}\n" for hours, wear in enumerate(WEAR)]
    assert load(f"hours,{','.join(labels)}\n" + "".join(rows), layout="wide").units.tolist() == list(labels)


def test_units_that_are_read_once():
    file = FILES / "read_once.csv"
    frame = pd.read_csv(file)
    aged = frame[frame.hours > 0]
    rising = aged.assign(strength=120 - aged.strength)
    for source in file, aged, rising, frame.drop(columns="unit"):
        assert read(source).destructive
        with pytest.raises(DataError, match="destructive test"):
            read(source, start="first")
    with pytest.raises(DataError, match="all at one time"):
        read(aged.assign(hours=100))
    with pytest.raises(DataError, match="destructive test"):
        list(read_chunks(rising, 2))
    assert Paths(aged.unit, aged.hours, aged.strength).destructive
    assert read(aged, start=99).steps.dy.tolist() == [8, 11, 17, 20, 36, 41]


@pytest.mark.parametrize(
    ("levels", "change", "share"),
    [([100, 90], "-20%", "80%"), ([100, 90], "−20 %", "80%"), ([100, 110], "+20%", "120%")],
)
def test_a_signed_percentage_is_refused_with_the_share_to_give(levels, change, share):
    paths = Paths(1, [0, 1], levels)
    with pytest.raises(ModelError, match=f"give '{share}'"):
        paths.distances(change)
    assert paths.distances(share) == close(20, rel=1e-14)
