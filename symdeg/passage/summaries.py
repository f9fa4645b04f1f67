"""Quantiles and moments from any route, for one set of parameters or for many at once."""

from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebval
from scipy.special import ndtri_exp

from symdeg.numeric import Array
from symdeg.numeric.logs import Estimate
from symdeg.numeric.quadrature import log_integral
from symdeg.numeric.roots import increasing_root
from symdeg.passage.route import Quantity, Route, patched
from symdeg.symbolic.compiling import Point, take

_REACH = 707.0  # the logarithm of nearly the largest double
_SCAN = np.sinh(np.linspace(-6, 6, 49)) / 20
_CHEBYSHEV = (1 - np.cos(np.linspace(0, np.pi, 16))) / 2


def _log(route: Route, quantity: Quantity, at: Point, times: Array) -> Estimate:
    return patched({**at, "t": times}, quantity, lambda inside: route.log(quantity, inside))


def quantiles(route: Route, tail: Quantity, log_p: Array, at: Point, guess: Any, step: Any = 0.1) -> Estimate:
    """The log of the time at which the tail has each probability, and the tail's relative error near it.

    The search runs on the normal score against log time, which is nearly a straight line for most lifetimes. The time
    is NaN where the route has no value just before it, and infinite if the probability is never reached.
    """
    sign, guess = (1 if tail == "cdf" else -1), np.broadcast_to(guess, log_p.shape)
    target = np.arcsinh(ndtri_exp(log_p))
    error, sides, undefined = np.zeros(log_p.size), np.zeros((2, log_p.size)), np.zeros(log_p.size, dtype=bool)

    def excess(u: Array, index: Any) -> Array:
        with np.errstate(over="ignore"):
            found = _log(route, tail, take(at, index), guess[index] * np.exp(u))
        value = sign * (np.arcsinh(ndtri_exp(found.log)) - target[index])
        # A root at a jump, where a route is cut off, has the worse error of its two sides.
        sides[(value >= 0).astype(int), np.arange(log_p.size)[index]] = found.error
        error[index] = np.where(np.abs(value) < 1e-6, found.error, sides[:, index].max(axis=0))
        undefined[index] = np.where(value >= 0, undefined[index] & (value > 1e-8), np.isnan(value))
        return value

    scale = np.log(guess)
    limits = max(-_REACH, -_REACH - scale.min()), min(_REACH, _REACH - scale.max())
    root = increasing_root(excess, np.zeros(log_p.size), step, limits)
    return Estimate(np.where(undefined, np.nan, root), error)


def _interpolated(route: Route, tail: Quantity, scores: Array, at: Point, guess: float) -> tuple[Any, float]:
    """Starting times and their error, from log time as a polynomial in the normal score. If that fails, the guess."""
    sign, u = (1 if tail == "cdf" else -1), _SCAN
    scores = sign * scores
    for last in (False, True):
        with np.errstate(over="ignore"):
            found = sign * ndtri_exp(_log(route, tail, at, guess * np.exp(u)).log)
        below, above = np.flatnonzero(found <= scores.min()), np.flatnonzero(found >= scores.max())
        if not (below.size and above.size and np.isfinite(found[below[-1] : above[0] + 1]).all()):
            return guess, 0.1
        if not last:
            u = u[below[-1]] + (u[above[0]] - u[below[-1]]) * _CHEBYSHEV
    if not (np.diff(found) > 0).all():
        return guess, 0.1
    middle, half = (found[-1] + found[0]) / 2, (found[-1] - found[0]) / 2
    series = np.linalg.solve(np.cos(np.outer(np.arccos(np.clip((found - middle) / half, -1, 1)), np.arange(u.size))), u)
    if not (error := np.abs(series[-2:]).max()) < 1e-2:
        return guess, 0.1
    return guess * np.exp(chebval((scores - middle) / half, series)), max(error, 1e-10)


