"""`Link`: how the rate of degradation depends on one stress."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
import sympy as sp

from symdeg.data.stresses import MOST_CATEGORIES
from symdeg.errors import ModelError
from symdeg.models.form import Binder, Form, is_number, show
from symdeg.numeric import Array
from symdeg.passage.lifetime import numbers
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.parsing import VARIABLES, Parser, parameter
from symdeg.symbols import x

_BOLTZMANN = sp.Float(1.380649e-23 / 1.602176634e-19)  # eV / K
EFFECTS = ("time", "amount")
THERMAL = ("arrhenius", "eyring")
_COEFFICIENTS = {
    "arrhenius": "activation_energy",
    "eyring": "activation_energy",
    "power": "stress_exponent",
    "peck": "humidity_exponent",
    "exponential": "stress_coefficient",
}
LINKS = (*_COEFFICIENTS, "category")


class _Degrees(NamedTuple):
    sign: str
    zero: float
    """Absolute zero, on this scale."""
    size: sp.Expr
    """Of a degree, in kelvin."""
    words: str


_DEGREES = {
    "C": _Degrees("°C", -273.15, sp.S.One, "celsius|centigrade|c|degc|degreesc|tempc"),
    "K": _Degrees("K", 0.0, sp.S.One, "kelvins?|k|degk|degreesk|tempk"),
    "F": _Degrees("°F", -459.67, sp.Rational(5, 9), "fahrenheit|f|degf|degreesf|tempf"),
}


def _says(name: str, words: str) -> bool:
    spaced = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name).lower()
    return any(re.fullmatch(words, word) for word in re.findall("[a-z]+", spaced))


def degrees_in(name: str) -> str:
    """The unit of temperature that a column's name gives, as "C", "K" or "F". It is "C" if the name gives none."""
    return next((unit for unit, degrees in _DEGREES.items() if _says(name, degrees.words)), "C")


def names_degrees(name: str) -> bool:
    return any(_says(name, degrees.words) for degrees in _DEGREES.values())


def names_temperature(name: str) -> bool:
    return _says(name, "|".join(["temp.*", "degrees?", *(degrees.words for degrees in _DEGREES.values())]))


def names_humidity(name: str) -> bool:
    return _says(name, "rh|hum|humid.*|moisture")


def label_of(given: object) -> str:
    """A category as text, so that 2, 2.0 and "2" are one."""
    return f"{given:.15g}" if is_number(given) else str(given)


