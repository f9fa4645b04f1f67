"""Stress that varies in time. A unit's exposure is the sum of its times, each multiplied by its factor."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from symdeg.errors import ModelError, NotAvailableError
from symdeg.models.form import is_number
from symdeg.models.scales.stress import UNCHANGING, Acceleration, Condition, in_words
from symdeg.numeric import Array
from symdeg.numeric.logs import Estimate
from symdeg.passage.lifetime import Lifetime
from symdeg.passage.route import Quantity, Route, Wrapper, patched
from symdeg.passage.summaries import moments, quantile_times
from symdeg.symbolic.compiling import Point, take

MOST_PERIODS = 100_000
_MOST_PIECES = 4000  # of an integral over a profile that repeats
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True, init=False, repr=False)
class StressProfile:
    """A stress in use that varies in time, such as a duty cycle. Give it as `stress=` wherever a life is asked for.

    Parameters
    ----------
    periods : list of (duration, stress)
        In their order. A duration is in the data's unit of time. A stress is a number, or for several stresses a
        dictionary by their names.
    repeat : bool
        Whether the periods begin again after the last. Otherwise the last stress goes on.

    Examples
    --------
    >>> import symdeg as sd
    >>> model = sd.Accelerated(sd.GammaProcess(0.05, 5), "arrhenius", reference=80, coefficient=0.5)
    >>> day = sd.StressProfile([(8, 80), (16, 25)], repeat=True)
    >>> round(model.lifetime(50, stress=day).median())
    13686
    """

    periods: tuple[tuple[float, Condition], ...]
    repeat: bool

    def __init__(self, periods: Iterable[tuple[float, Condition]], repeat: bool = False) -> None:
        pairs = list(periods) if isinstance(periods, Iterable) else []
        if not pairs or not all(isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2 for pair in pairs):
            raise ModelError("A stress profile is a list of pairs (duration, stress), such as [(8, 60), (16, 25)].")
        if not isinstance(repeat, bool | np.bool_):
            raise ModelError(f"repeat is {repeat!r:.40}. Give True or False.")
        if len(pairs) > MOST_PERIODS:
            raise ModelError(f"The profile has {len(pairs)} periods, and the limit is {MOST_PERIODS}. Join some.")
        for place, (duration, _) in enumerate(pairs, start=1):
            if not (
                is_number(duration) and duration > 0 and (duration < np.inf or (place == len(pairs) and not repeat))
            ):
                raise ModelError(f"Period {place} of the profile lasts {duration!r:.40}. Give a positive number.")
        vars(self).update(periods=tuple((float(d), _plain(stress)) for d, stress in pairs), repeat=bool(repeat))

    def __hash__(self) -> int:
        return hash((len(self.periods), self.periods[0][0], self.repeat))

    def __str__(self) -> str:
        shown = [f"{in_words(stress)} for {duration:g}" for duration, stress in self.periods[:4]]
        more = f" and {len(self.periods) - 4} more periods" if len(self.periods) > 4 else ""
        return f"{', then '.join(shown)}{more}{', repeated' if self.repeat else ' and on'}"

    def __repr__(self) -> str:
        more = ", ..." if len(self.periods) > 12 else ""
        return f"StressProfile([{', '.join(map(repr, self.periods[:12]))}{more}], repeat={self.repeat})"


def _plain(stress: object) -> Condition:
    if isinstance(stress, Mapping):
        return {name: _plain(own) for name, own in stress.items()}  # type: ignore[misc]
    if not (is_number(stress) or isinstance(stress, str)):
        raise ModelError(f"A stress of the profile is {stress!r:.60}. Give a number, or a dictionary of them by name.")
    return str(stress) if isinstance(stress, str) else float(stress)


Use: TypeAlias = Condition | StressProfile
"""What a user may give as the stress in use."""


class Warp(NamedTuple):
    """From time under a profile to the time under its first stress that ages a unit as much, and back."""

    times: Array
    """The start of each period, and the end of the last."""
    exposures: Array
    paces: Array
    repeat: bool

    def place(self, ends: Array, given: Array) -> tuple[Array, np.ndarray, Array]:
        """The whole cycles, the period, and what is left in it."""
        cycles, rest = np.divmod(given, ends[-1]) if self.repeat else (np.zeros(np.shape(given)), given)
        period = np.clip(np.searchsorted(ends, rest, side="right") - 1, 0, self.paces.size - 1)
        return cycles, period, np.where(np.isinf(given), np.inf, rest - ends[period])

    def exposure(self, times: Array) -> tuple[Array, Array]:
        """With its derivative."""
        with np.errstate(all="ignore"):
            cycles, period, rest = self.place(self.times, times)
            done = np.where(cycles > 0, cycles * self.exposures[-1], 0.0) + self.exposures[period]
            return done + self.paces[period] * rest, self.paces[period]

    def time(self, exposures: Array) -> Array:
        with np.errstate(all="ignore"):
            cycles, period, rest = self.place(self.exposures, exposures)
            return np.where(cycles > 0, cycles * self.times[-1], 0.0) + self.times[period] + rest / self.paces[period]


STEADY = Warp(np.arange(2.0), np.arange(2.0), np.ones(1), False)


@dataclass(frozen=True, eq=False)
class Schedule:
    """A stress in use, read against a model's links. A constant one has one period."""

    acceleration: Acceleration
    durations: Array
    conditions: dict[str, Array]
    repeat: bool
    given: Use
    """In plain Python numbers."""

    @classmethod
    def of(cls, acceleration: Acceleration, use: object, values: Point | None = None) -> "Schedule":
        if not isinstance(use, StressProfile):
            condition = acceleration.condition(use, values=values)
            columns = {name: np.array([own]) for name, own in condition.items()}
            return cls(acceleration, np.ones(1), columns, False, acceleration.given(condition))
        rows = [acceleration.by_name(stress) for _, stress in use.periods]
        named = dict(zip(acceleration.names, zip(*rows, strict=True), strict=True))
        durations = np.array([duration for duration, _ in use.periods])
        return cls(acceleration, durations, acceleration.conditions(named, values=values), use.repeat, use)

    @property
    def first(self) -> dict[str, float]:
        return {name: float(column[0]) for name, column in self.conditions.items()}

    @property
    def varies(self) -> bool:
        return any(np.ptp(column) > 0 for column in self.conditions.values())

    def changes_amount(self, acceleration: Acceleration) -> bool:
        links = acceleration.symbols.items()
        return any(link.effect == "amount" and np.ptp(self.conditions[symbol.name]) > 0 for symbol, link in links)

    def warp(self, values: Point) -> Warp:
        paces = np.exp(self.acceleration.log_ratio(self.conditions, self.first, values)) * np.ones(self.durations.size)
        times, exposures = (np.append(0.0, np.cumsum(own * self.durations)) for own in (1.0, paces))
        return Warp(times, exposures, paces, self.repeat)

    def exposure(self, times: Array, values: Point) -> tuple[Array, Array]:
        """As `Warp.exposure`, where each time has parameters of its own."""
        ends, exposures, paces = np.append(0.0, np.cumsum(self.durations)), np.zeros(times.size), np.zeros(times.size)
        with np.errstate(all="ignore"):
            cycles, period, rest = Warp(ends, ends, np.ones(ends.size - 1), self.repeat).place(ends, times)
            for k, duration in enumerate(self.durations):
                pace = np.exp(self.acceleration.log_ratio(take(self.conditions, k), self.first, values))
                passes = np.nan_to_num(cycles) + (period > k)
                spent = np.where(passes > 0, passes * duration, 0.0) + np.where(period == k, rest, 0.0)
                exposures, paces = (
                    exposures + np.where(spent > 0, pace * spent, 0.0),
                    np.where(period == k, pace, paces),
                )
        return exposures, paces

    def typical(self, values: Point) -> dict[str, float]:
        """The condition of the period that adds most to the exposure."""
        durations = np.minimum(self.durations, self.durations.max(where=self.durations < np.inf, initial=1e-300))
        return take(self.conditions, np.argmax(durations * self.warp(values).paces))

    def applied(self, life: Lifetime, values: Point | None = None) -> Lifetime:
        """A lifetime under the first stress, changed in place to the lifetime under them all.

        Unless `values` hold them fixed, the links' parameters are those that the route is given at each call.
        """
        if self.varies:
            if self.changes_amount(self.acceleration):
                raise NotAvailableError(UNCHANGING.format("in this profile it"))
            if getattr(getattr(life.model, "form", None), "hazard", None) is not None:  # which no stress speeds up
                raise NotAvailableError("A stress profile doesn't allow for sudden failures. Give a constant stress.")
            life.route = Profiled(life.route, self, life.guess, values)
            life.guess = float(self.warp(values or life.values).time(np.array(life.guess)))
            life.notes += (f"The stress is {self.given}.",)
        return life


