"""Laws for thresholds, jumps and parameters that vary from unit to unit.

A parameter that is left out is a symbol: something to derive with, or to estimate.
"""

import math
from functools import cache

import numpy as np
import sympy as sp

from symdeg.errors import ModelError
from symdeg.models.distribution import Law, LawFamily, LawForm
from symdeg.models.form import Binder, Parameter, Value, show
from symdeg.numeric import Array, Shape
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.parsing import expression
from symdeg.symbolic.rules import POSITIVE, REAL, open_log
from symdeg.symbols import x

__all__ = ["Density", "Exponential", "Gamma", "InverseGaussian", "LogNormal", "Normal", "Uniform", "Weibull"]

_shape, _rate, _mean, _sd, _scale, _sigma = sp.symbols("shape rate mean sd scale sigma", positive=True)
_centre, _mu, _low, _high = sp.symbols("mean mu low high", real=True)


class Gamma(Law):
    """The gamma distribution, whose density is proportional to x**(shape - 1) exp(-rate x).

    Parameters
    ----------
    shape : float or str, optional
        The shape parameter.
    rate : float or str, optional
        The rate parameter, which is 1 / scale.
    """

    family = LawFamily(
        "Gamma",
        (Parameter("shape"), Parameter("rate")),
        _shape * sp.log(_rate) + (_shape - 1) * sp.log(x) - _rate * x - sp.loggamma(_shape),
        POSITIVE,
        (_shape / _rate, sp.sqrt(_shape) / _rate),
        lambda rng, size, shape, rate: rng.standard_gamma(shape, size) / rate,
        lambda mean, sd: ((mean / sd) ** 2, mean / sd**2),
    ).register()

    def __init__(self, shape: Value = None, rate: Value = None) -> None:
        self._given(shape, rate)


class Exponential(Law):
    """The exponential distribution.

    Parameters
    ----------
    rate : float or str, optional
        The rate, which is 1 / mean.
    """

    family = LawFamily(
        "Exponential",
        (Parameter("rate"),),
        sp.log(_rate) - _rate * x,
        POSITIVE,
        (1 / _rate, 1 / _rate),
        lambda rng, size, rate: rng.standard_exponential(size) / rate,
        lambda mean, sd: (1 / mean,),
    ).register()

    def __init__(self, rate: Value = None) -> None:
        self._given(rate)


def _wald(rng: np.random.Generator, size: Shape, mean: Array, shape: Array) -> Array:
    """Michael, Schucany and Haas (1976), from the larger root: the smaller one is a difference that cancels to 0."""
    ratio = mean / shape * rng.standard_normal(size) ** 2 / 2
    root = 1 + ratio + np.sqrt(ratio) * np.sqrt(ratio + 2)
    return mean * np.where(rng.random(size) * (1 + root) < 1, root, 1 / root)


class InverseGaussian(Law):
    """The inverse Gaussian distribution.

    Parameters
    ----------
    mean : float or str, optional
        The mean.
    shape : float or str, optional
        The shape parameter. The variance is mean**3 / shape.
    """

    family = LawFamily(
        "InverseGaussian",
        (Parameter("mean"), Parameter("shape")),
        (sp.log(_shape) - sp.log(2 * sp.pi) - 3 * sp.log(x)) / 2 - _shape * (x / _mean - 1) ** 2 / (2 * x),
        POSITIVE,
        (_mean, _mean * sp.sqrt(_mean / _shape)),
        _wald,
        lambda mean, sd: (mean, mean * (mean / sd) ** 2),
    ).register()

    def __init__(self, mean: Value = None, shape: Value = None) -> None:
        self._given(mean, shape)


class Normal(Law):
    """The normal distribution.

    Where only positive values make sense it is truncated at 0, except in the closed forms for an inverse drift.

    Parameters
    ----------
    mean : float or str, optional
        The mean.
    sd : float or str, optional
        The standard deviation.
    """

    family = LawFamily(
        "Normal",
        (Parameter("mean", -math.inf), Parameter("sd")),
        -sp.log(_sd) - sp.log(2 * sp.pi) / 2 - (x - _centre) ** 2 / (2 * _sd**2),
        REAL,
        (_centre, _sd),
        lambda rng, size, mean, sd: mean + sd * rng.standard_normal(size),
        lambda mean, sd: (mean, sd),
    ).register()

    def __init__(self, mean: Value = None, sd: Value = None) -> None:
        self._given(mean, sd)


