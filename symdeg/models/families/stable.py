"""The stable and the tempered stable subordinators."""

from typing import Unpack

import numpy as np
import sympy as sp

from symdeg.models.family import Family
from symdeg.models.form import Parameter, Value
from symdeg.models.levy import LevyProcess
from symdeg.models.parts import Parts
from symdeg.numeric import Array
from symdeg.symbols import x

INDEX, SCALE, RATE = Parameter("index", 0, 1), Parameter("scale"), Parameter("rate")
_index, _scale, _rate = INDEX.symbol, SCALE.symbol, RATE.symbol
_JUMPS = _scale * _index / sp.gamma(1 - _index) * x ** (-1 - _index)


def _kanter(rng: np.random.Generator, size: tuple[int, ...], duration: Array, index: Array, scale: Array) -> Array:
    """Kanter (1975), in logarithms."""
    angle, rest = np.pi * (1 - rng.random(size)), 1 - index
    log = index * np.log(np.sin(index * angle)) + rest * np.log(np.sin(rest * angle) / rng.standard_exponential(size))
    return np.exp(np.minimum((np.log(scale * duration / np.sin(angle)) + log) / index, 700))


STABLE = Family("StableProcess", (INDEX, SCALE), levy_density=_JUMPS, sample=_kanter).register()
TEMPERED = Family("TemperedStableProcess", (INDEX, SCALE, RATE), levy_density=_JUMPS * sp.exp(-_rate * x)).register()


class StableProcess(LevyProcess):
    """The positive stable process, whose Laplace exponent is scale w**index.

    Its jumps are so heavy-tailed that Z(t) has no mean.

    Parameters
    ----------
    index : float, str or distribution, optional
        The index of stability, between 0 and 1.
    scale : float, str or distribution, optional
        The factor of the exponent.
    **parts
        `clock`, `level_scale`, `noise` and `start_sd`, as described under `Process`.
    """

    def __init__(self, index: Value = None, scale: Value = None, **parts: Unpack[Parts]) -> None:
        self._member(STABLE, [index, scale], parts)


class TemperedStableProcess(LevyProcess):
    """The tempered stable process, whose Laplace exponent is scale ((rate + w)**index - rate**index).

    Parameters
    ----------
    index : float, str or distribution, optional
        The index of stability, between 0 and 1.
    scale : float, str or distribution, optional
        The factor of the exponent.
    rate : float, str or distribution, optional
        The tempering: the stable process's jumps of size x are thinned by exp(-rate x).
    **parts
        `clock`, `level_scale`, `noise` and `start_sd`, as described under `Process`.
    """

    def __init__(self, index: Value = None, scale: Value = None, rate: Value = None, **parts: Unpack[Parts]) -> None:
        self._member(TEMPERED, [index, scale, rate], parts)
