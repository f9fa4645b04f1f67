"""A target as a function of the place on a likelihood's surface, for the search for its extremes."""

from itertools import combinations

import numpy as np

from symdeg.inference.intervals.contours import Surface, remembering
from symdeg.inference.intervals.targets import Target
from symdeg.numeric import Array
from symdeg.numeric.newton import Function
from symdeg.passage.addition import ROUGH

_ROUGHLY = {ROUGH: 1.0}


class Goals:
    """The target's working values at the estimate, and their gradients as rows."""

    estimates: Array
    slopes: Array

    def __init__(self, surface: Surface, target: Target) -> None:
        self.surface, self.target = surface, target
        self.estimates, self.slopes = self._exact(target, surface.origin)

    def _exact(self, target: Target, place: Array, near: Array | None = None) -> tuple[Array, Array]:
        values, jacobian = self.surface.values(place)
        working, slopes = target.slopes(values, near)
        with np.errstate(all="ignore"):
            return working, slopes @ jacobian

    def change(self, index: int) -> Function:
        """How far one function is from its estimate, with the gradient."""
        target, estimate = self.target.only(index), self.estimates[index]
        known = [(self.surface.origin, estimate, self.slopes[index])]

        def function(place: Array) -> tuple[float, Array]:
            other, value, slope = min(known, key=lambda entry: np.sum((entry[0] - place) ** 2))
            if (place != other).any():
                (value,), (slope,) = self._exact(target, place, np.array([value + slope @ (place - other)]))
                if np.isfinite(value) and np.isfinite(slope).all():
                    known.append((place.copy(), value, slope))
            return value - estimate, slope

        return remembering(function)

    def reached(self, index: int, place: Array, change: float) -> float:
        """The true change at a place where `change` gave that."""
        return change


class Quadratics(Goals):
    """A costly target is searched through its quadratic approximation, and evaluated again only at the extreme.

    A tangent plane would find nearly the same place, but the correction for few units depends on the curvature.
    """

    def __init__(self, surface: Surface, target: Target) -> None:
        self.surface, self.target, axes = surface, target, np.eye(surface.origin.size)
        self.estimates = self._working(target, surface.origin)
        up, down = (np.array([self._working(target, sign * axis, **_ROUGHLY) for axis in axes]) for sign in (1, -1))
        with np.errstate(invalid="ignore"):
            self.slopes = (up - down).T / 2
            self._bends = (up + down - 2 * self.estimates).T[:, None] * axes * ~surface.loose
            for j, k in combinations(np.flatnonzero(~surface.loose), 2):
                both = self._working(target, axes[j] + axes[k], **_ROUGHLY)
                self._bends[:, j, k] = self._bends[:, k, j] = both - up[j] - up[k] + self.estimates
        self._bends[~np.isfinite(self._bends)] = 0.0

    def _working(self, target: Target, place: Array, **hints: float) -> Array:
        return target.working({**self.surface.values(place)[0], **hints})[0]

    def change(self, index: int) -> Function:
        slope, bend = self.slopes[index], self._bends[index]
        return lambda place: (place @ (slope + bend @ place / 2), slope + bend @ place)

    def reached(self, index: int, place: Array, change: float) -> float:
        return float(self._working(self.target.only(index), place)[0] - self.estimates[index])
