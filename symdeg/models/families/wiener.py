"""The Wiener process with drift, read exactly or with error."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from symdeg.models import laws
from symdeg.models.clocks import bind_clock
from symdeg.models.derivations import Recipes
from symdeg.models.evidence import Evidence, Targets
from symdeg.models.family import Family
from symdeg.models.law import LawForm
from symdeg.models.levy import LevyForm, LevyProcess
from symdeg.models.likelihood import Covariance, UnitLikelihood, exposure, innovation, pivot, summed
from symdeg.models.stated import Binder, Parameter, show
from symdeg.numeric import Array
from symdeg.symbolic.compiling import Point
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import dt, t, x

DRIFT, SIGMA, NOISE = Parameter("drift", -math.inf), Parameter("sigma"), Parameter("noise")
WIENER = Family(
    "WienerProcess", (DRIFT, SIGMA), marginal=laws.Normal._family(DRIFT.symbol * t, SIGMA.symbol * sp.sqrt(t))
).register()


@dataclass(frozen=True)
class NoisyForm(LevyForm):
    """Two neighbouring increments share a reading, and so its error. Their innovations are independent again."""

    noise: sp.Expr = NOISE.symbol
    mixes: ClassVar[bool] = False

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        return [*super().declared(), (NOISE, self.noise)]

    def needless(self) -> set[sp.Symbol]:
        return self.noise.free_symbols - sp.Tuple(*self.slots, self.clock).free_symbols

    def _innovation(self) -> LawForm:
        return laws.Normal._family(self.slots[0] * exposure, sp.sqrt(pivot))

    @lru_cache(maxsize=128)  # noqa: B019
    def likelihood(self) -> UnitLikelihood:
        own, shared = self.slots[1] ** 2 * dt, self.noise**2
        density = Derivation.start("The log density of a step's innovation", self._innovation().log_density(innovation))
        return replace(summed([density])[0], covariance=Covariance(own + shared, own + 2 * shared, -shared)).averaged(
            self.effects
        )

    def recipes(self) -> Recipes:
        return {k: v for k, v in super().recipes().items() if k not in ("score", "fisher_information")} | {
            "log_likelihood": lambda: self.likelihood().derivation()
        }

    def step_tails(self) -> tuple[sp.Expr, sp.Expr]:
        below, above = (self._innovation().tail(upper).expr.xreplace({x: innovation}) for upper in (False, True))
        return below, above

    def starts(self, evidence: Evidence) -> Iterable[Targets]:
        noise = math.sqrt(evidence.variance(within=True) * evidence.duration.sum() / evidence.steps.sum())
        return [[*targets, (self.noise, 0.3 * noise)] for targets in super().starts(evidence)]

    def observe(self, wear: Array, values: Point, rng: np.random.Generator) -> Array:
        return np.vstack([wear[:1], wear[1:] + laws.Normal._family(0, self.noise).sample(values, wear[1:].shape, rng)])

    def describe(self, values: Mapping[str, float]) -> str:
        return f"{super().describe(values)[:-1]}, noise={show(self.noise, values)})"


class WienerProcess(LevyProcess):
    """Z(t) ~ Normal(drift t, sigma² t). It can fall, and its lifetime is the first passage.

    With a negative drift some units never fail. `noise` is the standard deviation of an error in each reading after the
    start, or a name for it; it changes fits and simulated paths, but not the lifetime.
    """

    def __init__(self, drift: Any = None, sigma: Any = None, *, noise: Any = 0, clock: Any = None) -> None:
        if isinstance(noise, int | float) and noise == 0:
            self._member(WIENER, [drift, sigma], clock)
            return
        binder = Binder()
        growth = binder.slot(DRIFT.symbol, drift)
        effects, binder.effects = tuple(binder.effects), []
        spread, error = binder.slots((SIGMA, NOISE), [sigma, noise])
        binder.refuse_effects("a process with reading error")
        self._state(NoisyForm(WIENER, (growth, spread), effects, bind_clock(clock, binder), error), binder)
