"""The steps as a likelihood's terms see them: on the model's two scales, with the derivatives in its parameters."""

from collections.abc import Collection, Sequence
from dataclasses import fields
from functools import lru_cache

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.models.likelihood import UnitLikelihood, exposure, innovation, pivot, reading
from symdeg.models.scales.exposure import read_clock
from symdeg.numeric import Array
from symdeg.numeric.kalman import kalman
from symdeg.symbolic.compiling import Point, with_gradient
from symdeg.symbols import dt, t, x

_TOGETHER = 200_000  # steps times parameters
Slopes = dict[sp.Symbol, dict[sp.Symbol, Array]]
"""For each variable that depends on free parameters, its derivative in each of them."""


def take_units(steps: Steps, places: np.ndarray) -> Steps:
    """The steps of the units at those places. One that is named twice makes two units."""
    counts = np.diff(steps.offsets)[places]
    offsets = np.concatenate([[0], np.cumsum(counts)])
    rows = np.arange(offsets[-1]) + np.repeat(steps.offsets[places] - offsets[:-1], counts)
    columns = {field.name: getattr(steps, field.name) for field in fields(steps) if field.name != "offsets"}
    taken = {name: None if column is None else column[rows] for name, column in columns.items()}
    return Steps(**taken | {"unit": np.repeat(np.arange(places.size), counts), "offsets": offsets})  # type: ignore[arg-type]


def running_totals(column: Array, offsets: np.ndarray) -> Array:
    """Within each unit, so that one unit's huge entries cost the others no digits."""
    totals, counts = np.empty_like(column), np.diff(offsets)
    for count in np.unique(counts):
        rows = offsets[:-1][counts == count, None] + np.arange(count)
        totals[rows] = np.cumsum(column[rows], axis=1)
    return totals


@lru_cache(maxsize=256)
def with_derivatives(clock: sp.Expr, free: tuple[sp.Symbol, ...]) -> tuple[sp.Expr, ...]:
    return clock, *(clock.diff(symbol) for symbol in free)


def on_clock(
    clock: sp.Expr, steps: Steps, values: Point, free: Sequence[sp.Symbol] = ()
) -> tuple[list[Array], list[Array]]:
    """Each step's length on the clock, and the clock at its end; each followed by its derivatives."""
    if clock == t:
        return [steps.dt], [steps.end]
    ends, begins = read_clock(with_derivatives(clock, tuple(free)), steps, values)
    with np.errstate(invalid="ignore"):
        return [end - begin for end, begin in zip(ends, begins, strict=True)], ends


def on_scale(
    scale: sp.Expr, steps: Steps, values: Point, free: Sequence[sp.Symbol] = ()
) -> tuple[list[Array], list[Array]]:
    """Each step's increment on the level scale, and the level at its end; each followed by its derivatives."""
    if scale == x:
        return [steps.dy], [steps.wear]
    ends = [column + 0 * steps.dy for column in with_gradient((scale,), tuple(free))({**values, "x": steps.wear})]
    first = np.zeros(len(steps), dtype=bool)
    first[steps.offsets[:-1]] = True
    with np.errstate(invalid="ignore"):
        return [np.where(first, end, np.diff(end, prepend=0.0)) for end in ends], ends


class Rows:
    """`varying` are the symbols whose values will change from call to call, the `free` ones among them."""

    def __init__(
        self,
        likelihood: UnitLikelihood,
        steps: Steps,
        free: Sequence[sp.Symbol],
        varying: Collection[sp.Symbol],
        needed: Collection[sp.Symbol],
    ) -> None:
        self._steps, self._needed = steps, needed
        self._clock, self._scale = likelihood.clock, likelihood.scale
        self._covariance, self._curve = likelihood.observation.covariance, likelihood.observation.curve
        inner = self._covariance or ([] if self._curve is None else [self._curve])
        whitening = sp.Tuple(self._clock, self._scale, *inner) if inner else sp.Tuple()
        sources = ((self._clock, (dt, t)), (self._scale, (x, reading)), (whitening, (innovation, exposure, pivot)))
        self._timing, self._scaling, self._mixing = ([s for s in free if expr.has(s)] for expr, _ in sources)
        self.moving = [variable for expr, variables in sources if expr.has(*varying) for variable in variables]

    def __call__(self, values: Point) -> tuple[dict[str, Array], Slopes]:
        steps = self._steps
        rows: dict[sp.Symbol, Array] = {x: steps.dy, dt: steps.dt}
        slopes: Slopes = {}
        for step, end, convert, expr, free in (
            (dt, t, on_clock, self._clock, self._timing),
            (x, reading, on_scale, self._scale, self._scaling),
        ):
            if expr not in (t, x) or end in self._needed or self._curve is not None:
                (rows[step], *moves), (rows[end], *ends) = convert(expr, steps, values, free)
                slopes |= {step: dict(zip(free, moves, strict=True)), end: dict(zip(free, ends, strict=True))}
        if self._covariance:
            self._whiten(values, rows, slopes)
        elif self._curve is not None:
            self._subtract_curve(values, rows, slopes)
        return {symbol.name: column for symbol, column in rows.items()}, slopes

    def _subtract_curve(self, values: Point, rows: dict[sp.Symbol, Array], slopes: Slopes) -> None:
        symbols = (*self._mixing, t) if self._timing else tuple(self._mixing)
        level, *partials = with_gradient((self._curve,), symbols)({**values, "t": rows[t]})
        rows[innovation], pace = rows[reading] - level, partials[-1] if self._timing else 0.0
        slopes[innovation] = {
            s: slopes[reading].get(s, 0.0) - partial - pace * slopes[t].get(s, 0.0)
            for s, partial in zip(self._mixing, partials, strict=False)
        }

    def _whiten(self, values: Point, rows: dict[sp.Symbol, Array], slopes: Slopes) -> None:
        """The derivatives are by a complex step in each parameter, as many at a time as fit in a modest memory."""
        assert self._covariance is not None
        count, variables = max(_TOGETHER // len(self._steps), 1), (pivot, innovation, exposure)
        slopes |= {variable: {} for variable in variables}
        for symbols in [self._mixing[first : first + count] for first in range(0, len(self._mixing), count)] or [[]]:
            at, lengths, rises = dict(values), rows[dt], rows[x]
            sizes = [1e-30 * (abs(values[symbol.name]) or 1) for symbol in symbols]
            for symbol, move in zip(symbols, 1j * np.diag(sizes)[..., None], strict=True):
                at[symbol.name] = values[symbol.name] + move
                lengths, rises = (v + move * slopes.get(s, {}).get(symbol, 0) for v, s in ((lengths, dt), (rises, x)))
            variances = self._covariance.at({**at, "dt": lengths}, self._steps.replicates)
            with np.errstate(all="ignore"):
                found = kalman([rises, lengths], lengths, variances, self._steps.offsets)
            for variable, table in zip(variables, (found.pivots, *found.innovations), strict=True):
                rows[variable] = np.ascontiguousarray(table[0].real) if symbols else table
                slopes[variable] |= {s: table[k].imag / sizes[k] for k, s in enumerate(symbols)}
