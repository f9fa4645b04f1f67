"""Estimates by maximum likelihood and by the method of moments."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
import sympy as sp

from symdeg.data import Paths, Steps
from symdeg.errors import DataError, NotAvailableError
from symdeg.inference.boundaries import zero_variances
from symdeg.inference.coordinates import Coordinates
from symdeg.inference.gauge import Gauge
from symdeg.inference.likelihood.objective import Objective
from symdeg.inference.likelihood.rows import on_clock
from symdeg.inference.posterior import Posterior
from symdeg.inference.refusals import NO_SCATTER
from symdeg.inference.starts import first_look, least_squares_clock, solve_targets
from symdeg.inference.statistics.objective import SumsObjective
from symdeg.inference.statistics.sums import Sums
from symdeg.inference.terms import Term, Total
from symdeg.models.model import Model
from symdeg.models.scales.exposure import stress_point
from symdeg.models.summary import MeanCurve, StepSummary
from symdeg.numeric import Array
from symdeg.numeric.newton import Function, Maximum, approach, curvature_axes, maximise, polish
from symdeg.symbolic.compiling import compiled

METHODS = ("ml", "moments", "gmm", "bayes")
_ACCURACY = 3e-7  # of a log-likelihood that takes quadrature
_UNFINISHED = "The search did not converge, so these are not the best estimates. Fit a simpler model."


class Overidentification(NamedTuple):
    """Hansen's test. A small p-value says that no parameters make the model's transform match the data's."""

    statistic: float
    df: int
    p_value: float


class MomentConditions(Protocol):
    @property
    def overidentification(self) -> Overidentification: ...

    def criterion(self, values: Mapping[str, float]) -> float: ...

    def linear_moves(self, paths: Paths, points: Array, sizes: Array) -> tuple[Array, Array]: ...


class Estimates(NamedTuple):
    values: dict[str, float]
    covariance: Array
    """In the order of the values. Directions that the data don't bound are left out of it."""
    loglik: float
    unbounded: tuple[str, ...] = ()
    """Parameters that lie on a boundary, or that the data can't tell."""
    warnings: tuple[str, ...] = ()
    matching: MomentConditions | None = None
    """The moment conditions of a fit by transform matching."""
    posterior: Posterior | None = None
    """The priors and the draws of a Bayesian fit, whose values are their medians."""


class _RunawayError(Exception):
    """The likelihood still rises where the clock overflows."""


