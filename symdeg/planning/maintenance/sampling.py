"""Simulated units, for any model: followed through a policy to price it, or kept whole to search among policies."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from symdeg.errors import NotAvailableError
from symdeg.inference.late_start import starts_late
from symdeg.models.form import required_values
from symdeg.models.measurement import NormalError
from symdeg.models.process import Process
from symdeg.numeric import Array, Index, Numbers
from symdeg.passage.simulation import crosses
from symdeg.planning.maintenance.rules import SLACK, Adaptive, Rule
from symdeg.planning.maintenance.subject import Subject, from_path
from symdeg.planning.maintenance.terms import Performance, Terms, performance
from symdeg.symbolic.compiling import compiled

_BATCH = 50_000
_MOST_WORK = 4e8  # steps of single units
_CALL = 2000  # the steps that a call of NumPy's is worth
_TOO_LONG = "A cycle has too many inspections to be simulated. Give a longer interval, or fewer samples=."


class _Units:
    """New units of one model."""

    def __init__(self, subject: Subject, process: Process, size: int, rng: np.random.Generator) -> None:
        form, values = process.form, required_values(process, "A policy that reads the units")
        if "single-increment" in form.methods:
            raise NotAvailableError(
                "A frailty model holds only for the inspection interval that it was fitted to. Fit a -random model, or "
                "use rule='age'."
            )
        self._subject, self._form, self._values, self._rng, self.size = subject, form, values, rng, size
        self._walk, self._born = form.walk(values, size, rng), None
        if starts_late(subject.data):  # such a unit is at its start until its first reading, as in its lifetime
            chosen = rng.integers(subject.data.n_units, size=size)
            self._born = subject.data.start_times[chosen]
        paired = self._born is not None and isinstance(subject.distance, tuple)
        self._ends = np.array(subject.distance)[chosen] if paired else subject.thresholds.draw(size, rng)
        self._distances = np.broadcast_to(form.distance(self._ends, values), size)
        self.left = np.array(form.distances(self._ends, values, rng), dtype=float)
        """On the path's scale."""
        gauge, self._hazard = form.measurement, form.hazard
        self._gauge = replace(gauge, start_sd=0 * gauge.start_sd) if isinstance(gauge, NormalError) else gauge

    def pieces(self, duration: float) -> int:
        """In how many a step must be followed, so that no crossing is missed."""
        form, values = self._form, self._values
        if form.is_levy and not form.falls(values) and self._hazard is None:
            return 1
        lengths = compiled(*(group.clock for group in form.groups))({**values, "t": duration})
        own = (g.path.pieces(float(h), g.population.typical(values)) for g, h in zip(form.groups, lengths, strict=True))
        bends = (
            1 if form.is_levy and self._hazard is None else min(12 * duration / self._subject.lives.quantile(0.5), 24)
        )
        return math.ceil(min(max(*own, bends), 2000))

    def advance(self, begin: Numbers, end: Numbers, index: Index) -> np.ndarray:
        """Take those units on, and tell which fail on the way."""
        if self._born is not None:
            begin, end = np.maximum(begin, self._born[index]), np.maximum(end, self._born[index])
        rise, between = self._walk(begin, end, index)
        before = self.left[index]
        self.left[index] = after = before - rise
        with np.errstate(invalid="ignore", over="ignore"):
            failed = crosses(before, after, between, self._rng) | (before <= 0)
            if self._hazard is None:
                return failed
            early, late = (
                self._hazard.at(self._signal(self._distances[index] - own), self._values) for own in (before, after)
            )
            return failed | (self._rng.exponential(size=index.size) < (early + late) * (end - begin) / 2)

    def _signal(self, gone: Array) -> Array:
        return compiled(from_path(self._form.scale)).one({**self._values, "x": gone})

    def levels(self, index: Index, read: bool = True) -> Array:
        gone = self._distances[index] - self.left[index]
        gone = self._gauge.read(gone, index, self._values, self._rng) if read else gone
        return self._subject.level(self._signal(gone), self._ends[index])


def _batches(subject: Subject, samples: int, rng: np.random.Generator) -> Iterator[_Units]:
    counts = rng.multinomial(samples, [member.weight for member in subject.members])
    for member, count in zip(subject.members, counts, strict=True):
        for size in np.diff([*range(0, count, _BATCH), count]):
            yield _Units(subject, member.process, int(size), rng)


