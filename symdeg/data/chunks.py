"""`read_chunks`: the steps of a long file that doesn't fit in memory."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from symdeg.data import destructive
from symdeg.data.durations import unit_in_name
from symdeg.data.files.dialect import Dialect
from symdeg.data.origin import Options, Origin, Start, check_positive, given_starts, start_is_reading
from symdeg.data.reader import readings_of
from symdeg.data.readings import Label, Readings, Stress, arrange, boundaries, check_numbers, label_array, run_starts
from symdeg.data.steps import Steps, steps_of
from symdeg.data.stresses import StressColumn
from symdeg.data.words import listed, option, quoted, shown
from symdeg.data.zero_start import objection_to_zero_start
from symdeg.errors import DataError, DataWarning, warn

if TYPE_CHECKING:
    from symdeg.data.files.cells import Column
    from symdeg.data.files.melt import Entries, Melter

_STATE = np.dtype(
    [(name, float) for name in ("time", "value", "start", "start_time")] + [("readings", int), ("steps", int)]
)
_WATCHED_UNITS, _WATCHED_READINGS = 300, 65  # as many as the test of a start at 0 looks at


def read_chunks(
    source: object,
    rows: int = 1_000_000,
    *,
    unit: str | int | None = None,
    time: str | int | None = None,
    value: str | int | None = None,
    stress: Stress = None,
    start: Start = None,
    direction: str | None = None,
    transform: str | None = None,
    resolution: float | None = None,
    layout: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    time_unit: str | None = None,
) -> "Chunks":
    """Iterate over the `Steps` of a long CSV or Parquet file, from at most `rows` rows at a time.

    The options are those of `read`. Units may be interleaved, but each unit's rows must be in time order.
    `steps.unit` numbers the units of the whole file as they first appear; `steps.offsets` bounds those in the chunk.
    """
    from symdeg.data.files import frames, melt, roles, sources  # here, so that only reading loads pyarrow

    if not isinstance(rows, int | np.integer) or rows < 1:
        raise DataError(f"{option('rows')} must be a positive whole number, not {quoted(rows)}.")
    options = Options.checked(start, direction, transform, resolution)
    dialect = Dialect(decimal, dayfirst)

    def tables() -> Iterator[list["Column"]]:
        return sources.tables(
            source, dialect, rows=int(rows), encoding=encoding, separator=separator, join_dates=time is None
        )

    if hasattr(type(source), "read"):
        raise DataError("read_chunks reads its file more than once. Give the path, not an open file.")
    if not sources.is_file(source):
        source = frames.arrow_table(source)  # a stream of batches can be read only once
    table = next(tables())
    chosen = roles.assign(table, unit, time, value, stress, layout)
    if chosen.destructive:
        raise DataError("This is a destructive test, with no column of units, and can't be read in chunks. Use read.")
    if chosen.layout != "long":
        raise DataError(f"Only a long table can be read in chunks. Use read, or name the units with {option('unit')}.")
    sample = melt.Melter(chosen, dialect, time_unit, stress, in_blocks=True).entries(table)
    if len(sample.codes):
        _check_start(readings_of(sample), options)
    return Chunks(tables, lambda: melt.Melter(chosen, dialect, time_unit, stress, in_blocks=True), options, int(rows))


def _check_start(readings: Readings, options: Options, whole: bool = False) -> None:
    if readings.censored is not None or (whole and destructive.recognised(readings, options, strict=True)):
        raise DataError(
            "Each unit is read once or a reading is censored, as in a destructive test, which can't be read in chunks. "
            f"Use read. If all units began at one known level, give it with {option('start')}."
        )
    if objection := objection_to_zero_start(readings, options):
        raise DataError(objection)


class Chunks(Iterator[Steps]):
    """An iterator of `Steps`. `units`, `starts` and `notes` cover what has been read so far."""

    def __init__(
        self,
        tables: Callable[[], Iterator[list["Column"]]],
        melter: Callable[[], "Melter"],
        options: Options,
        rows: int,
    ) -> None:
        self._options, self._rows, self._melter = options, rows, melter()
        self._places: dict[Label, int] = {}
        self._state = np.zeros(0, _STATE)  # for each unit: its last reading, its start, and counts
        self._watched: list[np.ndarray] = []
        self._notes: list[str] = []
        self._blocks = (self._melter.entries(table) for table in tables() if len(table[0].rows))
        self._steps = self._run()
        self.resolution = options.resolution
        self.direction = options.direction or "rising"
        if options.direction is None:
            # The sign must be known before the first step is given out. It is checked at the end.
            preview = Chunks(tables, melter, replace(options, direction="rising"), max(rows, 20_000))
            nets = (steps.dy.sum() for steps in preview.unchecked_steps())
            self.direction = "falling" if next((net for net in nets if net), 0) < 0 else "rising"
            self._notes.append(f"The signal was taken as {self.direction}, from its net change.")

    @property
    def units(self) -> np.ndarray:
        return label_array(list(self._places))

    @property
    def starts(self) -> np.ndarray:
        return self._state["start"][: len(self._places)].copy()

    @property
    def start_times(self) -> np.ndarray:
        return self._state["start_time"][: len(self._places)].copy()

    @property
    def stress_names(self) -> tuple[str, ...]:
        return self._melter.roles.stresses or ("stress",)

    @property
    def time_unit(self) -> str | None:
        return self._melter.time_unit if self._melter.dated else unit_in_name(self._melter.roles.time or "")

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._melter.notes(), *self._notes)

    def __next__(self) -> Steps:
        return next(self._steps)

    def _run(self) -> Iterator[Steps]:
        net = 0.0
        for steps in self.unchecked_steps():
            net += steps.dy.sum()
            yield steps
        stepless = self._state["steps"][: len(self._places)] == 0
        if stepless.all():
            raise DataError(
                "There is no increment: no unit has a reading after its start. Give at least one later reading."
            )
        watched = arrange(*np.concatenate(self._watched, axis=1))
        _check_start(watched, self._options, whole=True)
        if net < 0 and self._options.direction is None:
            raise DataError(
                f"The signal is {self.direction} at the top of the file, but not over the whole. "
                f"Read it again with {option('direction')}."
            )
        if stepless.any():
            units = listed(self.units[stepless], int(stepless.sum()))
            self._notes.append(f"No increment was found for unit {units}, with no reading after the start.")
            warn(self._notes[-1], DataWarning)

    def unchecked_steps(self) -> Iterator[Steps]:
        """The same steps, without the checks that need the whole file."""
        for entries in self._blocks:
            for low in range(0, len(entries.codes), self._rows):
                if steps := self._chunk(entries, slice(low, low + self._rows)):
                    yield steps

    def _indices(self, entries: "Entries", part: slice) -> np.ndarray:
        """The index in the whole file of each entry's unit."""
        codes = entries.codes[part]
        seen = codes[run_starts(codes)]
        seen = seen[np.sort(np.unique(seen, return_index=True)[1])]
        indices = np.empty(len(entries.labels), dtype=np.intp)
        indices[seen] = [self._places.setdefault(label, len(self._places)) for label in entries.labels[seen].tolist()]
        if len(self._places) > len(self._state):
            self._state = np.concatenate((self._state, np.zeros(len(self._places), _STATE)))
        return indices[codes]

    def _chunk(self, entries: "Entries", part: slice) -> Steps | None:
        indices = self._indices(entries, part)
        order = np.argsort(indices, kind="stable")
        first = run_starts(indices[order])
        units = indices[order[first]]
        columns = {name: column[part][order] for name, column in entries.columns.items()}
        labels, offsets = entries.labels[entries.codes[part][order[first]]], np.append(first, len(order))
        state = self._state[units]
        named = entries.stresses or (StressColumn(),)
        old, counts = state["readings"] > 0, np.diff(offsets)
        fresh = Readings(labels, offsets, **columns, rows=entries.rows[part][order], stresses=named)
        joined = _after(fresh, old, state["time"], state["value"])
        check_numbers(fresh)
        if fresh.censored is not None:
            _check_start(fresh, self._options)
        measured = old | start_is_reading(fresh, self._options)
        state["start"] = np.where(old, state["start"], given_starts(fresh, self._options, measured)[0])
        state["start_time"] = np.where(measured & ~old, fresh.time[fresh.first], state["start_time"])
        if not measured.all() and self._options.start is None:
            self._melter.dialect.note("The start of a unit with no reading at time 0 is taken as 0.")
        log = self._options.transform == "log"
        if log:
            check_positive(fresh, state["start"])
        self._watch(fresh, units, state["readings"])
        state["time"], state["value"] = fresh.time[offsets[1:] - 1], fresh.value[offsets[1:] - 1]
        state["readings"] += counts
        state["steps"] += joined.counts - measured
        self._state[units] = state
        active = np.flatnonzero(joined.counts > measured)
        if not len(active):
            return None
        origin = Origin(state["start"][active], measured[active], self.direction == "falling", log)
        return steps_of(joined if len(active) == len(units) else joined.take(active), origin, units[active])

    def _watch(self, fresh: Readings, units: np.ndarray, before: np.ndarray) -> None:
        """Keep the first readings of the first units, to judge a start at 0 however the rows are interleaved."""
        for at in np.flatnonzero((units < _WATCHED_UNITS) & (before < _WATCHED_READINGS)):
            low = fresh.first[at]
            kept = slice(low, min(fresh.offsets[at + 1], low + _WATCHED_READINGS - before[at]))
            self._watched.append(np.stack(np.broadcast_arrays(units[at], fresh.time[kept], fresh.value[kept])))


def _after(fresh: Readings, old: np.ndarray, time: np.ndarray, value: np.ndarray) -> Readings:
    """The readings with each known unit's last one put before them."""
    at = fresh.first[old]

    def padded(column: np.ndarray | None) -> np.ndarray | None:
        return None if column is None else np.insert(column, at, 0, axis=0)

    joined = Readings(
        fresh.labels,
        boundaries(fresh.counts + old),
        np.insert(fresh.time, at, time[old]),
        np.insert(fresh.value, at, value[old]),
        padded(fresh.stress),
        padded(fresh.rows),
    )
    late = joined.time[1:] <= joined.time[:-1]
    late[joined.offsets[1:-1] - 1] = False
    if late.any():
        entry = int(np.argmax(late))
        raise DataError(
            f"The reading of {joined.place(entry + 1)} follows one at time {shown(joined.time[entry])}. In chunks, "
            "each unit's rows must come in time order with no time repeated. Sort the file by time, or use read."
        )
    return joined
