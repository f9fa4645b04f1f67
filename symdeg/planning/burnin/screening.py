"""Real paths on the way into a rule, and its decisions on the way out."""

from typing import TYPE_CHECKING

import numpy as np

from symdeg.data import Paths
from symdeg.data.words import listed
from symdeg.errors import DataError, DataWarning, warn
from symdeg.inference.result import Fit
from symdeg.numeric import Array

if TYPE_CHECKING:
    import pandas as pd


def rises(paths: Paths, times: Array, fit: Fit | None) -> Array:
    """Each unit's degradation since its previous reading at one of the times: a row for each time, with NaN for no
    reading.
    """
    if not isinstance(paths, Paths):
        raise DataError(f"classify takes Paths, not {type(paths).__name__}. Get them from symdeg.read.")
    if fit is not None and paths.transform != fit.paths.transform:
        raise DataError(
            f"The policy was fitted with transform={fit.paths.transform!r}, but these paths have "
            f"transform={paths.transform!r}. Read them in the same way."
        )
    if fit is not None and paths.direction != fit.paths.direction:
        warn(
            f"The policy was fitted to a {fit.paths.direction} signal, but these paths are {paths.direction}. "
            "If they measure the same thing, read them with that direction=.",
            DataWarning,
        )
    steps = paths.steps
    if (late := steps.begin[steps.offsets[:-1]] != 0).any():
        raise DataError(
            f"The degradation of unit {listed(paths.units[late], int(late.sum()))} is not counted from time 0. "
            "Give each unit's level at time 0 with start=, or count time from its first reading."
        )
    place = np.minimum(np.searchsorted(times * (1 + 1e-9), steps.end), times.size - 1)
    used = np.flatnonzero(np.abs(steps.end - times[place]) <= 1e-9 * times[place])
    if not used.size and steps.end.max() > times[0]:
        raise DataError(
            f"No reading is at a time that the policy uses ({listed(times, times.size)}). "
            "Check the unit of time, or make the policy with these paths' times as its inspections."
        )
    units, wear = steps.unit[used], steps.wear[used]
    follows = np.diff(units, prepend=-1) == 0
    rise = wear - np.where(follows, np.roll(wear, 1), 0.0)
    # Between neighbouring readings the step itself is known, with flat ones exactly 0.
    rise = np.where(follows & (np.diff(used, prepend=-2) == 1), steps.dy[used], rise)
    table = np.full((times.size, paths.n_units), np.nan)
    table[place[used], units] = rise
    return table


def table(
    paths: Paths,
    times: Array,
    rises: Array,
    name: str,
    falls: bool,
    verdict: np.ndarray,
    place: np.ndarray,
    score: Array,
    impossible: np.ndarray | None,
) -> "pd.DataFrame":
    import pandas as pd

    undecided, seen = verdict == 0, np.arange(times.size)[:, None] <= place
    missing = np.isnan(rises) & seen
    notes = np.full(paths.n_units, "", dtype=object)

    def note(mask: np.ndarray, text: str) -> None:
        for unit in np.flatnonzero(mask.any(axis=0)):
            at = times[mask[:, unit]]
            notes[unit] += ("; " if notes[unit] else "") + text.format(listed(at, at.size))

    def units(mask: np.ndarray) -> str:
        return f"unit {listed(paths.units[mask], int(mask.sum()))}"

    note(missing, "no reading at {}")
    if impossible is not None and impossible.any():
        note((rises <= 0) & seen & impossible, "no rise at {}, so that reading was not used")
        warn(
            f"The degradation of {units(impossible)} fell or stayed flat, which the model doesn't allow. Each such "
            "increment was joined to the next. Check those readings, or use rule='cutoff', which needs only the last.",
            DataWarning,
        )
    elif not falls:
        steps = paths.steps
        dips = (
            np.bincount(steps.unit[(steps.dy < 0) & (steps.end <= times[place][steps.unit])], minlength=notes.size) > 0
        )
        notes[dips] = [(f"{text}; " if text else "") + "the degradation dips" for text in notes[dips]]
        if dips.any():
            warn(
                f"The degradation of {units(dips)} falls, which the model doesn't allow. Check those readings.",
                DataWarning,
            )
    # A unit that is simply still on test is no cause for doubt.
    latest = paths.steps.end[paths.steps.offsets[1:] - 1]
    if (gaps := (missing & (times[:, None] < latest)).any(axis=0)).any():
        warn(
            f"An inspection of {units(gaps)} is missing, so the policy's error rates don't hold there. See the notes.",
            DataWarning,
        )
    columns = {
        "decision": np.array(["accept", "undecided", "reject"])[verdict + 1],
        "time": np.where(undecided, np.nan, times[place]),
        name: score,
        "note": notes,
    }
    return pd.DataFrame(columns, index=pd.Index(paths.units, name="unit"))
