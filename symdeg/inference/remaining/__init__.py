"""The time that one unit has left, given its readings."""

from typing import Any

import numpy as np

from symdeg.data import Paths
from symdeg.data.durations import MICROSECONDS
from symdeg.data.origin import Options
from symdeg.data.paths import assemble, checked_parts
from symdeg.data.readings import arrange
from symdeg.data.words import quoted
from symdeg.errors import DataError, ModelError, NotAvailableError
from symdeg.inference.base import BaseFit
from symdeg.inference.intervals.gradients import gradient_recipes
from symdeg.inference.late_start import starts_late
from symdeg.inference.lifetime import FittedLifetime
from symdeg.inference.linking import like_fitted
from symdeg.inference.other_starts import from_usual_start, head_starts
from symdeg.inference.refusals import refuse_dips
from symdeg.inference.remaining.futures import futures
from symdeg.inference.remaining.history import History
from symdeg.inference.remaining.informed import Informed
from symdeg.inference.statistics.gathered import Statistics, readings_of
from symdeg.inference.thresholds import DataThreshold
from symdeg.models.accelerated import acceleration_of, schedule_of
from symdeg.models.distribution import Law
from symdeg.models.form import parameters
from symdeg.models.model import Model
from symdeg.models.scales.profiles import Schedule, Use
from symdeg.passage import cases
from symdeg.passage.lifetime import Lifetime, numbers
from symdeg.passage.route import Route
from symdeg.symbolic.compiling import Point, take
from symdeg.symbolic.formula import Formulas

__all__ = ["one_unit", "remaining_life"]

_SAMPLES = 100_000


class RemainingLife(FittedLifetime):
    """Time counts from the unit's last reading, which was at `age`."""

    def __init__(self, fit: BaseFit, life: Lifetime, threshold: DataThreshold, readings: Paths) -> None:
        super().__init__(fit, life, threshold)
        self.readings, self.age = readings, float(readings.time[-1])

    @property
    def formulas(self) -> Formulas:
        form = self.fit.model.form.at_amount()
        posteriors = {f"_{k}" if form.leading else "": own.parameters for k, own in enumerate(futures(form), start=1)}
        recipes = {f"posterior{k}_parameters": lambda own=own: own for k, own in posteriors.items() if own is not None}
        gradients = gradient_recipes(self, list(self.fit.params))
        return Formulas(repr(self), {**recipes, **gradients}, self.values, list(self.values))  # type: ignore[dict-item]

    def __repr__(self) -> str:
        return (
            f"<Remaining useful life of unit {quoted(self.readings.units[0])} from time {self.age:g} to "
            f"{self.threshold}, under {self.fit.name}, by the {self.method} method>"
        )


def remaining_life(
    fit: BaseFit,
    unit: object = None,
    threshold: DataThreshold | None = None,
    *,
    readings: object = None,
    method: str = "auto",
    stress: Use | None = None,
    **options: Any,
) -> RemainingLife:
    """For a `unit` of the fit's data, or for new `readings`: Paths of one unit, or a pair (times, values).

    In an accelerated test `stress` is the stress from now on, which may be a `StressProfile`; left out, the last one
    goes on.
    """
    if options:
        raise ModelError(f"remaining_life has no option {min(options)!r}. It has readings, method and stress.")
    if threshold is None or isinstance(threshold, Law):
        raise ModelError(
            "Remaining useful life needs a fixed threshold. Give a level, or a share of the start such as '80%'."
        )
    form, values = fit.model.form, dict(fit.model.values)
    paths = one_unit(fit.paths, unit, readings)
    refuse_dips(paths, form, values)
    use = None
    if form.acceleration is not None or stress is not None:
        paths, use = _stresses(fit, paths, stress)
        form, values = form.at_amount(), values | use.first
    distance, left = _distances(paths, threshold, exact=form.measurement.is_exact)
    ahead = head_starts(fit.paths, paths.starts)
    history = History(form, *from_usual_start(form, values, paths.steps, np.array([distance]), ahead))
    own = {name: column[0] for name, column in history(values).items()}
    at = values | {name: float(value) for name, value in own.items() if not np.ndim(value)}
    weights = [value.sum() for name, value in own.items() if name.startswith(cases.WEIGHT)]
    if not np.isfinite([*at.values(), *weights]).all():
        raise DataError("These readings have no likelihood under the model. Give readings that show some degradation.")
    guess = history.typical_time(values | own)
    guess = guess if 0 < guess < np.inf else float(paths.steps.dt[-1])
    if history.is_simulated(method, values):
        route = history.simulation(at, _SAMPLES, guess, np.random.default_rng(0))
    else:
        route = _route(form, history, method, values | own)
        if history.has_cases or history.moves([symbol for symbol in parameters(form) if symbol.name in fit.params]):
            route = Informed(route, history, values, fit.params)
    notes = form.notes(values, route.name)
    if history.has_cases:
        accuracy = max(future.accuracy for future in history.futures)
        notes += (f"It is a weighted sum over the unit's possible states, with probabilities right to {accuracy:g}.",)
    life = Lifetime(route, at, guess, fit.model, left, notes)
    return RemainingLife(fit, life if use is None else use.applied(life), threshold, paths)


