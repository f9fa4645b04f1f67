"""`Lifetime`: the law of the time at which a unit first reaches its threshold."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symdeg.data.durations import in_time_unit
from symdeg.errors import AccuracyWarning, ModelError, NotAvailableError, warn
from symdeg.numeric import Array, FloatOrArray, Index, Random
from symdeg.numeric.logs import EPS, Estimate
from symdeg.numeric.seeds import generator_of, shape_of
from symdeg.passage.route import Quantity, Route, patched
from symdeg.passage.summaries import moments, quantile_times
from symdeg.symbolic.pickling import Picklable

_BATCH = 32768
_NUDGE = 2.0**-36
_PROBES = 256
_TINY = -745.0  # the logarithm of the smallest double


def numbers(given: ArrayLike, what: str, time_unit: str | None = None) -> Array:
    """An array of floats. Durations are converted if there is a `time_unit`, and are otherwise refused."""
    given = in_time_unit(given, time_unit, what)
    try:
        if np.iscomplexobj(given) or given is None:
            raise TypeError
        array = np.asarray(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"{what} must be a real number or an array of them, not {given!r:.60}.") from None
    if np.isnan(array).any():
        raise ModelError(f"{what} contains NaN. Remove it, or give a number in its place.")
    return array


def probabilities(p: ArrayLike) -> Array:
    shares = numbers(p, "The probability")
    if shares.size and not 0 <= shares.min() <= shares.max() <= 1:
        raise ModelError("A probability must lie between 0 and 1. For the B10 life, ask for ppf(0.1).")
    return shares


class Lifetime(Picklable):
    """A lifetime distribution, with the methods of a frozen `scipy.stats` distribution.

    Get one from the `lifetime` or `remaining_life` of a model, a fit or an analysis. One that comes from data also has
    confidence intervals: see `FittedLifetime` and `PooledLifetime`. A result that misses the accuracy of its numerical
    method comes with an `AccuracyWarning`.

    Attributes
    ----------
    method : str
        The numerical method in use.
    notes : tuple of str
        What a reader of the results should know, such as how far they extrapolate.
    time_unit : str or None
        The unit of time of the data, if they tell it. A time may then also be given as a duration.
    """

    time_unit: str | None = None
    predictive = False
    """Whether it is averaged over the posterior of a Bayesian fit."""

    def __init__(
        self,
        route: Route,
        values: Mapping[str, float],
        guess: float,
        model: Any = None,
        threshold: object = None,
        notes: tuple[str, ...] = (),
    ) -> None:
        self.route, self.values, self.guess = route, dict(values), guess
        self.distance = threshold  # a fitted lifetime shows the threshold in the data's units instead
        self.model, self.threshold, self.method, self.notes = model, threshold, route.name, notes

    def cdf(self, t: ArrayLike) -> FloatOrArray:
        """The probability of failure by time t, also called the unreliability.

        Parameters
        ----------
        t : float or array_like
            The times.

        Returns
        -------
        float or ndarray
            The probabilities, in the shape of `t`.
        """
        return np.exp(self._log("cdf", t, _TINY))

    def sf(self, t: ArrayLike) -> FloatOrArray:
        """The probability of surviving time t, also called the reliability.

        Parameters
        ----------
        t : float or array_like
            The times.

        Returns
        -------
        float or ndarray
            The probabilities, in the shape of `t`.
        """
        return np.exp(self._log("sf", t, _TINY))

    def pdf(self, t: ArrayLike) -> FloatOrArray:
        """The probability density of the lifetime.

        Parameters
        ----------
        t : float or array_like
            The times.

        Returns
        -------
        float or ndarray
            The densities, in the shape of `t`.
        """
        return np.exp(self._log("pdf", t, _TINY))

    def logcdf(self, t: ArrayLike) -> FloatOrArray:
        """The logarithm of `cdf`, which stays accurate where the probability underflows.

        Parameters
        ----------
        t : float or array_like
            The times.

        Returns
        -------
        float or ndarray
            The natural logarithms, in the shape of `t`.
        """
        return self._log("cdf", t)

    def logsf(self, t: ArrayLike) -> FloatOrArray:
        """The logarithm of `sf`, which stays accurate where the probability underflows.

        Parameters
        ----------
        t : float or array_like
            The times.

        Returns
        -------
        float or ndarray
            The natural logarithms, in the shape of `t`.
        """
        return self._log("sf", t)

    def logpdf(self, t: ArrayLike) -> FloatOrArray:
        """The logarithm of `pdf`, which stays accurate where the density underflows.

        Parameters
        ----------
        t : float or array_like
            The times.

        Returns
        -------
        float or ndarray
            The natural logarithms, in the shape of `t`.
        """
        return self._log("pdf", t)

    def hazard(self, t: ArrayLike) -> FloatOrArray:
        """The hazard: the failure rate among the units that have survived.

        Parameters
        ----------
        t : float or array_like
            The times.

        Returns
        -------
        float or ndarray
            The hazards, in the shape of `t`. The hazard is infinite where no unit can survive.
        """
        density, survival = self._estimate("pdf", t), self._estimate("sf", t)
        gone = np.isneginf(survival.log)
        size = np.where(gone, 0.0, np.abs(survival.log))  # a difference of two large logarithms
        with np.errstate(invalid="ignore", over="ignore"):
            log = np.where(gone, np.inf, density.log - survival.log)
            found = Estimate(log, survival.error + np.where(gone, 0.0, density.error))
            found = self._rounded(found, t, lambda times: self._raw("pdf", times).log - self._raw("sf", times).log)
            self._judge("hazard", np.where(log + found.error < _TINY, 0.0, found.error) + 2e-16 * size)
            return np.exp(log)[()]

    def cumulative_hazard(self, t: ArrayLike) -> FloatOrArray:
        """The cumulative hazard, which is minus the logarithm of the reliability.

        Parameters
        ----------
        t : float or array_like
            The times.

        Returns
        -------
        float or ndarray
            The cumulative hazards, in the shape of `t`.
        """
        return 0.0 - self.logsf(t)

    def error(self, t: ArrayLike, quantity: Quantity = "cdf") -> FloatOrArray:
        """The numerical method's own estimate of its relative error.

        It doesn't say how far an approximation is from the truth. Use `verify` for that.

        Parameters
        ----------
        t : float or array_like
            The times.
        quantity : {"cdf", "sf", "pdf"}, default "cdf"
            The quantity whose error is wanted.

        Returns
        -------
        float or ndarray
            A bound for inversion and quadrature, which is infinite if no digit is sure, and one standard error for
            simulation. For a closed formula it is 0, unless the distribution is so narrow that rounding counts.
        """
        if quantity not in ("cdf", "sf", "pdf"):
            raise ModelError(f"There is no error estimate for {quantity!r}. Ask for 'cdf', 'sf' or 'pdf'.")
        log, error = self._assessed(quantity, t)
        lost = (error >= 0.5) & (log > _TINY) & (self.route.tolerance <= Route.tolerance)
        return np.where(lost, np.inf, error)[()]

    def ppf(self, p: ArrayLike) -> FloatOrArray:
        """The time by which a fraction p of the units has failed. `ppf(0.1)` is the B10 life.

        Parameters
        ----------
        p : float or array_like
            The probabilities of failure.

        Returns
        -------
        float or ndarray
            The times, in the shape of `p`.
        """
        return self._quantile("cdf", p)

    def isf(self, p: ArrayLike) -> FloatOrArray:
        """The time that a fraction p of the units survives, also called the reliable life.

        Parameters
        ----------
        p : float or array_like
            The probabilities of survival.

        Returns
        -------
        float or ndarray
            The times, in the shape of `p`.
        """
        return self._quantile("sf", p)

    def median(self) -> float:
        """The median life.

        Returns
        -------
        float
            The time by which half of the units have failed.
        """
        return float(self.ppf(0.5))

    def mean(self) -> float:
        """The mean life, or mean time to failure (MTTF).

        Returns
        -------
        float
            The mean. It is infinite if some units never fail, or if the tail is heavy enough.
        """
        return self._moment(1)

    def var(self) -> float:
        """The variance of the lifetime.

        Returns
        -------
        float
            The variance, which may be infinite.
        """
        return self._moment(2)

    def std(self) -> float:
        """The standard deviation of the lifetime.

        Returns
        -------
        float
            The standard deviation, which may be infinite.
        """
        return float(np.sqrt(self.var()))

    def rvs(self, size: int | tuple[int, ...] | None = None, rng: Random = None) -> FloatOrArray:
        """Draw random lifetimes.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default it is one number.
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.

        Returns
        -------
        float or ndarray
            The lifetimes.
        """
        return self.isf(1 - generator_of(rng).random(shape_of(size)))

    def _raw(self, quantity: Quantity, times: Array) -> Estimate:
        log, error = np.empty(times.size), np.empty(times.size)
        for first in range(0, times.size, _BATCH):
            part = slice(first, first + _BATCH)
            at = {**self.values, "t": times[part]}
            log[part], error[part] = patched(at, quantity, lambda inside: self.route.log(quantity, inside))
        return Estimate(log, error)

    def _rounded(self, found: Estimate, t: ArrayLike, log_at: Callable[[Array], Array]) -> Estimate:
        """A formula's arguments are rounded, which acts like a shift of the time. That counts in a steep law."""
        if self.method != "closed" or found.error.any():
            return found
        times, log, slight = numbers(t, "The time", self.time_unit).ravel(), found.log.ravel(), Route.tolerance / 10

        def effect(index: Index | slice, start: Array, nudges: int = 1) -> Array:
            with np.errstate(all="ignore"):
                change = np.abs(log_at(times[index] * (1 - nudges * _NUDGE)) - start)
            return np.where(change < np.inf, change * (2 * EPS / _NUDGE), 0.0)

        # Of many times, an even sample and the deepest in the tail are tried first.
        if times.size > _PROBES:
            some = np.r_[0 : times.size : times.size // _PROBES, np.where(log > _TINY, log, 0.0).argmin(), log.argmin()]
            if effect(some, log[some]).max() < slight:
                return found
        error = effect(slice(None), log)
        if (steep := error > slight).any():  # a jump, as at the kink of a clock, doesn't go on beside the point
            error[steep] = effect(steep, log_at(times[steep] * (1 - _NUDGE)), 2)
        return Estimate(found.log, np.where(error > slight, error, 0.0).reshape(found.log.shape))

    def _assessed(self, quantity: Quantity, t: ArrayLike) -> Estimate:
        return self._rounded(self._estimate(quantity, t), t, lambda times: self._raw(quantity, times).log)

    def _limit(self, quantity: Quantity, factor: float) -> float:
        """The log of the quantity as time goes to 0 or to infinity, from its trend over many orders of magnitude."""
        near, nearer = self._raw(quantity, self.guess * np.array([factor, factor**2])).log
        if abs(nearer) < np.inf and abs(nearer - near) <= 1e-9 * max(1, abs(nearer)):
            return float(nearer)
        return (np.inf if quantity == "pdf" else 0.0) if nearer > near else -np.inf

    def _estimate(self, quantity: Quantity, t: ArrayLike) -> Estimate:
        times = numbers(t, "The time", self.time_unit)
        found = self._raw(quantity, times.ravel())
        if np.isnan(found.log).any():
            raise NotAvailableError(f"At time {times.ravel()[np.isnan(found.log)][0]:g}: {self.route.refusal}")
        end, factor = (0.0, 1e-20) if quantity == "pdf" else (np.inf, 1e20)
        if (at_end := times.ravel() == end).any():
            found.log[at_end] = self._limit(quantity, factor)
        return Estimate(found.log.reshape(times.shape), found.error.reshape(times.shape))

    def _log(self, quantity: Quantity, t: ArrayLike, floor: float = -np.inf) -> FloatOrArray:
        log, error = self._assessed(quantity, t)
        if error.size and error.max() > self.route.tolerance:
            # Past the range of a double, only the logarithm's own digits can count.
            with np.errstate(all="ignore"):
                harmless = (log + error < floor) | ((log < _TINY) & (error <= self.route.tolerance * -log))
            self._judge(quantity, np.where(harmless & np.isfinite(log), 0.0, error))
        return log[()]

    def _judge(self, what: str, error: Array) -> None:
        doubtful = int(np.count_nonzero(error > self.route.tolerance))
        if not doubtful:
            return
        where = f"{self.method} {what} at {doubtful} of {np.size(error)} points"
        if np.isinf(error).any():
            message = f"The {where} lies where that method fails, and was cut off. Use method='auto' there."
        elif self.method == "simulation":
            message = (
                f"The {where} has a standard error of up to {np.max(error):.0%}. Raise samples=, or use method='auto'."
            )
        elif np.max(error) >= 0.5:
            message = f"The {where} may have no correct digit. Check it with symdeg.verify."
        else:
            message = (
                f"The {where} may have a relative error of up to {np.max(error):.1e}. Check it with symdeg.verify."
            )
        warn(message, AccuracyWarning)

    def _quantile(self, tail: Quantity, p: ArrayLike) -> FloatOrArray:
        shares = probabilities(p)
        times = np.where(shares == (tail == "sf"), 0.0, np.inf)
        inside = (shares > 0) & (shares < 1)
        if inside.any():
            times[inside], error = quantile_times(self.route, tail, np.log(shares[inside]), self.values, self.guess)
            if np.isnan(times).any():
                raise NotAvailableError(f"At probability {shares[np.isnan(times)][0]:g}: {self.route.refusal}")
            self._judge("quantile", error)
        return times[()]

    def _moment(self, order: int) -> float:
        (value,), error = moments(self.route, self.values, 1, self.guess, order)
        if np.isnan(value):
            raise NotAvailableError(f"A moment needs every time. {self.route.refusal}")
        self._judge("mean" if order == 1 else "variance", error)
        return float(value)

    def __repr__(self) -> str:
        threshold = "" if self.threshold is None else f" to {self.threshold}"
        return " ".join([f"<Lifetime of {self.model}{threshold}, by the {self.method} method>", *self.notes])
