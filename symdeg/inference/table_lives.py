"""The B10 life for one row of a table of models, for a bounded amount of work."""

import math

import numpy as np

from symdeg.data.threshold import first_crossings
from symdeg.errors import NotAvailableError, SymdegError, held_warnings
from symdeg.inference.late_start import starts_late
from symdeg.inference.result import Fit
from symdeg.inference.thresholds import DataThreshold, wear_threshold
from symdeg.models.accelerated import at_condition, at_stress, schedule_of
from symdeg.models.distribution import Law
from symdeg.models.scales.profiles import StressProfile, Use

_MOST_WORK = 2e9  # multiplications in a convolution
_DRAWS = 300_000  # increments to simulate
_UNITS = 200, 4000


def b10(fit: Fit, threshold: DataThreshold, stress: Use | None = None) -> float:
    """NaN if it can't be found, since one model's trouble must not hide the others."""
    with held_warnings() as held:
        try:
            if is_slow(fit, threshold, stress):
                life = _simulated(fit, threshold, stress)
            else:
                life = float(fit.lifetime(threshold, stress=stress, samples=20_000, rng=0).ppf(0.1))
        except SymdegError:
            return np.nan
    return np.nan if held else life


def is_slow(fit: Fit, threshold: DataThreshold, stress: Use | None = None) -> bool:
    """Whether the lifetime must be built up one inspection at a time, and that is a great deal of work."""
    model = fit.model if stress is None else at_condition(fit.model, schedule_of(fit.model, stress).first)
    if "convolution" not in model.form.methods:
        return False
    if isinstance(wear := wear_threshold(fit.paths, threshold), Law):
        return True
    try:
        with held_warnings():
            route = model.form.route("convolution", {**model.values, "x": float(np.median(wear))})
    except NotAvailableError:  # the lifetime would be simulated until the last unit fails, however slow it is
        return True
    return route.work * np.unique(wear).size > _MOST_WORK


def _simulated(fit: Fit, threshold: DataThreshold, stress: Use | None) -> float:
    """To three digits, from a fixed number of increments."""
    if isinstance(stress, StressProfile):
        return np.nan
    model, wear, step = (
        at_stress(fit.model, stress),
        wear_threshold(fit.paths, threshold),
        np.median(fit.readings.steps.dt),
    )
    levels = wear.rvs(_UNITS[1], rng=1) if isinstance(wear, Law) else np.resize(wear, _UNITS[1])
    count = 1.2 * model.form.typical_time(float(np.median(levels)), model.values) / step + 2
    if starts_late(fit.paths) or not count * _UNITS[0] <= _DRAWS:
        return np.nan
    levels = levels[: int(_DRAWS / count)]
    paths = model.simulate(step * np.arange(1, math.ceil(count) + 1), levels.size, rng=0)
    times, failed = first_crossings(paths.steps, levels)
    return float(f"{np.quantile(times, 0.1):.3g}") if failed.mean() > 0.11 else np.nan
