"""Our errors and warnings. Every message names the cause and the cure."""

import warnings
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
    """A number that misses the accuracy that its route promises."""


class DataWarning(SymdegWarning):
    """Something was assumed about the readings."""


class FitWarning(SymdegWarning):
    """An estimate on a boundary, a search that didn't converge, or a model that misfits."""


def warn(message: str, category: type[SymdegWarning]) -> None:
    """Warn at the first line outside symdeg, however deep the call."""
    frame, level = _getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
