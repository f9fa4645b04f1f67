"""The plot of the equivalence theorem's check."""

from typing import TYPE_CHECKING

from symdeg.report.plots import _GREY, _RED, _axes, _legend

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_NAMED = 8


def draw_gains(gains: "pd.DataFrame", allocation: "pd.DataFrame", ax: "Axes | None") -> "Axes":
    """Against the first stress, with a line for each time or level of another. The plan's conditions are marked."""
    conditions = [name for name in allocation if name != "units"]
    across, *others = sorted(conditions, key=lambda name: gains[name].nunique() == 1)
    ax = _axes(ax, across, "gain from one more unit")
    lines = list(gains.groupby(others)) if others else [((), gains)]
    for number, (key, rows) in enumerate(lines):
        named = len(lines) <= _MOST_NAMED or number in (0, len(lines) // 2, len(lines) - 1)
        words = ", ".join(
            f"{n} {v}" if isinstance(v, str) else f"{n} {v:.4g}" for n, v in zip(others, key, strict=True)
        )
        style = {"label": words or None} if named else {"color": "#cccccc", "zorder": 1}
        ax.plot(rows[across], rows["gain"], ".-", markersize=3, **style)
    ax.axhline(1, color=_GREY, linestyle="--", linewidth=1, label="bound for the best shares")
    used = allocation.merge(gains, on=conditions).fillna({"gain": 0.0})  # a middle stress is held, and has no gain
    ax.plot(used[across], used["gain"], "o", color=_RED, label="this plan, with its units", clip_on=False)
    for place, gain, units in zip(used[across], used["gain"], used["units"], strict=True):
        ax.annotate(str(units), (place, gain), xytext=(0, 6), textcoords="offset points", ha="center", color=_RED)
    ax.set_ylim(0, 1.5 * max(1, gains["gain"].max()))  # with room for the legend
    return _legend(ax)
