"""Matplotlib plots. Each draws on the axes that it is given, or on new ones, and returns them."""

from contextlib import suppress
from numbers import Real
from types import UnionType
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from symdeg.data import Paths
from symdeg.data.words import shown
from symdeg.errors import ModelError, NotAvailableError, SymdegError, held_warnings
from symdeg.forecast.lifetimes import PooledLifetime
from symdeg.inference import diagnostics
from symdeg.inference.empirical.lifetime import EmpiricalLifetime
from symdeg.inference.findings import stress_varies, units_by_stress
from symdeg.inference.intervals import pivots
from symdeg.inference.lifetime import FittedLifetime
from symdeg.inference.remaining import RemainingLife
from symdeg.inference.result import Fit
from symdeg.inference.thresholds import DataThreshold
from symdeg.models.accelerated import acceleration_of, schedule_of
from symdeg.models.form import is_number
from symdeg.models.process import Process, check_confidence
from symdeg.models.scales.exposure import stress_point
from symdeg.models.scales.profiles import Use
from symdeg.numeric import Array, Random
from symdeg.passage.lifetime import Lifetime
from symdeg.report import specimens
from symdeg.symbolic.compiling import compiled, take

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

__all__ = [
    "backtest",
    "budget",
    "burn_in",
    "fleet",
    "lifetime",
    "link",
    "maintenance",
    "paths",
    "residuals",
    "route_errors",
]

_BLUE, _RED, _GREY = "#1f5fa8", "#b3261e", "#555555"
_STRESSES = ("#1f5fa8", "#2e8b6f", "#d98200", "#8a4fb0", "#7a5c3e", "#c2578f", "#17a2b8", "#8c9a1b", "#333333")
_MAX_UNITS, _MAX_POINTS = 300, 5000


def _axes(ax: "Axes | None", across: str, up: str) -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    # A column's name is text, even with dollar signs in it.
    ax.set_xlabel(shown(across), parse_math=False, usetex=False)
    ax.set_ylabel(shown(up), parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e8e8e8", linewidth=0.6)
    ax.set_axisbelow(True)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=6)  # or else times of six digits run into each other
    return ax


def _require(given: object, kind: type | UnionType, wanted: str, level: float = 0.9) -> None:
    if not isinstance(given, kind):
        raise ModelError(f"This plot can't be drawn from a {type(given).__name__}. Give {wanted}.")
    check_confidence(level)


def _legend(ax: "Axes") -> "Axes":
    if ax.get_legend_handles_labels()[0]:
        for text in ax.legend(facecolor="white", edgecolor="none", framealpha=0.7, fontsize="small").get_texts():
            text.set_parse_math(False)
    return ax


def _band(fit: Fit, unit: int, level: float) -> tuple[Array, Array]:
    """The times of one unit's readings, and the central range and median of the levels that the model gives there."""
    data, form, values = fit.readings, fit.model.form, fit.model.values
    steps, rng = form.timed(data.steps, values), np.random.default_rng(0)
    own = slice(*steps.offsets[unit : unit + 2])
    units = int(np.clip(1e5 / (own.stop - own.start), 200, 4000))
    rise, _ = form.walk(values, units, rng)(steps.begin[own, None], steps.end[own, None], np.arange(units))
    rise = rise * compiled(form.amount).one(values | take(stress_point(steps.stress), own.start))
    wear = np.vstack([np.zeros(units), form.observe(np.cumsum(rise, axis=0), values, rng)])
    levels = data.to_level(wear, rng.choice(data.starts, units))
    times = np.concatenate([data.steps.begin[own][:1], data.steps.end[own]])
    return times, np.quantile(levels, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=1)


