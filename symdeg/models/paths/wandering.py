"""A Wiener process whose rate wanders, so that a unit's recent readings count for more than its early ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Unpack

import numpy as np
import sympy as sp

from symdeg.models import derivations
from symdeg.models.derivations import Recipes
from symdeg.models.families.wiener import DRIFT, SIGMA, WIENER
from symdeg.models.form import Binder, Parameter, Value, show
from symdeg.models.group import Group, NormalStep, Path
from symdeg.models.parts import Parts, assemble
from symdeg.models.paths.levy import LevyPath
from symdeg.models.population import Population
from symdeg.models.process import Process
from symdeg.models.summary import StepSummary, Targets
from symdeg.numeric import Array
from symdeg.passage.route import Closed, Route, mapped
from symdeg.passage.simulation import Index, Times, Walk
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import dt, t, w, x

WANDER = Parameter("wander")


@lru_cache(maxsize=64)
def step_covariance(sigma: sp.Expr, wander: sp.Expr) -> Derivation:
    """What a step dt adds to the covariance of the level and the rate."""
    s = sp.Dummy("s", positive=True)
    effects = sp.ImmutableMatrix([[sigma, wander * s], [0, wander]])
    start = Derivation.start("The effect on the level and the rate of each Brownian shock, a time s later", effects)
    squares = start.then("Multiply by the transpose", lambda matrix: matrix * matrix.T)
    found = squares.then(
        "Integrate over the interval",
        lambda matrix: matrix.applyfunc(lambda entry: sp.Poly(entry, s).integrate().as_expr().xreplace({s: dt})),
    )
    return found.checked("the defining integral", squares.expr.applyfunc(lambda entry: sp.Integral(entry, (s, 0, dt))))


@dataclass(frozen=True)
class WanderingPath(Path):
    """Z(t) = drift t + sigma B(t) + wander ∫W, for two Brownian motions. Its first passage has no closed form."""

    kind: ClassVar[str] = "wandering"
    methods: ClassVar[tuple[str, ...]] = ("matched", "simulation")
    exact: ClassVar[tuple[str, ...]] = ("simulation",)

    drift: sp.Expr
    sigma: sp.Expr
    wander: sp.Expr

    @property
    def _wiener(self) -> LevyPath:
        return LevyPath(WIENER, (self.drift, self.sigma))

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        return [(DRIFT, self.drift), (SIGMA, self.sigma), (WANDER, self.wander)]

    def falls(self, values: Point) -> bool:
        return True

    def normal_step(self) -> NormalStep:
        covariance = step_covariance(self.sigma, self.wander).expr
        return NormalStep(self.drift, covariance[0, 0], covariance[0, 1], covariance[1, 1])

    def wanders(self) -> bool:
        return True

    def at_rate(self, rate: sp.Expr) -> "WanderingPath":
        return WanderingPath(rate, self.sigma, self.wander)

    def log_transform(self, population: Population) -> Derivation:
        unit = step_covariance(self.sigma, self.wander).then(
            "Take Z(t) as normal with that variance, for the logarithm of its transform",
            lambda covariance: -w * self.drift * t + w**2 * covariance[0, 0].xreplace({dt: t}) / 2,
        )
        return population.log_transform(unit)

    @lru_cache(maxsize=64)  # noqa: B019
    def _matched(self, population: Population, failed: bool) -> tuple[Derivation, Population]:
        """The passage of a Wiener process whose drift differs between units by as much as gives Z(t) its variance."""
        extra = sp.Dummy("extra", real=True)
        spread = sp.sqrt(sp.expand(self.normal_step().variance / dt - self.sigma**2) / dt).xreplace({dt: t})
        tail = LevyPath(WIENER, (self.drift + extra, self.sigma)).tails(Population.normal(extra, 0, spread), failed)
        return population.closed_tail(tail)

    def route(self, method: str, population: Population, values: Point) -> Route:
        (cdf, left), (sf, _) = self._matched(population, True), self._matched(population, False)
        # Past three times the mean crossing, the wandering would bring back more units than it takes over.
        mean = self.drift.xreplace({s: law.centre for s, law in population.effects if s not in left.bound()})
        return left.averaged(mapped(Closed(cdf.expr, sf.expr, method), {t: sp.Min(t, 3 * x / sp.Abs(mean))}))

    def notes(self, population: Population, values: Point, method: str) -> tuple[str, ...]:
        note = "This approximation leaves out units that cross and are then brought back by a rate that has turned."
        return (note,) if method == "matched" else ()

    def typical_time(self, level: float, population: Population, values: Point) -> float:
        return self._wiener.typical_time(level, population, values)

    def recipes(self, group: Group) -> Recipes:
        def matched() -> Derivation:
            tail, left = self._matched(group.population, True)
            return left.integrals(tail).put({t: group.clock})

        general = derivations.transform_recipes(group.log_transform)
        return {
            "step_covariance": lambda: step_covariance(self.sigma, self.wander),
            **{name: general[name] for name in ("laplace_transform", "cumulants")},
            **derivations.lifetime_recipes(group.tails),
            "lifetime_cdf_matched": matched,
        }

    def starts(self, population: Population, summary: StepSummary) -> list[Targets]:
        unit = self._wiener.matching(summary.rate, summary.variance(within=True) / 2)
        unit.append((self.wander, 0.2 * abs(summary.rate) / float(np.sqrt(summary.duration.max()))))
        return [unit + population.targets(unit, summary.variation)]

    def rank(self, population: Population, values: Point) -> tuple[float, float]:
        return self._wiener.rank(population, values)

    def walk(self, population: Population, values: Point, units: int, rng: np.random.Generator) -> Walk:
        """Each call takes its units on from where the last left them."""
        drawn, step = {**values, **population.sample(values, units, rng)}, self.normal_step()
        rates = np.zeros(units) + compiled(self.drift).one(drawn)
        moments = compiled(step.variance, step.covariance, step.rate_variance, self.sigma**2 * dt)

        def walk(begin: Times, end: Times, index: Index) -> tuple[Array, Array | float]:
            lengths, owners = np.broadcast_arrays(np.clip(end - begin, 1e-100, 1e50), index)
            order = np.argsort(owners, axis=None, kind="stable")
            h, unit = lengths.ravel()[order], owners.ravel()[order]
            variance, covariance, rate_variance, brownian = moments({**take(drawn, unit), "dt": h})
            change = np.sqrt(rate_variance) * rng.standard_normal(h.size)
            before = np.cumsum(change) - change
            rate = rates[unit] + before - before[np.searchsorted(unit, unit)]
            np.add.at(rates, unit, change)
            slope = covariance / rate_variance
            found = np.empty((2, h.size))
            rest = np.sqrt(variance - slope * covariance) * rng.standard_normal(h.size)
            found[:, order] = rate * h + slope * change + rest, brownian
            return found[0].reshape(lengths.shape), found[1].reshape(lengths.shape)

        return walk

    def constructor(self) -> str:
        return "WanderingRate"

    def describe_with(self, population: Population, values: Mapping[str, float], options: Sequence[str]) -> str:
        shown = population.shown(values)
        given = (f"{declared.name}={show(slot.xreplace(shown), values)}" for declared, slot in self.declared())
        return f"WanderingRate({', '.join([*given, *options])})"


class WanderingRate(Process):
    """A Wiener process whose rate of degradation itself moves like a Brownian motion.

    The lifetime is simulated, unless you ask for the approximation `method="matched"`, which is fast and has confidence
    intervals.

    Parameters
    ----------
    drift : float, str or distribution, optional
        The rate of degradation at time 0.
    sigma : float, str or distribution, optional
        The diffusion coefficient of the level.
    wander : float, str or distribution, optional
        The diffusion coefficient of the rate. After a time t the rate has changed with a standard deviation of wander
        √t.
    **parts
        `clock`, `level_scale`, `noise` and `start_sd`, as described under `Process`.
    """

    def __init__(self, drift: Value = None, sigma: Value = None, wander: Value = None, **parts: Unpack[Parts]) -> None:
        binder = Binder()
        path = WanderingPath(*binder.slots((DRIFT, SIGMA, WANDER), [drift, sigma, wander]))
        self._state(assemble(path, binder, parts), binder)
