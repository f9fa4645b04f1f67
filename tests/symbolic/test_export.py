"""Exported code is run in its own language, and held against our own values."""

import re
from functools import cache
from itertools import product

import numpy as np
import pytest
import sympy as sp

import symdeg as sd
from symdeg.inference.intervals.pivots.cumulants import Binet
from symdeg.models.families.generalized_inverse_gaussian import BesselRatioSlope, LogBesselRatio
from symdeg.models.paths.reverting import LogCylinderRatio
from symdeg.models.shocks.functions import EiGap, KummerOne
from symdeg.symbolic import functions as ours
from symdeg.symbolic.asymptotics import BySign
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.export.program import program
from symdeg.symbolic.growth import Solution
from symdeg.symbolic.staged import Staged
from symdeg.symbols import t, x
from tests.compare import close
from tests.symbolic.running import require, run

a, b, c = sp.symbols("a b c", real=True)
LIFETIME = ("lifetime_cdf", "lifetime_survival", "lifetime_density")


@pytest.fixture(params=["r", "matlab", "c", "python"])
def language(request):
    require(request.param)
    return request.param


@cache
def lifetimes():
    """Models, each with a threshold and three times: far in the left tail, central, and far in the right."""
    cases = [
        (sd.GammaProcess(0.03, 14), 40),
        (sd.InverseGaussianProcess(0.002, 7e-5), 10),
        (sd.WienerProcess(0.002, 0.004), 10),  # exp(2 drift x / sigma**2) overflows
        (sd.GammaProcess(2, sd.laws.Gamma(400, 30)), 60),
    ]
    found = []
    for model, level in cases:
        life, formulas = model.lifetime(level), sd.derive(model)
        found.append(
            ([formulas[name] for name in LIFETIME], level, [life.ppf(1e-150), life.median(), life.isf(1e-150)])
        )
    return found


def test_both_tails_of_a_lifetime(language, tmp_path):
    cases = [(formula, level, times) for formulas, level, times in lifetimes() for formula in formulas]
    jobs = [(f.code(language), f.name, [(time, level) for time in times], 1) for f, level, times in cases]
    for (formula, level, times), found in zip(cases, run(language, jobs, tmp_path), strict=True):
        right = formula(t=np.array(times), x=level)
        assert 0 < right.min() < 1e-100
        assert found[:, 0] == close(right, rel=1e-10)


SIZES = [1e-9, 0.6, 25, 1e6]
KERNELS = {
    ours.NormalCdf(a): [[-1e3, -4.5, 0, 3]],
    ours.MillsSlope(a) / ours.Mills(a): [[-30, 0.5, 3.9, 4.1, 1e8]],
    ours.ExGaussLower(a, b): [[-40, 0.3, 50], [1e-12, 2]],
    ours.ExGaussUpper(a, b): [[-40, 0.3], [1e-12, 100]],
    ours.GammaP(a, b) / ours.GammaQ(a, b): [SIZES, SIZES[1:]],
    ours.GammaQSlope(a, b): [[0, 3, 1e6], [1e-9, 1.001e6]],
    ours.UpperGamma(a, b): [[-7.5, 0, 2], [1e-6, 900]],
    ours.BetaPrimeCdf(a, b, c): [[0.5, 3e4], [1e-9, 40], [1e-9, 1e12]],
    ours.BetaPrimeSlope(a, b, c): [[7], [0, 1e5], [1e-9, 3]],
    ours.BesselK(a, b) * sp.exp(ours.LogBesselKSlope(a, b)): [[-0.3, 500], [1e-6, 1e3]],
    -LogBesselRatio(a, b, c): [[-2.5], [3], [1e-12, 40]],
    -BesselRatioSlope(a, b, c): [[2], [1e6], [0.5]],
    -LogCylinderRatio(a, b, c): [[0.01, 30], [-2], [6]],
    ours.KummerMoment(1, a, b, c): [[40], [3], [0, 1e9]],
    -ours.LogKummer(a, b, c): [[2], [3.5], [1e-20, 50]],
    BySign(a, b, c, b + c): [[-1, 0, 2], [3], [5]],
    KummerOne(a, b): [[3], [-1e6, 2000]],
    EiGap(a, b): [[1e-9, 900], [2]],
    Binet(0, a) * Binet(1, a) * Binet(4, a): [SIZES],
    ours.LogGammaRatio(a, b): [[3, 1e12], [0.5]],
    sp.polygamma(1, a) * sp.polygamma(0, a) ** 2: [SIZES],
    (sp.Ei(a) * sp.gamma(a)) ** 2: [[-30.5, -0.5, 60]],
    sp.Max(a, b, 1) + sp.Min(a, b) ** 2 + sp.Heaviside(a) + sp.erf(a) / 3 + sp.ceiling(b): [[-0.2, 0, 3], [0.5]],
}


