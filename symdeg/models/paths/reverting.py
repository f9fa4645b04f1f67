"""The Ornstein-Uhlenbeck process: degradation that is drawn toward a level, at which it settles."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, Unpack

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import expm1

from symdeg.models import derivations, laws
from symdeg.models.derivations import Recipes
from symdeg.models.distribution import LawForm
from symdeg.models.form import Binder, Parameter, Value, show
from symdeg.models.group import Group, Path
from symdeg.models.likelihood import reading
from symdeg.models.parts import Parts, assemble
from symdeg.models.population import Population
from symdeg.models.process import Process
from symdeg.models.summary import StepSummary, Targets
from symdeg.numeric import Array
from symdeg.numeric.roots import increasing_root
from symdeg.numeric.special import cylinder
from symdeg.passage.reverting import PassageInversion
from symdeg.passage.route import Route
from symdeg.passage.simulation import Index, Times, Walk
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.functions import Special
from symdeg.symbolic.precise import Context, Real
from symdeg.symbols import dt, t, w, x

RATE, MEAN, SIGMA = Parameter("rate"), Parameter("mean", -math.inf), Parameter("sigma")
_rate, _mean, _sigma = RATE.symbol, MEAN.symbol, SIGMA.symbol
_START = sp.Symbol("y", real=True)
_SHORT = 0.04  # of rate × time: over so short a step the path is a Brownian bridge, to about 0.1% in a probability


def _log_ratio(ctx: Context, s: Real, low: Real, high: Real) -> Real:
    return (low**2 - high**2) / 4 + ctx.ln(ctx.pcfd(-s, -low) / ctx.pcfd(-s, -high))


class LogCylinderRatio(Special):
    """log(F(s, a) / F(s, b)), where F(s, z) = exp(z²/4) D_(-s)(-z), with the parabolic cylinder function D."""

    kernel, twin, letter = cylinder.log_cylinder_ratio, _log_ratio, r"\operatorname{logcyl}"
    logarithmic, complex = False, True

    def definition(self) -> sp.Expr:
        (s, *ends), u = self.args, self.dummy()
        low, high = (sp.Integral(u ** (s - 1) * sp.exp(z * u - u**2 / 2), (u, 0, sp.oo)) for z in ends)
        return sp.log(low / high)


@lru_cache(maxsize=1)
def step_moments() -> Derivation:
    """The mean and the variance of the increment in a step dt, from the level y."""
    s = sp.Symbol("s", positive=True)
    effects = sp.ImmutableMatrix([_rate * (_mean - _START) * sp.exp(-_rate * s), _sigma**2 * sp.exp(-2 * _rate * s)])
    start = Derivation.start(
        "The mean pace a time s into the interval, and the square of what is left then of a shock", effects
    )

    def integral(entry: sp.Expr) -> sp.Expr:
        return entry.xreplace({s: 0}) * expm1((slope := entry.diff(s) / entry) * dt) / slope

    found = start.then("Integrate over the interval", lambda matrix: matrix.applyfunc(integral))
    return found.checked("the defining integral", effects.applyfunc(lambda entry: sp.Integral(entry, (s, 0, dt))))


@lru_cache(maxsize=1)
def passage_transform() -> Derivation:
    """log E exp(-w T). As a function of the start y it solves the generator's equation, and is 1 at the threshold."""
    f, z, u = sp.Function("f"), sp.Symbol("z", real=True), sp.Symbol("u", positive=True)
    score = (_START - _mean) * sp.sqrt(2 * _rate) / _sigma
    slope, level = score.diff(_START), sp.solve(score - z, _START)[0]
    generator = _sigma**2 / 2 * slope**2 * f(z).diff(z, 2) + _rate * (_mean - level) * slope * f(z).diff(z)
    equation = sp.Eq(sp.expand(generator / _rate), w / _rate * f(z), evaluate=False)
    found = (
        Derivation.start("The level y in standard deviations from the settled mean, which is z", score)
        .found("Write the generator's equation for the transform f in z", equation)
        .found(
            "Take its solution that stays bounded far below",
            sp.Integral(u ** (w / _rate - 1) * sp.exp(z * u - u**2 / 2), (u, 0, sp.oo)),
        )
        .found(
            "Divide its value at the start by that at the threshold",
            sp.exp(LogCylinderRatio(w / _rate, *(score.xreplace({_START: y}) for y in (sp.S.Zero, x)))),
        )
    )

    def visits(start: sp.Expr) -> sp.Expr:
        """The transform of the density at the threshold. From 0 it is that of T times that from the threshold."""
        mean, variance = step_moments().expr.xreplace({_START: start, dt: t})
        log = laws.Normal.family(mean, sp.sqrt(variance)).log_density(x - start)
        return sp.Integral(sp.exp(log - w * t, evaluate=False), (t, 0, sp.oo))

    return found.checked("Fortet's ratio of the transition densities' transforms", visits(sp.S.Zero) / visits(x))


