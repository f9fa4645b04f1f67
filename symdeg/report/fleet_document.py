"""The forecasts for units in service, in words and tables, and as CSV."""

import csv
import io
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from symdeg.data.words import counted
from symdeg.forecast.analysis import Analysis
from symdeg.models.scales.profiles import StressProfile, Use
from symdeg.report import plots
from symdeg.report.document import Document, Plot, Section, Table, limits, number, threshold_words, time_unit
from symdeg.report.pool_sections import backtest_record, backtest_section
from symdeg.report.stress_sections import use_words

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = 40
_LEFT = ["median", "low", "high"]
_BLOCK = 20_000
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def fleet_document(
    analysis: Analysis, table: "pd.DataFrame", name: str, all_units: bool = False, stress: Use | None = None
) -> Document:
    """Only if `all_units` does the record hold every unit, which takes much memory for a large fleet."""
    paths, level, horizon = analysis.paths, table.attrs["level"], table.attrs["horizon"]
    unit, backtest = time_unit(paths), analysis.tested
    failed, unlike = (int((table["flag"] == flag).sum()) for flag in ("failed", "unlike any seen"))
    working = table[table["flag"] != "failed"]
    answer = [f"Of {counted(len(table), 'unit')}, {failed:,} reached {threshold_words(analysis.threshold, paths)}."]
    figures = [("Units", number(len(table))), ("Failed", number(failed)), ("Unlike any seen", number(unlike))]
    if horizon is not None:
        expected = float(working["p_fail"].sum())
        answer.append(f"Of the others, about {expected:,.1f} are expected to reach it within {number(horizon)}{unit}.")
        figures.append((f"Expected to fail within {number(horizon)}{unit}", f"{expected:,.1f}"))
    if len(working):
        median, low, high = limits(*working.iloc[0][_LEFT])
        answer.append(
            f"The most urgent is unit {working.index[0]}, with {median}{unit} left "
            f"({100 * level:g}% prediction interval {low} to {high})."
        )
    if analysis.link is not None:
        answer.append(_stress_words(analysis, stress))
    answer.append(backtest.summary)
    columns = ["age", "low", "median", "high", *([] if horizon is None else ["p_fail"])]
    rows = [[str(label), *_cells(row)[: len(columns)], row["flag"]] for label, row in table.head(_SHOWN).iterrows()]
    words = [f"The time left counts from the last reading. Low and high are its {100 * level:g}% prediction interval."]
    if len(table) > _SHOWN:
        words.append(f"These are the {_SHOWN} most urgent. --csv and --json give all.")
    plot = Plot(
        "The most urgent units that still work, with their intervals.",
        partial(plots.fleet, table, time=paths.names["time"]),
    )
    sections = [
        Section(
            "Units, most urgent first", words, Table(["unit", *columns, "flag"], rows), [plot] if len(working) else []
        ),
        backtest_section(backtest, paths.names["time"]),
    ]
    warnings = list(analysis.warnings)
    if unlike:
        warnings.append(
            f"The readings of {counted(unlike, 'unit')} are unlike any in the analysis, so that forecast is doubtful."
        )
    if backtest.misses_early:
        warnings.append(f"In the backtest, units failed before their forecasts. {backtest.summary}")
    record = {"answer": " ".join(answer), "level": level, "horizon": horizon, "backtest": backtest_record(backtest)}
    record["units"] = (table if all_units else table.head(_SHOWN)).reset_index().to_dict("records")
    return Document(f"Remaining useful life of the units in {name}", answer, figures, sections, record, warnings)


def _stress_words(analysis: Analysis, stress: Use | None) -> str:
    fit = next(iter(analysis.fits.values()))
    if stress is not None:
        return f"From now on the units run{use_words(fit, stress)}."
    if analysis.stress is None or isinstance(analysis.stress, StressProfile):
        return "Each unit stays at its last stress."
    return f"Each unit stays at its last stress, or{use_words(fit, analysis.stress)} if the file gives none."


def _cells(row: "pd.Series") -> list[str]:
    (median, low, high), chance = limits(*row[_LEFT]), row["p_fail"]
    return [number(row["age"]), low, median, high, f"{chance:.3f}" if np.isfinite(chance) else number(chance)]


def as_csv(table: "pd.DataFrame") -> Iterator[str]:
    """A block at a time. Names are quoted, and one that a spreadsheet would run as a formula gets an apostrophe."""
    yield ",".join(["unit", *table.columns]) + "\n"
    for first in range(0, len(table), _BLOCK):
        text, block = io.StringIO(), table.iloc[first : first + _BLOCK]
        names = (
            f"'{name}" if isinstance(name, str) and name.lstrip(" ").startswith(_FORMULA_MARKS) else name
            for name in block.index
        )
        cells = block.astype(object).where(block.notna(), "").to_numpy().tolist()
        csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerows(
            [name, *row] for name, row in zip(names, cells, strict=True)
        )
        yield text.getvalue()
