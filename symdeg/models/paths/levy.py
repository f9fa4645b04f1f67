"""A Lévy process: increments that are independent, with a distribution that depends only on their length."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np
import sympy as sp

from symdeg.errors import ModelError, NotAvailableError
from symdeg.models import derivations, extremes, laws
from symdeg.models.derivations import Recipes
from symdeg.models.distribution import LawForm
from symdeg.models.exponents import triplet, validate_exponent, validate_levy_density
from symdeg.models.family import Family, TypedFamily, recognise, typed_family
from symdeg.models.form import Parameter, check_slots, known, parameters, show, substitute
from symdeg.models.group import Group, NormalStep, Path
from symdeg.models.inverted import ABOVE, BELOW, DENSITY, NO_FORMULA, Inverted, has_finite_rate
from symdeg.models.paths import passage
from symdeg.models.population import Population
from symdeg.models.sampling import draw_jumps
from symdeg.models.scores import Sample, estimation_recipes
from symdeg.models.summary import StepSummary, Targets
from symdeg.numeric import Array
from symdeg.passage.lattice import Lattice, jump_sizes, span_of
from symdeg.passage.route import Closed, Route
from symdeg.passage.simulation import Between, Bridge, Index, Times, Walk
from symdeg.passage.transform import Transform
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.removable import limit, met, no_limit, required_limits
from symdeg.symbols import dt, t, w, x

METHODS = ("closed", "inversion", "saddlepoint", "saddlepoint2", "lugannani-rice", "birnbaum-saunders", "simulation")
_PIECES = 4.0
cached = lru_cache(maxsize=512)


@dataclass(frozen=True)
class LevyPath(Path):
    kind: ClassVar[str] = "levy"
    methods: ClassVar[tuple[str, ...]] = METHODS
    exact: ClassVar[tuple[str, ...]] = ("closed", "inversion")

    family: Family
    slots: tuple[sp.Expr, ...]
    """What stands for each of the family's parameters."""

    @property
    def mapping(self) -> dict[sp.Symbol, sp.Expr]:
        return dict(zip(self.family.symbols, self.slots, strict=True))

    @cached
    def exponent(self) -> Derivation:
        """The Laplace exponent of one unit."""
        return self.family.exponent.put(self.mapping)

    @cached
    def resolved(self) -> "LevyPath":
        """The same process as a member of a family with a closed law, if it is one."""
        found = recognise(self.exponent().expr) if isinstance(self.family, TypedFamily) else None
        return self if found is None else LevyPath(*found)

    @property
    def has_density(self) -> bool:
        return self.resolved().family.marginal is not None

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        return list(zip(self.family.parameters, self.slots, strict=True))

    def check(self, population: Population, values: Point) -> None:
        for declared, slot in self.declared():
            lows = (known(law.support[0], values) for symbol, law in population.effects if slot == symbol)
            if declared.low > 0 and any(low is not None and low < declared.low for low in lows):
                raise ModelError(
                    f"{declared.name} must stay above {declared.low:g}. Give it a Uniform distribution within its "
                    f"range."
                )
            ends = (known(law.support[1], values) for symbol, law in population.effects if slot.has(symbol))
            if declared.high < np.inf and any(end is not None and end > declared.high for end in ends):
                raise ModelError(
                    f"{declared.name} must stay below {declared.high:g}. Give it a Uniform distribution within its "
                    f"range."
                )
        check_slots(self.declared(), population.typical(values))
        self.family.check(self.slots, population.typical(values))

    def at_limits(self, values: Point) -> "LevyPath":
        slots = tuple(required_limits(slot, values, "A parameter") for slot in self.slots)
        if simpler := self.family.special_case(slots, values):
            return LevyPath(*simpler)
        if not isinstance(self.family, TypedFamily) or not (point := met(self.exponent().expr, values)):
            return replace(self, slots=slots)
        if (density := self.family.levy_density) is None:
            family = typed_family(required_limits(self.exponent().expr, values, "The Laplace exponent"), None)
        elif (found := limit(density.xreplace(self.mapping), point)) is not None:
            family = typed_family(None, found)
        else:
            raise ModelError(no_limit("The Lévy density", point))
        return LevyPath(family, family.symbols).at_limits(values)

    def without_spread(self, group: Group, symbol: sp.Symbol, value: sp.Expr) -> Group:
        others = Population(tuple(effect for effect in group.population.effects if effect[0] != symbol))
        return substitute(replace(group, population=others), {symbol: value})

    def examine_unit(self, unit: Point) -> None:
        if self.family.levy_density is not None and not self.family.trusted:
            validate_levy_density(self.family.levy_density.xreplace(self.mapping), unit)
        elif not self.family.trusted:
            validate_exponent(self.exponent().expr, unit)

    def falls(self, values: Point) -> bool:
        if self.family.marginal is not None:
            return self.family.marginal.support[0] != 0
        drift, variance, _ = triplet(self.exponent().expr)
        return variance != 0 or (known(drift, values) or 0) < 0

    def stands_still(self, values: Point) -> bool:
        """Where a parameter has no number yet, any value in its range will do."""
        drift, variance, jumps = triplet(self.exponent().expr)
        if self.has_density or drift != 0 or variance != 0:
            return False
        lows = {slot.name: max(declared.low, 0) for declared, slot in self.declared() if slot.is_Symbol}
        return has_finite_rate(jumps, {s.name: lows.get(s.name, 0) + 0.5 for s in jumps.free_symbols} | dict(values))

    def spacing(self) -> sp.Expr | None:
        return span_of(self.exponent().expr)

    def notes(self, population: Population, values: Point, method: str) -> tuple[str, ...]:
        shares = {s: share for s, law, share in population.negative_shares(values) if law.support[0] == -sp.oo}
        closed = method == "closed" and not (shares and self.tails(population, True).expr.has(sp.Integral))
        treatment = "keeps them, as the likelihood does" if closed else "leaves them out"
        return tuple(
            f"The normal distribution gives a share {share:.1g} of the units a negative {symbol}. The {method} method "
            f"{treatment}."
            for symbol, share in shares.items()
            if share > 1e-10
        )

    @cached
    def log_transform(self, population: Population) -> Derivation:
        unit = self.exponent().then("Multiply by -t, for the logarithm of the transform of Z(t)", lambda phi: -t * phi)
        return population.log_transform(unit)

    @cached
    def closed_tail(self, population: Population, failed: bool) -> tuple[Derivation, Population]:
        return population.closed_tail(passage.family_tails(self.family, failed).put(self.mapping))

    def tails(self, population: Population, failed: bool) -> Derivation:
        tail, left = self.resolved().closed_tail(population, failed)
        return left.integrals(tail)

    def route(self, method: str, population: Population, values: Point) -> Route:
        if self.resolved() != self:
            return self.resolved().route(method, population, values)
        typical = population.typical(values)
        if self.falls(typical) and not self.has_density:
            return population.averaged(passage.falling_route(self.exponent().expr, method, typical))
        if method == "closed":
            try:
                (cdf, left), (sf, _) = self.closed_tail(population, True), self.closed_tail(population, False)
            except NotAvailableError as reason:
                raise NotAvailableError(f"{reason} Use method='inversion'.") from None
            return left.averaged(Closed(cdf.expr, sf.expr))
        if method == "birnbaum-saunders":
            if self.falls(typical) and self.mean_and_variance(typical)[0] <= 0:
                raise NotAvailableError(
                    "The Birnbaum-Saunders approximation needs a positive drift. Use method='closed'."
                )
            return passage.birnbaum_saunders(self.log_transform(population), typical)
        # Inverting for each value of a parameter keeps the far tails. Approximations work on the average.
        outside, inside = (population, Population()) if method == "inversion" else (Population(), population)
        return outside.averaged(passage.transform_route(self._transform(population, inside, typical), method, typical))

    def _transform(self, population: Population, inside: Population, typical: Point) -> Transform:
        drift, _, jumps = triplet(self.exponent().expr)
        if not self.falls(typical):
            if jumps == 0 and not population.effects:
                raise NotAvailableError(
                    "This process is a pure drift: its life is the threshold over the drift. Add some jumps."
                )
            return passage.level_transform(-t * jumps, t * drift, inside)
        if drift.has(*population.bound()) or (known(drift, typical) or 0) <= 0:
            raise NotAvailableError(
                "Unless the drift is fixed and positive, some units never fail. Use method='closed'."
            )
        return passage.time_transform(self.family, self.mapping, inside)

    def typical_time(self, level: float, population: Population, values: Point) -> float:
        """When t φ(1/x) = 1, which is x / mean for a law that is narrow."""
        pace = abs(float(compiled(self.exponent().expr).one({**population.typical(values), "w": 1 / level})))
        return 1 / pace if pace > 0 else 1.0

    def recipes(self, group: Group) -> Recipes:
        def if_alike(derive: Callable[[], Derivation]) -> Callable[[], Derivation]:
            return _dependent if group.population.effects else derive

        recipes = {
            "laplace_exponent": if_alike(self.exponent),
            **derivations.transform_recipes(group.log_transform),
            "birnbaum_saunders": if_alike(lambda: derivations.birnbaum_saunders(self.log_transform(Population()))),
            **derivations.lifetime_recipes(group.tails),
        }
        if self.falls({}):  # the tail of Z(t) is then no survival
            del recipes["saddlepoint_survival"]
        if not group.population.effects:
            recipes["log_likelihood"] = lambda: self.step_log_likelihood(group.clock)
            recipes["score"] = lambda: derivations.score(self.step_log_likelihood(group.clock), parameters(group))
            if self.has_density:
                recipes |= estimation_recipes(Sample(self.log_density(), _duration(group.clock), parameters(group)))
            recipes["fisher_information"] = lambda: self.information(group.clock, parameters(group))
        return recipes

    @cached
    def _three_cumulants(self) -> Derivation:
        return derivations.cumulants(self.exponent().then("Negate, for the log transform of Z(1)", lambda phi: -phi), 3)

    def extreme_recipes(self, group: Group) -> Recipes:
        if group.population.effects:
            return {}

        def moment(order: int) -> Derivation:
            falls = self.falls({}) or not triplet(self.exponent().expr).drift.is_nonnegative
            return extremes.life_moment(self.exponent(), self._three_cumulants, falls, order)

        def early() -> Derivation:
            assert density is not None
            lows = {slot.name: own.low for own, slot in self.declared() if slot.is_Symbol and own.low > 0}
            return extremes.early_by_jumps(density.xreplace(self.mapping), self.exponent().expr, group.clock, lows)

        density = None if self.has_density else self.family.jump_density()
        recipes: Recipes = {} if density is None else {"lifetime_cdf_early": early}
        if group.clock == t:
            recipes["life_mean_high_threshold"] = lambda: moment(1)
            recipes["life_variance_high_threshold"] = lambda: moment(2)
        return recipes

    def step_law(self, duration: sp.Expr = dt) -> LawForm:
        """The distribution of one unit's increment while its clock advances by the duration."""
        path = self.resolved()
        if path.family.marginal is None:
            raise NotAvailableError(NO_FORMULA)
        return substitute(path.family.marginal, {**path.mapping, t: duration})

    @cached
    def log_density(self, duration: sp.Expr = dt) -> Derivation:
        if not self.has_density:
            return self.exponent().then(
                "Invert the transform of an increment", lambda phi: Inverted.of(phi, DENSITY, duration)
            )
        law = self.step_law(duration)
        return Derivation.start(f"The log density of the {law.family.name} distribution", law.family.log_density).put(
            law.mapping
        )

    @cached
    def step_tails(self) -> tuple[sp.Expr, sp.Expr]:
        if not self.has_density:
            below, above = (
                sp.exp(Inverted.of(self.exponent().expr, side, dt), evaluate=False) for side in (BELOW, ABOVE)
            )
            return below, above
        return self.step_law().tail(upper=False).expr, self.step_law().tail(upper=True).expr

    def normal_step(self) -> NormalStep | None:
        if not self.has_density or (law := self.step_law()).family is not laws.Normal.family:
            return None
        return NormalStep(law.slots[0] / dt, law.slots[1] ** 2)

    def at_rate(self, rate: sp.Expr) -> "LevyPath":
        path = self.resolved()
        return LevyPath(path.family, (rate, *path.slots[1:]))

    def step_log_likelihood(self, clock: sp.Expr) -> Derivation:
        """Of an increment x in a step dt, which starts at t."""
        law = self.step_law(_duration(clock))
        return self.log_density(_duration(clock)).checked(
            "a total probability of 1", sp.S.One, quantity=lambda log: sp.Integral(sp.exp(log), (x, *law.support))
        )

    def information(self, clock: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> Derivation:
        """The Fisher information in one step dt, which starts at t."""
        law = self.step_law(_duration(clock))
        if not symbols:
            raise NotAvailableError("The model has no parameters.")
        jacobian = sp.ImmutableMatrix(law.slots).jacobian(symbols)
        return law.family.fisher_information.put(law.mapping).then(
            f"Change to {', '.join(map(str, symbols))} by the Jacobian", lambda own: jacobian.T * own * jacobian
        )

    @cached
    def _cumulants(self) -> tuple[sp.Expr, ...]:
        return tuple(derivations.cumulants(self.exponent().then("Negate", lambda phi: -phi), 2).expr)

    def mean_and_variance(self, unit: Point) -> tuple[float, float]:
        """Of one unit's degradation, per unit of its clock."""
        mean, variance = compiled(*self._cumulants())(unit)
        return float(mean), float(variance)

    def rank(self, population: Population, values: Point) -> tuple[float, float]:
        """By the mean degradation; of groups with the same mean, the steadiest first."""
        mean, variance = self.mean_and_variance(population.typical(values))
        return -float(f"{mean:.12g}"), variance

    def matching(self, mean: float, variance: float) -> Targets:
        """The slots' values that give that mean and variance per unit of the clock."""
        path = self.resolved()
        wanted = compiled(*path.family.by_cumulants(x, w))({"x": mean, "w": variance})
        return list(zip(path.slots, map(float, wanted), strict=True))

    def starts(self, population: Population, summary: StepSummary) -> list[Targets]:
        if not self.has_density:
            units = [[(s, own.get(s.name, 0.5)) for s in self.exponent().expr.free_symbols] for own in summary.matched]
            return [unit + population.targets(unit, summary.variation) for unit in units]
        rate = summary.rate if self.resolved().falls({}) else abs(summary.rate)
        unit = self.matching(rate, summary.variance(within=bool(population.effects)))
        return [unit + population.targets(unit, summary.variation)]

    def walk(self, population: Population, values: Point, units: int, rng: np.random.Generator) -> Walk:
        path, drawn = self.resolved(), {**values, **population.sample(values, units, rng)}
        (_, variance, jumps), typical = triplet(path.exponent().expr), population.typical(values)
        mixed = jumps != 0 and path.falls(typical)

        def walk(begin: Times, end: Times, index: Index) -> tuple[Array, Between]:
            with np.errstate(invalid="ignore"):
                at = {**take(drawn, index), "t": np.clip(np.nan_to_num(end - begin, nan=np.inf), 1e-300, 1e150)}
            shape, spread = np.broadcast_shapes(np.shape(at["t"]), index.shape), compiled(variance * t).one(at)
            if not mixed:
                return path.increments(at, shape, rng, typical), spread
            smooth, jumped = path.smooth_and_jumps(at, shape, rng, typical)
            return smooth + jumped, Bridge(spread, jumped)

        return walk

    def pieces(self, duration: float, unit: Point) -> float:
        return pieces_for(self.exponent().expr, unit)

    def increments(self, at: Point, shape: tuple[int, ...], rng: np.random.Generator, typical: Point) -> Array:
        """Draws of Z(t)."""
        if self.family.sample and (drawn := self.family.sample(rng, shape, *compiled(t, *self.slots)(at))) is not None:
            return drawn
        if self.family.marginal is not None:
            return self.step_law(t).sample(at, shape, rng)
        return np.add(*self.smooth_and_jumps(at, shape, rng, typical))

    def smooth_and_jumps(
        self, at: Point, shape: tuple[int, ...], rng: np.random.Generator, typical: Point
    ) -> tuple[Array, Array]:
        """Draws of the drift with the Brownian part, and of the jumps' sum."""
        drift, variance, jumps = triplet(self.exponent().expr)
        mean, spread = compiled(drift * t, sp.sqrt(variance * t))(at)
        smooth = mean + spread * rng.standard_normal(shape)
        if jumps == 0:
            return smooth, 0 * smooth
        if found := recognise(jumps):
            return smooth, LevyPath(*found).increments(at, shape, rng, typical)
        transform = passage.level_transform(-t * jumps, sp.S.Zero)
        if jump_sizes(jumps) and not np.isnan((lattice := Lattice(transform, {**typical, "t": 1.0})).span(at)).any():
            return smooth, lattice.draw(at, shape, rng)
        return smooth, draw_jumps(
            passage.transform_route(transform, "inversion", typical), jumps, at, typical, shape, rng
        )

    def constructor(self) -> str:
        return self.family.name

    def describe_with(self, population: Population, values: Mapping[str, float], options: Sequence[str]) -> str:
        shown = population.shown(values)
        definition = self.family.laplace_exponent if self.family.levy_density is None else self.family.levy_density
        typed = "" if definition is None else show(definition.xreplace(self.mapping).xreplace(shown), values)
        opened = self.family.describe([show(slot.xreplace(shown), values) for slot in self.slots], typed)
        return f"{', '.join([opened, *options])})"


def pieces_for(exponent: sp.Expr, unit: Point) -> float:
    """With a downward drift, a crossing between two of a step's jumps is soon undone, and would be missed."""
    drift, _, jumps = triplet(exponent)
    return _PIECES if jumps != 0 and (known(drift, unit) or 0) < 0 else 1.0


def _duration(clock: sp.Expr) -> sp.Expr:
    return dt if clock == t else clock.xreplace({t: t + dt}) - clock


def _dependent() -> Derivation:
    raise NotAvailableError("With a random parameter the increments of a unit are dependent: it is no Lévy process.")
