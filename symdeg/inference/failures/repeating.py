"""The same test again: with units simulated from a fit, or drawn from its own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from symdeg.data import Steps
from symdeg.data.failures import Failures
from symdeg.inference.failures.sample import Sample
from symdeg.inference.likelihood.rows import running_totals, take_units
from symdeg.models.process import Process
from symdeg.models.threshold import Threshold
from symdeg.numeric import Array, Index
from symdeg.passage.simulation import crosses

_PIECES = 150  # in which a unit is followed to the end of its test


def drawn(sample: Sample, rng: np.random.Generator) -> Sample:
    """Units with readings, and those without, each drawn with replacement from their own kind."""
    rows, units = sample.rows, rng.integers(sample.former.size, size=sample.former.size)
    row_of = np.full(units.size + 1, -1)
    row_of[rows.place] = np.arange(len(rows))
    listed, new = np.flatnonzero(row_of[units] >= 0), np.flatnonzero(rows.place < 0)
    new = rng.choice(new, new.size)
    rows = replace(rows.take(np.append(row_of[units[listed]], new)), place=np.append(listed, np.full(new.size, -1)))
    return Sample(take_units(sample.steps, units), rows, sample.distances[units], sample.wear, np.arange(units.size))


def horizons(rows: Failures) -> Array:
    """Until when each unit would have been watched. If all failed, the test went on until they did."""
    failed = rows.high < np.inf
    longest = 3 * rows.high.max() if failed.all() else np.where(failed, rows.high, rows.low).max()
    return np.where(failed, longest, rows.low)


class Design(NamedTuple):
    """What would have been seen of each unit, whenever it had failed. Those with readings come first."""

    pieces: Steps
    """Short steps to the end of each unit's test."""
    read: np.ndarray
    """Whether a reading is planned at the end of each piece."""
    distances: Array
    """NaN for a unit without readings."""
    listed: np.ndarray
    widths: Array
    """Of the interval in which a failure is reported; 0 if its time is."""
    further: Array
    """How many readings are still taken after the unit has reached the threshold."""
    stress: Array | None
    """That of its row."""

    @classmethod
    def of(cls, sample: Sample, table: Failures) -> "Design":
        """`table` has the rows as they were given. A unit that lasted would have been treated like one that failed."""
        steps, rows, units = sample.steps, sample.rows, sample.former.size
        new, failed = np.flatnonzero(rows.place < 0), np.flatnonzero(rows.high < np.inf)
        row_of = np.append(np.full(units, -1), new)
        row_of[rows.place[rows.place >= 0]] = np.flatnonzero(rows.place >= 0)
        schedules = [*np.split(steps.end, steps.offsets[1:-1]), *[np.zeros(0)] * new.size]
        longest, ends = max(schedules[:units], key=lambda own: own[-1]), horizons(table)
        grids, read, stresses, widths, further = [], [], [], np.zeros(row_of.size), np.zeros(row_of.size)
        for unit, (row, times) in enumerate(zip(row_of, schedules, strict=True)):
            if row >= 0 and rows.high[row] < np.inf and times.size:
                later = np.count_nonzero(times >= table.high[row])
                further[unit] = np.inf if later and times[-1] >= longest[-1] else later
                times = np.append(times, longest[longest > times[-1]])
            begin = steps.begin[steps.offsets[unit]] if unit < units else 0.0
            grids.append(np.union1d(times, np.linspace(begin, times.max(initial=ends[row] * (row >= 0)), _PIECES + 1)))
            read.append(np.isin(grids[-1][1:], times))
            if steps.stress is not None and rows.stress is not None:
                own = np.s_[steps.offsets[unit] : steps.offsets[unit + 1]] if unit < units else np.s_[:0]
                levels = np.concatenate([steps.stress[own], rows.stress[[row]]])
                stresses.append(levels[np.searchsorted(steps.end[own], grids[-1][1:])])
        ended = np.isin(row_of, failed)
        widths[ended] = (table.high - table.low)[row_of[ended]]
        for kind in (np.arange(row_of.size) < units, np.arange(row_of.size) >= units):
            for column in (widths, further) if (kind & ended).any() else ():
                column[kind & ~ended] = np.resize(column[kind & ended], np.count_nonzero(kind & ~ended))
        further[row_of < 0] = np.inf
        begins, stops = (np.concatenate([grid[part] for grid in grids]) for part in (np.s_[:-1], np.s_[1:]))
        owners = np.repeat(np.arange(row_of.size), [grid.size - 1 for grid in grids])
        pieces = _steps(owners, begins, stops, 0 * stops, np.concatenate(stresses) if stresses else None)
        distances = np.append(sample.distances, np.full(new.size, np.nan))
        stress = None if pieces.stress is None else pieces.stress[pieces.offsets[1:] - 1]
        return cls(pieces, np.concatenate(read), distances, row_of >= 0, widths, further, stress)

    def repeated(self, copies: int) -> "Design":
        """All its units, and then all of them again."""
        units = np.tile(np.arange(self.listed.size), copies)
        columns = (None if column is None else column[units] for column in self[2:])
        return Design(take_units(self.pieces, units), np.tile(self.read, copies), *columns)  # type: ignore[arg-type]

    def simulated(self, model: Process, like: Sample, rng: np.random.Generator) -> tuple[Sample, Index, Index]:
        """A sample, with the design's unit for each of its own units and for each of its rows."""
        form, values, pieces, size = model.form, model.values, self.pieces, self.listed.size
        timed, firsts, has_readings = form.timed(pieces, values), pieces.offsets[:-1], ~np.isnan(self.distances)
        rise, between = form.walk(values, size, rng)(timed.begin, timed.end, pieces.unit)
        levels = running_totals(np.minimum(rise, 1e100), pieces.offsets)
        distances = np.where(has_readings, self.distances, Threshold(like.wear, values).draw(size, rng))
        left = form.distance(distances, values)[pieces.unit] - levels

        def first(events: np.ndarray, shares: Array) -> Array:
            return np.minimum.reduceat(np.where(events, pieces.begin + shares * pieces.dt, np.inf), firsts)

        with np.errstate(all="ignore"):
            shares = np.where(left <= 0, np.clip(1 + left / rise, 1e-6, 1 - 1e-6), rng.random(left.size))
            reached, broken = first(crosses(left + rise, left, between, rng), shares), np.full(size, np.inf)
            if form.hazard is not None:
                doses = form.hazard.on(form.scale).at(levels - rise / 2, values) * pieces.dt
                spare = rng.standard_exponential(size)[pieces.unit] - running_totals(doses, pieces.offsets)
                broken = first(spare <= 0, np.maximum(1 + spare / doses, 0))
            times, sudden = np.minimum(reached, broken), broken < reached
            low = np.where(self.widths > 0, np.floor(times / self.widths) * self.widths, times)
        read, ends = np.flatnonzero(self.read), pieces.end[pieces.offsets[1:] - 1]
        owners, places = pieces.unit[read], np.where(has_readings, np.cumsum(has_readings) - 1, -1)
        wear = form.observe(levels[read], values, rng, owners)
        begins = np.where(np.diff(owners, prepend=-1) > 0, pieces.begin[firsts[owners]], np.roll(pieces.end[read], 1))
        steps = _steps(
            places[owners], begins, pieces.end[read], wear, None if pieces.stress is None else pieces.stress[read]
        )
        earlier = np.add.reduceat(steps.end < times[owners], steps.offsets[:-1], dtype=np.intp)
        counts = np.minimum(earlier + np.where(sudden, 0, self.further)[has_readings], np.diff(steps.offsets))
        failed, listed = times < np.inf, np.flatnonzero(self.listed | sudden)
        high = np.where(failed, np.minimum(low + self.widths, ends), np.inf)
        rows = Failures(np.where(failed, low, ends), high, sudden, places, self.stress).take(listed)
        sample = Sample.of(steps, rows, distances[has_readings], like.wear, counts.astype(np.intp))
        return sample, np.flatnonzero(has_readings)[sample.former], listed


def _steps(owners: Index, begins: Array, ends: Array, wear: Array, stress: Array | None) -> Steps:
    firsts, rises = np.flatnonzero(np.diff(owners, prepend=-1)), np.diff(wear, prepend=0.0)
    rises[firsts] = wear[firsts]
    return Steps(owners, begins, ends, ends - begins, rises, wear, stress, np.append(firsts, owners.size))
