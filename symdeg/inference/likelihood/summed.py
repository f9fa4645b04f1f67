"""A likelihood that is a formula in a few sums over a unit's steps."""

from functools import lru_cache

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.inference.likelihood.evaluator import Evaluator, Settings, joint_gradient
from symdeg.inference.statistics.sums import Sums
from symdeg.models.distribution import LawForm
from symdeg.models.likelihood import DATA, UnitLikelihood
from symdeg.models.population import spread_of
from symdeg.numeric import Array
from symdeg.numeric.peaks import peak_nodes
from symdeg.symbolic.compiling import Point, compiled, with_gradient
from symdeg.symbolic.functions import BesselK
from symdeg.symbols import dt, x


@lru_cache(maxsize=128)
def _has_bessel(expr: sp.Expr) -> bool:
    return bool(expr.has(BesselK))


def posterior(
    conditional: sp.Expr, symbol: sp.Symbol, law: LawForm, at: Point, units: int
) -> tuple[Array, Array, Array]:
    """For each unit: nodes for an effect, their posterior weights, and the log-likelihood averaged over them."""
    spread = spread_of(symbol, law)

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


def mean_and_sd(nodes: Array, weights: Array) -> tuple[Array, Array]:
    nodes = np.where(weights > 0, nodes, 0.0)
    mean = (weights * nodes).sum(axis=0)
    return mean, np.sqrt((weights * (nodes - mean) ** 2).sum(axis=0))


class Summed(Evaluator):
    """A sum that depends on nothing that varies is taken once."""

    def __init__(self, likelihood: UnitLikelihood, steps: Steps, settings: Settings) -> None:
        super().__init__(likelihood, steps, settings)
        terms = dict(zip(likelihood.sums, likelihood.terms, strict=True))
        self._offsets = np.array([0, len(steps)]) if settings.pooled else steps.offsets
        self._sizes = np.diff(self._offsets)
        self._varying = {name: term for name, term in terms.items() if term.has(*settings.varying, *self.rows.moving)}
        self._steady = {name.name: term for name, term in terms.items() if name not in self._varying}
        self._symbols = self.differentiated(list(self._varying.values()))
        # Where what varies depends on the step's length alone, a few weighted lengths stand for all the steps.
        by_length = all(
            term.free_symbols & set(DATA) <= ({dt} if name in self._varying else {dt, x})
            for name, term in terms.items()
        )
        self._by_length = (
            settings.pooled and by_length and not (self.rows.moving or likelihood.stresses) and self.repeats is None
        )
        self._constant: dict[str, Array] | None = None
        self._counts: Array | None = None

    def _sum(self, column: Array | float, counts: Array | None = None) -> Array:
        if self.repeats is not None:
            column = column * self.repeats
        if np.ndim(column) == 0:
            return column * self._sizes
        return np.add.reduceat(column, self._offsets[:-1]) if counts is None else np.array([column @ counts])

    def _prepare(self, values: Point) -> dict[str, Array]:
        at, _ = self.at_steps(values)
        self._data = {name: column for name, column in at.items() if name not in values}
        if not self._by_length:
            return {name: self._sum(compiled(term).one(at)) for name, term in self._steady.items()}
        sums = Sums.of(at["dt"], at["x"], self._steady.values(), values)
        self._data, self._counts = {"dt": sums.lengths.nodes}, sums.lengths.weights
        return {name: np.array([sums.term(term, values)], dtype=float) for name, term in self._steady.items()}

    def sums(self, values: Point) -> tuple[dict[str, Array], dict[sp.Symbol, Array]]:
        """The values with each unit's sums, and the derivatives of those sums that vary."""
        if self._constant is None:
            self._constant = self._prepare(values)
        at, derivatives = {**values, **self._constant}, dict[sp.Symbol, Array]()
        if not self._varying:
            return at, derivatives
        steady = not self.rows.moving and not self.likelihood.outer
        here, slopes = ({**values, **self._data}, {}) if steady else self.at_steps(values)
        columns, width = with_gradient(tuple(self._varying.values()), self._symbols)(here), 1 + len(self._symbols)
        for place, name in enumerate(self._varying):
            value, *partials = columns[place * width : (place + 1) * width]
            at[name.name] = self._sum(value, self._counts)
            if self._symbols:
                totals = self.chained(dict(zip(self._symbols, partials, strict=True)), slopes)
                derivatives[name] = np.array([self._sum(total, self._counts) for total in totals])
        return at, derivatives

    def _by_quadrature(self, at: Point) -> bool:
        """As an effect's law narrows, the derivatives of its Bessel form cancel, and quadrature is more accurate."""
        if not (self.likelihood.closed and _has_bessel(self.likelihood.total.expr)):
            return not self.likelihood.closed
        ((_, law),) = self.likelihood.inner
        return bool(compiled(law.scale / law.centre).one(at) < 0.03)

    def __call__(self, values: Point) -> Array:
        at, derivatives = self.sums(values)
        free, found = self.settings.free, np.zeros((1 + len(self.settings.free), self._offsets.size - 1))
        symbols = (*free, *derivatives)
        if self._by_quadrature(at):
            conditional, ((symbol, law),) = self.likelihood.conditional, self.likelihood.inner
            nodes, weights, found[0] = posterior(conditional, symbol, law, at, found.shape[1])
            joint = joint_gradient(conditional, symbol, law, symbols)({**at, symbol.name: nodes}) if free else []
            partials = [np.where(weights > 0, weights * partial, 0.0).sum(axis=0) for partial in joint]
        else:
            found[0], *partials = with_gradient((self.likelihood.total.expr,), symbols)(at)
        for row, partial in enumerate(partials[: len(free)], start=1):
            found[row] = partial
        for partial, derivative in zip(partials[len(free) :], derivatives.values(), strict=True):
            found[1:] += partial * derivative
        return found
