"""The likelihood of readings that a gauge has rounded, so that some steps are flat.

A level lies anywhere within its cell, so a true step y is recorded as d with the probability max(0, 1 - |y - d| / δ),
for a gauge step δ. The chance of d is then the mean, over u from 0 to δ, of P(d - δ + u < y < d + u). It is divided by
δ to be on the scale of a density, which it equals for a step of many gauge steps. Neighbouring steps share a rounding
error, which this leaves out: the estimates are consistent, but not quite the most efficient.
"""

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.errors import NotAvailableError
from symdeg.inference.likelihood.evaluator import Evaluator, Settings, blend
from symdeg.models.likelihood import UnitLikelihood, reading
from symdeg.numeric import Array
from symdeg.numeric.logs import log_complement
from symdeg.symbolic.compiling import Point, compiled, take, with_gradient
from symdeg.symbols import x

NEAR = 8.5  # gauge steps, beyond which a recorded step has the density's likelihood
_ROOTS, _SHARES = np.polynomial.legendre.leggauss(12)
_NODES = ((_ROOTS[:, None] + 1) / 2) ** 3  # crowded at 0, where a tail has a cusp
_LOG_WEIGHTS = np.log(1.5 * _SHARES[:, None] * ((_ROOTS[:, None] + 1) / 2) ** 2)


def _distinct(columns: list[Array]) -> tuple[np.ndarray, np.ndarray]:
    """One of each set of rows that agree to 13 digits, and each row's set. Rounded steps take few values."""
    keys = (np.array(columns, dtype=float).view(np.int64) + 256) >> 9
    order = np.lexsort(keys)
    new = np.ones(order.size, dtype=bool)
    new[1:] = np.diff(keys[:, order]).any(axis=0)
    owners = np.empty_like(order)
    owners[order] = np.cumsum(new) - 1
    return order[new], owners


class Rounded(Evaluator):
    def __init__(self, likelihood: UnitLikelihood, steps: Steps, settings: Settings) -> None:
        super().__init__(likelihood, steps, settings)
        if likelihood.scale != x:
            raise NotAvailableError(
                "On this level scale the gauge's resolution is not constant. Give the model a measurement error, which "
                "takes in the rounding."
            )
        if likelihood.observation.density.expr.has(reading):
            raise NotAvailableError(
                "This model's increments depend on the level, and can't be taken as rounded. Leave rounded= out."
            )
        assert settings.gauge is not None
        observation, self._width = likelihood.observation, settings.gauge.widths(steps)
        self._near = np.flatnonzero(np.abs(steps.dy) < NEAR * self._width)
        self._logs = tuple(sp.log(tail, evaluate=False) for tail in observation.tails)
        self._symbols = self.differentiated([observation.density.expr, *self._logs])

    def _log_tail(self, upper: bool, at: Point, levels: Array) -> Array:
        """With its derivatives."""
        found = with_gradient((self._logs[upper],), self._symbols)({**at, "x": levels})
        values = np.array(np.broadcast_arrays(*found))
        if self.likelihood.observation.rises:
            values[:, levels <= 0] = 0.0
            values[0, levels <= 0] = 0.0 if upper else -np.inf
        return values

    def __call__(self, values: Point) -> Array:
        at, slopes = self.at_steps(values)
        density = with_gradient((self.likelihood.observation.density.expr,), self._symbols)
        found = np.array(np.broadcast_arrays(*density(at)))
        varying = (at[name][self._near] for name in compiled(*self._logs).names if np.ndim(at[name]))
        firsts, owners = _distinct([self._width[self._near], *varying])
        here, width = take(at, self._near[firsts]), self._width[self._near[firsts]]
        near = np.empty((len(found), firsts.size))
        # Of the two tails, the one that is smaller here loses no digits in the difference.
        low = compiled(self._logs[0]).one({**here, "x": here["x"] + width / 2}) < -0.7
        for upper, chosen in ((False, low), (True, ~low)):
            part, top = take(here, chosen), here["x"][chosen] + width[chosen] * _NODES
            ends = (top - width[chosen], top) if upper else (top, top - width[chosen])
            larger, smaller = (self._log_tail(upper, part, levels) for levels in ends)
            ratio = np.exp(smaller[0] - larger[0])
            partials = (larger[1:] - np.where(ratio > 0, ratio * smaller[1:], 0.0)) / (1 - ratio)
            logs = larger[0] + log_complement(smaller[0] - larger[0]) + _LOG_WEIGHTS - np.log(width[chosen])
            near[:, chosen] = blend(logs, partials)
        found[:, self._near] = near[:, owners]
        return self.by_unit([found[0], *self.chained(dict(zip(self._symbols, found[1:], strict=True)), slopes)])
