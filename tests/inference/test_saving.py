"""The files in saved/ are never written again: they stand for the files that users hold."""

import json
import math
import os
from functools import cache, reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import symdeg as sd
from symdeg import laws
from symdeg.inference import saving
from symdeg.inference.catalog import MODELS, named
from symdeg.inference.saving.entries import Entry, strict
from symdeg.inference.saving.expressions import from_tree, to_tree
from symdeg.inference.saving.models import listed_families, model_record, read_model
from symdeg.models.distribution import LawFamily
from symdeg.models.family import Family
from symdeg.symbolic.parsing import expression
from symdeg.symbols import t, w, x
from tests.compare import close

SAVED = Path(__file__).with_name("saved")
# What each fit gave before it was saved.
B10 = {
    "accelerated": 7.41241771033763,
    "boundary": 3.7794971914015587,
    "compound-poisson": 3.7756722854165807,
    "density": 2.9878411681749246,
    "exponent": 3.855645963682875,
    "expressions": 3.8559835492581995,
    "falling-log": 4.377788850443926,
    "fixed-power": 4.028161884832423,
    "frailty": 2.046532283441321,
    "gamma": 3.8559835492582057,
    "gmm": 3.7558986270904073,
    "levy-density": 3.7553147199744883,
    "mixture": 2.9007754438938953,
    "moments": 3.878711918335111,
    "noise": 4.0410313465318435,
    "random": 2.4178741412915707,
    "random-rate": 3.3802048101001887,
    "reciprocal": 1.9223336265291227,
    "rounded": 3.9414685291199376,
    "statistics": 3.855983549258207,
    "sum": 4.110905033758879,
}


@cache
def opened(name):
    return sd.load(SAVED / f"{name}.json")


def record(name):
    return json.loads((SAVED / f"{name}.json").read_text())["fit"]


@pytest.mark.parametrize("name", sorted(B10.keys() | {file.stem for file in SAVED.glob("*.json")}))
def test_an_old_file_gives_its_b10(name):
    options = {"stress": 40} if name == "accelerated" else {}
    life = opened(name).lifetime("80%" if name == "falling-log" else 10, **options)
    assert life.ppf(0.1) == close(B10[name], rel=1e-8)


# The same for version 2, in which each kind of part has a record of its own.
B10_OF_PARTS = {
    "measurement-error": 7.8263435994826605,
    "random-start": 6.273426631656298,
    "mixture-under-stress": 4.236963273783208,
    "frailty-under-stress": 8.506176260175412,
    "level-scale": 2.9079496535461793,
    "wandering": 6.9718566231669685,
    "line": 6.946257955069311,
    "sum": 8.264891246563685,
    "curve": 5.082123808812084,
    "ornstein-uhlenbeck": 6.212974435317155,
    "bayes": 11.93259782481081,
    "tweedie": 4.229566610544463,
    "several-links": 1871.5224931434573,
}
OF_PARTS = sorted((SAVED / "version-2").glob("*.json"))


@pytest.mark.parametrize("name", sorted(B10_OF_PARTS.keys() | {file.stem for file in OF_PARTS}))
def test_a_file_of_version_2_gives_its_b10(name):
    options = {"stress": 1} if "stress" in name else {"method": "matched"} if name == "wandering" else {}
    options = {"stress": {"kelvin": 330, "volts": 3, "lot": "B"}} if name == "several-links" else options
    assert opened(f"version-2/{name}").lifetime(10, **options).ppf(0.1) == close(B10_OF_PARTS[name], rel=1e-6)


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places(node[key])


@pytest.mark.parametrize("name", ["accelerated", "mixture", "sum", *(f"version-2/{file.stem}" for file in OF_PARTS)])
def test_damage_anywhere_in_a_structure_is_refused(name):
    changed = record(name)
    for node, key in list(places(changed["model"]["structure"])):
        kept, node[key] = node[key], {"kind": "no such kind"}
        with pytest.raises(sd.DataError, match="is damaged"):
            saving.parse(saving.sealed(changed, version=2 if "/" in name else 1).encode(), "fit.json")
        node[key] = kept


def test_an_old_file_keeps_its_test_and_criterion():
    assert opened("gmm").overidentification == (0.049442069208355824, 2, 0.9755820276976539)
    assert opened("gmm").criterion() == close(1.174246145690996, rel=1e-6)


