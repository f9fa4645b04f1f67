"""What a command has to say, before it is set for a terminal, a browser or a program.

All its strings are plain text.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from symdeg.data import Paths
from symdeg.data.words import shown
from symdeg.digits import margin, rounded, with_limits
from symdeg.errors import held_warnings
from symdeg.symbolic.formula import Formula


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    @classmethod
    def of(cls, frame: Any) -> "Table":
        rows = [list(map(_cell, row)) for row in frame.itertuples(index=False)]
        return cls([str(name).replace("_", " ") for name in frame.columns], rows)

    def numeric(self, column: int) -> bool:
        return all(
            not row[column] or row[column][0] in "-–0123456789" or row[column] == "infinite" for row in self.rows
        )


class Plot(NamedTuple):
    caption: str
    draw: Callable[[Any], Any]
    """Draws on the axes that it is given."""


@dataclass
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    table: Table | None = None
    plots: Sequence[Plot] = ()
    formulas: Callable[[], Sequence[tuple[str, Formula]]] | None = None
    brief: bool = True
    """Whether the terminal shows it too."""


@dataclass
class Document:
    title: str
    answer: Sequence[str]
    figures: Sequence[tuple[str, str]]
    sections: list[Section]
    record: dict[str, Any]
    """The same results for a program."""
    warnings: list[str] = field(default_factory=list)


def number(value: Any, digits: int = 5) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if isinstance(value, int | np.integer) or 10**digits <= abs(value) < 1e10:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def estimate(value: float, error: float) -> str:
    """To the digits that its uncertainty supports, or as `number` gives it if that is not known."""
    return rounded(value, error, commas=True) if math.isfinite(value) and 0 < error < math.inf else number(value)


def limits(value: float, low: float, high: float) -> list[str]:
    """An estimate and the ends of its interval, to the digits that the interval supports."""
    known = math.isfinite(margin(value, low, high))
    pairs = zip((value, low, high), with_limits(value, low, high, commas=True), strict=True)
    return [text if known and math.isfinite(own) else number(own) for own, text in pairs]


def parameter_table(params: Mapping[str, float], errors: Mapping[str, float]) -> Table:
    rows = [[name, *(estimate(own, errors[name]) for own in (value, errors[name]))] for name, value in params.items()]
    return Table(["parameter", "estimate", "standard error"], rows)


def time_unit(paths: Paths | None) -> str:
    """What follows a time, such as " hours", if the name of the column of times is a unit."""
    name = "" if paths is None else paths.names["time"].lower()
    return f" {name}" if name in ("seconds", "minutes", "hours", "days", "weeks", "months", "years", "cycles") else ""


def threshold_words(threshold: object, paths: Paths | None) -> str:
    if str(threshold).endswith("%"):
        return f"{shown(threshold)} of the start"
    name = "value" if paths is None else paths.names["value"]
    return shown(threshold) if name == "value" else f"{shown(name)} = {shown(threshold)}"


def _cell(value: Any) -> str:
    if isinstance(value, tuple):  # ranges, as pairs of ends
        return ", ".join(" to ".join(map(number, ends)) for ends in value) or "none"
    return value if isinstance(value, str) else number(value)


def plain(record: Any) -> Any:
    """In the types of strict JSON, which has no infinity: that and NaN become null."""
    if isinstance(record, dict):
        return {str(key): plain(value) for key, value in record.items()}
    if isinstance(record, list | tuple | np.ndarray):
        return [plain(value) for value in record]
    record = record.item() if isinstance(record, np.generic) else record
    return None if isinstance(record, float) and not math.isfinite(record) else record


@contextmanager
def collecting(messages: list[str]) -> Iterator[None]:
    """Add each of our warnings to the list, once."""
    with held_warnings() as held:
        yield
    messages += [message for message in dict.fromkeys(map(str, held)) if message not in messages]
