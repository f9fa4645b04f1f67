"""The empirical lifetime: its bootstrap intervals, and its comparison with the observed crossings."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from symdeg.data import Paths
from symdeg.errors import AccuracyWarning, DataError, DataWarning, ModelError, NotAvailableError, warn
from symdeg.inference.empirical.routes import approximation, smooth_method
from symdeg.inference.empirical.sample import Sample, levelled, pooled
from symdeg.inference.intervals.interval import Interval
from symdeg.inference.late_start import on_time_axis
from symdeg.inference.thresholds import DataThreshold
from symdeg.models.distribution import Law
from symdeg.models.process import check_confidence, positive_integer
from symdeg.models.threshold import Threshold
from symdeg.numeric import Array, Numbers, Random
from symdeg.numeric.seeds import generator_of
from symdeg.passage.lifetime import Lifetime, numbers
from symdeg.passage.route import Route, patched
from symdeg.passage.summaries import quantile_times

_GROUPS = 200


class KSTest(NamedTuple):
    """A Kolmogorov-Smirnov distance, its p-value, the distance that is significant at 5%, and the sample's size."""

    statistic: float
    p_value: float
    critical_value: float
    n: int


def ks_distance(shares: Array, size: int, last: float = 0.0) -> float:
    """From the law's CDF at those of `size` observations that were seen, and its value where observation ended."""
    ranks, shares = np.arange(shares.size), np.sort(shares)
    gaps = np.concatenate([(ranks + 1) / size - shares, shares - ranks / size, [last - shares.size / size]])
    return float(gaps.max())


