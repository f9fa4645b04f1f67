"""Units in service, read against the data of an analysis, and their forecasts a chunk at a time."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from scipy.special import stdtrit

from symdeg.data import Paths, Steps, read, read_chunks
from symdeg.data.durations import MICROSECONDS
from symdeg.data.reader import ALL_BLANK
from symdeg.errors import DataError, DataWarning, warn
from symdeg.forecast import readings
from symdeg.forecast.pool import Pool
from symdeg.inference.linking import stress_for
from symdeg.inference.other_starts import head_starts
from symdeg.models.scales.profiles import Schedule
from symdeg.models.scales.stress import Acceleration
from symdeg.numeric import Array
from symdeg.progress import progress
from symdeg.symbolic.compiling import Point

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")
FLAGS = ("", "failed", "unlike any seen", "may never fail")
_UNLIKE = 1e-3
_OTHER_START = 0.1  # of the degradation to failure: a start further than that from all those seen is unlike them
_CHUNK = 30_000  # readings
_LARGE_FILE = 50_000_000  # bytes, beyond which a file is read in chunks


@dataclass(frozen=True)
class Fleet:
    """As little as a forecast needs, so that millions of units fit in memory. Times are in the unit of the analysis."""

    labels: np.ndarray
    starts: Array
    start_times: Array
    offsets: np.ndarray
    times: Array
    wear: Array
    stress: Array | None
    stress_names: tuple[str, ...]
    categories: Mapping[str, tuple[str, ...]]
    replicates: np.ndarray | None = None

    @classmethod
    def of(cls, source: object, like: Paths, **options: object) -> "Fleet":
        """From `Paths`, or from anything that `read` takes. The signal runs as it does in the analysis's data."""
        if not isinstance(source, Paths):
            given = {"direction": like.direction, "transform": like.transform, "destructive": False, **options}
            if like.start_times.any() or np.ptp(like.starts) == 0:
                given.setdefault("start", "first" if like.start_times.any() else float(like.starts[0]))
            if isinstance(source, str | os.PathLike) and _is_large(source) and not like.categories:
                return _with_stresses(partial(cls._of_chunks, source, like), like, given)
            once = hasattr(type(source), "read")  # an open file
            source = _with_stresses(partial(read, source), None if once else like, given)
            for note in source.notes:
                if note.startswith(ALL_BLANK):  # a unit in service must not go missing unseen
                    warn(note, DataWarning)
            if (
                "start" not in given
                and source.time.min() >= 0
                and np.unique(source.unit[source.time == 0]).size < source.n_units
            ):
                raise DataError(
                    "The units of the analysis each have their own start. Add each unit's reading at time 0."
                )
        if (source.direction, source.transform) != (like.direction, like.transform):
            source = source.replace(direction=like.direction, transform=like.transform)
        steps, factor = source.steps, _factor(source.time_unit, like)
        times = steps.end if factor == 1 else steps.end * factor
        return cls(
            source.units,
            source.starts,
            source.start_times * factor,
            steps.offsets,
            times,
            steps.wear,
            steps.stress,
            source.stress_names,
            source.categories,
            steps.replicates,
        )

    @classmethod
    def _of_chunks(cls, source: str | os.PathLike[str], like: Paths, **options: object) -> "Fleet":
        options.pop("destructive")
        chunks = read_chunks(source, 200_000, **options)  # type: ignore[arg-type]
        units, times, levels, stresses = zip(
            *((steps.unit.astype(np.int32), steps.end, steps.wear, steps.stress) for steps in chunks), strict=True
        )
        owners = np.concatenate(units)
        order, counts = np.argsort(owners, kind="stable"), np.bincount(owners, minlength=chunks.starts.size)
        kept, factor = counts > 0, _factor(chunks.time_unit, like)
        return cls(
            chunks.units[kept],
            chunks.starts[kept],
            chunks.start_times[kept] * factor,
            np.concatenate([[0], np.cumsum(counts[kept])]),
            np.concatenate(times)[order] * factor,
            np.concatenate(levels)[order],
            None if stresses[0] is None else np.concatenate(stresses)[order],
            chunks.stress_names,
            {},
        )

    def under(self, acceleration: Acceleration, condition: Point | None) -> "Fleet":
        """With the stresses that the links take. Units that have none were under that condition all along."""
        if self.stress is not None:
            return replace(self, stress=stress_for(acceleration, self.stress, self.stress_names, self.categories))
        if condition is None:
            raise DataError(
                "These units' stress is not known. Give their readings a column of stresses, or give stress=."
            )
        row = acceleration.table(condition)
        return replace(self, stress=np.broadcast_to(row, self.times.shape + row.shape))

    def chunks(self) -> Iterator[tuple[slice, Steps]]:
        """The places of some units, and their steps."""
        bounds = np.unique([*np.searchsorted(self.offsets, np.arange(0, self.offsets[-1], _CHUNK)), self.labels.size])
        for first, last in zip(bounds[:-1], bounds[1:], strict=True):  # noqa: RUF007
            rows, offsets = (
                slice(self.offsets[first], self.offsets[last]),
                self.offsets[first : last + 1] - self.offsets[first],
            )
            end, wear = self.times[rows], self.wear[rows]
            begin, before = np.roll(end, 1), np.roll(wear, 1)
            begin[offsets[:-1]], before[offsets[:-1]] = self.start_times[first:last], 0.0
            unit, stress = (
                np.repeat(np.arange(last - first), np.diff(offsets)),
                None if self.stress is None else self.stress[rows],
            )
            repeats = None if self.replicates is None else self.replicates[rows]
            yield (
                slice(first, last),
                Steps(unit, begin, end, end - begin, wear - before, wear, stress, offsets, repeats),
            )

    def distances(self, like: Paths, threshold: float | str) -> Array:
        """Each unit's degradation from its start to failure. It is not positive for one that started beyond that."""
        level = float(like.to_level(like.distances(threshold)[0], like.starts[0]))
        levels = self.starts * (level / like.starts[0]) if str(threshold).strip().endswith("%") else level
        change = np.log(levels / self.starts) if like.transform == "log" else levels - self.starts
        return -change if like.direction == "falling" else change


