"""Test plans: their variances against simulated tests, and how Qin's Tables 4.1 to 4.3 arise."""

from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.optimize.elementwise import find_root

import symdeg as sd
from verification.pages import table

SEED, REPLICATIONS, RESAMPLES, FITS = 2017, 30_000, 8000, 2000
LEVEL, P, BRACKET = 10, 0.9, (2000, 30_000)
QIN = {"threshold": LEVEL, "p": P, "step": 24, "cost_per_step": 13, "cost_per_reading": 0.05, "cost_per_unit": 51}
PRINTED = {
    "gamma": {1000: ((13, 1, 24), 9592.011), 1250: ((16, 2, 16), 4767.339), 1500: ((20, 3, 12), 2722.985)},
    "ig": {1000: ((13, 1, 24), 9236.610), 1250: ((16, 2, 16), 4593.874), 1500: ((20, 3, 12), 2625.163)},
}
PRINTED_EMPIRICAL = {1000: ((10, 1, 36), 10834.54), 1250: ((13, 1, 43), 6981.344), 1500: ((15, 1, 53), 4917.395)}
BEYOND = {"wiener": 1500, "ig+power": 3000, "wiener-random": 5000, "gamma-random": 5000}
SIMULATED_COLUMNS = ["Model", "Budget", "Plan", "Variance", "Simulated", "Gap", "Failed fits", "Within 5%"]
PRINTED_COLUMNS = [
    "Model",
    "Budget",
    "Printed plan",
    "Printed variance",
    "Its variance",
    "Divided by n",
    "Best if divided by n",
    "Best plan",
    "Excess",
]
BOOTSTRAP_COLUMNS = [
    "Budget",
    "Printed plan",
    "Printed variance",
    "Ours, 250 h apart",
    "Ours, 24 h apart",
    "Best plan",
    "Its variance",
]


def _design(plan: sd.Plan) -> tuple[int, int, int]:
    return plan.units, plan.spacing, plan.inspections


def _root(function: Any, low: float, high: float, *args: Any) -> np.ndarray:
    found = find_root(function, (low, high), args=args, tolerances={"xrtol": 1e-9})
    return np.where(found.success, found.x, np.nan)


def _gamma(plan: sd.Plan, size: tuple[int, int, int], rng: np.random.Generator) -> np.ndarray:
    dt, true = plan.times[0], plan.model.params
    steps = rng.gamma(true["shape"] * dt, 1 / true["rate"], size)
    mean = steps.mean(axis=(1, 2))
    gap = np.log(mean) - np.log(steps).mean(axis=(1, 2))
    shape = _root(lambda a, gap: np.log(a) - special.digamma(a) - gap, 0.01, 1e3, gap)
    return _root(lambda t, a, b: special.gammaincc(a * t / dt, b * LEVEL) - P, *BRACKET, shape, shape / mean)


