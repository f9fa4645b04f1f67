"""Degradation-based reliability: lifetimes, remaining useful life, maintenance and test plans."""

from symdeg import interrupt  # noqa: F401  # first, so that Ctrl-C is quiet from the start

# isort: split
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from symdeg.errors import (
    AccuracyWarning,
    DataError,
    DataWarning,
    FitWarning,
    ModelError,
    NotAvailableError,
    SymdegError,
    SymdegWarning,
)

if TYPE_CHECKING:
    from symdeg.checks.verdict import Check, verify
    from symdeg.core import *  # noqa: F403
    from symdeg.forecast.analysis import Analysis, analyze, load
    from symdeg.forecast.backtesting import backtest
    from symdeg.inference.comparison import compare
    from symdeg.inference.empirical.process import EmpiricalProcess
    from symdeg.inference.per_unit import fit_units, least_squares_exponent
    from symdeg.inference.study import study
    from symdeg.laplace.inverse import invert
    from symdeg.models.shocks.model import ShockModel
    from symdeg.models.shocks.observed import empirical_cumulative_hazard
    from symdeg.planning.burnin import Policy, burn_in
    from symdeg.planning.maintenance import MaintenancePolicy, maintain
    from symdeg.planning.plans.asking import plan_test
    from symdeg.planning.plans.plan import Plan
    from symdeg.report import plots

# Nothing heavy is imported until a name is used. The names of `core` then come together, and each of these by itself.
_LATER = {
    "Analysis": "forecast.analysis",
    "analyze": "forecast.analysis",
    "load": "forecast.analysis",
    "backtest": "forecast.backtesting",
    "Check": "checks.verdict",
    "verify": "checks.verdict",
    "compare": "inference.comparison",
    "invert": "laplace.inverse",
    "EmpiricalProcess": "inference.empirical.process",
    "fit_units": "inference.per_unit",
    "least_squares_exponent": "inference.per_unit",
    "study": "inference.study",
    "ShockModel": "models.shocks.model",
    "empirical_cumulative_hazard": "models.shocks.observed",
    "Policy": "planning.burnin",
    "burn_in": "planning.burnin",
    "MaintenancePolicy": "planning.maintenance",
    "maintain": "planning.maintenance",
    "Plan": "planning.plans.asking",
    "plan_test": "planning.plans.asking",
}

__version__ = "0.1.0"
__all__ = [
    "Accelerated",
    "AccuracyWarning",
    "Analysis",
    "Check",
    "CompoundPoissonProcess",
    "DataError",
    "DataWarning",
    "EmpiricalProcess",
    "Fit",
    "FitWarning",
    "Formula",
    "Frailty",
    "GammaProcess",
    "GeneralizedInverseGaussianProcess",
    "GeometricBrownianProcess",
    "InverseGaussianProcess",
    "LevyProcess",
    "Lifetime",
    "LogScale",
    "MaintenancePolicy",
    "Mixture",
    "ModelError",
    "NotAvailableError",
    "OrnsteinUhlenbeckProcess",
    "PathModel",
    "Paths",
    "Plan",
    "Policy",
    "PowerLaw",
    "PowerScale",
    "Process",
    "RandomRate",
    "ShockModel",
    "StableProcess",
    "Statistics",
    "StressProfile",
    "SuddenFailures",
    "SymdegError",
    "SymdegWarning",
    "TemperedStableProcess",
    "TweedieProcess",
    "WanderingRate",
    "WienerProcess",
    "analyze",
    "backtest",
    "burn_in",
    "compare",
    "datasets",
    "derive",
    "empirical_cumulative_hazard",
    "fit",
    "fit_units",
    "invert",
    "laws",
    "least_squares_exponent",
    "load",
    "maintain",
    "plan_test",
    "plots",
    "read",
    "study",
    "symbols",
    "verify",
]


def _publish(name: str, thing: object) -> object:
    from symdeg.arguments import public

    published = public(thing)
    if published is not thing:
        published.__module__ = __name__  # where pickle finds it
    return globals().setdefault(name, published)


def __getattr__(name: str) -> Any:
    inner = find_spec(f"{__name__}.{name}") if name.isidentifier() and not name.startswith("_") else None
    if inner is not None and inner.submodule_search_locations is None:
        return import_module(inner.name)  # such as `symbols`, which the core itself asks for
    if inner is None and name not in __all__:
        raise AttributeError(f"module 'symdeg' has no attribute {name!r}")
    core = import_module("symdeg.core")
    if inner is not None:
        return import_module(inner.name)
    if name == "plots":
        return _publish(name, import_module("symdeg.report.plots"))
    if name not in _LATER:
        return _publish(name, getattr(core, name))
    module = import_module(f"symdeg.{_LATER[name]}")
    # A function comes with the class of its result, whose methods must be public too.
    return {own: _publish(own, getattr(module, own)) for own, home in _LATER.items() if home == _LATER[name]}[name]


def __dir__() -> list[str]:
    return __all__
