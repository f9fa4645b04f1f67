import csv
import html

import pandas as pd

import symdeg as sd
from tests.compare import close


def test_predict_from_a_saved_analysis(run, tmp_path):
    analysis = sd.analyze(sd.datasets.laser(), 10)
    analysis.save(saved := tmp_path / "analysis.json")
    names = ["=1+1", "007", "<b>x</b>"]
    frame = pd.DataFrame(
        [
            (name, hours, rate * hours)
            for name, rate in zip(names, (0.002, 0.0026, 0.0035), strict=True)
            for hours in (1000, 2000, 3000)
        ],
        columns=["unit", "hours", "increase"],
    )
    frame.to_csv(units := tmp_path / "units.csv", index=False)
    files = ["--csv", tmp_path / "out.csv", "--report", tmp_path / "out.html"]
    record = run("predict", saved, units, "--horizon", "1000", *files, "--json")
    assert [(row["unit"], row["flag"]) for row in record["units"]] == [(names[2], "failed"), ("007", ""), ("=1+1", "")]
    assert record["units"][1]["median"] == close(
        analysis.remaining_life(readings=([1000, 2000, 3000], [2.6, 5.2, 7.8])).median(), rel=1e-6
    )
    with (tmp_path / "out.csv").open() as stream:
        assert [row["unit"] for row in csv.DictReader(stream)] == [names[2], "007", "'=1+1"]
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert html.escape(names[2]) in page and names[2] not in page and "Backtest" in page
    assert "overwrite" in run("predict", saved, units, "--csv", units, status=2)
    assert "Leave them out" in run("predict", saved, units, "--threshold", "8", status=2)


def test_predict_from_test_readings(run):
    out = run("predict", "laser", "laser", "--threshold", "12")
    assert "Of 15 units, 1 reached" in out and "The most urgent is unit 6" in out


def test_a_forecast_under_stress_says_which_stress_it_took(run, tmp_path):
    model = sd.Accelerated(sd.GammaProcess(0.05, 5), "arrhenius", reference=80, coefficient=0.5)
    frame = model.simulate([100, 300, 600], 6, rng=1, stress=[80, 120] * 3).to_frame()
    saved, fleet = tmp_path / "analysis.json", tmp_path / "fleet.csv"
    sd.analyze(sd.read(frame), 50, link="arrhenius", stress=50, effect="time").save(saved)
    frame[frame["stress"] == 80].drop(columns="stress").to_csv(fleet, index=False)
    assert "at stress = 50 if the file gives none" in run("predict", saved, fleet)
    assert "run at stress = 70" in run("predict", saved, fleet, "--use-stress", 70)
