"""`read`: a file or a DataFrame as `Paths`."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from symdeg.data.files.dialect import Dialect
from symdeg.data.files.names import is_batch
from symdeg.data.origin import Options, Start
from symdeg.data.paths import Paths, assemble, checked_parts
from symdeg.data.readings import Readings, Stress, arrange_runs, label_array, run_starts
from symdeg.data.replicates import split_by_stress
from symdeg.data.words import listed, option
from symdeg.errors import DataError

if TYPE_CHECKING:
    from symdeg.data.files.melt import Entries

ALL_BLANK = "Left out, since every reading is blank:"


def read(
    source: object,
    *,
    unit: str | int | None = None,
    time: str | int | None = None,
    value: str | int | list[str] | None = None,
    stress: Stress = None,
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
    time_unit: str | None = None,
    destructive: bool | None = None,
) -> Paths:
    """Read delimited text, a workbook, Parquet or a data frame. `notes` on the result says what was taken.

    Give an option only where a `DataError` asks for it, or a note shows a wrong choice.

    Parameters
    ----------
    source : path, open file or data frame
        The table of readings.
    unit, time, value : str or int, optional
        Columns, by name or by position from 1. `value` may list the columns of a wide table.
    stress : str, int, list, mapping or False, optional
        The column of the stress, a list of several, a mapping by unit, or False for none. Text is a category.
    start, direction, transform, resolution, destructive : optional
        As in `Paths`. A table with repeated times and no column of units is a destructive test.
    layout : {"long", "wide", "transposed"}, optional
        One row a reading, one column a unit, or one row a unit.
    sheet, separator, decimal, encoding, dayfirst : optional
        How the file is written.
    time_unit : str, optional
        Dates become the time since each unit's first reading, in this unit: by default hours, or months or years
        if the dates name only those.

    Returns
    -------
    Paths

    Examples
    --------
    >>> import pandas as pd, symdeg as sd
    >>> sd.read(pd.DataFrame({"hours": [0, 10, 20], "Cell 1": [0, 1.1, 2.3], "Cell 2": [0, 0.8, 1.9]})).n_units
    2
    """
    from symdeg.data.files import melt, roles, sources  # here, so that only reading loads pyarrow

    options = Options.checked(start, direction, transform, resolution, destructive)
    dialect = Dialect(decimal, dayfirst)
    (table,) = sources.tables(
        source, dialect, sheet=sheet, encoding=encoding, separator=separator, join_dates=time is None
    )
    chosen = roles.assign(table, unit, time, value, stress, layout, destructive)
    if chosen.destructive:
        options = replace(options, destructive=True)
    melter = melt.Melter(chosen, dialect, time_unit, stress)
    entries = melter.entries(table)
    del table
    readings = readings_of(entries)
    if chosen.layout == "wide" and len(readings.labels) < len(entries.labels):
        lost = set(entries.labels.tolist()) - set(readings.labels.tolist())
        dialect.warn(f"Left out for having no reading: unit {listed(sorted(lost, key=str), len(lost))}.")
    elif melter.with_gaps and (lost := melter.with_gaps - set(readings.labels.tolist())):
        # It is only a note, since such a row may be a remark under the table.
        dialect.note(f"{ALL_BLANK} unit {listed(sorted(lost, key=str), len(lost))}.")
    if time_unit not in (None, "hours") and not melter.dated:
        dialect.warn(f"The times are plain numbers, and stay as they are: {option('time_unit')} converts only dates.")
    if chosen.unit and is_batch(chosen.unit) and not destructive:
        whole, readings = readings, split_by_stress(readings)
        if readings is not whole:
            dialect.note("Each batch was stored under several conditions, and was taken as one unit under each.")
    melt.warn_of_twins(readings.labels, dialect)
    if not sources.is_file(source):
        readings = replace(readings, rows=None)
    names = {
        "unit": chosen.unit,
        "time": melter.time_unit if melter.dated else chosen.time,
        "value": chosen.values[0] if chosen.layout == "long" else None,
    }
    named = {role: name for role, name in names.items() if name}
    return assemble(checked_parts(readings, options, named, melter.notes(), strict=True))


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
    return arrange_runs(labels, (np.cumsum(used) - 1)[codes[runs]], runs, owned, entries.rows, entries.stresses)
