"""The log-likelihood of a table of failures, given the readings of the units that have some."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from symdeg.data import Paths, Steps
from symdeg.data.failures import Failures, read_failures
from symdeg.data.words import counted, option, quoted, shown
from symdeg.errors import DataError, ModelError, NotAvailableError
from symdeg.inference.coordinates import ranges
from symdeg.inference.failures.chances import Chances, NewUnits, given_readings, typical_lives
from symdeg.inference.late_start import CURE, starts_late
from symdeg.inference.likelihood.rows import take_units
from symdeg.inference.thresholds import DataThreshold, wear_threshold
from symdeg.models.distribution import Law
from symdeg.models.model import Model
from symdeg.models.process import Process
from symdeg.numeric import Array
from symdeg.symbolic.compiling import Point

if TYPE_CHECKING:
    import pandas as pd

_SAME = 1e-9  # two times this close, relative to their size, are one
_STEP = 2e-4  # of the differences, as a share of a parameter's size


@dataclass(frozen=True, eq=False)
class FailureTimes:
    """A table of failures with the threshold that they mean, and the readings that its rows refer to."""

    table: Failures
    threshold: DataThreshold
    paths: Paths

    @classmethod
    def of(cls, source: object, threshold: DataThreshold | None, paths: Paths) -> "FailureTimes":
        if threshold is None:
            raise ModelError(f"Failure times need the level at which a unit fails. Give {option('threshold')}.")
        if not isinstance(paths, Paths):
            raise DataError("Failure times are fitted with the readings themselves. Give Paths, from symdeg.read.")
        table = read_failures(source, paths)
        wear_threshold(paths, threshold)
        if paths.destructive:
            raise NotAvailableError("A destructive test can't be fitted with failure times. Leave failures= out.")
        if (table.place >= 0).any() and isinstance(threshold, Law):
            raise ModelError("A unit with readings needs a fixed threshold. Give a level, or a share such as '80%'.")
        if (table.place < 0).any() and starts_late(paths):
            raise DataError(f"A unit without readings needs the level at which new units start. {CURE}")
        return cls(table, threshold, paths)

    def to_frame(self) -> "pd.DataFrame":
        """The rows as they were understood.

        Returns
        -------
        DataFrame
            With the columns unit (empty unless it has readings), after, time, failed, mode and the stresses.
        """
        import pandas as pd

        return pd.DataFrame(self.table.columns(self.paths))

    def __repr__(self) -> str:
        return f"<Failure times at the threshold {self.threshold}, of {self.table}>"

    @property
    def new_units(self) -> int:
        """How many units have no readings."""
        return int((self.table.place < 0).sum())

    @cached_property
    def _arranged(self) -> tuple[Steps, Failures, np.ndarray]:
        return arranged(self.paths.steps, self.table)

    @property
    def steps(self) -> Steps:
        """The steps that count beside the failure times."""
        return self._arranged[0]

    @property
    def notes(self) -> tuple[str, ...]:
        """How the table was used."""
        notes = [f"The fit includes the lives of {self.table}."]
        if dropped := len(self.paths.steps) - len(self.steps):
            notes.append(f"It leaves out {counted(dropped, 'reading')} taken as or after a unit failed.")
        return tuple(notes)

    def checked(self, process: Process, method: str) -> Steps:
        """The steps that count, if the model can have given this table."""
        if method in ("moments", "gmm"):
            raise ModelError(f"method={method!r} has no likelihood for failure times to join. Use method='ml'.")
        self._check(process.form, process.values)
        return self.steps

    def _check(self, form: Model, values: Point) -> None:
        steps, rows, kept = self._arranged
        if rows.sudden.any():
            raise NotAvailableError("Some failures are sudden, and this model has none.")
        if form.groups[0].path.exact == ("simulation",):
            raise NotAvailableError("This model's lifetime is simulated, so failure times have no likelihood under it.")
        if form.acceleration is not None:
            if "convolution" in form.methods:
                raise NotAvailableError(
                    "A frailty model's lifetime depends on the inspection step, which a stress changes. Fit failure "
                    "times under stress with a -random model."
                )
            if rows.stress is None or np.isnan(rows.stress).any():
                raise DataError(
                    "A unit without readings needs its stress. Give it in the table of failures, in a column named "
                    f"like that of the readings: {', '.join(map(quoted, self.paths.stress_names))}."
                )
            form.acceleration.tested(rows.stress)
            if form.amount != 1 and (rows.place >= 0).any():
                raise NotAvailableError(
                    "Where stress scales the amount of degradation, only units without readings can have failure "
                    "times. Use effect='time' (--effect time)."
                )
        if not form.measurement.is_exact or not (rows := rows.take(rows.place >= 0)):
            return
        low, high = np.full((2, kept.size), [[-np.inf], [np.inf]])
        low[rows.place], high[rows.place] = rows.low, rows.high
        past = steps.wear >= self.paths.distances(self.threshold)[kept][steps.unit]  # type: ignore[arg-type]
        for bad, claim in (
            (
                past & (steps.end <= low[steps.unit]),
                "past the threshold {} at time {}, but its row says that it still worked",
            ),
            (
                ~past & (steps.end >= high[steps.unit]) & (not form.falls(values)),
                "short of the threshold {} at time {}, but its row says that it had reached it",
            ),
        ):
            if bad.any():
                unit, time = self.paths.units[kept[steps.unit[bad.argmax()]]], steps.end[bad.argmax()]
                raise DataError(
                    f"Unit {quoted(unit)} was read {claim.format(self.threshold, shown(time))}. Correct the table of "
                    "failures or the threshold, or fit a model with measurement error. If the row is of another "
                    "unit, give it another name."
                )

    def objective(
        self,
        form: Model,
        steps: Steps,
        fixed: Mapping[str, float],
        free: Sequence[sp.Symbol],
        sizes: Callable[[], Array],
    ) -> "FailureObjective":
        _, rows, kept = self._arranged
        form = form if form.acceleration else form.fitted_to(self.paths.steps, fixed)
        return FailureObjective(form, steps, rows, self.threshold, self.paths, kept, fixed, free, sizes)

    def starts(self, form: Model, free: Sequence[sp.Symbol], start: Mapping[str, float]) -> dict[str, float]:
        return {}


def arranged(steps: Steps, rows: Failures) -> tuple[Steps, Failures, np.ndarray]:
    """The steps and the rows that count, and the former place of each unit that has a step left.

    A reading that was taken because the unit failed has no likelihood as an inspection, and gives way to the failure
    time. A unit that was read on after it reached the threshold keeps its readings, and its failure counts as lying
    between two of them.
    """
    own, firsts = np.flatnonzero(rows.place >= 0), steps.offsets[:-1]
    units, low, high = rows.place[own], rows.low.copy(), rows.high.copy()

    def read_by(times: Array) -> np.ndarray:
        limits = np.full(firsts.size, np.inf)
        limits[units] = times
        return np.add.reduceat(steps.end <= limits[steps.unit], firsts, dtype=np.intp)

    counts, exact, sudden = np.diff(steps.offsets), low[own] == high[own], rows.sudden[own]
    before = read_by(low[own] * np.where(exact & ~sudden, 1 - _SAME, 1 + _SAME))[units]
    until = read_by(high[own] * (1 - _SAME))[units]
    last = steps.end[firsts[units] + counts[units] - 1]
    read_on = ~sudden & np.where(exact, last > high[own] * (1 + _SAME), last >= high[own] * (1 - _SAME))
    low[own[read_on]] = steps.begin[(firsts[units] + before)[read_on]]
    high[own[read_on]] = steps.end[(firsts[units] + until)[read_on]]
    kept = counts.copy()
    kept[units] = np.where(read_on, counts[units], np.where(exact, before, until))
    stress = rows.stress
    if stress is not None and steps.stress is not None:
        stress, latest = stress.copy(), steps.stress[firsts[units] + np.minimum(kept, counts - 1)[units]]
        stress[own] = np.where(np.isnan(stress[own]), latest, stress[own])
    places = np.append(np.where(kept > 0, np.cumsum(kept > 0) - 1, -1), -1)
    if not kept.any():
        raise DataError("No unit has a reading from before its failure. Give some such readings.")
    if (kept < counts).any():
        steps = _first_steps(steps, kept)
    return steps, replace(rows, low=low, high=high, stress=stress, place=places[rows.place]), np.flatnonzero(kept)


def _first_steps(steps: Steps, counts: np.ndarray) -> Steps:
    """That many of each unit's steps. A unit with none is left out."""
    chosen, counts = np.arange(len(steps)) < (steps.offsets[:-1] + counts)[steps.unit], counts[counts > 0]
    columns = {field.name: getattr(steps, field.name) for field in fields(steps) if field.name != "offsets"}
    taken = {name: None if column is None else column[chosen] for name, column in columns.items()}
    taken |= {"unit": np.repeat(np.arange(counts.size), counts), "offsets": np.append(0, np.cumsum(counts))}
    return Steps(**taken)  # type: ignore[arg-type]


