"""A limit on SymPy's open-ended operations, so that no derivation hangs."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class _Exhausted(BaseException):
    """Not an Exception, so that no handler inside SymPy swallows it."""


def within_budget(operation: Callable[[], T], calls: int = 1_500_000) -> T | None:
    """The operation's result, or None if it gives up or needs more function calls than allowed.

    Counting calls works in any thread and on any system, as a signal would not, and doesn't depend on the machine's
    load.
    """
    left = calls

    def count(frame: Any, event: str, arg: Any) -> None:
        nonlocal left
        if event == "call":
            left -= 1
            if left < 0:
                raise _Exhausted

    previous = sys.getprofile()
    sys.setprofile(count)
    try:
        return operation()
    except (_Exhausted, NotImplementedError, RecursionError):
        return None
    finally:
        if previous is not None and hasattr(previous, "enable"):  # cProfile's hook is not a callable
            previous.enable()
        else:
            sys.setprofile(previous)