class EmpiricalLifetime(Lifetime):
    """A `Lifetime` from `EmpiricalProcess.lifetime`, which also has confidence intervals and a test of fit."""

    paths: Paths
    sample: Sample
    threshold: DataThreshold
    level: Threshold

    def conf_int(
        self,
        quantity: str,
        at: ArrayLike | None = None,
        level: float = 0.9,
        method: str = "auto",
        side: str = "both",
        rng: Random = None,
        *,
        replications: int = 1000,
    ) -> Interval:
        """A bootstrap confidence interval. Whole units are resampled, since a unit's increments may be dependent.

        Parameters
        ----------
        quantity : {"ppf", "isf", "cdf", "sf", "mean"}
            The quantity, named as the method that gives its estimate.
        at : float or array_like, optional
            The probabilities, for "ppf" and "isf", or the times, for "cdf" and "sf".
        level : float, default 0.9
            The confidence level.
        method : {"auto", "unit-bootstrap"}, default "auto"
            There is one method, which both words name.
        side : {"both", "lower", "upper"}, default "both"
            Whether to give a two-sided interval or a one-sided bound.
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.
        replications : int, default 1000
            The number of resamples.

        Returns
        -------
        Interval
            The pair (low, high). For an array of points it is a band that holds point by point.
        """
        if quantity not in ("ppf", "isf", "cdf", "sf", "mean"):
            raise ModelError(f"There is no interval for {quantity!r}. Ask for 'ppf', 'isf', 'cdf', 'sf' or 'mean'.")
        if method not in ("auto", "unit-bootstrap"):
            raise ModelError(
                f"With no model there is no interval by {method!r:.40}. Use 'unit-bootstrap', or fit a model."
            )
        check_confidence(level, side)
        if (at is None) != (quantity == "mean"):
            raise ModelError("The mean takes no point, and every other quantity needs one, as in conf_int('ppf', 0.1).")
        count, miss = positive_integer(replications, "replications"), (1 - level) / (2 if side == "both" else 1)
        if count * min(miss, 1 - miss) < 2:
            raise ModelError(f"{count} replications are too few for the level {level}. Raise replications=.")
        time_unit = self.time_unit if quantity in ("cdf", "sf") else None
        points = np.zeros(()) if at is None else numbers(at, "The point", time_unit)
        if quantity in ("ppf", "isf") and not ((points > 0) & (points < 1)).all():
            raise ModelError("A probability must lie strictly between 0 and 1. For the B10 life, ask for 0.1.")
        timed = quantity not in ("cdf", "sf")
        if timed:
            with np.errstate(divide="ignore"):
                centre = np.log(self.mean() if at is None else getattr(self, quantity)(points.ravel()))
        else:
            centre = special.ndtri_exp(self._log("cdf" if quantity == "cdf" else "sf", points.ravel()))
        sample, drawn = _bootstrap(self.paths, count, generator_of(rng))
        # Simulating each replicate would add noise of its own, so a smooth approximation gives the spread.
        if (method := self.method) == "simulation":
            dips = self.paths.steps.dy.min() < 0
            method = "birnbaum-saunders" if dips else smooth_method(self.sample, self.level.typical)
        route = on_time_axis(self.level.averaged(approximation(sample, method)), self.paths, self.distance)
        found = self._scores(route, quantity, points.ravel(), sample.rows)
        if np.isnan(found[:, : count + 1]).any():
            raise NotAvailableError("Some resampled units give no lifetime at all. Give more units, or fit a model.")
        with np.errstate(all="ignore"):
            known, replicates = np.isfinite(centre) & np.isfinite(found[:, 0]), found[:, 1 : count + 1]
            reaches = _reaches(replicates - found[:, :1], found[:, count + 1 :], drawn, miss)
            limits = np.where(known, centre + reaches, _percentiles(replicates, miss))
            if not known.all():
                message = "The estimate is at the end of its range, where resampling can't show its error. Fit a model."
                warn(message, AccuracyWarning)
            limits[0], limits[1] = -np.inf if side == "upper" else limits[0], np.inf if side == "lower" else limits[1]
            low, high = (np.exp if timed else special.ndtr)(limits).reshape(2, *points.shape)
            estimate = (np.exp if timed else special.ndtr)(centre).reshape(points.shape)
        parts: list[Any] = [part if points.ndim else float(part) for part in (low, high, estimate)]
        return Interval(parts[0], parts[1], parts[2], "unit-bootstrap", level, side)

    def _scores(self, route: Route, quantity: str, points: Array, rows: int) -> Array:
        """Log times or normal scores, with a row for each point and a column for each data set."""
        if quantity == "mean":  # only its spread is needed, for which a short Gauss rule over the quantiles serves
            nodes, weights = np.polynomial.hermite_e.hermegauss(5)
            return np.log(weights @ np.exp(self._scores(route, "ppf", special.ndtr(nodes), rows)) / weights.sum())[None]
        at: dict[str, Numbers] = {**self.values, "row": np.tile(np.arange(rows), points.size)}
        each, tail = np.repeat(points, rows), "cdf" if quantity in ("cdf", "ppf") else "sf"
        with np.errstate(divide="ignore"):
            if quantity == tail:
                found = patched({**at, "t": each}, tail, lambda inside: route.log(tail, inside)).log  # type: ignore[arg-type]
                found = special.ndtri_exp(found)
            else:
                found = np.log(quantile_times(route, tail, np.log(each), at, self.guess)[0])  # type: ignore[arg-type]
        return found.reshape(points.size, rows)

    def ks_test(self) -> KSTest:
        """The Kolmogorov-Smirnov test of this distribution against the times at which the units crossed the threshold.

        If some units never crossed, the distance is taken up to the earliest of their last readings, and the p-value is
        that of the distance over that range. The distribution comes from the same units, which makes the test lenient.

        Returns
        -------
        named tuple
            The `statistic`, its `p_value`, the `critical_value` at 5%, and the sample size `n`.
        """
        from scipy import stats

        if isinstance(self.threshold, Law):
            raise ModelError("Crossing times need a fixed threshold. Give a level, not a distribution.")
        times, failed = self.paths.crossings(self.threshold)
        horizon, size = times[~failed].min(initial=np.inf), times.size
        seen = times[failed & (times <= horizon)]
        if not seen.size:
            raise DataError(
                f"No unit had crossed {self.threshold} by time {horizon:g}, when the first was last read, so there is "
                "nothing to compare. Use a threshold nearer the start."
            )
        shares = np.exp(self._estimate("cdf", seen).log)  # a CDF cut off at 0 can only be nearer the data
        if failed.all():
            distance = ks_distance(shares, size)
            return KSTest(distance, float(stats.kstwo.sf(distance, size)), float(stats.kstwo.isf(0.05, size)), size)
        last = float(np.exp(self._estimate("cdf", horizon).log))
        distance, null = ks_distance(shares, size, last), _censored_distances(size, last)
        p = (1 + np.count_nonzero(null >= distance)) / (1 + null.size)
        return KSTest(distance, float(p), float(np.quantile(null, 0.95)), size)