class LogNormal(Law):
    """The lognormal distribution.

    Parameters
    ----------
    mu : float or str, optional
        The mean of the logarithm.
    sigma : float or str, optional
        The standard deviation of the logarithm.
    """

    family = LawFamily(
        "LogNormal",
        (Parameter("mu", -math.inf), Parameter("sigma")),
        Normal.family(_mu, _sigma).log_density(sp.log(x)) - sp.log(x),
        POSITIVE,
        (sp.exp(_mu), _sigma * sp.exp(_mu)),
        lambda rng, size, mu, sigma: np.exp(mu + sigma * rng.standard_normal(size)),
        lambda mean, sd: (math.log(mean), sd / mean),
    ).register()

    def __init__(self, mu: Value = None, sigma: Value = None) -> None:
        self._given(mu, sigma)


class Weibull(Law):
    """The Weibull distribution, whose survival function is exp(-(x / scale)**shape).

    Parameters
    ----------
    shape : float or str, optional
        The shape parameter.
    scale : float or str, optional
        The scale parameter, or characteristic value.
    """

    family = LawFamily(
        "Weibull",
        (Parameter("shape"), Parameter("scale")),
        sp.log(_shape / _scale) + (_shape - 1) * sp.log(x / _scale) - (x / _scale) ** _shape,
        POSITIVE,
        (_scale, _scale / _shape),
        lambda rng, size, shape, scale: scale * rng.standard_exponential(size) ** (1 / shape),
        lambda mean, sd: (1.2 * mean / sd, mean),
    ).register()

    def __init__(self, shape: Value = None, scale: Value = None) -> None:
        self._given(shape, scale)


class Uniform(Law):
    """The uniform distribution.

    Parameters
    ----------
    low, high : float or str, optional
        The ends of the range.
    """

    family = LawFamily(
        "Uniform",
        (Parameter("low", -math.inf), Parameter("high", -math.inf)),
        -sp.log(_high - _low),
        (_low, _high),
        ((_low + _high) / 2, (_high - _low) / 2),
        lambda rng, size, low, high: low + (high - low) * rng.random(size),
        lambda mean, sd: (max(mean - 2 * sd, mean / 10), mean + 2 * sd),
    ).register()

    def __init__(self, low: Value = None, high: Value = None) -> None:
        self._given(low, high)


class TypedLawFamily(LawFamily):
    density: sp.Expr

    def __call__(self, *slots: sp.Expr) -> LawForm:
        return _TypedForm(self, tuple(map(sp.S, slots)))

    def __reduce__(self) -> tuple[object, ...]:
        return typed_law_family, (self.density,)


@cache  # a family is its identity, so none may be evicted
def typed_law_family(density: sp.Expr) -> TypedLawFamily:
    symbols = sorted(density.free_symbols - {x}, key=str)
    declared = tuple(Parameter(s.name, 0.0 if s.is_positive else -math.inf) for s in symbols)
    family = TypedLawFamily("Density", declared, open_log(density), POSITIVE, (sp.S.One, sp.S.One))
    family.density = density
    return family


class _TypedForm(LawForm):
    family: TypedLawFamily

    def validate(self, values: Point) -> None:
        super().validate(values)
        if any(s.name not in values for slot in self.slots for s in slot.free_symbols):
            return
        heights = compiled(self.family.density.xreplace(self.mapping)).one({**values, "x": np.logspace(-20, 20, 801)})
        if np.any(heights < 0):
            raise ModelError(f"{self.describe(values)} is negative for some x > 0. A density must not be.")
        with np.errstate(over="ignore"):
            mass = float(np.exp(self.spread(x).log_mass(values).log[0]))
        if not abs(mass - 1) < 1e-6:
            raise ModelError(f"{self.describe(values)} has mass {mass:.6g} on x > 0. Divide it by its integral.")

    def describe(self, values: Point) -> str:
        return f"Density({show(self.family.density.xreplace(self.mapping), values)!r})"


class Density(Law):
    """A distribution of your own on x > 0, as in `Density("b*exp(-b*x)").subs(b=2)`.

    Parameters
    ----------
    density : str or SymPy expression
        The probability density, in the variable x. Every other name in it is a parameter.
    """

    def __init__(self, density: str | sp.Expr) -> None:
        family = typed_law_family(expression(density, "A density", [x]))
        self._state(family(*family.symbols), Binder())
