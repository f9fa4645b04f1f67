"""Paths that are straight lines, each with a rate of its own, and are read with error (Morita 2017, chapter 3)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Unpack

import numpy as np
import sympy as sp

from symdeg.errors import ModelError, NotAvailableError
from symdeg.models import derivations
from symdeg.models.derivations import Recipes
from symdeg.models.distribution import Law, refuse_reciprocal
from symdeg.models.form import Binder, Value
from symdeg.models.group import Group, Path
from symdeg.models.measurement import BIAS, NormalError
from symdeg.models.parts import Parts, assemble
from symdeg.models.population import Population, spread_of
from symdeg.models.process import Process
from symdeg.models.summary import StepSummary, Targets
from symdeg.passage.averages import Quotient
from symdeg.passage.route import Closed, Route
from symdeg.passage.simulation import Walk
from symdeg.symbolic.compiling import Point
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.parsing import parameter
from symdeg.symbols import t, x

RATE = parameter("rate")


@dataclass(frozen=True)
class LinePath(Path):
    """Its rate is the one random effect of its population."""

    kind: ClassVar[str] = "line"
    methods: ClassVar[tuple[str, ...]] = ("closed", "quadrature", "simulation")
    exact: ClassVar[tuple[str, ...]] = ("closed", "quadrature")
    observations: ClassVar[str] = "readings"

    rate: sp.Expr = RATE

    def check(self, population: Population, values: Point) -> None:
        if population.bound() != (self.rate,):
            raise ModelError("A straight line needs one random parameter, its rate.")

    def curve(self) -> sp.Expr:
        return self.rate * t

    def typical_time(self, level: float, population: Population, values: Point) -> float:
        return level / (population.typical(values).get(self.rate.name) or 1)

    def mean_path(self, population: Population) -> sp.Expr:
        ((_, law),) = population.effects
        return t * derivations.cumulants(law.log_transform(), 1).expr[0]

    def tails(self, population: Population, failed: bool) -> Derivation:
        ((_, law),) = population.effects
        if law.support[0] != 0:
            raise NotAvailableError("A rate that is cut off at 0 has no closed form. Use method='quadrature'.")
        return law.tail(upper=failed).put({x: x / t}, "A unit has failed if its rate is above x / t")

    def recipes(self, group: Group) -> Recipes:
        return derivations.lifetime_recipes(group.tails)

    def route(self, method: str, population: Population, values: Point) -> Route:
        if method == "closed":
            return Closed(self.tails(population, True).expr, self.tails(population, False).expr)
        return Quotient(spread_of(*population.effects[0]))

    def starts(self, population: Population, summary: StepSummary) -> list[Targets]:
        return [population.targets([(self.rate, abs(summary.rate))], summary.variation)]

    def walk(self, population: Population, values: Point, units: int, rng: np.random.Generator) -> Walk:
        rates = population.sample(values, units, rng)[self.rate.name]
        return lambda begin, end, index: (rates[index] * (end - begin), 0.0)

    def constructor(self) -> str:
        return "RandomRate"

    def describe_with(self, population: Population, values: Mapping[str, float], options: Sequence[str]) -> str:
        ordered = sorted(options, key=lambda option: option.startswith("clock="))
        return f"RandomRate({', '.join([population.effects[0][1].describe(values), *ordered])})"


class RandomRate(Process):
    """Linear degradation, rate × t, with a rate that is drawn for each unit and readings that have an error.

    The lifetime is that of the true degradation, so it doesn't depend on `bias` or `noise`.

    Parameters
    ----------
    rate : distribution
        The distribution of the rate, from `symdeg.laws`.
    bias : float, optional
        The mean of the normal measurement error in each reading after the start.
    **parts
        The keywords described under `Process`. The standard deviation of the error, `noise`, is estimated unless you
        give it.
    """

    def __init__(self, rate: Law, *, bias: Value = None, **parts: Unpack[Parts]) -> None:
        if not isinstance(rate, Law):
            raise ModelError(
                f"The rate must be a distribution, such as symdeg.laws.Gamma(shape=20, rate=10), not {rate!r:.60}."
            )
        refuse_reciprocal(rate, "A random rate")
        binder = Binder()
        population = Population(((RATE, binder.adopt(rate, "rate_{}".format)),))
        model = assemble(LinePath(), binder, {"noise": None, **parts}, population)
        if not isinstance(model.measurement, NormalError):
            raise ModelError("noise is 0, which is out of its range. Give a positive number.")
        measurement = replace(model.measurement, bias=binder.slot(BIAS.symbol, bias))
        binder.refuse_effects("RandomRate")
        self._state(replace(model, measurement=measurement), binder)
