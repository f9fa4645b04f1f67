"""How stresses act: each makes time run faster, or scales the amount of degradation, by a factor that its link gives.

Under stepped stress a unit's exposure is the sum of its times, each multiplied by its factor (Nelson's cumulative
exposure).

A user gives a *condition* as one stress, or as a mapping from the stresses' names. Within the package it is a `Point`,
by the names of the stresses' symbols: `Acceleration.condition` makes one from a user's, and `stress_point` from data.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, ClassVar, TypeAlias

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.data.stresses import MOST_STRESSES
from symdeg.errors import ModelError, NotAvailableError
from symdeg.models.derivations import Recipes
from symdeg.models.form import Form, is_number
from symdeg.models.scales.exposure import Exposure, read_clock, stress_point, stress_symbols
from symdeg.models.scales.links import EFFECTS, Link, braced
from symdeg.numeric import Array
from symdeg.symbolic.compiling import Point, compiled, with_gradient
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import t, w, x

Condition: TypeAlias = float | str | Mapping[str, float | str]
"""A constant stress: a number or a category, or for several stresses one of those by the name of each."""
Links: TypeAlias = str | Mapping[str, str]
"""One link or effect, or one by the name of each stress."""

UNCHANGING = (
    "A stress that scales the amount of degradation must stay the same throughout a unit's life, and {} changes. Use "
    "effect='time' (--effect time)."
)


@dataclass(frozen=True)
class Acceleration(Form):
    """The rest of the model holds at the reference stresses. The links are in the order of the data's columns."""

    kind: ClassVar[str] = "stresses"
    links: tuple[Link, ...]

    def validate(self, values: Point) -> None:
        if not 0 < len(set(self.names)) == len(self.links) <= MOST_STRESSES:
            raise ModelError(f"A model takes 1 to {MOST_STRESSES} stresses, each with a name of its own.")

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(link.name for link in self.links)

    @property
    def symbols(self) -> dict[sp.Symbol, Link]:
        """Each link, by the symbol of its stress."""
        return dict(zip(stress_symbols(len(self.links)), self.links, strict=True))

    @property
    def parameters(self) -> set[sp.Symbol]:
        return set().union(*(link.parameters for link in self.links))

    @property
    def link(self) -> Links:
        """As a user gives it."""
        return self.links[0].text() if len(self.links) == 1 else {link.name: link.text() for link in self.links}

    @property
    def effect(self) -> Links:
        """As a user gives it."""
        effects = {link.name: link.effect for link in self.links}
        return self.links[0].effect if len(set(effects.values())) == 1 else effects

    @property
    def reference(self) -> dict[str, float]:
        return {symbol.name: link.reference for symbol, link in self.symbols.items()}

    # Conditions

    def by_name(self, given: object, what: str = "The stress") -> list[Any]:
        """What a user gave for each stress, in the order of the links."""
        if hasattr(given, "keys") and not (len(self.links) == 1 and getattr(given, "ndim", 2) == 1):
            named: Any = given
            if set(named.keys()) != set(self.names):
                raise ModelError(
                    f"{what} is given for {', '.join(map(str, named.keys())) or 'nothing':.80}, and the model has a "
                    f"link for {', '.join(self.names)}. Give a value for each of those, and for no other."
                )
            return [named[name] for name in self.names]
        if len(self.links) > 1:
            example = {link.name: link.given(link.reference) for link in self.links}
            raise ModelError(f"{what} is {given!r:.60}, and there are several. Give each by name, as in {example}.")
        return [given]

    def conditions(self, given: object, what: str = "The stress", values: Point | None = None) -> dict[str, Array]:
        """Of which each stress may be an array."""
        pairs = zip(self.symbols.items(), self.by_name(given, what), strict=True)
        return {symbol.name: link.read(own, self._what(what, link), values) for (symbol, link), own in pairs}

    def condition(self, given: object, what: str = "The stress", values: Point | None = None) -> dict[str, float]:
        """One constant condition."""
        for link, own in zip(self.links, self.by_name(given, what), strict=True):
            if not (is_number(own) or (link.labels and isinstance(own, str))):
                wanted = "category" if link.labels else "number"
                raise ModelError(f"{self._what(what, link)} is {own!r:.60}. Give one {wanted}.")
        return {name: float(own) for name, own in self.conditions(given, what, values).items()}

    def _what(self, what: str, link: Link) -> str:
        return what if len(self.links) == 1 else f"{what} {link.name}"

    def given(self, condition: Point) -> Condition:
        """A condition as a user gives it."""
        named = {link.name: link.given(condition[symbol.name]) for symbol, link in self.symbols.items()}
        return named if len(named) > 1 else named[self.names[0]]

    def table(self, conditions: Point) -> Array:
        """Conditions as a data set holds them."""
        columns = np.broadcast_arrays(*(conditions[symbol.name] for symbol in self.symbols))
        return columns[0] if len(columns) == 1 else np.stack(columns, axis=-1)

    def tested(self, stress: Array | None, values: Point | None = None) -> dict[str, Array]:
        """The conditions in a data set, if the links hold for them."""
        found = stress_point(stress)
        if len(found) != len(self.links):
            raise ModelError(
                f"The readings need a column for each of {', '.join(self.names)}, and for no other stress."
            )
        for symbol, link in self.symbols.items():
            link.checked(found[symbol.name], self._what("The stress", link), values)
        return found

    # Factors

    @lru_cache(maxsize=256)  # noqa: B019
    def log_factor(self, *effects: str) -> sp.Expr:
        """That of the stresses with those effects, or else of all."""
        chosen = self.symbols.items()
        return sp.Add(*(link.log_factor(symbol) for symbol, link in chosen if link.effect in (effects or EFFECTS)))

    @lru_cache(maxsize=128)  # noqa: B019
    def factor(self, effect: str = "time") -> Derivation:
        """How many times faster time runs than at the reference stresses, or how many times the amount is."""
        links = {
            symbol: link for symbol, link in self.symbols.items() if link.effect == effect and link.log_rate() != 0
        }
        if not links:
            return Derivation.start(f"No stress acts on the {effect}", sp.S.One)
        laws = " and the ".join(link.law for link in links.values())
        start = Derivation.start(
            f"The logarithm of the {'degradation rate' if effect == 'time' else 'amount'}, by the {laws} link",
            sp.Add(*(link.log_rate(symbol) for symbol, link in links.items())),
        )
        log = start.found("Subtract its value at the reference stress", self.log_factor(effect))
        points = [{symbol.name: _near(link, k) for symbol, link in links.items()} for k in (1, 2)]
        reference = {symbol: sp.Float(link.reference) for symbol, link in links.items()}
        ratio = sp.exp(start.expr, evaluate=False) / sp.exp(start.expr.xreplace(reference), evaluate=False)
        found = log.then("Exponentiate", lambda log: sp.exp(log, evaluate=False))
        return found.checked("the ratio of the rates", ratio, points=points)

    @property
    def pace(self) -> sp.Expr:
        return self.factor("time").expr

    @property
    def amount(self) -> sp.Expr:
        return self.factor("amount").expr

    def _without(self, effect: str) -> "Acceleration":
        return Acceleration(tuple(link.idle() if link.effect == effect else link for link in self.links))

    def untimed(self) -> "Acceleration":
        return self._without("time")

    def unscaled(self) -> "Acceleration":
        return self._without("amount")

    def exposure(self) -> sp.Expr:
        """The time at the reference stress that ages a unit as much as its own time has."""
        return t if self.pace == 1 else Exposure(self.pace)

    def timed(self, steps: Steps, values: Point) -> Steps:
        """The steps, with exposures for times."""
        if self.pace == 1:
            return steps
        (end,), (begin,) = read_clock([self.exposure()], steps, values)
        return replace(steps, begin=begin, end=end, dt=end - begin)

    def changes(self, steps: Steps, later: Point | None = None) -> np.ndarray:
        """For each unit, whether a stress that scales the amount changes in its steps, or in the `later` condition."""
        tested, firsts = stress_point(steps.stress), steps.offsets[:-1]
        changed = np.zeros(firsts.size, dtype=bool)
        for name in (symbol.name for symbol, link in self.symbols.items() if link.effect == "amount"):
            low, high = (extreme.reduceat(tested[name], firsts) for extreme in (np.minimum, np.maximum))
            changed |= (low < high) | (later is not None and low != later[name])
        return changed

    def refuse_changes(self, steps: Steps, later: Point | None = None) -> None:
        if self.changes(steps, later).any():
            raise NotAvailableError(UNCHANGING.format("here it"))

    def sizes(self, steps: Steps, values: Point) -> dict[sp.Symbol, float]:
        """For each coefficient, the change in it that changes the factor by e across the tested conditions."""
        real = tuple(sorted((symbol for symbol in self.parameters if not symbol.is_positive), key=str))
        slopes = with_gradient((self.log_factor(),), real)({**values, **stress_point(steps.stress)})[1:]
        spans = {symbol: float(np.ptp(slope)) for symbol, slope in zip(real, slopes, strict=True)}
        return {symbol: 1 / span for symbol, span in spans.items() if span > 0}

    def log_ratio(self, condition: Point, other: Point, values: Point, *effects: str) -> Array:
        log = compiled(self.log_factor(*effects)).one
        return np.asarray(log({**values, **condition}) - log({**values, **other}))

    def ratio(self, stress: object, use: object, values: Point) -> Array:
        """How many times faster degradation is at a stress than at the `use` stress, or else at the reference."""
        used = self.reference if use is None else self.conditions(use, values=values)
        return np.exp(self.log_ratio(self.conditions(stress, values=values), used, values))[()]

    def amend(self, recipes: Recipes) -> Recipes:
        """The formulas at the reference stress, changed to hold at any."""

        def faster(name: str) -> Derivation:
            change = {w: w / self.pace} if name == "lifetime_transform" else {t: self.pace * t}
            found = recipes[name]().put(change, "Let time run faster by the acceleration factor")
            if name != "lifetime_density" or self.pace == 1:
                return found
            return found.then("Multiply by that factor, by the chain rule", lambda density: self.pace * density)

        factors = {"acceleration_factor": "time", "amount_factor": "amount"}
        return {
            **{name: partial(self.factor, own) for name, own in factors.items() if self.log_factor(own) != 0},
            **{name: partial(faster, name) for name in recipes if name.startswith(("lifetime", "laplace_transform"))},
        }

    def amend_amount(self, recipes: Recipes) -> Recipes:
        """The formulas of the path, changed to hold for a multiple of it."""

        def scaled(name: str) -> Derivation:
            change = {w: w * self.amount} if name == "laplace_transform" else {x: x / self.amount}
            return recipes[name]().put(change, "Scale the degradation by the amount factor")

        names = (name for name in recipes if name.startswith(("lifetime", "laplace_transform")))
        return recipes | {name: partial(scaled, name) for name in names}

    # Words

    def extrapolation(self, conditions: Point, tested: Steps, values: Point) -> str:
        """How far conditions lie from those that were tested, in words."""
        seen, sentences = stress_point(tested.stress), []
        for symbol, link in self.symbols.items():
            if not link.labels:
                subject, asked = "The stress" if len(self.links) == 1 else f"The stress {link.name} =", conditions
                for stress in dict.fromkeys([np.min(asked[symbol.name]), np.max(asked[symbol.name])]):
                    sentences.append(_reach(link, f"{subject} {stress:g}", stress, seen[symbol.name], values))
        return " ".join(sentences) or f"Each {' and '.join(self.names)} has a rate of its own."

    def describe_around(self, process: str, values: Mapping[str, float]) -> str:
        rows = [link.arguments(values) for link in self.links]
        link, coefficient, reference, effect = (
            column[0] if len(rows) == 1 else braced(list(zip(self.names, column, strict=True)))
            for column in zip(*rows, strict=True)
        )
        if len(rows) == 1 and self.links[0].degrees != "C":  # the name gives the unit
            link = braced([(self.names[0], link)])
        effect = "" if self.effect == "time" else f", effect={self.effect!r}"
        return f"Accelerated({process}, {link}, coefficient={coefficient}, reference={reference}{effect})"


