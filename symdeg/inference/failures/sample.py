"""Readings and failure times as the likelihood counts them, and the log-likelihood of the failure times."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.data.failures import Failures
from symdeg.errors import DataError
from symdeg.inference.coordinates import ranges
from symdeg.inference.failures.chances import ROW_ERROR, Exposed, NewUnits, given_readings
from symdeg.inference.likelihood.rows import take_units
from symdeg.inference.starts import solve_targets
from symdeg.models.form import parameters
from symdeg.models.model import Model
from symdeg.models.threshold import ThresholdInput
from symdeg.numeric import Array, Index
from symdeg.numeric.logs import Estimate
from symdeg.symbolic.compiling import Point

_SAME = 1e-9  # two times this close, relative to their size, are one
_STEP = 2e-4  # of the differences, as a share of a parameter's size


@dataclass(frozen=True, eq=False)
class Sample:
    """The steps and the rows that count. A row's `place` is that of its unit among these steps."""

    steps: Steps
    rows: Failures
    distances: Array
    """Each unit's degradation from its start to the threshold."""
    wear: ThresholdInput
    """That of a unit without readings."""
    former: Index
    """Each unit's place before those without a step were left out."""

    @classmethod
    def of(
        cls, steps: Steps, rows: Failures, distances: Array, wear: ThresholdInput, counts: Index | None = None
    ) -> "Sample":
        """`counts` says how many of each unit's steps were read, if not all.

        A reading that was taken because the unit failed has no likelihood as an inspection, and gives way to the
        failure time. A unit that was read on after it reached the threshold keeps its readings, and its failure counts
        as lying between two of them.
        """
        own, firsts = np.flatnonzero(rows.place >= 0), steps.offsets[:-1]
        units, kept = rows.place[own], np.diff(steps.offsets) if counts is None else counts.copy()
        low, high, sudden, first, read = rows.low[own], rows.high[own], rows.sudden[own], firsts[units], kept[units]

        def read_by(times: Array) -> Index:
            limits = np.zeros(firsts.size)
            limits[units] = times
            return np.minimum(np.add.reduceat(steps.end <= limits[steps.unit], firsts, dtype=np.intp)[units], read)

        exact, last = low == high, np.where(read > 0, steps.end[first + read - 1], 0.0)
        before, until = read_by(low * np.where(exact & ~sudden, 1 - _SAME, 1 + _SAME)), read_by(high * (1 - _SAME))
        read_on = ~sudden & (last > high * np.where(exact, 1 + _SAME, 1 - _SAME))
        kept[units] = np.where(read_on, read, np.where(exact, before, until))
        if not kept.any():
            raise DataError("No unit has a reading from before its failure. Give some such readings.")
        lows, highs, stress = rows.low.copy(), rows.high.copy(), rows.stress
        lows[own[read_on]], highs[own[read_on]] = (
            steps.begin[(first + before)[read_on]],
            steps.end[(first + until)[read_on]],
        )
        shown = sudden & ~exact & (until > 0)  # a reading shows that there had been no sudden failure
        lows[own[shown]] = np.maximum(low[shown], steps.end[(first + until - 1)[shown]])
        if stress is not None and steps.stress is not None:
            stress, latest = stress.copy(), steps.stress[first + np.minimum(kept, np.diff(steps.offsets) - 1)[units]]
            stress[own] = np.where(np.isnan(stress[own]), latest, stress[own])
        places = np.append(np.where(kept > 0, np.cumsum(kept > 0) - 1, -1), -1)
        rows = replace(rows, low=lows, high=highs, stress=stress, place=places[rows.place])
        return cls(_first_steps(steps, kept), rows, distances[kept > 0], wear, np.flatnonzero(kept))

    def objective(
        self, form: Model, fixed: Mapping[str, float], free: Sequence[sp.Symbol], sizes: Callable[[], Array]
    ) -> "FailureObjective":
        return FailureObjective(form, self, fixed, free, sizes)

    def starts(self, form: Model, fixed: Mapping[str, float], free: Sequence[sp.Symbol]) -> dict[str, float]:
        found: dict[str, float] = {}
        if form.acceleration is not None:  # the readings may all be at one stress
            at = {symbol.name: 1.0 for symbol in free} | dict(fixed)
            told = form.acceleration.sizes(self.steps, at)
            stress = np.concatenate([own for own in (self.steps.stress, self.rows.stress) if own is not None])
            sizes = form.acceleration.sizes(replace(self.steps, stress=stress), at)
            found = {symbol.name: size for symbol, size in sizes.items() if symbol in free and symbol not in told}
        if form.hazard is None:
            return found
        ages = np.append(self.steps.end[self.steps.offsets[1:] - 1], self.rows.low[self.rows.place < 0])
        rate, level = (self.rows.sudden.sum() + 0.5) / ages.sum(), float(np.abs(self.steps.wear).mean())
        own = [symbol for symbol in parameters(form.hazard) if symbol in free]
        return found | solve_targets(form.hazard.targets(level, rate)[: len(own)], fixed, own)


