"""Several readings of one unit at one time. Models follow their mean, and learn the measurement error from the rest."""

from dataclasses import replace

import numpy as np

from symdeg.data.readings import Readings, boundaries, label_array
from symdeg.data.stresses import separate, stacked
from symdeg.data.words import counted, option, shown
from symdeg.errors import DataError, DataWarning, warn

REPLICATES = np.dtype([(name, float) for name in ("count", "squares", "start_count", "start_squares")])
"""For a step: the number of readings at its end and their sum of squares about their mean, and both for its start.

Only a unit's first step holds those of the unit's start. The others have a `start_count` of 1.
"""


def repeats(readings: Readings) -> np.ndarray:
    """Which readings are at the time of the one before, in the same unit."""
    again = np.concatenate(([False], readings.time[1:] == readings.time[:-1]))
    again[readings.first] = False
    return again


def merged(readings: Readings, log: bool) -> tuple[Readings, np.ndarray | None]:
    """One reading for each unit and time, and for each its count and sum of squares if any was repeated."""
    again = repeats(readings)
    if not again.any():
        return readings, None
    heads = np.flatnonzero(~again)
    counts = np.diff(heads, append=len(again))
    first = np.repeat(readings.value[heads], counts)
    gaps = np.log(readings.value / first) if log else readings.value - first
    means = np.add.reduceat(gaps, heads) / counts
    table = np.zeros(len(heads), REPLICATES)
    table["count"], table["squares"] = counts, np.add.reduceat((gaps - np.repeat(means, counts)) ** 2, heads)
    value = readings.value[heads] * np.exp(means) if log else readings.value[heads] + means
    offsets = boundaries(np.add.reduceat(~again, readings.first, dtype=np.intp))
    return replace(readings.reordered(heads), offsets=offsets, value=value), table


def _under_another_stress(readings: Readings, again: np.ndarray) -> np.ndarray:
    changes = [column != np.roll(column, 1) for column in separate(readings.stress)]
    return again & np.any(changes, axis=0) & (readings.time > 0)


def split_by_stress(readings: Readings) -> Readings:
    """A batch that was stored under several conditions is a unit under each. They share its readings at time 0."""
    if readings.stress is None or not _under_another_stress(readings, repeats(readings)).any():
        return readings
    owners, aged = np.repeat(np.arange(len(readings.labels)), readings.counts), readings.time > 0
    table = np.column_stack([owners, readings.stress])
    kinds, kind = np.unique(table[aged], axis=0, return_inverse=True)
    entries, labels, stresses = [], [], []
    for k, (owner, *condition) in enumerate(kinds):
        new = np.flatnonzero((owners == owner) & ~aged)
        own = new[(table[new, 1:] == condition).all(axis=1)]
        entries.append(np.concatenate([own if own.size else new, np.flatnonzero(aged)[kind.ravel() == k]]))
        words = (
            shown(column.shown(np.array([level]))[0])
            for column, level in zip(readings.stresses, condition, strict=True)
        )
        labels.append(f"{readings.labels[int(owner)]} at {', '.join(words)}")
        stresses.append(np.tile(condition, (entries[-1].size, 1)))
    return replace(
        readings.reordered(np.concatenate(entries)),
        labels=label_array(labels),
        offsets=boundaries(np.array([own.size for own in entries])),
        stress=stacked(list(np.concatenate(stresses).T)),
    )


def checked(readings: Readings) -> tuple[Readings, tuple[str, ...]]:
    """Refuse repeated times that can't be replicates, and drop mere copies. With the notes on what was found."""
    again = repeats(readings)
    if not again.any():
        return readings, ()
    cure = (
        f"If they belong to different units, label them apart or choose the column with {option('unit')}. If each "
        "reading used up a specimen, give destructive=True (--destructive)."
    )
    if (differs := _under_another_stress(readings, again)).any():
        raise DataError(f"A time is repeated under another stress: {readings.place(int(np.argmax(differs)))}. {cure}")
    where, count = readings.place(int(np.argmax(again))), counted(int(again.sum()), "reading")
    if (readings.value == np.roll(readings.value, 1))[again].all():
        message = f"Left out {count} with the unit, time and value of another, first for {where}, as copies."
        warn(message, DataWarning)
        return merged(readings, log=False)[0], (message,)
    if _runs_again(readings, again):
        warn(
            f"Whole series of readings share one label, as for {where}, and were taken as replicates. {cure}",
            DataWarning,
        )
    return readings, (f"Took {count} at the time of another as replicates, which show the measurement error.",)


def _runs_again(readings: Readings, again: np.ndarray) -> bool:
    """Do replicates drift apart as time goes on, as two units do and a gauge's errors don't?"""
    late = readings.time > np.median(readings.time[again])
    size = np.abs(readings.value) + np.abs(np.roll(readings.value, 1))
    gaps = np.abs(readings.value - np.roll(readings.value, 1))
    if min((again & late).sum(), (again & ~late).sum()) < 5 or not size[again].any():
        return False
    return bool(gaps[again & late].mean() > 2 * gaps[again & ~late].mean())
