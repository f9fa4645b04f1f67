"""The lifetime of a process whose jumps are all whole multiples of one size, from its generating function."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.numeric import Array, Complex, Index
from symdeg.numeric.circle import coefficients
from symdeg.numeric.inversion import Multiples
from symdeg.numeric.logs import EPS, Estimate, choose, complement
from symdeg.passage.inversion import TransformRoute
from symdeg.passage.route import Quantity
from symdeg.passage.transform import Transform
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbolic.counts import SLACK
from symdeg.symbols import w

_MOST_DRAWN = 2**14
_FINEST = 1000  # the largest denominator in a ratio of two jump sizes
Form = Callable[[Complex, Complex, Point], tuple[Complex, Complex]]
"""Of w times the span, the log transform and the values: a power series in exp(-w span), as a log and a factor."""


@lru_cache(maxsize=512)
def jump_sizes(expr: sp.Expr) -> tuple[sp.Expr, ...]:
    """If the expression depends on w through terms exp(-c w) alone, each of those c."""
    powers = [node for node in expr.atoms(sp.exp, sp.Pow) if not node.base.has(w) and node.exp.has(w)]
    powers = sorted((node for node in powers if not node.exp.diff(w).has(w)), key=sp.default_sort_key)
    if expr.has(sp.Integral) or expr.xreplace({node: sp.Dummy() for node in powers}).has(w):
        return ()
    return tuple(sp.Abs(node.exp.diff(w) * sp.log(node.base)) for node in powers)


def _divisor(ratios: Iterable[float]) -> int | None:
    """The least whole number that makes all the ratios whole."""
    pairs = [(ratio, Fraction(ratio).limit_denominator(_FINEST)) for ratio in ratios]
    exact = all(abs(near - ratio) <= 1e-14 * ratio for ratio, near in pairs)
    return math.lcm(*(near.denominator for _, near in pairs)) if exact else None


@lru_cache(maxsize=512)
def span_of(expr: sp.Expr) -> sp.Expr | None:
    """The largest h of which all the sizes of jumps are multiples, if there is one whatever the parameters are."""
    ratios = [size / jump_sizes(expr)[0] for size in jump_sizes(expr)]
    divisor = _divisor(map(float, ratios)) if ratios and all(ratio.is_number for ratio in ratios) else None
    return None if divisor is None else jump_sizes(expr)[0] / divisor


class Lattice(TransformRoute):
    """Each tail is a coefficient of a power series with positive terms. The smaller one is computed."""

    name = "inversion"
    refusal = "The threshold is too many jumps away for the sum over the lattice. Use method='birnbaum-saunders'."

    def __init__(self, transform: Transform, typical: Point) -> None:
        self.transform, span = transform, span_of(transform.expr)
        self._sizes = compiled(*(jump_sizes(transform.expr) if span is None else [span]))
        grid = {**typical, "w": -np.geomspace(1e-3, 30, 200) / max(self._sizes(typical))}
        with np.errstate(all="ignore"):
            changes = (np.diff(compiled(critical).one(grid)) for critical in transform.critical_points or ())
            self._monotone = all(not ((change > 0).any() and (change < 0).any()) for change in changes)

    def span(self, at: Point) -> Any:
        """The lattice's spacing. It is NaN if these values leave the jumps on no lattice, or on a very fine one."""
        first, *others = self._sizes(at)
        if not others:
            return first
        divisor = None if any(map(np.ndim, (first, *others))) else _divisor(size / first for size in others)
        return (
            np.nan if divisor is None or np.max(at.get("x", 0.0)) * divisor > _MOST_DRAWN * first else first / divisor
        )

    def inside(self, quantity: Quantity, at: Point, position: Array) -> Estimate:
        count = np.ceil(position / self.span(at) * float(1 - SLACK)) - 1  # the most jumps that a survivor has had
        if np.isnan(count).any():
            return Estimate(np.full(count.size, np.nan), np.full(count.size, np.inf))
        if quantity == "pdf":
            return self._series(self._flux, at, count, True)
        found = self.below(at, count)
        small = found.log < -0.7
        if (index := np.flatnonzero(~small)).size:
            found.log[index], found.error[index] = self.above(take(at, index), count[index])
        np.minimum(found.log, 0.0, out=found.log)
        return choose(small == (quantity == "sf"), found, complement(found))

    def mass(self, at: Point, count: Array, multiples: Multiples | None = None) -> Estimate:
        """The chance of exactly that many spans."""
        return self._series(lambda v, log, _: (log, np.ones(1)), at, count, True, multiples)

    def below(self, at: Point, count: Array, multiples: Multiples | None = None) -> Estimate:
        """Of at most that many."""
        return self._series(lambda v, log, _: (log, -1 / np.expm1(-v)), at, count, False, multiples)

    def above(self, at: Point, count: Array) -> Estimate:
        """Of more."""

        def form(v: Complex, log: Complex, _: Point) -> tuple[Complex, Complex]:
            sign = np.where(log.real > 0, 1.0, -1.0)
            return np.where(sign > 0, log, 0.0), -sign * np.expm1(-sign * log) / np.expm1(-v)

        return self._series(form, at, count, True)

    def _flux(self, v: Complex, log: Complex, at: Point) -> tuple[Complex, Complex]:
        return log, compiled(self.transform.pace).one(at) / np.expm1(-v)

    def _series(
        self, form: Form, at: Point, count: Array, crosses: bool, multiples: Multiples | None = None
    ) -> Estimate:
        span = self.span(at) + 0 * count

        def series(v: Complex, index: Index) -> tuple[Complex, Complex]:
            here = {**take(at, index), "w": v / span[index]}
            return form(v, self.transform.log(here["w"], here), here)

        with np.errstate(all="ignore"):
            edge = self.transform.edge(at, self._monotone) * span if crosses else 0 * count
        found = coefficients(series, count, edge, multiples)
        return Estimate(found.log, found.error + EPS)

    def draw(self, at: Point, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Draws of the jumps' sum, by bisection on its distribution function. Like draws share their work."""
        flat = {name: np.broadcast_to(v, shape).ravel() if np.ndim(v) or name == "t" else v for name, v in at.items()}
        columns = np.array([value for value in flat.values() if np.ndim(value)])
        law = np.unique(columns, axis=1, return_inverse=True)[1].ravel()
        logs = -rng.standard_exponential(law.size)
        low, high = np.full(logs.size, -1.0), np.full(logs.size, np.inf)
        while (going := np.flatnonzero(high - low > 1)).size:
            trial = np.where(high < np.inf, np.floor((low + high) / 2), 2 * low + 2)[going]
            if trial.max() > _MOST_DRAWN:
                raise NotAvailableError(
                    f"An increment of this process can pass {_MOST_DRAWN} times its lattice's spacing, which is too "
                    "far to draw. Give shorter times between readings, or state jumps that large by a continuous "
                    "distribution."
                )
            _, firsts, owner = np.unique(law[going] + 1j * trial, return_index=True, return_inverse=True)
            found = self.below(take(flat, going[firsts]), trial[firsts]).log[owner]
            low[going], high[going] = np.where(found < logs[going], [trial, high[going]], [low[going], trial])
        return (high * self.span(flat)).reshape(shape)
