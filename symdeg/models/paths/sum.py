"""Weighted sums of independent processes, as when several sensors watch one part (Qin 2017, chapter 2)."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np
import sympy as sp

from symdeg.errors import ModelError, NotAvailableError
from symdeg.models import derivations
from symdeg.models.derivations import Recipes
from symdeg.models.exponents import triplet
from symdeg.models.family import typed_family
from symdeg.models.form import Parameter, known, show
from symdeg.models.group import Group, Path
from symdeg.models.paths import passage
from symdeg.models.paths.levy import METHODS, LevyPath, pieces_for
from symdeg.models.population import Population
from symdeg.models.scales.clocks import Clock
from symdeg.numeric import Array
from symdeg.passage.addition import Added, Refined
from symdeg.passage.route import Route, mapped
from symdeg.passage.simulation import Between, Bridge, Index, Times, Walk
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import t, w, x

WEIGHT = Parameter("weight")


@dataclass(frozen=True)
class SumPath(Path):
    """Each part has its own random effects and its own clock, so the sum's population adds none."""

    kind: ClassVar[str] = "sum"
    methods: ClassVar[tuple[str, ...]] = (*METHODS, "convolution")
    exact: ClassVar[tuple[str, ...]] = ("convolution", "closed", "inversion")

    parts: tuple[Group[LevyPath], ...]
    weights: tuple[sp.Expr, ...]

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        return [(WEIGHT, weight) for weight in self.weights]

    def check(self, population: Population, values: Point) -> None:
        if population.effects or not 0 < len(self.parts) == len(self.weights):
            raise ModelError("A sum needs one weight for each part, and only its parts can have random parameters.")

    def _added(self, logs: Sequence[Derivation]) -> Derivation:
        pairs = zip(logs, self.weights, strict=True)
        scaled = [log.put({w: weight * w}, "Scale w by the weight") for log, weight in pairs]
        return Derivation.joined(scaled).found("Add the independent parts", sp.Add(*(log.expr for log in scaled)))

    def _exponent(self) -> Derivation:
        return self._added([part.path.exponent() for part in self.parts])

    def _population(self) -> Population:
        return Population(tuple(effect for part in self.parts for effect in part.population.effects))

    @lru_cache(maxsize=512)  # noqa: B019
    def _single(self) -> Group[LevyPath] | None:
        """The sum as one process, which it is if all parts run on one clock."""
        if len(self.clocks()) > 1:
            return None
        family = typed_family(self._exponent().expr, None)
        return Group(LevyPath(family, family.symbols), self._population(), self.parts[0].clock)

    def clocks(self) -> set[Clock]:
        return {part.clock for part in self.parts}

    def merged(self, group: Group) -> Group:
        if (single := self._single()) is None:
            raise NotAvailableError(
                "A sum of processes on different clocks has no closed form or likelihood. Fit it with method='gmm'."
            )
        return replace(single, clock=single.clock.xreplace({t: group.clock}))

    def onward(self, age: sp.Expr) -> "SumPath":
        return replace(self, parts=tuple(part.onward(age) for part in self.parts))

    def falls(self, values: Point) -> bool:
        return any(part.falls(values) for part in self.parts)

    def stands_still(self, values: Point) -> bool:
        return all(part.path.stands_still(values) for part in self.parts)

    def spacing(self) -> sp.Expr | None:
        return None if (single := self._single()) is None else single.path.spacing()

    def needs_simulation(self, values: Point) -> bool:
        return self.falls(values) and self._single() is None

    def log_transform(self, population: Population) -> Derivation:
        return self._added([part.log_transform() for part in self.parts])

    def tails(self, population: Population, failed: bool) -> Derivation:
        return Group(self).merged().tails(failed)

    def recipes(self, group: Group) -> Recipes:
        recipes = derivations.transform_recipes(group.log_transform)
        if self.falls({}):  # the tail of Z(t) is then no survival
            del recipes["saddlepoint_survival"]
        if self._single() is None:
            return recipes
        single = group.merged()
        recipes = single.path.recipes(single) | recipes
        return recipes if single.population.effects else recipes | {"laplace_exponent": self._exponent}

    def route(self, method: str, population: Population, values: Point) -> Route:
        single, varying = self._single(), self._population()
        if self.needs_simulation(values):
            raise NotAvailableError(
                "This sum can fall, and its parts run on different clocks, so its first passage has no formula. Use "
                "method='simulation'."
            )
        if method == "convolution":
            # Two closed laws need one real integral, where their averaged transforms need one at each node of a
            # contour.
            suits = varying.effects and len(self.parts) == 2 and not self.falls(values)
            convolved = self._convolved(values) if suits else None
            if convolved is None or any(part.tails(True).expr.has(sp.Integral, sp.ceiling) for part in self.parts):
                raise NotAvailableError(
                    "Convolution is for two parts with closed distributions and a random effect. Use method='auto'."
                )
            return Refined(convolved, self.route("inversion", population, values))
        if single is not None and (method == "closed" or not varying.effects or self.falls(values)):
            return single.route(method, values)
        if method == "closed":
            raise NotAvailableError(
                "A sum of processes on different clocks has no closed form. Use method='inversion'."
            )
        typical = {**varying.typical(values), "t": self.typical_time(values["x"], population, values)}
        if method == "birnbaum-saunders":
            return passage.birnbaum_saunders(self.log_transform(population), typical)
        log = drift = sp.S.Zero
        for part, weight in zip(self.parts, self.weights, strict=True):
            own = triplet(part.path.exponent().expr)
            log, drift = log - part.clock * own.jumps.xreplace({w: weight * w}), drift + weight * own.drift * part.clock
        route = passage.transform_route(passage.level_transform(log, drift, varying), method, typical)
        if method != "inversion" or not varying.effects:
            return route
        # A heavy tail is a small singular part of the averaged transform, so far out it is lost to rounding.
        if len(varying.effects) == 1:
            unit = passage.transform_route(passage.level_transform(log, drift), method, typical)
            return Refined(route, varying.averaged(unit))
        convolved = self._convolved(values)
        return route if convolved is None else Refined(route, convolved)

    def _convolved(self, values: Point) -> Route | None:
        """The convolution of up to three parts, all but one of which have a closed law. More would take too long."""
        tails = {}
        for i, (part, weight) in enumerate(zip(self.parts, self.weights, strict=True)):
            with suppress(NotAvailableError):
                if not (tail := part.tails(True).expr).has(sp.Integral, sp.ceiling):
                    tails[i] = tail.xreplace({x: x / weight})
        last, *others = sorted(range(len(self.parts)), key=lambda i: i in tails)
        if len(others) > 2 or not all(i in tails for i in others):
            return None
        route = mapped(self.parts[last].best_route(values), {x: x / self.weights[last]})
        for i in others:
            route = Added(tails[i], route)
        return route

    def typical_time(self, level: float, population: Population, values: Point) -> float:
        weights = compiled(*self.weights)(values)
        return 1 / sum(1 / part.typical_time(level / c, values) for part, c in zip(self.parts, weights, strict=True))

    def walk(self, population: Population, values: Point, units: int, rng: np.random.Generator) -> Walk:
        walks, weights = [part.walk(values, units, rng) for part in self.parts], compiled(*self.weights)(values)
        falling = [part.falls(values) for part in self.parts]

        def walk(begin: Times, end: Times, index: Index) -> tuple[Array, Between]:
            rise, variance, jumps = np.zeros((3, *np.broadcast_shapes(np.shape(end - begin), index.shape)))
            for part, c, falls in zip(walks, weights, falling, strict=True):
                own, between = part(begin, end, index)
                rise += c * own
                variance += c**2 * Bridge.of(between).variance
                jumps += c * (Bridge.of(between).jumps if falls else own)
            return rise, Bridge(variance, jumps) if any(falling) else 0.0

        return walk

    def pieces(self, duration: float, unit: Point) -> float:
        return pieces_for(self._exponent().expr, self._population().typical(unit)) if self.falls(unit) else 1.0

    def constructor(self) -> str:
        return "Sum"

    def describe_with(self, population: Population, values: Mapping[str, float], options: Sequence[str]) -> str:
        factors = (
            "" if known(c, values) == 1 else f"({show(c, values)}) * " if c.is_Add else f"{show(c, values)} * "
            for c in self.weights
        )
        return " + ".join(factor + part.describe(values) for factor, part in zip(factors, self.parts, strict=True))
