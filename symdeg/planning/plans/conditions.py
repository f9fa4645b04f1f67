"""The stresses among which an accelerated test shares its units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from symdeg.errors import ModelError
from symdeg.models.form import is_number
from symdeg.models.scales.links import Link
from symdeg.models.scales.stress import Acceleration
from symdeg.numeric import Array
from symdeg.planning.plans.sources import Condition
from symdeg.symbolic.compiling import Point, compiled

_MOST_CHOICES = 400
_LEVELS = {True: (25, 7, 3), False: (9, 3, 3)}
"""In the range of each of one, two or more stresses: if the information is derived, and if it is simulated."""


class Asked(NamedTuple):
    """The arguments of `plan_test` that concern stress."""

    stress: Any = None
    min_stress: Any = None
    max_stress: Any = None
    levels: Any = None
    middle: Any = 0.0


@dataclass(frozen=True)
class Stresses:
    """The stresses at which units may be tested. A test that isn't accelerated has one row, with no column."""

    symbols: tuple[str, ...] = ()
    levels: Array = field(default_factory=lambda: np.empty((1, 0)))
    """With a row for each choice, and a column for each stress."""
    scales: Array = field(default_factory=lambda: np.empty((1, 0)))
    """The same on the scales of the links."""
    middle: float = 0.0
    """The share of the units that a compromise plan keeps at a middle stress."""

    def condition(self, row: Array) -> Condition:
        return tuple(zip(self.symbols, map(float, row), strict=True))


class _Choice(NamedTuple):
    levels: Array
    is_range: bool
    """Whether any level between the two will do."""


@dataclass(frozen=True)
class Laboratory:
    """The stress in use, and the stresses that a test may apply."""

    use: dict[str, float]
    choices: tuple[_Choice, ...]
    middle: float

    def held(self, acceleration: Acceleration) -> list[str]:
        """The parameters of each stress that stays as it is in use. They make no difference to the quantile."""
        rows = zip(acceleration.links, self.use.values(), self.choices, strict=True)
        return sorted(s.name for link, use, choice in rows if (choice.levels == use).all() for s in link.parameters)

    def stresses(self, acceleration: Acceleration, fine: bool) -> Stresses:
        count = _LEVELS[fine][min(max(sum(choice.is_range for choice in self.choices), 1), 3) - 1]
        pairs = list(zip(acceleration.links, self.choices, strict=True))
        columns = [_spread(link, own.levels, count) if own.is_range else own.levels for link, own in pairs]
        if np.prod([column.size for column in columns], dtype=float) > _MOST_CHOICES:
            raise ModelError(
                f"A plan chooses among at most {_MOST_CHOICES} combinations of stresses. Give fewer levels."
            )
        if self.middle and not ((sizes := [c.size for c in columns if c.size > 1]) and min(sizes) > 2):
            raise ModelError("A middle stress needs three levels or more to choose from. Add one, or leave middle out.")
        levels = np.array(list(product(*columns)))
        scales = np.column_stack([_scale(link, own) for link, own in zip(acceleration.links, levels.T, strict=True)])
        return Stresses(tuple(self.use), levels, scales, self.middle)


def _scale(link: Link, stresses: Array) -> Array:
    return np.asarray(compiled(link.scale()).one({"x": stresses}))


def _spread(link: Link, ends: Array, count: int) -> Array:
    """Evenly on the link's scale."""
    dense = (np.geomspace if link.law in ("power", "peck") else np.linspace)(ends[0], ends[1], 240 * (count - 1) + 1)
    scale = _scale(link, dense)
    return np.interp(np.linspace(scale[0], scale[-1], count), scale, dense)


def by_stress(acceleration: Acceleration, given: object, name: str) -> list[Any]:
    """What was given for each stress, or None."""
    if isinstance(given, Mapping):
        if unknown := [key for key in given if key not in acceleration.names]:
            raise ModelError(f"{name} names {unknown[0]!r:.60}. Use any of {', '.join(acceleration.names)}.")
        return [given.get(own) for own in acceleration.names]
    if given is not None and len(acceleration.links) > 1:
        raise ModelError(f"{name} is {given!r:.60}. Give a dict by the names {', '.join(acceleration.names)}.")
    return [given] * len(acceleration.links)


def laboratory(
    acceleration: Acceleration | None, values: Point, pilot: Array | None, asked: Asked
) -> Laboratory | None:
    """`pilot` holds the stresses of the readings that the model was fitted to."""
    if not (is_number(asked.middle) and 0 <= asked.middle <= 0.5):
        raise ModelError(f"middle is {asked.middle!r:.60}. Give the share of the units, up to 0.5, such as 0.2.")
    if acceleration is None:
        if asked.middle or any(given is not None for given in asked[:-1]):
            raise ModelError(
                "This model knows nothing of stress. Fit an accelerated test with link= (--link), or state the model "
                "with symdeg.Accelerated."
            )
        return None
    if asked.stress is None:
        raise ModelError("The lifetime depends on the stress. Give the stress in use, as stress= (--use-stress).")
    use = acceleration.condition(asked.stress, "The stress in use", values)
    tested = {} if pilot is None else acceleration.tested(pilot, values)
    given = [by_stress(acceleration, getattr(asked, name), name) for name in ("min_stress", "max_stress", "levels")]
    choices = tuple(
        _choice(link, values, use[name], tested.get(name), *own)
        for link, name, *own in zip(acceleration.links, use, *given, strict=True)
    )
    if pilot is None and asked.max_stress is None and asked.levels is None:
        raise ModelError(
            "Give the highest stress at which units still degrade as they do in use, as max_stress= (--max-stress), "
            "or the stresses to choose from, as levels= (--levels)."
        )
    return Laboratory(use, choices, float(asked.middle))


def _choice(link: Link, values: Point, use: float, tested: Array | None, low: Any, high: Any, levels: Any) -> _Choice:
    if levels is not None or link.labels:
        if low is not None or high is not None:
            raise ModelError(f"Give the {link.name} by levels alone, and leave it out of min_stress and max_stress.")
        found = link.read(link.labels if levels is None else levels, f"A level of the {link.name}", values)
        return _Choice(np.unique(found), False)
    seen = np.array([use]) if tested is None else tested
    ends = [min(use, seen.min()) if low is None else low, seen.max() if high is None else high]
    for end, name in zip(ends, ("min_stress", "max_stress"), strict=True):
        if not is_number(end):
            raise ModelError(f"{name} is {end!r:.60}. Give one number.")
        link.checked(end, name, values)
    if ends[0] > ends[1] and low is None:
        raise ModelError(
            f"The {link.name} would range from {ends[0]:g} down to {ends[1]:g}. Give a max_stress above the "
            f"{link.name} in use, or give a min_stress too."
        )
    if ends[0] > ends[1]:
        raise ModelError(
            f"The {link.name} would range from {ends[0]:g} down to {ends[1]:g}. Give a min_stress below max_stress."
        )
    return _Choice(np.unique(np.array(ends, dtype=float)), bool(ends[0] < ends[1]))
