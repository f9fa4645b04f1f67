"""`invert`: the sum of a transform's delayed terms, each by the quickest route that is accurate enough."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from mpmath.libmp import NoConvergence
from numpy.typing import ArrayLike

from symdeg.errors import AccuracyWarning, ModelError, warn
from symdeg.laplace import delays, line, reading, residues
from symdeg.laplace.singularities import singular_points, without_removable
from symdeg.laplace.values import HAS_LONG_DOUBLES, ROUNDING, far_right, in_mpmath
from symdeg.numeric import Array, Complex, FloatOrArray, Mask
from symdeg.symbolic.formula import Formula
from symdeg.symbolic.precise import Real, context, precise_function

TOLERANCE = 1e-10
_TINY = 1e-320  # doubles are no closer together than this
_DIGITS = (18, 24, 36, 54, 80, 120, 180, 270, 360)
_SECONDS_A_POINT, _SECONDS_A_CALL = 5.0, 60.0  # for mpmath
_PASSES = ((False, np.float64), (True, np.float64), (True, np.longdouble))[: 2 + HAS_LONG_DOUBLES]
_UNEVALUATED = (ArithmeticError, ValueError, NoConvergence)


def invert(
    transform: str | sp.Expr | Formula, times: ArrayLike, /, *, return_error: bool = False, **values: float
) -> FloatOrArray:
    """The function whose Laplace transform is given, to a relative 1e-10 or with an `AccuracyWarning`.

    Parameters
    ----------
    transform : str, SymPy expression or Formula
        In the variable w or s. It may have delays such as ``exp(-2*w)``, branch cuts, and poles anywhere.
    times : float or array_like
        Where the function is wanted. It is 0 before time 0. At time 0 it is the limit from the right, and at a later
        jump the mean of both sides.
    return_error : bool, optional
        Also return a bound on each value's absolute error.
    **values : float
        A number for each other symbol of the transform.

    Returns
    -------
    values : float or ndarray
        In the shape of `times`.
    errors : float or ndarray
        Only with `return_error`.

    Examples
    --------
    >>> import symdeg as sd
    >>> sd.invert("exp(-a*sqrt(w))/w", [0.5, 2], a=1)
    array([0.31731051, 0.61707508])
    """
    expr = reading.transform(transform, values)
    if np.asarray(times).dtype.kind not in "iufO" or not np.isfinite(at := np.asarray(times, dtype=float)).all():
        raise ModelError(f"The times are {times!r:.60}. Give finite real numbers.")
    if not isinstance(return_error, bool | np.bool_):
        raise ModelError(f"return_error is {return_error!r:.60}. Give True or False.")
    if ((at > 0) & (at < 1e-280)).any() or (at > 1e280).any():
        raise ModelError("A time is outside 1e-280 to 1e280. Change the unit of time.")
    with np.errstate(all="ignore"):
        try:
            found, error = _inverse(expr, at.max(initial=0.0))(at.ravel())
        except (ZeroDivisionError, OverflowError, NoConvergence):
            raise ModelError("The transform has no finite value for large w. Look for a division by 0.") from None
        if (missed := ~_accurate(found, error)).any():
            worst = np.flatnonzero(missed)[np.nan_to_num(error / np.abs(found), nan=np.inf)[missed].argmax()]
            bound = f"may be off by {error[worst]:.2g}" if error[worst] < np.inf else "has no bound on its error"
            warn(
                f"The inverse misses a relative {TOLERANCE:.0e} at {missed.sum()} of {missed.size} times. At "
                f"{at.flat[worst]:.15g} the value {found[worst]:.6g} {bound}. The function may be 0, jump or oscillate "
                "very fast there. Use return_error=True for each bound.",
                AccuracyWarning,
            )
    found, error = found.reshape(at.shape)[()], error.reshape(at.shape)[()]
    return (found, error) if return_error else found


def _accurate(value: Any, error: Any) -> Any:
    return (error <= np.maximum(TOLERANCE / 2 * np.abs(value), _TINY)) & (error < np.inf) & (value == value)


def _inverse(expr: sp.Expr, last: float) -> "Inverse":
    """The horizon is rounded up, so that calls share their work."""
    return _cached(expr, 2.0 ** (math.floor(4 * math.log2(last) + 1.001) / 4) if last > 0 else 0.0)


@lru_cache(maxsize=64)
def _cached(expr: sp.Expr, horizon: float) -> "Inverse":
    return Inverse(delays.expanded(reading.continued(expr), horizon), horizon)


def _in_two(fractions: list[Fraction]) -> tuple[Array, Array]:
    """Each as a double and its rounding error, so that a time just after a delay keeps its digits."""
    return np.array([(float(one), float(one - Fraction(float(one)))) for one in fractions]).reshape(-1, 2).T  # type: ignore[return-value]


class _Part:
    """The terms that share one part which is not rational."""

    def __init__(self, expr: sp.Expr, terms: list[delays.Term]) -> None:
        self.expr, self.terms = expr, terms
        self.starts, self.rests = _in_two([term.delay for term in terms])
        ctx = context(30)
        self.weights = np.array([float(precise_function(term.weight)(ctx, {})) for term in terms])
        self._refuse_growth()

    def _refuse_growth(self) -> None:
        """A transform is real on the real axis, and grows no faster than a power on its right."""
        ctx = context(200)
        function, far = in_mpmath(self.expr, ctx), ctx.mpf(10) ** 40
        if abs((real := function(far)).imag) > 1e-30 * abs(real):
            raise ModelError(
                "The transform is not real for large w. Only real functions can be inverted: check its signs."
            )
        for direction in (1, ctx.mpc(1, 1), ctx.mpc(1e-3, 1)):
            if ctx.mag(function(far * direction)) > 10**6 + max(ctx.mag(function(ctx.sqrt(far))), 0):
                raise ModelError(
                    f"{self.expr!s:.80} grows exponentially in the right half plane, so it is no function's "
                    "Laplace transform. Check its signs."
                )

    def points(self, since: Array, peeled: bool = False) -> Complex:
        low, high = (6 * round(-math.log10(end) / 6) for end in (since.max(), since.min()))
        if peeled:
            return without_removable(self.expr, low - 9, high + 18, 4.0 ** math.ceil(math.log(since.max(), 4)))
        return singular_points(self.expr, low - 9, high + 18)

    def in_doubles(self, times: Array, careful: bool) -> line.Found:
        total = line.Found(np.zeros(times.size), np.zeros(times.size), np.ones(times.size, dtype=bool))
        for block in np.array_split(np.arange(times.size), -(-times.size * len(self.terms) // 2**20)):
            row, column = np.nonzero(times[block, None] > self.starts)
            if not row.size:
                continue
            since = times[block[row]] - self.starts[column] - self.rests[column]
            found = line.on_lines(self.expr, self.points(since.astype(float), careful), since, careful)
            terms, errors = self.weights[column] * found.value, np.abs(self.weights[column]) * found.error
            # A weight or a value may be beyond a double's range, though their product is not.
            lost = np.abs(np.log2(np.abs(self.weights[column]))) > 1000
            errors += np.where(lost, np.inf, ROUNDING * 4 * np.abs(terms) + 5e-324 * np.abs(self.weights[column]))
            total.value[block], total.error[block] = (np.bincount(row, one, block.size) for one in (terms, errors))
            total.resolved[block[row[~found.resolved]]] = False
        return total

    def precisely(self, when: float, digits: int, tick: Callable[[], None]) -> tuple[Real, Real]:
        ctx = context(2 * digits + 40)
        total = error = ctx.zero
        for term in self.terms[: np.searchsorted(self.starts, when)]:
            since = residues.number(ctx, Fraction(when) - term.delay)
            found = line.precisely(self.expr, self.points(np.array([float(since)]), True), since, digits, tick)
            if found is None:
                raise TimeoutError
            weight = precise_function(term.weight)(ctx, {})
            total, error = total + weight * found[0], error + abs(weight) * found[1]
        return total, error


class Inverse:
    """The inverse up to a horizon."""

    def __init__(self, terms: tuple[delays.Term, ...], horizon: float) -> None:
        self.terms, groups = terms, dict[sp.Expr, list[delays.Term]]()
        for term in terms:
            groups.setdefault(term.part, []).append(term)
        self.parts = [_Part(expr, own) for expr, own in groups.items() if not residues.is_rational(expr)]
        self.pieces = residues.pieces(tuple(term for term in terms if residues.is_rational(term.part)), horizon or 1.0)
        self.starts, self.rests = _in_two(self.pieces.delays)

    def __call__(self, times: Array) -> tuple[Array, Array]:
        """The values, and bounds on their absolute errors."""
        value, error, index = np.zeros(times.size), np.zeros(times.size), np.flatnonzero(times > 0)
        error[index], deadline = np.inf, time.thread_time() + _SECONDS_A_CALL
        for careful, kind in _PASSES if self.parts else _PASSES[:1]:
            if index.size:
                found, bound, resolved = self._in_doubles(times[index], careful, kind)
                better = ~(bound > error[index]) & ((bound < np.inf) | (error[index] == np.inf))
                value[index[better]], error[index[better]] = (
                    found[better],
                    np.nan_to_num(bound[better], nan=np.inf, posinf=np.inf),
                )
                index = index[~_accurate(value[index], error[index]) & resolved]
        for i in index:
            value[i], error[i] = self._in_mpmath(times[i], value[i], error[i], deadline)
        for i in np.flatnonzero(np.isin(times, self._beginnings)):
            jump, share = self._jump(times[i]), 0.5 if times[i] else 1.0
            value[i], error[i] = value[i] + share * jump, error[i] + 2 * ROUNDING * abs(jump)
        return value, np.where(error == error, error, np.inf)

    @cached_property
    def _beginnings(self) -> Array:
        return np.array([float(term.delay) for term in self.terms])

    def _piece(self, times: Any) -> Any:
        return np.searchsorted(self.starts, times) - 1

    def _in_doubles(self, times: Array, careful: bool, kind: type) -> tuple[Array, Array, Mask]:
        piece, resolved = self._piece(times), np.ones(times.size, dtype=bool)
        value, error = self.pieces.in_doubles(piece, times - self.starts[piece] - self.rests[piece])
        for part in self.parts:
            found = part.in_doubles(times.astype(kind), careful)
            value, error, resolved = value + found.value, error + found.error, resolved & found.resolved
        return value, error, resolved

    def _in_mpmath(self, when: float, value: float, error: float, deadline: float) -> tuple[float, float]:
        """Each run is on another line and has more digits, so that the error of the one before bounds its own."""
        deadline = min(deadline, time.thread_time() + _SECONDS_A_POINT)

        def tick() -> None:
            if time.thread_time() > deadline:
                raise TimeoutError

        piece = self._piece(when)
        # A time that rounds to a delay is that delay.
        exact = next(
            (delay for delay in self.pieces.delays[piece + 1 : piece + 2] if float(delay) == when), Fraction(when)
        )
        rational, before = self.pieces.precise(piece, exact), None
        with suppress(TimeoutError, *_UNEVALUATED):
            for digits in _DIGITS:
                found = [part.precisely(when, digits, tick) for part in self.parts]
                total, bound = rational + sum(one[0] for one in found), self.pieces.noise + sum(one[1] for one in found)
                bound += 0 if not found else math.inf if before is None else 2 * abs(total - before)
                if bound < abs(total) * TOLERANCE / 4 and math.isinf(float(total)):
                    return float(total), 1.0  # infinity is the nearest double
                if (bound := float(bound + ROUNDING * abs(total))) < error or value != value:
                    value, error = float(total) + 0.0, bound
                if not found or _accurate(value, error):
                    break
                before = total
        return value, error

    def _jump(self, when: float) -> float:
        """By the initial value theorem, a term starts at the limit of w times its part."""
        ends = []
        for decades in (150, 300):
            ctx = context(60 + 3 * decades)
            starting = (self.terms[k] for k in np.flatnonzero(self._beginnings == when))
            values = (precise_function(term.weight)(ctx, {}) * far_right(term.part, decades).real for term in starting)
            ends.append(ctx.fsum(values) * 10**decades)
        near, far = ends
        if abs(far - near) <= abs(far) * 1e-15:
            return float(far)
        return (
            0.0
            if abs(far) < abs(near) / 10
            else math.inf * (1 if far > 0 else -1)
            if abs(far) > abs(near) * 1.2
            else math.nan
        )
