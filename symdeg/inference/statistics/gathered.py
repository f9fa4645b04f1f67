"""`Statistics`: sums gathered from paths, arrays or a file, with what a threshold needs to know of the units."""

from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symdeg.data import Paths, read_chunks
from symdeg.data.origin import Origin
from symdeg.data.threshold import failure_levels
from symdeg.data.words import counted
from symdeg.errors import DataError, DataWarning, NotAvailableError, warn
from symdeg.inference.statistics.sums import Sums
from symdeg.models.families.gamma import GAMMA
from symdeg.models.families.inverse_gaussian import INVERSE_GAUSSIAN
from symdeg.models.families.wiener import WIENER
from symdeg.models.group import Group
from symdeg.models.model import Model
from symdeg.models.paths.levy import LevyPath
from symdeg.models.process import Process
from symdeg.numeric import Array
from symdeg.symbols import x

_FAMILIES = (GAMMA, INVERSE_GAUSSIAN, WIENER)
_LATE_START = (
    "Some units start after time 0, and statistics keep no times, so lifetimes will count from a unit's first reading. "
    "For lifetimes on the data's time axis, give the level at time 0 with start=, or fit Paths."
)


@cache
def summed_terms() -> tuple[sp.Expr, ...]:
    models = (Model((Group(LevyPath(family, family.symbols)),)) for family in _FAMILIES)
    found = {term for model in models for term in model.likelihoods()[0].terms}
    return tuple(sorted(found, key=sp.default_sort_key))


def _summed(lengths: Array, rises: Array) -> Sums:
    return Sums.of(lengths, rises, summed_terms())


class Statistics:
    """The sufficient statistics of plain gamma, inverse Gaussian and Wiener fits, for data too large for memory.

    Give them to `fit` in place of the readings. Merge parts with `+` or `sum`. The units of two parts count as
    different units.

    Parameters
    ----------
    paths : Paths
        The readings to summarise. To start from a file or from arrays, use `read` or `from_increments`.

    Examples
    --------
    >>> import symdeg as sd
    >>> part = sd.Statistics(sd.datasets.laser())
    >>> (part + part).n_units
    30
    """

    sums: Sums
    origin: Origin
    labels: np.ndarray
    notes: tuple[str, ...]
    """Everything that was assumed in reading."""
    stress: float | None = None
    time_unit: str | None = None

    def __init__(self, paths: Paths) -> None:
        if not isinstance(paths, Paths):
            raise DataError(
                f"Statistics takes Paths, not a {type(paths).__name__}. For arrays use Statistics.from_increments, "
                "and for a file Statistics.read."
            )
        self.stress = None if paths.stress is None else _one_stress(paths.stress.min(), paths.stress.max())
        self.time_unit = paths.time_unit
        if paths.start_times.any():
            warn(_LATE_START, DataWarning)
        sums = _summed(paths.steps.dt, paths.steps.dy)
        notes = paths.reading_notes
        vars(self).update(vars(statistics_of(sums, paths.units, paths.starts, paths.direction, paths.transform, notes)))

    @classmethod
    def from_increments(cls, dt: ArrayLike, dy: ArrayLike, *, units: int | None = None) -> "Statistics":
        """Gather the statistics from arrays of increments. Thresholds are then amounts of degradation.

        Parameters
        ----------
        dt : float or array_like
            The times between readings: one number, one for each column of `dy`, or one for each increment.
        dy : array_like
            The increments of degradation: a vector for one unit, or a row for each unit.
        units : int, optional
            The number of units that begin in these arrays, if that is not the number of rows. Give 0 for increments
            that continue the units of another part.

        Returns
        -------
        Statistics
            The statistics.
        """
        lengths, rises = _array(dt, "dt"), _array(dy, "dy")
        if rises.ndim not in (1, 2) or not rises.size:
            raise DataError(f"dy has the shape {rises.shape}. Give a vector of increments, or a row for each unit.")
        if lengths.shape not in ((), rises.shape[-1:], rises.shape):
            raise DataError(
                f"dt has the shape {lengths.shape}, and dy {rises.shape}. Give one dt for all increments, for each "
                "column, or for each increment."
            )
        if units is None:
            units = len(rises) if rises.ndim == 2 else 1
        if isinstance(units, bool) or not isinstance(units, int | np.integer) or not 0 <= units <= rises.size:
            raise DataError(f"units is {units!r:.60}. Give a whole number, from 0 to the number of increments.")
        sums = _summed(lengths, rises)
        if np.isnan(sums.lengths.nodes[0]):
            raise DataError(
                f"{_first('dt', lengths, (lengths > 0) & (lengths < np.inf))} Give positive, finite times between "
                f"readings."
            )
        if not np.isfinite(sums.totals[x]) and not (finite := np.isfinite(rises)).all():
            raise DataError(f"{_first('dy', rises, finite)} Join the increments on either side of a missing reading.")
        return statistics_of(sums, np.arange(1, units + 1), np.zeros(units), "rising", None)

    @classmethod
    def read(cls, source: object, rows: int = 500_000, **options: Any) -> "Statistics":
        """Gather the statistics from a file, a chunk at a time.

        Parameters
        ----------
        source : str or path
            A CSV or Parquet table with one row for each reading. Units may be interleaved and may span chunks, but each
            unit's rows must be in time order.
        rows : int, default 500000
            The number of rows in a chunk.
        **options
            The options of `symdeg.read`.

        Returns
        -------
        Statistics
            The statistics.
        """
        chunks, sums, stress, active = read_chunks(source, rows, **options), None, None, set[int]()
        for steps in chunks:
            part = _summed(steps.dt, steps.dy)
            sums = part if sums is None else sums + part
            active.update(steps.unit[steps.offsets[:-1]].tolist())
            if steps.stress is not None:
                stress = _one_stress(stress, steps.stress.min(), steps.stress.max())
        assert sums is not None  # a file without a step is refused
        if chunks.start_times.any():
            warn(_LATE_START, DataWarning)
        kept, transform = sorted(active), options.get("transform")
        made = statistics_of(sums, chunks.units[kept], chunks.starts[kept], chunks.direction, transform, chunks.notes)
        made.stress, made.time_unit = stress, chunks.time_unit
        return made

    def __add__(self, other: object) -> "Statistics":
        if not isinstance(other, Statistics):
            return self if isinstance(other, int) and other == 0 else NotImplemented
        kinds = {(part.direction, part.transform) for part in (self, other) if part.n_units} or {("rising", None)}
        if len(kinds) > 1:
            raise DataError(
                "These parts measure degradation differently: one rises and one falls, or only one is on a log scale. "
                "Gather both with the same direction= and transform=."
            )
        labels = np.concatenate([self.labels, other.labels], dtype=None if self._alike(other) else object)
        starts = np.concatenate([self.starts, other.starts])
        made = statistics_of(self.sums + other.sums, labels, starts, *kinds.pop(), self.notes + other.notes)
        made.stress = _one_stress(self.stress, other.stress)
        made.time_unit = self.time_unit if self.time_unit == other.time_unit else None
        return made

    __radd__ = __add__

    def _alike(self, other: "Statistics") -> bool:
        return self.labels.dtype.kind == other.labels.dtype.kind

    @property
    def n_units(self) -> int:
        """The number of units."""
        return self.starts.size

    @property
    def n_steps(self) -> int:
        """The number of increments."""
        return len(self.sums)

    @property
    def starts(self) -> np.ndarray:
        """Each unit's starting level."""
        return self.origin.starts

    @property
    def direction(self) -> str:
        """Whether the signal is "rising" or "falling"."""
        return "falling" if self.origin.falling else "rising"

    @property
    def transform(self) -> str | None:
        """The transform of the signal: "log" or None."""
        return "log" if self.origin.log else None

    def distances(self, threshold: float | str) -> np.ndarray:
        """The degradation that each unit needs to fail.

        Parameters
        ----------
        threshold : float or str
            The failure threshold: a level in the units of the data, or a percentage of the start such as "80%".

        Returns
        -------
        ndarray
            One number for each unit.
        """
        return self.origin.wear(failure_levels(threshold, self.labels, self.origin), self.starts)

    def __repr__(self) -> str:
        return f"<Statistics: {counted(self.n_units, 'unit')}, {counted(self.n_steps, 'increment')}>"


