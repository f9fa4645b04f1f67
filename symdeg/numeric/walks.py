"""Sums of independent steps between limits: where they leave, and when it is best to stop them.

The sum is carried on a lattice. A step enters only through its two tails, so a density may be unbounded or unknown.
Where the density is smooth the error falls as the sixth power of the spacing; elsewhere more slowly, which halving
it shows.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import expit

from symdeg.numeric import Array

_STENCIL = np.arange(-2, 4)
# Row j holds the integral from 0 of the Lagrange polynomial of node j, by rising powers from the first.
_INTEGRALS = np.linalg.inv(np.vander(_STENCIL, increasing=True)).T / np.arange(1, 7)
_WHOLE_CELLS = 1 - np.cumsum(_INTEGRALS.sum(axis=1))
# 1 - δ²/24 + 3 δ⁴/640 turns the means of a function over cells into its values at their centres, and keeps their sum.
_SHARPEN = np.array([3 / 640, -29 / 480, 1067 / 960, -29 / 480, 3 / 640])
_MANY_NODES, _MOST_NODES = 4000, 20_000


class Step(Protocol):
    """The law of one step. Its mass outside (low, high) is negligible, and `spread` is the width of its bulk."""

    @property
    def low(self) -> float: ...

    @property
    def high(self) -> float: ...

    @property
    def spread(self) -> float: ...

    def tails(self, at: Array) -> tuple[Array, Array]:
        """The chances of a step at most, and above, each value."""


class Exits(NamedTuple):
    below: Array
    """The chance of having left through a lower limit, by each step."""
    above: Array
    below_mark: Array
    """The chance of having left below earlier, or else of being at most at the mark after this step."""
    above_mark: Array
    error: float = 0.0
    """The largest relative change at the last halving of the lattice."""


def _weights(nodes: np.ndarray, low: float, high: float) -> Array:
    """Quadrature weights of consecutive whole numbers, for an interval whose ends fall between them."""

    def up_to(end: float) -> Array:
        cell = math.floor(end)
        near = _WHOLE_CELLS + _INTEGRALS @ (end - cell) ** np.arange(1, 7)
        return np.concatenate([[1.0], near, [0.0]]).take(nodes - cell + 3, mode="clip")

    return up_to(high) - up_to(low)


class _Lattice:
    """Steps of at most `reach` between multiples of `spacing`."""

    def __init__(self, spacing: float, reach: float) -> None:
        self.spacing, self._reach = spacing, reach
        self._kernels: dict[Step, tuple[int, Array]] = {}

    def nodes(self, low: float, high: float) -> np.ndarray:
        return np.arange(math.floor(low / self.spacing) - 3, math.floor(high / self.spacing) + 5)

    def kernel(self, step: Step) -> tuple[int, Array]:
        """The shortest move, and the mass of each move from there on."""
        if step not in self._kernels:
            reach = self._reach + 8 * self.spacing
            moves = self.nodes(*np.clip([step.low, step.high], -reach, reach))
            below, above = step.tails((np.arange(moves[0] - 2, moves[-1] + 4) - 0.5) * self.spacing)
            cells = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
            self._kernels[step] = int(moves[0]), np.convolve(cells, _SHARPEN, "valid")
        return self._kernels[step]


def _convolved(values: Array, kernel: Array, first: int, nodes: np.ndarray) -> Array:
    """The convolution, whose first entry belongs to the node `first`, at the nodes."""
    if values.size * kernel.size < 4e6:
        full = np.convolve(values, kernel)
    else:
        size = 1 << (values.size + kernel.size).bit_length()
        full = np.fft.irfft(np.fft.rfft(values, size) * np.fft.rfft(kernel, size))[: values.size + kernel.size - 1]
    return np.concatenate([[0.0], full, [0.0]]).take(nodes - first + 1, mode="clip")


def decisive(steps: Sequence[Step], low: Array, high: Array) -> tuple[Array, Array]:
    """Limits with the same chances of leaving on each side, but finite: a sum that can't come back leaves at once."""
    low, high = np.array(low, dtype=float), np.array(high, dtype=float)
    for k in range(len(steps) - 2, -1, -1):
        high[k] = max(low[k], min(high[k], high[k + 1] - steps[k + 1].low))
        low[k] = min(high[k], max(low[k], low[k + 1] - steps[k + 1].high))
    return low, high


