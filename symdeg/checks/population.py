"""A model's definition as a population of units: the mean over groups, thresholds and random parameters."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symdeg.checks import stresses, units
from symdeg.checks.bromwich import inverted_moment
from symdeg.checks.doubles.curves import curve_ensemble, solved_numerically
from symdeg.checks.doubles.ensemble import Ensemble, Known
from symdeg.checks.doubles.increments import Increments, has_increments
from symdeg.checks.doubles.levy import levy_ensemble
from symdeg.checks.doubles.sudden import ACCURACY, sudden_units
from symdeg.checks.doubles.wandering import wandering_ensemble
from symdeg.checks.exponents import exponent
from symdeg.checks.frailty import shared_frailty
from symdeg.checks.history import Past
from symdeg.checks.laws import Density
from symdeg.checks.reverting import reverting
from symdeg.checks.series import on_lattice
from symdeg.checks.shocks import interact, shocked
from symdeg.checks.starts import spread_of_starts
from symdeg.checks.sums import summed
from symdeg.checks.supremum import highest_level, passage_moment
from symdeg.checks.units import Tail
from symdeg.checks.workspace import Function, Real, Undecided, Values, Workspace
from symdeg.models import laws
from symdeg.models.distribution import Law, LawForm
from symdeg.models.families.inverse_gaussian import INVERSE_GAUSSIAN
from symdeg.models.group import Group
from symdeg.models.measurement import Measurement, NormalError
from symdeg.models.model import Model
from symdeg.models.paths.frailty import FrailtyPath
from symdeg.models.paths.levy import LevyPath
from symdeg.models.paths.line import LinePath
from symdeg.models.paths.reverting import RevertingPath
from symdeg.models.paths.sum import SumPath
from symdeg.models.scatter import Scatter
from symdeg.models.shocks.form import ShockForm
from symdeg.symbols import t, x

_STATED = sp.Symbol("stated distance", positive=True)


class Unit(NamedTuple):
    tail: Tail
    endless: bool = False
    """Whether its mean life is known to be infinite."""
    moment: Callable[[int], Real] | None = None
    """E T**k, where there is a shorter way to it than through the tails."""


SAMPLED = 1e-4
"""The least uncertainty of a reference that samples paths."""
Measure = Callable[[Unit], Real]
"""Something positive that is known of each unit, such as its chance of failure by a given time."""


def _least_uncertainty(form: Model, group: Group, method: str, informed: bool) -> float:
    """The best relative accuracy that is claimed for a group's reference: 0 in mpmath, and more in doubles."""
    kind, effects, gauge = group.path.kind, len(group.population.effects), form.measurement
    if form.hazard is not None:
        return ACCURACY
    if kind == "frailty":
        return 0.0 if method == "single-increment" else 1e-8
    if kind == "wandering":
        return SAMPLED
    if kind == "curve" and gauge.kind == "scatter" and not effects:
        return 0.0
    if solved_numerically(group.path) and not informed:
        return 1e-10
    if kind in ("curve", "growth-law") or (kind == "line" and (informed or spread_of_starts(gauge) != 0)):
        return 1e-6 if informed and effects + (getattr(gauge, "start_sd", 0) != 0) > 1 else 1e-12
    if not has_increments(group.path):
        return 0.0
    if informed and not gauge.is_exact:
        return 1e-12 if Increments(group.path).name == "Normal" else 1e-7
    return 1e-12 if effects + (spread_of_starts(gauge) != 0) > 1 else 0.0


def _weighable(form: Model) -> Model:
    """Bayes' rule needs the density of a step, which a sum has only as one process."""
    if form.measurement.is_exact and not form.units_differ():
        return form
    groups = (group.merged() if group.path.kind == "sum" else group for group in form.groups)
    return replace(form, groups=tuple(groups))


