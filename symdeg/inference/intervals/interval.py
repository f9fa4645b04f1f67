"""`Interval`: a pair of limits that says how it was found."""

from typing import Self

import numpy as np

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
        low, high, estimate = (
            np.array2string(np.asarray(part), formatter={"float_kind": "{:.6g}".format}, threshold=12)
            for part in (*self, self.estimate)
        )
        kind = "interval" if self.side == "both" else f"{self.side} bound"
        return f"<{100 * self.level:g}% {self.method} {kind}: ({low}, {high}), estimate {estimate}>"
