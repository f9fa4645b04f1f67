"""Where one unit's failure will fall, allowing for the error of the estimates as well as for chance."""

import numpy as np
from scipy.special import expit, logit, ndtri, stdtrit

from symdeg.errors import NotAvailableError
from symdeg.inference.base import BaseFit
from symdeg.inference.coordinates import ranges
from symdeg.inference.intervals import pivots
from symdeg.inference.intervals.gradients import is_costly, log_values
from symdeg.inference.intervals.predictive import predictive_route
from symdeg.models.form import parameters
from symdeg.models.process import check_confidence
from symdeg.numeric import Array, Random
from symdeg.numeric.seeds import generator_of
from symdeg.passage.averages import Enumerated
from symdeg.passage.lifetime import Lifetime
from symdeg.symbolic.compiling import take

_DRAWS = 128


def displaced(fit: BaseFit, scores: Array) -> dict[str, Array]:
    """The parameters at rows of uncorrelated scores, moving the logit of a share and the logarithm of a positive
    number.

    A clock's exponent is taken as it is: a change of the unit of time adds a multiple of it to the logarithm of a rate,
    so the law stays normal.
    """
    form, names = fit.model.form, list(fit.params)
    symbols = {symbol.name: symbol for symbol in parameters(form)}
    low, high = ranges(form, [symbols[name] for name in names])
    estimates, errors = np.array(list(fit.params.values())), np.array(list(fit.se.values()))
    if fit.zero_variances:  # they stay at 0, and the covariance is that of the smaller model
        errors = np.maximum(np.sqrt(np.diag(fit.estimates.covariance)), 1e-12 * np.abs(estimates))
    if not (np.isfinite(errors) & (errors > 0)).all():
        raise NotAvailableError("This fit has no standard errors. Fit a simpler model, or more units.")
    correlations = fit.estimates.covariance / np.outer(errors, errors)
    root = np.linalg.cholesky(correlations + 1e-10 * bool(fit.zero_variances) * np.eye(len(names)))
    moves = errors * (scores @ root.T) * [(name,) not in fit.zero_variances for name in names]
    linear = (low < 0) | np.array([form.operational_time().has(symbols[name]) for name in names])
    with np.errstate(all="ignore"):
        place = (estimates - low) / (high - low)
        shares = low + (high - low) * expit(logit(place) + moves / ((estimates - low) * (1 - place)))
        others = np.where(linear, estimates + moves, estimates * np.exp(moves / estimates))
        drawn = np.where(high < np.inf, shares, others)
    if not (np.isfinite(drawn) & (drawn > low)).all():
        raise NotAvailableError("The fit is too uncertain for its large-sample distribution to hold. Fit more units.")
    return dict(zip(names, drawn.T, strict=True))


def prediction_interval(fit: BaseFit, life: Lifetime, level: float, rng: Random) -> tuple[float, float]:
    """Quantiles of the lifetime law averaged over the pivots, or else over Student's law around the estimates."""
    from scipy.stats import qmc

    check_confidence(level)
    if life.method == "simulation":
        raise NotAvailableError(
            "A simulated lifetime is too costly to find again for hundreds of parameter sets. Get it by another "
            "method, such as 'matched' for a wandering rate, or use ppf, which takes the estimates as the truth."
        )
    if fit.estimates.posterior:  # its lifetime is predictive already
        life = (
            life
            if life.predictive
            else Lifetime(predictive_route(life, fit.estimates.posterior), life.values, life.guess)
        )
        low, high = life.ppf([(1 - level) / 2, (1 + level) / 2])
        return float(low), float(high)
    generator, shares = generator_of(rng), np.array([1 - level, 1 + level]) / 2
    count = fit.n_units if fit.model.form.units_differ() else len(fit.steps)
    if fit.params and is_costly(life):
        return _from_few(fit, life, shares, max(count - 1, 3))
    if not fit.params:
        draws: dict[str, Array] = {}
    elif pivots.available(fit):
        draws = pivots.parameter_draws(fit, generator)
    else:
        uniform = qmc.Sobol(len(fit.params), rng=generator).random(
            _DRAWS if life.route.tolerance < 1e-7 else _DRAWS // 4
        )
        draws = displaced(fit, stdtrit(max(count - 1, 1), np.vstack([uniform, 1 - uniform])))
    route = Enumerated(life.route, draws) if draws else life.route
    low, high = Lifetime(route, life.values, life.guess).ppf(shares)
    return float(low), float(high)


def _from_few(fit: BaseFit, life: Lifetime, shares: Array, df: int) -> tuple[float, float]:
    """By two sets of parameters along each axis, which have the first three moments of Student's distribution."""
    size = len(fit.params)
    sets = displaced(fit, np.sqrt(size * df / (df - 2)) * np.vstack([np.eye(size), -np.eye(size)]))
    early, late = life.ppf([shares[0] / 2, 1 - shares[0] / 2])
    for widening in (1.2, 3, 30):
        times = np.geomspace(early / widening, late * widening, 150)
        each = [log_values(life, "cdf", times, take(sets, k)) for k in range(2 * size)]
        failed = np.exp(each).mean(axis=0)
        if failed[0] < shares[0] and shares[1] < failed[-1]:
            low, high = np.exp(np.interp(ndtri(shares), ndtri(failed.clip(1e-15, 1 - 1e-15)), np.log(times)))
            return float(low), float(high)
    raise NotAvailableError("The fit is too uncertain for its large-sample distribution to hold. Fit more units.")
