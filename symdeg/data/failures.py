"""`Failures`: when units failed, or until when they are known to have worked."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from symdeg.data.durations import MICROSECONDS, unit_in_name, unit_of_word
from symdeg.data.paths import Paths
from symdeg.data.words import counted, listed, option, quoted
from symdeg.errors import DataError, DataWarning, warn

if TYPE_CHECKING:
    from symdeg.data.files.cells import Column

_NAMES = {
    "time": ("time", "high", "upper", "end"),
    "after": ("after", "low", "lower", "last inspection", "last inspected"),
    "failed": ("failed", "failure", "event", "status"),
    "censored": ("censored", "suspended"),
    "mode": ("mode", "cause", "failure mode"),
    "unit": ("unit",),
    "count": ("count", "quantity", "qty", "frequency", "freq", "number in state"),
}
_MOST_UNITS = 1_000_000
_FLAGS = dict.fromkeys(("1", "1.0", "true", "yes", "y"), True) | dict.fromkeys(("0", "0.0", "false", "no", "n"), False)
_STATES = dict.fromkeys(("failed", "failure", "f"), True) | dict.fromkeys(("censored", "suspended", "s"), False)
_MODES = {"threshold": False, "soft": False, "sudden": True, "hard": True}


@dataclass(frozen=True, eq=False)
class Failures:
    """One entry for each row. A unit failed after `low` and by `high`.

    The two are equal if the time is known, and `high` is infinite for a unit that still worked at `low`.
    """

    low: np.ndarray
    high: np.ndarray
    sudden: np.ndarray
    place: np.ndarray
    """That of the row's unit among those with readings, or -1."""
    stress: np.ndarray | None
    """Like that of the readings. NaN for a unit with readings that stayed at its last stress."""

    def __len__(self) -> int:
        return self.low.size

    def take(self, rows: np.ndarray) -> "Failures":
        """These rows, in this order."""
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: column[rows] for name, column in columns.items() if column is not None})

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's last age, or the middle of its interval, and whether it failed then."""
        failed = self.high < np.inf
        return np.where(failed, (self.low + self.high) / 2, self.low), failed

    def columns(self, paths: Paths) -> dict[str, list[Any]]:
        """The table that `read_failures` reads as these rows, with None for an empty cell."""
        failed, labels = self.high < np.inf, [*paths.units.tolist(), None]
        table = {
            "unit": [labels[place] for place in self.place],
            "after": [
                float(low) if low < high < np.inf else None for low, high in zip(self.low, self.high, strict=True)
            ],
            "time": np.where(failed, self.high, self.low).tolist(),
            "failed": failed.tolist(),
            "mode": [("sudden" if s else "threshold") if f else None for f, s in zip(failed, self.sudden, strict=True)],
        }
        for k, name in enumerate(paths.stress_names if self.stress is not None else ()):
            own, known = np.reshape(self.stress, (len(self), -1))[:, k].tolist(), paths.categories.get(name)  # type: ignore[arg-type]
            table[name] = [None if cell != cell else known[int(cell)] if known else cell for cell in own]
        return table

    def __str__(self) -> str:
        failed = self.high < np.inf
        counts = {
            "at a known time": (self.low == self.high).sum(),
            "in an interval": (failed & (self.low < self.high)).sum(),
        }
        parts = [f"{count} failed {how}" for how, count in counts.items() if count]
        parts += [f"{self.sudden.sum()} of the failures were sudden"] if self.sudden.any() else []
        parts += [f"{(~failed).sum()} had not failed"] if not failed.all() else []
        read = int((self.place >= 0).sum())
        return f"{counted(len(self), 'unit')}, {read or 'none'} of them with readings: {', '.join(parts)}"


