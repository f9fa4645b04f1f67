"""A family of Lévy processes, defined by the law of Z(t), by its exponent, or by its Lévy density."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.models.distribution import LawForm, Named
from symdeg.models.form import Parameter
from symdeg.numeric import Array, Shape
from symdeg.numeric.jumps import draw_jump_sums
from symdeg.symbolic import rules
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.precise import identical
from symdeg.symbols import t, w, x


@dataclass(eq=False)
class Family(Named):
    name: str
    parameters: tuple[Parameter, ...]
    marginal: LawForm | None = None
    """The law of Z(t)."""
    laplace_exponent: sp.Expr | None = None
    levy_density: sp.Expr | None = None
    unit_log_density: sp.Expr | None = None
    """That of Z(1), but for a constant. A family that is defined so derives its own exponent."""
    sample: Callable[..., Array | None] | None = None
    """sample(rng, size, duration, *parameters). If it gives none, the marginal law is drawn from, or else inverted."""
    trusted: bool = True
    """Whether every value in the parameters' ranges gives a Lévy process. What a user types is examined instead."""

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(declared.symbol for declared in self.parameters)

    @cached_property
    def exponent(self) -> Derivation:
        """φ(w), where E exp(-w Z(t)) = exp(-t φ(w))."""
        if self.laplace_exponent is not None:
            return Derivation.start("The Laplace exponent, as stated", self.laplace_exponent)
        if self.marginal is not None:
            per_time = self.marginal.log_transform().then(
                "Divide by -t", lambda log: sp.expand_mul(-log / t, deep=False)
            )
            defining = -sp.log(self.marginal.mean_of(sp.exp(-w * x))) / t
            return per_time.then("Collect", sp.factor_terms).checked("the defining integral", defining)
        return _from_levy_density(self.levy_density)

    def jump_density(self) -> sp.Expr | None:
        """The Lévy density on all positive sizes x, if the family states it."""
        return self.levy_density

    def tails(self, failed: bool) -> Derivation:
        """The chance that the process has, or has not, reached x by time t."""
        if self.marginal is None:
            raise NotAvailableError("The distribution of Z(t) has no closed form that symdeg knows.")
        return self.marginal.tail(upper=failed)

    @cached_property
    def by_cumulants(self) -> Callable[[sp.Expr, sp.Expr], tuple[sp.Expr, ...]]:
        """The parameters that give a mean and a variance per unit of time."""
        mean, variance = sp.Dummy("mean", positive=True), sp.Dummy("variance", positive=True)
        slope, curvature = (self.exponent.expr.diff(w, k).xreplace({w: 0}) for k in (1, 2))
        # SymPy's own check of the roots imports its physics package, which takes longer than a fit.
        roots = sp.solve([slope - mean, -curvature - variance], self.symbols, dict=True, simplify=False, check=False)
        (solution,) = (root for root in roots if not any(s.is_positive and root[s].is_nonpositive for s in root))
        return lambda m, v: tuple(solution[s].xreplace({mean: sp.S(m), variance: sp.S(v)}) for s in self.symbols)

    def candidate(self, exponent: sp.Expr, mean: sp.Expr, variance: sp.Expr) -> tuple[sp.Expr, ...] | None:
        """If its lifetime is closed, the only parameters with which it could have that exponent and its cumulants."""
        return self.by_cumulants(mean, variance) if self.marginal is not None and len(self.parameters) == 2 else None

    def check(self, slots: tuple[sp.Expr, ...], values: Point) -> None:
        """Refuse values that lie in the parameters' ranges, and yet can't be served."""

    def special_case(self, slots: tuple[sp.Expr, ...], values: Point) -> "tuple[Family, tuple[sp.Expr, ...]] | None":
        """The simpler family that it becomes at these values, with that one's parameters."""
        return None

    def describe(self, slots: list[str], definition: str) -> str:
        return f"{self.name}({', '.join(f'{p.name}={slot}' for p, slot in zip(self.parameters, slots, strict=True))}"


