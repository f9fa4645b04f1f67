"""The pivots, as formulas.

Each family has a mean degradation per unit of time m, and a precision k that multiplies its log density. The deviance D
of M steps about m = Y / T, the total degradation over the total time, is independent of Y. k D is chi-squared on M - 1
degrees of freedom, exactly for the inverse Gaussian and the Wiener process, and nearly for the gamma process.
"""

from collections.abc import Callable
from functools import cache, partial

import sympy as sp

from symdeg.inference.intervals.pivots.cumulants import KAPPA, cornish_fisher, cumulant_terms, z
from symdeg.models.families.gamma import GAMMA
from symdeg.models.families.inverse_gaussian import INVERSE_GAUSSIAN
from symdeg.models.families.wiener import WIENER
from symdeg.models.family import Family
from symdeg.models.paths.levy import LevyPath
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.functions import BetaPrimeCdf
from symdeg.symbolic.rules import separate
from symdeg.symbols import dt, x

m, k, D, T, Y, chi2, G = sp.symbols("m k D T Y chi2 G", positive=True)
SLOTS: dict[Family, tuple[sp.Expr, ...]] = {GAMMA: (k, k / m), INVERSE_GAUSSIAN: (m, k), WIENER: (m, 1 / sp.sqrt(k))}
"""Each family's parameters, in the mean and the precision."""


def _log_density(family: Family) -> Derivation:
    return LevyPath(family, SLOTS[family]).log_density()


@cache
def deviance(family: Family) -> Derivation:
    """Of one step about the mean rate m. D is its sum at m = Y / T."""
    density = _log_density(family)
    return (
        density.then(
            "Subtract it from its value at m = x / dt, and double", lambda f: 2 * (f.xreplace({m: x / dt}) - f)
        )
        .then("Divide by the precision k", lambda f: sp.expand(f / k))
        .checked(
            "the integral of the score in m",
            sp.Integral(2 * density.expr.diff(m).xreplace({m: G}) / k, (G, m, x / dt)),
            points=[{"x": 3.0}, {"x": 5.0}],
        )
    )


@cache
def precision_pivot() -> Derivation:
    """k, for a draw chi2 of k D."""
    return (
        Derivation.start("The precision times the deviance has a known distribution", sp.Eq(k * D, chi2))
        .then("Solve for the precision", lambda equation: sp.solve(equation, k)[0])
        .checked("the pivot", chi2, quantity=lambda found: found * D)
    )


@cache
def mean_pivot(family: Family) -> Derivation:
    """m, for the precision k and a draw of the total degradation's pivot: G for the gamma process, and otherwise z."""
    if family == GAMMA:
        rate = SLOTS[GAMMA][1]
        return (
            Derivation.start(
                "The rate times the total degradation is a gamma variable G of shape k T", sp.Eq(rate * Y, G)
            )
            .then("Solve for the mean", lambda equation: sp.solve(equation, m)[0])
            .checked("the pivot", G, quantity=lambda found: rate.xreplace({m: found}) * Y)
        )
    total = k * deviance(family).expr.xreplace({x: Y, dt: T})
    density = _log_density(family).expr.xreplace({x: Y, dt: T})

    def root(square: sp.Expr) -> sp.Expr:
        factors = sp.Mul.make_args(sp.factor(square))
        found = sp.Mul(*(base ** (power / 2) for base, power in (factor.as_base_exp() for factor in factors)))
        return found if found.subs(m, 2 * Y / T).is_positive else -found

    return (
        Derivation.start("k times the deviance of the total degradation is chi-squared on one degree of freedom", total)
        .then("Take the root that rises with m, and call it z", lambda square: sp.Eq(root(square), z))
        .then("Solve for the mean", lambda equation: sp.solve(equation, m, check=False, simplify=False)[0])
        .checked(
            "the likelihood ratio of the total degradation",
            z**2,
            quantity=lambda found: 2 * (density.xreplace({m: Y / T}) - density.xreplace({m: found})),
        )
    )


@cache
def total_wear_tail() -> Derivation:
    """The chance that the IG process's total degradation is above Y. It is uniform, and rises with m."""
    law = LevyPath(INVERSE_GAUSSIAN, SLOTS[INVERSE_GAUSSIAN]).step_law(T)
    return law.tail(upper=True).put({x: Y})


@cache
def conditional_tails() -> Derivation:
    """Two Student tails on nu = M - 1 degrees of freedom, which test an IG mean m exactly on one side, whatever k is.

    With a = (Y - m T) / (m √Y), the sum S = D + a² is sufficient for k. Given S, the density of a is Student's kernel
    (S - a²)**(nu/2 - 1) times 1 - a / b, with b² = a² + 4 T / m, and the second part is Student's kernel again, in b.
    So the tail beyond the observed a is the sum of the two entries if a < 0, and their difference if a > 0.
    """
    nu, a, b = sp.Symbol("nu", positive=True), sp.Symbol("a", real=True), sp.Symbol("b", real=True)
    near = sp.factor(deviance(INVERSE_GAUSSIAN).expr.xreplace({x: Y, dt: T}))
    kernel, reach = (D + near - a**2) ** (nu / 2 - 1), sp.sqrt(D + near)
    below = sp.Integral(kernel * (1 - a / sp.sqrt(a**2 + 4 * T / m)), (a, -reach, -sp.sqrt(near)))
    tails = [
        ((D + c**2) / (D + a**2)) ** ((nu - 1) / 2) * BetaPrimeCdf(nu / 2, sp.S.Half, D / c**2) / 2 for c in (a, b)
    ]
    return (
        Derivation.start("The two tails, as stated by Chhikara and Folks (1976)", sp.ImmutableMatrix(tails))
        .then("Write a and b in the totals", lambda e: e.subs({a**2: near, b**2: sp.factor(near + 4 * T / m)}))
        .checked(
            "the integral of the conditional density",
            below / sp.Integral(kernel, (a, -reach, reach)),
            quantity=lambda both: both[0] + both[1],
            points=[{"nu": 4.0, "Y": 0.5, "T": 1.0, "m": 2.0}, {"nu": 10.0, "m": 9.0}],
        )
    )


@cache
def matched_gamma() -> Derivation:
    """The shape and the rate of the gamma law with the mean kappa_1 and the variance kappa_2."""
    return (
        Derivation.start("The first two cumulants", sp.ImmutableMatrix(KAPPA[:2]))
        .then("Solve for the gamma distribution that has them", lambda c: sp.ImmutableMatrix(GAMMA.by_cumulants(*c)))
        .checked(
            "the cumulants",
            sp.ImmutableMatrix(KAPPA[:2]),
            quantity=lambda law: sp.ImmutableMatrix([law[0] / law[1], law[0] / law[1] ** 2]),
        )
    )


@cache
def needed_terms(family: Family) -> tuple[sp.Expr, ...]:
    return tuple(separate(deviance(family).expr, x, dt))


def recipes(family: Family) -> dict[str, Callable[[], Derivation]]:
    shared: dict[str, Callable[[], Derivation]] = {
        "deviance": partial(deviance, family),
        "precision_pivot": precision_pivot,
        "mean_pivot": partial(mean_pivot, family),
    }
    if family == GAMMA:
        return shared | {
            "cumulant_terms": cumulant_terms,
            "cornish_fisher": cornish_fisher,
            "matched_gamma": matched_gamma,
        }
    if family == INVERSE_GAUSSIAN:
        return shared | {"total_wear_tail": total_wear_tail, "conditional_tails": conditional_tails}
    return shared
