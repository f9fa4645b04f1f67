"""The array kernel of a sum whose number of terms is a symbol, such as one over a unit's steps."""

from collections.abc import Callable

import numpy as np

from symdeg.errors import ModelError
from symdeg.numeric import Array

MOST_TERMS = 100_000


def whole(count: Array | float, most: int = MOST_TERMS) -> Array:
    count = np.asarray(count)
    if not ((count >= 1) & (count <= most) & (count == np.floor(count))).all():
        raise ModelError(f"The number of increments must be a whole number from 1 to {most}. Give such a number.")
    return count.astype(int)


def summed(term: Callable[..., list[Array]], count: Array, *arguments: Array) -> Array:
    """The sum of term(j, *arguments) for j from 1 to the count."""
    count = whole(count)[..., None]
    index = np.arange(1.0, count.max(initial=1) + 1)
    (terms,) = term(index, *(np.asarray(argument)[..., None] for argument in arguments))
    return np.where(index <= count, terms, 0.0).sum(axis=-1)
