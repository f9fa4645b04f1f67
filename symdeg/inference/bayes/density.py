"""The log posterior density and its gradient, in coordinates z that may take any real value.

A parameter is a function of its own coordinate, times a power of the clock's reading at the end of the test. That power
keeps a rate in step with the clock, in any unit of time. The map, its Jacobian and the priors are written in SymPy and
differentiated there. Every number in them is a symbol, so one compiled function serves all fits of the same kind.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.special import logit

from symdeg.errors import ModelError
from symdeg.inference.bayes.priors import RoughFit, support
from symdeg.inference.estimation import Search
from symdeg.inference.posterior import Prior
from symdeg.models.distribution import Law, LawFamily
from symdeg.numeric import Array
from symdeg.numeric.newton import approach, curvature_axes
from symdeg.symbolic.compiling import Compiled, Point, compiled
from symdeg.symbols import x

_READING = sp.Symbol("log reading", real=True)


class Kind(NamedTuple):
    """All that the formulas need to know of a parameter and its prior."""

    symbol: sp.Symbol
    ends: int
    """How many ends of its range are finite: the lower one, or both."""
    from_zero: bool
    family: LawFamily
    reciprocal: bool
    rescaled: bool
    """Whether it has a power of the clock's reading."""
    default: bool
    """Whether the prior is that of the value without that power."""


class Formulas(NamedTuple):
    coordinates: tuple[sp.Symbol, ...]
    values: tuple[sp.Expr, ...]
    unscaled: tuple[sp.Expr, ...]
    """Without the powers of the clock."""
    log_prior: sp.Expr
    """The density of the coordinates."""


def _number(what: str, k: int, positive: bool = False) -> sp.Symbol:
    return sp.Symbol(f"{what} {k}", positive=True) if positive else sp.Symbol(f"{what} {k}", real=True)


def log_density(family: LawFamily, reciprocal: bool, value: sp.Expr, k: int = 0) -> sp.Expr:
    """With the symbols that `law_numbers` names."""
    own = {s: _number(f"prior's {s.name}", k, bool(s.is_positive)) for s in family.symbols}
    log = family.log_density.xreplace({**own, x: 1 / value if reciprocal else value})
    return log - 2 * sp.log(value) if reciprocal else log


def law_numbers(law: Law, k: int = 0) -> dict[str, float]:
    numbers = compiled(*law.form.slots)(law.values)
    return {f"prior's {s.name} {k}": float(v) for s, v in zip(law.form.family.symbols, numbers, strict=True)}


@lru_cache(maxsize=64)
def formulas(kinds: tuple[Kind, ...], log_clock: sp.Expr) -> Formulas:
    coordinates, plain, log_prior = [_number("z", k) for k in range(len(kinds))], [], sp.S.Zero
    for k, (kind, z) in enumerate(zip(kinds, coordinates, strict=True)):
        low, width = 0 if kind.from_zero else _number("low", k), _number("width", k, positive=True)
        plain.append(low + width * (z, sp.exp(z), 1 / (1 + sp.exp(-z)))[kind.ends])
        log_prior += sp.log(width) + (0, z, -z - 2 * sp.log(1 + sp.exp(-z)))[kind.ends]
    reading = log_clock.xreplace({kind.symbol: value for kind, value in zip(kinds, plain, strict=True)})
    values = []
    for k, (kind, value) in enumerate(zip(kinds, plain, strict=True)):
        log_factor = _number("power", k) * (_READING - reading) if kind.rescaled else sp.S.Zero
        values.append(value * sp.exp(log_factor))
        # The clock's own parameters have no factor, so the Jacobian is triangular.
        at, log_slope = (value, 0) if kind.default else (values[-1], log_factor)
        log_prior += log_density(kind.family, kind.reciprocal, at, k) + log_slope
    return Formulas(tuple(coordinates), tuple(values), tuple(plain), log_prior)


@lru_cache(maxsize=64)
def _compiled(found: Formulas) -> Compiled:
    """The values and the log prior, each followed by its gradient."""
    exprs = (*found.values, found.log_prior)
    return compiled(*(part for expr in exprs for part in (expr, *(expr.diff(z) for z in found.coordinates))))


