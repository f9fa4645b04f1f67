"""The one curve that is nearest to all the readings, found with no starting values, for a search to start from."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.errors import DataError, held_warnings
from symdeg.models.scales.exposure import stress_point, under_constant_stress
from symdeg.models.summary import MeanCurve
from symdeg.numeric import Array
from symdeg.symbolic.compiling import quick_gradient, take

_TRIALS, _KEPT, _ROUNDS, _READINGS = 400, 16, 30, 60
Misfit = Callable[[Array], tuple[Array, Array]]
"""For each row of parameters: the residuals, and the curve's Jacobian."""


def fit_mean_curve(
    curve: sp.Expr,
    steps: Steps,
    levels: Array,
    fixed: Mapping[str, float],
    free: Sequence[sp.Symbol],
    random: Sequence[sp.Symbol] = (),
) -> MeanCurve:
    """Least squares from the best of many trials. The curve is on its clock, and the levels on its scale."""
    curve, names = under_constant_stress(curve), [symbol.name for symbol in free]
    data = {"t": steps.end, **{name: own for name, own in stress_point(steps.stress).items() if name not in fixed}}
    chosen, wanted, weights = _averages(data, levels)
    some = {**fixed, **chosen}
    function, size = quick_gradient(curve, tuple(free)), float(np.sqrt(np.mean(levels**2)))

    def at(points: Array) -> dict[str, Array]:
        return {**some, **dict(zip(names, points.T[..., None], strict=True))}

    def misfit(points: Array) -> tuple[Array, Array]:
        value, *slopes = np.broadcast_arrays(*function(at(points)))
        return (wanted - value) * weights / size, np.stack(slopes, axis=-1) * weights[:, None] / size

    def rough_loss(points: Array) -> Array:
        few = np.s_[:: 1 + wanted.size // 16]
        return (quick_gradient(curve)(at(points) | take(chosen, few))[0] - wanted[few]) ** 2 @ weights[few] ** 2

    def sizes_at(values: Mapping[str, float]) -> dict[str, float]:
        with np.errstate(all="ignore"):
            slopes = np.broadcast_arrays(levels, *function({**fixed, **data, **values}))[2:]
            rms = (np.sqrt(np.mean(np.where(np.isfinite(slope), slope, 0.0) ** 2)) for slope in slopes)
            return {name: size / own for name, own in zip(names, rms, strict=True)}

    with np.errstate(all="ignore"), held_warnings():
        values: dict[str, float] = {}
        if free:
            positive = np.array([bool(symbol.is_positive) for symbol in free])
            best = _searched(misfit, rough_loss, _trials(free, float(steps.end.max()), size), positive)
            values = dict(zip(names, map(float, best), strict=True))
        value, *slopes = np.broadcast_arrays(levels, *function({**fixed, **data, **values}))[1:]
        residuals, sizes = np.nan_to_num(levels - value, posinf=0.0, neginf=0.0), sizes_at(values)
        near = np.sum(((function(some | values)[0] - wanted) * weights) ** 2) < np.sum((wanted * weights) ** 2)
    if not (near and np.isfinite(list(sizes.values())).all()):
        raise DataError(
            f"No values of its parameters bring the curve {curve!s:.80} near these readings, or they don't all "
            "move it. It is the degradation since the start: check its sign and its numbers."
        )
    mean = MeanCurve(values, sizes, *_scatter(residuals, steps, size), sizes_at)
    if not random:
        return mean
    jacobian = np.nan_to_num(np.stack([slopes[free.index(s)] for s in random], axis=-1), posinf=0.0, neginf=0.0)
    return mean._replace(linearised=_linearised(mean, [s.name for s in random], residuals, jacobian, steps.offsets))


def _averages(data: Mapping[str, Array], levels: Array) -> tuple[dict[str, Array], Array, Array]:
    """Some of the times and stresses, the mean level at each, and weights whose squares add up to 1."""
    ranks = np.zeros(levels.size, int)
    for name in sorted(data):  # the time is last
        _, firsts, ranks, counts = np.unique(ranks + 1j * data[name], True, True, True)
    some = np.linspace(0, counts.size - 1, min(counts.size, _READINGS)).astype(int)
    means = np.bincount(ranks, levels) / counts
    return take(data, firsts[some]), means[some], np.sqrt(counts[some] / counts[some].sum())


def _searched(misfit: Misfit, rough_loss: Callable[[Array], Array], trials: Array, positive: Array) -> Array:
    """Few trials have every parameter about right. So while the best curve has one that does nothing, or what others
    do, the trials are run again with some of that curve's values in them.
    """
    rng, found, points = np.random.default_rng(0), [], trials
    for _ in range(4):
        points = points[np.argsort(rough_loss(points))[: len(points) // 8]]
        moving = (_effects(points, np.linalg.norm(misfit(points)[1], axis=1)) > 0.02).all(axis=1)
        found.append(
            _least_squares(misfit, np.vstack([points[moving][:_KEPT], points[~moving][: _KEPT // 2]]), positive)
        )
        best = max(found, key=lambda pair: pair[0])[1]
        jacobian = np.nan_to_num(misfit(best[None])[1][0], posinf=0.0, neginf=0.0)
        unit = jacobian / (np.linalg.norm(jacobian, axis=0) + 1e-300)
        if np.linalg.eigvalsh(unit.T @ unit)[0] > 3e-3:
            break
        kept = rng.random(trials.shape) < 0.35
        points = np.where(kept & ~kept.all(axis=1, keepdims=True), best, rng.permuted(trials, axis=0))
    return best


def _least_squares(misfit: Misfit, points: Array, positive: Array) -> tuple[float, Array]:
    """Levenberg and Marquardt's method, from all the points at once. It gives a height, and the point that has it.

    Parameters that have run off to a limit would be a poor start. So of all points on the way, the one is taken that is
    likeliest under a prior like Jeffreys's, which is small where the curve no longer depends on every parameter.
    """
    (residuals, jacobian), identity = misfit(points), np.eye(points.shape[1])
    losses, damping = _loss(residuals, jacobian), np.full(len(points), 0.1)
    best, height, idle = points[0], -np.inf, 0
    for _ in range(_ROUNDS):
        sound = np.where(np.isfinite(losses)[:, None, None], jacobian, 0.0)
        norms = np.sqrt((sound**2).sum(axis=1))
        sound = np.where(norms[:, None] > 0, sound, 0.0) / (norms[:, None] + 1e-300)  # the squares may underflow
        normal = sound.mT @ sound
        volume = np.log(_effects(points, norms)).sum(axis=1) + np.linalg.slogdet(normal + 1e-14 * identity)[1] / 2
        heights = np.nan_to_num(volume - _READINGS / 2 * np.log(losses + 1e-8), nan=-np.inf, neginf=-np.inf)
        idle = 0 if heights.max() > height + 0.01 else idle + 1
        if heights.max() > height:
            best, height = points[heights.argmax()], heights.max()
        if idle > 5:
            break
        moves = np.linalg.solve(normal + damping[:, None, None] * identity, sound.mT @ residuals[..., None])
        moved = points + moves[..., 0] / (norms + 1e-300)
        trial = misfit(moved)
        better = (moved[:, positive] > 0).all(axis=1) & ((loss := _loss(*trial)) < losses)
        points, losses = np.where(better[:, None], moved, points), np.where(better, loss, losses)
        residuals[better], jacobian[better] = trial[0][better], trial[1][better]
        damping = np.clip(np.where(better, damping / 5, damping * 6), 1e-9, 1e6)
    return height, best


def _effects(points: Array, norms: Array) -> Array:
    """How much each parameter moves the curve, up to 1, if it changes by its own size or, as a logarithm may, by 1."""
    return np.minimum(norms * np.maximum(np.abs(points), 1), 1)


def _loss(residuals: Array, jacobian: Array) -> Array:
    squares = (residuals**2).sum(axis=1)
    return np.where(np.isfinite(squares + (jacobian**2).sum(axis=(1, 2))), squares, np.inf)


def _linearised(mean: MeanCurve, names: list[str], residuals: Array, jacobian: Array, offsets: np.ndarray) -> MeanCurve:
    """Some rounds of EM. The first guess at the spreads is kept as a weak prior, so that none collapses."""
    sds = mean.variation * np.array([mean.sizes[name] for name in names])
    slopes, errors, identity = jacobian * sds / mean.scatter, residuals / mean.scatter, np.eye(len(names))
    normal = np.add.reduceat(slopes[:, :, None] * slopes[:, None], offsets[:-1])
    pulls = np.add.reduceat(slopes * errors[:, None], offsets[:-1])[..., None]
    centre, covariance, variance = np.zeros((len(names), 1)), identity, 1.0
    for _ in range(15):
        posterior = np.linalg.inv(normal / variance + np.linalg.inv(covariance))
        own = centre + posterior @ (pulls - normal @ centre) / variance
        centre, squares = own.mean(axis=0), errors @ errors + (own * (normal @ own - 2 * pulls)).sum()
        covariance = (posterior + (own - centre) @ (own - centre).mT).mean(axis=0) + 1e-3 * identity
        variance = max((squares + (normal * posterior).sum()) / errors.size, 1e-4)
    root = np.linalg.cholesky(covariance)
    partial = (root[j, i] / np.linalg.norm(root[j, i:]) for i, j in combinations(range(len(names)), 2))
    return MeanCurve(
        mean.values | {name: mean.values[name] + move for name, move in zip(names, centre[:, 0] * sds, strict=True)},
        dict(zip(names, sds * np.sqrt(np.diag(covariance)), strict=True)),
        1.0,
        mean.scatter * float(np.sqrt(variance)),
        mean.sizes_at,
        tuple(float(np.clip(correlation, -0.95, 0.95)) for correlation in partial),
    )


def _trials(free: Sequence[sp.Symbol], time: float, level: float) -> Array:
    """A parameter may be a pure number, a rate, a time or a level, or the logarithm of one. Its unit is not known."""
    rng, shape = np.random.default_rng(0), (_TRIALS * 2 ** min(len(free), 5), len(free))
    units = np.log([1, 1, 1 / time, time, level, level / time, level / time, level / time**2, level / time**0.5])
    logs = rng.choice(units, shape) + rng.normal(0, 1, shape) * rng.choice([0.5, 2, 5], shape, p=[0.5, 0.35, 0.15])
    real = np.choose(rng.choice(3, shape, p=[0.45, 0.15, 0.4]), [np.exp(logs), -np.exp(logs), logs])
    return np.where([bool(symbol.is_positive) for symbol in free], np.exp(logs), real)


def _scatter(residuals: Array, steps: Steps, size: float) -> tuple[float, float]:
    """How much the units differ, relative to the curve, and how much a unit's readings scatter about its own."""
    changes = np.diff(residuals, prepend=0.0)
    changes[steps.offsets[:-1]] = residuals[steps.offsets[:-1]]
    own = np.add.reduceat(changes, steps.offsets[:-1]) / np.add.reduceat(steps.dt, steps.offsets[:-1])
    changes = changes - np.repeat(own, np.diff(steps.offsets)) * steps.dt
    spread = float(np.sqrt(np.mean(residuals**2)))
    return max(spread / size, 0.01), max(float(np.sqrt(np.mean(changes**2) / 2)), spread / 100, 1e-6 * size)
