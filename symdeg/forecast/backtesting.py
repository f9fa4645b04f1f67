"""`backtest`: cut the test short, forecast a level that was reached later, and set the forecast against the outcome."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import bdtrc

from symdeg.data import Paths
from symdeg.data.threshold import first_crossings
from symdeg.data.words import counted
from symdeg.errors import DataError, NotAvailableError, SymdegError, held_warnings
from symdeg.forecast import readings
from symdeg.forecast.lifetimes import tails_of
from symdeg.forecast.pool import pool_of
from symdeg.forecast.questions import checked_distances
from symdeg.inference.findings import units_by_stress
from symdeg.inference.fitting import quiet_fit
from symdeg.inference.likelihood.rows import take_units
from symdeg.inference.linking import columns_of, only_linked
from symdeg.models.distribution import Law
from symdeg.models.process import Process
from symdeg.models.scales.stress import Links
from symdeg.numeric import Array
from symdeg.progress import progress

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("level", "cut", "low", "median", "high", "observed", "reached")
_CUT = 0.6  # of the median time that the units took to reach the level
_FEWEST_READINGS, _FEWEST_UNITS = 3, 3
_MOST_FITTED = 30  # units, for a single model, whose intervals take a good part of a second each
_MOST_CURVES = 6  # a curve's take some seconds


class _Design(NamedTuple):
    """For each unit."""

    distances: Array
    cuts: Array
    times: Array
    """When it reached its level, or was last read."""
    reached: np.ndarray


def backtest(
    paths: Paths,
    threshold: float | str | Law,
    model: str | Process | None = None,
    *,
    link: Links | None = None,
    level: float = 0.9,
    effect: Links | None = None,
) -> "pd.DataFrame":
    """Test forecasts on your own data, by hiding the later readings and forecasting them from the earlier ones.

    The target is the threshold or, if fewer units reached that, the level that three units in four reached. The test is
    cut at 60% of the median time that they took, at each stress. Everything is then fitted and weighted again on the
    readings up to the cut alone.

    Parameters
    ----------
    paths : Paths
        The readings.
    threshold : float, str or distribution
        The failure threshold: a level in the units of the data, a percentage of the start such as "80%", or a
        distribution of levels from `symdeg.laws`.
    model : str or Process, optional
        One model to test. By default the pool of models that `analyze` makes is tested.
    link : str or dict, optional
        For an accelerated test, how stress speeds up degradation, as in `fit`.
    level : float, default 0.9
        The level of the prediction intervals.
    effect : {"time", "amount"} or dict, optional
        How stress acts, as in `analyze` for the pool and as in `fit` for one model.

    Returns
    -------
    DataFrame
        A row for each unit that was still short of the target `level` at the `cut`. It has the `low`, `median` and
        `high` forecast of when the unit would get there, the time that was `observed`, whether it `reached` the target
        before the test ended, and the `outcome`. `attrs["summary"]` says the result in a sentence. If the data are too
        few, the table is empty.

    Examples
    --------
    >>> import symdeg as sd
    >>> table = sd.backtest(sd.datasets.laser(), threshold=10)
    >>> print(table.attrs["summary"])
    With the test cut at time ...
    """
    return tested(paths, threshold, model, link, level, effect).frame()


def tested(
    paths: Paths,
    threshold: float | str | Law,
    model: str | Process | None = None,
    link: Links | None = None,
    level: float = 0.9,
    effect: Links | None = None,
) -> "Backtest":
    low, high = tails_of(level)
    distances = checked_distances(paths, threshold, link)
    if paths.destructive:
        return Backtest([], [], level, "No forecast could be tested, since each unit was read only once.")
    paths, link = only_linked(paths, link)
    design = _design(paths, distances)
    try:
        with held_warnings(), progress("Testing the forecasts"):
            early, kept = _cut_short(paths, design.cuts)
            alive = np.flatnonzero(design.times[kept] > design.cuts[kept])
            forecast = _by_pool if model is None else _by_model(model)
            alive, times = forecast(
                early, design.distances[kept], alive, {"link": link, "effect": effect}, (low, 0.5, high)
            )
    except (DataError, NotAvailableError) as reason:
        return Backtest([], [], level, f"No forecast could be tested. {reason}")
    units = kept[alive]
    levels = paths.to_level(design.distances[units], paths.starts[units])
    columns = [levels, design.cuts[units], *times, design.times[units], design.reached[units]]
    return Backtest(paths.units[units].tolist(), columns, level)


def _design(paths: Paths, distances: Array) -> _Design:
    steps = paths.steps
    furthest, shares = np.maximum.reduceat(steps.wear, steps.offsets[:-1]) / distances, np.ones(paths.n_units)
    groups = units_by_stress(paths).values()
    for units in groups:
        shares[units] = np.clip(np.quantile(furthest[units], 0.25), 1e-9, 1)
    (times, reached), cuts = first_crossings(steps, shares * distances), np.empty(paths.n_units)
    for units in groups:
        start = np.median(paths.start_times[units])
        cuts[units] = start + _CUT * (np.median(times[units]) - start)
    return _Design(shares * distances, cuts, times, reached)


def _cut_short(paths: Paths, cuts: Array) -> tuple[Paths, np.ndarray]:
    """The readings up to each unit's cut, and the places of the units that have any."""
    steps = paths.steps
    counts = np.add.reduceat(steps.end <= cuts[steps.unit], steps.offsets[:-1], dtype=int)
    if np.median(counts) < _FEWEST_READINGS:
        raise DataError(
            f"The data are too few: it takes {_FEWEST_READINGS} readings of a unit in the first part of the test, and "
            "some later."
        )
    owners = np.repeat(
        np.arange(paths.n_units), np.unique(paths.unit, return_counts=True)[1][np.argsort(np.argsort(paths.units))]
    )
    rows, late = (paths.time <= cuts[owners]) & (counts > 0)[owners], paths.start_times.any()
    early = Paths(
        paths.unit[rows],
        paths.time[rows],
        paths.value[rows],
        stress=columns_of(paths, rows) or None,
        start="first" if late else dict(zip(paths.units.tolist(), paths.starts.tolist(), strict=True)),
        direction=paths.direction,
        transform=paths.transform,
        resolution=paths.resolution,
    )
    places = {label: k for k, label in enumerate(paths.units.tolist())}
    return early, np.array([places[label] for label in early.units.tolist()], np.intp)


