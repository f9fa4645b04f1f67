"""How parameters vary from unit to unit. Each random one is integrated out by a rule, or else by quadrature."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations, zip_longest
from typing import ClassVar

import numpy as np
import sympy as sp

from symdeg.errors import ModelError, SymdegWarning, warn
from symdeg.models import laws
from symdeg.models.distribution import LawForm
from symdeg.models.form import Form, Parameter, known, parameters
from symdeg.models.summary import Targets
from symdeg.numeric import Array
from symdeg.passage.averages import Averaged, Spread
from symdeg.passage.route import Route
from symdeg.symbolic import rules
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.functions import LogGammaRatio, LogNearOne, Special
from symdeg.symbolic.parsing import parameter
from symdeg.symbols import w

Effects = tuple[tuple[sp.Symbol, LawForm], ...]
"""Symbols that are drawn once for each unit, each with its distribution, which may depend on the earlier ones."""


_CORRELATION = Parameter("correlation", -1, 1)


def spread_of(symbol: sp.Symbol, law: LawForm) -> Spread:
    """The distribution of a positive symbol is cut off at 0."""
    return law.spread(symbol, sp.S.Zero if symbol.is_positive else -sp.oo)


@dataclass(frozen=True)
class Population(Form):
    """With no random effects, all units are alike."""

    kind: ClassVar[str] = "independent"
    effects: Effects = ()

    @staticmethod
    def normal(symbol: sp.Symbol, mean: sp.Expr, sd: sp.Expr) -> "Population":
        return Population(((symbol, laws.Normal.family(mean, sd)),))

    def parameters(self) -> tuple[sp.Symbol, ...]:
        return parameters(self)

    def bound(self) -> tuple[sp.Symbol, ...]:
        return tuple(symbol for symbol, _ in self.effects)

    def validate(self, values: Point) -> None:
        for symbol, law, share in self.negative_shares(values):
            if share >= 0.5:
                raise ModelError(
                    f"{symbol} must be positive, but {share:.0%} of {law.describe(values)} is not. Give another "
                    f"distribution."
                )
        for message in self.warnings(values):
            warn(message, SymdegWarning)

    def negative_shares(self, values: Point) -> list[tuple[sp.Symbol, LawForm, float]]:
        """For each positive effect, the share of units to which its distribution gives a negative value."""
        return [
            (symbol, law, law.share_below(sp.S.Zero, values))
            for symbol, law in self.effects
            if symbol.is_positive and all(known(slot, values) is not None for slot in law.slots)
        ]

    def warnings(self, values: Point) -> list[str]:
        return [
            f"{symbol} must be positive, but {share:.2%} of {law.describe(values)} is not, so results are uncertain by "
            "that share of the units. Use a distribution on positive values, as 'gamma-random' does."
            for symbol, law, share in self.negative_shares(values)
            if share > 1e-3
        ]

    def typical(self, values: Point) -> dict[str, float]:
        """The values, with each effect at the centre of its distribution."""
        found = dict(values)
        for symbol, law in self.effects:
            if (centre := known(law.centre, found)) is not None:
                found[symbol.name] = centre
        return found

    def shown(self, values: Point) -> dict[sp.Symbol, sp.Symbol]:
        """For each effect, a symbol that prints as its distribution."""
        return {symbol: sp.Symbol(law.describe(values)) for symbol, law in self.effects}

    def sample(self, values: Point, units: int, rng: np.random.Generator) -> dict[str, Array]:
        return {s.name: law.sample(values, units, rng, 0.0 if s.is_positive else -np.inf) for s, law in self.effects}

    def targets(self, unit: Targets, variation: float) -> Targets:
        """Starting values for the distributions, from those of a typical unit and the relative spread of the rates."""
        found = []
        for symbol, law in self.effects:
            slot, value = next((slot, value) for slot, value in unit if slot.has(symbol))
            centre = 1 / value if slot == 1 / symbol else value
            found += law.targets(centre, abs(centre) * variation)
        return found

    def averaged(self, route: Route) -> Route:
        """The mean of one unit's lifetime distribution, by quadrature."""
        for symbol, law in reversed(self.effects):
            route = Averaged(route, spread_of(symbol, law))
        return route

    def integrals(self, tail: Derivation) -> Derivation:
        """The same as a formula."""
        for symbol, law in reversed(self.effects):
            tail = tail.found(_left_to_quadrature(symbol), _mean(tail.expr, symbol, law))
        return tail

    def closed_tail(self, tail: Derivation) -> tuple[Derivation, "Population"]:
        """One unit's tail with as many effects integrated out as the rules allow, and the effects that are left."""
        left = []
        for symbol, law in self.effects:
            match = rules.average_tail(tail.expr, symbol, law.log_density(symbol), law.support)
            if match is None:
                left.append((symbol, law))
                continue
            defining = law.mean_of(tail.expr, symbol)
            tail = tail.found(f"Average over {symbol} by {match.rule}", match.result)
            tail = tail.checked("the defining integral", defining)
        return tail, Population(tuple(left))

    def log_transform(self, log: Derivation) -> Derivation:
        """The logarithm of the Laplace transform over all units, from that of one."""
        left = []
        for symbol, law in self.effects:
            if not log.expr.has(symbol):
                continue
            if (match := _transform_by_rule(log.expr, symbol, law)) is None:
                left.append((symbol, law))
                continue
            defining = sp.log(law.mean_of(sp.exp(log.expr, evaluate=False), symbol))
            log = log.found(f"Average the transform over {symbol} by {match.rule}", match.result)
            log = log.checked("the defining integral", defining)
        for symbol, law in left:
            outside, inside = log.expr.as_independent(symbol, as_Add=True)
            unit = sp.exp(inside, evaluate=False)
            mean = LogNearOne(sp.log(_mean(unit, symbol, law)), _mean(1 - unit, symbol, law))
            log = log.found(_left_to_quadrature(symbol), outside + mean)
        return log


