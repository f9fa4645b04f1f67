"""`Process`: what a user can ask of every degradation model."""

import copy
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symdeg.arguments import descendants
from symdeg.data import Paths, Steps
from symdeg.errors import ModelError, NotAvailableError
from symdeg.models.derivations import OF_THRESHOLD
from symdeg.models.form import Binder, Parameterised, Value, forms, is_number, parameters, required_values
from symdeg.models.group import Group, one_clock
from symdeg.models.model import Model
from symdeg.models.paths.sum import WEIGHT, SumPath
from symdeg.models.specimens import specimens
from symdeg.models.threshold import Threshold, ThresholdInput
from symdeg.numeric import Array, Random
from symdeg.numeric.roots import increasing_root
from symdeg.numeric.seeds import generator_of
from symdeg.passage.lifetime import Lifetime, numbers
from symdeg.passage.route import Route
from symdeg.passage.simulation import Simulation, Walk
from symdeg.symbolic.compiling import compiled
from symdeg.symbolic.formula import Formulas
from symdeg.symbols import t, x


def positive_integer(given: object, name: str) -> int:
    if not (is_number(given) and 1 <= given < np.inf and given == int(given)):
        raise ModelError(f"{name} is {given!r}. Give a whole number of 1 or more.")
    return int(given)


def check_confidence(level: object, side: object = "both") -> None:
    if not (is_number(level) and 0 < level < 1):
        raise ModelError(f"The level is {level!r:.60}. Give a share between 0 and 1, such as 0.9.")
    if not isinstance(side, str) or side not in ("both", "lower", "upper"):
        raise ModelError(f"There is no side {side!r:.60}. Use one of both, lower, upper.")


def reading_times(times: ArrayLike, time_unit: str | None = None) -> Array:
    """The times, with 0 before them."""
    grid = np.atleast_1d(numbers(times, "times", time_unit))
    grid = grid if grid.size and grid.flat[0] == 0 else np.insert(grid, 0, 0.0, axis=0)
    if grid.ndim != 1 or grid.size < 2 or not (np.diff(grid) > 0).all() or np.isinf(grid[-1]):
        raise ModelError("times must be a list of finite times that rise from 0, with no repeats. Sort it.")
    return grid


