"""The steps as a likelihood's terms see them: on the model's clock, with the derivatives in its parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.models.exposure import read_clock
from symdeg.models.likelihood import DATA, exposure, innovation, pivot, wear
from symdeg.models.process import ProcessForm
from symdeg.numeric import Array
from symdeg.numeric.tridiagonal import innovations
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbols import dt, t, x

Slopes = dict[sp.Symbol, dict[sp.Symbol, Array]]
"""For each variable that depends on free parameters, its derivative in each of them."""


def on_clock(
    clock: sp.Expr, steps: Steps, values: Point, free: Sequence[sp.Symbol] = ()
) -> tuple[list[Array], list[Array]]:
    """Each step's length on the clock, and the clock at its end; each followed by its derivatives."""
    if clock == t:
        return [steps.dt], [steps.end]
    ends, begins = read_clock([clock, *(clock.diff(symbol) for symbol in free)], steps, values)
    with np.errstate(invalid="ignore"):
        return [end - begin for end, begin in zip(ends, begins, strict=True)], ends


class Rows:
    def __init__(self, form: ProcessForm, steps: Steps, free: Sequence[sp.Symbol], needed: set[sp.Symbol]) -> None:
        self._steps, self._clock, self._covariance = steps, form.operational_time(), form.likelihood().covariance
        self._needed = needed & set(DATA)
        self._timing = [symbol for symbol in free if self._clock.has(symbol)]
        self._mixing = [
            s for s in free if self._covariance and (s in self._timing or sp.Tuple(*self._covariance).has(s))
        ]
        self.moving = ([dt, t] if self._timing else []) + ([innovation, exposure, pivot] if self._mixing else [])

    def __call__(self, values: Point) -> tuple[dict[str, Any], Slopes]:
        steps = self._steps
        rows: dict[sp.Symbol, Any] = {x: steps.dy, dt: steps.dt}
        slopes: Slopes = {}
        if self._clock != t or t in self._needed:
            (rows[dt], *lengths), (rows[t], *ends) = on_clock(self._clock, steps, values, self._timing)
            slopes = {dt: dict(zip(self._timing, lengths, strict=True)), t: dict(zip(self._timing, ends, strict=True))}
        if wear in self._needed:
            rows[wear] = steps.wear
        if self._covariance:
            rows |= self._whitened(values, rows[dt])
            slopes |= {innovation: {}, exposure: {}, pivot: {}}
            for symbol in self._mixing:
                h = 1e-30 * (abs(values[symbol.name]) or 1)
                moved = {**values, symbol.name: np.complex128(values[symbol.name] + 1j * h)}
                for variable, column in self._whitened(
                    moved, rows[dt] + 1j * h * slopes.get(dt, {}).get(symbol, 0)
                ).items():
                    slopes[variable][symbol] = column.imag / h
        return {symbol.name: column for symbol, column in rows.items()}, slopes

    def _whitened(self, values: Point, lengths: Any) -> dict[sp.Symbol, Any]:
        first, diagonal, neighbour = compiled(*self._covariance or ())({**values, "dt": lengths})
        starts = self._steps.offsets[:-1]
        diagonal[starts] = first[starts]
        with np.errstate(all="ignore"):
            pivots, columns = innovations(diagonal, neighbour, [self._steps.dy, lengths], self._steps.offsets)
        return {pivot: pivots, innovation: columns[0], exposure: columns[1]}
