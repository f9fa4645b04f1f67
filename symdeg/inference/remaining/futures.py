"""The model of one unit from its last reading on: the clock shifted, and each prior replaced by its posterior."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.inference.remaining.history import AGE
from symdeg.inference.remaining.posteriors import by_quadrature, conjugate, named
from symdeg.models import laws
from symdeg.models.families.wiener import NoisyForm
from symdeg.models.frailty import FrailtyForm
from symdeg.models.law import LawForm
from symdeg.models.levy import LevyForm
from symdeg.models.likelihood import UnitLikelihood, exposure, innovation, pivot
from symdeg.models.mixture import MixtureForm
from symdeg.models.process import ProcessForm
from symdeg.models.rate import RateForm
from symdeg.models.sums import SumForm
from symdeg.passage.averages import Averaged
from symdeg.passage.route import Route, mapped
from symdeg.symbolic import rules
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import t, x

DISTANCE = sp.Symbol("distance from the start", positive=True)
LEFT = sp.Symbol("distance left by the reading", positive=True)


@dataclass(frozen=True)
class _Assigned(MixtureForm):
    """A mixture with every weight given, since any of them may be tiny."""

    @property
    def weights(self) -> tuple[sp.Expr, ...]:
        return self.leading


@dataclass
class Future:
    form: ProcessForm
    slots: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    """What the symbols of a conjugate posterior stand for."""
    distance: LawForm | None = None
    """The law of the wear that is left, where the readings have errors."""
    posteriors: dict[str, Derivation] = field(default_factory=dict)
    laws: tuple[LawForm, ...] = ()
    """Posteriors that are left to quadrature."""

    def completed(self, route: Route) -> Route:
        route = mapped(route, self.slots)
        return route if self.distance is None else Averaged(route, self.distance.spread(x, sp.S.Zero))

    def names(self) -> set[str]:
        """Of the symbols that the form's own parameters may not show."""
        laws = [*self.laws, *([self.distance] if self.distance else [])]
        parts = [part for law in laws for part in (law.log_density(), law.centre, law.scale, *law.support)]
        return {symbol.name for symbol in sp.Tuple(*parts, *self.slots.values()).free_symbols}


@lru_cache(maxsize=128)
def future(form: ProcessForm, pace: sp.Expr) -> Future:
    """`pace` is how fast the unit will age."""

    def later(clock: sp.Expr) -> sp.Expr:
        return clock.xreplace({t: AGE + pace * t})

    def shifted(part: LevyForm) -> LevyForm:
        return replace(part, clock=pace * t if part.clock == t else later(part.clock) - part.clock.xreplace({t: AGE}))

    if isinstance(form, RateForm):
        # The wear is known given the rate, so a unit that still works has a rate below distance / clock.
        limit = DISTANCE / form.clock.xreplace({t: AGE})
        law = by_quadrature(*form.likelihood().effects[0], form.likelihood().conditional, limit)
        return Future(replace(form, law=law, clock=later(form.clock)), {x: DISTANCE}, laws=(law,))
    if isinstance(form, FrailtyForm):
        law = by_quadrature(*form.likelihood().effects[0], form.likelihood().conditional)
        return Future(replace(form, law=law, base=shifted(form.base)), laws=(law,))
    if isinstance(form, MixtureForm):
        return _of_mixture(form, [shifted(group) for group in form.groups if isinstance(group, LevyForm)])
    if isinstance(form, NoisyForm):
        return _of_noisy(shifted(form), form.likelihood(), form.noise)
    if isinstance(form, LevyForm):
        return _informed(shifted(form), form.likelihood(), "posterior") if form.effects else Future(shifted(form))
    if isinstance(form, SumForm) and not form.units_differ():
        return Future(replace(form, parts=tuple(map(shifted, form.parts))))
    raise NotAvailableError("symdeg can't tell what a unit's path says of it under this model. Fit a named model.")


def _informed(form: LevyForm, likelihood: UnitLikelihood, prefix: str) -> Future:
    if not form.effects:
        return Future(form)
    if len(form.effects) > 1:
        raise NotAvailableError("Remaining life is given for one random parameter. Fix all but one.")
    ((symbol, prior),) = form.effects
    if (found := conjugate(symbol, prior, likelihood.conditional)) is not None:
        law, slots = named(prior, prefix, found.expr)
        return Future(replace(form, effects=((symbol, law),)), slots, posteriors={f"{prefix}_parameters": found})
    law = by_quadrature(symbol, prior, likelihood.conditional)
    return Future(replace(form, effects=((symbol, law),)), laws=(law,))


def _of_mixture(form: MixtureForm, groups: list[LevyForm]) -> Future:
    likelihood = form.likelihood()
    pairs = enumerate(zip(groups, likelihood.groups, strict=True), start=1)
    parts = [_informed(group, own, f"posterior_{k}") for k, (group, (_, own)) in pairs]
    if any(part.laws for part in parts):
        raise NotAvailableError("Within a mixture a random parameter needs a closed posterior. Give it its usual law.")
    # Bayes' rule by the odds against each group, so that what the groups share cancels before it is rounded.
    weights = tuple(
        1 / sp.Add(*(d / c * sp.exp(other.total.expr - own.total.expr) for d, other in likelihood.groups))
        for c, own in likelihood.groups
    )
    return Future(
        _Assigned(tuple(part.form for part in parts), weights),
        {symbol: slot for part in parts for symbol, slot in part.slots.items()},
        posteriors={name: found for part in parts for name, found in part.posteriors.items()},
    )


def _of_noisy(form: LevyForm, likelihood: UnitLikelihood, noise: sp.Expr) -> Future:
    """Of all the innovations only the last holds the last reading's error, so that is regressed on it."""
    gain = noise**2 / pivot
    centre, variance = LEFT + gain * (innovation - form.slots[0] * exposure), noise**2 * (1 - gain)
    given_drift = laws.Normal._family(centre, sp.sqrt(variance))
    if not form.effects:
        return Future(form, distance=given_drift)
    ((drift, prior),) = form.effects
    alone = conjugate(drift, prior, likelihood.conditional)
    jointly = conjugate(drift, prior, likelihood.conditional + given_drift.log_density(x))
    if alone is None or jointly is None or prior.family is not laws.Normal._family:
        raise NotAvailableError("With reading error, remaining life needs a normal drift. Fit 'wiener-random-noise'.")
    (mean, sd), slope = alone.expr, rules.separate(centre, drift)[drift]
    distance = laws.Normal._family(centre.xreplace({drift: mean}), sp.sqrt(variance + (slope * sd) ** 2))
    law, slots = named(prior, "posterior", jointly.expr)
    return Future(replace(form, effects=((drift, law),)), slots, distance, {"posterior_parameters": alone})
