"""Goodness of fit: residuals, differences between units, and observed against predicted failures."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy as sp
from scipy import special

from symdeg.data import Paths
from symdeg.data.threshold import first_crossings
from symdeg.errors import NotAvailableError
from symdeg.inference.rounding import Gauge
from symdeg.inference.rows import Rows, on_clock
from symdeg.inference.units import effect_moments, group_probabilities, unit_sums
from symdeg.models.accelerated import Accelerated
from symdeg.models.evidence import Evidence
from symdeg.models.likelihood import DATA, UnitLikelihood
from symdeg.models.mixture import MixtureForm
from symdeg.models.process import Process, ProcessForm
from symdeg.numeric import Array
from symdeg.symbolic.compiling import compiled

if TYPE_CHECKING:
    import pandas as pd

    from symdeg.inference.result import Fit

LEVEL = 0.01
"""A check fails below this p-value. It is strict, since there are several checks."""


class Finding(NamedTuple):
    check: str
    statistic: float
    p_value: float
    ok: bool
    detail: str


def scores(model: Process, paths: Paths) -> Array:
    """Each step's normal score, with the unit's random parameter at its posterior mean and its groups weighed."""
    form, steps = model._form, paths.steps
    at, rows = unit_sums(model, steps), Rows(form, steps, (), set(DATA))(model._values)[0]

    if not form.dips(model._values) and not steps.dy.all():  # score a flat step amid the small steps that it stands for
        rows["x"] = np.where(steps.dy == 0, Gauge.of(paths).widths(steps) / 3, steps.dy)

    def log_tails(part: ProcessForm, likelihood: UnitLikelihood) -> Array:
        effects = {name: mean[steps.unit] for name, (mean, _) in effect_moments(likelihood, at, paths.n_units).items()}
        return np.array(
            compiled(*(sp.log(tail, evaluate=False) for tail in part.step_tails()))(
                {**model._values, **rows, **effects}
            )
        )

    likelihood = form.likelihood()
    if isinstance(form, MixtureForm):
        shares = group_probabilities(likelihood, at)[:, None, steps.unit]
        parts = [log_tails(group, own) for group, (_, own) in zip(form.groups, likelihood.groups, strict=True)]
        below, above = special.logsumexp(parts, b=shares, axis=0)
    else:
        below, above = log_tails(form, likelihood)
    return np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))


def residuals(model: Process, paths: Paths) -> "pd.DataFrame":
    import pandas as pd

    steps = paths.steps
    return pd.DataFrame(
        {"unit": paths.units[steps.unit], "time": steps.end, "increment": steps.dy, "residual": scores(model, paths)}
    )


def _shape(values: Array) -> Finding | None:
    from scipy import stats

    if values.size < 8:
        return None
    statistic, p = stats.shapiro(values) if values.size <= 5000 else stats.normaltest(values)
    detail = (
        "The steps have the shape that the model gives them."
        if p >= LEVEL
        else "The steps don't have the shape that the model gives them."
    )
    return Finding("residuals", float(statistic), float(p), bool(p >= LEVEL), detail)


def _trend(values: Array, times: Array) -> Finding | None:
    """The correlation of the residuals with the rank of their time."""
    if values.size < 8 or np.ptp(times) == 0:
        return None
    r = float(np.corrcoef(values, np.searchsorted(np.sort(times), times))[0, 1])
    p = float(2 * special.stdtr(values.size - 2, -abs(r) * np.sqrt((values.size - 2) / max(1 - r * r, 1e-300))))
    way = "speeds up" if r > 0 else "slows down"
    return Finding(
        "trend",
        r,
        p,
        p >= LEVEL,
        "The residuals show no trend in time." if p >= LEVEL else f"The wear {way} more than the model's clock does.",
    )


def _differences(fit: "Fit") -> Finding | None:
    """An F test of the units' rates against the scatter of steps within a unit, weighted by the steps' lengths."""
    steps, form = fit.paths.steps, fit.model._form
    evidence = Evidence.of(steps.dy, on_clock(form.operational_time(), steps, fit.model._values)[0][0], steps.offsets)
    between, within = fit.paths.n_units - 1, len(steps) - fit.paths.n_units
    if min(between, within) < 1 or not evidence.scatter.sum() > 0:
        return None
    ratio = float(evidence.duration @ (evidence.rates - evidence.rate) ** 2) / between / evidence.variance(within=True)
    p, allowed = float(special.fdtrc(between, within, ratio)), form.units_differ()
    if p >= LEVEL:
        detail = "The units show no clear difference in their rates."
    elif allowed:
        detail = "The units wear at different rates, and the model allows for it."
    else:
        detail = (
            f"The units wear at different rates (p = {p:.1g}), but this model takes them as alike, so it understates "
            "early failure."
        )
    return Finding("differences between units", ratio, p, p >= LEVEL or allowed, detail)


def unmodelled_differences(fit: "Fit") -> list[str]:
    finding = _differences(fit) if isinstance(fit.paths, Paths) else None
    return [] if finding is None or finding.ok else [f"{finding.detail} See symdeg.compare."]


def _failures(fit: "Fit", threshold: float | str) -> Finding:
    """The number of failures by the end of the test, against the sum of the units' chances.

    A unit that was taken off test when it failed counts until its fellows' test ended: otherwise the stopping would
    bias it.
    """
    from scipy import stats

    form, paths = fit.model._form, fit.paths
    steps = form.timed(paths.steps, fit.model._values)
    times, failed = first_crossings(steps, paths.distances(threshold))
    ends = steps.end[steps.offsets[1:] - 1]
    accelerated = isinstance(fit.model, Accelerated)
    fellows = np.asarray(steps.stress)[steps.offsets[:-1]] if accelerated else np.zeros(ends.size)
    for mine in (fellows == level for level in np.unique(fellows)):
        ends[mine & failed] = np.median(times[mine]) if failed[mine].all() else ends[mine].max()
    life = fit.lifetime(threshold, stress=form.reference if accelerated else None, samples=20_000, rng=0)  # type: ignore[attr-defined]
    horizons, which = np.unique(ends, return_inverse=True)
    shares = np.exp(life._estimate("cdf", horizons).log)[which]
    observed = int(np.count_nonzero(failed & (times <= ends)))
    law = (
        stats.poisson_binom(shares)
        if horizons.size > 1 and ends.size <= 2000
        else stats.binom(ends.size, shares.mean())
    )
    p = float(min(1, 2 * law.cdf(observed), 2 * law.sf(observed - 1)))
    when = f"time {horizons[0]:.6g}" if horizons.size == 1 and not accelerated else "the end of the test"
    detail = f"By {when}, {observed} of {ends.size} units had failed, and the model expects {shares.sum():.3g}."
    return Finding("failures", observed, p, p >= LEVEL, detail)


def _transform(fit: "Fit") -> Finding | None:
    if fit._estimates.matching is None or not fit.overidentification.df:
        return None
    statistic, _, p = fit.overidentification
    detail = f"The model's transform {'matches' if p >= LEVEL else 'differs from'} that of the steps."
    return Finding("over-identification", statistic, p, p >= LEVEL, detail)


def findings(fit: "Fit", threshold: float | str | None) -> list[Finding]:
    """Those of the checks for which there are enough data."""
    try:
        values = scores(fit.model, fit.paths)
    except NotAvailableError:  # a model known only by its transform has no residuals
        values = np.full(len(fit.paths.steps), np.nan)
    finite = np.isfinite(values)
    found = (
        None if fit._gauge else _shape(values[finite]),  # rounded steps have no continuous shape to test
        _trend(values[finite], fit.paths.steps.end[finite]),
        _differences(fit),
        _transform(fit),
        None if threshold is None else _failures(fit, threshold),
    )
    return [finding for finding in found if finding is not None]


def check(fit: "Fit", threshold: float | str | None) -> Any:
    import pandas as pd

    return pd.DataFrame(findings(fit, threshold), columns=Finding._fields).set_index("check")
