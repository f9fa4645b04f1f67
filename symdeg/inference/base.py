"""What intervals, checks and saving need to know of a fit. `Fit` adds the methods that call on them."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from symdeg.data import Paths, Steps
from symdeg.errors import ModelError
from symdeg.inference.boundaries import zero_variances
from symdeg.inference.estimation import Estimates, MomentConditions, Overidentification, Search
from symdeg.inference.gauge import Gauge
from symdeg.inference.posterior import Posterior
from symdeg.inference.statistics import Statistics, Sums
from symdeg.inference.statistics.gathered import readings_of
from symdeg.inference.terms import Lives, Term
from symdeg.models.accelerated import Conditions, acceleration_factor
from symdeg.models.form import free_parameters
from symdeg.models.process import Process, fitted_process
from symdeg.models.scales.stress import Condition
from symdeg.numeric import Array


class BaseFit:
    """The data, the model and the estimates. `template` is the model before the estimates were put in."""

    def __init__(
        self,
        paths: Paths | Statistics,
        template: Process,
        estimates: Estimates,
        name: str | None,
        method: str,
        gauge: Gauge | None = None,
        failures: Lives | None = None,
    ) -> None:
        self.gauge, self.failures = gauge, failures
        self.paths, self.method, self.template, self.estimates = paths, method, template, estimates
        self.name = name or type(template).__name__
        self.loglik, self.warnings = estimates.loglik, estimates.warnings
        values = estimates.values
        self.model = (
            fitted_process(template, values, paths.steps) if isinstance(paths, Paths) else template.subs(values)
        )

    @property
    def readings(self) -> Paths:
        """The data, for whatever needs each reading."""
        return readings_of(self.paths)

    @property
    def steps(self) -> Steps | Sums:
        """What the likelihood is evaluated on."""
        if self.failures is not None:
            return self.failures.steps
        return self.paths.sums if isinstance(self.paths, Statistics) else self.paths.steps

    @property
    def n_units(self) -> int:
        """The number of units, with readings or with only a failure time."""
        return self.paths.n_units + (0 if self.failures is None else self.failures.new_units)

    @property
    def terms(self) -> tuple[Term, ...]:
        """What the likelihood has beside the readings."""
        return () if self.failures is None else (self.failures.sample,)

    @property
    def params(self) -> dict[str, float]:
        """The estimates, by the names of the parameters."""
        return dict(self.estimates.values)

    @property
    def se(self) -> dict[str, float]:
        """Standard errors, from the observed information. That of an estimate on a boundary is infinite."""
        errors = zip(self.estimates.values, np.sqrt(np.diag(self.estimates.covariance)), strict=True)
        return {name: math.inf if name in self.estimates.unbounded else float(error) for name, error in errors}

    @property
    def observations(self) -> str:
        """What the likelihood is of."""
        form = self.model.form
        if self.gauge is None and isinstance(self.paths, Paths) and form.groups[0].path.stands_still(self.model.values):
            if form.groups[0].path.spacing() is not None:
                return "counts"
            if not self.paths.steps.dy.all():
                return "increments with exact zeros"
        rounded = self.gauge is not None and form.observations == "increments"
        return ("rounded " if rounded else "") + form.observations

    @property
    def overidentification(self) -> Overidentification:
        """For method="gmm": the statistic, df and p_value of the test that the model's transform matches the data's."""
        return self._matching().overidentification

    def criterion(self, values: Mapping[str, float] | None = None) -> float:
        """The criterion that a fit by `method="gmm"` minimised, under its last weights.

        Parameters
        ----------
        values : dict, optional
            The parameter values at which to evaluate it. By default they are the estimates.

        Returns
        -------
        float
            The value of the criterion.
        """
        return self._matching().criterion(self.params if values is None else values)

    def _matching(self) -> MomentConditions:
        if self.estimates.matching is None:
            raise ModelError("This fit has no moment conditions. Fit the model with method='gmm'.")
        return self.estimates.matching

    def _posterior(self) -> Posterior:
        if self.estimates.posterior is None:
            raise ModelError("This fit has no posterior. Fit the model with method='bayes'.")
        return self.estimates.posterior

    @cached_property
    def zero_variances(self) -> tuple[tuple[str, ...], ...]:
        """For each variance whose estimate is 0, the parameters that stand for it. The fit is then a smaller model."""
        if self.method != "ml" or not self.estimates.unbounded:
            return ()
        return zero_variances(*search_on(self, self.steps).around(self.params), self.estimates.unbounded)

    def acceleration_factor(self, stress: Conditions, use: Condition | None = None) -> Array:
        """How many times faster the degradation is at one stress than at another.

        Parameters
        ----------
        stress : float, array_like or dict
            The stresses of interest. Several stresses are given by their names.
        use : float or dict, optional
            The stress to compare with. By default it is the lowest that was tested.

        Returns
        -------
        float or ndarray
            The acceleration factors.
        """
        return acceleration_factor(self.model, stress, use)


def search_on(fit: BaseFit, steps: Steps | Sums, terms: Sequence[Term] | None = None) -> Search:
    """The likelihood of the fit's free parameters on these steps, with its own other terms unless some are given.

    The fit's own terms refer to the units of `fit.steps`.
    """
    model, terms = fit.template, fit.terms if terms is None else terms
    return Search(model.form, steps, model.values, free_parameters(model), fit.gauge, terms=terms)
