"""The bootstrap variance of the empirical process's quantile, at any spacing.

Lugannani and Rice's quantile depends on the data only through K, the log transform per unit of time, and two
derivatives of it at the saddlepoint. Their covariance over all resamples has a closed form, so the bootstrap's
large-sample variance needs no draws, and no noise decides between plans.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np
import sympy as sp

from symdeg.errors import AccuracyWarning, NotAvailableError, warn
from symdeg.inference.empirical.sample import Sample
from symdeg.models.derivations import Recipes
from symdeg.numeric import Array
from symdeg.numeric.roots import increasing_root
from symdeg.planning.plans.search import Bounded
from symdeg.symbolic.compiling import compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.functions import NormalCdf, normal_density
from symdeg.symbolic.precise import Context, Real, precise_function
from symdeg.symbols import dt, t, x

_NEAR = sp.symbols("K0:4", real=True)  # K and its derivatives at the saddlepoint s
_DOUBLE = sp.symbols("L0:5", real=True)  # the same at 2 s
_s, _a, _b = sp.symbols("s a b", real=True)
_CENTRAL = 0.05  # nearer the median than this many standard deviations, the formula is 0 / 0
_FEW = 10


def _taylor(coefficients: tuple[sp.Symbol, ...], offset: sp.Expr) -> sp.Expr:
    return sum(c * offset**k / sp.factorial(k) for k, c in enumerate(coefficients))


@cache
def quantile_gradient() -> Derivation:
    """Of the quantile t in K0, K1 and K2."""
    log, tilt = t * _taylor(_NEAR, _a), _s + _a
    r, u = -tilt * sp.sqrt(-2 * (log + tilt * x) / tilt**2), -tilt * sp.sqrt(log.diff(_a, 2))
    system = sp.ImmutableMatrix([NormalCdf(-r) + normal_density(r) * (1 / u - 1 / r), log.diff(_a) + x])

    def implicit(both: sp.Matrix) -> sp.Matrix:
        here = {_a: sp.S.Zero, x: -t * _NEAR[1]}
        own, moved = both.jacobian([t, _a]).xreplace(here), both.jacobian(_NEAR[:3]).xreplace(here)
        return ((own[0, 1] * moved[1, :] - own[1, 1] * moved[0, :]) / (own[0, 0] * own[1, 1] - own[0, 1] * own[1, 0])).T

    def reference(ctx: Context, at: Mapping[str, Real]) -> list[Real]:
        cdf, equation = map(precise_function, system)
        start = {**at, "x": -ctx.mpf(at["t"]) * at["K1"], "a": 0}

        def quantile(name: str, value: Real) -> Real:
            def residuals(time: Real, offset: Real) -> list[Real]:
                there = {**start, name: value, "t": time, "a": offset}
                return [cdf(ctx, there) - cdf(ctx, start), equation(ctx, there)]

            return ctx.findroot(residuals, (at["t"], 0))[0]

        return [ctx.diff(lambda value, k=k: quantile(k.name, value), at[k.name]) for k in _NEAR[:3]]

    points = [{"s": s, "t": 5.0, "K0": -s - s * s / 4, "K1": -1.0, "K2": 0.45, "K3": -0.25} for s in (-0.5, 0.75)]
    return (
        Derivation.start("Lugannani and Rice's CDF and the saddlepoint equation, with K expanded about s", system)
        .then("Hold both, and differentiate t implicitly in K0, K1 and K2", implicit)
        .checked("finite differences of the solved quantile", reference, points=points)
    )


@cache
def bootstrap_covariance() -> Derivation:
    """Of K0, K1 and K2 as estimated from resampled steps of length dt, times the number of steps."""

    def differentiated(kernel: sp.Expr) -> sp.Matrix:
        origin = {_a: sp.S.Zero, _b: sp.S.Zero}
        return sp.ImmutableMatrix(3, 3, lambda j, k: sp.diff(kernel, (_a, j), (_b, k)).xreplace(origin))

    excess = _taylor(_DOUBLE, _a + _b) - _taylor(_NEAR, _a) - _taylor(_NEAR, _b)
    # The check takes gamma steps, and integrates the products of a step's influences on the estimates.
    log = -sp.log(1 + _a)
    influence = [(sp.exp(-_a * x - dt * log) - 1).diff(_a, k).xreplace({_a: _s}) / dt for k in range(3)]
    density = x ** (dt - 1) * sp.exp(-x) / sp.gamma(dt)
    defining = sp.ImmutableMatrix(3, 3, lambda j, k: sp.Integral(influence[j] * influence[k] * density, (x, 0, sp.oo)))
    gamma = {
        c: log.diff(_a, k).xreplace({_a: n * _s}) for n, own in ((1, _NEAR), (2, _DOUBLE)) for k, c in enumerate(own)
    }
    return (
        Derivation.start(
            "The covariance of an increment's influence (exp(-w Y - dt K(w)) - 1) / dt on K, at w = s + a and w = s + "
            "b",
            (sp.exp(dt * excess) - 1) / dt**2,
        )
        .then("Differentiate up to twice in each of a and b, at 0", differentiated)
        .checked(
            "quadrature over gamma increments",
            defining,
            quantity=lambda matrix: matrix.xreplace(gamma),
            points=[{"s": 0.25, "dt": 2.0}, {"s": 0.5, "dt": 3.0}],
        )
    )


class Bootstrap(Bounded):
    fewest_readings = 5

    def __init__(self, sample: Sample, wear: float, quantile: float, step: float) -> None:
        self._sample, self.distance, self._step = sample, wear, step
        scale = float(sample.moments["variance"][0] * quantile) ** -0.5
        (z,) = increasing_root(
            lambda z, _: sample.derivatives(z * scale, 0, 1)[1] * quantile / wear + 1, np.zeros(1), 1.0, limit=100
        )
        share = (z + _CENTRAL) / (2 * _CENTRAL)
        tilts = {z: 1.0} if abs(z) >= _CENTRAL else {-_CENTRAL: 1 - share, _CENTRAL: share}
        self._points = [(self._point(tilt * scale), weight) for tilt, weight in tilts.items()]
        self.values = self._points[0][0]
        # The covariance is a mean over the steps, weighted at twice the tilt. This is their effective number.
        twice, fourfold = sample.derivatives(z * scale * np.array([2, 4]), 0, 0)[0]
        length = np.average(sample.dt[0], weights=sample.counts[0])
        if sample.counts.sum() * np.exp(length * (2 * twice - fourfold)) < _FEW:
            warn(
                f"The variance rests on fewer than {_FEW} of the pilot's increments, and may be far too low. "
                "Give a p nearer 0.5, or fit a model.",
                AccuracyWarning,
            )
        self._table = self._least = np.empty(0)

    def _point(self, tilt: float) -> dict[str, float]:
        near, double = self._sample.derivatives(np.array([tilt, 2 * tilt]), 0, 4).T
        found = {
            c.name: float(value) for c, value in (*zip(_NEAR, near, strict=False), *zip(_DOUBLE, double, strict=True))
        }
        return {**found, "s": tilt, "t": self.distance / -found["K1"]}

    def _per_reading(self, spacing: Array) -> Array:
        total = np.zeros(spacing.size)
        for at, weight in self._points:
            gradient = np.array(compiled(*quantile_gradient().expr)(at))
            entries = compiled(*bootstrap_covariance().expr)({**at, "dt": spacing * self._step})
            with np.errstate(all="ignore"):
                total += weight * (np.outer(gradient, gradient).ravel() @ np.array(entries))
            if not np.isfinite(gradient).all() or (total <= 0).any():
                raise NotAvailableError(
                    "The pilot's increments show too little of this tail. Give a p nearer 0.5, or fit a model."
                )
        return np.where(total < np.inf, total, np.inf)

    def variance(self, spacing: Array, inspections: Array) -> Array:
        return self._per_reading(spacing) / inspections

    def floor(self, low: Array, high: Array, inspections: Array) -> Array:
        """From the least variance per unit of time at any spacing from `low` on."""
        if high.max() > self._table.size:
            spacings = np.arange(1.0, high.max() + 1)
            self._table = self._per_reading(spacings)
            self._least = np.minimum.accumulate((spacings * self._table)[::-1])[::-1]
        index = low.astype(int) - 1
        return np.where(low == high, self._table[index], self._least[index] / high) / inspections

    def recipes(self) -> Recipes:
        return {"quantile_gradient": quantile_gradient, "bootstrap_covariance": bootstrap_covariance}
