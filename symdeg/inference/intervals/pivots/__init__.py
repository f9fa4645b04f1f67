"""Generalised pivots for plain gamma, inverse Gaussian and Wiener fits, on any steps (Chen and Ye 2018).

- `available(fit)` says whether a fit has pivots.
- `parameter_draws(fit, rng, draws=, pivot=)` gives arrays by parameter name. The quantiles of any function of them are
  that function's confidence limits.
- `parameter_intervals(fit, level, side, rng, draws=, pivot=)` gives (low, high) by name, exactly where possible.
  `side` is "both", "lower" (a lower bound, with the other end at the edge of the range) or "upper".
- `equivariant_intervals(fit, level, side)` gives the sides of the IG model's confidence rectangle, and
  `equivariant_points(fit, level)` gives arrays of points on it. The least and the greatest value of a lifetime quantity
  over those points are its conservative limits.
- `formulas(model)` gives the derived formulas.

`pivot` is "cornish-fisher" or "moment-matching" for the gamma process, and "fiducial", "student" or "normal" for the
IG process. The first is the default.
"""

from symdeg.inference.intervals.pivots.limits import (
    DRAWS,
    equivariant_intervals,
    equivariant_points,
    formulas,
    parameter_draws,
    parameter_intervals,
)
from symdeg.inference.intervals.pivots.sample import available

__all__ = [
    "DRAWS",
    "available",
    "equivariant_intervals",
    "equivariant_points",
    "formulas",
    "parameter_draws",
    "parameter_intervals",
]
