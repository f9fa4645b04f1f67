"""What a Wald interval lacks when a fit by transform matching has few units.

The matched means are unbiased, but a spread is a curved function of them, so its estimate is too low (Box 1971). And
its standard error rests on squares of the units' deviations, which have a long tail, so it is noisier than Student's t
on the number of units allows for (Satterthwaite 1946; Pan and Wall 2002).
"""

from typing import NamedTuple

import numpy as np

from symdeg.inference.base import BaseFit
from symdeg.inference.intervals.targets import Target
from symdeg.inference.matching.conditions import Conditions
from symdeg.inference.matching.estimator import Matching
from symdeg.numeric import Array

_STEP = 0.1  # of second differences, in standard errors
_FEWEST = 3  # units


class Correction(NamedTuple):
    """For each function of a target, on its working scale."""

    bias: Array
    df: Array


def available(fit: BaseFit) -> bool:
    return isinstance(fit.estimates.matching, Matching) and fit.paths.n_units >= _FEWEST and not fit.estimates.unbounded


def correction(fit: BaseFit, target: Target, slopes: Array) -> Correction:
    """`slopes` are the target's gradients, as rows."""
    matching = fit.estimates.matching
    assert isinstance(matching, Matching)
    conditions, weights = matching.conditions, matching.weights
    vector, errors = np.array(list(fit.params.values())), np.array(list(fit.se.values()))
    white = weights.whitener @ conditions.slopes(vector, errors, weights)
    curvature = np.einsum("g,gki,gkj->ij", conditions.counts, white, white)
    # How far the estimates move for each residual of a span.
    influence = errors[:, None] * np.linalg.pinv(curvature, hermitian=True) @ white.mT @ weights.whitener

    variances, axes = np.linalg.eigh(fit.estimates.covariance / np.outer(errors, errors))
    steps = _STEP * (errors[:, None] * axes * np.sqrt(variances.clip(0))).T
    points = np.vstack([vector, vector + steps, vector - steps])

    def mean_excess(values: Array) -> Array:
        """Of a function's mean over the error of the estimates, from its values at the points."""
        return (values[1:] - values[0]).sum(axis=0) / (2 * _STEP**2)

    with np.errstate(all="ignore"):
        excess = mean_excess(np.array([conditions.expected(point, weights) for point in points]))
        bias = mean_excess(target.working(dict(zip(fit.params, points.T, strict=True)), len(points)))
        bias -= slopes @ np.einsum("g,gik,gk->i", conditions.counts, influence, excess)
        spans = _with_spans(conditions, fit)
        moves = spans.by_unit(spans.by_span(vector, weights, influence)) @ slopes.T
        squares = (moves / np.abs(moves).max(axis=0)) ** 2
        df = 2 * len(moves) * squares.mean(axis=0) ** 2 / squares.var(axis=0)
    return Correction(np.where(np.isfinite(bias), bias, 0.0), np.fmin(df, len(moves) - 1))


def _with_spans(conditions: Conditions, fit: BaseFit) -> Conditions:
    """A saved fit keeps the grid and the means, and leaves the spans to be taken from its readings again."""
    spans = Conditions(conditions.transform, fit.readings, None, bool(conditions.counts.sum() > len(fit.steps)))
    spans.grid, spans.at = conditions.grid, conditions.at
    return spans
