"""The priors that a user gives, and the defaults for the other parameters."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from symdeg.errors import ModelError
from symdeg.inference.coordinates import Coordinates
from symdeg.inference.estimation import Search
from symdeg.inference.posterior import Prior
from symdeg.models import laws
from symdeg.models.distribution import Law
from symdeg.models.form import free_parameters
from symdeg.numeric import Array
from symdeg.numeric.newton import Function, approach
from symdeg.symbolic.compiling import compiled

_LOG_SD = 3.0  # of a positive parameter
_SPREAD_MEAN = 5.0  # of a standard deviation, in rough estimates of it
_REAL_SD = 10.0  # of a real parameter, in standard errors from one increment


class RoughFit(NamedTuple):
    """Estimates that stay near the starting values where the data say little, and so are never on a boundary."""

    values: dict[str, float]
    moves: Array
    """From the starting values. That of a positive parameter is in its logarithm."""
    coordinates: Coordinates
    """Centred on the values."""
    loglik: Function
    """In those coordinates."""


def rough_fit(search: Search) -> RoughFit:
    found = []
    for start in search.starts:
        coordinates, loglik = search.around(start)

        def tethered(z: Array, loglik: Function = loglik) -> tuple[float, Array]:
            value, gradient = loglik(z)
            return value - float(z @ z) / 2, gradient - z

        peak = approach(tethered, np.zeros(len(search.free)), search.information(coordinates), 1e-6)
        found.append((peak.value, coordinates.values(peak.place)[0], peak.place))
    height, best, moves = max(found, key=lambda own: own[0])
    if not np.isfinite(height):
        raise ModelError(
            "The likelihood is not finite at the starting values. Check the fixed parameters against the data, and "
            "whether the model allows such readings."
        )
    values = in_order(search, best)
    return RoughFit(values, moves, *search.around(values))


def in_order(search: Search, values: Mapping[str, float]) -> dict[str, float]:
    """With a mixture's weakest group first, unless that would move a held parameter."""
    ordered = search.form.ordered({**search.fixed, **values})
    kept = all(ordered[name] == value for name, value in search.fixed.items())
    return {name: float((ordered if kept else values)[name]) for name in values}


def checked(given: object, free: Sequence[sp.Symbol]) -> dict[str, Law]:
    """The user's priors, by the names of their parameters."""
    if given is None:
        return {}
    names = [symbol.name for symbol in free]
    if not isinstance(given, Mapping):
        raise ModelError(
            f"The prior is {given!r:.60}. Give a distribution for each parameter by name, such as "
            f"{{{names[0]!r}: symdeg.laws.LogNormal(0, 1)}}."
        )
    for name, law in given.items():
        if str(name) not in names:
            raise ModelError(f"There is a prior for {name!r:.60}, which is not estimated. Use {', '.join(names)}.")
        if not isinstance(law, Law):
            raise ModelError(
                f"The prior of {name} is {law!r:.60}. Give a distribution of symdeg.laws, such as LogNormal(0, 1), or "
                "hold the parameter at a number with fixed=."
            )
        if missing := free_parameters(law):
            raise ModelError(f"The prior of {name}, {law}, has no number for {missing[0]}. Give it one.")
        if law.is_reciprocal and _own_support(law)[0] < 0:
            raise ModelError(f"The prior of {name}, {law}, divides by a number that may be 0. Use a positive one.")
    return {str(name): law for name, law in given.items()}


def _own_support(law: Law) -> Array:
    return np.array(compiled(*law.form.support)(law.values), dtype=float)


def support(law: Law) -> Array:
    with np.errstate(divide="ignore"):
        return 1 / _own_support(law)[::-1] if law.is_reciprocal else _own_support(law)


def given_prior(name: str, law: Law, low: float, high: float) -> Prior:
    """`low` and `high` are the ends of the parameter's range."""
    first, last = support(law)
    if max(first, low) >= min(last, high):
        raise ModelError(
            f"The prior of {name}, {law}, has no value between {low:g} and {high:g}, where {name} lies. Give another."
        )
    ends = [f"{end:g}" for end, cuts in ((low, first < low), (high, last > high)) if cuts]
    return Prior(law, False, f"cut off at {' and '.join(ends)}" if ends else "")


def default_priors(rough: RoughFit, increments: int) -> dict[str, Prior]:
    """Proper and weak. They take their place and scale from the rough fit, so they change with the data's units as
    the parameters do.
    """
    coordinates, clock, found = rough.coordinates, rough.coordinates.clock(), {}
    timing = ", ".join(f"{s} = {rough.values[s]:.6g}" for s in compiled(clock.log).names if s in rough.values)
    for k, (name, value) in enumerate(rough.values.items()):
        low, high = float(coordinates.low[k]), float(coordinates.high[k])
        law: Law
        if high < np.inf:
            law = laws.Uniform(low, high)
        elif low < 0:
            law = laws.Normal(value, _REAL_SD * np.sqrt(increments) * _standard_error(rough, k))
        elif name.endswith(("_sd", "_sigma")) or name == "noise":
            # It may be 0, where the likelihood is flat, so a prior that is flat in its logarithm would pile up there.
            law = laws.Exponential(1 / (_SPREAD_MEAN * value * max(1, np.exp(-rough.moves[k]))))
        else:
            law = laws.LogNormal(np.log(value), _LOG_SD)
        rescaled = high == np.inf and clock.powers[k] != 0
        found[name] = Prior(law, True, f"at {timing}, and in step with the clock elsewhere" if rescaled else "")
    return found


def _standard_error(rough: RoughFit, k: int) -> float:
    """Of one parameter, with the others held."""
    step = 1e-3 * np.eye(len(rough.values))[k]
    curvature = abs(rough.loglik(step)[1][k] - rough.loglik(-step)[1][k]) / 2e-3
    scale = rough.coordinates.values(0 * step)[1][k, k]
    return float(scale / np.sqrt(curvature) if 1e-8 < curvature < np.inf else scale)
