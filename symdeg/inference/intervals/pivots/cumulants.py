"""The cumulants of the gamma process's scatter, and the Cornish-Fisher quantile that they give."""

from collections.abc import Mapping
from functools import cache

import sympy as sp

from symdeg.models.families.gamma import GAMMA
from symdeg.models.paths.levy import LevyPath
from symdeg.numeric.special.binet import binet
from symdeg.symbolic import rules
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.functions import LogGammaRatio, Special
from symdeg.symbolic.precise import Context, Real
from symdeg.symbols import dt, x

ORDERS = range(1, 6)
KAPPA = tuple(sp.Symbol(f"kappa_{r}", positive=True) for r in ORDERS)
z, u, s = sp.Symbol("z", real=True), sp.Symbol("u", real=True), sp.Symbol("s", positive=True)
shape, rate = GAMMA.symbols


def _precise_binet(ctx: Context, order: Real, a: Real) -> Real:
    r = int(order)
    with ctx.extraprec(20 + 3 * max(0, ctx.mag(a))):
        if r == 0:
            return ctx.loggamma(a) - (a - 0.5) * ctx.log(a) + a - ctx.log(2 * ctx.pi) / 2
        leading = -a * ctx.log(a) if r == 1 else ctx.factorial(r - 2) * a
        return (-a) ** r * ctx.psi(r - 1, a) - leading - ctx.factorial(r - 1) / 2


class Binet(Special):
    """(-a)**r times the r-th derivative of the remainder of Stirling's formula for log Γ(a)."""

    kernel, twin, letter, logarithmic = binet, _precise_binet, "B", False

    def definition(self) -> sp.Expr:
        (r, a), u = self.args, self.dummy()
        remainder = sp.loggamma(u) - (u - sp.S.Half) * sp.log(u) + u - sp.log(2 * sp.pi) / 2
        return sp.expand_mul((-u) ** r * remainder.diff(u, r)).xreplace({u: a})

    def slopes(self) -> tuple[sp.Expr | None, ...]:
        r, a = self.args
        return None, (r * self - Binet(r + 1, a)) / a


def _stirling(a: sp.Expr) -> sp.Expr:
    return (a - sp.S.Half) * sp.log(a) - a + Binet(0, a)


@cache
def cumulant_terms() -> Derivation:
    """h(dt), such that the first five cumulants of V = shape × deviance / 2 are Σ h(dt) - h(Σ dt).

    V is Σ L(x, dt) - L(Σ x, Σ dt), with L = -shape dt log(x / dt). It doesn't depend on the rate, so it is independent
    of Σ x (Basu's theorem), and its cumulants are those of the steps' L less those of the total's.
    """
    law = LevyPath(GAMMA, GAMMA.symbols).step_law()
    own = -shape * dt * (sp.log(x) - sp.log(dt))
    match = rules.log_mean(sp.expand(u * own), x, law.log_density(x), law.support)
    assert match is not None
    second = sp.Symbol("dt_2", positive=True)
    return (
        Derivation.start("The generating function of an increment's part", sp.log(law.mean_of(sp.exp(u * own), x)))
        .found(f"Integrate by {match.rule}", match.result)
        .put({u: 1 - s})
        .then(
            "Write each log-gamma as Stirling's formula and its remainder",
            lambda k: sp.expand(k.replace(LogGammaRatio, lambda a, d: _stirling(sp.expand(a + d)) - _stirling(a))),
        )
        .then("Differentiate five times in u, at s = 1", _slopes)
        .then(
            "Drop what is proportional to dt, since it cancels between the increments and their total",
            lambda h: h.applyfunc(lambda e: sp.Add(*(p for p in sp.Add.make_args(e) if (p / dt).has(dt)))),
        )
        .checked(
            "the cumulants for two increments, by quadrature over the beta distribution of their shares",
            _two_steps,
            quantity=lambda h: h + h.xreplace({dt: second}) - h.xreplace({dt: dt + second}),
            points=[{"shape": 3.0, "dt": 1.0, "dt_2": 2.5}, {"shape": 40.0, "dt": 0.5, "dt_2": 0.25}],
        )
    )


def _slopes(generating: sp.Expr) -> sp.Basic:
    found = [generating]
    for _ in ORDERS:
        found.append(sp.expand(-found[-1].diff(s)))
    return sp.ImmutableMatrix(found[1:]).xreplace({s: sp.S.One})


def _two_steps(ctx: Context, at: Mapping[str, float]) -> list[Real]:
    a, b = (ctx.mpf(at["shape"]) * at[name] for name in ("dt", "dt_2"))

    def moment(r: int, centre: Real = 0) -> Real:
        def integrand(p: Real) -> Real:
            v = -a * ctx.log(p * (a + b) / a) - b * ctx.log((1 - p) * (a + b) / b)
            return (v - centre) ** r * p ** (a - 1) * (1 - p) ** (b - 1) / ctx.beta(a, b)

        return ctx.quad(integrand, [0, a / (a + b), 1])

    mean = moment(1)
    m2, m3, m4, m5 = (moment(r, mean) for r in range(2, 6))
    return [mean, m2, m3, m4 - 3 * m2**2, m5 - 10 * m3 * m2]


@cache
def cornish_fisher() -> Derivation:
    """The quantile at the normal score z of a law with the cumulants kappa_1 to kappa_5."""
    small, g = sp.Symbol("epsilon", positive=True), sp.symbols("g_3:6", positive=True)

    def cut(expr: sp.Expr) -> sp.Expr:
        return sp.Add(*(term for term in sp.Add.make_args(sp.expand(expr)) if term.as_coeff_exponent(small)[1] <= 3))

    def reverted(a: sp.Expr) -> sp.Expr:
        """Lagrange's series for the root of Φ - φ a = Φ(z), in which d/dΦ takes φ**k f to φ**(k - 1) (f' - k z f)."""
        total, power = z, sp.S.One
        for r in (1, 2, 3):
            term = power = cut(power * a)
            for k in range(r - 1, 0, -1):
                term = term.diff(z) - k * z * term
            total += term / sp.factorial(r)
        return sp.collect(sp.expand(total), small)

    excess = sum(small ** (r - 2) * g[r - 3] * u**r / sp.factorial(r) for r in (3, 4, 5))
    printed = (
        z
        + g[0] * (z**2 - 1) / 6
        + g[1] * (z**3 - 3 * z) / 24
        - g[0] ** 2 * (2 * z**3 - 5 * z) / 36
        + g[2] * (z**4 - 6 * z**2 + 3) / 120
        - g[0] * g[1] * (z**4 - 5 * z**2 + 2) / 24
        + g[0] ** 3 * (12 * z**4 - 53 * z**2 + 17) / 324
    )
    return (
        Derivation.start("The standardised generating function, less the normal one", excess)
        .then("Exponentiate, to the third order", lambda k: cut(k + k**2 / 2 + k**3 / 6))
        .then(
            "Invert each power of u to a Hermite polynomial: Edgeworth's distribution function is Φ - φ times this",
            lambda m: sp.Add(*(m.coeff(u, r) * sp.hermite_prob(r - 1, z) for r in range(3, 10))),
        )
        .then("Revert the series", reverted)
        .put({small: sp.S.One})
        .checked("the polynomial of Fisher and Cornish (1960)", printed)
        .put({g[r - 3]: KAPPA[r - 1] / KAPPA[1] ** sp.Rational(r, 2) for r in (3, 4, 5)})
        .then("Restore the mean and the scale", lambda q: KAPPA[0] + sp.sqrt(KAPPA[1]) * q)
    )
