import pytest
import sympy as sp

from symdeg.inference.catalog import named
from symdeg.symbolic.slopes import slope

a, b = sp.symbols("a b", positive=True)


@pytest.mark.parametrize(
    "expr",
    [
        a**b * sp.log(a + b) / (1 + a * sp.exp(-b)) ** sp.Rational(3, 2),
        sp.Abs(a - b) * sp.Max(a, 2 * b),
        sp.besselk(a, b) + sp.uppergamma(a * b, b),
        sp.Integral(sp.exp(-a * b), (b, 0, a)),
    ],
)
def test_slope_is_diff(expr):
    assert [slope(expr, s) for s in (a, b)] == [expr.diff(s) for s in (a, b)]


@pytest.mark.parametrize("name", ["gamma-random+power", "ig-random", "wiener-random-noise", "ig-frailty-gamma"])
def test_slope_is_diff_for_likelihoods(name):
    (likelihood,) = named(name).form.likelihoods()
    for expr in (likelihood.total.expr, *likelihood.terms):
        assert all(slope(expr, s) == expr.diff(s) for s in expr.free_symbols)
