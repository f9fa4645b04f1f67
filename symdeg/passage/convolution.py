"""The lifetime of a sum of steps that share a frailty, by convolution on a grid.

Given the frailty z, a step has the cumulative hazard H / z. Its density vanishes smoothly at 0, so the trapezoid rule
convolves it with spectral accuracy, and every term is positive, so both tails keep their relative accuracy. Between two
inspections the path is a straight line: at time (k + f) step, the degradation is that of k steps and the share f of the
next.
"""

from functools import lru_cache

import numpy as np
import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.numeric import Array
from symdeg.numeric.logs import Estimate
from symdeg.passage.addition import ROUGH
from symdeg.passage.averages import Spread
from symdeg.passage.route import Quantity, Route, differenced_density, from_smaller_tail
from symdeg.symbolic.compiling import Point, compiled

_MAX_STEPS = 150  # in a typical life
_MAX_CELLS = 2048
_CUT = 70.0  # frailties whose density is exp(-70) of the largest are left out
_STENCIL = np.arange(-3, 5)
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL, increasing=True))
_CURE = "Use method='simulation'."


class Convolution(Route):
    name = "convolution"
    tolerance = 1e-4

    def __init__(
        self, law: tuple[sp.Expr, ...], clock: sp.Expr, frailty: Spread, step: float, typical: Point, life: float
    ) -> None:
        """`law` is the log density, CDF and survival of an increment x over dt on the clock, given the frailty."""
        self.law, self.clock, self.frailty, self.step = compiled(*law), compiled(clock), frailty, step
        self.steps = life / step
        if self.steps > _MAX_STEPS:
            raise NotAvailableError(f"A life of {self.steps:.0f} inspection intervals is too long to convolve. {_CURE}")
        self._table = lru_cache(maxsize=4)(lambda items: _Table(self, dict(items)))
        table = self._table(self._key(typical))
        self.work = table.cells**2 * table.z.size * self.steps
        if table.defect > 1e-5:
            raise NotAvailableError(f"The increments are too skewed or too unequal to convolve on a grid. {_CURE}")

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_table"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _table=lru_cache(maxsize=4)(lambda items: _Table(self, dict(items))))

    @staticmethod
    def _key(at: Point) -> tuple[tuple[str, float], ...]:
        return tuple(sorted((name, float(value)) for name, value in at.items() if name != "t"))

    def log(self, quantity: Quantity, at: Point) -> Estimate:
        return differenced_density(self, at) if quantity == "pdf" else from_smaller_tail(quantity, at, self._tail)

    def _tail(self, quantity: Quantity, at: Point) -> Estimate:
        names, times = [name for name in at if name != "t"], at["t"]
        if np.unique(at["x"]).size > 50:
            raise NotAvailableError(f"The convolution can't take a distribution of thresholds. {_CURE}")
        rows, owner = np.unique([np.broadcast_to(at[name], times.shape) for name in names], axis=1, return_inverse=True)
        value, error = np.empty(times.size), np.empty(times.size)
        for i in np.lexsort((times, owner.ravel())):
            table = self._table(self._key(dict(zip(names, rows[:, owner.flat[i]], strict=True))))
            value[i], error[i] = table.tail(quantity == "cdf", times[i] / self.step)
        with np.errstate(divide="ignore"):
            return Estimate(np.minimum(np.log(value), 0.0), error)


