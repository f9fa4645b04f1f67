"""Residuals and goodness of fit for a destructive test, in which each reading is independent of all others."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from symdeg.data import Paths, Steps
from symdeg.errors import NotAvailableError
from symdeg.inference.base import BaseFit
from symdeg.inference.findings import LEVEL, Outcome
from symdeg.inference.likelihood.objective import Objective
from symdeg.models.distribution import Law
from symdeg.models.process import Process
from symdeg.numeric import Array


def _log_tails(model: Process, steps: Steps, wear: Array) -> list[Array]:
    """For each unit, the chances of less and of more degradation than that: the likelihoods of censored readings."""
    sides = (replace(steps, dy=wear, wear=wear, censored=np.full(len(steps), side)) for side in (-1, 1))
    return [Objective(model.form, own, model.values, by_unit=True).contributions({})[0] for own in sides]


def scores(model: Process, paths: Paths) -> Array:
    """A censored reading's score is drawn from the part of the distribution in which it is known to lie."""
    steps = paths.steps
    below, above = _log_tails(model, steps, steps.wear)
    lower = below < above
    if steps.censored is not None:
        lower = np.where(steps.censored == 0, lower, steps.censored < 0)
        shares = np.log(np.random.default_rng(0).random(len(steps))) * (steps.censored != 0)
        below, above = below + shares, above + shares
    return np.where(lower, special.ndtri_exp(below), -special.ndtri_exp(above))


def _lack_of_fit(fit: BaseFit, values: Array) -> Outcome:
    """The F test of the cells' mean residuals against the scatter within the cells."""
    steps = fit.readings.steps
    keys = np.column_stack([steps.end, *([] if steps.stress is None else [steps.stress])])
    keys[steps.end == 0] = 0.0  # no stress has acted yet
    cell = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    if 2 * cell.max() > cell.size:  # with hardly any replicates, readings near in time share a cell
        cell = np.unique(np.argsort(np.lexsort(keys.T)) // 5, return_inverse=True)[1]
    counts = np.bincount(cell)
    means = np.bincount(cell, values) / counts
    between, within = counts.size - (len(fit.params) - 1), values.size - counts.size
    if min(between, within) < 1:
        raise NotAvailableError("It needs more combinations of time and stress than the curve has parameters.")
    ratio = (counts @ means**2 / between) / (np.sum((values - means[cell]) ** 2) / within)
    p = special.fdtrc(between, within, ratio)
    return Outcome(float(ratio), p, f"The mean readings {'follow' if p >= LEVEL else 'depart from'} the model's curve.")


def _equal_scatter(fit: BaseFit, values: Array) -> Outcome:
    """The correlation of the residuals' sizes with the rank of the units' exposure."""
    ages = fit.model.form.timed(fit.readings.steps, fit.model.values).end
    if values.size < 8 or np.ptp(ages) == 0:
        raise NotAvailableError("It needs at least 8 readings, at different times.")
    r = float(np.corrcoef(np.abs(values), np.searchsorted(np.sort(ages), ages))[0, 1])
    p = float(2 * special.stdtr(values.size - 2, -abs(r) * np.sqrt((values.size - 2) / max(1 - r * r, 1e-300))))
    if p >= LEVEL:
        return Outcome(r, p, "The scatter between units is as the model says, at every age.")
    other_scale = "Try the signal without its logarithm" if fit.readings.transform else "Try transform='log'"
    cure = "Try a curve with a random parameter" if r > 0 else other_scale
    return Outcome(r, p, f"Aged units scatter {'more' if r > 0 else 'less'} than the model says. {cure}.")


def _beyond(fit: BaseFit, threshold: object) -> Outcome:
    """The number of units that were found beyond the threshold, against the sum of their chances."""
    if threshold is None or isinstance(threshold, Law):
        raise NotAvailableError("It needs a fixed threshold.")
    steps, distances = fit.readings.steps, fit.readings.distances(threshold)  # type: ignore[arg-type]
    if steps.censored is not None and (steps.censored * (steps.wear - distances) < 0).any():
        raise NotAvailableError("Some censored readings may lie on either side of the threshold.")
    chances = np.exp(_log_tails(fit.model, steps, distances)[1])
    count, expected = int(fit.readings.crossings(threshold)[1].sum()), float(chances.sum())  # type: ignore[arg-type]
    # Poisson's distribution is wider than that of the count, so this raises no false alarm.
    p = 2 * min(special.pdtr(count, expected), special.pdtrc(count - 1, expected) if count else 1.0, 0.5)
    detail = f"{count} of {len(steps)} units were found beyond the threshold, and the model expects {expected:.1f}."
    return Outcome(count, p, detail)


def tests(fit: BaseFit, threshold: object, values: Callable[[], Array]) -> dict[str, Callable[[], Outcome]]:
    return {
        "trend": lambda: _lack_of_fit(fit, values()),
        "scatter": lambda: _equal_scatter(fit, values()),
        "failures": lambda: _beyond(fit, threshold),
    }
