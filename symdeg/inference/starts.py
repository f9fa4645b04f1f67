"""Starting values, from the mean path and the moments of the steps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from symdeg.data import Steps
from symdeg.errors import DataError
from symdeg.inference.destructive import aged
from symdeg.inference.likelihood.rows import on_clock, on_scale, with_derivatives
from symdeg.inference.mean_curve import fit_mean_curve
from symdeg.inference.statistics.sums import Sums
from symdeg.models.model import Model
from symdeg.models.scales.exposure import read_clock, stress_point
from symdeg.models.scatter import MEAN_START, STATED_START
from symdeg.models.summary import StepSummary, Targets
from symdeg.numeric import Array
from symdeg.symbolic.compiling import compiled
from symdeg.symbols import t, x


def first_look(
    form: Model, steps: Steps | Sums, fixed: Mapping[str, float], free: Sequence[sp.Symbol]
) -> tuple[dict[str, float], StepSummary]:
    """The fixed values with first ones for the parameters of the two scales, and what the steps say on those scales."""
    if isinstance(steps, Sums):
        return dict(fixed), steps.summary()
    if form.measurement.reads_once:
        steps = aged(steps)
        fixed = {MEAN_START.name: fixed.get(STATED_START.name, 0.0), **fixed}
    known, clock, mean = {**form.scale.guesses(), **fixed}, form.operational_time(), None
    if (scale := form.scale.to_path()) != x:
        (rises,), (levels,) = on_scale(scale, steps, known)
        if not np.isfinite(levels).all():
            raise DataError("Some readings lie beyond the end of the level scale. Check its start and its direction.")
        steps = replace(steps, dy=rises, wear=levels)
    timing = [symbol for symbol in free if clock.has(symbol) or form.amount.has(symbol)]
    stress = {} if form.acceleration is None else stress_point(steps.stress)
    if (curve := form.likelihoods()[0].observation.curve) is not None and not form.leading:
        timed = curve.xreplace({t: clock})
        unknown = [s for s in sorted(timed.free_symbols - {t}, key=str) if s.name not in known | stress]
        mean = fit_mean_curve(timed, steps, steps.wear, known, unknown, form.groups[0].population.bound())
        known |= {symbol.name: mean.values[symbol.name] for symbol in timing}
    else:
        known |= least_squares_clock(clock * form.amount, steps, fixed, timing)
    if form.amount != 1:
        amounts = form.amounts(steps, known)
        steps = replace(steps, dy=steps.dy / amounts, wear=steps.wear / amounts)
    lengths = steps.dt if clock == t else on_clock(clock, steps, known)[0][0]
    fall = _deepest_fall(steps) if form.likelihoods()[0].observation.error else 0.0
    sizes = {symbol.name: float(np.std(steps.wear)) for symbol in form.measurement.start_shift.free_symbols}
    summary = StepSummary.of(steps.dy, lengths, steps.offsets)
    return known, replace(summary, mean_curve=mean, deepest_fall=fall, sizes=sizes or None)


def _deepest_fall(steps: Steps) -> float:
    units = np.split(steps.wear, steps.offsets[1:-1])
    return max(float((np.maximum.accumulate(levels).clip(0) - levels).max()) for levels in units)


def least_squares_clock(
    clock: sp.Expr, steps: Steps, fixed: Mapping[str, float], free: Sequence[sp.Symbol], precise: bool = False
) -> dict[str, float]:
    """The clock's parameters for which a multiple of it is nearest to the readings. Only `precise` ones use every
    reading.
    """
    values = {symbol.name: float(bool(symbol.is_positive)) for symbol in free}
    if not free:
        return values
    steps = steps if precise else _thinned(steps)
    first = np.repeat(steps.offsets[:-1], np.diff(steps.offsets))

    def misfit(name: str, grid: Array) -> Array:
        (late,), (early,) = read_clock([clock], steps, {**fixed, **values, name: grid[:, None]})
        with np.errstate(all="ignore"):
            path = late - early[:, first]
            path = path / np.abs(path).max(axis=1, keepdims=True)
            residuals = steps.wear - path * ((path @ steps.wear) / (path * path).sum(axis=1))[:, None]
            return np.nan_to_num((residuals**2).sum(axis=1), nan=np.inf)

    for _ in range(1 if len(free) == 1 else 60 if precise else max(4, 2 * len(free))):
        for symbol in sorted(free, key=lambda symbol: bool(symbol.is_positive)):
            if symbol.is_positive:
                # An exponent has no unit. Anything else may be a rate or a time, in any unit.
                is_exponent = any(power.exp == symbol for power in clock.atoms(sp.Pow))
                grid = np.linspace(-3, 3, 25) if is_exponent else np.linspace(-35, 35, 141)
                value: Callable[[Array], Array] = np.exp
            else:  # such as a stress's coefficient, in the unit that changes the clock by a factor e across the data
                (reading, slope), _ = read_clock(
                    with_derivatives(clock, (symbol,)), steps, {**fixed, **values, symbol.name: 0.0}
                )
                grid, value = np.linspace(-20, 20, 40), partial(np.multiply, 1 / (np.ptp(slope / reading) or 1.0))
            for _ in range(9 if precise else 2):
                best = grid[np.argmin(misfit(symbol.name, value(grid)))]
                grid = best + np.linspace(-1, 1, 21) * (grid[1] - grid[0])
            values[symbol.name] = float(value(best))
    return values


def _thinned(steps: Steps) -> Steps:
    """A few thousand of the readings, as if there had been no others."""
    if len(steps) < 4000:
        return steps
    rows = np.arange(0, len(steps), 1 + 2 * (len(steps) // 4000))
    unit, end = steps.unit[rows], steps.end[rows]
    starts = np.flatnonzero(np.diff(unit, prepend=-1))
    begin = np.roll(end, 1)
    begin[starts] = steps.begin[steps.offsets[unit[starts]]]
    stress = None if steps.stress is None else steps.stress[rows]
    return Steps(unit, begin, end, end - begin, steps.dy[rows], steps.wear[rows], stress, np.append(starts, rows.size))


def solve_targets(targets: Targets, known: Mapping[str, float], free: Sequence[sp.Symbol]) -> dict[str, float]:
    """Values of the free symbols that bring each expression near its target. One that nothing constrains is 1."""
    values, pending = dict(known), list(targets)

    def unknown(expr: sp.Expr) -> list[str]:
        return sorted(symbol.name for symbol in expr.free_symbols if symbol.name not in values)

    while pending := [(expr, value) for expr, value in pending if unknown(expr)]:
        # A shared parameter has a target from each group, and takes their geometric mean.
        single = [
            (unknown(expr)[0], root)
            for expr, value in pending
            if len(unknown(expr)) == 1 and (root := _root(expr, unknown(expr)[0], value, values)) is not None
        ]
        if not single:
            values |= _by_least_squares(pending, values)
            break
        for name in {name for name, _ in single}:
            roots = np.array([root for other, root in single if other == name])
            values[name] = float(np.exp(np.log(roots).mean()) if (roots > 0).all() else roots.mean())
    found = {symbol.name: values.get(symbol.name, 1.0) for symbol in free}
    return {s.name: abs(found[s.name]) if s.is_positive else found[s.name] for s in free} | {
        name: value for name, value in values.items() if name not in found and name not in known
    }


def _root(expr: sp.Expr, name: str, target: float, values: Mapping[str, float]) -> float | None:
    """The solution if the expression is a power of the symbol times a constant, as nearly all are."""
    if expr.is_Symbol:
        return target
    one, two, four = np.broadcast_to(compiled(expr).one({**values, name: np.array([1.0, 2.0, 4.0])}), 3)
    with np.errstate(all="ignore"):
        root = (target / one) ** (1 / np.log2(two / one))
        return float(root) if abs(four * one / two**2 - 1) < 1e-9 and 0 < root < np.inf else None


def _by_least_squares(targets: Targets, values: Mapping[str, float]) -> dict[str, float]:
    from scipy.optimize import least_squares

    symbols = sorted({s for expr, _ in targets for s in expr.free_symbols if s.name not in values}, key=str)
    function, wanted = compiled(*(expr for expr, _ in targets)), np.array([value for _, value in targets])

    def point(u: Array) -> dict[str, float]:
        return {s.name: float(np.exp(v) if s.is_positive else v) for s, v in zip(symbols, u, strict=True)}

    def residuals(u: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(
                np.arcsinh(np.array(function({**values, **point(u)})) / wanted * 1e6) - np.arcsinh(1e6),
                nan=100.0,
                posinf=1e3,
                neginf=-1e3,
            )

    searches = (least_squares(residuals, np.full(len(symbols), s), bounds=(-90, 90)) for s in (0.1, -1, -12, 12))
    return point(min(searches, key=lambda search: search.cost).x)
