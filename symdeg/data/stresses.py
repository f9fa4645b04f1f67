"""The columns that say under what conditions a reading was taken: stresses, and categories such as the supplier."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from symdeg.data.words import listed, quoted
from symdeg.errors import DataError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

MOST_STRESSES, MOST_CATEGORIES = 8, 30


class StressColumn(NamedTuple):
    name: str = "stress"
    labels: tuple[str, ...] = ()
    """Those of a category, whose entries are then places in this tuple."""

    def shown(self, entries: np.ndarray) -> np.ndarray:
        return np.array(self.labels, dtype=object)[entries.astype(int)] if self.labels else entries


def checked(columns: Sequence[StressColumn]) -> tuple[StressColumn, ...]:
    names = [column.name for column in columns]
    if (
        len(names) > MOST_STRESSES
        or len(set(names)) < len(names)
        or (names[1:] and {"unit", "time", "value"} & set(names))
    ):
        raise DataError(
            f"The stresses are named {listed(map(quoted, names), len(names))}. Give at most {MOST_STRESSES}, each with "
            "a name of its own other than unit, time and value."
        )
    for name, labels in columns:
        if len(labels) > MOST_CATEGORIES:
            raise DataError(
                f"The stress {quoted(name)} holds text, and so is a category, but it has {len(labels)} kinds and the "
                f"limit is {MOST_CATEGORIES}. If it should hold numbers, correct its cells."
            )
    return tuple(columns)


def stacked(columns: Sequence[np.ndarray]) -> np.ndarray:
    """One stress is a flat array, and several are a table with a column for each."""
    return columns[0] if len(columns) == 1 else np.column_stack(columns)


def separate(stress: np.ndarray | None) -> list[np.ndarray]:
    return [] if stress is None else [stress] if stress.ndim == 1 else list(stress.T)


def by_name(
    given: "ArrayLike | Mapping[str, ArrayLike]", known: Sequence[StressColumn] = ()
) -> dict[StressColumn, object]:
    """The columns of a mapping or a data frame, with text as codes. A bare array stands for the `known` columns."""
    if hasattr(given, "columns") or isinstance(given, Mapping):
        names = list(getattr(given, "columns", given))  # type: ignore[arg-type]
        if not names:
            raise DataError("`stress` has no column. Give one for each stress, or leave it out.")
        pairs: list[Any] = [(name, given[name]) for name in names]  # type: ignore[index, call-overload]
        return dict(pair if isinstance(pair[0], StressColumn) else _coded(str(pair[0]), pair[1]) for pair in pairs)
    if len(known) > 1 and isinstance(given, np.ndarray) and given.shape[1:] == (len(known),):
        return dict(zip(known, given.T, strict=True))
    column, entries = _coded(known[0].name if len(known) == 1 else "stress", given)
    return {known[0] if len(known) == 1 and not column.labels else column: entries}


def _coded(name: str, given: object) -> tuple[StressColumn, object]:
    try:
        cells = np.asarray(given)
    except ValueError:
        return StressColumn(name), given
    if cells.dtype.kind not in "UO" or not all(isinstance(cell, str) for cell in cells.flat):
        return StressColumn(name), given
    labels, codes = np.unique(cells.astype(str), return_inverse=True)
    if any(map(_is_number, labels)):  # numbers as text, or a slip among them
        return StressColumn(name), given
    return StressColumn(name, tuple(labels.tolist())), codes.reshape(cells.shape)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
