"""mpmath twins of the special functions. Each takes a cloned context and works at its precision."""

from typing import Any


def gamma_p(ctx: Any, a: Any, x: Any) -> Any:
    return ctx.gammainc(a, 0, x, regularized=True)


def gamma_q(ctx: Any, a: Any, x: Any) -> Any:
    return ctx.gammainc(a, x, regularized=True)


def gamma_q_da(ctx: Any, a: Any, x: Any) -> Any:
    return ctx.diff(lambda s: gamma_q(ctx, s, x) if a < x else -gamma_p(ctx, s, x), a)


def beta_odds(ctx: Any, a: Any, b: Any, z: Any) -> Any:
    return ctx.betainc(a, b, 0, z / (1 + ctx.mpf(z)), regularized=True)


def beta_odds_db(ctx: Any, a: Any, b: Any, z: Any) -> Any:
    return ctx.diff(lambda s: beta_odds(ctx, a, s, z), b)


def bessel_k(ctx: Any, v: Any, z: Any) -> Any:
    return ctx.besselk(v, z)


def log_bessel_k_dv(ctx: Any, v: Any, z: Any) -> Any:
    return ctx.diff(lambda s: ctx.log(bessel_k(ctx, s, z)), v)


def mills(ctx: Any, b: Any) -> Any:
    with ctx.extraprec(150):
        return ctx.ncdf(-b) / ctx.npdf(b)


def mills_slope(ctx: Any, b: Any) -> Any:
    with ctx.extraprec(150):
        return 1 - b * mills(ctx, b)


def exgauss_lower(ctx: Any, a: Any, d: Any) -> Any:
    with ctx.extraprec(150):
        return ctx.npdf(a) * (mills(ctx, a) - mills(ctx, ctx.mpf(a) + d))


def exgauss_upper(ctx: Any, a: Any, d: Any) -> Any:
    with ctx.extraprec(150):
        return ctx.ncdf(a) + ctx.npdf(a) * mills(ctx, ctx.mpf(a) + d)
