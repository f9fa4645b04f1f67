"""The information as the mean product of a unit's scores: an integral over all its n readings.

The integral stays cheap for any n if one sum over the steps tells all about the unit's group or random effect. That
holds for a frailty, for any two groups, and for most single random parameters. Given that sum the score is linear in
the other sums, so their first two moments are all that it needs of them.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial, reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np
import sympy as sp

from symdeg.errors import AccuracyWarning, NotAvailableError, warn
from symdeg.models.distribution import LawForm
from symdeg.models.information.units import Units, schedule
from symdeg.models.likelihood import reading
from symdeg.models.scores import Symbols, in_step, unit_gradient, unit_score
from symdeg.numeric import Array
from symdeg.numeric.summing import Sums, quadrature_rule
from symdeg.numeric.trapezoid import collected
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.finite_sums import MOST_TERMS, whole
from symdeg.symbolic.functions import Special
from symdeg.symbolic.staged import Held, HeldEntry
from symdeg.symbols import dt, t, x

_SIZES = (40, 56, 80, 112, 160)  # nodes, until two sizes in turn agree
_GOAL, _DOUBT = 1e-6, 1e-5
_OFF = 0.137
_MOST_UNLIKE = 200  # steps that each need a rule of their own


class _Kind(NamedTuple):
    """A group of units."""

    weight: sp.Expr
    log_density: sp.Expr
    """Of x, in a step dt from t."""
    effects: tuple[tuple[sp.Symbol, LawForm], ...]


class _Problem(NamedTuple):
    free: Symbols
    score: tuple[sp.Expr, ...]
    terms: tuple[tuple[sp.Symbol, sp.Expr], ...]
    """Of the sums in the score."""
    directions: tuple[tuple[sp.Expr, ...], ...]
    """Coefficients of the sums, each of which gives a multiple of the one sum that tells units apart."""
    kinds: tuple[_Kind, ...]
    lowest: float

    def symbols(self) -> Symbols:
        """Those whose values it takes, after the number of steps."""
        parts = [*self.score, *(term for _, term in self.terms), *(kind.log_density for kind in self.kinds)]
        parts += [slot for kind in self.kinds for _, law in kind.effects for slot in law.slots]
        bound = {t, x, *dict(self.terms), *(effect for kind in self.kinds for effect, _ in kind.effects)}
        return tuple(sorted({dt, *self.free, *sp.Tuple(*parts).free_symbols} - bound, key=str))


class _Mean(Special):
    letter = r"\mathrm{E}"
    meaning = "the mean over a unit's n readings, where U1, U2, ... are its scores in the parameters, in their order"


class MeanOverUnits(HeldEntry):
    """MeanOverUnits(product of two scores, n, values...)."""

    def array_call(self) -> tuple[Callable[..., Array], tuple[sp.Expr, ...], int]:
        return _kernel(self.args[0].matrix), self.args[1:], self.args[0].place


def _directions(units: Units, sums: Symbols, varying: Symbols) -> tuple[tuple[sp.Expr, ...], ...]:
    """The log-likelihoods of any two units may differ only through one combination of the sums."""
    first, changes, centres = units.likelihoods[0].conditional, [], dict[sp.Symbol, sp.Expr]()
    for own in units.likelihoods:
        if own.outer or own.observation.covariance or own.observation.error:
            raise NotAvailableError(
                "No few sums carry this likelihood, so symdeg can't derive its information. It can for exact readings "
                "with one random parameter: the gamma rate, or any of an inverse Gaussian or Wiener process."
            )
        changes += [own.conditional - first, *(own.conditional.diff(effect) for effect, _ in own.inner)]
        centres |= {effect: law.centre + law.scale for effect, law in own.inner}
    rows = [tuple(sp.cancel(change.diff(s)) if s in varying else sp.S.Zero for s in sums) for change in changes]
    typical = [tuple(c.xreplace(centres) for c in row) for row in rows if any(row)]
    for row, other in ((row, other) for row in rows for other in typical):
        if any(sp.cancel(row[a] * other[b] - row[b] * other[a]) != 0 for a, b in combinations(range(len(sums)), 2)):
            raise NotAvailableError(
                "These units differ in several ways at once, so symdeg can't derive the information. It can for any "
                "two groups, and for more groups or random parameters if all change the same parameter."
            )
    return tuple(typical)


def as_integral(units: Units, log_likelihood: Derivation, free: Symbols) -> Derivation:
    if len({own.observation.rises for own in units.likelihoods}) > 1:
        raise NotAvailableError("Only some of these groups can fall. symdeg can't derive the information of those.")
    if any({x, reading} <= own.observation.density.expr.free_symbols for own in units.likelihoods):
        raise NotAvailableError(
            "An increment of this model depends on the level, so symdeg can't derive its information."
        )
    gradient = unit_gradient(log_likelihood.expr, units.likelihoods, free)
    terms = {total: term.xreplace({reading: x}) for total, term in gradient.in_step.items()}
    directions = _directions(units, tuple(terms), tuple(total for total in terms if terms[total].has(x)))
    kinds = tuple(
        _Kind(weight, own.observation.density.expr.xreplace({reading: x, **in_step(own.clock)}), own.inner)
        for own, weight in zip(units.likelihoods, units.weights, strict=True)
    )
    problem = _Problem(free, tuple(gradient.entries), tuple(terms.items()), directions, kinds, float(units.support[0]))
    scores, values = (
        sp.Matrix([sp.Symbol(f"U_{k + 1}") for k in range(len(free))]),
        (schedule(free)[0], *problem.symbols()),
    )
    entries = [MeanOverUnits(Held(_Mean(product), problem, k), *values) for k, product in enumerate(scores * scores.T)]
    return unit_score(log_likelihood, units.likelihoods, free).found(
        "Call that score U, and integrate U U' over a unit's n readings. No rule fits, so it is left to quadrature",
        sp.ImmutableMatrix(len(free), len(free), entries),
    )


@cache
def _kernel(problem: _Problem) -> Callable[..., Array]:
    return partial(_matrices, problem)


def _matrices(problem: _Problem, counts: Array, *values: Array) -> Array:
    alike = not sp.Tuple(*(term for _, term in problem.terms)).has(t)
    points = np.broadcast(whole(counts, MOST_TERMS if alike else _MOST_UNLIKE), *values)
    names = [symbol.name for symbol in problem.symbols()]
    found = [_settled(problem, int(count), alike, dict(zip(names, own, strict=True))) for count, *own in points]
    return np.reshape(found, (points.size, len(problem.free) ** 2)).T.reshape(len(problem.free) ** 2, *points.shape)


def _settled(problem: _Problem, count: int, alike: bool, at: Point) -> Array:
    matrix = np.full((len(problem.free),) * 2, np.nan)
    for size in _SIZES:
        before, (matrix, mass) = matrix, _mean_product(problem, count, alike, at, size)
        scale = np.sqrt(np.abs(np.diag(matrix))) + 1e-12 * np.sqrt(np.abs(matrix).max())
        change = np.max(np.abs(matrix - before) / np.outer(scale, scale))
        if change < _GOAL or np.isnan(matrix).any() or (size > _SIZES[0] and abs(mass - 1) > 1e-3):
            break
    if not (error := np.maximum(change, abs(mass - 1))) < _DOUBT:
        warn(
            f"This information may have a relative error of {np.fmin(error, 1):.0e} or more. Its quadrature did not "
            "settle, or some units have no readings that it can follow. Confirm it with symdeg.study.",
            AccuracyWarning,
        )
    return matrix


def _units(problem: _Problem, at: Point, size: int) -> Iterator[tuple[float, sp.Expr, Point]]:
    """The nodes of a rule over the units: the weight of each, the log density of its steps, and its values."""
    for weight, log_density, effects in problem.kinds:
        share = float(compiled(weight).one(at))
        if not effects:
            yield share, log_density, at
        for effect, law in effects:
            density = partial(_along, law.log_density(), at)
            low, high = compiled(*law.support)(at)
            low = max(low, 0.0) if effect.is_positive else low
            for node, own in zip(*quadrature_rule(density, low, high, size), strict=True):
                yield share * own, log_density, {**at, effect.name: node}


def _along(expr: sp.Expr, at: Point, values: Array) -> Array:
    return compiled(expr).one({**at, "x": values})


def _mean_product(problem: _Problem, count: int, alike: bool, at: Point, size: int) -> tuple[Array, float]:
    """And the total probability that the rule finds."""
    terms = compiled(*(term for _, term in problem.terms))
    direction = max((np.array(compiled(*row)(at)) for row in problem.directions), key=lambda row: np.abs(row).sum())
    if not direction.any():  # these values make all units alike
        direction[[term.has(x) for _, term in problem.terms].index(True)] = 1.0

    def step(log_density: sp.Expr, unit: Point, number: int) -> Sums:
        unit = {**unit, "t": number * at["dt"]}
        nodes, weights = quadrature_rule(partial(_along, log_density, unit), problem.lowest, np.inf, 3 * size // 2)
        if not abs(weights.sum() - 1) < 0.1:
            raise FloatingPointError
        table = np.array(np.broadcast_arrays(*terms({**unit, "x": nodes})))
        return Sums.of_one_term(weights, direction @ table, table)

    total, mass = np.zeros((len(problem.free),) * 2), 0.0
    for weight, log_density, unit in _units(problem, at, size):
        if weight < 1e-14:
            continue
        with suppress(FloatingPointError), np.errstate(all="ignore"):  # readings that no double can hold
            steps = (step(log_density, unit, number) for number in range(count))
            sums = next(steps).times(count, size) if alike else reduce(lambda a, b: a.plus(b, size), steps)
            total += weight * _of_one_unit(problem, at, direction, sums)
            mass += weight * sums.moments[:, 0, 0].sum()
    return total, mass


def _of_one_unit(problem: _Problem, at: Point, direction: Array, sums: Sums) -> Array:
    """The score is read off at each node, and again with each other sum moved while the leading one stays."""
    spreads = np.sqrt(np.abs(np.diag(sums.moments.sum(axis=0))[1:]))
    pivot = int(np.argmax(np.abs(direction) * spreads))
    moved = [k for k, (_, term) in enumerate(problem.terms) if k != pivot and term.has(x) and spreads[k] > 0]
    # The first point is off the means, where an integrand of the score might be 0 throughout.
    table = (sums.means + _OFF * spreads + np.vstack([0 * spreads, np.diag(spreads)[moved]]))[
        ..., None
    ] + 0 * sums.nodes
    table[:, pivot] = 0.0
    table[:, pivot] = (sums.nodes - direction @ table) / direction[pivot]
    given = {total.name: table[:, k] for k, (total, _) in enumerate(problem.terms)}
    with collected():  # an integral in the score may be 0 here, and its error shows when the sizes are compared
        scores = np.array(np.broadcast_arrays(*compiled(*problem.score)({**at, **given}), table[:, 0])[:-1])
    scores[:, 1:] -= scores[:, :1]
    scores[:, 0] -= _OFF * scores[:, 1:].sum(axis=1)
    scores[:, 1:] /= spreads[moved, None]
    places = [0, *(k + 1 for k in moved)]
    scores = scores.transpose(2, 0, 1)
    return (scores @ sums.moments[:, places][:, :, places] @ scores.mT).sum(axis=0)
