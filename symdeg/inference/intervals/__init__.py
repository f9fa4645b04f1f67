"""Confidence intervals for a fit's parameters and for its lifetime."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symdeg.errors import ModelError, NotAvailableError
from symdeg.inference.base import BaseFit
from symdeg.inference.intervals import pivots
from symdeg.inference.intervals.gradients import log_gradient
from symdeg.inference.intervals.interval import Interval
from symdeg.inference.intervals.methods import chosen, limits
from symdeg.inference.intervals.targets import Functions, Summaries
from symdeg.models.scales.profiles import STEADY, by_exposure
from symdeg.numeric import Random
from symdeg.numeric.seeds import generator_of
from symdeg.passage.lifetime import Lifetime, numbers

if TYPE_CHECKING:
    import pandas as pd


__all__ = ["Interval", "lifetime_interval", "log_gradient", "parameter_intervals"]

_QUANTITIES = ("ppf", "isf", "cdf", "sf", "mean", "median")


def parameter_intervals(
    fit: BaseFit,
    level: float = 0.9,
    method: str = "auto",
    side: str = "both",
    rng: Random = None,
    *,
    of: Mapping[str, str | sp.Expr] | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """A row for each parameter, or for each named expression in `of`."""
    import pandas as pd

    method, options = chosen(fit, level, method, side, options)
    target = Functions(fit, of)
    estimates = target.estimates(fit.params)
    if of is None and method in ("gpq", "equivariant"):  # these have exact limits
        if method == "gpq":
            found = pivots.parameter_intervals(fit, level, side, generator_of(rng), **options)
        else:
            found = pivots.equivariant_intervals(fit, level, side)
        low, high = np.array([found[name] for name in target.names]).T
    else:
        low, high = limits(fit, target, level, method, side, rng, options)
    columns = {"estimate": estimates, "low": low, "high": high}
    table = pd.DataFrame(columns, index=pd.Index(target.names, name="parameter"))
    table.attrs.update(method=method, level=level, side=side)
    return table


def lifetime_interval(
    fit: BaseFit,
    life: Lifetime,
    quantity: str,
    at: ArrayLike | None = None,
    level: float = 0.9,
    method: str = "auto",
    side: str = "both",
    rng: Random = None,
    **options: Any,
) -> Interval:
    """The interval for one quantity. For an array of points it is a band, which holds point by point."""
    if not isinstance(quantity, str) or quantity not in _QUANTITIES:
        raise ModelError(f"There is no interval for {quantity!r:.60}. Ask for one of {', '.join(_QUANTITIES)}.")
    if (at is None) != (quantity in ("mean", "median")):
        cure = "Give a probability or a time, as in conf_int('ppf', 0.1)" if at is None else "Give a level as level="
        raise ModelError(f"The {quantity} {'needs a' if at is None else 'takes no'} point. {cure}.")
    method, options = chosen(fit, level, method, side, options)
    if life.method == "simulation":
        raise NotAvailableError(
            "A simulated lifetime holds for one set of parameters only, and so has no interval. Get the lifetime by "
            "another method, or from another model."
        )
    points = numbers(0.5 if at is None else at, "The point", life.time_unit if quantity in ("cdf", "sf") else None)
    quantity = "ppf" if quantity == "median" else quantity
    estimate = np.asarray(life.mean() if quantity == "mean" else getattr(life, quantity)(points))
    # At time 0, or for a probability of 0 or 1, the answer is the same for all parameters.
    inside = (points > 0) & (points < (np.inf if quantity in ("cdf", "sf") else 1))
    low, high = estimate.copy(), estimate.copy()
    if inside.any():
        life, warp = by_exposure(life) if quantity in ("ppf", "isf") else (life, STEADY)
        target = Summaries(fit, life, quantity, points[inside], warp.exposure(estimate[inside])[0])
        low[inside], high[inside] = map(warp.time, limits(fit, target, level, method, side, rng, options))
    low, high, estimate = (part if part.ndim else float(part) for part in (low, high, estimate))  # type: ignore[assignment]
    return Interval(low, high, estimate, method, level, side)
