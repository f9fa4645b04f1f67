"""A model as a destructive test sees it: with a mean start that is estimated, and a scatter between the units."""

from dataclasses import replace
from typing import TypeGuard

import numpy as np
import sympy as sp

from symdeg.data import Paths, Steps
from symdeg.data.paths import started_at
from symdeg.errors import DataError, ModelError, NotAvailableError
from symdeg.inference.likelihood.rows import take_units
from symdeg.models.form import known, parameters
from symdeg.models.measurement import Measurement, NormalError
from symdeg.models.process import Process, process_of
from symdeg.models.scatter import MEAN_START, SCATTER, STATED_START, Scatter
from symdeg.passage.route import Route, mapped
from symdeg.symbols import x


def as_tested(process: Process, paths: Paths) -> Process:
    """The process with the measurement that suits the data."""
    form, gauge = process.form, process.form.measurement
    if not paths.destructive:
        if gauge.reads_once:
            raise DataError(
                "A model with scatter= is for a destructive test, and these units were read more than once. Give "
                "start_sd= for starts that differ, or read the data with destructive=True."
            )
        return process
    if paths.censored is not None and np.count_nonzero(paths.censored == 0) < 2:
        raise DataError("Nearly every reading is censored, so the scatter can't be told. Give two exact ones or more.")
    if form.scale.to_path() != x:
        raise NotAvailableError("A destructive test takes no level scale. Read it with transform='log' instead.")
    taken = {symbol.name for symbol in parameters(replace(form, measurement=Measurement()))}
    if clash := taken & {SCATTER.name, MEAN_START.name, STATED_START.name}:
        raise ModelError(f"A destructive test has a parameter {min(clash)!r} of its own. Rename the model's.")
    if not isinstance(gauge, Scatter):  # one reading can't tell an unknown measurement error from the scatter
        is_known = isinstance(gauge, NormalError) and known(gauge.noise, process.values) is not None
        gauge = Scatter(noise=gauge.noise if isinstance(gauge, NormalError) and is_known else sp.S.Zero)
    origin = np.log(paths.starts[0]) if paths.transform else paths.starts[0]
    sign = -1 if paths.direction == "falling" else 1
    bias = sign * (MEAN_START.symbol - STATED_START.symbol) if paths.start_is_estimated else sp.S.Zero
    values = {**process.values, STATED_START.name: float(origin)}
    return process_of(replace(form, measurement=replace(gauge, bias=bias)), values, process.automatic)


def from_start(paths: Paths, process: Process, start: float | None) -> tuple[Paths, Process]:
    """The same data and model, with degradation counted from that start. No estimate and no likelihood changes."""
    if not paths.start_is_estimated or start is None:
        return paths, process
    with np.errstate(over="ignore"):
        level = float(np.exp(start)) if paths.transform else start
    if not (0 < level < np.inf if paths.transform else np.isfinite(level)):
        return paths, process
    return (paths := started_at(paths, level)), as_tested(process, paths)


def aged(steps: Steps) -> Steps:
    """The units that were read after time 0."""
    return take_units(steps, np.flatnonzero(steps.end > 0))


def is_destructive(data: object) -> TypeGuard[Paths]:
    return isinstance(data, Paths) and data.destructive


def refuse_following(data: object) -> None:
    if is_destructive(data):
        raise NotAvailableError(
            "A destructive test follows no unit, so it says nothing of a single one. Ask for the lifetime of new units."
        )


def with_moving_share(route: Route, paths: object, process: Process, threshold: object) -> Route:
    """A threshold that is a share of an estimated start moves with that estimate, and an interval must know it."""
    if not (
        is_destructive(paths)
        and paths.start_is_estimated
        and isinstance(threshold, str)
        and threshold.strip().endswith("%")
    ):
        return route
    share = 1.0 if paths.transform else float(threshold.strip()[:-1]) / 100
    return mapped(route, {x: x + share * process.form.measurement.start_shift})


def censored_like(design: Steps, wear: np.ndarray) -> Steps:
    """New readings by the same gauge. A limit that no exact reading passes holds for all units."""
    if design.censored is None:
        return replace(design, dy=wear, wear=wear)
    sides = np.zeros(wear.size, dtype=np.int8)
    for side in (1, -1):
        limits = np.where(design.censored == side, side * design.wear, np.inf)
        if (side * design.wear[design.censored == 0] <= limits.min()).all():
            limits = np.where(np.isinf(limits), limits.min(), limits)
        beyond = side * wear > limits
        sides[beyond], wear = side, np.where(beyond, side * limits, wear)
    return replace(design, dy=wear, wear=wear, censored=sides)