class Process(Parameterised):
    """A degradation model: the base class of `GammaProcess`, `PathModel` and the other models.

    Each parameter of a model may be a number, an expression in names of your own, or a distribution from `symdeg.laws`,
    which makes the parameter vary from unit to unit. A parameter that is left out is a symbol, which `fit` estimates.
    Add processes, and multiply them by weights, to get a sum of independent processes.

    You don't call this class itself. The constructors of its subclasses share the following keywords.

    Parameters
    ----------
    clock : PowerLaw, str or SymPy expression, optional
        A time scale for degradation that is not linear in time: any expression in t that rises from 0.
    level_scale : LogScale or PowerScale, optional
        The scale of the signal on which degradation adds up.
    noise : float or None, optional
        The standard deviation of a normal measurement error in each reading after the start. Give None to estimate it,
        or leave it out for exact readings. It changes fits and simulated readings, but not the lifetime.
    start_sd : float or str, optional
        The standard deviation of a unit's true start about the start in the data. Give "noise" if the start was read
        with the same measurement error as the other readings.
    """

    form: Model

    def lifetime(
        self, threshold: ThresholdInput, method: str = "auto", *, samples: int = 100_000, rng: Random = None
    ) -> Lifetime:
        """The distribution of the time at which the degradation first reaches the threshold.

        Parameters
        ----------
        threshold : float or distribution
            The degradation at which a unit fails, or its distribution from `symdeg.laws`.
        method : str, default "auto"
            The numerical method, such as "closed", "inversion", "lugannani-rice" or "simulation". The default takes the
            most accurate method that the model has.
        samples : int, default 100000
            The number of units to draw, if the method is simulation.
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.

        Returns
        -------
        Lifetime
            The lifetime distribution.

        Examples
        --------
        >>> import symdeg as sd
        >>> life = sd.GammaProcess(shape=2, rate=3).lifetime(10)
        >>> print(f"{life.mean():.2f}")
        15.25
        """
        values, form = required_values(self, "A lifetime", self.form.gauge_parameters()), self.form
        if method != "auto" and method not in form.methods:
            raise ModelError(
                f"There is no method {method!r} for this model. Use 'auto' or one of {', '.join(form.methods)}."
            )
        level = self._threshold(threshold)
        if not form.distance(level.typical, values) < np.inf:
            raise ModelError(f"The threshold {threshold} lies beyond the end of the level scale. Give a nearer one.")
        guess = form.typical_time(level.typical, values)
        guess = guess if 0 < guess < np.inf else 1.0
        typical, route = {**values, "x": level.typical}, None
        if method == "auto" and form.may_simulate(values):
            with suppress(NotAvailableError):
                route = None if level.law else form.route(method, typical)
        elif method != "simulation":
            route = form.route(method, typical)
        if route is None:
            route = self._simulation(level, positive_integer(samples, "samples"), guess, generator_of(rng))
        else:
            route = level.averaged(route)
        return Lifetime(
            route,
            level.values,
            guess,
            self,
            threshold,
            form.notes(values, route.name)
            + form.measurement.notes({**typical, "x": form.distance(level.typical, values)}),
        )

    def _threshold(self, given: ThresholdInput) -> Threshold:
        return Threshold(given, self.values, self.form.scale.from_path().xreplace({x: sp.S.Zero}))

    def _simulation(self, level: Threshold, samples: int, guess: float, rng: np.random.Generator) -> Route:
        form, values = self.form, self.values

        def batch(units: int) -> tuple[Walk, Array]:
            distances = form.distances(level.draw(units, rng), values, rng)
            return form.walk(values, units, rng), distances

        return Simulation(*form.passages(values, batch, samples, guess, rng), samples)

    def mean_crossing(self, threshold: float) -> float:
        """The time at which the mean degradation reaches the threshold.

        Parameters
        ----------
        threshold : float
            The degradation at which a unit fails.

        Returns
        -------
        float
            The time. It is often near the mean life, but is not the same.
        """
        values, form = required_values(self, "The mean path", self.form.gauge_parameters()), self.form
        level = self._threshold(threshold)
        if "x" not in level.values:
            raise ModelError("The mean path is held against one level. Give a number as the threshold.")
        mean, distance = compiled(form.mean_path()).one, form.distance(level.typical, values)
        guess = form.typical_time(level.typical, values)
        if np.isinf(mean({**values, "t": guess})):
            raise NotAvailableError("The mean degradation of this model is infinite. Use the median of its lifetime.")
        root = increasing_root(
            lambda u, _: np.arcsinh(mean({**values, "t": guess * np.exp(u)}) / distance - 1), np.zeros(1), 0.1, 200
        )
        return float(guess * np.exp(root[0]))

    def simulate(self, times: ArrayLike, units: int = 1, rng: Random = None) -> Paths:
        """Simulate a degradation test of independent units.

        Parameters
        ----------
        times : array_like
            The times of the readings, in increasing order. Each unit is also read at time 0.
        units : int, default 1
            The number of units.
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.

        Returns
        -------
        Paths
            The simulated readings.

        Examples
        --------
        >>> import symdeg as sd
        >>> sd.GammaProcess(shape=2, rate=3).simulate([1, 2, 3], units=5, rng=1).n_units
        5
        """
        values, units, generator = (
            required_values(self, "Simulation"),
            positive_integer(units, "units"),
            generator_of(rng),
        )
        if self.form.measurement.reads_once:
            return specimens(self, times, units, generator)
        grid = reading_times(times)
        rise, _ = self.form.walk(values, units, generator)(grid[:-1, None], grid[1:, None], np.arange(units))
        unit, time = np.repeat(np.arange(1, units + 1), grid.size), np.tile(grid, units)
        return Paths(unit, time, self._readings(rise, generator), direction=self.form.scale.signal()[1])

    def _readings(self, rise: Array, rng: np.random.Generator) -> Array:
        """Unit after unit, each from its start. The true increments have a column for each unit."""
        read = self.form.observe(np.cumsum(rise, axis=0), self.values, rng)
        if np.isinf(read).any():
            raise ModelError("Some units' degradation becomes infinite before the last time. Give earlier times.")
        start = compiled(self.form.scale.from_path()).one({**self.values, "x": 0.0})
        levels = np.vstack([np.full(rise.shape[1], start), read]).T.ravel()
        return compiled(self.form.scale.signal()[0]).one({**self.values, "x": levels})

    @property
    def formulas(self) -> Formulas:
        """The model's formulas by name, as `derive` gives them."""
        names = [symbol.name for symbol in parameters(self.form)]
        return Formulas(repr(self), self.form.recipes(), self.values, names, bounds=partial(_bounds, self.form))

    def __add__(self, other: object) -> "Process":
        return Sum([self, other]) if isinstance(other, Process) else self if other == 0 else NotImplemented

    __radd__ = __add__

    def __mul__(self, weight: object) -> "Process":
        return Sum([self], [weight]) if is_number(weight) or isinstance(weight, sp.Expr) else NotImplemented

    __rmul__ = __mul__
    __array_ufunc__ = None  # so that a NumPy weight leaves the product to us


