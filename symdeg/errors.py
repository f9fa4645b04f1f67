"""Our errors and warnings. Every message names the cause and the cure."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe

_PACKAGE = str(Path(__file__).parent)


class SymdegError(ValueError):
    """Input that symdeg refuses."""


class DataError(SymdegError):
    """Readings, or a file of them, that can't be used as they stand."""


class ModelError(SymdegError):
    """A model, parameter, threshold or expression that makes no sense."""


class NotAvailableError(SymdegError):
    """A formula or a method that doesn't exist for this model."""


class SymdegWarning(UserWarning):
    """A result that is doubtful."""


class AccuracyWarning(SymdegWarning):
    """A number that misses the accuracy that its numerical method promises."""


class DataWarning(SymdegWarning):
    """Something was assumed about the readings."""


class FitWarning(SymdegWarning):
    """An estimate on a boundary, a search that didn't converge, or a model that misfits."""


_held: ContextVar[list[SymdegWarning] | None] = ContextVar("held_warnings", default=None)


@contextmanager
def held_warnings() -> Iterator[list[SymdegWarning]]:
    """Put this thread's warnings from `warn` in a list, and don't show them.

    `warnings.catch_warnings` would change the filters of every thread, and two threads can leave them changed for good.
    """
    held: list[SymdegWarning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(message: str, category: type[SymdegWarning]) -> None:
    """Warn at the first line outside symdeg, however deep the call."""
    if (held := _held.get()) is not None:
        held.append(category(message))
        return
    frame, level = _getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
