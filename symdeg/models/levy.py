"""A Lévy process on a clock, with parameters that may vary from unit to unit."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symdeg.errors import ModelError, NotAvailableError
from symdeg.models import derivations, effects, passage
from symdeg.models.clocks import bind_clock, describe_clock, time_at, validate_clock
from symdeg.models.derivations import Recipes
from symdeg.models.evidence import Evidence, Targets
from symdeg.models.exponents import triplet, validate_exponent, validate_levy_density
from symdeg.models.family import Family, TypedFamily, recognise, typed_family
from symdeg.models.law import LawForm
from symdeg.models.likelihood import UnitLikelihood, summed
from symdeg.models.process import Process, ProcessForm
from symdeg.models.sampling import draw_increments
from symdeg.models.stated import Binder, Parameter, check_slots, known, parameters, show, substitute
from symdeg.numeric import Array
from symdeg.numeric.roots import increasing_root
from symdeg.passage.route import Route, mapped
from symdeg.passage.simulation import Walk
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.parsing import expression, number
from symdeg.symbols import dt, t, w, x

cached = lru_cache(maxsize=512)


@dataclass(frozen=True)
class LevyForm(ProcessForm):
    family: Family
    slots: tuple[sp.Expr, ...]
    """What stands for each of the family's parameters."""
    effects: tuple[tuple[sp.Symbol, LawForm], ...] = ()
    """Symbols in the slots that are drawn once for each unit."""
    clock: sp.Expr = t

    @property
    def mapping(self) -> dict[sp.Symbol, sp.Expr]:
        return dict(zip(self.family.symbols, self.slots, strict=True))

    def bound(self) -> tuple[sp.Symbol, ...]:
        return tuple(symbol for symbol, _ in self.effects)

    def operational_time(self) -> sp.Expr:
        return self.clock

    @cached
    def exponent(self) -> Derivation:
        """The Laplace exponent of one unit, on its own clock."""
        return self.family.exponent.put(self.mapping)

    @cached
    def resolved(self) -> "LevyForm":
        """The same process as a member of a family with a closed law, if it is one."""
        found = recognise(self.exponent().expr) if isinstance(self.family, TypedFamily) else None
        return self if found is None else replace(self, family=found[0], slots=found[1])

    def typical(self, values: Point) -> dict[str, Any]:
        """The values, with each random symbol at the centre of its law."""
        centres = {symbol.name: known(law.centre, values) for symbol, law in self.effects}
        return {**values, **{name: centre for name, centre in centres.items() if centre is not None}}

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        return list(zip(self.family.parameters, self.slots, strict=True))

    def validate(self, values: Point) -> None:
        validate_clock(self.clock, values)
        for symbol, law in self.effects:
            effects.validate(self, symbol, law, values)
        typical = self.typical(values)
        check_slots(self.declared(), typical)
        if self.family.levy_density is not None and not self.family.trusted:
            validate_levy_density(self.family.levy_density.xreplace(self.mapping), typical)
        elif not self.family.trusted:
            validate_exponent(self.exponent().expr, typical)

    def falls(self, values: Point) -> bool:
        if self.family.marginal is not None:
            return self.family.marginal.support[0] != 0
        drift, variance, _ = triplet(self.exponent().expr)
        return variance != 0 or (known(drift, self.typical(values)) or 0) < 0

    def log_transform(self, clocked: bool = True) -> Derivation:
        """log E exp(-w Z(t))."""
        return effects.log_transform(self).put({t: self.clock} if clocked else {})

    def tails(self, failed: bool) -> Derivation:
        return effects.tails(self.resolved(), failed).put({t: self.clock, x: self.signal()[1]})

    def recipes(self) -> Recipes:
        def plain(derive: Any) -> Any:
            def recipe() -> Derivation:
                if self.effects:
                    raise NotAvailableError(
                        "With a random parameter the steps of a unit are dependent: it is no Lévy process."
                    )
                return derive()

            return recipe

        def birnbaum_saunders() -> Derivation:
            return derivations.birnbaum_saunders(self.log_transform(clocked=False)).put({x: self.signal()[1]})

        general = derivations.transform_recipes(self.log_transform)
        if self.falls({}):  # the tail of Z(t) is then no survival
            del general["saddlepoint_survival"]
        steps = self.log_likelihood if not self.effects else lambda: self.likelihood().derivation()
        return {
            "laplace_exponent": plain(self.exponent),
            **general,
            "birnbaum_saunders": plain(birnbaum_saunders),
            **derivations.lifetime_recipes(self.tails),
            "log_likelihood": steps,
            "score": lambda: derivations.score(steps(), parameters(self)),
            "fisher_information": plain(self.fisher_information),
        }

    def step_law(self, duration: sp.Expr = dt) -> LawForm:
        """The law of one unit's increment while its clock advances by the duration."""
        form = self.resolved()
        if form.family.marginal is None:
            raise NotAvailableError("The increments have no density in closed form. Fit the model with method='gmm'.")
        return substitute(form.family.marginal, {**form.mapping, t: duration})

    def log_density(self, duration: sp.Expr = dt) -> Derivation:
        law = self.step_law(duration)
        return Derivation.start(f"The log density of the {law.family.name} law", law.family.log_density).put(
            law.mapping
        )

    def _step(self) -> sp.Expr:
        return dt if self.clock == t else self.clock.xreplace({t: t + dt}) - self.clock

    def log_likelihood(self) -> Derivation:
        """Of an increment x in a step dt, which starts at t."""
        law = self.step_law(self._step())
        return self.log_density(self._step()).checked(
            "a total probability of 1", sp.S.One, quantity=lambda log: sp.Integral(sp.exp(log), (x, *law.support))
        )

    def fisher_information(self) -> Derivation:
        """Of one step dt, which starts at t."""
        law, symbols = self.step_law(self._step()), parameters(self)
        if not symbols:
            raise NotAvailableError("The model has no parameters.")
        jacobian = sp.ImmutableMatrix(law.slots).jacobian(symbols)
        return law.family.fisher_information.put(law.mapping).then(
            f"Change to {', '.join(map(str, symbols))} by the Jacobian", lambda own: jacobian.T * own * jacobian
        )

    @cached
    def likelihood(self) -> UnitLikelihood:
        return summed([self.log_density()])[0].averaged(self.effects)

    def step_tails(self) -> tuple[sp.Expr, sp.Expr]:
        return self.step_law().tail(upper=False).expr, self.step_law().tail(upper=True).expr

    def mean_and_variance(self, values: Point) -> tuple[float, float]:
        """Of a typical unit's wear, per unit of its clock."""
        mean, variance = compiled(*self._cumulants())(self.typical(values))
        return float(mean), float(variance)

    @cached
    def _cumulants(self) -> tuple[sp.Expr, ...]:
        return tuple(derivations.cumulants(self.exponent().then("Negate", lambda phi: -phi), 2).expr)

    def matching(self, mean: float, variance: float) -> Targets:
        """The slots' values that give that mean and variance per unit of the clock."""
        form = self.resolved()
        wanted = compiled(*form.family.by_cumulants(x, w))({"x": mean, "w": variance})
        return list(zip(form.slots, map(float, wanted), strict=True))

    def starts(self, evidence: Evidence) -> Iterable[Targets]:
        targets = self.matching(evidence.rate, evidence.variance(within=bool(self.effects)))
        for symbol, law in self.effects:
            slot, value = next((slot, value) for slot, value in targets if slot.has(symbol))
            centre = 1 / value if slot == 1 / symbol else value
            targets += law.targets(centre, abs(centre) * evidence.variation)
        return [targets]

    def route(self, method: str, values: Point) -> Route:
        return mapped(effects.route(self.resolved(), method, values), {t: self.clock, x: self.signal()[1]})

    def doubts(self, values: Point) -> list[str]:
        found = (effects.negative_share(symbol, law, values) for symbol, law in self.effects if symbol.is_positive)
        return [message for message in found if message]

    def notes(self, values: Point, method: str) -> tuple[str, ...]:
        shares = {
            s: law.share_below(sp.S.Zero, values)
            for s, law in self.effects
            if s.is_positive and law.support[0] == -sp.oo
        }
        closed = method == "closed" and not (shares and self.tails(True).expr.has(sp.Integral))
        treatment = "keeps them, as the likelihood does" if closed else "leaves them out"
        return tuple(
            f"The normal law gives a share {share:.1g} of the units a negative {symbol}. The {method} route "
            f"{treatment}."
            for symbol, share in shares.items()
            if share > 1e-10
        )

    def typical_time(self, level: float, values: Point) -> float:
        """When t φ(1/x) = 1, which is x / mean for a law that is narrow."""
        at = self.typical(values)
        wear = float(compiled(self.signal()[1]).one({**at, "x": level}))
        pace = abs(float(compiled(self.exponent().expr).one({**at, "w": 1 / wear})))
        return time_at(self.clock, 1 / pace, at) if pace > 0 else 1.0

    def walk(self, values: Point, units: int, rng: np.random.Generator) -> Walk:
        form = self.resolved()
        drawn = dict(values) | {
            s.name: law.sample(values, units, rng, effects.floor(form, s)) for s, law in form.effects
        }
        clock, variance = compiled(form.clock).one, compiled(triplet(form.exponent().expr).variance).one

        def walk(begin: Any, end: Any, index: Any) -> tuple[Array, Any]:
            at = take(drawn, index)
            duration = clock({**at, "t": end}) - clock({**at, "t": begin})
            duration = np.clip(np.nan_to_num(duration, nan=np.inf), 1e-300, 1e150)
            shape = np.broadcast_shapes(np.shape(duration), index.shape)
            return form.increments({**at, "t": duration}, shape, rng, self.typical(values)), variance(at) * duration

        return walk

    def increments(self, at: Point, shape: tuple[int, ...], rng: np.random.Generator, typical: Point) -> Array:
        """Draws of Z(t), on the process's own clock."""
        if self.family.sample is not None:
            return self.family.sample(rng, shape, *compiled(t, *self.slots)(at))
        if self.family.marginal is not None:
            return self.step_law(t).sample(at, shape, rng)
        drift, variance, jumps = triplet(self.exponent().expr)
        mean, spread = compiled(drift * t, sp.sqrt(variance * t))(at)
        total = mean + spread * rng.standard_normal(shape)
        if jumps == 0:
            return total
        if found := recognise(jumps):
            return total + LevyForm(*found).increments(at, shape, rng, typical)
        route = passage.transform_route(passage.wear_transform(-t * jumps, sp.S.Zero), "inversion", typical)
        log = compiled(sp.log(t * jumps, evaluate=False)).one
        usual = {**typical, "t": np.mean(at["t"])}
        root = increasing_root(lambda u, _: log({**usual, "w": np.exp(u)}) - np.log(0.5), np.zeros(1), 1.0, limit=100)
        half = increasing_root(
            lambda u, _: log({**usual, "w": np.exp(u)}) - log({**usual, "w": 1e30}) + 1, np.zeros(1), 1.0, limit=100
        )
        return total + draw_increments(route, at, np.exp(-min(root[0], half[0])), shape, rng)

    def describe(self, values: Mapping[str, float]) -> str:
        laws = {symbol: sp.Symbol(law.describe(values)) for symbol, law in self.effects}
        definition = self.family.stated_exponent if self.family.levy_density is None else self.family.levy_density
        stated = "" if definition is None else show(definition.xreplace(self.mapping).xreplace(laws), values)
        opened = self.family.describe([show(slot.xreplace(laws), values) for slot in self.slots], stated)
        return opened + (")" if self.clock == t else f", clock={describe_clock(self.clock, values)})")


