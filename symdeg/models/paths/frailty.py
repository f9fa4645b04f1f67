"""A frailty that divides the hazard of every increment of a unit (Morita 2017, chapter 4)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1

from symdeg.errors import AccuracyWarning, ModelError, warn
from symdeg.models import derivations, laws
from symdeg.models.derivations import Recipes
from symdeg.models.distribution import Law, LawForm, refuse_reciprocal
from symdeg.models.family import exponentiated
from symdeg.models.form import Binder, Parameter, Value, is_number, known, substitute
from symdeg.models.group import Group, Path
from symdeg.models.paths.levy import LevyPath
from symdeg.models.population import Population, spread_of
from symdeg.models.process import Process
from symdeg.models.scales.clocks import Clock, time_at
from symdeg.models.scales.level import LevelScale
from symdeg.models.summary import StepSummary, Targets
from symdeg.numeric import Array
from symdeg.numeric.roots import increasing_root
from symdeg.passage.convolution import Convolution
from symdeg.passage.route import Closed, Route, mapped
from symdeg.passage.simulation import Batch, Index, Times, Walk
from symdeg.symbolic import rules
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.parsing import parameter
from symdeg.symbols import dt, t, w, x

FRAILTY, VARIANCE = parameter("frailty"), parameter("variance")
_UNIT_MEAN = {
    "gamma": laws.Gamma.family(1 / VARIANCE, 1 / VARIANCE),
    "ig": laws.InverseGaussian.family(sp.S.One, 1 / VARIANCE),
}


@dataclass(frozen=True)
class FrailtyPath(Path):
    """The frailty is the one random effect of its population. The inspection step is in the path's time, and the
    process runs on a clock of its own within that."""

    kind: ClassVar[str] = "frailty"
    methods: ClassVar[tuple[str, ...]] = ("convolution", "simulation", "single-increment")
    exact: ClassVar[tuple[str, ...]] = ("convolution", "simulation")

    base: Group[LevyPath]
    step: float | None = None
    frailty: sp.Expr = FRAILTY

    def check(self, population: Population, values: Point) -> None:
        if self.base.population.effects or population.bound() != (self.frailty,):
            raise ModelError("A frailty model needs a plain process, and the frailty as its one random parameter.")
        if self.step is not None:
            Parameter("step").check(self.step)
        if (variance := _relative_variance(population, values)) is not None and variance < 1e-10:
            warn(
                f"A frailty variance of {variance:.0e} costs digits. Use the process without a frailty.",
                AccuracyWarning,
            )

    def warnings(self, population: Population, values: Point) -> list[str]:
        if (variance := _relative_variance(population, values) or 0) <= 100:
            return []
        return [
            f"The frailty's variance is {variance:.3g} times its squared mean. The frailty then stands in for the "
            "process's own parameters. Fit a -random model."
        ]

    def without_spread(self, group: Group, symbol: sp.Symbol, value: sp.Expr) -> Group:
        return replace(self.base, clock=group.operational_time()) if value == 1 else group

    def clocks(self) -> set[Clock]:
        return {self.base.clock}

    def onward(self, age: sp.Expr) -> "FrailtyPath":
        return replace(self, base=self.base.onward(age))

    def typical_time(self, level: float, population: Population, values: Point) -> float:
        return self.base.typical_time(level, values)

    @lru_cache(maxsize=128)  # noqa: B019
    def _log_survival(self) -> Derivation:
        """Of one increment x, over a step dt on the clock, given the frailty."""
        return (
            self.base.path.step_law()
            .tail(upper=True)
            .then("Divide its cumulative hazard by the frailty", lambda sf: sp.log(sf) / self.frailty)
        )

    def step_tails(self) -> tuple[sp.Expr, sp.Expr]:
        log = self._log_survival().expr
        return -expm1(log), sp.exp(log, evaluate=False)

    def log_density(self) -> Derivation:
        """The density is the hazard times the survival, and the hazard is the plain density over the plain survival."""
        survival = self._log_survival()
        hazard = self.base.path.log_density().expr - survival.expr * self.frailty - sp.log(self.frailty)
        density = survival.then("Add the logarithm of the hazard, divided by the frailty", lambda log: log + hazard)
        slope = derivations.numerical_derivative(-sp.exp(survival.expr, evaluate=False), x)
        return density.checked("finite differences of the survival", slope, quantity=sp.exp)

    def starts(self, population: Population, summary: StepSummary) -> list[Targets]:
        (targets,) = self.base.path.starts(Population(), summary)
        return [targets + population.targets([(self.frailty, 1.0)], 0.5)]

    def fitted_to(self, lengths: Array) -> "FrailtyPath":
        return replace(self, step=float(f"{np.median(lengths):.14g}"))

    def recipes(self, group: Group) -> Recipes:
        ((_, law),) = group.population.effects

        def single_increment() -> Derivation:
            hazard = -self._log_survival().expr.xreplace({self.frailty: 1, dt: group.operational_time()})
            return _moment(law, sp.S.Zero).put(
                {w: hazard}, "Put for w the cumulative hazard of one increment from 0 to t"
            )

        def posterior() -> Derivation:
            n = parameter("n")
            general = _moment(law, n)
            action = (
                "Divide the moment of order n - 1 by that of order n: n is the number of increments, and w their total "
                "hazard"
            )
            return general.then(action, lambda moment: moment.xreplace({n: n - 1}) / moment)

        return {
            "frailty_transform": lambda: _moment(law, sp.S.Zero),
            "frailty_moment": lambda: _moment(law, parameter("n")),
            "posterior_frailty": posterior,
            "single_increment_cdf": single_increment,
        }

    def _needs_step(self) -> float:
        if self.step is None:
            raise ModelError(
                "The inspection interval is part of a frailty model. Give step=, or use method='single-increment'."
            )
        return self.step

    def route(self, method: str, population: Population, values: Point) -> Route:
        if method == "convolution":
            step, life = (self.log_density().expr, *self.step_tails()), self.base.typical_time(values["x"], values)
            spread = spread_of(*population.effects[0])
            return Convolution(step, self.base.clock, spread, self._needs_step(), values, life)
        below, above = (tail.xreplace({dt: t}) for tail in self.step_tails())
        return mapped(population.averaged(Closed(above, below, method)), {t: self.base.clock})

    def notes(self, population: Population, values: Point, method: str) -> tuple[str, ...]:
        if method == "single-increment":
            return (
                "This takes all degradation as one increment (Morita's formula 4.7). It is not the lifetime of the "
                "fitted paths.",
            )
        return (
            f"The inspection interval, {self.step:g}, is part of the model: at another interval the same parameters "
            "give another lifetime.",
        )

    def walk(self, population: Population, values: Point, units: int, rng: np.random.Generator) -> Walk:
        drawn = {**values, **population.sample(values, units, rng)}
        clock, centre = compiled(self.base.clock).one, compiled(self.base.path.step_law().centre).one
        log_hazard = compiled(sp.log(-self._log_survival().expr, evaluate=False)).one

        def walk(begin: Times, end: Times, index: Index) -> tuple[Array, Array | float]:
            at = take(drawn, index)
            at["dt"] = clock({**at, "t": end}) - clock({**at, "t": begin})
            shape = np.broadcast_shapes(np.shape(at["dt"]), index.shape)
            flat = {
                name: np.broadcast_to(v, shape).ravel() if np.ndim(v) or name == "dt" else v for name, v in at.items()
            }
            usual, target = centre(flat), np.log(rng.standard_exponential(flat["dt"].size))

            def excess(u: Array, i: Index | slice) -> Array:  # the cumulative hazard of a draw is exponential
                return np.arcsinh(log_hazard({**take(flat, i), "x": usual[i] * np.exp(u)}) - target[i])

            return (usual * np.exp(increasing_root(excess, np.zeros(usual.size), 0.3, limit=300))).reshape(shape), 0.0

        return walk

    def passages(
        self, clock: Clock, values: Point, batch: Batch, samples: int, guess: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Step by step, with a straight line across the step that crosses."""
        step, (walk, left) = time_at(clock, self._needs_step(), values), batch(samples)
        times, alive, k = np.empty(samples), np.arange(samples), 0
        while alive.size:
            rise, _ = walk(k * step, (k + 1) * step, alive)
            crossed = rise >= left
            times[alive[crossed]] = (k + left[crossed] / rise[crossed]) * step
            alive, left, k = alive[~crossed], (left - rise)[~crossed], k + 1
            if k * step > 1000 * (guess + step):
                raise ModelError(
                    "Some frailties are so near 0 that those units hardly degrade. Give the frailty less spread."
                )
        counts = np.unique(np.round(samples * (1 - np.cos(np.linspace(0, np.pi, 101))) / 2).astype(int))
        return np.concatenate([[0.0], np.sort(times)])[counts], counts

    def constructor(self) -> str:
        return "Frailty"

    def describe_with(self, population: Population, values: Mapping[str, float], options: Sequence[str]) -> str:
        step = "" if self.step is None else f", step={self.step:g}"
        return f"Frailty({self.base.describe(values, options)}, {population.effects[0][1].describe(values)}{step})"


