"""The compound Poisson process."""

from functools import cache, cached_property
from typing import Unpack

import numpy as np
import sympy as sp

from symdeg.errors import ModelError, NotAvailableError
from symdeg.models import laws
from symdeg.models.distribution import Law, LawFamily, LawForm, refuse_reciprocal
from symdeg.models.family import Family, exponentiated
from symdeg.models.form import Binder, Parameter, Value, known
from symdeg.models.levy import LevyProcess
from symdeg.models.parts import Parts, assemble
from symdeg.models.paths.levy import LevyPath
from symdeg.numeric import Array, Shape
from symdeg.passage.lattice import span_of
from symdeg.symbolic.compiling import take
from symdeg.symbolic.counts import SLACK
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import t, w, x

RATE, SIZE = Parameter("rate"), Parameter("jumps")
_MANY = 20_000_000  # jumps in one call


class _FixedJumps(Family):
    def tails(self, failed: bool) -> Derivation:
        """Failure is the n-th arrival, whose time has a gamma law. A level of 0.3 takes 3 jumps of 0.1, not 4."""
        arrival = laws.Gamma.family(sp.ceiling(x / SIZE.symbol * (1 - SLACK)), RATE.symbol)
        tail = laws.Gamma.family(*arrival.family.symbols).tail(upper=not failed)
        return tail.put({**arrival.mapping, x: t})

    def candidate(self, exponent: sp.Expr, mean: sp.Expr, variance: sp.Expr) -> tuple[sp.Expr, ...] | None:
        return None if (span := span_of(exponent)) is None else (mean / span, span)


FIXED = _FixedJumps(
    "CompoundPoissonProcess",
    (RATE, SIZE),
    laplace_exponent=RATE.symbol * (1 - sp.exp(-SIZE.symbol * w)),
    sample=lambda rng, size, duration, rate, jump: jump * rng.poisson(np.minimum(rate * duration, 1e18), size),
).register()


class RandomJumps(Family):
    jumps: LawForm

    @cached_property
    def exponent(self) -> Derivation:
        defining = RATE.symbol * self.jumps.mean_of(1 - sp.exp(-w * x))
        try:
            log = self.jumps.log_transform()
        except NotAvailableError:
            return Derivation.start("No rule fits the Lévy-Khintchine integral, so it is left to quadrature", defining)
        found = log.then(
            "Take the rate times 1 less the jumps' transform", lambda log: RATE.symbol * (1 - exponentiated(log))
        )
        ends = [{"jumps_low": 0.3 * k, "jumps_high": 1.1 + k} for k in (1, 2)]
        return found.checked("the Lévy-Khintchine integral", defining, points=ends)

    def jump_density(self) -> sp.Expr | None:
        return RATE.symbol * exponentiated(self.jumps.log_density()) if self.jumps.support == (0, sp.oo) else None

    def draw(self, rng: np.random.Generator, size: Shape, duration: Array, rate: Array, *slots: Array) -> Array:
        counts = rng.poisson(np.minimum(rate * duration, 1e18), size).ravel()
        given = {
            s.name: np.broadcast_to(v, size).ravel() if np.ndim(v) else v
            for s, v in zip(self.symbols[1:], slots, strict=True)
        }
        if counts.max(initial=0) > 50 * _MANY:
            raise ModelError(
                f"One increment has {counts.max():.3g} jumps, too many to draw. Use a gamma process, or shorter times."
            )
        totals = np.zeros(counts.size)
        while counts.any():
            now = np.minimum(counts, 1 + _MANY // int(np.count_nonzero(counts)))
            owner = np.repeat(np.arange(counts.size), now)
            totals += np.bincount(owner, self.jumps.sample(take(given, owner), owner.size, rng), counts.size)
            counts -= now
        return totals.reshape(size)

    def describe(self, slots: list[str], definition: str) -> str:
        jumps = self.jumps.family(*map(sp.Symbol, slots[1:])).describe({})
        return f"{self.name}(rate={slots[0]}, jumps={jumps}"

    def __reduce__(self) -> tuple[object, ...]:
        return jump_family, (self.jumps.family,)


@cache
def jump_family(law: LawFamily) -> RandomJumps:
    declared = tuple(p._replace(name=f"jumps_{p.name}") for p in law.parameters)
    family = RandomJumps("CompoundPoissonProcess", (RATE, *declared))
    family.jumps, family.sample = law(*(p.symbol for p in declared)), family.draw
    return family


class CompoundPoissonProcess(LevyProcess):
    """Degradation by shocks that arrive at a constant rate, each of which adds a jump.

    Parameters
    ----------
    rate : float, str or distribution, optional
        The mean number of shocks per unit of time.
    jumps : float, str or distribution, optional
        The size of every jump, or the distribution of the sizes, which must be positive.
    **parts
        `clock`, `level_scale`, `noise` and `start_sd`, as described under `Process`.
    """

    def __init__(self, rate: Value = None, jumps: Value = None, **parts: Unpack[Parts]) -> None:
        if not isinstance(jumps, Law):
            self._member(FIXED, [rate, jumps], parts)
            return
        binder = Binder()
        refuse_reciprocal(jumps, "A jump")
        law = binder.adopt(jumps, "jumps_{}".format)
        if law.support[0] == -sp.oo or (known(law.support[0], binder.values) or 0) < 0:
            raise ModelError(
                f"Jumps of {jumps} can be negative, and such a process can fall. Give a distribution on positive "
                f"values."
            )
        slots = (binder.slot(RATE.symbol, rate), *law.slots)
        self._state(assemble(LevyPath(jump_family(law.family), slots), binder, parts), binder)
