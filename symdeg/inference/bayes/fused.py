"""The whole log posterior as one function of Python floats, where the likelihood is a formula in a few fixed sums.

The general likelihood spends most of a call on bookkeeping, which counts when a sampler calls it 15,000 times. This is
the same derived formula without that. It is used only after it has been seen to agree with the general one, so a term
that it doesn't know of, such as that of rounded readings, can't be lost.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from scipy.special import cython_special

from symdeg.inference.bayes.density import Formulas, Laplace
from symdeg.inference.estimation import Search
from symdeg.inference.statistics.sums import Sums
from symdeg.models.likelihood import DATA, UnitLikelihood
from symdeg.numeric import Array
from symdeg.numeric.newton import Function
from symdeg.symbolic.lowering import KERNELS, lower_plainly
from symdeg.symbolic.printing import lambdified
from symdeg.symbols import dt, t, x

_LENGTHS = 6  # distinct ones, each of which gets its own copy of a term
_ON_FLOATS: dict[str, Callable[..., object]] = {
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "loggamma": math.lgamma,
    "polygamma": lambda order, a: cython_special.psi(a),  # only the first derivative of a log-gamma arises
}


def fused(near: Laplace) -> Function | None:
    """The same function as `near.at`, if there is a quick form of it."""
    quick, size = _built(near), near.mode.size
    if quick is None:
        return None
    for scores in (np.zeros(size), *4 * np.eye(size), *-4 * np.eye(size)):
        (value, gradient), (right, its) = quick(scores), near.at(scores)
        if not np.abs([value - right, *(gradient - its)]).max() < 1e-7 + 1e-12 * abs(right):
            return None
    return quick


def _suits(likelihood: UnitLikelihood, search: Search) -> bool:
    """Whether units are alike, and each term either holds no free parameter or depends on the step's length alone."""
    data = (({dt} if term.has(*search.free) else {dt, x}, term.free_symbols & set(DATA)) for term in likelihood.terms)
    plain = likelihood.clock == t and likelihood.scale == x and not (likelihood.effects or search.objective.costly)
    return plain and all(used <= allowed for allowed, used in data)


def _built(near: Laplace) -> Function | None:
    search, size = near.density.search, near.mode.size
    (likelihood, *others), steps = search.form.likelihoods(), search.steps
    if others or not _suits(likelihood, search):
        return None
    terms = dict(zip(likelihood.sums, likelihood.terms, strict=True))
    steady = {name.name: term for name, term in terms.items() if not term.has(*search.free)}
    sums = steps if isinstance(steps, Sums) else Sums.of(steps.dt, steps.dy, steady.values(), search.fixed)
    lengths = sums.lengths.nodes.size if len(steady) < len(terms) else 0
    if lengths > _LENGTHS:
        return None
    found = _lambdified(likelihood.total.expr, tuple(terms.items()), search.free, near.density.formulas, lengths)
    if found is None:
        return None
    numbers: dict[str, Any] = {**near.density.numbers, **search.fixed}
    numbers |= {name: sums.term(term, search.fixed) for name, term in steady.items()}
    for k in range(lengths):
        numbers |= {f"length {k}": sums.lengths.nodes[k], f"count {k}": sums.lengths.weights[k]}
    numbers |= {f"mode {i}": near.mode[i] for i in range(size)}
    numbers |= {f"axis {i} {j}": near.axes[i, j] for i, j in np.ndindex(size, size)}
    function, names = found
    given = [float(numbers[name]) for name in names]

    def at(scores: Array) -> tuple[float, Array]:
        try:
            value, *gradient = function(*given, *scores.tolist())
        except (ArithmeticError, ValueError):  # where NumPy would give an infinity or NaN
            return -math.inf, np.zeros(size)
        return value, np.array(gradient)

    return at


@lru_cache(maxsize=64)
def _lambdified(
    total: sp.Expr,
    terms: tuple[tuple[sp.Symbol, sp.Expr], ...],
    free: tuple[sp.Symbol, ...],
    formulas: Formulas,
    lengths: int,
) -> tuple[Callable[..., list[float]], list[str]] | None:
    """The density and its gradient as a function of the named numbers and then the scores, if floats can serve."""

    def real(name: str) -> sp.Symbol:
        return sp.Symbol(name, real=True)

    def over_lengths(term: sp.Expr) -> sp.Expr:
        copies = (term.xreplace({dt: sp.Symbol(f"length {k}", positive=True)}) for k in range(lengths))
        return sp.Add(*(real(f"count {k}") * copy for k, copy in enumerate(copies)))

    loglik = total.xreplace({name: over_lengths(term) for name, term in terms if term.has(*free)})
    log = loglik.xreplace(dict(zip(free, formulas.values, strict=True))) + formulas.log_prior
    fractional = any(not (p.exp.is_integer or p.base.is_positive) for p in log.atoms(sp.Pow))  # it may turn complex
    if fractional or not all(isinstance(call, sp.exp | sp.log | sp.loggamma) for call in log.atoms(sp.Function)):
        return None
    places = range(len(free))
    scores, slopes = [real(f"score {j}") for j in places], [log.diff(z) for z in formulas.coordinates]
    exprs = [log, *(sp.Add(*(real(f"axis {i} {j}") * slopes[i] for i in places)) for j in places)]
    moved = {
        z: real(f"mode {i}") + sp.Add(*(real(f"axis {i} {j}") * scores[j] for j in places))
        for i, z in enumerate(formulas.coordinates)
    }
    lowered = [lower_plainly(expr).xreplace(moved) for expr in exprs]
    names = sorted({symbol.name for expr in lowered for symbol in expr.free_symbols} - {s.name for s in scores})
    return lambdified([*map(sp.Symbol, names), *scores], lowered, KERNELS | _ON_FLOATS), names
