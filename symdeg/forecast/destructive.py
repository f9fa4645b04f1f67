"""The pool of a destructive test. No unit is followed, so AIC gives the weights in place of forecasts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from symdeg.data import Paths
from symdeg.errors import DataError, ModelError, NotAvailableError, held_warnings
from symdeg.forecast.lifetimes import PooledLifetime
from symdeg.forecast.lognormals import NEVER, LogNormals
from symdeg.forecast.pool import LEAST_WEIGHT, WIDEST, Member, Pool
from symdeg.forecast.questions import checked_distances
from symdeg.inference.comparison import DESTRUCTIVE, destructive_names
from symdeg.inference.destructive import from_start
from symdeg.inference.failures.term import FailureTimes
from symdeg.inference.fitting import quiet_fit
from symdeg.inference.intervals.gradients import log_values
from symdeg.inference.linking import effects_to_try
from symdeg.inference.result import Fit
from symdeg.models.distribution import Law
from symdeg.models.scales.profiles import Profiled, Schedule
from symdeg.numeric import Array
from symdeg.numeric.logs import Estimate
from symdeg.passage.lifetime import Lifetime
from symdeg.passage.route import Quantity, Route, from_smaller_tail
from symdeg.symbolic.compiling import Point


def _fits(
    paths: Paths, link: Any, progress: Callable[[str], object], names: Sequence[str], **options: Any
) -> tuple[list[Fit], dict[str, str]]:
    fits, left_out = [], {}
    for name in names:
        progress(f"Fitting {name}")
        try:
            with held_warnings():
                fit = quiet_fit(paths, name, link=link, **options)
        except (DataError, NotAvailableError) as reason:
            left_out[name] = str(reason)
            continue
        if fit.warnings or fit.estimates.unbounded:
            left_out[name] = (*fit.warnings, "It is no better than a simpler model.")[0]
        else:
            fits.append(fit)
    return fits, left_out


def _criterion(fit: Fit) -> float:
    """AIC with its correction for small samples, of the readings as they were taken."""
    paths, count = fit.readings, fit.n_parameters
    exact = paths.value if paths.censored is None else paths.value[paths.censored == 0]
    jacobian = 2 * np.log(exact).sum() if paths.transform else 0.0
    return fit.aic + jacobian + 2 * count * (count + 1) / max(paths.n_units - count - 1, 1)


def on_best_scale(paths: Paths, threshold: float | str | Law, link: Any) -> Paths:
    """The readings on the log scale, if they are positive and the best curve fits them better there."""
    if not paths.destructive or paths.transform or min(paths.value.min(), paths.starts.min()) <= 0:
        return paths
    try:
        checked_distances(logs := paths.replace(transform="log"), threshold, link)
    except ModelError:
        return paths
    quick = [name for name in DESTRUCTIVE if name.startswith("mean-")]
    best = [
        min(map(_criterion, _fits(own, link, lambda stage: None, quick)[0]), default=np.inf) for own in (paths, logs)
    ]
    return logs if best[1] < best[0] else paths


def destructive_pool(
    paths: Paths,
    threshold: float | str | Law,
    link: Any,
    progress: Callable[[str], object],
    effect: Any = None,
    failures: FailureTimes | None = None,
) -> Pool:
    names = destructive_names(effects_to_try(paths, link, effect))
    paths = on_best_scale(paths, threshold, link)
    failures = None if failures is None else FailureTimes.of(failures.table, threshold, paths)
    fits, left_out = _fits(paths, link, progress, names, effect=effect, failures=failures)
    if not fits:
        raise DataError(f"No model suits these data. {next(iter(left_out.values()))}")
    fits.sort(key=_criterion)
    scores = -np.array([_criterion(fit) for fit in fits]) / 2
    weights = special.softmax(scores)
    weights = np.where(weights >= LEAST_WEIGHT, weights, 0.0)
    members = []
    start = fits[0].params.get("start") if failures is None else None  # their distances are from the start as it stands
    for fit, score, weight in zip(fits, scores, weights / weights.sum(), strict=True):
        data, template = from_start(fit.readings, fit.template, start)
        own = Fit(data, template, fit.estimates, fit.name, "ml", None, failures)
        members.append(Member(own, float(score), float(weight)))
    return Pool(tuple(members), left_out, checked_distances(members[0].fit.readings, threshold, link))


class _Blend(Route):
    name = "pooled"

    def __init__(self, lives: list[Lifetime], weights: Array) -> None:
        self._parts, self._log_weights = [(life.route, life.values) for life in lives], np.log(weights)

    def log(self, quantity: Quantity, at: Point) -> Estimate:
        return from_smaller_tail(quantity, at, self._mean)

    def _mean(self, quantity: Quantity, at: Point) -> Estimate:
        found = [route.log(quantity, {**values, "t": at["t"]}) for route, values in self._parts]
        logs, errors = np.array([np.broadcast_arrays(*own) for own in found]).swapaxes(0, 1)
        with np.errstate(all="ignore"):
            total = special.logsumexp(logs + self._log_weights, axis=0)
            return Estimate(total, np.nansum(np.exp(logs + self._log_weights - total) * errors, axis=0))


class DestructiveLifetime(PooledLifetime):
    """The models stand in it as they are, since weak units give it an early tail that no lognormal has."""

    def __init__(self, pool: Pool, threshold: float | str | Law, use: Schedule | None) -> None:
        super().__init__(pool, threshold, use)
        stress = None if use is None else use.given
        self._lives: list[Lifetime] = [member.fit.lifetime(threshold, stress=stress) for member in pool.active]
        self.route, self.values, self.guess = _Blend(self._lives, self._weights), {}, self._lives[0].guess

    def by_model(self, share: float) -> dict[str, float]:
        return {own.fit.name: float(life.ppf(share)) for own, life in zip(self._pool.active, self._lives, strict=True)}

    def _by_models(self, scores: Array | None) -> LogNormals:
        if scores is None:
            return super()._by_models(scores)
        means, sds = [], []
        for member, life in zip(self._pool.active, self._lives, strict=True):
            size = len(member.fit.params) + 1
            values = {name: np.repeat(row, scores.size) for name, row in member.sets.items()}
            shares = np.tile(np.clip(special.ndtr(scores), 1e-300, 1 - 1e-16), size)
            logs = np.nan_to_num(log_values(life, "ppf", shares, values), nan=NEVER)
            logs = np.clip(logs, np.log(life.guess) - 20 * WIDEST, NEVER).reshape(size, -1)
            logs = np.log(self._warp.exposure(np.exp(logs))[0]) if isinstance(life.route, Profiled) else logs
            means.append(logs[0])
            sds.append(self._error(member, logs))
        return LogNormals(self._weights, np.array(means), np.array(sds))
