"""Readings that a model can't take, whichever job is asked of it."""

import numpy as np
import sympy as sp

from symdeg.data import Paths
from symdeg.errors import DataError, NotAvailableError
from symdeg.models.form import known
from symdeg.models.inverted import on_lattice
from symdeg.models.model import Model
from symdeg.symbolic.compiling import Point
from symdeg.symbols import x

NO_SCATTER = "The degradation is exactly proportional to time, so there is no scatter to fit. Give real readings."


def refuse_dips(paths: Paths, form: Model, values: Point) -> None:
    """Readings that only a measurement error, or a process that can fall, would explain."""
    if paths.steps.replicates is not None and form.measurement.is_exact:
        raise DataError(
            "Replicate readings differ, so there is a measurement error, and this model has none. Put -noise in its "
            "name, as in 'wiener-noise', or give it noise=None."
        )
    if not form.dips(values) and paths.steps.dy.min() < 0:
        dips = paths.steps.dy < 0
        raise DataError(
            f"This model only degrades one way, but the signal dips at {np.count_nonzero(dips)} of {dips.size} "
            f"increments: {paths.describe_steps(dips)}. Correct those readings, or fit a model that allows dips: one "
            "with measurement error, as 'gamma-noise', or 'wiener'."
        )


def refuse_off_lattice(paths: Paths, form: Model, span: sp.Expr, values: Point) -> None:
    if (size := known(span, values)) is None or form.scale.to_path() != x:
        raise NotAvailableError(
            f"The likelihood of a process on a lattice needs its spacing, {span}, on the signal's own scale. Give it a "
            "number, or fit the model with method='gmm'."
        )
    if (off := ~on_lattice(paths.steps.dy, size)).any():
        raise DataError(
            f"This model rises by multiples of {size:g}, but the signal doesn't at {np.count_nonzero(off)} of "
            f"{off.size} increments: {paths.describe_steps(off)}. Correct the size of the jumps, or fit 'gamma'."
        )
