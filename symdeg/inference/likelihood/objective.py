"""The derived log-likelihood of a data set, and its derived gradient."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.inference.gauge import Gauge
from symdeg.inference.likelihood.effects import GroupLikelihood
from symdeg.inference.likelihood.evaluator import Settings, blend
from symdeg.inference.likelihood.kinds import ByKind, evaluated, has_kinds
from symdeg.inference.likelihood.within import Within
from symdeg.models.model import Model
from symdeg.numeric import Array
from symdeg.symbolic.compiling import Point, with_gradient
from symdeg.symbols import x


class Objective:
    """The log-likelihood as a function of the `free` parameters, with the others at `fixed`.

    If all units are alike and a formula gives their likelihood, they are taken as one, unless `by_unit` is set. With a
    `gauge` the readings are rounded. A `fineness` above 1 gives every quadrature more nodes.
    """

    def __init__(
        self,
        form: Model,
        steps: Steps,
        fixed: Mapping[str, float],
        free: Sequence[sp.Symbol] = (),
        by_unit: bool = False,
        gauge: Gauge | None = None,
        fineness: float = 1.0,
    ) -> None:
        self.fixed, self.free, self._steps = dict(fixed), tuple(free), steps
        if gauge is not None and (not form.measurement.is_exact or form.groups[0].path.wanders()):
            form, gauge = replace(form, measurement=form.measurement.rounded(gauge.typical_width(steps))), None
        self._pooled = not (by_unit or form.leading or form.likelihoods()[0].effects or steps.replicates is not None)
        settings = Settings(self.free, self.free, gauge, fineness, self._pooled)
        self.groups = [evaluated(own, steps, settings) for own in form.likelihoods()]
        self._terms: Sequence[GroupLikelihood | ByKind] = self.groups
        if has_kinds(form, steps):
            self._terms = [ByKind(form, k, steps, settings) for k in range(len(self.groups))]
        replicated = steps.replicates is not None and not form.measurement.is_exact
        self._within = [Within(form, own, steps, self.free) for own in form.likelihoods() if replicated]
        self._weights = with_gradient(tuple(map(sp.log, form.weights)), self.free) if form.leading else None
        self._last: tuple[Point, Array] | None = None
        # Readings on another scale have the density of the readings as they were taken, by the scale's Jacobian.
        log_slope = form.scale.log_slope()
        self._jacobian = None if log_slope == 0 else with_gradient((log_slope,), self.free)

    @property
    def costly(self) -> bool:
        return any(term.costly for term in self._terms)

    @property
    def approximate(self) -> bool:
        """Whether the result depends on the fineness."""
        return any(term.approximate for term in self._terms)

    def by_group(self, values: Point) -> Array:
        """For each group: the log of its weight times each unit's likelihood, followed by the derivatives."""
        values = {**self.fixed, **values}
        with np.errstate(all="ignore"):
            found = np.array([term(values) for term in self._terms])
            if self._within:
                found = found + np.array([within(values) for within in self._within])
            return found if self._weights is None else found + np.reshape(self._weights(values), (len(found), -1, 1))

    def contributions(self, values: Point) -> tuple[Array, Array]:
        """Each unit's log-likelihood, and its gradient with a row for each free parameter."""
        if self._last is None or self._last[0] != values:  # each stage of a search begins where the last ended
            self._last = dict(values), self.by_group(values)
        groups = self._last[1]
        with np.errstate(all="ignore"):
            found = groups[0] if len(groups) == 1 else blend(groups[:, 0], groups[:, 1:].swapaxes(0, 1))
            if self._jacobian is not None:
                steps = self._steps
                columns = np.broadcast_arrays(steps.wear, *self._jacobian({**self.fixed, **values, x.name: steps.wear}))
                found = found + np.add.reduceat(columns[1:], steps.offsets[: found.shape[1]], axis=1)
        return found[0], found[1:]

    def __call__(self, values: Point) -> tuple[float, Array]:
        value, gradient = self.contributions(values)
        with np.errstate(invalid="ignore", over="ignore"):
            return float(value.sum()), gradient.sum(axis=1)
