"""What each unit's own path says about it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from symdeg.data import Paths, Steps
from symdeg.errors import NotAvailableError
from symdeg.inference.objective import Objective, posterior
from symdeg.inference.rounding import without_flats
from symdeg.models.likelihood import UnitLikelihood
from symdeg.models.process import Process
from symdeg.numeric import Array
from symdeg.symbolic.compiling import Point, compiled

if TYPE_CHECKING:
    import pandas as pd


def unit_sums(model: Process, steps: Steps) -> dict[str, Any]:
    """The model's numbers, and each unit's sufficient statistics."""
    if not steps.dy.all() and not model._form.dips(model._values):  # a flat step has no density
        steps = without_flats(steps)
    return Objective(model._form, steps, model._numbers("A likelihood"), (), by_unit=True).sums({})[0]


def group_probabilities(likelihood: UnitLikelihood, at: Point) -> Array:
    """A row for each group of a mixture, and a column for each unit."""
    from scipy.special import softmax

    return softmax(
        [np.log(compiled(c).one(at)) + compiled(part.total.expr).one(at) for c, part in likelihood.groups], axis=0
    )


def effect_moments(likelihood: UnitLikelihood, at: Point, units: int) -> dict[str, tuple[Array, Array]]:
    """The posterior mean and standard deviation of the random parameter, if there is one."""
    if len(likelihood.effects) > 1:
        raise NotAvailableError("Posteriors are given for one random parameter. Fix all but one.")
    moments = {}
    for symbol, law in likelihood.effects:
        nodes, weights, _ = posterior(likelihood.conditional, symbol, law, at, units)
        nodes = np.where(weights > 0, nodes, 0.0)
        mean = (weights * nodes).sum(axis=0)
        moments[symbol.name] = mean, np.sqrt((weights * (nodes - mean) ** 2).sum(axis=0))
    return moments


def unit_effects(model: Process, paths: Paths) -> "pd.DataFrame":
    import pandas as pd

    likelihood, at = model._form.likelihood(), unit_sums(model, paths.steps)
    if likelihood.additive:
        raise NotAvailableError("In this model all units are alike. Fit a -random, -mixture, frailty or rate model.")
    columns: dict[str, Array] = {}
    if likelihood.groups:
        names = (
            ["weak", "normal"]
            if len(likelihood.groups) == 2
            else [f"group_{k + 1}" for k in range(len(likelihood.groups))]
        )
        columns = dict(zip(names, group_probabilities(likelihood, at), strict=True))
    for name, (mean, sd) in effect_moments(likelihood, at, paths.n_units).items():
        columns |= {name: mean, f"{name}_sd": sd}
    return pd.DataFrame(columns, index=pd.Index(paths.units, name="unit"))
