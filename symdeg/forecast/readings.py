"""The parts of units' readings that a pool works on."""

import numpy as np
from numpy.typing import NDArray

from symdeg.data import Steps
from symdeg.inference.likelihood.rows import take_units

Index = NDArray[np.intp]

MOST_READINGS, MOST_UNITS = 64, 400


def last_rows(steps: Steps) -> Index:
    return steps.offsets[1:] - 1


def places(steps: Steps) -> Index:
    """For each step, how many of its unit's come before it."""
    return np.arange(len(steps)) - np.repeat(steps.offsets[:-1], np.diff(steps.offsets))


def only(steps: Steps, kept: NDArray[np.bool_]) -> Steps:
    """As if no other readings had been taken. Every unit must keep one."""
    rows = np.flatnonzero(kept)
    offsets = np.searchsorted(rows, steps.offsets)
    end, wear = steps.end[rows], steps.wear[rows]
    begin, before = np.roll(end, 1), np.roll(wear, 1)
    begin[offsets[:-1]], before[offsets[:-1]] = steps.begin[steps.offsets[:-1]], 0.0
    stress = None if steps.stress is None else steps.stress[rows]
    replicates = None if steps.replicates is None else steps.replicates[rows]
    if steps.replicates is not None and replicates is not None:
        for name in ("start_count", "start_squares"):
            replicates[name][offsets[:-1]] = steps.replicates[name][steps.offsets[:-1]]
    return Steps(steps.unit[rows], begin, end, end - begin, wear - before, wear, stress, offsets, replicates)


def first(steps: Steps, counts: Index) -> Steps:
    """That many readings of each unit."""
    return only(steps, places(steps) < np.repeat(counts, np.diff(steps.offsets)))


def thinned(steps: Steps) -> Steps:
    """Evenly spaced readings of each long path, with its last one and those at which its stress changes.

    A forecast rests on the shape of a whole path, to which closer readings add little but work.
    """
    counts = np.diff(steps.offsets)
    if counts.max() <= MOST_READINGS:
        return steps
    kept = (np.repeat(counts, counts) - 1 - places(steps)) % np.repeat(-(-counts // MOST_READINGS), counts) == 0
    if steps.stress is not None:
        kept[:-1] |= (steps.stress[1:] != steps.stress[:-1]).reshape(len(steps) - 1, -1).any(axis=1)
    return only(steps, kept)


def sample_of_units(steps: Steps) -> tuple[Steps, Index]:
    """The thinned readings of at most MOST_UNITS units, evenly chosen, and those units' places."""
    count = steps.offsets.size - 1
    chosen = np.linspace(0, count - 1, min(count, MOST_UNITS)).round().astype(np.intp)
    return thinned(take_units(steps, chosen)), chosen
