"""The empirical Laplace exponent, for even or uneven steps, and its derivatives.

A Lévy process with log transform t K(w) has E exp(-w Y - dt K(w)) = 1 for a step of any length dt. The empirical K
makes that hold on average over the steps. For even steps it is log(mean of exp(-w Y)) / dt (Qin 2017, section 3.2.1).
"""

from functools import cache

import sympy as sp

from symdeg.models import derivations
from symdeg.passage.saddlepoint import phase, saddlepoint_tail
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.precise import Context, Real
from symdeg.symbols import dt, t, w

MEAN, VARIANCE = sp.symbols("mean variance", positive=True)
_K, _Y, _Z = sp.Function("K")(w), sp.Symbol("y", positive=True), sp.Symbol("z", real=True)
_EXAMPLE = ((0.3, 1.0), (1.1, 2.0), (0.9, 0.5))  # steps (y, dt) on which the formulas are checked


def powers(symbol: str) -> tuple[int, int]:
    """M21 is the tilted mean of z² dt, where z = y + dt K'(w) is a step less its tilted mean."""
    return int(symbol[1]), int(symbol[2])


def _example(ctx: Context, tilt: Real) -> Real:
    return ctx.findroot(lambda k: sum(ctx.exp(-tilt * y - d * k) for y, d in _EXAMPLE) / len(_EXAMPLE) - 1, 0)


def _on_example(result: sp.Basic) -> sp.Basic:
    """The result on the example at w = 0, where the tilt is even and K' is minus the mean rate."""
    steps = [(sp.Rational(y), sp.Rational(d)) for y, d in _EXAMPLE]
    rate = sum(y for y, _ in steps) / sum(d for _, d in steps)
    return result.xreplace(
        {
            s: sum((y - rate * d) ** powers(s.name)[0] * d ** powers(s.name)[1] for y, d in steps) / len(steps)
            for s in result.free_symbols
        }
    )


@cache
def curvatures() -> Derivation:
    """The second, third and fourth derivatives of K, by implicit differentiation."""
    term, unknowns = sp.exp(-w * _Y - dt * _K), sp.symbols("K2:5", real=True)

    def centred(slope: sp.Expr) -> sp.Expr:
        named = {_K.diff(w, k + 2): symbol for k, symbol in enumerate(unknowns)}
        return sp.expand(slope.xreplace({term: sp.S.One, _K.diff(w): (_Z - _Y) / dt, **named}))

    def averaged(polynomial: sp.Expr) -> sp.Expr:
        return sum(c * sp.Symbol(f"M{a}{b}", real=True) for (a, b), c in sp.Poly(polynomial, _Z, dt).terms())

    def solved(equations: sp.Basic) -> sp.Basic:
        found: dict[sp.Symbol, sp.Expr] = {}
        for equation, unknown in zip(equations, unknowns, strict=True):
            found[unknown] = (-equation.xreplace({unknown: 0}) / equation.diff(unknown)).xreplace(found)
        return sp.ImmutableMatrix(list(found.values()))

    return (
        Derivation.start("K(w) makes the mean of this over the increments (y, dt) equal to 1", term)
        .then("Differentiate 2, 3 and 4 times", lambda e: sp.ImmutableMatrix([e.diff(w, k) for k in (2, 3, 4)]))
        .then("Take the term as each increment's weight, and put z = y + dt K'(w)", lambda m: m.applyfunc(centred))
        .then("Average, with Mab for the weighted mean of z**a dt**b", lambda m: m.applyfunc(averaged))
        .then("Set each to 0, and solve in turn", solved)
        .checked(
            "finite differences of the root K, on three uneven increments",
            lambda ctx, _: [ctx.diff(lambda tilt: _example(ctx, tilt), 0, k) for k in (2, 3, 4)],
            quantity=_on_example,
        )
    )


def _two_moments() -> Derivation:
    return Derivation.start(
        "The log transform to second order, with the increments' mean and variance per unit of time",
        t * (-MEAN * w + VARIANCE * w**2 / 2),
    )


@cache
def normal_cdf() -> sp.Expr:
    return derivations.birnbaum_saunders_cdf(_two_moments()).expr


def recipes() -> derivations.Recipes:
    def log_transform() -> Derivation:
        return Derivation.start("The log transform of Z(t), with K the empirical one for a unit of time", t * _K)

    def example(result: sp.Basic) -> sp.Basic:
        return result.subs(_K, known).doit()

    known = sp.log(sum(sp.exp(-w * sp.Rational(y)) for y, _ in _EXAMPLE) / len(_EXAMPLE))
    integrand = example(phase(log_transform()).expr)

    def equation() -> Derivation:
        return (
            phase(log_transform())
            .then("Differentiate in w: the saddlepoint is where this is 0", lambda g: g.diff(w))
            .checked(
                "finite differences, on three increments",
                derivations.numerical_derivative(integrand, w),
                quantity=example,
            )
        )

    def survival() -> Derivation:
        curvature, height = (derivations.numerical_derivative(integrand, w, k) for k in (2, 0))
        return saddlepoint_tail(phase(log_transform()), 1).checked(
            "a Gaussian integral with the curvature by finite differences, on three increments",
            lambda ctx, at: ctx.exp(height(ctx, at)) * ctx.npdf(0, 0, ctx.sqrt(curvature(ctx, at))),
            quantity=example,
        )

    return {
        "exponent_derivatives": curvatures,
        "saddlepoint_equation": equation,
        "saddlepoint_survival": survival,
        "birnbaum_saunders": lambda: derivations.birnbaum_saunders(_two_moments()),
    }