def _route(form: Model, history: History, method: str, at: Point) -> Route:
    methods = [name for name in form.methods if name != "simulation"]
    if method != "auto" and method not in methods:
        raise ModelError(
            f"There is no method {method!r:.60} for this remaining useful life. Use auto or {', '.join(methods)}."
        )
    try:
        return history.route(method, at)
    except NotAvailableError as reason:
        raise NotAvailableError(str(reason).replace("Use method='simulation'", "Fit a -random model")) from None


def one_unit(data: Paths | Statistics, unit: object, readings: object) -> Paths:
    """One of the units in the data, or new readings that are read as those are."""
    if readings is None:
        if unit is None:
            raise ModelError("Say which unit: give unit= for one in the data, or readings=(times, values).")
        return readings_of(data).select([unit])
    if isinstance(readings, Paths):
        if unit is None and readings.n_units > 1:
            raise DataError(f"The readings are of {readings.n_units} units. Name one with unit=.")
        one = readings if unit is None else readings.select([unit])
        if one.time_unit and data.time_unit and one.time_unit != data.time_unit:
            one = one.rescale(time=MICROSECONDS[one.time_unit] / MICROSECONDS[data.time_unit])
        same = (one.direction, one.transform) == (data.direction, data.transform)
        return one if same else one.replace(direction=data.direction, transform=data.transform)
    if not (isinstance(readings, tuple | list) and len(readings) == 2):
        raise DataError(f"The readings are {readings!r:.60}. Give Paths, or a pair (times, values).")
    if isinstance(readings, list) and all(isinstance(part, tuple) and len(part) == 2 for part in readings):
        raise DataError(
            "A list of two pairs may be two readings, or the times and the values. Give ([times], [values])."
        )
    times = np.atleast_1d(numbers(readings[0], "A reading", data.time_unit))
    levels = np.atleast_1d(numbers(readings[1], "A reading"))
    labels, start = ["new" if unit is None else unit] * times.size, None
    if starts_late(data):  # the times are ages, even if they look like years
        options = Options("first", data.direction, data.transform)
        return assemble(checked_parts(arrange(labels, times, levels), options, {"time": "age"}))
    if 0 not in times:
        if np.ptp(data.starts) > 0:
            raise DataError("The fit's units each have their own start. Add this unit's reading at time 0.")
        start = float(data.starts[0])
    return Paths(labels, times, levels, start=start, direction=data.direction, transform=data.transform)


def _stresses(fit: BaseFit, paths: Paths, stress: Use | None) -> tuple[Paths, Schedule]:
    """The unit's readings with the stresses that the fit has, and the stress from now on."""
    acceleration = acceleration_of(fit.model)
    if paths.stress is None:
        raise DataError(
            "An accelerated test needs the stress of each reading. Give the readings as Paths with stress=."
        )
    paths = like_fitted(acceleration, paths)
    last = take(acceleration.tested(paths.steps.stress, fit.model.values), -1)
    use = schedule_of(fit.model, acceleration.given(last) if stress is None else stress)
    acceleration.refuse_changes(paths.steps, use.first)
    return paths, use


def _distances(paths: Paths, threshold: float | str, exact: bool) -> tuple[float, float]:
    """The degradation to failure from the start, and from the last reading. A reading with error may cross and come
    back.
    """
    distance = float(paths.distances(threshold)[0])
    left = distance - float(paths.steps.wear[-1])
    (time,), (crossed,) = paths.crossings(threshold)
    if left <= 0 or (exact and crossed):
        raise DataError(
            f"Unit {quoted(paths.units[0])} is already past the threshold {threshold}: it crossed at about time "
            f"{time:.4g}, and has no life left. Ask about another unit, or a threshold further away."
        )
    return distance, left