def paths(
    source: Paths | Fit, threshold: DataThreshold | None = None, ax: "Axes | None" = None, *, level: float = 0.9
) -> "Axes":
    """Plot each unit's readings against time, with the threshold.

    Parameters
    ----------
    source : Paths or Fit
        The readings. A fit adds the band that its model predicts.
    threshold : float, str or distribution, optional
        The failure threshold.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    level : float, default 0.9
        The fraction of the model's units that the band holds.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _require(source.paths if isinstance(source, Fit) else source, Paths, "Paths, or a fit to them", level)
    data = source.readings if isinstance(source, Fit) else source
    ax, steps = _axes(ax, data.names["time"], data.names["value"]), data.steps
    firsts, lasts = steps.offsets[:-1], steps.offsets[1:] - 1
    stresses = units_by_stress(data)
    for k, (name, members) in enumerate(stresses.items()):
        colour = _STRESSES[k % len(_STRESSES)]
        label = name.replace(" = ", " ") if 1 < len(stresses) <= len(_STRESSES) else "units"
        if data.destructive:
            specimens.draw_points(ax, data, members, colour, label.lstrip("_") if k == 0 or label != "units" else None)
        for unit in [] if data.destructive else members[:: 1 + data.n_units // _MAX_UNITS]:
            own = np.arange(firsts[unit], lasts[unit] + 1)[:: 1 + (lasts[unit] - firsts[unit]) // 500]
            levels = data.to_level(np.append(0, steps.wear[own]), data.starts[unit])
            named = unit == members[0] and (k == 0 or label != "units")
            style: dict[str, Any] = {"color": _GREY if len(stresses) == 1 else colour, "linewidth": 0.8, "alpha": 0.75}
            ax.plot(
                np.append(steps.begin[own[0]], steps.end[own]),
                levels,
                label=label.lstrip("_") if named else None,  # a legend leaves out what begins with _
                **style,
            )
        if isinstance(source, Fit) and len(stresses) <= len(_STRESSES):
            times, (low, middle, high) = (specimens.band if data.destructive else _band)(
                source, members[np.argmax(steps.end[lasts[members]])], level
            )
            ax.fill_between(
                times,
                low,
                high,
                color=colour,
                alpha=0.16,
                linewidth=0,
                label=f"model, central {100 * level:g}%" if k == len(stresses) - 1 else None,
            )
            ax.plot(times, middle, color=colour, linewidth=1.8)
    if isinstance(threshold, str | Real):
        for k, line in enumerate(
            np.unique(data.to_level(data.distances(cast(float, threshold)), data.starts).astype(np.float32))[:10]
        ):
            ax.axhline(line, color=_RED, linestyle="--", linewidth=1.1, label=None if k else "threshold")
    return _legend(ax)


def lifetime(
    life: Lifetime, ax: "Axes | None" = None, *, level: float = 0.9, method: str = "auto", rng: Random = 0
) -> "Axes":
    """Plot the fraction that has failed by each time.

    Parameters
    ----------
    life : Lifetime
        The lifetime. One that comes from data also gets a confidence band and the observed failures.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    level : float, default 0.9
        The confidence level of the band.
    method : str, default "auto"
        The method of the confidence intervals.
    rng : int or numpy.random.Generator, default 0
        The seed or generator of the random numbers.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _require(life, Lifetime, "a lifetime, such as fit.lifetime(10)", level)
    data = life.paths if isinstance(life, PooledLifetime) else getattr(getattr(life, "fit", life.model), "paths", None)
    data = data if isinstance(data, Paths) else None
    ax = _axes(ax, "time" if data is None else data.names["time"], "share failed")
    shares = (1 - np.cos(np.linspace(0.1, np.pi - 0.14, 80))) / 2
    times = life.ppf(shares)
    shares, times = shares[np.isfinite(times)], times[np.isfinite(times)]
    ax.plot(times, shares, color=_BLUE, linewidth=1.8, label="model")
    latest = times.max(initial=0)
    ax.plot(life.ppf(0.1), 0.1, "o", color=_BLUE, label="B10")
    if hasattr(life, "conf_int") and times.size:
        with suppress(NotAvailableError), held_warnings():  # the numbers' own warnings are where the numbers are given
            some = shares[np.unique(np.linspace(0, shares.size - 1, 14).astype(int))]
            low, high = interval = life.conf_int("ppf", some, level, method, rng=rng, **_draws(life, level, method))
            high = np.minimum(high, 10 * latest)
            latest = np.nanmax(high, initial=latest)
            ax.fill_betweenx(
                some,
                low,
                high,
                color=_BLUE,
                alpha=0.16,
                linewidth=0,
                label=f"{100 * level:g}% {'credible' if interval.method == 'credible' else 'confidence'} interval",
            )
    observed = data is not None and not data.destructive and not stress_varies(data)
    if data is not None and observed and isinstance(life.threshold, str | Real) and not isinstance(life, RemainingLife):
        table = (
            life.failures if isinstance(life, PooledLifetime) else getattr(getattr(life, "fit", None), "failures", None)
        )
        if table is None:
            _observed(ax, *data.crossings(cast(float, life.threshold)))
        elif table.threshold == life.threshold and ((own := table.outcomes.stress) is None or not np.ptp(own, 0).any()):
            _observed(ax, *table.outcomes.ends)
    if times.size and latest > 30 * times[0] > 0:  # a wide band would squeeze the curve against the axis
        ax.set_xscale("log")
    ax.set_ylim(0, 1.01)
    return _legend(ax)


