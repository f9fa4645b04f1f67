"""The model of one unit from its last reading on: the clock shifted, and each prior replaced by its posterior.

How the readings bear on the future depends on how the likelihood is found, so there is a kind of future for each way.
"""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np
import sympy as sp

from symdeg.inference.likelihood.evaluator import Evaluator
from symdeg.inference.likelihood.filtered import Filtered
from symdeg.inference.likelihood.summed import Summed, mean_and_sd, posterior
from symdeg.inference.remaining.posteriors import EVIDENCE, MEAN, SD, by_quadrature, conjugate, named
from symdeg.inference.remaining.states import normal_states
from symdeg.models import laws
from symdeg.models.distribution import LawForm
from symdeg.models.group import Group
from symdeg.models.hazard import Hazard
from symdeg.models.likelihood import UnitLikelihood
from symdeg.models.measurement import OFFSET
from symdeg.models.model import Model
from symdeg.models.population import Population
from symdeg.numeric import Array, cubature
from symdeg.passage.averages import Averaged
from symdeg.passage.cases import COARSE, WEIGHT
from symdeg.passage.crossing import first_crossing_times
from symdeg.passage.route import Closed, Route, mapped
from symdeg.passage.simulation import Walk
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.functions import NormalCdf
from symdeg.symbols import t, x

Numbers = dict[str, Array]
"""By name, with a row for each unit. Those of a group with cases have a column for each case."""

AGE = sp.Symbol("last reading's time", positive=True)
DISTANCE = sp.Symbol("distance from the start", positive=True)
_LEFT, _LEFT_SD = sp.Symbol("mean distance left", real=True), sp.Symbol("sd of the distance", positive=True)
_RATE, _RATE_SD = sp.Symbol("mean rate", real=True), sp.Symbol("sd of the rate", positive=True)
_RATE_NOW, _SLOPE = sp.Symbol("rate now", real=True), sp.Symbol("slope of the rate", real=True)
_LOG_TIME, _BLUR = sp.Symbol("log time left", real=True), sp.Symbol("blur of the time", positive=True)
_NEVER = 1e3  # the logarithm of a time that never comes
_MERGED = 256


@dataclass(frozen=True)
class Future:
    """Of a unit of one group, given its outer random effects. Here its level is read exactly."""

    accuracy: ClassVar[float] = 1e-6
    """Of a probability, if the lifetime is a weighted sum of cases."""

    group: Group
    likelihood: UnitLikelihood | None = None
    """That of the readings, unless they say nothing but where the unit is."""
    factor: sp.Expr = sp.S.One
    """How fast the unit will age."""
    slots: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    """What the symbols of a conjugate posterior stand for."""
    parameters: Derivation | None = None
    """Those of a conjugate posterior."""
    distance: LawForm | None = None
    """The distribution of the degradation that is left, if it is not known."""
    hazard: Hazard | None = None
    """That of sudden failures, on the path's scale."""

    @property
    def has_cases(self) -> bool:
        """Whether the unit's lifetime is a weighted sum over values of its outer effects, or of its true level."""
        return bool(self.likelihood and (self.likelihood.outer or self.likelihood.observation.error))

    @property
    def by_formula(self) -> bool:
        """Whether the likelihood's sums are all that it needs."""
        return not self.has_cases and (self.parameters is not None or not self.group.population.effects)

    def rule(self, size: int) -> cubature.Rule:
        """The cases for that many outer effects."""
        return cubature.trapezoid(size, 0.1 * size)

    def numbers(self, evaluator: Evaluator, at: Point, common: Numbers) -> Numbers:
        """For units whose outer effects are in `at`. A weight is the chance that the unit is below the threshold."""
        likelihood = evaluator.likelihood
        sums = evaluator.sums(at)[0] if isinstance(evaluator, Summed) else {}
        found = {name.name: sums[name.name] for name in likelihood.sums}
        if likelihood.inner and self.parameters is None:
            units = common[AGE.name].size
            nodes, weights, found[EVIDENCE.name] = posterior(likelihood.conditional, *likelihood.inner[0], sums, units)
            found[MEAN.name], found[SD.name] = mean_and_sd(nodes, weights)
        return found

    def completed(self, cases: Numbers) -> Numbers:
        """The tables of all cases, with what can only be told from them together."""
        return cases

    def typical(self, at: Point) -> dict[str, float]:
        return {**at, **dict(zip(map(str, self.slots), map(float, compiled(*self.slots.values())(at)), strict=True))}

    def typical_time(self, at: Point) -> float:
        typical = self.typical(at)
        return self.group.faster(self.factor).typical_time(typical["x"], typical)

    def route(self, method: str, at: Point) -> Route:
        group, typical = self.group.faster(self.factor), self.typical(at)
        route = group.best_route(typical) if method in ("auto", "grid") else group.route(method, typical)
        route = route if self.hazard is None else self.hazard.route(route, group, typical, DISTANCE - x)
        route = mapped(route, self.slots)
        return route if self.distance is None else Averaged(route, self.distance.spread(x, sp.S.Zero))

    def batch(self, at: Point, units: int, rng: np.random.Generator) -> tuple[Walk, Array]:
        """Copies of the unit, and the degradation that each has left."""
        left = np.full(units, at["x"]) if self.distance is None else self.distance.sample(at, units, rng, 0.0)
        return self.group.faster(self.factor).walk({**at, "x": left}, units, rng), left


