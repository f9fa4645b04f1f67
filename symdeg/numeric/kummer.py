"""The Laplace transform of Y = A / B, for independent gamma variables of shapes a and k, at real or complex z.

E exp(-z Y) = Γ(a + k) / Γ(k) U(a, 1 - k, z), with Kummer's U. Given B, the mean of Y**n exp(-z Y) is
(a)_n B**-n (1 + z/B)**-(a + n). We average that over log B, on a path through the integrand's saddlepoint.

SciPy's `hyperu` takes no complex z, and has no logarithmic form for large shapes.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import digamma, expm1, gammaln, log1p

from symdeg.numeric import Array, Complex, Index
from symdeg.numeric.logs import EPS
from symdeg.numeric.precise import Context, Real
from symdeg.numeric.trapezoid import Quadrature, collected, integrate, report

Term = Callable[[Complex, Complex, Index], tuple[Complex | float, Complex | float]]
"""(factor, log), from that logarithm, from log(B / k), and from the index of the problems."""

_DEPTH, _GOAL = 39.0, 1e-13  # how far the integrand's logarithm falls to its ends, and the relative error to reach
_TURN = 0.35  # the least angle of a level path, as a share of that of z
_BLOCK = 256
_SHARES = np.linspace(0, 1, 97)[:, None]
_STRIDES = np.array([stride * (np.arange(_SHARES.size) % stride == 0) for stride in (1.0, 2.0, 4.0)])


def _log_peak(k: Array) -> Array:
    """log(k**k exp(-k) / Γ(k)), by Stirling's series where the terms would cancel."""
    series = np.polyval([-1 / 1188, 1 / 1680, -1 / 1260, 1 / 360, -1 / 12], 1 / k**2) / k
    return np.where(k > 15, np.log(k / (2 * np.pi)) / 2 + series, k * np.log(k) - k - gammaln(k))


def _saddle(a: Array, k: Array, z: Complex) -> tuple[Complex, Array]:
    """The root b of b² + (z - k) b = (k + a) z, and the peak's width in log b."""
    far = k + 2 * a + 2 * np.sqrt(a) * np.sqrt(a + k)
    root = np.sqrt(z + far) * np.sqrt(z + k * (k / far))
    b = np.where(np.real(k - z) > 0, (k - z + root) / 2, (k + a) * (2 * z / (root - k + z)))
    return b, np.minimum(np.abs(b + a * (z / (b + z)) * (b / (b + z))) ** -0.5, 1.0)


def _mean(n: int, a: Array, k: Array, z: Complex, term: Term) -> Quadrature:
    """The mean of B**-n times a term in the logarithm of (1 + z/B)**-(a + n)."""
    b, width = _saddle(a + n, k - n, z)
    # Left of the peak z / B must keep a positive real part, or its power would be huge and oscillate.
    turn = 0.8 * np.sign(z.imag) * np.maximum(0.4 * np.abs(np.angle(z)) - np.abs(np.angle(b)), 0.0)
    start, ratio, constant = np.log(b / k), z / k, _log_peak(k) - n * np.log(k)
    turns, narrow = bool(turn.any()), k.max() > 30

    def integrand(s: Array, i: Index) -> tuple[Complex | float, Complex, float]:
        u, factor = start[i] + s, 1.0
        if turns:
            bend = np.tanh(s / 2)
            u, factor = u - 1j * (turn[i] * bend), 1 - 0.5j * (turn[i] * (1 - bend * bend))
        e = np.exp(u)
        log = constant[i] - k[i] * ((expm1(u) if narrow else e - 1) - u)
        weight, gain = term(-(a[i] + n) * _log1p(ratio[i] / e), u, i)
        return factor * weight, log + gain - n * u if n else log + gain, 0.0

    return integrate(integrand, z.size, 1.5 * width)


