"""What readings say of the level and the rate of a path whose increments are normal."""

from typing import NamedTuple

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.inference.likelihood.rows import on_clock, on_scale
from symdeg.models.likelihood import UnitLikelihood
from symdeg.models.scales.exposure import stress_point
from symdeg.numeric import Array
from symdeg.numeric.kalman import kalman
from symdeg.symbolic.compiling import Point, compiled


class NormalState(NamedTuple):
    """The joint normal distribution after each reading, on the path's own scales."""

    clock: Array
    level: Array
    rate: Array
    level_variance: Array
    covariance: Array
    rate_variance: Array


def normal_states(likelihood: UnitLikelihood, drift: sp.Expr, steps: Steps, values: Point) -> NormalState:
    """A normal drift joins the rate that is filtered. Values may be columns, to give a row for each set of them."""
    spread, values = sp.S.Zero, {**values, **stress_point(steps.stress if likelihood.stresses else None)}
    for symbol, law in likelihood.inner:
        drift, spread = drift.xreplace({symbol: law.centre}), drift.diff(symbol) * law.scale
    (lengths,), (clock,) = on_clock(likelihood.clock, steps, values)
    (rises,), (readings,) = on_scale(likelihood.scale, steps, values)
    assert likelihood.observation.covariance is not None
    mean, first_rate = compiled(drift, spread**2)(at := {**values, "dt": lengths})
    given = likelihood.observation.covariance.at(at, steps.replicates)._replace(first_rate=first_rate)
    with np.errstate(all="ignore"):
        found = kalman([rises - mean * lengths], lengths, given, steps.offsets)
        share = given.error / found.pivots
        level, variance = readings - share * found.innovations[0], given.error * (1 - share)
    return NormalState(
        *np.broadcast_arrays(clock, level, mean + found.rates[0], variance, found.cross, found.rate_variances)
    )
