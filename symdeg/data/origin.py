"""Where each unit's wear is counted from, and which way the signal runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from symdeg.data.readings import Label, Readings, freeze, plain_label
from symdeg.data.words import counted, listed, option, quoted, shown
from symdeg.errors import DataError

Start = float | str | Mapping[Any, float] | None


@dataclass(frozen=True)
class Options:
    """What the user said about the signal; None leaves it to the data."""

    start: float | str | dict[Label | None, float] | None = None
    direction: str | None = None
    transform: str | None = None
    resolution: float | None = None

    @classmethod
    def checked(cls, start: Any, direction: Any, transform: Any, resolution: Any) -> "Options":
        if hasattr(start, "items"):
            start = {plain_label(label): _finite(level, "start") for label, level in start.items()}
        elif start is not None and not (isinstance(start, str) and start == "first"):
            start = _finite(start, "start", ', a mapping from unit to number, or "first"')
        for name, given, allowed in ("direction", direction, ("rising", "falling")), ("transform", transform, ("log",)):
            if given is not None and not (isinstance(given, str) and given in allowed):
                raise DataError(f"{option(name)} must be {' or '.join(map(quoted, allowed))}, not {quoted(given)}.")
        if resolution is not None and (resolution := _finite(resolution, "resolution")) <= 0:
            raise DataError(f"{option('resolution')} is the step of the gauge and must be positive.")
        return cls(start, direction, transform, resolution)


def _finite(given: Any, name: str, others: str = "") -> float:
    try:
        if np.isfinite(number := float(given)):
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
        """Wear between two levels. They are subtracted first, so equal levels give exactly 0."""
        change = earlier - level if self.falling else level - earlier
        if self.log:  # |log(a / b)| = log1p(|a - b| / min(a, b)), with no cancellation near or far from a = b
            return np.copysign(np.log1p(np.abs(change) / np.minimum(level, earlier)), change)
        return change


def start_is_reading(readings: Readings, options: Options) -> np.ndarray:
    return np.full(len(readings.labels), True) if options.start == "first" else readings.time[readings.first] == 0


def locate(readings: Readings, options: Options) -> tuple[Origin, str | None]:
    """The origin of wear, and the reason to doubt it if a start of 0 was assumed against the look of the data."""
    measured = start_is_reading(readings, options)
    first = readings.value[readings.first]
    starts, notes = given_starts(readings, options, measured)
    log = options.transform == "log"
    if log:
        check_positive(readings, starts)
        notes.append("Wear is the change in the logarithm of the signal.")
    doubt = None
    if options.start is None and not measured.all() and (reason := _against_zero(readings, measured)):
        doubt = (
            f"With no reading at time 0 the start would be 0, which is implausible: {reason}. Give the level at "
            f"time 0 with {option('start')}: a number (0 if that is right), or 'first' for each unit's first reading."
        )
    direction = options.direction
    if direction is None:
        last = readings.value[readings.offsets[1:] - 1]
        change = Origin(starts, measured, False, log).wear(last, first if doubt else starts)
        direction = "falling" if change.sum() < 0 else "rising"
        against = int(np.count_nonzero(change > 0 if direction == "falling" else change < 0))
        dissent = f", though {against} of {len(change)} units end on the other side of their start" if against else ""
        notes.append(f"The signal was taken as {direction}, from its net change{dissent}.")
    return Origin(starts, measured, direction == "falling", log, (*notes, *([doubt] if doubt else []))), doubt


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
        return first, ["Each unit starts at its first reading, and its wear is counted from the time of that reading."]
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


def _against_zero(readings: Readings, measured: np.ndarray) -> str | None:
    """Why the units without a reading at time 0 can't have started at 0, if the data say so."""
    known = readings.value[readings.first[measured]]
    if len(known) and (known.min() > 0 or known.max() < 0):
        low, high = np.abs(known).min(), np.abs(readings.value[readings.first[~measured]]).mean()
        if low > high / 10:
            lacking = listed(readings.labels[~measured], int((~measured).sum()))
            return f"unit {lacking} has none, and the others start near {np.median(known):.4g}"
    # The first readings of a few hundred units settle the matter at any size of data.
    units = np.flatnonzero(~measured & (readings.counts > 1))[:300]
    if not len(units):
        return None
    counts = np.minimum(readings.counts[units], 65)[:, None]
    position = np.arange(counts.max())
    entries = readings.first[units, None] + np.minimum(position, counts - 1)
    time, value = readings.time[entries], readings.value[entries]
    size = np.abs(value).max()
    if size == 0 or not _first_step_stands_out(time / time.max(), value / size, counts - 1):
        return None
    return f"the first readings average {value[:, 0].mean():.4g}, and the later steps don't lead back to 0"


@np.errstate(all="ignore")  # a rate that overflows compares as it should
def _first_step_stands_out(time: np.ndarray, value: np.ndarray, steps: np.ndarray) -> bool:
    """Is the step from 0 to the first reading far from what the next steps predict, in size and against their noise?

    Wear that slows down starts with a long step. To give it the benefit of the doubt, the prediction uses the least
    power of time, from 1/4 to 1, under which the late steps don't run clearly faster than the early ones.
    """
    position = np.arange(time.shape[1] - 1)
    real, early = position < steps, position < np.maximum(steps // 4, 1)
    rise, late = np.diff(value), real & ~early
    sample = early if early.sum() >= 10 else real
    freedom = max(int(sample.sum()) - 1, 1)
    for power in np.linspace(0.25, 1, 7):
        clock = np.diff(time**power)
        before, after, lead = clock[early].sum(), clock[late].sum(), (time[:, 0] ** power).sum()
        if not (before > 0 and time.min() > 0):  # times too close together, or to 0, to tell
            return False
        rate = rise[early].sum() / before
        residuals = rise[sample] - clock[sample] * rise[sample].sum() / clock[sample].sum()
        noise = (residuals**2).sum() / clock[sample].sum() * (1 + 1 / freedom)  # variance per unit of the clock
        if after and abs(rise[late].sum()) / after - abs(rate) <= 2 * np.sqrt(noise / before + noise / after):
            break
    observed, predicted = value[:, 0].sum(), rate * lead
    variance = noise * lead * (1 + lead / before)
    far = observed * predicted < 0 or abs(observed) > 5 * abs(predicted)
    # A few steps say little about the noise, so it is also enough that every first step dwarfs every later one.
    dwarfs = np.abs(value[:, 0] / time[:, 0] ** power).min() * clock[real] > 3 * np.abs(rise[real])
    return bool(dwarfs.all() or (far and abs(observed - predicted) > (4 + 8 / freedom) * np.sqrt(variance)))
