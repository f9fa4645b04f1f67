"""The methods by name, and the choice among them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from symdeg.errors import FitWarning, ModelError, NotAvailableError, warn
from symdeg.inference.base import BaseFit
from symdeg.inference.intervals import matched, pivots
from symdeg.inference.intervals.predictive import credible_draws
from symdeg.inference.intervals.profiles import Profile
from symdeg.inference.intervals.resampling import bootstrap_draws
from symdeg.inference.intervals.targets import Target
from symdeg.models.form import is_number
from symdeg.models.process import check_confidence, positive_integer
from symdeg.numeric import Array, Random
from symdeg.numeric.seeds import generator_of
from symdeg.progress import Stage, progress

OPTIONS = {
    "gpq": ("draws", "pivot"),
    "equivariant": (),
    "modified-profile": (),
    "profile": (),
    "modified-wald": (),
    "wald": ("df",),
    "delta": ("df",),
    "bootstrap": ("draws",),
    "unit-bootstrap": ("draws",),
    "credible": ("draws",),
}
_MOST_DRAWS = 400_000


def chosen(
    fit: BaseFit, level: float, method: str, side: str, options: Mapping[str, Any]
) -> tuple[str, dict[str, Any]]:
    """The method that is meant, and its options."""
    check_confidence(level, side)
    if not isinstance(method, str) or (method != "auto" and method not in OPTIONS):
        raise ModelError(f"There is no interval method {method!r:.60}. Use 'auto' or one of {', '.join(OPTIONS)}.")
    if not fit.params:
        raise NotAvailableError("This fit estimated nothing, so there is no interval. Leave a parameter free.")
    if fit.estimates.posterior and method not in ("auto", "credible"):
        raise NotAvailableError(f"A Bayesian fit has credible intervals. Leave out the method {method!r}, or refit.")
    if method == "credible" and not fit.estimates.posterior:
        raise NotAvailableError("A credible interval needs a Bayesian fit. Fit with method='bayes' (--method bayes).")
    if method == "auto" and fit.estimates.posterior:
        method = "credible"
    if method == "auto":
        method = "gpq" if pivots.available(fit) else "modified-profile" if fit.method == "ml" else "wald"
        if matched.available(fit) and not options:
            method = "modified-wald"
        elif method == "wald":  # its covariance comes from the differences between units
            options = {"df": min(fit.paths.n_units, 20) - 1 or None, **options}
    if unknown := sorted(options.keys() - set(OPTIONS[method])):
        takes = ", ".join(OPTIONS[method]) or "none"
        raise ModelError(f"The method {method!r} has no option {unknown[0]!r}. Leave it out; it has {takes}.")
    if method.endswith(("profile", "bootstrap")) and fit.method != "ml":
        raise NotAvailableError(f"The method {method!r} needs a fit by maximum likelihood. Use 'auto', or refit.")
    if method == "modified-wald" and not matched.available(fit):
        raise NotAvailableError(
            "The method 'modified-wald' needs a fit with method='gmm' to three units or more, with a standard error "
            "for each parameter. Use 'auto'."
        )
    return method, dict(options)


def limits(
    fit: BaseFit, target: Target, level: float, method: str, side: str, rng: Random, options: Mapping[str, Any]
) -> Array:
    """Two rows, low and high, on the natural scale."""
    closed = np.array([side != "upper", side != "lower"])
    tail = (1 - level) / closed.sum()
    shares = np.array([tail, 1 - tail])[closed]
    with progress(f"Finding {method} confidence limits") as stage:
        if method in ("modified-wald", "wald", "delta"):
            found = _wald(fit, target, shares, method, **options)
        elif method.endswith("profile"):
            # The correction hardly depends on its simulated units, so by default they are the same each time.
            profile = Profile(fit, method != "profile", generator_of(0 if rng is None else rng))
            found = target.natural(profile.limits(target, shares, stage))
        elif method == "credible":
            found = target.natural(_percentiles(_over(target, credible_draws(fit, target, tail, **options)), shares))
        elif method == "equivariant":
            values = _over(target, pivots.equivariant_points(fit, level))
            found = target.natural(np.array([values.min(axis=0), values.max(axis=0)])[closed])
        else:
            found = target.natural(_percentiles(_over(target, _draws(fit, method, tail, rng, options, stage)), shares))
    ends = np.array([target.low, target.high])
    if (lost := np.isnan(found)).any():
        warn(
            f"The {method} method gives no limit at {lost.any(axis=0).sum()} of {lost.shape[1]} points, where the "
            "estimate is infinite, beyond what can be computed, or doesn't move with the parameters. The end of the "
            "range stands there. Ask for a less extreme quantity, such as the median.",
            FitWarning,
        )
    ends[closed] = np.where(lost, ends[closed], found)
    # Limits that a double can't tell apart, as for a probability of 1e-400, are rounded outwards.
    return np.where(ends[0] == ends[1], np.nextafter(ends, [target.low, target.high]), ends)


def _wald(fit: BaseFit, target: Target, shares: Array, method: str, df: float | None = None) -> Array:
    if df is not None and not (is_number(df) and df > 0):
        raise ModelError(
            f"df is {df!r:.60}. Give a positive number of degrees of freedom, or None for the normal distribution."
        )
    covariance, loose = fit.estimates.covariance, np.isin(list(fit.params), fit.estimates.unbounded)
    if not np.isfinite(covariance).all():
        raise NotAvailableError("This fit has no standard errors: it has too few units. Fit with method='ml'.")
    working, slopes = target.slopes(fit.params)
    with np.errstate(all="ignore"):
        size = np.abs(slopes).max(axis=1, keepdims=True)
        errors = size[:, 0] * np.sqrt(np.einsum("ij,jk,ik->i", slopes / size, covariance, slopes / size))
        errors = np.where((errors > 0) & np.isfinite(working), errors, np.nan)
        if (affected := (slopes[:, loose] != 0).any(axis=1)).any():
            names = " and ".join(fit.estimates.unbounded)
            warn(
                f"The estimate of {names} is on a boundary, where it has no standard error, so an interval that "
                "depends on it is the whole range. Use method='auto'.",
                FitWarning,
            )
        scores = (ndtri(shares) if df is None else stdtrit(df, shares))[:, None]
        if method == "modified-wald":
            bias, degrees = matched.correction(fit, target, slopes)
            # A bias beyond the standard error shows that the expansion behind it has failed.
            scores = stdtrit(degrees, shares[:, None]) - np.clip(bias / errors, -1, 1)
        if method == "delta":
            found = target.natural(working) + scores * errors * target.pace(working)
        else:
            found = target.natural(working + scores * errors)
    return np.where(affected, np.where(scores < 0, target.low, target.high), found)


def _draws(
    fit: BaseFit, method: str, tail: float, rng: Random, options: Mapping[str, Any], stage: Stage
) -> dict[str, Array]:
    needed = int(np.ceil(2 / min(tail, 1 - tail) * (1 - 1e-9)))
    # Pivots are cheap, so by default 20 of them lie beyond a limit: the second most extreme would be mostly chance.
    default = int(np.clip(10 * needed, pivots.DRAWS, _MOST_DRAWS)) if method == "gpq" else 1000
    if needed > (count := positive_integer(options.get("draws", default), "draws")):
        raise ModelError(
            f"{count} draws are too few for that level. Give draws={needed} or, better, many more; or a lower level."
        )
    if method == "gpq":
        return pivots.parameter_draws(fit, generator_of(rng), **{**options, "draws": count})
    if fit.estimates.unbounded:
        raise NotAvailableError("A bootstrap can't leave the boundary that this estimate is on. Use method='auto'.")
    return bootstrap_draws(fit, method == "unit-bootstrap", count, generator_of(rng), stage)


def _over(target: Target, sets: Mapping[str, Array]) -> Array:
    return target.working(sets, max(map(np.size, sets.values())))


def _percentiles(values: Array, shares: Array) -> Array:
    """Order statistics, which may be infinite. A draw that has no value counts against the limit."""
    found = []
    for share in shares:
        sign = 1 if share < 0.5 else -1
        rank = max(int(min(share, 1 - share) * (len(values) + 1) + 1e-9) - 1, 0)
        lost = np.isnan(values)
        limit = np.partition(np.where(lost, -np.inf, sign * values), rank, axis=0)[rank]
        found.append(np.where(lost.sum(axis=0) > rank, np.nan, sign * limit))
    return np.array(found)
