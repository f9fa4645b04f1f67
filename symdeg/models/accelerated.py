"""`Accelerated`: the public class of a model that degrades faster at a higher stress."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symdeg.data import Paths
from symdeg.data.stresses import StressColumn
from symdeg.errors import ModelError, NotAvailableError
from symdeg.models.form import Binder, Value, all_symbols, parameters, required_values
from symdeg.models.process import Process, positive_integer, reading_times
from symdeg.models.scales.links import bind_link, no_link
from symdeg.models.scales.profiles import Schedule, Use
from symdeg.models.scales.stress import Acceleration, Condition, Links
from symdeg.models.specimens import specimens
from symdeg.models.threshold import ThresholdInput
from symdeg.numeric import Array, Random
from symdeg.numeric.seeds import generator_of
from symdeg.passage.lifetime import Lifetime
from symdeg.symbolic.compiling import Point

Conditions = ArrayLike | Mapping[str, ArrayLike]


class Accelerated(Process):
    """A process that holds at the `reference` stress, and degrades faster at a higher one.

    The link gives the acceleration factor, with a coefficient c:

    - "arrhenius": exp(c (1/T_reference - 1/T) / k), where c is `activation_energy`, in eV.
    - "eyring": the same, times T / T_reference.
    - "power": (stress / reference)**c, where c is `stress_exponent`.
    - "peck": the same for a relative humidity, where c is `humidity_exponent`.
    - "exponential": exp(c (stress - reference)), where c is `stress_coefficient`.
    - "category": exp(c), with a c such as `supplier_B` for each category but the reference.
    - Text, such as `"1 + a*stress**2"`: its value over that at the reference, with the parameters that it names.

    Parameters
    ----------
    process : Process
        The model at the reference stress.
    link : str or dict
        One link, or one by the name of each stress. The factors of several stresses multiply. A temperature is in °C,
        unless its name says kelvin or Fahrenheit.
    reference : float, str or dict
        The stress at which `process` holds; for several stresses, each by its name.
    coefficient : float or dict, optional
        For several stresses, each by its name. Those of a category or a typed link are a dictionary of their own. One
        that is left out is estimated.
    effect : {"time", "amount"} or dict
        Whether the factor speeds up time, or multiplies the degradation.

    Examples
    --------
    >>> import symdeg as sd
    >>> model = sd.Accelerated(
    ...     sd.GammaProcess(0.05, 5),
    ...     {"celsius": "arrhenius", "rh": "power"},
    ...     reference={"celsius": 60, "rh": 40},
    ...     coefficient={"celsius": 0.7, "rh": 2},
    ... )
    >>> float(model.acceleration_factor({"celsius": 60, "rh": 80}).round(6))
    4.0
    """

    def __init__(
        self,
        process: Process,
        link: Links,
        *,
        reference: Condition,
        coefficient: Value | Mapping[str, Any] = None,
        effect: Links = "time",
    ) -> None:
        if not isinstance(link, str | Mapping) or not link:
            raise no_link(link)
        if not isinstance(process, Process) or process.form.acceleration is not None:
            raise NotAvailableError(f"A stress link needs a process that has none yet, not {process!r:.80}.")
        links = {"stress": link} if isinstance(link, str) else {str(name): own for name, own in link.items()}
        names, binder = tuple(links), Binder()
        effect = dict.fromkeys(names, effect) if isinstance(effect, str) else effect
        given = [
            _each(own, names, what, default)
            for own, what, default in (
                (reference, "reference", None),
                (coefficient, "coefficient", None),
                (effect, "effect", "time"),
            )
        ]
        model = binder.adopt(process)
        acceleration = Acceleration(
            tuple(bind_link(*own, names, binder) for own in zip(names, links.values(), *given, strict=True))  # type: ignore[call-arg]
        )
        taken = {symbol.name for symbol in all_symbols(model)}
        typed = [own.name for link in acceleration.links if link.law == "typed" for own in link.parameters]
        clashes = taken & {*map(str, acceleration.symbols), *typed} | {own for own in typed if typed.count(own) > 1}
        if clashes:
            raise ModelError(f"The process has a parameter named {min(clashes)} already. Rename it.")
        binder.refuse_effects("a stress link")
        self._state(replace(model, acceleration=acceleration), binder)

    def at(self, stress: Condition) -> Process:
        """The process under a constant stress.

        Parameters
        ----------
        stress : float, str or dict
            The stress, or each of several by its name.

        Returns
        -------
        Process
            The model at that stress.
        """
        return at_condition(self, acceleration_of(self).condition(stress, values=self.values))

    def acceleration_factor(self, stress: Conditions, use: Condition | None = None) -> Array:
        """How many times faster the degradation is at one stress than at another.

        Parameters
        ----------
        stress : float, array_like or dict
            The stresses of interest. Give several kinds of stress by their names.
        use : float or dict, optional
            The stress to compare with. By default it is the reference.

        Returns
        -------
        float or ndarray
            The acceleration factors.
        """
        return acceleration_factor(self, stress, use)

    def lifetime(
        self, threshold: ThresholdInput, method: str = "auto", *, stress: Use | None = None, **options: Any
    ) -> Lifetime:
        """The lifetime distribution under the stress in use.

        Parameters
        ----------
        threshold : float or distribution
            The degradation at which a unit fails, or its distribution from `symdeg.laws`.
        method : str, default "auto"
            The numerical method, as in `Process.lifetime`.
        stress : float, dict or StressProfile
            The stress in use, which is constant or follows a profile.
        **options
            `samples` and `rng`, if the method is simulation.

        Returns
        -------
        Lifetime
            The lifetime distribution.
        """
        if stress is None:
            raise ModelError("The lifetime depends on the stress. Give the stress in use, as stress= (--use-stress).")
        schedule = schedule_of(self, stress)
        return schedule.applied(at_condition(self, schedule.first).lifetime(threshold, method, **options))

    def mean_crossing(self, threshold: float) -> float:
        """Refuse, since the mean path depends on the stress. Use `at(stress).mean_crossing(threshold)`.

        Parameters
        ----------
        threshold : float
            Ignored.

        Raises
        ------
        ModelError
            Always.
        """
        raise ModelError("The mean path depends on the stress. Use .at(stress).mean_crossing(threshold).")

    def simulate(
        self, times: ArrayLike, units: int = 1, rng: Random = None, *, stress: Conditions | None = None
    ) -> Paths:
        """Simulate an accelerated degradation test.

        Parameters
        ----------
        times : array_like
            The times of the readings, in increasing order.
        units : int, default 1
            The number of units.
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.
        stress : float, array_like or dict, optional
            One stress for all units, or one for each unit. For a step-stress test, give a table with a column for each
            increment, and either one row or a row for each unit. Several kinds of stress are a dictionary of those. By
            default it is the reference.

        Returns
        -------
        Paths
            The simulated readings.
        """
        if self.form.measurement.reads_once:
            return specimens(self, times, units, generator_of(rng), stress=stress)
        values, grid, generator = required_values(self, "Simulation"), reading_times(times), generator_of(rng)
        acceleration = acceleration_of(self)
        conditions = acceleration.reference if stress is None else acceleration.conditions(stress, values=values)
        shape, columns = (positive_integer(units, "units"), grid.size - 1), dict[Any, Array]()
        for link, given in zip(acceleration.links, map(np.asarray, conditions.values()), strict=True):
            try:
                table = np.broadcast_to(given[:, None] if given.ndim == 1 else given, shape)
            except ValueError:
                raise ModelError(
                    f"{link.name} has the shape {given.shape}, for {shape[0]} units and {shape[1]} increments. Give "
                    "one for each unit, or [[one for each increment]]."
                ) from None
            columns[StressColumn(link.name, link.labels)] = np.hstack([table[:, :1], table]).ravel()
        unit, time = np.repeat(np.arange(1, shape[0] + 1), grid.size), np.tile(grid, shape[0])
        steps = Paths(unit, time, time, stress=columns).steps
        acceleration.refuse_changes(steps)
        rise = self.form.rises(steps, values, generator)
        readings = self._readings(rise.reshape(shape).T, generator)
        return Paths(unit, time, readings, stress=columns, direction=self.form.scale.signal()[1])


def _each(given: object, names: tuple[str, ...], what: str, default: object) -> list[Any]:
    """An argument's entry for each stress. That of a single stress needs no name."""
    if len(names) == 1 and not (isinstance(given, Mapping) and set(given) == set(names)):
        return [given]
    if given is None:
        return [default] * len(names)
    if not isinstance(given, Mapping) or set(given) - set(names):
        raise ModelError(f"The {what} is {given!r:.60}. Give it by the name of each stress: {', '.join(names)}.")
    return [given.get(name, default) for name in names]