def _from_levy_density(density: sp.Expr) -> Derivation:
    """φ is the integral of (1 - exp(-w x)) against the density. Its derivative in w may fit a rule."""
    defining = sp.Integral((1 - sp.exp(-w * x)) * density, (x, 0, sp.oo))
    start = Derivation.start("The Lévy-Khintchine integral of the Lévy density", defining)
    slope = start.then("Differentiate in w", lambda integral: integral.diff(w))
    matches = [
        (coefficient, rules.log_integral(rules.open_log(term * x) - w * x, x, rules.POSITIVE))
        for term, coefficient in rules.separate(density, x).items()
    ]
    if all(match for _, match in matches):
        slope = slope.then(
            f"Integrate over x by {' and '.join(sorted({match.rule for _, match in matches if match}))}",
            lambda _: sp.Add(*(coefficient * exponentiated(match.result) for coefficient, match in matches if match)),
        )
        if (closed := rules.integral_from_zero(slope.expr, w)) is not None:
            result = slope.then("Integrate w back from 0, where the exponent vanishes", lambda _: closed)
            return result.checked("the Lévy-Khintchine integral", defining)
    return Derivation((*start.steps, start.steps[0]._replace(action="No rule fits, so it is left to quadrature")))


def exponentiated(log: sp.Expr) -> sp.Expr:
    """exp of a sum of logarithms, as a product."""

    def factor(term: sp.Expr) -> sp.Expr:
        for logarithm in sp.Mul.make_args(term):
            if isinstance(logarithm, sp.log | sp.loggamma):
                base = logarithm.args[0] if isinstance(logarithm, sp.log) else sp.gamma(logarithm.args[0])
                return base ** (term / logarithm)
        return sp.exp(term)

    return sp.Mul(*map(factor, sp.Add.make_args(log)))


class TypedFamily(Family):
    """A user's own exponent or Lévy density. Its symbols are its parameters."""

    def describe(self, slots: list[str], definition: str) -> str:
        return f"LevyProcess{'' if self.levy_density is None else '.from_levy_density'}({definition!r}"

    def draw(self, rng: np.random.Generator, size: Shape, duration: Array, *given: Array) -> Array:
        """From the Lévy density itself. Inverting a transform that is itself a quadrature would be too slow."""
        log = compiled(sp.log(self.levy_density, evaluate=False)).one
        durations, *columns = (np.broadcast_to(a, size).ravel() for a in (duration, *given))
        group: Any = np.zeros(durations.size, dtype=int)
        if any(map(np.ndim, given)):
            group = np.unique(np.array(columns), axis=1, return_inverse=True)[1].ravel()
        totals = np.empty(durations.size)
        for k in np.unique(group):
            members = np.flatnonzero(group == k)
            at = {s.name: column[members[0]] for s, column in zip(self.symbols, columns, strict=True)}
            totals[members] = draw_jump_sums(lambda v, at=at: log({**at, "x": v}), durations[members], rng)  # type: ignore[misc]
        return totals.reshape(size)

    def __reduce__(self) -> tuple[object, ...]:
        return typed_family, (self.laplace_exponent, self.levy_density)


@cache  # a family is its identity, so none may be evicted
def typed_family(exponent: sp.Expr | None, levy_density: sp.Expr | None) -> TypedFamily:
    symbols = sorted((levy_density if exponent is None else exponent).free_symbols - {w, x}, key=str)  # type: ignore[union-attr]
    declared = tuple(Parameter(s.name, 0.0 if s.is_positive else -math.inf) for s in symbols)
    family = TypedFamily("LevyProcess", declared, laplace_exponent=exponent, levy_density=levy_density, trusted=False)
    if levy_density is not None and family.exponent.expr.has(sp.Integral):
        family.sample = family.draw
    return family


@cache
def recognise(exponent: sp.Expr) -> tuple[Family, tuple[sp.Expr, ...]] | None:
    """A family with a closed law that has this exponent, and its parameters: two cumulants say what they must be."""
    if exponent.has(sp.Integral):
        return None
    slope, curvature = (found.xreplace({w: 0}) for found in (exponent.diff(w), exponent.diff(w).diff(w)))
    if (
        curvature == 0
        or (slope * curvature).has(sp.nan, sp.zoo, sp.oo)
        or any(p.base == 0 for p in slope.atoms(sp.Pow))
    ):
        return None
    for family in Named.registry.values():
        slots = family.candidate(exponent, slope, -curvature) if isinstance(family, Family) else None
        if slots and identical(exponent, family.exponent.expr.xreplace(dict(zip(family.symbols, slots, strict=True)))):
            return family, tuple(sp.powsimp(sp.factor_terms(slot)) for slot in slots)
    return None
