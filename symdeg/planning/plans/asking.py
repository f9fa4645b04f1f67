"""`plan_test`."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symdeg.data.durations import in_time_unit
from symdeg.errors import ModelError
from symdeg.inference.empirical.process import EmpiricalProcess
from symdeg.inference.result import Fit
from symdeg.inference.thresholds import DataThreshold
from symdeg.models.form import is_number
from symdeg.models.process import Process, positive_integer
from symdeg.models.scales.stress import Condition
from symdeg.planning.amounts import amount
from symdeg.planning.plans.allocated import AllocatedPlan
from symdeg.planning.plans.budgets import best_design, cheapest_design, least_budget, wanted_variance
from symdeg.planning.plans.conditions import Asked, Laboratory, laboratory
from symdeg.planning.plans.costs import SLACK, Costs
from symdeg.planning.plans.plan import Plan
from symdeg.planning.plans.question import ask
from symdeg.planning.plans.search import Bounded


def plan_test(
    model: Process | Fit | EmpiricalProcess,
    threshold: DataThreshold,
    p: float = 0.1,
    *,
    budget: float | None = None,
    step: float,
    cost_per_step: float,
    cost_per_reading: float,
    cost_per_unit: float,
    max_units: int | None = None,
    max_duration: float | None = None,
    known: str | Collection[str] = (),
    relative_error: float | None = None,
    standard_error: float | None = None,
    stress: Condition | None = None,
    min_stress: float | Mapping[str, float] | None = None,
    max_stress: float | Mapping[str, float] | None = None,
    levels: ArrayLike | Mapping[str, ArrayLike] | None = None,
    middle: float = 0.0,
) -> Plan:
    """Find the test that estimates `lifetime(threshold).ppf(p)` best within a budget, or to a precision most cheaply.

    A test reads each of its `units` at `inspections` times, `spacing` steps apart. It costs

        cost_per_step * spacing * inspections + cost_per_reading * units * inspections + cost_per_unit * units

    An accelerated test shares its units among levels of stress. A destructive one reads each unit once, and shares
    them among times too.

    Parameters
    ----------
    model
        A process with pilot values, a fit or an `EmpiricalProcess`.
    threshold
        The level of failure. With a fit or an empirical process it is in the data's units.
    p
        The share of the units that have failed by the time to be estimated. The default is the B10 life.
    budget
        The most that the test may cost.
    step
        The shortest time between inspections, in the model's unit of time.
    cost_per_step, cost_per_reading, cost_per_unit
        The prices of running the test for one step, of reading one unit once, and of one unit.
    max_units, max_duration
        The laboratory's limits, if it has any.
    known
        Parameters that the test need not estimate. Those that a fit held fixed are known already.
    relative_error, standard_error
        In place of a budget, the standard error to reach: as a share of the quantile, or as a time.
    stress
        For an accelerated test, the stress in use. Several are given as a dict by name, here and below.
    min_stress, max_stress
        The range of stress that the test may apply. By default it reaches down to the stress in use, and covers the
        stresses of a fit's readings.
    levels
        In place of a range, the stresses to choose from.
    middle
        For a compromise plan that can check the link, the share of the units to test at a middle stress, such as 0.2.

    Returns
    -------
    Plan
        The test, with its cost and the variance of its estimate.

    Examples
    --------
    >>> import symdeg as sd
    >>> prices = dict(step=24, cost_per_step=13, cost_per_reading=0.05, cost_per_unit=51)
    >>> plan = sd.plan_test(sd.fit(sd.datasets.laser(), "gamma"), 10, p=0.9, budget=1250, **prices)
    >>> plan.units, plan.spacing, plan.inspections
    (12, 3, 16)
    """
    if not (is_number(p) and 0 < p < 1):
        raise ModelError(f"p is {p!r:.60}. Give a probability between 0 and 1: for the B10 life, 0.1.")
    if not isinstance(known, Collection):
        raise ModelError(f"known is {known!r:.60}. Give the names of parameters, such as known=['exponent'].")
    if sum(given is not None for given in (budget, relative_error, standard_error)) != 1:
        raise ModelError("A plan needs a budget or a precision. Give one of budget, relative_error and standard_error.")
    time_unit = model.paths.time_unit if isinstance(model, Fit | EmpiricalProcess) else None
    budget = None if budget is None else amount(budget, "budget")
    step = amount(in_time_unit(step, time_unit, "step"), "step")
    max_duration = in_time_unit(max_duration, time_unit, "max_duration")
    costs = Costs(
        amount(cost_per_step, "cost_per_step", zero=True),
        amount(cost_per_reading, "cost_per_reading", zero=True),
        amount(cost_per_unit, "cost_per_unit", zero=True),
        math.inf if max_units is None else positive_integer(max_units, "max_units"),
        math.inf if max_duration is None else np.floor(amount(max_duration, "max_duration") / step * SLACK),
    )
    if costs.max_steps < 1:
        raise ModelError(f"max_duration is shorter than one step of {step:g}. Give it in the step's unit of time.")
    setting = _laboratory(model, Asked(stress, min_stress, max_stress, levels, middle))
    question = ask(
        model, threshold, float(p), step, (known,) if isinstance(known, str) else tuple(known), None, setting
    )
    criterion = question.criterion
    if budget is None:
        error = in_time_unit(standard_error, time_unit, "standard_error")
        wanted = wanted_variance(question.quantile, relative_error=relative_error, standard_error=error)
        design = cheapest_design(criterion, costs, least_budget(criterion, costs), wanted)
        budget = design.cost
        if isinstance(criterion, Bounded):  # of the plans at that cost, the most precise
            design = best_design(criterion, costs, budget)
    else:
        design = best_design(criterion, costs, budget)
    return (AllocatedPlan if question.allocates else Plan)(
        *design,
        quantile=question.quantile,
        model=question.model,
        fit=model if isinstance(model, Fit) else None,
        threshold=threshold,
        p=float(p),
        budget=budget,
        step=step,
        cost_per_step=costs.per_step,
        cost_per_reading=costs.per_reading,
        cost_per_unit=costs.per_unit,
        max_units=max_units,
        max_duration=max_duration,
        known=question.known,
        _question=question,
        _costs=costs,
    )


def _laboratory(model: Any, asked: Asked) -> Laboratory | None:
    process = model.model if isinstance(model, Fit) else model
    if not isinstance(process, Process) or process.form.acceleration is None:
        return laboratory(None, {}, None, asked)
    pilot = model.readings.steps.stress if isinstance(model, Fit) else None
    return laboratory(process.form.acceleration, process.values, pilot, asked)
