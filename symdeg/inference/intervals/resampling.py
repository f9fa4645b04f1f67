"""Other data sets like the fit's own, and the estimates that they give."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from symdeg.data import Steps
from symdeg.errors import FitWarning, NotAvailableError, SymdegError, warn
from symdeg.inference.base import BaseFit, search_on
from symdeg.inference.destructive import censored_like
from symdeg.inference.estimation import maximum_likelihood
from symdeg.inference.likelihood.objective import Objective
from symdeg.inference.likelihood.rows import running_totals, take_units
from symdeg.inference.likelihood.within import drawn_squares
from symdeg.models.measurement import NormalError
from symdeg.numeric import Array
from symdeg.progress import Stage


def simulated(fit: BaseFit, design: Steps, rng: np.random.Generator) -> Steps:
    """New units of the fitted model, read at the design's times and stresses, and by the same gauge."""
    form, values, counts = fit.model.form, fit.model.values, np.diff(design.offsets)
    rise, firsts = form.rises(design, values, rng), design.offsets[:-1]
    wear = running_totals(np.minimum(rise, 1e100), design.offsets)  # a curve that has run away stays far beyond
    read = form.observe(wear, values, rng, design.unit, design.replicates)
    if form.measurement.reads_once:
        return censored_like(design, read)
    if design.replicates is not None and isinstance(form.measurement, NormalError):
        design = replace(design, replicates=drawn_squares(form, values, design.replicates, read, rng))
    if gauge := fit.gauge:
        # The gauge is even in the level, on a log scale exp(shrinkage × wear). A start lies anywhere in its cell.
        level = np.expm1(gauge.shrinkage * read) / gauge.shrinkage if gauge.shrinkage else read
        level = gauge.resolution * np.floor(level / gauge.resolution + rng.random(counts.size)[design.unit])
        with np.errstate(divide="ignore", invalid="ignore"):
            read = np.log1p(gauge.shrinkage * level) / gauge.shrinkage if gauge.shrinkage else level
    elif np.array_equal(read, wear):  # the rises themselves keep a tiny step that the sum would lose
        return replace(design, dy=rise, wear=wear)
    dy = np.diff(read, prepend=0.0)
    dy[firsts] = read[firsts]
    return replace(design, dy=dy, wear=read)


def unit_contributions(fit: BaseFit, steps: Steps) -> Callable[[Mapping[str, float]], tuple[Array, Array]]:
    """A function of the parameters: each unit's log-likelihood, and its score with a row for each parameter."""
    search = search_on(fit, steps, ())
    return Objective(search.form, steps, search.fixed, search.free, True, fit.gauge).contributions


def bootstrap_draws(
    fit: BaseFit, by_unit: bool, draws: int, rng: np.random.Generator, stage: Stage
) -> dict[str, Array]:
    """Estimates from data simulated from the fit, or from units drawn from its own with replacement."""
    steps, units = fit.readings.steps, fit.paths.n_units
    if fit.failures is not None and not by_unit and (fit.gauge or not fit.failures.can_simulate(fit.model.form)):
        raise NotAvailableError("This test can't be simulated with its failure times. Use method='unit-bootstrap'.")
    if by_unit and units < 3:
        raise NotAvailableError(f"{units} units are too few to draw from. Use method='bootstrap' or 'auto'.")
    found, reason = [], ""
    for done in range(draws):
        stage(f"Refitting resampled data set {done + 1} of {draws}")
        try:
            if fit.failures is None:
                data = take_units(steps, rng.integers(units, size=units)) if by_unit else simulated(fit, steps, rng)
                search = search_on(fit, data)
            else:
                data, term = fit.failures.resampled(None if by_unit else fit.model, rng)
                search = search_on(fit, data, [term])
            found.append(maximum_likelihood(search, [fit.params]).values)
        except SymdegError as error:
            reason = str(error)
    if len(found) < draws:
        message = f"{draws - len(found)} of {draws} resampled data sets could not be fitted"
        if len(found) < draws / 2:
            raise NotAvailableError(f"{message}. Use method='auto'. The last reason was: {reason}")
        warn(f"{message}, and are left out. Compare with method='auto'. The last reason was: {reason}", FitWarning)
    return {name: np.array([values[name] for values in found]) for name in fit.params}