class Search:
    """The likelihood of one model on one data set, and where to look for its maximum."""

    def __init__(
        self,
        form: Model,
        steps: Steps | Sums,
        fixed: Mapping[str, float],
        free: Sequence[sp.Symbol],
        gauge: Gauge | None = None,
        look: tuple[dict[str, float], StepSummary] | None = None,
        terms: Sequence[Term] = (),
    ) -> None:
        """`look` stands for the first look at the steps. `terms` are added to the likelihood of the steps."""
        self.form, self.fixed, self.free = form, dict(fixed), tuple(free)
        self._steps, self._gauge = steps, gauge
        self._scales: Array = np.ones(len(free))
        self._terms = [term.objective(form, fixed, free, lambda: self._scales) for term in terms]
        self._guesses = {name: value for term in terms for name, value in term.starts(form, fixed, free).items()}
        self.objective, self._fineness = self._objective_at(), 1.0
        clock = form.operational_time()
        timing = [symbol for symbol in free if clock.has(symbol)]
        self._known, summary = look or first_look(form, steps, fixed, free)
        self.starts: list[dict[str, float]] = [{}]
        if not free:  # a model that is wholly stated has a likelihood on any readings
            return
        if not (summary.scattered or summary.mean_curve):
            raise DataError(NO_SCATTER)
        self._horizon = {}
        if timing and isinstance(steps, Steps):  # sums are never fitted with a clock
            self._horizon["t"] = float(steps.end.max())
            if form.acceleration is not None:
                self._horizon |= {name: float(own.mean()) for name, own in stress_point(steps.stress).items()}
        self.starts = self._starts(summary)
        if summary.mean_curve is not None and summary.mean_curve.linearised is not None:
            self.starts += self._starts(replace(summary, mean_curve=summary.mean_curve.linearised))
        # A real parameter moves in units of its size, or of how far it moves when the mean degradation is off by its
        # own noise.
        start, noise = self._vector(self.starts[0]), np.sqrt(summary.variance() * summary.duration)
        self._scales, self._powers = np.abs(start), np.zeros(len(free))
        if not all(symbol.is_positive for symbol in free):
            shifted = self._vector(
                self._starts(replace(summary, wear=summary.wear + noise, scatter=100 * summary.scatter))[0]
            )
            self._scales = np.maximum(self._scales, np.abs(shifted - start))
        self._scales = np.maximum(self._scales, [(summary.sizes or {}).get(symbol.name, 0.0) for symbol in free])
        if form.acceleration is not None and isinstance(steps, Steps):  # a stress may well have no effect
            sizes = form.acceleration.sizes(steps, self._known)
            self._scales = np.maximum(self._scales, [sizes.get(symbol, 0.0) / 2 for symbol in free])
        self._summary = summary
        if summary.mean_curve is not None:
            self._scales = self._curve_scales(summary.mean_curve, summary.mean_curve.sizes)
        elif timing:  # starting values scale with the clock as the parameters do
            slower = self._starts(replace(summary, duration=2 * summary.duration, scatter=summary.scatter / 2))[0]
            self._powers = np.nan_to_num(np.log2(np.abs(start / self._vector(slower))))

    @property
    def steps(self) -> Steps | Sums:
        return self._steps

    def _curve_scales(self, mean: MeanCurve, sizes: Mapping[str, float]) -> Array:
        """A curve's parameter moves in units of what changes the curve by its own size."""
        doubled = {name: value + sizes[name] for name, value in mean.values.items()}
        moved = self._starts(replace(self._summary, mean_curve=mean._replace(values=doubled)))[0]
        moved |= {name: value for name, value in doubled.items() if name in self._known}
        moves = np.abs(self._vector(moved) - self._vector(self.starts[0]))
        return np.where((moves > 0) & (moves < np.inf), moves, self._scales)

    def rescale(self, values: Mapping[str, float]) -> bool:
        """Take a curve's units at these values, if they are far from those at the start. Whether they were."""
        if (mean := self._summary.mean_curve) is None:
            return False
        scales = self._curve_scales(
            mean, mean.sizes_at(self.form.groups[0].population.typical({**self.fixed, **values}))
        )
        if changed := bool(((scales > 3 * self._scales) | (scales < self._scales / 3)).any()):
            self._scales = scales
        return changed

    def _objective_at(self, fineness: float = 1.0) -> Objective | SumsObjective | Total:
        if isinstance(self._steps, Sums):
            return SumsObjective(self.form, self._steps, self.fixed, self.free)
        readings = Objective(self.form, self._steps, self.fixed, self.free, False, self._gauge, fineness)
        return Total(readings, self._terms) if self._terms else readings

    def _vector(self, values: Mapping[str, float]) -> Array:
        return np.array([values[symbol.name] for symbol in self.free])

    def _starts(self, summary: StepSummary) -> list[dict[str, float]]:
        return [solve_targets(own, self._known, self.free) | self._guesses for own in self.form.starts(summary)]

    def refine(self, values: Mapping[str, float]) -> float:
        """Make the quadratures fine enough for the values, if they can be. The error that is left."""
        if not self.objective.approximate:
            return self._doubt(values)
        value = self.objective(values)[0]
        while True:
            finer = self._objective_at(1.5 * self._fineness)
            error = abs(value - (value := finer(values)[0]))
            if error < _ACCURACY:
                return self._doubt(values)
            self.objective, self._fineness = finer, 1.5 * self._fineness
            if self._fineness > 3 or error < 30 * _ACCURACY:  # each refinement gains more than that
                return np.inf if np.isnan(error) else error / 30 + self._doubt(values)

    def _doubt(self, values: Mapping[str, float]) -> float:
        """What a density that is inverted numerically adds to the error, for a typical unit."""
        readings = self.objective.readings if isinstance(self.objective, Total) else self.objective
        others = float(sum(term.error(values) for term in self._terms))
        if (doubt := self.form.likelihoods()[0].observation.doubt) == 0 or not isinstance(readings, Objective):
            return others
        at = self.form.groups[0].merged().population.typical({**self.fixed, **values})
        with np.errstate(all="ignore"):
            errors = compiled(doubt).one(readings.groups[0].evaluator().at_steps(at)[0])
        return others + float(np.sum(errors, where=self._steps.dy != 0 if self._gauge else True))  # type: ignore[union-attr]

    def around(self, values: Mapping[str, float]) -> tuple[Coordinates, Function]:
        """Coordinates centred on the values, and the log-likelihood in them."""
        coordinates = Coordinates(
            self.form, self.free, {**self.fixed, **values}, self._scales, self._powers, self._horizon, self._known
        )

        def function(z: Array) -> tuple[float, Array]:
            at, jacobian = coordinates.values(z)
            value, gradient = self.objective(at)
            with np.errstate(all="ignore"):
                return value, gradient @ jacobian

        return coordinates, function

    def information(self, coordinates: Coordinates) -> Array:
        """A guess at the curvature at the origin, from the scatter of the units' scores. It is never singular."""
        at, jacobian = coordinates.values(np.zeros(len(self.free)))
        with np.errstate(all="ignore"):
            scores = np.nan_to_num(self.objective.contributions(at)[1].T @ jacobian, posinf=0.0, neginf=0.0)
        squares = scores.T @ scores
        return squares + np.diag(1 + 0.05 * np.diag(squares))

    def climb(self, start: Mapping[str, float], axes: Array | None = None) -> tuple[dict[str, float], Maximum]:
        """Give the `axes` if the start is the maximum under a coarser quadrature."""
        coordinates, function = self.around(start)
        origin = np.zeros(len(self.free))
        found = Maximum(origin, -np.inf, False, 0.1 * np.eye(origin.size))

        def watched(z: Array) -> tuple[float, Array]:
            nonlocal found
            value, gradient = function(z)
            if found.value < value < np.inf:
                found = found._replace(place=z, value=value)
                if coordinates.overflows(coordinates.values(z)[0]):
                    raise _RunawayError
            return value, gradient

        with suppress(_RunawayError):
            if self.objective.costly and axes is not None:
                found = polish(watched, origin, axes, known=True, iterations=5)
            elif self.objective.costly:
                near = approach(watched, origin, self.information(coordinates), 1e-4)
                found = polish(watched, near.place, near.axes)
            else:
                found = maximise(watched, origin)
        return {name: float(value) for name, value in coordinates.values(found.place)[0].items()}, found


