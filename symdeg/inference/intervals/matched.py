"""What a Wald interval lacks when a fit by transform matching has few units.

The matched means are unbiased, but a spread is a curved function of them, so its estimate is too low (Box 1971). And
its standard error rests on squares of the units' deviations, which have a long tail, so it is noisier than Student's t
on the number of units allows for (Satterthwaite 1946; Pan and Wall 2002).
"""

from typing import NamedTuple

import numpy as np

from symdeg.inference.base import BaseFit
from symdeg.inference.intervals.targets import Target
from symdeg.numeric import Array

_STEP = 0.1  # of second differences, in standard errors
_FEWEST = 3  # units


class Correction(NamedTuple):
    """For each function of a target, on its working scale."""

    bias: Array
    df: Array


def available(fit: BaseFit) -> bool:
    return fit.estimates.matching is not None and fit.paths.n_units >= _FEWEST and not fit.estimates.unbounded


def correction(fit: BaseFit, target: Target, slopes: Array) -> Correction:
    """`slopes` are the target's gradients, as rows."""
    assert fit.estimates.matching is not None
    vector, errors = np.array(list(fit.params.values())), np.array(list(fit.se.values()))
    variances, axes = np.linalg.eigh(fit.estimates.covariance / np.outer(errors, errors))
    steps = _STEP * (errors[:, None] * axes * np.sqrt(variances.clip(0))).T
    points = np.vstack([vector, vector + steps, vector - steps])
    with np.errstate(all="ignore"):
        by_point, by_unit = fit.estimates.matching.linear_moves(fit.readings, points, errors)
        # What the target does beyond its linear response to the matched means, averaged over the estimates' error.
        bent = target.working(dict(zip(fit.params, points.T, strict=True)), len(points)) - by_point @ slopes.T
        bias = (bent[1:] - bent[0]).sum(axis=0) / (2 * _STEP**2)
        moves = by_unit @ slopes.T
        squares = (moves / np.abs(moves).max(axis=0)) ** 2
        df = 2 * len(moves) * squares.mean(axis=0) ** 2 / squares.var(axis=0)
    return Correction(np.where(np.isfinite(bias), bias, 0.0), np.fmin(df, len(moves) - 1))
