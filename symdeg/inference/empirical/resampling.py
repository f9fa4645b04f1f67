"""New paths, put together from the observed steps."""

import numpy as np

from symdeg.errors import NotAvailableError
from symdeg.numeric import Array
from symdeg.passage.simulation import Simulation


def _afford(draws: float) -> None:
    if draws > 2e9:
        raise NotAvailableError(
            f"This would draw about {draws:.0e} increments. Ask for fewer samples or units, or use an approximation."
        )


def _bridge(dy: Array, dt: Array, mean: float, variance: float) -> tuple[float, float]:
    """The drift, and the shape per unit of time, of the gamma process with drift that has the steps' three cumulants.

    The drift is at least 0, and slower than all but a few steps. Those few are split by a straight line, and the shape
    is lowered to make up the variance that they would have given.
    """
    third = np.sum((dy - mean * dt) ** 3) / dt.sum()
    drift = float(np.clip(mean - 2 * variance**2 / third, 0, np.quantile(dy / dt, 0.05))) if third > 0 else 0.0
    shape = ((mean - drift) ** 2 - np.sum(np.minimum(dy - drift * dt, 0) ** 2) / np.sum(dt**2)) / variance
    return (drift, shape) if shape > 0 else (0.0, mean**2 / variance)


def increments(dy: Array, dt: Array, mean: float, variance: float, lengths: Array, rng: np.random.Generator) -> Array:
    """The degradation over each length of time: whole steps while they fit, and then part of one.

    The data don't say how degradation is spread within a step. A gamma bridge with drift (a Brownian one if the signal
    dips) splits it so that the cumulants stay in proportion to time, which a straight line would not do. The third
    counts too: it is the covariance of the estimated mean and variance, and so it enters the error of a quantile.
    """
    _afford(lengths.sum() / dt.mean())
    total, left, dips = np.zeros(lengths.size), lengths.ravel().copy(), dy.min() < 0
    index, (drift, shape) = np.arange(left.size), (0.0, 0.0) if dips else _bridge(dy, dt, mean, variance)
    while index.size:
        drawn = rng.integers(dy.size, size=index.size)
        rise, length = dy[drawn], dt[drawn]
        cut = left < length * (1 - 1e-9)
        part, rest = left[cut], length[cut] - left[cut]
        if dips:
            rise[cut] = rng.normal(rise[cut] * part / length[cut], np.sqrt(variance * part * rest / length[cut]))
        else:
            steady = np.minimum(rise[cut], drift * length[cut])
            rise[cut] = steady * part / length[cut] + (rise[cut] - steady) * rng.beta(shape * part, shape * rest)
        total[index] += rise
        going = left > length * (1 + 1e-9)
        index, left = index[going], (left - length)[going]
    return total.reshape(lengths.shape)


def passages(dy: Array, dt: Array, distances: Array, rng: np.random.Generator) -> Simulation:
    """First crossings of resampled paths, joined by straight lines between readings as in Qin (2017), section 3.4."""
    # A path that dips needs about (sd / mean)² steps before its trend shows.
    _afford(distances.sum() / dy.mean() + distances.size * dy.var() / dy.mean() ** 2)
    samples, left, clock, found = distances.size, distances, np.zeros(distances.size), []
    while left.size:
        drawn = rng.integers(dy.size, size=left.size)
        rise, length = dy[drawn], dt[drawn]
        crossed = rise >= left
        found.append(clock[crossed] + length[crossed] * left[crossed] / rise[crossed])
        left, clock = (left - rise)[~crossed], (clock + length)[~crossed]
    times = np.sort(np.concatenate(found))
    ranks = np.rint((samples - 1) * np.sin(np.linspace(0, np.pi / 2, 200)) ** 2).astype(np.intp)
    knots = np.unique(np.append(times[ranks], times[0] * (1 - 1e-9)))
    knots = np.insert(knots, 0, 0.0)
    return Simulation(knots, np.searchsorted(times, knots, side="right").astype(float), samples)
