"""The likelihood of a rising process that is read with error. The filter supplies weights, and SymPy the formulas."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.inference.likelihood.evaluator import Evaluator, Settings
from symdeg.models.likelihood import UnitLikelihood, reading
from symdeg.models.measurement import LEVEL
from symdeg.numeric import Array
from symdeg.numeric.filtering import Filter, LogFunction
from symdeg.symbolic.compiling import Point, compiled, take, with_gradient
from symdeg.symbols import dt, x

_BLOCK = 1000  # steps that are filtered together
_FINEST = 1e-14  # the least measurement error, relative to the readings
_OUTLIER_WORK = 2e8  # multiplications in one pass over a block
Ending = Callable[[slice, Array, Array], Array]
"""For some units, from their last levels and those levels' weights: a factor of the likelihood at each level."""


class Filtered(Evaluator):
    costly = approximate = True

    def __init__(self, likelihood: UnitLikelihood, steps: Steps, settings: Settings) -> None:
        super().__init__(likelihood, steps, settings)
        assert likelihood.observation.error is not None
        self._error, self._density = likelihood.observation.error, likelihood.observation.density.expr
        self._below, self._above = (sp.log(tail, evaluate=False) for tail in likelihood.observation.tails)

    def needed(self) -> set[sp.Symbol]:
        return {dt, reading}

    def _filters(self, at: Point, pointwise: bool = False) -> Iterator[tuple[Point, Filter]]:
        """A block of whole units at a time, with its values as columns."""
        offsets = self.steps.offsets
        bounds = np.unique([*np.searchsorted(offsets, np.arange(0, offsets[-1], _BLOCK)), offsets.size - 1])
        readings, sd = compiled(reading - self._error.centre, self._error.scale)(at)

        def block(first: int, last: int, fineness: float) -> tuple[Point, Filter]:
            rows = slice(offsets[first], offsets[last])
            here, own = take(at, (rows, None)), offsets[first : last + 1] - offsets[first]
            density, below = (_of_increments(expr, here) for expr in (self._density, self._below))
            repeats = None if self.repeats is None else self.repeats[rows]
            return here, Filter(readings[rows], own, sd, density, below, fineness, pointwise, repeats)

        def refined(first: int, last: int, factor: int, work: float) -> Iterator[tuple[Point, Filter]]:
            """A unit with an outlier is filtered again alone, and more finely, as far as the work allows."""
            here, found = block(first, last, factor * self.settings.fineness)
            units = first + np.flatnonzero(found.outlying())
            steps = np.diff(offsets)[units] + 10  # a filter's own cost is that of a few steps
            if not units.size or 8 * steps.sum() * (found.levels.shape[1] / self.settings.fineness**1.5) ** 2 > work:
                yield here, found
                return
            for unit, count in zip(units.tolist(), steps, strict=True):
                if first < unit:
                    yield block(first, unit, factor * self.settings.fineness)
                yield from refined(unit, first := unit + 1, 2 * factor, work * count / steps.sum())
            if first < last:
                yield block(first, last, factor * self.settings.fineness)

        for first, last in pairwise(bounds):
            yield from refined(first, last, 1, _OUTLIER_WORK)

    def __call__(self, values: Point, ending: Ending | None = None) -> Array:
        """The gradient is the posterior mean of that of the joint log density of increments and errors."""
        at, slopes = self.at_steps(values)
        # An error that the readings' own rounding would hide can't be followed on the filter's lattice.
        if not _FINEST * np.abs(at[reading.name]).max() < compiled(self._error.scale).one(at) < np.inf:
            return np.full((1 + len(self.settings.free), self.steps.offsets.size - 1), np.nan)
        error = self._error.log_density(reading - LEVEL)
        of_step = tuple(symbol for symbol in self.differentiated([self._density]) if symbol != x)
        of_error, logs, partials = self.differentiated([error]), list[Array](), []
        for here, found in self._filters(at):
            if ending is not None:
                done = sum(map(len, logs))
                found.weigh_last(ending(slice(done, done + found.log_likelihood.size), *found.last_weights()))
            logs.append(found.log_likelihood)
            if not self.settings.free:
                continue
            weights, sizes = found.increment_weights(), found.increments
            step = _mean(self._density, of_step, {**here, "x": sizes[:, 1:]}, weights[:, 1:])
            if (flat := np.flatnonzero(np.abs(weights[:, 0]) > 1e-14)).size:
                step[:, flat] += _mean(self._below, of_step, take({**here, "x": sizes[:, :1]}, flat), weights[flat, :1])
            levels = _mean(error, of_error, {**here, LEVEL.name: found.levels}, found.level_weights())
            partials.append(np.vstack([step, levels * found.repeats]))
        if not self.settings.free:
            return np.concatenate(logs)[None]
        totals: dict[sp.Symbol, Array] = {}
        for symbol, partial in zip(of_step + of_error, np.hstack(partials), strict=True):
            totals[symbol] = totals.get(symbol, 0.0) + partial
        return np.vstack([np.concatenate(logs), self.by_unit(self.chained(totals, slopes))])

    def log_tails(self, values: Point) -> Array:
        blocks = self._filters(self.at_steps(values)[0])
        return np.hstack(
            [found.log_tails(_of_increments(self._below, at), _of_increments(self._above, at)) for at, found in blocks]
        )

    def last_levels(self, values: Point, top: Array) -> tuple[Array, Array]:
        """For each unit, nodes and weights for its true level at the last reading, if that is below its top."""
        levels, weights, first, at = [], [], 0, self.at_steps(values)[0]
        reach = compiled(reading - self._error.centre + 7 * self._error.scale).one(at)
        near_top = bool((top < np.maximum.reduceat(reach, self.steps.offsets[:-1])).any())
        for _, found in self._filters(at, near_top):
            own = found.last_levels(top[first : (first := first + found.log_likelihood.size)])
            levels.append(own[0])
            weights.append(own[1])
        return stacked(levels, "edge"), stacked(weights, "constant")


def stacked(tables: list[Array], mode: str) -> Array:
    """The rows of all the tables, the narrower ones padded as `np.pad` does."""
    width = max(table.shape[1] for table in tables)
    return np.vstack([np.pad(table, ((0, 0), (0, width - table.shape[1])), mode) for table in tables])  # type: ignore[call-overload]


def _of_increments(expr: sp.Expr, at: Point) -> LogFunction:
    return lambda sizes, rows: compiled(expr).one({**take(at, rows), "x": sizes})


def _mean(expr: sp.Expr, symbols: tuple[sp.Symbol, ...], at: Point, weights: Array) -> Array:
    """The weighted sum of each derivative along each row."""
    found = [np.where(weights != 0, weights * partial, 0.0) for partial in with_gradient((expr,), symbols)(at)[1:]]
    return np.reshape([column.sum(axis=1) for column in found], (len(symbols), len(weights)))
