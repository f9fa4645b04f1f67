"""`Path`: how one unit degrades. `Group`: a population of such units, on a clock."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
import sympy as sp

from symdeg.data import Paths
from symdeg.errors import ModelError, NotAvailableError
from symdeg.models.derivations import Recipes, cumulants
from symdeg.models.form import Form, all_symbols
from symdeg.models.population import Population
from symdeg.models.scales.clocks import Clock, describe_clock, time_at, validate_clock
from symdeg.models.summary import StepSummary, Targets
from symdeg.numeric import Array
from symdeg.passage.route import Route, mapped
from symdeg.passage.simulation import Batch, Between, Index, Times, Walk, first_passages
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.removable import required_limits
from symdeg.symbols import t


class NormalStep(NamedTuple):
    """Of a path whose increments are normal: its drift, and what a step dt adds to the covariance of level and rate."""

    drift: sp.Expr
    variance: sp.Expr
    covariance: sp.Expr = sp.S.Zero
    rate_variance: sp.Expr = sp.S.Zero


@dataclass(frozen=True)
class Path(Form):
    """A new kind of path is a subclass. Its time t is the reading of its group's clock.

    It must give `route`, `walk`, `typical_time`, `starts` and `describe_with`, and one of `log_density`, `curve` and
    `normal_step` in order to be fitted.
    """

    methods: ClassVar[tuple[str, ...]]
    """The names of the routes to its lifetime."""
    exact: ClassVar[tuple[str, ...]]
    """What method="auto" tries, in turn."""
    observations: ClassVar[str] = "increments"
    """What its likelihood is of. Likelihoods of different things are not compared."""
    depends_on_level: ClassVar[bool] = False
    """Whether the distribution of an increment depends on the level at which it begins."""

    def constructor(self) -> str:
        """The name of the public class that builds it."""
        raise NotImplementedError

    def describe_with(self, population: Population, values: Mapping[str, float], options: Sequence[str]) -> str:
        """The call of that class. `options` are the keyword arguments of the model's other parts."""
        raise NotImplementedError

    def check(self, population: Population, values: Point) -> None:
        """Refuse values that make no sense in this population."""

    def examine_unit(self, unit: Point) -> None:
        """As `Form.examine`, for the values of a typical unit."""

    def warnings(self, population: Population, values: Point) -> list[str]:
        """Why estimates with these values are no ordinary result."""
        return population.warnings(values)

    def notes(self, population: Population, values: Point, method: str) -> tuple[str, ...]:
        """What a reader of the lifetime must know."""
        return ()

    def without_spread(self, group: "Group", symbol: sp.Symbol, value: sp.Expr) -> "Group":
        """The group once a random effect has the same value in every unit, if that is a model of this kind."""
        return group

    def falls(self, values: Point) -> bool:
        """Whether the degradation can go down."""
        return False

    def stands_still(self, values: Point) -> bool:
        """Whether an increment can be exactly 0."""
        return False

    def spacing(self) -> sp.Expr | None:
        """That of the lattice on which it stays, if there is one."""
        return None

    # Its lifetime

    def route(self, method: str, population: Population, values: Point) -> Route:
        """The route for a fixed threshold x. `values` are typical ones: the route takes any others at each call."""
        raise NotImplementedError

    def needs_simulation(self, values: Point) -> bool:
        """Whether method="auto" may have to fall back on simulation."""
        return "simulation" in self.exact

    def tails(self, population: Population, failed: bool) -> Derivation:
        """The chance that a unit has, or has not, reached x by time t."""
        raise NotAvailableError("This model's lifetime has no closed form.")

    def log_transform(self, population: Population) -> Derivation:
        """log E exp(-w Z(t))."""
        raise NotAvailableError("This model has no Laplace transform that symdeg can derive.")

    def mean_path(self, population: Population) -> sp.Expr:
        return cumulants(self.log_transform(population), 1).expr[0]

    def typical_time(self, level: float, population: Population, values: Point) -> float:
        """Roughly when the level is reached, to start searches from."""
        raise NotImplementedError

    def recipes(self, group: "Group") -> Recipes:
        """How to derive each formula of the group."""
        raise NotImplementedError

    def extreme_recipes(self, group: "Group") -> Recipes:
        """What it knows of the lifetime's leading behaviour, other than from a closed CDF."""
        return {}

    def onward(self, age: sp.Expr) -> "Path":
        """The path from that time on. One with stationary increments stays as it is."""
        return self

    def from_level(self, level: sp.Expr) -> "Path":
        """The path of a unit that has come that far, with its degradation counted from there."""
        return self

    # Its simulation

    def pieces(self, duration: float, unit: Point) -> float:
        """In how many pieces a typical unit's step must be followed, to tell whether it has crossed a level."""
        return 1.0

    def walk(self, population: Population, values: Point, units: int, rng: np.random.Generator) -> Walk:
        """Draw new units."""
        raise NotImplementedError

    def passages(
        self, clock: Clock, values: Point, batch: Batch, samples: int, guess: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Times, and how many simulated units have failed by each."""
        return first_passages(batch, samples, guess, rng)

    # Its likelihood

    def log_density(self) -> Derivation:
        """Of an increment x in a step dt, if increments are independent given the unit's random effects."""
        raise NotAvailableError("This model has no likelihood in closed form. Fit it with method='gmm'.")

    def step_tails(self) -> tuple[sp.Expr, sp.Expr]:
        """The chances of an increment below x, and above it."""
        raise NotAvailableError("This model's increments have no closed distribution, and so no residuals.")

    def curve(self) -> sp.Expr | None:
        """The degradation at time t, if the unit's random effects leave nothing to chance."""
        return None

    def normal_step(self) -> NormalStep | None:
        return None

    def wanders(self) -> bool:
        """Whether its rate changes by chance."""
        return False

    def at_rate(self, rate: sp.Expr) -> "Path":
        """A path with normal increments, from a time at which it has that rate."""
        raise NotImplementedError

    def starts(self, population: Population, summary: StepSummary) -> list[Targets]:
        """Where a search for the parameters may start."""
        raise NotImplementedError

    def rank(self, population: Population, values: Point) -> tuple[float, float]:
        """A key that puts the groups of a mixture in order, the weakest first."""
        return self.typical_time(1.0, population, values), 0.0

    def for_data(self, paths: Paths) -> dict[str, float]:
        """The numbers that it takes from the data before a fit, for parameters that have none."""
        return {}

    def fitted_to(self, lengths: Array) -> "Path":
        """The path with whatever it takes from the lengths of the data's steps."""
        return self

    # A path that is made of others

    def clocks(self) -> set[Clock]:
        """The clocks that it keeps of its own."""
        return {t}

    def merged(self, group: "Group") -> "Group":
        """The group with all its random effects in its population, and one clock."""
        return group


P = TypeVar("P", bound=Path, covariant=True)


@dataclass(frozen=True)
class Group(Form, Generic[P]):
    """Units of one kind. A model has one group, unless it is a mixture."""

    kind: ClassVar[str] = "group"
    path: P
    population: Population = Population()  # noqa: RUF009
    clock: Clock = t

    def validate(self, values: Point) -> None:
        validate_clock(self.clock, values)
        random = self.population.bound()
        if len(set(random)) < len(random) or self.clock.has(*random) or not set(random) <= set(all_symbols(self.path)):
            raise ModelError("Only a parameter of the path can be random, and it can have only one distribution.")
        self.path.check(self.population, values)

    def at_limits(self, values: Point) -> "Group":
        """A distribution with no spread is its centre."""
        group: Group = replace(self, clock=required_limits(self.clock, values, "The clock"))
        for symbol, law in self.population.effects:
            zeros = {s: sp.S.Zero for s in law.scale.free_symbols if values.get(s.name) == 0}
            if zeros and law.scale.xreplace(zeros) == 0 and not law.centre.has(*zeros):
                group = group.path.without_spread(group, symbol, law.centre)
        return group

    def examine(self, values: Point) -> None:
        self.path.examine_unit(self.population.typical(values))

    def falls(self, values: Point) -> bool:
        return self.path.falls(self.population.typical(values))

    def merged(self) -> "Group":
        return self.path.merged(self)

    def clocks(self) -> set[Clock]:
        return {own.xreplace({t: self.clock}) for own in self.path.clocks()}

    def operational_time(self) -> Clock:
        """The clock on which the likelihood counts its steps."""
        clocks = self.clocks()
        return clocks.pop() if len(clocks) == 1 else self.clock

    def route(self, method: str, values: Point) -> Route:
        if method not in self.path.methods:
            raise NotAvailableError(f"{self.describe(values)} has no {method} method. Use method='auto'.")
        return mapped(self.path.route(method, self.population, values), {t: self.clock})

    def best_route(self, values: Point) -> Route:
        if self.path.exact == ("simulation",):
            raise NotAvailableError(f"This lifetime is simulated, or approximated by method={self.path.methods[0]!r}.")
        *others, last = (method for method in self.path.exact if method != "simulation")
        for method in others:
            with suppress(NotAvailableError):
                return self.route(method, values)
        return self.route(last, values)

    def tails(self, failed: bool) -> Derivation:
        return self.path.tails(self.population, failed).put({t: self.clock})

    def log_transform(self) -> Derivation:
        return self.path.log_transform(self.population).put({t: self.clock})

    def mean_path(self) -> sp.Expr:
        return self.path.mean_path(self.population).xreplace({t: self.clock})

    def typical_time(self, level: float, values: Point) -> float:
        return time_at(self.clock, self.path.typical_time(level, self.population, values), values)

    def faster(self, factor: sp.Expr) -> "Group[P]":
        """The group whose time runs faster by the factor."""
        return replace(self, clock=self.clock.xreplace({t: factor * t}))

    def onward(self, age: sp.Expr, level: sp.Expr = sp.S.Zero) -> "Group":
        """The group from that time and level on, with time and degradation counted from there."""
        reading = self.clock.xreplace({t: age})
        return Group(
            self.path.onward(reading).from_level(level), self.population, self.clock.xreplace({t: age + t}) - reading
        )

    def walk(self, values: Point, units: int, rng: np.random.Generator) -> Walk:
        walk, clock = self.path.walk(self.population, values, units, rng), compiled(self.clock).one

        def on_clock(begin: Times, end: Times, index: Index) -> tuple[Array, Between]:
            return walk(clock({**values, "t": begin}), clock({**values, "t": end}), index)

        return walk if self.clock == t else on_clock

    def describe(self, values: Mapping[str, float], options: Sequence[str] = ()) -> str:
        clock = [] if self.clock == t else [f"clock={describe_clock(self.clock, values)}"]
        return self.path.describe_with(self.population, values, [*clock, *options])


def one_clock(groups: Sequence[Group]) -> set[str]:
    """The names in their clock, if the groups all state the same one. They then run on it together."""
    clocks = set().union(*(group.clocks() for group in groups))
    return {symbol.name for symbol in clocks.pop().free_symbols} if len(clocks) == 1 else set()