def _draws(life: Lifetime, level: float, method: str) -> dict[str, int]:
    """Where the degradation to failure varies, each draw costs an average over it. A picture needs fewer than a
    number.
    """
    if is_number(life.distance) or isinstance(life, PooledLifetime):
        return {}
    count = max(int(np.ceil(10 / (1 - level))), 100)
    if isinstance(life, EmpiricalLifetime):
        return {"replications": count}
    pivoted = method in ("auto", "gpq") and isinstance(life, FittedLifetime) and pivots.available(life.fit)
    return {"draws": 2 * count} if pivoted else {}


def _observed(ax: "Axes", times: Array, failed: np.ndarray) -> None:
    """Kaplan and Meier's estimate, up to the last unit's last reading."""
    if failed.any():
        order = np.lexsort((~failed, times))
        share = 1 - np.cumprod(1 - failed[order] / np.arange(times.size, 0, -1))
        ax.step(
            np.append(times.min(), times[order]),
            np.append(0, share),
            where="post",
            color=_RED,
            linewidth=1.2,
            label="observed failures",
        )


def _require_table(table: object, column: str, wanted: str) -> None:
    if column not in getattr(table, "columns", ()):
        raise ModelError(f"This plot can't be drawn from a {type(table).__name__}. Give {wanted}.")


def backtest(table: "pd.DataFrame", ax: "Axes | None" = None, *, time: str = "time") -> "Axes":
    """Plot each unit's forecast time, with its prediction interval, against the time that was observed.

    Parameters
    ----------
    table : DataFrame
        The result of `symdeg.backtest`, or `Analysis.backtest`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    time : str, default "time"
        The word for time in the labels of the axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _require_table(table, "outcome", "analysis.backtest")
    ax = _axes(ax, f"observed {time}", f"forecast {time}")
    styles = {"within": (_BLUE, "o"), "earlier": (_RED, "o"), "later": (_STRESSES[2], "o"), "not yet": (_GREY, ">")}
    words = {"within": "within the interval", "not yet": "not reached by then"}
    for outcome, rows in table.groupby("outcome"):
        colour, marker = styles[str(outcome)]
        ax.vlines(
            rows["observed"], rows["low"], np.minimum(rows["high"], 5 * rows["observed"]), color=colour, alpha=0.4
        )
        ax.plot(
            rows["observed"],
            rows["median"],
            marker,
            color=colour,
            markersize=4,
            label=words.get(str(outcome), f"{outcome} than forecast"),
        )
    if len(table):
        ends = [table["observed"].min(), table["observed"].max()]
        ax.plot(ends, ends, color=_GREY, linewidth=1)
    return _legend(ax)


def fleet(table: "pd.DataFrame", ax: "Axes | None" = None, *, time: str = "time") -> "Axes":
    """Plot the remaining useful life of the 20 most urgent units that still work.

    Parameters
    ----------
    table : DataFrame
        The result of `Analysis.predict`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    time : str, default "time"
        The word for time in the label of the axis.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _require_table(table, "p_fail", "the table of analysis.predict")
    rows, ax = table[table["flag"] != "failed"].head(20), _axes(ax, f"{time} left", "unit")
    places, colours = np.arange(len(rows)), np.where(rows["flag"] == "", _BLUE, _RED)
    ax.hlines(places, rows["low"], np.minimum(rows["high"], 5 * rows["median"]), colors=list(colours), alpha=0.5)
    ax.scatter(rows["median"], places, c=colours, s=16)
    ax.set_yticks(places, [shown(label)[:24] for label in rows.index], parse_math=False, usetex=False)
    if table.attrs.get("horizon"):
        ax.axvline(table.attrs["horizon"], color=_GREY, linestyle="--", linewidth=1, label="horizon")
    ax.invert_yaxis()
    ax.set_xlim(left=0)
    return _legend(ax)


