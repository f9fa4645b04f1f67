"""Check raw columns and put them in order: by unit, then by time."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from symdeg.data import stresses
from symdeg.data.stresses import StressColumn
from symdeg.data.words import quoted, shown
from symdeg.errors import DataError

Label = int | float | str
Stress = str | int | bool | Sequence[str | int] | Mapping[Label, float] | None  # columns, False, or levels by unit
COLUMNS = ("time", "value", "stress", "rows", "censored")


def freeze(*arrays: object) -> None:
    for array in arrays:
        if isinstance(array, np.ndarray):
            array.flags.writeable = False


@dataclass(frozen=True, eq=False)
class Readings:
    """Sorted readings. Unit `labels[i]` owns entries `offsets[i]:offsets[i + 1]`; `rows` are rows of the file."""

    labels: np.ndarray
    offsets: np.ndarray
    time: np.ndarray
    value: np.ndarray
    stress: np.ndarray | None = None
    rows: np.ndarray | None = None
    censored: np.ndarray | None = None
    """1 where the true value is above the reading, -1 where it is below, and else 0."""
    stresses: tuple[StressColumn, ...] = (StressColumn(),)
    """What the columns of `stress` are, if there is any."""

    def __post_init__(self) -> None:
        freeze(*vars(self).values())

    def __reduce__(self) -> tuple[type, tuple]:
        return Readings, tuple(vars(self).values())

    @property
    def first(self) -> np.ndarray:
        return self.offsets[:-1]

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.offsets)

    def take(self, units: np.ndarray) -> "Readings":
        """The readings of the units with these indices, in that order."""
        counts = self.counts[units]
        offsets = boundaries(counts)
        entries = np.arange(offsets[-1]) + np.repeat(self.first[units] - offsets[:-1], counts)
        return replace(self.reordered(entries), labels=self.labels[units], offsets=offsets)

    def reordered(self, entries: np.ndarray) -> "Readings":
        columns = {name: getattr(self, name) for name in COLUMNS}
        return replace(self, **{name: column[entries] for name, column in columns.items() if column is not None})

    def place(self, entry: int) -> str:
        """Where a reading is, in words."""
        label = self.labels[np.searchsorted(self.offsets, entry, side="right") - 1]
        row = "" if self.rows is None else f" (row {self.rows[entry]})"
        return f"unit {shown(label)} at time {shown(self.time[entry])}{row}"


def boundaries(counts: np.ndarray) -> np.ndarray:
    return np.concatenate(([0], np.cumsum(counts))).astype(np.intp)


def plain_label(label: object) -> Label | None:
    """A label as an int, a float or a str, so that 3, 3.0 and np.int8(3) are one unit; None if it is missing."""
    if isinstance(label, str):
        return str(label) if label.strip() else None
    if isinstance(label, int | np.integer):
        return int(label)
    if isinstance(label, Real):
        number = float(label)
        return None if not np.isfinite(number) else int(number) if number.is_integer() else number
    return None if label is None or str(label) in ("<NA>", "NaT") else str(label)


def label_array(labels: list) -> np.ndarray:
    integers = all(type(label) is int and abs(label) < 2**63 for label in labels)
    return np.array(labels, dtype=np.int64 if integers else object)


def _natural(label: Label) -> tuple:
    """Numbers first, then text with its runs of digits read as numbers: R2 comes before R10."""
    if not isinstance(label, str):
        return (0, label)
    parts = re.split(r"([0-9]{1,100})", label.casefold())
    return (1, [int(part) if index % 2 else part for index, part in enumerate(parts)], label)


def rank_labels(labels: list[Label]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels in natural order, and the place of each given label among them."""
    distinct = sorted(set(labels), key=_natural)
    places = {label: place for place, label in enumerate(distinct)}
    return label_array(distinct), np.array([places[label] for label in labels], dtype=np.intp)


def _numbers(column: ArrayLike, name: str) -> np.ndarray:
    try:
        given = np.asarray(column)
        if given.dtype.kind in "mMc":
            raise TypeError(f"they are of type {given.dtype}")
        if given.dtype == object and any(isinstance(each, np.datetime64 | np.timedelta64) for each in given.flat):
            raise TypeError("some are dates or durations")
        numbers = given.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(
            f"`{name}` must hold real numbers ({error}). For dates or text, put the columns in a DataFrame "
            "and use symdeg.read."
        ) from None
    if np.ma.isMaskedArray(column):
        numbers = np.where(np.ma.getmaskarray(column), np.nan, numbers)
    return numbers


def _unit_column(unit: object) -> np.ndarray:
    if isinstance(unit, list | tuple) and unit and isinstance(unit[0], str | tuple):
        return np.fromiter(unit, dtype=object, count=len(unit))
    try:
        column = np.asarray(unit)
    except ValueError:
        raise DataError("`unit` must be a flat sequence with one label for each reading.") from None
    return column.astype(str) if column.dtype.kind in "SMm" else column


def run_starts(unit: np.ndarray) -> np.ndarray:
    """Where each run of equal labels begins."""
    try:
        changes = unit[1:] != unit[:-1]
    except (TypeError, ValueError):  # a label, such as pandas.NA, that won't be compared
        return np.arange(len(unit))
    return np.concatenate(([0], np.flatnonzero(changes) + 1))


