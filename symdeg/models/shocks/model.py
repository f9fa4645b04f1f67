"""`ShockModel`: a unit whose hazard runs ahead of its age by a shot noise."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symdeg.errors import AccuracyWarning, ModelError, NotAvailableError, warn
from symdeg.models.form import Binder, Parameterised, Value, is_number, required_values, substitute, validate_all
from symdeg.models.process import positive_integer
from symdeg.models.shocks import formulas
from symdeg.models.shocks.drawing import GRID_SCHEMES, in_batches, thinned
from symdeg.models.shocks.form import Rates, ShockForm
from symdeg.models.shocks.lifetimes import Draw, FromHazard, Sample, SampledLifetime, ShockLifetime
from symdeg.models.shocks.observed import EnvironmentTest, compare_with
from symdeg.models.shocks.weibull import WeibullApproximation, nearest_weibull
from symdeg.numeric import Array, FloatOrArray, Random
from symdeg.numeric.seeds import generator_of
from symdeg.passage.lifetime import Lifetime, numbers
from symdeg.symbolic.formula import Formulas
from symdeg.symbolic.parsing import expression, parameter
from symdeg.symbols import h, t

METHODS = ("auto", "closed", "quadrature", "simulation", *GRID_SCHEMES)
_SAMPLES = 100_000
_MAX_STEPS = 100_000  # within the time scale of the base hazard


class Transform(NamedTuple):
    value: FloatOrArray
    error: FloatOrArray
    """Absolute: one standard error for simulation, a bound for quadrature, 0 for a formula."""


class ShockModel(Parameterised):
    """A unit with no measured degradation, whose hazard jumps at each shock and then relaxes (Nicholson 2019).

    The unit fails at the rate hazard(t + s), where s is the shot noise: the sum of the fading jumps of past shocks.
    Each argument may be a number, text or a SymPy expression. One that is left out is a symbol.

    Parameters
    ----------
    hazard : float, str or SymPy expression
        The base hazard, a function of t that never falls.
    intensity : optional
        The rate of shocks, which may depend on t and on the current hazard h. It may be 0.
    jump : optional
        What each shock adds to the shot noise. It may be 0.
    decay : optional
        The exponential rate at which the shot noise fades. It may be 0.
    """

    form: ShockForm

    def __init__(self, hazard: Value, intensity: Value = None, jump: Value = None, decay: Value = None) -> None:
        binder = Binder()

        def slot(name: str, given: Value, *variables: sp.Symbol) -> sp.Expr:
            if given is not None and not isinstance(given, Parameterised):
                expr = expression(float(given) if is_number(given) else given, name, variables)
                return expr if expr.has(t, h) else binder.slot(parameter(name), expr)
            return binder.slot(parameter(name), given)

        form = ShockForm(
            slot("hazard", hazard, t), slot("intensity", intensity, t, h), slot("jump", jump), slot("decay", decay)
        )
        binder.refuse_effects("ShockModel")
        self._state(_with_zeros(form, binder), binder)

    def _rebuilt(self, mapping: Mapping[sp.Symbol, sp.Expr], binder: Binder) -> ShockForm:
        binder.refuse_effects("ShockModel")
        return _with_zeros(substitute(self.form, mapping), binder)

    def lifetime(
        self, method: str = "auto", *, samples: int = _SAMPLES, step: float | None = None, rng: Random = None
    ) -> Lifetime:
        """The distribution of the time to failure. It takes no threshold.

        Parameters
        ----------
        method : str, default "auto"
            The default takes the first that applies of "closed", "quadrature" and "simulation", which draws exact
            lifetimes. "bernoulli" and "interarrival" are Nicholson's methods 1 and 2, which simulate on a grid.
        samples : int, optional
            The number of lifetimes to draw, if they are simulated.
        step : float, optional
            The spacing of the time grid, for "bernoulli" and "interarrival".
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.

        Returns
        -------
        Lifetime
            The lifetime distribution.
        """
        rates = Rates(self.form, required_values(self, "A lifetime"))
        route, samples = _formula_route(self.form, method, step), _count(samples)
        rates.check_intensity()
        draw = _drawer(rates, method, step)
        if route is not None:  # a closed survival is inverted, which costs the same however many the shocks
            return ShockLifetime(route, self, rates.scale, None if route.name == "closed" else draw)
        lives = draw(samples, generator_of(rng))
        sample = Sample("simulation" if method == "auto" else method, lives, step or 0.0)
        return SampledLifetime(sample, self, rates.scale, draw)

    def simulate(self, *args: object, **options: object) -> NoReturn:
        """Refuse, since a shock model has no degradation to read. Draw failure times with `lifetime().rvs(size)`.

        Parameters
        ----------
        *args, **options
            Ignored.

        Raises
        ------
        NotAvailableError
            Always.
        """
        raise NotAvailableError(
            "A shock model has no degradation to read. Draw failure times with lifetime().rvs(size)."
        )

    def weibull_approximation(self, criterion: str = "distance", **options: Any) -> WeibullApproximation:
        """The Weibull distribution that is nearest to the lifetime.

        Parameters
        ----------
        criterion : {"distance", "ml"}, default "distance"
            Whether to minimise the Kolmogorov distance or to maximise the likelihood.
        **options
            The options of `lifetime`.

        Returns
        -------
        named tuple
            The Weibull `shape` and `scale`, the Kolmogorov `distance`, and its `error`.
        """
        if criterion not in ("distance", "ml"):
            raise ModelError(f"There is no criterion {criterion!r}. Give 'distance' or 'ml'.")
        return nearest_weibull(self.lifetime(**options), criterion)

    def hazard_transform(
        self, w: ArrayLike, t: ArrayLike, *, method: str = "auto", samples: int = _SAMPLES, rng: Random = None
    ) -> Transform:
        """The Laplace transform E exp(-w H(t)) of a unit's own random cumulative hazard H.

        Parameters
        ----------
        w : float or array_like
            The variable of the transform. At w = 1 the transform is the reliability.
        t : float or array_like
            The times, which broadcast with `w`.
        method : str, default "auto"
            The numerical method, as in `lifetime`.
        samples : int, optional
            The number of units to draw, if they are simulated.
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.

        Returns
        -------
        named tuple
            The `value`, and its absolute `error`.
        """
        required_values(self, "The transform")
        weights, times, samples = numbers(w, "w"), numbers(t, "t"), _count(samples)
        try:
            weights, times = np.broadcast_arrays(weights, times)
        except ValueError:
            raise ModelError("The shapes of w and t don't broadcast. Give arrays of matching shapes.") from None
        if not all(np.isfinite(given).all() and (given >= 0).all() for given in (weights, times)):
            raise ModelError("The transform needs w and t that are finite and 0 or more. Leave out the others.")
        value, error, generator = np.ones(times.shape), np.zeros(times.shape), generator_of(rng)
        for weight in np.unique(weights[(weights > 0) & (times > 0)]):
            chosen = (weights == weight) & (times > 0)
            model, until = self._weighted(weight), times[chosen].max()
            rates, route = Rates(model.form, model.values), _formula_route(model.form, method)
            rates.check_intensity(until)
            if route is not None:
                life = ShockLifetime(route, model, rates.scale)
                value[chosen] = life.sf(times[chosen])
                error[chosen] = value[chosen] * life.error(times[chosen], "sf")
                continue
            lives = np.sort(in_batches(partial(thinned, rates, rng=generator, until=until), samples))
            failed = np.searchsorted(lives, times[chosen], side="right")
            if failed.max() > samples - 25:
                warn(f"At w = {weight:g} the transform rests on under 25 units. Raise samples=.", AccuracyWarning)
            value[chosen] = (samples - failed) / samples
            error[chosen] = np.sqrt(np.maximum(failed * (samples - failed) / samples, 1)) / samples
        return Transform(value[()], error[()])

    def _weighted(self, weight: float) -> "ShockModel":
        """The transform is the survival of a unit that fails w times as fast under the same shocks."""
        factor = parameter("the weight")  # no user's name has a space
        intensity = self.form.intensity.xreplace({h: h / factor})
        form = replace(self.form, hazard=factor * self.form.hazard, intensity=intensity)
        return _with_form(self, form, {factor.name: float(weight)})

    def environment_test(self, lifetimes: ArrayLike, alternative: str = "different") -> EnvironmentTest:
        """The Kolmogorov-Smirnov test that failure times follow the base hazard, as if the shocks did nothing.

        Only the hazard needs numbers, and they must not have been estimated from the same failure times.

        Parameters
        ----------
        lifetimes : array_like
            The observed failure times, none of them censored.
        alternative : {"different", "shorter"}, default "different"
            Whether the test is two-sided, or looks only for shorter lives.

        Returns
        -------
        named tuple
            The `distance`, the `statistic` and the `pvalue`.
        """
        return compare_with(_without_shocks(self), lifetimes, alternative)

    @property
    def formulas(self) -> Formulas:
        """The model's formulas by name, as `derive` gives them."""
        recipes = {name: partial(recipe, self.form) for name, recipe in formulas.RECIPES.items()}
        return Formulas(repr(self), recipes, self.values, tuple(self.params))


