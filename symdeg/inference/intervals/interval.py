"""`Interval`: a pair of limits that says how it was found."""

from functools import partial
from typing import Self

import numpy as np

from symdeg.digits import with_limits
from symdeg.numeric import FloatOrArray


class Interval(tuple[FloatOrArray, FloatOrArray]):
    """A confidence interval: the pair (low, high), as numbers or as arrays.

    The open end of a one-sided interval is the end of the quantity's range.

    Attributes
    ----------
    estimate : float or ndarray
        The point estimate.
    method : str
        The method that gave the interval.
    level : float
        The confidence level.
    side : str
        "both", "lower" or "upper".
    """

    estimate: FloatOrArray
    method: str
    level: float
    side: str

    def __new__(
        cls, low: FloatOrArray, high: FloatOrArray, estimate: FloatOrArray, method: str, level: float, side: str
    ) -> Self:
        self = super().__new__(cls, (low, high))
        self.estimate, self.method, self.level, self.side = estimate, method, level, side
        return self

    def __getnewargs__(self) -> tuple[object, ...]:
        return *self, self.estimate, self.method, self.level, self.side

    @property
    def low(self) -> FloatOrArray:
        """The lower confidence limit."""
        return self[0]

    @property
    def high(self) -> FloatOrArray:
        """The upper confidence limit."""
        return self[1]

    def __repr__(self) -> str:
        parts = np.broadcast_arrays(self.estimate, *self)
        places = np.arange(parts[0].size).reshape(parts[0].shape)

        def text(part: int, place: int) -> str:
            numbers = [float(own.flat[place]) for own in parts]
            if self.side != "both":  # the open end is that of the range, and says nothing of the uncertainty
                if part == (open_end := 2 if self.side == "lower" else 1):
                    return f"{numbers[part]:g}"
                numbers[open_end] = np.nan
            return with_limits(numbers[0], numbers[1], numbers[2])[part]

        estimate, low, high = (
            np.array2string(places, formatter={"int": partial(text, part)}, threshold=12) for part in range(3)
        )
        kind = "interval" if self.side == "both" else f"{self.side} bound"
        return f"<{100 * self.level:g}% {self.method} {kind}: ({low}, {high}), estimate {estimate}>"