@dataclass(frozen=True)
class RevertingPath(Path):
    """dZ = rate (mean - Z) dt + sigma dB, from Z(0) = 0."""

    kind: ClassVar[str] = "ornstein-uhlenbeck"
    methods: ClassVar[tuple[str, ...]] = ("inversion", "simulation")
    exact: ClassVar[tuple[str, ...]] = ("inversion",)
    depends_on_level: ClassVar[bool] = True

    rate: sp.Expr
    mean: sp.Expr
    sigma: sp.Expr

    @property
    def _mapping(self) -> dict[sp.Symbol, sp.Expr]:
        return {declared.symbol: slot for declared, slot in self.declared()}

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        return [(RATE, self.rate), (MEAN, self.mean), (SIGMA, self.sigma)]

    def falls(self, values: Point) -> bool:
        return True

    def from_level(self, level: sp.Expr) -> "RevertingPath":
        return replace(self, mean=self.mean - level)

    def _log_passage(self) -> sp.Expr:
        return passage_transform().put(self._mapping).expr.args[0]

    def first_pole(self, at: Point) -> Array:
        rate, score = compiled(self.rate, self._log_passage().args[2])(at)
        scores, owner = np.unique(score, return_inverse=True)
        return rate * (_first_zero(scores.item()) if scores.size == 1 else cylinder.first_zero(scores)[owner])

    def route(self, method: str, population: Population, values: Point) -> Route:
        return population.averaged(PassageInversion(self._log_passage(), self.first_pole))

    def typical_time(self, level: float, population: Population, values: Point) -> float:
        """The 1 / w at which the transform is a half."""
        log, at = compiled(self._log_passage()).one, {**population.typical(values), "x": level}
        rate = float(compiled(self.rate).one(at))

        def excess(u: Array, _: Index) -> Array:
            return np.round(np.log(np.maximum(-log({**at, "w": rate * np.exp(u)}), 1e-12) / 0.7), 2)

        return float(np.exp(-np.clip(increasing_root(excess, np.zeros(1), 1.0, 600.0)[0], -600, 600)) / rate)

    def _step_law(self, start: sp.Expr) -> LawForm:
        mean, variance = step_moments().expr.xreplace({**self._mapping, _START: start})
        return laws.Normal.family(mean, sp.sqrt(variance))

    def log_transform(self, population: Population) -> Derivation:
        unit = step_moments().put({**self._mapping, _START: sp.S.Zero, dt: t})
        action = "Take Z(t) as normal with those moments, for the logarithm of its transform"
        return population.log_transform(unit.then(action, lambda moments: -w * moments[0] + w**2 * moments[1] / 2))

    def log_density(self) -> Derivation:
        """The step began at its reading less its increment."""
        moments = step_moments().put({**self._mapping, _START: reading - x})
        return moments.found("Take the normal log density of the increment", self._step_law(reading - x).log_density())

    def step_tails(self) -> tuple[sp.Expr, sp.Expr]:
        below, above = (self._step_law(_START).tail(upper).expr for upper in (False, True))
        return below.xreplace({_START: reading - x}), above.xreplace({_START: reading - x})

    def recipes(self, group: Group) -> Recipes:
        general = derivations.transform_recipes(group.log_transform)
        recipes: Recipes = {name: general[name] for name in ("laplace_transform", "cumulants")}
        if group.population.effects:
            return recipes
        recipes["step_moments"] = lambda: step_moments().put(self._mapping)
        return recipes | (
            {"lifetime_transform": lambda: passage_transform().put(self._mapping)} if group.clock == t else {}
        )

    def starts(self, population: Population, summary: StepSummary) -> list[Targets]:
        """For a path that settles late, midway and early in the test."""
        duration, wear = float(summary.duration.mean()), summary.rate * float(summary.duration.mean())
        sigma = math.sqrt(summary.variance(within=True))
        units = [
            [(self.rate, k / duration), (self.mean, -wear / math.expm1(-k)), (self.sigma, sigma)] for k in (0.3, 3, 20)
        ]
        return [unit + population.targets(unit, summary.variation) for unit in units]

    def walk(self, population: Population, values: Point, units: int, rng: np.random.Generator) -> Walk:
        """Each call takes its units on from where the last left them."""
        drawn, levels = {**values, **population.sample(values, units, rng)}, np.zeros(units)
        # On the clock on which the path is a Brownian motion, the threshold is taken as straight within a step.
        bridge = self.sigma**2 * sp.sinh(sp.Min(self.rate * dt, 1)) / self.rate
        moments = compiled(*self._step_law(_START_LEVEL).slots, bridge)

        def walk(begin: Times, end: Times, index: Index) -> tuple[Array, Array | float]:
            lengths, owners = np.broadcast_arrays(np.maximum(end - begin, 1e-300), index)
            h, unit, found = lengths.ravel(), owners.ravel(), np.empty((2, owners.size))
            for rows in _turns(unit):
                mean, sd, found[1, rows] = moments(
                    {**take(drawn, unit[rows]), "dt": h[rows], _START_LEVEL.name: levels[unit[rows]]}
                )
                found[0, rows] = mean + sd * rng.standard_normal(rows.size)
                levels[unit[rows]] += found[0, rows]
            return found[0].reshape(lengths.shape), found[1].reshape(lengths.shape)

        return walk

    def pieces(self, duration: float, unit: Point) -> float:
        return duration * float(compiled(self.rate).one(unit)) / _SHORT

    def constructor(self) -> str:
        return "OrnsteinUhlenbeckProcess"

    def describe_with(self, population: Population, values: Mapping[str, float], options: Sequence[str]) -> str:
        shown = population.shown(values)
        given = (f"{declared.name}={show(slot.xreplace(shown), values)}" for declared, slot in self.declared())
        return f"OrnsteinUhlenbeckProcess({', '.join([*given, *options])})"


