"""The whole log posterior as one function of Python floats, where the likelihood is a formula in a few fixed sums.

The general likelihood spends most of a call on bookkeeping, which counts when a sampler calls it 15,000 times. This is
the same derived formula without that. It is used only after it has been seen to agree with the general one, so a term
that it doesn't know of, such as that of rounded readings, can't be lost.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from operator import add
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
from symdeg.symbolic.standard import standard
from symdeg.symbols import dt, t, x

_LENGTHS = 6  # distinct ones, each of which gets its own copy of a term
_UNITS = 30  # beyond which arrays are quicker than a loop
_SHARE = sp.Symbol("share of the prior", positive=True)


def _loggamma(a: float) -> float:
    if a > 1e9:  # a difference of two such values would have too few digits
        raise OverflowError
    return math.lgamma(a)


_ON_FLOATS: dict[str, Callable[..., object]] = {
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "loggamma": _loggamma,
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
    """Whether it is a formula in sums whose terms hold no free parameter, or depend on the step's length alone."""
    data = (({dt} if term.has(*search.free) else {dt, x}, term.free_symbols & set(DATA)) for term in likelihood.terms)
    plain = likelihood.clock == t and likelihood.scale == x and not (likelihood.latent or search.objective.costly)
    return plain and all(used <= allowed for allowed, used in data)


def _built(near: Laplace) -> Function | None:
    search, size = near.density.search, near.mode.size
    (likelihood, *others), steps = search.form.likelihoods(), search.steps
    if others or not _suits(likelihood, search):
        return None
    terms = dict(zip(likelihood.sums, likelihood.terms, strict=True))
    steady = {name.name: term for name, term in terms.items() if not term.has(*search.free)}
    if isinstance(steps, Sums):
        units = [steps]
    elif (
        len(cuts := steps.offsets[1:-1] if likelihood.effects else steps.offsets[:0]) < _UNITS
    ):  # those that are alike count as one
        columns = zip(np.split(steps.dt, cuts), np.split(steps.dy, cuts), strict=True)
        units = [Sums.of(lengths, rises, steady.values(), search.fixed) for lengths, rises in columns]
    else:
        return None
    lengths = max(own.lengths.nodes.size for own in units) if len(steady) < len(terms) else 0
    if lengths > _LENGTHS:
        return None
    found = _lambdified(likelihood.total.expr, tuple(terms.items()), search.free, near.density.formulas, lengths)
    if found is None:
        return None
    function, names = found
    common: dict[str, Any] = {**near.density.numbers, **search.fixed, _SHARE.name: 1 / len(units)}
    common |= {f"mode {i}": near.mode[i] for i in range(size)}
    common |= {f"axis {i} {j}": near.axes[i, j] for i, j in np.ndindex(size, size)}

    def arguments(sums: Sums) -> list[float]:
        numbers = common | {name: sums.term(term, search.fixed) for name, term in steady.items()}
        nodes, weights = np.resize(sums.lengths.nodes, lengths), np.pad(sums.lengths.weights, (0, lengths))
        for k in range(lengths):
            numbers |= {f"length {k}": nodes[k], f"count {k}": weights[k]}
        return [float(numbers[name]) for name in names]

    first, *rest = map(arguments, units)

    def at(scores: Array) -> tuple[float, Array]:
        place = scores.tolist()
        try:
            totals = function(*first, *place)
            for own in rest:
                totals = list(map(add, totals, function(*own, *place)))
        except (ArithmeticError, ValueError):  # this far out, the general function has the care that is needed
            return near.at(scores)
        return totals[0], np.array(totals[1:])

    return at


@lru_cache(maxsize=64)
def _lambdified(
    total: sp.Expr,
    terms: tuple[tuple[sp.Symbol, sp.Expr], ...],
    free: tuple[sp.Symbol, ...],
    formulas: Formulas,
    lengths: int,
) -> tuple[Callable[..., list[float]], list[str]] | None:
    """One unit's part of the density and its gradient, from the named numbers and then the scores, if floats serve."""

    def real(name: str) -> sp.Symbol:
        return sp.Symbol(name, real=True)

    def over_lengths(term: sp.Expr) -> sp.Expr:
        copies = (term.xreplace({dt: sp.Symbol(f"length {k}", positive=True)}) for k in range(lengths))
        return sp.Add(*(real(f"count {k}") * copy for k, copy in enumerate(copies)))

    loglik = standard(total).xreplace({name: over_lengths(term) for name, term in terms if term.has(*free)})
    log = loglik.xreplace(dict(zip(free, formulas.values, strict=True))) + _SHARE * formulas.log_prior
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
