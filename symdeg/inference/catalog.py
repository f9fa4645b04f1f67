"""The models that have a name."""

from collections.abc import Callable
from functools import cache, partial

import sympy as sp

from symdeg.errors import ModelError
from symdeg.models import laws
from symdeg.models.families.gamma import GammaProcess
from symdeg.models.families.inverse_gaussian import InverseGaussianProcess
from symdeg.models.families.wiener import WienerProcess
from symdeg.models.hazard import HAZARDS
from symdeg.models.mixture import Mixture
from symdeg.models.parts import Parts
from symdeg.models.path_model import CURVES, PathModel
from symdeg.models.paths.frailty import Frailty
from symdeg.models.paths.line import RandomRate
from symdeg.models.paths.wandering import WanderingRate
from symdeg.models.process import Process
from symdeg.models.scales.clocks import PowerLaw
from symdeg.models.scales.level import LogScale, PowerScale
from symdeg.models.sudden import SuddenFailures

_eta, _rate, _sigma = sp.symbols("eta rate sigma", positive=True)
_means = sp.symbols("mean_1 mean_2", positive=True)

# Each takes the other parts as keywords. The first group of a mixture is the weak one. The groups share their
# dispersion, unless the name says otherwise.
_PROCESSES: dict[str, Callable[..., Process]] = {
    "gamma": GammaProcess,
    "ig": InverseGaussianProcess,
    "wiener": WienerProcess,
    "gamma-random": lambda **parts: GammaProcess(rate=laws.Gamma(), **parts),
    "ig-random": lambda **parts: InverseGaussianProcess(mean=1 / laws.Normal(), **parts),
    "wiener-random": lambda **parts: WienerProcess(drift=laws.Normal(), **parts),
    "gamma-mixture": lambda **parts: Mixture([GammaProcess(rate=_rate, **parts)] * 2),
    "ig-mixture": lambda **parts: Mixture([InverseGaussianProcess(m, _eta * m**2, **parts) for m in _means]),
    "wiener-mixture": lambda **parts: Mixture([WienerProcess(sigma=_sigma, **parts)] * 2),
    "wandering": WanderingRate,
    "wandering-random": lambda **parts: WanderingRate(drift=laws.Normal(), **parts),
    "gamma-mixture-separate": lambda **parts: Mixture([GammaProcess(**parts)] * 2),
    "ig-mixture-separate": lambda **parts: Mixture([InverseGaussianProcess(**parts)] * 2),
    "wiener-mixture-separate": lambda **parts: Mixture([WienerProcess(**parts)] * 2),
}
# Curves that all units share, for a destructive test.
_MEAN_CURVES = {
    "line": "slope*t",
    "square-root": "slope*sqrt(t)",
    "power": "exp(log_scale)*t**exp(log_power)",
    "levelling": "exp(log_limit)*(1 - exp(-exp(log_rate)*t))",
}
MODELS: dict[str, Callable[..., Process]] = {
    **_PROCESSES,
    **{f"{name}-noise": partial(build, noise=None) for name, build in _PROCESSES.items()},
    "ig-frailty-gamma": lambda **parts: Frailty(InverseGaussianProcess(**parts), "gamma"),
    "ig-frailty-ig": lambda **parts: Frailty(InverseGaussianProcess(**parts), "ig"),
    "rate-ig": partial(RandomRate, laws.InverseGaussian()),
    "rate-gamma": partial(RandomRate, laws.Gamma()),
    **{f"curve-{name}": partial(PathModel, name) for name in CURVES},
    **{f"mean-{name}": partial(PathModel, curve, scatter=None) for name, curve in _MEAN_CURVES.items()},
}
_SUFFIXES: dict[str, Callable[[], Parts]] = {
    "power": lambda: {"clock": PowerLaw("exponent")},
    "log-scale": lambda: {"level_scale": LogScale()},
    "power-scale": lambda: {"level_scale": PowerScale()},
    "random-start": lambda: {"start_sd": None},
    "noisy-start": lambda: {"start_sd": "noise"},
}


@cache
def named(name: str) -> Process:
    """The model of that name, with every parameter a symbol."""
    base, *suffixes = name.split("+")
    if suffixes and suffixes[-1] in {f"{own}-hazard" for own in HAZARDS}:
        return SuddenFailures(named(name.rpartition("+")[0]), suffixes[-1].removesuffix("-hazard"))
    parts = [_SUFFIXES[suffix]() for suffix in suffixes if suffix in _SUFFIXES]
    if base not in MODELS or len({key for part in parts for key in part}) < len(suffixes):
        others = (own for own in MODELS if own.removesuffix("-noise") not in _PROCESSES)
        raise ModelError(
            f"There is no model {name!r:.60}. Use one of {', '.join(_PROCESSES)}, with or without -noise, or one of "
            f"{', '.join(others)}. Each may end in +power, in +log-scale or +power-scale, and in +random-start or "
            "+noisy-start, and lastly in +constant-hazard, +proportional-hazard, +linear-hazard or +exponential-hazard."
        )
    return MODELS[base](**{key: value for part in parts for key, value in part.items()})
