"""Incomplete gamma functions: SciPy's where they hold, and otherwise sums and integrals of positive terms.

Putting t = x exp(+-u) in Euler's integral gives the tail on the side of x away from a as

    x^a exp(-x) / Gamma(a) * integral over u > 0 of exp(-|x - a| u - x (exp(+-u) - 1 -+ u)).

The integrand is entire and falls from 1, so one Gauss rule serves for every shape, unless x is small.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from symdeg.numeric import Array
from symdeg.numeric.logs import log_complement
from symdeg.numeric.special.elementary import (
    NEGLIGIBLE,
    exp_excess,
    fill,
    flatten,
    gauss_legendre,
    log_quotient,
    restore,
)
from symdeg.numeric.special.stirling import digamma_excess, log_poisson

_NODES, _WEIGHTS = gauss_legendre(40)
_SMALL = 2.0  # up to this x, power series take the place of the integral
_TERMS = np.arange(25.0)  # 2^25 / 25! = 2e-18
_SCIPY_SHAPE = 400.0  # beyond it SciPy loses digits in the tails, and from 1e6 all of them


def log_gamma_p(a: ArrayLike, x: ArrayLike) -> Array:
    """log P(a, x), the regularised lower incomplete gamma function, for a >= 0 and x >= 0."""
    return _log_tail(a, x, upper=False)


def log_gamma_q(a: ArrayLike, x: ArrayLike) -> Array:
    """log Q(a, x) = log(1 - P(a, x)). Q(0, x) = 0 for x > 0, and Q(a, 0) = 1 for every a."""
    return _log_tail(a, x, upper=True)


@np.errstate(all="ignore")
def log_gamma_q_da(a: ArrayLike, x: ArrayLike) -> Array:
    """log of dQ(a, x)/da, which is positive, and E1(x) at a = 0."""
    shape, (a, x) = flatten(a, x)
    out = np.where((a >= 0) & (x >= 0), -np.inf, np.nan)
    inside = _inside(a, x) | ((a == 0) & (x > 0) & (x < np.inf))
    fill(out, inside & (x <= _SMALL), _log_slope_series, a, x)
    fill(out, inside & (x > _SMALL), _log_slope_integral, a, x)
    out[(a == 0) & (x == 0)] = np.inf
    return restore(out, shape)


@np.errstate(all="ignore")
def log_upper_gamma(s: ArrayLike, x: ArrayLike) -> Array:
    """log Gamma(s, x), not regularised, for any real s and x >= 0."""
    shape, (s, x) = flatten(s, x)
    out = np.full(s.shape, np.nan)
    regular = s >= 1
    out[regular] = log_gamma_q(s[regular], x[regular]) + special.gammaln(s[regular])
    fill(out, (s < 1) & (x > 0), _log_upper_low_order, s, x)
    fill(out, (s < 1) & (x == 0), lambda s: special.gammaln(np.maximum(s, 0)), s)
    fill(out, (s == -np.inf) & (x >= 0), lambda x: np.where(x < 1, np.inf, -np.inf), x)
    out[(x == np.inf) & (s < np.inf)] = -np.inf
    return restore(out, shape)


def _inside(a: Array, x: Array) -> NDArray[np.bool_]:
    return (np.minimum(a, x) > 0) & (np.maximum(a, x) < np.inf)


@np.errstate(all="ignore")
def _log_tail(a: ArrayLike, x: ArrayLike, upper: bool) -> Array:
    shape, (a, x) = flatten(a, x)
    # Each point costs one call of SciPy, for the tail away from a; the other tail is its complement.
    side = x < a
    below, above = side.nonzero()[0], (~side).nonzero()[0]
    p, q = special.gammainc(a[below], x[below]), special.gammaincc(a[above], x[above])
    out = np.empty(a.shape)
    out[below], out[above] = (np.log1p(-p), np.log(q)) if upper else (np.log(p), np.log1p(-q))
    tail = np.concatenate([p, q])
    if a.size and not (tail.min() > 1e-300 and tail.max() < 0.9 and a.max() <= _SCIPY_SHAPE):
        tail[below], tail[above] = p, q
        # Within 4.5 standard deviations SciPy uses Temme's expansion, which is sound for any shape.
        trusted = (tail > np.where(a > _SCIPY_SHAPE, 1e-5, 1e-300)) & (tail < 0.9)
        inside = _inside(a, x)
        fill(out, ~inside, partial(_log_limit, upper=upper), a, x)
        fill(out, inside & ~trusted, partial(_log_hard_tail, upper=upper), a, x)
    return restore(out, shape)


def _log_limit(a: Array, x: Array, upper: bool) -> Array:
    valid = (a >= 0) & (x >= 0) & (np.minimum(a, x) < np.inf)
    return np.where(valid, np.where((x > a) == upper, -np.inf, 0.0), np.nan)


def _log_hard_tail(a: Array, x: Array, upper: bool) -> Array:
    small = x <= _SMALL
    # Below the mean the lower tail is the lesser one, unless the shape is so small that x^a is near 1.
    from_above = np.where(small & (a < 1), a * np.log(x / 2) > -1, x >= a)
    out = np.empty(a.shape)
    fill(out, ~small, _log_tail_integral, a, x)
    fill(out, small & ~from_above, _log_lower_series, a, x)
    fill(out, small & from_above, lambda a, x: _log_upper_low_order(a, x) - special.gammaln(a + 1) + np.log(a), a, x)
    return np.where(from_above == upper, out, log_complement(out))


def _rule(a: Array, x: Array) -> tuple[Array, Array, Array]:
    """The range of u, and the signed nodes and the integrand times the weights of [0, 1], a row for each point."""
    slope = np.abs(x - a)
    # The range comes from exp(u) - 1 - u >= u^2 / 2 upwards, and from exp(-u) - 1 + u >= u^2 / (2 + u) downwards.
    up = NEGLIGIBLE / (slope / 2 + np.hypot(slope / 2, np.sqrt(x) * (NEGLIGIBLE / 2) ** 0.5))
    up = np.minimum(up, np.log1p(NEGLIGIBLE / x + up))
    half = slope / 2 - NEGLIGIBLE / 4
    down = NEGLIGIBLE / (half + np.hypot(half, np.sqrt(a) * (NEGLIGIBLE / 2) ** 0.5))
    end = np.where(x >= a, up, -down)
    u = end[:, None] * _NODES
    return np.abs(end), u, np.exp((a - x)[:, None] * u - x[:, None] * exp_excess(u, x)) * _WEIGHTS


def _log_tail_integral(a: Array, x: Array) -> Array:
    length, _, terms = _rule(a, x)
    return log_poisson(a, x, np.log(x), x - a) + np.log(a) + np.log(length * terms.sum(axis=1))


def _log_slope_integral(a: Array, x: Array) -> Array:
    # Differentiating the density brings down log t - psi(a). Times a, that is a (log t - psi(a + 1)) + 1,
    # which holds at a = 0 too. Its integral over all t is 0, so either tail gives the derivative.
    length, u, terms = _rule(a, x)
    gap = log_quotient(x, a + 1, x - a - 1) - digamma_excess(a + 1)
    total = (a * gap + 1) * terms.sum(axis=1) + a * np.einsum("ij,ij->i", u, terms)
    return log_poisson(a, x, np.log(x), x - a) + np.log(length * np.abs(total))


def _series(a: Array, x: Array) -> Array:
    """x^k / ((a + 1) ... (a + k)) for k >= 1: P(a, x) is the sum of the Poisson terms of order a + k (DLMF 8.7.1)."""
    ratios: Array = x[:, None] / (a[:, None] + 1 + _TERMS)
    return ratios.cumprod(axis=1)


def _log_lower_series(a: Array, x: Array) -> Array:
    return log_poisson(a, x, np.log(x), x - a) + np.log1p(_series(a, x).sum(axis=1))


def _log_slope_series(a: Array, x: Array) -> Array:
    gap = special.digamma(a + 1) - np.log(x)
    gaps = gap[:, None] + np.cumsum(1 / (a[:, None] + 1 + _TERMS), axis=1)
    return log_poisson(a, x, np.log(x), x - a) + np.log(gap + (gaps * _series(a, x)).sum(axis=1))


def _log_upper_low_order(s: Array, x: Array) -> Array:
    """log Gamma(s, x) for s <= 2: the integral from max(x, 2) on, and a series for the stretch from x to 2."""
    start = np.maximum(x, _SMALL)
    length, _, terms = _rule(s, start)
    out = s * np.log(start) - start + np.log(length * terms.sum(axis=1))
    stretch = np.full(s.shape, -np.inf)
    fill(stretch, x < _SMALL, _log_stretch, s, x)
    return np.logaddexp(out, stretch)


def _log_stretch(s: Array, x: Array) -> Array:
    # Expand exp(-t). Each power t^(s + k) is integrated over log t from its larger end, so that exprel
    # stays below 1 and passes smoothly through the poles of Gamma(s). The largest factor is taken out.
    length = log_quotient(np.full(x.shape, _SMALL), x, _SMALL - x)
    drop = np.minimum(_TERMS, np.maximum(-s, 0)[:, None]) * length[:, None]
    terms = np.exp(-drop) * special.exprel(-np.abs(s[:, None] + _TERMS) * length[:, None])
    total = terms @ ((-_SMALL) ** _TERMS / special.gamma(_TERMS + 1))
    return s * np.log(np.where(s < 0, x, _SMALL)) + np.log(length * total)