def _formula_route(form: ShockForm, method: str, step: float | None = None) -> FromHazard | None:
    if not isinstance(method, str):
        raise ModelError(f"A shock model has no threshold, and {method!r:.60} is no method. Call lifetime().")
    if method not in METHODS:
        raise ModelError(f"There is no method {method!r} for shocks. Give one of {', '.join(METHODS)}.")
    if (step is not None) != (method in GRID_SCHEMES):
        raise ModelError(f"step= and a grid scheme ({' or '.join(GRID_SCHEMES)}) go together. Give both or neither.")
    if method not in METHODS[:3]:
        return None
    try:
        total = (formulas.as_integrals if method == "quadrature" else formulas.cumulative_hazard)(form).expr
    except NotAvailableError:
        if method == "auto":
            return None
        raise
    if method == "closed" and total.has(sp.Integral):
        raise NotAvailableError("This survival holds an integral with no closed form. Use method='quadrature'.")
    return FromHazard("quadrature" if total.has(sp.Integral) else "closed", total, formulas.hazard(form).expr)


def _with_form(model: ShockModel, form: ShockForm, values: Mapping[str, float]) -> ShockModel:
    result = copy.copy(model)
    vars(result).update(vars(Parameterised.holding(form, Binder({**model.values, **values}, model.automatic))))
    validate_all(form, result.values)
    return result


