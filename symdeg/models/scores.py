"""The score in sums over the data, the equations that set it to 0, and the estimators that solve them."""

from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.models.derivations import Recipes, numerical_derivative
from symdeg.models.likelihood import Total, UnitLikelihood
from symdeg.symbolic.budget import within_budget
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.precise import Context, Real, precise_function
from symdeg.symbolic.rules import separate
from symdeg.symbolic.solving import isolate
from symdeg.symbols import dt, t, x

Symbols = tuple[sp.Symbol, ...]

_EXAMPLE = [
    {t: sp.Rational(start, 10), dt: sp.Rational(length, 10), x: sp.Rational(rise, 10)}
    for start, length, rise in ((2, 7, 5), (9, 12, 19), (21, 4, 3))
]
"""The steps on which the checks run."""


def _listing(terms: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic:
    return sp.Eq(sp.ImmutableMatrix(list(terms)), sp.ImmutableMatrix(list(map(Total, terms.values()))), evaluate=False)


def in_step(clock: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
    """What a likelihood's dt and t are in a step dt that starts at t: the clock's advance, and its last reading."""
    end = clock.xreplace({t: t + dt})
    return {dt: end - clock, t: end}


class Gradient(NamedTuple):
    entries: list[sp.Expr]
    slopes: dict[sp.Symbol, sp.Expr]
    """The terms of the new sums, which are the derivatives of the likelihood's."""
    in_step: dict[sp.Symbol, sp.Expr]
    """The terms of all sums, in a step dt that starts at t."""


def unit_gradient(log: sp.Expr, groups: Sequence[UnitLikelihood], parameters: Symbols) -> Gradient:
    """Of a whole unit's log-likelihood. A sum that depends on a parameter brings its own derivative."""
    slopes, moved, terms = {}, {}, {}
    for own in groups:
        step = in_step(own.clock)
        for total, term in zip(own.sums, own.terms, strict=True):
            terms[total] = term.xreplace(step)
            for p in parameters:
                clock = {v: sp.Symbol(f"{v}_{p}", real=True) for v in (dt, t) if own.clock.has(p)}
                if (slope := term.diff(p) + sum(term.diff(v) * pace for v, pace in clock.items())) != 0:
                    name = moved[total, p] = sp.Symbol(f"{total}_{p}", real=True)
                    slopes[name] = slope
                    terms[name] = slope.xreplace(step | {pace: step[v].diff(p) for v, pace in clock.items()})
    entries = [log.diff(p) + sum(log.diff(s) * name for (s, q), name in moved.items() if q == p) for p in parameters]
    return Gradient(entries, slopes, terms)


def unit_score(log_likelihood: Derivation, groups: Sequence[UnitLikelihood], parameters: Symbols) -> Derivation:
    if not parameters:
        raise NotAvailableError("The model has no parameters.")
    found, (gradient, slopes, terms) = log_likelihood, unit_gradient(log_likelihood.expr, groups, parameters)
    if slopes:
        action = "Differentiate the sums in the parameters that they depend on. A name at the end marks a derivative"
        found = found.found(action, _listing(slopes))
    whole = log_likelihood.expr.xreplace(terms)
    return found.found(
        f"Differentiate the log-likelihood in {', '.join(map(str, parameters))}", sp.ImmutableMatrix(gradient)
    ).checked(
        "finite differences of the log-likelihood",
        lambda ctx, at: [numerical_derivative(whole, p)(ctx, at) for p in parameters],
        quantity=lambda score: score.xreplace(terms),
        symbols=frozenset({*whole.free_symbols, *parameters}),
    )


class Sample(NamedTuple):
    """Independent steps, of any units and any lengths."""

    log_density: Derivation
    """Of an increment x, while the clock advances by dt."""
    duration: sp.Expr
    """How far the clock advances in a step dt that starts at t."""
    parameters: Symbols

    def example(self) -> sp.Expr:
        """The log-likelihood of the example's steps."""
        return _over_example(self.log_density.expr.xreplace({dt: self.duration}))


def _over_example(term: sp.Expr) -> sp.Expr:
    return sp.Add(*(term.xreplace(step) for step in _EXAMPLE))


class _Equations(NamedTuple):
    terms: dict[sp.Symbol, sp.Expr]
    listed: Derivation
    equations: Derivation

    def in_example(self, expr: sp.Basic) -> sp.Basic:
        return expr.xreplace({total: _over_example(term) for total, term in self.terms.items()})


@lru_cache(maxsize=128)
def _equations(sample: Sample) -> _Equations:
    log, duration, parameters = sample.log_density.expr, sample.duration, sample.parameters
    if not parameters:
        raise NotAvailableError("The model has no parameters.")
    # The clock's advance and its derivatives stay whole, where separating would multiply them out.
    paces = {p: sp.Dummy(real=True) for p in parameters if duration.has(p)}
    on_clock = {dt: duration} | {pace: duration.diff(p) for p, pace in paces.items()}
    scores = sp.ImmutableMatrix([log.diff(p) + log.diff(dt) * paces.get(p, 0) for p in parameters])
    parts = [separate(score, x, *on_clock) for score in scores]
    bases = {basis.xreplace(on_clock): basis for part in parts for basis in part}
    terms = {sp.Symbol(f"S_{k}", real=True): term for k, term in enumerate(sp.ordered(bases), start=1)}
    names = {bases[term]: total for total, term in terms.items()}
    left = sp.ImmutableMatrix([sp.Add(*(c * names[basis] for basis, c in part.items())) for part in parts])
    listed = (
        sample.log_density.put({dt: duration})
        .found(f"Differentiate in {', '.join(map(str, parameters))}", scores.xreplace(on_clock))
        .found(
            "Separate the data from the parameters, and sum each function of the data over all increments",
            _listing(terms),
        )
    )
    found = _Equations(terms, listed, listed.found("Write the score in those sums. Each entry is to be 0", left))
    example = sample.example()
    return found._replace(
        equations=found.equations.checked(
            "finite differences of the log-likelihood of three increments",
            lambda ctx, at: [numerical_derivative(example, p)(ctx, at) for p in parameters],
            quantity=found.in_example,
            symbols=frozenset(parameters),
        )
    )


def _root(equation: sp.Expr, symbol: sp.Symbol) -> sp.Expr | None:
    """The one root, if a single factor of the equation holds the symbol and can be undone."""
    factors = sp.Mul.make_args(sp.numer(sp.factor(equation)))
    holding = [f for f in factors if f.has(symbol) and not f.is_positive]
    root = isolate(holding[0], symbol, sp.S.Zero) if len(holding) == 1 else None
    return None if root is None or root.has(sp.nan, sp.zoo, sp.I) or root == 0 else _tidy(root)


def _tidy(root: sp.Expr) -> sp.Expr:
    return sp.Pow(sp.factor(root.base), root.exp) if root.is_Pow else sp.factor(root)


@lru_cache(maxsize=128)
def _solved(sample: Sample) -> tuple[dict[sp.Symbol, sp.Expr], dict[sp.Symbol, sp.Expr]]:
    """By elimination: the estimators, and the equations of the parameters that have none."""
    found = _equations(sample)
    stages = [(dict[sp.Symbol, sp.Expr](), dict(zip(sample.parameters, found.equations.expr, strict=True)))]
    # A parameter that stands inside a sum could only be given in terms of itself.
    outside = [p for p in sample.parameters if not sp.Tuple(*found.terms.values()).has(p)]

    def eliminate() -> None:
        for p in outside * 2:
            roots, left = stages[-1]
            if p in left and (root := _root(left[p], p)) is not None:
                roots = {q: _tidy(other.xreplace({p: root})) for q, other in roots.items()} | {p: root}
                stages.append((roots, {q: equation.xreplace({p: root}) for q, equation in left.items() if q != p}))

    within_budget(eliminate, 600_000)
    return stages[-1]


def _estimator(sample: Sample, symbol: sp.Symbol) -> Derivation:
    found, (roots, _) = _equations(sample), _solved(sample)
    if symbol not in roots:
        raise NotAvailableError(
            f"SymPy finds no closed estimator of {symbol} within its budget. A fit solves the equations numerically."
        )
    names, example = [p.name for p in roots], sample.example()

    def summit(ctx: Context, at: Mapping[str, Real]) -> Real:
        def slopes(*values: Real) -> list[Real]:
            return [
                numerical_derivative(example, p)(ctx, {**at, **dict(zip(names, values, strict=True))}) for p in roots
            ]

        start = [1.02 * precise_function(found.in_example(root))(ctx, at) for root in roots.values()]
        return ctx.findroot(slopes, start, solver="mdnewton")[names.index(symbol.name)]

    return found.equations.found(
        f"Solve the equations of {' and '.join(names)}, and take {symbol}", roots[symbol]
    ).checked(
        "the numerical maximum of the likelihood of three increments",
        summit,
        quantity=found.in_example,
        symbols=frozenset(sample.parameters),
    )


def _profile(sample: Sample) -> Derivation:
    found, (roots, left) = _equations(sample), _solved(sample)
    if not roots or not left:
        raise NotAvailableError(f"{'Every' if roots else 'No'} parameter has a closed estimator.")
    profile = sample.example().xreplace({p: found.in_example(root) for p, root in roots.items()})
    return found.equations.found(
        f"Put the estimators into the equations of {' and '.join(map(str, left))}",
        sp.ImmutableMatrix(list(left.values())),
    ).checked(
        "finite differences of the profile log-likelihood of three increments",
        lambda ctx, at: [numerical_derivative(profile, p)(ctx, at) for p in left],
        quantity=found.in_example,
        symbols=frozenset(left),
    )


def _terms(sample: Sample) -> Derivation:
    found = _equations(sample)
    score = found.listed.steps[-2].result
    return found.listed.found("List the terms", sp.ImmutableMatrix(list(found.terms.values()))).checked(
        "the score of one increment",
        score,
        quantity=lambda terms: found.equations.expr.xreplace(dict(zip(found.terms, terms, strict=True))),
    )


def estimation_recipes(sample: Sample) -> Recipes:
    return {
        "score_terms": partial(_terms, sample),
        "score_equations": lambda: _equations(sample).equations,
        **{f"estimator_{p}": partial(_estimator, sample, p) for p in sample.parameters},
        "profile_equations": partial(_profile, sample),
    }
