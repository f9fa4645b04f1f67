"""The lifetime of new units and the remaining useful life of one, by a pool of models."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from symdeg.data import Paths
from symdeg.data.words import counted, quoted
from symdeg.errors import ModelError, held_warnings
from symdeg.forecast.corrections import Correction, correction_of
from symdeg.forecast.lognormals import NEVER, LogNormals
from symdeg.forecast.pool import WIDENING, WIDEST, Member, Pool
from symdeg.inference.intervals.gradients import log_values
from symdeg.inference.intervals.interval import Interval
from symdeg.models.distribution import Law
from symdeg.models.form import is_number
from symdeg.models.scales.profiles import Schedule
from symdeg.models.scales.stress import in_words
from symdeg.numeric import Array, Random
from symdeg.passage.lifetime import Lifetime, numbers

_FARTHEST = 1e6  # times a typical life: a unit that lasts longer is taken never to fail


def tails_of(level: float) -> tuple[float, float]:
    """The shares below the two ends of a central interval."""
    if not (is_number(level) and 0 < level < 1):
        raise ModelError(f"The level is {level!r:.40}. Give one between 0 and 1, such as 0.9.")
    return (1 - level) / 2, (1 + level) / 2


class _Mixed(Lifetime):
    def __init__(
        self, pool: Pool, mixture: LogNormals, predictive: LogNormals, threshold: object, use: Schedule | None
    ) -> None:
        self.paths, self._predictive, self._warp = pool.members[0].fit.readings, predictive, pool.warp(use)
        centre = float(np.exp(min(mixture.means.ravel()[np.argmax(mixture.weights)], 300)))
        never = mixture._replace(means=np.where(mixture.means >= NEVER, np.inf, mixture.means))
        super().__init__(*never.route(), centre, None, threshold)
        self.time_unit, self.never = self.paths.time_unit, float(mixture.weights[mixture.means >= NEVER].sum())
        if use is not None:
            use.applied(self, pool.pacing(use))

    def _moment(self, order: int) -> float:
        return np.inf if self.never else super()._moment(order)

    def prediction_interval(self, level: float = 0.9, rng: Random = None) -> tuple[float, float]:
        """The interval in which one unit will fail, allowing for the error of the estimates and for extrapolation.

        Parameters
        ----------
        level : float, default 0.9
            The probability that the failure falls within the interval.
        rng : optional
            Not used, since nothing is drawn. It is accepted so that the call is the same as for a fit.

        Returns
        -------
        low, high : float
            The ends of the interval.
        """
        low, high = (float(self._warp.time(self._predictive.ppf(share))[0]) for share in tails_of(level))
        return low, high


class PooledRemainingLife(_Mixed):
    """Time counts from the unit's last reading, which was at `age`. The distribution allows for the error of the
    estimates and for extrapolation, so its quantiles are the prediction interval."""

    def __init__(
        self, pool: Pool, readings: Paths, mixture: LogNormals, threshold: object, use: Schedule | None
    ) -> None:
        super().__init__(pool, mixture, mixture, threshold, use)
        self.paths, self.time_unit = readings, readings.time_unit
        self.readings, self.age = readings, float(readings.time[-1])

    def __repr__(self) -> str:
        unit = quoted(self.readings.units[0])
        return f"<Remaining useful life of unit {unit} from time {self.age:g} to {self.threshold}, by a pool of models>"


class PooledLifetime(_Mixed):
    """The `Lifetime` of a pool of models, from `Analysis.lifetime`.

    Each model stands in it as the lognormal distribution that has that model's own B10 and median. If some units never
    fail, their fraction is `never`, and the lognormal distribution is that of the others.
    """

    def __init__(self, pool: Pool, threshold: float | str | Law, use: Schedule | None) -> None:
        self._pool, self._use = pool, use
        self._tables = [_matched(pool, member, threshold, use) for member in pool.active]
        self._weights = np.array([[member.weight] for member in pool.active])
        means, sds, ever = np.array([table[:, :1] for table in self._tables]).swapaxes(0, 1)
        errors = [
            [self._error(member, table[0][:, None])[0]] for member, table in zip(pool.active, self._tables, strict=True)
        ]
        mixture, predictive = (
            LogNormals(self._weights, means, own).or_never(ever) for own in (sds, np.hypot(sds, errors))
        )
        paths, self.failures = pool.members[0].fit.readings, pool.members[0].fit.failures
        self.correction, (self._centre, self._sd) = Correction(), mixture.summary()
        if use is None and not isinstance(threshold, Law) and not (paths.start_times.any() or paths.destructive):
            times, failed = pool.outcomes
            medians, spreads = (np.repeat(column, times.size) for column in (self._centre, self._sd))
            self.correction = correction_of(medians, spreads, np.log(times), failed)
        predictive = self._corrected(predictive)
        if self.correction.weight:
            predictive = predictive._replace(sds=np.sqrt(predictive.sds**2 + self.correction.shift(self._centre)[1]))
        super().__init__(pool, self._corrected(mixture), predictive, threshold, use)

    def _corrected(self, times: LogNormals) -> LogNormals:
        if not self.correction.weight:
            return times
        shift, stretch = self.correction.shift(self._centre)[0], np.exp(self.correction.log_stretch()[:1])
        return times.moved(self._centre, shift, stretch)

    def _uncertainty(self, scores: Array | None) -> LogNormals:
        """The distribution of the quantile at each normal score, or for None that of the mean life."""
        found = self._corrected(self._by_models(scores))
        if not self.correction.weight:
            return found
        log_stretch, of_stretch = self.correction.log_stretch()
        spread = self._sd * np.exp(log_stretch)
        lever = spread**2 if scores is None else spread * scores
        variance = self.correction.shift(self._centre)[1] + of_stretch * lever**2
        return found._replace(sds=np.sqrt(found.sds**2 + variance))

    def by_model(self, share: float) -> dict[str, float]:
        """A quantile of the lifetime according to each model of the pool that has any weight.

        Parameters
        ----------
        share : float
            The fraction of the units that has failed.

        Returns
        -------
        dict
            The time, by the name of the model.
        """
        return {
            member.fit.name: float(self._warp.time(np.exp(centre + spread * special.ndtri(share / ever))))
            if share < ever
            else np.inf
            for member, (centre, spread, ever) in zip(
                self._pool.active, (table[:, 0] for table in self._tables), strict=True
            )
        }

    def _by_models(self, scores: Array | None) -> LogNormals:
        means, sds, finite = [], [], []
        for member, table in zip(self._pool.active, self._tables, strict=True):
            centre, spread, ever = table[:, :, None]
            if scores is None:
                logs, chance = centre + spread**2 / 2, 1.0 * (ever[0] == 1)
            elif ever[0] == 1:
                logs, chance = centre + spread * scores, np.ones_like(scores)
            else:  # the quantile is finite only if enough units fail, and that share is an estimate too
                shares = np.minimum(np.minimum(special.ndtr(scores), 0.98 * ever[0]) / ever, 0.999)
                logs, limit = centre + spread * special.ndtri(shares), special.ndtri(np.minimum(ever, 1 - 1e-9))
                chance = special.ndtr(
                    (limit[0] - scores) / np.sqrt(member.variance(limit) * self._pool.inflation + 1e-4)
                )
            means.append(logs[0])
            sds.append(self._error(member, logs))
            finite.append(chance)
        return LogNormals(self._weights, np.array(means), np.array(sds)).or_never(np.array(finite))

    def _error(self, member: Member, logs: Array) -> Array:
        """The standard deviation of log times, which have a row for each of the member's sets."""
        use, values = self._use, member.fit.model.values
        exposure = np.exp(np.minimum(logs[0] + member.log_pace({} if use is None else use.first, values), NEVER))
        beyond = WIDENING * member.extrapolation(exposure, 0.0, {} if use is None else use.typical(values))
        return np.clip(np.sqrt(member.variance(logs) * self._pool.inflation + beyond**2), 1e-12, WIDEST)

    def conf_int(
        self,
        quantity: str,
        at: ArrayLike | None = None,
        level: float = 0.9,
        method: str = "auto",
        side: Literal["both", "lower", "upper"] = "both",
        rng: Random = None,
    ) -> Interval:
        """A confidence interval for a quantile, a probability or the mean of the lifetime.

        It allows for the error of the estimates and for the choice of model, and widens with the distance extrapolated.

        Parameters
        ----------
        quantity : {"ppf", "isf", "cdf", "sf", "mean", "median"}
            The quantity, named as the method that gives its estimate.
        at : float or array_like, optional
            The probabilities, for "ppf" and "isf", or the times, for "cdf" and "sf".
        level : float, default 0.9
            The confidence level.
        method : {"auto", "pooled"}, default "auto"
            A pool has one method, which both words name.
        side : {"both", "lower", "upper"}, default "both"
            Whether to give a two-sided interval or a one-sided bound.
        rng : optional
            Not used, since nothing is drawn. It is accepted so that the call is the same as for a fit.

        Returns
        -------
        Interval
            The pair (low, high). For an array of points it is a band that holds point by point.
        """
        if quantity not in ("ppf", "isf", "cdf", "sf", "mean", "median") or (at is None) != (quantity[0] == "m"):
            raise ModelError(
                "Ask for 'ppf', 'isf', 'cdf' or 'sf' at a point, as in conf_int('ppf', 0.1), or for 'mean' or 'median'."
            )
        if method not in ("auto", "pooled") or side not in ("both", "lower", "upper"):
            raise ModelError(
                "A pool's interval has the method 'pooled', and the side 'both', 'lower' or 'upper'. "
                "For another method, fit one model."
            )
        shares = {"both": tails_of(level), "lower": (1 - level, 1.0), "upper": (0.0, level)}[side]
        points = numbers(0.5 if at is None else at, "The point", self.time_unit if quantity in ("cdf", "sf") else None)
        estimate = np.asarray(getattr(self, quantity)(*(() if at is None else (points,))))
        top = 1.0 if quantity in ("cdf", "sf") else np.inf
        ends = [
            self._limit_of(quantity, points.ravel(), share).reshape(points.shape)
            if 0 < share < 1
            else np.full(points.shape, top if share else 0.0)
            for share in shares
        ]
        # At time 0, or for a probability of 0 or 1, the answer is the same for all parameters.
        inside = (points > 0) & (points < (np.inf if top == 1 else 1))
        low, high = (
            np.where(inside, nearer(end, estimate), estimate)[()]
            for nearer, end in zip((np.minimum, np.maximum), ends, strict=True)
        )
        return Interval(low, high, estimate[()], "pooled", level, side)

    def _limit_of(self, quantity: str, points: Array, share: float) -> Array:
        sign = -1 if quantity in ("isf", "sf") else 1
        if quantity not in ("cdf", "sf"):
            scores = sign * special.ndtri(np.clip(points, 1e-300, 1 - 1e-16))
            if quantity == "mean" and self._use is not None and self._use.varies:
                # The mean life keeps its ratio to the time that the mean exposure takes.
                ratio = np.nan_to_num(self.mean() / self._warp.time(self._uncertainty(None).ppf(0.5)), nan=1.0)
                return ratio * self._warp.time(self._uncertainty(None).ppf(share))
            return self._warp.time(self._uncertainty(None if quantity == "mean" else scores).ppf(share))
        # The limit of a probability is the one whose quantile has its opposite limit at this time.
        logs = np.log(np.maximum(self._warp.exposure(points)[0], 1e-300))

        def is_early(scores: Array) -> np.ndarray:
            return self._uncertainty(scores).cdf(logs) > (1 - share if sign > 0 else share)

        # Far out in a tail a quantile's limit may turn back, so the nearest root to the estimate is bracketed first.
        low = high = np.clip(special.ndtri(np.asarray(self.cdf(points))), -8.0, 8.0)
        upward, going = is_early(low), np.ones(points.size, dtype=bool)
        for step in 0.25 * 1.5 ** np.arange(11):
            low, high = (
                np.where(going, np.where(upward, high, low - step), low),
                np.where(going, np.where(upward, high + step, low), high),
            )
            going = going & (is_early(np.where(upward, high, low)) == upward)
        for _ in range(45):
            early = is_early(middle := (low + high) / 2)
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return special.ndtr(sign * (low + high) / 2)

    def __repr__(self) -> str:
        where = "" if self._use is None else f" at a stress of {in_words(self._use.given)}"
        return f"<Lifetime to {self.threshold}{where}, by a pool of {counted(len(self._pool.active), 'model')}>"


