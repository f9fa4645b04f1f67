"""The large-sample variance of a quantile's maximum-likelihood estimate: g' I⁻¹ g."""

from collections.abc import Collection

import numpy as np
import sympy as sp

from symdeg.errors import ModelError, NotAvailableError
from symdeg.models.derivations import Recipes
from symdeg.models.form import parameters
from symdeg.models.information import unit_information
from symdeg.models.information.sufficient import step_information
from symdeg.models.model import Model
from symdeg.models.scores import unit_score
from symdeg.numeric import Array
from symdeg.passage.lifetime import Lifetime
from symdeg.planning.plans.allocation import SINGULAR
from symdeg.planning.plans.gradient import derived_gradient, differenced_gradient, quantile_gradient
from symdeg.planning.plans.information import Information
from symdeg.planning.plans.search import Bounded
from symdeg.planning.plans.sources import without_scale
from symdeg.symbols import t


def estimated(form: Model, known: Collection[str]) -> tuple[sp.Symbol, ...]:
    """The parameters that the test is to estimate."""
    names = [symbol.name for symbol in parameters(form)]
    if unknown := [name for name in known if name not in names]:
        raise ModelError(f"There is no parameter {unknown[0]!r:.60} to take as known. Use any of {', '.join(names)}.")
    plain = without_scale(form)
    free = tuple(symbol for symbol in parameters(plain) if symbol.name not in known)
    if not free:
        raise ModelError("Every parameter is known, so a test has nothing to estimate. Leave at least one free.")
    return free


def fewest_units(form: Model, free: tuple[sp.Symbol, ...]) -> int:
    """A law with k parameters needs more than k draws from it, and so do groups that differ in k."""
    if not form.units_differ():
        return 1
    between = {s for group in form.groups for s in group.population.parameters()}
    own = [set(parameters(group)) for group in form.groups]
    between |= (set.union(*own) - set.intersection(*own)) | sp.Tuple(*form.leading).free_symbols
    return max(2, 1 + len(between & set(free)))


class Parametric(Bounded):
    """For a model whose information is `OfSteps`, in a test at one stress."""

    def __init__(self, life: Lifetime, free: tuple[sp.Symbol, ...], p: float, quantile: float, step: float) -> None:
        self.form, self._free, self.values = life.model.form, free, life.values
        groups, differ = self.form.groups, self.form.units_differ()
        self._information = Information(self.form, life.values, free, step)
        self._steady = groups[0].clock == t and not differ
        self.fewest_readings = len(free) + 1
        self.fewest_units = fewest_units(self.form, free)
        if self._steady:
            self.longest = 1e8
            self._binary = np.cumsum(
                self._information.steps(0.0, np.exp2(np.arange(-1.0, 30.0))) * (np.arange(31) > 0), -1
            )
        gradient = derived_gradient(life, free, quantile)
        if gradient is None:
            # A small part of what one unit can tell is a step that suits each parameter, in any units.
            alone = np.diag(self._information(np.array([quantile / step / 4]), np.array([4.0]))[..., 0]) ** -0.5
            sizes = [life.values[symbol.name] if symbol.is_positive else np.inf for symbol in free]
            gradient = differenced_gradient(life, free, quantile, p, 0.003 * np.minimum(alone, sizes))
        if not np.isfinite(gradient).all():
            raise NotAvailableError(f"The quantile for p={p:g} has no finite gradient. Give a less extreme p.")
        self._gradient = gradient

    def variance(self, spacing: Array, inspections: Array) -> Array:
        return self._quadratic(self._information(spacing, inspections))

    def floor(self, low: Array, high: Array, inspections: Array) -> Array:
        """Cutting a step into pieces, and reading each, can only add information."""
        if self._steady:  # the pieces are `low` and the binary digits of the rest
            pieces = self._information.steps(0.0, low) + self._binary[..., np.frexp(high - low)[1]]
            return self._quadratic(pieces) / inspections
        single = low == high
        spacing, count = np.where(single, low, 1.0), np.where(single, 1.0, high) * inspections
        found = self.variance(spacing, count)
        for factor in (2, 8, 64):  # a very short test's reading may underflow, and a longer test is a bound too
            if (lost := np.isnan(found) & (factor * count <= self.longest)).any():
                found[lost] = self.variance(spacing[lost], factor * count[lost])
        return np.where(np.isnan(found), 0.0, found)

    def _quadratic(self, matrix: Array) -> Array:
        """By elimination, whose pivots show a singular matrix whatever the parameters' units."""
        size = len(self._free)
        diagonal, gradient = [matrix[k, k].copy() for k in range(size)], list(self._gradient)
        total, unknown = np.zeros(matrix.shape[-1]), np.isnan(matrix).any(axis=(0, 1))
        with np.errstate(all="ignore"):
            for k in range(size):
                pivot = matrix[k, k]
                total += np.where(pivot > SINGULAR * diagonal[k], gradient[k] * (gradient[k] / pivot), np.inf)
                for i in range(k + 1, size):
                    factor = matrix[k, i] / pivot
                    gradient[i] = gradient[i] - factor * gradient[k]
                    matrix[i, i:] -= factor * matrix[k, i:]
        return np.where(unknown, np.nan, np.where(total < np.inf, total, np.inf))

    def recipes(self) -> Recipes:
        form, free = self.form, self._free
        recipes: Recipes = {
            "quantile_gradient": lambda: quantile_gradient(form, free),
            "fisher_information": lambda: step_information(form.groups[0], free),
        }
        if form.units_differ():
            plain = Model(form.groups, form.leading)
            recipes["score"] = lambda: unit_score(plain.log_likelihood(), plain.likelihoods(), free)
        if form.leading:  # no one group's step says much
            recipes["fisher_information"] = lambda: unit_information(form.units(), free)
        return recipes