class Population:
    def __init__(self, life: Any) -> None:
        self.form, self.values = getattr(life.model, "form", None), getattr(life.model, "values", {})
        self.threshold, self.method = life.distance, life.method
        self.steps, route = life.readings.steps if hasattr(life, "readings") else None, getattr(life, "route", None)
        self.guess, self.schedule = getattr(route, "guess", life.guess), getattr(route, "schedule", None)
        self.form, self.links, self.condition = getattr(life.model, "source", self.form), None, life.values
        if isinstance(self.form, Model):
            self.form, self.links = stresses.restated(self.form, self.steps is None), self.form.acceleration
        if isinstance(self.form, Model) and self.steps is not None:
            self.form = _weighable(self.form)
        groups = self.form.groups if isinstance(self.form, Model) else ()
        floors = (_least_uncertainty(life.model.form, g, self.method, self.steps is not None) for g in groups)
        self.floor = max(floors, default=1e-7 if isinstance(self.form, ShockForm) and interact(self.form) else 0.0)
        """The best relative accuracy that is claimed."""
        self.rough = self.floor > 0
        """Whether the reference works in doubles."""
        route = route if self.schedule is None else life.route.inner
        self.start_times, self.start_stresses = (
            getattr(route, "start_times", None),
            getattr(route, "start_stresses", {}),
        )

    def _values(self, work: Workspace, condition: Mapping[str, float]) -> Values:
        values = {name: work.ctx.mpf(value) for name, value in self.values.items()}
        return {**values, **stresses.factors(work, self.links, condition, values)}

    def mean(self, work: Workspace, measure: Measure, moment: bool = False) -> Real:
        """For a moment, every random parameter is taken outside, where the integrand is smooth."""
        if self.schedule is not None and self.form is not None:
            if moment:
                raise Undecided("a moment under a stress profile has no reference. Verify a probability or a quantile")
            exposure = stresses.exposure(work, self.schedule, self._values(work, self.condition))
            measure = partial(_under_profile, measure, exposure)
        if self.start_times is None or self.form is None:
            return self._mean(work, measure, moment, self.threshold)
        size, clock = len(self.start_times), self.form.operational_time()
        thresholds = self.threshold if isinstance(self.threshold, tuple) else [self.threshold] * size
        counts = Counter(zip(self.start_times, thresholds, *self.start_stresses.values(), strict=True))
        if len(counts) > 3:
            work.memory["many"] = True
        total = work.ctx.zero
        for (age, threshold, *stress), count in counts.items():
            values = self._values(work, self.condition)
            tested = self._values(work, self.condition | dict(zip(self.start_stresses, stress, strict=True)))
            used = work.function(clock, t, tested)(work.ctx.mpf(age)) if age else 0
            late = partial(_after_late_start, work, measure, work.function(clock, t, values), used)
            total += count * self._mean(work, late, moment, threshold)
        return total / size

    def _mean(self, work: Workspace, measure: Measure, moment: bool, threshold: Any) -> Real:
        ctx, form, values = work.ctx, self.form, self._values(work, self.condition)
        if isinstance(form, ShockForm):
            return measure(Unit(shocked(work, form, values, self.guess)))
        if not isinstance(form, Model):
            raise Undecided(
                "a pool of models or an empirical process has no definition to start from. Verify the lifetime of one "
                "fitted model, such as one of an analysis's fits"
            )
        level, wear = (work.function(expr, x, values) for expr in (form.scale.from_path(), form.scale.to_path()))

        if self.steps is not None and self.steps.replicates is not None:
            raise Undecided("there is no reference for a unit with replicate readings")

        def at(threshold: Real) -> Real:
            if isinstance(form.measurement, Scatter):
                return self._with_scatter(work, measure, moment, values, wear(threshold))
            past = None if self.steps is None else Past.of(work, form, values, self.steps, self.links)
            so_far = 0 if self.steps is None else ctx.fsum(self.steps.dy.tolist())
            walker = _Walker(work, measure, wear(threshold + so_far), self.method, moment, form, self.guess, past)
            if past is None and spread_of_starts(form.measurement) == 0:
                return walker.mean(values)
            known = {**values, **(past.values if past else {})}
            return walker.mean(known) / walker._replace(measure=lambda unit: ctx.one).mean(known)

        if isinstance(threshold, Law):
            work.memory["many"] = True
            own = {name: ctx.mpf(value) for name, value in threshold.values.items()}
            result = Density(work, threshold.form, own, level(ctx.zero)).mean(at)
            work.uses("quadrature over the threshold's density")
            return result
        counts = Counter(map(float, threshold if isinstance(threshold, tuple) else [threshold]))
        if len(counts) > 3:
            work.memory["many"] = True
        return ctx.fsum(count * at(ctx.mpf(one)) for one, count in counts.items()) / counts.total()

    def _with_scatter(self, work: Workspace, measure: Measure, moment: bool, values: Values, threshold: Real) -> Real:
        """A unit whose start is beyond the threshold fails at once."""
        assert self.form is not None
        ctx, gauge, (group, *others) = work.ctx, self.form.measurement, self.form.groups
        start = Density(work, laws.Normal.family(gauge.bias, gauge.start_sd), values)
        if group.path.kind == "curve" and not (others or group.population.effects):
            curve = work.function(group.path.expr.xreplace({t: group.clock}), t, values)

            def tail(time: Real, failed: bool) -> Real:
                return ctx.ncdf((1 if failed else -1) * (start.centre + curve(time) - threshold) / start.scale)

            work.uses("mpmath's normal distribution function")
            return measure(Unit(tail))
        form = replace(self.form, measurement=NormalError(noise=2 * gauge.start_sd, start_sd=gauge.start_sd))
        walker = _Walker(work, measure, threshold - start.centre, self.method, moment, form, self.guess, None)
        later = walker.mean(values) / walker._replace(measure=lambda unit: ctx.one).mean(values)
        at_once = Unit(lambda time, failed: ctx.mpf(failed), moment=lambda order: ctx.zero)
        return start.tail(threshold, True) * measure(at_once) + start.tail(threshold, False) * later


