"""Clocks: a process may run on an increasing function of time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, TypeAlias

import numpy as np
import sympy as sp

from symdeg.errors import ModelError
from symdeg.models.form import Binder, Form, Parameter, Parameterised, Value, show
from symdeg.numeric.roots import increasing_root
from symdeg.symbolic.cancellation import at_zero
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.parsing import expression
from symdeg.symbolic.precise import identical
from symdeg.symbols import t

Clock = Annotated[sp.Expr, t]
"""An expression in t that rises from 0."""

_TIMES = np.logspace(-24, 24, 4801)


@dataclass(frozen=True)
class _PowerForm(Form):
    clock: sp.Expr

    def describe(self, values: Mapping[str, float]) -> str:
        return describe_clock(self.clock, values)


class PowerLaw(Parameterised):
    """The time scale t**exponent, to give to a process as `clock=`.

    Parameters
    ----------
    exponent : float or str, optional
        Above 1 the degradation speeds up with age, and below 1 it slows down. If left out, it is a parameter to
        estimate.
    """

    def __init__(self, exponent: Value = None) -> None:
        binder = Binder()
        power = binder.slot(Parameter("exponent").symbol, exponent)
        binder.refuse_effects("a clock")
        self._state(_PowerForm(t**power), binder)


ClockInput: TypeAlias = PowerLaw | str | sp.Expr | None


def bind_clock(given: ClockInput, binder: Binder, beside: Sequence[sp.Expr] = ()) -> sp.Expr:
    """`beside` are the process's own expressions, whose names a power law's automatic one must not take."""
    if given is None:
        return t
    if isinstance(given, PowerLaw):
        return binder.adopt(given, "clock_{}".format, {s.name for expr in beside for s in expr.free_symbols}).clock
    clock = expression(given, "A clock", [t])
    if not clock.has(t):
        raise ModelError(f"The clock {clock} doesn't depend on t. Give PowerLaw(exponent), or an expression in t.")
    start = at_zero(clock, t)
    if start is not None and start != 0 and not (start.is_Add and identical(start.args[0], start.args[0] - start)):
        raise ModelError(f"The clock {clock} is {start} at t = 0, where it must be 0. Subtract that value.")
    return clock


def validate_clock(clock: sp.Expr, values: Point) -> None:
    if clock.as_base_exp()[0] == t and clock.as_base_exp()[1].is_positive:
        return
    if any(symbol.name not in values for symbol in clock.free_symbols - {t}):
        return
    reading, pace, _ = np.broadcast_arrays(*compiled(clock, clock.diff(t))({**values, "t": _TIMES}), _TIMES)
    with np.errstate(all="ignore"):
        overflowed = np.maximum.accumulate(reading > 1e300)
        bad = ~((reading >= 0) & ~(pace * _TIMES < -1e-12 * reading)) & ~overflowed
    if bad.any():
        raise ModelError(
            f"The clock {show(clock, values)} falls, or is not a positive number, at t = {_TIMES[bad][0]:.3g}. "
            "Give one that rises from 0 for all t > 0."
        )


def describe_clock(clock: sp.Expr, values: Mapping[str, float]) -> str:
    base, power = clock.as_base_exp()
    return f"PowerLaw({show(power, values)})" if base == t else repr(show(clock, values))


def time_at(clock: sp.Expr, reading: float, values: Point) -> float:
    """When the clock shows the reading; infinite if it never does."""
    if clock == t:
        return reading
    log = compiled(sp.log(clock, evaluate=False)).one
    root = increasing_root(lambda u, _: log({**values, "t": np.exp(u)}) - np.log(reading), np.zeros(1), 1.0)
    return float(np.exp(root[0]))
