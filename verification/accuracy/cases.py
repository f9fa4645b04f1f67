"""The families that are measured, each with its reference."""

from collections.abc import Callable
from typing import Any, NamedTuple

import symdeg as sd
from symdeg import laws
from verification.accuracy import references as ref

BOTH = ("closed", "inversion")


class Case(NamedTuple):
    """At the time t, a member in units of time k and of level c has shape × time of about t / k."""

    model: Callable[..., Any]
    parameters: Callable[[float, float, float], tuple[float, ...]]
    """From k, c and a number between 0 and 1 that sets the odd parameter, if there is one."""
    reference: ref.Reference
    source: str
    methods: tuple[str, ...] = ("inversion",)
    decades: tuple[float, float] = (-6, 6)
    """The range of log10(shape × time)."""
    threshold: Callable[..., Any] = lambda x, *parameters: x


def between(low: float, high: float, share: float) -> float:
    return low * (high / low) ** share


def _gamma(shape: float, rate: float, _: float) -> Any:
    return sd.GammaProcess(shape, rate)


_DRIFTING = sd.LevyProcess("a*log(1 + w/b) + c*w")

CASES = {
    "gamma": Case(sd.GammaProcess, lambda k, c, _: (1.1 / k, 0.7 / c), ref.gamma, "incomplete gamma", BOTH),
    "inverse Gaussian": Case(
        sd.InverseGaussianProcess,
        lambda k, c, _: (1.3 * c / k, 1.4 * c / k**2),
        ref.inverse_gaussian,
        "normal tails",
        BOTH,
    ),
    "Wiener": Case(sd.WienerProcess, lambda k, c, _: (1.3 * c / k, 1.2 * c / k**0.5), ref.wiener, "normal tails", BOTH),
    "gamma, power clock": Case(
        lambda shape, rate, power: sd.GammaProcess(shape, rate, clock=sd.PowerLaw(power)),
        lambda k, c, _: (1.1 / k**1.05, 0.7 / c, 1.05),
        ref.gamma_on_power_clock,
        "incomplete gamma",
        ("closed",),
        (-5.7, 5.7),
    ),
    "gamma with drift": Case(
        lambda a, b, c: _DRIFTING.subs(a=a, b=b, c=c),
        lambda k, c, odd: (1.1 / k, 0.7 / c, between(1e-3, 1e3, odd) * c / k),
        ref.gamma_with_drift,
        "incomplete gamma; drift 1e-3 to 1e3 of the mean",
    ),
    "gamma, gamma rate": Case(
        lambda shape, k, b: sd.GammaProcess(shape, laws.Gamma(k, b)),
        lambda k, c, odd: (1.1 / k, between(0.5, 500, odd), between(0.5, 500, odd) * c),
        ref.gamma_with_gamma_rate,
        "incomplete beta; the rate's shape 0.5 to 500",
        ("closed",),
    ),
    "stable, index 1/2": Case(
        lambda scale: sd.StableProcess(0.5, scale), lambda k, c, _: (1.1 * c**0.5 / k,), ref.half_stable, "erf"
    ),
    "stable, index 0.01 to 0.5": Case(
        sd.StableProcess,
        lambda k, c, odd: (index := between(0.01, 0.5, odd), c**index / k),
        ref.stable,
        "Zolotarev's integral (not certified)",
        decades=(-2, 2),
    ),
    "stable, index 0.5 to 0.999": Case(
        sd.StableProcess,
        lambda k, c, odd: (index := 1 - between(0.5, 0.001, odd), c**index / k),
        ref.stable,
        "Zolotarev's integral (not certified)",
        decades=(-2, 2),
    ),
    "tempered stable, index 1/2": Case(
        lambda scale, rate: sd.TemperedStableProcess(0.5, scale, rate),
        lambda k, c, _: (1.1 * c**0.5 / k, 0.7 / c),
        ref.tempered_half_stable,
        "normal tails",
    ),
    "tempered stable, index 0.02 to 0.9": Case(
        sd.TemperedStableProcess,
        lambda k, c, odd: (index := between(0.02, 0.9, odd), c**index / k, 0.7 / c),
        ref.tempered_stable,
        "series of incomplete gammas",
        decades=(-6, 1),
    ),
    "Poisson, exponential jumps": Case(
        lambda rate, jumps: sd.CompoundPoissonProcess(rate, laws.Exponential(jumps)),
        lambda k, c, _: (1.1 / k, 0.7 / c),
        ref.poisson_with_exponential_jumps,
        "Poisson sum",
    ),
    "Poisson, gamma jumps": Case(
        lambda rate, shape, jumps: sd.CompoundPoissonProcess(rate, laws.Gamma(shape, jumps)),
        lambda k, c, odd: (1.1 / k, between(0.05, 200, odd), 0.7 / c),
        ref.poisson_with_gamma_jumps,
        "Poisson sum; the jumps' shape 0.05 to 200",
        decades=(-6, 1.5),
    ),
    "Poisson, fixed jumps": Case(
        sd.CompoundPoissonProcess,
        lambda k, c, _: (1.1 / k, 0.7 * c),
        ref.poisson_with_fixed_jumps,
        "incomplete gamma",
        ("closed",),
    ),
    "random rate": Case(
        lambda shape, rate: sd.RandomRate(laws.Gamma(shape, rate), bias=0, noise=1),
        lambda k, c, odd: (between(0.5, 1e4, odd), between(0.5, 1e4, odd) * k / c),
        ref.gamma_rate,
        "incomplete gamma; the rate's shape 0.5 to 1e4",
        ("closed", "quadrature"),
        (-2, 2),
    ),
    "gamma to a gamma threshold": Case(
        _gamma,
        lambda k, c, odd: (1.1 / k, 0.7 / c, between(0.5, 500, odd)),
        ref.gamma_to_gamma_threshold,
        "incomplete beta; the threshold's shape 0.5 to 500",
        ("closed",),
        threshold=lambda x, shape, rate, own: laws.Gamma(own, own / x),
    ),
    "gamma to a uniform threshold": Case(
        _gamma,
        lambda k, c, odd: (1.1 / k, 0.7 / c, between(1e-3, 100, odd)),
        ref.gamma_to_uniform_threshold,
        "incomplete gammas; the width 1e-3 to 100 of the lower end",
        ("closed",),
        threshold=lambda x, shape, rate, spread: laws.Uniform(x, x * (1 + spread)),
    ),
}