def simulate(subject: Subject, rule: Rule, terms: Terms, samples: int, rng: np.random.Generator) -> Performance:
    """Follow that many units from new to replacement, and add up their bills."""
    bills = np.hstack(
        [_cycles(u, rule, terms, subject.max_age, rng, u.size / samples) for u in _batches(subject, samples, rng)]
    )
    means = bills.mean(axis=1)
    spread = np.var(bills[0] - means[0] / means[1] * bills[1], ddof=1)
    # Seeing no failure doesn't show that there are none, and one may be dear: the error allows for one more.
    dearest = terms.cost_corrective + terms.hidden * terms.cost_per_downtime * rule.first / 2
    return performance(means, float(math.sqrt(spread / samples + (dearest / samples) ** 2) / means[1]), "simulation")


def _cycles(units: _Units, rule: Rule, terms: Terms, max_age: float, rng: np.random.Generator, share: float) -> Array:
    """A column of `Terms.totals` for each unit.

    A unit is looked at in secret at a random time in each of a few equal parts of a step. The share of those times at
    which it has failed gives its time down without bias, so the time of the failure is never needed.
    """
    bills, index, work, rate = np.zeros((5, units.size)), np.arange(units.size), 0.0, terms.discount_rate
    ages, waits, past = np.zeros(units.size), np.full(units.size, rule.first), np.zeros((2, units.size))
    while index.size:
        parts = max(units.pieces(float(waits.mean())), 2)
        if (work := work + (index.size + _CALL) * (parts + 1)) > _MOST_WORK * share + 1e4 * _CALL:
            raise NotAvailableError(_TOO_LONG)
        failed, (down, worth_down) = np.zeros(index.size, dtype=bool), np.zeros((2, index.size))
        now, offset, ends = ages, rng.random(index.size), ages + waits
        for part in range(parts):
            then = ages + waits * (part + offset) / parts
            failed |= units.advance(now, then, index)
            down += failed * waits / parts
            worth_down += failed * waits / parts * (np.exp(-rate * then) if rate else 1.0)
            now = then
        failed |= units.advance(now, ends, index)
        levels = rule.smoothed(past, waits, ends, units.levels(index))
        following = np.where(failed, 0.0, rule.waits(ends, levels, max_age))
        worth = np.exp(-rate * ends) if rate else 1.0
        span = np.exp(-rate * ages) * -np.expm1(-rate * waits) / rate if rate else waits
        inspected = np.ones(index.size) if terms.hidden else ~failed
        cost = worth * (terms.cost_per_inspection * inspected + terms.cost_preventive * (~failed & (following == 0)))
        if terms.hidden:
            cost += terms.cost_corrective * worth * failed + terms.cost_per_downtime * worth_down
            bills[:, index] += cost, span, failed, waits, inspected
        else:  # money spent at the failure is worth what it is at the end, plus the interest in between
            cost += terms.cost_corrective * (worth * failed + rate * worth_down)
            bills[:, index] += cost, span - worth_down, failed, waits - down, inspected
        going = following > 0
        index, ages, waits, past = index[going], ends[going], following[going], past[:, going]
    return bills