_START_LEVEL = sp.Symbol("level at the step's start", real=True)


@lru_cache(maxsize=256)
def _first_zero(score: float) -> float:
    return float(cylinder.first_zero(np.array([score]))[0])


def _turns(units: Index) -> list[Index]:
    """The places of every unit's first step, then of the second steps, and so on."""
    if (np.diff(units) > 0).all():
        return [np.arange(units.size)]
    order = np.argsort(units, kind="stable")
    turn = np.arange(units.size) - np.searchsorted(units[order], units[order])
    return np.split(order[np.argsort(turn, kind="stable")], np.cumsum(np.bincount(turn))[:-1])


class OrnsteinUhlenbeckProcess(Process):
    """Degradation that levels off and then fluctuates: dZ = rate (mean - Z) dt + sigma dW, from Z(0) = 0.

    Every unit fails in the end, even if the threshold lies above `mean`.

    Parameters
    ----------
    rate : float, str or distribution, optional
        How fast the degradation is drawn to `mean`, per unit of time.
    mean : float, str or distribution, optional
        The long-run level. Like the threshold, it counts from the unit's start.
    sigma : float, str or distribution, optional
        The diffusion coefficient.
    **parts
        `clock`, `level_scale`, `noise` and `start_sd`, as described under `Process`.
    """

    def __init__(self, rate: Value = None, mean: Value = None, sigma: Value = None, **parts: Unpack[Parts]) -> None:
        binder = Binder()
        self._state(
            assemble(RevertingPath(*binder.slots((RATE, MEAN, SIGMA), [rate, mean, sigma])), binder, parts), binder
        )
