"""A threshold in the data's own units, as the degradation that a model must reach."""

from typing import TypeAlias

import numpy as np
import sympy as sp

from symdeg.data import Paths
from symdeg.errors import ModelError
from symdeg.inference.statistics import Statistics
from symdeg.models.distribution import Law, as_degradation
from symdeg.models.threshold import ThresholdInput
from symdeg.symbols import x

DataThreshold: TypeAlias = float | str | Law
"""A level in the data's units, a share of the start such as "80%", or a distribution of levels."""


def wear_threshold(paths: Paths | Statistics, threshold: DataThreshold) -> ThresholdInput:
    """A number, a tuple with each unit's own distance, or a law."""
    if not isinstance(threshold, Law):
        distances = paths.distances(threshold)
        return float(distances[0]) if np.ptp(distances) <= 1e-14 * distances[0] else tuple(map(float, distances))
    if np.ptp(paths.starts) > 0:
        raise ModelError(
            "A distribution of thresholds needs units with one common start. Give a level, or a share of the start."
        )
    start, sign = sp.Float(paths.starts[0]), 1 if paths.direction == "rising" else -1
    if paths.transform == "log":
        return as_degradation(threshold, start * sp.exp(sign * x), sign * sp.log(x / start))
    return (
        threshold
        if sign == 1 and not paths.starts[0]
        else as_degradation(threshold, start + sign * x, sign * (x - start))
    )