class _FilteredFuture(Future):
    """A rising process that is read with error: each true level that the filter leaves possible is a case."""

    accuracy: ClassVar[float] = 1e-4

    def numbers(self, evaluator: Evaluator, at: Point, common: Numbers) -> Numbers:
        assert isinstance(evaluator, Filtered)
        distance = common[DISTANCE.name] - at.get(OFFSET.name, 0.0)
        levels, weights = evaluator.last_levels(at, distance)
        return {x.name: distance[:, None] - levels, WEIGHT: weights}


@dataclass(frozen=True)
class _NormalFuture(Future):
    """The level and the rate are jointly normal, so the rate is normal given the degradation that is left."""

    drift: sp.Expr = sp.S.Zero
    by_formula: ClassVar[bool] = False  # type: ignore[misc]

    def numbers(self, evaluator: Evaluator, at: Point, common: Numbers) -> Numbers:
        steps, found = evaluator.steps, super().numbers(evaluator, at, common)
        states = normal_states(evaluator.likelihood, self.drift, steps, evaluator.for_steps(at))
        _, level, rate, variance, covariance, rate_variance = (column[steps.offsets[1:] - 1] for column in states)
        slope = np.where(variance > 0, covariance / variance, 0.0)
        found |= {_LEFT.name: common[DISTANCE.name] - level, _LEFT_SD.name: np.sqrt(variance), _RATE.name: rate}
        found |= {
            _SLOPE.name: -slope,
            _RATE_SD.name: np.sqrt(np.maximum(rate_variance - slope * covariance, 1e-14 * rate_variance)),
        }
        return found | {WEIGHT: compiled(NormalCdf(_LEFT / _LEFT_SD)).one(found)}

    def typical(self, at: Point) -> dict[str, float]:
        return {**at, "x": max(at[_LEFT.name], at[_LEFT_SD.name])}