@cache
def logarithms():
    return [(sd.Formula("f", sp.log(expr, evaluate=False)), list(product(*grid))) for expr, grid in KERNELS.items()]


def test_the_logarithm_of_each_special_function(language, tmp_path):
    jobs = [(formula.code(language), "f", points, 1) for formula, points in logarithms()]
    for (formula, points), found in zip(logarithms(), run(language, jobs, tmp_path), strict=True):
        right = formula(**dict(zip("abc", np.array(points, float).T, strict=False)))
        assert found[:, 0] == close(right, rel=1e-12, abs=1e-11), formula.expr


def test_integrals_and_sums(language, tmp_path):
    v, j = sp.Symbol("v", positive=True), sp.Symbol("j", integer=True, positive=True)
    cases = [
        (sp.Integral(v**a * sp.exp(-b * v), (v, 0, sp.oo)), (3000, 1100), sp.gamma(3001) / sp.Integer(1100) ** 3001),
        (sp.Integral(c * sp.exp(-(((c - a) / b) ** 2)), (c, -sp.oo, sp.oo)), (-30, 0.01), -0.3 * sp.sqrt(sp.pi)),
        (sp.Integral(sp.cos(v) * a, (v, 0, t)), (3, 2), 2 * sp.sin(3)),
        (sp.Integral(sp.exp(a * c), (c, -sp.oo, b)), (2, -100), sp.exp(-200) / 2),
        (sp.Sum(a**j, (j, 1, b)), (2, 10), 2046),
    ]
    jobs = [(sd.Formula("f", expr).code(language), "f", [point], 1) for expr, point, _ in cases]
    assert np.ravel(run(language, jobs, tmp_path)) == close([float(right) for *_, right in cases], rel=1e-10)


def test_a_whole_model_gives_the_check_values_in_its_comments(language, tmp_path):
    formulas = sd.derive(sd.GammaProcess())
    code, jobs, rights = program(list(formulas.values()), language), [], []
    for name in formulas:
        checks = re.findall(rf"^\S+   {name}\((.*)\) = (.*)$", code, re.MULTILINE)
        points, right = ([list(map(float, text.split(","))) for text in column] for column in zip(*checks, strict=True))
        jobs.append((code, name, points, len(right[0])))
        rights.append(right)
    for found, right in zip(run(language, jobs, tmp_path), rights, strict=True):
        assert found == close(right, rel=1e-10)


def test_a_matrix_that_is_found_in_stages(language, tmp_path):
    j, n = sp.symbols("j n", positive=True)
    stages = [{a: sp.Sum(t * j, (j, 1, n))}, {b: a**2, c: sp.exp(a)}]
    matrix = Staged.matrix(sp.Matrix([b - a, 0, c / b]), stages)
    (found,) = run(
        language, [(sd.Formula("f", Derivation.start("", matrix)).code(language), "f", [(0.5, 3)], 3)], tmp_path
    )
    assert found[0] == close([6, 0, np.exp(3) / 9], rel=1e-14)


