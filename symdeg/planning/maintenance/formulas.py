"""The cost of a policy by the renewal-reward theorem, and the condition that its best limit meets.

A cycle is a row of steps, each from one inspection to the next. Four means over a cycle settle its cost, each with its
terms discounted to the start of the cycle: the `steps` that are begun, those of them that are `continued` from an
earlier one, the steps in which the unit has `failed`, and the time for which it is `down` before the step ends.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial

import sympy as sp
from sympy.codegen.cfunctions import expm1

from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.precise import Context, Real

COSTS = ("cost_per_inspection", "cost_preventive", "cost_corrective", "cost_per_downtime")
_INSPECTION, _PREVENTIVE, _CORRECTIVE, _DOWNTIME = sp.symbols(COSTS, positive=True)
_STEPS, _CONTINUED, _FAILED, _DOWN = sp.symbols("steps continued failed down", positive=True)
_INTERVAL, _DISCOUNT, _SPAN, _RATE = sp.symbols("interval discount_rate span cost_rate", positive=True)
_RISK, _DELAY = sp.symbols("next_failed next_down", positive=True)


@lru_cache(maxsize=4)
def cycle(hidden: bool, discounted: bool) -> Derivation:
    """A cycle's mean cost, and its mean length. `hidden` says that only an inspection reveals a failure."""
    at_failure, at_end = sp.symbols("worth_at_failure worth_at_end", positive=True)

    def between(early: sp.Expr | int, late: sp.Expr) -> sp.Expr:
        """The integral of exp(-r s) between the times at which it has those values."""
        return (early - late) / _DISCOUNT

    working = sp.Matrix([at_end * (_INSPECTION + _PREVENTIVE), between(1, at_end)])
    found_late = [at_end * (_INSPECTION + _CORRECTIVE) + _DOWNTIME * between(at_failure, at_end), between(1, at_end)]
    broken = sp.Matrix(found_late if hidden else [at_failure * _CORRECTIVE, between(1, at_failure)])
    total = (_STEPS - _FAILED) * working + _FAILED * broken - _CONTINUED * sp.Matrix([_PREVENTIVE, 0])
    (mean_worth,) = sp.solve(_FAILED * between(at_failure, at_end) - _DOWN, at_failure)
    found = (
        Derivation.start(
            "Add up the cost and the length of the steps that end with a working unit and with a failed one, and take "
            "off the replacement wherever the unit goes on. Money at a time is worth exp(-discount_rate × time)",
            sp.ImmutableMatrix(total),
        )
        .put({at_failure: mean_worth}, "Average over the time of the failure, which gives the mean time down")
        .put({at_end: 1 - _DISCOUNT * _SPAN}, "Write the worth at the end of a step by the step's discounted span")
        .then("Collect each cost", lambda pair: pair.applyfunc(_collected))
    )
    if discounted:
        return found.put({_SPAN: -expm1(-_DISCOUNT * _INTERVAL) / _DISCOUNT}, "Put in the span")
    return found.put({_DISCOUNT: sp.S.Zero, _SPAN: _INTERVAL}, "Let the discount rate go to 0")


def _collected(expr: sp.Expr) -> sp.Expr:
    return sp.collect(sp.expand(expr), [_INSPECTION, _PREVENTIVE, _CORRECTIVE, _DOWNTIME], sp.factor)


def cost_rate(hidden: bool, discounted: bool) -> Derivation:
    """With discounting it is the steady rate of spending that has the same present value."""
    found = (
        cycle(hidden, discounted)
        .put({_STEPS: 1 + _CONTINUED}, "Every step but the first is continued from another")
        .then("Divide the cost by the length (the renewal-reward theorem)", lambda pair: pair[0] / pair[1])
    )
    ageless = _ageless_sums(discounted)
    return found.checked(
        "the renewal equation of a unit that doesn't age, solved by quadrature",
        partial(_ageless_rate, hidden, discounted),
        quantity=lambda rate: rate.xreplace(ageless),
        symbols=frozenset({_DOWNTIME}),
    )


def _ageless_sums(discounted: bool) -> dict[sp.Symbol, sp.Expr]:
    """Of a unit that fails at the rate 1, and that half of the inspections which find it working replace."""
    u, rate = sp.Dummy("u", positive=True), _DISCOUNT if discounted else 0
    steps = 1 / (1 - sp.exp(-(1 + rate) * _INTERVAL) / 2)
    down = sp.Integral(sp.exp(-rate * u) * (1 - sp.exp(-u)), (u, 0, _INTERVAL))
    return {_CONTINUED: steps - 1, _FAILED: steps * (1 - sp.exp(-_INTERVAL)), _DOWN: steps * down}


def _ageless_rate(hidden: bool, discounted: bool, ctx: Context, at: Mapping[str, float]) -> Real:
    """Such a unit is as good as new after each step, so one step is a whole cycle."""
    look, early, late, idle, step = (ctx.mpf(at[name]) for name in (*COSTS, "interval"))
    rate = ctx.mpf(at["discount_rate"] if discounted else 0)

    def span(begin: Real, end: Real) -> Real:
        return (ctx.exp(-rate * begin) - ctx.exp(-rate * end)) / rate if rate else end - begin

    def mean(failing: Callable[[Real], Real], working: Real) -> Real:
        return ctx.quad(lambda time: ctx.exp(-time) * failing(time), [0, step]) + ctx.exp(-step) * working

    end = ctx.exp(-rate * step)
    cost = mean(
        lambda time: end * (look + late) + idle * span(time, step) if hidden else ctx.exp(-rate * time) * late,
        end * (look + early / 2),
    )
    return cost / mean(lambda time: span(0, step if hidden else time), span(0, step))


def limit_condition(hidden: bool, discounted: bool) -> Derivation:
    """It is 0 at the best limit of a rising process on a linear clock. `next_failed` and `next_down` are the chance of
    failure and the mean time down in one step from that limit."""
    more = sp.Symbol("more", positive=True)
    raised = {
        _STEPS: 1 + _CONTINUED + more,
        _CONTINUED: _CONTINUED + more,
        _FAILED: _FAILED + more * _RISK,
        _DOWN: _DOWN + more * _DELAY,
    }
    moved = cycle(hidden, discounted).put(
        raised, "Raise the limit a little, so that more steps begin, all at the limit"
    )
    found = moved.then(
        "Differentiate the ratio of cost to length, and multiply by the length",
        lambda pair: _collected(pair[0].diff(more)) - _RATE * sp.factor(pair[1].diff(more)),
    )
    cost, length = moved.expr
    rate, nudge = cost / length, sp.Rational(1, 10**7)
    slope = (rate.xreplace({more: nudge}) - rate.xreplace({more: -nudge})) / (2 * nudge)
    return found.checked(
        "a central difference of the cost rate",
        slope * length.xreplace({more: 0}),
        quantity=lambda condition: condition.xreplace({_RATE: rate.xreplace({more: 0})}),
        digits=10,
    )


def recipes(hidden: bool, discounted: bool) -> dict[str, Callable[[], Derivation]]:
    return {derive.__name__: partial(derive, hidden, discounted) for derive in (cost_rate, limit_condition)}
