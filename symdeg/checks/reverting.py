"""The first passage of an Ornstein-Uhlenbeck process, from its transform in mpmath's functions, on a Bromwich line."""

from symdeg.checks.bromwich import inverted_tail
from symdeg.checks.quadrature import integral
from symdeg.checks.units import Tail
from symdeg.checks.workspace import Function, Real, Undecided, Workspace


def _hermite(work: Workspace, s: Real, y: Real) -> Real:
    """H_(-s)(y), from Kummer's series with as many more digits as it cancels. mpmath's own takes far longer."""
    ctx = work.ctx
    if y > 20 and abs(s) < y * y:
        return (2 * y) ** -s * ctx.hyp2f0(
            s / 2, (s + 1) / 2, -1 / y**2, force_series=True, maxterms=10**5, maxprec=10**5
        )
    if (lost := y * y * (y > 0) + 2 * abs(y) * ctx.sqrt(2 * abs(s))) > 5000:
        raise Undecided("the process has too little diffusion for the series of the Hermite function")
    with ctx.extraprec(64 * int(1 + lost / 40)):
        even, odd = (
            ctx.hypsum(1, 1, ("C", "R"), [ctx.mpc(s + k) / 2, ctx.mpf(k + 0.5)], y * y, maxterms=10**5) for k in (0, 1)
        )
        value = ctx.sqrt(ctx.pi) * 2**-s * (even * ctx.rgamma((s + 1) / 2) - 2 * y * odd * ctx.rgamma(s / 2))
    return value if s.imag else value.real


def reverting(work: Workspace, rate: Real, mean: Real, sigma: Real, level: Real) -> Tail:
    """For dZ = rate (mean - Z) dt + sigma dW, from 0."""
    ctx = work.ctx

    def log(w: Real) -> Real:
        if abs(w) > rate * 1e100:  # the question is whether the passage has a least time, and it has none
            return -level * ctx.sqrt(2 * w) / sigma
        work.tick()
        start, end = (_hermite(work, w / rate, (mean - y) * ctx.sqrt(rate) / sigma) for y in (0, level))
        return ctx.ln(start / end)

    def tail(time: Real, failed: bool) -> Real:
        work.memory["steady"] = True
        if "Fortet" not in work.memory:
            _confirm(work, log, rate, mean, sigma, level, min(time, 1 / rate))
            work.memory["Fortet"] = True
        return inverted_tail(work, lambda: log, time, not failed)

    return tail


def _confirm(work: Workspace, log: Function, rate: Real, mean: Real, sigma: Real, level: Real, time: Real) -> None:
    """A unit that is at the level has passed it first, and has then come back to it (Fortet 1943)."""
    ctx = work.ctx

    def visits(start: Real) -> Real:
        def density(s: Real) -> Real:
            variance = -(sigma**2) * ctx.expm1(-2 * rate * s) / (2 * rate)
            gap = level - start + (mean - start) * ctx.expm1(-rate * s)
            return work.exp(-(gap**2) / (2 * variance) - s / time) / ctx.sqrt(variance)

        centre = max((time * ctx.mpf(1.05) ** k for k in range(-500, 150)), key=lambda s: s * density(s))
        bend = abs(ctx.ln(density(centre * 1.001) * density(centre / 1.001) / density(centre) ** 2)) * 1e6
        return integral(work, density, ctx.zero, ctx.inf, centre, centre / ctx.sqrt(1 + bend))

    if not abs(ctx.ln(visits(ctx.zero) / visits(level)) - log(1 / time)) <= 1e-11:
        raise Undecided("the transform disagrees with the transition density")
    work.uses("the transform of the passage time in Hermite functions, held against the transition density")
