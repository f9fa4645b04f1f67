"""The lifetime under a fit. The code for intervals is imported at first use, which keeps start-up quick."""

import copy
from typing import Any, Self

from numpy.typing import ArrayLike

from symdeg.errors import AccuracyWarning, warn
from symdeg.inference.base import BaseFit
from symdeg.inference.intervals.interval import Interval
from symdeg.inference.thresholds import DataThreshold
from symdeg.numeric import Array, Random
from symdeg.passage.lifetime import Lifetime
from symdeg.symbolic.formula import Formulas


class FittedLifetime(Lifetime):
    """A `Lifetime` from `Fit.lifetime` or `Fit.remaining_life`, which also has confidence and prediction intervals.

    That of a Bayesian fit is the posterior predictive lifetime, and its `conf_int` gives credible intervals.
    """

    def __init__(self, fit: BaseFit, lifetime: Lifetime, threshold: DataThreshold) -> None:
        vars(self).update(vars(lifetime))
        self.fit, self.threshold, self.time_unit = fit, threshold, fit.paths.time_unit
        if (posterior := fit.estimates.posterior) and not lifetime.predictive:
            from symdeg.inference.intervals.predictive import predictive_route

            self._plain_route = lifetime.route
            self.route, self.predictive = predictive_route(lifetime, posterior), True

    @property
    def at_estimates(self) -> Self:
        """The lifetime with the estimates taken as the truth. It differs from this one only for a Bayesian fit."""
        if not self.predictive:
            return self
        plain = copy.copy(self)
        plain.route, plain.predictive = self._plain_route, False
        return plain

    def _judge(self, what: str, error: Array) -> None:
        if self.predictive and (rare := (error > 0.5) & (error < 1.001)).any():
            warn(
                f"The predictive {what} at {rare.sum()} of {rare.size} points lies so far in a tail that it rests on a "
                "few draws, and may be off many times over. Ask for its credible interval with conf_int.",
                AccuracyWarning,
            )
            error = error * ~rare
        super()._judge(what, error)

    @property
    def formulas(self) -> Formulas:
        """The gradients from which the confidence intervals are computed."""
        from symdeg.inference.intervals.gradients import gradient_recipes

        return Formulas(repr(self), gradient_recipes(self, list(self.fit.params)), self.values, list(self.values))

    def conf_int(
        self,
        quantity: str,
        at: ArrayLike | None = None,
        level: float = 0.9,
        method: str = "auto",
        side: str = "both",
        rng: Random = None,
        **options: Any,
    ) -> Interval:
        """A confidence interval for a quantile, a probability or the mean of the lifetime.

        Parameters
        ----------
        quantity : {"ppf", "isf", "cdf", "sf", "mean", "median"}
            The quantity, named as the method that gives its estimate.
        at : float or array_like, optional
            The probabilities, for "ppf" and "isf", or the times, for "cdf" and "sf".
        level : float, default 0.9
            The confidence level.
        method : str, default "auto"
            One of "gpq", "equivariant", "modified-profile", "profile", "modified-wald", "wald", "delta",
            "bootstrap" and "unit-bootstrap". The default takes the one that best keeps its level for this model.
        side : {"both", "lower", "upper"}, default "both"
            Whether to give a two-sided interval or a one-sided bound.
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.
        **options
            The method's own options: `draws`, `pivot` or `df`.

        Returns
        -------
        Interval
            The pair (low, high). For an array of points it is a band that holds point by point.

        Examples
        --------
        >>> import symdeg as sd
        >>> life = sd.fit(sd.datasets.laser(), "gamma").lifetime(10)
        >>> low, high = life.conf_int("ppf", 0.1, method="wald")
        >>> bool(low < life.ppf(0.1) < high)
        True
        """
        from symdeg.inference.intervals import lifetime_interval

        return lifetime_interval(self.fit, self.at_estimates, quantity, at, level, method, side, rng, **options)

    def prediction_interval(self, level: float = 0.9, rng: Random = 0) -> tuple[float, float]:
        """The interval in which one unit will fail. Unlike two quantiles, it allows for the error of the estimates.

        Parameters
        ----------
        level : float, default 0.9
            The probability that the failure falls within the interval.
        rng : int or numpy.random.Generator, default 0
            The seed or generator of the random numbers.

        Returns
        -------
        low, high : float
            The ends of the interval.
        """
        from symdeg.inference.intervals.prediction import prediction_interval

        return prediction_interval(self.fit, self, level, rng)
