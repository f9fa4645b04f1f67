"""Plans for mixtures, curves, accelerated and destructive tests: whether the promised variance holds."""

import warnings
from functools import partial

import numpy as np
from scipy import stats

import symdeg as sd
from verification.pages import table

SEED, FITS, SLOW_FITS, REPLICATIONS = 16, 150, 80, 20_000
PRICES = {"step": 250, "cost_per_step": 135, "cost_per_reading": 2, "cost_per_unit": 51}
HOT = {"step": 24, "cost_per_step": 30, "cost_per_reading": 2, "cost_per_unit": 50, "stress": 50, "max_stress": 140}
ADHESIVE = {"start": 4.471291, "b": 0.102482, "scatter": 0.157969, "energy": 2 * 0.6364}


def warmth(celsius, reference):
    return (1 / (reference + 273.15) - 1 / (np.asarray(celsius, dtype=float) + 273.15)) / 8.617333262e-5


def hot(process):
    return sd.Accelerated(process, "arrhenius", reference=80, coefficient=0.5)


def row(name, plan, estimates):
    """The gap of a variance, with its standard error, which allows for the estimates' kurtosis."""

    def gap(values, promised):
        squares = (values - values.mean()) ** 2 / promised
        return f"{squares.mean() - 1:+.1%} ± {squares.std() / values.size**0.5:.1%}"

    test = f"{plan.units}, {plan.spacing}, {plan.inspections}"
    error = f"{plan.variance_error / plan.variance:.1%}" if plan.variance_error else "derived"
    relative = plan.standard_error / plan.quantile
    gaps = gap(estimates, plan.variance), gap(np.log(estimates), relative**2)
    return [name, test, f"{relative:.1%}", error, f"{estimates.size:,}", *gaps]


def refitted(plan, fit, count, rng):
    """The quantile as `sd.fit` estimates it from each of that many tests."""
    accelerated, found = hasattr(plan, "allocation"), []
    stresses = (
        {"stress": np.repeat(*plan.allocation[["stress"]].to_numpy().T, plan.allocation["units"])}
        if accelerated
        else {}
    )
    use = {"stress": plan.stress} if accelerated else {}
    for _ in range(count):
        paths = plan.model.simulate(plan.times, plan.units, rng, **stresses)
        found.append(fit(paths).lifetime(plan.threshold, **use).ppf(plan.p))
    return np.array(found)


def profiled(loss, count):
    """For each replication, the activation energy with the least loss, by golden sections."""
    low, high, ratio = np.zeros(count), np.full(count, 3.0), (5**0.5 - 1) / 2
    for _ in range(40):
        left, right = high - ratio * (high - low), low + ratio * (high - low)
        lower = loss(left)[0] < loss(right)[0]
        low, high = np.where(lower, low, left), np.where(lower, right, high)
    return low, *loss(low)[1:]


def wiener_by_hand(plan, rng):
    """Each stress gives the sum of its increments and their sum of squares about their mean."""
    (celsius, units), interval = plan.allocation.to_numpy().T, plan.times[0]
    counts, lengths = units * plan.inspections, interval * np.exp(0.5 * warmth(celsius, 80))
    means = rng.normal(0.002 * lengths, 0.03 * np.sqrt(lengths / counts), (REPLICATIONS, counts.size))
    squares = 0.03**2 * lengths * rng.chisquare(counts - 1, means.shape)

    def loss(energy):
        own = interval * np.exp(np.outer(energy, warmth(celsius, 80)))
        drift = means @ counts / (own @ counts)
        variance = ((squares + counts * (means - drift[:, None] * own) ** 2) / own).sum(axis=1) / counts.sum()
        return counts.sum() * np.log(variance) + np.log(own) @ counts, drift, variance

    energy, drift, variance = profiled(loss, REPLICATIONS)
    return stats.invgauss.ppf(0.1, variance / (10 * drift), scale=100 / variance) / np.exp(energy * warmth(50, 80))


