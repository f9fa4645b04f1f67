"""Destructive tests, in which each unit is read once, so that no unit shows its own start."""

from dataclasses import replace

import numpy as np

from symdeg.data.origin import Options, Origin, check_positive
from symdeg.data.readings import Readings
from symdeg.data.stresses import MOST_STRESSES
from symdeg.data.words import counted, option, shown
from symdeg.data.zero_start import objection_to_zero_start, proportional_to_time, read_once
from symdeg.errors import DataError


def recognised(readings: Readings, options: Options, strict: bool) -> bool:
    """Whether units that are read once need their start estimated. In a file they do, unless they point back to 0."""
    if options.destructive is not None:
        return options.destructive
    if not read_once(readings):
        return False
    if readings.censored is not None or options.start == "first":
        return True
    if options.start is not None:
        return False
    if strict:
        return not proportional_to_time(readings.time, readings.value)
    return bool(options.transform) or objection_to_zero_start(readings, options) is not None


def one_unit_each(readings: Readings) -> Readings:
    count = len(readings.time)
    if len(readings.labels) == count:
        return readings
    return replace(readings, labels=np.arange(1, count + 1), offsets=np.arange(count + 1))


def at_aged_stresses(readings: Readings) -> tuple[Readings, tuple[str, ...]]:
    """A unit that was read at time 0 bore no stress, so whatever its row says must not count as a tested condition."""
    new = readings.time == 0
    if readings.stress is None or new.all() or not new.any():
        return readings, ()
    table = readings.stress.reshape(len(new), -1)
    tested = np.unique(table[~new], axis=0)
    written, which = np.unique(table[new], axis=0, return_inverse=True)
    weights = np.array([MOST_STRESSES if column.labels else 1 for column in readings.stresses])  # keep its category
    nearest = tested[[np.argmin((tested != row) @ weights) for row in written]]
    if np.array_equal(nearest, written):
        return readings, ()
    table = table.copy()
    table[new] = nearest[which.ravel()]
    note = "The units read at time 0 bore no stress, and were put with a condition at which others were aged."
    return replace(readings, stress=table.reshape(readings.stress.shape)), (note,)


def _trend(readings: Readings, change: np.ndarray) -> float:
    """The covariance with the order of the times, within each condition: a harsh one is often read only early."""
    order, aged = np.unique(readings.time, return_inverse=True)[1], readings.time > 0
    within = 0.0
    if readings.stress is not None:
        condition = np.unique(readings.stress[aged], axis=0, return_inverse=True)[1].ravel()
        middles = np.bincount(condition, order[aged]) / (np.bincount(condition) + (~aged).sum())  # new units join each
        within = (order[aged] - middles[condition]) @ change[aged] - middles.sum() * change[~aged].sum()
    return float(within or (order - order.mean()) @ change)


def origin_of(readings: Readings, options: Options) -> Origin:
    """Degradation is counted from the given start, or else from the mean of the earliest readings."""
    if isinstance(options.start, str | dict):
        raise DataError(
            f"Each unit is read only once, as in a destructive test, so none has a start of its own. Leave out "
            f"{option('start')} to estimate their mean start, or give it as one number."
        )
    time, log = readings.time, options.transform == "log"
    if not time.any() or (options.start is None and np.ptp(time) == 0):
        raise DataError(
            "Each unit is read only once, as in a destructive test, and all at one time, so the start can't be told "
            f"from the degradation. Add readings at another time, or give the start with {option('start')}."
        )
    if log:
        check_positive(readings, np.array([1.0 if options.start is None else options.start]))
    level = np.log(readings.value) if log else readings.value
    if options.start is None:
        centre = level[time == time.min()].mean()
        start, change = np.exp(centre) if log else centre, _trend(readings, level - centre)
    else:
        start = options.start
        change = (level - (np.log(start) if log else start)).sum()
    direction = options.direction or ("falling" if change < 0 else "rising")
    notes = [
        "Each unit is read once, so this is a destructive test: the start is "
        + ("estimated" if options.start is None else f"{shown(start)}, as given")
        + ", and the scatter of the readings is between units."
    ]
    if readings.censored is not None:
        notes.append(f"Took {counted(int(np.count_nonzero(readings.censored)), 'reading')} with < or > as censored.")
    if log:
        notes.append("Degradation is the change in the logarithm of the signal.")
    if options.direction is None:
        notes.append(f"The signal was taken as {direction}, from its trend.")
    count = len(time)
    return Origin(np.full(count, float(start)), np.zeros(count, dtype=bool), direction == "falling", log, tuple(notes))
