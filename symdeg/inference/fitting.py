"""`fit`: estimate a model's symbols from paths."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from symdeg.data import Paths
from symdeg.errors import DataError, FitWarning, ModelError, warn
from symdeg.inference.catalog import named
from symdeg.inference.estimation import Search, maximum_likelihood, method_of_moments
from symdeg.inference.result import Fit
from symdeg.models.process import Process
from symdeg.models.stated import parameters

METHODS = ("ml", "moments")


def template(model: str | Process, fixed: Mapping[str, float] | None = None) -> Process:
    """The model to fit: its symbols are estimated, and its numbers are held."""
    if not isinstance(model, str | Process):
        raise ModelError(f"The model must be a name such as 'gamma', or a process, not {model!r:.60}.")
    process = named(model) if isinstance(model, str) else model
    return process.subs(fixed) if fixed else process


def fit(paths: Paths, model: str | Process, method: str = "ml", *, fixed: Mapping[str, float] | None = None) -> Fit:
    """Fit a named model, or any process: its symbols are estimated, and its numbers and those in `fixed` are held.

    `method` is "ml" for maximum likelihood, or "moments".
    """
    result = quiet_fit(paths, model, method, fixed)
    for message in result.warnings:
        warn(message, FitWarning)
    return result


def quiet_fit(paths: Paths, model: str | Process, method: str = "ml", fixed: Mapping[str, float] | None = None) -> Fit:
    """The same, with the warnings only in the result."""
    if not isinstance(paths, Paths):
        raise DataError(f"fit takes Paths, not a {type(paths).__name__}. Get them from symdeg.read or symdeg.Paths.")
    if method not in METHODS:
        raise ModelError(f"There is no method {method!r}. Use one of {', '.join(METHODS)}.")
    process = template(model, fixed)
    form, held = process._form, process._values
    free = [symbol for symbol in parameters(form) if symbol.name not in held]
    _check_suits(paths, process, free, method)
    if method == "moments":
        estimates = method_of_moments(form, paths, held, free)
    else:
        estimates = maximum_likelihood(Search(form, paths.steps, held, free))
    return Fit(paths, process, estimates, model if isinstance(model, str) else None, method)


def _check_suits(paths: Paths, process: Process, free: list[Any], method: str) -> None:
    steps, form = paths.steps, process._form
    likelihood = form.likelihood()
    if len(steps) <= len(free):
        raise DataError(
            f"There are too few readings: {len(steps)} steps for {len(free)} parameters. Give at least {len(free) + 1} "
            "steps, or fit a model with fewer parameters."
        )
    if free and paths.n_units < 2 and not likelihood.additive:
        raise DataError("One unit can't show how units differ. Give more units, or fit 'gamma', 'ig' or 'wiener'.")
    if form.dips(process._values) or steps.dy.min() > 0:
        return
    if (dips := steps.dy < 0).any():
        raise DataError(
            f"This model only wears one way, but the signal dips at {np.count_nonzero(dips)} of {len(steps)} steps: "
            f"{paths.describe_steps(dips)}. Correct those readings, or fit a 'wiener' or 'rate' model, which allows dips."
        )
    raise DataError(
        f"This model wears at every step, but the signal is flat at {paths.describe_steps(steps.dy == 0)}. "
        "Fit a 'wiener' or 'rate' model, which allows that."
    )