def adhesive_by_hand(plan, rng):
    """Least squares for the logarithm of the strength, which falls with the root of the accelerated time."""
    celsius, weeks = (
        np.repeat(plan.allocation[name], plan.allocation["units"]).to_numpy() for name in ("stress", "time")
    )

    def roots(energy):
        return np.sqrt(weeks * np.exp(np.multiply.outer(energy, warmth(celsius, 50))))

    logs = rng.normal(
        ADHESIVE["start"] - ADHESIVE["b"] * roots(ADHESIVE["energy"]),
        ADHESIVE["scatter"],
        (REPLICATIONS // 4, weeks.size),
    )

    def loss(energy):
        own = roots(energy)
        centred = own - own.mean(axis=1, keepdims=True)
        slope = -(centred * logs).sum(axis=1) / (centred**2).sum(axis=1)
        starts = logs + slope[:, None] * own
        return starts.var(axis=1), starts.mean(axis=1), slope, starts.std(axis=1)

    energy, start, slope, scatter = profiled(loss, len(logs))
    return ((start + scatter * stats.norm.ppf(0.01) - np.log(40)) / slope) ** 2 / np.exp(energy * warmth(25, 50))


def adhesive_pilot():
    """A destructive fit whose parameters are those of the adhesive bond."""
    celsius, weeks = (grid.ravel() for grid in np.meshgrid([50.0, 60, 70], np.repeat([0.0, 2, 6, 12], 2)))
    level = ADHESIVE["start"] - ADHESIVE["b"] * np.sqrt(weeks * np.exp(ADHESIVE["energy"] * warmth(celsius, 50)))
    level += ADHESIVE["scatter"] * np.repeat(np.tile([1, -1], 4), 3)
    paths = sd.Paths(None, weeks, np.exp(level), stress=celsius, transform="log")
    return sd.fit(paths, sd.PathModel("b*sqrt(t)"), link="arrhenius", effect="time")


def noisy_wiener_variance(noise, times):
    """Of one unit, from the whole covariance of its readings."""
    values, moves = np.array([1, 0.5]), 1e-5 * np.eye(2)
    lives = [
        [stats.invgauss.ppf(0.1, s**2 / (30 * d), scale=(30 / s) ** 2) for d, s in (values + h, values - h)]
        for h in moves
    ]
    gradient, brownian = np.r_[-np.diff(lives)[:, 0] / 2e-5, 0], np.minimum.outer(times, times)
    weights = np.linalg.inv(0.25 * brownian + noise**2 * np.eye(times.size))
    turns = np.array([0 * brownian, weights @ brownian, 2 * noise * weights])
    information = np.einsum("aij,bji->ab", turns, turns) / 2
    information[0, 0] = times @ weights @ times
    return gradient @ np.linalg.solve(information, gradient)


def search_loss(noise, budget):
    prices = {"step": 1, "cost_per_step": 4, "cost_per_reading": 0.5, "cost_per_unit": 10}
    plan = sd.plan_test(sd.WienerProcess(1, 0.5, noise=noise), 30, budget=budget, **prices)
    every = [
        (int((budget - 4 * f * m) / (10 + m / 2)), f, m)
        for f in range(1, budget // 5)
        for m in range(2, budget // 5 // f + 1)
    ]
    variances = {(n, f, m): noisy_wiener_variance(noise, f * np.arange(1.0, m + 1)) / n for n, f, m in every if n}
    best, own = min(variances, key=variances.get), (plan.units, plan.spacing, plan.inspections)
    stated = f"{plan.variance / variances[own] - 1:+.1%} ± {plan.variance_error / variances[own]:.1%}"
    return [noise, budget, own, best, f"{variances[own] / variances[best] - 1:.1%}", stated]


def run(workers):
    warnings.simplefilter("ignore", sd.SymdegWarning)  # a replication's estimate may lie on a boundary
    rows = []

    def rng():
        return np.random.default_rng([SEED, len(rows)])

    for name in ("gamma-mixture", "ig-frailty-gamma", "wiener-random-noise", "curve-line"):
        plan = sd.plan_test(sd.fit(sd.datasets.laser(), name).model, 10, budget=8000, **PRICES)
        count = SLOW_FITS if name in ("gamma-mixture", "ig-frailty-gamma") else FITS
        rows.append(row(f"laser, `{name}`", plan, refitted(plan, partial(sd.fit, model=name), count, rng())))
    crack = sd.fit(sd.datasets.alloy_crack(), "curve-paris").model
    plan = sd.plan_test(crack, 0.7, budget=4000, known="size", **PRICES | {"step": 10})
    fit = partial(sd.fit, model=sd.PathModel("paris", size=crack.values["size"]))
    rows.append(row("alloy crack, `curve-paris`", plan, refitted(plan, fit, SLOW_FITS, rng())))

    accelerated = {
        "gamma": sd.GammaProcess(0.02, 10),
        "wiener-random+power": sd.WienerProcess(sd.laws.Normal(0.02, 0.003), 0.05, clock=sd.PowerLaw(0.7)),
    }
    for (name, process), middle in zip(accelerated.items(), (0, 0.2), strict=True):
        plan = sd.plan_test(hot(process), 10, budget=8000, middle=middle, **HOT)
        fit = partial(sd.fit, model=name, link="arrhenius", effect="time")
        rows.append(row(f"accelerated `{name}`{', compromise' * bool(middle)}", plan, refitted(plan, fit, FITS, rng())))
    for middle in (0, 0.2):
        plan = sd.plan_test(hot(sd.WienerProcess(0.002, 0.03)), 10, budget=8000, middle=middle, **HOT)
        rows.append(row(f"accelerated `wiener`{', compromise' * bool(middle)} *", plan, wiener_by_hand(plan, rng())))
    bond = {"step": 1, "cost_per_step": 0, "cost_per_reading": 0, "cost_per_unit": 1, "max_duration": 16}
    for units, middle in ((88, 0), (88, 0.2), (880, 0)):
        plan = sd.plan_test(adhesive_pilot(), 40, 0.01, budget=units, stress=25, middle=middle, **bond)
        rows.append(row(f"destructive{', compromise' * bool(middle)} *", plan, adhesive_by_hand(plan, rng())))

    columns = ["Model", "Units, spacing, inspections", "Promised error", "Error of the promise", "Tests"]
    losses = [search_loss(noise, budget) for noise in (0.3, 1.5) for budget in (200, 500, 1000)]
    return f"""# Plans for other models, and for accelerated and destructive tests

Written by `python -m verification studies general_plans`, with seed {SEED}.

## Simulated tests

Each plan is run many times on its own model, and the quantile is estimated by maximum likelihood. Rows with * are
drawn and fitted in NumPy and SciPy alone, and the others by `sd.fit`. The promised error is the plan's standard
error as a share of the quantile. The gaps are those of the estimates' variance, and of their logarithm's, from the
promise, with one Monte Carlo standard error. The destructive test has the parameters of an adhesive bond whose
strength falls with the root of time, and estimates the 1% life at 25 °C from 16 weeks at up to 70 °C.

{table([*columns, "Gap", "Gap of the logarithm"], rows)}

The promise is a large-sample one. Where its error is a large share of the quantile, the estimate is skewed, and the
promise holds better for the logarithm.

## The search with simulated information

A Wiener process with measurement error is planned by simulated scores. Its readings are also a normal vector, so the
exact variance of every plan can be had from their covariance. The loss is the exact variance of the chosen plan over
that of the best. The last column sets the stated variance, with its stated error, against the exact one.

{table(["Measurement error", "Budget", "Chosen", "Best", "Loss", "Stated variance"], losses)}
"""