def residuals(fit: Fit, ax: "Axes | None" = None) -> "Axes":
    """Plot the normal score of each increment against time.

    Parameters
    ----------
    fit : Fit
        The fit.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _require(fit, Fit, "a fit")
    ax, stride = _axes(ax, fit.readings.names["time"], "normal score"), 1 + 2 * (len(fit.steps) // _MAX_POINTS)
    ax.axhspan(-1.96, 1.96, color=_BLUE, alpha=0.1, linewidth=0)
    ax.axhline(0, color=_BLUE, linewidth=1)
    ax.plot(
        fit.readings.steps.end[::stride],
        diagnostics.scores(fit.model, fit.readings)[::stride],
        ".",
        color=_GREY,
        alpha=0.6,
        markersize=4,
    )
    return ax


def link(
    fit: Fit,
    stress: str | None = None,
    ax: "Axes | None" = None,
    *,
    use: Use | None = None,
    rates: "pd.DataFrame | None" = None,
) -> "Axes":
    """Plot the fitted link of one stress, with each tested condition's own rate and its confidence interval.

    Parameters
    ----------
    fit : Fit
        A fit to an accelerated test.
    stress : str, optional
        The name of the stress. By default it is the first. The others are taken to their reference values.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on.
    use : float, dict or StressProfile, optional
        The stress in use, to which the link is extended.
    rates : DataFrame, optional
        The table of `fit.stress_rates`, if you have it already or want another level than 90%.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _require(fit, Fit, "a fit")
    acceleration, values = acceleration_of(fit.model), fit.model.values
    chosen = [pair for pair in acceleration.symbols.items() if stress in (None, pair[1].name)]
    if not chosen:
        raise ModelError(f"There is no stress {stress!r:.60} in this fit. It has {', '.join(acceleration.names)}.")
    (symbol, own), rates = chosen[0], fit.stress_rates() if rates is None else rates
    _require_table(rates, "fitted", "the table of fit.stress_rates")
    ax = _axes(ax, own.name, f"{'rate' if own.effect == 'time' else 'amount'}, over that at the reference")

    def factor(levels: Array) -> Array:
        return np.exp(compiled(own.log_factor()).one({**values, "x": levels}))

    tested = own.read(rates.iloc[:, acceleration.names.index(own.name)], "The stress")
    used = np.unique([] if use is None else schedule_of(fit.model, use).conditions[symbol.name])
    middle, low, high = factor(tested) * (rates.iloc[:, -3:].to_numpy().T / rates.iloc[:, -4].to_numpy())
    if own.labels:
        ax.plot(tested, factor(tested), "_", color=_BLUE, markersize=20, markeredgewidth=1.8, label="fitted")
        ax.set_xticks(range(len(own.labels)), [shown(label) for label in own.labels], parse_math=False, usetex=False)
        ax.set_xlim(-0.5, len(own.labels) - 0.5)
    else:
        levels = np.linspace(min(*tested, *used), max(*tested, *used), 100)
        ax.plot(levels, factor(levels), color=_BLUE, linewidth=1.8, label=f"fitted {own.law} link")
    ax.vlines(tested, np.maximum(low, middle / 1e3), np.minimum(high, middle * 1e3), color=_GREY, linewidth=1)
    ax.plot(tested, middle, "o", color=_GREY, markersize=4, label="each condition's own")
    if used.size:
        ax.plot(used, factor(used), "s", color=_RED, markersize=5, label="in use")
    ax.set_yscale("log")
    return _legend(ax)


