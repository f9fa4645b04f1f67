"""Can units without a reading at time 0 be taken to have started at level 0, at time 0?"""

import numpy as np

from symdeg.data.origin import Options, start_is_reading
from symdeg.data.readings import Readings
from symdeg.data.words import listed, option


def looks_like_calendar(time: np.ndarray) -> bool:
    """Could these be years, a spreadsheet's serial dates, or Unix times? Taken as ages they would ruin a fit."""
    low, high = time.min(), time.max()
    dates = [(20_000, 80_000), *((3e8 * tick, 4e9 * tick) for tick in (1, 1e3, 1e6, 1e9))]
    return bool(1900 <= low < high <= 2100 or any(a <= low < high <= min(b, 1.05 * low) for a, b in dates))


def _far_from_zero(time: np.ndarray) -> bool:
    return bool(0 < np.ptp(time) < time.min() / 20)


def read_once(readings: Readings) -> bool:
    return len(readings.time) == len(readings.labels) > 1


def proportional_to_time(time: np.ndarray, value: np.ndarray) -> bool:
    if value[time == 0].any():
        return False
    power, error = _power_of_time(time[time > 0], value[time > 0])
    return power - error > 0.75


@np.errstate(all="ignore")
def _power_of_time(time: np.ndarray, value: np.ndarray) -> tuple[float, float]:
    """The slope of log value on log time, and its standard error. NaN if the readings can't show one."""
    if len(np.unique(time)) < 2 or not (value.min() > 0 or value.max() < 0):
        return np.nan, np.nan
    age, size = (np.log(np.abs(column)) - np.log(np.abs(column)).mean() for column in (time, value))
    power = age @ size / (age @ age)
    return float(power), float(np.sqrt(((size - power * age) ** 2).sum() / max(len(time) - 2, 1) / (age @ age)))


def objection_to_zero_start(readings: Readings, options: Options) -> str | None:
    """A message for the user, if no start was given and the data speak against 0."""
    measured = start_is_reading(readings, options)
    if options.start is not None or measured.all():
        return None
    if (looks_like_calendar(readings.time) or _far_from_zero(readings.time)) and readings.counts.max() > 1:
        return (
            f"The times run from {readings.time.min():.10g} to {readings.time.max():.10g}, far from 0, and may be a "
            f"calendar. Settle the start with {option('start')}: 'first' for each unit's first reading, or the level "
            "at time 0 if the times are ages."
        )
    reason = _against_zero(readings, measured)
    if reason is None:
        return None
    return (
        f"With no reading at time 0 the start would be 0, which is implausible: {reason}. Give the level at "
        f"time 0 with {option('start')}: a number (0 if that is right), or 'first' for each unit's first reading."
    )


def _against_zero(readings: Readings, measured: np.ndarray) -> str | None:
    """Why the units without a reading at time 0 can't have started at 0, if the data say so."""
    known = readings.value[readings.first[measured]]
    if len(known) and (known.min() > 0 or known.max() < 0):
        low, high = np.abs(known).min(), np.abs(readings.value[readings.first[~measured]]).mean()
        if low > high / 10:
            lacking = listed(readings.labels[~measured], int((~measured).sum()))
            return f"unit {lacking} has none, and the others start near {np.median(known):.4g}"
    single = readings.first[~measured & (readings.counts == 1)]
    if len(single) >= 4 and 2 * len(single) > len(readings.labels):
        power, error = _power_of_time(readings.time[single], readings.value[single])
        if power + 3 * error < 0.1:
            return "the units that were read later are no further from 0 than those read early"
    # The first readings of a few hundred units settle the matter at any size of data.
    units = np.flatnonzero(~measured & (readings.counts > 1))[:300]
    if not len(units):
        return None
    counts = np.minimum(readings.counts[units], 65)[:, None]
    position = np.arange(counts.max())
    entries = readings.first[units, None] + np.minimum(position, counts - 1)
    time, value = readings.time[entries], readings.value[entries]
    size = np.abs(value).max()
    if size == 0 or not _first_step_stands_out(time / time.max(), value / size, counts - 1):
        return None
    return f"the first readings average {value[:, 0].mean():.4g}, and the later increments don't lead back to 0"


@np.errstate(all="ignore")  # a rate that overflows compares as it should
def _first_step_stands_out(time: np.ndarray, value: np.ndarray, steps: np.ndarray) -> bool:
    """Is the step from 0 to the first reading far from what the next steps predict, in size and against their noise?

    Degradation that slows down starts with a long step. To give it the benefit of the doubt, the prediction uses the
    least power of time, from 1/4 to 1, under which the late steps don't run clearly faster than the early ones.
    """
    position = np.arange(time.shape[1] - 1)
    real, early = position < steps, position < np.maximum(steps // 4, 1)
    rise, late = np.diff(value), real & ~early
    sample = early if early.sum() >= 10 else real
    freedom = max(int(sample.sum()) - 1, 1)
    for power in np.linspace(0.25, 1, 7):
        clock = np.diff(time**power)
        before, after, lead = clock[early].sum(), clock[late].sum(), (time[:, 0] ** power).sum()
        if not (before > 0 and time.min() > 0):  # times too close together, or to 0, to tell
            return False
        rate = rise[early].sum() / before
        residuals = rise[sample] - clock[sample] * rise[sample].sum() / clock[sample].sum()
        noise = (residuals**2).sum() / clock[sample].sum() * (1 + 1 / freedom)  # variance per unit of the clock
        if after and abs(rise[late].sum()) / after - abs(rate) <= 2 * np.sqrt(noise / before + noise / after):
            break
    observed, predicted = value[:, 0].sum(), rate * lead
    variance = noise * lead * (1 + lead / before)
    far = observed * predicted < 0 or abs(observed) > 5 * abs(predicted)
    # A few steps say little about the noise, so it is also enough that every first step dwarfs every later one.
    dwarfs = np.abs(value[:, 0] / time[:, 0] ** power).min() * clock[real] > 3 * np.abs(rise[real])
    return bool(dwarfs.all() or (far and abs(observed - predicted) > (4 + 8 / freedom) * np.sqrt(variance)))
