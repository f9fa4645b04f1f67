"""Dates and durations written as text."""

import re
import warnings
from typing import TYPE_CHECKING

import numpy as np

from symdeg.data.words import option, quoted
from symdeg.errors import DataError

if TYPE_CHECKING:
    from symdeg.data.files.cells import Dialect

MICROSECONDS = {"seconds": 1e6, "minutes": 6e7, "hours": 3.6e9, "days": 8.64e10, "weeks": 6.048e11, "years": 3.15576e13}

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_CLOCK = r"(?:(?:T|,? +)[0-9]{1,2}:[0-9:.]{2,15} ?(?:[ap]m)? ?(?:Z|UTC|GMT|[-+][0-9:]{2,5})?)?"
_YEAR_LAST = r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})[-/.] ?([0-9]{4}|[0-9]{2})"
_DURATION = r"([0-9]{1,9}):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)"
DATE = re.compile(
    rf"(?:[0-9]{{4}}[-/.][0-9]{{1,2}}[-/.][0-9]{{1,2}}|{_YEAR_LAST}|[0-9]{{1,2}}[-. ]+{_MONTH}[-, ]+[0-9]{{2,4}}"
    rf"|{_MONTH} [0-9]{{1,2}},? [0-9]{{4}}){_CLOCK}|{_DURATION}",
    re.IGNORECASE,
)


def parse_dates(texts: list[str], column: str, dialect: "Dialect") -> tuple[np.ndarray, bool]:
    """Microseconds (NaN where unreadable), and whether they are calendar dates rather than h:mm:ss durations."""
    import pandas as pd

    durations = [re.fullmatch(_DURATION, text) for text in texts[:100]]
    if 2 * sum(map(bool, durations)) > len(durations):
        spans = (re.fullmatch(_DURATION, text) for text in texts)
        seconds = [3600 * int(span[1]) + 60 * int(span[2]) + float(span[3]) if span else np.nan for span in spans]
        return np.array(seconds) * 1e6, False
    dates = pd.Series(_year_first([text if DATE.fullmatch(text) else "" for text in texts], column, dialect))
    dates = dates.mask(dates.str.fullmatch(r"[0-9:.]*"), "")
    instants = np.full(len(dates), np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on the formats that it infers
        for spelling in "ISO8601", "mixed":
            if (left := np.isnan(instants) & (dates != "").to_numpy()).any():
                parsed = pd.to_datetime(dates[left], format=spelling, utc=True, errors="coerce")
                moments = parsed.dt.tz_localize(None).to_numpy().astype("datetime64[us]")
                instants[left] = np.where(np.isnat(moments), np.nan, moments.astype(np.int64))
    return instants, True


def _year_first(texts: list[str], column: str, dialect: "Dialect") -> list[str]:
    """Rewrite 31/01/2024 as 2024-01-31, with one order of day and month for the whole column."""
    pattern = re.compile(_YEAR_LAST + r"(?![0-9]),?(.*)")
    found = [pattern.fullmatch(text) for text in texts]
    dates = [date for date in found if date]
    if dates and dialect.dayfirst is None:
        # Nobody who writes dates with points puts the month first.
        orders = {True for date in dates if int(date[1]) > 12} | {False for date in dates if int(date[3]) > 12}
        orders = orders or {True for date in dates if date[2] == "."}
        if len(orders) != 1:
            raise DataError(
                f"Dates such as {quoted(dates[0][0])} in column {quoted(column)} are ambiguous: the day or the month "
                "may come first. Say which with dayfirst=True or False (--dayfirst or --no-dayfirst)."
            )
        dialect.dayfirst = orders.pop()
        first = "day" if dialect.dayfirst else "month"
        dialect.note(f"Dates were read with the {first} first; {option('dayfirst')} sets the order.")

    def rewritten(date: re.Match[str]) -> str:
        day, month = (date[1], date[3]) if dialect.dayfirst else (date[3], date[1])
        year = date[4] if len(date[4]) == 4 else ("20" if int(date[4]) < 69 else "19") + date[4]
        return f"{year}-{month:0>2}-{day:0>2}{date[5]}" if int(month) <= 12 else ""

    dashed = (re.sub(r"^([0-9]{4})[/.]([0-9]+)[/.]", r"\1-\2-", text) if text[4:5] != "-" else text for text in texts)
    return [rewritten(date) if date else text for date, text in zip(found, dashed, strict=True)]
