"""The incomplete beta function of the odds z, so that neither x = z / (1 + z) nor y = 1 - x is rounded away.

The log odds have the log-concave density x^a y^b / B(a, b). A tail is that density times the integral of
exp(-fall(u)), where u is the distance from log z. The upper tail is the lower one with a, x and b, y exchanged.
"""

from typing import NamedTuple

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
    product_error,
    restore,
)
from symdeg.numeric.special.stirling import SHIFT, digamma_step_excess, log_poisson

_NODES, _WEIGHTS = gauss_legendre(14)
_KNEE = np.array([-38.0, -22, -11, -5, -2.5, 0, 2.5, 5, 11, 22, 38])  # the bend fades as exp(-distance)
_DECAY = np.array([6.0, 18.0])  # past the knee the density falls as exp(-a u)


@np.errstate(all="ignore")
def log_beta_odds(a: ArrayLike, b: ArrayLike, z: ArrayLike) -> Array:
    """log I_x(a, b) at x = z / (1 + z): the beta-prime distribution function. Its complement is at (b, a, 1 / z)."""
    shape, (a, b, z) = flatten(a, b, z)
    below = b * z <= a
    x = np.where(below, z, 1) / (1 + z)
    # SciPy takes x alone: its rounding is magnified by the shapes, and by 1 / (1 - x).
    ordinary = (a + b < 2000) & (np.minimum(a, b) > 1e-3) & (x < 0.999) & (z > 1e-300) & (z < 1e300)
    tail = np.zeros(a.shape)
    tail[ordinary] = special.betainc(np.where(below, a, b)[ordinary], np.where(below, b, a)[ordinary], x[ordinary])
    out = np.where(below, np.log(tail), np.log1p(-tail))
    hard = ~((tail > 1e-200) & (tail < 0.9))
    if hard.any():
        inside = (np.minimum(a, b) > 0) & (z > 0) & (a + b + z < np.inf)
        fill(out, hard & inside, _log_cdf, a, b, z)
        fill(out, ~inside, _log_limit, a, b, z)
    return restore(out, shape)


@np.errstate(all="ignore")
def log_beta_odds_db(a: ArrayLike, b: ArrayLike, z: ArrayLike) -> Array:
    """log of the derivative in b of I_x(a, b) at x = z / (1 + z). It is positive, and finite at b = 0."""
    shape, (a, b, z) = flatten(a, b, z)
    out = np.where((a >= 0) & (b >= 0) & (z >= 0), -np.inf, np.nan)
    fill(out, (a > 0) & (b >= 0) & (z > 0) & (a + b + z < np.inf), _log_slope, a, b, z)
    out[(a > 0) & (b == 0) & (z == np.inf)] = np.inf
    return restore(out, shape)


def _log_limit(a: Array, b: Array, z: Array) -> Array:
    # The law has collapsed on to a / b = 0 or infinity, or z is at an end of its range.
    value = np.where(z == 0, -np.inf, np.where(z == np.inf, 0.0, np.where(a < b, 0.0, -np.inf)))
    undefined = (a == b) & (z > 0) & (z < np.inf)
    return np.where((a >= 0) & (b >= 0) & (z >= 0) & ~undefined, value, np.nan)


