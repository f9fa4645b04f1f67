"""`read`: a file or a DataFrame as `Paths`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from symdeg.data.origin import Options, Start
from symdeg.data.paths import Paths, assemble, settle
from symdeg.data.readings import Readings, arrange_runs, label_array, run_starts
from symdeg.data.words import listed, option, quoted
from symdeg.errors import DataError, DataWarning, warn

if TYPE_CHECKING:
    from symdeg.data.files.cells import Dialect
    from symdeg.data.files.melt import Entries


def read(
    source: Any,
    *,
    unit: str | int | None = None,
    time: str | int | None = None,
    value: str | int | list[str] | None = None,
    stress: Any = None,
    start: Start = None,
    direction: str | None = None,
    transform: str | None = None,
    resolution: float | None = None,
    layout: str | None = None,
    sheet: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    time_unit: str = "hours",
) -> Paths:
    """Read delimited text, a workbook, Parquet or a DataFrame. `notes` on the result says what was taken.

    Give an option only where a `DataError` asks for it, or a note shows a wrong choice.

    `unit`, `time`, `value` and `stress` are columns, by name or by position from 1. `stress` may also be False for
    none or a mapping by unit, and `value` may list the columns of a wide table. `layout` is "long" (one row a
    reading), "wide" (one column a unit) or "transposed" (one row a unit). `sheet`, `separator`, `decimal`,
    `encoding` and `dayfirst` say how the file is written. Dates become the time since each unit's first reading,
    in `time_unit`. `start`, `direction`, `transform` and `resolution` are as in `Paths`.
    """
    from symdeg.data.files import melt, roles, sources

    options = Options.checked(start, direction, transform, resolution)
    dialect = checked_dialect(decimal, dayfirst, time_unit)
    (table,) = sources.tables(source, dialect, sheet=sheet, encoding=encoding, separator=separator)
    chosen = roles.assign(table, unit, time, value, stress, layout)
    melter = melt.Melter(chosen, dialect, time_unit, stress)
    entries = melter.entries(table)
    del table
    readings = readings_of(entries)
    if chosen.layout == "wide" and len(readings.labels) < len(entries.labels):
        lost = set(entries.labels.tolist()) - set(readings.labels.tolist())
        dialect.note(message := f"Left out for having no reading: unit {listed(sorted(lost, key=str), len(lost))}.")
        warn(message, DataWarning)
    if time_unit != "hours" and not melter.dated:
        message = f"The times are plain numbers, and stay as they are: {option('time_unit')} converts only dates."
        dialect.note(message)
        warn(message, DataWarning)
    check_time_origin(readings, options, dialect)
    melt.warn_of_twins(readings.labels, dialect)
    if not sources.is_file(source):
        readings = replace(readings, rows=None)
    names = {
        "unit": chosen.unit,
        "time": time_unit if melter.dated else chosen.time,
        "value": chosen.values[0] if chosen.layout == "long" else None,
        "stress": chosen.stress,
    }
    named = {role: name for role, name in names.items() if name}
    return assemble(settle(readings, options, named, melter.notes(), strict=True))


def check_time_origin(readings: Readings, options: Options, dialect: "Dialect") -> None:
    """Years, serial dates and Unix times lie in a narrow band far from 0. Taken as ages they would ruin a fit."""
    low, high = readings.time.min(), readings.time.max()
    if options.start != "first" and 0 < high - low < low / 20:
        message = (
            f"The times run from {low:.10g} to {high:.10g}, which looks like a calendar, not like ages. Count them "
            f"from the start of the test, or settle the start with {option('start')}: 'first' for each unit's "
            "first reading, or the level at time 0."
        )
        if options.start is None:
            raise DataError(message)
        dialect.note(f"The times run from {low:.10g} to {high:.10g} and were taken as ages, with the start at time 0.")


def checked_dialect(decimal: Any, dayfirst: Any, time_unit: Any) -> "Dialect":
    from symdeg.data.files.cells import Dialect
    from symdeg.data.files.dates import MICROSECONDS

    if decimal not in (None, ".", ","):
        raise DataError(f"{option('decimal')} must be '.' or ',', not {quoted(decimal)}.")
    if dayfirst not in (None, True, False):
        raise DataError(f"{option('dayfirst')} must be True or False, not {quoted(dayfirst)}.")
    if time_unit not in list(MICROSECONDS):
        raise DataError(f"{option('time_unit')} must be one of {', '.join(MICROSECONDS)}, not {quoted(time_unit)}.")
    return Dialect(decimal, dayfirst)


def readings_of(entries: "Entries") -> Readings:
    codes, columns = entries.codes, entries.columns
    if not len(codes):
        raise DataError(
            f"No row has both a time and a value. Check the columns, {option('time')} and {option('value')}."
        )
    runs = run_starts(codes)
    used = np.bincount(codes[runs], minlength=len(entries.labels)) > 0
    labels = entries.labels[used]
    if labels.dtype == object:
        labels = label_array(labels.tolist())
    # A DataFrame may share its memory with these columns, and may be changed later.
    owned = {name: np.array(column) for name, column in columns.items()}
    return arrange_runs(labels, (np.cumsum(used) - 1)[codes[runs]], runs, owned, entries.rows)
