"""Where each unit's degradation is counted from, and which way the signal runs."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from symdeg.data.readings import Label, Readings, freeze, plain_label
from symdeg.data.words import counted, listed, option, quoted, shown
from symdeg.errors import DataError

Start = float | str | Mapping[Label, float] | None


@dataclass(frozen=True)
class Options:
    """What the user said about the signal; None leaves it to the data."""

    start: float | str | dict[Label | None, float] | None = None
    direction: str | None = None
    transform: str | None = None
    resolution: float | None = None
    destructive: bool | None = None

    @classmethod
    def checked(
        cls,
        start: Start,
        direction: str | None,
        transform: str | None,
        resolution: float | None,
        destructive: bool | None = None,
    ) -> "Options":
        checked: float | str | dict[Label | None, float] | None
        if start is not None and hasattr(start, "items"):  # a mapping, or a pandas Series
            checked = {plain_label(label): _finite(level, "start") for label, level in start.items()}
        elif start is None or (isinstance(start, str) and start == "first"):
            checked = start
        else:
            checked = _finite(start, "start", ', a mapping from unit to number, or "first"')
        for name, given, allowed in ("direction", direction, ("rising", "falling")), ("transform", transform, ("log",)):
            if given is not None and not (isinstance(given, str) and given in allowed):
                raise DataError(f"{option(name)} must be {' or '.join(map(quoted, allowed))}, not {quoted(given)}.")
        if resolution is not None and (resolution := _finite(resolution, "resolution")) <= 0:
            raise DataError(
                f"{option('resolution')} is the smallest change that the gauge shows, and must be positive."
            )
        if not (destructive is None or isinstance(destructive, bool)):
            raise DataError(f"{option('destructive')} must be True or False, not {quoted(destructive)}.")
        return cls(checked, direction, transform, resolution, destructive)


def _finite(given: object, name: str, others: str = "") -> float:
    try:
        if np.isfinite(number := float(given)):  # type: ignore[arg-type]
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise DataError(f"{option(name)} must be a finite number{others}, not {quoted(given)}.")


@dataclass(frozen=True, eq=False)
class Origin:
    """Each unit's start, and whether that is its first reading (else it is a level at time 0)."""

    starts: np.ndarray
    measured: np.ndarray
    falling: bool
    log: bool
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        freeze(self.starts, self.measured)

    def __reduce__(self) -> tuple[type, tuple]:
        return Origin, tuple(vars(self).values())

    def wear(self, level: np.ndarray, earlier: np.ndarray) -> np.ndarray:
        """Degradation between two levels. They are subtracted first, so equal levels give exactly 0."""
        change = earlier - level if self.falling else level - earlier
        if self.log:  # |log(a / b)| = log1p(|a - b| / min(a, b)), with no cancellation near or far from a = b
            return np.copysign(np.log1p(np.abs(change) / np.minimum(level, earlier)), change)
        return change


def start_is_reading(readings: Readings, options: Options) -> np.ndarray:
    if options.destructive:
        return np.full(len(readings.labels), False)
    return np.full(len(readings.labels), True) if options.start == "first" else readings.time[readings.first] == 0


def locate(readings: Readings, options: Options, objection: str | None = None) -> Origin:
    """The origin of degradation. With an `objection` to the assumed start, the direction is told without that start."""
    measured = start_is_reading(readings, options)
    first = readings.value[readings.first]
    starts, notes = given_starts(readings, options, measured)
    log = options.transform == "log"
    if log:
        check_positive(readings, starts)
        notes.append("Degradation is the change in the logarithm of the signal.")
    direction = options.direction
    if direction is None:
        last = readings.value[readings.offsets[1:] - 1]
        change = Origin(starts, measured, False, log).wear(last, first if objection else starts)
        direction = "falling" if change.sum() < 0 else "rising"
        against = int(np.count_nonzero(change > 0 if direction == "falling" else change < 0))
        dissent = f", though {against} of {len(change)} units end on the other side of their start" if against else ""
        notes.append(f"The signal was taken as {direction}, from its net change{dissent}.")
    return Origin(starts, measured, direction == "falling", log, (*notes, *([objection] if objection else [])))


def check_positive(readings: Readings, starts: np.ndarray) -> None:
    if readings.value.min() <= 0:
        entry = int(np.argmax(readings.value <= 0))
        raise DataError(
            f"A log transform needs positive readings, but {readings.place(entry)} reads "
            f"{shown(readings.value[entry])}. Leave out {option('transform')}, or give the signal itself, "
            "not its change."
        )
    if starts.min() <= 0:
        raise DataError(
            f"A log transform needs a positive start, and unit {shown(readings.labels[np.argmin(starts)])} has no "
            f"reading at time 0. Give a positive one with {option('start')}."
        )


def given_starts(readings: Readings, options: Options, measured: np.ndarray) -> tuple[np.ndarray, list[str]]:
    first, start = readings.value[readings.first], options.start
    if isinstance(start, str):
        return first, ["Each unit's degradation is counted from its first reading."]
    if isinstance(start, dict):
        by_text = {str(label): level for label, level in start.items()}
        given = np.array([start.get(label, by_text.get(str(label), np.nan)) for label in readings.labels.tolist()])
        if (missing := np.isnan(given) & ~measured).any():
            units = listed(readings.labels[missing], int(missing.sum()))
            raise DataError(f"There is no start for unit {units}. Add it to {option('start')}, or add a row at time 0.")
    else:
        given = np.full(len(first), start or 0.0)
    notes = []
    if measured.all():
        notes.append("Each unit starts at its reading at time 0.")
    else:
        count = int((~measured).sum())
        which = f"Unit {listed(readings.labels[~measured], count)} has" if measured.any() else "No unit has"
        level = (
            "taken as 0" if start is None else "as given" if isinstance(start, dict) else f"{shown(start)}, as given"
        )
        notes.append(f"{which} {'no' if measured.any() else 'a'} reading at time 0; the start is {level}.")
    if start is not None and (overruled := int((measured & (given != first) & ~np.isnan(given)).sum())):
        notes.append(f"The given start was not used for {counted(overruled, 'unit')} with a reading at time 0.")
    return np.where(measured, first, given), notes
