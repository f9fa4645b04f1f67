"""Goodness of fit: residuals, differences between units, each stress, and observed against predicted failures."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import special

from symdeg.data import Paths, Steps
from symdeg.errors import NotAvailableError
from symdeg.inference import destructive_checks
from symdeg.inference.base import BaseFit
from symdeg.inference.differences import rates_differ
from symdeg.inference.findings import LEVEL, Finding, Outcome, by_stress, not_run, stress_varies, worst
from symdeg.inference.intervals.resampling import simulated
from symdeg.inference.likelihood.rows import on_clock, take_units
from symdeg.inference.replicates import Replicates
from symdeg.inference.units import UnitPosteriors
from symdeg.models.distribution import Law
from symdeg.models.process import Process
from symdeg.models.scales.exposure import stress_point
from symdeg.numeric import Array
from symdeg.numeric.normality import shapiro_wilk

if TYPE_CHECKING:
    import pandas as pd


_MOST_STEPS = 20_000  # for the test of differences between units
_GRAVITY = {"effect of stress": 3, "failures": 2, "degradation at each stress": 2, "residuals": 0}
"""How directly a failed check speaks against the fitted life. The other checks count 1."""
_STRONG = 0.001  # a check that counts 1 contradicts a fit only below this p-value


def scores(model: Process, paths: Paths) -> Array:
    return destructive_checks.scores(model, paths) if paths.destructive else UnitPosteriors(model, paths).scores()


def residuals(model: Process, paths: Paths) -> "pd.DataFrame":
    import pandas as pd

    steps = paths.steps
    return pd.DataFrame(
        {"unit": paths.units[steps.unit], "time": steps.end, "increment": steps.dy, "residual": scores(model, paths)}
    )


def _require_enough(values: Array) -> None:
    if values.size < 8 or np.ptp(values) == 0:
        raise NotAvailableError("It needs at least 8 increments, and they must differ.")


def _shape(fit: BaseFit, values: Array) -> Outcome:
    if fit.observations.startswith("rounded"):
        raise NotAvailableError("The readings are rounded, so the increments have no continuous distribution to test.")
    if fit.observations in ("counts", "increments with exact zeros"):
        raise NotAvailableError("Some increments have a probability of their own, so their scores can't be normal.")
    _require_enough(values := values[np.isfinite(values)])
    if values.size <= 5000:
        statistic, p = shapiro_wilk(values)
    else:
        from scipy.stats import normaltest

        statistic, p = normaltest(values)
    have = "have" if p >= LEVEL else "don't have"
    what = "readings" if fit.readings.destructive else "increments"
    return Outcome(statistic, p, f"The {what} {have} the distribution that the model gives them.")


def trend(values: Array, times: Array, where: str = "") -> Outcome:
    """The correlation of the residuals with the rank of their time."""
    values, times = values[np.isfinite(values)], times[np.isfinite(values)]
    _require_enough(values)
    if np.ptp(times) == 0:
        raise NotAvailableError("All readings were taken at one time.")
    r = float(np.corrcoef(values, np.searchsorted(np.sort(times), times))[0, 1])
    p = float(2 * special.stdtr(values.size - 2, -abs(r) * np.sqrt((values.size - 2) / max(1 - r * r, 1e-300))))
    way = "speeds up" if r > 0 else "slows down"
    return Outcome(r, p, f"The degradation{where} {way} more than the model allows.")


def _trends(paths: Paths, values: Array) -> Outcome:
    """Over all the data and at each stress, since trends of opposite signs cancel."""
    steps = paths.steps
    outcomes = [trend(values, steps.end)]
    if stress_varies(paths):
        for name, rows in by_stress(paths, np.asarray(steps.stress)).items():
            with suppress(NotAvailableError):  # its few increments still count among all
                outcomes.append(trend(values[rows], steps.end[rows], f" at {name}"))
    found = worst(outcomes)
    return found if found.p_value < LEVEL else found._replace(detail="The residuals show no trend in time.")


def _rates_differ(fit: BaseFit, steps: Steps) -> tuple[float, float]:
    form, units = fit.model.form, steps.offsets.size - 1
    if len(steps) > _MOST_STEPS:
        kept = min(units, max(units * _MOST_STEPS // len(steps), 10))
        steps = take_units(steps, np.linspace(0, units - 1, kept).astype(int))
    lengths = on_clock(form.operational_time(), steps, fit.model.values)[0][0]
    rises = steps.dy / form.amounts(steps, fit.model.values)
    # Long paths are joined into a few hundred increments each, which keeps what they say of the units' rates.
    counts = np.diff(steps.offsets)
    firsts = np.flatnonzero((np.arange(len(steps)) - steps.offsets[steps.unit]) % (1 + counts // 300)[steps.unit] == 0)
    with np.errstate(all="ignore"):
        return rates_differ(
            np.add.reduceat(rises, firsts), np.add.reduceat(lengths, firsts), np.searchsorted(firsts, steps.offsets)
        )


def _differences(fit: BaseFit) -> Outcome:
    steps, units = fit.readings.steps, fit.paths.n_units
    if units < 2 or len(steps) < units + 2:
        raise NotAvailableError("It needs two units or more, with several readings each.")
    statistic, p = _rates_differ(fit, steps)
    if not np.isfinite(statistic):
        raise NotAvailableError("The increments have no scatter on the model's time scale.")
    allowed = fit.model.form.units_differ()
    if allowed and p < LEVEL and fit.zero_variances:  # if that between the units is one, simulated units are alike
        copies = take_units(steps, np.resize(np.arange(units), int(np.clip(_MOST_STEPS * units / len(steps), 2, 300))))
        allowed = _rates_differ(fit, simulated(fit, copies, np.random.default_rng(0)))[1] < _STRONG
    if p >= LEVEL:
        detail = "The units show no clear difference in their rates."
    elif allowed:
        detail = "The units degrade at different rates, and the model allows for it."
    else:
        detail = (
            f"The units degrade at different rates (p = {p:.1g}), but this model takes them as alike, so it "
            "understates early failure."
        )
    return Outcome(statistic, p, detail, allowed)


def unmodelled_differences(fit: BaseFit) -> list[str]:
    if not isinstance(fit.paths, Paths):
        return []
    finding = _run("differences between units", lambda: _differences(fit))
    return [] if finding.ok else [f"{finding.detail} See symdeg.compare."]


def _each_stress(paths: Paths, replicates: Replicates, residuals: Callable[[], Array]) -> Outcome:
    """The units' last readings, and the mean residual, which also sees a stress that is stepped."""
    outcomes = list(replicates.last_readings())
    with suppress(NotAvailableError):  # the check of the residuals says why there are none
        for name, rows in by_stress(paths, np.asarray(paths.steps.stress)).items():
            values = residuals()[rows][np.isfinite(residuals()[rows])]
            score = values.sum() / np.sqrt(max(values.size, 1))
            detail = f"At {name}, the degradation is {'faster' if score > 0 else 'slower'} than the model says."
            outcomes.append(Outcome(score, 2 * special.ndtr(-abs(score)), detail))
    found = worst(outcomes)
    return found if found.p_value < LEVEL else found._replace(detail="The model matches the readings at each stress.")


