"""A policy applied to today's readings."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from symdeg.data import Paths, read
from symdeg.errors import DataWarning, warn
from symdeg.forecast.fleet import Fleet
from symdeg.inference.linking import stress_for
from symdeg.models.scales.exposure import stress_point
from symdeg.numeric import Array
from symdeg.planning.maintenance.rules import Adaptive, Rule
from symdeg.planning.maintenance.solving import Problem
from symdeg.planning.maintenance.subject import Subject
from symdeg.symbolic.compiling import compiled
from symdeg.symbols import x

if TYPE_CHECKING:
    import pandas as pd

_DUE = 0.99  # of the time to the first inspection: a reading this late is that inspection


def decisions(
    problem: Problem, rule: Rule, inspects: bool, searched: bool, source: Any, reading: Mapping[str, Any]
) -> "pd.DataFrame":
    import pandas as pd

    subject = problem.subject
    like = subject.paths
    if like is None:
        like = source = source if isinstance(source, Paths) else _read(subject, source, reading)
        if subject.data is not None and (like.direction, like.transform) != (
            way := (subject.data.direction, subject.data.transform)
        ):
            like = source = like.replace(direction=way[0], transform=way[1])
    fleet = Fleet.of(source, like, **reading)
    firsts, last = fleet.offsets[:-1], fleet.offsets[1:] - 1
    if subject.data is None or subject.thresholds.law is not None:
        distances = np.full(last.size, subject.end - subject.start)
    else:
        distances = fleet.distances(like, subject.threshold)
    # A reading with error may cross the threshold and come back, but a true level that has crossed is a failure.
    highest = np.maximum.reduceat(fleet.wear, firsts) if subject.is_sharp else fleet.wear[last]
    failed = (subject.thresholds.law is None) & ((highest >= distances * (1 - 1e-12)) | (distances <= 0))
    history, nudge = _ages(subject, fleet), 1 + 1e-12  # a reading that equals the limit has reached it, however rounded
    ages, counts = history[last], np.diff(fleet.offsets)
    with np.errstate(all="ignore"):
        shown = subject.level(subject.start + fleet.wear, subject.start + np.repeat(distances, counts))
        levels = _smoothed(rule, history, shown, firsts, counts) if isinstance(rule, Adaptive) else shown[last]
        waits = (
            rule.waits(ages, subject.start + (levels - subject.start) * nudge, subject.max_age)
            if inspects
            else np.maximum(min(rule.first, subject.max_age) - ages, 0)
        )
    if inspects and searched and (young := ages < _DUE * rule.first).any():
        waits[young] = _before_the_first(problem, rule, ages[young], levels[young], waits[young])
    waits = np.where(failed | (ages >= subject.max_age), 0.0, waits)
    columns = {
        "age": fleet.times[last],
        "reading": like.to_level(fleet.wear[last], fleet.starts),
        "decision": np.where(waits > 0, "inspect" if inspects else "keep", "replace").astype(object),
        "wait": waits,
        "next_time": np.where(waits > 0, fleet.times[last] + waits, np.nan),
        "failed": failed,
    }
    return pd.DataFrame(columns, index=pd.Index(fleet.labels, name="unit")).iloc[np.lexsort((-levels, waits))]


def _read(subject: Subject, source: Any, reading: Mapping[str, Any]) -> Paths:
    """Where no earlier readings show how the signal runs, a level scale may."""
    process, known = subject.members[0].process, dict[str, Any](destructive=False)
    signal, direction = process.form.scale.signal()
    if subject.data is None and signal != x:
        known |= {"direction": direction, "start": float(compiled(signal).one({**process.values, x.name: 0.0}))}
    paths = read(source, **(given := known | dict(reading)))
    if subject.data is None and subject.dips and paths.direction == "falling" and "direction" not in given:
        warn(
            "These readings mostly fall, so a fall is taken as degradation. If the signal rises as a unit degrades, "
            "give direction='rising' (--direction rising).",
            DataWarning,
        )
    return paths


def _smoothed(rule: Adaptive, ages: Array, levels: Array, firsts: np.ndarray, counts: np.ndarray) -> Array:
    """Each unit's level at its last reading, after the rule has seen them all in turn."""
    found, past, seen = np.empty(firsts.size), np.zeros((2, firsts.size)), np.zeros(firsts.size)
    units = np.arange(firsts.size)
    for k in range(counts.max()):
        going = counts[units] > k
        units, past, rows = units[going], past[:, going], firsts[units[going]] + k
        found[units] = rule.smoothed(past, ages[rows] - seen[going], ages[rows], levels[rows])
        seen = ages[rows]
    return found


def _before_the_first(problem: Problem, rule: Rule, ages: Array, levels: Array, waits: Array) -> Array:
    """The waits of units that were read before their first inspection is due.

    A rule that replaces a typical unit at that inspection has a limit that says nothing of younger ones. Each of them
    waits for it, and counts as no younger than a typical unit with its level.
    """
    path, typical, _ = problem.typical_path()
    problem.release()
    first = np.array([rule.first])
    if rule.waits(first, np.interp(first, typical, path))[0] > 0:
        return waits
    return np.maximum(first - np.maximum(ages, np.interp(levels, path, typical)), 0)


def _ages(subject: Subject, fleet: Fleet) -> Array:
    """At each reading, how long the unit would have had to be at the stress in use to age as much."""
    _, used, _, source = subject.members[0]
    if source.form.acceleration is None or fleet.stress is None:
        return fleet.times
    begin, pace = np.roll(fleet.times, 1), compiled(source.form.pace).one
    begin[fleet.offsets[:-1]] = 0.0
    had = stress_point(stress_for(source.form.acceleration, fleet.stress, fleet.stress_names, fleet.categories))
    paces = pace({**source.values, **had}) / pace({**source.values, **used.values})
    spans = (fleet.times - begin) * paces
    return np.concatenate([own.cumsum() for own in np.split(spans, fleet.offsets[1:-1])])
