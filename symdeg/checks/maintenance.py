"""The cost rate of a maintenance policy, from its statement alone.

A gamma, inverse Gaussian or Wiener process that is read exactly at a fixed interval is summed inspection by inspection,
with SciPy's distributions and the tanh-sinh rule. For a rising one the integral is over the increment that fails, and
not over the level before it. Anything else is simulated in short steps, with a bill for each event.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.special import expit

from symdeg.checks.doubles.effects import Effects, lattice
from symdeg.checks.doubles.ensemble import Numbers, evaluated
from symdeg.checks.doubles.increments import Increments, has_increments
from symdeg.checks.quantities import Reference
from symdeg.checks.workspace import Undecided, Workspace
from symdeg.models.distribution import Law
from symdeg.models.process import Process
from symdeg.models.threshold import Threshold
from symdeg.symbols import x

_SECONDS, _CYCLES, _BATCH, _STEPS_IN_A_LIFE = 25.0, 400_000, 50_000, 30


class Maintained(NamedTuple):
    """A policy, and the units that it is for."""

    models: Sequence[tuple[float, Process]]
    """With their weights."""
    threshold: Any
    """As the models take it. A tuple has each unit's own."""
    level: Callable[[NDArray, NDArray], NDArray]
    """What the policy holds against its limit, from a unit's degradation and its own threshold."""
    start_times: NDArray | None
    first: float
    smoothed: Callable[[NDArray, NDArray, NDArray, NDArray], NDArray]
    """The level that it acts on, from two rows that hold a unit's past, the last wait, the age and the level."""
    waits: Callable[[NDArray, NDArray], NDArray]
    """The time to the next inspection from an age and a level, or 0 to replace."""
    limit: float | None
    """If the policy is periodic."""
    max_age: float
    costs: tuple[float, float, float, float]
    """Of an inspection, a preventive replacement, a corrective one, and a unit of downtime."""
    hidden: bool
    discount_rate: float
    life: float
    """A typical one, which sets only the steps of a simulation."""

    def worth(self, when: Any) -> Any:
        return np.exp(-self.discount_rate * when)

    def span(self, begin: Any, end: Any) -> Any:
        rate = self.discount_rate
        return self.worth(begin) * -np.expm1(-rate * (end - begin)) / rate if rate else end - begin


def cost_reference(stated: Maintained) -> Reference:
    """A simulation's certainty is one standard error."""
    process, deadline = stated.models[0][1], time.thread_time() + _SECONDS
    form = process.form
    plain = all(has_increments(group.path) and len(group.population.effects) < 2 for group in form.groups)
    plain &= form.measurement.is_exact and form.hazard is None and stated.start_times is None
    if plain and stated.limit is not None and len(stated.models) == 1 and not isinstance(stated.threshold, Law | tuple):
        last = math.nan
        try:
            for rank in range(7):
                with np.errstate(all="ignore"):
                    rate = _summed(stated, process, Workspace(rank, 15, deadline, {}))
                if (gap := abs(rate - last) / rate) < 3e-9:
                    return Reference(rate, max(gap, 1e-11), "A sum over the inspections, by the tanh-sinh rule.")
                last = rate
        except Undecided:
            pass
    return _simulated(stated, time.thread_time() + _SECONDS)


def _tanh_sinh(rank: int) -> tuple[NDArray, NDArray, NDArray]:
    """On the unit interval: the nodes, their distances from 1, and the weights."""
    step = 1 / (8 * 1.6**rank)
    u = step * np.arange(-int(3.1 / step), int(3.1 / step) + 1)
    low, high = expit(np.pi * np.sinh(u)), expit(-np.pi * np.sinh(u))
    return low, high, step * np.pi * np.cosh(u) * low * high


def _summed(stated: Maintained, process: Process, work: Workspace) -> float:
    form, values, totals = process.form, process.values, np.zeros(2)
    assert stated.limit is not None
    end = float(evaluated(form.scale.to_path(), {**values, "x": stated.threshold}))
    limit = float(evaluated(form.scale.to_path(), {**values, "x": min(stated.limit, stated.threshold)}))
    limit = limit if math.isfinite(limit) and stated.limit > -np.inf else -np.inf
    for share, group in zip(form.weights, form.groups, strict=True):
        effects = Effects(work, group.population, values)
        points, logs, _ = lattice(work, effects.size, 0.5 / 1.3**work.rank, 12)
        drawn, log_density = effects(points)
        for k, weight in enumerate(float(evaluated(share, values)) * np.exp(logs + log_density)):
            if weight > 1e-14:
                at = {name: own[k] if isinstance(own, np.ndarray) else own for name, own in drawn.items()}
                steps = _Steps(Increments(group.path), at, group.clock, stated.first, end, limit, work)
                totals += weight * _bill(stated, steps, 1e-13 / weight)
    return float(totals[0] / totals[1])


