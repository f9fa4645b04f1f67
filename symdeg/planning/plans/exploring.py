"""The search for a schedule when each one's variance takes long to find, and has no bound.

The logarithm of a unit's variance is smooth in those of the spacing and the inspections. It is found at a few
schedules, and interpolated at all that the budget allows. The most promising of those is tried next, until it and its
neighbours have been. The first tries lie on one coarse grid, which searches with other budgets share.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from symdeg.numeric import Array

_GRID = np.unique(np.round(2 ** (np.arange(80) / 2)))
_MOST_TRIES = 70
_HOPE = 0.15  # how much lower than interpolated a log variance may be, for each factor e from the nearest try
_CONFIRMED = 4
_AROUND = ((1, 1), (1, 0.6), (1, 1.6), (0.65, 1), (1.5, 1))  # factors of the length and of the inspections


class Ranked(NamedTuple):
    """Schedules, the best first, with a unit's interpolated variance at each."""

    spacing: Array
    inspections: Array
    variance: Array


def counts_to(most: float) -> Array:
    """Every whole number up to 100, and from there on one in each 3%."""
    found = np.r_[np.arange(1.0, 101), np.round(100 * 1.03 ** np.arange(np.log(max(most, 100) / 100) / np.log(1.03)))]
    return np.unique(np.r_[found[found < most], most]) if most >= 1 else np.empty(0)


def _on_grid(schedules: Array) -> Array:
    """The nearest schedules of the grid, made no longer than the longest of these."""
    nearest = _GRID[np.searchsorted(np.sqrt(_GRID[1:] * _GRID[:-1]), schedules)]
    spacing, count = np.clip(nearest, schedules.min(axis=0), schedules.max(axis=0)).T
    longest = schedules.prod(axis=1).max()
    spacing = np.clip(np.floor(longest / count), schedules[:, 0].min(), spacing)
    return np.column_stack([spacing, np.minimum(count, np.floor(longest / spacing))])


def _interpolated(tried: Array, logs: Array, points: Array) -> Array:
    """By cubic radial functions and a plane. Least squares allows for tries that all lie on a line."""
    centre = tried.mean(axis=0)

    def rows(at: Array) -> Array:
        return np.hstack([(far := cdist(at, tried)) * far * far, np.ones((len(at), 1)), at - centre])

    system = np.vstack([own := rows(tried), np.hstack([own[:, -3:].T, np.zeros((3, 3))])])
    return rows(points) @ np.linalg.lstsq(system, np.r_[logs, 0, 0, 0], rcond=None)[0]


def explore(
    variance: Callable[[int, int], float],
    schedules: Array,
    score: Callable[[Array], Array],
    exact: bool,
) -> Ranked:
    """`schedules` has a row of a spacing and inspections for each. `score` ranks them all, from their variances.

    A variance is infinite where the model isn't identified, and NaN if out of reach. If it is `exact`, the best
    schedules are tried themselves at the end.
    """
    points, tried = np.log(schedules), dict[tuple[float, float], float]()
    grid, length = _on_grid(schedules), schedules.prod(axis=1)

    def estimated() -> tuple[Array, Array]:
        """Each schedule's variance, and its distance from the nearest try."""
        where, found = np.array(list(tried)), np.array(list(tried.values()))
        distances, good = cdist(points, np.log(where)), np.isfinite(found)
        logs = _interpolated(np.log(where[good]), np.log(found[good]), points) if good.any() else 0 * length
        hopeless: NDArray[np.bool_] = np.isnan(found)[distances.argmin(axis=1)]
        for spacing, count in where[np.isinf(found)]:
            # With too few inspections no spacing helps, and in too short a test no fewer inspections do.
            always = np.isinf(found[where[:, 1] == count]).sum() > 1 and not good[where[:, 1] <= count].any()
            hopeless |= (schedules[:, 1] <= count) & (always | (length <= spacing * count))
            hopeless |= (grid == (spacing, count)).all(axis=1) & (schedules[:, 1] <= count)
        return np.where(hopeless, np.inf, np.exp(np.clip(logs, -700, 700))), distances.min(axis=1)

    def attempt(rows: Array) -> bool:
        """Try the first that is new."""
        for spacing, count in rows:
            if (spacing, count) not in tried:
                tried[spacing, count] = variance(int(spacing), int(count))
                return True
        return False

    def nearest(duration: float, count: float) -> int:
        return int(np.argmin(np.log(length / duration) ** 2 + np.log(schedules[:, 1] / count) ** 2))

    def around(best: NDArray[np.intp]) -> Array:
        """It and its neighbours on the grid, since an interpolant is only as good as the tries that surround it."""
        rows = [nearest(length[k] * a, schedules[k, 1] * b) for k in best for a, b in _AROUND]
        return grid[rows]

    for share, count in ((0.3, 4), (0.3, 16), (0.08, 8), (0.6, 8)):
        attempt(grid[[nearest(share * length.max(), count)]])
    while len(tried) < _MOST_TRIES:
        found, distance = estimated()
        if not np.isfinite(list(tried.values())).any():  # go as far as can be from what has failed
            if len(tried) >= 12 or not attempt(grid[[np.argmax(distance)]]):
                return Ranked(*np.empty((3, 0)))
            continue
        scores = score(found * np.exp(-_HOPE * np.maximum(distance - 0.25, distance / 3 if exact else 0)))
        best = (kept := np.flatnonzero(scores < np.inf))[np.argsort(scores[kept], kind="stable")[:_CONFIRMED]]
        if not (attempt(around(best[:1])) or (exact and attempt(schedules[best]))):
            break
    found = estimated()[0]
    scores = score(found)
    order = np.lexsort((found, scores))
    order = order[np.isfinite(scores[order])]
    return Ranked(schedules[order, 0], schedules[order, 1], found[order])
