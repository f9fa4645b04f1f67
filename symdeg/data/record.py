"""The parts of a `Paths` as plain JSON types, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from symdeg.data.origin import Options, Origin, check_positive, start_is_reading
from symdeg.data.readings import Readings, boundaries, check, label_array, plain_label
from symdeg.data.replicates import merged, repeats
from symdeg.data.stresses import StressColumn, checked, separate, stacked
from symdeg.errors import DataError

VERSIONS = (1, 2)
"""Readings that need nothing of version 2 are written as version 1, which every release reads."""
ROLES = ("unit", "time", "value", "stress")

Record = dict[str, Any]  # JSON, whose types are checked as it is read
Parts = tuple[Readings, Origin, Options, dict[str, str], tuple[str, ...]]


def to_record(parts: Parts, resolution: float | None) -> Record:
    readings, origin, options, names, notes = parts
    columns = {name: getattr(readings, name) for name in ("time", "value", "stress", "rows")}
    given = dict(vars(options))
    later = {}
    if not options.destructive:
        del given["destructive"]
    if "destructive" in given or repeats(readings).any() or readings.stresses != (StressColumn(names["stress"]),):
        pairs = zip(readings.stresses, separate(readings.stress), strict=False)
        later = {
            "version": 2,
            "stress": None,
            "stresses": [{"name": own.name, "labels": list(own.labels), "stress": v.tolist()} for own, v in pairs],
            "censored": None if readings.censored is None else readings.censored.tolist(),
        }
    # Pairs, since JSON would turn a numeric key into text.
    start = [list(pair) for pair in options.start.items()] if isinstance(options.start, dict) else options.start
    return {
        "version": 1,
        "units": readings.labels.tolist(),
        "counts": readings.counts.tolist(),
        **{name: None if column is None else column.tolist() for name, column in columns.items()},
        "starts": origin.starts.tolist(),
        "falling": origin.falling,
        "resolution": resolution,
        "options": given | {"start": start},
        "names": dict(names),
        "notes": list(notes),
        "start_notes": list(origin.notes),
    } | later


def from_record(record: Mapping[str, object]) -> tuple[Parts, float | None]:
    try:
        return _from_record(dict(record))
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise DataError(f"The saved readings are damaged: {cause}. Read the original file again.") from None


def _entries(record: Record, key: str, kinds: tuple[type, ...], length: int | None = None) -> list:
    entries = record[key]
    if not isinstance(entries, list) or not set(map(type, entries)) <= set(kinds):
        raise ValueError(f"'{key}' holds the wrong kind of entry")
    if length is not None and len(entries) != length:
        raise ValueError(f"'{key}' has {len(entries)} entries in place of {length}")
    return entries


def _from_record(record: Record) -> tuple[Parts, float | None]:
    if record["version"] not in VERSIONS:
        raise ValueError("their version is not 1 or 2, those that this symdeg reads")
    labels = _entries(record, "units", (int, float, str))
    counts = _entries(record, "counts", (int,), len(labels))
    if len({plain_label(label) for label in labels} - {None}) < len(labels) or min(counts, default=0) < 1:
        raise ValueError("a unit is repeated, unnamed or without readings")
    _entries(record, "time", (int, float), sum(counts))  # before the counts are put in an array, which may overflow

    def column(key: str, length: int = sum(counts), source: Record = record) -> np.ndarray:
        return np.array(_entries(source, key, (int, float), length), dtype=float)

    names = {role: record["names"][role] for role in ROLES}
    if record["version"] == 1:
        saved = (
            [] if record["stress"] is None else [{"name": names["stress"], "labels": [], "stress": record["stress"]}]
        )
    else:
        saved = _entries(record, "stresses", (dict,))
    named = {
        StressColumn(own["name"], tuple(_entries(own, "labels", (str,)))): column("stress", source=own) for own in saved
    }
    if not all(isinstance(name, str) for name in (*names.values(), *(own.name for own in named))):
        raise ValueError("a column's name is not text")
    censored = None if record.get("censored") is None else column("censored")
    if any(own.labels and not np.isin(codes, range(len(own.labels))).all() for own, codes in named.items()) or (
        censored is not None and not (np.isin(censored, (-1, 0, 1)).all() and record["options"].get("destructive"))
    ):
        raise ValueError("a category or a censored reading has an unknown code")
    readings = Readings(
        label_array(labels),
        boundaries(np.array(counts)),
        column("time"),
        column("value"),
        stacked(list(named.values())) if named else None,
        None if record["rows"] is None else np.array(_entries(record, "rows", (int,), sum(counts)), dtype=np.int64),
        None if censored is None else censored.astype(np.int8),
        checked(list(named)) if len(named) > 1 else tuple(named) or (StressColumn(),),
    )
    if record["version"] == 1 and repeats(readings).any():
        raise ValueError("a time is repeated")
    check(readings)
    given = dict(record["options"])
    if isinstance(given["start"], list):
        given["start"] = dict(given["start"])
    options = Options.checked(**given)
    starts, measured = column("starts", len(labels)), start_is_reading(readings, options)
    if options.transform:
        check_positive(readings, starts)
    means = merged(readings, bool(options.transform))[0]
    if (
        not np.isfinite(starts).all()
        or (np.abs(starts - means.value[means.first]) > 1e-14 * np.abs(starts))[measured].any()
    ):
        raise ValueError("the starts don't match the readings")
    if (means.counts <= measured).any() or (options.destructive and readings.counts.max() > 1):
        raise ValueError("a unit has no increment")
    falling = record["falling"]
    if not isinstance(falling, bool) or options.direction == ("rising" if falling else "falling"):
        raise ValueError("the direction is unclear")
    origin = Origin(starts, measured, falling, bool(options.transform), tuple(_entries(record, "start_notes", (str,))))
    resolution = Options.checked(None, None, None, record["resolution"]).resolution
    return (readings, origin, options, names, tuple(_entries(record, "notes", (str,)))), resolution
