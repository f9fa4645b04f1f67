"""A Bayesian fit's priors and posterior, in words, a table and plots."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from symdeg.inference.posterior import Posterior
from symdeg.inference.result import Fit
from symdeg.report.document import Plot, Section, Table, limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PREDICTIVE = "The lives are posterior predictive: they allow for what the priors and the data leave unknown."


def posterior_record(fit: Fit, level: float) -> dict[str, Any] | None:
    if (posterior := fit.estimates.posterior) is None:
        return None
    chains, draws = posterior.diverging.shape
    table = fit.summary().join(fit.conf_int(level)[["low", "high"]])
    diverged = int(posterior.diverging.sum())
    return {"chains": chains, "draws": draws, "diverged": diverged, "parameters": table.to_dict("index")}


def posterior_sections(fit: Fit | None, level: float) -> list[Section]:
    if fit is None or (posterior := fit.estimates.posterior) is None:
        return []
    intervals = fit.conf_int(level)
    rows = [
        [
            name,
            *limits(*intervals.loc[name])[1:],
            f"{own.r_hat:.3f}",
            f"{min(own.ess_bulk, own.ess_tail):.0f}",
        ]
        for name, own in posterior.mixing.items()
    ]
    paragraphs = [
        f"The estimates above are posterior medians, from {posterior.sampling()}. The table has {100 * level:g}% "
        "credible intervals. R-hat is near 1 if the chains agree.",
        *(f"The prior of {name} is {prior}." for name, prior in posterior.priors.items()),
    ]
    plots = [
        Plot(f"The posterior of {name}, by each chain. They should agree.", partial(_chains, posterior, name))
        for name in posterior.draws
    ]
    table = Table(["parameter", "low", "high", "R-hat", "effective sample size"], rows)
    return [Section("Priors and posterior", paragraphs, table, plots)]


def _chains(posterior: Posterior, name: str, ax: "Axes") -> "Axes":
    table = posterior.draws[name]
    low, high = np.quantile(table, [0.002, 0.998])
    wide = high > 30 * low > 0
    edges = np.geomspace(low, high, 31) if wide else np.linspace(low, high, 31)
    for chain in table:
        ax.stairs(np.histogram(chain, edges)[0] / chain.size, edges)
    ax.set_xscale("log" if wide else "linear")
    ax.set_xlabel(name, parse_math=False)
    ax.set_ylabel("share of the draws")
    return ax
