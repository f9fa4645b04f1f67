"""The tails of a positive variable from its transform, on a straight Bromwich line (Abate and Whitt 1995).

The line stays right of 0, where every such transform is analytic, so nothing is assumed of its singularities. The
price is cancellation, which is paid for in digits. The trapezoid rule at the spacing π / x gives an alternating series
for f(x), whose only error is the sum of exp(-2 k c x) f((2k + 1) x) over k ≥ 1.
"""

from collections.abc import Callable
from itertools import pairwise
from math import comb

from symdeg.checks.workspace import Function, Real, Undecided, Workspace

_MAX_TERMS = 200_000
_LOG_TEN = 2.302585092994046


def inverted_tail(work: Workspace, transform: Callable[[], Function], level: Real, upper: bool) -> Real:
    """P(Z ≥ level) or P(Z < level). `transform()` gives log E exp(-w Z) at the precision then in force."""
    ctx = work.ctx
    work.uses("inversion of the Laplace transform on a Bromwich line")
    with ctx.workdps(2 * (work.digits + work.depth) + 30):
        log = transform()
        # A drift shifts the law, and would put a kink between 0 and the level.
        near, far = (-log(size / level) * level / size for size in (ctx.mpf(10) ** 150, ctx.mpf(10) ** 300))
        shift = far if abs(near - far) < abs(far) * 1e-20 else ctx.zero
        level -= shift
    if level <= 0:
        return ctx.mpf(upper)

    def shifted() -> Function:
        log = transform()
        return (lambda w: log(w) + shift * w) if shift else log

    saddle, bound = _chernoff(work, shifted(), level)
    if bound < -1:
        below = _lower(work, shifted, level, saddle, bound)
        return 1 - below if upper else below
    work.absolute, places = True, work.digits + work.depth
    # The upper tail falls, so the aliased terms are small beside the value itself, however small that is.
    value = _series(work, shifted, level, work.digits * _LOG_TEN / (2 * level), -places * _LOG_TEN, True)
    if not upper:
        return 1 - value
    return value if value > ctx.mpf(10) ** (1 - places) else ctx.zero


def inverted_moment(work: Workspace, exponent: Callable[[], Function], level: Real, order: int) -> Real:
    """E T**k of a Lévy process. Integrating k t**(k-1) exp(-t φ(w)) / w over t gives its transform, k! / (w φ**k)."""
    ctx = work.ctx
    work.uses("inversion of the transform of the moments of the passage time, on a Bromwich line")

    def transform() -> Function:
        phi = exponent()
        return lambda w: ctx.loggamma(order + 1) - order * ctx.ln(phi(w))

    # The moment is within a small factor of its transform's size at 1 / x. A variance cancels, so digits are added.
    margin = (work.digits + 4 * order) * _LOG_TEN
    return _series(work, transform, level, margin / (2 * level), transform()(1 / level).real - margin, False)


def _chernoff(work: Workspace, log: Function, level: Real) -> tuple[Real, Real]:
    """The c that about minimises the bound c x + log L(c) on log P(Z < x), and that bound."""
    ctx = work.ctx

    def bound(u: Real) -> Real:
        return ctx.exp(u) + log(ctx.exp(u) / level).real

    place, least, step = ctx.zero, bound(ctx.zero), ctx.one
    while (further := bound(place + step)) < least:
        place, least = place + step, further
        if place > 40:
            raise Undecided("the tail is too small for the inversion")
    while True:
        step /= 2
        sides = [(bound(u), u) for u in (place - step, place + step)]
        flat = max(sides)[0] < least + 1
        least, place = min((least, place), *sides)
        if flat:
            return ctx.exp(place) / level, least


def _lower(work: Workspace, transform: Callable[[], Function], level: Real, saddle: Real, bound: Real) -> Real:
    """Right of the saddlepoint by a / 2x, the aliased terms are below exp(-a) times Chernoff's bound."""
    spare = 3 + int(work.ctx.log10(1 - bound) / 2)
    margin = (work.digits + spare) * _LOG_TEN
    value = _series(work, transform, level, saddle + margin / (2 * level), bound - margin, False)
    if not value > work.ctx.exp(bound - (spare + 1) * _LOG_TEN):
        raise Undecided("the inversion lost its digits")
    return value


def _series(
    work: Workspace, transform: Callable[[], Function], level: Real, line: Real, log_error: Real, upper: bool
) -> Real:
    """Euler's mean of the last partial sums, with more and more terms until it changes by less than the error."""
    ctx = work.ctx
    size = line * level + (0 if upper else transform()(line).real)
    digits = int((size - log_error) / _LOG_TEN) + 1
    with ctx.workdps(digits + 20 + int(ctx.log10(1 + line * level))):
        log, spacing, error = transform(), ctx.pi / level, ctx.exp(log_error - line * level) * level
        weights, sums = [comb(digits, k) for k in range(digits + 1)], [ctx.zero]

        def mean(count: int) -> Real:
            for k in range(len(sums) - 1, count):
                work.tick()
                w = ctx.mpc(line, k * spacing)
                value = ctx.exp(log(w))
                term = ((1 - value if upper else value) / w).real
                sums.append(sums[-1] + (term / 2 if k == 0 else -term if k % 2 else term))
            return ctx.ldexp(ctx.fdot(weights, sums[count - digits : count + 1]), -digits)

        count = max(2 * digits, _revival(work, lambda k: log(ctx.mpc(line, k * spacing)).real, digits, error * line))
        while count < _MAX_TERMS:
            before, count = mean(count), count + count // 4
            if abs((value := mean(count)) - before) <= error:
                return value * ctx.exp(line * level) / level
    raise Undecided(
        "the inversion did not converge, as happens at a kink of the distribution or for jumps on a lattice"
    )


def _revival(work: Workspace, height: Function, start: int, negligible: Real) -> int:
    """How many terms it takes to pass the last place at which the transform comes back after it has died away.

    Jumps of nearly one size do that, and a series that stopped before would settle on a smoothed, wrong value.
    """
    if work.memory.get("steady"):
        return 0
    grid = [(k, height(k)) for k in (start * 1.25**j for j in range(36))]
    needed, lowest = 0, grid[0][1]
    for ((_, before), (k, top)), (_, after) in zip(pairwise(grid), grid[2:], strict=False):
        lowest = min(lowest, before)
        if before < top > after and top > lowest + 0.1:
            for j in range(1, 14):
                top, k = max((top, k), *((height(place), place) for place in (k * 1.25 ** (s / 2**j) for s in (-1, 1))))
            if top > max(lowest + 1, work.ctx.log(negligible)):
                needed = int(3 * k)
    # Whether |L| ever rises is a matter of the jumps' law, and not of the time or the level.
    work.memory["steady"] = all(b <= a for (_, a), (_, b) in pairwise(grid)) and work.memory.get("many", False)
    return needed