def _bootstrap(paths: Paths, count: int, rng: np.random.Generator) -> tuple[Sample, Array]:
    """The data, `count` resamples, and the data less each independent group; and the groups' shares in a resample."""
    labels = paths.steps.unit
    if paths.n_units == 1:
        warn("With one unit, the interval takes its increments as independent and all units as like it.", DataWarning)
        labels = np.arange(labels.size)
    size = int(labels.max()) + 1
    groups = min(size, _GROUPS)
    by_group = pooled(paths.steps.dy, levelled(paths.steps.dt), (rng.permutation(size) % groups)[labels])
    if count * by_group.dy.size > 5e7:
        raise NotAvailableError(
            f"There are too many different times between readings for {count} replications. Round the times."
        )
    drawn = rng.multinomial(groups, np.full(groups, 1 / groups), count)
    counts = np.vstack([np.ones(groups), drawn, 1 - np.eye(groups)]) @ by_group.counts
    return Sample(by_group.dy, by_group.dt, counts), drawn / groups


def _percentiles(rows: Array, miss: float) -> Array:
    """Of each row, the order statistics that have that share of the distribution below and above them, on average."""
    size = rows.shape[1]
    rank = int(np.clip(round(miss * (size + 1)) - 1, 0, size - 1))
    return np.sort(rows, axis=1)[:, [rank, size - 1 - rank]].T


def _reaches(errors: Array, left_out: Array, drawn: Array, miss: float) -> Array:
    """From the estimate to each limit, by the bootstrap-t: each resample's error counts in its own standard errors.

    Data that happen to lack large increments give both a long life and a small standard error, so plain percentiles
    promise too much. A resample's standard error is the scatter of the jackknife values of the groups in it.
    """
    groups, tail = drawn.shape[1], min(miss, 1 - miss, 0.49)
    values = left_out - left_out.mean(axis=1, keepdims=True)
    spreads = np.sqrt(np.maximum(values**2 @ drawn.T - (values @ drawn.T) ** 2, 0))
    studentised = _percentiles(-errors / spreads, miss) * values.std(axis=1)
    # A resample of one group alone has no standard error. Where those would count, or a standard error is lost,
    # percentiles are widened as a normal interval is to Student's (Hesterberg 2015).
    sound = np.isfinite(studentised + errors.sum(axis=1)).all(axis=0) & (float(groups) ** (1 - groups) < tail / 10)
    stretch = np.sqrt(groups / (groups - 1)) * special.stdtrit(groups - 1, tail) / special.ndtri(tail)
    return np.where(sound, studentised, stretch * _percentiles(errors, miss))


def _censored_distances(size: int, last: float) -> Array:
    """The distance's law when uniform variables are seen up to `last` (Barr and Davidson 1973), by seeded simulation.

    Beyond 500 units it has settled to its limit, in proportion to 1 / sqrt(size).
    """
    rng, used = np.random.default_rng(0), min(size, 500)
    draws = (np.sort(rng.random(used)) for _ in range(9999))
    return np.array([ks_distance(u[u <= last], used, last) for u in draws]) * np.sqrt(used / size)
