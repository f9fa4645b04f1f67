"""The law of a group's degradation between two times."""

from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from symdeg.errors import AccuracyWarning, NotAvailableError, warn
from symdeg.models.distribution import LawForm
from symdeg.models.model import Model
from symdeg.numeric import Array
from symdeg.numeric.roots import increasing_root
from symdeg.passage.route import Closed, Route
from symdeg.symbolic.compiling import Compiled, Point, compiled
from symdeg.symbols import t

NEGLIGIBLE = -37.0
"""The logarithm of a chance that a sum of steps may ignore."""


@lru_cache(maxsize=128)
def step_law(form: Model) -> LawForm | None:
    """The law of a step dt on the group's own clock, if its steps are independent and have a closed law."""
    group = form.levy()
    return group.path.step_law() if group and group.path.has_density and not group.population.effects else None


@lru_cache(maxsize=128)
def _closed(law: LawForm) -> tuple[Compiled, Compiled]:
    tails = (sp.log(law.tail(upper).expr, evaluate=False) for upper in (False, True))
    return compiled(*tails), compiled(law.centre, law.scale)


class Group:
    """The weak units, or the normal ones."""

    def __init__(self, form: Model, values: Point) -> None:
        self.form, self.values, self.law, self.falls = form, values, step_law(form), form.falls(values)
        self._wears: dict[float, Wear] = {}

    def clock(self, times: Array | float) -> Array:
        reading = compiled(self.form.operational_time()).one({**self.values, "t": np.asarray(times, dtype=float)})
        return np.where(np.equal(times, 0), 0.0, reading)

    def wear(self, time: float) -> "Wear":
        """The degradation from the start until then."""
        return self._wear(float(self.clock(time)) if self.law else time)

    def steps(self, times: Array) -> list["Wear"]:
        """The increments from 0 to the first time, and from each time to the next."""
        if self.law is None:
            raise NotAvailableError(
                f"The increments of {self.form.describe(self.values)} are dependent, or have no closed distribution. "
                "Use rule='cutoff', or gamma, IG or Wiener groups without random parameters."
            )
        return [self._wear(duration) for duration in np.diff(self.clock(times), prepend=0.0)]

    def _wear(self, duration: float) -> "Wear":
        key = float(f"{duration:.12g}")  # even steps differ by rounding, and share one law
        if key not in self._wears:
            self._wears[key] = Wear(self, duration)
        return self._wears[key]

    @cached_property
    def route(self) -> Route:
        """Its "cdf" is the chance that the degradation at t is above x. If degradation can't fall, that is the
        lifetime's.
        """
        form = self.form
        if not self.falls:
            return form.route("auto", {**self.values, "x": 1.0})
        if (group := form.levy()) is None or not group.path.has_density:
            raise NotAvailableError(
                f"The degradation of {form.describe(self.values)} can fall and has no closed distribution. Use a "
                f"WienerProcess."
            )
        law = group.path.step_law(group.clock)
        return group.population.averaged(Closed(law.tail(upper=True).expr, law.tail(upper=False).expr))


class Wear:
    """An increment of degradation. `grid` covers all but a negligible part of it, and is finest in its bulk."""

    def __init__(self, group: Group, duration: float) -> None:
        self.group, self.duration = group, duration
        self._at = {**group.values, "dt": duration}

    def log_tails(self, levels: Array) -> tuple[Array, Array]:
        """The logarithms of the chances of at most, and of more than, each level."""
        return self._log_tails(levels, judge=True)

    def _log_tails(self, levels: Array, judge: bool) -> tuple[Array, Array]:
        inside = np.isfinite(levels) & ((levels > 0) | self.group.falls)
        below, above = np.where(levels > 0, 0.0, -np.inf), np.where(levels > 0, -np.inf, 0.0)
        if self.group.law is not None:
            below[inside], above[inside] = _closed(self.group.law)[0]({**self._at, "x": levels[inside]})
        elif inside.any():
            at = {**self.group.values, "t": np.full(inside.sum(), self.duration), "x": levels[inside]}
            found = self.group.route.log("sf", at), self.group.route.log("cdf", at)
            below[inside], above[inside] = found[0].log, found[1].log
            if judge and not all(np.all((tail.error < 1e-6) | (tail.log < NEGLIGIBLE)) for tail in found):
                warn(
                    "A group's degradation is known to fewer than six digits. Confirm with simulate().", AccuracyWarning
                )
        return below, above

    def tails(self, at: Array) -> tuple[Array, Array]:
        below, above = self.log_tails(at)
        return np.exp(below), np.exp(above)

    def log_between(self, low: Array, high: Array) -> Array:
        """The logarithm of the chance of degradation above low and at most high, from whichever tail is smaller."""
        below, above = (tail.reshape(2, -1) for tail in self._log_tails(np.concatenate([low, high]), low.size < 4))
        more, less = np.where(below[1] < above[0], below[::-1], above)
        with np.errstate(all="ignore"):
            return np.where(more > less, more + np.log(-np.expm1(less - more)), -np.inf)

    @cached_property
    def bulk(self) -> tuple[float, float]:
        """Roughly the centre and the width. With a closed law they are the mean and the standard deviation."""
        form, values = self.group.form, self.group.values
        if self.group.law is not None:
            centre, width = _closed(self.group.law)[1](self._at)
        elif self.group.falls and (own := form.levy()):
            law = own.path.step_law(own.clock)
            centre, width = compiled(law.centre, law.scale)({**own.population.typical(values), t.name: self.duration})
        else:
            # The first two of these upper quantiles that exist: a unit may well have no degradation at all.
            logs = np.log([0.5, 0.16, 0.02, 1e-4, 1e-8])

            def excess(u: Array, index: np.ndarray) -> Array:
                return np.arcsinh(logs[index] - self._log_tails(np.exp(u), judge=False)[1])

            roots = increasing_root(excess, np.zeros(logs.size), 1.0, limit=60)
            if np.isfinite(roots).sum() < 2:
                raise NotAvailableError(
                    f"{form.describe(values)} has hardly degraded by {self.duration:g}. Inspect later."
                )
            centre, upper = np.exp(roots[np.isfinite(roots)][:2])
            width = upper - centre
        return float(centre), float(width)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        centre, width = self.bulk
        offsets = np.sinh(np.linspace(-7, 7, 281) if self.group.law else np.linspace(-4, 4, 81))
        if self.group.falls:
            levels = centre + width * offsets
        else:
            levels = np.unique(np.exp(np.clip(np.log(centre) + min(width / centre, 1) * offsets, -300, 300)))
        below, above = self._log_tails(levels, judge=False)
        kept = np.flatnonzero(np.minimum(below, above) > NEGLIGIBLE)
        span = slice(max(kept[0] - 1, 0), kept[-1] + 2)
        return levels[span], np.exp(below[span])

    @property
    def grid(self) -> Array:
        return self._table[0]

    def quantiles(self, shares: Array) -> Array:
        """Rough ones."""
        return np.interp(shares, self._table[1], self._table[0])

    @cached_property
    def low(self) -> float:
        return float(self.grid[0])

    @cached_property
    def high(self) -> float:
        return float(self.grid[-1])

    @cached_property
    def spread(self) -> float:
        return float(np.ptp(self.quantiles(np.array([0.16, 0.84])))) / 2