Forecast = Callable[[Paths, Array, np.ndarray, dict[str, Any], tuple[float, ...]], tuple[np.ndarray, Array]]
"""From the early readings, each unit's distance, the units to forecast, the options of stress and three shares: the
units that were forecast, and a row of times for each share."""


def _by_pool(
    early: Paths, distances: Array, units: np.ndarray, stress: dict[str, Any], shares: tuple[float, ...]
) -> tuple[np.ndarray, Array]:
    units = units[:: 1 + (units.size - 1) // readings.MOST_UNITS] if units.size else _none_left()
    steps = take_units(early.steps, units)
    left = pool_of(early, distances, **stress).time_left(steps, distances[units])
    return units, steps.end[readings.last_rows(steps)] + np.array([left.ppf(share) for share in shares])


def _none_left() -> np.ndarray:
    raise DataError("No unit is still below the level when the test is cut.")


def _by_model(model: str | Process) -> Forecast:
    def forecast(
        early: Paths, distances: Array, units: np.ndarray, stress: dict[str, Any], shares: tuple[float, ...]
    ) -> tuple[np.ndarray, Array]:
        fit, found = quiet_fit(early, model, **stress), {}
        method = "matched" if "matched" in fit.model.form.methods else "auto"
        reason = "No unit is still below the level when the test is cut."
        most = _MOST_FITTED if fit.model.form.groups[0].path.curve() is None else _MOST_CURVES
        for unit in units[:: 1 + max(units.size - 1, 0) // most]:
            try:
                goal = float(early.to_level(distances[unit], early.starts[unit]))
                left = fit.remaining_life(early.units[unit], goal, method=method)
                try:
                    low, high = left.prediction_interval(shares[2] - shares[0])
                except NotAvailableError:  # the estimates are then taken as the truth
                    low, high = left.ppf([shares[0], shares[2]])
                found[unit] = early.steps.end[early.steps.offsets[unit + 1] - 1] + np.array([low, left.median(), high])
            except SymdegError as error:
                reason = str(error)
        if not found:
            raise NotAvailableError(reason)
        return np.array(list(found)), np.array(list(found.values())).T

    return forecast


class Backtest:
    """The table of `backtest` in plain arrays, so that the command line need not import pandas."""

    def __init__(self, units: list[object], columns: list[Array], level: float, summary: str = "") -> None:
        self.units, self.level = units, level
        table: dict[str, np.ndarray] = dict(zip(COLUMNS, columns or [np.empty(0)] * len(COLUMNS), strict=True))
        table["reached"] = table["reached"].astype(bool)
        early, late = table["reached"] & (table["observed"] < table["low"]), table["observed"] > table["high"]
        table["outcome"] = np.select([early, late, table["reached"]], ["earlier", "later", "within"], "not yet")
        self.columns = {**table, "covered": ~(early | late)}
        self.summary = summary or self._summary()

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        table = pd.DataFrame(self.columns, index=pd.Index(self.units, name="unit"))
        table.attrs.update(level=self.level, summary=self.summary)
        return table

    def rows(self) -> list[dict[str, object]]:
        cells = zip(self.units, *(column.tolist() for column in self.columns.values()), strict=True)
        return [dict(zip(("unit", *self.columns), row, strict=True)) for row in cells]

    def _counts(self) -> dict[str, int]:
        return {word: int((self.columns["outcome"] == word).sum()) for word in ("within", "earlier", "later")}

    def _summary(self) -> str:
        counts, levels, cuts = self._counts(), self.columns["level"], self.columns["cut"]
        decided, alike = sum(counts.values()), np.ptp(levels) <= 1e-9 * abs(levels[0])
        where = f"at time {cuts[0]:.4g}" if np.ptp(cuts) == 0 else "short at each stress"
        goal = f"{levels.min():.4g}" if alike else f"their levels, between {levels.min():.4g} and {levels.max():.4g},"
        sentence = (
            f"With the test cut {where}, {counts['within']} of {counted(decided, 'unit')} reached {goal} within the "
            f"{100 * self.level:g}% interval that was forecast, {counts['earlier']} earlier and {counts['later']} "
            "later."
        )
        if decided < 2 * _FEWEST_UNITS:
            sentence += " So few units can't tell whether the intervals hold."
        return sentence

    @property
    def misses_early(self) -> bool:
        """Whether more units failed before their intervals than chance allows, though their forecasts share errors."""
        early, decided = self._counts()["earlier"], sum(self._counts().values())
        return early > 0.2 * decided and bool(bdtrc(early - 1, decided, (1 - self.level) / 2) < 0.005)
