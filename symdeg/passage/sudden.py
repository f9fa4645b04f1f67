"""The lifetime of a unit that fails at its threshold or suddenly, whichever comes first.

The route to the threshold alone keeps its accuracy in the tails. It is multiplied by the chance of no sudden failure
among the paths that it counts, which varies slowly and is found on a grid.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import sympy as sp
from scipy.special import expit, logit, logsumexp

from symdeg.numeric import Array, Index, killing
from symdeg.numeric.logs import Estimate, log_complement
from symdeg.numeric.roots import increasing_root
from symdeg.passage.averages import Spread
from symdeg.passage.route import Quantity, Route
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbols import t, x

MODE = "failure mode"
"""If a point has this entry, a density is that of sudden failures where it is true, and of the others elsewhere."""
AIM = "relative error wanted"
"""If a point has this entry, grids are refined only until their error is about that."""
_CELLS = (4, 11, 32, 95, 284)  # the threshold is half a cell above the last, so each grid splits those before it
_AIM = 3e-4
_GAUSS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_OCTAVES = np.arange(0, 48, 2)
_SCORES = 0.35 * np.arange(-16, 17)  # of a random parameter, before they are spread out
_ENTRIES = 2_000_000  # of the matrices of one block of cases
Ratios = Callable[[killing.Chain, int], Array]


def hazard_at(hazard: sp.Expr, levels: Array | float, values: Point) -> Array:
    """It is never negative. Where it has no value, as a root has none below the start, it is as at the start."""
    found, start = (compiled(hazard).one({**values, "x": own}) for own in (levels, 0.0))
    return np.clip(np.where(np.isnan(found), start, found), 0, 1e300) + np.zeros(np.shape(levels))


class Stepper(ABC):
    """How one unit's level moves on its own clock."""

    finest = 2
    """The last refinement that is tried."""
    gains: tuple[Array | float, Array | float] = 4.0, 16.0
    """The factors by which the first two terms of each ratio's error fall when the steps are halved."""

    @abstractmethod
    def size(self, refinement: int) -> int:
        """The number of levels in its finest grid."""

    @abstractmethod
    def ratios(self, at: Point, refinement: int, steps: tuple[int, ...], ratios: Ratios) -> list[tuple[Array, Array]]:
        """For each number of steps, the best ratios and rougher ones. The time in `at` is that on the clock."""


class Rising(Stepper):
    """A path that can't fall has reached a level by a time if its increment is above it, so its lifetime tells all."""

    def __init__(self, route: Route, names: Sequence[str]) -> None:
        """`names` are those of the path's parameters."""
        self._route, self._names = route, ("t", *names)

    def size(self, refinement: int) -> int:
        return _CELLS[refinement + 2]

    def _log_above(self, at: Point, levels: Array) -> Array:
        """Cases that differ only in their hazards are worked out once."""
        keys = np.broadcast_arrays(levels[:, 0], *(at[name] for name in self._names))
        _, firsts, copies = np.unique(keys, axis=1, return_index=True, return_inverse=True)
        here = {**take(at, np.repeat(firsts, levels.shape[1])), "x": levels[firsts].ravel()}
        return self._route.log("cdf", here).log.reshape(firsts.size, -1)[copies.ravel()]

    def _top(self, at: Point) -> Array:
        """The threshold, or a nearer level that hardly any path gets to. It moves smoothly with the parameters."""
        rarity = np.log(-self._log_above(at, np.outer(at["x"], 0.5**_OCTAVES)).clip(-1e6, -1e-6) / 20)
        last = np.maximum((rarity > 0).sum(axis=1) - 1, 0).clip(max=_OCTAVES.size - 2)
        high, low = np.take_along_axis(rarity, last[:, None] + [0, 1], axis=1).T
        return at["x"] * 0.25 ** np.where(high > 0, last + np.minimum(high / (high - low), 1), 0)

    def ratios(self, at: Point, refinement: int, steps: tuple[int, ...], ratios: Ratios) -> list[tuple[Array, Array]]:
        size = self.size(refinement)
        width = self._top(at) / (size - 0.5)

        def cells(share: float) -> Array:
            return killing.cell_means(partial(self._log_above, {**at, "t": share * at["t"]}), width, size + 4)

        found, instant = [], cells(1e-5)
        for count in steps:
            step = cells(1 / count)
            coarse, middle, fine = (
                ratios(killing.rising_chain(step[..., : k * n], instant[..., : k * n], width, k), count)
                for k, n in zip((9, 3, 1), _CELLS[refinement:], strict=False)
            )
            found.append((killing.extrapolated(middle, fine, 9), killing.extrapolated(coarse, middle, 9)))
        return found