def _rank_runs(heads: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if heads.dtype.kind == "f" and (np.abs(heads) < 2**53).all() and (heads == np.rint(heads)).all():
        heads = heads.astype(np.int64)
    if heads.dtype.kind in "iub" and heads.max() < 2**63:
        heads = heads.astype(np.int64, copy=False)
        if (heads[1:] > heads[:-1]).all():
            return heads, np.arange(len(heads))
        return np.unique(heads, return_inverse=True)
    labels: list = [plain_label(label) for label in heads.tolist()]
    if None in labels:
        raise DataError(f"The reading at index {runs[labels.index(None)]} has no unit. Give it one, or remove it.")
    return rank_labels(labels)


def arrange(
    unit: object,
    time: ArrayLike,
    value: ArrayLike,
    stress: ArrayLike | Mapping[str, ArrayLike] | None = None,
    censored: ArrayLike | None = None,
    like: Readings | None = None,
) -> Readings:
    """Checked and sorted readings, with the rows and the stresses' names of those that they are `like`.

    Rows that come in order are not sorted again.
    """
    columns = {"time": _numbers(time, "time"), "value": _numbers(value, "value")}
    named = {} if stress is None else stresses.by_name(stress, like.stresses if like else ())
    keys = ["stress"] if len(named) == 1 else [f"stress {column.name}" for column in named]
    columns |= {key: _numbers(column, key) for key, column in zip(keys, named.values(), strict=True)}  # type: ignore[arg-type]
    if censored is not None:
        columns["censored"] = _sides(censored)
    columns["unit"] = np.arange(1, columns["time"].size + 1) if unit is None else _unit_column(unit)
    shape = columns["time"].shape
    for name in ("unit", *keys):
        if columns[name].ndim == 0:
            columns[name] = np.full(shape, columns[name])
    if len(shape) != 1 or any(column.shape != shape for column in columns.values()):
        sizes = ", ".join(f"{name} has shape {column.shape}" for name, column in columns.items())
        raise DataError(f"The columns must be flat and of equal length, one entry for each reading, but {sizes}.")
    if shape == (0,):
        raise DataError("There are no readings. Give at least one reading after time 0.")
    unit = columns.pop("unit")
    runs = run_starts(unit)
    labels, ranks = _rank_runs(unit[runs], runs)
    if named:
        columns["stress"] = stresses.stacked([columns.pop(key) for key in keys])
    return arrange_runs(labels, ranks, runs, columns, like.rows if like else None, tuple(named))


def _sides(censored: ArrayLike) -> np.ndarray:
    cells = np.asarray(censored)
    signs = {">": 1, "<": -1, "": 0, "=": 0} if cells.dtype.kind in "UO" else {}
    known = {1: 1, -1: -1, 0: 0} | signs
    if cells.dtype == bool or any(cell not in known for cell in cells.ravel().tolist()):
        raise DataError(
            "`censored` needs '>' or 1 where the true value is above the reading, '<' or -1 where it is below, and '' "
            "or 0 where it was read."
        )
    return np.array([known[cell] for cell in cells.ravel().tolist()], dtype=np.int8).reshape(cells.shape)


def arrange_runs(
    labels: np.ndarray,
    ranks: np.ndarray,
    runs: np.ndarray,
    columns: dict[str, np.ndarray],
    rows: np.ndarray | None,
    named: Sequence[StressColumn] = (),
) -> Readings:
    """As `arrange`, where the entries from `runs[i]` up to the next run belong to unit `labels[ranks[i]]`."""
    edges = np.append(runs, len(columns["time"]))
    columns = {name: column for name, column in columns.items() if name != "censored" or column.any()}
    readings = Readings(labels, edges, **columns, rows=rows, stresses=stresses.checked(named or [StressColumn()]))
    check_numbers(replace(readings, labels=labels[ranks]))
    grouped = len(ranks) == len(labels) and (ranks[1:] > ranks[:-1]).all()
    if grouped and _advances(readings).all():
        return readings
    codes = np.repeat(ranks.astype(np.min_scalar_type(len(labels))), np.diff(edges))  # short codes sort by radix
    order = np.argsort(readings.time)
    readings = readings.reordered(order[np.argsort(codes[order], kind="stable")])
    readings = replace(readings, offsets=boundaries(np.bincount(codes)))
    if (advances := _advances(readings)).all():
        return readings
    return readings.reordered(np.lexsort((readings.value, np.cumsum(np.append(True, advances)))))  # replicates


def check(readings: Readings) -> None:
    """Refuse readings, said to be in order, that `arrange` would not have produced."""
    check_numbers(readings)
    if not (ordered := _advances(readings) | (readings.time[1:] == readings.time[:-1])).all():
        raise DataError(f"The times are out of order after {readings.place(int(np.argmin(ordered)))}. Sort them.")


def _advances(readings: Readings) -> np.ndarray:
    advances = readings.time[1:] > readings.time[:-1]
    advances[readings.offsets[1:-1] - 1] = True
    return advances


def check_numbers(readings: Readings) -> None:
    named = [("time", readings.time), ("value", readings.value)]
    for name, column in (*named, *(("stress", own) for own in stresses.separate(readings.stress))):
        low, high = float(column.min()), float(column.max())
        if not -1e300 < low <= high < 1e300:
            entry = int(np.argmax(np.where(np.isnan(column), np.inf, np.abs(column))))
            index = f" (index {entry})" if readings.rows is None else ""
            raise DataError(
                f"The {name} of {readings.place(entry)}{index} is {quoted(column[entry])}: NaN, infinite and "
                "overflowing numbers can't be used. Correct that reading or remove it."
            )
        if name == "time" and low < 0:
            raise DataError(
                f"A time is negative: {readings.place(int(np.argmax(column < 0)))}. "
                "Count time from the start of each unit's test."
            )