def _bounds(form: Model, formula: str) -> tuple[sp.Expr, ...]:
    """What is positive wherever the formula applies: each parameter is in its range, and a threshold is ahead."""
    declared = [pair for node in forms(form) for pair in node.declared()]
    margins = [slot - p.low for p, slot in declared if p.low > -math.inf]
    margins += [p.high - slot for p, slot in declared if p.high < math.inf]
    margins += [*form.weights, form.scale.to_path()] if formula.startswith(OF_THRESHOLD) else form.weights
    return tuple(margin for margin in margins if margin.free_symbols)


def process_of(form: Model, values: Mapping[str, float], automatic: frozenset[str] = frozenset()) -> Process:
    """The process of a model that is known to be valid, as an object of the class that would have built it."""
    named = (kind for kind in descendants(Process) if kind.__name__ == form.constructor())
    process = object.__new__(next(named, Process))
    process.form, process.automatic = form, automatic
    process.values = {symbol.name: values[symbol.name] for symbol in parameters(form) if symbol.name in values}
    return process


def scaled_for(process: Process, paths: Paths) -> Process:
    """The process with what its level scale and its paths take from the data."""
    scale, values = process.form.scale.for_data(paths, process.values)
    if scale.to_path() == x:
        values = {name: value for group in process.form.groups for name, value in group.path.for_data(paths).items()}
    if not values:
        return process
    return process_of(replace(process.form, scale=scale), values | process.values, process.automatic)


def fitted_process(process: Process, values: Mapping[str, float], steps: Steps) -> Process:
    result = copy.copy(process)
    result.values = {**process.values, **values}
    result.form = process.form.fitted_to(steps, result.values)
    return result


def one_group(process: Process, index: int) -> Process:
    return process_of(process.form.only(index), process.values, process.automatic)


class Sum(Process):
    """What `0.2 * first + 0.8 * second` builds. A name that two parts use gets each part's number after it."""

    def __init__(self, processes: Sequence[Process], weights: Sequence[Value] | None = None) -> None:
        terms = [term for process in processes for term in _terms(process, 1 if weights is None else weights[0])]
        binder = Binder()
        paths = binder.adopt_all(terms, shared=one_clock([term.form.parts[0] for term in terms]))
        path = SumPath(tuple(path.parts[0] for path in paths), tuple(path.weights[0] for path in paths))
        self._state(Model((Group(path),)), binder)


def _terms(process: Process, weight: Value) -> list[Parameterised]:
    """Each part of the process as a sum of one term, with the weight multiplied in."""
    group = process.form.groups[0]
    if (single := process.form.levy()) is not None:
        pairs = [(single, sp.S.One)]
    elif isinstance(group.path, SumPath) and process.form == Model((group,)):
        parts = (replace(part, clock=part.clock.xreplace({t: group.clock})) for part in group.path.parts)
        pairs = list(zip(parts, group.path.weights, strict=True))
    else:
        raise ModelError(
            f"{process} can't be part of a sum. Only Lévy processes can, with or without random parameters, and "
            "without measurement error."
        )
    terms = []
    for number, (part, factor) in enumerate(pairs, start=1):
        binder = Binder(process.values, process.automatic)
        if factor.is_Symbol and factor.name in process.automatic and factor.name in process.values:
            factor = sp.Float(binder.values.pop(factor.name))
        total = factor * weight
        term = Parameterised.holding(
            SumPath((part,), (sp.S.One if total == 1 else binder.slot(WEIGHT.symbol, total),)), binder
        )
        if len(pairs) > 1:  # undo an earlier sum's numbering, so that a + b + c is numbered 1, 2, 3
            binder = Binder()
            term = Parameterised.holding(binder.adopt(term, lambda name, k=number: name.removesuffix(f"_{k}")), binder)  # type: ignore[misc]
        terms.append(term)
    return terms


def derive(model: object) -> Formulas:
    """Derive a model's formulas in SymPy.

    Parameters
    ----------
    model : Process, ShockModel or EmpiricalProcess
        The model, whose parameters may be symbols. A fitted lifetime, a test plan and a policy have formulas too.

    Returns
    -------
    Formulas
        A mapping from names, such as "lifetime_cdf", to `Formula` objects. Each is derived when it is first used. The
        attribute `missing` says which formulas the model lacks, and why.

    Examples
    --------
    >>> import symdeg as sd
    >>> exponent = sd.derive(sd.GammaProcess())["laplace_exponent"]
    >>> exponent.textbook
    shape*log(1 + w/rate)
    """
    if not isinstance(formulas := getattr(model, "formulas", None), Formulas):
        raise ModelError(
            f"derive takes a model, such as GammaProcess() or LevyProcess('a*log(1 + w/b)'), not {model!r:.60}."
        )
    return formulas
