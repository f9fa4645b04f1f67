"""What observed lifetimes say (Nicholson 2019, sections 3.3 and 3.4)."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtri

from symdeg.errors import DataError, DataWarning, ModelError, warn
from symdeg.models.process import check_confidence
from symdeg.numeric import Array
from symdeg.passage.lifetime import Lifetime, numbers

if TYPE_CHECKING:
    import pandas as pd


class EnvironmentTest(NamedTuple):
    distance: float
    """The largest gap between the observed distribution function and that without shocks."""
    statistic: float
    """The distance times the root of the number of units, which tends to the supremum of a Brownian bridge."""
    pvalue: float
    """From the exact law for that number of units."""


def _observed(lifetimes: ArrayLike) -> Array:
    try:
        lives = numbers(lifetimes, "lifetimes")
    except ModelError as error:
        raise DataError(str(error)) from None
    if lives.ndim != 1 or not lives.size or not 0 < lives.min() <= lives.max() < np.inf:
        raise DataError("lifetimes must be a list of positive, finite times. Give one failure time for each unit.")
    return np.sort(lives)


def compare_with(base: Lifetime, lifetimes: ArrayLike, alternative: str) -> EnvironmentTest:
    from scipy.stats import ksone, kstwo

    if alternative not in ("different", "shorter"):
        raise ModelError(f"There is no alternative {alternative!r}. Give 'different' or 'shorter'.")
    lives = _observed(lifetimes)
    size, cdf = lives.size, base.cdf(lives)
    if np.unique(lives, return_counts=True)[1].max() > max(1, 0.2 * np.sqrt(size)):
        warn("Many lifetimes are tied, and rounding alone can make the p-value small. Give finer times.", DataWarning)
    gaps = np.arange(1, size + 1) / size - cdf
    distance = float(gaps.max() if alternative == "shorter" else max(gaps.max(), 1 / size - gaps.min()))
    pvalue = (ksone if alternative == "shorter" else kstwo).sf(distance, size)
    return EnvironmentTest(distance, distance * size**0.5, float(pvalue))


def empirical_cumulative_hazard(
    lifetimes: ArrayLike, times: ArrayLike | None = None, level: float = 0.9, method: str = "exact"
) -> "pd.DataFrame":
    """Estimate the cumulative hazard as minus the logarithm of the fraction that survives.

    Parameters
    ----------
    lifetimes : array_like
        The observed failure times, none of them censored.
    times : array_like, optional
        The times at which to estimate. By default they are the failure times.
    level : float, default 0.9
        The confidence level.
    method : {"exact", "normal"}, default "exact"
        Whether the limits are those of Clopper and Pearson, or come from the standard error.

    Returns
    -------
    DataFrame
        The `estimate`, its standard error `se`, which is the root of F / (1 - F) / n, and the pointwise confidence
        limits `low` and `high`.
    """
    import pandas as pd

    lives = _observed(lifetimes)
    check_confidence(level)
    if method not in ("exact", "normal"):
        raise ModelError(f"There is no method {method!r}. Give 'exact' or 'normal'.")
    at = np.unique(lives) if times is None else numbers(times, "times").ravel()
    failed, tail = np.searchsorted(lives, at, side="right"), (1 - level) / 2
    left = lives.size - failed
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate, se = np.log1p(failed / left), np.sqrt(failed / left / lives.size)
        if method == "exact":
            low = np.where(failed > 0, -np.log1p(-betaincinv(failed, left + 1, tail)), 0.0)
            high = np.where(left > 0, -np.log(betaincinv(left, failed + 1, tail)), np.inf)
        else:
            low, high = np.fmax(estimate + ndtri(tail) * se, 0.0), estimate - ndtri(tail) * se
    if method == "normal" and (np.minimum(failed, left) == 0).any():
        warn("Normal limits mean nothing before the first failure or from the last. Use method='exact'.", DataWarning)
    return pd.DataFrame({"estimate": estimate, "se": se, "low": low, "high": high}, index=pd.Index(at, name="time"))