@dataclass(frozen=True)
class Link(Form):
    """In its expressions x is the stress, or the place of a category among the `labels`."""

    kind: ClassVar[str] = "link"
    law: str
    """One of `LINKS`, or "typed"."""
    coefficients: tuple[sp.Expr, ...]
    """One, or for categories the logarithm of each one's factor. A typed link has its parameters in `rate`."""
    reference: float
    name: str = "stress"
    effect: str = "time"
    degrees: str = "C"
    labels: tuple[str, ...] = ()
    rate: Annotated[sp.Expr, x] = x

    def validate(self, values: Point) -> None:
        if self.law not in (*LINKS, "typed"):
            raise no_link(self.law)
        if not isinstance(self.effect, str) or self.effect not in EFFECTS:
            raise ModelError(f"There is no effect {self.effect!r:.60}. Use 'time' or 'amount'.")
        count = {"typed": 0, "category": len(set(self.labels))}.get(self.law, 1)
        if len(self.coefficients) != count or bool(self.labels) != (self.law == "category"):
            raise ModelError(f"The {self.law} link has the wrong number of coefficients or categories.")
        if self.degrees not in _DEGREES:
            raise ModelError(f"There are no degrees {self.degrees!r:.20}. Use one of {', '.join(_DEGREES)}.")
        self.checked(self.reference, f"The reference {self.name}", values)

    @property
    def parameters(self) -> set[sp.Symbol]:
        return set(self.log_rate().free_symbols) - {x}

    def idle(self) -> "Link":
        """A link that does nothing, to keep the stress's place among the others."""
        return Link("exponential", (sp.S.Zero,), 0.0, self.name)

    def _kelvin(self) -> sp.Expr:
        degrees = _DEGREES[self.degrees]
        return (x + sp.Float(-degrees.zero) if degrees.zero else x) * degrees.size

    def scale(self) -> sp.Expr:
        """The function of the stress against which the logarithm of the rate is about a straight line."""
        if self.law in THERMAL:
            return -1 / (_BOLTZMANN * self._kelvin())
        return sp.log(x) if self.law in ("power", "peck") else x

    def _terms(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """The logarithm of the rate, as pairs of a constant and a function of the stress."""
        if self.law == "typed":
            return [(sp.S.One, _logarithm(self.rate))]
        if self.law == "category":  # each function is 1 at its own category, and 0 at the others
            return [(c, sp.Max(0, 1 - (x - place) ** 2)) for place, c in enumerate(self.coefficients) if c != 0]
        own = [(self.coefficients[0], self.scale())]
        return [*own, (sp.S.One, sp.log(self._kelvin()))] if self.law == "eyring" else own

    @lru_cache(maxsize=256)  # noqa: B019
    def log_rate(self, stress: sp.Expr = x) -> sp.Expr:
        """The logarithm of the degradation rate, but for a constant."""
        return sp.Add(*(constant * function.xreplace({x: stress}) for constant, function in self._terms()))

    def log_factor(self, stress: sp.Expr = x) -> sp.Expr:
        """The same, less its value at the reference."""
        ends = {x: stress}, {x: sp.Float(self.reference)}
        return sp.Add(*(c * (f.xreplace(ends[0]) - f.xreplace(ends[1])) for c, f in self._terms()))

    def checked(self, stress: Array | float, what: str, values: Point | None = None) -> Array:
        """The numbers, if the link holds for them."""
        stress = np.asarray(stress, dtype=float)
        floor = _DEGREES[self.degrees].zero if self.law in THERMAL else 0 if self.law in ("power", "peck") else -np.inf
        if not (stress.size and floor < stress.min() and stress.max() < np.inf):
            unit = f", in {_DEGREES[self.degrees].sign}" if self.law in THERMAL else ""
            raise ModelError(
                f"{what} must be finite and above {floor:g} for the {self.law} link{unit}. Correct it, or use another "
                "link."
            )
        if self.law == "peck" and stress.max() > 100:
            raise ModelError(f"{what} is a relative humidity, and can't be above 100. Correct it, or use 'power'.")
        if self.labels and not np.isin(stress, np.arange(len(self.labels))).all():
            raise ModelError(f"{what} must be one of the categories {', '.join(self.labels)}.")
        if self.law == "typed" and values is not None and all(s.name in values for s in self.parameters):
            logs = np.asarray(compiled(self.log_rate()).one({**values, "x": stress}))
            if not np.isfinite(logs).all():
                raise ModelError(
                    f"{what} is {stress[~np.isfinite(logs)].flat[0]:g}, where the link {self.text()} gives no "
                    "positive rate. Correct it, or use another link."
                )
        return stress

    def read(self, given: object, what: str, values: Point | None = None) -> Array:
        """What a user gave, as numbers."""
        if not self.labels:
            return self.checked(numbers(given, what), what, values)  # type: ignore[arg-type]
        table = np.asarray(given, dtype=object)
        labels, owners = np.unique([label_of(own) for own in table.ravel()], return_inverse=True)
        if unknown := set(labels.tolist()) - set(self.labels):
            raise ModelError(f"{what} is {min(unknown)!r:.60}. Give one of the categories {', '.join(self.labels)}.")
        return np.array([self.labels.index(label) for label in labels], float)[owners].reshape(table.shape)

    def given(self, stress: float) -> float | str:
        """One stress as a user would give it."""
        return self.labels[int(stress)] if self.labels else float(stress)

    def in_order(self, labels: tuple[str, ...]) -> "Link":
        """The same link, with these categories first."""
        if unknown := set(labels) - set(self.labels):
            raise ModelError(
                f"The data have the {self.name} {min(unknown)!r:.60}, and the model has no coefficient for it. Add one."
            )
        order = [self.labels.index(label) for label in dict.fromkeys((*labels, *self.labels))]
        return replace(
            self,
            labels=tuple(self.labels[k] for k in order),
            coefficients=tuple(self.coefficients[k] for k in order),
            reference=float(order.index(int(self.reference))),
        )

    def text(self) -> str:
        """What a user gives for it."""
        return str(self.rate.xreplace({x: sp.Symbol("stress")})) if self.law == "typed" else self.law

    def arguments(self, values: Mapping[str, float]) -> tuple[str, str, str, str]:
        """The link, the coefficient, the reference and the effect, as they are written in a call."""
        if self.law == "typed":
            pairs = [(name, f"{values[name]:.6g}") for name in sorted(map(str, self.parameters)) if name in values]
        else:
            pairs = [(k, show(c, values)) for k, c in zip(self.labels, self.coefficients, strict=False) if c != 0]
        coefficient = braced(pairs) if self.law in ("typed", "category") else show(self.coefficients[0], values)
        reference = repr(self.given(self.reference)) if self.labels else f"{self.reference:g}"
        return repr(self.text()), coefficient, reference, repr(self.effect)


def braced(pairs: list[tuple[str, str]]) -> str:
    return "{" + ", ".join(f"{key!r}: {value}" for key, value in pairs) + "}"


def no_link(name: object) -> ModelError:
    return ModelError(
        f"There is no link {name!r:.60}. Use one of {', '.join(LINKS)}, or type the rate as a function of the stress, "
        "such as 'exp(b*sqrt(stress))'."
    )


def _logarithm(rate: sp.Expr) -> sp.Expr:
    """Factor by factor, so that an exponential can't overflow."""
    if isinstance(rate, sp.exp):
        return rate.args[0]
    if rate.is_Mul and not rate.could_extract_minus_sign():
        return sp.Add(*map(_logarithm, rate.args))
    return rate.exp * _logarithm(rate.base) if rate.is_Pow and not rate.exp.is_even else sp.log(rate)


class _RateParser(Parser):
    """The stress may be negative, so it is read as a real symbol, on which SymPy assumes nothing."""

    STRESS = sp.Symbol("the stress", real=True)

    def __init__(self, text: str, own: str) -> None:
        super().__init__(text)
        self._own = own

    def name(self, token: str) -> sp.Expr:
        return self.STRESS if token in (self._own, "stress", "s") else super().name(token)


@lru_cache(maxsize=64)
def _typed_rate(text: str, name: str, others: tuple[str, ...]) -> sp.Expr:
    """A parameter in which the logarithm of the rate is linear may have either sign. The others are positive."""
    if re.fullmatch(r"[\w\s-]*", text) and text.strip() not in (name, "stress", "s"):
        raise no_link(text)
    rate = _RateParser(text, name).parse()
    if not rate.has(_RateParser.STRESS):
        raise ModelError(f"The link {text!r:.60} doesn't depend on the stress. Write that as {name!r} or 'stress'.")
    symbols = rate.free_symbols - {_RateParser.STRESS}
    if stray := sorted(s.name for s in symbols if s.name in VARIABLES or s.name in others):
        raise ModelError(f"The link of {name} may use only that stress and parameters, not {stray[0]}. Rename it.")
    log = _logarithm(rate)
    if idle := sorted(s.name for s in symbols if log.diff(s, _RateParser.STRESS) == 0):
        raise ModelError(
            f"In the link {text!r:.60}, {idle[0]} acts alike at every stress, so the model's own rate stands for it. "
            "Leave it out."
        )
    real = {s: parameter(s.name, positive=False) for s in symbols if not log.diff(s).has(s)}
    found = rate.xreplace({_RateParser.STRESS: x, **real})
    if found.xreplace({x: _RateParser.STRESS}) != rate.xreplace(real):  # x is positive, and SymPy has used that
        raise ModelError(f"The link {text!r:.60} turns on the sign of the stress. Give the stress's size in the data.")
    return found


def _word(text: str) -> str:
    """As part of a parameter's name."""
    return "_".join(re.findall("[A-Za-z0-9]+", text))[:30]


def bind_link(
    name: str, link: object, reference: object, coefficient: object, effect: str, among: tuple[str, ...], binder: Binder
) -> Link:
    """The link of one stress `among` all. The names of its parameters differ from those that the binder has met."""

    def slot(wanted: str, given: object) -> sp.Expr:
        wanted = wanted if wanted[0].isalpha() else f"stress_{wanted.lstrip('_')}"
        while wanted in binder.automatic or wanted in binder.values or re.fullmatch(r"stress_\d", wanted):
            wanted += f"_{_word(name) or 'of'}"
        return binder.slot(parameter(wanted, positive=False), given)  # type: ignore[arg-type]

    if not isinstance(link, str):
        raise no_link(link)
    if link not in _COEFFICIENTS and not isinstance(coefficient, Mapping | None):
        raise ModelError(f"Give the coefficients of {name} by name, such as {{'b': 0.3}}, not as {coefficient!r:.40}.")
    named = coefficient if isinstance(coefficient, Mapping) else {}
    if link == "category":
        given = {label_of(key): own for key, own in named.items()}
        labels, first = sorted({label_of(reference), *given}), label_of(reference)
        if not 2 <= len(labels) <= MOST_CATEGORIES or given.get(first, 0) != 0:
            raise ModelError(
                f"The category link of {name} takes 2 to {MOST_CATEGORIES} categories, not {len(labels)}: the "
                "reference, and a coefficient for each of the others."
            )
        slots = (sp.S.Zero if k == first else slot(f"{_word(name)}_{_word(k)}", given[k]) for k in labels)
        return Link(link, tuple(slots), float(labels.index(first)), name, effect, labels=tuple(labels))
    if not (is_number(reference) and math.isfinite(reference)):
        raise ModelError(f"The reference {name} is {reference!r:.60}. Give one number.")
    if link in _COEFFICIENTS:
        wanted = _COEFFICIENTS[link].replace("stress", _word(name) if len(among) > 1 else "stress")
        degrees = degrees_in(name) if link in THERMAL else "C"
        return Link(link, (slot(wanted, coefficient),), float(reference), name, effect, degrees)
    rate = _typed_rate(link, name, among)
    symbols = {symbol.name: symbol for symbol in rate.free_symbols - {x}}
    for key, value in named.items():
        if key not in symbols or not is_number(value):
            raise ModelError(f"The link {link!r:.60} takes numbers for {', '.join(sorted(symbols))}, not {key!r:.40}.")
        binder.values[key] = float(value)
    return Link("typed", (), float(reference), name, effect, rate=rate)
