"""Array plumbing, and differences of elementary functions that would cancel if taken as written."""

from collections.abc import Callable
from math import factorial, log, pi
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symdeg.numeric import Array

LOG_ROOT_TWO_PI = log(2 * pi) / 2
NEGLIGIBLE = 42.0  # an integrand is cut off where it has fallen to exp(-42) = 6e-19 of its peak
_BLOCK = 512  # points whose quadrature nodes fit in the cache together
_EXP_SERIES = [1 / factorial(k) for k in range(11, 1, -1)]


def flatten(*values: ArrayLike) -> tuple[tuple[int, ...], list[Array]]:
    """The common shape of the arguments, and each of them broadcast to it and laid out in one dimension."""
    arrays = [np.asarray(value, dtype=float) for value in values]
    shape = np.broadcast(*arrays).shape
    return shape, [(array if array.shape == shape else np.full(shape, array)).ravel() for array in arrays]


def restore(values: Array, shape: tuple[int, ...]) -> Array:
    """Undo `flatten`; scalar arguments give a scalar."""
    return values.reshape(shape)[()]


def fill(out: Array, where: NDArray[np.bool_], route: Callable[..., Array], *arguments: NDArray[Any]) -> None:
    """Set `out` to `route(*arguments)` at the chosen points only, a block at a time to bound the memory."""
    index = where.nonzero()[0]
    for start in range(0, index.size, _BLOCK):
        block = index[start : start + _BLOCK]
        out[block] = route(*[argument[block] for argument in arguments])


def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def horner(coefficients: list[float], x: Array) -> Array:
    """A polynomial, highest power first."""
    total = coefficients[0] * x
    for coefficient in coefficients[1:-1]:
        total += coefficient
        total *= x
    return total + coefficients[-1]


def log_quotient(top: Array, bottom: Array, difference: Array) -> Array:
    """log(top / bottom), given top - bottom to full relative accuracy."""
    step = difference / bottom
    far = np.log(top / bottom)
    far = np.where(np.abs(far) < 700, far, np.log(top) - np.log(bottom))
    return np.where(np.abs(step) < 0.5, np.log1p(step), far)


def exp_excess(u: Array, scale: Array) -> Array:
    """exp(u) - 1 - u, for an exponent in which it is multiplied by at most `scale`.

    Only |u| < 10 / sqrt(scale) matters there, so plain subtraction costs sqrt(scale) rounding errors,
    and the series is needed only for a large scale.
    """
    plain = np.expm1(u) - u
    if scale.max() < 1e4:
        return plain
    return np.where(np.abs(u) < 0.1, u * u * horner(_EXP_SERIES, u), plain)


def product_error(a: Array, b: Array) -> Array:
    """The exact product less the rounded one (Dekker 1971): halves of 26 bits multiply without rounding."""
    a_split, b_split = a * (2**27 + 1), b * (2**27 + 1)
    a_high, b_high = a_split - (a_split - a), b_split - (b_split - b)
    a_low, b_low = a - a_high, b - b_high
    return a_high * b_high - a * b + a_high * b_low + a_low * b_high + a_low * b_low