class Brownian(Stepper):
    finest = 3
    # Just before it first reaches a level, a path is below it by the root of the time that is left.
    gains = np.array([[4], [4], [2**1.5]]), np.array([[16], [16], [4]])

    def __init__(self, drift: sp.Expr, variance: sp.Expr) -> None:
        self._moments = compiled(drift * t, variance * t)

    def size(self, refinement: int) -> int:
        return 32 * 2**refinement

    def ratios(self, at: Point, refinement: int, steps: tuple[int, ...], ratios: Ratios) -> list[tuple[Array, Array]]:
        (mean, variance), size = self._moments(at), self.size(refinement)
        found = []
        for count in steps:
            coarse, fine = (
                ratios(killing.brownian_chain(mean, variance, at["x"], count, own), count)
                for own in (3 * size // 4, size)
            )
            found.append((killing.extrapolated(coarse, fine, 16 / 9), fine))
        return found


class Killed(Route):
    """`alone` is the route to the threshold without sudden failures, and `unit` is that given the random parameter.

    `hazard` is a function of the level x. The unit begins at the level `behind`.
    """

    name = "grid"
    tolerance = 1e-3

    def __init__(
        self,
        alone: Route,
        unit: Route,
        spread: Spread | None,
        stepper: Stepper,
        clock: sp.Expr,
        hazard: sp.Expr,
        behind: sp.Expr,
    ) -> None:
        self._alone, self._unit, self._spread, self._stepper = alone, unit, spread, stepper
        self._clock, self._hazard, self._behind = compiled(clock).one, hazard, compiled(behind).one
        self._linear, self._constant = not clock.diff(t).has(t), not hazard.has(x)
        if self._constant:
            self.name, self.tolerance = alone.name, alone.tolerance

    def log(self, quantity: Quantity, at: Point) -> Estimate:
        at = {**at, "x": np.broadcast_to(at["x"], at["t"].shape)}
        with np.errstate(all="ignore"):
            working = self._alone.log("sf", at)
            crossing = self._alone.log("pdf", at) if quantity == "pdf" else working
            ratios, errors = self._over_units(quantity, at)
            if quantity == "pdf":
                parts = np.array([working.log + ratios[1], crossing.log + ratios[2]])
                parts = parts if MODE not in at else np.where(np.equal(at[MODE], [[True], [False]]), parts, -np.inf)
                log = np.logaddexp(*parts)
                shares = np.exp(parts - log)
                error = np.where(shares > 0, shares * errors[1:], 0.0).sum(axis=0)
            else:
                log, error = working.log + ratios[0], errors[0]
                if quantity == "cdf":
                    error = np.where(error > 0, error * np.exp(log - log_complement(log)), 0.0)
                    log = log_complement(log)
        return Estimate(log, error + np.maximum(working.error, crossing.error))

    def _over_units(self, quantity: Quantity, at: Point) -> Array:
        """The three `log_ratios`, and their errors."""
        if self._constant:
            rate = hazard_at(self._hazard, 0 * at["t"], at)
            return np.array(
                [[-rate * at["t"], np.log(rate) - rate * at["t"], -rate * at["t"]], np.zeros((3, rate.size))]
            )
        if self._spread is None:
            return self._refined(quantity, at, np.ones(at["t"].size))
        shape = _SCORES.size, at["t"].size
        scores, here = np.repeat(_SCORES, shape[1]), take(at, np.tile(np.arange(shape[1]), shape[0]))
        here[self._spread.symbol.name], log = self._spread.log_weight(4 * np.sinh(scores / 4), here)
        kinds: tuple[Quantity, ...] = ("sf", "pdf") if quantity == "pdf" else ("sf",)
        logs = np.array(
            [(log + np.log(np.cosh(scores / 4)) + self._unit.log(k, here).log).reshape(shape) for k in kinds]
        )
        logs = np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf).clip(min=-1e300)[[0, 0, -1]]
        logs -= logs.max(axis=1, keepdims=True)
        shares = np.exp(logs.max(axis=0)).ravel()
        found, counted = np.zeros((2, 3, shares.size)), np.flatnonzero(shares > 1e-7)
        found[:, :, counted] = self._refined(quantity, take(here, counted), shares[counted])
        ratios, errors = found.reshape(2, 3, *shape)
        logs = np.where(shares.reshape(shape) > 1e-7, logs, -np.inf)

        def mean(every: int) -> Array:
            weights = logs[:, ::every] - logsumexp(logs[:, ::every], axis=1, keepdims=True)
            lost = (np.exp(weights[0]) * np.expm1(ratios[0, ::every])).sum(
                axis=0
            )  # which keeps a small chance's digits
            total = logsumexp(weights + ratios[:, ::every], axis=1)
            return np.array([np.where(lost > -0.5, np.log1p(lost), total[0]), *total[1:]])

        total = mean(1)
        weights = np.exp(logs - logsumexp(logs, axis=1, keepdims=True) + ratios - total[:, None])
        # The rule's error is about the square of that of a rule with half as many nodes.
        gap = np.nan_to_num(np.abs(mean(2) - total))
        return np.array([total, np.nansum(weights * errors, axis=1) + gap * np.minimum(10 * gap, 1)])

    def _refined(self, quantity: Quantity, at: Point, shares: Array) -> Array:
        """From finer and finer grids. One gives way to the next by degrees, so the result has no jumps."""
        found, left = np.zeros((2, 3, shares.size)), np.ones(shares.size)
        for refinement in range(self._stepper.finest + 1):
            rows = np.flatnonzero(left > 0)
            count = 1 + rows.size * self._stepper.size(refinement) ** 2 // _ENTRIES
            for block in np.array_split(rows, min(count, rows.size)) if rows.size else ():
                own = self._on_grid(take(at, block), refinement)
                ratios, errors = own
                doubt = errors[1:].max(axis=0) if quantity == "pdf" else errors[0] / np.clip(-ratios[0], 1e-300, 1)
                later = np.nan_to_num(np.clip(doubt * shares[block] / at.get(AIM, _AIM) - 1, 0, 1), nan=1.0)
                later = later**2 * (3 - 2 * later) * (refinement < self._stepper.finest)
                found[:, :, block] += np.where(later < 1, own * (left[block] * (1 - later)), 0.0)
                left[block] *= later
        return found

    def _on_grid(self, at: Point, refinement: int) -> Array:
        steps, columns = tuple(2 ** (refinement + k) for k in range(3)), take(at, np.s_[:, None])
        durations, behind = {count: self._durations(at, count) for count in steps}, self._behind(columns)

        def hazard(levels: Array) -> Array:
            return hazard_at(self._hazard, behind + levels, columns)

        def ratios(chain: killing.Chain, count: int) -> Array:
            return killing.log_ratios(chain, start, hazard(chain.levels), durations[count])

        start = hazard(np.zeros((at["t"].size, 1)))[:, 0]
        table = np.array(self._stepper.ratios({**at, "t": self._clock(at)}, refinement, steps, ratios))
        early, late = killing.extrapolated(table[:-1], table[1:], self._stepper.gains[0])
        best = killing.extrapolated(early[0], late[0], self._stepper.gains[1])
        errors = (np.abs(late[0] - early[0]) + np.abs(late[0] - late[1])) / 4
        # Where even the threshold's own chances underflow, the path is taken as a straight line to it.
        line = hazard(np.outer(at["x"], np.append((1 + _GAUSS) / 2, 1)))
        rough = (
            np.log([np.ones(start.size), line[:, -1], np.ones(start.size)])
            - at["t"] * (line[:, :-1] @ _GAUSS_WEIGHTS) / 2
        )
        best = np.where(np.isnan(best), rough, best)
        return np.array([np.minimum(best, [[0.0], [np.inf], [0.0]]), np.nan_to_num(errors, nan=1.0).clip(max=1)])

    def _durations(self, at: Point, count: int) -> Array:
        """The weights of a rule in time that is exact if the hazard is linear on the clock within each step."""
        shares = ((np.arange(count)[:, None] + (1 + _GAUSS) / 2) / count).ravel()
        times, size = np.tile(shares, at["t"].size), shares.size
        if not self._linear:
            each = take(at, np.repeat(np.arange(at["t"].size), size))
            wanted = times * self._clock(each)

            def excess(u: Array, index: Index) -> Array:
                here = take(each, index)
                return np.arcsinh(self._clock({**here, "t": here["t"] * expit(u)}) / wanted[index] - 1)

            times = expit(increasing_root(excess, logit(times), 0.5, 200.0))
        middles = times.reshape(-1, count, _GAUSS.size) @ _GAUSS_WEIGHTS / 2
        return at["t"][:, None] * np.diff(middles, prepend=0.0, append=1.0)