def _with_stresses(reader: Callable[..., T], like: Paths | None, options: dict[str, object]) -> T:
    """With the columns that have the names of the test's stresses, if there are such."""
    if like is not None and like.stress_names and "stress" not in options:
        try:
            return reader(**options, stress=list(like.stress_names))
        except DataError as reason:
            if not str(reason).startswith("There is no column"):
                raise
    return reader(**options)


def _is_large(file: str | os.PathLike[str]) -> bool:
    path = Path(file).expanduser()
    return (
        path.suffix.lower() in (".csv", ".tsv", ".txt", ".parquet")
        and path.is_file()
        and path.stat().st_size > _LARGE_FILE
    )


def _factor(time_unit: str | None, like: Paths) -> float:
    return MICROSECONDS[time_unit] / MICROSECONDS[like.time_unit] if time_unit and like.time_unit else 1.0


def has_failed(steps: Steps, distances: Array) -> np.ndarray:
    """Whether the unit's last reading is at or beyond its threshold."""
    return (distances <= 0) | (steps.wear[readings.last_rows(steps)] >= distances * (1 - 1e-12))


def is_unlike(pool: Pool, steps: Steps, ahead: Array) -> np.ndarray:
    """Whether a unit's start is far from those seen, or its last reading beyond what one in a thousand would show, by
    Student's t for few units."""
    units = pool.members[0].fit.paths.n_units
    with np.errstate(all="ignore"):
        odd = pool.surprise(steps) > np.clip(stdtrit(max(units - 1, 1), 1 - _UNLIKE / 2), 4, 10)
    return odd | (np.abs(ahead) > _OTHER_START * pool.distances.mean())


def _forecast(
    pool: Pool,
    steps: Steps,
    distances: Array,
    ahead: Array,
    shares: tuple[float, ...],
    horizon: float | None,
    use: Schedule | None,
) -> Array:
    """A row for each share, one for the chance of failing within the horizon, and one for the flag."""
    failed = has_failed(steps, distances)
    left = pool.time_left(steps, np.where(distances > 0, distances, np.nan), use, ahead)
    with np.errstate(all="ignore"):
        warp = pool.warp(use)
        within = np.log(warp.exposure(np.array(horizon or np.nan))[0])
        found = np.array([*(warp.time(left.ppf(share)) for share in shares), left.cdf(within)])
        flags = np.select([failed, is_unlike(pool, steps, ahead) | np.isnan(found[0]), np.isinf(found[-2])], [1, 2, 3])
    found[:-1, failed], found[-1, failed] = 0.0, 1.0 if horizon else np.nan
    return np.vstack([found, flags])


def forecasts(
    pool: Pool,
    fleet: Fleet,
    distances: Array,
    shares: tuple[float, ...],
    horizon: float | None,
    use: Schedule | None,
    workers: int | None,
) -> "pd.DataFrame":
    import pandas as pd
    from joblib import Parallel, delayed

    count, done = fleet.labels.size, 0
    found = np.empty((len(shares) + 2, count))
    ahead = head_starts(pool.members[0].fit.readings, fleet.starts)
    _ = pool.corrections  # found once here, and not by each worker
    jobs = (
        delayed(_forecast)(pool, steps, distances[units], ahead[units], shares, horizon, use)
        for units, steps in fleet.chunks()
    )
    with progress(f"0 of {count:,} units") as stage:
        for part in Parallel(n_jobs=workers, return_as="generator")(jobs):
            found[:, done : (done := done + part.shape[1])] = part
            stage(f"{done:,} of {count:,} units")
    low, median, high, p_fail, flags = found
    order = np.lexsort((median, low, -np.nan_to_num(p_fail, nan=0.0 if horizon is None else 1.0)))
    age = fleet.times[fleet.offsets[1:] - 1]
    columns = {"age": age, "low": low, "median": median, "high": high, "p_fail": p_fail}
    table = pd.DataFrame(
        {name: column[order] for name, column in columns.items()}, index=pd.Index(fleet.labels[order], name="unit")
    )
    table["flag"] = np.array(FLAGS, dtype=object)[flags.astype(int)[order]]
    return table
