"""Increments of a pure-jump process, drawn from its Lévy density.

The largest jumps of a step are drawn one by one. The countless smaller ones add up to a variable whose cumulants are
known, and a shifted gamma variable with those cumulants stands for them.
"""

from collections.abc import Callable

import numpy as np

from symdeg.numeric import Array

_JUMPS = 32  # drawn one by one in a step, on average
_CELL, _REACH = 0.005, 300.0  # the table's spacing and range, in the logarithm of the size
_BATCH = 65536


def draw_jump_sums(log_density: Callable[[Array], Array], durations: Array, rng: np.random.Generator) -> Array:
    """One increment for each duration."""
    edges = np.linspace(-_REACH, _REACH, round(2 * _REACH / _CELL) + 1)
    u = (edges[1:] + edges[:-1]) / 2
    with np.errstate(all="ignore"):
        log = log_density(np.exp(u)) + u + np.log(_CELL)
        log = np.where(log < np.inf, log, -np.inf)
        # What lies beyond the table is a geometric series.
        beyond = np.nan_to_num(np.exp(log[-1]) / np.expm1(log[-2] - log[-1]), posinf=0.0)
        above = np.append(np.cumsum(np.exp(log[::-1]))[::-1], 0.0) + beyond
        below = []
        for k in (1, 2, 3):
            terms = log + k * u
            start = np.nan_to_num(terms[0] - np.log(np.expm1(terms[1] - terms[0])), nan=-np.inf, posinf=-np.inf)
            below.append(np.logaddexp.accumulate(np.append(start, terms)))
        cut = np.minimum(np.searchsorted(-above, -_JUMPS / durations), u.size)
        first, second, third = (sums[cut] + np.log(durations) for sums in below)
        # A shift matches the third cumulant too. It is used where the sum is too far from 0 to be shifted below it.
        shifted = 2 * first - second > np.log(30)
        scale = np.where(shifted, np.exp(third - second) / 2, np.exp(second - first))
        shape = np.where(scale > 0, np.exp(second - 2 * np.log(scale)), 0.0)
        shift = np.where(shifted, np.exp(first) - shape * scale, 0.0)
        totals = np.maximum(shift + np.nan_to_num(scale) * rng.standard_gamma(shape), 0.0)
    for begin in range(0, durations.size, _BATCH):
        part = slice(begin, begin + _BATCH)
        rates = above[cut[part]]
        owner = np.repeat(np.arange(rates.size), rng.poisson(np.minimum(rates * durations[part], 10 * _JUMPS)))
        sizes = np.exp(np.interp(-rates[owner] * rng.random(owner.size), -above, edges))
        totals[part] += np.bincount(owner, sizes, rates.size)
    return totals
