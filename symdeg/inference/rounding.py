"""The likelihood of readings that a gauge has rounded, so that some steps are flat.

A level lies anywhere within its cell, so a true step y is recorded as d with the probability max(0, 1 - |y - d| / δ),
for a gauge step δ. The chance of d is then the mean, over u from 0 to δ, of P(d - δ + u < y < d + u). It is divided by
δ to be on the scale of a density, which it equals for a step of many gauge steps. Neighbouring steps share a rounding
error, which this leaves out: the estimates are consistent, but not quite the most efficient.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.special import logsumexp

from symdeg.data import Paths, Steps
from symdeg.errors import NotAvailableError
from symdeg.inference.objective import joint_gradient, with_gradient
from symdeg.inference.rows import Rows
from symdeg.models.likelihood import UnitLikelihood
from symdeg.models.process import ProcessForm
from symdeg.numeric import Array
from symdeg.numeric.logs import log_complement
from symdeg.numeric.peaks import peak_nodes
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbols import dt

_NEAR = 8.5  # gauge steps, beyond which a recorded step has the density's likelihood
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_NODES, _WEIGHTS = (
    ((_NODES + 1) / 2) ** 3,
    1.5 * _WEIGHTS * ((_NODES + 1) / 2) ** 2,
)  # crowded at 0, where a tail has a cusp


class Gauge(NamedTuple):
    resolution: float
    """In wear, at the start."""
    shrinkage: float
    """On a log scale the gauge step shrinks like exp(-shrinkage × wear)."""

    @classmethod
    def of(cls, paths: Paths) -> "Gauge":
        resolution = float(paths.resolution or 0)
        if paths.transform != "log":
            return cls(resolution, 0.0)
        return cls(resolution / float(paths.starts.mean()), 1.0 if paths.direction == "rising" else -1.0)

    def widths(self, steps: Steps) -> Array:
        return self.resolution * np.exp(-self.shrinkage * steps.wear)


def without_flats(steps: Steps) -> Steps:
    """Each flat step joined to the next that isn't, or else to the last: as if inspected only then."""
    moved, last = steps.dy != 0, steps.offsets[1:] - 1
    final = np.maximum.reduceat(np.where(moved, np.arange(len(steps)), -1), steps.offsets[:-1])
    moved[final[final >= 0]] = False
    moved[last] = True
    ends = np.flatnonzero(moved)
    firsts = np.concatenate([[0], ends[:-1] + 1])
    return replace(
        steps,
        **{name: np.add.reduceat(getattr(steps, name), firsts) for name in ("dt", "dy")},
        **{name: getattr(steps, name)[ends] for name in ("unit", "end", "wear")},
        begin=steps.begin[firsts],
        stress=None if steps.stress is None else steps.stress[ends],
        offsets=np.searchsorted(ends, steps.offsets),
    )


