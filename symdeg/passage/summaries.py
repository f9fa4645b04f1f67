"""Quantiles and moments from any route, for one set of parameters or for many at once."""

import numpy as np
from numpy.polynomial.chebyshev import chebval
from scipy.special import ndtri_exp

from symdeg.numeric import Array, Index, Mask, Numbers
from symdeg.numeric.logs import EPS, Estimate
from symdeg.numeric.quadrature import log_integral
from symdeg.numeric.roots import increasing_root
from symdeg.passage.addition import ROUGH, where_it_counts
from symdeg.passage.late import LateSurvival
from symdeg.passage.route import Quantity, Route, patched
from symdeg.symbolic.compiling import Point, take

_REACH = 707.0  # the logarithm of nearly the largest double
_SCAN = np.sinh(np.linspace(-6, 6, 49)) / 20
_LATEST = 1e8  # the logarithm of the latest time that counts in a moment
_CHEBYSHEV = (1 - np.cos(np.linspace(0, np.pi, 16))) / 2


def _log(route: Route, quantity: Quantity, at: Point, times: Array) -> Estimate:
    return patched({**at, "t": times}, quantity, lambda inside: route.log(quantity, inside))


def quantiles(route: Route, tail: Quantity, log_p: Array, at: Point, guess: Numbers, step: Numbers = 0.1) -> Estimate:
    """The log of the time at which the tail has each probability, and the tail's relative error near it.

    The search runs on the normal score against log time, which is nearly a straight line for most lifetimes. The time
    is NaN where the route has no value just before it, and infinite if the probability is never reached.
    """
    sign, guess = (1 if tail == "cdf" else -1), np.broadcast_to(guess, log_p.shape)
    target = np.arcsinh(ndtri_exp(log_p))
    error, sides, undefined = np.zeros(log_p.size), np.zeros((2, log_p.size)), np.zeros(log_p.size, dtype=bool)

    def excess(u: Array, index: Index) -> Array:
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


def _interpolated(route: Route, tail: Quantity, scores: Array, at: Point, guess: Numbers) -> tuple[Numbers, float]:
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


def _together(route: Route, tail: Quantity, scores: Array, at: Point, guess: float) -> Estimate | None:
    """As `quantiles`, for a few probabilities of one smooth distribution: each search learns from all the values found.

    Log time is interpolated in the normal score, through the nearest points. Nothing, if that doesn't settle.
    """
    known, u, errors = np.empty((2, 0)), np.array([-0.3, 0.0, 0.3]), np.zeros(scores.size)
    roots, going = np.empty(scores.size), np.arange(scores.size)
    for turn in range(7):
        found = _log(route, tail, at, guess * np.exp(u))
        known = np.hstack([known, [ndtri_exp(found.log), u]])
        if not (np.isfinite(known).all() and np.all(found.error <= route.tolerance)):
            return None
        errors[going] = found.error if turn else 0.0
        nearest = np.argsort(np.abs(known[0][:, None] - scores[going]), axis=0)[:7]
        gaps, table = known[0][nearest] - scores[going], known[1][nearest]
        estimates = [table[0]]
        with np.errstate(all="ignore"):
            for k in range(1, len(gaps)):  # Neville's scheme
                table = (gaps[k:] * table[:-1] - gaps[:-k] * table[1:]) / (gaps[k:] - gaps[:-k])
                estimates.append(table[0])
        roots[going] = estimates[-1]
        if not (np.abs(roots) < 3).all():
            return None
        settled = (np.ptp(estimates[-3:], axis=0) < 1e-13) & (np.abs(gaps[0]) < 1e-5) & (turn > 0)
        if not (going := going[~settled]).size:
            return Estimate(roots, errors)
        u = roots[going]
    return None


def quantile_times(route: Route, tail: Quantity, log_p: Array, at: Point, guess: Numbers) -> tuple[Array, Array]:
    """Times and errors. Many probabilities of one law are started from an interpolant through a few."""
    step, found, one_law = 0.1, None, not any(map(np.ndim, at.values()))
    if one_law and log_p.size > 100:
        guess, step = _interpolated(route, tail, ndtri_exp(log_p), at, guess)
    elif one_law and route.dear and not np.ndim(guess) and np.unique(log_p).size == log_p.size > 1:
        found = _together(route, tail, ndtri_exp(log_p), at, float(guess))
    found = found or quantiles(route, tail, log_p, at, guess, step)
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


def moments(route: Route, at: Point, size: int, guess: Numbers, order: int) -> tuple[Array, Array]:
    """The mean (order 1) or the variance (order 2), and its relative error.

    Each is a sum of integrals of the smaller tail on either side of the median, so a narrow law costs no digits.
    """
    if (direct := route.moment(order, at, size)) is not None and (direct.error <= route.tolerance).all():
        return np.exp(direct.log), direct.error
    median, _ = quantile_times(route, "cdf", np.full(size, np.log(0.5)), at, guess)
    result, error = np.where(np.isnan(median), np.nan, np.inf), np.zeros(size)
    index = np.flatnonzero((median > 0) & (median < np.inf))
    if index.size:
        with np.errstate(all="ignore"):
            result[index], error[index] = _moments(route, take(at, index), median[index], order)
    return result, error


