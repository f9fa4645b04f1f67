"""Sums that still cancel near t = 0, such as t + expm1(-t) and cosh(t) - 1, whose zero is of a higher order.

No rewriting covers them all. So each is added up in doubles, and done again in mpmath at the points where that shows
that digits were lost.
"""

from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import lru_cache
from threading import get_ident

import numpy as np
import sympy as sp
from numpy.polynomial.chebyshev import Chebyshev, chebpts2

from symdeg.numeric import Array, Complex
from symdeg.symbolic.cancellation import at_zero, cancels
from symdeg.symbolic.functions import Special
from symdeg.symbolic.precise import Context, Precise, context, precise_function
from symdeg.symbols import dt, t, w, x

_LOSS = 1e3
_NODES = 0.75 + chebpts2(21) / 4


class CancellingSum(sp.Function):
    """Marks such a sum."""


def marked(expr: sp.Expr) -> sp.Expr:
    if not expr.args or not expr.has(t) or isinstance(expr, sp.Integral):
        return expr
    args = tuple(map(marked, expr.args))
    inner = expr if args == expr.args else expr.func(*args, evaluate=False)
    return CancellingSum(inner) if expr.is_Add and _may_cancel(expr) else inner


def _may_cancel(total: sp.Add) -> bool:
    if total.has(w, sp.Integral) or any(call.logarithmic for call in total.atoms(Special)):
        return False
    bent = [*total.atoms(sp.Function), *(power for power in total.atoms(sp.Pow) if power.base.is_Add)]
    if not any(part.has(t) for part in bent):
        return False
    start = at_zero(total, t)
    # Poles at 0 may cancel too, in a clock's pace. A function of a step or a level is no such thing.
    return not total.has(dt, x) if start is None else start == 0 or cancels(total, t)


@lru_cache(maxsize=8)
def _context(thread: int) -> Context:
    """One for each thread, since making one takes longer than using it. `_settled` sets its precision."""
    return context(15)


def rescue(total: CancellingSum) -> tuple[Callable[..., tuple[Complex, Complex]], list[sp.Symbol]]:
    """A kernel from the sum as (factor, log), the factor's sum of moduli and these symbols, to a sound such pair."""
    plain = total.replace(CancellingSum, lambda inner: inner)
    plain = plain.xreplace({number: _meant(number) for number in plain.atoms(sp.Float)})
    symbols = sorted(total.free_symbols, key=lambda symbol: (symbol == t, symbol.name))
    names, function = [symbol.name for symbol in symbols], precise_function(plain)

    def kernel(factor: Complex, log: Complex, mass: Complex, *values: Complex) -> tuple[Complex, Complex]:
        lost = _LOSS * np.abs(factor) < mass
        if not np.any(lost) or np.iscomplexobj(factor):
            return factor, log
        lost, factor, log, *columns = np.broadcast_arrays(lost, factor, log, *values)
        factor, log, ctx = factor.copy(), log.copy(), _context(get_ident())
        points, back = np.unique([column[lost] for column in columns], axis=1, return_inverse=True)
        found = _values(lambda point: _settled(function, ctx, dict(zip(names, point, strict=True))), points)
        factor[lost], log[lost] = found[back.ravel()].T
        return factor[()], log[()]

    return kernel, symbols


def _values(precise: Callable[[Iterable[float]], tuple[float, float]], points: Array) -> Array:
    """At each column, whose last entry is the time. The columns are sorted.

    Many that differ only in the time, and by less than a factor of 2, get an interpolant, if that converges.
    """
    cells = np.vstack([points[:-1], np.frexp(points[-1])[1]])
    parts = np.split(points, np.flatnonzero((np.diff(cells) != 0).any(axis=0)) + 1, axis=1)
    return np.concatenate([_cell(precise, part) for part in parts])


def _cell(precise: Callable[[Iterable[float]], tuple[float, float]], points: Array) -> Array:
    if points.shape[1] > _NODES.size:
        shares, power = np.frexp(points[-1])
        heights, logs = np.array([precise([*points[:-1, 0], time]) for time in np.ldexp(_NODES, power[0])]).T
        series = Chebyshev.fit(_NODES, heights, _NODES.size - 1, [0.5, 1]) if np.isfinite(heights).all() else None
        if series and not logs.any() and np.abs(series.coef[-3:]).max() < 1e-14 * np.abs(heights).min():
            return np.column_stack([series(shares), np.zeros(shares.size)])
    return np.array([precise(point) for point in points.T])


def _meant(number: sp.Float) -> sp.Expr:
    """The simple fraction that it was rounded from, if any: in t + 3.3 expm1(-t / 3.3), the slopes cancel exactly."""
    if not 1e-12 < abs(value := float(number)) < 1e12:
        return number
    power = 1 if abs(value) > 1 else -1
    near = (Fraction(value) ** power).limit_denominator(10**6) ** power
    return sp.Rational(near) if abs(near / value - 1) < 5e-16 else number


def _settled(function: Precise, ctx: Context, at: dict[str, float]) -> tuple[float, float]:
    """The value as (factor, log), from the first two precisions that agree."""
    value = ctx.zero
    for ctx.prec in (128, 256, 1024, 4096, 8192):
        previous, value = value, ctx.re(function(ctx, at))
        if abs(value - previous) < abs(value) * 1e-17:
            break
    ctx.prec = 64
    if not value or abs(value) > 1e-290:
        return float(value), 0.0
    return float(ctx.sign(value)), float(ctx.log(abs(value)))