def test_arguments_keep_the_order_of_the_model_in_a_limit():
    formula = sd.Formula("f", "z*(x**p - 1)/p + b*t", parameters=["z", "p", "b"])
    assert "f <- function(t, x, z, p, b)" in formula.code("r")
    assert "f <- function(t, x, z, b)" in formula.limit(p=0).code("r")


def test_the_sums_that_a_likelihood_takes_are_explained():
    code = sd.derive(sd.GammaProcess(rate=sd.laws.Gamma()))["log_likelihood"].code("r")
    assert "# S_2 = Total(x)." in code
    assert "sum over a unit's increments" in code


def test_a_matrix_comes_by_rows(language, tmp_path):
    formula = sd.Formula("f", Derivation.start("As given", sp.ImmutableMatrix([[t, 2, x / 3], [4, 5, 6]])))
    (found,) = run(language, [(formula.code(language), "f", [(1, 9)], 6)], tmp_path)
    assert found[0] == close([1, 2, 3, 4, 5, 6], rel=1e-15)


def test_no_answer_is_nan_and_never_a_wrong_number(language, tmp_path):
    v = sp.Symbol("v", positive=True)
    cases = [
        ("t*k", (1, -2)),
        ("log(t - 2)", (1,)),
        ("(1 + (p - 1)*t)**(1/(p - 1))", (2, 1)),
        ("t + exp(-t) - 1", (1e-12,)),
    ]
    if language == "c":  # the others are slow to give up
        cases.append((sp.Integral(1 / (t + v), (v, 0, sp.oo)), (1,)))
    jobs = [(sd.Formula("f", expr).code(language), "f", [point], 1) for expr, point in cases]
    assert np.isnan(run(language, jobs, tmp_path)).all()


def test_a_model_on_a_removable_point_is_exported_as_its_limit():
    exec(sd.Formula("f", "(1 + (p - 1)*t)**(1/(p - 1))", {"p": 1}).code("python"), namespace := {})
    assert namespace["f"](t=[[1], [2]]) == close(np.exp([[1], [2]]), rel=1e-15)


def test_any_name_of_a_symbol_is_safe(language, tmp_path):
    names = ["lambda", "end", "double", "function", "exp", "np", "v1", "sd_top", "λ", "result", "f", "a\nstop()\\", "1"]
    symbols = [sp.Symbol(name, positive=True) for name in sorted(names)]
    total = sum((k + 1) * symbol for k, symbol in enumerate(symbols))
    code = sd.Formula("f", sp.exp(-total / 1000) * total).code(language)
    (found,) = run(language, [(code, "f", [range(1, 14)], 1)], tmp_path)
    assert found[0, 0] == close(819 * np.exp(-0.819), rel=1e-14)


@pytest.mark.parametrize(
    ("formula", "target", "error", "words"),
    [
        (sd.Formula("f", "t"), "fortran", sd.ModelError, "Choose from r, matlab, c, python"),
        (sd.Formula("f", "t"), None, sd.ModelError, "Choose from"),
        (sd.Formula("two words", "t"), "r", sd.NotAvailableError, "another name"),
        (sd.Formula("exp", "t"), "c", sd.NotAvailableError, "another name"),
        (sd.Formula("f", Solution.of(1 + sp.sin(x))), "c", sd.NotAvailableError, "numerical method"),
        (sd.Formula("f", ours.LogKummerShapeSlope(a, b, t)), "r", sd.NotAvailableError, "no routine"),
    ],
    ids=range(6),
)
def test_what_cannot_be_exported_is_refused(formula, target, error, words):
    with pytest.raises(error, match=words):
        formula.code(target)


def test_a_file_of_several_says_which_it_leaves_out():
    code = program([sd.Formula("curve", Solution.of(1 + sp.sin(x))), sd.Formula("f", "2*t")], "python", leave_out=True)
    exec(code, namespace := {})
    assert "# curve can't be exported" in code
    assert namespace["f"](4) == 8