@pytest.mark.filterwarnings("ignore::symdeg.errors.FitWarning")
@pytest.mark.parametrize(
    ("data", "model", "options"),
    [
        ("gamma", "gamma", {}),
        ("gamma", "ig", {"method": "moments"}),
        ("gamma", "gamma+power", {"fixed": {"rate": 3}}),
        ("gamma", "gamma", {"fixed": {"rate": 3, "shape": 6}}),
        ("rounded", "gamma", {}),
        ("boundary", "wiener-random", {}),
        ("statistics", "ig", {}),
        ("accelerated", "gamma", {"link": "power"}),
        ("gmm", "gamma", {"method": "gmm"}),
        ("random", "gamma-random", {"method": "gmm"}),
    ],
)
def test_a_loaded_fit_is_the_same(tmp_path, data, model, options):
    fit = sd.fit(opened(data).paths, model, **options)
    fit.save(file := tmp_path / "fit.json")
    json.loads(file.read_text(), parse_constant=pytest.fail)
    back = sd.load(file)
    for member in ("params", "se", "loglik", "warnings", "name", "method", "model", "observations"):
        np.testing.assert_equal(getattr(back, member), getattr(fit, member))
    assert back.cov.equals(fit.cov) and repr(back) == repr(fit) and back.paths.notes == fit.paths.notes
    assert data == "statistics" or back.paths == fit.paths
    if fit.method == "gmm":
        elsewhere = {name: 1.1 * value for name, value in fit.params.items()}
        assert back.criterion(elsewhere) == close(fit.criterion(elsewhere), rel=1e-10)
    back.save(again := tmp_path / "again.json")
    assert again.read_bytes() == file.read_bytes()


@pytest.mark.parametrize(("data", "method"), [("gamma", "gpq"), ("statistics", "gpq"), ("rounded", "profile")])
def test_intervals_survive(tmp_path, data, method):
    fit = sd.fit(opened(data).paths, "gamma")
    fit.save(tmp_path / "fit.json")
    first, second = (
        f.lifetime(11).conf_int("ppf", 0.1, method=method, rng=1) for f in (fit, sd.load(tmp_path / "fit.json"))
    )
    assert tuple(second) == close(tuple(first), rel=1e-10)


def test_remaining_life_survives(tmp_path):
    fit = sd.fit(opened("random").paths, "gamma-random")
    fit.save(tmp_path / "fit.json")
    assert sd.load(tmp_path / "fit.json").remaining_life(2, 30).ppf(0.1) == fit.remaining_life(2, 30).ppf(0.1)


def test_a_boundary_and_names_survive():
    assert opened("boundary").se["drift_sd"] == math.inf and opened("boundary").warnings
    assert math.isnan(opened("sum").loglik)
    assert {"<b>é$1$</b>", "=u2"} <= set(opened("gamma").paths.units)
    odd = [[1.5, math.inf], [math.nan, -math.inf]]
    text = json.dumps(strict(odd), allow_nan=False)
    np.testing.assert_equal(Entry(json.loads(text), "").array(2, 2, finite=False), odd)


def test_every_structure_survives():
    density = laws.Density("b*exp(-b*x)")
    for model in [
        *(named(name + "+power") for name in MODELS),
        sd.GeometricBrownianProcess(laws.Uniform(), 0.1, start=2),
        sd.StableProcess(0.3),
        sd.TemperedStableProcess(clock="log(1 + t/c)"),
        sd.CompoundPoissonProcess(laws.Weibull(), 0.1),
        sd.CompoundPoissonProcess(jumps=density),
        sd.LevyProcess("a*w + b*log(1 + w)").subs(b=laws.LogNormal()),
        sd.Mixture([sd.GammaProcess() + 0.3 * sd.GammaProcess(), sd.WienerProcess()], [0.2, 0.8]),
        sd.Frailty(sd.GammaProcess(), density, step=0.25),
        sd.Accelerated(sd.WienerProcess(noise=None), "exponential", reference=-3),
        sd.Accelerated(sd.RandomRate(laws.Exponential(), bias=0), "power", reference=2, coefficient="2*k"),
    ]:
        back = read_model(Entry(json.loads(json.dumps(model_record(model))), "model"))
        assert (back, type(back), back.automatic) == (model, type(model), model.automatic)


def test_the_words_for_families_never_change():
    assert listed_families(Family).keys() >= {
        *("gamma", "inverse-gaussian", "wiener", "stable", "tempered-stable", "compound-poisson")
    }
    assert listed_families(LawFamily).keys() >= {
        *("gamma", "exponential", "inverse-gaussian", "normal", "log-normal", "weibull", "uniform")
    }


