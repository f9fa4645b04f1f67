"""A user's transform as an exact expression in w, written so that its principal branches are the right ones."""

import math
import numbers
from collections.abc import Mapping
from functools import lru_cache

import sympy as sp

from symdeg.errors import ModelError, NotAvailableError
from symdeg.laplace import kernels, polynomials
from symdeg.laplace.kernels import w
from symdeg.laplace.values import far_right
from symdeg.symbolic.budget import within_budget
from symdeg.symbolic.formula import Formula
from symdeg.symbolic.parsing import VARIABLES, Parser, expression, number, operate
from symdeg.symbolic.vocabulary import Known

_CALLS = 6_000_000
_ROOT_DIGITS = 420
_I = sp.Symbol("I")


def transform(given: object, values: Mapping[str, object]) -> sp.Expr:
    """In w alone. Each decimal is the fraction that was typed, so that three delays of 0.1 make one of 0.3."""
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(value) < math.inf:  # type: ignore[operator]
            raise ModelError(f"The parameter {name} is {value!r:.60}. Give one finite number.")
    given = given.standard() if isinstance(given, Formula) else given
    if not isinstance(given, str | sp.Expr | numbers.Real):
        raise ModelError(f"A transform can't be a {type(given).__name__}. Give text or a SymPy expression in w or s.")
    return _exact(given, tuple(sorted((name, float(value)) for name, value in values.items())))  # type: ignore[arg-type]


def _exact_exp(z: sp.Expr) -> sp.Expr:
    """`operate` would round exp(-11.73), and the terms of a damped square wave would no longer cancel."""
    found = operate(sp.exp, z) if z.has(sp.log) else sp.exp(z)
    return sp.nan if found is None else found


class _ExactParser(Parser):
    functions: Mapping[str, Known] = {**Parser.functions, "exp": Known(_exact_exp)}

    def number(self, token: str) -> sp.Expr:
        return sp.Rational(repr(float(number(float(token)))))

    def name(self, token: str) -> sp.Expr:
        return sp.pi if token == "pi" else sp.Symbol(token)


@lru_cache(maxsize=256)
def _exact(given: object, values: tuple[tuple[str, float], ...]) -> sp.Expr:
    typed, known = isinstance(given, str), dict(values)
    given = given.xreplace({sp.I: _I}) if isinstance(given, sp.Expr) else given
    expr = _ExactParser(str(given)).parse() if typed else expression(given, "The transform", VARIABLES.values())
    symbols = {symbol.name: symbol for symbol in expr.free_symbols}
    imaginary = None if "I" in known else symbols.pop("I", None)
    variable = next((name for name in "ws" if name in symbols and name not in known), None)
    if unknown := sorted(set(known) - set(symbols)):
        raise ModelError(f"The transform has no parameter {unknown[0]!r}. Leave it out.")
    if missing := sorted(set(symbols) - set(known) - {variable}):
        raise ModelError(
            f"The transform needs a value for {', '.join(missing)}. Pass it as a keyword, and call the variable w or s."
        )
    exact = {one: sp.Rational(repr(float(one))) for one in expr.atoms(sp.Float) if one._prec <= 53}  # noqa: SLF001
    exact |= {one: sp.Rational(str(one)) for one in expr.atoms(sp.Float) if one not in exact}
    exact |= {symbol: w if name == variable else sp.Rational(repr(known[name])) for name, symbol in symbols.items()}
    return _real(_substituted(expr, exact | {imaginary: _I})) if imaginary else _substituted(expr, exact)


def _real(expr: sp.Expr) -> sp.Expr:
    """Conjugate poles are multiplied out."""
    sides = within_budget(lambda: [sp.expand(side) for side in expr.xreplace({_I: sp.I}).as_numer_denom()])
    if sides is None or any(side.has(sp.I, sp.zoo, sp.nan) for side in sides):
        raise ModelError(
            "The imaginary unit I doesn't cancel from the transform. Only real functions can be inverted: write each "
            "pair of conjugates as one real term, such as (s + 1)**2 + 4."
        )
    return sides[0] / sides[1]


