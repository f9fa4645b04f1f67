"""The likelihood of one unit, as a function of a few sums over its steps.

Separating a log density into functions of the data and functions of the parameters derives the sufficient statistics. A
random effect, a frailty or a mixture then acts on that short function alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp

from symdeg.models.law import LawForm
from symdeg.symbolic import rules
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import dt, t, x

wear = sp.Symbol("wear_", real=True)
"""The wear at the end of a step."""
DATA = (x, dt, t, wear)
"""What a term may use of a step: its increment, its length and its end on the clock, and the wear by then."""


def sum_symbol(index: int) -> sp.Symbol:
    return sp.Symbol(f"S_{index + 1}", real=True)


@dataclass(frozen=True)
class UnitLikelihood:
    terms: tuple[sp.Expr, ...]
    """Sum k is that of term k over the unit's steps."""
    total: Derivation
    """The log-likelihood, in the sums and the parameters."""
    latent: tuple[tuple[sp.Symbol, LawForm], ...] = ()
    """Random symbols in the total that no rule could integrate out, and that are left to quadrature."""
    additive: bool = False
    """Whether the total is linear in the sums, so that all units can be pooled."""

    @property
    def sums(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(sum_symbol, range(len(self.terms))))

    def averaged(self, symbol: sp.Symbol, law: LawForm) -> "UnitLikelihood":
        """With a symbol integrated out against its law."""
        joint = self.total.then(f"Add the log density of {symbol}", lambda log: log + law.log_density(symbol))
        match = None if self.latent else rules.log_integral(joint.expr, symbol, law.support)
        if match is None:
            return replace(self, latent=(*self.latent, (symbol, law)), additive=False)
        defining = sp.log(law.mean_of(sp.exp(self.total.expr, evaluate=False), symbol))
        total = joint.then(f"Integrate {symbol} out by {match.rule}", lambda _: match.result)
        return replace(self, total=total.checked("the defining integral", defining), additive=False)


def summed(log_densities: Sequence[Derivation]) -> list[UnitLikelihood]:
    """The likelihoods of independent steps, under each of several log densities, in terms of one list of sums."""
    parts = [rules.separate(density.expr, *DATA) for density in log_densities]
    terms = tuple(sorted({term for part in parts for term in part}, key=sp.default_sort_key))
    names = ", ".join(f"{sum_symbol(k)} = Σ {term}" for k, term in enumerate(terms))
    totals = [sp.Add(*(c * sum_symbol(terms.index(term)) for term, c in part.items())) for part in parts]
    return [
        UnitLikelihood(
            terms, density.then(f"Sum over a unit's steps, with {names}", lambda _, t=total: t), additive=True
        )  # type: ignore[misc]
        for density, total in zip(log_densities, totals, strict=True)
    ]
