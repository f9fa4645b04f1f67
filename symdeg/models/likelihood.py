"""The likelihood of one unit, as a function of a few sums over its steps.

Separating a log density into functions of the data and functions of the parameters derives the sufficient statistics. A
random effect or a mixture then acts on that short function alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy as sp
from sympy.printing.latex import LatexPrinter

from symdeg.errors import NotAvailableError
from symdeg.models.distribution import LawForm
from symdeg.models.inverted import NO_FORMULA, Inverted
from symdeg.models.population import Effects
from symdeg.numeric.kalman import Variances
from symdeg.symbolic import rules
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.precise import probes
from symdeg.symbols import dt, t, x

reading, innovation, exposure = sp.symbols("y_j e_j g_j", real=True)
pivot = sp.Symbol("v_j", positive=True)
DATA = (x, dt, t, reading, innovation, exposure, pivot)
"""What a term may use of a step: its increment, its length on the clock, the clock and the degradation at its end and,
where increments are correlated, the innovations of x and of dt and their variance."""


class Covariance(NamedTuple):
    """The variances that Kalman's filter takes: see `numeric.kalman.Variances`."""

    level: sp.Expr
    cross: sp.Expr
    rate: sp.Expr
    error: sp.Expr
    first_level: sp.Expr

    def at(self, values: Point, replicates: np.ndarray | None) -> Variances:
        """The mean of several replicates has a smaller error, at the start too."""
        found = Variances(*compiled(*self)(values))
        if replicates is None:
            return found
        first = found.first_level / (replicates["start_count"] if self.first_level == self.error else 1)
        return found._replace(error=found.error / replicates["count"], first_level=first)


class Observation(NamedTuple):
    """What one step adds to the likelihood of a unit whose random effects are given."""

    density: Derivation
    """Its logarithm."""
    tails: tuple[sp.Expr, sp.Expr]
    """The chances of a value below and above the one that was seen."""
    rises: bool = False
    """Whether no value can be below 0."""
    covariance: Covariance | None = None
    """If given, the density is that of the step's innovation."""
    error: LawForm | None = None
    """If given, the density is that of the true increment, which this measurement error hides: it takes a filter."""
    curve: sp.Expr | None = None
    """If given, the innovation is the reading less this."""
    effects: Effects = ()
    """What the gauge adds to the unit's random effects."""
    noise: sp.Expr = sp.S.Zero
    """If the density is that of a measurement error, which each replicate has again: its standard deviation."""

    @property
    def doubt(self) -> sp.Expr:
        """The error of the log density. It is 0 unless that is inverted numerically."""
        return sp.Add(*(node.error() for node in self.density.expr.atoms(Inverted)))

    def hides(self, symbol: sp.Symbol) -> bool:
        """Whether the symbol takes part in making the variables of a step."""
        return bool(self.error) or sp.Tuple(*self.covariance or (), self.curve or 0).has(symbol)


