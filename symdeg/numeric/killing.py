"""A path with independent increments that is killed at a rate which depends on its level (Feynman-Kac).

The distribution of the level is carried forward on a grid, in equal steps of the path's clock, once with the killing
and once without. Only their ratios are used, in which most of the grid's error cancels.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from symdeg.numeric import Array

_GAUSS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_FIRST, _FIRST_WEIGHTS = np.polynomial.legendre.leggauss(10)
_DEPTH = 6.5  # standard deviations


class Chain(NamedTuple):
    """One step of a path among some levels. The first axis of each array is for the cases."""

    levels: Array
    first: Array
    """The chance of each level after the first step."""
    moves: Array
    """That of going from one level to another, without reaching the threshold."""
    exits: Array
    """In proportion to the rate at which the threshold is reached from each level."""


def log_ratios(chain: Chain, start: Array, hazards: Array, durations: Array) -> Array:
    """Three rows: the logarithms of the mean of exp(-H) and of h exp(-H) among the paths that are short of the
    threshold at the end, and of the mean of exp(-H) among those that reach it just then.

    H is the integral of the hazard h. That is `start` at the start, and `hazards` at the chain's levels. `durations`
    are the weights of the rule for H, with a column for the start and one for the end of each step.
    """
    kept = -durations[:, :1] * start[:, None]
    # The mass without killing, that with it over exp(kept), and their difference, which may be tiny.
    state = np.stack([chain.first, chain.first, -np.expm1(kept) * chain.first], axis=1)
    for step, duration in enumerate(durations.T[1:]):
        state = state @ chain.moves if step else state
        state /= state[:, :1].sum(axis=2, keepdims=True)
        dose = duration[:, None] * hazards
        state[:, 2] -= state[:, 1] * np.exp(kept) * np.expm1(-dose)
        least = dose.min(axis=1, keepdims=True)
        state[:, 1] *= np.exp(least - dose)
        total = state[:, 1].sum(axis=1, keepdims=True)
        state[:, 1] /= total
        kept = kept + np.log(total) - least
    free, living, lost = state.swapaxes(0, 1)
    log = np.where(kept[:, 0] > -0.5, np.log1p(-lost.sum(axis=1)), kept[:, 0])
    leaving = (living * chain.exits).sum(axis=1) / (free * chain.exits).sum(axis=1)
    return log + np.log([np.ones(log.size), (living * hazards).sum(axis=1), np.where(leaving > 0, leaving, 1.0)])


def cell_means(log_above: Callable[[Array], Array], width: Array, cells: int) -> Array:
    """The means over each cell from 0 of the chances of an increment above a level, and below it."""
    near = (1 + _FIRST) / 2  # a tail may be infinitely steep at 0
    places = np.concatenate([near**4, (np.arange(1, cells)[:, None] + (1 + _GAUSS) / 2).ravel()])
    log = log_above(width[:, None] * places)
    tails = np.array([np.exp(log), -np.expm1(log)])
    first = tails[..., : near.size] @ (2 * near**3 * _FIRST_WEIGHTS)
    others = tails[..., near.size :].reshape(2, width.size, cells - 1, -1) @ (_GAUSS_WEIGHTS / 2)
    return np.concatenate([first[..., None], others], axis=2)


def rising_chain(step: Array, instant: Array, width: Array, merged: int) -> Chain:
    """From the `cell_means` of a step and of a far shorter one, with that many cells taken as one.

    An increment is shared between the two nearest levels, so that its mean is kept. The threshold lies half a cell
    above the last level.
    """
    size = step.shape[2] // merged
    above, below, exits = (
        own[:, : size * merged].reshape(-1, size, merged).mean(axis=2) for own in (*step, instant[0])
    )
    chances = np.where(above[:, :-1] < 0.5, -np.diff(above), np.diff(below))
    first = np.column_stack([below[:, 0], np.maximum(chances, 0)])
    padded = np.hstack([np.zeros((width.size, size - 1)), first])
    moves = np.ascontiguousarray(sliding_window_view(padded, size, axis=1)[:, ::-1])
    return Chain(np.outer(width * merged, np.arange(size)), first, moves, exits[:, ::-1])


def brownian_chain(mean: Array, variance: Array, threshold: Array, steps: int, size: int) -> Chain:
    """For a Brownian motion whose level at the end would have that mean and variance, were there no threshold."""
    reach = _DEPTH * np.sqrt(variance)
    low, top = np.minimum(mean, 0) - reach, np.minimum(np.maximum(mean, 0) + reach, threshold)
    width = (top - low) / size
    levels = top[:, None] - width[:, None] * np.append(1e-6, np.arange(1, size))
    before, after = np.column_stack([0 * top, levels])[:, :, None], levels[:, None, :]
    mean, variance, threshold = (own[:, None, None] for own in (mean / steps, variance / steps, threshold))
    log = -((after - before - mean) ** 2) / (2 * variance)
    moves = np.exp(log - log.max(axis=(1, 2), keepdims=True))
    moves *= -np.expm1(-2 * (threshold - before) * (threshold - after) / variance)
    return Chain(levels, moves[:, 0], moves[:, 1:], np.broadcast_to(np.arange(size) == 0, levels.shape))


def extrapolated(coarse: Array, fine: Array, refinement: Array | float) -> Array:
    """Richardson's, for an error that falls by that factor."""
    return np.where(np.isfinite(coarse + fine), fine + (fine - coarse) / (refinement - 1), fine)
