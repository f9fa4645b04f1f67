"""Clocks as read at a data set's steps, where the stress may change from step to step."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.data.stresses import separate
from symdeg.numeric import Array, Numbers
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbols import t

STRESS = sp.Symbol("stress", real=True)


def stress_symbols(count: int) -> tuple[sp.Symbol, ...]:
    """What the stresses are called in formulas: `stress`, or if there are several `stress_1`, `stress_2` and so on."""
    return (STRESS,) if count == 1 else tuple(sp.Symbol(f"stress_{k + 1}", real=True) for k in range(count))


def stress_point(stress: Array | None) -> dict[str, Array]:
    """A data set's stresses, with a column for each if there are several, by the names of their symbols."""
    columns = separate(stress)
    return {symbol.name: column for symbol, column in zip(stress_symbols(len(columns)), columns, strict=True)}


class Exposure(sp.Function):
    """The integral over time, from 0, of a pace that depends on the stress."""

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        slope = self.args[0].diff(symbol)
        return sp.S.Zero if slope == 0 else Exposure(slope)


def under_constant_stress(clock: sp.Expr) -> sp.Expr:
    return clock.replace(Exposure, lambda pace: pace * t)


@lru_cache(maxsize=256)
def _opened(clocks: tuple[sp.Expr, ...]) -> tuple[tuple[sp.Expr, ...], dict[str, sp.Expr]]:
    found = sorted(sp.Tuple(*clocks).atoms(Exposure), key=sp.default_sort_key)
    symbols = {exposure: sp.Symbol(f"exposure {i}", real=True) for i, exposure in enumerate(found)}
    return tuple(clock.xreplace(symbols) for clock in clocks), {s.name: e.args[0] for e, s in symbols.items()}


def read_clock(clocks: Sequence[sp.Expr], steps: Steps, values: Point) -> tuple[list[Array], list[Array]]:
    """Each expression at the end of each step, and at its beginning. Values that are columns give a row each."""
    opened, paces = _opened(tuple(clocks))
    stress = stress_point(steps.stress)
    late: dict[str, Numbers] = {**stress, **values, "t": steps.end}
    early: dict[str, Numbers] = {**stress, **values, "t": steps.begin}
    for name, expr in paces.items():
        with np.errstate(all="ignore"):
            pace = compiled(expr).one({**values, **stress})
            # The exposure is the present pace times the time, corrected for each change of pace: exact at a constant
            # stress.
            changes = (np.roll(pace, 1, axis=-1) - pace) * steps.begin
            changes[..., steps.offsets[:-1]] = 0.0
            total = np.cumsum(changes, axis=-1)
            correction = total - np.repeat(total[..., steps.offsets[:-1]], np.diff(steps.offsets), axis=-1)
            late[name], early[name] = pace * steps.end + correction, pace * steps.begin + correction
    function = compiled(*opened)
    return function(late), [np.where(steps.begin > 0, reading, 0.0) for reading in function(early)]