def maximum_likelihood(search: Search, starts: Sequence[Mapping[str, float]] | None = None) -> Estimates:
    """From the given starts, or from the search's own."""
    if not search.free:
        warnings = inaccuracy(search.refine({}))
        return Estimates({}, np.empty((0, 0)), search.objective({})[0], (), tuple(warnings))
    starts = starts or search.starts
    if search.objective.costly and len(starts) > 1:
        starts = sorted(starts, key=lambda start: -np.nan_to_num(search.objective(start)[0], nan=-np.inf))[:2]
    results = []
    for start in starts:
        results.append(search.climb(start))
        if (
            search.objective.costly
            and not search.form.leading
            and (last := results[-1][1]).converged
            and not last.flat.any()
        ):
            break
    values, best = max(
        results, key=lambda result: result[1].value + 1e-6 * (result[1].converged and not result[1].flat.any())
    )
    if not np.isfinite(best.value):
        raise DataError(
            "The likelihood is not finite at the starting values. Check the fixed parameters against the data, and "
            "whether the model allows such readings: one that only rises can't follow a signal that keeps falling."
        )
    for _ in range(2):
        if (best.flat.any() or not best.converged) and search.rescale(values):
            values, best = search.climb(values)
    rough, warnings = search.objective, inaccuracy(search.refine(values))
    ordered = search.form.ordered({**search.fixed, **values})
    if any(ordered[name] != value for name, value in search.fixed.items()):
        ordered = {**search.fixed, **values}
    if any(ordered[name] != value for name, value in values.items()):
        values, best = search.climb(ordered)
    elif search.objective is not rough:
        values, best = search.climb(values, best.axes)
    coordinates, function = search.around(values)
    origin = np.zeros(len(values))
    axes, concave = curvature_axes(function, origin, best.axes)
    flat = best._replace(axes=axes).flat
    if best.flat.sum() > flat.sum():  # rounding can give a flat direction some curvature
        axes, flat = best.axes, best.flat
    loadings = np.abs(axes[:, flat]) / np.abs(axes[:, flat]).max(axis=0, initial=0)
    unbounded = tuple(name for name, row in zip(values, loadings, strict=True) if (row > 0.1).any())
    root = coordinates.values(origin)[1] @ axes[:, ~flat]
    if coordinates.overflows(values):
        warnings.append(
            "The search did not converge: the time scale grows steeper without end, as when times are counted from "
            "long before the test. Count them from its start, or fit a model with a linear time scale."
        )
    elif search.objective.costly and not best.converged and np.sum((function(origin)[1] @ axes[:, ~flat]) ** 2) > 0.1:
        warnings.append(_UNFINISHED)
    elif unbounded and not zero_variances(coordinates, function, unbounded):
        warnings.append(
            f"The estimate of {' and '.join(unbounded)} is on a boundary, or the data can't tell it: "
            f"{search.form.boundary}. It has no standard error. Fit a simpler model."
        )
    elif not (best.converged and concave):
        warnings.append(_UNFINISHED)
    return Estimates(values, root @ root.T, best.value, unbounded, tuple(warnings))