@dataclass(frozen=True)
class JointlyNormal(Population):
    """The correlations are in the order (1, 2), (1, 3), ..., (2, 3), .... Each is partial, given the effects before
    both, so that any values between -1 and 1 make a covariance matrix."""

    kind: ClassVar[str] = "jointly-normal"
    effects: Effects = field(init=False, default=())
    symbols: tuple[sp.Symbol, ...] = ()
    means: tuple[sp.Expr, ...] = ()
    sds: tuple[sp.Expr, ...] = ()
    correlations: tuple[sp.Expr, ...] = ()

    def __post_init__(self) -> None:
        size = len(self.symbols)
        if not (0 < size == len(self.means) == len(self.sds) and 2 * len(self.correlations) == size * (size - 1)):
            raise ModelError("Jointly normal parameters need a mean and a sd each, and a correlation for each pair.")
        object.__setattr__(self, "effects", self._in_order(tuple(range(size))))

    @classmethod
    def of(cls, symbols: Sequence[sp.Symbol]) -> "JointlyNormal":
        pairs = ((a, b, "_partial" if a != symbols[0] else "") for a, b in combinations(symbols, 2))
        return cls(
            tuple(symbols),
            tuple(parameter(f"{symbol}_mean", positive=False) for symbol in symbols),
            tuple(parameter(f"{symbol}_sd") for symbol in symbols),
            tuple(parameter(f"{a}_{b}{kind}_correlation", positive=False) for a, b, kind in pairs),
        )

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        kinds = (
            (Parameter("mean", -math.inf), self.means),
            (Parameter("sd"), self.sds),
            (_CORRELATION, self.correlations),
        )
        return [(declared, slot) for declared, slots in kinds for slot in slots]

    def _in_order(self, order: tuple[int, ...]) -> Effects:
        return _conditionals(self.symbols, self.means, self.sds, self.correlations, order)

    def covariance(self) -> sp.Matrix:
        return sp.diag(*self.sds) * _correlation_matrix(len(self.sds), self.correlations) * sp.diag(*self.sds)

    def ending_in(self, symbol: sp.Symbol) -> tuple[Population, LawForm]:
        """The other effects, and the distribution of that one given them."""
        *others, (_, law) = self._in_order(
            tuple(sorted(range(len(self.symbols)), key=lambda k: self.symbols[k] == symbol))
        )
        return Population(tuple(others)), law

    def sample(self, values: Point, units: int, rng: np.random.Generator, widening: float = 1.0) -> dict[str, Array]:
        drawn: dict[str, Array] = {}
        for symbol, law in self.effects:
            mean, sd = compiled(law.centre, law.scale)({**values, **drawn})
            drawn[symbol.name] = mean + widening * sd * rng.standard_normal(units)
        return drawn

    def spread_targets(self, unit: Mapping[sp.Expr, float], sds: Sequence[float], partial: Sequence[float]) -> Targets:
        """Starting values, from those of a typical unit and a guess at each effect's standard deviation."""
        means = [(mean, unit[symbol]) for mean, symbol in zip(self.means, self.symbols, strict=True)]
        return [*means, *zip(self.sds, sds, strict=True), *zip_longest(self.correlations, partial, fillvalue=0.0)]


