"""The lifetime by simulating paths until they cross."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from symdeg.errors import NotAvailableError
from symdeg.numeric import Array
from symdeg.numeric.logs import Estimate
from symdeg.passage.route import Quantity, Route
from symdeg.symbolic.compiling import Point

Times = Array | float
Index = NDArray[np.intp]


class Bridge(NamedTuple):
    """Of the step of a path that both jumps and falls: the variance of its Brownian part, and the sum of its jumps."""

    variance: Array | float
    jumps: Array | float = 0.0

    @classmethod
    def of(cls, between: "Between") -> "Bridge":
        return between if isinstance(between, Bridge) else cls(between)


Between = Array | float | Bridge
"""What tells whether a path has crossed between two readings. For most, it is the variance of their Brownian part."""
Walk = Callable[[Times, Times, Index], tuple[Array, Between]]
"""walk(begin, end, index): the increments of the units `index` between two times, and what they did in between.

The times are numbers, vectors like the index, or columns with a row for each step. Whatever is constant within a unit
was drawn beforehand.
"""
Batch = Callable[[int], tuple[Walk, Array]]
"""That many new units, and each one's degradation to failure."""

_STEPS = 160
_MOST_WORK, _OVERHEAD = 4e8, 3000  # steps of single units, and how many of those each call is worth
_TOO_LONG = "This life spans too many short time steps to be simulated. Give fewer samples=, or use method='auto'."


def crosses(before: Array, after: Array, between: Between, rng: np.random.Generator) -> np.ndarray:
    """From the degradation that is left at two readings. A path may cross and come back between them."""
    variance, jumps = Bridge.of(between)
    if np.any(jumps):
        # What the jumps add beyond the usual comes as one jump, at a random time. That is exact if there is only one.
        jump, share = jumps - np.median(jumps), rng.random(after.size)
        early = (
            before
            + share * (after + jump - before)
            + np.sqrt(variance * share * (1 - share)) * rng.standard_normal(after.size)
        )
        late = crosses(early - jump, after, variance * (1 - share), rng)
        return crosses(before, early, variance * share, rng) | (early <= jump) | late
    if not np.any(variance):
        return after <= 0
    return (after <= 0) | (rng.exponential(size=after.size) * variance > 2 * before * after)


def _crossings(batch: Batch, units: int, grid: Array, rng: np.random.Generator) -> np.ndarray:
    """For each unit, the step in which it first crosses; len(grid) - 1 if it doesn't."""
    walk, left = batch(units)
    steps, alive, far = np.full(units, grid.size - 1), np.arange(units), 100 * np.max(left)
    for step in range(grid.size - 1):
        rise, variance = walk(grid[step], grid[step + 1], alive)
        before, left = left, left - rise
        crossed = crosses(before, left, variance, rng)
        steps[alive[crossed]] = step
        alive, left = alive[~crossed], left[~crossed]
        # Units that are all far below their start, and still falling, will never fail.
        if not alive.size or ((left > far).all() and (rise < 0).all()):
            break
    return steps


def subdivided(batch: Batch, splits: Callable[[float, float], float], guess: float, rng: np.random.Generator) -> Batch:
    """For paths that must be followed in `splits(begin, end)` pieces. A unit that crosses in one rises to infinity."""
    if splits(0.0, guess) * 10 * _OVERHEAD > _MOST_WORK:
        raise NotAvailableError(_TOO_LONG)

    def new_batch(units: int) -> tuple[Walk, Array]:
        if splits(0.0, guess) * units > _MOST_WORK:
            raise NotAvailableError(_TOO_LONG)
        walk, distances = batch(units)
        left, work = np.array(distances, dtype=float), 0

        def in_pieces(begin: Times, end: Times, index: Index) -> tuple[Array, Array | float]:
            nonlocal work
            before, alive, count = left[index], index, max(np.ceil(splits(float(begin), float(end))), 1)
            for k in range(int(min(count, 1e15))):
                if (work := work + alive.size + _OVERHEAD) > _MOST_WORK:
                    raise NotAvailableError(_TOO_LONG)
                rise, variance = walk(
                    begin + (end - begin) * (k / count), begin + (end - begin) * ((k + 1) / count), alive
                )
                crossed = crosses(left[alive], left[alive] - rise, variance, rng)
                left[alive] = np.where(crossed, -np.inf, left[alive] - rise)
                if not (alive := alive[~crossed]).size:
                    break
            return before - left[index], 0.0

        return in_pieces, distances

    return new_batch


def first_passages(batch: Batch, samples: int, guess: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Times, and how many of `samples` units have failed by each. The counts have no error from the grid.

    Two small pilot runs place the times at about even normal scores, so that interpolating between them adds little.
    """
    grid = np.concatenate([[0.0], guess * 4.0 ** np.arange(-10, 31)])
    for pilot, size in ((1000, 40), (2000, _STEPS)):
        steps = _crossings(batch, pilot, grid, rng)
        steps = steps[steps < grid.size - 1]
        if not steps.size:
            break
        times = grid[steps] + rng.random(steps.size) * np.diff(grid)[steps]
        bulk = np.quantile(times, ndtr(np.linspace(-3.3, 3.3, size)))
        spread = np.log(bulk[-1] / bulk[0]) / 40 * 1.5 ** np.arange(1, 19)
        outer = np.exp(spread[spread < 20])
        grid = np.unique(np.concatenate([[0.0], bulk[0] / outer, bulk, bulk[-1] * outer]))
    counts = np.bincount(_crossings(batch, samples, grid, rng), minlength=grid.size)
    return grid, np.concatenate([[0], np.cumsum(counts[:-1])])


class Simulation(Route):
    """Counts of failures by given times, joined by straight lines. The error is one standard error."""

    name = "simulation"
    tolerance = 0.2

    def __init__(self, times: Array, failed: Array, samples: int) -> None:
        self.times, self.failed, self.samples = times, failed, samples

    def log(self, quantity: Quantity, at: Point) -> Estimate:
        time = at["t"]
        with np.errstate(divide="ignore", invalid="ignore"):
            if quantity == "pdf":
                step = np.searchsorted(self.times, time) - 1
                counts, widths = np.append(np.diff(self.failed), 0)[step], np.append(np.diff(self.times), 1)[step]
                return Estimate(np.log(counts / widths / self.samples), np.minimum(1 / np.sqrt(counts), 1))
            counts = np.interp(time, self.times, self.failed if quantity == "cdf" else self.samples - self.failed)
            return Estimate(np.log(counts / self.samples), np.minimum(np.sqrt(1 / counts - 1 / self.samples), 1))