class Density:
    """Call it with z for the log posterior, up to a constant, and its gradient."""

    def __init__(self, search: Search, rough: RoughFit, priors: Mapping[str, Prior]) -> None:
        self.search, self.names = search, list(rough.values)
        coordinates, clock = rough.coordinates, rough.coordinates.clock()
        scales = np.diag(coordinates.values(np.zeros(len(self.names)))[1])
        self.numbers: dict[str, float] = {**clock.at, _READING.name: clock.reading}
        kinds, start = [], []
        for k, symbol in enumerate(search.free):
            prior, value = priors[symbol.name], rough.values[symbol.name]
            first, last = support(prior.law)
            low, high = max(first, coordinates.low[k]), min(last, coordinates.high[k])
            ends = int(low > -np.inf) + int(high < np.inf)
            inside = value - low if low < value < high else None
            if ends == 2:
                width, z = high - low, logit(np.clip((value - low) / (high - low), 0.01, 0.99))
            elif ends == 1:
                width, z = inside or abs(low) or scales[k], 0.0
            else:
                low, width, z = value, scales[k], 0.0
            rescaled = bool(clock.powers[k] != 0 and (ends == 0 or (ends == 1 and low == 0)))
            family, reciprocal = prior.law.form.family, prior.law.is_reciprocal
            from_zero = bool(ends > 0 and low == 0)
            kinds.append(Kind(symbol, ends, from_zero, family, reciprocal, rescaled, prior.default))
            self.numbers |= {f"low {k}": low, f"width {k}": width, f"power {k}": clock.powers[k]}
            self.numbers |= law_numbers(prior.law, k)
            start.append(z)
        self.formulas, self.start = formulas(tuple(kinds), clock.log), np.array(start)
        self._function, self._places = _compiled(self.formulas), [z.name for z in self.formulas.coordinates]
        self._numbers = {name: np.float64(value) for name, value in self.numbers.items()}

    def _at(self, z: Array) -> Point:
        return {**self._numbers, **dict(zip(self._places, z, strict=True))}

    def values(self, z: Array) -> dict[str, Array]:
        """The parameters. The first axis of z runs over the coordinates."""
        return dict(zip(self.names, self._function(self._at(z))[:: len(z) + 1], strict=False))

    def unscaled(self, z: Array) -> dict[str, Array]:
        """What the default priors are stated for."""
        return dict(zip(self.names, compiled(*self.formulas.unscaled)(self._at(z)), strict=True))

    def __call__(self, z: Array) -> tuple[float, Array]:
        table = np.array(self._function(self._at(z)), dtype=float).reshape(len(z) + 1, -1)
        if not np.isfinite(table).all():
            return -np.inf, np.zeros(len(z))
        with np.errstate(all="ignore"):
            value, gradient = self.search.objective(dict(zip(self.names, table[:-1, 0], strict=True)))
            return value + table[-1, 0], gradient @ table[:-1, 1:] + table[-1, 1:]


class Laplace(NamedTuple):
    """The normal distribution that matches a density at its peak."""

    density: Density
    mode: Array
    axes: Array

    def at(self, scores: Array) -> tuple[float, Array]:
        """The density in that distribution's standard scores."""
        value, gradient = self.density(self.mode + self.axes @ scores)
        with np.errstate(all="ignore"):
            return value, gradient @ self.axes

    def likeliest(self) -> tuple[dict[str, float], float]:
        """The parameters at the peak, and their log-likelihood."""
        values = {name: float(value) for name, value in self.density.values(self.mode).items()}
        return values, self.density.search.objective(values)[0]


def laplace(search: Search, rough: RoughFit, priors: Mapping[str, Prior], information: Array) -> Laplace:
    density = Density(search, rough, priors)
    peak = approach(density, density.start, information, 1e-6, iterations=300)
    if not np.isfinite(peak.value):
        given = ", ".join(f"{name}: {prior.law}" for name, prior in priors.items() if not prior.default)
        raise ModelError(
            f"The priors leave no probability for parameters that the data allow ({given}). Check their units."
        )
    axes = curvature_axes(density, peak.place, peak.axes)[0]
    # The symmetric root doesn't turn when rounding swaps two nearly equal axes. No axis is wider than a default prior.
    turn, lengths, _ = np.linalg.svd(axes)
    return Laplace(density, peak.place, turn * np.minimum(lengths, 100.0) @ turn.T)
