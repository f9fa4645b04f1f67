"""Estimates as text, to the digits that their uncertainty supports.

An estimate ends at the second significant digit of its standard error, or of its distance to the nearer end of its
confidence interval. It keeps two significant digits at least.
"""

import math


def _place(value: float) -> int:
    """The power of ten of the first digit, once the value is rounded to two digits."""
    return int(f"{value:.1e}".partition("e")[2])


def rounded(value: float, error: float, commas: bool = False) -> str:
    """Where the uncertainty is zero, infinite or unknown, the value has six digits."""
    mark = "," * commas
    if not (value and math.isfinite(value) and 0 < error < math.inf):
        return f"{value:{mark}.6g}"
    first = math.floor(math.log10(abs(value)))
    last = max(min(_place(error), _place(value)) - 1, first - 14)
    if -7 < first < 10:
        return f"{round(float(value), -last):{mark}.{max(-last, 0)}f}"
    return f"{value:.{max(first - last, 1)}e}"


def with_error(value: float, error: float, commas: bool = False) -> tuple[str, str]:
    """An estimate and its standard error."""
    return rounded(value, error, commas), rounded(error, error, commas)


def margin(estimate: float, *ends: float) -> float:
    """The distance to the nearer end of an interval, or NaN if no end says anything."""
    return min((gap for end in ends if 0 < (gap := abs(float(end) - float(estimate))) < math.inf), default=math.nan)


def with_limits(estimate: float, low: float, high: float, commas: bool = False) -> tuple[str, str, str]:
    """An estimate and the ends of its interval. An end that is far further off than the other has fewer digits."""
    near = margin(estimate, low, high)
    first, second = (rounded(end, max(near, margin(estimate, end) / 10), commas) for end in (low, high))
    return rounded(estimate, near, commas), first, second
