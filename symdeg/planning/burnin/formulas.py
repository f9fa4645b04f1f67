"""The best cutoff and the likelihood ratio, derived from the two groups' log densities."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.models.derivations import Recipes
from symdeg.models.distribution import LawForm
from symdeg.models.form import substitute
from symdeg.planning.burnin.problem import Population
from symdeg.symbolic import rules
from symdeg.symbolic.compiling import Point
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import dt, x

false_reject, false_accept, share = sp.symbols("cost_false_reject cost_false_accept weak_share", positive=True)
dt_normal = sp.Symbol("dt_normal", positive=True)
"""The normal group's step, where its clock is not the weak group's."""


def contrast(population: Population) -> "Contrast | None":
    """None unless both groups have closed densities on one range."""
    weak, normal = population.groups
    if weak.law is None or normal.law is None or weak.falls != normal.falls:
        return None
    # Two parameters in the same place with the same value are one, and the formulas are then simpler.
    pairs = zip(*(own.form.groups[0].path.slots for own in (weak, normal)), strict=False)
    tied = {
        theirs: mine
        for mine, theirs in pairs
        if mine.is_Symbol and theirs.is_Symbol and weak.values[mine.name] == weak.values[theirs.name]
    }
    clocks = weak.form.operational_time(), normal.form.operational_time()
    return _contrast(weak.law, normal.law, tuple(tied.items()), clocks)


@lru_cache(maxsize=64)
def _contrast(weak: LawForm, normal: LawForm, tied: tuple, clocks: tuple[sp.Expr, sp.Expr]) -> "Contrast":
    return Contrast(weak, substitute(normal, dict(tied) | ({} if clocks[0] == clocks[1] else {dt: dt_normal})), clocks)


def _joined(parts: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    return sp.Add(*(basis * coefficient for basis, coefficient in parts.items()))


def _tidy(coefficient: sp.Expr) -> sp.Expr:
    """Logarithms are opened so that what the groups share cancels."""
    return sp.factor_terms(sp.expand(coefficient.replace(sp.log, rules.open_log), power_exp=False))


def _collected(expr: sp.Expr, *variables: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    parts = {basis: _tidy(coefficient) for basis, coefficient in rules.separate(expr, *variables).items()}
    return {basis: coefficient for basis, coefficient in parts.items() if coefficient != 0}


@dataclass(frozen=True)
class Contrast:
    """The laws of a step dt of a weak and of a normal unit, and their clocks."""

    weak: LawForm
    normal: LawForm
    clocks: tuple[sp.Expr, sp.Expr]

    @cached_property
    def parts(self) -> dict[sp.Expr, sp.Expr]:
        """The coefficient of each function of the increment, in the log likelihood ratio."""
        return _collected(self.weak.log_density() - self.normal.log_density(), x)

    @cached_property
    def ratio(self) -> Derivation:
        weak, normal = self.weak.log_density(), self.normal.log_density()
        densities = sp.exp(weak, evaluate=False) / sp.exp(normal, evaluate=False)
        return (
            Derivation.start(
                "The log density of an increment x of a weak unit, less that of a normal one", weak - normal
            )
            .found("Collect the functions of x", _joined(self.parts))
            .checked("the ratio of the two densities", densities, quantity=sp.exp)
        )

    @cached_property
    def statistics(self) -> dict[sp.Expr, sp.Expr]:
        """The functions of a step whose sums are sufficient for the group, with their coefficients."""
        return {basis: c for basis, c in _collected(self.ratio.expr, x, dt, dt_normal).items() if basis.has(x)}

    def sufficient_statistic(self) -> Derivation:
        coefficients, moved = sp.ImmutableMatrix(list(self.statistics.values())), {x: 2 * x}
        ratio = self.weak.log_density() - self.normal.log_density()
        return self.ratio.found(
            "Keep the functions of the data that hold x: their sums over a unit's increments are sufficient",
            sp.ImmutableMatrix(list(self.statistics)),
        ).checked(
            "the change of the log likelihood ratio between two increments",
            ratio.xreplace(moved) - ratio,
            quantity=lambda terms: coefficients.dot(terms.xreplace(moved) - terms),
        )

    @cached_property
    def _from_start(self) -> tuple[sp.Expr, sp.Expr]:
        """The log densities of the degradation at time t."""
        clocks = {dt: self.clocks[0], dt_normal: self.clocks[1]}
        return self.weak.log_density().xreplace(clocks), self.normal.log_density().xreplace(clocks)

    @cached_property
    def condition(self) -> Derivation:
        """Its expression is positive where rejecting is cheaper, and 0 at a cutoff."""
        v, normal_share = sp.Dummy("v", real=True), sp.Dummy("q", positive=True)
        (low, high), densities = self.weak.support, [sp.Function(name)(v) for name in ("f_weak", "f_normal")]
        cost = false_accept * share * sp.Integral(densities[0], (v, low, x))
        cost += false_reject * (1 - share) * sp.Integral(densities[1], (v, x, high))
        slope = Derivation.start("The expected loss of a unit, if it is rejected for a degradation above x", cost).then(
            "Differentiate in x", lambda loss: loss.diff(x)
        )
        at_x = [density.xreplace({v: x}) for density in densities]
        gain, loss = slope.expr.coeff(at_x[0]), -slope.expr.coeff(at_x[1])
        odds = sp.factor(gain / loss.subs(share, 1 - normal_share)).xreplace({normal_share: 1 - share})
        weak, normal = self._from_start
        balance = slope.found(
            "The slope has the sign of the logarithm of the ratio of its two terms", sp.log(odds) + weak - normal
        )
        # The odds stay in one logarithm, since 1 - share is not known to be positive.
        return balance.found("Collect the functions of x", _joined(self._condition_parts(sp.log(odds))))

    def _condition_parts(self, log_odds: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        parts = _collected(self._from_start[0] - self._from_start[1], x)
        return parts | {sp.S.One: parts.get(sp.S.One, 0) + log_odds}

    @cached_property
    def roots(self) -> "Roots | None":
        """The zeros of the condition, if it is linear in one function of x or can be made a quadratic."""
        parts = rules.separate(self.condition.expr, x)
        names = {
            basis: sp.Symbol(f"c_{k}", real=True) for k, basis in enumerate(sorted(parts, key=sp.default_sort_key))
        }
        general, back = _joined(names), {names[basis]: parts[basis] for basis in parts}
        named = self.condition.found("Name the coefficients", sp.Eq(general, 0))

        def finished(trail: Derivation) -> Derivation:
            return trail.put(back, "Put the coefficients back")

        if len(parts) == 2 and set(parts) - {1} <= {x, 1 / x, sp.log(x)}:
            root = named.then("Solve for x", lambda equation: sp.solve(equation, x, check=False)[0])
            return Roots((finished(root),), (), sp.S.One)
        if not (set(parts) <= {1, x, 1 / x} or set(parts) <= {1, x, x**2}):
            return None
        cleared = named.found("Clear the denominator", sp.Eq(sp.expand(general * x ** int(1 / x in parts)), 0))
        if (polynomial := sp.Poly(cleared.expr.lhs, x)).degree() != 2:
            return None
        a, b, c = polynomial.all_coeffs()
        radical = sp.sqrt(polynomial.discriminant())
        solved = sp.solve(cleared.expr, x, check=False, simplify=False)
        by_slope = {sp.simplify(polynomial.diff(x).as_expr().xreplace({x: r}) / radical): r for r in solved}
        if set(by_slope) != {1, -1}:
            return None
        up, down = by_slope[1], by_slope[-1]
        # Each root has two forms. Which of them adds numbers of one sign depends on the sign of b.
        rising = cleared.found("Solve for the root at which the loss has a minimum", up).found(
            "Write it as the product of the roots over the other, which stays finite as the dispersions meet",
            c / sp.together(a * down),
        )
        falling = cleared.found("Solve for the root at which rejection ends", down)
        others = up.xreplace(back), (c / sp.together(a * up)).xreplace(back)
        return Roots((finished(rising), finished(falling)), others, b.xreplace(back))

    def recipes(self, point: Point) -> Recipes:
        weak, normal = (sp.exp(log, evaluate=False) for log in self._from_start)
        balance = false_accept * share * weak / (false_reject * (1 - share) * normal)

        def root(index: int) -> Derivation:
            if self.roots is None or index >= len(self.roots.derived):
                raise NotAvailableError("These groups have no such root in closed form.")
            return self.roots.derived[index].checked(
                "a ratio of 1 between the two terms of the loss's slope",
                sp.S.One,
                quantity=lambda cutoff: balance.xreplace({x: cutoff}),
                points=[point, {**point, "t": point["t"] * 1.25}],
            )

        return {
            "cutoff_condition": lambda: self.condition.checked("the densities", balance, quantity=sp.exp),
            "cutoff": lambda: root(0),
            "second_cutoff": lambda: root(1),
            "log_likelihood_ratio": lambda: self.ratio,
            "sufficient_statistic": self.sufficient_statistic,
        }


@dataclass(frozen=True)
class Roots:
    derived: tuple[Derivation, ...]
    others: tuple[sp.Expr, ...]
    """The same roots, in the forms to use where the `switch` is negative."""
    switch: sp.Expr
