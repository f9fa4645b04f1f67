"""A policy applied to today's readings."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from symdeg.data import Paths, read
from symdeg.forecast.fleet import Fleet
from symdeg.inference.linking import stress_for
from symdeg.models.scales.exposure import stress_point
from symdeg.numeric import Array
from symdeg.planning.maintenance.rules import Rule
from symdeg.planning.maintenance.subject import Subject
from symdeg.symbolic.compiling import compiled

if TYPE_CHECKING:
    import pandas as pd


def decisions(subject: Subject, rule: Rule, inspects: bool, source: Any, reading: Mapping[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    like = subject.paths
    if like is None:
        like = source = source if isinstance(source, Paths) else read(source, **reading)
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
    ages, nudge = _ages(subject, fleet), 1 + 1e-12  # a reading that equals the limit has reached it, however rounded
    with np.errstate(all="ignore"):
        levels = subject.level(subject.start + fleet.wear[last], subject.start + distances)
        waits = (
            rule.waits(ages, subject.start + (levels - subject.start) * nudge, subject.max_age)
            if inspects
            else np.maximum(min(rule.first, subject.max_age) - ages, 0)
        )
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


def _ages(subject: Subject, fleet: Fleet) -> Array:
    """How long each unit would have had to be at the stress in use to age as much."""
    _, used, _, source = subject.members[0]
    if source.form.acceleration is None or fleet.stress is None:
        return fleet.times[fleet.offsets[1:] - 1]
    begin, pace = np.roll(fleet.times, 1), compiled(source.form.pace).one
    begin[fleet.offsets[:-1]] = 0.0
    had = stress_point(stress_for(source.form.acceleration, fleet.stress, fleet.stress_names, fleet.categories))
    paces = pace({**source.values, **had}) / pace({**source.values, **used.values})
    return np.add.reduceat((fleet.times - begin) * paces, fleet.offsets[:-1])