class Sample:
    """Whole paths on a grid of ages, joined by straight lines. Every policy meets the same units, so their small
    differences show. The lines make it a little biased, and so it only chooses a policy, and never prices one."""

    def __init__(
        self, subject: Subject, size: int, rng: np.random.Generator, fineness: int = 48, like: Subject | None = None
    ) -> None:
        """The ages suit the subject, or another that is `like` it."""
        lives = (like or subject).lives
        early, late = lives.quantile(0.2), lives.quantile(0.99)
        last = min(2 * (like or subject).horizon, 3 * lives.quantile(1 - 0.01 / size))
        bend, top = np.arcsinh(min(late, last) / early), np.arcsinh(last / early)
        self.ages = early * np.sinh([*np.arange(0, bend, 1 / fineness), *np.arange(bend, top + 0.1, 0.1)])
        self.size: Any = size
        self._max_age = min((like or subject).max_age, self.ages[-1])
        self._start, self._range = subject.start, subject.end - subject.start
        self._true = np.full((self.ages.size, size), 2.0, dtype=np.float32)  # as shares of the way to failure
        self._errors = None if subject.is_sharp else np.zeros_like(self._true)
        self._lives, places = np.full(size, np.inf), rng.permutation(size)
        for units in _batches(subject, size, rng):
            self._follow(units, places[: units.size], rng)
            places = places[units.size :]

    def _follow(self, units: _Units, places: Index, rng: np.random.Generator) -> None:
        def shares(index: Index, read: bool) -> Array:
            return np.clip(np.nan_to_num((units.levels(index, read) - self._start) / self._range, nan=9), -9, 9)

        index = np.arange(units.size)
        self._true[0, places] = shares(index, False)
        for k, (begin, end) in enumerate(zip(self.ages[:-1], self.ages[1:], strict=True), start=1):
            before, failed = units.left[index], units.advance(begin, end, index)
            self._true[k, places[index]] = true = shares(index, False)
            if self._errors is not None:
                self._errors[k, places[index]] = shares(index, True) - true
            before, after = before[failed], units.left[index[failed]]
            with np.errstate(all="ignore"):
                part = np.where((after <= 0) & (after > -np.inf), before / (before - after), rng.random(after.size))
            self._lives[places[index[failed]]] = begin + np.clip(np.nan_to_num(part), 1e-9, 1) * (end - begin)
            if not (index := index[~failed]).size:
                break

    def _levels(self, ages: Numbers, index: Index) -> Array:
        place = np.interp(ages, self.ages, np.arange(self.ages.size) * (1 - 1e-12))
        k = np.asarray(place).astype(np.intp)
        cells, true = k * self.size + index, self._true.ravel()
        before = true[cells]
        found = before + (place - k) * (true[cells + self.size] - before)
        if self._errors is not None:
            found += self._errors.ravel()[cells + self.size]
        return self._start + self._range * found

    def typical_path(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Levels up to failure, and when the median path reaches each."""
        path = np.maximum.accumulate(np.median(self._true[:, :4000], axis=1)).astype(float)
        shares = np.linspace(0, 1, 33)
        ages = np.interp(shares, path + 1e-9 * np.arange(path.size), self.ages) * (shares > 0)
        return tuple((self._start + self._range * shares).tolist()), tuple(ages.tolist())

    def _ends(self, ages: Numbers, waits: Numbers, index: Index, rates: Array) -> tuple[np.ndarray, Array]:
        """Which units fail in a step, and for each rate their time down, as it is worth at the start of the step."""
        working = self._lives[index] - ages
        failed = working <= waits
        working, down = working[failed], (waits - working)[failed]
        return failed, np.array([np.exp(-r * working) * -np.expm1(-r * down) / r if r else down for r in rates])

    def sums(self, interval: float, limits: Array, rates: Array) -> Array:
        """Those of `Terms.periodic`, with a column for each limit. The limits are in order."""
        found, index = np.zeros((rates.size, 3, limits.size)), np.arange(self.size)
        lowest, k = np.zeros(self.size, dtype=np.intp), 0  # the first limit under which each unit is still in service
        while index.size:
            failed, down = self._ends(k * interval, interval, index, rates)
            counts = [
                np.bincount(own, minlength=limits.size) for own in (lowest[: index.size * (k > 0)], lowest[failed])
            ]
            for row, rate, own in zip(found, rates, down, strict=True):
                row += math.exp(-rate * k * interval) * np.array(
                    [*counts, np.bincount(lowest[failed], own, limits.size)]
                )
            if ((k := k + 1) + 1) * interval > self._max_age * SLACK:
                break
            index = index[~failed]
            lowest = np.maximum(lowest[~failed], np.searchsorted(limits, self._levels(k * interval, index), "right"))
            index, lowest = index[lowest < limits.size], lowest[lowest < limits.size]
        return found.cumsum(axis=2) / self.size

    def totals(self, rule: Rule, terms: Terms, size: int | None = None) -> Array:
        """The cost, the length and the failures, over the first `size` units."""
        if not isinstance(rule, Adaptive):
            return terms.periodic(rule.interval, self.sums(rule.interval, np.array([rule.limit]), terms.rates))[:3, 0]
        size = min(size or self.size, self.size)
        found, index, ages, waits = np.zeros(3), np.arange(size), np.zeros(size), np.full(size, rule.first)
        past = np.zeros((2, size))
        while index.size:
            (failed, own), down = self._ends(ages, waits, index, terms.rates[:1]), np.zeros(index.size)
            down[failed], ends = own[0], ages + waits
            following = rule.waits(ends, rule.smoothed(past, waits, ends, self._levels(ends, index)), self._max_age)
            going = (following > 0) & ~failed
            now, then = (np.exp(-terms.discount_rate * a) if terms.discount_rate else 1.0 for a in (ages, ends))
            cost, length = terms.cycle(waits, now, then * going, now * failed, now * down)
            found += cost.sum(), length.sum(), failed.sum()
            index, ages, waits, past = index[going], ends[going], following[going], past[:, going]
        return found / size
