"""`EmpiricalProcess`: degradation whose steps are drawn from those observed."""

from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from symdeg.data import Paths
from symdeg.data.durations import in_time_unit
from symdeg.errors import AccuracyWarning, DataError, ModelError, NotAvailableError, warn
from symdeg.inference import diagnostics
from symdeg.inference.base import BaseFit
from symdeg.inference.empirical import formulas, resampling
from symdeg.inference.empirical.lifetime import EmpiricalLifetime, KSTest, ks_distance
from symdeg.inference.empirical.routes import approximation, skewness, smooth_method
from symdeg.inference.empirical.sample import Sample, levelled, pooled
from symdeg.inference.late_start import on_time_axis
from symdeg.inference.refusals import NO_SCATTER
from symdeg.inference.thresholds import DataThreshold, wear_threshold
from symdeg.models.form import is_number, required_values
from symdeg.models.process import Process, positive_integer, reading_times
from symdeg.models.summary import StepSummary
from symdeg.models.threshold import Threshold
from symdeg.numeric import Array, Random
from symdeg.numeric.seeds import generator_of
from symdeg.passage.lifetime import numbers
from symdeg.passage.route import Route
from symdeg.passage.summaries import quantile_times
from symdeg.symbolic.formula import Formulas

METHODS = ("saddlepoint", "saddlepoint2", "lugannani-rice", "birnbaum-saunders", "simulation")


