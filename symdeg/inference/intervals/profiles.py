"""Profile-likelihood limits, plain or with the small-sample correction of Barndorff-Nielsen (1986).

The signed root r of twice the fall in the profile log-likelihood is normal only to first order: with few units its
mean is well off 0. r* = r + log(u / r) / r is normal to the next order. Skovgaard (1996) writes u in
covariances of scores, which we take over units simulated from the fit.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy.special import ndtri, stdtrit

from symdeg.errors import FitWarning, NotAvailableError, warn
from symdeg.inference.base import BaseFit
from symdeg.inference.intervals.contours import Surface
from symdeg.inference.intervals.goals import Goals, Quadratics
from symdeg.inference.intervals.resampling import simulated, unit_contributions
from symdeg.inference.intervals.targets import Summaries, Target
from symdeg.inference.likelihood.rows import take_units
from symdeg.numeric import Array
from symdeg.numeric.newton import Function
from symdeg.progress import Stage

_UNITS, _STEPS = 600, 100_000  # to simulate, at most; a rounded step counts as ten
_NEAREST = 0.3  # nearer to the estimate than this root, the correction is 0 / 0, and limits are interpolated
_KNOTS = 9
_BAND_ERROR = 0.01  # of the distance from the estimate


class Profile:
    def __init__(self, fit: BaseFit, corrected: bool, rng: np.random.Generator) -> None:
        mixture = bool(fit.template.form.leading)
        if mixture and fit.estimates.unbounded and not fit.zero_variances:
            raise NotAvailableError(
                "A group of this mixture is empty, or like another, so the likelihood has no one peak to profile. "
                "Fit a plain or a -random model."
            )
        self.fit, self.corrected, self._rng, self.surface = fit, corrected, rng, Surface(fit, mixture)
        self._doubtful = False

    def limits(self, target: Target, shares: Array, stage: Stage) -> Array:
        """A row for each share: the working value below which the truth lies with that confidence."""
        goals = (Quadratics if target.costly else Goals)(self.surface, target)
        estimates, slopes = goals.estimates, goals.slopes
        found = np.full((shares.size, estimates.size), np.nan)
        usable = np.flatnonzero(np.isfinite(estimates + slopes.sum(axis=1)) & slopes.any(axis=1))
        errors = np.linalg.norm(slopes[usable], axis=1)

        def reach(share: float, k: int) -> float:
            which = f" {usable[k] + 1} of {estimates.size}" if estimates.size > 1 else ""
            stage(f"Profiling the likelihood for the {'upper' if share >= 0.5 else 'lower'} confidence limit{which}")
            return self._distance(goals, usable[k], share) / errors[k]

        for row, share in zip(found, shares, strict=True):
            if isinstance(target, Summaries) and usable.size > _KNOTS:
                reaches = _band(estimates[usable], partial(reach, share))
            else:
                reaches = np.array([reach(share, k) for k in range(usable.size)])
            row[usable] = estimates[usable] + errors * reaches
        if self._doubtful:
            message = "The search for a limit did not converge, so the interval may be too short."
            warn(f"{message} Compare with method='bootstrap', or fit a simpler model.", FitWarning)
        return found

    def _distance(self, goals: Goals, index: int, share: float) -> float:
        """From the estimate to the limit."""
        surface, sign, share = self.surface, 1 if share >= 0.5 else -1, max(share, 1 - share)
        scale, change = sign * float(np.linalg.norm(goals.slopes[index])), goals.change(index)

        def goal(place: Array) -> tuple[float, Array]:
            value, gradient = change(place)
            with np.errstate(all="ignore"):
                return value / scale, gradient / scale

        wanted = self._fallback(share) if self.corrected and self.fit.estimates.unbounded else ndtri(share)
        root = max(wanted, _NEAREST)
        found = surface.highest(goal, root)
        for _ in range(4 if self.corrected and not self.fit.estimates.unbounded else 0):
            if found.value == np.inf:
                break
            shift = self._correction(goal, found.place, root)
            wanted = ndtri(share) - shift if np.isfinite(shift) else self._fallback(share)
            if abs(max(wanted, _NEAREST) - root) < 0.05:
                break
            last, root = root, max(wanted, _NEAREST)
            found = surface.highest(goal, root, found.place * (1 if surface.irregular else root / last))
            if not np.isfinite(shift):
                break
        self._doubtful |= not found.found
        distance = scale * found.value
        return (goals.reached(index, found.place, distance) if np.isfinite(distance) else distance) * wanted / root

    def _fallback(self, share: float) -> float:
        """Where r* doesn't exist, as on a boundary, r is referred to Student's t on what is independent."""
        units, alike = self.fit.n_units, not self.fit.template.form.units_differ()
        return float(stdtrit(max(len(self.fit.steps) - len(self.fit.params) if alike else units - 1, 1), share))

    @cached_property
    def _sample(self) -> tuple[Callable[[Array], tuple[Array, Array]], Array, Array] | None:
        """Simulated units' log-likelihoods and scores: as a function, and at the estimate."""
        fit, steps, units = self.fit, self.fit.readings.steps, self.fit.n_units
        copies = min(math.ceil(_UNITS / units), max(_STEPS // (10 if fit.gauge else 1) // len(steps), 1))
        if units * copies < 10 * len(fit.params):
            return None
        if fit.failures is None:
            if units < _UNITS:
                steps = simulated(fit, take_units(steps, np.tile(np.arange(units), copies)), self._rng)
            contributions = unit_contributions(fit, steps)
        elif (
            fit.gauge
            or units >= _UNITS
            or (joint := fit.failures.simulated_units(fit.template, fit.model, copies, self._rng)) is None
        ):
            return None
        else:
            contributions = joint

        def by_unit(place: Array) -> tuple[Array, Array]:
            values, jacobian = self.surface.values(place)
            logs, scores = contributions(values)
            with np.errstate(all="ignore"):
                return logs, jacobian.T @ scores

        logs, scores = by_unit(self.surface.origin)
        with np.errstate(all="ignore"):
            # Each unit of the design is centred on its own copies, since only variation within it counts.
            table = scores.reshape(len(scores), copies, units)
            centred = table - table.mean(axis=1 if copies > 1 else 2, keepdims=True)
        return by_unit, logs, centred.reshape(scores.shape)

    def _correction(self, goal: Function, place: Array, root: float) -> float:
        """r* - r at a point of the profile, or NaN."""
        if self._sample is None:
            return np.nan
        surface, (by_unit, logs, scores) = self.surface, self._sample
        normal = goal(place)[1]
        if not (np.isfinite(normal).all() and normal.any()):
            return np.nan
        tangents = np.linalg.svd(normal[None])[2][1:]
        multiplier = surface.height(place)[1] @ normal / (normal @ normal)

        def pull(at: Array) -> Array:
            return surface.height(at)[1] - multiplier * goal(at)[1]

        with np.errstate(all="ignore"):
            bend = np.reshape([pull(place) - pull(place + 0.01 * d) for d in tangents], tangents.shape) @ tangents.T
            other_logs, other_scores = by_unit(place)
            covariances = scores @ np.vstack([logs - other_logs, tangents @ other_scores]).T
            if not np.isfinite(bend.sum() + covariances.sum()):
                return np.nan
            nuisance = np.linalg.eigvalsh((bend + bend.T) / 0.02)
            if nuisance.min(initial=1) < 1e-3:  # the limit is on a boundary
                return np.nan
            log_u = np.linalg.slogdet(covariances)[1] - np.linalg.slogdet(scores @ scores.T)[1]
            log_u += (np.log(surface.curvatures).sum() - np.log(nuisance).sum()) / 2
            return float(np.clip((log_u - np.log(root)) / root, -1.5, 1.5))


def _band(positions: Array, evaluate: Callable[[int], float]) -> Array:
    """A smooth function at many positions, from a few: a gap is halved until the curve foretells its middle."""
    from scipy.interpolate import PchipInterpolator

    places, firsts, owner = np.unique(positions, return_index=True, return_inverse=True)
    known = np.full(places.size, np.nan)
    done = np.zeros(places.size, dtype=bool)

    def curve() -> Array:
        sound = done & np.isfinite(known)
        return (
            PchipInterpolator(places[sound], known[sound])(places) if sound.sum() > 1 else np.full(places.size, np.nan)
        )

    def visit(k: int) -> None:
        known[k], done[k] = evaluate(firsts[k]), True

    knots = np.unique(np.linspace(0, places.size - 1, _KNOTS // 2 + 1).astype(int))
    for k in knots:
        visit(k)
    gaps = list(pairwise(knots))
    while gaps:
        left, right = gaps.pop(0)
        if right - left > 1:
            middle = (left + right) // 2
            foretold = curve()[middle]
            visit(middle)
            smooth = np.isfinite(known[[left, middle, right]]).all()
            if not (smooth and abs(foretold - known[middle]) < _BAND_ERROR * abs(known[middle])):
                gaps += [(left, middle), (middle, right)]
    return np.where(done, known, curve())[owner]
