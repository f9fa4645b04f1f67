"""Increments of a process that is known only by its transform, drawn by inverting their distribution function."""

import numpy as np
import sympy as sp
from scipy.special import log_ndtr, ndtri_exp

from symdeg.errors import AccuracyWarning, warn
from symdeg.numeric import Array, Index, Numbers
from symdeg.numeric.roots import increasing_root
from symdeg.passage.route import Route
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbols import t

_DIRECT = 300  # up to this many draws of one law are each solved for; more are read from a table
_DEPTH = 200.0  # an increment below exp(-200) times the usual one is 0


def draw_jumps(
    route: Route, exponent: sp.Expr, at: Point, typical: Point, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Draws of Z(t) for a Laplace exponent without drift. Their size is about 1/w where t φ(w) is of order 1."""
    log, usual = compiled(sp.log(t * exponent, evaluate=False)).one, {**typical, "t": np.mean(at["t"])}

    def root(height: float) -> float:
        return increasing_root(lambda u, _: log({**usual, "w": np.exp(u)}) - height, np.zeros(1), 1.0, limit=100)[0]

    scale = np.exp(-min(root(np.log(0.5)), root(log({**usual, "w": 1e30}) - 1)))
    return _draw_increments(route, at, scale, shape, rng)


def _draw_increments(
    route: Route, at: Point, scale: Numbers, shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Draws of Z(t), for a route whose survival is P(Z(t) < x). Entries of `at` and the rough `scale` broadcast to
    `shape`.
    """
    scores, draws = rng.standard_normal(shape).ravel(), np.empty(shape).ravel()
    flat = {name: np.broadcast_to(v, shape).ravel() if np.ndim(v) or name == "t" else v for name, v in at.items()}
    scale = np.broadcast_to(scale, shape).ravel()
    direct = np.ones(scores.size, dtype=bool)
    if not any(np.ndim(value) for name, value in at.items() if name != "t"):
        _, group, counts = np.unique(
            flat["t"].astype(np.float32) if np.ptp(np.log(flat["t"])) < 1e-12 else flat["t"],
            return_inverse=True,
            return_counts=True,
        )
        for members in (np.flatnonzero(group == k) for k in np.flatnonzero(counts > _DIRECT)):
            draws[members], direct[members] = (
                _from_table(route, take(flat, members[:1]), scale[members[0]], scores[members]),
                False,
            )
    if direct.any():
        draws[direct] = _levels(route, take(flat, direct), scale[direct], scores[direct])
    return draws.reshape(shape)


def _scores(route: Route, at: Point, levels: Array) -> Array:
    found = route.log("sf", {**at, "x": levels})
    if np.any(np.minimum(found.error, 1e300) * np.exp(found.log) > 1e-3):
        warn(
            "The increments' distribution could be inverted to only three digits. Give the jumps a smooth "
            "distribution.",
            AccuracyWarning,
        )
    return ndtri_exp(found.log)


def _levels(route: Route, at: Point, scale: Array, scores: Array) -> Array:
    def excess(u: Array, index: Index) -> Array:
        return np.arcsinh(_scores(route, take(at, index), scale[index] * np.exp(u))) - np.arcsinh(scores[index])

    return scale * np.exp(increasing_root(excess, np.zeros(scores.size), 0.5, limit=_DEPTH))


def _from_table(route: Route, at: Point, scale: float, scores: Array) -> Array:
    """Interpolate log level against normal score, halving each gap until it is small in both probability and score."""
    from scipy.interpolate import PchipInterpolator

    def tabulate(u: Array) -> Array:
        return np.clip(_scores(route, take(at, np.zeros(u.size, dtype=int)), scale * np.exp(u)), -9, 9)

    u = np.sinh(np.linspace(-1, 1, 25) * np.arcsinh(_DEPTH))
    table = tabulate(u)
    for _ in range(60):
        mass = np.diff(np.exp(log_ndtr(table)))
        # Beside a step of the law, one gap is far steeper than the next.
        steep = np.pad(mass / np.diff(u), 1, mode="edge")
        uneven = (steep[1:-1] > 4 * np.minimum(steep[:-2], steep[2:])) & (mass > 1e-5)
        wide = ((np.diff(table) > 0.4) & (mass > 1e-9) | (mass > 0.02) | uneven) & (np.diff(u) > 1e-13)
        if not wide.any():
            break
        middle = (u[1:] + u[:-1])[wide] / 2
        order = np.argsort(np.concatenate([u, middle]))
        u, table = np.concatenate([u, middle])[order], np.concatenate([table, tabulate(middle)])[order]
    table = np.maximum.accumulate(table)
    rises = np.diff(table) > 1e-9
    ends = np.append(rises, False) | np.append(False, rises)  # of a flat stretch, both ends are kept
    u, table = u[ends], table[ends] + 1e-12 * np.arange(ends.sum())
    if u.size < 2:
        return np.zeros(scores.size)
    levels = scale * np.exp(PchipInterpolator(table, u)(np.clip(scores, table[0], table[-1])))
    return np.where((scores < table[0]) & (u[0] < -15), 0.0, levels)  # no jump at all
