"""Gauss-Legendre rules on a row of panels, and the polynomials through their nodes."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from symdeg.numeric import Array, Index


@lru_cache(maxsize=64)
def _rule(order: int) -> tuple[Array, Array, Array]:
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2, np.linalg.inv(legendre.legvander(nodes, order - 1)).astype(float)


def gauss(edges: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights, panel after panel."""
    (nodes, weights, _), widths = _rule(order), np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def roughness(values: Array) -> Array:
    """The size of the last Legendre coefficients of each row of values at a panel's nodes."""
    return np.abs(values @ _rule(values.shape[1])[2][-2:].T).sum(axis=1)


def interpolation(edges: Array, order: int, points: Array) -> tuple[Index, Array]:
    """Each point's panel, and the weight that each of that panel's nodes has in its value."""
    panel = np.clip(np.searchsorted(edges, points) - 1, 0, edges.size - 2)
    place = np.clip(2 * (points - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1, -1, 1)
    return panel, legendre.legvander(place, order - 1) @ _rule(order)[2]


def even(low: float, high: float, width: float) -> Array:
    """Edges at most that far apart."""
    return np.linspace(low, high, max(int(np.ceil((high - low) / width - 1e-9)), 1) + 1)


def graded(width: float, count: int, ratio: float = 4.0) -> Array:
    """Distances from a singular point, below the width."""
    return width / ratio ** np.arange(1, count + 1)
