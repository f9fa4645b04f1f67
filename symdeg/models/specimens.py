"""Simulated destructive tests."""

import copy
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from symdeg.data import Paths
from symdeg.errors import ModelError
from symdeg.models.measurement import Measurement
from symdeg.models.model import Model
from symdeg.models.scatter import MEAN_START
from symdeg.passage.lifetime import numbers
from symdeg.symbolic.compiling import compiled


class _Simulated(Protocol):
    form: Model
    values: dict[str, float]

    def simulate(self, times: ArrayLike, units: int = 1, rng: Any = None) -> Paths: ...


def specimens(process: _Simulated, times: ArrayLike, units: int, rng: np.random.Generator, **stress: Any) -> Paths:
    """That many new units for each time, which may be 0. A fitted model's readings are on the scale of its `start`."""
    grid = np.atleast_1d(numbers(times, "times"))
    if grid.ndim != 1 or not (grid.size and grid.min() >= 0 and 0 < grid.max() < np.inf):
        raise ModelError("times must be a list of finite times, from 0 up, with one above 0. Correct it.")
    unread, shift = copy.copy(process), process.form.measurement.start_shift
    unread.form = replace(process.form, measurement=Measurement())
    tests = [unread.simulate([time or grid.max()], units, rng, **stress) for time in grid]
    time = np.repeat(grid, units)
    read = process.form.observe(np.concatenate([own.steps.wear for own in tests]) * (time > 0), process.values, rng)
    sign, origin = (
        float(shift.diff(MEAN_START.symbol) or 1),
        compiled(shift).one({**process.values, MEAN_START.name: 0.0}),
    )
    columns = tests[0].to_frame().iloc[1::2, 3:]
    names = tests[0].stress_names
    stresses = {name: np.tile(columns.iloc[:, k], grid.size) for k, name in enumerate(names)} or None
    direction = "rising" if sign > 0 else "falling"
    return Paths(
        None,
        time,
        sign * (read - origin),
        stress=stresses,
        direction=direction,
        start=None if np.ptp(grid) else -sign * origin,
    )