def _substituted(expr: sp.Expr, exact: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    if expr in exact or not expr.args:
        return exact.get(expr, expr)
    args = [_substituted(arg, exact) for arg in expr.args]
    if expr.is_Pow and args[1].is_Rational and max(abs(args[1].p), args[1].q) > 500:
        # SymPy would raise any number in the base to that power exactly, or factorise it.
        factor, rest = args[0].as_independent(w, as_Add=False)
        if factor != 1 and factor.is_positive:
            return sp.exp(sp.Mul(args[1], sp.log(factor), sp.S.One, evaluate=False), evaluate=False) * rest ** args[1]
        return sp.Pow(*args)
    plain = not isinstance(expr, sp.Function | sp.Pow) or isinstance(expr, sp.hyper) or any(a.has(w) for a in args)
    build = _exact_exp if isinstance(expr, sp.exp) else expr.func
    if (found := expr.func(*args) if plain else operate(build, *args)) is None or found.has(sp.zoo, sp.nan):
        raise ModelError("The transform is not real and finite at these values. Look for a division by 0.")
    return found


@lru_cache(maxsize=256)
def continued(expr: sp.Expr) -> sp.Expr:
    """The same function for large real w, in a form that is its analytic continuation to the left.

    The principal root of w⁴ + 1, or of cosh √w, jumps along curves that run far into the right half plane. So a root or
    a logarithm is taken of each factor alone, after whatever grows has been drawn out of a sum.
    """
    if (found := within_budget(lambda: _rewritten(expr), _CALLS)) is None:
        raise NotAvailableError("The transform is too large for SymPy to take apart. Invert its terms one by one.")
    return found


def _rewritten(expr: sp.Expr) -> sp.Expr:
    if expr == w or not expr.has(w):
        return expr
    if isinstance(expr, sp.Integral | sp.Sum):
        raise _unknown(expr)
    args = [_rewritten(arg) for arg in expr.args]
    if expr.is_Add:
        return sp.Add(*args)
    if expr.is_Mul:
        return merged(sp.Mul(*args))
    if expr.is_Pow:
        return _exp(args[1] * _log(args[0])) if args[1].has(w) else _power(*args)
    if isinstance(expr, sp.exp | sp.log):
        return _exp(args[0]) if isinstance(expr, sp.exp) else _log(args[0])
    if isinstance(expr, sp.beta):
        return _rewritten(expr.rewrite(sp.gamma))
    if not isinstance(expr, sp.Function) or any(arg.has(w) for arg in args[:-1]):
        raise _unknown(expr)
    return _function(expr, *args)


def _unknown(expr: sp.Expr) -> NotAvailableError:
    return NotAvailableError(
        f"symdeg can't invert a transform that holds {expr!s:.80}: it is not analytic in w, or has no complex "
        "version here. Write it with the functions that docs/numerics.md lists."
    )


def _function(expr: sp.Expr, *args: sp.Expr) -> sp.Expr:
    name, z, order = type(expr).__name__, args[-1], args[0]
    large, sign = abs(far_right(z)) > 2 * abs(far_right(z, 30)), 1 if far_right(z).real > 0 else -1
    if name in ("tan", "cot", "tanh", "coth"):
        sine, cosine = (getattr(sp, part + name[3:]) for part in ("sin", "cos"))
        ratio = _function(sine(w), z) / _function(cosine(w), z)
        return merged(ratio if name.startswith("tan") else 1 / ratio)
    if name in ("sinh", "cosh") and large:
        return merged(
            _exp(sign * z) * (sign * (1 - _exp(-2 * sign * z)) if name == "sinh" else 1 + _exp(-2 * sign * z)) / 2
        )
    if name in ("asinh", "acosh") and large and (sign > 0 or name == "asinh"):
        return sign * (_log(sign * z) + sp.log(1 + sp.sqrt(1 + (1 if name == "asinh" else -1) / z**2)))
    if name == "atan" and large:
        return sign * sp.pi / 2 - sp.atan(1 / z, evaluate=False)
    if name == "erfc" or (name == "erf" and large):
        tail = _exp(-(z**2)) * kernels.scaled_erfc(sign * z)
        return sign * (1 - tail) if name == "erf" else tail if sign > 0 else 2 - tail
    if name in ("gamma", "loggamma"):
        return _exp(kernels.log_gamma(z)) if name == "gamma" else kernels.log_gamma(z)
    if name in ("besselk", "besseli"):
        return (
            _exp(-z) * kernels.scaled_besselk(*args) if name == "besselk" else _exp(z) * kernels.scaled_besseli(*args)
        )
    if name in ("uppergamma", "lowergamma"):
        upper = _exp(-z) * kernels.scaled_uppergamma(order, z)
        return upper if name == "uppergamma" else sp.gamma(order) - upper
    if name == "expint":
        return _power(z, order - 1) * _exp(-z) * kernels.scaled_uppergamma(1 - order, z)
    if name == "Ei" and sign < 0:
        return -_exp(z) * kernels.scaled_uppergamma(0, -z)
    if type(expr) not in kernels.KERNELS:
        raise _unknown(expr)
    return expr.func(*args) if name == "hyper" else expr.func(*args, evaluate=False)


def _exp(z: sp.Expr) -> sp.Expr:
    """SymPy would turn exp(k log g) into a power of g, and work out a number's power in full."""
    return sp.exp(z, evaluate=False) if z != 0 else sp.S.One


def merged(product: sp.Expr) -> sp.Expr:
    """With one exponential, in which terms can cancel."""
    factors = sp.Mul.make_args(product)
    powers = [factor for factor in factors if isinstance(factor, sp.exp) and factor.has(w)]
    if len(powers) < 2:
        return product
    return sp.Mul(*(factor for factor in factors if factor not in powers), _exp(sp.Add(*(p.args[0] for p in powers))))


def _power(base: sp.Expr, power: sp.Expr) -> sp.Expr:
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(base)] if power.is_Integer else _factors(base)
    return merged(sp.Mul(*(_exp(k * power) if g is sp.E else g ** (k * power) for g, k in factors)))


