"""What the data say of each stress: whether it matters, and each tested condition's own rate."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
import sympy as sp
from scipy import special

from symdeg.data import Steps
from symdeg.errors import NotAvailableError, held_warnings
from symdeg.inference.base import BaseFit, search_on
from symdeg.inference.estimation import Estimates, maximum_likelihood
from symdeg.inference.findings import by_stress
from symdeg.inference.statistics import Sums
from symdeg.models.accelerated import acceleration_of
from symdeg.models.form import free_parameters
from symdeg.models.process import check_confidence, process_of
from symdeg.models.scales.exposure import stress_point
from symdeg.models.scales.links import Link
from symdeg.models.scales.stress import Acceleration
from symdeg.symbolic.parsing import parameter

if TYPE_CHECKING:
    import pandas as pd

_MOST_CONDITIONS = 30


def _refitted(
    fit: BaseFit,
    links: tuple[Link, ...],
    held: Mapping[str, float],
    steps: Steps | Sums,
    start: Mapping[str, float] | None,
) -> Estimates:
    """The fit's model with other links. With a `start`, the steps are not the fit's own, and are fitted alone."""
    other = copy.copy(fit)
    other.template = process_of(replace(fit.template.form, acceleration=Acceleration(links)), held)
    with held_warnings():
        search = search_on(other, steps, () if start else None)
        near = {symbol.name: (start or fit.params)[symbol.name] for symbol in free_parameters(other.template)}
        return maximum_likelihood(
            search, [near] if start else [*search.starts, *([near] if other.template.form.units_differ() else [])]
        )


def stress_tests(fit: BaseFit) -> "pd.DataFrame":
    import pandas as pd

    links, rows = acceleration_of(fit.model).links, {}
    if fit.method != "ml":
        raise NotAvailableError("A likelihood-ratio test needs a fit by maximum likelihood. Use method='ml'.")
    for link in links:
        names = [symbol.name for symbol in link.parameters if symbol.name in fit.params]
        statistic = np.nan
        if names:
            # Eyring's factor T / T_reference has no coefficient, and stays, so that the smaller model is nested.
            idle = replace(link, coefficients=(sp.S.Zero,)) if link.law == "eyring" else link.idle()
            without = tuple(idle if own is link else own for own in links)
            smaller = _refitted(fit, without, fit.template.values, fit.steps, None)
            statistic = max(2 * (fit.loglik - smaller.loglik), 0.0)
        p_value = float(special.chdtrc(len(names), statistic))
        rows[link.name] = (link.text(), link.effect, statistic, len(names), p_value)
    columns = ["link", "effect", "statistic", "df", "p_value"]
    return pd.DataFrame(list(rows.values()), index=pd.Index(rows, name="stress"), columns=columns)


def stress_rates(fit: BaseFit, level: float = 0.9) -> "pd.DataFrame":
    import pandas as pd

    check_confidence(level)
    acceleration, steps, values = acceleration_of(fit.model), cast(Steps, fit.steps), fit.model.values
    groups, tested = by_stress(fit.readings, np.asarray(steps.stress)), stress_point(steps.stress)
    if len(groups) > _MOST_CONDITIONS:
        raise NotAvailableError(f"There are {len(groups)} conditions, and the limit is {_MOST_CONDITIONS}.")
    # One more link gives each condition a factor of its own, beside the fitted one.
    places, names = np.empty(len(steps)), [f"condition {k}" for k in range(len(groups))]
    for place, rows in enumerate(groups.values(), start=1):
        places[rows] = place
    effect, symbols = "time" if acceleration.pace != 1 else "amount", [parameter(name, False) for name in names]
    own = Link("category", (sp.S.Zero, *symbols), 0.0, "the condition", effect, labels=("", *names))
    marked = replace(steps, stress=np.column_stack([*tested.values(), places]))
    found = _refitted(fit, (*acceleration.links, own), values, marked, dict.fromkeys(names, 0.0))
    order = [list(found.values).index(name) for name in names]
    logs, errors = np.array([found.values[name] for name in names]), np.sqrt(np.diag(found.covariance))[order]
    errors = special.ndtri((1 + level) / 2) * np.where(np.isin(names, found.unbounded), np.inf, errors)
    middles = {name: np.array([np.median(column[rows]) for rows in groups.values()]) for name, column in tested.items()}
    fitted = acceleration.log_ratio(middles, acceleration.reference, values)
    columns = {link.name: list(map(link.given, middles[symbol.name])) for symbol, link in acceleration.symbols.items()}
    table = pd.DataFrame(columns, index=pd.Index(groups, name="condition"))
    with np.errstate(over="ignore"):
        factors = np.exp([fitted, fitted + logs, fitted + logs - errors, fitted + logs + errors]).T
    return pd.concat([table, pd.DataFrame(factors, table.index, ["fitted", "own", "low", "high"])], axis=1)