def acceleration_of(process: Process) -> Acceleration:
    if process.form.acceleration is None:
        raise ModelError("This fit knows nothing of stress. Fit an accelerated test with link= (--link).")
    return process.form.acceleration


def schedule_of(process: Process, stress: object) -> Schedule:
    """A user's stress in use, which may be a profile."""
    return Schedule.of(acceleration_of(process), stress, process.values)


def at_condition(process: Process, condition: Point) -> Process:
    return _Stressed(process, condition)


def at_stress(process: Process, stress: Condition | None) -> Process:
    """The process under a constant stress, if one is given."""
    if stress is None:
        return process
    return at_condition(process, acceleration_of(process).condition(stress, values=process.values))


def acceleration_factor(process: Process, stress: object, use: object) -> Array:
    acceleration = acceleration_of(process)
    others = set(parameters(process.form)) - acceleration.parameters
    return acceleration.ratio(stress, use, required_values(process, "An acceleration factor", others))


class _Stressed(Process):
    def __init__(self, source: Process, condition: Point) -> None:
        self.source, self.condition = source.form, dict(condition)
        self._state(source.form.at_stress(), Binder({**source.values, **condition}, source.automatic))

    def __repr__(self) -> str:
        given = self.source.acceleration.given(self.condition | self.values)  # type: ignore[union-attr]
        return f"{self.source.describe(self.values)}.at({f'{given:g}' if isinstance(given, float) else repr(given)})"
