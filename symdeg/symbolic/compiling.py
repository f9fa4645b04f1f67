"""SymPy expressions as broadcasting NumPy functions, lambdified once for each structure."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symdeg.symbolic.lowering import KERNELS, lower, lower_plainly
from symdeg.symbolic.printing import lambdified
from symdeg.symbolic.slopes import slope

Point = Mapping[str, Any]
"""Numbers or arrays, by the name of their symbol."""


class Compiled:
    """Several expressions as one function of a Point, with their common parts computed once."""

    def __init__(self, exprs: tuple[sp.Expr, ...], lowering: Callable[[sp.Expr], sp.Expr] = lower) -> None:
        self.exprs = exprs
        symbols = set().union(*(expr.free_symbols for expr in exprs))
        self.names = sorted({symbol.name for symbol in symbols})
        self._function = lambdified(list(map(sp.Symbol, self.names)), list(map(lowering, exprs)), KERNELS)

    def __call__(self, at: Point) -> list[Any]:
        """The values. One that doesn't depend on an array stays a scalar."""
        arguments = (at[name] for name in self.names)
        with np.errstate(all="ignore"):
            return self._function(*(a if isinstance(a, np.ndarray | np.generic) else np.float64(a) for a in arguments))

    def one(self, at: Point) -> Any:
        return self(at)[0]

    def __reduce__(self) -> tuple[object, ...]:
        return compiled, self.exprs


@lru_cache(maxsize=2048)
def compiled(*exprs: sp.Expr) -> Compiled:
    return Compiled(tuple(map(sp.S, exprs)))


@lru_cache(maxsize=1024)
def with_gradient(exprs: tuple[sp.Expr, ...], symbols: tuple[sp.Symbol, ...]) -> Compiled:
    """Each expression, followed by its derivative in each symbol."""
    return compiled(*(part for expr in exprs for part in (expr, *(slope(expr, symbol) for symbol in symbols))))


@lru_cache(maxsize=256)
def quick_gradient(expr: sp.Expr, symbols: tuple[sp.Symbol, ...] = ()) -> Callable[[Point], list[Any]]:
    """The same for a smooth curve at very many points, in plain arithmetic wherever that doesn't overflow."""
    plain = Compiled((expr, *(slope(expr, symbol) for symbol in symbols)), lower_plainly)
    if not expr.has(sp.exp):
        return plain

    def function(at: Point) -> list[Any]:
        found = plain(at)
        with np.errstate(all="ignore"):
            if np.isfinite(sum(map(np.add.reduce, map(np.ravel, found)))):
                return found
        table = np.array(np.broadcast_arrays(*found))
        lost = ~np.isfinite(table).all(axis=0)
        here = {name: np.broadcast_to(at[name], lost.shape)[lost] for name in plain.names}
        table[:, lost] = np.broadcast_arrays(*with_gradient((expr,), symbols)(here))
        return list(table)

    return function


def take(at: Point, index: object) -> dict[str, Any]:
    """The same Point at some entries of its arrays."""
    return {name: value[index] if getattr(value, "ndim", 0) else value for name, value in at.items()}
