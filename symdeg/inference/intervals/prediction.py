"""Where one unit's failure will fall, allowing for the error of the estimates as well as for chance."""

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri, stdtrit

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
from symdeg.passage.addition import ROUGH
from symdeg.passage.averages import Enumerated
from symdeg.passage.lifetime import Lifetime
from symdeg.progress import Stage, progress
from symdeg.symbolic.compiling import take

_DRAWS = 128
_APART = 1.7  # standard errors from the estimate to the sets of parameters that stand for all others
_UNCERTAIN = "The fit is too uncertain for its large-sample distribution to hold. Fit more units."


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
        raise NotAvailableError(_UNCERTAIN)
    return dict(zip(names, drawn.T, strict=True))


def plausible_sets(fit: BaseFit, count: int, rng: np.random.Generator) -> dict[str, Array]:
    """Random sets of parameters: from a Bayesian fit's posterior, or else from the large-sample distribution."""
    if (posterior := fit.estimates.posterior) is None:
        return displaced(fit, rng.standard_normal((count, len(fit.params))))
    return take(posterior.sets(), rng.integers(posterior.diverging.size, size=count))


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
    df = max(count - 1, 1)

    def student(size: int) -> Array:
        uniform = qmc.Sobol(len(fit.params), rng=generator).random(size)
        return np.asarray(stdtrit(df, np.vstack([uniform, 1 - uniform])))

    with progress("Finding the prediction interval") as stage:
        if fit.params and (is_costly(life) or _is_filtered(fit, life)):
            if (found := _from_few(fit, life, shares, student(4 * _DRAWS), stage)) is not None:
                return found
            if is_costly(life):
                raise NotAvailableError(_UNCERTAIN)
        if not fit.params:
            draws: dict[str, Array] = {}
        elif pivots.available(fit):
            draws = pivots.parameter_draws(fit, generator)
        else:
            draws = displaced(fit, student(_DRAWS if life.route.tolerance < 1e-7 else _DRAWS // 4))
        route = Enumerated(life.route, draws) if draws else life.route
        low, high = Lifetime(route, life.values, life.guess).ppf(shares)
    return float(low), float(high)


def _is_filtered(fit: BaseFit, life: Lifetime) -> bool:
    """Whether it has one peak, and is a sum over true levels that a filter finds anew for each set of parameters."""
    form = fit.model.form
    return life.route.tolerance > 1e-7 and not form.leading and bool(form.likelihoods()[0].observation.error)


def _from_few(fit: BaseFit, life: Lifetime, shares: Array, scores: Array, stage: Stage) -> tuple[float, float] | None:
    """The logarithms of a few quantiles are nearly linear in the parameters' scores, so two sets along each axis give
    them at all the others. Nothing, if one of them is 0 or infinite."""
    from scipy.interpolate import CubicSpline
    from scipy.optimize import brentq

    size, limit = len(fit.params), max(ndtri(shares[1]), 0.5)
    nodes = np.sort(np.outer([-1, 1], [limit / 3, limit, limit + 0.6, limit + 1.2]).ravel())
    sets = displaced(fit, _APART * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]))
    logs, guess = np.empty((2 * size + 1, nodes.size)), life.guess + np.zeros(nodes.size)
    for k in range(len(logs)):
        stage(f"Finding the prediction interval: set {k + 1} of {len(logs)} of the parameters")
        values = take(sets, k) | ({ROUGH: 1.0} if is_costly(life) else {})
        for quantity, half in ("ppf", nodes < 0), ("isf", nodes > 0):
            logs[k, half] = log_values(life, quantity, ndtr(-np.abs(nodes[half])), values, guess[half])
        if not np.isfinite(logs[k]).all():
            return None
        guess = np.exp(logs[0])
    up, down = logs[1 : size + 1] - logs[0], logs[size + 1 :] - logs[0]
    # Far out, where Student's distribution has a few draws, the parabolas go on as straight lines.
    moves = scores / _APART
    inner = moves.clip(-2, 2)
    moved = logs[0] + moves @ (up - down) / 2 + inner * (2 * moves - inner) @ (up + down) / 2
    fine, rows = np.linspace(nodes[0], nodes[-1], 100), np.arange(len(moved))
    table = np.sort(CubicSpline(nodes, moved, axis=1)(fine), axis=1)

    def excess(log_time: float, share: float) -> float:
        cell = (table < log_time).sum(axis=1).clip(1, fine.size - 1)
        left, right = table[rows, cell - 1], table[rows, cell]
        part = (log_time - left) / np.maximum(right - left, 1e-15)
        return float(ndtr(fine[cell - 1] + part * (fine[1] - fine[0])).mean() - share)

    low, high = np.exp([brentq(excess, table.min(), table.max(), args=(share,)) for share in shares])
    return float(low), float(high)