def _first_steps(steps: Steps, counts: Index) -> Steps:
    """That many of each unit's steps. A unit with none is left out."""
    if counts.sum() == len(steps):
        return steps
    chosen, counts = np.arange(len(steps)) < (steps.offsets[:-1] + counts)[steps.unit], counts[counts > 0]
    columns = {field.name: getattr(steps, field.name) for field in fields(steps) if field.name != "offsets"}
    taken = {name: None if column is None else column[chosen] for name, column in columns.items()}
    taken |= {"unit": np.repeat(np.arange(counts.size), counts), "offsets": np.append(0, np.cumsum(counts))}
    return Steps(**taken)  # type: ignore[arg-type]


class FailureObjective:
    """The log-likelihood of each row, and then under a hazard that of each unit's lasting through its readings.

    A lifetime may have no formula, so the gradient is by central differences.
    """

    def __init__(
        self,
        form: Model,
        sample: Sample,
        fixed: Mapping[str, float],
        free: Sequence[sp.Symbol],
        sizes: Callable[[], Array],
    ) -> None:
        self._fixed, self._names, self._sizes = dict(fixed), [symbol.name for symbol in free], sizes
        self._low, self._high = ranges(form, free)
        steps, rows = sample.steps, sample.rows
        form = form if form.acceleration else form.fitted_to(steps, fixed)
        new, read = np.flatnonzero(rows.place < 0), np.flatnonzero(rows.place >= 0)
        parts = [NewUnits(form, rows.take(new), sample.wear)] if new.size else []
        if read.size:
            own = take_units(steps, rows.place[read]), sample.distances[rows.place[read]]
            parts = [*parts, given_readings(form, rows.take(read), *own, free)]  # type: ignore[list-item]
        self.costly = form.hazard is not None or any(part.costly for part in parts)
        self._parts: list[Callable[[Sequence[Point]], Estimate]] = [*parts]
        self._order = np.argsort(np.append(new, read))
        if form.hazard is not None:
            self._parts.append(Exposed(form.hazard, steps))
            self._order = np.append(self._order, len(rows) + np.arange(sample.former.size))
        self._last: tuple[Point, tuple[Array, Array]] | None = None

    def contributions(self, values: Point) -> tuple[Array, Array]:
        if self._last is None or self._last[0] != values:
            self._last = dict(values), self._differenced({**self._fixed, **values})
        return self._last[1]

    def _differenced(self, at: dict[str, float]) -> tuple[Array, Array]:
        centre = np.array([at[name] for name in self._names])
        room = np.minimum(centre - self._low, self._high - centre)
        steps = _STEP * np.where(room < np.inf, room, np.maximum(self._sizes(), 1e-3 * np.abs(centre)))
        sets = [at, *({**at, n: at[n] + sign * h} for n, h in zip(self._names, steps, strict=True) for sign in (1, -1))]
        with np.errstate(all="ignore"):
            logs = np.hstack([part(sets).log for part in self._parts])[:, self._order]
            return logs[0], (logs[1::2] - logs[2::2]) / (2 * steps[:, None])

    def error(self, values: Point) -> float:
        with np.errstate(all="ignore"):
            found = [np.ravel(part([{**self._fixed, **values}]).error) for part in self._parts]
        errors = np.concatenate(found)
        return float(errors.sum()) if errors.mean() > ROW_ERROR else 0.0
