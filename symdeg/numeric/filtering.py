"""The likelihood of a rising level that is read with a normal error: a filter on a lattice around each reading.

The level's distribution is carried as weights on a lattice. An increment's density may be infinite at 0, or far
narrower than the lattice, so it is never sampled there. It is integrated by a quadrature of its own, and each node's
weight is shared among the nearest lattice points as in Lagrange interpolation. That is exact for polynomials, and what
comes next is smooth: the error's density, times the likelihood of the later readings. Some weights are negative.

The cost is linear in the readings. A backward pass gives the posterior weights, and so the gradient.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy import special

from symdeg.numeric import Array

Index = NDArray[np.intp]
LogFunction = Callable[[Array, Index], Array]
"""Of increments, with a row for each of the given steps."""

_REACH = 7.0  # of a lattice, in standard deviations of the error
_FARTHEST = 4.5  # that a reading may be from its level, in the same unit
_CROWDED = -2.7  # where the crowded `_increment` is about 1e-8: a smaller increment counts as 0
_LOWEST = _CROWDED - np.exp(-_CROWDED)
_DROP = 26.0  # of the logarithm of an integrand, beyond which it is left out
_POINTS = np.arange(-5, 7)
_LAGRANGE = np.array(
    [np.poly(np.delete(_POINTS, k) - 0.5)[::-1] / np.prod(at - np.delete(_POINTS, k)) for k, at in enumerate(_POINTS)]
)
"""Each point's weight, as a polynomial in the distance from the middle of the cell."""


def _increment(u: Array, crowded: NDArray[np.bool_] | bool) -> tuple[Array, Array]:
    """An increment in units of the error, and the logarithm of its slope. It is u far out, and exp(u) towards 0.

    Where the density is a power of the increment, a few `crowded` nodes serve for all the small ones.
    """
    crowding = crowded * np.exp(-np.minimum(u, 50))
    v = u - crowding
    bend = np.log1p(np.exp(-np.minimum(np.abs(v), 50)))
    return np.maximum(v, 0) + bend, np.minimum(v, 0) - bend + np.log1p(crowding)


@lru_cache(maxsize=256)
def _legendre(count: int) -> tuple[Array, Array]:
    nodes, weights = special.roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


def _interpolation(places: Array) -> tuple[Index, Array]:
    """The lattice point below each place, and along a new first axis the weights of the `_POINTS` around it."""
    below = np.floor(places)
    powers, shares = np.empty((_POINTS.size, places.size)), (places - below).ravel() - 0.5
    powers[0] = 1.0
    for k in range(1, _POINTS.size):
        np.multiply(powers[k - 1], shares, out=powers[k])
    return below.astype(np.intp), (_LAGRANGE @ powers).reshape(-1, *places.shape)


def _centres(readings: Array, offsets: Index) -> Array:
    """The rising levels that are nearest to each unit's readings."""
    from scipy.optimize import isotonic_regression

    lift = np.repeat(np.arange(offsets.size - 1), np.diff(offsets)) * (2 * np.ptp(readings) or 1.0)
    # Only where readings are pooled does the centre move, so elsewhere it keeps every digit.
    blocks = isotonic_regression(readings + lift).blocks
    return np.maximum(np.repeat(np.add.reduceat(readings, blocks[:-1]) / np.diff(blocks), np.diff(blocks)), 0.0)


class _Ranges(NamedTuple):
    """Columns of the arguments of `_increment`."""

    low: Array
    high: Array
    crowded: NDArray[np.bool_]