def exits(steps: Sequence[Step], low: Array, high: Array, mark: float | None = None, tolerance: float = 1e-6) -> Exits:
    """A sum starts at 0, and leaves after step k if it is at most low[k] or above high[k].

    The lattice is halved until no chance changes by more than the tolerance, relative to itself or to 1e-7 if that
    is more. Where that takes very many nodes, 100 times the tolerance will do. An infinite tolerance takes the
    first lattice, which serves a search.
    """
    windows = [(0.0, 0.0)]
    for step, floor, ceiling in zip(steps[:-1], low, high, strict=False):
        windows.append((max(floor, windows[-1][0] + step.low), min(ceiling, windows[-1][1] + step.high)))
        if windows[-1][0] > windows[-1][1]:
            windows.pop()
            break
    reach = float(np.ptp(windows))
    spacing = max(min((step.spread for step in steps if step.spread > 0), default=1.0) / 6, reach / 2000)
    previous, error = None, 0.0
    while True:
        found = _forward(steps, low, high, mark, windows, _Lattice(spacing, reach))
        if previous is not None:
            judged = np.s_[2:] if mark is not None else np.s_[:2]
            scale = found[2:] if mark is not None else found[:2, -1:]
            error = float(np.max(np.abs(found - previous)[judged] / (scale + 1e-7)))
        settled = previous is not None and not error > tolerance * (100 if reach / spacing > _MANY_NODES else 1)
        if settled or tolerance == np.inf or reach == 0 or reach / spacing > _MOST_NODES:
            return Exits(found[0], found[1], found[2], found[3], error)
        previous, spacing = found, spacing / 2


def _forward(
    steps: Sequence[Step],
    low: Array,
    high: Array,
    mark: float | None,
    windows: list[tuple[float, float]],
    lattice: _Lattice,
) -> Array:
    found, spacing = np.zeros((4, len(steps))), lattice.spacing
    nodes, mass = np.zeros(1, dtype=int), np.ones(1)
    for k, step in enumerate(steps[: len(windows)]):
        levels = np.array([low[k], high[k], *([] if mark is None else [mark])])
        below, above = (
            tail.reshape(levels.size, -1) @ mass for tail in step.tails((levels[:, None] - nodes * spacing).ravel())
        )
        found[:, k] = below[0], above[1], below[-1], above[-1]
        if k + 1 < len(windows):
            (floor, ceiling), (shortest, kernel) = windows[k + 1], lattice.kernel(step)
            first, nodes = int(nodes[0]) + shortest, lattice.nodes(floor, ceiling)
            # Only a limit cuts the sum off: at the end of its range, a cut would split a peak of the density.
            ends = max(low[k] / spacing, nodes[0] - 9), min(high[k] / spacing, nodes[-1] + 9)
            mass = _convolved(mass, kernel, first, nodes) * _weights(nodes, *ends)
    found[:2] = np.cumsum(found[:2], axis=1)
    found[2:, 1:] += found[:2, :-1]
    return np.clip(found, 0, 1)


def stopping_limits(
    first: Sequence[Step], second: Sequence[Step], costs: Array, miss_first: float, miss_second: float
) -> tuple[Array, Array]:
    """The best limits on the log odds of the first of two hypotheses, after each step, by backward induction.

    The steps are log likelihood ratios, with their laws under each hypothesis. Step k costs costs[k], and deciding
    against a true hypothesis costs its `miss`. The least expected cost is concave in the probability, so one goes
    on in an interval.
    """
    even = math.log(miss_second / miss_first)
    costs = np.maximum(costs, 1e-10 * min(miss_first, miss_second))
    # No step is worth taking when the expected loss from stopping is below its cost.
    floor, ceiling = (
        min(math.log(costs.min() / miss_first), even - 1),
        max(math.log(miss_second / costs.min()), even + 1),
    )
    width = ceiling - floor
    spacing = float(np.clip(min(step.spread for step in (*first, *second)) / 16, width / 8000, width / 300))
    lattice = _Lattice(spacing, width)
    nodes = lattice.nodes(floor - even, ceiling - even)
    odds, centre = even + nodes * spacing, -int(nodes[0])
    chances, misses = (expit(odds), expit(-odds)), (miss_first, miss_second)
    low, high = np.full((2, len(first)), even)
    onward = [np.zeros(nodes.size)] * 2  # the cost of going on, under each hypothesis
    for k in range(len(first) - 1, 0, -1):
        weights = _weights(nodes, (low[k] - even) / spacing, (high[k] - even) / spacing)
        for side, (step, limit) in enumerate(((first[k], low[k]), (second[k], high[k]))):
            shortest, kernel = lattice.kernel(step)
            later = _convolved(onward[side] * weights, kernel[::-1], nodes[0] - shortest - kernel.size + 1, nodes)
            onward[side] = costs[k] + misses[side] * step.tails(limit - odds)[side] + later
        going_on = chances[0] * onward[0] + chances[1] * onward[1]
        gains = [1 - going_on / (chance * miss) for chance, miss in zip(chances, misses, strict=True)]
        if gains[0][centre] > 0:
            low[k - 1] = even - spacing * _first_zero(gains[0][::-1], nodes.size - 1 - centre)
            high[k - 1] = even + spacing * _first_zero(gains[1], centre)
    return low, high


def _first_zero(values: Array, start: int) -> float:
    """How many places after the start the values first fall to 0, by a polynomial through the six around it."""
    lost = np.flatnonzero(values[start + 1 : -2] <= 0)
    if not lost.size:
        return values.size - 4.0 - start
    coefficients = values[start + lost[0] + _STENCIL] @ _INTEGRALS * np.arange(1, 7)
    shares = np.linspace(0, 1, 257)
    curve = np.minimum.accumulate(np.polynomial.polynomial.polyval(shares, coefficients))
    return float(lost[0] + np.interp(0, -curve, shares))
