"""What every way of evaluating a group's likelihood has in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.special import logsumexp

from symdeg.data import Steps
from symdeg.inference.gauge import Gauge
from symdeg.inference.likelihood.rows import Rows, Slopes
from symdeg.models.distribution import LawForm
from symdeg.models.likelihood import DATA, UnitLikelihood
from symdeg.models.scales.exposure import stress_point
from symdeg.numeric import Array
from symdeg.symbolic.compiling import Compiled, Point, compiled


class Settings(NamedTuple):
    free: tuple[sp.Symbol, ...] = ()
    """The parameters of the gradient."""
    varying: tuple[sp.Symbol, ...] = ()
    """The symbols whose values will change from call to call, the free ones among them."""
    gauge: Gauge | None = None
    fineness: float = 1.0
    """Above 1, every quadrature takes more nodes."""
    pooled: bool = False
    """Whether all units may be taken as one."""


class Evaluator(ABC):
    """Each unit's log-likelihood, given its outer random effects. A value is a number, or one for each unit."""

    costly = False
    """Whether it takes far longer than a formula would."""
    approximate = False
    """Whether the result depends on the fineness."""

    def __init__(self, likelihood: UnitLikelihood, steps: Steps, settings: Settings) -> None:
        self.likelihood, self.steps, self.settings = likelihood, steps, settings
        self.rows = Rows(likelihood, steps, settings.free, settings.varying, self.needed())
        self.repeats = repeats_of(likelihood, steps)

    def needed(self) -> set[sp.Symbol]:
        """The variables of a step that it uses."""
        return self.likelihood.observation.density.expr.free_symbols & set(DATA)

    @abstractmethod
    def __call__(self, values: Point) -> Array:
        """A column for each unit: the log-likelihood, and then its derivative in each free parameter."""

    def for_steps(self, values: Point) -> dict[str, Array]:
        found = {name: np.repeat(v, np.diff(self.steps.offsets)) if np.ndim(v) else v for name, v in values.items()}
        return found | stress_point(self.steps.stress) if self.likelihood.stresses else found

    def at_steps(self, values: Point) -> tuple[dict[str, Array], Slopes]:
        """The values and the data, with an entry for each step."""
        at = self.for_steps(values)
        rows, slopes = self.rows(at)
        return at | rows, slopes

    def log_tails(self, values: Point) -> Array:
        """For each step, the chances of a reading below and above it, given the earlier ones and all effects."""
        tails = (sp.log(tail, evaluate=False) for tail in self.likelihood.observation.tails)
        at, noise = self.at_steps(values)[0], self.likelihood.observation.noise
        if self.repeats is not None and noise.is_Symbol:
            at[noise.name] = at[noise.name] / np.sqrt(self.repeats)
        return np.array(compiled(*tails)(at))

    def chained(self, partials: Mapping[sp.Symbol, Array | float], slopes: Slopes) -> list[Array | float]:
        """The derivatives in the free parameters, from those in parameters and in the variables that move with them."""
        totals: dict[sp.Symbol, Array | float] = dict.fromkeys(self.settings.free, 0.0)
        for symbol, partial in partials.items():
            if np.ndim(partial) or partial != 0:
                for target, slope in ({symbol: 1.0} if symbol in totals else slopes.get(symbol, {})).items():
                    totals[target] = totals[target] + partial * slope
        return list(totals.values())

    def differentiated(self, exprs: Sequence[sp.Expr]) -> tuple[sp.Symbol, ...]:
        """The free parameters in the expressions, and their variables that move with any."""
        present = sp.Tuple(*exprs).free_symbols
        return tuple(s for s in (*self.settings.free, *self.rows.moving) if s in present) if self.settings.free else ()

    def by_unit(self, columns: Sequence[Array | float]) -> Array:
        """The sum of each column over each unit's steps."""
        offsets = self.steps.offsets
        return np.array([np.add.reduceat(c, offsets[:-1]) if np.ndim(c) else c * np.diff(offsets) for c in columns])


def repeats_of(likelihood: UnitLikelihood, steps: Steps) -> Array | None:
    """How many times each reading's measurement error counts, where that is a factor of the likelihood."""
    counted = likelihood.observation.error or likelihood.observation.noise != 0
    return steps.replicates["count"] if counted and steps.replicates is not None else None


def blend(logs: Array, slopes: Array) -> Array:
    """The logarithm of a sum over the first axis of `logs`, followed by its derivatives."""
    logs = np.where(logs < np.inf, logs, -np.inf)
    total = np.logaddexp.reduce(logs, axis=0) if len(logs) < 4 else logsumexp(logs, axis=0)
    shares = np.exp(logs - total)
    counted = shares > np.where(np.isfinite(slopes), 0.0, 1e-14)  # a slope may overflow where it has no weight
    return np.concatenate([[total], np.where(counted, shares * slopes, 0.0).sum(axis=1)])


@lru_cache(maxsize=128)
def joint_gradient(total: sp.Expr, symbol: sp.Symbol, law: LawForm, symbols: tuple[sp.Symbol, ...]) -> Compiled:
    """Of the log-likelihood plus an effect's log density. Its posterior mean is the gradient of their integral."""
    joint, (low, high) = total + law.log_density(symbol), law.support
    if not high.is_finite:
        return compiled(*(joint.diff(s) for s in symbols))
    # The ends of the range move with the parameters, so the effect is held at its share of the way between them.
    share = sp.Dummy(positive=True)
    moved = (joint + sp.log(high - low)).xreplace({symbol: low + (high - low) * share})
    return compiled(*(moved.diff(s).xreplace({share: (symbol - low) / (high - low)}) for s in symbols))
