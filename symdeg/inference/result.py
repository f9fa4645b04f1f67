"""`Fit`: a model fitted to paths, and what follows from it.

Intervals, remaining life and saving are imported at first use, which keeps start-up quick.
"""

import math
import os
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from symdeg.digits import with_error
from symdeg.errors import ModelError
from symdeg.inference import diagnostics, units
from symdeg.inference.base import BaseFit
from symdeg.inference.destructive import is_destructive, refuse_following, with_moving_share
from symdeg.inference.late_start import on_time_axis, starts_late
from symdeg.inference.lifetime import FittedLifetime
from symdeg.inference.thresholds import DataThreshold, wear_threshold
from symdeg.models.accelerated import at_condition, schedule_of
from symdeg.models.distribution import Law
from symdeg.models.process import one_group
from symdeg.models.scales.profiles import Use
from symdeg.numeric import Random
from symdeg.symbolic.compiling import compiled

if TYPE_CHECKING:
    import pandas as pd


class Fit(BaseFit):
    """A model fitted to degradation data. Get one from `fit` or `load`.

    Attributes
    ----------
    model : Process
        The model, with the estimates as its parameters.
    paths : Paths or Statistics
        The data.
    loglik : float
        The log-likelihood at the estimates.
    warnings : tuple of str
        Whatever casts doubt on the estimates.
    """

    @property
    def cov(self) -> "pd.DataFrame":
        """The covariance matrix of the estimates, as a DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.estimates.covariance, index=list(self.params), columns=list(self.params), copy=True)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the estimates should know, though it casts no doubt on them."""
        return (() if self.failures is None else self.failures.notes) + tuple(
            f"The estimate of {' and '.join(names)} is on a boundary where the model becomes a simpler one, as when a "
            "variance is 0. It has no standard error, and AIC and BIC count one parameter fewer."
            for names in self.zero_variances
        )

    @property
    def n_parameters(self) -> int:
        """The number that AIC and BIC count, which leaves out each variance of 0."""
        return len(self.params) - len(self.zero_variances)

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic_sample_size(self) -> int:
        """The number of units, since units are what is independent. For one unit, the number of its increments."""
        return self.n_units if self.n_units > 1 else len(self.steps)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with `bic_sample_size` as the sample size. Lower is better."""
        return self.n_parameters * math.log(self.bic_sample_size) - 2 * self.loglik

    def lifetime(
        self,
        threshold: DataThreshold,
        method: str = "auto",
        *,
        stress: Use | None = None,
        group: int | None = None,
        **options: Any,
    ) -> FittedLifetime:
        """The lifetime distribution of new units.

        Parameters
        ----------
        threshold : float, str or distribution
            The failure threshold: a level in the units of the data, a percentage of the start such as "80%", or a
            distribution of levels from `symdeg.laws`.
        method : str, default "auto"
            The numerical method, as in `Process.lifetime`.
        stress : float, dict or StressProfile, optional
            The stress in use, which an accelerated test needs. Several stresses are given by their names. The result's
            `notes` say how far it extrapolates.
        group : int, optional
            In a mixture, the one group whose lifetime is wanted. The weakest is 0.
        **options
            `samples` and `rng`, if the method is simulation.

        Returns
        -------
        FittedLifetime
            The distribution, with `conf_int` and `prediction_interval`.

        Examples
        --------
        >>> import symdeg as sd
        >>> fit = sd.fit(sd.datasets.laser(), "gamma")
        >>> round(fit.lifetime(10).ppf(0.1))  # the B10 life, in hours
        4401
        """
        model = self.model
        if group is not None:
            count = len(model.form.groups) if model.form.leading else 0
            if not isinstance(group, int | np.integer) or not 0 <= group < count:
                raise ModelError(f"There is no group {group!r:.40} among {count}. Count a mixture's from 0.")
            model = one_group(model, group)
        wear, use = wear_threshold(self.paths, threshold), None if stress is None else schedule_of(self.model, stress)
        life = (model if use is None else at_condition(model, use.first)).lifetime(wear, method, **options)
        life.route = with_moving_share(life.route, self.paths, model, threshold)
        if starts_late(self.paths):
            clock = life.model.form.operational_time()
            life.route = on_time_axis(life.route, self.readings, wear, clock, model.form.pace)
            life.guess += float(self.readings.start_times.max())
        if use is not None:
            use.applied(life).notes += (
                use.acceleration.extrapolation(use.conditions, self.readings.steps, model.values),
            )
        return FittedLifetime(self, life, threshold)

    def conf_int(
        self, level: float = 0.9, method: str = "auto", side: str = "both", rng: Random = None, **options: Any
    ) -> "pd.DataFrame":
        """Confidence intervals for the parameters, or for functions of them.

        Parameters
        ----------
        level : float, default 0.9
            The confidence level.
        method : str, default "auto"
            The method, as in `FittedLifetime.conf_int`.
        side : {"both", "lower", "upper"}, default "both"
            Whether to give a two-sided interval or a one-sided bound.
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.
        **options
            `of`, a dictionary of named expressions in the parameters, such as `{"mean": "shape/rate"}`, and the
            method's own options `draws`, `pivot` or `df`.

        Returns
        -------
        DataFrame
            A row for each parameter or expression, with the columns `estimate`, `low` and `high`.
        """
        from symdeg.inference.intervals import parameter_intervals

        return parameter_intervals(self, level, method, side, rng, **options)

    def remaining_life(
        self, unit: object = None, threshold: DataThreshold | None = None, **options: Any
    ) -> FittedLifetime:
        """The remaining useful life (RUL) of one unit, counted from its last reading.

        Parameters
        ----------
        unit : label, optional
            A unit of the fitted data. For another unit, give `readings`.
        threshold : float or str
            The failure threshold: a level in the units of the data, or a percentage of the start such as "80%".
        **options
            `readings` are those of a new unit, as a pair (times, values) or as `Paths`. `stress` is the stress from now
            on, by default the unit's last. `method` is the numerical method.

        Returns
        -------
        FittedLifetime
            The distribution of the time left, with `prediction_interval` and `conf_int`.

        Raises
        ------
        DataError
            If the unit is already past the threshold.

        Examples
        --------
        >>> import symdeg as sd
        >>> fit = sd.fit(sd.datasets.laser(), "gamma")
        >>> left = fit.remaining_life(threshold=10, readings=([250, 500], [0.7, 1.4]))
        >>> round(left.median(), -2)
        4200.0
        """
        from symdeg.inference.remaining import remaining_life

        refuse_following(self.paths)
        return remaining_life(self, unit, threshold, **options)

    def mean_crossing(self, threshold: float | str) -> float:
        """The time at which the mean path, from the units' mean start, reaches the threshold.

        Parameters
        ----------
        threshold : float or str
            The failure threshold: a level in the units of the data, or a percentage of the start such as "80%".

        Returns
        -------
        float
            The time. It is often near the mean life, but is not the same.
        """
        distance = float(self.paths.distances(threshold).mean())
        if starts_late(self.paths):  # the mean path has some degradation behind it by then
            earlier = {**self.model.values, "t": self.readings.start_times[self.readings.start_times > 0]}
            distance += float(np.sum(compiled(self.model.form.mean_path()).one(earlier))) / self.paths.n_units
        return self.model.mean_crossing(distance)

    def unit_effects(self) -> "pd.DataFrame":
        """What each unit's readings say about that unit, in a model whose units differ.

        Returns
        -------
        DataFrame
            A row for each unit, with the posterior mean and standard deviation of its random parameters, or with the
            probability that it belongs to each group of a mixture.
        """
        refuse_following(self.paths)
        return units.unit_effects(self.model, self.readings)

    def residuals(self) -> "pd.DataFrame":
        """The normal score of each increment, given what the unit's readings say about the unit.

        Returns
        -------
        DataFrame
            The columns `unit`, `time`, `increment` and `residual`. If the model is right, the residuals are about
            standard normal.
        """
        return diagnostics.residuals(self.model, self.readings)

    def check(self, threshold: float | str | None = None) -> "pd.DataFrame":
        """Test the goodness of fit: the residuals, the differences between units, each stress, and the failures.

        Parameters
        ----------
        threshold : float or str, optional
            The failure threshold. With it, the failures in the test are compared with those that the model predicts.

        Returns
        -------
        DataFrame
            A row for each check. The column `result` is "passed", "failed" or "not run", and `detail` says why. `ok` is
            false only for "failed".
        """
        return diagnostics.check(self, threshold)

    @property
    def draws(self) -> "pd.DataFrame":
        """For method="bayes": a column for each parameter, and a row for each chain and draw."""
        return self._posterior().table()

    @property
    def priors(self) -> dict[str, Law]:
        """For method="bayes": the prior distribution of each parameter, whether it was given or is the default."""
        return {name: prior.law for name, prior in self._posterior().priors.items()}

    def summary(self) -> "pd.DataFrame":
        """For method="bayes": what the draws say of each parameter.

        Returns
        -------
        DataFrame
            By parameter: the posterior `median`, `mean` and `sd`, then `r_hat`, the effective sample sizes `ess_bulk`
            and `ess_tail`, and the `prior` in words.
        """
        return self._posterior().summary()

    def to_arviz(self) -> Any:
        """For method="bayes": the draws for ArviZ's plots and statistics.

        Returns
        -------
        InferenceData, or a DataTree from ArviZ 1.0 on
            With the groups `posterior` and `sample_stats`.
        """
        return self._posterior().to_arviz()

    def stress_tests(self) -> "pd.DataFrame":
        """Test whether each stress of an accelerated test matters, by fitting the model again without it.

        Returns
        -------
        DataFrame
            A row for each stress, with its `link` and `effect`, and the `statistic`, `df` and `p_value` of the
            likelihood-ratio test. A small p-value says that the stress matters.
        """
        from symdeg.inference.stress_effects import stress_tests

        return stress_tests(self)

    def stress_rates(self, level: float = 0.9) -> "pd.DataFrame":
        """Set each tested condition's own acceleration factor beside the one that the links give it.

        Parameters
        ----------
        level : float, default 0.9
            The confidence level.

        Returns
        -------
        DataFrame
            A row for each condition, with its stresses, the `fitted` factor over the reference, and its `own` with the
            limits `low` and `high`. These are estimated with the model's other parameters held at the fit.
        """
        from symdeg.inference.stress_effects import stress_rates

        return stress_rates(self, level)

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the fit, with its model and its data, as JSON for `load`.

        Parameters
        ----------
        file : str or path
            The file to write. It is either written whole or left untouched.
        """
        from symdeg.inference.saving import save

        save(self, file)

    def __repr__(self) -> str:
        width, se = max(map(len, self.params), default=0), self.se
        shown = {name: with_error(value, se[name]) for name, value in self.params.items()}
        warnings = (*self.warnings, *diagnostics.reversed_stress(self), *diagnostics.unmodelled_differences(self))
        what = "readings" if is_destructive(self.paths) else "increments"
        title = f"{self.name} fitted by {self.method} to {self.paths.n_units} units, {len(self.steps)} {what}"
        if posterior := self.estimates.posterior:
            return "\n  ".join([title, *posterior.lines(), *self.notes, *(f"Warning: {own}" for own in warnings)])
        return "\n".join(
            [
                title,
                *(f"  {name:<{width}}  {value:<13} se {error}" for name, (value, error) in shown.items()),
                f"  log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f} (n = "
                f"{self.bic_sample_size})",
                *(f"  {note}" for note in self.notes),
                *(f"  Warning: {message}" for message in warnings),
            ]
        )

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"
