"""Invert Laplace transforms of positive functions with a small relative error, and bound that error.

The contour crosses the real axis at the saddlepoint, where the integrand has its largest value and no oscillation; that
value is factored out as a logarithm. The contour then bends left along a hyperbola, on which the trapezoid rule
converges geometrically. A transform that grows or is singular off the real axis gets a straight contour with Euler
summation.
"""

from collections.abc import Callable
from math import comb
from typing import Any, NamedTuple

import numpy as np

from symdeg.numeric import Array
from symdeg.numeric.logs import EPS, Estimate

Transform = Callable[[Any, Any], tuple[Any, Any]]
"""Given w, with one column for each of the problems `index`, the transform as (log, factor): factor * exp(log)."""

_GOAL = 2e-11
_CONTOURS = ((0.5, 0.06), (0.5, 0.03), (0.15, 0.015), (0.04, 0.005))  # bend and spacing, tried in turn
_EULER = np.array([comb(24, k) for k in range(25)]) / 2**24
_MAX_TERMS = 8192
_ELEMENTS = 16384  # complex numbers worked on at once: these stay in the processor's cache


class Saddle(NamedTuple):
    place: Array
    width: Array
    """The smaller of the peak's width and its distance from the singularity."""
    log_transform: Array
    curvature: Array

    def approximation(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.place * x + self.log_transform + np.log(self.width / np.sqrt(2 * np.pi))


def _real_log(transform: Transform, w: Array, index: Any) -> Array:
    log, factor = transform(w, index)
    return log + np.log(factor)


def find_saddle(transform: Transform, x: Array, edge: Array, clearance: float = 1.0) -> Saddle:
    """The minimum of w x + log transform(w), at least clearance / x right of the singularity at `edge`.

    The transform's logarithmic slope is minus the mean of a tilted law, which falls about like a power of the distance
    from the edge. So Newton's method on the logarithms of both takes a few steps from any start.
    """
    edge = np.where(np.isfinite(edge), edge, -1e3 / x)
    floor = np.log(np.maximum(clearance / x, -1e-13 * edge))
    low, high, u = np.full(x.size, -np.inf), np.full(x.size, np.inf), np.maximum(floor, np.log(1.37 / x - edge))
    found, index = np.empty((4, x.size)), np.arange(x.size)
    with np.errstate(all="ignore"):
        for _ in range(100):
            distance = np.exp(u)
            w = edge[index] + distance
            w = np.where(w == 0, 1e-9 * distance, w)  # a transform may be written as 0 / 0 there
            h = distance * np.clip((EPS * np.abs(w) / distance) ** 0.25, 1e-4, 0.5)
            left, middle, right = _real_log(transform, np.array([w - h, w, w + h]), index)
            mean, variance = (left - right) / (2 * h * x[index]), (left - 2 * middle + right) * (distance / h) ** 2
            found[:, index] = w, distance / np.sqrt(np.fmax(variance, 1.0)), middle, variance / distance / distance
            past = (mean <= 1) | np.isneginf(middle)
            low, high = np.where(past, low, u), np.where(past, u, high)
            miss = np.abs(mean - 1) * x[index] * found[1, index]  # about the distance to the minimum, in widths
            miss /= np.where(past, 1.0, np.sqrt(np.clip(variance, 1e-6, 1.0)))  # a slight slope may go on for long
            going = ~((miss < 0.1) | (past & (u <= floor[index])) | (high - low < 1e-9) | (u > 700))
            if not going.any():
                break
            newton = u + np.clip(np.log(mean) * mean * x[index] * distance / variance, -30, 30)
            blind = np.where(np.isfinite(high - low), (low + high) / 2, u + np.where(past, -8, 8))
            u = np.maximum(np.where((newton > low) & (newton < high), newton, blind), floor[index])
            index, u, low, high = index[going], u[going], low[going], high[going]
    return Saddle(*found)


def invert(
    transform: Transform,
    x: Array,
    edge: Array,
    saddle: Saddle | None = None,
    bends: bool = True,
    reach: float = 0.0,
    blur: Array | float = 0.0,
) -> Estimate:
    """The inverse at each x. `bends` says that the transform is analytic and tame up to 120 degrees from the real axis.

    If not, `reach` is the height up to which the transform's modulus may rise again, and which the sum must cover.
    `blur` is the absolute error of x itself.
    """
    best = Estimate(np.full(x.size, np.nan), np.full(x.size, np.inf))

    def keep(index: Any, found: Estimate) -> Any:
        better = found.error < best.error[index]
        best.log[index[better]], best.error[index[better]] = found.log[better], found.error[better]
        return index[~(best.error[index] <= np.maximum(_GOAL, 4 * rounding[index]))]

    saddle = saddle or find_saddle(transform, x, edge)
    with np.errstate(all="ignore"):
        # Exponents are rounded relative to their size, and the size of the largest terms is not the size of their sum.
        rounding = 2 * EPS * (4 + np.abs(saddle.place * x) + np.abs(saddle.log_transform))
        index = np.flatnonzero(rounding < 0.01)
        for bend, spacing in _CONTOURS if bends else ():
            if index.size:
                index = keep(index, _hyperbola(transform, x, saddle, rounding, index, bend, spacing))
        if index.size:
            pending = index
            keep(index, _line(lambda w, i: transform(w, pending[i]), x[index], edge[index], rounding[index], reach))
        # With no digit of the integral left, its logarithm still has nearly all of its own.
        rough = saddle.approximation(x)
        lost = ~(best.error < 0.5)
        # A change of x brings down w, which matters as far as the peak reaches.
        moved = np.nan_to_num(blur * (np.abs(saddle.place) + saddle.width + 1 / x))
        error = np.where(lost, 40 + np.nan_to_num(rounding), best.error) + moved
        return Estimate(np.where(lost, rough, best.log), error)


def _integrand(transform: Transform, x: Array, saddle: Saddle, index: Any, path: Any) -> Any:
    """exp(w x) transform(w) relative to its value at the saddle, at w = place + path."""
    log, factor = transform(saddle.place[index] + path, index)
    return np.exp(log + (path * x[index] - saddle.log_transform[index])) * factor


def _hyperbola(
    transform: Transform, x: Array, saddle: Saddle, rounding: Array, index: Any, bend: float, spacing: float
) -> Estimate:
    sums, mass, last = np.zeros((3, index.size)), np.zeros(index.size), np.zeros(index.size)
    going, node, travel = np.arange(index.size), 0, np.zeros(index.size)
    while going.size and node * spacing < 14:
        count = 4 * int(np.ceil((0.2 if node else 0.75) / spacing))
        u = spacing * np.arange(node, node + count)[:, None]
        path, slope = 1j * np.sinh(u) - bend * (np.cosh(u) - 1), 1j * np.cosh(u) - bend * np.sinh(u)
        slope[0] /= 1 if node else 2
        for part in np.array_split(going, -(-going.size * count // _ELEMENTS)) if going.size > 1 else [going]:
            terms = _integrand(transform, x, saddle, index[part], path * saddle.width[index[part]]) * slope
            sums[:, part] += [stride * terms.imag[::stride].sum(axis=0) for stride in (1, 2, 4)]
            sizes = np.abs(terms.real) + np.abs(terms.imag)
            mass[part] += sizes.sum(axis=0)
            travel[part] += np.abs(path[:, 0]) @ sizes
            last[part] = sizes[-3:].max(axis=0)
        going = going[last[going] > 1e-17 * np.abs(sums[0, going])]
        node += count
    # Halving the spacing squares the error. We credit it with less, and judge from two coarser rules in case one is
    # lucky.
    loss = mass / sums[0]
    coarse, coarser = np.abs(sums[0] - sums[1]) / mass, np.abs(sums[0] - sums[2]) / mass
    # The exponents grow along the path, and their rounding with them.
    noise = rounding[index] + 4 * EPS * x[index] * saddle.width[index] * travel / mass
    error = loss * (np.maximum(coarse**1.5, coarser**3) + noise + 10 * last / mass)
    log = (
        saddle.place[index] * x[index]
        + saddle.log_transform[index]
        + np.log(sums[0] * saddle.width[index] * spacing / np.pi)
    )
    return Estimate(log, np.where(loss > 0, error, np.inf))


def _line(transform: Transform, x: Array, edge: Array, rounding: Array, reach: float) -> Estimate:
    """The trapezoid rule at spacing pi / (4 x) on a vertical line, so that blocks of four terms alternate in sign.

    It adds the tilted function at 9 x. On a line through the saddlepoint that is at most of the size of the result, and
    4 / x further right it is damped by exp(-32).
    """
    least = find_saddle(transform, x, edge, clearance=0.5)
    place = least.place + 4 / x
    place = np.where(place == 0, 1e-9 / x, place)
    height = _real_log(transform, place[None], np.arange(x.size))[0]
    saddle = Saddle(place, np.maximum(least.width, 4 / x), height, least.curvature)
    log, error = np.full(x.size, np.nan), np.full(x.size, np.inf)
    for i in range(x.size):
        index, spacing = np.array([i]), np.pi / (4 * x[i])
        needed = max(reach, 8 * saddle.width[i]) / (4 * spacing)
        if not needed < 8 * _MAX_TERMS:
            continue
        terms, blocks = np.empty(0, dtype=complex), 2 * int(needed) + 64
        while True:
            path = 1j * spacing * np.arange(terms.size, 4 * blocks)[:, None]
            terms = np.concatenate([terms, _integrand(transform, x, saddle, index, path)[:, 0]])
            averaged = np.convolve(np.cumsum(terms.real)[3::4] - 0.5, _EULER, mode="valid")
            # A kink in the function leaves an error that falls only like a power, so look back over half the sum.
            drift = 4 * np.abs(averaged[averaged.size // 2 :] - averaged[-1]).max()
            noise = rounding[i] * np.abs(terms).sum()
            if not drift > _GOAL * averaged[-1] + noise or blocks >= _MAX_TERMS:
                break
            blocks *= 2
        if averaged[-1] > 0:
            log[i] = saddle.place[i] * x[i] + saddle.log_transform[i] + np.log(averaged[-1] * spacing / np.pi)
            error[i] = (drift + noise) / averaged[-1]
    return Estimate(log, error)
