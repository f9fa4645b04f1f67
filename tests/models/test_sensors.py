"""Weighted sums with random effects, against Qin (2017), direct convolution and Arb."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import symdeg as sd
from symdeg.errors import NotAvailableError
from symdeg.numeric.kummer import log_kummer_da, log_kummer_dk, log_kummer_moment
from tests.compare import close

SHARES = [0.9, 0.5, 0.1]
FIRST, SECOND = (0.8, 10, 2, 1, 5, 3, 1), (0.3, 8, 3, 1, 6, 2, 1)
LASER = (0.8422, 8.5142, 23.4739, 3.8668, 3.0867, 18.9608, 1.9226)


def sensor(shape, k, rate=1.0, **options):
    return sd.GammaProcess(shape, sd.laws.Gamma(k, rate), **options)


def qin(rho, a1, k1, r1, a2, k2, r2):
    return (1 - rho) * sensor(a1, k1, r1) + rho * sensor(a2, k2, r2)


# Parameters, threshold, and the rows for inversion and the saddlepoint. Four misprints of Table 2.3 are corrected.
TABLES = [
    (FIRST, 5, [3.1594, 1.6669, 0.6871], [3.1577, 1.6651, 0.7478]),
    (FIRST, 10, [6.1639, 3.3033, 1.4166], [6.1602, 3.2987, 1.5313]),
    (FIRST, 15, [9.1664, 4.9397, 2.1481], [9.1608, 4.9326, 2.3175]),
    (SECOND, 5, [2.6919, 1.4264, 0.5950], [2.6904, 1.4247, 0.6451]),
    (SECOND, 10, [5.2461, 2.8235, 1.2280], [5.2430, 2.8194, 1.3215]),
    (SECOND, 15, [7.7988, 4.2205, 1.8626], [7.7941, 4.2141, 2.0001]),
    (LASER, 2, [1331.828, 1011.705, 727.623], [1330.30, 1002.00, 697.00]),
    (LASER, 4, [2559.28, 2011.20, 1524.88], [2556.35, 1993.107, 1463.60]),
    (LASER, 6, [3781.05, 3010.68, 2327.73], [3776.85, 2984.68, 2237.90]),
]


@pytest.mark.parametrize(("given", "threshold", "exact", "approximate"), TABLES)
def test_qins_tables(given, threshold, exact, approximate):
    unit, slack = (250, 0.03) if given == LASER else (1, 0.51e-4)
    for method, printed in (("inversion", exact), ("saddlepoint", approximate)):
        assert unit * qin(*given).lifetime(threshold, method).ppf(SHARES) == close(printed, abs=slack)


def test_errors_of_the_approximations():
    model = qin(*FIRST)
    exact = model.lifetime(5).ppf(SHARES)
    second = 100 * (model.lifetime(5, "saddlepoint2").ppf(SHARES) / exact - 1)
    assert (np.abs(second - [0.005, -0.150, -4.8]) <= [5e-4, 5e-4, 0.05]).all()
    life = model.lifetime(5, "lugannani-rice")
    assert (np.abs(100 * (life.ppf(SHARES[:2]) / exact[:2] - 1) - [0.95, 8.0]) <= [0.005, 0.05]).all()
    with pytest.raises(NotAvailableError, match="doesn't exist"):
        life.cdf(1.383)  # where the formula gives 0.1, at twice the true quantile


@pytest.mark.parametrize(("power", "time", "level"), [(1, 1.5, 5), (1.3, 0.4, 5), (1.3, 6, 5), (1, 1, 2e4)])
def test_direct_convolution(power, time, level):
    life = (0.2 * sensor(10, 2) + 0.8 * sensor(5, 3, clock=sd.PowerLaw(power))).lifetime(level)
    a, b = stats.betaprime(10 * time, 2, scale=0.2), stats.betaprime(5 * time**power, 3, scale=0.8)
    y, weights = np.polynomial.legendre.leggauss(300)
    y = level / 2 * np.exp(8 * (y - 1))
    weights = 8 * y * weights
    above = weights @ (a.pdf(y) * b.sf(level - y) + b.pdf(y) * a.sf(level - y)) + a.sf(level / 2) * b.sf(level / 2)
    below = integrate.fixed_quad(lambda y: a.pdf(y) * b.cdf(level - y), 0, level, n=200)[0]
    if above < 0.5:
        assert life.cdf(time) == close(above, rel=1e-9)
    else:
        assert life.sf(time) == close(below, rel=1e-9)


@pytest.mark.parametrize("method", ["inversion", "saddlepoint2"])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units(method, unit):
    scaled = 0.2 * sensor(10 * unit, 2, unit) + 0.8 * sensor(5 * unit, 3, unit)
    times = np.array([0.7, 3.0])
    expected = qin(*FIRST).lifetime(5, method).cdf(times)
    assert scaled.lifetime(5 * unit, method).cdf(times / unit) == close(expected, rel=1e-10)


def test_density_is_the_slope_of_the_cdf():
    life = qin(*FIRST).lifetime(5)
    assert life.pdf(1.0) == close(np.diff(life.cdf([1 - 1e-4, 1 + 1e-4]))[0] / 2e-4, rel=1e-7)


def test_moments_that_do_not_exist():
    cumulants = sd.derive(sensor(2, 3))["cumulants"]
    assert cumulants(t=1) == close([*stats.betaprime(2, 3).stats(), np.inf, np.inf], rel=1e-6)
    assert list(cumulants.expr)[2:] == [sp.oo, sp.oo]
    assert qin(*FIRST).mean_crossing(5) == close(1.25, rel=1e-6)
    with pytest.raises(NotAvailableError, match="infinite"):
        (sensor(2, 1) + sensor(2, 3)).mean_crossing(5)
    with pytest.raises(NotAvailableError, match="finite variance"):
        qin(*FIRST).lifetime(5, "birnbaum-saunders")


def test_formulas_are_checked():
    formulas = sd.derive(sensor(2, 3))
    for name in ("laplace_transform", "cumulants", "saddlepoint_equation"):
        assert formulas[name].steps[-1].action.startswith("Checked")
    assert "U" in formulas["laplace_transform"].latex()


@pytest.mark.parametrize(
    ("a", "k", "z"), [(25, 2, 0.5), (1, 474.1, 156), (3, 2, 1e-14), (300, 0.3, -2 + 4j), (1e-3, 23, -1e-6 + 2e-6j)]
)
def test_kummer_against_arb(a, k, z):
    flint = pytest.importorskip("flint")

    def log(a, k):
        return (flint.acb(z).hypgeom_u(a, 1 - k) * (a + k).gamma() / k.gamma()).log()

    with flint.ctx.workprec(3000):
        p, q, h = flint.acb(a), flint.acb(k), flint.acb(2) ** -80
        whole = complex(log(p, q))
        slopes = [complex((moved - log(p, q)) / h) for moved in (log(p + h, q), log(p, q + h))]
    assert abs(np.expm1(log_kummer_moment(0, a, k, z) - whole)) < 1e-12 * min(1, abs(whole))
    assert [log_kummer_da(a, k, z), log_kummer_dk(a, k, z)] == close(slopes, rel=1e-10)


def test_quantiles_by_inversion_are_the_same_together_and_alone():
    life = (0.2 * sd.GammaProcess(10, sd.laws.Gamma(2, 1)) + 0.8 * sd.GammaProcess(5, sd.laws.Gamma(3, 1))).lifetime
    shares = [0.02, 0.5, 0.9, 0.999]
    together = life(10, "inversion").ppf(shares)
    assert together == close([life(10, "inversion").ppf(share) for share in shares], rel=1e-12)
    assert together == close(life(10).ppf(shares), rel=1e-11)


@pytest.mark.parametrize("order", [0, 2])
def test_the_kummer_transform_of_ordinary_shapes_against_mpmath(order):
    import mpmath

    from symdeg.numeric.kummer import kummer_moment, log_kummer_moment

    rng, ctx = np.random.default_rng(1), mpmath.mp.clone()
    a, k, size = 10 ** rng.uniform([[0], [0.55], [-2.5]], [[2], [1.4], [1.5]], (3, 12))
    for z in size, size * np.exp(2j * rng.uniform(-1, 1, 12)):
        exact = [complex(kummer_moment(ctx, order, *map(ctx.convert, at))) for at in zip(a, k, z, strict=True)]
        assert np.abs(np.exp(log_kummer_moment(order, a, k, z)) / exact - 1).max() < 1e-13
