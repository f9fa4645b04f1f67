"""`analyze`: from readings and a threshold to one answer, by a pool of models, with a backtest."""

import os
from collections.abc import Callable
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from symdeg.data import Paths
from symdeg.data.words import counted, quoted
from symdeg.digits import with_limits
from symdeg.errors import DataError, FitWarning, ModelError, NotAvailableError, held_warnings, warn
from symdeg.forecast import backtesting, fleet, records
from symdeg.forecast.bayesian import bayesian_analysis
from symdeg.forecast.destructive import DestructiveLifetime, destructive_pool
from symdeg.forecast.lifetimes import PooledLifetime, PooledRemainingLife, tails_of
from symdeg.forecast.pool import Pool, pool_of
from symdeg.forecast.questions import checked_distances
from symdeg.inference import diagnostics
from symdeg.inference.destructive import refuse_following
from symdeg.inference.findings import Finding
from symdeg.inference.fitting import failure_times
from symdeg.inference.linking import check_design, only_linked
from symdeg.inference.other_starts import head_starts
from symdeg.inference.remaining import one_unit
from symdeg.inference.result import Fit
from symdeg.models.accelerated import schedule_of
from symdeg.models.distribution import Law
from symdeg.models.form import free_parameters
from symdeg.models.process import positive_integer
from symdeg.models.scales.profiles import Schedule, StressProfile, Use
from symdeg.models.scales.stress import UNCHANGING, Links
from symdeg.passage.lifetime import numbers
from symdeg.progress import progress as progress_line
from symdeg.symbolic.pickling import Picklable

if TYPE_CHECKING:
    import pandas as pd


def analyze(
    paths: Paths,
    threshold: float | str | Law,
    *,
    link: Links | None = None,
    stress: Use | None = None,
    effect: Links | None = None,
    failures: object = None,
    progress: Callable[[str], object] = lambda stage: None,
    method: str = "ml",
    **options: Any,
) -> "Analysis":
    """Estimate the lifetime from degradation data, with no need to choose a model.

    It fits the plausible models, and pools them by how well each forecasts later readings from earlier ones.

    Parameters
    ----------
    paths : Paths
        The readings, from `read`.
    threshold : float, str or distribution
        The failure threshold: a level in the units of the data, a percentage of the start such as "80%", or a
        distribution of levels from `symdeg.laws`.
    link : str or dict, optional
        For an accelerated test, how stress speeds up degradation, as in `fit`.
    stress : float, dict or StressProfile, optional
        The stress in use, which the lifetime of an accelerated test needs.
    effect : {"time", "amount"} or dict, optional
        Whether stress speeds up time or multiplies the degradation. By default the data choose.
    failures : DataFrame, dict or file, optional
        Failure and censoring times, as in `fit`.
    progress : callable, optional
        A function that is called with the name of each stage.
    method : {"ml", "bayes"}, default "ml"
        With "bayes", the Bayesian fit of one model answers in place of the pool.
    **options
        For "bayes", the `model` and the options of `fit`.

    Returns
    -------
    Analysis
        The pool, with its `lifetime`, its `backtest`, and forecasts of remaining useful life.

    Examples
    --------
    >>> import symdeg as sd
    >>> analysis = sd.analyze(sd.datasets.laser(), threshold=10)
    >>> round(float(analysis.lifetime.ppf(0.1)), -2)  # the B10 life, in hours
    3800.0
    """
    if method != "ml" or options:  # what it gives has the same members
        options |= {"link": link, "effect": effect, "failures": failures}
        return cast(Analysis, bayesian_analysis(paths, threshold, stress, method, **options))
    distances = checked_distances(paths, threshold, link)
    if stress is not None and link is None:
        raise ModelError("A stress in use needs a link, which carries the life there from the test. Give link= too.")
    paths, link = only_linked(paths, link)
    if (lives := failure_times(failures, threshold, paths)) and lives.table.sudden.any():
        raise NotAvailableError("A pool takes no sudden failures. Use symdeg.compare and symdeg.fit.")
    effect = "time" if effect is None and isinstance(stress, StressProfile) else effect
    with progress_line("Fitting the models") as shown:

        def stage(name: str) -> None:
            shown(name)
            progress(name)

        pool = (
            destructive_pool(paths, threshold, link, stage, effect, lives)
            if paths.destructive
            else pool_of(paths, distances, link, stage, effect, lives)
        )
    analysis = Analysis(pool, threshold, stress)
    for message in analysis.warnings:
        warn(message, FitWarning)
    return analysis


