"""`Paths`: the readings of several units over time."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from html import escape
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from symdeg.data import destructive, replicates, stresses
from symdeg.data.durations import names_an_age, unit_in_name
from symdeg.data.grid import infer_resolution
from symdeg.data.origin import Options, Origin, Start, check_positive, locate, start_is_reading
from symdeg.data.readings import Label, Readings, arrange, check, freeze, label_array, plain_label
from symdeg.data.record import ROLES, Parts, Record, from_record, to_record
from symdeg.data.steps import Steps, step_ends, steps_of
from symdeg.data.threshold import failure_levels, first_crossings
from symdeg.data.words import counted, listed, quoted, shown
from symdeg.data.zero_start import looks_like_calendar, objection_to_zero_start
from symdeg.errors import DataError, DataWarning, warn

if TYPE_CHECKING:
    import pandas as pd


def checked_parts(
    readings: Readings, options: Options, names: Mapping[str, str], notes: Iterable[str] = (), *, strict: bool = False
) -> Parts:
    """Leave out the units without a step and find the origin of degradation. If `strict`, refuse an implausible
    start.
    """
    stress_names = {} if readings.stress is None else {"stress": ", ".join(own.name for own in readings.stresses)}
    names = {role: names.get(role, role) for role in ROLES} | stress_names
    if destructive.recognised(readings, options, strict):
        readings, found = destructive.at_aged_stresses(destructive.one_unit_each(readings))
        options = replace(options, destructive=True)
        return readings, destructive.origin_of(readings, options), options, names, (*notes, *found)
    if readings.censored is not None:
        raise DataError(
            f"The reading of {readings.place(int(np.argmax(readings.censored != 0)))} is censored, which only a "
            "destructive test can use. Empty the cell, or give destructive=True (--destructive) if each reading used "
            "up a specimen."
        )
    readings, found = replicates.checked(readings)
    notes, log = dict.fromkeys((*notes, *found)), options.transform == "log"
    if log:
        check_positive(readings, np.ones(1))
    if options.start == "first" and looks_like_calendar(readings.time) and not names_an_age(names.get("time", "")):
        notes = (*notes, "The times look like a calendar, and are counted from each unit's first reading.")
        readings = replace(readings, time=readings.time - np.repeat(readings.time[readings.first], readings.counts))
    means = replicates.merged(readings, log)[0]
    stepless = means.counts <= start_is_reading(readings, options)
    if stepless.all():
        raise DataError(
            "There is no increment: no unit has a reading after its start. Give at least one later reading."
        )
    if objection := objection_to_zero_start(means, options):
        if strict:
            raise DataError(objection)
        warn(objection, DataWarning)
    if stepless.any():
        units = listed(readings.labels[stepless], int(stepless.sum()))
        notes = (*notes, message := f"Left out for having no reading after the start: unit {units}.")
        warn(message, DataWarning)
        readings, means = (own.take(np.flatnonzero(~stepless)) for own in (readings, means))
    return readings, locate(means, options, objection), options, names, tuple(notes)


def assemble(parts: Parts, **known: float | None) -> "Paths":
    """A `Paths` from checked parts. `known` presets cached members."""
    paths = object.__new__(Paths)
    vars(paths).update(zip(_PARTS, parts, strict=True), **known)
    return paths


def started_at(paths: "Paths", level: float) -> "Paths":
    """A destructive test's readings, with their degradation counted from another estimate of the start."""
    readings, origin, options, names, notes = (vars(paths)[name] for name in _PARTS)
    origin = replace(origin, starts=np.full(paths.n_units, level))
    return assemble((readings, origin, options, names, notes), resolution=paths.resolution)


_COLUMNS = (*ROLES, "censored")
_PARTS = ("_readings", "_origin", "_options", "_names", "_notes")


