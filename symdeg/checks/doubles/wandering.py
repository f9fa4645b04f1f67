"""The first passage of a path whose rate wanders, by sampling paths that are known but for one normal score.

A path is its end's score times its covariance with the end, plus a rest that is independent of the score. Only the
rest is sampled. The path fails if the score is above a bound that the rest sets, and that chance is exact.
"""

from itertools import cycle

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri, ndtri_exp, softmax

from symdeg.checks.doubles.effects import Effects, lattice, require_covered, standardised
from symdeg.checks.doubles.ensemble import Ensemble, Known, evaluated
from symdeg.checks.doubles.normal import NormalPath
from symdeg.checks.workspace import Workspace
from symdeg.models.group import Group
from symdeg.models.paths.wandering import WanderingPath
from symdeg.models.population import Population

_PATHS, _STEPS = 4096, 64


def wandering_ensemble(work: Workspace, group: Group[WanderingPath], known: Known) -> Ensemble:
    """A normal drift is part of the normal path. Any other random parameter is summed over."""
    from scipy.stats import qmc

    work.uses("quasi-random paths in doubles, with the chance of a crossing between their grid points")
    path, at, spread, others = group.path, dict(known.values), 0.0, []
    for symbol, law in group.population.effects:
        alone = symbol == path.drift and not symbol.is_positive and not (path.sigma + path.wander).has(symbol)
        if law.family.name == "Normal" and alone:
            at[symbol.name], spread = (float(evaluated(slot, at)) for slot in law.slots)
        else:
            others.append((symbol, law))
    effects = Effects(work, Population(tuple(others)), at)

    def units(points: NDArray) -> tuple[list[NormalPath], NDArray]:
        values, log = effects(points)
        slots = (np.broadcast_to(evaluated(slot, values), log.shape) for slot in (path.drift, path.sigma, path.wander))
        return [NormalPath(drift, sigma, spread, wander) for drift, sigma, wander in zip(*slots, strict=True)], log

    def log_posterior(points: NDArray) -> NDArray:
        paths, log = units(points)
        return log + [
            own.given(known)[0] if np.isfinite([*own, p]).all() else -np.inf for own, p in zip(paths, log, strict=True)
        ]

    uniform = qmc.Sobol(1 + 2 * _STEPS, rng=work.rank).random(_PATHS).clip(1e-12)
    if not others:
        return _sampled(work, units(np.zeros((1, 0)))[0][0], known, uniform)
    work.uses("a sum over the unit's random parameters")
    mode, shape = standardised(log_posterior, effects.size, 0)
    points, log_weights, outermost = lattice(work, effects.size, 0.3 * effects.size, 9)
    points, log_weights = mode + points @ shape.T, log_weights + np.linalg.slogdet(shape)[1]
    shares = softmax(np.nan_to_num(log_posterior(points) + log_weights, nan=-np.inf))
    require_covered(shares, outermost, 1e-6)
    paths, log = units(points[kept := shares > 1e-9])
    blocks = cycle(np.split(uniform, 4 ** min(effects.size + 1, 3) // 2))
    members = [_sampled(work, own, known, next(blocks)) for own in paths]
    log += log_weights[kept] + [member.log_mass for member in members]

    def tail(duration: float, failed: bool) -> float:
        return float(softmax(log) @ [member.tail(duration, failed) for member in members])

    return Ensemble(float(logsumexp(log)), tail, endless=True)


def _sampled(work: Workspace, path: NormalPath, known: Known, uniform: NDArray) -> Ensemble:
    log, (level, rate), ((variance, cross), (_, rate_variance)) = path.given(known)
    scores, excursions = ndtri(uniform[:, 1 : 1 + _STEPS]), -np.log(uniform[:, :_STEPS:-1])
    left, rates = np.full((len(uniform), 1), known.threshold - level), np.full((len(uniform), 1), rate)
    if variance > 0:
        below = log_ndtr((known.threshold - level) / np.sqrt(variance))
        shift = np.sqrt(variance) * ndtri_exp(below + np.log(uniform[:, :1]))
        left, rates = left - shift, rates + shift * cross / variance
        log, rate_variance = log + below, rate_variance - cross**2 / variance
    onward = path._replace(drift_sd=np.sqrt(max(rate_variance, 0)))

    def tail(duration: float, failed: bool) -> float:
        work.tick()
        times = duration * np.sin(np.linspace(0, np.pi / 2, _STEPS + 1)) ** 2
        covariance = onward.covariance(times)
        loading = covariance[-1] / np.sqrt(covariance[-1, -1])
        sizes, axes = np.linalg.eigh((covariance - np.outer(loading, loading))[1:, 1:])
        signs = np.copysign(1, np.exp(np.arange(_STEPS) / 9) @ axes)  # so that nearby durations get the same paths
        rest = (axes * signs * np.sqrt(sizes.clip(0))).T[::-1]
        gaps = left - rates * times - np.pad(scores @ rest, ((0, 0), (1, 0)))
        # A Brownian bridge crosses if the product of its ends' gaps is below an exponential variable. That is a
        # quadratic equation in the score, whose smaller root is the bound.
        room = excursions * path.sigma**2 * np.diff(times) / 2
        ends, room = gaps[:, 1:] / loading[1:], room / loading[1:]
        early, late, room_after = ends[:, :-1], ends[:, 1:], room[:, 1:] / loading[1:-1]
        roots = (early + late) / 2 - np.sqrt((early - late) ** 2 / 4 + room_after)
        bound = np.minimum(roots.min(axis=1), ends[:, 0] - room[:, 0] / gaps[:, 0])
        return float(ndtr(-bound if failed else bound).mean())

    return Ensemble(log, tail, endless=True)
