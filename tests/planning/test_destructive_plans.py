"""Plans for destructive tests, against the linear model that they are to first order."""

from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats

import symdeg as sd
from tests.compare import close
from verification.studies.general_plans import ADHESIVE, adhesive_pilot, warmth

START, SLOPE, SCATTER, ENERGY = ADHESIVE.values()
UNITS = {"step": 1, "cost_per_step": 0, "cost_per_reading": 0, "cost_per_unit": 1, "max_duration": 16}
pilot = cache(adhesive_pilot)


def slopes(celsius, weeks):
    """Of the mean log strength, in its start, slope and activation energy."""
    root = np.sqrt(weeks * np.exp(ENERGY * warmth(celsius, 50)))
    return np.array([1 + 0 * root, -root, -SLOPE * root * warmth(celsius, 50) / 2])


def gradient(share_of_start=None):
    def life(start, slope, energy, scatter):
        threshold = np.log(40) if share_of_start is None else start + np.log(share_of_start)
        return ((start + scatter * stats.norm.ppf(0.01) - threshold) / slope) ** 2 / np.exp(energy * warmth(25, 50))

    values = np.array([START, SLOPE, ENERGY, SCATTER])
    return np.array([(life(*values + h) - life(*values - h)) / (2 * h.sum()) for h in 1e-5 * np.diag(values)])


def variance(allocation, g):
    celsius, weeks, units = allocation.to_numpy().T
    rows = slopes(celsius, weeks)
    return SCATTER**2 * (g[:3] @ np.linalg.solve(rows * units @ rows.T, g[:3]) + g[3] ** 2 / (2 * units.sum()))


def test_the_plan_is_elfvings():
    """His theorem gives the least variance from the shortest way, in the 1-norm, to write the gradient in rows."""
    plan = sd.plan_test(pilot(), 40, 0.01, budget=88, stress=25, **UNITS)
    assert (plan.units, plan.inspections, plan.times.tolist()) == (88, 1, [0, 16])
    g = gradient()
    assert plan.variance == close(variance(plan.allocation, g), rel=1e-4)
    table = plan.equivalence
    rows = slopes(table["stress"].to_numpy(), table["time"].to_numpy())
    shortest = optimize.linprog(np.ones(2 * len(table)), A_eq=np.hstack([rows, -rows]), b_eq=g[:3])
    least = SCATTER**2 * (shortest.fun**2 + g[3] ** 2 / 2) / 88
    divided = table[["stress", "time"]].assign(units=88 * table["share"])  # other shares are as good
    assert variance(divided, g) == close(least, rel=1e-4) and table["gain"].max() < 1.001
    assert plan.efficiency == close(least / plan.variance, rel=1e-4) and plan.efficiency > 0.99
    assert plan.formulas["fisher_information"].steps[-1].action.startswith("Checked")


def test_a_stated_model_has_a_start_to_estimate_too():
    curve = sd.PathModel("b*sqrt(t)", b=SLOPE, scatter=SCATTER)
    for model in (sd.Accelerated(curve, "arrhenius", reference=50, coefficient=ENERGY), pilot().model):
        plan = sd.plan_test(model, START - np.log(40), 0.01, budget=88, stress=25, levels=[50, 70], **UNITS)
        assert plan.times[0] == 0 and plan.variance == close(variance(plan.allocation, gradient()), rel=1e-4)


def test_a_compromise_and_a_share_of_the_start():
    plan = sd.plan_test(pilot(), "50%", 0.01, budget=90, stress=25, levels=[50, 55, 60, 65, 70], middle=0.2, **UNITS)
    aged = plan.allocation.query("time > 0")
    assert aged["stress"].nunique() == 3 and aged["units"].iloc[1] == 18
    assert plan.variance == close(variance(plan.allocation, gradient(0.5)), rel=1e-4)
    own = plan.allocation.assign(time=lambda table: table["time"] / 3)
    assert plan.variance_of(own) == close(variance(own, gradient(0.5)), rel=1e-4)
    with pytest.raises(sd.ModelError, match="columns stress, time, units"):
        plan.variance_of({50: 10, 70: 10})


def test_a_random_slope_is_planned_by_simulated_scores():
    model = sd.PathModel("line", slope_mean=1, slope_sd=0.2, scatter=1)
    plan = sd.plan_test(model, 30, budget=60, known="start", **UNITS)
    times, units = plan.allocation.to_numpy().T
    variances = 1 + (0.2 * times) ** 2
    moves = np.array([0.4 * times**2, 2 + 0 * times]) / variances  # of the log variance, in slope_sd and scatter
    time = plan.quantile
    spread, z = np.hypot(1, 0.2 * time), stats.norm.isf(0.1)
    g = -np.array([time, z * 0.2 * time**2 / spread, z / spread]) / (1 + z * 0.04 * time / spread)
    exact = g[0] ** 2 / (units @ (times**2 / variances)) + g[1:] @ np.linalg.solve(moves * units @ moves.T / 2, g[1:])
    assert abs(plan.variance - exact) < 3 * plan.variance_error < 0.1 * exact
