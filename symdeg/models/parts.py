"""The keywords by which every kind of process takes its clock, its level scale and its measurement."""

from collections.abc import Sequence
from typing import TypedDict

import sympy as sp

from symdeg.errors import ModelError
from symdeg.models.form import Binder, Value, all_symbols
from symdeg.models.group import Group, Path
from symdeg.models.measurement import bind_measurement
from symdeg.models.model import Model
from symdeg.models.population import Population
from symdeg.models.scales.clocks import ClockInput, bind_clock
from symdeg.models.scales.level import ScaleInput, bind_scale
from symdeg.models.scatter import bind_scatter


class Parts(TypedDict, total=False):
    clock: ClockInput
    """A `PowerLaw`, or any expression in t that rises from 0."""
    level_scale: ScaleInput
    """A `LogScale` or a `PowerScale`, if degradation adds up on that scale of the signal."""
    noise: Value
    """The standard deviation of a measurement error in each reading after the start, or None to estimate it."""
    start_sd: Value
    """That of a unit's true start about the one in the data; "noise" if the start was read with the same error."""
    scatter: Value
    """For a destructive test: the standard deviation of the units' unseen starts, or None to estimate it."""


def assemble(path: Path, binder: Binder, parts: Parts, population: Population | None = None) -> Model:
    """The model of one group. Unless a population is given, its random effects are those that the binder has met."""
    if unknown := parts.keys() - Parts.__annotations__.keys():
        raise ModelError(f"There is no option {min(unknown)!r}. A process takes {', '.join(Parts.__annotations__)}.")
    population, binder.effects = population or Population(tuple(binder.effects)), []
    taken: Sequence[sp.Symbol] = all_symbols(Group(path, population))
    group = Group(path, population, bind_clock(parts.get("clock"), binder, taken))
    scale = bind_scale(parts.get("level_scale"), binder)
    if "scatter" in parts:
        if "start_sd" in parts or "level_scale" in parts:
            raise ModelError("A model with scatter= takes neither start_sd= nor level_scale=. Leave that out.")
        return Model((group,), (), scale, bind_scatter(parts["scatter"], parts.get("noise"), binder))
    return Model((group,), (), scale, bind_measurement(parts.get("noise", 0), parts.get("start_sd", 0), binder))
