"""Textbook lifetime laws in Arb. Each takes the time, the threshold and the parameters, and gives (cdf, sf, pdf)."""

import math
from collections.abc import Callable, Sequence
from functools import wraps

from flint import arb, ctx

from verification.accuracy.balls import NoReference, Pair, beta_tails, gamma_tails, integrals, reflected_tails

Reference = Callable[..., Sequence[arb]]


def with_density(tails: Callable[..., Pair]) -> Reference:
    """Adds the difference of the smaller tail over a step of 2**-100 of the time."""

    @wraps(tails)
    def law(t: arb, *rest: arb) -> Sequence[arb]:
        step = t * arb(2) ** -100
        (cdf, sf), (later_cdf, later_sf) = tails(t, *rest), tails(t + step, *rest)
        return cdf, sf, (later_cdf - cdf if cdf < 0.5 else sf - later_sf) / step

    return law


@with_density
def gamma(t, x, shape, rate):
    return gamma_tails(shape * t, rate * x)[::-1]


@with_density
def gamma_with_drift(t, x, shape, rate, drift):
    if not x > drift * t:
        raise NoReference
    return gamma_tails(shape * t, rate * (x - drift * t))[::-1]


@with_density
def gamma_on_power_clock(t, x, shape, rate, exponent):
    return gamma_tails(shape * t**exponent, rate * x)[::-1]


@with_density
def gamma_with_gamma_rate(t, x, shape, rate_shape, rate_rate):
    return beta_tails(shape * t, rate_shape, x / rate_rate)[::-1]


@with_density
def gamma_to_gamma_threshold(t, x, shape, rate, threshold_shape):
    """The threshold has the mean x."""
    return beta_tails(shape * t, threshold_shape, rate * x / threshold_shape)[::-1]


@with_density
def gamma_to_uniform_threshold(t, x, shape, rate, spread):
    """Between x and (1 + spread) x. By parts, Q(a, y) has the integral y Q(a, y) - a Q(a + 1, y), and P likewise."""
    a, low, high = shape * t, rate * x, rate * arb(float(x) * (1 + float(spread)))

    def integral(y):
        return [y * own - a * next_ for own, next_ in zip(gamma_tails(a, y), gamma_tails(a + 1, y), strict=True)]

    sf, cdf = ((end - start) / (high - low) for start, end in zip(integral(low), integral(high), strict=True))
    return cdf, sf


@with_density
def inverse_gaussian(t, x, mean, shape):
    root = (shape / x).sqrt()
    return reflected_tails(root * (x / mean - t), 2 * root * t)


@with_density
def wiener(t, x, drift, sigma):
    spread = sigma * t.sqrt()
    return reflected_tails((drift * t - x) / spread, 2 * x / spread)[::-1]


@with_density
def half_stable(t, x, scale):
    z = scale * t / (2 * x.sqrt())
    return z.erf(), (z * z).hypgeom_u(0.5, 0.5) * (-z * z).exp() / arb.pi().sqrt()


def tempered_half_stable(t, x, scale, rate):
    return inverse_gaussian(t, x, scale / (2 * rate.sqrt()), scale * scale / 2)


def stable(t, x, index, scale):
    """Zolotarev's integral: survival is the mean of exp(-h(u)) over u from 0 to 1, where h rises to infinity."""
    rest, log_z = 1 - index, (scale * t).log() - index * x.log()

    def log_h(u):
        top = index * (index * u).sin_pi().log() + rest * (rest * u).sin_pi().log()
        return (log_z + top - u.sin_pi().log()) / rest

    def parts(s):  # u = tanh s, which spreads out the end at 1
        u = s.tanh()
        h, weight = min(log_h(u), arb(60)).exp(), 1 - u * u
        return -(-h).expm1() * weight, (-h).exp() * weight, h * (-h).exp() * weight / (rest * t)

    def place(h):
        low, high, goal = -40.0, math.log(300), h.log()
        for _ in range(36):
            middle = (low + high) / 2
            low, high = (low, middle) if log_h(arb(math.exp(middle)).tanh()) > goal else (middle, high)
        return arb(math.exp(high))

    if log_z < -80 or log_h(arb(1e-20)) > 30:
        raise NoReference
    least = log_h(arb(1e-20)).exp()
    cuts = [arb(0), *(place(least + rise) for rise in (1e-20, 1e-7, 0.01, 1, 10, 70))]
    cdf, sf, pdf = integrals(parts, cuts)
    return cdf + 1 - cuts[-1].tanh(), sf, pdf


