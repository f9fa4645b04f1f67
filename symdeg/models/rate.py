"""Paths that are smooth but for reading error: each unit has a rate of its own (Morita 2017, chapter 3)."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from symdeg.errors import ModelError, NotAvailableError
from symdeg.models import derivations, effects, laws
from symdeg.models.clocks import bind_clock, describe_clock, time_at, validate_clock
from symdeg.models.derivations import Recipes
from symdeg.models.evidence import Evidence, Targets
from symdeg.models.law import Law, LawForm
from symdeg.models.likelihood import UnitLikelihood, summed, wear
from symdeg.models.process import Process, ProcessForm
from symdeg.models.stated import Binder, Parameter, check_slots, known, show
from symdeg.numeric import Array
from symdeg.passage.averages import Quotient
from symdeg.passage.route import Closed, Route, mapped
from symdeg.passage.simulation import Walk
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.parsing import parameter
from symdeg.symbols import t, x

RATE = parameter("rate")
_ERROR = (Parameter("bias", -math.inf), Parameter("noise"))


@dataclass(frozen=True)
class RateForm(ProcessForm):
    law: LawForm
    error: tuple[sp.Expr, ...]
    """The mean and the standard deviation of a reading's error."""
    clock: sp.Expr = t

    methods: ClassVar[tuple[str, ...]] = ("closed", "quadrature", "simulation")
    exact: ClassVar[tuple[str, ...]] = ("closed", "quadrature")
    mixes: ClassVar[bool] = False

    def bound(self) -> tuple[sp.Symbol, ...]:
        return (RATE,)

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        return list(zip(_ERROR, self.error, strict=True))

    def validate(self, values: Point) -> None:
        check_slots(self.declared(), values)
        validate_clock(self.clock, values)
        effects.check_positive(RATE, self.law, values)

    def needless(self) -> set[sp.Symbol]:
        return (
            set().union(*(slot.free_symbols for slot in self.error))
            - self.clock.free_symbols
            - set().union(*(slot.free_symbols for slot in self.law.slots))
        )

    def operational_time(self) -> sp.Expr:
        return self.clock

    def falls(self, values: Point) -> bool:
        return False

    def dips(self, values: Point) -> bool:
        return True

    def typical_time(self, level: float, values: Point) -> float:
        return time_at(self.clock, level / float(known(self.law.centre, values) or 1), values)

    def mean_path(self) -> sp.Expr:
        return self.clock * derivations.cumulants(self.law.log_transform(), 1).expr[0]

    def _tails(self, failed: bool) -> Derivation:
        if self.law.support[0] != 0:
            raise NotAvailableError("A rate that is cut off at 0 has no closed form. Use method='quadrature'.")
        return self.law.tail(upper=failed).put({x: x / t}, "A unit has failed if its rate is above x / t")

    def tails(self, failed: bool) -> Derivation:
        return self._tails(failed).put({t: self.clock})

    def recipes(self) -> Recipes:
        return {**derivations.lifetime_recipes(self.tails), **self.likelihood_recipes()}

    def route(self, method: str, values: Point) -> Route:
        if method == "closed":
            return mapped(Closed(self._tails(True).expr, self._tails(False).expr), {t: self.clock})
        return mapped(Quotient(self.law.spread(RATE, sp.S.Zero)), {t: self.clock})

    def _reading(self) -> LawForm:
        return laws.Normal._family(RATE * t + self.error[0], self.error[1])

    def step_tails(self) -> tuple[sp.Expr, sp.Expr]:
        below, above = (self._reading().tail(upper).expr.xreplace({x: wear}) for upper in (False, True))
        return below, above

    @lru_cache(maxsize=128)  # noqa: B019
    def likelihood(self) -> UnitLikelihood:
        density = Derivation.start(
            "The log density of a reading, given the unit's rate", self._reading().log_density(wear)
        )
        return replace(summed([density])[0].averaged(((RATE, self.law),)), observations="readings")

    def starts(self, evidence: Evidence) -> Iterable[Targets]:
        rate, step = abs(evidence.rate), evidence.duration.sum() / evidence.steps.sum()
        noise = math.sqrt(evidence.variance(within=True) * step)
        return [
            [*self.law.targets(rate, rate * evidence.variation), (self.error[0], 0.01 * noise), (self.error[1], noise)]
        ]

    def walk(self, values: Point, units: int, rng: np.random.Generator) -> Walk:
        rates, clock = self.law.sample(values, units, rng, 0.0), compiled(self.clock).one
        return lambda begin, end, index: (
            rates[index] * (clock({**values, "t": end}) - clock({**values, "t": begin})),
            0.0,
        )

    def observe(self, wear: Array, values: Point, rng: np.random.Generator) -> Array:
        return np.vstack([wear[:1], wear[1:] + laws.Normal._family(*self.error).sample(values, wear[1:].shape, rng)])

    def describe(self, values: Mapping[str, float]) -> str:
        bias, noise = (show(slot, values) for slot in self.error)
        clock = "" if self.clock == t else f", clock={describe_clock(self.clock, values)}"
        return f"RandomRate({self.law.describe(values)}, bias={bias}, noise={noise}{clock})"


class RandomRate(Process):
    """The wear is rate × t, with the rate drawn for each unit from a law.

    Each reading after the start adds a normal error with mean `bias` and standard deviation `noise`. The lifetime is
    that of the true wear, and doesn't need them.
    """

    _form: RateForm

    def __init__(self, rate: Law, *, bias: Any = None, noise: Any = None, clock: Any = None) -> None:
        if not isinstance(rate, Law):
            raise ModelError(f"The rate must be a law, such as symdeg.laws.Gamma(shape=20, rate=10), not {rate!r:.60}.")
        rate._plain("A random rate")
        binder = Binder()
        form = RateForm(
            binder.adopt(rate, "rate_{}".format), binder.slots(_ERROR, [bias, noise]), bind_clock(clock, binder)
        )
        binder.refuse_effects("RandomRate")
        self._state(form, binder)
