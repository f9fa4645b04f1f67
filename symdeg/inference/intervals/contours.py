"""The extreme of a function of the parameters among those whose likelihood is near its maximum."""

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from symdeg.errors import SymdegError
from symdeg.inference.base import BaseFit, search_on
from symdeg.inference.coordinates import Coordinates
from symdeg.models.form import free_parameters
from symdeg.models.measurement import Measurement
from symdeg.numeric import Array
from symdeg.numeric.newton import Function, curvature_axes

_LOOSE = 1.5  # a standard error of a logarithm beyond which the likelihood is far from quadratic
_REACH = 10.0  # how far a coordinate may go: a factor of exp(10)
_SAME = 0.05  # standard errors between places whose goals differ by next to nothing, near an extreme
_PATIENCE = 100  # evaluations without a gain, after which the likelihood is too rough for a search to go on


class Extreme(NamedTuple):
    place: Array
    value: float
    found: bool
    """Whether the search ended normally."""


def _merit(extreme: Extreme) -> float:
    return extreme.value + 1e-2 * extreme.found


class _EndedError(Exception):
    """A search has its answer before the optimiser knows it."""

    def __init__(self, result: Extreme) -> None:
        self.result = result


def remembering(function: Function) -> Function:
    """A search asks for a value and a gradient in two calls, and comes back to where it was."""
    seen: dict[bytes, tuple[float, Array]] = {}

    def remembered(place: Array) -> tuple[float, Array]:
        if (key := place.tobytes()) not in seen:
            seen[key] = function(place)
        return seen[key]

    return remembered


def _sparing_the_filter(fit: BaseFit, coordinates: Coordinates, function: Function) -> Function:
    """If the measurement error is estimated as 0, the likelihood on that boundary is the formula for exact readings."""
    form = fit.template.form
    if form.measurement.is_exact or not fit.estimates.unbounded:
        return function
    exact = copy.copy(fit)
    exact.template = copy.copy(fit.template)
    exact.template.form = replace(form, measurement=Measurement())
    kept = [symbol.name for symbol in free_parameters(exact.template)]
    dropped = [name for name in fit.params if name not in kept]
    if len(dropped) != 1 or dropped[0] not in fit.estimates.unbounded or form.groups[0].path.curve() is not None:
        return function
    try:
        objective = search_on(exact, fit.steps).objective
        if not abs(objective({name: fit.params[name] for name in kept})[0] - fit.loglik) < 1e-4:
            return function
    except SymdegError:  # as when the readings dip
        return function
    rows = [coordinates.names.index(name) for name in kept]

    def spared(z: Array) -> tuple[float, Array]:
        values, jacobian = coordinates.values(z)
        if not 0 <= values[dropped[0]] / fit.params[dropped[0]] < 2:
            return function(z)
        value, gradient = objective({name: values[name] for name in kept})
        with np.errstate(all="ignore"):
            return value, gradient @ jacobian[rows]

    return spared


