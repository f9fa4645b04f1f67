"""Checks that hold each unit against units simulated from the fit, at its own times and stresses.

Simulation works for every model, costs a fixed number of draws, and shows the measurement error and the gaps between
readings just as the data do.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from symdeg.data.threshold import first_crossings
from symdeg.errors import NotAvailableError
from symdeg.inference.base import BaseFit
from symdeg.inference.findings import LEVEL, Outcome, units_by_stress, worst
from symdeg.inference.intervals.resampling import simulated, unit_contributions
from symdeg.inference.likelihood.rows import take_units
from symdeg.numeric import Array, normality

_DRAWS = 150_000  # increments to simulate
_MOST_DRAWS = 2_000_000
_COPIES = 20, 1000  # of each unit
_MOST_UNITS = 240
_TESTS = 10_000  # simulated values of the statistic
_LEAST_LEFT = 0.35  # of a statistic's variance after estimation; below this its second-order terms would count
_SPLITS = -np.log1p(-np.array([0.003, 0.01, 0.03, *np.arange(1, 10) / 10, 0.97, 0.99]))


class Replicates:
    """Simulated copies of a fit's units. Of a large test, an even sample of the units at each stress is copied."""

    def __init__(self, fit: BaseFit) -> None:
        self.fit, self.paths, self.steps = fit, fit.readings, fit.readings.steps
        self.everyone = units_by_stress(fit.readings)
        share = min(1, _MOST_UNITS / fit.readings.n_units, _DRAWS / _COPIES[0] / len(self.steps))
        self.groups = {
            name: units[np.linspace(0, units.size - 1, min(units.size, max(int(share * units.size), 5))).astype(int)]
            for name, units in self.everyone.items()
        }

    def _rows(self, unit: int) -> slice:
        return slice(*self.steps.offsets[unit : unit + 2])

    @cached_property
    def _copies(self) -> dict[int, Array]:
        """For each unit, simulated degradation with a row for each copy. Units on one schedule share their copies."""
        steps, schedules = self.steps, dict[bytes, list[int]]()
        units, counts = np.concatenate(list(self.groups.values())), np.diff(self.steps.offsets)
        if counts[units].sum() * _COPIES[0] > _MOST_DRAWS:
            raise NotAvailableError("The units have too many readings to simulate. Check a fit to fewer readings.")
        columns = [column for column in (steps.begin, steps.end, steps.stress) if column is not None]
        for unit in units:
            schedules.setdefault(b"".join(column[self._rows(unit)].tobytes() for column in columns), []).append(unit)
        each = int(np.clip(_DRAWS // counts[units].sum(), *_COPIES))
        firsts, sizes = np.array([(members[0], each * len(members)) for members in schedules.values()]).T
        wear = simulated(self.fit, take_units(steps, np.repeat(firsts, sizes)), np.random.default_rng(0)).wear
        if not np.isfinite(wear).all():
            raise NotAvailableError("The fitted model gives some simulated readings no finite value.")
        parts = np.split(wear, np.cumsum(sizes * counts[firsts])[:-1])
        blocks = [np.asfortranarray(part.reshape(-1, size)) for part, size in zip(parts, counts[firsts], strict=True)]
        return {unit: block for members, block in zip(schedules.values(), blocks, strict=True) for unit in members}

    def last_readings(self) -> Iterator[Outcome]:
        """At each stress, the likelihood-ratio test that the normal scores of the units' last readings are standard."""
        rng = np.random.default_rng(1)
        for name, units in self.groups.items():
            pairs = [(self._copies[unit][:, -1], self.steps.wear[self._rows(unit)][-1]) for unit in units]
            shares = np.array([_rank(own < y, np.isclose(own, y, rtol=1e-9, atol=0), rng) for own, y in pairs])
            statistic = float(_normal_deviance(special.ndtri(shares)))
            p = _p_value(statistic, _normal_deviance(rng.standard_normal((_TESTS, units.size))))
            detail = (
                f"{f'At {name}, the' if name else 'The'} units' last readings rank at {_span(shares, '.0%')} of what "
                "the model gives there, and should spread evenly from 0% to 100%."
            )
            yield Outcome(statistic, p, detail)

    def failures(self, threshold: float | str) -> Outcome:
        """The times of the crossings, and the units that had not crossed: at each stress, and all together.

        The model's cumulative hazard at a unit's failure is a standard exponential, censored where its test ended.
        """
        (times, failed), distances = self.paths.crossings(threshold), self.paths.distances(threshold)
        ends, rng = self.steps.end[self.steps.offsets[1:] - 1], np.random.default_rng(2)
        outcomes, sentences, pooled, ranks = [], [], [], []
        for name, units in self.groups.items():
            # A unit may have been taken off test because it failed. It would have run as long as the longest did.
            longest, everyone = units[np.argmax(ends[units])], self.everyone[name]
            by_end = np.array([self._by_end(longest if failed[u] else u, distances[u]) for u in units])
            shares = np.array(
                [
                    self._by_failure(unit, times[unit], distances[unit], rng) if failed[unit] else share
                    for unit, share in zip(units, by_end, strict=True)
                ]
            )
            # If all failed, the test may have gone on until they did.
            limits = np.full(units.size, np.inf) if failed[units].all() else -np.log1p(-by_end)
            pooled.append((-np.log1p(-shares), failed[units], limits))
            ranks.append((np.where(failed[units], 1 - 2 * shares, -shares), by_end))
            outcomes.append(_exponential_test(*pooled[-1]))
            sentences.append(
                f"{f'At {name}, by' if name else 'By'} time {ends[everyone].max():.6g}, {failed[everyone].sum()} of "
                f"{everyone.size} units had failed, and the model expects {by_end.mean() * everyone.size:.1f}."
            )
            if outcomes[-1].p_value < LEVEL and failed[units].any():
                sentences.append(
                    f"They failed at {_span(times[units][failed[units]], '.5g')}, times by which the model expects "
                    f"{_span(shares[failed[units]], '.0%')} of all units to have failed."
                )
        if len(pooled) > 1:
            outcomes.append(_exponential_test(*map(np.concatenate, zip(*pooled, strict=True))))
        earliness, chances = map(np.concatenate, zip(*ranks, strict=True))
        if chances.sum() >= max(3, chances.size / 4):  # with fewer failures the sum of the ranks is far from normal
            outcomes.append(self._early_or_late(earliness, chances, distances))
        found = worst(outcomes)
        if found.detail and found.p_value < LEVEL:
            sentences.append(found.detail)
        return Outcome(failed.sum(), found.p_value, " ".join(sentences))

    @staticmethod
    def failure_times(hazards: Array, failed: np.ndarray, limits: Array) -> Outcome:
        """The same test for a table of failures, from the model's cumulative hazards."""
        detail = f"{failed.sum()} of {failed.size} units failed, and the model expects {-np.expm1(-limits).sum():.1f}."
        found = _exponential_test(hazards, failed, limits)
        if found.p_value < LEVEL and failed.any():
            shares = _span(-np.expm1(-hazards[failed]), ".0%")
            detail += f" They failed at times by which the model expects {shares} of all units to have failed."
        return Outcome(failed.sum(), found.p_value, detail)

    def _early_or_late(self, earliness: Array, chances: Array, distances: Array) -> Outcome:
        """Wilcoxon's test for censored lives: whether the units fail earlier or later than the model's, on the whole.

        A model that was fitted to these units matches them better than the true one does. So the variance of the sum
        loses the part that the likelihood's scores explain (Pierce 1982), which is what gives a few units any power.
        """
        score = earliness.sum() / np.sqrt(np.sum(1 - (1 - chances) ** 3) / 3)
        if self.fit.method == "ml" and self.fit.params and abs(score) > 1.5:  # a smaller one passes in any case
            score /= np.sqrt(max(1 - self._explained(distances), _LEAST_LEFT))
        detail = f"On the whole, the units fail {'earlier' if score > 0 else 'later'} than the model says."
        return Outcome(score, 2 * special.ndtr(-abs(score)), detail)

    def _explained(self, distances: Array) -> float:
        """The share of the variance of the failure times' ranks that the scores explain, in simulated units."""
        units = np.concatenate(list(self.groups.values()))
        size = int(np.diff(self.steps.offsets)[units].sum())
        copies = max(min(600 // units.size, 25_000 // size), 10)
        if copies * size > _DRAWS:
            return 0.0
        steps = simulated(self.fit, take_units(self.steps, np.tile(units, copies)), np.random.default_rng(4))
        times, failed = first_crossings(steps, np.tile(distances[units], copies))
        ranks = normality.ranks(np.where(failed, times, np.inf).reshape(copies, -1)).ravel() - (copies + 1) / 2
        with np.errstate(all="ignore"):
            scores = unit_contributions(self.fit, steps)(self.fit.params)[1].T
            scores = scores[:, np.isfinite(list(self.fit.se.values()))]
            scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
        if not (np.isfinite(scores).all() and ranks.any()):
            return 0.0
        fitted = scores @ np.linalg.lstsq(scores, ranks, rcond=None)[0]
        return float(fitted @ fitted / (ranks @ ranks) * units.size / self.paths.n_units)

    def _by_end(self, unit: int, distance: float) -> float:
        """The share of the unit's copies that fail by its last reading. It stays below 1, as a rank does."""
        copies = self._copies[unit]
        return np.count_nonzero(copies.max(axis=1) >= distance * (1 - 1e-9)) / (len(copies) + 1)

    def _by_failure(self, unit: int, time: float, distance: float, rng: np.random.Generator) -> float:
        """The share of the unit's copies that fail before it did, on straight lines between the readings."""
        copies, begin, end = self._copies[unit], self.steps.begin[self._rows(unit)], self.steps.end[self._rows(unit)]
        step = int(np.searchsorted(end, time))
        previous = copies[:, step - 1] if step else 0.0
        level = previous + (copies[:, step] - previous) * (time - begin[step]) / (end[step] - begin[step])
        before = (copies[:, :step].max(axis=1, initial=0) >= distance * (1 - 1e-9)) | (level > distance * (1 + 1e-9))
        return _rank(before, level >= distance * (1 - 1e-9), rng)


def _rank(below: np.ndarray, tied: np.ndarray, rng: np.random.Generator) -> float:
    """A rank among copies, as a share. Ties are broken at random, so that it is uniform for rounded readings too."""
    return float((below.sum() + rng.random() * ((tied & ~below).sum() + 1)) / (below.size + 1))


def _span(values: Array, style: str) -> str:
    return " to ".join(dict.fromkeys(format(end, style) for end in (values.min(), values.max())))


def _p_value(statistic: float, simulated: Array) -> float:
    return (1 + np.count_nonzero(simulated >= statistic - 1e-9)) / (1 + simulated.size)


def _normal_deviance(scores: Array) -> Array:
    """Twice the log-likelihood ratio of any normal distribution against the standard one, along the last axis."""
    size = scores.shape[-1]
    variance = scores.var(axis=-1) if size > 2 else 1.0
    return size * (scores.mean(axis=-1) ** 2 + variance - 1 - np.log(variance))


def _hazard_deviance(hazards: Array, failed: np.ndarray) -> Array:
    """The same for a hazard that changes once, at the best of the splits, against a hazard of 1. A row is a test."""
    splits = np.append(_SPLITS, np.inf)
    events = np.array([np.count_nonzero(failed & (hazards <= split), axis=-1) for split in splits])
    exposure = np.array([np.minimum(hazards, split).sum(axis=-1) for split in splits])
    early = special.kl_div(events, np.maximum(exposure, 1e-12))
    late = special.kl_div(events[-1] - events, np.maximum(exposure[-1] - exposure, 1e-12))
    return 2 * (early + late).max(axis=0)


@lru_cache(maxsize=8)
def _exponentials(units: int) -> Array:
    draws = np.random.default_rng(3).standard_exponential((min(_TESTS, 600_000 // units), units))
    return np.asfortranarray(draws)  # NumPy sums short rows far faster in this order


def _exponential_test(hazards: Array, failed: np.ndarray, limits: Array) -> Outcome:
    """Whether these are standard exponentials that were censored at the limits."""
    statistic, draws = float(_hazard_deviance(hazards, failed)), _exponentials(hazards.size)
    return Outcome(statistic, _p_value(statistic, _hazard_deviance(np.minimum(draws, limits), draws < limits)), "")