def in_scores(effects: Effects) -> tuple[tuple[sp.Symbol, ...], dict[sp.Symbol, sp.Expr]]:
    """Independent standard normal scores, and each normal effect in them."""
    scores = tuple(sp.Symbol(f"score {k}", real=True) for k in range(len(effects)))
    found: dict[sp.Symbol, sp.Expr] = {}
    for (symbol, law), score in zip(effects, scores, strict=True):
        found[symbol] = law.centre.xreplace(found) + law.scale * score
    return scores, found


def _correlation_matrix(size: int, partial: tuple[sp.Expr, ...]) -> sp.Matrix:
    given, matrix = dict(zip(combinations(range(size), 2), partial, strict=True)), sp.eye(size)
    for (i, j), value in given.items():
        for k in reversed(range(i)):
            value = value * sp.sqrt((1 - given[k, i] ** 2) * (1 - given[k, j] ** 2)) + given[k, i] * given[k, j]
        matrix[i, j] = matrix[j, i] = value
    return matrix


@lru_cache(maxsize=128)
def _conditionals(
    symbols: tuple[sp.Symbol, ...],
    means: tuple[sp.Expr, ...],
    sds: tuple[sp.Expr, ...],
    partial: tuple[sp.Expr, ...],
    order: tuple[int, ...],
) -> Effects:
    """Each effect's normal distribution given those before it in that order, by Gaussian elimination."""
    size = len(symbols)
    matrix = _correlation_matrix(size, partial)
    scores, found = sp.zeros(size, 1), []
    for k in order:
        found.append((symbols[k], laws.Normal.family(means[k] + sds[k] * scores[k], sds[k] * sp.sqrt(matrix[k, k]))))
        slopes = matrix[:, k] / matrix[k, k]
        scores, matrix = (
            scores + slopes * ((symbols[k] - means[k]) / sds[k] - scores[k]),
            matrix - slopes * matrix[k, :],
        )
    return tuple(found)


def _left_to_quadrature(symbol: sp.Symbol) -> str:
    return f"No rule fits the average over {symbol}, so it is left to quadrature"


def _mean(expr: sp.Expr, symbol: sp.Symbol, law: LawForm) -> sp.Expr:
    """The mean over the units. The distribution of a positive symbol is cut off at 0, and scaled to a total of 1."""
    low, high = law.support
    density, cut = sp.exp(law.log_density(symbol), evaluate=False), bool(symbol.is_positive and low != 0)
    limits = (symbol, sp.Max(low, 0) if cut else low, high)
    return sp.Integral(expr * density, limits) / (sp.Integral(density, limits) if cut else sp.S.One)


@lru_cache(maxsize=512)
def _transform_by_rule(log: sp.Expr, symbol: sp.Symbol, law: LawForm) -> rules.Match | None:
    """A rule serves if the distribution isn't cut off, and if its result can be evaluated for complex w."""
    if law.support != (rules.POSITIVE if symbol.is_positive else rules.REAL):
        return None
    given = (log, symbol, law.log_density(symbol), law.support)
    match = rules.log_mean_power(*given) or rules.log_mean(*given)
    if match is None:
        return None
    result = match.result.replace(lambda f: isinstance(f, LogGammaRatio) and f.args[1] == 0, lambda _: sp.S.Zero)
    return None if any(f.has(w) and not f.complex for f in result.atoms(Special)) else match._replace(result=result)
