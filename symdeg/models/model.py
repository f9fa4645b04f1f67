"""`Model`: the parts put together. Each job is written here once, against the parts' interfaces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.errors import ModelError, NotAvailableError
from symdeg.models import derivations, extremes, mixing
from symdeg.models.amounts import ScaledLevel, on_scaled_level, scaled_path
from symdeg.models.derivations import Recipes
from symdeg.models.form import Form, Parameter, forms, parameters, show
from symdeg.models.group import Group
from symdeg.models.hazard import Hazard
from symdeg.models.information import unit_information
from symdeg.models.information.curves import curve_recipes
from symdeg.models.information.units import Units
from symdeg.models.inverted import NO_FORMULA
from symdeg.models.likelihood import UnitLikelihood, summed
from symdeg.models.measurement import Measurement, NormalError
from symdeg.models.paths.curve import CurvePath
from symdeg.models.paths.levy import LevyPath
from symdeg.models.scales.exposure import stress_point
from symdeg.models.scales.level import LevelScale
from symdeg.models.scales.stress import Acceleration
from symdeg.models.scores import unit_score
from symdeg.models.summary import StepSummary, Targets
from symdeg.numeric import Array
from symdeg.passage.averages import Weighted
from symdeg.passage.route import Route, mapped
from symdeg.passage.simulation import Batch, Index, Walk, subdivided
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import t, x

cached = lru_cache(maxsize=256)


@dataclass(frozen=True)
class Model(Form):
    """The structure of a model. Its groups share one level scale, one gauge and one effect of stress."""

    kind: ClassVar[str] = "model"
    groups: tuple[Group, ...]
    leading: tuple[sp.Expr, ...] = ()
    """In a mixture, the weights of all groups but the last."""
    scale: LevelScale = LevelScale()  # noqa: RUF009
    measurement: Measurement = Measurement()  # noqa: RUF009
    acceleration: Acceleration | None = None
    hazard: Hazard | None = None
    """That of sudden failures."""

    @property
    def weights(self) -> tuple[sp.Expr, ...]:
        return (*self.leading, 1 - sp.Add(*self.leading))

    def children(self) -> Sequence[object]:
        # A random rate lists the parameters of its measurement error before those of its clock.
        first = [self.groups[0].population, self.measurement] if self.groups and self.observations == "readings" else []
        return [*first, *super().children()]

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        return [(Parameter("weight", 0, 1), weight) for weight in self.weights] if self.leading else []

    def validate(self, values: Point) -> None:
        if len(self.groups) != len(self.weights):
            raise ModelError("A model needs one weight for each group.")
        if len({("simulation" in group.path.exact, group.path.observations) for group in self.groups}) > 1:
            raise ModelError(
                "These can't be groups of one mixture. Use all Lévy processes or their sums, all frailty models, or "
                "all random rates."
            )
        for group in self.groups if self.hazard else ():
            Hazard.check(group)
        super().validate(values)

    # What it is

    @property
    def methods(self) -> tuple[str, ...]:
        """The routes to its lifetime."""
        if self.hazard is not None:
            return ("grid",)
        return tuple(m for m in self.groups[0].path.methods if all(m in group.path.methods for group in self.groups))

    @property
    def is_levy(self) -> bool:
        """Whether each unit, given its group and its random parameters, has independent increments with a transform."""
        return "inversion" in self.methods and not any(group.path.depends_on_level for group in self.groups)

    def may_simulate(self, values: Point) -> bool:
        """Whether method="auto" falls back on simulation."""
        return any(group.path.needs_simulation(values) for group in self.groups)

    @property
    def observations(self) -> str:
        return self.groups[0].path.observations

    @property
    def boundary(self) -> str:
        """What an estimate on a boundary means."""
        if self.leading:
            return "a group is empty, or the groups don't differ"
        return "a term adds nothing, as a spread of 0 when the units don't differ"

    def falls(self, values: Point) -> bool:
        """Whether the degradation can go down."""
        return any(group.falls(values) for group in self.groups)

    def dips(self, values: Point) -> bool:
        """Whether a reading can be below the one before."""
        return not self.measurement.is_exact or self.falls(values)

    def allows_flats(self, values: Point) -> bool:
        """Whether a reading that equals the one before has a likelihood, without being taken as rounded."""
        return self.dips(values) or all(group.path.stands_still(values) for group in self.groups)

    def units_differ(self) -> bool:
        return bool(self.leading) or any(node.bound() for node in forms(self)) or self.measurement.start_spread != 0

    def gauge_parameters(self) -> set[sp.Symbol]:
        """Those on which the lifetime doesn't depend."""
        start = sp.Tuple(self.measurement.start_spread, self.measurement.start_shift)
        needed = {*parameters(replace(self, measurement=Measurement())), *start.free_symbols}
        return set(parameters(self)) - needed

    def levy(self) -> Group[LevyPath] | None:
        """Its only group, if that is a Lévy process which is read as it is, with no stress."""
        group = self.groups[0]
        return group if self == Model((group,)) and isinstance(group.path, LevyPath) else None

    def only(self, group: int) -> "Model":
        """One group of a mixture."""
        return replace(self, groups=(self.groups[group],), leading=())

    def at_reference(self) -> "Model":
        """The model that the steps of `timed` follow: no stress is left but those that scale the amount."""
        return replace(self, acceleration=None if self.amount == 1 else self.acceleration.untimed())  # type: ignore[union-attr]

    @property
    def pace(self) -> sp.Expr:
        """How many times faster time runs than at the reference stress."""
        return sp.S.One if self.acceleration is None else self.acceleration.pace

    @property
    def amount(self) -> sp.Expr:
        """How many times the degradation is that at the reference stress."""
        return sp.S.One if self.acceleration is None else self.acceleration.amount

    def at_amount(self) -> "Model":
        """The model of units that share the stresses which scale the amount. Those are then parameters."""
        if self.acceleration is None or self.amount == 1:
            return self
        scale, measurement = ScaledLevel(self.scale, self.amount), on_scaled_level(self.measurement, self.amount)
        return replace(self, scale=scale, measurement=measurement, acceleration=self.acceleration.unscaled())

    def at_stress(self) -> "Model":
        """The model under a constant stress, which is then one more parameter."""
        groups = tuple(group.faster(self.pace) for group in self.groups)
        return replace(self.at_amount(), groups=groups, acceleration=None)

    def constructor(self) -> str:
        """The name of the public class that builds it."""
        if self.hazard is not None and self.acceleration is None:
            return "SuddenFailures"
        return (
            "Accelerated" if self.acceleration else "Mixture" if self.leading else self.scale.constructor(*self.groups)
        )

    def describe(self, values: Mapping[str, float]) -> str:
        options = self.measurement.options(values)
        text = ", ".join(self.scale.describe_group(group, values, options) for group in self.groups)
        if self.leading:
            text = f"Mixture([{text}], weights=[{', '.join(show(c, values) for c in self.weights)}])"
        text = text if self.hazard is None else self.hazard.describe_around(text, values)
        return text if self.acceleration is None else self.acceleration.describe_around(text, values)

    def warnings(self, values: Point) -> list[str]:
        """Why estimates with these values are no ordinary result."""
        return [message for group in self.groups for message in group.path.warnings(group.population, values)]

    def notes(self, values: Point, method: str) -> tuple[str, ...]:
        """What a reader of the lifetime must know."""
        found = (note for group in self.groups for note in group.path.notes(group.population, values, method))
        return tuple(dict.fromkeys(found))

    # Its lifetime, at the reference stress

    def distance(self, level: Array | float, values: Point) -> Array:
        """How far the path must go to reach a level."""
        return compiled(self.scale.to_path()).one({**values, "x": level})

    def route(self, method: str, values: Point) -> Route:
        """The route for a fixed threshold x. `values` are typical ones: the route takes any others at each call."""
        at = {**values, "x": float(self.distance(values["x"], values))}
        if (own := self.measurement.own_route(self.groups, at)) is not None:
            return mapped(own, {x: self.scale.to_path()})
        routes = [
            group.best_route(at) if method in ("auto", "grid") else group.route(method, at) for group in self.groups
        ]
        if self.hazard is not None:
            self.hazard.require_positive(values["x"], values)
            routes = [self.hazard.on(self.scale).route(*own, at) for own in zip(routes, self.groups, strict=True)]
        route = Weighted(routes, self.weights) if self.leading else routes[0]
        return mapped(self.measurement.around(route), {x: self.scale.to_path()})

    def distances(self, levels: Array, values: Point, rng: np.random.Generator) -> Array:
        """The same for new units, whose starts may differ."""
        return self.measurement.distances(self.distance(levels, values), values, rng)

    def typical_time(self, level: float, values: Point) -> float:
        """Roughly when the level is reached, to start searches from."""
        largest = self.groups[int(np.argmax(compiled(*self.weights)(values)))]
        return largest.typical_time(float(self.distance(level, values)), values)

    def tails(self, failed: bool) -> Derivation:
        """The chance that a unit has, or has not, reached the level x by time t."""
        return self._path_tails(failed).put({x: self.scale.to_path()})

    def _path_tails(self, failed: bool) -> Derivation:
        return mixing.weighed([group.tails(failed) for group in self.groups], self.weights)

    def log_transform(self) -> Derivation:
        """log E exp(-w Z(t))."""
        return mixing.weighed([group.log_transform() for group in self.groups], self.weights, logs=True)

    def mean_path(self) -> sp.Expr:
        try:
            return sp.Add(*(c * group.mean_path() for c, group in zip(self.weights, self.groups, strict=True)))
        except NotAvailableError:
            raise NotAvailableError(
                "This model's mean degradation has no formula. Use the median of its lifetime."
            ) from None

    # Its simulation

    def walk(self, values: Point, units: int, rng: np.random.Generator) -> Walk:
        """Draw new units."""
        if not self.leading:
            return self.groups[0].walk(values, units, rng)
        return mixing.walk(self.groups, np.array(compiled(*self.weights)(values)), values, units, rng)

    def rises(self, design: Steps, values: Point, rng: np.random.Generator) -> Array:
        """The true increments of new units, at the design's times and stresses."""
        timed = self.timed(design, values)
        rise, _ = self.walk(values, design.offsets.size - 1, rng)(timed.begin, timed.end, design.unit)
        return rise * self.amounts(design, values)

    def amounts(self, steps: Steps, values: Point) -> Array | float:
        """For each step, how many times its degradation is that at the reference stress."""
        return 1.0 if self.amount == 1 else compiled(self.amount).one({**values, **stress_point(steps.stress)})

    def observe(
        self,
        levels: Array,
        values: Point,
        rng: np.random.Generator,
        units: Index | None = None,
        replicates: np.ndarray | None = None,
    ) -> Array:
        """Readings of the paths' levels. Unless `units` says whose each is, a unit is a column."""
        read = self.measurement.read(
            levels, np.arange(levels.shape[-1]) if units is None else units, values, rng, replicates
        )
        return np.broadcast_to(compiled(self.scale.from_path()).one({**values, "x": read}), levels.shape)

    def passages(
        self, values: Point, batch: Batch, samples: int, guess: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Times, and how many simulated units have failed by each."""
        clocks = compiled(*(group.clock for group in self.groups))
        units = [group.population.typical(values) for group in self.groups]

        def splits(begin: float, end: float) -> float:
            steps = np.subtract(clocks({**values, "t": end}), clocks({**values, "t": begin}))
            return max(g.path.pieces(step, unit) for g, step, unit in zip(self.groups, steps, units, strict=True))

        if any(group.path.pieces(np.inf, unit) > 1 for group, unit in zip(self.groups, units, strict=True)):
            batch = subdivided(batch, splits, guess, rng)
        return self.groups[0].path.passages(self.groups[0].clock, values, batch, samples, guess, rng)

    # Its likelihood

    def timed(self, steps: Steps, values: Point) -> Steps:
        """The steps at the times that `walk` and the clock should see, which differ from the data's under stress."""
        return steps if self.acceleration is None else self.acceleration.timed(steps, values)

    def operational_time(self, group: int = 0) -> sp.Expr:
        """The clock on which the likelihood counts its steps."""
        clock = self.groups[group].operational_time()
        return clock if self.acceleration is None else clock.xreplace({t: self.acceleration.exposure()})

    def fitted_to(self, steps: Steps, values: Point) -> "Model":
        """The model with whatever it takes from the lengths of the data's steps."""
        lengths = self.timed(steps, values).dt
        return replace(self, groups=tuple(replace(g, path=g.path.fitted_to(lengths)) for g in self.groups))

    @cached
    def likelihoods(self) -> tuple[UnitLikelihood, ...]:
        """That of a unit of each group."""
        self.scale.require_likelihood()
        merged = [group.merged() for group in self.groups]
        paths = [scaled_path(group.path, self.amount) for group in merged]
        seen = [(self.measurement.observation(path), self.operational_time(k)) for k, path in enumerate(paths)]
        stresses = () if self.acceleration is None or self.amount == 1 else tuple(self.acceleration.symbols)
        if any(own.doubt != 0 and (self.leading or own.error) for own, _ in seen):
            raise NotAvailableError(
                "A process with no density in closed form has no likelihood in a mixture, or with measurement error. "
                "Fit a mixture with method='gmm', and leave the error out."
            )
        return tuple(
            own.averaged(g.population.effects)
            for own, g in zip(summed(seen, self.scale.to_path(), stresses), merged, strict=True)
        )

    @cached
    def log_likelihood(self) -> Derivation:
        """Of a whole unit, in the sums that the steps of the derivation name."""
        return mixing.weighed([own.derivation() for own in self.likelihoods()], self.weights, logs=True)

    def plain(self) -> "Model":
        """The model on the path's scale and at the reference stress."""
        return replace(self, acceleration=None, scale=LevelScale(), hazard=None)

    def units(self) -> Units:
        merged = tuple(group.merged() for group in self.groups)
        return Units(merged, self.weights, self.measurement, self.plain().likelihoods())

    def starts(self, summary: StepSummary) -> list[Targets]:
        """Where a search for the parameters may start."""
        merged = [group.merged() for group in self.groups]
        found = mixing.starts(merged, self.leading, summary)
        return [targets + self.measurement.targets(merged[0].path, summary) for targets in found]

    def ordered(self, values: Mapping[str, float]) -> dict[str, float]:
        """The same model with interchangeable groups in order, the weakest first."""
        return mixing.ordered(self.groups, self.weights, values)

    # Its formulas

    def recipes(self) -> Recipes:
        """How to derive each formula."""
        first = self.groups[0]
        if self.leading:
            general = derivations.transform_recipes(self.log_transform)
            recipes = {name: general[name] for name in ("laplace_transform", "cumulants")}
            recipes |= derivations.lifetime_recipes(self._path_tails)
        else:
            recipes = first.path.recipes(first)
        if "lifetime_cdf" in recipes:
            recipes |= extremes.tail_recipes(self._path_tails)
        if not self.leading:
            recipes |= first.path.extreme_recipes(first)
        gauged = first
        if self.acceleration is not None and self.amount != 1:
            recipes = self.acceleration.amend_amount(recipes)
            gauged = replace(first.merged(), path=scaled_path(first.merged().path, self.amount))
        recipes = self.measurement.amend(self.scale.amend(recipes), gauged)
        if self.acceleration is not None:
            of_gauge = {name: own for name, own in recipes.items() if name.startswith(("joint_", "replicate_"))}
            recipes = self.acceleration.amend(recipes) | of_gauge
        if self.hazard is not None:
            recipes = self.hazard.amend(recipes, (own := self.at_stress()).groups, own.scale)
        return recipes | {name: recipe for name, recipe in self._likelihood_recipes().items() if name not in recipes}

    def information_recipes(self, free: tuple[sp.Symbol, ...]) -> Recipes:
        """Of a whole unit, where its steps are dependent."""
        (first, *others), error = self.groups, self.measurement
        if error.reads_once:
            return {}
        if not others and isinstance(first.path, CurvePath) and isinstance(error, NormalError):
            return curve_recipes(first, error, free)
        return {"fisher_information": lambda: unit_information(self.units(), free)} if self.units_differ() else {}

    def _likelihood_recipes(self) -> Recipes:
        def score() -> Derivation:
            if (
                self.acceleration
                or self.scale.log_slope() != 0
                or any(own.observation.covariance or own.observation.curve for own in self.likelihoods())
            ):
                raise NotAvailableError("The sums in log_likelihood depend on the parameters, so they don't give it.")
            return unit_score(self.log_likelihood(), self.likelihoods(), parameters(self))

        def step() -> Derivation:
            if len(self.groups) > 1 or not (own := self.likelihoods()[0]).outer or own.observation.error:
                raise NotAvailableError("log_likelihood, or joint_log_density, gives all that this would.")
            if own.observation.doubt != 0:
                raise NotAvailableError(NO_FORMULA)
            return own.observation.density

        def probabilities() -> Derivation:
            total, parts = self.log_likelihood(), [own.derivation().expr for own in self.likelihoods()]
            shares = [
                c * sp.exp(part - total.expr, evaluate=False) for c, part in zip(self.weights, parts, strict=True)
            ]
            found = total.found("Apply Bayes' rule", sp.ImmutableMatrix(shares))
            return found.checked("a total of 1", sp.S.One, quantity=sum)

        recipes: Recipes = {"log_likelihood": self.log_likelihood, "score": score}
        if self.acceleration is None:
            recipes |= self.plain().information_recipes(parameters(self.plain()))
        if self.leading:
            recipes["group_probabilities"] = probabilities
        elif self.groups[0].population.effects:
            recipes["step_log_density"] = step
        return recipes
