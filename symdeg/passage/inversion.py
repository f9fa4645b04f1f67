"""The lifetime by contour inversion of the Laplace transform."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import sympy as sp

from symdeg import symbols
from symdeg.numeric import Array, Complex, Index
from symdeg.numeric.inversion import Multiples, Revival, Saddle, fading, find_saddle, invert
from symdeg.numeric.logs import EPS, Estimate, choose, complement
from symdeg.numeric.trapezoid import collected
from symdeg.passage.addition import refined
from symdeg.passage.capping import Capped
from symdeg.passage.counting import Counted
from symdeg.passage.route import Quantity, Route
from symdeg.passage.transform import Transform, shock_part
from symdeg.symbolic.compiling import Point, compiled, take


class TransformRoute(Route):
    """A route that needs only the transform. `typical` holds ordinary values at which to survey it."""

    def __init__(self, transform: Transform, typical: Point) -> None:
        self.transform = transform
        self.survey = transform.survey(typical)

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
        self._typical, self.dear = typical, transform.by_quadrature and self.survey.bends

    @cached_property
    def _slower(self) -> Route:
        if self.survey.heavy:
            return Capped(self.transform, self.survey.heavy, self._typical, Inversion)
        return Counted(self.transform, self.survey.shocks[0], self._typical, Inversion)

    def log(self, quantity: Quantity, at: Point) -> Estimate:
        found = super().log(quantity, at)
        # One random parameter is better averaged outside the inversion, which is the next thing that a sum tries.
        if not (self.survey.shocks or self.survey.heavy) or len(self.transform.varying) == 1:
            return found
        return refined(found, quantity, at, self.tolerance, lambda missed: self._slower.log(quantity, missed))

    def moment(self, order: int, at: Point, size: int) -> Estimate | None:
        """If each value of the exponent φ is a quadrature, E T**k is inverted from its transform, k! / (w φ**k)."""
        exponent = self.transform.exponent() if self.transform.by_quadrature else None
        if exponent is None:
            return None
        at, zero = {**at, "t": np.ones(size)}, np.zeros(size)
        parts = compiled(exponent, *map(shock_part, self.survey.lumpy))

        def bound(place: Array, heights: Array, index: Index) -> Array:
            with collected():
                total, *shocks = parts({**take(at, index), "w": place + 1j * heights})
            return np.where(sum(map(np.abs, shocks)) < 0.3 * np.abs(total), -np.inf, 0.0)

        def raw(power: int) -> Estimate:
            def transform(w: Complex, index: Index) -> tuple[Complex, Complex]:
                return -power * np.log(compiled(exponent).one({**take(at, index), "w": w})), power / w

            return self._invert(transform, Revival(self.survey.reach, bound, 5120), at["x"] + zero, zero, zero)

        with np.errstate(all="ignore"):
            mean = raw(1)
            if order == 1:
                return mean
            square = raw(2)
            share = complement(Estimate(2 * mean.log - square.log, 2 * mean.error + square.error))
        return Estimate(square.log + share.log, square.error + share.error)

    def _revival(self, at: Point) -> Revival:
        """Shocks add Λ J(w) to the log transform, which is at most Λ |J(w)| whatever the phase of J."""
        survey = self.survey
        # A long sum is not worth its time where each term is dear, or where counting the shocks is cheap.
        if self.transform.by_quadrature:
            terms = 0 if self.survey.bends else 1280 if survey.shocks else 2560
        else:
            terms = 640 if survey.simple and survey.shocks else 40960
        if not survey.lumpy:
            return Revival(survey.reach, None, terms)
        parts = compiled(survey.smooth, *map(shock_part, survey.lumpy))

        def bound(place: Array, heights: Array, index: Index) -> Array:
            with collected():
                smooth, *shocks = parts({**take(at, index), "w": place + 1j * np.vstack([0 * place, heights])})
            swing = np.abs(shocks).sum(axis=0)
            most = np.real(smooth) + swing
            return np.where(swing[1:] < 1, -np.inf, most[1:] - most[0])  # a small swing leaves no gap to hide behind

        return Revival(survey.reach, bound, terms)

    def inside(self, quantity: Quantity, at: Point, position: Array) -> Estimate:
        transform = self.transform
        # The drift is rounded before it is taken from the threshold, and little may be left.
        blur = EPS * np.abs(at["x"] - position) * (transform.below == "sf")
        if self._powers:  # a complex power goes through log w, whose rounding acts like a change of scale
            blur = blur + EPS / 2 * position * np.abs(np.log(position))
        if transform.expr == 0:  # the drift alone, which is short of the threshold
            return Estimate(np.full(position.size, 0.0 if quantity == "sf" else -np.inf), np.zeros(position.size))
        if quantity == "pdf":
            edge = transform.edge(at, self.survey.monotone)
            return self._invert(lambda w, i: transform.density(w, take(at, i)), self._revival(at), position, blur, edge)

        def lower(w: Complex, index: Index) -> tuple[Complex, Complex]:
            return transform.log(w, take(at, index)), 1 / w

        def upper(w: Complex, index: Index) -> tuple[Complex, Complex]:
            # (1 - L) / w has no pole at 0. Where L is large it is L (1/L - 1) / w, with L kept as a logarithm.
            log = transform.log(w, take(at, index))
            sign = np.where(log.real > 0, 1.0, -1.0)
            return np.where(sign > 0, log, 0.0), np.expm1(-sign * log) * (sign / w)

        with collected():  # a saddlepoint need not be exact
            saddle = find_saddle(lower, position, np.zeros(position.size))
        # Where each value is a quadrature, a second contour is dear, and is kept for the tails that need it.
        rough = saddle.approximation(position)
        small = rough < (-0.02 if self.dear else -0.7)
        found = Estimate(np.empty(position.size), np.empty(position.size))
        if (index := np.flatnonzero(small)).size:
            known = Saddle(*(part[index] for part in saddle))
            edge = np.zeros(index.size)
            found.log[index], found.error[index] = self._invert(
                lambda w, i: lower(w, index[i]),
                self._revival(take(at, index)),
                position[index],
                blur[index],
                edge,
                known,
            )
            other = complement(Estimate(np.minimum(found.log[index], 0.0), found.error[index]))
            small[index] = (rough[index] < -0.7) | ((other.log > -2.5) & (other.error < self.tolerance / 20))
        if (rest := np.flatnonzero(~small)).size:
            edge = transform.edge(take(at, rest), self.survey.monotone)
            found.log[rest], found.error[rest] = self._invert(
                lambda w, i: upper(w, rest[i]), self._revival(take(at, rest)), position[rest], blur[rest], edge
            )
        np.minimum(found.log, 0.0, out=found.log)
        return choose(small == (quantity == transform.below), found, complement(found))

    def _invert(
        self,
        transform: Callable[[Complex, Index], tuple[Complex, Complex]],
        revival: Revival,
        position: Array,
        blur: Array,
        edge: Array,
        saddle: Saddle | None = None,
        multiples: Multiples | None = None,
    ) -> Estimate:
        if not self.transform.by_quadrature:
            return invert(transform, position, edge, saddle, self.survey.bends, revival, blur, multiples)
        noise = np.full(position.size, -np.inf)

        def watched(w: Complex, index: Index) -> tuple[Complex, Complex]:
            """Adds up what the quadrature's errors at the nodes can do to the contour integral."""
            with collected() as errors:
                log, factor = transform(w, index)
            if np.iscomplexobj(w):
                error = np.minimum(sum(errors), 1.0) * np.maximum(np.abs(log), 1.0)
                lengths = np.abs(factor * np.gradient(w, axis=0)) / np.pi
                if (w[0].real == w[-1].real).all():
                    lengths *= fading(w.imag / w[-1].imag)
                sizes = np.nan_to_num((log + w * position[index]).real + np.log(error * lengths), nan=-np.inf)
                earlier = np.where(w[0].imag == 0, -np.inf, noise[index])  # each contour starts on the real axis
                noise[index] = np.logaddexp(earlier, np.logaddexp.reduce(sizes, axis=0))
            return log, factor

        found = invert(watched, position, edge, saddle, self.survey.bends, revival, blur, multiples)
        return Estimate(found.log, found.error + np.where(found.error < 0.5, np.fmin(np.exp(noise - found.log), 40), 0))
