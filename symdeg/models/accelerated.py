"""`Accelerated`: the public class of a model whose time runs faster at a higher stress."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symdeg.data import Paths
from symdeg.errors import ModelError, NotAvailableError
from symdeg.models.form import Binder, Parameter, Value, is_number, parameters, required_values
from symdeg.models.process import Process, positive_integer, reading_times
from symdeg.models.scales.exposure import STRESS
from symdeg.models.scales.stress import Acceleration, link_named
from symdeg.models.specimens import specimens
from symdeg.models.threshold import ThresholdInput
from symdeg.numeric import Array, Random
from symdeg.numeric.seeds import generator_of
from symdeg.passage.lifetime import Lifetime


class Accelerated(Process):
    """A process that holds at the `reference` stress, and whose time runs faster at a higher one.

    | link | factor | the coefficient is named |
    | --- | --- | --- |
    | "arrhenius", in °C | exp(c (1/T_reference - 1/T) / k) | activation_energy, in eV |
    | "power" | (stress / reference)**c | stress_exponent |
    | "exponential" | exp(c (stress - reference)) | stress_coefficient |
    """

    def __init__(self, process: Process, link: str, *, reference: float, coefficient: Value = None) -> None:
        symbol = Parameter(link_named(link).coefficient, -math.inf).symbol
        if not isinstance(process, Process) or process.form.acceleration is not None:
            raise NotAvailableError(f"A stress link needs a process that has none yet, not {process!r:.80}.")
        if any(own.name == STRESS.name for own in parameters(process.form)):
            raise ModelError("The process has a parameter named stress already. Rename it.")
        if not is_number(reference):
            raise ModelError(f"The reference stress is {reference!r:.60}. Give one number.")
        binder = Binder()
        model = binder.adopt(process)
        acceleration = Acceleration(link, binder.slot(symbol, coefficient), float(reference))
        binder.refuse_effects("a stress link")
        self._state(replace(model, acceleration=acceleration), binder)

    def at(self, stress: float) -> Process:
        """The process under that constant stress."""
        return _Stressed(self, acceleration_of(self).one_stress(stress))

    def acceleration_factor(self, stress: ArrayLike, use: float | None = None) -> Array:
        """How many times faster the degradation is at a stress than at the `use` stress, or else at the reference."""
        return acceleration_factor(self, stress, use)

    def lifetime(
        self, threshold: ThresholdInput, method: str = "auto", *, stress: float | None = None, **options: Any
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
        if self.form.measurement.reads_once:
            return specimens(self, times, units, generator_of(rng), stress=stress)
        values, grid, generator = required_values(self, "Simulation"), reading_times(times), generator_of(rng)
        acceleration = acceleration_of(self)
        given = acceleration.stresses(acceleration.reference if stress is None else stress)
        shape = positive_integer(units, "units"), grid.size - 1
        try:
            table = np.broadcast_to(given[:, None] if given.ndim == 1 else given, shape)
        except ValueError:
            raise ModelError(
                f"stress has the shape {given.shape}, for {shape[0]} units and {shape[1]} increments. Give one for "
                "each unit, or [[one for each increment]]."
            ) from None
        unit, time = np.repeat(np.arange(1, shape[0] + 1), grid.size), np.tile(grid, shape[0])
        design = Paths(unit, time, time, stress=np.hstack([table[:, :1], table]).ravel())
        steps = self.form.timed(design.steps, values)
        rise, _ = self.form.walk(values, shape[0], generator)(steps.begin, steps.end, steps.unit)
        readings = self._readings(rise.reshape(shape).T, generator)
        return design.replace(value=readings, direction=self.form.scale.signal()[1])


def acceleration_of(process: Process) -> Acceleration:
    if process.form.acceleration is None:
        raise ModelError("This fit knows nothing of stress. Fit an accelerated test with link= (--link).")
    return process.form.acceleration


def at_stress(process: Process, stress: float | None) -> Process:
    """The process under a constant stress, if one is given."""
    return process if stress is None else _Stressed(process, acceleration_of(process).one_stress(stress))


def acceleration_factor(process: Process, stress: ArrayLike, use: float | None) -> Array:
    acceleration = acceleration_of(process)
    others = set(parameters(process.form)) - acceleration.coefficient.free_symbols
    return acceleration.ratio(stress, use, required_values(process, "An acceleration factor", others))


class _Stressed(Process):
    def __init__(self, source: Process, stress: float) -> None:
        self._source = source.form
        self._state(source.form.at_stress(), Binder({**source.values, STRESS.name: stress}, source.automatic))

    def __repr__(self) -> str:
        return f"{self._source.describe(self.values)}.at({self.values.get(STRESS.name, 0):g})"
