"""The best test plan for a budget of a million, against enumeration in plain Python."""

import time

from scipy.special import polygamma

import symdeg as sd
from verification.benchmarks.measure import Ratio, faster, seconds

BUDGET, STEP, PER_STEP, PER_READING, PER_UNIT = 1e6, 24.0, 13.0, 0.05, 51.0
LONGEST = int(BUDGET / PER_STEP)
SAMPLED = 2000


def run() -> list[Ratio]:
    model = sd.fit(sd.datasets.laser(), "gamma").model
    prices = {"cost_per_step": PER_STEP, "cost_per_reading": PER_READING, "cost_per_unit": PER_UNIT}

    def ours() -> sd.Plan:
        return sd.plan_test(model, threshold=10, p=0.9, budget=BUDGET, step=STEP, **prices)

    plan, (shape, rate) = ours(), model.params.values()
    g, h = plan.formulas["quantile_gradient"](t=plan.quantile).tolist()

    def per_reading(spacing: int) -> float:
        dt = STEP * spacing
        a, b, c = dt * dt * float(polygamma(1, shape * dt)), -dt / rate, shape * dt / rate**2
        return (c * g * g - 2 * b * g * h + a * h * h) / (a * c - b * b)

    def most_units(spacing: int, inspections: int) -> int:
        return int((BUDGET - PER_STEP * spacing * inspections) / (PER_UNIT + PER_READING * inspections))

    def by_schedule() -> tuple[int, int, int]:
        least, best = float("inf"), (0, 0, 0)
        for f in range(1, LONGEST + 1):
            single = per_reading(f)
            for m in range(1, LONGEST // f + 1):
                if (n := most_units(f, m)) * m > 2 and (variance := single / (n * m)) < least:
                    least, best = variance, (n, f, m)
        return best

    start = time.process_time()
    if by_schedule() != (plan.units, plan.spacing, plan.inspections):
        raise AssertionError("The search and the enumeration disagree.")
    shortcut = time.process_time() - start

    # All the designs would take minutes, so the innermost loop is timed on an even sample of the schedules.
    schedules = [(m, most_units(f, m)) for f in range(1, LONGEST + 1) for m in range(1, LONGEST // f + 1)]
    sample, single = schedules[::SAMPLED], per_reading(1)

    def by_design() -> float:
        least = float("inf")
        for m, most in sample:
            for n in range(1, most + 1):
                if (variance := single / (n * m)) < least:
                    least = variance
        return least

    designs = sum(most for _, most in schedules)
    whole = seconds(by_design, 1, warm=False) * designs / sum(most for _, most in sample)
    job, taken = "Test plan at budget 1e6, gamma process", seconds(ours, 10)
    return [
        faster(
            job,
            f"Python loops over all {designs:.1e} designs, scaled up from 1 schedule in {SAMPLED}",
            taken,
            whole,
            100,
        ),
        faster(
            job, f"Python loops over the {len(schedules):,} schedules, each with its most units", taken, shortcut, 100
        ),
    ]