def route_errors(model: Any, threshold: DataThreshold, ax: "Axes | None" = None, *, points: int = 15) -> "Axes":
    """Plot each numerical method's relative error in the smaller tail, against the mpmath reference.

    Parameters
    ----------
    model : Process
        A model with numbers, such as `fit.model`.
    threshold : float or distribution
        The degradation at which a unit fails.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    points : int, default 15
        The number of times, which run from a probability of failure of 1e-9 to a reliability of 1e-9.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    from scipy.special import ndtr

    from symdeg.checks.verdict import verify

    _require(model, Process, "a model, such as fit.model")
    ax, best = _axes(ax, "time", "relative error of the smaller tail"), model.lifetime(threshold)
    scores = np.linspace(-6, 6, points)
    times = np.where(scores < 0, best.ppf(ndtr(-np.abs(scores))), best.isf(ndtr(-np.abs(scores))))
    tails = [
        ("cdf" if score < 0 else "sf", float(time))
        for score, time in zip(scores, times, strict=True)
        if 0 < time < np.inf
    ]
    checks = [verify(best, *tail) for tail in tails]
    references = np.array([float(check.reference) if check.decided else np.nan for check in checks])
    for method in model.form.methods:
        found = np.full(len(tails), np.nan)
        with suppress(SymdegError), held_warnings():  # the plot shows the very errors that they warn of
            life = model.lifetime(threshold, method, rng=0)
            for k, (quantity, time) in enumerate(tails):
                with suppress(SymdegError):
                    found[k] = getattr(life, quantity)(time)
            ax.semilogy(
                [time for _, time in tails], np.maximum(np.abs(found / references - 1), 1e-16), ".-", label=method
            )
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def burn_in(policy: Any, ax: "Axes | None" = None) -> "Axes":
    """Plot the least expected cost for each burn-in time.

    Parameters
    ----------
    policy : Policy
        The result of `symdeg.burn_in`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = _axes(ax, "burn-in time" if policy.fit is None else policy.fit.readings.names["time"], "expected cost")
    ax.plot(policy.by_time.index, policy.by_time["cost"], ".-", color=_BLUE, label="best for that time")
    ax.plot(policy.time, policy.cost, "o", color=_RED, label="this policy")
    ax.axhline(policy.cost_without_burn_in, color=_GREY, linestyle="--", linewidth=1, label="no burn-in")
    ax.set_ylim(bottom=0)
    return _legend(ax)


def budget(plan: Any, ax: "Axes | None" = None, *, budgets: ArrayLike | None = None) -> "Axes":
    """Plot the variance that the best test plan reaches for each budget.

    Parameters
    ----------
    plan : Plan
        The result of `plan_test`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.
    budgets : array_like, optional
        The budgets. By default they run from half of the plan's to twice it.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax, table = _axes(ax, "budget", "variance of the quantile"), plan.by_budget(budgets)
    ax.plot(table.reset_index()["budget"], table["variance"], ".-", color=_BLUE, label="best plan")
    ax.plot(plan.budget, plan.variance, "o", color=_RED, label="this plan")
    ax.set_yscale("log")
    return _legend(ax)


def maintenance(policy: Any, ax: "Axes | None" = None) -> "Axes":
    """Plot the cost rate of maintenance against the interval and the limit, or against the replacement age.

    Parameters
    ----------
    policy : MaintenancePolicy
        The result of `symdeg.maintain`. An adaptive one is shown by the periodic policies that it was held against.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    table, marked = policy.surface(), policy.periodic or policy
    least = table.to_numpy().min()
    if policy.rule == "age":
        ax = _axes(ax, "replacement age", "cost rate")
        ax.plot(table.index, table["cost_rate"], color=_BLUE, label="replace at that age")
        ax.plot(policy.age, policy.cost_rate, "o", color=_RED, label="this policy")
        failure = policy.comparison.loc["run to failure", "cost_rate"]
        ax.axhline(failure, color=_GREY, linestyle="--", linewidth=1, label="run to failure")
        ax.set_ylim(0, 1.3 * max(failure, 2 * least, policy.cost_rate))
        return _legend(ax)
    ax, levels = _axes(ax, "inspection interval", "limit"), least * np.array([1, 1.02, 1.05, 1.1, 1.2, 1.5, 2, 3])
    bands = ax.contourf(table.index, table.columns, np.log(table.T), np.log(levels), cmap="Blues_r", extend="max")
    scale = ax.figure.colorbar(bands, ax=ax, label="cost rate")
    scale.set_ticks(np.log(levels).tolist(), labels=[f"{level:.3g}" for level in levels])
    if marked.inspects:
        limit = np.clip(marked.limit, table.columns.min(), table.columns.max())
        label = "this policy" if marked is policy else "best periodic policy"
        ax.plot(marked.interval, limit, "o", color=_RED, markeredgecolor="white", clip_on=False, label=label)
    return _legend(ax)
