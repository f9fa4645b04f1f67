"""What replicates add to a likelihood: their scatter about their own mean, which shows the measurement error alone."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.models.likelihood import UnitLikelihood
from symdeg.models.measurement import COUNT, SQUARES, NormalError
from symdeg.models.model import Model
from symdeg.numeric import Array
from symdeg.symbolic.compiling import Point, compiled, with_gradient
from symdeg.symbols import x


class Within:
    """For each unit of one group: the term and its derivatives.

    On a level scale the replicates are carried over by the scale's slope at their mean, which is right to first order
    in the error.
    """

    def __init__(self, form: Model, likelihood: UnitLikelihood, steps: Steps, free: Sequence[sp.Symbol]) -> None:
        assert steps.replicates is not None and isinstance(form.measurement, NormalError)
        slope, given_mean = form.scale.log_slope(), form.measurement.replicates().expr
        whole = given_mean.xreplace({SQUARES: SQUARES * sp.exp(2 * slope)}) + (COUNT - 1) * slope
        # Kalman's filter gives the density of the means. The other evaluators count each mean once for each replicate.
        later = whole if likelihood.observation.covariance else whole - given_mean.xreplace({SQUARES: sp.S.Zero})
        table, self._offsets = steps.replicates, steps.offsets[:-1]
        self._parts = [
            (
                with_gradient((expr,), tuple(free)),
                {COUNT.name: table[f"{at}count"], SQUARES.name: table[f"{at}squares"], x.name: level},
            )
            for expr, at, level in ((later, "", steps.wear), (whole, "start_", 0 * steps.wear))
        ]

    def __call__(self, values: Point) -> Array:
        terms = (np.broadcast_arrays(data[x.name], *function({**values, **data}))[1:] for function, data in self._parts)
        return np.add.reduceat(np.add(*map(np.array, terms)), self._offsets, axis=1)


def drawn_squares(
    form: Model, values: Point, design: np.ndarray, levels: Array, rng: np.random.Generator
) -> np.ndarray:
    """The replicates with new sums of squares, for means at those levels."""
    assert isinstance(form.measurement, NormalError)
    table, variance = design.copy(), compiled(form.measurement.noise**2 * sp.exp(-2 * form.scale.log_slope())).one
    for at, level in (("", levels), ("start_", 0.0)):
        table[f"{at}squares"] = variance({**values, x.name: level}) * rng.gamma((table[f"{at}count"] - 1) / 2, 2)
    return table
