"""The lifetime by contour inversion of the Laplace transform."""

from typing import Any

import numpy as np
import sympy as sp

from symdeg import symbols
from symdeg.errors import NotAvailableError
from symdeg.numeric import Array
from symdeg.numeric.inversion import Saddle, find_saddle, invert
from symdeg.numeric.logs import EPS, Estimate, choose, complement
from symdeg.numeric.trapezoid import collected
from symdeg.passage.route import Quantity, Route
from symdeg.passage.transform import Transform
from symdeg.symbolic.compiling import Point, take


class TransformRoute(Route):
    """A route that needs only the transform. `typical` holds ordinary values at which to survey it."""

    def __init__(self, transform: Transform, typical: Point) -> None:
        self.transform = transform
        self.bends, self.reach = transform.survey(typical)

    def log(self, quantity: Quantity, at: Point) -> Estimate:
        position = self.transform.position(at)
        # Once the drift alone has reached the threshold, the unit has failed for certain.
        log = np.full(position.size, -np.inf if quantity in ("pdf", self.transform.below) else 0.0)
        error, inside = np.zeros(position.size), np.flatnonzero(position > 0)
        if inside.size:
            with np.errstate(all="ignore"):
                log[inside], error[inside] = self.inside(quantity, take(at, inside), position[inside])
        return Estimate(log, error)

    def inside(self, quantity: Quantity, at: Point, position: Array) -> Estimate:
        raise NotImplementedError


class Inversion(TransformRoute):
    """Inverts whichever tail is smaller, so that its relative error is small."""

    name = "inversion"
    refusal = "The contour integral has no value here. Use method='simulation', or check the exponent."

    def __init__(self, transform: Transform, typical: Point) -> None:
        super().__init__(transform, typical)
        self._powers = any(
            power.base == symbols.w and not power.exp.is_Integer for power in transform.expr.atoms(sp.Pow)
        )
        if self.reach == np.inf:
            raise NotAvailableError(
                "This process has jumps of one exact size, so its law has steps, and no contour integral converges. "
                "Use CompoundPoissonProcess(rate, jumps=size), which has a closed form, or give the jumps a spread."
            )

    def inside(self, quantity: Quantity, at: Point, position: Array) -> Estimate:
        transform = self.transform
        # The drift is rounded before it is taken from the threshold, and little may be left.
        blur = EPS * np.abs(at["x"] - position) * (transform.below == "sf")
        if self._powers:  # a complex power goes through log w, whose rounding acts like a change of scale
            blur = blur + EPS / 2 * position * np.abs(np.log(position))
        if quantity == "pdf":
            edge = transform.edge(at, self.bends)
            return self._invert(lambda w, i: transform.density(w, take(at, i)), position, blur, edge)

        def lower(w: Any, index: Any) -> tuple[Any, Any]:
            return transform.log(w, take(at, index)), 1 / w

        def upper(w: Any, index: Any) -> tuple[Any, Any]:
            # (1 - L) / w has no pole at 0. Where L is large it is L (1/L - 1) / w, with L kept as a logarithm.
            log = transform.log(w, take(at, index))
            sign = np.where(log.real > 0, 1.0, -1.0)
            return np.where(sign > 0, log, 0.0), np.expm1(-sign * log) * (sign / w)

        with collected():  # a saddlepoint need not be exact
            saddle = find_saddle(lower, position, np.zeros(position.size))
        small = saddle.approximation(position) < -0.7
        found = Estimate(np.empty(position.size), np.empty(position.size))
        if (index := np.flatnonzero(small)).size:
            known = Saddle(*(part[index] for part in saddle))
            edge = np.zeros(index.size)
            found.log[index], found.error[index] = self._invert(
                lambda w, i: lower(w, index[i]), position[index], blur[index], edge, known
            )
        if (rest := np.flatnonzero(~small)).size:
            edge = transform.edge(take(at, rest), self.bends)
            found.log[rest], found.error[rest] = self._invert(
                lambda w, i: upper(w, rest[i]), position[rest], blur[rest], edge
            )
        np.minimum(found.log, 0.0, out=found.log)
        return choose(small == (quantity == transform.below), found, complement(found))

    def _invert(
        self, transform: Any, position: Array, blur: Array, edge: Array, saddle: Saddle | None = None
    ) -> Estimate:
        if not self.transform.by_quadrature:
            return invert(transform, position, edge, saddle, self.bends, self.reach, blur)
        noise = np.full(position.size, -np.inf)

        def watched(w: Any, index: Any) -> tuple[Any, Any]:
            """Adds up what the quadrature's errors at the nodes can do to the contour integral."""
            with collected() as errors:
                log, factor = transform(w, index)
            if np.iscomplexobj(w):
                error = np.minimum(sum(errors), 1.0) * np.maximum(np.abs(log), 1.0)
                lengths = np.abs(factor * np.gradient(w, axis=0)) / np.pi
                sizes = np.nan_to_num((log + w * position[index]).real + np.log(error * lengths), nan=-np.inf)
                earlier = np.where(w[0].imag == 0, -np.inf, noise[index])  # each contour starts on the real axis
                noise[index] = np.logaddexp(earlier, np.logaddexp.reduce(sizes, axis=0))
            return log, factor

        found = invert(watched, position, edge, saddle, self.bends, self.reach, blur)
        return Estimate(found.log, found.error + np.where(found.error < 0.5, np.fmin(np.exp(noise - found.log), 40), 0))