def quantile_times(route: Route, tail: Quantity, log_p: Array, at: Point, guess: Any) -> tuple[Array, Array]:
    """Times and errors. Many probabilities of one law are started from an interpolant through a few."""
    step = 0.1
    if log_p.size > 100 and not any(map(np.ndim, at.values())):
        guess, step = _interpolated(route, tail, ndtri_exp(log_p), at, guess)
    found = quantiles(route, tail, log_p, at, guess, step)
    times, error = guess * np.exp(found.log), found.error
    # Where the tail is steep, even a rough value of it pins the time down.
    doubtful = np.flatnonzero((error > route.tolerance) & (route.tolerance <= Route.tolerance) & np.isfinite(times))
    if doubtful.size:
        pinned = np.ones(doubtful.size, dtype=bool)
        for side in (-1, 1):
            near = _log(route, tail, take(at, doubtful), times[doubtful] * (1 + side * route.tolerance))
            pinned &= (side if tail == "cdf" else -side) * (near.log - log_p[doubtful]) > near.error
        error[doubtful[pinned]] = route.tolerance
    return times, error


def tail_index(route: Route, at: Point, median: Array) -> Array:
    """The power at which survival falls at the latest times: moments of that order and higher are infinite."""
    with np.errstate(invalid="ignore", over="ignore"):
        late, later = (_log(route, "sf", at, median * factor).log for factor in (1e20, 1e40))
        return np.where(later > -1e7, (late - later) / np.log(1e20), np.inf)


def moments(route: Route, at: Point, size: int, guess: Any, order: int) -> tuple[Array, Array]:
    """The mean (order 1) or the variance (order 2), and its relative error.

    Each is a sum of integrals of the smaller tail on either side of the median, so a narrow law costs no digits.
    """
    median, _ = quantile_times(route, "cdf", np.full(size, np.log(0.5)), at, guess)
    result, error = np.where(np.isnan(median), np.nan, np.inf), np.zeros(size)
    index = np.flatnonzero((median > 0) & (median < np.inf))
    index = index[tail_index(route, take(at, index), median[index]) > order * (1 + 1e-9)]
    if not index.size:
        return result, error
    at, median = take(at, index), median[index]
    upper, _ = quantile_times(route, "sf", np.full(index.size, np.log(0.15)), at, median)
    width = np.clip(np.nan_to_num(np.log(upper / median)), 1e-9, 1.0)
    decay = np.minimum(tail_index(route, at, median), 1e9)

    def integral(tail: Quantity, power: int) -> tuple[Array, Array]:
        """Of |t/median - 1|**power times the tail, over t/median on that tail's side."""

        def integrand(u: Array, i: Any) -> Estimate:
            found = _log(route, tail, take(at, i), median[i] * np.exp(u))
            with np.errstate(divide="ignore"):
                weight = u + (np.log(np.abs(np.expm1(u))) if power else 0.0)
            return Estimate(found.log + weight, np.minimum(found.error, 1.0))

        ends: tuple[Any, Any] = (-46.0, 0.0) if tail == "cdf" else (0.0, _reach(route, at, median, width))
        found = log_integral(integrand, index.size, *ends, 0.0, width)
        value = np.exp(found.log)
        if tail == "sf":  # what is left of a power tail
            value += np.exp(integrand(ends[1], np.arange(index.size)).log) / (decay - power - 1)
        return value, value * found.error

    (late, late_error), (early, early_error) = integral("sf", 0), integral("cdf", 0)
    if order == 1:
        value, absolute = 1 + late - early, late_error + early_error
    else:
        (above, above_error), (below, below_error) = integral("sf", 1), integral("cdf", 1)
        value = 2 * (above + below) - (late - early) ** 2
        absolute = 2 * (above_error + below_error + np.abs(late - early) * (late_error + early_error))
    with np.errstate(invalid="ignore", divide="ignore"):
        result[index], error[index] = value * median**order, np.where(absolute > 0, absolute / value, 0.0)
    return result, error


def _reach(route: Route, at: Point, median: Array, width: Array) -> Array:
    """How far past the median, in log time, survival still counts for two moments."""
    reach = 10 * width
    for _ in range(40):
        open_ = (_log(route, "sf", at, median * np.exp(reach)).log + 2 * reach > np.log(width**2) - 45) & (reach < 92)
        if not open_.any():
            break
        reach = np.where(open_, np.minimum(2 * reach, 92), reach)
    return reach