class Analysis(Picklable):
    """A pool of models that were fitted to degradation data. Get one from `analyze` or `load`.

    Attributes
    ----------
    paths : Paths
        The readings.
    threshold : float, str or distribution
        The failure threshold.
    """

    def __init__(
        self,
        pool: Pool,
        threshold: float | str | Law,
        stress: Use | None,
        backtest: backtesting.Backtest | None = None,
    ) -> None:
        self.pool, self.threshold, self._backtest = pool, threshold, backtest
        self.paths, acceleration = pool.members[0].fit.readings, pool.members[0].fit.model.form.acceleration
        self._lifetime: PooledLifetime | None = None
        self.link = None if acceleration is None else acceleration.link
        effects = [own.effect for member in pool.members if (own := member.fit.model.form.acceleration)]
        self.effect = effects[0] if effects and effects.count(effects[0]) == len(effects) else None
        self._use = None if acceleration is None else self._schedule(stress)
        self.stress = None if self._use is None else self._use.given
        if acceleration is not None and self._use is not None and self._use.changes_amount(acceleration):
            raise NotAvailableError(UNCHANGING.format("in this profile it"))

    def _schedule(self, stress: Use | None) -> Schedule | None:
        if stress is not None and self.link is None:
            raise ModelError("This analysis knows nothing of stress. Analyze with link=, or leave stress out.")
        if stress is None:
            return None
        use = schedule_of(self.pool.members[0].fit.model, stress)
        return schedule_of(self.pool.timed.members[0].fit.model, stress) if self.effect is None and use.varies else use

    @property
    def fits(self) -> dict[str, Fit]:
        """Each model's fit by name, in order of weight. The estimates are drawn a little towards a straight line."""
        return {member.fit.name: member.fit for member in self.pool.members}

    @property
    def models(self) -> "pd.DataFrame":
        """A row for each model, in order of `weight`, with its forecast `score` minus the best, and its `b10` life."""
        import pandas as pd

        table = pd.DataFrame(model_rows(self))
        table.attrs["left_out"] = dict(self.pool.left_out)
        return table

    @property
    def lifetime(self) -> PooledLifetime:
        """The lifetime of new units, with `conf_int` and `prediction_interval`."""
        if self._lifetime is None:
            self._lifetime = self._pooled_lifetime()
        return self._lifetime

    def _pooled_lifetime(self) -> PooledLifetime:
        if self.link is not None and self.stress is None:
            raise ModelError("The lifetime depends on the stress. Give the stress in use to analyze, as stress=.")
        life = (DestructiveLifetime if self.paths.destructive else PooledLifetime)(self.pool, self.threshold, self._use)
        life.notes = (*self._extrapolation(float(life.ppf(0.1))), *life.notes)
        if life.correction.weight:
            life.notes += (
                "The failures in the test differ from what the models expect, so the life is corrected towards them.",
            )
        if (never := life.never) > 0.05:
            life.notes += (f"By these models, {never:.0%} of the units never reach the threshold.",)
        if never > 0.9:
            warn(
                f"By these models {never:.0%} of the units never reach the threshold {self.threshold}, so B10 has no "
                "end. The readings level off or show no trend. Check the threshold, and trust this only as far as "
                "degradation keeps the shape that the test showed.",
                FitWarning,
            )
        return life

    def _extrapolation(self, b10: float) -> tuple[str, ...]:
        """How far beyond the data the lifetime lies, in time, in level and in stress."""
        steps, heaviest = self.paths.steps, self.pool.members[0].fit.model
        reached = np.maximum.reduceat(steps.wear, steps.offsets[:-1]) / checked_distances(
            self.paths, self.threshold, self.link
        )
        share, length = float(np.median(reached)), b10 / float(steps.end.max())
        level = (
            "Half of the units or more reached the threshold"
            if share >= 1
            else f"The median unit got {max(share, 0):.0%} of the way to the threshold"
        )
        time = (
            ""
            if np.isinf(b10)
            else ", and B10 lies within the test"
            if length <= 1
            else f", and B10 is {length:.3g} times the length of the test"
        )
        if heaviest.form.acceleration is None or self._use is None:
            return (f"{level}{time}.",)
        return f"{level}{time}.", heaviest.form.acceleration.extrapolation(self._use.conditions, steps, heaviest.values)

    @property
    def backtest(self) -> "pd.DataFrame":
        """`symdeg.backtest` of these data: the whole analysis done again on the first part of the test."""
        return self.tested.frame()

    @property
    def tested(self) -> backtesting.Backtest:
        """The backtest in plain arrays, for reports."""
        if self._backtest is None:
            self._backtest = backtesting.tested(self.paths, self.threshold, link=self.link, effect=self.effect)
        return self._backtest

    @cached_property
    def findings(self) -> list[Finding]:
        """The goodness-of-fit checks of the model with the most weight."""
        with held_warnings():
            return diagnostics.findings(self.pool.members[0].fit, self.threshold)

    @property
    def warnings(self) -> list[str]:
        """What casts doubt on every forecast of this analysis."""
        template = self.pool.members[0].fit.template
        found = check_design(self.paths, template, free_parameters(template))
        if self.paths.n_units == 1:
            found.append("One unit can't show how units differ. The result takes all units as like this one.")
        if np.unique(self.paths.steps.end).size < 3:
            found.append(
                "Readings at fewer than three times can't show whether degradation bends. It is taken as steady."
            )
        return found

    def remaining_life(
        self, unit: object = None, *, readings: object = None, stress: Use | None = None
    ) -> PooledRemainingLife:
        """The remaining useful life (RUL) of one unit, counted from its last reading.

        Parameters
        ----------
        unit : label, optional
            A unit of the analysed data.
        readings : tuple or Paths, optional
            In place of `unit`, the readings of a new unit: a pair (times, values), or `Paths` of one unit.
        stress : float, dict or StressProfile, optional
            In an accelerated test, the stress from now on. By default the unit's last stress continues.

        Returns
        -------
        Lifetime
            The distribution of the time left, with `prediction_interval`.

        Raises
        ------
        DataError
            If the unit is already past the threshold.
        """
        paths = one_unit(self.paths, unit, readings)
        use = self._schedule(stress)
        units = self._fleet(paths, use)
        ((_, steps),), distances = units.chunks(), units.distances(self.paths, self._level())
        if fleet.has_failed(steps, distances)[0]:
            raise DataError(
                f"Unit {quoted(paths.units[0])} is already past the threshold {self.threshold}, and has no life left. "
                "Ask about another unit, or a threshold further away."
            )
        ahead = head_starts(self.paths, units.starts)
        left = self.pool.time_left(steps, distances, use, ahead)
        if np.isnan(left.weights).any():
            raise DataError("No model of the pool can hold these readings. Check them, and their units.")
        if fleet.is_unlike(self.pool, steps, ahead)[0]:
            warn(f"Unit {quoted(paths.units[0])} is unlike any in the data, so its forecast is doubtful.", FitWarning)
        return PooledRemainingLife(self.pool, paths, left, self.threshold, use)

    def predict(
        self,
        units: object,
        level: float = 0.9,
        horizon: float | None = None,
        *,
        stress: Use | None = None,
        workers: int | None = None,
        **reading: object,
    ) -> "pd.DataFrame":
        """Forecast the remaining useful life (RUL) of each unit in service.

        Parameters
        ----------
        units : Paths, DataFrame or file
            The readings of the units so far.
        level : float, default 0.9
            The level of the prediction intervals.
        horizon : float, optional
            A length of time. With it, each unit gets its probability of failing within that time.
        stress : float, dict or StressProfile, optional
            In an accelerated test, the stress from now on. By default each unit's last stress continues.
        workers : int, optional
            The number of processes that share the units, or -1 for all cores.
        **reading
            The options of `symdeg.read`, for a table or a file.

        Returns
        -------
        DataFrame
            A row for each unit, with the most urgent first. It has the unit's `age`, the `low`, `median` and `high`
            time left from then, `p_fail` within the horizon, and a `flag` for a unit that has "failed", is
            "unlike any seen" or "may never fail".
        """
        low, high = tails_of(level)
        if horizon is not None:
            span = numbers(horizon, "The horizon", self.paths.time_unit)
            if span.ndim or not 0 < span < np.inf:
                raise ModelError(f"The horizon is {horizon!r:.60}. Give one positive time.")
            horizon = float(span)
        workers = workers if workers in (None, -1) else positive_integer(workers, "workers")
        use = self._schedule(stress)
        found = self._fleet(units, use, **reading)
        distances = found.distances(self.paths, self._level())
        table = fleet.forecasts(self.pool, found, distances, (low, 0.5, high), horizon, use, workers)
        table.attrs.update(level=level, horizon=horizon)
        return table

    def _level(self) -> float | str:
        if isinstance(self.threshold, Law):
            raise ModelError(
                "Remaining useful life needs a fixed threshold. Analyze with a level, or a share such as '80%'."
            )
        return self.threshold

    def _fleet(self, source: object, use: Schedule | None, **reading: object) -> fleet.Fleet:
        refuse_following(self.paths)
        found = fleet.Fleet.of(source, self.paths, **reading)
        if (acceleration := self.pool.members[0].fit.model.form.acceleration) is None:
            return found
        found = found.under(acceleration, next((own.first for own in (use, self._use) if own and not own.varies), None))
        trusted = sum(member.weight for member in self.pool.active if member.fit.model.form.amount == 1)
        if trusted < 0.1 and not all(self.pool.follows(steps, use).all() for _, steps in found.chunks()):
            warn(
                f"Where a unit's stress changes, its forecast rests on {self.pool.timed.members[0].fit.name} and other "
                "models in which stress speeds up time. The test favours those in which it scales the amount of "
                "degradation, which can't follow a change, so that forecast is doubtful.",
                FitWarning,
            )
        return found

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the whole analysis, with its data and its backtest, as JSON for `load`.

        Parameters
        ----------
        file : str or path
            The file to write. It is either written whole or left untouched.
        """
        records.save(records.Saved(self.pool, self.threshold, self.stress, self.tested), file)

    def __repr__(self) -> str:
        lines = [
            f"Analysis of {counted(self.paths.n_units, 'unit')} to {self.threshold}, "
            f"by a pool of {counted(len(self.pool.active), 'model')}"
        ]
        if self.link is None or self.stress is not None:
            interval = self.lifetime.conf_int("ppf", 0.1)
            b10, low, high = with_limits(float(interval.estimate), float(interval.low), float(interval.high))
            lines += [f"B10 life {b10}, 90% confidence interval {low} to {high}"]
            lines += self.lifetime.notes
        lines += [f"{member.weight:4.0%}  {member.fit.name}" for member in self.pool.active]
        return "\n  ".join([*lines, *(f"Warning: {message}" for message in self.warnings)])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def model_rows(analysis: Analysis) -> list[dict[str, Any]]:
    """The rows of `Analysis.models`."""
    members = analysis.pool.members
    lives = analysis.lifetime.by_model(0.1) if analysis.link is None or analysis.stress is not None else {}
    return [
        {
            "model": member.fit.name,
            "weight": member.weight,
            "score": member.score - members[0].score,
            "parameters": len(member.fit.params),
            "loglik": member.fit.loglik,
            "b10": lives.get(member.fit.name, np.nan),
        }
        for member in members
    ]


def load(file: str | os.PathLike[str]) -> Fit | Analysis:
    """Open a fit or an analysis that `save` wrote. No code from the file is run.

    Parameters
    ----------
    file : str or path
        The JSON file.

    Returns
    -------
    Fit or Analysis
        What was saved, with its models, estimates and data.

    Raises
    ------
    DataError
        If the file is cut short, was changed after it was saved, or comes from a newer version of the format.

    Examples
    --------
    >>> import symdeg as sd
    >>> sd.fit(sd.datasets.laser(), "gamma").save("laser.json")
    >>> sd.load("laser.json").name
    'gamma'
    """
    found = records.load(file)
    return found if isinstance(found, Fit) else Analysis(*found)