def by_exposure(life: Lifetime) -> tuple[Lifetime, Warp]:
    """The lifetime with its times as exposures at its own parameters, and the warp that does that.

    A quantile under a profile moves by fits and starts with the parameters, quickly while it lies in a mild period and
    slowly in a harsh one. As an exposure it moves smoothly, so an interval is found for that and then mapped back.
    """
    if not isinstance(life.route, Profiled):
        return life, STEADY
    other, warp = copy.copy(life), life.route.schedule.warp(life.values)
    other.route, other.guess = _ByExposure(life.route, warp), life.route.guess
    return other, warp


class _ByExposure(Wrapper):
    def __init__(self, inner: Route, warp: Warp) -> None:
        super().__init__(inner)
        self._warp = warp

    def log(self, quantity: Quantity, at: Point) -> Estimate:
        found = self.inner.log(quantity, {**at, "t": (times := self._warp.time(at["t"]))})
        return Estimate(found.log - np.log(self._warp.exposure(times)[1]), found.error) if quantity == "pdf" else found


class Profiled(Wrapper):
    """The inner route, which holds under the profile's first stress, at the exposure that the profile gives."""

    def __init__(self, inner: Route, schedule: Schedule, guess: float, values: Point | None = None) -> None:
        super().__init__(inner)
        self.schedule, self.guess, self.samples, self._fixed = schedule, guess, inner.samples, dict(values or {})
        self._names = [] if values else sorted(symbol.name for symbol in schedule.acceleration.parameters)

    def log(self, quantity: Quantity, at: Point) -> Estimate:
        exposures, paces = self._exposure(at)
        found = patched({**at, "t": exposures}, quantity, lambda inside: self.inner.log(quantity, inside))
        return Estimate(found.log + np.log(paces), found.error) if quantity == "pdf" else found

    def _exposure(self, at: Point) -> tuple[Array, Array]:
        """With its derivative. The loop is over the periods or over the sets of parameters, whichever are fewer."""
        sets = np.column_stack(np.broadcast_arrays([0.0], *(at[name] for name in self._names)))
        if self._names and self.schedule.durations.size < np.unique(sets[:, 1]).size:
            return self.schedule.exposure(at["t"], at)
        distinct, owners = np.unique(sets, axis=0, return_inverse=True)
        exposures, paces = np.empty((2, at["t"].size))
        groups = np.split(np.argsort(owners.ravel()), np.cumsum(np.bincount(owners.ravel()))[:-1])
        for row, own in zip(distinct, groups if len(distinct) > 1 else [slice(None)], strict=True):
            warp = self.schedule.warp(self._fixed | dict(zip(self._names, row[1:], strict=True)))
            exposures[own], paces[own] = warp.exposure(at["t"][own])
        return exposures, paces

    def moment(self, order: int, at: Point, size: int) -> Estimate | None:
        if not self.schedule.repeat:
            return None
        value, error = np.array([self._moment(order, take(at, k)) for k in range(size)]).T
        return Estimate(np.log(value), error)

    def _moment(self, order: int, at: Point) -> tuple[float, float]:
        """The life is the exposure U at failure over the mean pace, plus a lag that is periodic in U.

        The first has the inner route's moments. The lag is bounded, and is integrated between its many kinks.
        """
        warp = self.schedule.warp({**at, **self._fixed})
        cycle, pace = warp.exposures[-1], warp.exposures[-1] / warp.times[-1]
        ((mean,), _), ((main,), (error,)) = (moments(self.inner, at, 1, self.guess, k) for k in (1, order))
        if not main < np.inf:
            return main, error
        shares = np.log(np.r_[np.geomspace(1e-13, 0.02, 30), np.linspace(0.04, 0.5, 16)])
        knots = np.concatenate([quantile_times(self.inner, tail, shares, at, self.guess)[0] for tail in ("cdf", "sf")])
        first, last = np.floor(knots.min() / cycle), np.ceil(knots.max() / cycle)
        lags = warp.times - warp.exposures / pace
        if (last - first) * warp.paces.size > max(_MOST_PIECES, 30 * warp.paces.size):
            # Failure is then as likely at any part of a cycle's exposure as at another.
            parts, early, late = np.diff(warp.exposures) / cycle, lags[:-1], lags[1:]
            lag, square, cross = parts @ (early + late) / 2, parts @ (early**2 + early * late + late**2) / 3, 0.0
        else:
            kinks = (cycle * np.arange(first, last)[:, None] + warp.exposures[:-1]).ravel()
            ends = np.unique([*knots, *kinks[(kinks > knots.min()) & (kinks < knots.max())]])
            halves = np.diff(ends)[:, None] / 2
            nodes = (ends[:-1, None] + halves * (1 + _NODES)).ravel()
            weights = (halves * _WEIGHTS).ravel() * np.exp(self.inner.log("pdf", {**at, "t": nodes}).log)
            own = np.interp(nodes % cycle, warp.exposures, lags)
            lag, square, cross = weights @ own, weights @ own**2, weights @ (own * (nodes - mean))
        if order == 1:
            return main / pace + lag, error
        return main / pace**2 + 2 * cross / pace + square - lag**2, error