def tempered_stable(t, x, index, scale, rate):
    """The stable density's series in powers of x, tilted and integrated from x on."""
    size, z = scale * t * rate**index, scale * t / x**index
    cdf, change, power = arb(0), arb(0), arb(1)
    for k in range(1, 400):
        power *= -size / k
        term = power * (-index * k).rgamma() * (rate * x).gamma_upper(-index * k)
        cdf, change = cdf + term, change + (k + size) * term / t
        # No term exceeds this bound, and by Wendel's inequality the bounds fall by at least the ratio.
        bound = (k * z.log() + (index * k).lgamma() - arb(k + 1).lgamma() - rate * x).exp()
        ratio = z * index**index * k ** (index - 1) * (k + 1) / k
        if ratio < 0.9 and 10 * bound * (k + size) < min(abs(cdf), abs(change * t)) * arb(2) ** -(ctx.prec // 3):
            rest = arb(0, 10 * bound)
            cdf = (cdf + rest) * size.exp()
            return cdf, 1 - cdf, (change + rest * (k + size) / t) * size.exp()
    raise NoReference


def _poisson(n: int, mean: arb) -> arb:
    return (n * mean.log() - mean - arb(n + 1).lgamma()).exp()


def _exceeds(a: arb, b: arb, gap: int) -> arb:
    """P(A >= B + gap) for Poisson counts with means a <= b. The terms are log-concave, which bounds both ends."""
    peak = float(a * b) ** 0.5
    if peak > 3e6:
        raise NoReference
    first, last = max(gap, int(peak - 11 * peak**0.5 - 30)), int(peak + 11 * peak**0.5 + 40)
    own, other, below = _poisson(first, a), _poisson(first - gap, b), gamma_tails(arb(first - gap + 1), b)[1]
    terms = []
    for n in range(first + 1, last):
        terms.append(own * below)
        own, other = own * a / n, other * b / (n - gap)
        below += other
    ends = [terms[-2:], terms[1::-1]] if first > gap else [terms[-2:]]
    if not all(outer < inner for inner, outer in ends):
        raise NoReference
    return sum(terms) + sum(outer * outer / (inner - outer) for inner, outer in ends).union(0)


def poisson_with_exponential_jumps(t, x, rate, jumps_rate):
    """A unit has failed once it has had more jumps than fit below x, which is a Poisson count too."""
    shocks, room = rate * t, jumps_rate * x
    density = rate * (-shocks - room).exp() * (2 * (shocks * room).sqrt()).bessel_i(0)
    small = _exceeds(shocks, room, 1) if shocks < room else _exceeds(room, shocks, 0)
    return (small, 1 - small, density) if shocks < room else (1 - small, small, density)


def poisson_with_gamma_jumps(t, x, rate, jumps_shape, jumps_rate):
    cdf, sf, pdf, before = arb(0), arb(0), arb(0), (arb(1), arb(0))
    for n in range(400):
        weight, after = _poisson(n, rate * t), gamma_tails((n + 1) * jumps_shape, jumps_rate * x)
        cdf, sf = cdf + weight * before[1], sf + weight * before[0]
        pdf += weight * (before[0] - after[0] if before[0] < 0.5 else after[1] - before[1])
        before = after
        if n > 2 * rate * t and weight < min(cdf, sf, pdf) * 1e-22:  # the later weights add up to less than this one
            return cdf + weight.union(0), sf + weight.union(0), rate * (pdf + weight.union(0))
    raise NoReference


@with_density
def poisson_with_fixed_jumps(t, x, rate, jumps):
    count = x / jumps
    if count > 1e8 or abs(count - (count + 0.5).floor()) < 1e-12 * count:  # at a step, rounding decides
        raise NoReference
    return gamma_tails(count.ceil(), rate * t)


@with_density
def gamma_rate(t, x, rate_shape, rate_rate):
    return gamma_tails(rate_shape, rate_rate * x / t)[::-1]