@lru_cache(maxsize=64)
def _without_shocks(model: ShockModel) -> Lifetime:
    return _with_form(model, ShockForm(model.form.hazard, sp.S.Zero, sp.S.Zero, sp.S.Zero), {}).lifetime()


def _with_zeros(form: ShockForm, binder: Binder) -> ShockForm:
    """A parameter of 0 changes which formulas hold, so it becomes part of the structure."""
    return substitute(form, {parameter(name): sp.S.Zero for name, value in binder.values.items() if value == 0})


def _count(samples: int) -> int:
    if positive_integer(samples, "samples") < 2:
        raise ModelError("One sample has no standard error. Give samples=2 or more.")
    return int(samples)


def _drawer(rates: Rates, method: str, step: float | None) -> Draw:
    if method not in GRID_SCHEMES:
        return partial(_exact, rates)
    if not is_number(step) or not rates.scale / _MAX_STEPS <= step <= rates.scale:
        raise ModelError(
            f"step is {step!r}. For this hazard give one between {rates.scale / _MAX_STEPS:.2g} and {rates.scale:.2g}."
        )
    return partial(GRID_SCHEMES[method], rates, step=float(step))  # type: ignore[call-arg]


def _exact(rates: Rates, size: int, rng: np.random.Generator) -> Array:
    return in_batches(partial(thinned, rates, rng=rng), size)
