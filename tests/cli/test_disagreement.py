"""The single model beside the pool, where they tell different stories."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

import symdeg as sd
from symdeg.inference import comparison
from tests.compare import close

LEVELS_OFF = Path(__file__).parents[1] / "inference" / "files" / "levels_off.csv"


def test_a_saved_fit_that_is_far_from_the_answer_warns(run, tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "CANDIDATES", ("gamma-random+power",))
    question = "--threshold", 0.5, "--link", "arrhenius", "--use-stress", 50, "--effect", "time"
    text = " ".join(run("analyze", LEVELS_OFF, *question, "--save", tmp_path / "fit.json").split())
    assert "Warning: The saved fit disagrees with the answer. The single model gamma-random+power gives" in text
    assert text.count("outside the pool's interval") == 2
    assert float(re.search(r"has an activation energy of (\S+) eV", text)[1]) == close(0.6, rel=0.05)


def test_one_that_agrees_does_not(run, tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "CANDIDATES", ("gamma-random",))
    text = " ".join(run("analyze", "laser", "--threshold", 10, "--save", tmp_path / "fit.json").split())
    assert "B10 life" in text and "outside the pool's interval" not in text and "activation energy" not in text


def test_a_contradicted_pool_gives_way_to_the_model_that_holds(run, tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "CANDIDATES", ("gamma-random",))
    # One unit is twice as fast as the rest, which normal rates can't explain and skewed ones can.
    paths = sd.GammaProcess(6, sd.laws.Gamma(20, 4)).simulate(np.arange(1.0, 161.0), 15, rng=1)
    table = pd.DataFrame({"unit": paths.unit, "hours": paths.time, "wear": paths.value})
    table[table["hours"] % 10 == 0].to_csv(tmp_path / "skewed.csv", index=False)
    found = run("analyze", tmp_path / "skewed.csv", "--threshold", 250, "--json")
    assert not found["contradicted"] and found["b10"]["estimate"] == close(found["compared"][0]["b10"], rel=1e-4)
    assert any("the data contradict the pool" in warning for warning in found["warnings"])
