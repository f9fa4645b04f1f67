import subprocess
import sys

import numpy as np
import pytest

import symdeg as sd
from tests.compare import close

COSTS = [
    "--cost-false-reject",
    "65",
    "--cost-false-accept",
    "90",
    "--cost-per-time",
    "0.0009",
    "--cost-per-reading",
    "0.0005",
]
PRICES = ["--step", "24", "--cost-per-step", "13", "--cost-per-reading", "0.05", "--cost-per-unit", "51"]


def test_the_main_job(run, tmp_path):
    files = ["--save", tmp_path / "fit.json", "--save-analysis", tmp_path / "analysis.json"]
    out = run("analyze", "laser", "--threshold", "10", *files)
    pooled, single = sd.load(tmp_path / "analysis.json").lifetime.ppf(0.1), sd.load(tmp_path / "fit.json")
    assert pooled == close(3813, rel=0.002) and single.name == "ig-mixture"
    for words in (
        f"B10 life                 {round(pooled, -1):,.0f} hours",
        "Median life",
        "The analysis is in",
        "Mean life",
        "With the test cut at",
        "Pool of models",
        "Best single model: ig-mixture",
        "3,640",
        "mpmath reference",
        "ig-random",
    ):
        assert words in out


def test_a_model_that_misfits_warns_and_names_a_better_one(run):
    record = run("analyze", "laser", "--threshold", "10", "--model", "gamma", "--json")
    assert record["model"] == "gamma"
    assert record["loglik"] == close(69.609359, abs=1e-6)
    assert record["b10"]["low"] < record["b10"]["estimate"] == close(4400.6, abs=0.05)
    assert record["b10"]["method"] == "gpq"
    assert record["reference"]["error"] < 1e-12
    assert "3 of 15 units had failed" in record["warnings"][0]
    assert "--model ig-mixture" in record["warnings"][1]


def test_empirical(run):
    record = run("analyze", "laser", "--threshold", "6", "--model", "empirical", "--json")
    assert record["b10"]["low"] < record["b10"]["estimate"] < record["b10"]["high"]
    assert record["b10"]["estimate"] == close(sd.fit(sd.datasets.laser(), "ig").lifetime(6).ppf(0.1), rel=0.02)


def test_the_empirical_process_warns_where_steps_are_not_alike(run, tmp_path):
    record = run("analyze", "laser", "--model", "empirical", "--json")
    assert "different rates" in record["warnings"][0]
    for power, count in (1, 0), (2, 1):
        paths = sd.GammaProcess(20, 20, clock=sd.PowerLaw(power)).simulate(np.arange(1, 11), 6, rng=1)
        paths.to_frame().to_csv(tmp_path / "wear.csv", index=False)
        record = run("analyze", tmp_path / "wear.csv", "--threshold", "12", "--model", "empirical", "--json")
        assert ["speeds up" in warning for warning in record["warnings"]] == [True] * count


def test_one_unit_and_a_time_unit_that_converts_nothing_are_warned_of(run, tmp_path):
    (tmp_path / "one.csv").write_text("Hours,wear\n1,1.1\n2,1.9\n3,3.4\n4,4.1\n5,5.3\n")
    out = run("analyze", tmp_path / "one.csv", "--threshold", "10", "--model", "gamma", "--time-unit", "days")
    for words in ("8.4 hours", "One unit can't show", "converts only dates"):
        assert words in out


def test_a_wide_falling_file_with_dips_takes_a_share(run, tmp_path):
    paths = sd.WienerProcess(0.02, 0.01).simulate(np.arange(1, 21), 4, rng=1)
    levels = (np.array([[2.5], [2.52], [2.48], [2.51]]) - paths.value.reshape(4, -1)).round(3)
    rows = [f"{100 * k}," + ",".join(map(str, row)) for k, row in enumerate(levels.T)]
    (tmp_path / "cells.csv").write_text("\n".join(["cycles,Cell 1,Cell 2 ,Cell 3,Cell 4 ", *rows]))
    record = run("analyze", tmp_path / "cells.csv", "--threshold", "80%", "--json")
    assert record["model"].startswith("wiener")
    assert record["median"] == close(2500, rel=0.15)
    assert "dips" in run("analyze", tmp_path / "cells.csv", "--threshold", "80%", "--model", "gamma", status=2)