def inaccuracy(error: float) -> list[str]:
    if error < 1e-3:
        return []
    return [
        f"The log-likelihood is known only to about {error:.1g}: some readings lie far from what the model allows, or "
        "say little of their unit's random parameters. Check them, or fit a simpler model."
    ]


def method_of_moments(form: Model, paths: Paths, fixed: Mapping[str, float], free: Sequence[sp.Symbol]) -> Estimates:
    """Match the mean and the variance of the steps (Çinlar, Bažant and Osman 1977), on the least-squares clock.

    The covariance is the jackknife's, leaving out a unit at a time, or a twentieth of the units if there are more.
    """
    group = form.levy()
    if group is None or group.population.effects or not group.path.has_density:
        raise NotAvailableError(
            "The method of moments fits plain gamma, ig and wiener models. Use method='ml' or 'gmm'."
        )
    clock, resolved = group.clock, group.path

    def estimate(steps: Steps) -> dict[str, float]:
        known = dict(fixed) | least_squares_clock(clock, steps, fixed, [s for s in free if clock.has(s)], precise=True)
        lengths = on_clock(clock, steps, known)[0][0]
        rate = steps.dy.sum() / lengths.sum()
        variance = np.sum((steps.dy - rate * lengths) ** 2) / (lengths.sum() - lengths @ lengths / lengths.sum())
        if not variance > 1e-14 * rate**2 * lengths.mean():
            raise DataError(NO_SCATTER)
        found = solve_targets(resolved.matching(rate, variance), known, free)
        return {symbol.name: float(found[symbol.name]) for symbol in free}

    values, blocks = estimate(paths.steps), min(paths.n_units, 20)
    covariance = np.full((len(free), len(free)), np.nan)
    if blocks >= 3:
        block = np.arange(paths.n_units) % blocks
        others = np.array([list(estimate(paths.select(paths.units[block != k]).steps).values()) for k in range(blocks)])
        covariance = np.atleast_2d(np.cov(others.T, ddof=0)) * (blocks - 1)
    return Estimates(values, covariance, Objective(form, paths.steps, {**fixed, **values}, ())({})[0])
