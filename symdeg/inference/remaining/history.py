"""One unit's readings, as the numbers that its remaining life needs. Some depend on the model's parameters."""

from collections.abc import Collection, Mapping

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.inference.objective import Objective, posterior
from symdeg.inference.remaining.posteriors import EVIDENCE, MEAN, SD
from symdeg.inference.rows import Rows
from symdeg.models.likelihood import DATA, exposure, innovation, pivot
from symdeg.models.process import ProcessForm
from symdeg.numeric.logs import Estimate
from symdeg.passage.route import Quantity, Route, Wrapper
from symdeg.symbolic.compiling import Point

AGE = sp.Symbol("last reading's time", positive=True)
_KEPT = 20_000


class History:
    """Those `needed` of the unit's age, its likelihood's sums, its last innovation, and its posterior's bulk."""

    def __init__(self, form: ProcessForm, steps: Steps, needed: Collection[str]) -> None:
        self._form, self._steps, self._needed = form, steps, set(needed)

    def moves(self, free: Collection[sp.Symbol]) -> bool:
        """Whether any of them depends on those parameters."""
        if self._form.operational_time().has(*free) and (self._needed - {AGE.name} or self._steps.stress is not None):
            return True
        if self._needed <= {AGE.name}:
            return False
        likelihood = self._form.likelihood()
        terms = {total.name: term for total, term in zip(likelihood.sums, likelihood.terms, strict=True)}
        others = self._needed - {AGE.name, *terms}
        return bool(others or likelihood.covariance) or any(terms[n].has(*free) for n in self._needed & terms.keys())

    def __call__(self, values: Point) -> dict[str, float]:
        form, steps = self._form, self._steps
        found = {AGE.name: form.timed(steps, values).end[-1]}
        if self._needed - found.keys():
            likelihood = form.likelihood()
            with np.errstate(all="ignore"):
                found |= Objective(form, steps, values, (), by_unit=True).sums({})[0]
            if likelihood.covariance:
                rows, _ = Rows(form, steps, (), set(DATA))(values)
                found |= {symbol.name: rows[symbol.name][-1] for symbol in (innovation, exposure, pivot)}
            if EVIDENCE.name in self._needed:
                ((symbol, law),) = likelihood.effects
                nodes, weights, log = posterior(likelihood.conditional, symbol, law, found, 1)
                nodes = np.where(weights > 0, nodes, 0.0)
                mean = (weights * nodes).sum()
                sd = np.sqrt((weights * (nodes - mean) ** 2).sum())
                found |= {EVIDENCE.name: log, MEAN.name: mean, SD.name: sd}
        return {name: float(np.ravel(found[name])[0]) for name in self._needed}


class Informed(Wrapper):
    """The inner route, with the unit's numbers worked out anew for each set of the named parameters."""

    def __init__(self, inner: Route, history: History, values: Mapping[str, float], names: Collection[str]) -> None:
        super().__init__(inner)
        self._history, self._values, self._names = history, dict(values), list(names)
        self._known: dict[bytes, dict[str, float]] = {}

    def log(self, quantity: Quantity, at: Point) -> Estimate:
        sets = np.column_stack(np.broadcast_arrays(*(np.atleast_1d(at[name]) for name in self._names)))
        distinct, owner = (sets, None) if len(sets) == 1 else np.unique(sets, axis=0, return_inverse=True)
        if len(self._known) > _KEPT:
            self._known.clear()
        for row in distinct:
            if row.tobytes() not in self._known:
                self._known[row.tobytes()] = self._history(self._values | dict(zip(self._names, row, strict=True)))
        found = [self._known[row.tobytes()] for row in distinct]
        if owner is None:
            return self.inner.log(quantity, {**at, **found[0]})
        columns = {name: np.array([own[name] for own in found])[owner.ravel()] for name in found[0]}
        return self.inner.log(quantity, {**at, **columns})
