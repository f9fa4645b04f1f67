"""SymPy expressions as broadcasting NumPy functions, lambdified once for each structure."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from symdeg.symbolic.lowering import KERNELS, lower

Point = Mapping[str, Any]
"""Numbers or arrays, by the name of their symbol."""


class _Printer(StrPrinter):
    """Lowered expressions hold only arithmetic and calls, so Python's own syntax nearly serves."""

    def _print_Float(self, number: sp.Expr) -> str:
        return repr(float(number)) if np.isfinite(float(number)) else f"float('{float(number)}')"

    _print_Rational = _print_Half = _print_Pi = _print_Exp1 = _print_EulerGamma = _print_Float
    _print_Infinity = _print_NegativeInfinity = _print_NaN = _print_Integer = _print_Float

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        base = self.parenthesize(power.base, PRECEDENCE["Pow"], strict=False)
        if power.exp in (sp.S.Half, -sp.S.Half, -1):
            root = base if power.exp == -1 else f"sqrt({base})"
            return root if power.exp > 0 else f"(1/{root})"
        return f"{base}**({self._print(power.exp)})"


class Compiled:
    """Several expressions as one function of a Point, with their common parts computed once."""

    def __init__(self, exprs: tuple[sp.Expr, ...]) -> None:
        self.exprs = exprs
        symbols = set().union(*(expr.free_symbols for expr in exprs))
        self.names = sorted({symbol.name for symbol in symbols})
        # Users' names never reach the generated code, where they could shadow a kernel or be a keyword.
        arguments = [sp.Symbol(f"_{i}") for i in range(len(self.names))]
        renamed = {symbol: arguments[self.names.index(symbol.name)] for symbol in symbols}
        lowered = [lower(expr).xreplace(renamed) for expr in exprs]
        self._function = sp.lambdify(
            arguments, lowered, modules=[KERNELS], printer=_Printer(), cse=_cse, use_imps=False, docstring_limit=0
        )

    def __call__(self, at: Point) -> list[Any]:
        """The values. One that doesn't depend on an array stays a scalar."""
        arguments = (at[name] for name in self.names)
        with np.errstate(all="ignore"):
            return self._function(*(a if isinstance(a, np.ndarray | np.generic) else np.float64(a) for a in arguments))

    def one(self, at: Point) -> Any:
        return self(at)[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return compiled, self.exprs


def _cse(exprs: list[sp.Expr]) -> Any:
    return sp.cse(exprs, symbols=sp.numbered_symbols("_common"), order="none")


@lru_cache(maxsize=2048)
def compiled(*exprs: sp.Expr) -> Compiled:
    return Compiled(tuple(map(sp.S, exprs)))


def take(at: Point, index: Any) -> dict[str, Any]:
    """The same Point at some entries of its arrays."""
    return {name: value[index] if getattr(value, "ndim", 0) else value for name, value in at.items()}
