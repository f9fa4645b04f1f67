"""Decide the layout of a table and the role of each column: by option, then by name, then by the data's shape."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from symdeg.data.durations import unit_in_name
from symdeg.data.files.cells import Column, kind_of
from symdeg.data.files.names import hint, is_batch, is_category, stem
from symdeg.data.files.shape import (
    combinations,
    counts_rows,
    differences,
    is_numbered,
    is_path,
    looks_swapped,
    present,
    repeats,
)
from symdeg.data.words import listed, option, quoted
from symdeg.errors import DataError

NO_STRESS = "stress=False (--stress none)"
LAYOUTS = ("long", "wide", "transposed")


@dataclass(frozen=True)
class Roles:
    """Names of columns. `values` has one for each unit if wide, and one for each time if transposed."""

    layout: str
    unit: str | None
    time: str | None
    values: tuple[str, ...]
    stresses: tuple[str, ...]
    destructive: bool = False
    """Whether each row is a unit of its own."""
    censored: str | None = None


def assign(
    columns: list[Column],
    unit: object,
    time: object,
    value: object,
    stress: object,
    layout: str | None,
    destructive: bool | None = None,
) -> Roles:
    """The role of each column, with a note on what was taken. `stress=False` takes none."""
    if layout is not None and not (isinstance(layout, str) and layout in LAYOUTS):
        raise DataError(f"{option('layout')} must be 'long', 'wide' or 'transposed', not {quoted(layout)}.")
    if not columns or not len(columns[0].rows):
        raise DataError("The table has no readings. It needs a row for each reading, or a column for each unit.")
    chooser = _Chooser(columns, destructive)
    no_stress = stress is False or isinstance(stress, Mapping) or (isinstance(stress, str) and stress == "none")
    chooser.unit, chooser.time = chooser.claim(unit, "unit"), chooser.claim(time, "time")
    chooser.values = [
        c for name in (value if isinstance(value, list) else [value]) if (c := chooser.claim(name, "value"))
    ]
    given = [] if no_stress else stress if isinstance(stress, list | tuple) else [stress]
    chooser.stresses = [column for name in given if (column := chooser.claim(name, "stress"))]
    with np.errstate(over="ignore", invalid="ignore"):  # absurd numbers are refused later, by row
        layout = layout or chooser.layout()
        getattr(chooser, layout)()
        if layout == "long" and time is None and value is None and not chooser.destructive:
            chooser.check_not_swapped()
        roles = chooser.roles(layout, no_stress)
    _note(roles, columns)
    return roles


def _names(columns: list[Column]) -> str:
    return listed((quoted(column.name) for column in columns), len(columns), 8)


def _is_plainly_time(name: str) -> bool:
    return name.lower() in ("time", "date", "timestamp", "datetime") or unit_in_name(name) is not None


def _note(roles: Roles, columns: list[Column]) -> None:
    values = listed(map(quoted, roles.values), len(roles.values), 3)
    taken = [f"{quoted(name)} as the {role}" for role in ("unit", "time") if (name := getattr(roles, role))]
    meaning = {"long": "the value", "wide": "one unit each", "transposed": "the readings at those times"}[roles.layout]
    whose = " of one unit a row" if roles.destructive else " of a single unit"
    taken.append(f"{values} as {meaning}" + (whose if roles.layout == "long" and not roles.unit else ""))
    stresses = f"{' and '.join(map(quoted, roles.stresses))} as the stress{'es' if roles.stresses[1:] else ''}"
    taken.append(stresses if roles.stresses else "no column as a stress")
    columns[0].dialect.note(f"Took {', '.join(taken[:-1])}, and {taken[-1]}.")
    used = {roles.unit, roles.time, roles.censored, *roles.stresses, *roles.values}
    unused = [column for column in columns if column.name not in used]
    if empty := [c for c in unused if c.kind == "empty" and not c.name.startswith("column ")]:
        columns[0].dialect.note(f"Columns left out for being empty: {_names(empty)}.")
    if unused := [column for column in unused if column.kind != "empty"]:
        columns[0].dialect.note(f"Columns not used: {_names(unused)}.")


class _Chooser:
    """Hands out the free columns. `long`, `wide` and `transposed` fill the roles that are still open."""

    def __init__(self, columns: list[Column], destructive: bool | None) -> None:
        self.columns, self.destructive = columns, destructive
        self.free = {column: hint(column.name) for column in columns if column.kind != "empty"}
        self.unit: Column | None = None
        self.time: Column | None = None
        self.stresses: list[Column] = []
        self.values: list[Column] = []
        signs = (c for c in self.free if c.kind == "text" and set(c.sample) <= {"<", ">"})
        self.censored = next((self.take(c) for c in list(signs) if set(c.labels[0]) <= {"<", ">"}), None)

    def claim(self, name: object, role: str) -> Column | None:
        """The column that an option names, by its name or by its position from 1."""
        if name is None:
            return None
        known = {str(place): column for place, column in enumerate(self.columns, 1)}
        known |= {column.name.casefold(): column for column in self.columns}
        known |= {column.name: column for column in self.columns}
        text = " ".join(str(name).split())
        column = known.get(text) or known.get(text.casefold())
        if column is None:
            raise DataError(f"There is no column {quoted(name)}. Give {option(role)} one of {_names(self.columns)}.")
        if column not in self.free:
            fault = "is empty" if column.kind == "empty" else "was given for two roles"
            raise DataError(f"Column {quoted(column.name)} {fault}. Give {option(role)} another.")
        return self.take(column)

    def take(self, column: Column) -> Column:
        self.free.pop(column, None)
        return column

    def hinted(self, *hints: str | None) -> list[Column]:
        return [column for column, role in self.free.items() if role in hints]

    def numeric(self) -> list[Column]:
        return [column for column in self.free if column.kind == "number"]

    def only(self, candidates: list[Column], role: str) -> Column:
        if len(candidates) == 1:
            return self.take(candidates[0])
        cause = (
            f"It is ambiguous which column is the {role}: " if candidates else f"No column looks like the {role} among "
        )
        if not candidates and (empty := [c for c in self.columns if c.kind == "empty" and hint(c.name)]):
            raise DataError(
                f"Column {_names(empty)} is empty, and no other looks like the {role}. Fill it in, or name another "
                f"with {option(role)}."
            )
        raise DataError(f"{cause}{_names(candidates or self.columns)}. Name it with {option(role)}.")

    def time_by_name(self) -> None:
        named = [column for column in self.hinted("time") if column.kind == "number"]
        named = [column for column in named if len(column.name) > 1] or named  # T beside "hours" is no time
        dated = [column for column, role in self.free.items() if column.kind == "date" and role != "unit"]
        named = named or [column for column in dated if self.free[column] == "time"] or dated
        # Times in a form that we don't know are refused by their row. Otherwise another column would stand in.
        named = named or [c for c in self.hinted("time") if c.kind == "text" and _is_plainly_time(c.name)][:1]
        if self.time is None and named:
            self.time = self.only(named, "time")

    def layout(self) -> str:
        headed_by_times = [column for column in self.free if kind_of(column.name) in ("number", "date")]
        # "Unit" in the corner may title the row of numbers 1, 2, 3 beside it as well as the column below it.
        titled = [c for c in self.hinted("unit") if c.kind == "text" or is_numbered(c)]
        if len(headed_by_times) >= 2 and not self.time and (self.unit or titled):
            return "transposed"
        self.time_by_name()
        if len(self.values) > 1:
            return "wide"
        if len(headed_by_times) >= 2 and not (self.time or self.values):
            raise DataError(
                "It is ambiguous whether the numbers in the header are units or times. Give layout='wide' "
                "(--layout wide) for one column a unit, or 'transposed' for one row a unit."
            )
        numeric = self.numeric()
        family, size = Counter(stem(column.name) for column in numeric).most_common(1)[0] if numeric else ("", 0)
        numbered = size >= 2 and family not in ("v", "x", "var", "col", "column", "field")
        labels = [c for c in self.free if not (numbered and stem(c.name) == family and c.kind == "number")]
        labels = [c for c in labels if self.free[c] in ("unit", None) and repeats(c) and len(c.labels[0]) > 1]
        named = [c for c in self.hinted("unit") if not (numbered and stem(c.name) == family)]
        time = self.time or (numeric[0] if numeric else None)
        distinct = time is not None and len(np.unique(present(time)[:20_000])) == len(present(time)[:20_000])
        if self.destructive and not numbered:
            return "long"
        if self.unit or self.values or (len(named) == 1 and repeats(named[0])) or (labels and not distinct):
            return "long"
        if len(named) == 1 and self.time and not numbered and len(set(numeric) - set(named)) == 1:
            return "long"  # one reading a unit, as in a destructive test
        if named and not self.time and numbered:
            raise DataError(
                f"Column {quoted(named[0].name)} seems to name units, one a row, but the header holds no times. "
                f"Head the other columns with their times as plain numbers, or name the time with {option('time')}."
            )
        if numbered:
            return "wide"
        signals = [column for column in numeric if self.free[column] != "stress" and column is not time]
        varying = [column for column in signals if len(np.unique(present(column))) > 1]  # one batch has one number
        if not distinct or len(signals) <= 1 or len(varying) == 1 or any(column.kind == "text" for column in labels):
            return "long"
        if labels or len(signals) == 2 or self.hinted("value", "signal", "load"):
            raise DataError(
                f"It is ambiguous whether {_names(signals)} are units or different quantities. For one column a "
                f"unit give layout='wide' (--layout wide); or name the columns with {option('unit')}, "
                f"{option('time')} and {option('value')}."
            )
        return "wide"

    def wide(self) -> None:
        if self.unit:
            raise DataError(f"A wide table has no column of units. Leave out {option('unit')} or {option('layout')}.")
        self.time_by_name()
        numeric = self.numeric()
        if self.time is None:
            # Without a name to go by, the time is the one column not named like the rest, or the evenly spaced first.
            stems = Counter(stem(column.name) for column in numeric)
            odd = [column for column in numeric if stems[stem(column.name)] == 1]
            odd = odd if len(odd) == 1 and len(stems) == 2 and self.free[odd[0]] is None else []
            gaps = np.diff(np.sort(present(numeric[0]))) if numeric else np.zeros(0)
            even = len(gaps) > 1 and gaps[0] > 0 and np.allclose(gaps, gaps[0], rtol=1e-6, atol=0)
            self.time = self.only(odd or numeric[: int(even)], "time")
        self.values = self.values or self._series()

    def transposed(self) -> None:
        named = self.hinted("unit") or [column for column in self.columns[:1] if column in self.free]
        self.unit = self.unit or self.only(named, "unit")
        self.values = self.values or [self.take(c) for c in list(self.free) if kind_of(c.name) in ("number", "date")]
        if not self.values or self.time:
            raise DataError(f"In a transposed table the header holds the times. Give another {option('layout')}.")

    def _series(self) -> list[Column]:
        """The columns of a wide table that are units: not a summary, a stress or a row number."""
        stems = Counter(stem(column.name) for column in self.free)
        family = [column for column in self.free if stems[stem(column.name)] > 1]
        others = [c for c in self.numeric() if stems[stem(c.name)] == 1 and self.free[c] not in ("summary", "stress")]
        others = [c for c in others if not (family and self.free[c] == "load")]
        chosen = {c for c in family + others if c.kind == "number" or any(kind_of(s) == "number" for s in c.sample)}
        if self.columns[0] in chosen and stems[stem(self.columns[0].name)] == 1 and counts_rows(self.columns[0]):
            chosen.remove(self.columns[0])
        return [self.take(column) for column in self.columns if column in chosen] or [self.only([], "value")]

    def long(self) -> None:
        self.time_by_name()
        named = self.hinted("unit")
        if len(named) > 1:  # "unit" may hold "mm", and "id" may number the rows
            named = [column for column in named if repeats(column) and len(column.labels[0]) > 1] or named
        if named and not any(map(repeats, named)) and any(repeats(c) and c.kind == "text" for c in self.hinted(None)):
            named = []
        if self.unit is None and named and not self.destructive:
            self.unit = self.only(named, "unit")
        if not self.values and len(plain := [c for c in self.hinted("value") if c.kind == "number"]) == 1:
            self.values = [self.take(plain[0])]
        if self.destructive:
            self.time = self.time or self.only([], "time")
        elif self.unit is None or self.time is None:
            self._by_shape()
        if not self.values:
            self.values = [self.only(self._signals(), "value")]
        if len(self.values) > 1:
            raise DataError(f"A long table has one column of values. Give one name to {option('value')}.")

    def check_not_swapped(self) -> None:
        """Names can mislead: a "distance" may be the degradation, and "y" the time."""
        time, value = self.time, self.values[0]
        if time and time.kind == "number" and value.kind == "number" and looks_swapped(self.unit, time, value):
            raise DataError(
                f"By their names {quoted(time.name)} is the time and {quoted(value.name)} the value, but their "
                f"numbers suggest the reverse. Say which is which with {option('time')} and {option('value')}."
            )

    def _signals(self) -> list[Column]:
        """The free columns that could be the value."""
        signals = self.numeric()
        if self._read_once():  # if the readings are missing, a stress must not stand in for them
            signals = [c for c in signals if not (self.free[c] in ("stress", "load") and self._is_setting(c))]
        for unlikely in (
            lambda column: self.free[column] == "stress",
            lambda column: (
                self._read_once() and self.free[column] not in ("signal", "value") and self._is_setting(column)
            ),
            lambda column: self.free[column] not in ("signal", "value") and counts_rows(column),
            lambda column: column.name.startswith("column ") and 2 * len(present(column)) < len(column.rows),
            lambda column: self._changes(column) == 0,
            lambda column: self.free[column] == "load" and self._changes(column) < 0.5,
            lambda column: self.free[column] not in ("signal", "value") and self._is_condition(column),
        ):
            if len(signals) > 1:
                signals = [column for column in signals if not unlikely(column)] or signals
        return signals

    def _read_once(self) -> bool:
        return bool(self.destructive or (self.unit and not repeats(self.unit)))

    def _is_setting(self, column: Column) -> bool:
        """Does it take so few values that they were set, not measured?"""
        numbers = present(column)[:2000]
        return len(np.unique(numbers)) <= min(len(numbers) / 4, 12)

    def _changes(self, column: Column) -> float:
        """The share of steps over which a column changes."""
        steps = differences(self.unit, self.time, column)[1] if self.time else np.diff(present(column))
        return float(np.mean(steps != 0)) if len(steps) else 1.0

    def _may_have_replicates(self, unit: Column) -> bool:
        """Is each label followed through time, as a batch is? A replicate's number or a supplier's name is no unit."""
        assert self.time is not None
        if is_category(unit.name) or unit.name.lower().startswith("rep"):
            return False
        if not is_batch(unit.name) and combinations(unit, self.time) == combinations(self.time):
            return False  # it only marks some of the times
        return bool((differences(unit, self.time, self.time)[0] > 0).sum() >= len(unit.labels[0][:200]))

    def _by_shape(self) -> None:
        """Find an unnamed unit or time: units repeat, each has a time only once, and the value follows the time."""
        units: list[Column | None] = [self.unit] if self.unit else [c for c in self.hinted(None) if repeats(c)]
        if self.time:
            fitting = [unit for unit in units if unit and len(unit.labels[0]) > 1]
            unique = [unit for unit in fitting if (differences(unit, self.time, self.time)[0] > 0).all()]
            signals = [column for column in self.numeric() if self.free[column] != "stress"]
            if not self.values and len(signals) == 1:  # that one is the value
                fitting, unique = ([unit for unit in found if unit.kind == "text"] for found in (fitting, unique))
            if len(unique) > 1:
                unique = [unit for unit in unique if unit.kind == "text" or is_numbered(unit)] or unique
            if likely := unique or [unit for unit in fitting if self._may_have_replicates(unit)]:
                self.unit = self.only(likely, "unit")
            elif self.destructive is None:
                self.destructive = not (differences(None, self.time, self.time)[0] > 0).all()
            return
        numeric = self.numeric()
        if len(numeric) > 8:
            self.only([], "time")
        named = self.values or [column for column in self.hinted("signal") if column.kind == "number"]
        pairs = [(t, v) for t, v in permutations(numeric + self.values, 2) if self.free.get(t, "given") is None]
        found = [
            (unit, time)
            for unit in units or [None]
            for time, value in pairs
            if unit not in (time, value) and (value in named or not named) and is_path(unit, time, value, bool(named))
        ]
        found = list(dict.fromkeys(found))
        found = [pair for pair in found if pair[0] and (pair[0].kind == "text" or is_numbered(pair[0]))] or found
        if len(found) != 1:
            raise DataError(
                f"Neither the names nor the numbers of the columns {_names(self.columns)} show which is which. "
                f"Name them with {option('unit')}, {option('time')} and {option('value')}."
            )
        self.unit, self.time = found[0][0] and self.take(found[0][0]), self.take(found[0][1])
        self.time.dialect.note("The names of the columns don't give their roles, which were told from the numbers.")

    def roles(self, layout: str, no_stress: bool) -> Roles:
        if not (self.stresses or no_stress):
            self.stresses = [self.take(column) for column in self._stresses_by_name(layout)]
            if not self.stresses and layout == "long" and (self.unit or self.destructive):
                self._warn_of_stress()
        unit, time, censored = (column.name if column else None for column in (self.unit, self.time, self.censored))
        values, stresses = (tuple(column.name for column in own) for own in (self.values, self.stresses))
        return Roles(layout, unit, time, values, stresses, bool(self.destructive) and layout == "long", censored)

    def _stresses_by_name(self, layout: str) -> list[Column]:
        """The one temperature, then each load that was set. Columns that never vary count only if alone."""
        heat = [c for c in self.numeric() if self.free[c] == "stress"]
        loads = [c for c in self.numeric() if self.free[c] == "load"]
        loads = [
            c
            for c in loads
            if (self._is_setting(c) if self._read_once() else self._changes(c) < 0.5 or self._is_condition(c))
        ]
        heated, loaded = ([c for c in own if len(np.unique(present(c))) > 1] for own in (heat, loads))
        if len(heated) > 1:  # perhaps one temperature in two units, or as set and as measured
            self.only(heated, "stress")
        kinds = [c for c in self.free if layout == "long" and is_category(c.name) and c not in heat + loads]
        kinds = [c for c in kinds if (self.destructive and c.kind == "text") or self._is_condition(c)]
        kinds = [c for c in kinds if 1 < len(c.labels[0]) <= 12]
        return heated + loaded + kinds or (heat + loads if len(heat + loads) == 1 else [])

    def _is_condition(self, column: Column) -> bool:
        """Is it a setting that differs between readings of one unit at one time? Those are then no replicates."""
        if not (self.unit and self.time and (is_category(column.name) or hint(column.name) == "load")):
            return False
        if not self._is_setting(column) or (differences(self.unit, self.time, self.time)[0] > 0).all():
            return False
        return combinations(self.unit, self.time, column) > combinations(self.unit, self.time)

    def _warn_of_stress(self) -> None:
        for column in self.numeric()[:20]:
            steady = self._is_setting(column) if self._read_once() else self._changes(column) == 0
            if steady and not column.name.lower().startswith("rep") and len(np.unique(present(column))) > 1:
                column.dialect.warn(
                    f"Column {quoted(column.name)} differs between units but not within them. If it is "
                    f"a stress, name it with {option('stress')}; if not, {NO_STRESS} ends this warning."
                )