class Filter:
    """Every unit starts at 0. `offsets` bounds the units' readings, and a higher `fineness` refines every rule.

    The weights on the lattice give the means of smooth functions. They are a density only if `pointwise`, which
    takes several nodes to a cell.
    """

    def __init__(
        self,
        readings: Array,
        offsets: Index,
        sd: float,
        log_density: LogFunction,
        log_cdf: LogFunction,
        fineness: float,
        pointwise: bool = False,
        repeats: Array | None = None,
    ) -> None:
        self.repeats = np.ones(len(readings)) if repeats is None else repeats
        """How many times each reading was taken."""
        self._readings, self._offsets, self._sd, self._fineness = readings / sd, offsets, sd, fineness
        self._log_density, self._nodes_per_cell, counts = log_density, 3.0 if pointwise else 0.55, np.diff(offsets)
        self._turns = [offsets[:-1][counts > k] + k for k in range(counts.max())]
        self._centre(_centres(readings, offsets) / sd)
        self._allowed = self._ranges(log_density)
        self._nodes = self._quadrature(log_density, self._allowed, self._node_count(self._allowed, 3))
        self._lumps = np.full((len(readings), 1), -np.inf)
        if (near := np.flatnonzero(self._nodes[0][:, 0] < 1e-6)).size:
            self._lumps[near] = log_cdf(np.full((near.size, 1), np.exp(_LOWEST) * sd), near)
        self._run(self._points_per_sd(*self._with_lumps(), int(counts.max())), _REACH * np.sqrt(fineness))

    def _centre(self, centres: Array) -> None:
        self._centres, self._rises = centres, np.diff(centres, prepend=0.0)
        self._rises[self._offsets[:-1]] = centres[self._offsets[:-1]]

    def _with_lumps(self) -> tuple[Array, Array]:
        sizes, logs = self._nodes
        return np.hstack([np.full_like(self._lumps, np.exp(_LOWEST)), sizes]), np.hstack([self._lumps, logs])

    def _run(self, points_per_sd: float, reach: float) -> None:
        if (count := self._node_count(self._allowed, points_per_sd)) > self._nodes[0].shape[1]:
            self._nodes = self._quadrature(self._log_density, self._allowed, count)
        sizes, logs = self._with_lumps()
        self.increments = self._sd * sizes
        """The nodes of each step. The first stands for all that is below it."""
        self._weights, scales = _scaled(logs)
        self._points, self._spacing = points_per_sd, 1 / (self._fineness * points_per_sd)
        half = int(np.ceil(reach / self._spacing))
        self._lattice = self._spacing * np.arange(-half, half + 1)
        gaps = (self._readings - self._centres)[:, None] - self._lattice
        self._errors = np.exp(-self.repeats[:, None] * gaps**2 / 2)
        self._kernel = _Kernel(sizes - self._rises[:, None], self._weights, self._spacing, 2 * half + 1)
        self._forward()
        logs = np.log(self._totals) + scales - self.repeats * np.log(self._sd * np.sqrt(2 * np.pi))
        self.log_likelihood: Array = np.fmax(np.add.reduceat(logs, self._offsets[:-1]), -np.inf)

    def _ranges(self, log_function: LogFunction) -> _Ranges:
        """For each step, the increments that both the function and the readings allow."""
        reach, shares = 2 * _REACH * np.sqrt(self._fineness), np.linspace(0, 1, 17)
        rows = np.arange(self._rises.size)
        small = log_function(np.broadcast_to(self._sd * np.array([1e-8, 1e-5, 1e-2]), (rows.size, 3)), rows)
        crowded = np.abs(np.diff(small, 2)) < 0.05
        low = np.where(self._rises > reach + 3, self._rises - reach, np.where(crowded[:, 0], _CROWDED, _LOWEST))
        high = self._rises + reach
        for _ in range(12):  # zoom in on a narrow density
            u = low[rows, None] + (high - low)[rows, None] * shares
            size, log_slope = _increment(u, crowded[rows])
            log = log_function(size * self._sd, rows) + log_slope - (size - self._rises[rows, None]) ** 2 / 4
            log = np.where(log < np.inf, log, -np.inf)
            kept = log >= log.max(axis=1, keepdims=True) - _DROP * self._fineness
            first, last = np.maximum(kept.argmax(axis=1) - 1, 0), np.minimum(17 - kept[:, ::-1].argmax(axis=1), 16)
            low[rows], high[rows] = u[np.arange(rows.size), first], u[np.arange(rows.size), last]
            if not (rows := rows[last - first < 8]).size:
                break
        return _Ranges(low[:, None], high[:, None], crowded)

    def _node_count(self, ranges: _Ranges, points_per_sd: float) -> int:
        """Enough to follow the sharpest posterior of a level, and a density that is cut off at small increments."""
        cells = points_per_sd * np.exp(np.minimum(ranges.high, 0))  # in a unit of the argument, at most
        density = np.maximum(self._nodes_per_cell * cells, 3 * (~ranges.crowded & (ranges.low < -3)))
        return 4 * round(
            self._fineness * np.clip((density * (ranges.high - ranges.low)).max(), 44, 700 * self._nodes_per_cell) / 4
        )

    def _quadrature(self, log_function: LogFunction, ranges: _Ranges, count: int) -> tuple[Array, Array]:
        """Nodes for each step, and the logarithms of the function times their weights."""
        (low, high, crowded), (nodes, weights) = ranges, _legendre(count)
        size, log_slope = _increment(low + (high - low) * nodes, crowded)
        log = log_function(size * self._sd, np.arange(low.size)) + log_slope
        return size, log + np.log(self._sd * (high - low)) + np.log(weights)

    def _points_per_sd(self, sizes: Array, logs: Array, longest: int) -> int:
        """Where increments vary less than the error, several readings pin a level, and more sharply than one does."""
        weights = _scaled(logs - (sizes - self._rises[:, None]) ** 2 / 4)[0]
        weights = weights / weights.sum(axis=1, keepdims=True)
        spread = (weights * np.abs(sizes - (weights * sizes).sum(axis=1, keepdims=True))).sum(axis=1)
        readings = min(longest, 1 + 1 / np.quantile(np.nan_to_num(spread, nan=1.0) + 1e-9, 0.25), 400)
        return int(np.ceil(max(2.2 * np.sqrt(readings), 3) * np.sqrt(self.repeats.max())))

    def _forward(self) -> None:
        self._before = np.zeros(self._errors.shape)
        self._before[self._offsets[:-1], self._lattice.size // 2] = 1.0
        self._after, self._totals = np.empty(self._errors.shape), np.empty(len(self._errors))
        for turn, rows in enumerate(self._turns):
            if turn:
                self._before[rows] = self._after[rows - 1]
            weights = self._kernel.forward(self._before[rows], rows) * self._errors[rows]
            self._totals[rows] = weights.sum(axis=1)
            self._after[rows] = weights / self._totals[rows, None]

    def last_weights(self) -> tuple[Array, Array]:
        """The lattice of each unit's last level, and its posterior weights."""
        last = self._offsets[1:] - 1
        return self.levels[last], self._after[last]

    def weigh_last(self, factors: Array) -> None:
        """Multiply the likelihood by a smooth function of the last level, before any posterior is asked for."""
        last = self._offsets[1:] - 1
        means = (self._after[last] * factors).sum(axis=1, keepdims=True)
        self._errors[last] *= factors / means
        self._after[last] *= factors / means
        self.log_likelihood = self.log_likelihood + np.log(means[:, 0])

    def outlying(self) -> NDArray[np.bool_]:
        """Which units have a reading so far from its level that they need a higher fineness."""
        means = self._after @ self._lattice
        distances = np.maximum(np.abs(self._readings - self._centres - means), np.abs(means))
        near = (distances < _FARTHEST * np.sqrt(self._fineness)) & (self._totals > 0)
        return ~np.logical_and.reduceat(near, self._offsets[:-1])

    @cached_property
    def _later(self) -> Array:
        """The likelihood of a unit's later readings, given its level."""
        later = np.ones(self._errors.shape)
        for rows in self._turns[:0:-1]:
            later[rows - 1] = self._kernel.backward(later[rows] * self._errors[rows] / self._totals[rows, None], rows)
        return later

    @property
    def levels(self) -> Array:
        """The lattice of each reading."""
        return self._sd * (self._centres[:, None] + self._lattice)

    def level_weights(self) -> Array:
        """The posterior weights of the levels, given all the unit's readings."""
        return self._after * self._later

    def increment_weights(self) -> Array:
        """The same of the increments."""
        ahead = self._later * self._errors / self._totals[:, None]
        return self._weights * self._kernel.pairing(self._before, ahead)

    def log_tails(self, log_cdf: LogFunction, log_survival: LogFunction) -> Array:
        """The chances of a reading below and above each one, given those before it.

        By parts, each is the same integral as the density, with the increment's tail in place of its density.
        """
        found = []
        for tail in (log_cdf, log_survival):
            ranges = self._ranges(tail)
            sizes, logs = self._quadrature(tail, ranges, self._node_count(ranges, self._points))
            weights, scales = _scaled(logs)
            kernel = _Kernel(sizes - self._rises[:, None], weights, self._spacing, self._lattice.size)
            total = (kernel.forward(self._before, np.arange(len(sizes))) * self._errors).sum(axis=1)
            found.append(np.log(np.maximum(total, 0)) + scales - np.log(self._sd * np.sqrt(2 * np.pi / self.repeats)))
        # Even with no increment at all, the error may take a reading higher.
        gaps = (self._centres - self._rises - self._readings)[:, None] + self._lattice
        flat = np.log(np.maximum((self._before * special.ndtr(gaps * np.sqrt(self.repeats)[:, None])).sum(axis=1), 0))
        return np.minimum([found[0], np.logaddexp(found[1], flat)], 0.0)

    def _zoom(self) -> None:
        """Where increments vary far less than the error, a level's distribution can lie within a cell. Its moments are
        still exact, and show where to lay a finer lattice."""
        last = self._offsets[1:] - 1
        for _ in range(4):
            means = self._after @ self._lattice
            gaps = self._lattice - means[:, None]
            narrowest = np.sqrt(np.abs((self._after[last] * gaps[last] ** 2).sum(axis=1)).min())
            reach = np.abs(gaps[np.abs(self._after) > 1e-12]).max(initial=0) + self._spacing
            spacing = max(narrowest / 4, reach / 200)
            if not spacing < self._spacing / 1.8:
                return
            self._centre(self._centres + means)
            self._run(1 / (self._fineness * spacing), reach)

    def last_levels(self, top: Array) -> tuple[Array, Array]:
        """Nodes and weights for each unit's last level, below its `top`. The weights add up to the chance of that.

        If a top is near, the filter must be `pointwise`.
        """
        self._zoom()
        (levels, weights), size = self.last_weights(), self._lattice.size
        if self._nodes_per_cell < 1:
            return levels, np.where(levels < top[:, None], weights, 0.0)
        nodes, shares = _legendre(2 * size)
        # Near the top the lattice can't follow the cut, so the density is interpolated to nodes that crowd there.
        end = np.clip((top - levels[:, 0]) / (self._sd * self._spacing), 0, size - 1)[:, None]
        places = end * (1 - nodes**2)
        below, factors = _interpolation(places)
        index = below + _POINTS[:, None, None]
        density = (np.pad(weights, ((0, 0), (6, 7)))[np.arange(top.size)[:, None], index + 6] * factors).sum(axis=0)
        moved = levels[:, :1] + places * self._sd * self._spacing
        return moved, density * 2 * end * nodes * shares


def _scaled(logs: Array) -> tuple[Array, Array]:
    """Each row's exponentials divided by the largest, and the logarithm of that."""
    logs = np.where(logs < np.inf, logs, -np.inf)
    top = logs.max(axis=1)
    return np.exp(logs - np.maximum(top, -1e300)[:, None]), top


def _slid(long: Array, short: Array) -> Array:
    """In each row, the dot product of `short` with every stretch of `long`."""
    shape = len(long), long.shape[1] - short.shape[1] + 1, short.shape[1]
    windows = as_strided(long, shape, (*long.strides, long.strides[1]))
    return np.einsum("sik,sk->si", windows, np.ascontiguousarray(short))


class _Kernel:
    """For each step, the weights of its moves along the lattice: a band that begins at a move of its own.

    Where the bands are wider than the lattice, each holds just the moves that lead from one lattice point to another.
    """

    def __init__(self, moves: Array, weights: Array, spacing: float, size: int) -> None:
        heaviest = moves[np.arange(len(moves)), weights.argmax(axis=1)][:, None]
        places = np.clip(np.nan_to_num(np.where(weights > 0, moves, heaviest) / spacing), -size - 6, size + 5)
        below, self._factors = _interpolation(places)
        self._first, self._size = below.min(axis=1) + _POINTS[0], size
        self._width = int((below.max(axis=1) + _POINTS[-1] - self._first).max()) + 1
        self._wide = self._width > size
        if self._wide:
            self._first[:], self._width = -size - 11, 2 * size + 23
        self._cells = below + (self._width * np.arange(len(moves)) - self._first)[:, None] + _POINTS[:, None, None]
        flat = np.bincount(self._cells.ravel(), (self._factors * weights).ravel(), self._width * len(moves))
        self._bands = np.asarray(flat, float).reshape(len(moves), self._width)

    def _shifted(self, weights: Array, first: Index) -> Array:
        """Entry [step, i] is weights[step, first + i], or 0 beyond the lattice."""
        index = first[:, None] + np.arange(self._size + self._width - 1)
        inside = (index >= 0) & (index < self._size)
        return weights[np.arange(first.size)[:, None], index * inside] * inside

    def forward(self, weights: Array, rows: Index) -> Array:
        if self._wide:
            return _slid(self._bands[rows, 12:-12], weights[:, ::-1])
        return _slid(self._shifted(weights, 1 - self._width - self._first[rows]), self._bands[rows, ::-1])

    def backward(self, values: Array, rows: Index) -> Array:
        if self._wide:
            return _slid(self._bands[rows, 12:-12], values)[:, ::-1]
        return _slid(self._shifted(values, self._first[rows]), self._bands[rows])

    def pairing(self, weights: Array, values: Array) -> Array:
        """For each node, the mean of the values after its move, over the weights before it."""
        margin = self._size + 11
        shifted = np.pad(values, ((0, 0), (margin, margin))) if self._wide else self._shifted(values, self._first)
        return np.einsum("ksn,ksn->sn", _slid(shifted, weights).ravel()[self._cells], self._factors)
