"""Random lifetimes: exactly, by thinning, and by the two grid schemes of Nicholson (2019), section 3.5."""

from collections.abc import Callable

import numpy as np

from symdeg.errors import ModelError
from symdeg.models.shocks.form import SLACK, Rates
from symdeg.numeric import Array
from symdeg.numeric.logs import EPS

Scheme = Callable[[Rates, int, np.random.Generator, float], Array]

_PILOT, _BATCH = 128, 16384
_MAX_TRIALS = 20_000


def in_batches(draw: Callable[[int], Array], size: int) -> Array:
    """Batches stay in the cache. The first is small, so that a model that must be refused is refused soon."""
    edges = [0, *range(_PILOT, size, _BATCH), size]
    return np.concatenate([draw(count) if count else np.empty(0) for count in np.diff(edges)])


def thinned(rates: Rates, size: int, rng: np.random.Generator, until: float = np.inf) -> Array:
    """Exact lifetimes; infinite for a unit that outlives `until`.

    Between shocks a unit's path is known, so both rates can be bounded over a window ahead. A candidate comes at the
    sum of the bounds, and is a failure, a shock or nothing in proportion to the true rates there. The windows' widths
    affect the work only.
    """
    lives, alive = np.full(size, np.inf), np.arange(size)
    time, noise, width = np.zeros(size), np.zeros(size), np.full(size, rates.scale / 2)
    for _ in range(_MAX_TRIALS):
        end, faded = time + width, noise * np.exp(-rates.decay * width)
        # The age t + noise is convex in t: it is greatest at an end, and lies above its tangent.
        oldest = np.maximum(time + noise, end + faded)
        youngest = np.maximum(time + faded, time + noise - np.maximum(rates.decay * noise - 1, 0) * width)
        least, most = rates.hazard(youngest) * (1 - SLACK), rates.hazard(oldest) * (1 + SLACK)
        shock_bound = rates.intensity_bound((time, end), (least, most)) * (1 + SLACK)
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            bound = most + shock_bound
            wait = rng.standard_exponential(alive.size) / bound
            mark = np.where(wait < width, rng.random(alive.size) * bound, np.inf)
            move = np.minimum(wait, width)
            if (stuck := (shock_bound * time * EPS > 1) & (shock_bound > bound / 2) & (width < time * EPS)).any():
                raise rates.explosion(time[stuck][0])
            width = np.clip(2 / bound, width / 4, 2 * width)
        time, noise = time + move, noise * np.exp(-rates.decay * move)
        hazard = rates.hazard(time + noise)
        if (outside := (hazard > most) | (hazard < least)).any():
            raise rates.falling((time + noise)[outside][0])
        intensity = rates.intensity(time, hazard)
        if (above := intensity > shock_bound + SLACK * bound).any():
            raise ModelError(
                f"The intensity exceeds its bound at t = {time[above][0]:.4g}, so the draws would not be exact. "
                "Write it in a form that loses fewer digits to rounding."
            )
        failed = mark < hazard
        noise += rates.jump * (mark < hazard + intensity)
        lives[alive[failed]] = time[failed]
        going = np.flatnonzero(~failed & (time <= until))
        if not going.size:
            return lives
        alive, time, noise, width = alive[going], time[going], noise[going], width[going]
    raise ModelError(
        f"A unit lives at t = {time[0]:.4g} after {_MAX_TRIALS:,} trial shocks: the intensity explodes, or shocks "
        "are too many to draw one by one. Cap it with min(..., limit), or use fewer and larger shocks."
    )


def _chance(rates: Rates, time: float, hazard: Array, step: float) -> Array:
    """The mean number of shocks in a step. Neither scheme can place more than one there."""
    chance = step * rates.intensity(np.full(hazard.size, time), hazard)
    if chance.max() > 1:
        raise ModelError(
            f"At t = {time:.4g} a time step holds {chance.max():.3g} shocks on average: it is too long, or the "
            "intensity explodes. Give a shorter step=, or use method='simulation'."
        )
    return chance


def bernoulli(rates: Rates, size: int, rng: np.random.Generator, step: float) -> Array:
    """Method 1: a trial for a shock in each step. As printed, the intensity sees the previous step's hazard."""
    lives, alive, noise, count = np.empty(size), np.arange(size), np.zeros(size), 0
    left, hazard = rng.standard_exponential(size), np.repeat(rates.hazard(np.zeros(1)), size)
    seen = hazard
    while alive.size:
        shocked = rng.random(alive.size) < _chance(rates, count * step, seen, step)
        count += 1
        noise = noise * np.exp(-rates.decay * step) + rates.jump * shocked
        before, hazard = hazard, rates.hazard(count * step + noise)
        seen, left = hazard if count == 1 else before, left - step * (before + hazard) / 2
        going = left > 0
        lives[alive[~going]] = count * step
        alive, noise, left, hazard, seen = alive[going], noise[going], left[going], hazard[going], seen[going]
    return lives


def interarrival(rates: Rates, size: int, rng: np.random.Generator, step: float) -> Array:
    """Method 2: both rates are summed by the trapezoid rule until one passes an exponential draw.

    The printed code has a brace too many, which would leave the jump outside the loop. Here every shock acts.
    """
    lives, alive, noise, count = np.empty(size), np.arange(size), np.zeros(size), 0
    left, to_shock = rng.standard_exponential((2, size))
    while alive.size:
        before, noise = rates.hazard(count * step + noise), noise * np.exp(-rates.decay * step)
        count += 1
        after = rates.hazard(count * step + noise)
        to_shock -= (_chance(rates, (count - 1) * step, before, step) + _chance(rates, count * step, after, step)) / 2
        left -= step * (before + after) / 2
        shocked, going = np.flatnonzero(to_shock <= 0), left > 0
        noise[shocked] += rates.jump
        to_shock[shocked] = rng.standard_exponential(shocked.size)
        lives[alive[~going]] = count * step
        alive, noise, left, to_shock = (a[going] for a in (alive, noise, left, to_shock))
    return lives


GRID_SCHEMES: dict[str, Scheme] = {"bernoulli": bernoulli, "interarrival": interarrival}
