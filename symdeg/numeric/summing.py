"""The distribution of a sum of independent terms, together with the first two moments of other sums beside it.

A distribution is a set of weighted nodes. Adding two gives every pair of nodes, whose weights are then shared out among
fewer nodes by local interpolation. That keeps the mean of any smooth function of the sum, whatever its density is like.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from symdeg.numeric import Array, Index

_DEPTH = 34.0  # how far a log density falls from its peak to the last node
_NEGLIGIBLE = 1e-17
_STENCIL = np.arange(10)
_BARYCENTRIC = 1 / np.prod(_STENCIL[:, None] - _STENCIL + np.eye(_STENCIL.size), axis=1)
_REACH = np.geomspace(1e-12, 1e12, 320)


def quadrature_rule(log_density: Callable[[Array], Array], low: float, high: float, size: int) -> tuple[Array, Array]:
    """Nodes and weights for a density with one peak, of any place and width. The weights are not scaled to 1."""

    def mapped(u: Array) -> tuple[Array, Array]:
        if np.isinf(low):
            value, slope = u, 0 * u
        elif np.isinf(high):
            value, slope = low + np.exp(u), np.where(np.abs(u) < 600, u, -np.inf)
        else:
            value, slope = low + (high - low) * expit(u), np.log(high - low) + log_expit(u) + log_expit(-u)
        log = log_density(value) + slope
        return value, np.where(log < np.inf, log, -np.inf)

    with np.errstate(all="ignore"):
        u = np.concatenate([-_REACH[::-1], _REACH]) if np.isinf(low) else np.sinh(np.linspace(-5, 5, 321))
        for _ in range(4):
            best = int(np.argmax(logs := mapped(u)[1]))
            peak, top, u = u[best], logs[best], np.linspace(u[max(best - 1, 0)], u[min(best + 1, u.size - 1)], 101)
        falls = top - mapped(peak + np.outer([-1, 1], _REACH))[1]
        width, ends = (_REACH[np.argmax(falls > depth, axis=1)] for depth in (4.0, _DEPTH))
        first, last = np.arcsinh(ends / width.min())
        v, spacing = np.linspace(-first, last, size, retstep=True)
        nodes, logs = mapped(peak + width.min() * np.sinh(v))
    weights = np.exp(logs) * width.min() * np.cosh(v) * spacing
    return nodes[weights > _NEGLIGIBLE], weights[weights > _NEGLIGIBLE]


class Sums(NamedTuple):
    nodes: Array
    """Values of the leading sum."""
    moments: Array
    """At each node, its weight times the mean there of z z', where z is 1 followed by the other sums less `means`."""
    means: Array

    @classmethod
    def of_one_term(cls, weights: Array, leading: Array, others: Array) -> "Sums":
        means = others @ weights / weights.sum()
        z = np.vstack([np.ones(weights.size), others - means[:, None]])
        return cls(leading, np.einsum("n,an,bn->nab", weights, z, z), means)

    def plus(self, other: "Sums", size: int) -> "Sums":
        """On so many nodes."""
        mine, theirs = self.moments[:, 0], other.moments[:, 0]
        masses = np.abs(np.outer(mine[:, 0], theirs[:, 0]))
        i, j = np.nonzero(masses > _NEGLIGIBLE)
        nodes, places, shares = _shared_out(self.nodes[i] + other.nodes[j], masses[i, j], size)
        i, j = np.repeat(i, _STENCIL.size), np.repeat(j, _STENCIL.size)

        def summed(kept: Index, count: int, over: Index, weights: Array) -> Array:
            from scipy.sparse import coo_array

            matrix = coo_array((shares, (places * count + kept, over)), shape=(size * count, len(weights)))
            return np.reshape(matrix @ weights, (size, count, -1))

        by_mine, by_theirs = summed(i, len(mine), j, theirs), summed(j, len(theirs), i, mine[:, :1])
        moments, cross = np.tensordot(by_mine[..., 0], self.moments, 1), mine.T @ by_mine[..., 1:]
        moments[:, 1:, 1:] += np.tensordot(by_theirs[..., 0], other.moments[:, 1:, 1:], 1)
        moments[:, :, 1:] += cross
        moments[:, 1:, :] += cross.mT
        return Sums(nodes, moments, self.means + other.means)

    def times(self, count: int, size: int) -> "Sums":
        """Of so many independent copies, by doubling."""
        powers = [self]
        while count >> len(powers):
            powers.append(powers[-1].plus(powers[-1], size))
        return reduce(lambda a, b: a.plus(b, size), (power for k, power in enumerate(powers) if count >> k & 1))


def _shared_out(values: Array, masses: Array, size: int) -> tuple[Array, Index, Array]:
    """New nodes, and for each value in turn the places of its neighbours among them and their Lagrange weights.

    A sum of one sign is taken in its logarithm, since a function of it may be singular at 0.
    """
    sign = 1.0 if values.min() > 0 else -1.0 if values.max() < 0 else 0.0
    y = np.log(sign * values) if sign else values
    centre = np.average(y, weights=masses)
    width = 3 * np.average(np.abs(y - centre), weights=masses)
    u = np.arcsinh((y - centre) / width)
    grid, spacing = np.linspace(u.min(), u.max(), size, retstep=True)
    position = (u - grid[0]) / spacing
    first = np.clip(position.astype(int) + 1 - _STENCIL.size // 2, 0, size - _STENCIL.size)
    gaps = (position - first)[:, None] - _STENCIL
    shares = _BARYCENTRIC / np.where(gaps == 0, 1e-100, gaps)
    nodes = centre + width * np.sinh(grid)
    places = first[:, None] + _STENCIL
    return sign * np.exp(nodes) if sign else nodes, places.ravel(), (shares / shares.sum(axis=1)[:, None]).ravel()
