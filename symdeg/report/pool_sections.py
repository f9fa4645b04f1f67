"""The sections of a report on a pool of models and on its backtest."""

from collections.abc import Callable

from symdeg.forecast.analysis import Analysis, model_rows
from symdeg.forecast.backtesting import Backtest
from symdeg.report import plots
from symdeg.report.document import Plot, Section, Table, estimate

_CHANGES = {
    "power": "age",
    "power-scale": "level",
    "wandering": "chance",
    "curve-exponential": "a unit's own curve",
    "curve-line": "unit",
    "mean-square-root": "age",
    "mean-power": "age",
    "mean-levelling": "level",
}


def _in_words(name: str) -> str:
    base, *parts = name.split("+")
    return ", ".join(words for mark, words in _CHANGES.items() if mark in parts or base.startswith(mark)) or "nothing"


def pool_section(analysis: Analysis, time: Callable[[float], str]) -> Section:
    """`time` writes an estimate of a life."""
    words = (
        "Each model is weighted by how well it forecasts a unit's later readings from its earlier ones. The interval "
        "allows for the error of the estimates and for the choice of model, and widens with the distance extrapolated."
    )
    if analysis.paths.destructive:
        words = words.replace("it forecasts a unit's later readings from its earlier ones", "it fits, by AIC")
    rows = [
        [row["model"], _in_words(row["model"]), f"{row['weight']:.0%}", time(row["b10"]) if row["weight"] else "–"]
        for row in model_rows(analysis)
    ]
    left_out = [f"{name} could not be fitted. {reason}" for name, reason in analysis.pool.left_out.items()]
    return Section(
        "Pool of models",
        [words, *analysis.lifetime.notes[1:], *_activation_energy(analysis), *left_out],
        Table(["model", "rate varies by", "weight", "B10"], rows),
    )


def _activation_energy(analysis: Analysis) -> list[str]:
    """That of the model which counts most in the answer. The best single model's may be far from it."""
    name, fit = next(iter(analysis.fits.items()))
    if "activation_energy" not in fit.params:
        return []
    energy, error = fit.params["activation_energy"], fit.se["activation_energy"]
    return [
        f"The leading model, {name}, has an activation energy of {estimate(energy, error)} eV, with a standard "
        f"error of {estimate(error, error)}."
    ]


def backtest_section(table: Backtest, time: str) -> Section:
    if not table.units:
        return Section("Backtest", [table.summary], brief=False)
    words = "The whole analysis was done again on the first part of the test alone, to forecast what came later."
    caption = "Each unit's forecast, with its interval, against what happened. A good forecast lies on the line."
    return Section(
        "Backtest",
        [words, table.summary],
        plots=[Plot(caption, lambda ax: plots.backtest(table.frame(), ax, time=time))],
        brief=False,
    )


def backtest_record(table: Backtest) -> dict[str, object]:
    return {"summary": table.summary, "units": table.rows()}


def pool_record(analysis: Analysis) -> list[dict[str, object]]:
    fits = analysis.fits
    return [{**row, "params": fits[row["model"]].params} for row in model_rows(analysis)]
