"""`transform_matching`: estimates from the Laplace transform alone."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symdeg.data import Paths
from symdeg.errors import DataError, ModelError, NotAvailableError
from symdeg.inference.estimation import Estimates
from symdeg.inference.likelihood.objective import Objective
from symdeg.inference.matching.conditions import Conditions, Weights
from symdeg.inference.matching.rank import rank_warnings
from symdeg.inference.matching.search import Chart, descend, starts, valid
from symdeg.inference.matching.transform import StepTransform
from symdeg.inference.matching.uncertainty import Linearised, Overidentification
from symdeg.models.form import is_number, validate_all
from symdeg.models.process import Process
from symdeg.numeric import Array
from symdeg.passage.lifetime import numbers

OPTIONS = ("grid", "weights")
_FLAT = 0.3
"""A direction is not told if its standard error is over 1 / this, in the logarithms of the parameters."""


class Matching(NamedTuple):
    """What a fit keeps of its moment conditions."""

    process: Process
    conditions: Conditions
    weights: Weights
    overidentification: Overidentification

    def criterion(self, values: Mapping[str, float]) -> float:
        vector = _vector(self.process, self.conditions.transform, values, "The criterion")
        return float(np.sum(self.conditions.residuals(vector, self.weights) ** 2))

    def linear_moves(self, paths: Paths, points: Array, sizes: Array) -> tuple[Array, Array]:
        """How far the linearised estimator moves from the estimate, which is the first row of `points`: if the means
        were those expected at each row, and for each unit's residuals. `sizes` are the parameters' scales."""
        conditions, weights, vector = self.conditions, self.weights, points[0]
        white = weights.whitener @ conditions.slopes(vector, sizes, weights)
        curvature = np.einsum("g,gki,gkj->ij", conditions.counts, white, white)
        influence = sizes[:, None] * np.linalg.pinv(curvature, hermitian=True) @ white.mT @ weights.whitener
        expected = np.array([conditions.expected(point, weights) for point in points])
        by_point = np.einsum("g,gik,pgk->pi", conditions.counts, influence, expected - expected[0])
        # A saved fit keeps the grid and the means, so the spans are taken from the readings again.
        spans = Conditions(conditions.transform, paths, None, bool(conditions.counts.sum() > len(paths.steps)))
        spans.grid, spans.at = conditions.grid, conditions.at
        return by_point, spans.by_unit(spans.by_span(vector, weights, influence))


def _vector(process: Process, transform: StepTransform, values: object, what: str) -> Array:
    names = [symbol.name for symbol in transform.free]
    if not (isinstance(values, Mapping) and set(values) == set(names) and all(map(is_number, values.values()))):
        raise ModelError(f"{what} needs a number for each estimated parameter, by name: {', '.join(names)}.")
    vector = np.array([values[name] for name in names], dtype=float)
    validate_all(process.form, transform.named(vector.tolist()))
    return vector


def _checked_grid(grid: ArrayLike, size: int) -> Array:
    found = numbers(grid, "The grid")
    if found.ndim != 1 or not ((found > 0) & (found < np.inf)).all() or np.unique(found).size < found.size:
        raise ModelError("The grid must be a list of different positive values of w, in units of 1 / degradation.")
    if found.size < max(size, 1):
        raise ModelError(f"The grid has {found.size} points for {size} parameters. Give at least as many, or none.")
    return found


def _fixed_weights(process: Process, conditions: Conditions, weights: Any, start: Array) -> Weights:
    if isinstance(weights, Mapping):
        vector = _vector(process, conditions.transform, weights, "weights=")
        return conditions.weights(vector, exact=len(conditions.grid) <= 32)
    matrix, size = numbers(weights, "weights"), conditions.grid.shape[1]
    if matrix.shape != (size, size) or not (np.isfinite(matrix).all() and (np.diag(matrix) > 0).all()):
        raise ModelError(f"weights must be a positive definite {size} by {size} matrix, or parameter values by name.")
    return conditions.given(start, (matrix + matrix.T) / 2)


def _minimise(conditions: Conditions, chart: Chart, weights: Weights, turns: int) -> tuple[float, Chart]:
    return descend(
        chart,
        lambda vector: conditions.residuals(vector, weights),
        lambda vector, sizes: conditions.whitened(conditions.slopes(vector, sizes, weights), weights),
        turns,
    )


def _iterate(conditions: Conditions, chart: Chart) -> tuple[Chart, Weights, bool]:
    """Take the weights at the estimate until it stays put. It then solves the best equations that the grid allows."""
    move, stride, before = np.inf, 1.0, chart
    for turn in range(30):
        weights, earlier, before, last = conditions.working(chart.start), before, chart, move
        _, chart = _minimise(conditions, chart, weights, 8)
        past, change = np.diff([conditions.residuals(one.start, weights) for one in (earlier, before, chart)], axis=0)
        move = float(np.linalg.norm(change))
        if move < 1e-5 or (turn >= 4 and 0.5 * last < move < 0.02):  # in standard errors
            break
        if past @ change > 0:
            stride = min(2 * stride, 1.0)
        elif move > 0.7 * last:  # shorter steps break a cycle
            stride = max(stride / 2, 0.125)
        with np.errstate(all="ignore"):
            geometric = before.start * (chart.start / before.start) ** stride
        chart = chart.at(np.where(chart.real, before.start + stride * (chart.start - before.start), geometric))
    return chart, weights, bool(move < 0.1)


def transform_matching(
    process: Process, paths: Paths, free: Sequence[sp.Symbol], grid: ArrayLike | None = None, weights: Any = None
) -> Estimates:
    """Match the mean of exp(-w step) to the model's transform on a grid of w.

    `weights` holds the weights fixed: a matrix for the grid, or the parameter values at which to take the model's
    covariance. Otherwise they are iterated.
    """
    form = process.form
    if not free:
        raise ModelError("The model has no parameter left to estimate. Leave one as a symbol, or use method='ml'.")
    if grid is None and weights is not None and not isinstance(weights, Mapping):
        raise ModelError("A matrix of weights belongs to a grid. Give grid= as well.")
    transform, differ = StepTransform(form, process.values, free), form.units_differ()
    own = Conditions(transform, paths, None, differ)
    conditions = own if grid is None else Conditions(transform, paths, _checked_grid(grid, len(free)), False)
    if not (charts := starts(form, own)):
        raise DataError("No values of the parameters bring the model near these data. Check the model's fixed numbers.")
    if weights is None:
        held, settled = conditions.working(charts[0].start), True
    else:
        held, settled = _fixed_weights(process, conditions, weights, charts[0].start), True
        if isinstance(weights, Mapping):
            charts = [charts[0], charts[0].at(_vector(process, transform, weights, "weights="))]
    ends = [_minimise(conditions, chart, held, 20 if weights is None else 60) for chart in charts]
    chart = min(ends, key=lambda end: (not valid(form, transform.named(end[1].start)), end[0]))[1]
    if weights is None:
        chart, held, settled = _iterate(conditions, chart)
    if form.leading and not process.values and weights is None:
        ordered = form.ordered(transform.named(chart.start))
        chart = chart.at(np.array([ordered[symbol.name] for symbol in free]))
    if not valid(form, transform.named(chart.start)):
        found = ", ".join(f"{symbol} = {value:.3g}" for symbol, value in zip(free, chart.start, strict=True))
        raise DataError(
            f"The best match, {found}, is no valid process. Hold a parameter with fixed=, or change the model."
        )
    return _estimates(process, paths, conditions, chart, held, settled)


def _estimates(
    process: Process, paths: Paths, conditions: Conditions, chart: Chart, weights: Weights, settled: bool
) -> Estimates:
    transform, form = conditions.transform, process.form
    vector, sizes = chart(np.zeros(chart.start.size))
    values = {symbol.name: float(value) for symbol, value in zip(transform.free, vector, strict=True)}
    # What the data can tell is judged with the model's covariance, since a user's weights may have any scale.
    own = conditions.weights(vector)
    white = conditions.whitened(np.nan_to_num(conditions.slopes(vector, sizes, own)), own)
    _, singular, axes = np.linalg.svd(white, full_matrices=False)
    flat = singular < np.maximum(_FLAT, 1e-8 * singular[0])
    unbounded = tuple(name for name, row in zip(values, axes[flat].T, strict=True) if np.linalg.norm(row) > 0.1)
    warnings = rank_warnings(transform, vector, sizes, axes, flat) if flat.any() else []
    steps = paths.steps
    scatter = np.var(steps.dy - steps.dt * steps.dy.sum() / steps.dt.sum())
    # Rounding two readings adds resolution² / 6 to the variance of the step between them.
    if paths.transform is None and (paths.resolution or 0.0) ** 2 / 6 > 0.05 * scatter:
        warnings.append(
            f"The readings lie on a coarse grid of {paths.resolution:g}. If they were rounded, transform matching "
            "takes that for scatter of the degradation. Use method='ml' with rounded=True."
        )
    if not settled:
        warnings.append("The weights did not settle, so these are not the best estimates. Fit another model.")
    covariance, test = np.zeros((vector.size, vector.size)), Overidentification(np.nan, 0, np.nan)
    if not flat.all():
        slopes = np.nan_to_num(conditions.slopes(vector, sizes, weights)) @ axes[~flat].T
        _, singular, turn = np.linalg.svd(conditions.whitened(slopes, weights), full_matrices=False)
        linear = Linearised(conditions, vector, weights, slopes @ turn.T / singular)
        root = sizes[:, None] * (axes[~flat].T @ turn.T / singular)
        covariance, test = root @ linear.covariance() @ root.T, linear.overidentification(form.units_differ())
    loglik = np.nan
    with suppress(NotAvailableError):
        closed = form.likelihoods()[0].observation.doubt == 0  # an inversion at each step would cost more than the fit
        if closed and (paths.steps.dy.all() or form.dips(transform.named(vector))):
            loglik = Objective(form, paths.steps, {**process.values, **values}, ())({})[0]
    return Estimates(
        values, covariance, loglik, unbounded, tuple(warnings), Matching(process, conditions, weights, test)
    )
