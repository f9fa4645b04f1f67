"""What a policy does after an inspection. Levels are those of `Subject`."""

from dataclasses import dataclass, replace

import numpy as np

from symdeg.numeric import Array

SLACK = 1 + 1e-12
"""Three intervals of 0.1 are within an age of 0.3."""
_EARLY = 0.1  # of a typical life: so much of a typical history is added to each unit's, to steady its first readings
_LONGEST = 3.0  # typical lives: no unit is taken to have more left


@dataclass(frozen=True)
class Periodic:
    """A limit of minus infinity replaces every unit at the first inspection, as a fixed age does."""

    interval: float
    limit: float = -np.inf

    @property
    def first(self) -> float:
        return self.interval

    def smoothed(self, _past: Array, _gaps: Array, _ages: Array, levels: Array) -> Array:
        """It acts on the latest reading alone."""
        return levels

    def waits(self, ages: Array, levels: Array, max_age: float = np.inf) -> Array:
        """The time to the next inspection, or 0 to replace. No unit gets older than `max_age`."""
        return np.where((levels >= self.limit) | (ages + self.interval > max_age * SLACK), 0.0, self.interval)


@dataclass(frozen=True)
class Adaptive:
    """Replace a unit whose projected time left is `margin` or less. Otherwise wait for the `shortest` time, plus a
    `share` of what it has left beyond the margin.

    A typical unit reaches the `levels` at the `ages`, and the last is failure. A unit's pace is the age at which a
    typical one has its level, over its own age, to the power `trust`. For a gamma, inverse Gaussian or Wiener process
    with a random rate, the age and the level hold all that exact readings say of that rate. Readings with
    measurement error are smoothed first, over a time of about `memory`.
    """

    first: float
    margin: float
    shortest: float
    share: float
    trust: float
    levels: tuple[float, ...]
    ages: tuple[float, ...]
    memory: float = 0.0

    @property
    def life(self) -> float:
        return self.ages[-1]

    def smoothed(self, past: Array, gaps: Array, ages: Array, levels: Array) -> Array:
        """Today's level on the multiple of the typical path that fits a unit's readings best, by least squares with
        weights that fade. `past` has two rows of sums, 0 for a new unit, and gains the readings taken after `gaps`."""
        if not self.memory:
            return levels
        start = self.levels[0]
        usual = (np.interp(ages, self.ages, self.levels) - start) * np.maximum(ages / self.life, 1)
        with np.errstate(all="ignore"):
            past[:] = past * np.exp(-gaps / self.memory) + usual * np.array([levels - start, usual])
            return np.where(past[1] > 0, start + usual * past[0] / past[1], levels)

    def time_left(self, ages: Array, levels: Array) -> Array:
        typical, early = np.interp(levels, self.levels, self.ages), _EARLY * self.life
        pace = ((typical + early) / (ages + early)) ** self.trust
        return np.minimum((self.life - typical) / pace, _LONGEST * self.life)

    def waits(self, ages: Array, levels: Array, max_age: float = np.inf) -> Array:
        spare = self.time_left(ages, levels) - self.margin
        waits = np.minimum(self.shortest + self.share * spare, max_age - ages)
        return np.where((spare > 0) & (ages * SLACK < max_age), waits, 0.0)

    def stretched(self, waits: float, margin: float) -> "Adaptive":
        """With its waits and its margin multiplied by those factors."""
        longer = {"first": self.first * waits, "shortest": self.shortest * waits, "share": self.share * waits}
        return replace(self, margin=self.margin * margin, **longer)  # type: ignore[arg-type]

    def limits(self, ages: Array) -> Array:
        """The lowest level at which a unit of each age is replaced."""
        low, high = (np.full(ages.shape, self.levels[end]) for end in (0, -1))
        for _ in range(55):
            middle = (low + high) / 2
            kept = self.waits(ages, middle) > 0
            low, high = np.where(kept, middle, low), np.where(kept, high, middle)
        return high


Rule = Periodic | Adaptive