def _on_a_line(n: int, a: Array, k: Array, z: Complex, lack: bool) -> Quadrature:
    """The same mean of the power, or of 1 less the power, by one trapezoid rule on a level path.

    The integrand's ends are known well enough to need no scan. Where that fails, the error says so.
    """
    power, shape = a + n, k - n
    b = shape if lack else _saddle(power, shape, z)[0]
    size, is_complex = np.abs(b), np.iscomplexobj(z)
    angle = np.angle(b) if is_complex else 0.0
    if is_complex:
        angle = angle + np.copysign(np.maximum(_TURN * np.abs(np.angle(z)) - np.abs(angle), 0.0), z.imag)
    along, ratio = size * np.cos(angle), z / size * (np.exp(-1j * angle) if is_complex else 1.0)
    right = np.log1p(_DEPTH / along + np.sqrt(2 * _DEPTH / along)) + 0.1
    # The logarithm is concave, so a Newton step from anywhere on the left ends beyond the point that it aims at.
    left, reach, steep = -2 * right, np.abs(ratio), 0.0 if lack else power
    fall = shape * left - size * np.expm1(left) - steep * np.log((1 + reach * np.exp(-left)) / (1 + reach))
    slope = shape - size * np.exp(left) + steep * reach / (reach + np.exp(left))
    left -= (_DEPTH + fall - (np.log(power * reach) if lack else 0.0)) / slope
    first = np.arcsinh(left / right - 0.5)
    length = np.arcsinh(0.5) - first
    grown = np.exp(first + length * _SHARES) / 2
    shrunk = 0.25 / grown
    s = right * (0.5 + grown - shrunk)  # the nodes spread out like sinh
    e = np.exp(s)
    x, log = ratio.real / e, shape * s - along * (e - 1)
    if is_complex:
        y, phase = ratio.imag / e, -size * np.sin(angle) * (e - 1)
        rise, turn = -power / 2 * np.log1p(x * (2 + x) + y * y), -power * np.arctan2(y, 1 + x)
        centre = shape * (np.log(size / k) + 1j * angle) - (size * np.exp(1j * angle) - k)
    else:
        rise, centre = -power * np.log1p(x), shape * np.log(size / k) - (size - k)
    log = log if lack else log + rise
    top = log.max(axis=0)
    terms = np.exp(log - top + 1j * (phase if lack else phase + turn) if is_complex else log - top) * (grown + shrunk)
    if lack:
        terms *= -expm1(rise + 1j * turn if is_complex else rise)
    sizes = np.abs(terms)
    total, coarse, coarser = _STRIDES @ terms
    mass = sizes.sum(axis=0)
    # Halving the spacing squares the error. It is credited with less, and judged from two coarser rules.
    rough = np.maximum((np.abs(total - coarse) / mass) ** 1.5, (np.abs(total - coarser) / mass) ** 3)
    rounding = 2 * EPS * (2 + np.abs(top) + np.abs(centre) + np.sqrt(k))
    error = (mass * (rough + rounding) + 10 * (sizes[0] + sizes[-1])) / np.abs(total)
    total = total * right * length / (_SHARES.size - 1) * (np.exp(1j * centre.imag) if is_complex else 1.0)
    return Quadrature(total, top + centre.real + _log_peak(k) - n * np.log(k), error)


def _quickly(n: int, a: Array, k: Array, z: Complex, lack: bool) -> Quadrature:
    """On a line where that is accurate: a smaller k, a or z makes too long a tail, and a larger k or a costs digits."""
    found = Quadrature(np.empty_like(z), np.empty(z.size), np.full(z.size, np.inf))
    usual = np.flatnonzero((k - n >= 1.5) & (k <= 30) & (a >= 0.5) & (a <= 300) & (np.abs(z) > 1e-3))
    for first in range(0, usual.size, _BLOCK):
        i = usual[first : first + _BLOCK]
        found.factor[i], found.log[i], found.error[i] = _on_a_line(n, a[i], k[i], z[i], lack)
    if (i := np.flatnonzero(~(found.error < (_GOAL / 5 if lack else _GOAL)))).size:
        found.factor[i], found.log[i], found.error[i] = _mean(n, a[i], k[i], z[i], _lack if lack else _plain_term)
    return found


def _plain_term(power: Complex, u: Complex, index: Index) -> tuple[Complex | float, Complex | float]:
    return 1.0, power


def _lack(power: Complex, u: Complex, index: Index) -> tuple[Complex | float, Complex | float]:
    return -expm1(power), 0.0


