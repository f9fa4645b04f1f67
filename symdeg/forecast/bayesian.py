"""`analyze` with method="bayes": the same questions, answered by one model's posterior in place of a pool."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from symdeg.data import Paths, read
from symdeg.digits import with_limits
from symdeg.errors import ModelError, NotAvailableError
from symdeg.forecast.lifetimes import tails_of
from symdeg.inference.fitting import fit
from symdeg.inference.lifetime import FittedLifetime
from symdeg.inference.remaining import one_unit
from symdeg.inference.result import Fit
from symdeg.inference.thresholds import DataThreshold, wear_threshold
from symdeg.models.distribution import Law
from symdeg.models.process import Process
from symdeg.passage.lifetime import numbers
from symdeg.progress import progress

if TYPE_CHECKING:
    import pandas as pd

NEEDS_MODEL = (
    "A Bayesian fit is of one model, whose parameters the priors name. Give model= (--model), such as 'gamma-random'."
)


def bayesian_analysis(
    paths: Paths,
    threshold: DataThreshold,
    stress: Any,
    method: str = "ml",
    model: str | Process | None = None,
    **options: Any,
) -> "BayesianAnalysis":
    if method != "bayes":
        given = (
            f"method={method!r:.40}"
            if method != "ml"
            else min(options.keys() - {"link", "effect", "failures"}, default="model") + "="
        )
        raise ModelError(
            f"A pool of models takes no {given}. Leave it out, use symdeg.fit, or give method='bayes' and a model."
        )
    if model is None:
        raise ModelError(NEEDS_MODEL)
    wear_threshold(paths, threshold)  # a bad one is refused before the sampling
    if options.get("failures") is not None:
        options["threshold"] = threshold
    return BayesianAnalysis(fit(paths, model, "bayes", **options), threshold, stress)


class BayesianAnalysis:
    """One Bayesian `fit`, with the members of an `Analysis`. Every lifetime is posterior predictive."""

    def __init__(self, fit: Fit, threshold: DataThreshold, stress: Any) -> None:
        self.fit, self.threshold, self.stress = fit, threshold, stress
        self.paths, self.fits, self.warnings = fit.readings, {fit.name: fit}, list(fit.warnings)

    @cached_property
    def lifetime(self) -> FittedLifetime:
        """The lifetime of new units, with `conf_int` and `prediction_interval`."""
        return self.fit.lifetime(self.threshold, stress=self.stress)

    @property
    def _has_lifetime(self) -> bool:
        return self.stress is not None or self.fit.model.form.acceleration is None

    @property
    def models(self) -> "pd.DataFrame":
        """One row, for the model, whose `weight` is 1."""
        import pandas as pd

        fit, b10 = self.fit, self.lifetime.ppf(0.1) if self._has_lifetime else np.nan
        row = {"model": fit.name, "weight": 1.0, "score": 0.0, "parameters": len(fit.params), "loglik": fit.loglik}
        return pd.DataFrame([row | {"b10": b10}])

    @property
    def backtest(self) -> "pd.DataFrame":
        """A Bayesian analysis has none, and this raises an error that says what to do."""
        raise NotAvailableError(
            "A Bayesian analysis has no backtest. symdeg.backtest(paths, threshold, model) tests the model's forecasts "
            "without the priors."
        )

    def remaining_life(self, unit: object = None, *, readings: object = None, stress: Any = None) -> FittedLifetime:
        """The remaining useful life of one unit, with the arguments of `Analysis.remaining_life`."""
        return self.fit.remaining_life(unit, self.threshold, readings=readings, stress=stress)

    def predict(
        self, units: Any, level: float = 0.9, horizon: float | None = None, *, stress: Any = None, **reading: Any
    ) -> "pd.DataFrame":
        """The table of `Analysis.predict`, with its arguments. Each unit takes up to about a second."""
        import pandas as pd

        low, high = tails_of(level)
        span = None if horizon is None else numbers(horizon, "The horizon", self.paths.time_unit)
        if span is not None and (span.ndim or not 0 < span < np.inf):
            raise ModelError(f"The horizon is {horizon!r:.60}. Give one positive time.")
        if isinstance(threshold := self.threshold, Law):
            raise ModelError("Remaining useful life needs a fixed threshold. Analyze with a level, or a share.")
        if not isinstance(units, Paths):
            like = {"direction": self.paths.direction, "transform": self.paths.transform}
            start = {"start": float(self.paths.starts[0])} if np.ptp(self.paths.starts) == 0 else {}
            units = read(units, **{**like, **start, **reading})
        rows = []
        with progress() as stage:
            for done, label in enumerate(units.units):
                stage(f"{done:,} of {units.n_units:,} units")
                one = one_unit(self.paths, label, units)
                reached = one.steps.wear.max() if self.fit.model.form.measurement.is_exact else one.steps.wear[-1]
                if reached >= one.distances(threshold)[0]:
                    rows.append([one.time[-1], 0.0, 0.0, 0.0, np.nan if span is None else 1.0, "failed"])
                    continue
                life = self.remaining_life(readings=one, stress=stress)
                times, p_fail = np.asarray(life.ppf([low, 0.5, high])), np.nan if span is None else life.cdf(span)
                rows.append([one.time[-1], *times, p_fail, "may never fail" if np.isinf(times[-1]) else ""])
        columns = ["age", "low", "median", "high", "p_fail", "flag"]
        table = pd.DataFrame(rows, index=pd.Index(units.units, name="unit"), columns=columns)
        table = table.sort_values(["p_fail", "low", "median"], ascending=[False, True, True])
        table.attrs.update(level=level, horizon=None if span is None else float(span))
        return table

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the fit, with its priors and draws, as JSON. `symdeg.load` gives back that fit."""
        self.fit.save(file)

    def __repr__(self) -> str:
        lines = [f"Bayesian analysis to {self.threshold}"]
        if self._has_lifetime:
            low, high = self.lifetime.conf_int("ppf", 0.1)
            shown = with_limits(float(self.lifetime.ppf(0.1)), float(low), float(high))
            lines.append("B10 life {}, 90% credible interval {} to {}".format(*shown))
        return "\n  ".join(lines) + f"\n{self.fit!r}"
