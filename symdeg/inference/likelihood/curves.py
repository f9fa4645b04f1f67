"""The likelihood of curves with normal random parameters, which uses the curve's derived gradient throughout.

The effects are written in standard normal scores z. So nothing is divided by a standard deviation, and the likelihood
and its gradient stay accurate as one goes to 0, or as a correlation goes to 1.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.inference.likelihood.effects import GroupLikelihood
from symdeg.inference.likelihood.evaluator import Settings, repeats_of
from symdeg.inference.likelihood.rows import on_clock, on_scale
from symdeg.models.likelihood import UnitLikelihood, innovation
from symdeg.models.population import Effects, in_scores
from symdeg.models.scales.exposure import stress_point
from symdeg.numeric import Array, cubature
from symdeg.symbolic.compiling import Compiled, Point, compiled, quick_gradient, with_gradient
from symdeg.symbols import t

_BLOCK = 30_000  # readings in one call, which then stay in the processor's cache
_SETTLED = 1e-6  # the squared distance from a peak, in its widths, from which one more step is enough


class _Formulas(NamedTuple):
    scores: tuple[sp.Symbol, ...]
    effects: tuple[sp.Expr, ...]
    """In the scores."""
    standardised: Compiled
    """The scores, from the effects."""
    terms: Compiled
    """Each term of a sum, with its first two derivatives in the innovation."""
    total: Compiled
    """The log-likelihood, and its first and second derivatives in the sums."""


@lru_cache(maxsize=64)
def _formulas(outer: Effects, total: sp.Expr, sums: tuple[sp.Symbol, ...], terms: tuple[sp.Expr, ...]) -> _Formulas:
    scores, effects = in_scores(outer)
    return _Formulas(
        scores,
        tuple(effects.values()),
        compiled(*((symbol - law.centre) / law.scale for symbol, law in outer)),
        compiled(*(term.diff(innovation, order) for term in terms for order in range(3))),
        compiled(total, *map(total.diff, sums), *(total.diff(a, b) for a in sums for b in sums)),
    )


class _Evaluated(NamedTuple):
    """Each array ends in an axis for the nodes and one for the units."""

    log: Array
    """Of the likelihood times the density of the scores."""
    pull: Array
    """Its derivatives in the scores."""
    more: Array
    """Those in the free parameters, or else minus the second derivatives in the scores of a linearised curve."""


class CurveLikelihood(GroupLikelihood):
    def __init__(self, likelihood: UnitLikelihood, steps: Steps, settings: Settings) -> None:
        super().__init__(likelihood, steps, settings)
        assert likelihood.observation.curve is not None
        self._curve, free = likelihood.observation.curve, settings.free
        self._formulas = _formulas(likelihood.outer, likelihood.total.expr, likelihood.sums, likelihood.terms)
        self._symbols = tuple(symbol for symbol, _ in likelihood.outer)
        self._shared, self._timing, self._scaling = (
            tuple(s for s in free if s in expr.free_symbols)
            for expr in (self._curve, likelihood.clock, likelihood.scale)
        )
        self._counts, self._repeats = np.diff(steps.offsets), repeats_of(likelihood, steps)
        self._best: tuple[float, Array, dict[str, Array]] | None = None
        """The highest log-likelihood so far, with the scores and the effects at its peaks."""

    @staticmethod
    def suits(likelihood: UnitLikelihood) -> bool:
        curve, outer = likelihood.observation.curve, {symbol for symbol, _ in likelihood.outer}
        plain = sp.Tuple(*likelihood.terms).free_symbols <= {innovation}
        return curve is not None and plain and likelihood.closed and bool(outer) and outer <= curve.free_symbols

    def _sum(self, column: Array | float) -> Array:
        return np.add.reduceat(column, self.steps.offsets[:-1], axis=-1) if np.ndim(column) else column * self._counts

    def _each(self, column: Array | float) -> Array | float:
        return np.repeat(column, self._counts, axis=-1) if np.ndim(column) else column

    def _readings(self, values: Point) -> tuple[list[Array], list[Array]]:
        """The clock and the level at each reading, each followed by its derivatives."""
        own, steps = self.likelihood, self.steps
        return on_clock(own.clock, steps, values, self._timing)[1], on_scale(own.scale, steps, values, self._scaling)[1]

    def _at(self, values: Point, readings: tuple[list[Array], list[Array]], z: Array, gradient: bool) -> _Evaluated:
        formulas, size, ((clock, *paces), (level, *rises)) = self._formulas, z.shape[-1], readings
        free, z = self._settings.free if gradient else (), np.moveaxis(z, -1, 0)
        at = {**values, **{score.name: own for score, own in zip(formulas.scores, z, strict=True)}}
        moves = _stacked(with_gradient(formulas.effects, (*formulas.scores, *free))(at), z[0])
        moves = moves.reshape(size, -1, *z.shape[1:])

        others = (*self._shared, *((t,) if self._timing else ())) if gradient else ()
        effects = {symbol.name: self._each(own) for symbol, own in zip(self._symbols, moves[:, 0], strict=True)}
        effects |= stress_point(self.steps.stress) if self.likelihood.stresses else {}
        curve, *slopes = quick_gradient(self._curve, (*self._symbols, *others))({**values, **effects, "t": clock})
        terms = formulas.terms({innovation.name: level - curve})
        if self._repeats is not None:
            terms = [term * self._repeats for term in terms]
        at |= {name.name: self._sum(term) for name, term in zip(self.likelihood.sums, terms[::3], strict=True)}
        log, *partials = formulas.total(at)
        log = log - (z * z).sum(axis=0) / 2 - size * np.log(2 * np.pi) / 2

        def by_innovation(order: int) -> Array:
            pairs = zip(partials, terms[order::3], strict=False)
            return np.asarray(sum(self._each(own) * term for own, term in pairs if np.ndim(term) or term != 0))

        force = by_innovation(1)
        by_effect = -np.array([self._sum(force * slope) for slope in slopes[:size]])
        chained = (by_effect[:, None] * moves[:, 1:]).sum(axis=0)
        if gradient:
            more = chained[size:] + _stacked(with_gradient((self.likelihood.total.expr,), free)(at)[1:], log)
            changes = [
                *(-slope for slope in slopes[size:][: len(self._shared)]),
                *(-slopes[-1] * p for p in paces),
                *rises,
            ]
            for symbol, change in zip((*self._shared, *self._timing, *self._scaling), changes, strict=True):
                more[free.index(symbol)] += self._sum(force * change)
        else:
            jacobian = (_stacked(slopes, curve)[:, None] * self._each(moves[:, 1:])).sum(axis=0)
            more = np.eye(size)[..., None, None] - self._sum(jacobian[:, None] * (jacobian * by_innovation(2)))
            if self.likelihood.inner:  # an effect that was integrated out couples the readings
                by_sum = np.array([self._sum(jacobian * term) for term in terms[1::3]])
                second = _stacked(partials[len(by_sum) :], log).reshape(len(by_sum), len(by_sum), *log.shape)
                more -= np.einsum("ab...,ai...,bj...->ij...", second, by_sum, by_sum)
        pull = chained[:size] - z
        sound = np.isfinite(log + pull.sum(axis=0) + more.reshape(-1, *log.shape).sum(axis=0))
        return _Evaluated(np.where(sound, log, -np.inf), np.where(sound, pull, 0.0), np.where(sound, more, 0.0))

    def _in_blocks(
        self, values: Point, readings: tuple[list[Array], list[Array]], z: Array, gradient: bool = False
    ) -> _Evaluated:
        count = max(_BLOCK // len(self.steps), 1)
        found = [self._at(values, readings, z[k : k + count], gradient) for k in range(0, len(z), count)]
        return found[0] if len(found) == 1 else _Evaluated(*(np.concatenate(v, -2) for v in zip(*found, strict=True)))

    def peaks(self, values: Point) -> cubature.Peaks:
        with np.errstate(all="ignore"):
            return self._climbed(values, self._readings(values))

    def _climbed(self, values: Point, readings: tuple[list[Array], list[Array]]) -> cubature.Peaks:
        def local(z: Array) -> tuple[Array, Array, Array]:
            log, pull, bend = self._in_blocks(values, readings, z)
            return log, pull.transpose(1, 2, 0), bend.transpose(2, 3, 0, 1)

        size = len(self._symbols)
        if self._best is not None:
            _, scores, effects = self._best
            unmoved = np.stack(self._formulas.standardised({**values, **effects}), axis=-1)
            found, heights = cubature.climb(local, np.array([scores, unmoved, 0 * scores]), _SETTLED)
            if np.isfinite(heights).all():
                return found
        starts = np.vstack([np.zeros(size), 2 * np.random.default_rng(0).standard_normal((8 * 2**size, size))])
        return cubature.climb(local, np.repeat(starts[:, None], self._units, axis=1), _SETTLED)[0]

    def __call__(self, values: Point) -> Array:
        readings, rule = self._readings(values), self._rule()
        peaks = self._climbed(values, readings)
        log, pull, scores = self._in_blocks(values, readings, peaks.points(rule.nodes), gradient=True)
        log = log + rule.log_weights[:, None]
        top = log.max(axis=0)
        shares = np.exp(log - top)
        total = np.where(top > -np.inf, top + np.log(shares.sum(axis=0)) + peaks.log_volume, -np.inf)
        if total.sum() > (-np.inf if self._best is None else self._best[0]):
            at = {**values, **{s.name: z for s, z in zip(self._formulas.scores, peaks.centre.T, strict=True)}}
            effects = zip(self._symbols, compiled(*self._formulas.effects)(at), strict=True)
            self._best = total.sum(), peaks.centre, {symbol.name: effect for symbol, effect in effects}
        # The mean pull is 0. What the rule leaves of it is the main error of the gradient, which regression takes out.
        shares, pull = (shares / shares.sum(axis=0)).T[:, None], peaks.root.mT @ pull.transpose(2, 0, 1)
        weighted = pull * shares
        squares, ridge = weighted @ pull.mT, 1e-12 * np.eye(pull.shape[1])
        slopes = np.linalg.solve(squares * (1 + ridge) + ridge, weighted.sum(axis=2)[..., None])
        return np.vstack([total, (scores.transpose(2, 0, 1) @ (shares - slopes.mT @ weighted).mT)[..., 0].T])


def _stacked(columns: list[Array], like: Array) -> Array:
    found = np.empty((len(columns), *like.shape))
    for row, column in zip(found, columns, strict=True):
        row[...] = column
    return found
