"""The modified Bessel function K of real order, from the integral of cosh(v t) exp(-z cosh t) over t > 0.

The integrand is even, entire and falls doubly exponentially, so the midpoint rule converges geometrically
(Trefethen and Weideman 2014). Arguments between 0 and 1e-305 may give NaN, as cosh t overflows.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from symdeg.numeric import Array
from symdeg.numeric.special.elementary import NEGLIGIBLE, exp_excess, fill, flatten, restore

_LEAST = 1e-305


def log_bessel_k(v: ArrayLike, z: ArrayLike) -> Array:
    """log K_v(z), for any real v and z >= 0."""
    return log_bessel_k_scaled(v, z) - np.minimum(z, np.finfo(float).max)


@np.errstate(all="ignore")
def log_bessel_k_scaled(v: ArrayLike, z: ArrayLike) -> Array:
    """log(K_v(z) exp(z))."""
    shape, (v, z) = flatten(v, z)
    v = np.abs(v)
    # SciPy overflows or loses digits at large orders, and gives up at large arguments.
    out = np.log(special.kve(np.minimum(v, 50), z))
    hard = ~(np.isfinite(out) & (v <= 50))
    if hard.any():
        out[hard] = np.nan
        fill(out, hard & (z >= _LEAST) & (v + z < np.inf), _log_scaled, v, z)
        out[((z == 0) & (v >= 0)) | ((v == np.inf) & (z >= 0) & (z < np.inf))] = np.inf
        out[(z == np.inf) & (v < np.inf)] = -np.inf
    return restore(out, shape)


@np.errstate(all="ignore")
def log_bessel_k_dv(v: ArrayLike, z: ArrayLike) -> Array:
    """The derivative of log K_v(z) in v. It is odd in v."""
    shape, (v, z) = flatten(v, z)
    order = np.abs(v)
    out = np.full(v.shape, np.nan)
    inside = (z >= _LEAST) & (order + z < np.inf)
    fill(out, inside, _log_slope, order, z)
    if not inside.all():
        out[((z == 0) & (order > 0)) | ((order == np.inf) & (z >= 0) & (z < np.inf))] = np.inf
        out[((z == np.inf) & (order < np.inf)) | ((v == 0) & (z >= 0))] = 0
    return restore(np.copysign(out, v), shape)


def _rule(v: Array, z: Array) -> tuple[Array, Array, Array, Array]:
    """The peak of exp(v t - z cosh t), the step, the nodes, and that function at the nodes over its peak value."""
    r = np.hypot(v, z)  # the curvature at the peak, where sinh t = v / z
    peak = np.where(v < 1e300 * z, np.arcsinh(v / z), np.log(2 * v) - np.log(z))
    # At u from the peak the exponent has fallen by at least r (cosh u - 1) on the right, r u^2 / (2 + u) on the left.
    reach = NEGLIGIBLE / 2 / r
    left = np.minimum(peak, reach + np.sqrt(reach) * np.sqrt(reach + 4))
    length = left + 2 * np.arcsinh(np.sqrt(reach))
    # The error is the Fourier transform at 2 pi / step; this step keeps it below exp(-38).
    count = int((length * np.sqrt(r + 8)).max() * 1.5) + 1
    step = length / count
    offset = step[:, None] * np.arange(0.5, count)
    u = offset - left[:, None]
    rising = r / 2 + v / 2
    falling = z / 4 * (z / rising)  # (r - v) / 2
    fall = rising[:, None] * exp_excess(u, r) + falling[:, None] * exp_excess(-u, r)
    return peak, step, (peak - left)[:, None] + offset, np.exp(-fall)


def _log_scaled(v: Array, z: Array) -> Array:
    peak, step, t, terms = _rule(v, z)
    total = (terms * (1 + np.exp(-2 * v[:, None] * t))).sum(axis=1)
    return v * (peak - np.tanh(peak / 2)) + np.log(total * step / 2)  # z (cosh t - 1) = v tanh(t / 2) at the peak


def _log_slope(v: Array, z: Array) -> Array:
    _, _, t, terms = _rule(v, z)
    odd = -np.expm1(-2 * v[:, None] * t)  # 2 sinh(v t) / exp(v t)
    return (terms * t * odd).sum(axis=1) / (terms * (2 - odd)).sum(axis=1)
