"""`FailureTimes`: a table of failures as a fit holds it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from symdeg.data import Paths, Steps
from symdeg.data.failures import Failures, read_failures
from symdeg.data.words import counted, option, quoted, shown
from symdeg.errors import DataError, ModelError, NotAvailableError
from symdeg.inference.failures.chances import NewUnits, typical_lives
from symdeg.inference.failures.repeating import Design, drawn, horizons
from symdeg.inference.failures.sample import Sample
from symdeg.inference.late_start import CURE, starts_late
from symdeg.inference.likelihood.objective import Objective
from symdeg.inference.thresholds import DataThreshold, wear_threshold
from symdeg.models.distribution import Law
from symdeg.models.form import free_parameters
from symdeg.models.model import Model
from symdeg.models.process import Process
from symdeg.numeric import Array
from symdeg.symbolic.compiling import Point

if TYPE_CHECKING:
    import pandas as pd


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
        if paths.start_is_estimated and isinstance(threshold, str) and threshold.strip().endswith("%"):
            raise ModelError("This test's start is estimated. Give the failures' threshold as a level, or give start=.")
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
    def sample(self) -> Sample:
        """The term of the likelihood."""
        paths, level = self.paths, self.threshold
        wear = typical_lives(wear_threshold(paths, level))
        distances = np.full(paths.n_units, np.nan) if isinstance(level, Law) else paths.distances(level)
        return Sample.of(paths.steps, self.table, distances, wear)

    @property
    def steps(self) -> Steps:
        """The steps that count beside the failure times."""
        return self.sample.steps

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
        steps, rows, kept = self.steps, self.sample.rows, self.sample.former
        if rows.sudden.any() and form.hazard is None:
            raise NotAvailableError(
                "Some failures are sudden, and this model has none. End its name in +constant-hazard, +linear-hazard "
                "or +exponential-hazard, or wrap it in SuddenFailures."
            )
        if form.hazard is not None:
            form.hazard.require_exact(form.measurement)
        if form.groups[0].path.exact == ("simulation",):
            raise NotAvailableError("This model's lifetime is simulated, so failure times have no likelihood under it.")
        if form.acceleration is not None:
            if "convolution" in form.methods:
                raise NotAvailableError(
                    "A frailty model's lifetime depends on the inspection interval, which a stress changes. Fit "
                    "failure times under stress with a -random model."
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
        low[rows.place], high[rows.place] = rows.low, np.where(rows.sudden, np.inf, rows.high)
        past = steps.wear >= self.sample.distances[steps.unit]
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

    @cached_property
    def outcomes(self) -> Failures:
        """A row for every unit: the table's, or else what its readings show. Those with readings come first."""
        table, steps = self.table, self.paths.steps
        if isinstance(self.threshold, Law):
            return table
        (times, failed), new = self.paths.crossings(self.threshold), np.flatnonzero(table.place < 0)
        stress = None if steps.stress is None else steps.stress[steps.offsets[1:] - 1]
        shown = times, np.where(failed, times, np.inf), np.zeros(times.size, dtype=bool)
        columns = []
        for seen, given in zip(shown, (table.low, table.high, table.sudden), strict=True):
            columns.append(column := np.append(seen, given[new]))
            column[table.place[table.place >= 0]] = given[table.place >= 0]
        stress = None if stress is None or table.stress is None else np.concatenate([stress, table.stress[new]])
        return Failures(columns[0], columns[1], columns[2], np.append(np.arange(times.size), table.place[new]), stress)

    def log_likelihood(self, model: Process) -> float:
        """That of the table, given the readings."""
        return float(
            self.sample.objective(model.form, model.values, (), lambda: np.zeros(0)).contributions({})[0].sum()
        )

    def cumulative_hazards(self, model: Process) -> tuple[Array, np.ndarray, Array]:
        """For each unit: the model's at its end, whether that was a failure, and the model's where its test ended."""
        steps, rows = self.paths.steps, self.outcomes
        if starts_late(self.paths):
            raise NotAvailableError("The units start at different ages, so they have no one lifetime distribution.")
        if model.form.acceleration is not None and steps.stress is not None:
            changes = np.reshape(steps.stress != steps.stress[steps.offsets[steps.unit]], (len(steps), -1)).any(axis=1)
            if not (rows := rows.take(~np.isin(rows.place, steps.unit[changes]))):
                raise NotAvailableError("No unit stayed at one stress.")
        lives, every, failed = NewUnits(model.form, rows, self.sample.wear), np.arange(len(rows)), rows.high < np.inf
        lives.prepare([model.values])
        low, high, last = (
            lives.log("sf", every, times).log[0]
            for times in (rows.low, np.where(failed, rows.high, rows.low), horizons(rows))
        )
        shares = np.random.default_rng(0).random(len(rows))  # of the way through an interval's probability
        return -np.logaddexp(low + np.log(shares), high + np.log1p(-shares)), failed, -last

    @cached_property
    def _design(self) -> Design:
        return Design.of(self.sample, self.table)

    def can_simulate(self, form: Model) -> bool:
        """Whether the test can be repeated with units that are followed between their readings."""
        shared_error = form.measurement.reads_once or getattr(form.measurement, "start_sd", 0) != 0
        return form.amount == 1 and not (
            shared_error
            or isinstance(self.threshold, Law)
            or "convolution" in form.methods
            or self.steps.replicates is not None
        )

    def resampled(self, model: Process | None, rng: np.random.Generator) -> tuple[Steps, Sample]:
        """The steps and the term of another test: simulated from the model, or without one drawn from these units."""
        sample = drawn(self.sample, rng) if model is None else self._design.simulated(model, self.sample, rng)[0]
        return sample.steps, sample

    def simulated_units(
        self, template: Process, model: Process, copies: int, rng: np.random.Generator
    ) -> Callable[[Point], tuple[Array, Array]] | None:
        """The log-likelihood and the score of each unit in that many repetitions of the test, if those are quick."""
        form, fixed, free = template.form, template.values, free_parameters(template)
        sizes = np.abs([model.values[symbol.name] for symbol in free])
        if not self.can_simulate(form) or self.sample.objective(form, fixed, free, lambda: sizes).costly:
            return None
        design = self._design.repeated(copies)
        sample, units, rows = design.simulated(model, self.sample, rng)
        readings, lives = (
            Objective(form, sample.steps, fixed, free, True),
            sample.objective(form, fixed, free, lambda: sizes),
        )

        def by_unit(values: Point) -> tuple[Array, Array]:
            found = np.zeros((1 + len(free), design.listed.size))
            found[:, units] = np.vstack(readings.contributions(values))
            found[:, rows] += np.vstack(lives.contributions(values))
            return found[0], found[1:]

        return by_unit
