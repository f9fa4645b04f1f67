"""The increments of degradation, as the models see them."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from symdeg.data.origin import Origin
from symdeg.data.readings import Readings, boundaries, freeze

# Two readings this close, relative to their size, differ only by the rounding of arithmetic (0.1 + 0.2 and 0.3).
NOISE = 2 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Steps:
    """Read-only arrays with one entry for each increment, grouped by unit and in time order.

    `unit` is the unit's index, `begin` and `end` are times, `dy` is the increment of degradation, `wear` is the
    degradation at `end`, and `stress` is that of the reading that ends the step, with a column for each if there
    are several. `offsets` bounds the groups, none of them empty: `np.add.reduceat(dy, offsets[:-1])` sums by unit.
    """

    unit: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    dt: np.ndarray
    dy: np.ndarray
    wear: np.ndarray
    stress: np.ndarray | None
    offsets: np.ndarray
    replicates: np.ndarray | None = field(default_factory=lambda: None)  # a plain default would hide __getattr__
    """With the fields of `replicates.REPLICATES`, if any unit was read more than once at a time."""
    censored: np.ndarray | None = field(default_factory=lambda: None)
    """1 where the true degradation is more than `wear`, -1 where it is less, and else 0."""

    def __len__(self) -> int:
        return len(self.dt)

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            # A plain fit needs only dt and dy, so the other arrays are made when first asked for.
            if name not in self.__dataclass_fields__ or "_source" not in vars(self):
                raise AttributeError(f"Steps has no attribute {name!r}")
            array = vars(self)[name] = getattr(self._source, name)()
            freeze(array)
            return array


def steps_of(
    readings: Readings, origin: Origin, units: np.ndarray | None = None, repeats: np.ndarray | None = None
) -> Steps:
    """The steps of sorted readings. `units` are the indices to report, if not 0, 1, 2, ..."""
    steps = object.__new__(Steps)
    vars(steps)["_source"] = _Source(readings, origin, units, repeats)
    return steps


def step_ends(readings: Readings, origin: Origin) -> np.ndarray:
    """Which readings end a step: all but those that are a start."""
    ends = np.ones(len(readings.time), dtype=bool)
    ends[readings.first[origin.measured]] = False
    return ends


@dataclass(frozen=True)
class _Source:
    """One method for each member of `Steps`."""

    readings: Readings
    origin: Origin
    units: np.ndarray | None
    repeats: np.ndarray | None

    def _at_end(self, column: np.ndarray) -> np.ndarray:
        return column[step_ends(self.readings, self.origin)] if self.origin.measured.any() else column

    def _at_begin(self, column: np.ndarray, initial: np.ndarray) -> np.ndarray:
        if self.origin.measured.all():
            return column[:-1][step_ends(self.readings, self.origin)[1:]]
        earlier = np.roll(column, 1)
        earlier[self.readings.first] = initial
        return self._at_end(earlier)

    def _counts(self) -> np.ndarray:
        return self.readings.counts - self.origin.measured

    def offsets(self) -> np.ndarray:
        return boundaries(self._counts())

    def unit(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.readings.labels)) if self.units is None else self.units, self._counts())

    def begin(self) -> np.ndarray:
        return self._at_begin(self.readings.time, np.zeros(1))

    def end(self) -> np.ndarray:
        return self._at_end(self.readings.time)

    def stress(self) -> np.ndarray | None:
        return None if self.readings.stress is None else self._at_end(self.readings.stress)

    def censored(self) -> np.ndarray | None:
        sides = self.readings.censored
        return None if sides is None else self._at_end(-sides if self.origin.falling else sides)

    def replicates(self) -> np.ndarray | None:
        if self.repeats is None:
            return None
        table, measured = self._at_end(self.repeats).copy(), self.origin.measured
        table["start_count"] = 1
        for name in ("count", "squares"):
            table[f"start_{name}"][self.offsets()[:-1][measured]] = self.repeats[name][self.readings.first[measured]]
        return table

    def wear(self) -> np.ndarray:
        return self.origin.wear(self._at_end(self.readings.value), np.repeat(self.origin.starts, self._counts()))

    def dt(self) -> np.ndarray:
        time, first = self.readings.time, self.readings.first
        dt = np.empty(len(time))
        np.subtract(time[1:], time[:-1], out=dt[1:])
        dt[first] = time[first]
        return self._at_end(dt)

    def dy(self) -> np.ndarray:
        value, first, origin = self.readings.value, self.readings.first, self.origin
        dy = np.empty(len(value))
        for low in range(1, len(value), 1 << 15):  # blocks that stay in the cache, and no full-size temporaries
            level = value[low : low + (1 << 15)]
            dy[low : low + len(level)] = self._rise(level, value[low - 1 : low - 1 + len(level)])
        dy[first] = self._rise(value[first], origin.starts)
        return self._at_end(dy)

    def _rise(self, level: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        rise = self.origin.wear(level, earlier)
        rise[np.abs(rise) <= (NOISE if self.origin.log else NOISE * np.abs(level))] = 0.0
        return rise
