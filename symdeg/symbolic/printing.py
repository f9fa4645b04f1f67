"""Lowered expressions as Python functions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter


class _Printer(StrPrinter):
    """Lowered expressions hold only arithmetic and calls, so Python's own syntax nearly serves."""

    def _print_Float(self, number: sp.Expr) -> str:
        return repr(float(number)) if np.isfinite(float(number)) else f"float('{float(number)}')"

    _print_Rational = _print_Half = _print_Pi = _print_Exp1 = _print_EulerGamma = _print_Float
    _print_Infinity = _print_NegativeInfinity = _print_NaN = _print_Integer = _print_Float

    def _print_ImaginaryUnit(self, _: sp.Expr) -> str:
        return "float('nan')"  # our formulas are real, so this is the logarithm or the root of a negative number

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        base = self.parenthesize(power.base, PRECEDENCE["Pow"], strict=False)
        if power.exp in (sp.S.Half, -sp.S.Half, -1):
            root = base if power.exp == -1 else f"sqrt({base})"
            return root if power.exp > 0 else f"(1/{root})"
        return f"{base}**({self._print(power.exp)})"


def lambdified(
    symbols: Sequence[sp.Symbol], lowered: Sequence[sp.Expr], kernels: Mapping[str, Any]
) -> Callable[..., list[Any]]:
    """Users' names never reach the generated code, where they could shadow a kernel or be a keyword."""
    arguments = {symbol.name: sp.Symbol(f"_{i}") for i, symbol in enumerate(symbols)}
    renamed = [expr.xreplace({s: arguments[s.name] for s in expr.free_symbols}) for expr in lowered]
    return sp.lambdify(
        list(arguments.values()), renamed, [kernels], printer=_Printer(), cse=_cse, use_imps=False, docstring_limit=0
    )


def _cse(exprs: list[sp.Expr]) -> Any:
    return sp.cse(exprs, symbols=sp.numbered_symbols("_common"), order="none")