class RoundedObjective:
    """As `Objective`, for rounded readings."""

    def __init__(
        self, form: ProcessForm, steps: Steps, fixed: Mapping[str, float], free: Sequence[sp.Symbol], gauge: Gauge
    ) -> None:
        self.likelihood, self.fixed, self.free, self._steps = form.likelihood(), dict(fixed), tuple(free), steps
        groups = self.likelihood.groups or ((sp.S.One, self.likelihood),)
        self._parts = [
            (c, own, part.step_tails()) for (c, own), part in zip(groups, getattr(form, "groups", [form]), strict=True)
        ]
        if (
            self.likelihood.covariance
            or self.likelihood.observations != "increments"
            or any(len(own.effects) > 1 for _, own in groups)
        ):
            raise NotAvailableError(
                "This model has a reading error of its own, or several random parameters. Fit it with rounded=False."
            )
        self._rows, self._symbols = Rows(form, steps, free, set()), (*free, dt)
        self._width = gauge.widths(steps)
        self._near = np.flatnonzero(np.abs(steps.dy) < _NEAR * self._width)
        self._floor = -np.inf if form.falls(fixed) else 0.0

    def _steps_given(
        self, own: UnitLikelihood, tails: tuple[sp.Expr, ...], at: Point, symbols: tuple[sp.Symbol, ...]
    ) -> Array:
        """Each step's log-likelihood and its derivatives. An effect in `at` has a row for each node and a column for
        each step.
        """
        density = own.conditional.xreplace(dict(zip(own.sums, own.terms, strict=True)))
        found = np.array(np.broadcast_arrays(*with_gradient((density,), symbols)(at)))
        near, width = self._near, self._width[self._near]
        here = {name: value[..., near] if np.ndim(value) else value for name, value in at.items()}
        upper = here["x"] + width * _NODES.reshape(-1, *[1] * (found.ndim - 1))
        # Of the two tails, the one that is smaller here loses no digits in the difference.
        low = compiled(sp.log(tails[0], evaluate=False)).one({**here, "x": here["x"] + width / 2}) < -0.7
        low = np.broadcast_to(low, found.shape[1:-1] + near.shape)
        cells = np.empty((len(found), _NODES.size, *low.shape))
        for tail, chosen, larger, smaller in (
            (tails[0], low, upper, upper - width),
            (tails[1], ~low, upper - width, upper),
        ):
            part = {name: np.broadcast_to(v, low.shape)[chosen] if np.ndim(v) else v for name, v in here.items()}
            ends = []
            for levels in (larger, smaller):
                levels = np.broadcast_to(levels, cells.shape[1:])[:, chosen]
                values = np.array(
                    np.broadcast_arrays(*with_gradient((sp.log(tail, evaluate=False),), symbols)({**part, "x": levels}))
                )
                values[:, levels <= self._floor] = 0.0
                values[0, levels <= self._floor] = -np.inf if tail is tails[0] else 0.0
                ends.append(values)
            ratio = np.exp(ends[1][0] - ends[0][0])
            slopes = (ends[0][1:] - np.where(ratio > 0, ratio * ends[1][1:], 0.0)) / (1 - ratio)
            cells[:, :, chosen] = np.concatenate([[ends[0][0] + log_complement(ends[1][0] - ends[0][0])], slopes])
        found[..., near] = _blend(cells[0] + np.log(_WEIGHTS).reshape(upper.shape[:1] + (1,) * low.ndim), cells[1:])
        found[0][..., near] -= np.log(width)
        return found

    def _units(
        self, own: UnitLikelihood, tails: tuple[sp.Expr, ...], at: Point, slopes: Mapping[sp.Symbol, Array]
    ) -> Array:
        """Each unit's log-likelihood and gradient, under one group's model."""
        steps = self._steps

        def given(effect: Point, symbols: tuple[sp.Symbol, ...]) -> Array:
            found = self._steps_given(
                own, tails, {**at, **{name: v[:, steps.unit] for name, v in effect.items()}}, symbols
            )
            for row, symbol in enumerate(symbols[:-1], start=1):
                found[row] += found[-1] * slopes.get(symbol, 0.0)
            return np.add.reduceat(found[: len(symbols) or 1], steps.offsets[:-1], axis=-1)

        if not own.effects:
            return given({}, self._symbols)
        ((symbol, law),) = own.effects
        spread = law.spread(symbol, sp.S.Zero if symbol.is_positive else -sp.oo)

        def joint(u: Array) -> Array:
            nodes, log = spread.log_weight(u, at)
            return np.nan_to_num(log + given({symbol.name: nodes}, ())[0], nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

        u, log_spacing = peak_nodes(joint, steps.offsets.size - 1, spacing=0.2, reach=3.0)
        nodes, log = spread.log_weight(u, at)
        found = given({symbol.name: nodes}, self._symbols)
        prior = joint_gradient(sp.S.Zero, symbol, law, self.free)({**at, symbol.name: nodes}) if self.free else []
        return _blend(found[0] + log + log_spacing, found[1:] + np.reshape([p + 0 * u for p in prior], found[1:].shape))

    def contributions(self, values: Point) -> tuple[Array, Array]:
        values = {**self.fixed, **values}
        rows, slopes = self._rows(values)
        at = {**values, "x": rows["x"], "dt": rows["dt"]}
        with np.errstate(all="ignore"):
            groups = np.array(
                [
                    self._units(own, tails, at, slopes.get(dt, {}))
                    + np.array(with_gradient((sp.log(c),), self.free)(at))[:, None]
                    for c, own, tails in self._parts
                ]
            )
            found = _blend(groups[:, 0], groups[:, 1:].swapaxes(0, 1))
        return found[0], found[1:]

    def __call__(self, values: Point) -> tuple[float, Array]:
        value, gradient = self.contributions(values)
        with np.errstate(invalid="ignore", over="ignore"):
            return float(value.sum()), gradient.sum(axis=1)


def _blend(logs: Array, slopes: Any) -> Array:
    """The logarithm of a sum over the first axis of `logs`, followed by its derivatives."""
    logs = np.where(logs < np.inf, logs, -np.inf)
    total = logsumexp(logs, axis=0)
    shares = np.exp(logs - total)
    return np.concatenate([[total], np.where(shares > 0, shares * slopes, 0.0).sum(axis=1)])
