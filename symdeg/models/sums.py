"""Weighted sums of independent processes, as when several sensors watch one part (Qin 2017, chapter 2)."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from symdeg.errors import ModelError, NotAvailableError
from symdeg.models import derivations, effects, passage
from symdeg.models.derivations import Recipes
from symdeg.models.evidence import Evidence, Targets
from symdeg.models.exponents import triplet
from symdeg.models.family import typed_family
from symdeg.models.levy import LevyForm
from symdeg.models.likelihood import UnitLikelihood
from symdeg.models.process import Process, ProcessForm
from symdeg.models.stated import Binder, Parameter, Stated, known, parameters, show
from symdeg.passage.addition import Added, Refined
from symdeg.passage.averages import Averaged
from symdeg.passage.route import Route, mapped
from symdeg.passage.simulation import Walk
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import t, w, x

_WEIGHT = Parameter("weight")


@dataclass(frozen=True)
class SumForm(ProcessForm):
    parts: tuple[LevyForm, ...]
    weights: tuple[sp.Expr, ...]

    methods: ClassVar[tuple[str, ...]] = (*ProcessForm.methods, "convolution")
    exact: ClassVar[tuple[str, ...]] = ("convolution", "closed", "inversion")

    def _scaled(self, derivations: Sequence[Derivation]) -> Derivation:
        scaled = [
            part.put({w: weight * w}, "Scale w by the weight")
            for part, weight in zip(derivations, self.weights, strict=True)
        ]
        return Derivation.joined(scaled).found("Add the independent parts", sp.Add(*(part.expr for part in scaled)))

    @lru_cache(maxsize=512)  # noqa: B019
    def single(self) -> LevyForm | None:
        """The sum as one process, which it is if all parts run on one clock."""
        if len({part.clock for part in self.parts}) > 1:
            return None
        family = typed_family(self._scaled([part.exponent() for part in self.parts]).expr, None)
        return LevyForm(
            family, family.symbols, tuple(e for part in self.parts for e in part.effects), self.parts[0].clock
        )

    def log_transform(self) -> Derivation:
        return self._scaled([part.log_transform() for part in self.parts])

    def recipes(self) -> Recipes:
        recipes = derivations.transform_recipes(self.log_transform)
        if (single := self.single()) is None:
            return recipes
        recipes = single.recipes() | recipes
        if not single.effects:
            recipes["laplace_exponent"] = lambda: self._scaled([part.exponent() for part in self.parts])
        return recipes

    def falls(self, values: Point) -> bool:
        return any(part.falls(values) for part in self.parts)

    def route(self, method: str, values: Point) -> Route:
        single = self.single()
        if self.falls(values) and not (single and single.resolved().family.marginal):
            raise NotAvailableError(passage.FALLS)
        varying = tuple(effect for part in self.parts for effect in part.effects)
        if method == "convolution":
            # Two closed laws need one real integral, where their averaged transforms need one at each node of a
            # contour.
            added = self._added(values) if varying and len(self.parts) == 2 and not self.falls(values) else None
            if added is None or any(part.tails(True).expr.has(sp.Integral, sp.ceiling) for part in self.parts):
                raise NotAvailableError(
                    "Convolution is for two parts with closed laws and a random effect. Use method='auto'."
                )
            return Refined(added, self.route("inversion", values))
        if single is not None and (method == "closed" or not varying or self.falls(values)):
            return single.route(method, values)
        if method == "closed":
            raise NotAvailableError(
                "A sum of processes on different clocks has no closed form. Use method='inversion'."
            )
        typical = {name: value for part in self.parts for name, value in part.typical(values).items()}
        typical["t"] = self.typical_time(values["x"], values)
        if method == "birnbaum-saunders":
            return effects.birnbaum_saunders(self.log_transform(), typical)
        log = drift = sp.S.Zero
        for part, weight in zip(self.parts, self.weights, strict=True):
            own = triplet(part.exponent().expr)
            log, drift = log - part.clock * own.jumps.xreplace({w: weight * w}), drift + weight * own.drift * part.clock
        route = passage.transform_route(effects.wear_transform(log, drift, varying), method, typical)
        if method != "inversion" or not varying:
            return route
        # A heavy tail is a small singular part of the averaged transform, so far out it is lost to rounding.
        if len(varying) == 1:
            ((symbol, law),) = varying
            unit = passage.transform_route(passage.wear_transform(log, drift), method, typical)
            return Refined(route, Averaged(unit, law.spread(symbol, sp.S.Zero if symbol.is_positive else -sp.oo)))
        added = self._added(values)
        return route if added is None else Refined(route, added)

    def _added(self, values: Point) -> Route | None:
        """The convolution of up to three parts, all but one of which have a closed law. More would take too long."""
        tails = {}
        for i, (part, weight) in enumerate(zip(self.parts, self.weights, strict=True)):
            with suppress(NotAvailableError):
                if not (tail := part.tails(True).expr).has(sp.Integral, sp.ceiling):
                    tails[i] = tail.xreplace({x: x / weight})
        last, *others = sorted(range(len(self.parts)), key=lambda i: i in tails)
        if len(others) > 2 or not all(i in tails for i in others):
            return None
        route = mapped(self.parts[last].best_route(values), {x: x / self.weights[last]})
        for i in others:
            route = Added(tails[i], route)
        return route

    def typical_time(self, level: float, values: Point) -> float:
        weights = compiled(*self.weights)(values)
        return 1 / sum(1 / part.typical_time(level / c, values) for part, c in zip(self.parts, weights, strict=True))

    def walk(self, values: Point, units: int, rng: np.random.Generator) -> Walk:
        walks, weights = [part.walk(values, units, rng) for part in self.parts], compiled(*self.weights)(values)

        def walk(begin: Any, end: Any, index: Any) -> tuple[Any, Any]:
            moves = [(c, *part(begin, end, index)) for part, c in zip(walks, weights, strict=True)]
            return sum(c * rise for c, rise, _ in moves), sum(c**2 * variance for c, _, variance in moves)

        return walk

    def likelihood(self) -> UnitLikelihood:
        single = self.single()
        return super().likelihood() if single is None else single.likelihood()

    def operational_time(self) -> sp.Expr:
        single = self.single()
        return t if single is None else single.clock

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        return [(_WEIGHT, weight) for weight in self.weights]

    def starts(self, evidence: Evidence) -> Iterable[Targets]:
        return self._single().starts(evidence)

    def step_tails(self) -> tuple[sp.Expr, sp.Expr]:
        return self._single().step_tails()

    def tails(self, failed: bool) -> Derivation:
        return self._single().tails(failed)

    def _single(self) -> LevyForm:
        if (single := self.single()) is None:
            raise NotAvailableError("A sum of processes on different clocks has no closed form.")
        return single

    def describe(self, values: Mapping[str, float]) -> str:
        factors = (
            "" if known(c, values) == 1 else f"({show(c, values)}) * " if c.is_Add else f"{show(c, values)} * "
            for c in self.weights
        )
        return " + ".join(factor + part.describe(values) for factor, part in zip(factors, self.parts, strict=True))


class Sum(Process):
    """What `0.2 * first + 0.8 * second` builds. A name that two parts use gets each part's number after it."""

    _form: SumForm

    def __init__(self, processes: Sequence[Process], weights: Sequence[Any] | None = None) -> None:
        terms = [term for process in processes for term in _terms(process, 1 if weights is None else weights[0])]
        binder = Binder()
        forms = binder.adopt_all(terms)
        self._state(SumForm(tuple(form.parts[0] for form in forms), tuple(form.weights[0] for form in forms)), binder)