def test_several_stresses_and_a_profile(run, tmp_path):
    links, file = {"kelvin": "arrhenius", "lot": "category"}, tmp_path / "lots.csv"
    given = {"reference": {"kelvin": 350, "lot": "A"}, "coefficient": {"kelvin": 0.5, "lot": {"B": 0.4}}}
    model = sd.Accelerated(sd.GammaProcess(0.05, 5), links, **given)
    paths = model.simulate([100, 300, 600], 8, rng=2, stress={"kelvin": [350, 400] * 4, "lot": list("AABB") * 2})
    paths.to_frame().to_csv(file, index=False)
    options = ["--stress", "kelvin,lot", "--link", "lot=category", "--link", "kelvin=arrhenius", "--model", "gamma"]
    profile = "8:kelvin=330,lot=B; 16:kelvin=300,lot=B; repeat"
    record = run(
        "analyze", file, "--threshold", "50", *options, "--use-profile", profile, "--interval", "wald", "--json"
    )
    day = sd.StressProfile([(8, {"kelvin": 330, "lot": "B"}), (16, {"kelvin": 300, "lot": "B"})], repeat=True)
    assert record["b10"]["estimate"] == close(
        sd.fit(paths, "gamma", link=links).lifetime(50, stress=day).ppf(0.1), rel=1e-6
    )
    assert [test["p_value"] < 0.001 for test in record["stress_tests"]] == [True, True]


def test_an_accelerated_file(run, tmp_path):
    model, file = (
        sd.Accelerated(sd.GammaProcess(0.05, 5), "arrhenius", reference=80, coefficient=0.5),
        tmp_path / "hot.csv",
    )
    frame = model.simulate([100, 300, 600, 1000], 12, rng=1, stress=np.repeat([80, 110, 140], 4)).to_frame()
    frame[frame["time"] > 0][["value", "unit", "stress", "time"]].to_csv(
        file, index=False, header=["Increase", "ID", "DegreesC", "Hours"]
    )
    assert "--link" in run("analyze", file, "--threshold", "50", status=2)
    options = ["--link", "arrhenius", "--use-stress", "50", "--model", "gamma", "--save", tmp_path / "fit.json"]
    record = run("analyze", file, "--threshold", "50", *options, "--json")
    assert record["params"]["activation_energy"] == close(0.5, abs=0.03)
    assert record["b10"]["low"] < model.lifetime(50, stress=50).ppf(0.1) < record["b10"]["high"]
    assert any("outside the tested range" in note for note in record["notes"])
    assert sd.load(tmp_path / "fit.json").params == record["params"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["analyze", "nowhere.csv", "--threshold", "1"], "no file"),
        (["analyze", "laser", "--threshold", "-1"], "before the start"),
        (["analyze", "laser", "--threshold", "10%"], "ambiguous"),
        (["analyze", "laser", "--model", "weibull"], "no model"),
        (["analyze", "laser", "--model", "empirical", "--method", "gmm"], "Leave out --method"),
        (["analyze", "laser", "--interval", "exact"], "no --interval"),
        (["analyze", "laser", "--level", "90"], "between 0 and 1"),
        (["analyze", "laser", "--report", "no/such/folder.html"], "folder doesn't exist"),
        (["analyze", "laser_batch", "--model", "gamma"], "unit 121"),
        (["derive", "w**2"], "no Laplace exponent"),
        (["derive", "gamma", "--formula", "nothing"], "no formula"),
        (["verify", "claims.csv"], "no file"),
        (["plan", "laser", "--budget", "10", *PRICES], "budget"),
        (["burn-in", "laser", "--cost-false-reject", "-1", "--cost-false-accept", "1"], "cost_false_reject"),
    ],
)
def test_a_refusal_is_a_message_and_status_2(run, arguments, cause):
    assert cause in run(*arguments, status=2)


def test_a_report_never_overwrites_the_data(run, tmp_path):
    file = tmp_path / "data.csv"
    sd.datasets.laser().to_frame().to_csv(file, index=False)
    before = file.read_bytes()
    assert "overwrite" in run("analyze", file, "--threshold", "10", "--report", file, status=2)
    assert file.read_bytes() == before


