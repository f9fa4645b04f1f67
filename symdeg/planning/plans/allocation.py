"""How to share units among test conditions, given one unit's information under each.

With the shares w the variance is g' M⁻¹ g / units, where M is the sum of w I. It is convex in w, so the equivalence
theorem applies: shares are the best if, and only if, no condition has a gain a' I a / a' M a above 1, where a = M⁻¹ g.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from symdeg.numeric import Array

SINGULAR = 1e-11
"""The share of a parameter's information that the others leave, below which it is rounding."""
USED = 1e-3
"""A smaller share of the units is what Newton's method has left over."""
_RIDGE = 1e-9  # the best shares may leave a parameter unknown that the quantile doesn't need
_SETTLED = 1e-7
_PER_CONDITION = 1.005  # one more condition must lower the variance by this factor to be worth setting up


class Shares(NamedTuple):
    shares: Array
    variance: float
    """Times the number of units."""
    gains: Array
    """NaN for a condition that was not open to choice."""


def root_of(matrix: Array) -> Array | None:
    """R with R M R' = 1, or None if M is singular, whatever the parameters' units."""
    if not (np.isfinite(matrix).all() and (np.diag(matrix) > 0).all()):
        return None
    scale = np.diag(matrix) ** -0.5
    sizes, axes = np.linalg.eigh(matrix * np.outer(scale, scale))
    return (axes / np.sqrt(sizes)).T * scale if sizes[0] > SINGULAR else None


class Allocation:
    """It works in parameters for which equal shares have the unit matrix as their information."""

    def __init__(self, matrices: Array, gradient: Array) -> None:
        self.usable = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
        root = None
        if self.usable.any():
            # Each condition counts alike, however much more one of them tells.
            diagonals = np.einsum("kii->ki", matrices[self.usable])
            with np.errstate(invalid="ignore"):
                sizes = np.nan_to_num(diagonals / diagonals.max(axis=0)).max(axis=1)
            root = root_of(np.mean(matrices[self.usable] / np.maximum(sizes, 1e-6)[:, None, None], axis=0))
        self.identified = root is not None
        if root is not None:
            self._matrices = root @ np.where(self.usable[:, None, None], matrices, 0.0) @ root.T
            self._gradient, self._ridge = root @ gradient, _RIDGE * np.eye(gradient.size)
            self._size = np.linalg.norm(self._gradient)
            self._gradient = self._gradient / self._size

    def _solved(self, shares: Array) -> tuple[Array, Array, float]:
        matrix = np.tensordot(shares, self._matrices, 1)
        matrix = matrix + self._ridge * np.trace(matrix) / len(matrix)
        direction = np.linalg.solve(matrix, self._gradient)
        return matrix, direction, float(direction @ self._gradient)

    def best(self, held: Array | None = None, open_: NDArray[np.bool_] | None = None) -> Shares:
        """The best shares, by Newton's method. Those `held` are placed already, and the rest go where it is `open_`."""
        held = np.zeros(self.usable.size) if held is None else held
        open_ = self.usable if open_ is None else open_ & self.usable
        rest, matrices = 1 - held.sum(), self._matrices[open_]

        def placed(own: Array) -> Array:
            shares = held.copy()
            shares[open_] += rest * own
            return shares

        own = np.full(len(matrices), 1 / len(matrices))
        for _ in range(60):
            matrix, direction, variance = self._solved(placed(own))
            pulls = matrices @ direction
            gains = pulls @ direction / (own @ pulls @ direction)
            if gains.max() < 1 + _SETTLED:
                break
            # To second order the variance at other shares is a sum of squares. A heavy last row holds their total at 1.
            lower = np.linalg.cholesky(matrix * variance)
            slopes = rest * np.linalg.solve(lower, pulls.T)
            target = slopes @ own + lower.T @ direction / (2 * variance)
            aim = nnls(np.vstack([slopes, np.full(own.size, 1e4)]), np.r_[target, 1e4], maxiter=50 * own.size + 50)[0]
            trials = (own + length * (aim / aim.sum() - own) for length in 0.95 * 0.5 ** np.arange(25))
            if (better := next((w for w in trials if self._solved(placed(w))[2] < variance), None)) is None:
                break
            own = better
        every = np.full(held.size, np.nan)
        every[open_] = gains
        return Shares(placed(own), variance * self._size**2, every)

    def whole(self, best: Shares, units: int, held: Array | None = None) -> Array:
        """Whole units: the shares rounded, and then moved, one or all at a condition, while that helps."""
        fixed = np.zeros(best.shares.size) if held is None else np.where(held > 0, np.maximum(held * units, 1), 0)
        fixed, open_ = np.round(fixed), np.flatnonzero(np.isfinite(best.gains))
        wanted, left = best.shares[open_] / best.shares[open_].sum(), max(units - fixed.sum(), 0)
        counts = np.floor(wanted * left)
        counts[np.argsort(counts - wanted * left, kind="stable")[: int(left - counts.sum())]] += 1
        base, matrices, one = np.tensordot(fixed, self._matrices, 1), self._matrices[open_], np.eye(open_.size)

        def scores(table: Array) -> Array:
            total = (base + np.tensordot(table, matrices, 1)) / units
            total = total / (size := np.trace(total, axis1=1, axis2=2) / len(base))[:, None, None]
            inverse = np.linalg.inv(total + self._ridge)
            # Each parameter that the units leave unknown costs a large factor.
            unknown = np.maximum(100 * _RIDGE * np.trace(inverse, axis1=1, axis2=2), 1) ** 2
            variance = inverse @ self._gradient @ self._gradient / size
            return variance * unknown * _PER_CONDITION ** np.count_nonzero(table, axis=1)

        for _ in range(200 if left else 0):
            moves = [counts + size * (one - one[k]) for k in np.flatnonzero(counts) for size in {1, counts[k]}]
            found = scores(table := np.vstack([counts, *moves]))
            if not found.min() < found[0] * (1 - 1e-9):
                break
            counts = table[np.argmin(found)]
        fixed[open_] += counts
        return fixed