def _ig(plan: sd.Plan, size: tuple[int, int, int], rng: np.random.Generator) -> np.ndarray:
    """On a power clock, the exponent is the root of the profile likelihood's slope."""
    true, grid = plan.model.params, np.r_[0, plan.times]
    lengths = np.diff(grid ** true.get("exponent", 1))
    steps = rng.wald(true["mean"] * lengths, true["shape"] * lengths**2, size)
    total, inverses, count = steps.sum(axis=(1, 2)), (1 / steps).sum(axis=1), size[1] * size[2]

    def profile(power: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        lengths = np.diff(grid ** power[:, None])
        mean = total[row] / (size[1] * lengths.sum(axis=1))
        shape = count / ((lengths**2 * inverses[row]).sum(axis=1) - total[row] / mean**2)
        return count * np.log(shape) / 2 + size[1] * np.log(lengths).sum(axis=1), mean, shape

    rows, power = np.arange(size[0]), np.ones(size[0])
    if "exponent" in true:
        power = _root(lambda b, row: profile(b + 1e-5, row)[0] - profile(b - 1e-5, row)[0], 0.5, 2, rows)

    def excess(t: np.ndarray, power: np.ndarray, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
        own = shape * t ** (2 * power)
        return stats.invgauss.sf(LEVEL, mean * t**power / own, scale=own) - P

    return _root(excess, *BRACKET, power, *profile(power, rows)[1:])


def _wiener(plan: sd.Plan, size: tuple[int, int, int], rng: np.random.Generator) -> np.ndarray:
    """With a random drift, the estimates are those of a balanced one-way analysis of variance."""
    true, dt = plan.model.params, plan.times[0]
    drifts = rng.normal(true.get("drift", true.get("drift_mean")), true.get("drift_sd", 0), (*size[:2], 1))
    steps = rng.normal(drifts * dt, true["sigma"] * dt**0.5, size)
    drift, noise, between = steps.mean(axis=(1, 2)) / dt, steps.var(axis=(1, 2)) / dt, np.zeros(size[0])
    if "drift_sd" in true:
        within = steps.var(axis=2, ddof=1).mean(axis=1) / dt
        between = np.maximum(steps.mean(axis=2).var(axis=1) / dt**2 - within / plan.duration, 0)
        noise = np.where(between > 0, within, noise)

    def excess(t: np.ndarray, drift: np.ndarray, noise: np.ndarray, between: np.ndarray) -> np.ndarray:
        spread, lift = np.sqrt(noise * t + between * t**2), between * LEVEL / noise
        mirrored = special.log_ndtr(-((drift + 2 * lift) * t + LEVEL) / spread)
        return special.ndtr((drift * t - LEVEL) / spread) + np.exp(2 * LEVEL * (drift + lift) / noise + mirrored) - P

    return _root(excess, *BRACKET, drift, noise, between)


ESTIMATES = {"gamma": _gamma, "ig": _ig, "ig+power": _ig, "wiener": _wiener, "wiener-random": _wiener}


def _quantile(name: str, paths: sd.Paths, _: np.random.Generator) -> dict[str, float]:
    return {"quantile": sd.fit(paths, name).model.lifetime(LEVEL).ppf(P)}


def _row(name: str, plan: sd.Plan, variance: float, error: float, failed: int) -> list[Any]:
    gap = variance / plan.variance - 1
    found = [f"{plan.variance:.1f}", f"{variance:.0f}", f"{gap:+.1%} ± {error / plan.variance:.1%}"]
    return [name, f"{plan.budget:g}", _design(plan), *found, failed, "yes" if abs(gap) <= 0.05 else "**no**"]


def _summary(name: str, plan: sd.Plan, estimates: np.ndarray) -> list[Any]:
    found = estimates[np.isfinite(estimates)]
    squares = (found - found.mean()) ** 2
    return _row(name, plan, squares.mean(), squares.std() / np.sqrt(found.size), estimates.size - found.size)


def _simulated(name: str, plan: sd.Plan, rng: np.random.Generator, workers: int) -> list[Any]:
    if name in ESTIMATES:
        size = (5000, plan.units, plan.inspections)
        return _summary(name, plan, np.hstack([ESTIMATES[name](plan, size, rng) for _ in range(REPLICATIONS // 5000)]))
    found = sd.study(
        plan.model,
        plan.times,
        plan.units,
        estimate=partial(_quantile, name),
        truth={"quantile": plan.quantile},
        replications=FITS,
        rng=rng,
        workers=workers,
    ).loc["quantile"]
    variance = found["rmse"] ** 2 - found["bias"] ** 2
    return _row(name, plan, variance, 2 * found["rmse"] * found["rmse_se"], int(found["failed"]))


def _resampled(plan: sd.Plan, rng: np.random.Generator) -> list[Any]:
    sizes = {"units": plan.units, "inspections": plan.inspections, "spacing": plan.spacing * plan.step}
    found = plan.model.resampled_quantiles(plan.threshold, plan.p, **sizes, replications=RESAMPLES, rng=rng)
    return _summary("empirical", plan, found)


def _best_if_divided_twice(plan: sd.Plan) -> tuple[int, int, int]:
    every = plan.runners_up(100_000)
    best = every.loc[(every["variance"] / every["units"]).idxmin()]
    return int(best["units"]), int(best["spacing"]), int(best["inspections"])


def run(workers: int) -> str:
    paths, rng = sd.datasets.laser(), np.random.default_rng(SEED)
    simulated, printed, bootstrap = [], [], []
    for name, rows in PRINTED.items():
        for budget, (design, value) in rows.items():
            plan = sd.plan_test(sd.fit(paths, name), budget=budget, **QIN)
            simulated.append(_simulated(name, plan, rng, workers))
            variance = plan.variance_of(*design)
            ties = " or ".join(str(tuple(row[:3])) for row in plan.runners_up(1).itertuples(index=False))
            cells = [f"{variance:.1f}", f"{variance / design[0]:.3f}", _best_if_divided_twice(plan), ties]
            printed.append([name, budget, design, f"{value:.3f}", *cells, f"{variance / plan.variance - 1:.1%}"])
    empirical = sd.EmpiricalProcess(paths)
    for budget, (design, value) in PRINTED_EMPIRICAL.items():
        plan, unpaid = (sd.plan_test(empirical, budget=budget, **{**QIN, "step": step}) for step in (24, 250))
        simulated.append(_resampled(plan, rng))
        variances = (f"{each.variance_of(*design):.0f}" for each in (unpaid, plan))
        bootstrap.append([budget, design, value, *variances, _design(plan), f"{plan.variance:.0f}"])
    for name, budget in BEYOND.items():
        simulated.append(_simulated(name, sd.plan_test(sd.fit(paths, name), budget=budget, **QIN), rng, workers))
    whole_steps = sd.plan_test(empirical, budget=500, **{**QIN, "step": 250})
    simulated.append(["empirical, 250 h steps", *_resampled(whole_steps, np.random.default_rng(SEED + 1))[1:]])

    return f"""# Test plans

Written by `python -m verification studies plans`, with seed {SEED}. The setting is that of Qin (2017), section 4.3: the
laser data as the pilot, the time by which 90% reach 10, steps of 24 h, and prices of 13 a step, 0.05 a reading and 51 a
unit. A plan is (units, spacing, inspections). Variances are in h².

## Simulated tests

Each best plan is run {REPLICATIONS:,} times on the pilot's model, with draws, maximum-likelihood estimates and
quantiles written in NumPy and SciPy alone. `gamma-random` is run {FITS:,} times through `sd.study` and `sd.fit`. For
the empirical process, steps are resampled at the plan's spacing, {RESAMPLES:,} times. The gap is the simulated
variance against the plan's, with one Monte Carlo standard error.

{table(SIMULATED_COLUMNS, simulated)}

Where the `empirical` rows' readings are closer together than the pilot's, the simulation splits the pilot's steps by a
gamma bridge with a drift, which keeps three cumulants in proportion to time. The last row resamples whole steps.

## How Tables 4.1 and 4.2 arise

Equation 4.2 divides by the number of units n, although the information matrix already counts them. So each printed
variance is the right one divided by n, and the criterion favours many units. At budget 1000 the printed plan is not
the best under that criterion either. The last column is how much more variance the printed plan has than the best.

{table(PRINTED_COLUMNS, printed)}

## How Table 4.3 arises

The thesis fixes the spacing at one step, since the quantile doesn't depend on it. The variance of its estimate does.
The printed values are those of resampled 250 h increments, in a test that pays for 24 h ones.

{table(BOOTSTRAP_COLUMNS, bootstrap)}

The printed advantage of the parametric models comes from these two errors: compare the rows of the first table.
"""