class _Tail(NamedTuple):
    """Lower tails, one a row; every field is a column."""

    a: Array
    b: Array
    x: Array
    y: Array
    log_x: Array
    log_y: Array
    slope: Array  # a y - b x, of the log density

    @classmethod
    def at(cls, a: Array, b: Array, z: Array) -> "_Tail":
        a, b, z = a[:, None], b[:, None], z[:, None]
        x, y, log_y = z / (1 + z), 1 / (1 + z), -np.log1p(z)
        log_x = np.where(z < 1, np.log(z) + log_y, -np.log1p(1 / z))
        slope = (a - b * z - product_error(b, z)) * y
        return cls(a, b, x, y, log_x, log_y, np.where(np.isfinite(slope), slope, a * y - b * x))

    def mirrored(self, where: NDArray[np.bool_]) -> "_Tail":
        other = (self.b, self.a, self.y, self.x, self.log_y, self.log_x, -self.slope)
        return _Tail(*np.where(where[:, None], other, self))

    def rows(self, index: NDArray[np.intp]) -> "_Tail":
        return _Tail(*(field[index] for field in self))

    def log_binomial(self) -> Array:
        """log of the density times (a + b) / (a b), which is finite at b = 0: a ratio of Poisson terms."""
        n = self.a + self.b
        first, second, both = log_poisson(
            np.array([self.a, self.b, n]),
            np.array([n * self.x, n * self.y, n]),
            np.log(n) + np.array([self.log_x, self.log_y, 0 * n]),
            np.array([-self.slope, self.slope, 0 * n]),
        )
        return (first + second - both)[:, 0]

    def log_mixture(self, u: Array) -> Array:
        """log(y + x exp(u)): by how much -log y grows when the log odds grow by u."""
        step = self.x * np.expm1(u)
        out = np.log1p(step)
        far = ~((step > -0.5) & (u < 700))
        return np.logaddexp(self.log_y, self.log_x + u, out=out, where=far)

    def fall(self, u: Array) -> Array:
        """How far the log density falls when the log odds fall by u."""
        n, least = self.a + self.b, np.minimum(self.a, self.b)
        # Of the two mirror forms, take the one whose cancelling terms go with the lesser shape.
        mirror = self.a > self.b
        signed = np.where(mirror, u, -u)
        plain = n * self.mirrored(mirror[:, 0]).log_mixture(signed) - least * signed
        if least.max() < 1e4:
            return plain
        bend = self.y * exp_excess(self.x * u, least) + self.x * exp_excess(-self.y * u, least)
        return np.where((least < 1e4) | (u > 1), plain, self.slope * u + n * np.log1p(bend))

    def rule(self) -> tuple[NDArray[np.intp], Array, Array]:
        """Gauss panels: the tail that each belongs to, its nodes, and the integrand times the weights.

        Panels double in length from the local scale of the density. Small shapes make it straight for a long
        way on each side of a knee of unit width, which gets panels of its own, as does the decay past it.
        """
        n = self.a + self.b
        end = np.minimum((NEGLIGIBLE - n * self.log_y) / self.a, 1e307)  # from the asymptote of the fall
        first = np.minimum(2 / (np.abs(self.slope) + np.sqrt(n * self.x * self.y)), end)
        doublings = np.arange(np.ceil((np.log2(end) - np.log2(first)).max()) + 1)
        knee = self.log_x - self.log_y - np.log((self.a + 1) / (self.b + 1))
        around = np.where(np.minimum(self.a, self.b) < 30, knee + _KNEE, 0)
        beyond = np.where((self.a < 1) & (self.slope < self.a / 2), np.maximum(knee, 0) + _DECAY / self.a, 0)
        edges = np.sort(np.clip(np.hstack([0 * n, first * 2**doublings, around, beyond]), 0, end), axis=1)
        widths = np.diff(edges, axis=1)
        owner, panel = ((widths > 0) & (self.fall(edges[:, :-1]) < NEGLIGIBLE)).nonzero()
        width = widths[owner, panel, None]
        u = edges[owner, panel, None] + width * _NODES
        return owner, u, np.exp(-self.rows(owner).fall(u)) * width * _WEIGHTS

    def log_probability(self) -> Array:
        owner, _, terms = self.rule()
        a, b = self.a[:, 0], self.b[:, 0]
        return self.log_binomial() + np.log(b / (a + b)) + np.log(a) + np.log(np.bincount(owner, terms.sum(axis=1)))


def _log_cdf(a: Array, b: Array, z: Array) -> Array:
    lower = _Tail.at(a, b, z)
    upper = lower.slope[:, 0] < 0
    out = lower.mirrored(upper).log_probability()
    # A small shape puts nearly all the mass on one side of the mode; then the other tail is the small one.
    wrong = out > -0.1
    upper ^= wrong
    fill(out, wrong, lambda index: lower.mirrored(upper).rows(index).log_probability(), np.arange(a.size))
    return np.where(upper, log_complement(out), out)


def _log_slope(a: Array, b: Array, z: Array) -> Array:
    # Differentiating the density brings down the score log y + psi(a + b) - psi(b). It falls with z and has
    # mean 0, so it keeps one sign over one of the tails. Times b it is b gap + a / (a + b), finite at b = 0,
    # with gap = log y + psi(a + b + 1) - psi(b + 1).
    lower = _Tail.at(a, b, z)
    shifted = a + b + SHIFT
    step = (SHIFT * z - lower.slope[:, 0] * (1 + z)) / shifted
    log_odds_ratio = np.where(np.abs(step) < 0.5, np.log1p(step), np.log1p(z) - np.log1p(a / (b + SHIFT)))
    score = b * (digamma_step_excess(b, a) - log_odds_ratio) + a / (a + b)
    upper = score < 0
    owner, u, terms = lower.mirrored(upper).rule()
    change = lower.rows(owner).log_mixture(np.where(upper[owner, None], u, -u))
    total = np.bincount(owner, (terms * (score[owner, None] - b[owner, None] * change)).sum(axis=1))
    return lower.log_binomial() + np.log(a / (a + b)) + np.log(np.abs(total))
