"""The links and the exposure under a profile, restated in mpmath from their definitions."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from symdeg.checks.workspace import Real, Values, Workspace
from symdeg.models.amounts import ScaledLevel, on_scaled_level
from symdeg.models.model import Model
from symdeg.models.scales.links import Link
from symdeg.models.scales.stress import Acceleration
from symdeg.symbols import x

PACE, AMOUNT = sp.symbols("stress.pace stress.amount", positive=True)


def _rate(work: Workspace, link: Link, stress: float, values: Values) -> Real:
    ctx = work.ctx
    level = ctx.mpf(stress)
    if link.law == "typed":
        return work.function(link.rate, x, values)(level)
    coefficient = work.number(link.coefficients[round(stress) if link.law == "category" else 0], values)
    if link.law in ("arrhenius", "eyring"):
        kelvin = {"C": level + ctx.mpf("273.15"), "K": level, "F": (level - 32) / ctx.mpf("1.8") + ctx.mpf("273.15")}
        heat = kelvin[link.degrees] * ctx.mpf("1.380649e-23") / ctx.mpf("1.602176634e-19")
        return ctx.exp(-coefficient / heat) * (heat if link.law == "eyring" else 1)
    if link.law in ("power", "peck"):
        return level**coefficient
    return ctx.exp(coefficient * (level if link.law == "exponential" else 1))


def factor(
    work: Workspace, form: Acceleration | None, condition: Mapping[str, Any], values: Values, effect: str
) -> Real:
    """The product of the factors of the stresses that have that effect."""
    return work.ctx.fprod(
        _rate(work, link, float(condition[symbol.name]), values) / _rate(work, link, link.reference, values)
        for symbol, link in (form.symbols.items() if form else ())
        if link.effect == effect
    )


def factors(work: Workspace, form: Acceleration | None, condition: Mapping[str, Any], values: Values) -> Values:
    """The values that a `restated` model needs."""
    pairs = ((PACE, "time"), (AMOUNT, "amount")) if form else ()
    return {symbol.name: factor(work, form, condition, values, effect) for symbol, effect in pairs}


def restated(form: Model, paced: bool) -> Model:
    """The model with symbols for its factors. Unless it is `paced`, its time is that at the reference stress."""
    if form.acceleration is None:
        return form
    if form.amount != 1:
        form = replace(
            form, scale=ScaledLevel(form.scale, AMOUNT), measurement=on_scaled_level(form.measurement, AMOUNT)
        )
    groups = tuple(group.faster(PACE) for group in form.groups) if paced else form.groups
    return replace(form, groups=groups, acceleration=None)


def exposure(work: Workspace, schedule: Any, values: Values) -> Callable[[Real], Real]:
    """From a time under a profile to the time under its first stress that ages a unit as much."""
    ctx, columns = work.ctx, schedule.conditions
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    paces = [factor(work, schedule.acceleration, row, values, "time") for row in rows]
    periods = [
        (ctx.mpf(float(duration)), pace / paces[0]) for duration, pace in zip(schedule.durations, paces, strict=True)
    ]
    length, cycle = (
        ctx.fsum(duration for duration, _ in periods),
        ctx.fsum(duration * pace for duration, pace in periods),
    )

    def at(when: Real) -> Real:
        cycles = ctx.floor(when / length) if schedule.repeat else 0
        total, left = (cycles * cycle, when - cycles * length) if cycles else (ctx.zero, when)
        for duration, pace in periods[:-1]:
            if left <= duration:
                return total + left * pace
            total, left = total + duration * pace, left - duration
        return total + left * periods[-1][1]

    return at