def statistics_of(
    sums: Sums, labels: np.ndarray, starts: Array, direction: str, transform: str | None, notes: tuple[str, ...] = ()
) -> Statistics:
    made = object.__new__(Statistics)
    made.sums, made.labels, made.notes = sums, labels, tuple(dict.fromkeys(notes))
    made.origin = Origin(starts, np.zeros(starts.size, dtype=bool), direction == "falling", transform == "log")
    return made


def readings_of(data: Paths | Statistics) -> Paths:
    if isinstance(data, Statistics):
        raise NotAvailableError("This needs the readings, and statistics keep only their sums. Fit the Paths instead.")
    return data


def check_fit(statistics: Statistics, process: Process, method: str, wants_readings: bool) -> None:
    """Refuse a fit that these sums can't give."""
    form = process.form
    group = form.levy()
    plain = group and group == Group(group.path) and group.path.resolved().family in _FAMILIES
    terms = [term for term in form.likelihoods()[0].terms if term.has(x)] if plain else []
    if not (plain and set(terms) <= set(statistics.sums.totals)) or method not in ("ml", "bayes") or wants_readings:
        raise NotAvailableError(
            "Statistics serve only plain 'gamma', 'ig' and 'wiener' fits by maximum likelihood. A random effect, "
            "a clock, stress, rounding or another method needs the readings: give Paths."
        )
    if not statistics.n_units:
        raise DataError("No unit begins in these statistics. Add the part that they continue, or give units=.")
    if not all(np.isfinite(statistics.sums.totals[term]) for term in terms):
        if form.dips(process.values):
            raise DataError("The sums of these increments overflow. Give time and degradation in other units.")
        raise DataError(
            "This model degrades between any two readings, but some increments are 0 or negative. Fit 'wiener', which "
            "allows that, or fit Paths, which names those increments and can treat the readings as rounded."
        )


def _array(given: ArrayLike, name: str) -> Array:
    try:
        if np.iscomplexobj(given) or np.asarray(given).dtype.kind in "mM":
            raise TypeError
        return np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given, float)  # type: ignore[union-attr]
    except (TypeError, ValueError):
        raise DataError(f"{name} is {given!r:.60}. Give real numbers, with rows of one length.") from None


def _first(name: str, values: Array, sound: np.ndarray) -> str:
    place = np.unravel_index(np.argmin(sound), values.shape)
    return f"{name}{list(map(int, place)) or ''} is {values[place]:g}."


def _one_stress(*stresses: float | None) -> float | None:
    found = {stress for stress in stresses if stress is not None}
    if len(found) > 1:
        raise DataError(
            "The stress varies, and statistics can't follow it. Fit Paths with link=, or read with stress='none'."
        )
    return next(iter(found), None)
