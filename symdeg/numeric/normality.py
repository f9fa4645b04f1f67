"""A test of normality, and ranks. Importing them from scipy.stats would take a tenth of the main job."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from symdeg.numeric import Array


def shapiro_wilk(values: Array) -> tuple[float, float]:
    """W and its p-value for 6 to 5000 values, by Royston's approximations (Applied Statistics 44, 1995, AS R94)."""
    n = values.size
    scores = special.ndtri((np.arange(1, n + 1) - 0.375) / (n + 0.25))
    outer = scores[-2:] / np.linalg.norm(scores) + [
        polyval(n**-0.5, [0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633]),
        polyval(n**-0.5, [0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056]),
    ]
    inner = scores[2:-2] * np.sqrt(1 - 2 * outer @ outer) / np.linalg.norm(scores[2:-2])
    w = min(float(np.corrcoef(np.concatenate([-outer[::-1], inner, outer]), np.sort(values))[0, 1]) ** 2, 1 - 1e-16)
    if n < 12:
        changed = -np.log(max(0.459 * n - 2.273 - np.log1p(-w), 1e-300))
        mean = polyval(n, [0.5440, -0.39978, 0.025054, -0.0006714])
        log_sd = polyval(n, [1.3822, -0.77857, 0.062767, -0.0020322])
    else:
        changed = np.log1p(-w)
        mean = polyval(np.log(n), [-1.5861, -0.31082, -0.083751, 0.0038915])
        log_sd = polyval(np.log(n), [-0.4803, -0.082676, 0.0030302])
    return w, float(special.ndtr((mean - changed) / np.exp(log_sd)))


def ranks(values: Array) -> Array:
    """From 1 up, along the first axis. Ties share the mean of their ranks."""

    def of_one(column: Array) -> Array:
        ordered = np.sort(column)
        return (np.searchsorted(ordered, column, "left") + np.searchsorted(ordered, column, "right") + 1) / 2

    return np.apply_along_axis(of_one, 0, values)