def _log(z: sp.Expr) -> sp.Expr:
    return sp.Add(*(k if g is sp.E else k * sp.log(g) for g, k in _factors(z)))


def _factors(expr: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """Bases and their powers. Each base keeps clear of the negative axis, right of its singularities."""
    if not far_right(expr).real > 0:
        raise ModelError(
            f"The transform takes a root or a logarithm of {expr!s:.80}, which is not positive for large w. Only "
            "real functions can be inverted: check its signs."
        )
    found = []
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(expr)):
        base = base if far_right(base).real > 0 or not power.is_Integer else -base
        own = _factors_of_sum(base) if base.is_Add and base.has(w) else _factors_of_function(base)
        found += [(g, k * power) for g, k in own]
    return [(base, power) for base, power in found if base != 1]


def _factors_of_function(base: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """One that goes like a high power of w, as atan(1/w³) does, would cross the negative axis on any line."""
    if base.has(w) and base != w and far_right(base, 30) and far_right(base):
        order = round(float(far_right(base).context.log10(abs(far_right(base) / far_right(base, 30)))) / 30)
        if 2 <= abs(order) <= polynomials.MAX_DEGREE:
            return [(w, sp.S(order)), (base / w**order, sp.S.One)]
    return [(base, sp.S.One)]


def _factors_of_sum(total: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    if (degree := polynomials.degree(total)) <= 2:
        return [(total, sp.S.One)]
    if degree > polynomials.MAX_DEGREE:
        largest = max(total.args, key=lambda term: far_right(term).real)
        if not largest.has(w) or far_right(total / largest).real < 1e-9:
            return _factors_of_function(total)
        return [*_factors(largest), (sp.Add(*(merged(term / largest) for term in total.args)), sp.S.One)]
    found, lead = [], sp.S.One
    for polynomial, side in zip(total.as_numer_denom(), (1, -1), strict=True):
        lead *= sp.Poly(polynomial, w).LC() ** side
        for factor, count in sp.Poly(polynomial, w).sqf_list()[1]:
            found += [(piece, sp.S(side * count)) for piece in _real_factors(factor.monic())]
    return [(lead, sp.S.One), *found]


def _real_factors(monic: sp.Poly) -> list[sp.Expr]:
    """Of degree 1 or 2, with more digits than any later step uses."""
    if monic.degree() <= 2:
        return [monic.as_expr()]

    def exact(value: object) -> sp.Expr:
        return sp.Rational(sp.Float(value, _ROOT_DIGITS))

    return [
        w**2 - exact(2 * root.real) * w + exact(abs(root) ** 2) if root.imag else w - exact(root.real)
        for root, _ in polynomials.roots(monic.as_expr(), _ROOT_DIGITS)
        if root.imag >= 0
    ]