def _near(link: Link, k: int) -> float:
    """Another stress than the reference, at which to check a formula."""
    return (
        (link.reference + k) % len(link.labels) if link.labels else link.reference + (abs(link.reference) + 1) * k / 10
    )


def _reach(link: Link, subject: str, stress: float, tested: Array, values: Point) -> str:
    low, high = float(tested.min()), float(tested.max())
    if low <= stress <= high:
        return f"{subject} is within the tested range, {low:g} to {high:g}."
    nearest = low if stress < low else high
    scale, log = compiled(link.scale(), link.log_rate())({**values, "x": np.array([stress, nearest, low, high])})
    reach = (
        f", by {abs((scale[0] - scale[1]) / (scale[3] - scale[2])):.2g} times that range on the link's scale"
        if high > low
        else ""
    )
    result = (
        f"life {np.exp(log[1] - log[0]):.3g} times as long"
        if link.effect == "time"
        else f"the degradation {np.exp(log[0] - log[1]):.3g} times as large"
    )
    return (
        f"{subject} is outside the tested range, {low:g} to {high:g}{reach}. The {link.law} link, which no reading "
        f"there can check, makes {result} as at {nearest:g}."
    )


def in_words(condition: object) -> str:
    """Such as "25", or "celsius = 25, rh = 50"."""
    if isinstance(condition, Mapping):
        return ", ".join(f"{name} = {in_words(own)}" for name, own in condition.items())
    return f"{condition:g}" if is_number(condition) else str(condition)