class _Steps:
    """For each step of one kind of unit: the chance that it is begun, and that the unit is down at each time in it."""

    def __init__(
        self, law: Increments, at: Numbers, clock: Any, interval: float, end: float, limit: float, work: Workspace
    ) -> None:
        self.law, self.at, self.interval, self.end, self.limit, self.work = law, at, interval, end, limit, work
        self.clock = lambda when: evaluated(clock, {**at, "t": when})
        self.nodes, self.rest, self.weights = _tanh_sinh(work.rank)
        self.times = interval * np.append(self.nodes, 1.0)

    def lengths(self, k: int) -> NDArray:
        return np.maximum(self.clock(k * self.interval + self.times) - self.clock(k * self.interval), 1e-100)[:, None]

    def __iter__(self) -> Iterator[tuple[float, NDArray]]:
        yield 1.0, self.law.reaches(self.at, self.lengths(0), np.array([self.end]), True)[:, 0]  # type: ignore[arg-type]
        if self.limit > (-np.inf if self.law.name == "Normal" else 0):
            yield from self._falling() if self.law.name == "Normal" else self._rising()

    def _rising(self) -> Iterator[tuple[float, NDArray]]:
        law, at, before = self.law, self.at, self.limit * self.rest
        sizes, known = self.end - self.limit + self.limit * self.nodes, np.zeros(1)
        for k in count(1):
            lengths, age = self.lengths(k), float(self.clock(k * self.interval))
            if not np.allclose(lengths, known, rtol=1e-11, atol=1e-12 * lengths[-1, 0]):
                known, densities = lengths, np.nan_to_num(np.exp(law.log_density(at, lengths, sizes)))
                beyond = law.reaches(at, lengths, np.array([self.end]), True)[:, 0]  # type: ignore[arg-type]
            staying, *lower = law.reaches(at, age, np.append(self.limit, before), False)
            yield staying, staying * beyond + densities @ ((staying - np.array(lower)) * self.limit * self.weights)

    def _falling(self) -> Iterator[tuple[float, NDArray]]:
        law, at = self.law, self.at
        drift, sd = map(float, law.numbers(at, 1.0))
        if drift <= 0:
            raise Undecided("some units drift away")
        reach = self.limit - min(self.limit, 0) + 14 * sd**2 / drift
        levels, known = self.limit - reach * self.rest, np.zeros(1)

        def moves(begin: NDArray, length: float) -> NDArray:
            """A source at the start, less one at its image in the threshold."""
            image = law.log_density(at, length, levels - 2 * self.end + begin) + 2 * drift * (self.end - begin) / sd**2
            return (np.exp(law.log_density(at, length, levels - begin)) - np.exp(image)) * reach * self.weights

        masses = moves(np.zeros(1), float(self.clock(self.interval)))
        for k in count(1):
            lengths = self.lengths(k)
            if not np.allclose(lengths, known, rtol=1e-11, atol=1e-12 * lengths[-1, 0]):
                known, onward = lengths, moves(levels[:, None], lengths[-1, 0])
                failing = np.nan_to_num(law.reaches(at, lengths, self.end - levels, True), nan=1.0)  # type: ignore[arg-type]
            yield masses.sum(), failing @ masses
            masses = masses @ onward


def _bill(stated: Maintained, steps: _Steps, negligible: float) -> NDArray:
    look, early, late, idle = stated.costs
    cost, length, interval = 0.0, 0.0, stated.first
    most = math.floor(min(stated.max_age / interval + 1e-9, 1e6))
    for k, (begun, down) in enumerate(islice(steps, most)):
        steps.work.tick()
        begin, failed = k * interval, down[-1]
        if not negligible < begun < 2:
            break
        downtime = interval * (stated.worth(begin + steps.times[:-1]) * down[:-1]) @ steps.weights
        then = stated.worth(begin + interval)
        # Every working unit is charged for its replacement, and is refunded if it goes on to another step.
        cost += then * (begun - failed) * (look + early) - (k > 0) * stated.worth(begin) * begun * early
        if stated.hidden:
            cost += then * failed * (look + late) + idle * downtime
        else:
            cost += late * (then * failed + stated.discount_rate * downtime)  # by parts
        length += begun * stated.span(begin, begin + interval) - (0 if stated.hidden else downtime)
    return np.array([cost, length])


