"""Lifetimes of units whose start is a reading taken after time 0, as with `start="first"`.

A model's lifetime counts from where the degradation is 0. Such a unit is there at its first reading, so its failure
comes that much later on the data's time axis.
"""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from symdeg.data import Paths
from symdeg.errors import NotAvailableError
from symdeg.models.scales.exposure import stress_point, stress_symbols
from symdeg.numeric import Array
from symdeg.numeric.logs import Estimate
from symdeg.passage.averages import Enumerated
from symdeg.passage.route import Mapped, Quantity, Route, Wrapper
from symdeg.symbolic.compiling import Point
from symdeg.symbols import t

# No name in a model's text has a space.
_AGE, _TESTED = sp.Symbol("start time", nonnegative=True), "start of "
CURE = "Give the level at time 0 with start= (--start), or count the times from each unit's first reading."


def starts_late(paths: object) -> bool:
    return isinstance(paths, Paths) and bool(paths.start_times.any())


class _Delayed(Wrapper):
    """The mean over the units of a lifetime that begins at each one's first reading."""

    def __init__(self, inner: Route, elapsed: sp.Expr, units: Mapping[str, Array], undelayed: Route) -> None:
        super().__init__(Enumerated(Mapped(inner, {t: elapsed}), units))
        self.start_times = units[_AGE.name]  # these two are for `verify`
        self.start_stresses = {name.removeprefix(_TESTED): units[name] for name in units if name.startswith(_TESTED)}
        self.undelayed = undelayed

    def log(self, quantity: Quantity, at: Point) -> Estimate:
        return self.inner.log(quantity, at)


def on_time_axis(route: Route, paths: Paths, wear: object, clock: sp.Expr = t, pace: sp.Expr = sp.S.One) -> Route:
    """The route of a lifetime to `wear`, with time counted as in the data. `pace` is the factor of a stress."""
    if not starts_late(paths):
        return route
    units, age, undelayed = {_AGE.name: paths.start_times}, _AGE, route
    if pace != 1:  # the age that degrades a unit as much at the stress in use
        tested = stress_point(paths.steps.stress)
        units |= {_TESTED + name: column[paths.steps.offsets[:-1]] for name, column in tested.items()}
        age *= pace.xreplace({s: sp.Symbol(_TESTED + s.name, real=True) for s in stress_symbols(len(tested))}) / pace
    if isinstance(wear, tuple) and any(np.ptp(column) > 0 for column in units.values()):
        if not isinstance(route, Enumerated):
            raise NotAvailableError(f"Simulation can't follow units that start at different times and levels. {CURE}")
        route, units["x"] = route.inner, np.array(wear)  # each distance stays with its own unit's age
    return _Delayed(route, _elapsed(clock, age), units, undelayed)


def from_first_reading(route: Route) -> Route:
    """What `on_time_axis` was given."""
    return route.undelayed if isinstance(route, _Delayed) else route


def _elapsed(clock: sp.Expr, age: sp.Expr) -> sp.Expr:
    """The time that a new unit takes to advance the clock as far as it goes from `age` to t."""
    power = sp.cancel(t * clock.diff(t) / clock)
    if power.has(t):
        raise NotAvailableError(
            f"After a start later than time 0, a lifetime needs a linear or a power-law time scale. {CURE}"
        )
    return t - age if power == 1 else t * sp.Max(1 - (age / t) ** power, 0) ** (1 / power)