def _severity(fit: BaseFit) -> tuple[Array, float, str]:
    """A number for each step's condition, which way the fit says that degradation goes with it, and words for it."""
    acceleration, paths = fit.model.form.acceleration, fit.readings
    tested = stress_point(paths.steps.stress)
    if acceleration is None:
        return next(column for column in tested.values() if np.ptp(column) > 0), 0.0, "at a higher stress"
    logs, (stress, *others) = acceleration.log_ratio(tested, acceleration.reference, fit.model.values), tested.values()
    if others or acceleration.links[0].law in ("category", "typed"):
        return logs + 0 * stress, 1.0, "under conditions that the links make harsher"
    return stress, float(np.sign(logs[stress.argmax()] - logs[stress.argmin()])), "at a higher stress"


def _stress_effect(fit: BaseFit) -> Outcome:
    """Whether the fit's stress acts the way that the units' degradation at a common time shows, without any model."""
    from scipy import stats

    paths, steps = fit.readings, fit.readings.steps
    firsts, (stress, sign, words) = steps.offsets[:-1], _severity(fit)
    # Each unit counts for as long as it stays at its first stress.
    steady = np.cumsum(stress != stress[firsts][steps.unit])
    steady = steady == steady[firsts][steps.unit]
    span = np.maximum.reduceat(np.where(steady, steps.end, -np.inf), firsts) - steps.begin[firsts]
    until = (steps.begin[firsts] + span.min())[steps.unit]
    reached = np.add.reduceat(steps.dy * np.clip((until - steps.begin) / steps.dt, 0, 1), firsts)
    if paths.n_units < 4 or np.ptp(stress[firsts]) == 0 or np.ptp(reached) == 0:
        raise NotAvailableError("It needs four units or more, which began at different stresses and differ.")
    r, p = stats.spearmanr(stress[firsts], reached)
    if p >= LEVEL:
        return Outcome(r, p, "The readings alone don't show which way the stress acts.")
    seen = f"Units {words} degrade {'faster' if r > 0 else 'more slowly'}"
    if sign == np.sign(r):
        return Outcome(r, p, f"{seen}, as in the model.", allowed=True)
    return Outcome(r, p, f"{seen}, but the model {'says the opposite' if sign else 'ignores the stress'}.")