def read_failures(source: object, paths: Paths) -> Failures:
    """The rows of a file or a data frame, with their units and stresses matched to those of the readings."""
    from symdeg.data.files import sources
    from symdeg.data.files.dialect import Dialect

    if isinstance(source, Failures):
        return source
    try:
        (columns,) = sources.tables(source, Dialect(figures=1), join_dates=False)
    except DataError as reason:
        raise DataError(f"The table of failures can't be read. {reason}") from None
    if not (columns and len(columns[0].rows)):
        raise DataError(f"The table of failures has no rows. Add some, or leave {option('failures')} out.")
    table = _Table(columns, paths)
    low, high = table.limits()
    place = table.places()
    return Failures(low, high, table.sudden(high < np.inf), place, table.stresses()).take(table.rows(place))


class _Table:
    def __init__(self, columns: Sequence["Column"], paths: Paths) -> None:
        from symdeg.data.files.names import hint, with_degrees

        self.paths, self.size = paths, len(columns[0].rows)
        self.named = {_key(with_degrees(c.name, c.suffix if c.kind == "number" else "")): c for c in columns}
        self.roles = {role: self._named(*names, paths.names.get(role, role)) for role, names in _NAMES.items()}
        spare = [c for c in columns if c not in self.roles.values() and c.name not in paths.stress_names]
        for role in ("time", "unit"):
            if self.roles[role] is None and len(likely := [c for c in spare if hint(c.name) == role]) == 1:
                self.roles[role] = likely[0]
        used = [*self.roles.values(), *map(self._stress_column, paths.stress_names)]
        for column in (c for c in spare if c not in used and len(np.unique(c.labels[1])) > 1):
            cure = (
                "since the readings have no stress. Give them one"
                if hint(column.name) == "stress" and not paths.stress_names
                else f"as it is none of {', '.join([*_NAMES, *paths.stress_names])}. Rename it"
            )
            warn(f"The failures' column {quoted(column.name)} is ignored, {cure}, or remove that column.", DataWarning)

    def _stress_column(self, name: str) -> "Column | None":
        return self._named(name, *(["stress"] if len(self.paths.stress_names) == 1 else []))

    def rows(self, place: np.ndarray) -> np.ndarray:
        """Each row as often as it has units."""
        if (column := self.roles["count"]) is None or column.kind == "empty" or column.name in self.paths.stress_names:
            return np.arange(self.size)
        counts = np.where(column.filled, column.numbers, 1.0)
        whole = (counts >= 1) & (counts == np.floor(counts))
        _refuse(~whole, column, "is no number of units. Give a whole number from 1, or leave the row out")
        _refuse(np.cumsum(counts) > _MOST_UNITS, column, f"makes more than {_MOST_UNITS:,} units. Give fewer")
        _refuse(
            (counts > 1) & (place >= 0), column, "counts several units, but the row names one with readings. Give 1"
        )
        return np.repeat(np.arange(self.size), counts.astype(int))

    def _named(self, *names: str) -> "Column | None":
        return next((self.named[key] for name in names if (key := _key(name)) in self.named), None)

    def _missing(self, what: str) -> DataError:
        found = listed((quoted(column.name) for column in self.named.values()), len(self.named), 8)
        return DataError(f"The table of failures has the columns {found}. Add {what}.")

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        if (column := self.roles["time"]) is None:
            raise self._missing("one named 'time', with the age at which each unit failed or was last seen working")
        first = self.roles["after"]
        time, after = self._times(column), np.full(self.size, np.nan) if first is None else self._times(first)
        failed = self._failed(time < np.inf)
        time = np.where(failed | (time < np.inf), time, after)
        _refuse(~(time < np.inf), column, "is no time. Give the age at which the unit failed or was last seen working")
        _refuse(time <= 0, column, "is not above 0. Give the unit's age, or leave the row out")
        if first is not None:
            _refuse((after < 0) | (after > time), first, "is not between 0 and the row's time. Correct it")
        return np.where(failed & (after < time), after, time), np.where(failed, time, np.inf)

    def _times(self, column: "Column") -> np.ndarray:
        ours = self.paths.time_unit
        _refuse(column.unreadable, column, "is not a number. Correct it")
        if column.kind == "date" and (column.calendar or ours is None):
            raise DataError(
                f"The column {quoted(column.name)} of the failures holds dates or durations. Give each unit's age as "
                "a number, in the readings' unit of time."
            )
        if column.kind == "date" and ours:
            return column.numbers / MICROSECONDS[ours]
        time = self.roles["time"]
        theirs = unit_of_word(column.suffix) or unit_in_name(column.name) or (time and unit_in_name(time.name))
        return column.numbers * (MICROSECONDS[theirs] / MICROSECONDS[ours] if theirs and ours else 1.0)

    def _failed(self, ended: np.ndarray) -> np.ndarray:
        if (column := self.roles["failed"]) is not None:
            failed = _words(column, _FLAGS | _STATES, "Give 1 for a unit that failed, and 0 for one that still worked")
            if (other := self.roles["censored"]) is not None and other.kind != "empty":
                both = failed & _words(other, _FLAGS, "", needed=False)
                _refuse(both, other, f"contradicts the column {quoted(column.name)}. Correct one, or remove it")
            return failed
        if (column := self.roles["censored"]) is not None:
            return ~_words(column, _FLAGS, "Give 1 for a unit that still worked, and 0 for one that failed")
        if self.roles["after"] is None:
            raise self._missing("one named 'failed', with 1 for a unit that failed and 0 for one that still worked")
        return ended

    def sudden(self, failed: np.ndarray) -> np.ndarray:
        if (column := self.roles["mode"]) is None or column.kind == "empty":
            return np.zeros(self.size, dtype=bool)
        return _words(column, _MODES, "Give 'threshold' or 'sudden' for each failure", failed) & failed

    def places(self) -> np.ndarray:
        if (column := self.roles["unit"]) is None or column.kind == "empty" or self.paths.destructive:
            return np.full(self.size, -1)
        labels, codes = column.labels
        repeated = np.append(np.bincount(codes[codes >= 0], minlength=len(labels)) > 1, False)[codes]
        _refuse(repeated, column, "names a unit that has another row. Give one row for each unit")
        known = {str(label): place for place, label in enumerate(self.paths.units.tolist())}
        return np.array([*(known.get(str(label), -1) for label in labels.tolist()), -1])[codes]

    def stresses(self) -> np.ndarray | None:
        names = self.paths.stress_names
        columns = [self._stress(name, self._stress_column(name)) for name in names]
        return None if not names else columns[0] if len(names) == 1 else np.column_stack(columns)

    def _stress(self, name: str, column: "Column | None") -> np.ndarray:
        if column is None or column.kind == "empty":
            return np.full(self.size, np.nan)
        if known := self.paths.categories.get(name):
            labels, codes = column.labels
            places = [known.index(str(label)) if str(label) in known else -1 for label in labels.tolist()]
            found = np.array([*places, np.nan])[codes]
            _refuse(found < 0, column, f"is not among the readings' {listed(known, len(known))}. Correct it")
            return found
        _refuse(column.unreadable | np.isinf(column.numbers), column, "is not a number. Correct it")
        return column.numbers


def _key(name: str) -> str:
    return name.replace("_", " ").strip().casefold()


def _words(column: "Column", known: dict[str, bool], cure: str, needed: np.ndarray | bool = True) -> np.ndarray:
    labels, codes = column.labels
    found = np.array([*(known.get(str(label).casefold(), -1) for label in labels.tolist()), -1])[codes]
    _refuse((found < 0) & needed, column, f"is not understood. {cure}")
    return found == 1


def _refuse(bad: np.ndarray, column: "Column", fault: str) -> None:
    if bad.any():
        raise DataError(f"In the table of failures, {column.place(int(np.argmax(bad)))} {fault}.")