def _terms(process: Process, weight: Any) -> list[Stated]:
    """Each part of the process as a sum of one term, with the weight multiplied in."""
    if isinstance(process, Sum):
        pairs = list(zip(process._form.parts, process._form.weights, strict=True))
    elif type(process._form) is LevyForm:
        pairs = [(process._form, sp.S.One)]
    else:
        raise ModelError(
            f"{process} can't be part of a sum. Only Lévy processes can, with or without random parameters."
        )
    terms = []
    for number, (part, factor) in enumerate(pairs, start=1):
        binder = Binder(process._values, process._automatic)
        if factor.is_Symbol and factor.name in process._automatic and factor.name in process._values:
            factor = sp.Float(binder.values.pop(factor.name))
        total = factor * weight
        slot = sp.S.One if total == 1 else binder.slot(_WEIGHT.symbol, total)
        term = Stated()
        term._form, term._automatic = SumForm((part,), (slot,)), frozenset(binder.automatic)
        term._values = {s.name: binder.values[s.name] for s in parameters(term._form) if s.name in binder.values}
        terms.append(_unnumbered(term, number) if len(pairs) > 1 else term)
    return terms


def _unnumbered(term: Stated, number: int) -> Stated:
    """Undo an earlier sum's numbering, so that a + b + c is numbered 1, 2, 3."""
    binder, result = Binder(), Stated()
    result._form = binder.adopt(term, lambda name: name.removesuffix(f"_{number}"))
    result._values, result._automatic = binder.values, frozenset(binder.automatic)
    return result