class FailureObjective:
    """Each row's log-likelihood. A lifetime may have no formula, so the gradient is by central differences."""

    def __init__(
        self,
        form: Model,
        steps: Steps,
        rows: Failures,
        threshold: DataThreshold,
        paths: Paths,
        kept: np.ndarray,
        fixed: Mapping[str, float],
        free: Sequence[sp.Symbol],
        sizes: Callable[[], Array],
    ) -> None:
        self._fixed, self._names, self._sizes = dict(fixed), [symbol.name for symbol in free], sizes
        self._low, self._high = ranges(form, free)
        self._parts: list[Chances] = []
        if new := rows.take(rows.place < 0):
            self._parts.append(NewUnits(form, new, typical_lives(wear_threshold(paths, threshold))))
        if read := rows.take(rows.place >= 0):
            distances = paths.distances(threshold)[kept[read.place]]  # type: ignore[arg-type]
            self._parts.append(given_readings(form, read, take_units(steps, read.place), distances, free))
        self.costly = any(part.costly for part in self._parts)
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
            logs = np.hstack([part(sets).log for part in self._parts])
            return logs[0], (logs[1::2] - logs[2::2]) / (2 * steps[:, None])

    def error(self, values: Point) -> float:
        with np.errstate(all="ignore"):
            return float(sum(np.sum(part([{**self._fixed, **values}]).error) for part in self._parts))
