"""Every plan and policy states its costs, prints, plots and reports in one way."""

import json

import pytest
from matplotlib.figure import Figure

import symdeg as sd

PRICES = {"cost_per_step": 13, "cost_per_reading": 0.05, "cost_per_unit": 51}
LOSSES = {"cost_false_reject": 65, "cost_false_accept": 90, "cost_per_time": 0.1, "cost_per_reading": 0}
UPKEEP = {"cost_per_inspection": 1, "cost_preventive": 20, "cost_corrective": 100, "cost_per_downtime": 25}
GROUPS = sd.Mixture([sd.WienerProcess(2.8, 0.35), sd.WienerProcess(1.8, 0.35)], [0.27, 0.73])
DECISIONS = {
    "plan": (lambda: sd.plan_test(sd.GammaProcess(0.02875, 14.11), 10, budget=600, step=24, **PRICES), PRICES),
    "maintenance": (lambda: sd.maintain(sd.GammaProcess(0.5, 0.5), 15, interval=2, limit=9, **UPKEEP), UPKEEP),
    "burn-in": (lambda: sd.burn_in(GROUPS, [1, 2, 3], **LOSSES), LOSSES),
}


@pytest.mark.parametrize("name", DECISIONS)
def test_a_decision_prints_plots_and_reports(name, tmp_path):
    make, costs = DECISIONS[name]
    decision, ax = make(), Figure().add_subplot()
    assert decision.costs == costs == json.loads(decision.to_json())["costs"]
    assert repr(decision).splitlines()[0].split()[0] in decision._repr_html_()
    assert decision.plot(ax) is ax and ax.lines
    decision.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Costs and model" in page and "data:image/svg+xml" in page and "<pre></pre>" not in page
    with pytest.raises(sd.DataError, match="folder doesn't exist"):
        decision.report(tmp_path / "none" / "report.html")
