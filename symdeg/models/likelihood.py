"""The likelihood of one unit, as a function of a few sums over its steps.

Separating a log density into functions of the data and functions of the parameters derives the sufficient statistics. A
random effect, a frailty or a mixture then acts on that short function alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import sympy as sp

from symdeg.models.law import LawForm
from symdeg.symbolic import rules
from symdeg.symbolic.compiling import compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.precise import probes
from symdeg.symbols import dt, t, x

wear, innovation, exposure = sp.symbols("y_j e_j g_j", real=True)
pivot = sp.Symbol("v_j", positive=True)
DATA = (x, dt, t, wear, innovation, exposure, pivot)
"""What a term may use of a step: its increment, its length on the clock, the clock and the wear at its end, and, where
neighbouring increments are correlated, the innovations of x and of dt and their variance."""

Effects = tuple[tuple[sp.Symbol, LawForm], ...]


class Covariance(NamedTuple):
    """Of a unit's increments, where only neighbours are correlated."""

    first: sp.Expr
    later: sp.Expr
    neighbour: sp.Expr


def sum_symbol(index: int) -> sp.Symbol:
    return sp.Symbol(f"S_{index + 1}", real=True)


@dataclass(frozen=True)
class UnitLikelihood:
    terms: tuple[sp.Expr, ...]
    """Sum k is that of term k over the unit's steps."""
    total: Derivation
    """The log-likelihood, in the sums, the parameters and the latent symbols."""
    conditional: sp.Expr
    """The log-likelihood given the effects."""
    effects: Effects = ()
    """Everything that is drawn once for each unit."""
    latent: Effects = ()
    """The effects that no rule could integrate out, and that are left to quadrature."""
    groups: tuple[tuple[sp.Expr, "UnitLikelihood"], ...] = ()
    """In a mixture, each group's weight and likelihood, in the same sums."""
    covariance: Covariance | None = None
    observations: str = "increments"
    """What this is the likelihood of. Likelihoods of different things are not compared."""

    @property
    def sums(self) -> tuple[sp.Symbol, ...]:
        return tuple(map(sum_symbol, range(len(self.terms))))

    @property
    def additive(self) -> bool:
        """Whether the total is linear in the sums, so that all units can be pooled."""
        return not (self.effects or self.groups)

    def averaged(self, effects: Effects) -> "UnitLikelihood":
        """With each effect integrated out against its law."""
        total, latent = self.total, []
        for symbol, law in effects:
            match = rules.log_mean(total.expr, symbol, law.log_density(symbol), law.support)
            if match is None:
                latent.append((symbol, law))
                continue
            defining = sp.log(law.mean_of(sp.exp(total.expr, evaluate=False), symbol))
            total = total.found(f"Average the likelihood over {symbol} by {match.rule}", match.result)
            total = total.checked("the defining integral", defining, points=self._example())
        return replace(self, total=total, effects=effects, latent=tuple(latent))

    def _example(self) -> list[dict[str, float]]:
        """Sums that data could have: for others the integral may diverge."""

        points = probes(set().union(*(term.free_symbols for term in self.terms)), 2)
        return [dict(zip(map(str, self.sums), map(float, compiled(*self.terms)(at)), strict=True)) for at in points]

    def derivation(self) -> Derivation:
        """The log-likelihood, with what is left to quadrature written as an integral."""
        total = self.total
        for symbol, law in self.latent:
            integral = sp.log(law.mean_of(sp.exp(total.expr, evaluate=False), symbol))
            total = total.found(f"No rule fits the average over {symbol}, so it is left to quadrature", integral)
        return total


def summed(log_densities: Sequence[Derivation]) -> list[UnitLikelihood]:
    """The likelihoods of independent steps, under each of several log densities, in terms of one list of sums."""
    parts = [rules.separate(density.expr, *DATA) for density in log_densities]
    terms = tuple(sorted({term for part in parts for term in part}, key=sp.default_sort_key))
    totals = [sp.Add(*(c * sum_symbol(terms.index(term)) for term, c in part.items())) for part in parts]
    listed = sp.Eq(
        sp.ImmutableMatrix([sum_symbol(k) for k in range(len(terms))]),
        sp.ImmutableMatrix(list(map(Total, terms))),
        evaluate=False,
    )
    return [
        UnitLikelihood(
            terms,
            density.found(
                "Separate the data from the parameters, and sum each function of the data over a unit's steps", listed
            )
            .found("Write the unit's log-likelihood in those sums", total)
            .checked("the log density of one step", density.expr, quantity=partial(_of_one_step, terms)),
            total,
        )
        for density, total in zip(log_densities, totals, strict=True)
    ]


def _of_one_step(terms: tuple[sp.Expr, ...], total: sp.Expr) -> sp.Expr:
    return total.xreplace({sum_symbol(k): term for k, term in enumerate(terms)})


class Total(sp.Function):
    """The sum over a unit's steps, for display."""

    def _latex(self, printer: Any) -> str:
        return rf"\sum_j {printer.parenthesize(self.args[0], 50, strict=True)}"
