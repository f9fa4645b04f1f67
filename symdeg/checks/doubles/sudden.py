"""Units that may also fail suddenly: the forward equation of the level's density, less what the hazard takes.

Its operator comes from the Laplace exponent by Lubich's convolution quadrature, or for a Wiener process from central
differences, and SciPy integrates it in time. No distribution of an increment is used.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symdeg.checks.doubles.effects import Effects, lattice, require_covered, standardised
from symdeg.checks.doubles.ensemble import Numbers, evaluated
from symdeg.checks.exponents import exponent
from symdeg.checks.history import Past
from symdeg.checks.units import Tail
from symdeg.checks.workspace import Real, Undecided, Values, Workspace
from symdeg.models.group import Group
from symdeg.symbols import t, w, x

ACCURACY = 1e-5
_MOST_LEVELS = 20_000
_PLACES = np.linspace(0, 1, 161)  # times are the horizon times their cubes, so a clock may be infinitely steep at 0
Hazard = Callable[[NDArray], NDArray]


def sudden_units(
    work: Workspace, group: Group, hazard: sp.Expr, values: Values, threshold: Real, past: Past | None, guess: float
) -> tuple[Real, Tail]:
    """The likelihood of the past, and the tails of the time left. The hazard is a function of the path's level."""
    from scipy.interpolate import CubicSpline

    plain = {name: float(value) for name, value in values.items()}
    behind, clock = (float(past.levels[-1]), past.onward(group.clock)) if past else (0.0, group.clock)
    left, (log_mass, units) = float(threshold) - behind, _units(work, group, plain, past)
    precise, usual = Workspace(work.rank, 15, work.deadline, work.methods), max(units, key=lambda unit: unit[0])[1]
    exponent(precise, group.path, {name: precise.ctx.mpf(float(v)) for name, v in usual.items()}, precise.ctx.mpf(left))
    work.uses("the forward equation of the level's density on two grids, with the hazard as a loss")

    def rate(levels: NDArray) -> NDArray:
        found = evaluated(hazard, {**plain, x.name: np.append(behind + levels, 0.0)}) + np.zeros(levels.size + 1)
        return np.where(np.isnan(found), found[-1], np.maximum(found, 0))[:-1]

    @cache
    def survival(octave: int) -> Callable[[float], NDArray]:
        total, size = np.zeros(_PLACES.size), 160 + 64 * work.rank
        for share, at in units:
            work.tick()
            coarse, fine = (_solved(group, clock, rate, at, left, guess * 3.0**octave, n) for n in (size, 2 * size))
            total += share * (4 * fine - coarse) / 3
        return CubicSpline(_PLACES, total)

    def tail(time: Real, failed: bool) -> Real:
        work.absolute, octave = True, math.ceil(math.log(max(float(time) / guess, 1e-9), 3))
        if any(survival(earlier)(1.0) < 1e-10 for earlier in range(octave)):
            return work.ctx.mpf(failed)
        working = float(np.clip(survival(octave)((float(time) / guess / 3.0**octave) ** (1 / 3)), 0, 1))
        return work.ctx.mpf(1 - working if failed else working)

    return work.exp(work.ctx.mpf(log_mass)), tail


def _units(
    work: Workspace, group: Group, values: Numbers, past: Past | None
) -> tuple[float, list[tuple[float, Numbers]]]:
    """The log-likelihood of the past, and the share and the values of each kind of unit given it."""
    effects = Effects(work, group.population, values)

    def each(points: NDArray) -> list[Numbers]:
        found = effects(points)[0]
        return [{name: v[k] if np.ndim(v) else v for name, v in found.items()} for k in range(len(points))]  # type: ignore[index]

    def log_density(points: NDArray) -> NDArray:
        if past is None or group.path.resolved().family.marginal is None:
            return effects(points)[1]
        precise = ({name: work.ctx.mpf(float(value)) for name, value in at.items()} for at in each(points))
        return effects(points)[1] + [float(past.log_likelihood(work, group, at)) for at in precise]

    points, logs, outermost = lattice(work, effects.size, 0.5 / 1.2**work.rank, 8)
    if effects.size:
        mode, shape = standardised(log_density, effects.size, 0)
        points, logs = mode + points @ shape.T, logs + np.linalg.slogdet(shape)[1]
    logs = np.nan_to_num(logs + log_density(points), nan=-np.inf, neginf=-np.inf)
    shares = np.exp(logs - logs.max())
    require_covered(shares, outermost, 1e-7)
    kept = shares > 1e-7
    return logs.max() + np.log(shares.sum()), list(
        zip(shares[kept] / shares[kept].sum(), each(points[kept]), strict=True)
    )


def _solved(group: Group, clock: sp.Expr, rate: Hazard, at: Numbers, left: float, horizon: float, size: int) -> NDArray:
    """One unit's chance of still working at each of the times."""
    from scipy.integrate import solve_ivp

    phi, width, pace = group.path.exponent().expr, left / size, clock.diff(t)
    options: dict[str, object] = {}
    if group.path.falls({}):
        drift, variance = (float(evaluated(part, {**at, w.name: 0.0})) for part in (phi.diff(w), -phi.diff(w, 2)))
        end = float(evaluated(clock, {**at, t.name: horizon}))
        if (below := int((max(-drift * end, 0) + 7 * math.sqrt(variance * end)) / width) + 2) > _MOST_LEVELS:
            raise Undecided("the paths fall too far for its grid")
        places, weights = np.arange(-below, size), np.ones(below + size)
        stencil = variance / 2 / width**2 * np.array([1, -2, 1]) + drift / 2 / width * np.array([-1, 0, 1])
        options = {"method": "LSODA", "lband": 1, "uband": 1}

        def moved(masses: NDArray) -> NDArray:
            return np.convolve(masses, stencil, "same")
    else:
        places, weights, radius = np.arange(size + 1), np.append(np.ones(size), 0.5), 1e-12 ** (1 / (4 * size))
        backward = 1 - radius * np.exp(-2j * np.pi * np.arange(4 * size) / (4 * size))
        symbols = sorted(phi.free_symbols - {w}, key=str)
        function = sp.lambdify([w, *symbols], phi, ["scipy", "numpy"], dummify=True)
        try:
            circle = function((backward + backward**2 / 2) / width, *(at[symbol.name] for symbol in symbols))
        except (NameError, TypeError, NotImplementedError):
            raise Undecided("SciPy lacks a function of the model") from None
        spectrum = np.fft.rfft(np.fft.ifft(circle)[: size + 1].real / radius**places, 2 * size + 32)
        options = {"method": "DOP853"}

        def moved(masses: NDArray) -> NDArray:
            return -np.fft.irfft(spectrum * np.fft.rfft(masses, 2 * size + 32))[: size + 1]

    hazards = rate(places * width)

    def slope(place: float, masses: NDArray) -> NDArray:
        speed = float(evaluated(pace, {**at, t.name: horizon * place**3})) if place else 0.0
        return 3 * horizon * place**2 * (speed * moved(masses) - hazards * masses)

    found = solve_ivp(slope, (0, 1), 1.0 * (places == 0), t_eval=_PLACES, rtol=1e-7, atol=1e-11, **options)
    if not found.success:
        raise Undecided("the forward equation could not be integrated")
    return weights @ found.y
