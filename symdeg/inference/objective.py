"""The derived log-likelihood of a data set, and its derived gradient."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.errors import NotAvailableError
from symdeg.inference.rows import Rows
from symdeg.inference.statistics.sums import Sums
from symdeg.models.law import LawForm
from symdeg.models.likelihood import DATA
from symdeg.models.process import ProcessForm
from symdeg.numeric import Array
from symdeg.numeric.peaks import peak_nodes
from symdeg.symbolic.compiling import Compiled, Point, compiled
from symdeg.symbolic.functions import BesselK
from symdeg.symbols import dt, x


@lru_cache(maxsize=512)
def with_gradient(exprs: tuple[sp.Expr, ...], symbols: tuple[sp.Symbol, ...]) -> Compiled:
    """Each expression, followed by its derivative in each symbol."""
    return compiled(*(part for expr in exprs for part in (expr, *(expr.diff(symbol) for symbol in symbols))))


@lru_cache(maxsize=128)
def _has_bessel(expr: sp.Expr) -> bool:
    return bool(expr.has(BesselK))


def posterior(
    conditional: sp.Expr, symbol: sp.Symbol, law: LawForm, at: Point, units: int
) -> tuple[Array, Array, Array]:
    """For each unit: nodes for an effect, their posterior weights, and the log-likelihood averaged over them."""
    spread = law.spread(symbol, sp.S.Zero if symbol.is_positive else -sp.oo)

    def joint(u: Array) -> tuple[Array, Array]:
        nodes, log = spread.log_weight(u, at)
        with np.errstate(invalid="ignore"):
            log = log + compiled(conditional).one({**at, symbol.name: nodes})
        return nodes, np.where(log < np.inf, log, -np.inf)

    u, log_spacing = peak_nodes(lambda u: joint(u)[1], units)
    nodes, log = joint(u)
    with np.errstate(invalid="ignore"):
        top = (log + log_spacing).max(axis=0)
        weights = np.exp(log + log_spacing - top)
        total = weights.sum(axis=0)
        return nodes, weights / total, top + np.log(total)


class Objective:
    """The log-likelihood as a function of the `free` parameters, with the others at `fixed`.

    A sum that depends on no free parameter is taken once. If the likelihood is additive, all units are one group,
    unless `by_unit` is set.
    """

    def __init__(
        self,
        form: ProcessForm,
        steps: Steps,
        fixed: Mapping[str, float],
        free: Sequence[sp.Symbol],
        by_unit: bool = False,
    ) -> None:
        self.likelihood, self.fixed, self.free = form.likelihood(), dict(fixed), tuple(free)
        terms, latent = self.likelihood.terms, self.likelihood.latent
        if len(latent) > 1 or any(term.has(symbol) for term in terms for symbol, _ in self.likelihood.effects):
            raise NotAvailableError(
                "This random parameter doesn't separate from the data in the likelihood. Make the rate, the mean or "
                "the drift random instead, or fit with method='gmm'."
            )
        pooled = self.likelihood.additive and not by_unit
        self._offsets = np.array([0, len(steps)]) if pooled else steps.offsets
        self._rows = Rows(form, steps, free, set().union(*(term.free_symbols for term in terms)))
        self._inner = (*(s for s in free if any(term.has(s) for term in terms)), *self._rows.moving)
        self._varying = [k for k, term in enumerate(terms) if term.has(*self._inner)]
        self._constant: dict[str, Any] | None = None
        # Where what varies depends on the step's length alone, a few weighted lengths stand for all the steps.
        by_length = all(
            term.free_symbols & set(DATA) <= ({dt} if k in self._varying else {dt, x}) for k, term in enumerate(terms)
        )
        self._by_length = pooled and by_length and not self._rows.moving
        self._gathered: Sums | None = steps if isinstance(steps, Sums) else None
        self._counts: Array | None = None

    def _sum(self, column: Any, counts: Array | None = None) -> Array:
        if np.ndim(column) == 0:
            return column * np.diff(self._offsets)
        return np.add.reduceat(column, self._offsets[:-1]) if counts is None else np.array([column @ counts])

    def _prepare(self, values: Point) -> dict[str, Any]:
        names, terms = self.likelihood.sums, self.likelihood.terms
        constant = {names[k].name: term for k, term in enumerate(terms) if k not in self._varying}
        if (sums := self._gathered) is None:
            self._table = rows, _ = self._rows(values)
            if not self._by_length:
                return {name: self._sum(compiled(term).one({**values, **rows})) for name, term in constant.items()}
            sums = Sums.of(rows["dt"], rows["x"], constant.values(), values)
        self._table, self._counts = ({"dt": sums.lengths.nodes}, {}), sums.lengths.weights
        return {name: np.array([sums.term(term, values)], dtype=float) for name, term in constant.items()}

    def sums(self, values: Point) -> tuple[dict[str, Any], dict[int, Array]]:
        """The parameters and each group's sums, and the derivatives of those sums that vary, by term."""
        values = {**self.fixed, **values}
        if self._constant is None:
            self._constant = self._prepare(values)
        at, derivatives = {**values, **self._constant}, {}
        rows, slopes = self._rows(values) if self._rows.moving else self._table
        terms, width = tuple(self.likelihood.terms[k] for k in self._varying), 1 + len(self._inner)
        columns = with_gradient(terms, self._inner)({**values, **rows}) if terms else []
        for place, k in enumerate(self._varying):
            value, *partials = columns[place * width : (place + 1) * width]
            totals: dict[sp.Symbol, Any] = dict.fromkeys(self.free, 0.0)
            for symbol, partial in zip(self._inner, partials, strict=True):
                if np.ndim(partial) or partial != 0:
                    for target, slope in slopes.get(symbol, {symbol: 1.0}).items():
                        totals[target] = totals[target] + partial * slope
            at[self.likelihood.sums[k].name] = self._sum(value, self._counts)
            derivatives[k] = np.array([self._sum(total, self._counts) for total in totals.values()])
        return at, derivatives

    def _narrow(self, at: Point) -> bool:
        """As an effect's law narrows, the derivatives of its Bessel form cancel, and quadrature is more accurate."""
        if len(self.likelihood.effects) != 1 or not _has_bessel(self.likelihood.total.expr):
            return False
        ((_, law),) = self.likelihood.effects
        return bool(compiled(law.scale / law.centre).one(at) < 0.03)

    def contributions(self, values: Point) -> tuple[Array, Array]:
        """Each group's log-likelihood, and its gradient with a row for each free parameter."""
        with np.errstate(all="ignore"):
            at, derivatives = self.sums(values)
            groups, total = self._offsets.size - 1, self.likelihood.total.expr
            symbols = (*self.free, *(self.likelihood.sums[k] for k in derivatives))
            if self.likelihood.latent or self._narrow(at):
                total = total if self.likelihood.latent else self.likelihood.conditional
                ((symbol, law),) = self.likelihood.latent or self.likelihood.effects
                nodes, weights, value = posterior(total, symbol, law, at, groups)
                # The gradient is the posterior mean of the joint log density's.
                found = joint_gradient(total, symbol, law, symbols)({**at, symbol.name: nodes})
                partials = [np.where(weights > 0, weights * partial, 0.0).sum(axis=0) for partial in found]
            else:
                value, *partials = with_gradient((total,), symbols)(at)
            gradient = np.zeros((len(self.free), groups))
            for row, partial in enumerate(partials[: len(self.free)]):
                gradient[row] = partial
            for partial, derivative in zip(partials[len(self.free) :], derivatives.values(), strict=True):
                gradient += partial * derivative
        return np.broadcast_to(value, groups), gradient

    def __call__(self, values: Point) -> tuple[float, Array]:
        value, gradient = self.contributions(values)
        with np.errstate(invalid="ignore", over="ignore"):
            return float(value.sum()), gradient.sum(axis=1)


@lru_cache(maxsize=128)
def joint_gradient(total: sp.Expr, symbol: sp.Symbol, law: LawForm, symbols: tuple[sp.Symbol, ...]) -> Compiled:
    joint, (low, high) = total + law.log_density(symbol), law.support
    if not high.is_finite:
        return compiled(*(joint.diff(s) for s in symbols))
    # The ends of the range move with the parameters, so the effect is held at its share of the way between them.
    share = sp.Dummy(positive=True)
    moved = (joint + sp.log(high - low)).xreplace({symbol: low + (high - low) * share})
    return compiled(*(moved.diff(s).xreplace({share: (symbol - low) / (high - low)}) for s in symbols))