def test_derive_in_three_formats(run):
    assert "Q(α⋅t, β⋅x)" in run("derive", "gamma")
    assert r"\[ \beta \log{\left(1 + \frac{w}{\lambda}\right)} \]" in run(
        "derive", "beta*log(1 + w/lambda)", "--format", "latex"
    )
    page = run(
        "derive", "--levy-density", "a*exp(-b*x)/x", "--formula", "laplace_exponent", "--steps", "--format", "markdown"
    )
    assert "```math" in page
    assert "Checked the result" in page


def test_verify_exits_with_1_if_a_claim_fails(run, tmp_path):
    model = "gamma(shape=0.0287535060614, rate=14.1144593282)"
    one = ["verify", model, "--threshold", "10", "--quantity", "ppf", "--at", "0.9", "--claimed"]
    assert run(*one, "5459.22").startswith("ok")
    assert run(*one, "5459.32", status=1).startswith("failed")
    file = tmp_path / "claims.csv"
    file.write_text(
        f'model,threshold,quantity,at,claimed\n"{model}",10,ppf,0.9,5459.2\n"{model}",10,hazard,8500,0.0000\n'
    )
    assert "1 of 2 claims hold" in run("verify", file, status=1)


def test_a_saved_fit_whose_model_has_no_plans_is_planned_by_a_simpler_one(run, tmp_path):
    sd.fit(sd.datasets.laser(), "gamma-noise").save(file := tmp_path / "fit.json")  # its noise is on the boundary
    options = ["--threshold", "10", "--budget", "1250", *PRICES, "--json"]
    found, simpler = run("plan", file, *options), run("plan", "laser", "--model", "ig-random", *options)
    assert found["variance"] == close(simpler["variance"], rel=1e-9)
    assert any("gamma-noise" in warning and "for ig-random," in warning for warning in found["warnings"])


def test_plan_the_cheapest_accelerated_test_from_a_file(run, tmp_path):
    model = sd.Accelerated(sd.WienerProcess(0.002, 0.03), "arrhenius", reference=80, coefficient=0.5)
    paths = model.simulate([500, 1000, 2000], 12, rng=1, stress=[80, 110, 140] * 4)
    paths.to_frame().to_csv(file := tmp_path / "hot.csv", index=False)
    options = [
        "--model",
        "wiener",
        "--link",
        "arrhenius",
        "--effect",
        "time",
        "--use-stress",
        "40",
        "--threshold",
        "10",
    ]
    found = run("plan", file, *options, "--levels", "60,90,120", "--precision", "0.3", *PRICES, "--json")
    assert 0.28 < found["standard_error"] / found["quantile"] <= 0.3 and found["cost"] == found["budget"]
    assert {row["stress"] for row in found["allocation"]} <= {60, 90, 120} and found["stress"] == 40
    assert "--precision" in run("plan", file, *options, *PRICES, status=2)


def test_plan(run):
    record = run("plan", "laser", "--p", "0.9", "--budget", "1250", *PRICES, "--versus", "16,2,16", "--json")
    assert (record["units"], record["spacing"], record["inspections"]) == (12, 3, 16)
    assert record["variance"] == close(68074.8, abs=0.05)
    assert record["named"]["variance"] > record["variance"]


def test_burn_in_screens_a_batch(run):
    record = run("burn-in", "laser", *COSTS, "--units", "15", "--screen", "laser_batch:repaired", "--json")
    assert (record["time"], record["cutoff"], record["cost"]) == close((3000, 6.7757903, 54.7747), abs=5e-5)
    truth = sd.datasets.laser_batch_groups()
    wrong = sum((row["decision"] == "reject") != (truth[row["unit"]] == "weak") for row in record["screened"])
    assert len(record["screened"]) == 200
    assert wrong <= 8


def test_importing_loads_nothing_heavy():
    program = (
        "import sys, symdeg.core; print(sorted({'pandas', 'matplotlib', 'joblib', 'scipy.stats', 'scipy.optimize'} & "
        "set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_derive_writes_code(run):
    exec(run("derive", "gamma(shape=2, rate=3)", "--format", "python"), namespace := {})
    assert namespace["laplace_transform"](t=1, w=3) == close(0.25, rel=1e-15)
    assert "lifetime_cdf <- function(t, x, shape, rate)" in run("derive", "gamma", "--format", "r")
    assert "no steps" in run("derive", "gamma", "--format", "c", "--steps", status=2)
