"""The Fisher information in one unit's readings, for many schedules at once.

If all units are alike it is the sum of the derived information of each step. Otherwise it has the two parts that
`models.information` derives. The integral over the last reading is taken here on one grid for all entries and
schedules, from the score that a fit uses, so it also serves an effect that no rule integrates out.
"""

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.inference.likelihood.objective import Objective
from symdeg.models.form import known
from symdeg.models.information.sufficient import Mean, averaged_step
from symdeg.models.model import Model
from symdeg.models.population import spread_of
from symdeg.numeric import Array, Index, Numbers
from symdeg.numeric.logs import Estimate
from symdeg.numeric.quadrature import log_integral
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbols import t

_BATCH = 1 << 15


class Information:
    """Matrices have their two axes first, and one entry of the last axis for each schedule."""

    def __init__(self, form: Model, values: Point, free: tuple[sp.Symbol, ...], step: float) -> None:
        self._form, self._free, self._step = Model(form.groups, form.leading), free, step
        matrix, means = averaged_step(form.units(), free)
        self._places = [(i, j) for i in range(len(free)) for j in range(i, len(free))]
        self._function = compiled(*(matrix[place] for place in self._places))
        self.values = {**values, **{symbol.name: self._mean(mean, values) for symbol, mean in means.items()}}
        self._alike = not self._form.units_differ()
        self._steady = not form.groups[0].clock.diff(t).has(t)
        self._running: dict[float, Array] = {}
        self._ends: dict[float, Array] = {}

    def steps(self, begin: Numbers, length: Array) -> Array:
        """Of single steps, given in multiples of the plan's step."""
        matrix = np.empty((len(self._free), len(self._free), length.size))
        found = self._function({**self.values, "t": begin * self._step, "dt": length * self._step})
        for (i, j), entry in zip(self._places, found, strict=True):
            matrix[i, j] = matrix[j, i] = entry
        return matrix

    def __call__(self, spacing: Array, inspections: Array) -> Array:
        """NaN where the integral over the last reading doesn't converge."""
        total = self.steps(0.0, spacing) * inspections if self._steady else self._summed(spacing, inspections)
        if self._alike:
            return total
        lengths, index = np.unique(spacing * inspections, return_inverse=True)
        new = np.array([length for length in lengths if length not in self._ends])
        for first in range(0, new.size, 128):
            part = new[first : first + 128]
            self._ends.update(zip(part, np.moveaxis(self._last_reading(part * self._step), -1, 0), strict=True))
        ends = np.stack([self._ends[length] for length in lengths], axis=-1)[..., index]
        return np.where(inspections > 1, total - self.steps(0.0, lengths)[..., index], 0.0) + ends

    def _summed(self, spacing: Array, inspections: Array) -> Array:
        """On a clock each step differs. The running sums are kept for each spacing."""
        order = np.argsort(spacing, kind="stable")
        spacings, starts = np.unique(spacing[order], return_index=True)
        counts = np.maximum.reduceat(inspections[order], starts).astype(int)
        new = counts > [self._running[f].shape[-1] if f in self._running else 0 for f in spacings]
        if new.any():
            length, ends = np.repeat(spacings[new], counts[new]), np.cumsum(counts[new])
            begin = length * (np.arange(length.size) - np.repeat(ends - counts[new], counts[new]))
            batches = (slice(first, first + _BATCH) for first in range(0, length.size, _BATCH))
            each = np.concatenate([self.steps(begin[part], length[part]) for part in batches], axis=-1)
            for f, end, count in zip(spacings[new], ends, counts[new], strict=True):
                self._running[f] = each[..., end - count : end].cumsum(axis=-1)
        last = inspections[order].astype(int) - 1
        groups = zip(spacings, starts, [*starts[1:], order.size], strict=True)
        return np.concatenate([self._running[f][..., last[a:b]] for f, a, b in groups], axis=-1)[..., np.argsort(order)]

    def _mean(self, mean: Mean, values: Point) -> float:
        basis, effect, law = mean
        spread = spread_of(effect, law)

        def part(sign: int) -> float:
            def integrand(u: Array, _: Index) -> Estimate:
                nodes, log = spread.log_weight(u, values)
                with np.errstate(all="ignore"):
                    size = sign * compiled(basis).one({**values, effect.name: nodes})
                    # Both parts are smooth and positive, and they differ by the function itself.
                    log = log + np.log((np.hypot(size, typical) + size) / 2)
                return Estimate(np.where(log < np.inf, log, -np.inf))

            limit = spread.limit(values)
            return float(
                np.exp(log_integral(integrand, 1, -limit, limit, 0.0, 1.0).log - spread.log_mass(values).log)[0]
            )

        typical = known(basis.xreplace({effect: sp.Abs(law.centre) + law.scale}), values) or 1.0
        return part(1) - part(-1)

    def _last_reading(self, times: Array) -> Array:
        weights = compiled(*self._form.weights)(self.values)
        return np.sum([c * self._in_group(k, times) for k, c in enumerate(weights)], axis=0)

    def _in_group(self, number: int, times: Array, nodes: int = 161) -> Array:
        """The trapezoid rule after a sinh map, with every second node as its check, and the total mass as another."""
        group, values = self._form.groups[number], self.values
        effects = group.population.effects
        clock = compiled(group.clock).one({**values, "t": times})
        mean, variance = group.path.mean_and_variance(group.population.typical(values))
        apart = {effect.name: known(law.centre + law.scale, values) for effect, law in effects}
        other = group.path.mean_and_variance({**values, **apart})[0]
        centre, width = mean * clock, np.sqrt(variance * clock + ((other - mean) * clock) ** 2)
        u, h = np.linspace(-6.4, 6.4, nodes, retstep=True)
        z, weight = np.sinh(u)[:, None], h * np.cosh(u)[:, None]
        with np.errstate(all="ignore"):
            if group.falls(values):
                wear, weight = centre + width * z, weight * width
            else:
                width = np.sqrt(np.log1p((width / centre) ** 2))
                wear = centre * np.exp(np.clip(width * z, -650, 100))
                weight = weight * width * wear
            log, score = self._one_reading(number, np.broadcast_to(times, wear.shape).ravel(), wear.ravel())
            mass, score = np.exp(log).reshape(wear.shape) * weight, score.reshape(-1, *wear.shape)
            # Far out the log density is a difference of huge terms, so each tail ends where it first stops counting.
            counts, middle = (mass > 1e-14) & (mass < 1) & np.isfinite(score).all(axis=0), nodes // 2
            for side in (counts[middle:], counts[middle::-1]):
                side[:] = np.logical_and.accumulate(side)
            mass, score = np.where(counts, mass, 0.0), np.where(counts, score, 0.0)
            matrix = np.einsum("iuk,juk->ijk", score * mass, score)
            coarse = 2 * (score**2 * mass)[:, ::2].sum(axis=1)
            fine = np.einsum("iik->ik", matrix)
            agree = (np.abs(coarse - fine) <= 1e-5 * fine).all(axis=0)
        # A normal law of a positive effect has a share of units that never give a reading.
        lost = sum(share for *_, share in group.population.negative_shares(values))
        if (bad := ~(agree & (np.abs(mass.sum(axis=0) - 1) < 1e-7 + lost))).any():
            matrix[..., bad] = self._in_group(number, times[bad], 2 * nodes - 1) if nodes < 2000 else np.nan
        return matrix

    def _one_reading(self, number: int, times: Array, wear: Array) -> tuple[Array, Array]:
        """Of units that are read once: the log density in one group, and the score of the whole model."""
        index = np.arange(times.size + 1)
        steps = Steps(index[:-1], np.zeros(times.size), times, times, wear, wear, None, index)
        log, score = Objective(self._form, steps, self.values, self._free, by_unit=True).contributions(self.values)
        if self._form.leading:
            log = Objective(self._form.only(number), steps, self.values, by_unit=True).contributions(self.values)[0]
        return log, score
