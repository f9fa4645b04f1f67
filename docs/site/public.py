"""What the reference shows. The tests hold each of these docstrings against its signature."""

import inspect
from collections.abc import Iterator
from functools import cached_property
from pkgutil import resolve_name

import symdeg as sd

RESULTS = [  # classes that calls return, and that users never name
    "symdeg.inference.lifetime.FittedLifetime",
    "symdeg.forecast.lifetimes.PooledLifetime",
    "symdeg.inference.empirical.lifetime.EmpiricalLifetime",
    "symdeg.inference.intervals.interval.Interval",
    "symdeg.symbolic.formula.Formulas",
    "symdeg.planning.burnin.cutoffs.CutoffsPolicy",
    "symdeg.planning.plans.allocated.AllocatedPlan",
    "symdeg.models.distribution.Law",
]
INTERNAL = {"holding", "tested"}  # members without an underscore that only symdeg's own modules call


def expand(name: str) -> list[str]:
    """The full name of a public function or class, or those of a public module's."""
    thing = getattr(sd, name)
    if not inspect.ismodule(thing):
        return [f"symdeg.{name}"]
    found = {own: getattr(thing, own) for own in thing.__all__}
    return [f"symdeg.{name}.{own}" for own, it in found.items() if inspect.isclass(it) or inspect.isfunction(it)]


def names() -> list[str]:
    return [*(full for name in sd.__all__ for full in expand(name)), *RESULTS]


def is_constructed(kind: type) -> bool:
    """Whether users call the class. The docstring of one that they only receive has no section on parameters."""
    return "Parameters\n" in (kind.__doc__ or "")


def members(kind: type) -> Iterator[str]:
    """The methods and properties of a class, without those that it inherits from another class of the reference."""
    shown = [resolve_name(name) for name in names()]
    elsewhere = {base for parent in kind.__mro__[1:] if parent in shown for base in parent.__mro__}
    for name in dir(kind):
        owner = next(base for base in kind.__mro__ if name in vars(base))
        member = vars(owner)[name]
        hidden = (name.startswith("_") and name != "__call__") or name in INTERNAL
        # The class's own docstring lists the attributes that only pass on an argument or a result.
        hidden |= isinstance(member, property) and member.fget.__name__ == "<lambda>"
        ours = owner.__module__.startswith("symdeg") and owner not in elsewhere
        if ours and not hidden and (inspect.isroutine(member) or isinstance(member, property | cached_property)):
            yield name