class Surface:
    """A fit's log-likelihood less its maximum, in coordinates that are 0 there and count standard errors.

    A direction that the data hardly bound counts in the search's own coordinate, such as a logarithm, instead.
    """

    def __init__(self, fit: BaseFit, several_peaks: bool) -> None:
        self._coordinates, function = search_on(fit, fit.steps).around(fit.params)
        function = _sparing_the_filter(fit, self._coordinates, function)
        self.origin = np.zeros(len(fit.params))
        axes = 0.1 * np.eye(self.origin.size)
        for _ in range(2):
            axes, _ = curvature_axes(function, self.origin, axes)
        turn, errors, _ = np.linalg.svd(axes)
        self.curvatures = np.maximum(errors, 1) ** -2.0
        self._basis, self.loose = turn * np.minimum(errors, 1), errors > _LOOSE
        self.irregular, self._peaks = several_peaks or self.loose.any(), several_peaks
        top = function(self.origin)[0]

        def height(place: Array) -> tuple[float, Array]:
            value, gradient = function(self._basis @ place)
            sound = np.isfinite(value + gradient.sum())
            return (value - top, gradient @ self._basis) if sound else (-1e10, -place)

        self.height = remembering(height)

    def values(self, place: Array) -> tuple[dict[str, float], Array]:
        """The parameters, and their Jacobian."""
        values, jacobian = self._coordinates.values(self._basis @ place)
        with np.errstate(invalid="ignore"):
            return values, jacobian @ self._basis

    @cached_property
    def _ring(self) -> tuple[list[Array], list[Array]]:
        """Other starts, where the log-likelihood has fallen by 1: in search of other peaks, and along each loose axis.

        On a boundary the gradient towards the inside vanishes, so a search from the estimate would never leave it.
        """
        rows = self._basis / np.linalg.norm(self._basis, axis=1, keepdims=True)
        rows = rows[np.abs(rows[:, self.loose]).max(axis=1, initial=0) < 0.999]  # the others are loose axes themselves
        groups = rows if self._peaks else (), np.eye(self.origin.size)[self.loose]
        around, inward = ([place for way in group for place in self._along(way)] for group in groups)
        return around, inward

    def _along(self, direction: Array) -> list[Array]:
        """Both ways at once. Once one has fallen, the other is given up if it is level: a boundary lies there."""
        inside, outside, found, heights = 0.0, 1.5, [], {1: 0.0, -1: 0.0}
        while heights and np.abs(self._basis @ direction).max() * inside <= 3 * _REACH:
            before, heights = heights, {sign: self.height(sign * outside * direction)[0] for sign in heights}
            found += [self._fallen(sign * direction, inside, outside) for sign in heights if heights[sign] <= -1]
            heights = {k: h for k, h in heights.items() if h > -1 and not (found and abs(h - before[k]) < 1e-3)}
            inside, outside = outside, min(2 * outside, outside + 4)
        return found

    def _fallen(self, direction: Array, inside: float, outside: float) -> Array:
        for _ in range(3):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.height(middle * direction)[0] > -1 else (inside, middle)
        return (inside + outside) / 2 * direction

    def highest(self, goal: Function, root: float, start: Array | None = None) -> Extreme:
        """The goal's maximum where the log-likelihood has fallen by root² / 2 at most.

        The goal should change by about 1 in a standard error. Without a start, several are tried if there is need.
        """
        if start is not None:
            return self._climb(goal, root, start)
        slope, (around, inward) = goal(self.origin)[1], self._ring
        first = root * slope / (np.linalg.norm(slope) or 1)
        best = sorted(around, key=lambda place: -np.nan_to_num(goal(place)[0], nan=-np.inf))[:2]
        results: list[Extreme] = []
        for place in (first, *best):
            results.append(self._climb(goal, root, place, results))
        for place in inward:
            if self._may_gain(goal, max(results, key=_merit), place):
                results.append(self._climb(goal, root, place, results))
        return max(results, key=_merit)

    def _may_gain(self, goal: Function, found: Extreme, inward: Array) -> bool:
        """Whether leaving a boundary towards that place may beat an extreme that lies on it.

        The Lagrangian tells, at that place and at a twentieth of its fall, if it is credited with what a Newton step in
        the other coordinates would add. A search would take dozens of steps to creep back to the boundary.
        """
        if found.value == np.inf:
            return False
        axis, (height, normal), slope = np.abs(inward).argmax(), self.height(found.place), goal(found.place)[1]
        on_boundary = abs(normal[axis]) + abs(slope[axis]) < 1e-3 and found.place[axis] / inward[axis] < 0.5
        if not (found.found and on_boundary and slope @ normal < -0.1 and self.loose.sum() == 1):
            return True
        multiplier, (fall, pace) = -slope @ normal / (normal @ normal), self.height(inward)
        nearer = np.sign(inward[axis]) * 3 / np.clip(abs(pace[axis] / fall), 1, 4)
        for coordinate in (inward[axis], inward[axis] - nearer):
            place = np.where(self.loose, coordinate, found.place)
            (level, rise), (value, gradient) = self.height(place), goal(place)
            pull = (gradient + multiplier * rise)[~self.loose]
            if not value + multiplier * (level - height) + pull @ pull / multiplier < found.value:
                return True
        return False

    def _climb(self, goal: Function, root: float, start: Array, known: Sequence[Extreme] = ()) -> Extreme:
        """A climb that comes to one of the `known` extremes ends there."""
        reach = _REACH + np.abs(self._basis @ start)
        found = self._solve(goal, root, start, reach, known)
        if found.value < np.inf and (np.abs(self._basis @ found.place) > reach - 1e-3).any():
            # A goal that still gains as much from more room as it did so far has no limit.
            further = self._solve(goal, root, found.place, reach + 2, ())
            gain = (found.value - goal(self.origin)[0]) / reach.max()
            if further.value == np.inf or further.value - found.value > 0.2 * gain > 0:
                return further._replace(value=np.inf)
        return found

    def _solve(self, goal: Function, root: float, start: Array, reach: Array, known: Sequence[Extreme]) -> Extreme:
        from scipy.optimize import minimize

        drop, box = root**2 / 2, np.vstack([self._basis, -self._basis])
        best = [Extreme(self.origin, goal(self.origin)[0], False)]
        idle = 0

        def loss(place: Array) -> tuple[float, Array]:
            nonlocal idle
            if met := [other for other in known if other.found and np.linalg.norm(other.place - place) < _SAME]:
                raise _EndedError(met[0])
            if (idle := idle + 1) > _PATIENCE:
                raise _EndedError(best[0])
            if (height := self.height(place)[0]) < -1e3:  # a route may be slow, or fail, at absurd parameters
                return 1e6, place
            value, slope = goal(place)
            if height > -drop - 1e-3 and value > best[0].value:
                if value == np.inf:
                    raise _EndedError(Extreme(start, np.inf, True))
                best[0], idle = Extreme(place.copy(), value, False), 0
            return (-value, -slope) if np.isfinite(value + slope.sum()) else (1e6, place)

        limits: list[dict[str, str | Callable[[Array], object]]] = [
            {"type": "ineq", "fun": lambda w: self.height(w)[0] + drop, "jac": lambda w: self.height(w)[1]},
            {"type": "ineq", "fun": lambda w: np.tile(reach, 2) - box @ w, "jac": lambda _: -box},
        ]
        try:
            while self.height(start)[0] < -4 * drop - 1 or loss(start)[0] == 1e6:
                start = 0.7 * start
                if np.abs(start).max() < 1e-3:
                    return best[0]
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                result = minimize(
                    loss, start, jac=True, method="SLSQP", constraints=limits, tol=1e-5, options={"maxiter": 80}
                )
                if result.success and self.height(result.x)[0] > -drop - 1e-3 and -result.fun > best[0].value - 1e-2:
                    return Extreme(result.x, -result.fun, True)
        except _EndedError as ended:
            return ended.result
        return best[0]