class _CurveFuture(Future):
    """Given its effects a unit fails at a known time. Many cases, each a little blurred, make a smooth distribution."""

    accuracy: ClassVar[float] = 1e-3

    def rule(self, size: int) -> cubature.Rule:
        return cubature.scattered(size, 4096)

    def numbers(self, evaluator: Evaluator, at: Point, common: Numbers) -> Numbers:
        curve, age = self.group.path.curve().xreplace({t: self.group.clock}), common[AGE.name]  # type: ignore[union-attr]
        left = first_crossing_times(curve, at, common[DISTANCE.name] - at.get(OFFSET.name, 0.0), age)
        return {_LOG_TIME.name: np.clip(np.log(left), -_NEVER, _NEVER), WEIGHT: 1.0 * (left > 0)}

    def completed(self, cases: Numbers) -> Numbers:
        """Cases that fail at about the same time are merged into one with their mean and variance."""
        order = np.argsort(cases[_LOG_TIME.name], axis=1)
        logs, weights, coarse = (np.take_along_axis(cases[name], order, 1) for name in (_LOG_TIME.name, WEIGHT, COARSE))
        fails = logs < _NEVER
        shares = np.cumsum(weights * fails, axis=1)
        low, high = (
            np.take_along_axis(logs, (shares >= p * shares[:, -1:]).argmax(axis=1)[:, None], 1) for p in (0.25, 0.75)
        )
        logs = logs - low

        def merged(column: Array) -> Array:
            groups = (column * fails).reshape(len(column), _MERGED, -1).sum(axis=2)
            return np.column_stack([groups, (column * ~fails).sum(axis=1)])

        totals = merged(weights)
        means, squares = (np.nan_to_num(merged(weights * logs**power) / totals) for power in (1, 2))
        blur = np.sqrt(np.clip(0.025 * (high - low), 1e-9, 1.0) ** 2 + np.maximum(squares - means**2, 0))
        return {_LOG_TIME.name: low + means, _BLUR.name: blur, WEIGHT: totals, COARSE: merged(coarse)}

    def typical_time(self, at: Point) -> float:
        return float(np.exp(min(at[_LOG_TIME.name], 700)) / compiled(self.factor).one(at))

    def route(self, method: str, at: Point) -> Route:
        score = sp.log(self.factor * t * sp.exp(-_LOG_TIME), evaluate=False) / _BLUR
        return Closed(NormalCdf(score), NormalCdf(-score), "quadrature")


@lru_cache(maxsize=128)
def futures(form: Model) -> tuple[Future, ...]:
    """One for each group. Under stress the age is the unit's exposure so far, and `stress` is that from now on."""
    if form.hazard is not None:  # what is known of a unit's levels leaves its survival nothing more to tell
        form.hazard.require_exact(form.measurement)
        return tuple(replace(own, hazard=form.hazard.on(form.scale)) for own in futures(replace(form, hazard=None)))
    factor, first = form.pace, form.groups[0]
    if form.measurement.is_exact and not form.units_differ() and not first.path.wanders():
        return (Future(first.onward(AGE, DISTANCE - x), factor=factor),)
    pairs = enumerate(zip(form.groups, form.at_reference().likelihoods(), strict=True), start=1)
    found = (
        _informed(group.merged(), own, f"posterior_{k}" if form.leading else "posterior") for k, (group, own) in pairs
    )
    return tuple(replace(future, factor=factor) for future in found)


def _informed(group: Group, likelihood: UnitLikelihood, prefix: str) -> Future:
    if likelihood.observation.curve is not None or (group.path.curve() is not None and likelihood.outer):
        return _CurveFuture(group, likelihood.all_outer())
    if group.path.curve() is not None:
        # A straight line: a unit that still works has a rate below distance / clock.
        ((symbol, prior),), later = likelihood.inner, group.clock.xreplace({t: AGE + t})
        law = by_quadrature(symbol, prior, likelihood.conditional, DISTANCE / group.clock.xreplace({t: AGE}))
        return Future(Group(group.path, Population(((symbol, law),)), later), likelihood, slots={x: DISTANCE})
    onward = replace(group.onward(AGE, DISTANCE - x), population=Population())
    if likelihood.observation.error:
        return _FilteredFuture(onward, likelihood)
    found = conjugate(*likelihood.inner[0], likelihood.conditional) if likelihood.inner else None
    if (covariance := likelihood.observation.covariance) and (step := group.path.normal_step()):
        if likelihood.inner or group.path.wanders():
            population = Population.normal(_RATE_NOW, _RATE + _SLOPE * (x - _LEFT), _RATE_SD)
            onward = Group(group.path.at_rate(_RATE_NOW), population, onward.clock)
        distance = None if covariance.error == 0 else laws.Normal.family(_LEFT, _LEFT_SD)
        return _NormalFuture(onward, likelihood, parameters=found, distance=distance, drift=step.drift)
    if not likelihood.inner:
        return Future(onward, likelihood)
    ((symbol, prior),) = likelihood.inner
    law, slots = (
        (by_quadrature(symbol, prior, likelihood.conditional), {})
        if found is None
        else named(prior, prefix, found.expr)
    )
    return Future(replace(onward, population=Population(((symbol, law),))), likelihood, slots=slots, parameters=found)