def _matched(pool: Pool, member: Member, threshold: float | str | Law, use: Schedule | None) -> Array:
    """The mean and the standard deviation of the log life of the units that fail, and their share of all units. There
    is a column for each of the member's sets."""
    fit, size = member.fit, len(member.fit.params) + 1
    stress = None if use is None else use.acceleration.given(use.first)
    with held_warnings():
        life = fit.lifetime(threshold, fit.model.form.methods[0], stress=stress)
        ever, far = np.ones(size), np.full(size, _FARTHEST * life.guess)
        if log_values(life, "cdf", far[:1], {})[0] < np.log(0.98):
            ever = np.maximum(np.exp(log_values(life, "cdf", far, member.sets)), 1e-300)
        shares = np.array([np.minimum(0.1, ever / 4), ever / 2])
        values = {name: np.tile(row, 2) for name, row in member.sets.items()}
        early, median = pool.warped(member, log_values(life, "ppf", shares.ravel(), values).reshape(2, size).T, use).T
    if not np.isfinite(early[0]):
        return np.array([[NEVER], [1.0], [1e-300]]) + np.zeros(size)
    early, score = (
        np.where(np.isfinite(early), early, early[0] + member.shift * WIDEST),
        special.ndtri(shares[0] / ever),
    )
    spread = np.clip(np.nan_to_num((early - median) / score, nan=WIDEST), 1e-9, WIDEST)
    return np.array([early - score * spread, spread, ever])
