"""Why a sharing of units is the best, for the formula book. The derivations take two parameters."""

from functools import cache

import sympy as sp

from symdeg.models.derivations import numerical_derivative
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.precise import precise_function


@cache
def gain() -> Derivation:
    """The equivalence theorem's criterion."""
    own, added = (
        sp.ImmutableMatrix(2, 2, lambda i, k, c=c: sp.Symbol(f"{c}_{min(i, k) + 1}{max(i, k) + 1}", real=True))
        for c in "MI"
    )
    gradient, share = sp.ImmutableMatrix(sp.symbols("g_1 g_2", real=True)), sp.Symbol("epsilon", real=True)
    moved = (1 - share) * own + share * added
    variance = (gradient.T * moved.adjugate() * gradient)[0] / moved.det()
    direction = own.adjugate() * gradient
    short = (direction.T * added * direction)[0] / (own.det() * (gradient.T * direction)[0])
    slope = numerical_derivative(variance, share)
    found = Derivation.start(
        "The variance g' inv(M) g, after a share epsilon of the units has moved to I", variance
    ).then(
        "Take 1 less the derivative of its logarithm at epsilon = 0",
        lambda variance: 1 - (variance.diff(share) / variance).xreplace({share: 0}),
    )
    assert sp.cancel(found.expr - short) == 0
    return found.found("That is a' I a / a' M a, where a = inv(M) g", short).checked(
        "finite differences of the variance",
        lambda ctx, at: 1 - slope(ctx, {**at, "epsilon": 0}) / precise_function(variance)(ctx, {**at, "epsilon": 0}),
    )


@cache
def best_share() -> Derivation:
    """Of the lower of two stresses, if the quantile rests on a logarithm of the rate that is linear in the stress."""
    low, high, reach, share = sp.symbols("J_low J_high xi share", positive=True)
    rows = sp.Matrix([1, 0]), sp.Matrix([1, 1])
    information = share * low * rows[0] * rows[0].T + (1 - share) * high * rows[1] * rows[1].T
    gradient = sp.Matrix([1, -reach])
    variance = sp.apart(sp.cancel((gradient.T * information.inv() * gradient)[0]), share)
    at = {low: 2, high: 3, reach: 1}
    (root,) = (own for own in sp.solve(variance.diff(share), share) if 0 < own.xreplace(at) < 1)
    first, second = (1 + reach) / sp.sqrt(low), reach / sp.sqrt(high)
    assert sp.simplify(root - first / (first + second)) == 0
    return (
        Derivation.start("The information in the intercept and the slope", sp.ImmutableMatrix(information))
        .found("Take the variance of the line at -xi, the stress in use", variance)
        .found("Solve for the share at which its derivative is 0", first / (first + second))
        .checked(
            "Elfving's variance, the square of the sum of the weighted distances",
            (first + second) ** 2,
            quantity=lambda best: variance.xreplace({share: best}),
        )
    )