@dataclass(frozen=True)
class UnitLikelihood:
    """Of a unit of one group. A random effect is `inner` if it acts on the sums alone, and otherwise `outer`."""

    observation: Observation
    clock: sp.Expr
    scale: sp.Expr
    """The path's level when the degradation is x."""
    sums: tuple[sp.Symbol, ...]
    terms: tuple[sp.Expr, ...]
    """Each sum is that of its term over the unit's steps."""
    conditional: sp.Expr
    """The log-likelihood given all effects."""
    total: Derivation
    """The same with the inner effect integrated out, if that is `closed`."""
    inner: Effects = ()
    """One at most."""
    closed: bool = True
    outer: Effects = ()
    stresses: tuple[sp.Symbol, ...] = ()
    """Those that the terms take from the data, as they do the variables of a step."""

    @property
    def effects(self) -> Effects:
        return self.inner + self.outer

    @property
    def latent(self) -> Effects:
        """The effects that no rule could integrate out, and that are left to quadrature."""
        return self.outer if self.closed else self.effects

    def averaged(self, effects: Effects) -> "UnitLikelihood":
        """With one effect integrated out by a rule if any can be, or else with one that separates from the data."""
        effects += self.observation.effects
        separable = [effect for effect in effects if self._separates(effect[0])]
        for symbol, law in separable:
            # Correlated increments leave the true level uncertain, and only a normal effect keeps that normal.
            if self.observation.covariance and law.support != rules.REAL:
                continue
            if match := rules.log_mean(self.conditional, symbol, law.log_density(symbol), law.support):
                defining = sp.log(law.mean_of(sp.exp(self.conditional, evaluate=False), symbol))
                total = self.total.found(f"Average the likelihood over {symbol} by {match.rule}", match.result)
                total = total.checked("the defining integral", defining, points=self._example())
                return replace(self, total=total, inner=((symbol, law),), outer=_without(effects, symbol))
        if separable and not self.observation.covariance:
            return replace(self, inner=(separable[0],), closed=False, outer=_without(effects, separable[0][0]))
        return replace(self, outer=effects)

    def _separates(self, symbol: sp.Symbol) -> bool:
        return not (self.observation.hides(symbol) or sp.Tuple(*self.terms).has(symbol))

    def all_outer(self) -> "UnitLikelihood":
        """The same with nothing integrated out."""
        total = Derivation.start("The log-likelihood given the unit's random effects", self.conditional)
        return replace(self, total=total, inner=(), closed=True, outer=self.outer + self.inner)

    def _example(self) -> list[dict[str, float]]:
        """Sums that data could have: for others the integral may diverge."""
        points = probes(set().union(*(term.free_symbols for term in self.terms)), 2)
        return [dict(zip(map(str, self.sums), map(float, compiled(*self.terms)(at)), strict=True)) for at in points]

    def derivation(self) -> Derivation:
        """The log-likelihood, with what is left to quadrature written as an integral."""
        if self.observation.error:
            raise NotAvailableError(
                "With measurement error this is an integral over the true level at every reading, which has no closed "
                "form. A filter evaluates it from joint_log_density."
            )
        if self.observation.doubt != 0:
            raise NotAvailableError(NO_FORMULA)
        total = self.total
        for symbol, law in self.latent:
            if not self._separates(symbol):
                raise NotAvailableError(
                    f"The random {symbol} doesn't separate from the readings, so no few sums carry the likelihood. It "
                    "is the mean, over the units' values, of the product that step_log_density gives."
                )
            integral = sp.log(law.mean_of(sp.exp(total.expr, evaluate=False), symbol))
            total = total.found(f"No rule fits the average over {symbol}, so it is left to quadrature", integral)
        return total


def _without(effects: Effects, symbol: sp.Symbol) -> Effects:
    return tuple(effect for effect in effects if effect[0] != symbol)


def summed(
    groups: Sequence[tuple[Observation, sp.Expr]], scale: sp.Expr = x, stresses: tuple[sp.Symbol, ...] = ()
) -> list[UnitLikelihood]:
    """The likelihood of each group, from its observation and its clock. Groups that need the same sum share it."""
    parts = [rules.separate(observation.density.expr, *DATA, *stresses) for observation, _ in groups]
    contexts = [(clock, observation.covariance, observation.curve) for observation, clock in groups]
    keys = {(contexts.index(context), term) for part, context in zip(parts, contexts, strict=True) for term in part}
    ordered = sorted(keys, key=lambda key: (key[0], sp.default_sort_key(key[1])))
    names = {key: sp.Symbol(f"S_{k}", real=True) for k, key in enumerate(ordered, start=1)}
    found = []
    for (observation, clock), part, context in zip(groups, parts, contexts, strict=True):
        own = {names[key]: key[1] for key in ordered if key[0] == contexts.index(context) and key[1] in part}
        total, density = sp.Add(*(part[term] * name for name, term in own.items())), observation.density
        listed = sp.Eq(
            sp.ImmutableMatrix(list(own)), sp.ImmutableMatrix(list(map(Total, own.values()))), evaluate=False
        )
        derivation = (
            density.found(
                "Separate the data from the parameters, and sum each function of the data over a unit's increments",
                listed,
            )
            .found("Write the unit's log-likelihood in those sums", total)
            .checked(
                "the log density of one increment", density.expr, quantity=partial(_of_one_step, tuple(own.items()))
            )
        )
        found.append(
            UnitLikelihood(
                observation, clock, scale, tuple(own), tuple(own.values()), total, derivation, stresses=stresses
            )
        )
    return found


def _of_one_step(terms: tuple[tuple[sp.Symbol, sp.Expr], ...], total: sp.Expr) -> sp.Expr:
    return total.xreplace(dict(terms))


class Total(sp.Function):
    """The sum over a unit's steps, for display."""

    glyph = "Σ"

    def _latex(self, printer: LatexPrinter) -> str:
        return rf"\sum_j {printer.parenthesize(self.args[0], 50, strict=True)}"