def _simulated(stated: Maintained, deadline: float) -> Reference:
    rng, bills = np.random.default_rng(20_251), list[NDArray]()
    try:
        while len(bills) < _CYCLES // _BATCH * len(stated.models) and time.thread_time() < deadline:
            sizes = rng.multinomial(_BATCH, [weight for weight, _ in stated.models])
            pairs = zip(stated.models, sizes, strict=True)
            with np.errstate(all="ignore"):
                bills += [_cycles(stated, model, int(size), rng, deadline + _SECONDS) for (_, model), size in pairs]
    except Undecided as reason:
        if not bills:
            return Reference(None, math.inf, f"There is no reference, since {reason}.")
    costs, lengths = np.hstack(bills)
    rate = costs.sum() / lengths.sum()
    error = np.std(costs - rate * lengths) / math.sqrt(costs.size) / costs.mean()
    return Reference(rate, float(error), f"A simulation of {costs.size:,} cycles in short steps.", sampled=True)


def _cycles(stated: Maintained, process: Process, size: int, rng: np.random.Generator, deadline: float) -> NDArray:
    """The cost and the length of each. A failure is put at a random time in the short step in which it comes."""
    form, values, (look, early, late, idle) = process.form, process.values, stated.costs
    if "single-increment" in form.methods:
        raise Undecided("a frailty model can't be followed in short steps")
    signal, hazard = partial(evaluated, form.scale.from_path()), form.hazard
    known = rng.integers(1 if stated.start_times is None else stated.start_times.size, size=size)
    born = np.zeros(size) if stated.start_times is None else stated.start_times[known]
    if stated.start_times is not None and isinstance(stated.threshold, tuple):
        thresholds = np.array(stated.threshold)[known]
    else:
        floor = form.scale.from_path().xreplace({x: sp.S.Zero})
        thresholds = Threshold(stated.threshold, values, floor).draw(size, rng)
    walk, left = form.walk(values, size, rng), np.array(form.distances(thresholds, values, rng), dtype=float)
    nominal = np.broadcast_to(form.distance(thresholds, values), size)
    bias, noise = (evaluated(getattr(form.measurement, name, sp.S.Zero), values) for name in ("bias", "noise"))
    bills, index, ages, waits = np.zeros((2, size)), np.arange(size), np.zeros(size), np.full(size, stated.first)
    past = np.zeros((2, size))
    while index.size:
        if time.thread_time() > deadline:
            raise Undecided("the simulation ran out of time")
        failure, parts = (
            np.full(index.size, np.inf),
            min(math.ceil(_STEPS_IN_A_LIFE * waits.mean() / stated.life) + 2, 300),
        )
        for part in range(parts):
            begin, end = (np.maximum(ages + waits * share / parts, born[index]) for share in (part, part + 1))
            rise, between = walk(begin, end, index)
            before, after = left[index], left[index] - rise
            left[index], variance = after, np.asarray(getattr(between, "variance", between))
            chance = np.where(after <= 0, 1.0, np.where(variance > 0, np.exp(-2 * before * after / variance), 0.0))
            if hazard is not None:
                rates = [hazard.at(signal({**values, "x": nominal[index] - own}), values) for own in (before, after)]
                chance = 1 - (1 - chance) * np.exp(-np.nan_to_num((rates[0] + rates[1]) * (end - begin) / 2))
            fails = (rng.random(index.size) < chance) & np.isinf(failure)
            failure[fails] = (begin + (end - begin) * rng.random(index.size))[fails]
        now, broken = ages + waits, np.isfinite(failure)
        read = signal({**values, "x": nominal[index] - left[index] + bias + noise * rng.standard_normal(index.size)})
        waits = stated.waits(now, stated.smoothed(past, waits, now, stated.level(read, thresholds[index])))
        over = broken | (waits == 0)
        if not stated.hidden:
            now = np.minimum(now, failure)
        spent = look * (stated.hidden | ~broken) + late * broken + early * (over & ~broken)
        bills[0, index] += spent * stated.worth(now) + idle * stated.span(np.minimum(failure, now), now)
        bills[1, index] = stated.span(0.0, now)
        index, ages, waits, past = index[~over], now[~over], waits[~over], past[:, ~over]
    return bills
