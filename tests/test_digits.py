import math

import pytest

import symdeg as sd
from symdeg.digits import with_error, with_limits
from symdeg.inference.intervals.interval import Interval


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (18.2342, 1.84, ("18.2", "1.8")),
        (0.00269016, 9.15e-5, ("0.002690", "0.000092")),
        (-1234567.0, 24681.0, ("-1235000", "25000")),
        (9.9996, 0.0998, ("10.00", "0.10")),
        (0.0031234, 5.0, ("0.0031", "5.0")),
        (3.14159e-30, 2.7e-32, ("3.142e-30", "2.7e-32")),
        (9.94e20, 1.2e19, ("9.94e+20", "1.2e+19")),
        (9.96e20, 1.2e19, ("9.96e+20", "1.2e+19")),
        (1.23456789, math.nan, ("1.23457", "nan")),
        (0.0, 0.0, ("0", "0")),
        (math.inf, math.inf, ("inf", "inf")),
    ],
)
def test_an_estimate_ends_where_its_standard_error_does(value, error, expected):
    assert with_error(value, error) == expected


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ((3814.4, 3430.2, 4241.6), ("3,810", "3,430", "4,240")),
        ((1003.0, 10.34, 123456.0), ("1,000", "10", "123,000")),
        ((0.99994321, 0.9998123, 0.9999876), ("0.999943", "0.999812", "0.999988")),
        ((3814.4, 3430.2, math.inf), ("3,810", "3,430", "inf")),
        ((math.inf, 3430.21, math.inf), ("inf", "3,430.21", "inf")),
    ],
)
def test_an_estimate_ends_where_its_interval_does(numbers, expected):
    assert with_limits(*numbers, commas=True) == expected


def test_reprs():
    assert repr(Interval(3430.2, 4241.6, 3814.4, "wald", 0.9, "both")).endswith("(3430, 4240), estimate 3810>")
    both = Interval([1.2345, 120.12], [1.4567, 190.45], [1.3456, 150.55], "wald", 0.9, "both")
    assert repr(both).endswith("([1.23 120], [1.46 190]), estimate [1.35 151]>")
    assert repr(Interval(0.0, 0.8234, 0.0123, "wald", 0.9, "upper")).endswith("(0, 0.82), estimate 0.012>")
    assert "14.1          se 1.3\n" in repr(sd.fit(sd.datasets.laser(), "gamma"))
