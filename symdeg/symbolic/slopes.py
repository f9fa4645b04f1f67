"""First derivatives, the same expressions as those of `diff`.

`diff` builds and examines a `Derivative` for every part of an expression, and for every pair of factors of a product.
That takes most of its time, so sums, products, powers and the chain rule are taken here.
"""

from functools import lru_cache

import sympy as sp

_CHAIN_RULE = sp.Function._eval_derivative  # noqa: SLF001 (a function that has its own rule replaces this)


@lru_cache(maxsize=16384)
def slope(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    if symbol not in expr.free_symbols:
        return sp.S.Zero
    if expr.is_Add:
        return sp.Add(*(slope(term, symbol) for term in expr.args))
    if expr.is_Pow:
        base, power = expr.args
        through_power = own * sp.log(base) if (own := slope(power, symbol)) != 0 else sp.S.Zero
        return expr * (through_power + slope(base, symbol) * power / base)
    if not (expr.is_Mul or getattr(type(expr), "_eval_derivative", None) is _CHAIN_RULE):
        return expr.diff(symbol)
    moving = [(k, own) for k, arg in enumerate(expr.args) if (own := slope(arg, symbol)) != 0]
    if expr.is_Mul:
        return sp.Add(*(sp.Mul(*expr.args[:k], own, *expr.args[k + 1 :]) for k, own in moving))
    try:
        return sp.Add(*(expr.fdiff(k + 1) * own for k, own in moving))
    except sp.core.function.ArgumentIndexError:
        return expr.diff(symbol)
