"""The level at which a unit fails: a number, a distribution, or each unit's own."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import sympy as sp

from symdeg.errors import ModelError, SymdegWarning, warn
from symdeg.models.distribution import Law, LawForm, refuse_reciprocal
from symdeg.models.form import Binder, is_number, known, required_values
from symdeg.numeric import Array
from symdeg.passage.averages import Averaged, Enumerated
from symdeg.passage.lifetime import numbers
from symdeg.passage.route import Route
from symdeg.symbols import x

ThresholdInput: TypeAlias = float | sp.Expr | Law | tuple[float, ...]


class Threshold:
    """A level, a law of levels, or a tuple of equally likely ones. `floor` is the level at the start."""

    law: LawForm | None = None

    def __init__(self, given: ThresholdInput, values: Mapping[str, float], floor: sp.Expr = sp.S.Zero) -> None:
        self.floor, self.start, self.values = floor, float(known(floor, values) or 0.0), dict(values)
        self.typical = self._of_law(given) if isinstance(given, Law) else self._of_levels(given)

    def _of_law(self, given: Law) -> float:
        refuse_reciprocal(given, "A threshold")
        required_values(given, "A threshold's distribution")
        binder = Binder()
        self.law = law = binder.adopt(given, "threshold {}".format)  # no name in a model's text has a space
        self.values |= binder.values
        below = law.share_below(self.floor, self.values)
        if below >= 0.5:
            raise ModelError(
                f"{below:.0%} of the threshold {given} is at or below the start, {self.start:g}. Raise it."
            )
        if below > 1e-10:
            message = f"The threshold {given} has probability {below:.2g} at or below the start, and is cut off there."
            warn(f"{message} Use a distribution on positive values to avoid that.", SymdegWarning)
        return max(float(known(law.centre, self.values) or 0.0), self.start * 1.01)

    def _of_levels(self, given: float | sp.Expr | tuple[float, ...]) -> float:
        if isinstance(given, sp.Expr) and given.is_number and given.is_real:
            given = float(given)
        if not (isinstance(given, tuple) or is_number(given)):
            raise ModelError(f"The threshold is {given!r:.60}. Give a number, or a distribution from symdeg.laws.")
        self.levels = np.atleast_1d(numbers(given, "The threshold"))
        if not (self.levels.size and self.start < self.levels.min() and self.levels.max() < np.inf):
            raise ModelError(
                f"The threshold {given} must be finite and above the start, which is {self.start:g}. Give a higher one."
            )
        if self.levels.size == 1:
            self.values["x"] = float(self.levels[0])
        return float(self.levels.mean())

    def averaged(self, route: Route) -> Route:
        if self.law is not None:
            return Averaged(route, self.law.spread(x, self.floor))
        return route if self.levels.size == 1 else Enumerated(route, {"x": self.levels})

    def draw(self, units: int, rng: np.random.Generator) -> Array:
        if self.law is None:
            return rng.choice(self.levels, units)
        return self.law.sample(self.values, units, rng, self.start)
