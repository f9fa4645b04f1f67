"""The models that have a name."""

from collections.abc import Callable
from functools import cache
from typing import Any

import sympy as sp

from symdeg.errors import ModelError
from symdeg.models import laws
from symdeg.models.clocks import PowerLaw
from symdeg.models.families.gamma import GammaProcess
from symdeg.models.families.inverse_gaussian import InverseGaussianProcess
from symdeg.models.families.wiener import WienerProcess
from symdeg.models.frailty import Frailty
from symdeg.models.mixture import Mixture
from symdeg.models.process import Process
from symdeg.models.rate import RandomRate

_eta, _rate, _sigma = sp.symbols("eta rate sigma", positive=True)
_means = sp.symbols("mean_1 mean_2", positive=True)

# The first group of each mixture is the weak one. They share their dispersion, unless the name says otherwise.
MODELS: dict[str, Callable[[Any], Process]] = {
    "gamma": lambda clock: GammaProcess(clock=clock),
    "ig": lambda clock: InverseGaussianProcess(clock=clock),
    "wiener": lambda clock: WienerProcess(clock=clock),
    "wiener-noise": lambda clock: WienerProcess(noise=None, clock=clock),
    "gamma-random": lambda clock: GammaProcess(rate=laws.Gamma(), clock=clock),
    "ig-random": lambda clock: InverseGaussianProcess(mean=1 / laws.Normal(), clock=clock),
    "wiener-random": lambda clock: WienerProcess(drift=laws.Normal(), clock=clock),
    "wiener-random-noise": lambda clock: WienerProcess(drift=laws.Normal(), noise=None, clock=clock),
    "gamma-mixture": lambda clock: Mixture([GammaProcess(rate=_rate, clock=clock)] * 2),
    "ig-mixture": lambda clock: Mixture([InverseGaussianProcess(m, _eta * m**2, clock=clock) for m in _means]),
    "wiener-mixture": lambda clock: Mixture([WienerProcess(sigma=_sigma, clock=clock)] * 2),
    "gamma-mixture-separate": lambda clock: Mixture([GammaProcess(clock=clock)] * 2),
    "ig-mixture-separate": lambda clock: Mixture([InverseGaussianProcess(clock=clock)] * 2),
    "wiener-mixture-separate": lambda clock: Mixture([WienerProcess(clock=clock)] * 2),
    "ig-frailty-gamma": lambda clock: Frailty(InverseGaussianProcess(clock=clock), "gamma"),
    "ig-frailty-ig": lambda clock: Frailty(InverseGaussianProcess(clock=clock), "ig"),
    "rate-ig": lambda clock: RandomRate(laws.InverseGaussian(), clock=clock),
    "rate-gamma": lambda clock: RandomRate(laws.Gamma(), clock=clock),
}


@cache
def named(name: str) -> Process:
    """The model of that name, with every parameter a symbol."""
    base = name.removesuffix("+power")
    if base not in MODELS:
        raise ModelError(f"There is no model {name!r:.60}. Use one of {', '.join(MODELS)}, with or without +power.")
    return MODELS[base](PowerLaw("exponent") if base != name else None)