def _relative_variance(population: Population, values: Point) -> float | None:
    ((_, law),) = population.effects
    return known((law.scale / law.centre) ** 2, values)


def _moment(law: LawForm, order: sp.Expr) -> Derivation:
    """E[z**-order exp(-w / z)]. At order 0 it is the Laplace transform of the frailty's reciprocal."""
    integrand = Derivation.start(
        "The logarithm of z**(-n) exp(-w/z), for the frailty z", -order * sp.log(FRAILTY) - w / FRAILTY
    )
    defining = law.mean_of(sp.exp(integrand.expr), FRAILTY)
    match = rules.log_mean(integrand.expr, FRAILTY, law.log_density(FRAILTY), law.support)
    if match is None:
        return integrand.found("No rule fits the average over the frailty, so it is left to quadrature", defining)
    closed = integrand.found(f"Average over the frailty by {match.rule}", match.result)
    return closed.then("Exponentiate", exponentiated).checked("the defining integral", defining)


class Frailty(Process):
    """A gamma or inverse Gaussian process with a shared frailty, which divides the hazard of a unit's increments.

    For a unit with the frailty z, each increment has the process's survival function to the power 1/z. Such increments
    don't add up to a distribution of the same kind, so the inspection interval is part of the model.

    Parameters
    ----------
    process : Process
        A plain gamma or inverse Gaussian process.
    law : {"gamma", "ig"} or distribution, default "gamma"
        The distribution of the frailty. The two named distributions have a mean of 1.
    variance : float, optional
        The variance of a named distribution. If left out, it is a parameter to estimate.
    step : float, optional
        The time between inspections. A fit takes it from the data.
    """

    def __init__(
        self, process: Process, law: str | Law = "gamma", *, variance: Value = None, step: float | None = None
    ) -> None:
        plain = replace(process.form, scale=LevelScale()).levy() if isinstance(process, Process) else None
        if plain is None or plain.population.effects or not plain.path.has_density or plain.falls({}):
            raise ModelError(
                f"A frailty needs a plain gamma or inverse Gaussian process, not {process!r:.80}. It acts on the "
                "hazard of each increment that is read, so the readings must rise, and have no measurement error."
            )
        if step is not None:
            Parameter("step").check(float(step) if is_number(step) else np.nan)
        binder = Binder()
        model = binder.adopt(process)
        if isinstance(law, Law) and variance is None:
            refuse_reciprocal(law, "A frailty")
            frailty = binder.adopt(law, "frailty_{}".format)
        elif isinstance(law, str) and law in _UNIT_MEAN:
            frailty = substitute(_UNIT_MEAN[law], {VARIANCE: binder.slot(VARIANCE, variance)})
        else:
            raise ModelError(
                "Give the frailty as 'gamma' or 'ig' with a variance, or as a distribution from symdeg.laws without "
                "one."
            )
        binder.refuse_effects("Frailty")
        path = FrailtyPath(model.groups[0], step and float(step))
        self._state(replace(model, groups=(Group(path, Population(((FRAILTY, frailty),))),)), binder)