def test_expressions_survive():
    for expr in [
        expression("max(a, 0.1)*pi*exp(1)*t**0.25 + erfc(abs(log(t)))/3 - 1e-300*1e-200*tan(t + pi/2)", "", [t]),
        sp.Float("0.1", 30) * sp.Symbol("__import__('os')", real=True),
        sp.Integral((1 - sp.exp(-w * x)) * sp.exp(-(x**3)), (x, 0, sp.oo)) / 2,
    ]:
        assert from_tree(Entry(json.loads(json.dumps(to_tree(expr))), "")) == expr
    with pytest.raises(sd.NotAvailableError, match="can't hold"):
        to_tree(sp.Function("own")(t))


GOOD = (SAVED / "gamma.json").read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "cut short"),
        (GOOD[:900], "cut short"),
        ("[" * 100_000, "nests too deeply"),
        ("9" * 5000, "not JSON"),
        ("[1]", "no saved fit"),
        (GOOD.replace('"version": 1', '"version": 3', 1), "newer .* Upgrade"),
        (GOOD.replace('"version": 1', '"version": true', 1), "no version"),
        (GOOD.replace("-29.788", "-28.788"), "checksum"),
        (GOOD.replace("-29.788399552480392", "NaN"), "checksum"),
    ],
    ids=lambda text: text[:12],
)
def test_a_damaged_file_is_refused(tmp_path, text, cause):
    (tmp_path / "fit.json").write_text(text)
    with pytest.raises(sd.DataError, match=cause):
        sd.load(tmp_path / "fit.json")


CLOCK = ("model", "structure", "clock")


@pytest.mark.parametrize(
    ("name", "place", "value", "cause"),
    [
        ("gamma", ("estimates", "rate"), -1.0, "out of their range"),
        ("gamma", ("estimates", "rate"), "nan", "not a finite number"),
        ("gamma", ("estimates", "other"), 1.0, "free parameters"),
        ("mixture", ("estimates", "weight_1"), 1.5, "out of their range"),
        ("gamma", ("covariance", "matrix"), [[1.0, 2.0], [2.0, 1.0]], "no covariance"),
        ("gamma", ("covariance", "matrix"), [[1.0]], "1 entries in place of 2"),
        ("fixed-power", ("model", "held", "rate"), -3.0, "out of its range"),
        ("gamma", CLOCK, ["power", ["variable", "t"], ["real", "rate"]], "one name for two"),
        ("gamma", ("model",), {}, "has no 'structure'"),
        ("gamma", ("warnings",), "text", "not a list"),
        ("gamma", ("readings", "time"), [1.0], "readings are damaged"),
        ("gamma", ("rounded",), True, "no resolution"),
        ("gamma", CLOCK, "__import__('os')", "not a list"),
        ("gamma", CLOCK, ["eval", 1], "not one of"),
        ("gamma", CLOCK, ["power", 9, ["power", 9, ["power", 9, 9]]], "not real and finite"),
        ("gamma", CLOCK, ["product", 10**1000, ["variable", "t"]], "out of its range"),
        ("gamma", CLOCK, reduce(lambda tree, _: ["exp", tree], range(150), 1), "nests deeper"),
        ("accelerated", ("readings", "stress"), None, "no stress"),
        ("statistics", ("statistics", "steps"), 25, "another number of increments"),
        ("gmm", ("conditions", "points"), 3, "in place of 3"),
    ],
)
def test_a_checksum_does_not_excuse_nonsense(name, place, value, cause):
    changed = record(name)
    reduce(getitem, place[:-1], changed)[place[-1]] = value
    with pytest.raises(sd.DataError, match=cause):
        saving.parse(saving.sealed(changed, version=1).encode(), "fit.json")


def test_layout_is_free():
    text = json.dumps(json.loads(GOOD), indent=3, sort_keys=True, ensure_ascii=False)
    assert saving.parse(text.encode("utf-16"), "fit.json").estimates.values == opened("gamma").params


def test_bad_paths_and_a_failed_write(tmp_path, monkeypatch):
    for file in (tmp_path, tmp_path / "none.json", None, "a\0b"):
        with pytest.raises(sd.DataError, match="Can't open"):
            sd.load(file)

    def full(_):
        raise OSError("the disk is full")

    (file := tmp_path / "fit.json").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(sd.DataError, match="disk is full"):
        opened("gamma").save(file)
    assert file.read_text() == "earlier" and list(tmp_path.iterdir()) == [file]