class EmpiricalProcess:
    """Degradation with no parametric model: independent increments that are distributed like the observed ones.

    Parameters
    ----------
    paths : Paths
        The readings, with at least five increments and at one stress. They may be unevenly spaced.
    """

    def __init__(self, paths: Paths) -> None:
        if not isinstance(paths, Paths):
            raise DataError(f"EmpiricalProcess takes Paths, not a {type(paths).__name__}. Get them from symdeg.read.")
        if paths.stress is not None and np.ptp(paths.stress, axis=0).any():
            raise DataError(
                "The stress varies, so the increments can't be pooled. Select one stress, or fit with link=."
            )
        if len(paths.steps) < 5:
            raise DataError(
                f"There are too few readings: {len(paths.steps)} increments. Give at least 5, or fit a model."
            )
        self.paths, self._dy, self._dt = paths, paths.steps.dy, levelled(paths.steps.dt)
        self.sample = pooled(self._dy, self._dt, np.zeros(self._dy.size, dtype=np.intp))
        self._mean, self._variance = (float(self.sample.moments[name][0]) for name in ("mean", "variance"))
        self.dips = bool(self._dy.min() < 0)
        if not self._mean > 0:
            raise DataError("On average the units don't degrade. Check direction=, or fit a 'wiener' model.")
        if not self._variance > 1e-14 * self._mean**2 * self._dt.mean():
            raise DataError(NO_SCATTER)

    def lifetime(
        self, threshold: DataThreshold, method: str = "auto", *, samples: int = 100_000, rng: Random = None
    ) -> EmpiricalLifetime:
        """The lifetime distribution of new units.

        Parameters
        ----------
        threshold : float, str or distribution
            The failure threshold: a level in the units of the data, a percentage of the start such as "80%", or a
            distribution of levels from `symdeg.laws`.
        method : str, default "auto"
            The default takes "lugannani-rice", or "saddlepoint2" where a few large increments decide the failure, or
            "simulation" if the signal dips. There are also "birnbaum-saunders" and "saddlepoint", which is of the first
            order.
        samples : int, default 100000
            The number of units to draw, if the method is simulation.
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.

        Returns
        -------
        EmpiricalLifetime
            The distribution, with `conf_int` and `ks_test`.
        """
        wear = wear_threshold(self.paths, threshold)
        level = Threshold(wear, {})
        automatic, method = method == "auto", self._method(method, level.typical)
        if method == "simulation":
            generator = generator_of(rng)
            route: Route = resampling.passages(
                self._dy, self._dt, level.draw(positive_integer(samples, "samples"), generator), generator
            )
        else:
            route = level.averaged(approximation(self.sample, method))
        if level.typical < self._dy.mean():
            message = "The threshold is below an average increment, and the data don't show what happens within one."
            warn(f"{message} Read the units more often, or fit a model.", AccuracyWarning)
        elif automatic and method != "simulation" and skewness(self.sample, level.typical) > 1:
            message = "A few large increments decide the failure, so quantiles below the 10% one may be far off."
            warn(f"{message} Compare them with method='simulation'.", AccuracyWarning)
        route, guess = on_time_axis(route, self.paths, wear), level.typical / self._mean + self.paths.start_times.max()
        life = EmpiricalLifetime(route, level.values, guess, self, wear, self._notes)
        life.threshold, life.level, life.time_unit = threshold, level, self.paths.time_unit
        life.paths, life.sample = self.paths, self.sample
        return life

    def _method(self, method: str, wear: float) -> str:
        if method == "auto":
            return "simulation" if self.dips else smooth_method(self.sample, wear)
        if method not in METHODS:
            raise ModelError(f"There is no method {method!r} without a model. Use 'auto' or {', '.join(METHODS)}.")
        if self.dips and method != "simulation":
            raise NotAvailableError(
                f"The signal dips at {self.paths.describe_steps(self._dy < 0, 2)}, so a unit may cross and come back, "
                f"which {method} would miss. Use method='simulation'."
            )
        return method

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        """Where the data contradict steps that are independent and alike."""
        steps, notes = self.paths.steps, []
        summary = StepSummary.of(steps.dy, steps.dt, steps.offsets)
        between, within = self.paths.n_units - 1, len(steps) - self.paths.n_units
        if min(between, within) > 0 and summary.scatter.sum() > 0:
            spread = summary.duration @ (summary.rates - summary.rate) ** 2 / between
            if (p := special.fdtrc(between, within, spread / summary.variance(within=True))) < diagnostics.LEVEL:
                notes.append(
                    f"The units degrade at different rates (p = {p:.1g}), but their increments are pooled, which "
                    "understates early failure. Fit a model with a random effect."
                )
        residuals, thin = (steps.dy - self._mean * steps.dt) / np.sqrt(steps.dt), 1 + 2 * (len(steps) // 20_000)
        with suppress(NotAvailableError):
            if diagnostics.trend(residuals[::thin], steps.end[::thin]).p_value < diagnostics.LEVEL:
                notes.append(
                    "The rate of degradation changes with time, but the increments are pooled. Fit a model with a "
                    "power of time, such as 'gamma+power'."
                )
        if self.dips:
            notes.append("The signal dips. If that is measurement error, this overstates the spread of the lifetime.")
        return tuple(notes)

    def _increments(self, lengths: Array, rng: Random) -> Array:
        return resampling.increments(self._dy, self._dt, self._mean, self._variance, lengths, generator_of(rng))

    def simulate(self, times: ArrayLike, units: int = 1, rng: Random = None) -> Paths:
        """Simulate paths of degradation from 0. Increments are drawn with replacement, and added up or split to fit.

        Parameters
        ----------
        times : array_like
            The times of the readings, in increasing order.
        units : int, default 1
            The number of units.
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.

        Returns
        -------
        Paths
            The simulated readings.
        """
        grid, units = reading_times(times, self.paths.time_unit), positive_integer(units, "units")
        wear = np.cumsum(self._increments(np.tile(np.diff(grid), (units, 1)), rng), axis=1)
        levels = np.hstack([np.zeros((units, 1)), wear]).ravel()
        return Paths(np.repeat(np.arange(1, units + 1), grid.size), np.tile(grid, units), levels, direction="rising")

    def resampled_quantiles(
        self,
        threshold: DataThreshold,
        p: float,
        *,
        units: int,
        inspections: int,
        spacing: float,
        replications: int = 1000,
        method: str = "auto",
        rng: Random = None,
    ) -> Array:
        """Estimate a quantile of the lifetime from each of many resampled tests.

        Parameters
        ----------
        threshold : float, str or distribution
            The failure threshold: a level in the units of the data, a percentage of the start such as "80%", or a
            distribution of levels from `symdeg.laws`.
        p : float
            The probability of failure, such as 0.1 for the B10 life.
        units : int
            The number of units in each test.
        inspections : int
            The number of readings of each unit after its start.
        spacing : float
            The time between readings. It may be longer or shorter than in the data, which changes the spread of the
            estimates but not what is estimated.
        replications : int, default 1000
            The number of tests.
        method : str, default "auto"
            The numerical method, as in `lifetime`.
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.

        Returns
        -------
        ndarray
            The estimate from each test.
        """
        spacing = in_time_unit(spacing, self.paths.time_unit, "spacing")
        if not (is_number(spacing) and 0 < spacing < np.inf):
            raise ModelError(f"spacing is {spacing!r}. Give a positive time.")
        if (share := numbers(p, "The probability")).ndim or not 0 < share < 1:
            raise ModelError("p must be one number strictly between 0 and 1. For the B10 life, give 0.1.")
        level, count = (
            Threshold(wear_threshold(self.paths, threshold), {}),
            positive_integer(replications, "replications"),
        )
        size, generator = (
            positive_integer(units, "units") * positive_integer(inspections, "inspections"),
            generator_of(rng),
        )
        if size < 5:
            raise ModelError(
                f"A test with {size} increments is too small. Give at least 5, in units times inspections."
            )
        if (method := self._method(method, level.typical)) == "simulation":
            raise NotAvailableError("Resampled quantiles need an approximation, and so a signal that never dips.")
        found, batch = [], max(1, 2_000_000 // size)
        for first in range(0, count, batch):
            rows = min(batch, count - first)
            lengths = np.full((rows, size), float(spacing))
            route = approximation(Sample(self._increments(lengths, generator), lengths[:1], np.ones((1, size))), method)
            at, log_p = {**level.values, "row": np.arange(rows)}, np.full(rows, np.log(share))
            found.append(quantile_times(level.averaged(route), "cdf", log_p, at, level.typical / self._mean)[0])
        return np.concatenate(found)

    def ks_test(self, model: object) -> KSTest:
        """The Kolmogorov-Smirnov test of the increments against their distribution under a model.

        The p-value is Kolmogorov's limit for a known distribution, so it is too high for one fitted to these
        increments.

        Parameters
        ----------
        model : Fit or Process
            A fit, or a model with numbers, whose units are alike.

        Returns
        -------
        named tuple
            The `statistic`, its `p_value`, the `critical_value` at 5%, and the sample size `n`.
        """
        process = model.model if isinstance(model, BaseFit) else model
        if not isinstance(process, Process):
            raise ModelError(f"ks_test takes a fit, or a model with numbers, not {model!r:.60}.")
        required_values(process, "A test")
        if process.form.units_differ():
            raise NotAvailableError(
                "In this model a unit's increments are dependent, so the test fails. Use fit.check()."
            )
        size = self._dy.size
        distance, root = ks_distance(special.ndtr(diagnostics.scores(process, self.paths)), size), size**0.5
        return KSTest(distance, float(special.kolmogorov(distance * root)), float(special.kolmogi(0.05) / root), size)

    @property
    def formulas(self) -> Formulas:
        """The saddlepoint formulas, as `derive` gives them."""
        values = {"mean": self._mean, "variance": self._variance}
        return Formulas(repr(self), formulas.recipes(), values, list(values))

    def __repr__(self) -> str:
        return f"EmpiricalProcess({self._dy.size} increments of {self.paths.n_units} units)"