def reversed_stress(fit: BaseFit) -> list[str]:
    """A warning if the fitted effect of stress is the opposite of what the readings show. It is quick to find."""
    if not (isinstance(fit.paths, Paths) and stress_varies(fit.paths)) or fit.warnings or fit.paths.destructive:
        return []
    finding = _run("effect of stress", lambda: _stress_effect(fit))
    return [] if finding.ok else [f"The data contradict this fit. {finding.detail} See symdeg.compare."]


def _transform(fit: BaseFit) -> Outcome:
    statistic, df, p = fit.overidentification
    if not df:
        raise NotAvailableError("There are no more moment conditions than parameters.")
    return Outcome(statistic, p, f"The model's transform {'matches' if p >= LEVEL else 'differs from'} the data's.")


def _failures(replicates: Replicates, threshold: object) -> Outcome:
    if (table := replicates.fit.failures) is not None:
        if threshold is not None and threshold != table.threshold:
            raise NotAvailableError(f"The failure times are those at the threshold {table.threshold}.")
        return replicates.failure_times(*table.cumulative_hazards(replicates.fit.model))
    if threshold is None:
        raise NotAvailableError("It needs a threshold.")
    if isinstance(threshold, Law):
        raise NotAvailableError("The threshold is random, so the readings don't show which units failed.")
    return replicates.failures(cast(float, threshold))


def _run(check: str, test: Callable[[], Outcome]) -> Finding:
    try:
        return test().finding(check)
    except NotAvailableError as reason:
        return not_run(check, str(reason))


def findings(fit: BaseFit, threshold: object) -> list[Finding]:
    """Every check that applies to this kind of fit. One that can't be run says why."""
    paths, replicates = fit.readings, Replicates(fit)
    values = cache(lambda: scores(fit.model, paths))
    if paths.destructive:
        own = {"residuals": lambda: _shape(fit, values()), **destructive_checks.tests(fit, threshold, values)}
        return [_run(check, test) for check, test in own.items()]
    tests: dict[str, Callable[[], Outcome]] = {
        "residuals": lambda: _shape(fit, values()),
        "trend": lambda: _trends(paths, values()),
        "differences between units": lambda: _differences(fit),
    }
    if fit.method == "gmm":
        tests["over-identification"] = lambda: _transform(fit)
    if stress_varies(paths):
        tests["effect of stress"] = lambda: _stress_effect(fit)
        tests["degradation at each stress"] = lambda: _each_stress(paths, replicates, values)
    tests["failures"] = lambda: _failures(replicates, threshold)
    return [_run(check, test) for check, test in tests.items()]


def gravity(finding: Finding) -> int:
    """0 unless the finding contradicts the fitted life, and then the higher the more directly it does."""
    weight = 0 if finding.ok else _GRAVITY.get(finding.check, 1)
    return weight if weight > 1 or finding.p_value < _STRONG else 0


def contradictions(found: Sequence[Finding]) -> list[Finding]:
    """The findings that contradict the fitted life, the gravest first."""
    return sorted(filter(gravity, found), key=gravity, reverse=True)


def check(fit: BaseFit, threshold: float | str | None) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(findings(fit, threshold), columns=Finding._fields).set_index("check")
