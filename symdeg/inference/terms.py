"""Terms of a log-likelihood beside that of the readings, and their sum."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np
import sympy as sp

from symdeg.data import Paths, Steps
from symdeg.data.failures import Failures
from symdeg.inference.likelihood.objective import Objective
from symdeg.inference.statistics.objective import SumsObjective
from symdeg.inference.thresholds import DataThreshold
from symdeg.models.model import Model
from symdeg.models.process import Process
from symdeg.numeric import Array
from symdeg.symbolic.compiling import Point


class TermObjective(Protocol):
    costly: bool
    """Whether it takes far longer than a formula would."""

    def contributions(self, values: Point) -> tuple[Array, Array]:
        """Parts that add up to the term, and their gradients with a row for each free parameter."""

    def error(self, values: Point) -> float:
        """About how far the term may be off."""


class Term(Protocol):
    """Data other than readings, such as failure times."""

    def objective(
        self, form: Model, fixed: Mapping[str, float], free: Sequence[sp.Symbol], sizes: Callable[[], Array]
    ) -> TermObjective:
        """Its log-likelihood given the readings. `sizes` gives the scales of the free parameters that may be 0."""

    def starts(self, form: Model, fixed: Mapping[str, float], free: Sequence[sp.Symbol]) -> dict[str, float]:
        """Starting values for the parameters of which the readings say nothing."""


class Lives(Protocol):
    """What a fit knows of its failure times. `FailureTimes` describes each member."""

    @property
    def table(self) -> Failures: ...
    @property
    def threshold(self) -> DataThreshold: ...
    @property
    def paths(self) -> Paths: ...
    @property
    def steps(self) -> Steps: ...
    @property
    def new_units(self) -> int: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def sample(self) -> Term: ...
    @property
    def outcomes(self) -> Failures: ...
    def cumulative_hazards(self, model: Process) -> tuple[Array, np.ndarray, Array]: ...
    def can_simulate(self, form: Model) -> bool: ...
    def resampled(self, model: Process | None, rng: np.random.Generator) -> tuple[Steps, Term]: ...
    def simulated_units(
        self, template: Process, model: Process, copies: int, rng: np.random.Generator
    ) -> Callable[[Point], tuple[Array, Array]] | None: ...


class Total:
    """The log-likelihood of the readings, plus that of each term."""

    def __init__(self, readings: Objective | SumsObjective, terms: Sequence[TermObjective]) -> None:
        self.readings, self.terms = readings, terms
        self.costly = readings.costly or any(term.costly for term in terms)
        self.approximate = readings.approximate

    def contributions(self, values: Point) -> tuple[Array, Array]:
        """The parts of the readings and of each term, side by side."""
        logs, slopes = zip(*(part.contributions(values) for part in (self.readings, *self.terms)), strict=True)
        return np.concatenate(logs), np.hstack(slopes)

    def __call__(self, values: Point) -> tuple[float, Array]:
        value, gradient = self.readings(values)
        with np.errstate(invalid="ignore", over="ignore"):
            for term in self.terms if np.isfinite(value) else ():
                logs, slopes = term.contributions(values)
                value, gradient = value + float(logs.sum()), gradient + slopes.sum(axis=1)
        return value, gradient
