"""`fit_units`: one fit for each unit, and their trimmed mean (Serri)."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from symdeg.data import Paths
from symdeg.errors import DataError, FitWarning, ModelError, warn
from symdeg.inference.fitting import quiet_fit, require_paths, template
from symdeg.inference.starts import least_squares_clock
from symdeg.models.form import parameters
from symdeg.models.process import Process

if TYPE_CHECKING:
    import pandas as pd


class UnitFits(NamedTuple):
    estimates: "pd.DataFrame"
    """A row for each unit."""
    trimmed: "pd.DataFrame"
    """Each parameter's mean and standard deviation over the units, without its lowest and highest values."""
    model: Process
    """The model at those means."""


def least_squares_exponent(paths: Paths) -> float:
    """Estimate the exponent of a power-law time scale by least squares.

    Parameters
    ----------
    paths : Paths
        The readings.

    Returns
    -------
    float
        The b for which a t**b is nearest to the readings.
    """
    require_paths(paths, "least_squares_exponent")
    clock = template("gamma+power").form.operational_time()
    return least_squares_clock(clock, paths.steps, {}, [clock.exp], precise=True)["exponent"]


def fit_units(
    paths: Paths, model: str | Process, method: str = "ml", *, clock: str | None = None, trim: int = 1
) -> UnitFits:
    """Fit each unit alone, and summarise the estimates by trimmed means.

    Prefer one pooled `fit`: with ten increments a unit, this overstates a gamma shape by more than half.

    Parameters
    ----------
    paths : Paths
        The readings.
    model : str or Process
        The model, as in `fit`.
    method : str, default "ml"
        The method of estimation, as in `fit`.
    clock : {"least-squares", "ml"}, optional
        How each unit's time scale is estimated, before its other parameters. By default `method` estimates it.
    trim : int, default 1
        The number of values that are dropped from each end of each parameter's estimates.

    Returns
    -------
    estimates : DataFrame
        The estimates of each unit.
    trimmed : DataFrame
        The trimmed mean and standard deviation of each parameter.
    model : Process
        The model with the trimmed means as its parameters.
    """
    import pandas as pd

    require_paths(paths, "fit_units")
    if clock not in (None, "ml", "least-squares"):
        raise ModelError(f"There is no way {clock!r} to estimate a clock. Use 'ml' or 'least-squares'.")
    if not isinstance(trim, int) or trim < 0 or paths.n_units <= 2 * trim:
        raise DataError(f"{paths.n_units} units can't lose {trim} from each end. Give a smaller trim, or more units.")
    process = template(model)
    form = process.form.operational_time()
    timing = [s for s in parameters(process.form) if form.has(s) and s.name not in process.values]
    rows: list[dict[str, float]] = []
    for label in paths.units:
        one, held = paths.select([label]), {}
        if clock == "least-squares":
            held = least_squares_clock(form, one.steps, process.values, timing, precise=True)
        elif clock == "ml":
            held = {name: value for name, value in quiet_fit(one, process).params.items() if name in map(str, timing)}
        result = quiet_fit(one, process, method, held)
        for message in result.warnings:
            warn(f"Unit {label}: {message}", FitWarning)
        rows.append(result.params | held)
    estimates = pd.DataFrame(rows, index=pd.Index(paths.units, name="unit"))
    kept = np.sort(estimates.to_numpy(), axis=0)[trim : len(rows) - trim]
    trimmed = pd.DataFrame(
        {"mean": kept.mean(axis=0), "sd": kept.std(axis=0, ddof=1) if len(kept) > 1 else np.nan},
        index=estimates.columns,
    )
    return UnitFits(estimates, trimmed, process.subs(trimmed["mean"].to_dict()))
