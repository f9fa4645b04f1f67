"""From columns with known roles to one entry for each reading."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from symdeg.data.durations import MICROSECONDS
from symdeg.data.files.cells import Column
from symdeg.data.files.censoring import without_bounds
from symdeg.data.files.dates import TIME_FORMS
from symdeg.data.files.dialect import Dialect
from symdeg.data.files.names import is_summary, with_degrees
from symdeg.data.files.roles import NO_STRESS, Roles
from symdeg.data.files.times import Times, times_of
from symdeg.data.readings import Label, Stress, label_array
from symdeg.data.stresses import StressColumn, stacked
from symdeg.data.words import counted, listed, option, quoted, shown
from symdeg.errors import DataError


@dataclass
class Entries:
    """Readings in the file's order. Entry i belongs to unit `labels[codes[i]]`."""

    labels: np.ndarray
    codes: np.ndarray
    columns: dict[str, np.ndarray]  # time, value, and perhaps stress and censored
    rows: np.ndarray
    stresses: tuple[StressColumn, ...] = ()


@dataclass
class Melter:
    """Reads block after block, and tallies the rows that it skips."""

    roles: Roles
    dialect: Dialect
    time_unit: str | None  # as asked for, and then as chosen for dates and durations
    stress_by_unit: Stress = None
    in_blocks: bool = False  # then a unit's other rows may be out of sight, and blanks can't be filled from them
    dated: bool = False
    epochs: dict[Label, float] = field(default_factory=dict)  # each unit's first date
    with_gaps: set[Label] = field(default_factory=set)  # the units of the last block that lack a reading
    skipped: dict[str, tuple[int, list[int]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.time_unit not in [None, *MICROSECONDS]:
            units = ", ".join(MICROSECONDS)
            raise DataError(f"{option('time_unit')} must be one of {units}, not {quoted(self.time_unit)}.")

    def entries(self, table: list[Column]) -> Entries:
        roles, named = self.roles, {column.name: column for column in table}
        parsed = [without_bounds(named[name]) for name in roles.values]
        values = [column for column, _ in parsed]
        rows, count = values[0].rows, len(values)
        across = Column("header", pa.chunked_array([list(roles.values)]), np.ones(count, dtype=int), self.dialect)
        time = named[roles.time] if roles.time else across
        grid = np.stack([column.numbers for column in values]) if count > 1 else values[0].numbers[None]
        if roles.layout == "wide":
            labels, codes = across.labels[0], across.labels[1][:, None]
            if len(labels) < count or codes.min() < 0:
                raise DataError("Two columns name the same unit, or one names none. Give each its own name.")
        elif roles.unit:
            labels, codes = named[roles.unit].labels
        elif roles.destructive:
            labels, codes = np.arange(1, len(rows) + 1), np.arange(len(rows))
        else:
            labels, codes = label_array([1]), np.zeros(1, dtype=np.intp)
        present = ~np.isnan(grid)
        axis, has_value = times_of(time), present.any(axis=0)
        times = axis.values if roles.time else axis.values[:, None]
        keep = self._data_rows(table, named, has_value, ~np.isnan(times) if roles.time else has_value)
        if roles.time:
            cure = f"{TIME_FORMS} If another column holds the times, name it with {option('time')}."
            if self.dialect.dayfirst is not None:
                cure = f"Correct the cell; if day and month are swapped, set {option('dayfirst')}."
            _refuse_unreadable(time, axis.unreadable & keep & has_value, "a time", cure)
        _refuse_non_numbers(values, keep)
        if not roles.time and np.isnan(times).any():
            raise DataError("The header of a transposed table must hold numbers or dates of one kind. Correct it.")
        if (empty := keep & ~present).any():
            self._skip("with no reading" if count == 1 else "with an empty cell, in part", rows[empty.any(axis=0)])
        if roles.time:  # in a transposed table, a name with no readings may be a remark
            gaps = np.broadcast_to(codes, grid.shape)[empty]
            self.with_gaps = set(labels[np.unique(gaps[gaps >= 0])].tolist())
        present &= keep
        if roles.time and (undated := np.isnan(times) & present.any(axis=0)).any():
            raise DataError(f"Row {rows[np.argmax(undated)]} has a reading but no time. Fill it in, or remove the row.")
        if roles.unit and codes.min() < 0:
            codes = self._fill_units(codes, keep, present.any(axis=0), rows)
        complete = bool(present.all())

        def flat(array: np.ndarray) -> np.ndarray:
            array = np.broadcast_to(array, grid.shape)
            return array.ravel() if complete else array[present]

        columns = {"time": flat(times), "value": flat(grid)}
        if any(sides is not None for _, sides in parsed):
            columns["censored"] = flat(np.stack([0 * rows if own is None else own for _, own in parsed])).astype(
                np.int8
            )
        elif roles.censored:
            columns["censored"] = flat(_sides(named[roles.censored]))
        entries = Entries(labels, flat(codes), columns, flat(rows))
        if axis.calendar and roles.destructive:
            raise DataError(
                "The times are dates, and each unit is read once, so its age is unknown. Give the time on test."
            )
        if axis.calendar:
            # In a long table a dated row shows that the unit was on test, even if its reading is missing.
            on_test = np.broadcast_to(keep & (codes >= 0), grid.shape) if roles.layout == "long" else present
            known = (np.broadcast_to(array, grid.shape)[on_test] for array in (codes, times))
            columns["time"] = columns["time"] - self._first_dates(labels, *known)[entries.codes]
        if axis.kind != "numbers":
            columns["time"] = self._in_time_unit(columns["time"], axis)
        if roles.stresses:
            read = keep & present.any(axis=0)
            aged = read & (times != 0) if roles.time and not axis.calendar else read
            found = [self._stress(named[name], read, aged) for name in roles.stresses]
            entries.stresses = tuple(column for column, _ in found)
            columns["stress"] = stacked([self._fill_stress(flat(numbers), entries) for _, numbers in found])
        elif isinstance(self.stress_by_unit, Mapping):
            columns["stress"] = self._given_stress(entries, self.stress_by_unit)
        return entries

    def _stress(self, column: Column, rows: np.ndarray, aged: np.ndarray) -> tuple[StressColumn, np.ndarray]:
        if column.kind != "text":
            _refuse_non_numbers([column], aged)  # at time 0, a word such as "initial" is as good as a blank
            if (name := with_degrees(column.name, column.suffix)) != column.name:
                self.dialect.note(f"The stress is named {quoted(name)}, to keep the unit that its cells give.")
            return StressColumn(name), column.numbers
        if self.in_blocks:
            raise DataError(f"Column {quoted(column.name)} holds text, which can't be read in chunks. Use read.")
        labels, codes = column.labels
        used = np.unique(codes[rows & (codes >= 0)])
        places = np.where(codes >= 0, np.searchsorted(used, codes), np.nan)
        return StressColumn(column.name, tuple(map(str, labels[used]))), places

    def _in_time_unit(self, microseconds: np.ndarray, axis: Times) -> np.ndarray:
        self.dated, self.time_unit = True, self.time_unit or axis.unit
        since = " since each unit's first date" if axis.calendar else ""
        self.dialect.note(
            f"The times are {axis.kind}, and were turned into {self.time_unit}{since}; {option('time_unit')} sets "
            "another unit."
        )
        times = microseconds / MICROSECONDS[self.time_unit]
        if axis.calendar and axis.unit == "months" and self.time_unit in ("months", "years"):
            months = np.rint(microseconds / MICROSECONDS["months"])  # as the calendar counts them
            return months if self.time_unit == "months" else months / 12
        return times

    def _first_dates(self, labels: np.ndarray, codes: np.ndarray, dates: np.ndarray) -> np.ndarray:
        first = np.full(len(labels), np.nan)
        np.fmin.at(first, codes, dates)
        seen = ~np.isnan(first)
        first[seen] = [self.epochs.setdefault(*pair) for pair in zip(labels[seen].tolist(), first[seen], strict=True)]
        return first

    def _data_rows(
        self, table: list[Column], named: dict[str, Column], has_value: np.ndarray, timed: np.ndarray
    ) -> np.ndarray:
        """All rows but the empty ones, remarks (no time and no value) and summaries such as "Total"."""
        rows, roles = table[0].rows, self.roles
        summary = np.zeros(len(rows), dtype=bool)
        if roles.unit and (labels := named[roles.unit].labels[0]).dtype == object:
            summary = np.isin(named[roles.unit].labels[1], np.flatnonzero([is_summary(label) for label in labels]))
        for entry in np.flatnonzero(has_value & ~timed)[:1000]:
            summary[entry] |= any(is_summary(column.cell(entry)) for column in table[:10])
        self._skip("of totals or averages", rows[summary])
        if (blank := ~timed & ~has_value & ~summary).any():
            written = np.zeros(int(blank.sum()), dtype=bool)
            for column in table[:10]:
                part = Column(column.name, column.cells.filter(pa.array(blank)), rows[blank], self.dialect)
                written |= part.labels[1] >= 0
            self._skip("of text", rows[blank][written])
            self._skip("with nothing", rows[blank][~written])
        return ~summary & ~blank

    def _skip(self, kind: str, rows: np.ndarray) -> None:
        if len(rows):
            count, first = self.skipped.get(kind, (0, []))
            self.skipped[kind] = count + len(rows), (first + rows[:5].tolist())[:5]

    def notes(self) -> tuple[str, ...]:
        skips = (
            f"Skipped {counted(count, 'row')} {kind}: row {listed(first, count)}."
            for kind, (count, first) in self.skipped.items()
        )
        return (*self.dialect.notes, *skips)

    def _fill_units(self, codes: np.ndarray, keep: np.ndarray, needed: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Merged cells name a unit once, on its first row. Any other blank is a mistake."""
        blank = needed & keep & (codes < 0)
        if not blank.any():
            return codes
        labelled = keep & (codes >= 0)
        above = np.maximum.accumulate(np.where(labelled, np.arange(len(codes)), -1))
        if self.in_blocks or (above[blank] < 0).any() or np.bincount(codes[labelled]).max() > 1:
            raise DataError(f"Row {rows[np.argmax(blank)]} has a reading but no unit. Fill it in, or remove the row.")
        self.dialect.note("Each unit is named only on its first row; the rows below it were taken as that unit's.")
        return codes[above]

    def _fill_stress(self, stress: np.ndarray, entries: Entries) -> np.ndarray:
        """A blank is harmless at time 0, which ends no step, and clear where the unit has only one stress."""
        blank = np.isnan(stress)
        if not blank.any():
            return stress
        low, high = np.full((2, len(entries.labels)), np.nan)
        np.fmin.at(low, entries.codes, stress)
        np.fmax.at(high, entries.codes, stress)
        unclear = blank & ((low != high)[entries.codes] | self.in_blocks) & (entries.columns["time"] != 0)
        if unclear.any() or blank.all():
            row = entries.rows[np.argmax(unclear)]
            raise DataError(
                f"Row {row} has a reading but no stress. Fill it in, or ignore the column with {NO_STRESS}."
            )
        self.dialect.note("Empty cells of the stress were filled from the unit's other rows.")
        return np.where(blank, np.where(np.isnan(low), np.nanmin(low), low)[entries.codes], stress)

    def _given_stress(self, entries: Entries, by_unit: Mapping[Label, float]) -> np.ndarray:
        given = {str(label).strip(): level for label, level in by_unit.items()}
        levels = np.full(len(entries.labels), np.nan)
        for code in np.unique(entries.codes):
            try:
                levels[code] = given[str(entries.labels[code])]
            except (KeyError, TypeError, ValueError):
                raise DataError(
                    f"{option('stress')} has no number for unit {shown(entries.labels[code])}. Add one."
                ) from None
        self.dialect.note("Each unit's stress is as given.")
        return levels[entries.codes]


def _sides(column: Column) -> np.ndarray:
    labels, codes = column.labels
    return np.array([*({">": 1, "<": -1}[label] for label in labels), 0], dtype=np.int8)[codes]


def _refuse_non_numbers(columns: list[Column], rows: np.ndarray) -> None:
    for column in columns:
        if column.kind == "date":
            raise DataError(f"Column {quoted(column.name)} holds dates, not numbers. Choose another column.")
        cure = "Correct the cell, or empty it if nothing was measured; if the whole column is misread, set "
        _refuse_unreadable(column, column.unreadable & rows, "a number", f"{cure}{option('decimal')}.")


def _refuse_unreadable(column: Column, bad: np.ndarray, expected: str, cure: str) -> None:
    if bad.any():
        more = f" (nor are {int(bad.sum()) - 1} more cells)" if bad.sum() > 1 else ""
        raise DataError(f"{column.place(int(np.argmax(bad)))} is not {expected}{more}. {cure}")


def warn_of_twins(labels: np.ndarray, dialect: Dialect) -> None:
    """Labels that differ only in case, spaces or leading zeros are probably one unit, typed twice."""
    seen: dict[str, object] = {}
    for label in labels.tolist() if labels.dtype == object else []:
        twin = seen.setdefault(str(label).casefold().replace(" ", "").lstrip("0"), label)
        if twin is not label:
            message = f"{quoted(twin)} and {quoted(label)} were taken as two units. If they are one, spell them alike."
            dialect.warn(message)
            return
