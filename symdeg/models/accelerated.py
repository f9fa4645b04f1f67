"""Accelerated tests: a stress makes time run faster, by a factor that a link gives.

Under stepped stress a unit's exposure is the sum of its times, each multiplied by its factor (Nelson's cumulative
exposure).
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symdeg.data import Paths, Steps
from symdeg.errors import ModelError, NotAvailableError
from symdeg.models.derivations import Recipes
from symdeg.models.evidence import Evidence, Targets
from symdeg.models.exposure import STRESS, Exposure, read_clock
from symdeg.models.levy import LevyForm
from symdeg.models.likelihood import UnitLikelihood
from symdeg.models.process import Process, ProcessForm, reading_times, whole
from symdeg.models.rate import RateForm
from symdeg.models.stated import Binder, Parameter, is_number, parameters, show
from symdeg.numeric import Array, Random
from symdeg.numeric.seeds import generator_of
from symdeg.passage.lifetime import Lifetime, numbers
from symdeg.passage.simulation import Walk
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import t, x

_BOLTZMANN = sp.Float(1.380649e-23 / 1.602176634e-19)  # eV / K


class Link(NamedTuple):
    coefficient: str
    scale: sp.Expr
    """The logarithm of the pace of wear is the coefficient times this, plus a constant."""
    floor: float
    """A stress must be above this."""


LINKS = {
    "arrhenius": Link("activation_energy", -1 / (_BOLTZMANN * (STRESS + sp.Float(273.15))), -273.15),
    "power": Link("stress_exponent", sp.log(STRESS), 0.0),
    "exponential": Link("stress_coefficient", STRESS, -math.inf),
}


def check_stress(link: str, given: Any, what: str = "The stress") -> Array:
    stress, floor = numbers(given, what), LINKS[link].floor
    if not (stress.size and floor < stress.min() and stress.max() < np.inf):
        unit = ", in °C" * (link == "arrhenius")
        raise ModelError(
            f"{what} must be finite and above {floor:g} for the {link} link{unit}. Correct it, or use another link."
        )
    return stress


@dataclass(frozen=True)
class AcceleratedForm(ProcessForm):
    base: LevyForm | RateForm
    """The process at the reference stress."""
    link: str
    coefficient: sp.Expr
    reference: float

    mixes: ClassVar[bool] = False

    def factor(self) -> Derivation:
        def relative(log: sp.Expr) -> sp.Expr:
            return self.coefficient * (log - log.xreplace({STRESS: sp.Float(self.reference)})).xreplace(
                {self.coefficient: 1}
            )

        start = Derivation.start(
            f"The logarithm of the pace of wear, by the {self.link} link", self.coefficient * LINKS[self.link].scale
        )
        log = start.found("Subtract its value at the reference stress", relative(LINKS[self.link].scale))
        at_reference = sp.exp(start.expr.xreplace({STRESS: sp.Float(self.reference)}), evaluate=False)
        points = [{STRESS.name: self.reference + abs(self.reference) * k / 10 + k / 10} for k in (1, 2)]
        ratio = sp.exp(start.expr, evaluate=False) / at_reference
        return log.then("Exponentiate", lambda log: sp.exp(log, evaluate=False)).checked(
            "the ratio of the paces", ratio, points=points
        )

    def at_stress(self) -> ProcessForm:
        """The process under a constant stress, which is then one more parameter."""
        return replace(self.base, clock=self.base.clock.xreplace({t: self.factor().expr * t}))

    def operational_time(self) -> sp.Expr:
        return self.base.clock.xreplace({t: Exposure(self.factor().expr)})

    def timed(self, steps: Steps, values: Point) -> Steps:
        (end,), (begin,) = read_clock([Exposure(self.factor().expr)], steps, values)
        return replace(steps, begin=begin, end=end, dt=end - begin)

    def recipes(self) -> Recipes:
        lifetimes = {
            name: recipe
            for name, recipe in self.base.recipes().items()
            if name.startswith(("lifetime", "laplace_transform"))
        }
        action = "Let time run faster by the acceleration factor"
        return {
            "acceleration_factor": self.factor,
            **{
                name: lambda r=recipe: r().put({t: self.factor().expr * t}, action)
                for name, recipe in lifetimes.items()
            },  # type: ignore[misc]
            "log_likelihood": lambda: self.likelihood().derivation(),
        }

    def needless(self) -> set[sp.Symbol]:
        return self.base.needless()

    def doubts(self, values: Point) -> list[str]:
        return self.base.doubts(values)

    def likelihood(self) -> UnitLikelihood:
        return self.base.likelihood()

    def step_tails(self) -> tuple[sp.Expr, sp.Expr]:
        return self.base.step_tails()

    def starts(self, evidence: Evidence) -> Iterable[Targets]:
        return self.base.starts(evidence)

    def falls(self, values: Point) -> bool:
        return self.base.falls(values)

    def dips(self, values: Point) -> bool:
        return self.base.dips(values)

    def walk(self, values: Point, units: int, rng: np.random.Generator) -> Walk:
        return self.base.walk(values, units, rng)

    def observe(self, wear: Array, values: Point, rng: np.random.Generator) -> Array:
        return self.base.observe(wear, values, rng)

    def describe(self, values: Mapping[str, float]) -> str:
        coefficient = show(self.coefficient, values)
        return (
            f"Accelerated({self.base.describe(values)}, {self.link!r}, coefficient={coefficient}, "
            f"reference={self.reference:g})"
        )


class Accelerated(Process):
    """A process that holds at the `reference` stress, and whose time runs faster at a higher one.

    | link | factor | the coefficient is named |
    | --- | --- | --- |
    | "arrhenius", in °C | exp(c (1/T_reference - 1/T) / k) | activation_energy, in eV |
    | "power" | (stress / reference)**c | stress_exponent |
    | "exponential" | exp(c (stress - reference)) | stress_coefficient |
    """

    _form: AcceleratedForm

    def __init__(self, process: Process, link: str, *, reference: float, coefficient: Any = None) -> None:
        if not isinstance(link, str) or link not in LINKS:
            raise ModelError(f"There is no link {link!r:.60}. Use one of {', '.join(LINKS)}.")
        form = getattr(process, "_form", None)
        if not isinstance(form, LevyForm | RateForm) or form.signal() != (x, x):
            raise NotAvailableError(
                "A stress link needs a plain, random-effect or random-rate model. Use one of those."
            )
        if any(symbol.name == STRESS.name for symbol in parameters(form)):
            raise ModelError("The process has a parameter named stress already. Rename it.")
        binder, level = Binder(), _one_stress(link, reference, "The reference stress")
        base = binder.adopt(process)
        slot = binder.slot(Parameter(LINKS[link].coefficient, -math.inf).symbol, coefficient)
        binder.refuse_effects("a stress link")
        self._state(AcceleratedForm(base, link, slot, level), binder)

    def at(self, stress: float) -> Process:
        """The process under that constant stress."""
        result, level = _Stressed(), _one_stress(self._form.link, stress, "The stress")
        result._state(self._form.at_stress(), Binder({**self._values, STRESS.name: level}, self._automatic))
        result._source = self
        return result

    def acceleration_factor(self, stress: ArrayLike, use: float | None = None) -> Any:
        """How many times faster the wear is at a stress than at the `use` stress, or else at the reference."""
        form = self._form
        values = self._numbers("An acceleration factor", set(parameters(form)) - form.coefficient.free_symbols)
        log = compiled(sp.log(form.factor().expr, evaluate=False)).one
        tested, used = (check_stress(form.link, s) for s in (stress, form.reference if use is None else use))
        return np.exp(log({**values, STRESS.name: tested}) - log({**values, STRESS.name: used}))[()]

    def lifetime(
        self, threshold: Any, method: str = "auto", *, stress: float | None = None, **options: Any
    ) -> Lifetime:
        """The lifetime under a constant stress."""
        if stress is None:
            raise ModelError("The lifetime depends on the stress. Give the stress in use, as stress= (--use-stress).")
        return self.at(stress).lifetime(threshold, method, **options)

    def mean_crossing(self, threshold: float) -> float:
        raise ModelError("The mean path depends on the stress. Use .at(stress).mean_crossing(threshold).")

    def simulate(
        self, times: ArrayLike, units: int = 1, rng: Random = None, *, stress: ArrayLike | None = None
    ) -> Paths:
        """`stress` is one number, one for each unit, or a table with a column for each step and one row, or one for
        each unit.
        """
        values, grid, generator = self._numbers("Simulation"), reading_times(times), generator_of(rng)
        given = check_stress(self._form.link, self._form.reference if stress is None else stress)
        shape = whole(units, "units"), grid.size - 1
        try:
            table = np.broadcast_to(given[:, None] if given.ndim == 1 else given, shape)
        except ValueError:
            raise ModelError(
                f"stress has the shape {given.shape}, for {shape[0]} units and {shape[1]} steps. Give one for each "
                "unit, or [[one for each step]]."
            ) from None
        unit, time = np.repeat(np.arange(1, shape[0] + 1), grid.size), np.tile(grid, shape[0])
        design = Paths(unit, time, time, stress=np.hstack([table[:, :1], table]).ravel())
        steps = self._form.timed(design.steps, values)
        rise, _ = self._form.walk(values, shape[0], generator)(steps.begin, steps.end, steps.unit)
        wear = np.vstack([np.zeros(shape[0]), np.cumsum(rise.reshape(shape), axis=1).T])
        return design.replace(value=self._form.observe(wear, values, generator).T.ravel(), direction="rising")

    def _extrapolation(self, stress: float, tested: Sequence[float]) -> str:
        low, high = min(tested), max(tested)
        if low <= stress <= high:
            return f"The stress {stress:g} is within the tested range, {low:g} to {high:g}."
        nearest = low if stress < low else high
        scale = compiled(LINKS[self._form.link].scale).one({STRESS.name: np.array([stress, nearest, low, high])})
        reach = (
            f", by {abs((scale[0] - scale[1]) / (scale[3] - scale[2])):.2g} times that range on the link's scale"
            if high > low
            else ""
        )
        return (
            f"The stress {stress:g} is outside the tested range, {low:g} to {high:g}{reach}. The {self._form.link} "
            f"link, which no reading there can check, makes life {self.acceleration_factor(nearest, stress):.3g} times "
            f"as long as at {nearest:g}."
        )


class _Stressed(Process):
    _source: Accelerated

    def __repr__(self) -> str:
        return f"{self._source._form.describe(self._values)}.at({self._values.get(STRESS.name, 0):g})"


def _one_stress(link: str, given: Any, what: str) -> float:
    if not is_number(given):
        raise ModelError(f"{what} is {given!r:.60}. Give one number.")
    return float(check_stress(link, given, what))