class _Table:
    """For one set of parameters: both tails of the sum of k steps, for each frailty and level up to the threshold."""

    def __init__(self, route: Convolution, at: dict[str, float]) -> None:
        self.route, self.at, spread = route, at, route.frailty
        u = np.linspace(-1, 1, 4001) * min(spread.limit(at), 400)
        log = spread.log_weight(u, at)[1]
        ends = u[log > log.max() - _CUT][[0, -1]]
        # The tail of k steps changes over a range of log z of about 1 / sqrt(k).
        span = np.ptp(np.log(spread.place(ends, at)[0]))
        nodes = int(np.clip(max(2 * span * np.sqrt(route.steps + 4), 2.5 * np.ptp(ends)), 41, 500))
        z, log = spread.log_weight(np.linspace(ends[0], ends[1], nodes), at)
        self.z, self.weights = z[:, None], np.exp(log - log.max()) / np.exp(log - log.max()).sum()
        self.cells, self.last = 64, int(30 * route.steps) + 30
        while True:
            self.cells *= 2
            self.laws: dict[str, tuple[Array, Array, Array, Array]] = {}
            losses = [np.abs(self._step(k)[3] - 1) for k in (0, int(route.steps))]
            self.defect = float(max(self.weights @ loss for loss in losses))
            if self.defect < (1e-7 if ROUGH in at else 1e-10) or self.cells >= _MAX_CELLS:
                break
        self.tails = {True: [self._step(0)[1]], False: [self._step(0)[2]]}
        self.blended = lru_cache(maxsize=8)(self._blended)

    def _duration(self, k: int) -> float:
        return float(np.diff(self.route.clock.one({**self.at, "t": self.route.step * np.array([k, k + 1.0])}))[0])

    def _tails_at(self, levels: np.ndarray, k: int) -> tuple[Array, Array, Array]:
        at = {**self.at, "x": levels, "dt": self._duration(k), self.route.frailty.symbol.name: self.z}
        log_density, below, above = self.route.law(at)
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.exp(log_density)), above, below

    def _step(self, k: int) -> tuple[Array, Array, Array, Array]:
        """Step k's masses at the grid's levels, its two tails up to the threshold, and its mass before normalising."""
        key = f"{self._duration(k):.11g}"
        if key not in self.laws:
            h, n = self.at["x"] / self.cells, self.cells
            density, above, below = self._tails_at(h * np.arange(1, 3 * n + 1), k)
            masses = np.hstack(
                [np.zeros_like(self.z), h * density, self._tails_at(np.array([h * (3 * n + 0.5)]), k)[1]]
            )
            total = masses.sum(axis=1)
            masses = masses / np.maximum(total, 1e-300)[:, None]
            masses[total < 1e-300, 0] = 1.0  # a frailty so small that its steps fall short of the first level
            first = np.ones_like(self.z)
            tails = np.hstack([first, above[:, :n]]), np.hstack([0 * first, below[:, :n]])
            self.laws = {key: (masses, *tails, total)}
        return self.laws[key]

    def _sum(self, failed: bool, k: int) -> Array:
        """P(S ≥ level) or, if not `failed`, P(S < level), for the sum S of k ≥ 1 steps."""
        n, tails = self.cells + 1, self.tails[failed]
        while len(tails) < k:
            masses, tail = self._step(len(tails))[0], tails[-1].copy()
            # A frailty whose units have all failed needs no more work.
            going = tail[:, -1] < 1 - 1e-14 if failed else self.weights * tail[:, -1] > 1e-45
            kept = masses[:, :n] > 1e-120
            kernels, ends = np.where(kept, masses[:, :n], 0.0), n - kept[:, ::-1].argmax(axis=1)
            for row in np.flatnonzero(going):
                tail[row] = np.convolve(kernels[row, : ends[row]], tail[row])[:n]
            if failed:
                tail[going] += np.cumsum(masses[going, :0:-1], axis=1)[:, : -n - 1 : -1]
            else:
                tail[~going] = 0.0
            tail[tail < 1e-150] = 0.0  # products of such numbers are denormal, and slow
            if not (failed or tail.any()):
                self.last = len(tails)
            tails.append(tail)
        return tails[k - 1]

    def _blended(self, failed: bool, k: int) -> tuple[Array, Array, float]:
        """The mean over the frailty of (mass of the next step at j) × (tail of k steps at level i), and an error."""
        tail, masses = self._sum(failed, k), self._step(k)[0]
        weighted = masses * self.weights[:, None]
        marginal = weighted.sum(axis=0)
        kept = np.flatnonzero(marginal > 1e-40)[-1] + 1
        terms = self.weights * tail[:, -1]
        rough = abs(terms[::2].sum() - terms[1::2].sum()) / max(terms.sum(), 1e-300)
        return weighted[:, :kept].T @ tail, marginal[:kept], rough**2

    def tail(self, failed: bool, position: float) -> tuple[float, float]:
        """The probability that a unit has, or has not, failed after that many steps, and its relative error."""
        if position > self.last + 1:
            return float(failed), 0.0
        k = max(int(np.ceil(position)) - 1, 0)
        share = position - k
        if k == 0:
            value, rough = (
                float(self.weights @ self._tails_at(np.array([self.at["x"] / share]), 0)[2 - failed][:, 0]),
                0.0,
            )
        else:
            table, marginal, rough = self.blended(failed, k)
            left = self.cells - share * np.arange(marginal.size)  # the level, in cells, that k steps must reach
            rows = np.flatnonzero(left > 0)
            cell = np.clip(left[rows].astype(int), -_STENCIL[0], self.cells - _STENCIL[-1])
            weights = np.vander(left[rows] - cell, _STENCIL.size, increasing=True) @ _LAGRANGE
            logs = np.log(table[rows[:, None], cell[:, None] + _STENCIL] + 1e-300)
            lower = np.minimum(left[rows].astype(int), self.cells - 1)
            bounds = np.sort([table[rows, lower], table[rows, lower + 1]], axis=0)
            inner = np.clip(np.exp(np.minimum((logs * weights).sum(axis=1), 0)), *bounds)
            value = float(inner.sum() + failed * marginal[rows.size :].sum())
        return value, min(1e-6 + rough + (k + 1) * self.defect + np.exp(-_CUT) / max(value, 1e-300), 1.0)