class LevyProcess(Process):
    """Any Lévy process, from its Laplace exponent φ(w) as text or SymPy: E exp(-w Z(t)) = exp(-t φ(w)).

    Every other name in it is a parameter. Give those their numbers, or laws, with `subs`. `clock` is a `PowerLaw`, or
    any expression in t that rises from 0.
    """

    _form: LevyForm

    def __init__(self, exponent: Any, *, clock: Any = None) -> None:
        exponent = expression(exponent, "A Laplace exponent", [w])
        if not exponent.has(w):
            raise ModelError(
                f"{exponent} is no Laplace exponent: it doesn't depend on w. Write one like a*log(1 + w/b)."
            )
        self._typed(typed_family(exponent, None), clock)

    @classmethod
    def from_levy_density(cls, density: Any, *, clock: Any = None) -> "LevyProcess":
        """The process whose jumps of a size near x arrive at the rate density(x) dx."""
        process = object.__new__(LevyProcess)
        process._typed(typed_family(None, expression(density, "A Lévy density", [x])), clock)
        return process

    def _typed(self, family: Family, clock: Any) -> None:
        binder = Binder()
        self._state(LevyForm(family, family.symbols, (), bind_clock(clock, binder, family.symbols)), binder)

    def _member(self, family: Family, given: list[Any], clock: Any) -> None:
        """State a member of a built-in family."""
        binder = Binder()
        slots = binder.slots(family.parameters, given)
        self._state(LevyForm(family, slots, tuple(binder.effects), bind_clock(clock, binder, slots)), binder)

    def _rebuilt(self, mapping: Mapping[sp.Symbol, sp.Expr], binder: Binder) -> LevyForm:
        form = substitute(self._form, mapping)
        if any(
            not any(slot.has(symbol) for slot in form.slots) or form.clock.has(symbol) for symbol, _ in binder.effects
        ):
            binder.refuse_effects("a clock or a law")
        form = replace(form, effects=(*form.effects, *binder.effects))
        if not isinstance(form.family, TypedFamily):
            return form
        # A zero or a negative number for a name that was derived as positive changes the structure, and so does a power
        # of w that makes a drift or a Brownian term. Such a number is put in for good.
        powers = {
            p.exp for p in sp.S(form.family.stated_exponent or 0).xreplace(form.mapping).atoms(sp.Pow) if p.base == w
        }
        fixed = {
            s: number(binder.values[s.name])
            for s in form.slots
            if s.is_Symbol and s.name in binder.values
            if (s.is_positive and binder.values[s.name] <= 0) or (s in powers and binder.values[s.name] in (1, 2))
        }
        if not fixed:
            return form
        exponent, density = (
            None
            if stated is None
            else expression(
                stated.xreplace(form.mapping).xreplace(fixed),
                f"With {', '.join(f'{s} = {v}' for s, v in fixed.items())}, {stated}",
                [w, x],
            )
            for stated in (form.family.stated_exponent, form.family.levy_density)
        )
        if not (density if exponent is None else exponent).has(w, x):  # type: ignore[union-attr]
            raise ModelError(f"With {fixed} the process has no wear at all. Give positive values.")
        family = typed_family(exponent, density)
        return replace(form, family=family, slots=family.symbols, clock=form.clock.xreplace(fixed))