def _log1p(z: Complex) -> Complex:
    """In real arithmetic, which is several times quicker. z is not near -1 on our paths."""
    if not np.iscomplexobj(z):
        return np.log1p(z)
    x, y, result = z.real, z.imag, np.empty_like(z)
    result.real, result.imag = np.log1p(x * (2 + x) + y * y) / 2, np.arctan2(y, 1 + x)
    if (huge := np.isinf(result.real)).any():
        result[huge] = np.log(z[huge])
    return result


def log_kummer_moment(n: int, a: Array, k: Array, z: Complex) -> Complex:
    """log E Y**n exp(-z Y), for a whole n. With n = 0 it keeps its relative accuracy as z goes to 0."""
    n, shape = int(n), np.broadcast_shapes(np.shape(a), np.shape(k), np.shape(z))
    a, k, z = ((np.zeros(shape) + value).ravel() for value in (a, k, z))
    log, error = np.full(z.size, np.nan, z.dtype), np.zeros(z.size)
    with np.errstate(all="ignore"):
        regular = (a > 0) & (k > 0) & ((z.real > 0) | (z.imag != 0)) & np.isfinite(a + z)
        near = (np.abs(a * log1p(z / k)) < 0.5) & (n == 0)
        for lack in (False, True):
            if (i := np.flatnonzero(regular & (near == lack))).size:
                found = _quickly(n, a[i], k[i], z[i], lack)
                log[i] = log1p(-found.factor * np.exp(found.log)) if lack else found.log + np.log(found.factor)
                error[i] = found.error
        if not regular.all():
            log[np.isposinf(z.real) | np.isposinf(a)] = -np.inf
            log[z == 0] = -sum((np.log(np.maximum(k[z == 0] - j, 0.0)) for j in range(1, n + 1)), 0.0)
            log[a == 0] = 0.0
        log += sum(np.log(a + j) for j in range(n))
    report(error.reshape(shape))
    return log.reshape(shape)[()]


def _slope(in_a: bool, a: Array, k: Array, z: Complex) -> Complex:
    """A derivative of log E exp(-z Y) is the mean of the integrand's score, under the tilted law of B."""
    shape = np.broadcast_shapes(np.shape(a), np.shape(k), np.shape(z))
    a, k, z = ((np.zeros(shape) + value).ravel() for value in (a, k, z))
    with collected() as errors, np.errstate(all="ignore"):
        log_total, offset = log_kummer_moment(0, a, k, z), np.log(k) - digamma(k)

        def score(power: Complex, u: Complex, i: Index) -> tuple[Complex | float, Complex | float]:
            tilt = power - log_total[i]
            if in_a:
                return power / a[i], tilt
            # The score has mean 0 without the tilt, so only the tilt's excess over 1 counts.
            side = np.where(tilt.real > 0, -1.0, 1.0)
            return (u + offset[i]) * side * expm1(side * tilt), np.where(side < 0, tilt, 0.0)

        found = _mean(0, a, k, z, score)
    report((found.error + errors[0]).reshape(shape))
    return np.where(z == 0, 0.0, found.factor * np.exp(found.log)).reshape(shape)[()]


log_kummer_da, log_kummer_dk = partial(_slope, True), partial(_slope, False)


def kummer_moment(ctx: Context, n: Real, a: Real, k: Real, z: Real) -> Real:
    """E Y**n exp(-z Y) in mpmath. Its U can be wrong unless the precision outweighs the parameters."""
    if not z:
        return ctx.rf(a, n) / ctx.ff(k - 1, n) if k > n else ctx.inf
    with ctx.extraprec(40 + int(min(3 * (abs(a) + abs(k)), 20_000))):
        value = ctx.rf(a, n) * ctx.rf(k, a) * ctx.hyperu(a + n, 1 - k + n, z, maxterms=10**6, maxprec=10**5)
    return +value


def log_kummer(ctx: Context, a: Real, k: Real, z: Real) -> Real:
    """log E exp(-z Y) in mpmath, with as many more bits as the transform shares with 1."""
    with ctx.extraprec(max(0, -ctx.mag(a * z / k)) if a * z else 0):
        value = ctx.log(kummer_moment(ctx, 0, a, k, z))
    return +value
