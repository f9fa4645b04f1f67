"""What the numbers of a column say about its role."""

import numpy as np

from symdeg.data.files.cells import Column
from symdeg.data.files.names import hint


def present(column: Column) -> np.ndarray:
    return column.numbers[np.isfinite(column.numbers)]


def repeats(column: Column) -> bool:
    """Could these be labels: text or whole numbers, each seen twice on average or left blank below its first row?"""
    if column.kind == "number" and hint(column.name) != "unit" and (present(column)[:1000] % 1).any():
        return False
    if column.kind == "date" and hint(column.name) == "time":  # under another name, 2023-001 may be a lot
        return False
    return 2 * len(column.labels[0]) <= len(column.rows)


def counts_rows(column: Column) -> bool:
    numbers = np.sort(present(column))
    return len(numbers) > 2 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def is_numbered(unit: Column) -> bool:
    labels = unit.labels[0]
    return labels.dtype.kind == "i" and len(labels) > 0 and labels[-1] - labels[0] < 1.25 * len(labels)


def _sample(unit: Column | None, time: Column, value: Column) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Codes, times and values of the first 200 units, in order."""
    codes = unit.labels[1] if unit else np.zeros(len(time.rows), dtype=int)
    kept = np.flatnonzero((codes >= 0) & (codes < 200) & np.isfinite(time.numbers) & np.isfinite(value.numbers))[
        :50_000
    ]
    kept = kept[np.lexsort((time.numbers[kept], codes[kept]))]
    return codes[kept], time.numbers[kept], value.numbers[kept]


def differences(unit: Column | None, time: Column, value: Column) -> tuple[np.ndarray, np.ndarray]:
    codes, times, values = _sample(unit, time, value)
    within = codes[1:] == codes[:-1]
    return np.diff(times)[within], np.diff(values)[within]


def combinations(*columns: Column) -> int:
    """How many different rows these columns have, among the first of the table."""
    codes = [own.labels[1] if own.kind == "text" else np.nan_to_num(own.numbers, nan=-1.0) for own in columns]
    return len(np.unique(np.column_stack([own[:50_000] for own in codes]), axis=0))


def is_path(unit: Column | None, time: Column, value: Column, value_known: bool) -> bool:
    gaps, rises = differences(unit, time, value)
    codes, times, _ = _sample(unit, time, value)
    if not len(gaps) or gaps.min() == 0 or times.min() < 0 or abs(rises.sum()) <= 0.5 * np.abs(rises).sum():
        return False
    # A rising value would pass for a time, but for this: units are inspected on one schedule.
    shared = codes[-1] > codes[0] and len(times) >= 0.6 * len(np.unique(codes)) * len(np.unique(times))
    return bool(value_known or shared or (len(gaps) > 2 and np.allclose(gaps, gaps[0], rtol=1e-6, atol=0)))


def looks_swapped(unit: Column | None, time: Column, value: Column) -> bool:
    """Does the value advance in equal steps while the time does not? Inspections do that, and degradation doesn't."""
    head = present(value)[:2000]
    if len(np.unique(head)) > len(np.unique(present(time)[:2000])):
        return False
    gaps, rises = differences(unit, value, time)
    even = [len(steps) >= 10 and steps[0] > 0 and np.allclose(steps, steps[0], atol=0) for steps in (gaps, rises)]
    return bool(even[0] and not even[1])