class Paths:
    """Readings of a signal, each with its unit and time, in any order. Immutable.

    The degradation is the transformed signal less its start, signed so that it rises. `steps` holds its increments,
    and `notes` says what was inferred.

    Parameters
    ----------
    unit : array_like or None
        The label of each reading's unit. None makes each reading a unit of its own, as in a destructive test.
    time, value : array_like
        Several readings of one unit at one time are replicates, which show the measurement error.
    stress : array_like, mapping or DataFrame, optional
        The stress that acted up to each reading, or a column for each of several stresses. Text is a category.
    start : float, mapping or "first", optional
        The level at time 0 of a unit that has no reading then: one for all, one by unit, or the unit's first
        reading. By default it is 0, and in a destructive test it is estimated.
    direction : {"rising", "falling"}, optional
        By default it is taken from the readings.
    transform : {"log"}, optional
        Count degradation in the logarithm of the signal.
    resolution : float, optional
        The smallest difference that the gauge shows.
    destructive : bool, optional
        Whether each reading used up its unit. By default it is taken from the readings.
    censored : array_like, optional
        In a destructive test: ">" where the true value is above the reading, "<" where it is below, and else "".

    Examples
    --------
    >>> import symdeg as sd
    >>> paths = sd.Paths(unit=["a", "a", "b", "b"], time=[10, 20, 10, 20], value=[1.0, 2.5, 0.5, 1.25], start=0)
    >>> paths.n_units, paths.steps.dy.tolist()
    (2, [1.0, 1.5, 0.5, 0.75])
    """

    _readings: Readings
    _origin: Origin
    _options: Options
    _names: dict[str, str]
    _notes: tuple[str, ...]

    def __init__(
        self,
        unit: object,
        time: ArrayLike,
        value: ArrayLike,
        *,
        stress: ArrayLike | Mapping[str, ArrayLike] | None = None,
        start: Start = None,
        direction: str | None = None,
        transform: str | None = None,
        resolution: float | None = None,
        destructive: bool | None = None,
        censored: ArrayLike | None = None,
    ) -> None:
        options = Options.checked(start, direction, transform, resolution, True if unit is None else destructive)
        parts = checked_parts(arrange(unit, time, value, stress, censored), options, {})
        vars(self).update(zip(_PARTS, parts, strict=True))

    @cached_property
    def unit(self) -> np.ndarray:
        """The label of each reading's unit."""
        freeze(unit := np.repeat(self.units, self._readings.counts))
        return unit

    @property
    def time(self) -> np.ndarray:
        """The time of each reading."""
        return self._readings.time

    @property
    def value(self) -> np.ndarray:
        """The value of each reading, in the units of the file."""
        return self._readings.value

    @property
    def stress(self) -> np.ndarray | None:
        """The stress of each reading. Several are a table with a column for each of `stress_names`."""
        return self._readings.stress

    @property
    def stress_names(self) -> tuple[str, ...]:
        """The names of the stresses."""
        return () if self.stress is None else tuple(own.name for own in self._readings.stresses)

    @property
    def categories(self) -> dict[str, tuple[str, ...]]:
        """The labels of each stress that is text. `stress` holds their places, from 0."""
        return {name: labels for name, labels in self._readings.stresses if labels}

    @property
    def censored(self) -> np.ndarray | None:
        """1 where the true value is above the reading, -1 where it is below, and else 0. None if none is censored."""
        return self._readings.censored

    @property
    def destructive(self) -> bool:
        """Whether each unit was read once, so that none shows its own start."""
        return bool(self._options.destructive)

    @property
    def start_is_estimated(self) -> bool:
        """If so, `starts` holds the mean of the earliest readings or, in a fit's `paths`, the estimate."""
        return self.destructive and self._options.start is None

    @cached_property
    def _means(self) -> tuple[Readings, np.ndarray | None]:
        return replicates.merged(self._readings, self._origin.log)

    @property
    def units(self) -> np.ndarray:
        """The labels of the units, in the order of every per-unit array."""
        return self._readings.labels

    @property
    def n_units(self) -> int:
        """The number of units."""
        return len(self.units)

    @property
    def starts(self) -> np.ndarray:
        """Each unit's starting level."""
        return self._origin.starts

    @property
    def start_times(self) -> np.ndarray:
        """When each unit was at its start: at time 0, or with `start="first"` at its first reading."""
        return np.where(self._origin.measured, self.time[self._readings.first], 0.0)

    @property
    def direction(self) -> str:
        """Whether the signal is "rising" or "falling"."""
        return "falling" if self._origin.falling else "rising"

    @property
    def transform(self) -> str | None:
        """The transform of the signal: "log" or None."""
        return self._options.transform

    @cached_property
    def resolution(self) -> float | None:
        """The step of the gauge as given, else the spacing of the readings' grid; None if they are on none."""
        return self._options.resolution or infer_resolution(self.value)

    @property
    def names(self) -> Mapping[str, str]:
        """The names of the columns, under the keys "unit", "time", "value" and "stress"."""
        return MappingProxyType(self._names)

    @property
    def time_unit(self) -> str | None:
        """The unit of the times, such as "hours", if they were read from dates or their column's name gives it."""
        return unit_in_name(self._names["time"])

    @property
    def reading_notes(self) -> tuple[str, ...]:
        """The notes that take no search for the gauge's resolution."""
        return (*self._notes, *self._origin.notes)

    @property
    def notes(self) -> tuple[str, ...]:
        """Everything that was assumed, taken or dropped."""
        notes = list(self.reading_notes)
        if self._options.resolution is None and self.resolution is not None:
            notes.append(f"The readings lie on a grid of {shown(self.resolution)}, taken as the gauge's resolution.")
        return tuple(notes)

    @cached_property
    def steps(self) -> Steps:
        """The increments of degradation, as the arrays `unit`, `begin`, `end`, `dt`, `dy`, `wear` and `stress`."""
        means, repeats = self._means
        return steps_of(means, self._origin, repeats=repeats)

    def index(self, label: object) -> int:
        """The position of a unit in `units`.

        Parameters
        ----------
        label : object
            The unit's label, which may also be given as text.

        Returns
        -------
        int
            The position, from 0.
        """
        place = self._places.get(plain_label(label))
        if place is None:
            raise DataError(f"There is no unit {quoted(label)}. The units are {listed(self.units, self.n_units, 10)}.")
        return place

    @cached_property
    def _places(self) -> dict[Label | None, int]:
        places = {label: place for place, label in enumerate(self.units.tolist())}
        return {str(label): place for label, place in places.items()} | places

    def distances(self, threshold: float | str) -> np.ndarray:
        """The degradation that each unit needs to fail.

        Parameters
        ----------
        threshold : float or str
            The failure threshold: a level in the units of the data, or a percentage of the start such as "80%".

        Returns
        -------
        ndarray
            One number for each unit.
        """
        return self._origin.wear(failure_levels(threshold, self.units, self._origin), self.starts)

    def to_level(self, wear: ArrayLike, start: ArrayLike) -> np.ndarray:
        """Convert an amount of degradation to a level of the signal.

        Parameters
        ----------
        wear : float or array_like
            The degradation.
        start : float or array_like
            The level at which the unit began.

        Returns
        -------
        ndarray
            The level, in the units of the file.
        """
        change = np.asarray(wear, dtype=float) * (-1 if self._origin.falling else 1)
        return np.multiply(start, np.exp(change)) if self._origin.log else np.add(start, change)

    def crossings(self, threshold: float | str) -> tuple[np.ndarray, np.ndarray]:
        """The failure and censoring times that the readings show.

        Parameters
        ----------
        threshold : float or str
            The failure threshold: a level in the units of the data, or a percentage of the start such as "80%".

        Returns
        -------
        times : ndarray
            For each unit, the interpolated time at which it first crossed the threshold, or else the time of its last
            reading. A unit of a destructive test has the time of its one reading.
        failed : ndarray of bool
            Whether it crossed.
        """
        steps, distances = self.steps, self.distances(threshold)
        if self.destructive:  # it is known only that the unit had crossed by then
            past = steps.wear - distances * (1 - 1e-12)
            return steps.end, past >= (0 if steps.censored is None else (steps.censored < 0) * 1e-9 * distances)
        return first_crossings(steps, distances)

    def describe_steps(self, mask: ArrayLike, limit: int = 5) -> str:
        """Say where some increments are, for a message.

        Parameters
        ----------
        mask : array_like of bool
            True for each increment of `steps` that is wanted.
        limit : int, default 5
            The most increments to name.

        Returns
        -------
        str
            Their units, times and rows in the file.
        """
        chosen, steps, rows = np.flatnonzero(mask), self.steps, self._means[0].rows
        entries = np.flatnonzero(step_ends(self._means[0], self._origin))
        places = [
            f"unit {shown(self.units[steps.unit[step]])} from time {shown(steps.begin[step])} to "
            + shown(steps.end[step])
            + ("" if rows is None else f" (row {rows[entries[step]]})")
            for step in chosen[:limit]
        ]
        if len(chosen) > limit:
            places.append(f"and {len(chosen) - limit} more")
        return "; ".join(places)

    def select(self, labels: Iterable[object]) -> "Paths":
        """A copy with only some of the units.

        Parameters
        ----------
        labels : list
            The units, in the order wanted. A label that is given again makes another unit, named like "3#2".

        Returns
        -------
        Paths
            The readings of those units.
        """
        labels = labels if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]
        places = np.array([self.index(label) for label in labels], dtype=np.intp)
        if not len(places):
            raise DataError("No unit was selected. Give at least one label.")
        readings = self._readings.take(places)
        names, copies = readings.labels.tolist(), Counter[int]()
        for position, place in enumerate(places.tolist()):
            label = names[position]
            copies[place] += 1
            while copies[place] > 1 and names[position] in self._places:
                names[position] = f"{label}#{copies[place]}"
                copies[place] += names[position] in self._places
        origin = replace(self._origin, starts=self.starts[places], measured=self._origin.measured[places])
        options = replace(self._options, direction=self.direction)
        if isinstance(options.start, dict):
            options = replace(options, start=dict(zip(names, origin.starts.tolist(), strict=True)))
        parts = replace(readings, labels=label_array(names)), origin, options, self._names, self._notes
        return assemble(parts, resolution=self.resolution)

    def rescale(self, time: float = 1, value: float = 1) -> "Paths":
        """The same readings in other units.

        Parameters
        ----------
        time : float, default 1
            The factor by which to multiply the times.
        value : float, default 1
            The factor by which to multiply the levels.

        Returns
        -------
        Paths
            The rescaled copy.
        """
        names, notes, options = dict(self._names), list(self._notes), self._options
        for role, factor in ("time", time), ("value", value):
            if not (isinstance(factor, int | float | np.number) and 0 < factor < np.inf):
                raise DataError(f"The factor for {role} must be a positive number, not {quoted(factor)}.")
            if factor != 1:
                names[role] += f" × {factor:g}"
                notes.append(f"Each {role} was multiplied by {factor:g} after it was read.")
        with np.errstate(over="ignore"):
            readings = replace(self._readings, time=self.time * time, value=self.value * value)
        check(readings)
        if replicates.repeats(readings).sum() > replicates.repeats(self._readings).sum():
            raise DataError("A time is repeated once the times are multiplied by that factor. Give a less extreme one.")
        if isinstance(options.start, dict):
            options = replace(options, start={label: float(level * value) for label, level in options.start.items()})
        elif isinstance(options.start, float):
            options = replace(options, start=float(options.start * value))
        options = replace(options, resolution=options.resolution and float(options.resolution * value))
        parts = readings, replace(self._origin, starts=self.starts * value), options, names, tuple(notes)
        return assemble(parts, resolution=self.resolution and float(self.resolution * value))

    def replace(self, **options: Any) -> "Paths":
        """A copy with some arguments changed.

        Parameters
        ----------
        **options
            Any arguments of `Paths`. A new column has one entry for each reading, in their order here.

        Returns
        -------
        Paths
            The copy.
        """
        columns = {role: options.pop(role) for role in _COLUMNS if role in options}
        if unknown := options.keys() - vars(self._options).keys():
            raise DataError(f"Paths has no option {quoted(min(unknown))}. It has {', '.join(vars(self._options))}.")
        readings = self._readings
        if columns:
            readings = arrange(**({role: getattr(self, role) for role in _COLUMNS} | columns), like=readings)
        names = self._names | {"time": "time"} if "time" in columns else self._names  # new times, in an unknown unit
        return assemble(checked_parts(readings, Options.checked(**vars(self._options) | options), names, self._notes))

    def to_frame(self) -> "pd.DataFrame":
        """The readings as a table, with a row for each reading.

        Returns
        -------
        DataFrame
            The columns `unit`, `time`, `value` and, if there is one, `stress`. Several stresses keep their own names,
            and censored readings add a column with ">" or "<".
        """
        import pandas as pd

        columns, named = {role: getattr(self, role) for role in ("unit", "time", "value")}, self._stress_columns()
        columns |= {"stress" if len(named) == 1 else name: column for name, column in named.items()}
        if self.censored is not None:
            columns["censored"] = np.array(["", ">", "<"])[self.censored]
        return pd.DataFrame(columns)

    def _stress_columns(self) -> dict[str, np.ndarray]:
        pairs = zip(self._readings.stresses, stresses.separate(self.stress), strict=False)
        return {own.name: own.shown(column) for own, column in pairs}

    def to_dict(self) -> Record:
        """The readings and all their options, in types that JSON holds exactly.

        Returns
        -------
        dict
            The record, which `from_dict` turns back into `Paths`.
        """
        return to_record(tuple(vars(self)[name] for name in _PARTS), self.resolution)

    @staticmethod
    def from_dict(record: Mapping[str, object]) -> "Paths":
        """Rebuild readings from their record.

        Parameters
        ----------
        record : dict
            The result of `to_dict`.

        Returns
        -------
        Paths
            The readings.
        """
        parts, resolution = from_record(record)
        return assemble(parts, resolution=resolution)

    def __len__(self) -> int:
        return len(self.time)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Paths is immutable. Use .replace() for a changed copy.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, object]:
        return {name: part for name, part in vars(self).items() if name in (*_PARTS, "resolution")}

    def __eq__(self, other: object) -> bool:
        """Equal readings and equal degradation, wherever they were read from."""
        if not isinstance(other, Paths):
            return NotImplemented
        members = (
            *_COLUMNS,
            "start_is_estimated" if self.start_is_estimated else "starts",
            "start_times",
            "direction",
            "transform",
            "resolution",
            "destructive",
        )
        return list(self.categories.values()) == list(other.categories.values()) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in members
        )

    def __hash__(self) -> int:
        return hash((len(self), self.n_units, float(self.value[-1])))

    def _summary(self) -> list[str]:
        def span(column: np.ndarray) -> str:
            if column.dtype == object:
                return listed(labels := np.unique(column), len(labels))
            return " to ".join(dict.fromkeys(f"{end:.6g}" for end in (column.min(), column.max())))

        names = {role: shown(name) for role, name in self._names.items()}
        return [
            f"{counted(self.n_units, 'unit')}, {counted(len(self), 'reading')}"
            + (" (destructive test)" if self.destructive else ""),
            f"{names['time']} {span(self.time)}",
            f"{names['value']} {self.direction} from {span(self.starts)}"
            + (" (log scale)" if self._origin.log else ""),
            *(f"{shown(name)} {span(column)}" for name, column in self._stress_columns().items()),
        ]

    def __repr__(self) -> str:
        return f"<Paths: {'; '.join(self._summary())}>"

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return f"<div><p><strong>Paths</strong>: {escape('; '.join(self._summary()))}</p><ul>{notes}</ul></div>"
