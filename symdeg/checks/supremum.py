"""The first passage of a process that jumps upward and can fall, from the Wiener-Hopf factorisation.

Let r(q) be the root of φ(r) = -q with a positive real part. The chance that the highest level so far is below x has the
transform (1/w - 1/r) / (q + φ(w)), with q for the time and w for the level. That is inverted in both, on two Bromwich
lines, by Euler's mean of the trapezoid sums (Choudhury, Lucantoni and Whitt 1994). Its accuracy is absolute.
"""

from collections.abc import Callable
from functools import cache
from itertools import accumulate
from math import comb

from symdeg.checks.workspace import Function, Real, Undecided, Workspace

_MOST_TERMS = 1500


def _weights(work: Workspace, terms: int, order: int) -> list[Real]:
    """Of an alternating series on one half of a line, whose last `order` terms are faded out."""
    fading = [work.ctx.ldexp(total, -order) for total in accumulate(comb(order, k) for k in range(order))]
    return [(-1) ** k * weight for k, weight in enumerate([work.ctx.mpf(0.5), *[1] * terms, *reversed(fading)])]


def _settled(work: Workspace, total: Callable[[list[Real]], Real], places: int, error: Real) -> Real:
    terms, before = places + 5 * work.rank, None
    while terms < _MOST_TERMS:
        value = total(_weights(work, terms, 2 * places))
        if before is not None and abs(value - before) <= error:
            return value
        terms, before = terms + places // 2 + terms // 4, value
    raise Undecided(
        "the inversion did not converge, as happens at a kink of the distribution or for jumps on a lattice"
    )


def _real_root(work: Workspace, phi: Function, q: Real, level: Real) -> Real:
    high = 1 / level
    while phi(high).real + q > 0:
        work.tick()
        high *= 2
    while phi(high / 2).real + q < 0:
        work.tick()
        high /= 2
    return _root(work, phi, q, high, 1.1 * high).real  # φ is concave, so the secants close in from the right


def _root(work: Workspace, phi: Function, q: Real, near: Real, far: Real) -> Real:
    """There is one root right of the imaginary axis, so any that is found there is the right one."""
    before = phi(far) + q
    for _ in range(200):
        work.tick()
        now = phi(near) + q
        step = now * (near - far) / (now - before)
        while (near - step).real <= 0:
            step /= 2
        far, before, near = near, now, near - step
        if abs(step) <= abs(near) * work.ctx.eps**0.75:
            return near
    raise Undecided("the root of the exponent was not found")


def highest_level(work: Workspace, exponent: Callable[[], Function], level: Real) -> Callable[[Real, bool], Real]:
    """The lifetime's tails. `exponent()` gives φ at the precision then in force."""
    ctx = work.ctx

    def tail(time: Real, failed: bool) -> Real:
        work.uses("inversion of the Wiener-Hopf factor in the time and in the level, on two Bromwich lines")
        work.absolute, places = True, work.digits + work.depth
        with ctx.workdps(2 * places + 20):
            phi, line = exponent(), (places + 1) * ctx.ln10 / 2
            roots = [_real_root(work, phi, line / time, level)]

            @cache
            def column(k: int) -> tuple[Real, Real, Real, Real]:
                w = ctx.mpc(line, k * ctx.pi) / level
                return w, (value := phi(w)), ctx.conj(w), ctx.conj(value)

            @cache
            def row(j: int) -> tuple[Real, Real]:
                q = ctx.mpc(line, j * ctx.pi) / time
                if j:
                    roots.append(_root(work, phi, q, roots[-1] * ctx.mpc(1, 0.01), roots[-1]))
                return q, roots[-1]

            @cache
            def term(j: int, k: int) -> Real:
                (q, root), (w, value, mirrored, its_value) = row(j), column(k)
                if abs(root - w) < abs(w) * 1e-12:
                    raise Undecided("a node fell on the root of the exponent")
                pair = (root - w) / (w * (q + value)) + (root - mirrored) / (mirrored * (q + its_value))
                return (pair / root).real

            def total(weights: list[Real]) -> Real:
                rows = []
                for j in range(len(weights)):
                    work.tick()
                    rows.append(ctx.fdot(weights, [term(j, k) for k in range(len(weights))]))
                return ctx.fdot(weights, rows) * ctx.exp(2 * line) / (2 * time * level)

            working = _settled(work, total, places, ctx.mpf(10) ** -places)
            value = 1 - working if failed else working
        return value if value > ctx.mpf(10) ** (1 - places) else ctx.zero

    return tail


def passage_moment(work: Workspace, exponent: Callable[[], Function], level: Real, order: int) -> Real:
    """E T and E T² / 2 have as their transforms in the level the one above at q = 0, and minus its slope there."""
    ctx, places = work.ctx, work.digits + 4
    work.uses("inversion of the Wiener-Hopf factor's derivatives, on a Bromwich line")
    with ctx.workdps(4 * places):
        phi, line = exponent(), (places + 1) * ctx.ln10 / 2
        if phi(ctx.mpf(10) ** -places / level).real <= ctx.mpf(10) ** (-1.5 * places) * abs(phi(1 / level)):
            return ctx.inf
        root = _real_root(work, phi, ctx.zero, level)
        slope = ctx.diff(phi, root).real if order == 2 else 1

        @cache
        def term(k: int) -> Real:
            w = ctx.mpc(line, k * ctx.pi) / level
            mean = (1 / w - 1 / root) / (value := phi(w))
            return (mean if order == 1 else 2 * (mean + 1 / (root**2 * slope)) / value).real

        def total(weights: list[Real]) -> Real:
            return ctx.fdot(weights, map(term, range(len(weights)))) * ctx.exp(line) / level

        return _settled(work, total, places, abs(term(0)) / level * ctx.mpf(10) ** (2 - places))
