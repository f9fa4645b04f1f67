"""The readings of a destructive test as points, and what a fit expects of units at each age."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from symdeg.data import Paths
from symdeg.inference.intervals.resampling import simulated
from symdeg.inference.likelihood.rows import take_units
from symdeg.inference.result import Fit
from symdeg.numeric import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNITS, _MOST_POINTS = 2000, 2000


def draw_points(ax: "Axes", data: Paths, units: np.ndarray, colour: str, label: str | None) -> None:
    """A censored reading is a triangle that points to where the true value lies."""
    units = units[:: 1 + data.n_units // _MOST_POINTS]
    sides = np.zeros(units.size) if data.censored is None else data.censored[units]
    for side, marker in ((0, "o"), (1, "^"), (-1, "v")):
        own = units[sides == side]
        ax.plot(
            data.time[own],
            data.value[own],
            marker,
            color=colour,
            markersize=3.5,
            alpha=0.7,
            label=None if side else label,
        )


def band(fit: Fit, unit: int, level: float) -> tuple[Array, Array]:
    """Times up to one unit's, and the central range and median of new units under its stress."""
    data, shares = fit.readings, [(1 - level) / 2, 0.5, (1 + level) / 2]
    like, times = take_units(data.steps, np.full(_UNITS, unit)), data.time[unit] * np.linspace(0, 1, 25) ** 2
    designs = (replace(like, end=np.full(_UNITS, time), dt=np.full(_UNITS, time), censored=None) for time in times)
    wear = np.array([simulated(fit, design, np.random.default_rng(0)).wear for design in designs])
    return times, np.quantile(data.to_level(wear, data.starts[0]), shares, axis=1)