def _under_profile(measure: Measure, exposure: Function, unit: Unit) -> Real:
    return measure(Unit(lambda when, failed: unit.tail(exposure(when), failed), unit.endless))


def _after_late_start(work: Workspace, measure: Measure, clock: Function, used: Real, unit: Unit) -> Real:
    """The measure of a unit whose degradation counts from when its clock, a power of time, showed `used`."""
    ctx = work.ctx

    def tail(when: Real, failed: bool) -> Real:
        if clock(when) <= used:
            return ctx.mpf(not failed)
        power = ctx.log(clock(2 * when) / clock(when), 2)
        return unit.tail(when * (1 - used / clock(when)) ** (1 / power), failed)

    return measure(Unit(tail, unit.endless))


def _normal_inverse_drift(group: Group[LevyPath]) -> bool:
    """The one model whose closed form, by convention, lets a normal parameter be negative."""
    if len(group.population.effects) != 1 or group.path.family is not INVERSE_GAUSSIAN:
        return False
    ((symbol, law),), (mean, shape) = group.population.effects, group.path.slots
    return law.family.name == "Normal" and not (mean * symbol).has(symbol) and not shape.has(symbol)


class _Walker(NamedTuple):
    work: Workspace
    measure: Measure
    threshold: Real
    """From the start, on the path's own scale."""
    method: str
    moment: bool
    form: Model
    guess: float
    past: Past | None

    @property
    def level(self) -> Real:
        """The degradation that is left."""
        return self.threshold - self.past.levels[-1] if self.past else self.threshold

    def mean(self, values: Values) -> Real:
        """Each unit counts by the likelihood of the past, and only if it is below the threshold."""
        pairs = zip(self.form.weights, self.form.groups, strict=True)
        return self.work.ctx.fsum(self.work.number(c, values) * self.group(group, values) for c, group in pairs)

    def group(self, group: Group, values: Values) -> Real:
        references: dict[str, Callable[[Group, Values], Real]] = {
            "levy": self.levy,
            "sum": self.sum,
            "line": self.line,
            "frailty": self.frailty,
            "ornstein-uhlenbeck": self.reverting,
        }
        work, kind, gauge = self.work, group.path.kind, self.form.measurement
        scale = getattr(self.form.scale, "scale", self.form.scale)  # without the factor of a stress
        if gauge.kind not in ("exact", "normal-error") or scale.kind not in ("signal", "box-cox", "geometric"):
            raise Undecided("there is no reference for this kind of measurement or level scale")
        if self.form.hazard is not None:
            return self.sudden(group, values, self.form.hazard.rate.xreplace({x: self.form.scale.from_path()}))
        if kind != "frailty" and _least_uncertainty(self.form, group, self.method, self.past is not None):
            return self.in_doubles(group, values)
        unweighable = not gauge.is_exact or (kind in ("sum", "ornstein-uhlenbeck") and self.form.units_differ())
        if kind not in references or (self.past and unweighable):
            raise Undecided("there is no reference for this kind of model")
        if spread_of_starts(gauge) == 0:
            return references[kind](group, values)
        work.memory["many"], exact = True, replace(self.form, measurement=Measurement())
        start = Density(
            work, laws.Normal.family(_STATED, spread_of_starts(gauge)), {**values, _STATED.name: self.threshold}
        )
        work.uses("quadrature over the density of the start")
        return start.mean(lambda left: self._replace(threshold=left, form=exact).group(group, values), above=0)

    def sudden(self, group: Group, values: Values, hazard: sp.Expr) -> Real:
        if spread_of_starts(self.form.measurement) != 0:
            raise Undecided("there is no reference for sudden failures of units whose starts differ")

        def tail(time: Real, failed: bool) -> Real:
            with np.errstate(all="ignore"):
                return own(time, failed)

        if (key := (group, self.threshold)) not in self.work.memory:
            with np.errstate(all="ignore"):
                found = sudden_units(self.work, group, hazard, values, self.threshold, self.past, self.guess)
            self.work.memory[key] = found
        mass, own = self.work.memory[key]
        return mass * self.measure(Unit(tail))

    def in_doubles(self, group: Group, values: Values) -> Real:
        work, past = self.work, self.past
        clock = work.function(past.onward(group.clock) if past else group.clock, t, values)

        def built() -> Ensemble:
            known = Known.of(work, group.clock, self.form.measurement, values, self.threshold, past)
            if group.path.kind == "wandering":
                return wandering_ensemble(work, group, known)
            if group.path.kind != "levy":
                return curve_ensemble(work, group, known, float(clock(work.ctx.mpf(self.guess))))
            whole = past is None and self.method == "closed" and _normal_inverse_drift(group)
            return levy_ensemble(work, group, known, whole)

        def tail(time: Real, failed: bool) -> Real:
            work.tick()
            with np.errstate(all="ignore"):
                return work.ctx.mpf(ensemble.tail(float(clock(time)), failed))

        if (key := (group, self.threshold)) not in work.memory:
            with np.errstate(all="ignore"):
                work.memory[key] = built()
        ensemble = work.memory[key]
        return work.exp(work.ctx.mpf(ensemble.log_mass)) * self.measure(Unit(tail, ensemble.endless))

    def levy(self, group: Group[LevyPath], values: Values) -> Real:
        return self.parts([(group, sp.S.One)], values)

    def sum(self, group: Group[SumPath], values: Values) -> Real:
        parts = (replace(part, clock=part.clock.xreplace({t: group.clock})) for part in group.path.parts)
        return self.parts(list(zip(parts, group.path.weights, strict=True)), values)

    def line(self, group: Group[LinePath], values: Values) -> Real:
        work, level = self.work, self.level
        rate = Density(work, group.population.effects[0][1], values, 0)
        work.uses("the integral of the rate's stated density")
        tail = units.clocked(work, group.clock, values, lambda time, failed: rate.tail(level / time, failed))
        base, power = group.clock.as_base_exp()

        def moment(order: int) -> Real:
            return rate.mean(lambda r: (level / r) ** (order / work.number(power, values)))

        return self.measure(Unit(tail, moment=moment if base == t else None))

    def reverting(self, group: Group[RevertingPath], values: Values) -> Real:
        work, past = self.work, self.past

        def given(at: Values) -> Real:
            rate, mean, sigma = (work.number(slot, at) for _, slot in group.path.declared())
            tail = reverting(work, rate, mean - (self.threshold - self.level), sigma, self.level)
            return self.on(past.onward(group.clock) if past else group.clock, at, tail)

        return self.over(group.population.effects, values, given)

    def frailty(self, group: Group[FrailtyPath], values: Values) -> Real:
        work, past = self.work, self.past
        if past and group.clock != t:
            raise Undecided("there is no reference for this frailty model")
        if (key := ("likelihood", group)) not in work.memory:
            work.memory[key] = past.given_frailty(work, group, values) if past else lambda frailty: work.ctx.one
        likelihood = work.memory[key]
        if past:
            base = replace(group.path.base, clock=past.onward(group.path.base.clock, paced=False))
            group = replace(group, path=replace(group.path, base=base), clock=past.onward(t))
        if self.method != "single-increment":
            readings = len(past.times) if past else 0
            mass, tail = shared_frailty(work, group, values, self.level, likelihood, readings)
            return mass * self.on(group.clock, values, tail)

        def given(at: Values) -> Real:
            frailty = at[group.path.frailty.name]
            tail = units.single_increment(work, group.path.base.path, at, self.level, frailty)
            return likelihood(frailty) * self.on(group.operational_time(), at, tail)

        return self.over(group.population.effects, values, given)

    def on(self, clock: sp.Expr, values: Values, tail: Tail, endless: bool = False) -> Real:
        return self.measure(Unit(units.clocked(self.work, clock, values, tail), endless))

    def parts(self, parts: units.Parts, values: Values) -> Real:
        work, level, first = self.work, self.level, parts[0][0]
        if self.past is not None:
            parts = [(replace(part, clock=self.past.onward(part.clock)), weight) for part, weight in parts]
        clock = parts[0][0].clock

        def weighed(f: Callable[[Values], Real]) -> Callable[[Values], Real]:
            if (past := self.past) is None or not self.form.units_differ():
                return f
            return lambda at: work.exp(past.log_likelihood(work, first, at)) * f(at)

        def phi(at: Values) -> Function:
            weights = [work.number(weight, at) for _, weight in parts]
            terms = [(exponent(work, form.path, at, level / c), c) for (form, _), c in zip(parts, weights, strict=True)]
            return lambda w: sum(term(c * w) for term, c in terms)

        effects = [effect for form, _ in parts for effect in form.population.effects]
        if any(form.falls({name: float(value) for name, value in values.items()}) for form, _ in parts):
            if len({form.clock for form, _ in parts}) > 1:
                raise Undecided("there is no reference for the first passage of a sum on different clocks")

            def passage(at: Values) -> Real:
                if (continuous := units.brownian(work, parts, at)) is None:
                    tail = units.clocked(work, clock, at, highest_level(work, partial(phi, at), level))
                    moment = partial(passage_moment, work, partial(phi, at), level) if clock == t else None
                    return self.measure(Unit(tail, moment=moment))
                drift, variance = continuous
                return self.on(clock, at, units.first_passage(work, drift, variance, level), drift < 0)

            return self.over(effects, values, weighed(passage))
        if len(parts) > 1 and effects:
            return self.measure(Unit(summed(work, parts, values, level)))

        def given(at: Values) -> Real:
            inverted = len(parts) > 1 or units.is_inverted(first.path.family)
            if inverted and (series := on_lattice(work, parts, at, level)):
                return self.measure(Unit(series))
            if len(parts) > 1:
                tail = summed(work, parts, at, level)
            else:
                own = units.rising(work, first.path, at, level / work.number(parts[0][1], at))
                tail = units.clocked(work, clock, at, own)
            direct = inverted and all(form.clock == t for form, _ in parts)
            moment = partial(inverted_moment, work, partial(phi, at), level) if direct else None
            return self.measure(Unit(tail, moment=moment))

        if self.method == "closed" and _normal_inverse_drift(first):
            ((symbol, law),) = effects
            work.memory["many"], density = True, Density(work, law, values)
            result = density.mean(lambda value: weighed(given)({**values, symbol.name: value}))
            below = float(work.ctx.ncdf(-density.centre / density.scale))
            work.uses(
                "quadrature over the normal inverse drift, which as in the likelihood is not cut off at 0 "
                f"(a share {below:.1e} lies below, and may degrade without bound)"
            )
            return result
        return self.over(effects, values, weighed(given))

    def over(self, effects: Sequence[tuple[sp.Symbol, LawForm]], values: Values, f: Callable[[Values], Real]) -> Real:
        if not effects:
            return f(values)
        (symbol, law), *rest = effects
        work = self.work
        work.memory["many"] = True
        density = Density(work, law, values, 0 if symbol.is_positive else None)

        def given(value: Real) -> Real:
            return self.over(rest, {**values, symbol.name: value}, f)

        # However rare the units are that never fail, they make a moment infinite, and no node might meet one.
        lowest = max(density.low + density.scale * 1e-9, -abs(density.centre) - density.scale)
        endless = self.moment and density.low < 0 and given(lowest) == work.ctx.inf
        result = work.ctx.inf if endless else density.mean(given)
        work.uses(f"quadrature over the density of the random {symbol.name.replace('_', ' ')}")
        return result