def _moments(route: Route, at: Point, median: Array, order: int) -> tuple[Array, Array]:
    upper, _ = quantile_times(route, "sf", np.full(median.size, np.log(0.15)), at, median)
    width = np.clip(np.nan_to_num(np.log(upper / median)), 1e-9, 1.0)
    survival = LateSurvival(route, at, median)
    marks, rest, infinite, doubtful = _late_times(survival, width, order)
    result, error = np.full(median.size, np.inf), np.where(doubtful, 1.0, 0.0)
    if not (index := np.flatnonzero(~infinite)).size:
        return result, error

    earliest = _early_times(route, take(at, index), median[index], width[index])

    def integral(tail: Quantity, power: int) -> Estimate:
        """Of |t/median - 1|**power times the tail, over t/median on that tail's side."""
        tops = np.full(median.size, -np.inf)

        def integrand(u: Array, i: Index) -> Estimate:
            i, weight = index[i], u + (np.maximum(u, 0) + np.log(-np.expm1(-np.abs(u))) if power else 0.0)
            if tail == "sf":
                found = survival(u, i)
            else:
                early = {**take(at, i), "t": median[i] * np.exp(u)}
                found = where_it_counts(lambda point: _log(route, tail, point, point["t"]), early, weight, i, tops)
            return Estimate(found.log + weight, np.minimum(found.error, 1.0) + 2 * EPS * np.abs(u) * (power + 1))

        if tail == "cdf":
            return log_integral(integrand, index.size, earliest, 0.0, 0.0, width[index])
        return log_integral(integrand, index.size, 0.0, marks[index, -1], 0.0, width[index], marks=marks[index, 10::2])

    parts = [integral(tail, power) for power in range(order) for tail in ("sf", "cdf")]
    scale = np.maximum(parts[-2].log, 0.0) / order  # the unit of time, in which nothing overflows
    late, early, *squares = (np.exp(part.log - scale * (1 + k // 2)) for k, part in enumerate(parts))
    absolute = late * parts[0].error + early * parts[1].error
    if order == 1:
        value = np.exp(-scale) + late - early
    else:
        value = 2 * sum(squares) - (late - early) ** 2
        absolute = 2 * (squares[0] * parts[2].error + squares[1] * parts[3].error + np.abs(late - early) * absolute)
    absolute += order * np.exp(rest[index] - order * scale)
    unit = median[index] * np.exp(scale / 2) * np.exp(scale / 2)
    result[index] = value * unit * unit ** (order - 1)
    error[index] += np.where((absolute > 0) & (result[index] < np.inf), absolute / value, 0.0)
    return result, error


def _early_times(route: Route, at: Point, median: Array, width: Array) -> Array:
    """The log time, from the median, before which failures no longer count in a moment."""
    u, going = np.maximum(-10 * width, -3.0), np.arange(median.size)
    while going.size:
        found = _log(route, "cdf", {**take(at, going), ROUGH: 1.0}, median[going] * np.exp(u[going]))
        going = going[~(found.log + u[going] < 2 * np.log(width[going]) - 36) & (u[going] > -46)]
        u[going] = np.maximum(2 * u[going], -46)
    return u


def _late_times(survival: LateSurvival, width: Array, order: int) -> tuple[Array, Array, Mask, Mask]:
    """A ladder of log times past the median, up to where survival ceases to count in the moment.

    Also the log of what lies beyond it, whether the moment is infinite, and whether that verdict is in doubt.
    """
    steps = np.arange(int(2 * np.log2(_LATEST / width.min())) + 1)
    u = np.minimum(2.5 * width[:, None] * 2 ** (steps / 2), _LATEST)
    u = np.where(u < _LATEST, np.minimum(u, _LATEST / 2), u)
    found = survival(u.ravel(), np.repeat(np.arange(width.size), steps.size))
    share = np.fmax(found.log.reshape(u.shape) + order * u + np.log(u), -np.inf)  # of each doubling of u
    counts = share > np.maximum(share.max(axis=1, where=u < 1e3, initial=-np.inf), order * np.log(width))[:, None] - 42
    last = np.where(counts.any(axis=1), steps.size - counts[:, ::-1].argmax(axis=1), 0)
    end = u[np.arange(width.size), np.minimum(last, steps.size - 1)]
    middle = share[np.arange(width.size), (u < _LATEST).sum(axis=1) - 1]
    infinite = (share[:, -1] > -np.inf) & (share[:, -1] >= middle - 1e-3)
    rest = np.where(counts[:, -1], share[:, -1] - np.log(-np.expm1(share[:, -1] - middle)), -np.inf)
    doubtful = np.abs(share[:, -1]) < survival.slack(np.full(width.size, _LATEST), infinite)
    return np.minimum(u, end[:, None]), rest, infinite, doubtful
