import html
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import symdeg as sd
from symdeg.cli import main
from symdeg.errors import ModelError
from tests import browser
from tests.compare import close

NAME = "<b id=injected>$\\x$ [bold]"
PROBE = """<iframe id="page" src="{name}" style="width: {width}px; border: 0"></iframe><pre id="out"></pre><script>
window.onload = () => {{
  const d = page.contentDocument;
  out.textContent = JSON.stringify({{
    overflow: d.documentElement.scrollWidth - d.documentElement.clientWidth,
    images: [...d.images].map(image => image.naturalWidth),
    injected: d.querySelectorAll("#injected, script, code").length,
    headings: [...d.querySelectorAll("h2")].map(heading => heading.textContent),
  }});
}};
</script>"""


def write(folder, *arguments):
    with pytest.raises(SystemExit, match=r"^0$"):
        main([*map(str, arguments), "--report", str(folder / "report.html")])
    return folder / "report.html"


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analysis")
    frame = sd.datasets.laser().to_frame()
    frame.to_csv(folder / "<i>.csv", index=False, header=["unit", f"hours {NAME}", f"wear {NAME}"])
    prices = ["--step", 24, "--cost-per-step", 13, "--cost-per-reading", 0.05, "--cost-per-unit", 51]
    costs = ["--cost-false-reject", 65, "--cost-false-accept", 90, "--cost-per-time", 0.0009]
    return {
        "analyze": write(
            folder,
            "analyze",
            folder / "<i>.csv",
            "--unit",
            1,
            "--time",
            2,
            "--value",
            3,
            "--threshold",
            10,
            "--model",
            "ig-random",
        ),
        "plan": write(tmp_path_factory.mktemp("plan"), "plan", "laser", "--budget", 1250, *prices),
        "burn-in": write(tmp_path_factory.mktemp("burn"), "burn-in", "laser", *costs),
    }


def test_report_is_one_file_with_the_answer_first(reports):
    page = reports["analyze"].read_text(encoding="utf-8")
    assert page.index("3,860") < page.index("<h2>")
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert html.escape(NAME) in page
    assert NAME not in page
    assert "symdeg analyze" in page


def test_a_decision_report_states_its_inputs_in_plain_words(reports):
    plan, policy = (html.unescape(reports[name].read_text(encoding="utf-8")) for name in ("plan", "burn-in"))
    assert "one every 72 hours" in plan
    assert "reach increase_percent = 10" in plan
    assert "The budget is 1250" in plan
    assert plan.count("degrade at different rates") == 1
    assert "Rejecting a normal unit costs 65" in policy
    for page in (plan, policy):
        assert not re.search(r"symdeg\.compare|uncertainty\(\)|Process\(", page)
        assert not re.search(r"\d{8}", " ".join(re.findall(r'alt="([^"]*)"', page)))


@pytest.mark.parametrize(
    "draw",
    [
        lambda fit, ax: sd.plots.lifetime(fit, ax),
        lambda fit, ax: sd.plots.lifetime(fit.lifetime(10), ax, level=90),
        lambda fit, ax: sd.plots.lifetime(fit.lifetime(10), ax, method="exact"),
        lambda fit, ax: sd.plots.paths(fit, 10, ax, level=90),
        lambda fit, ax: sd.plots.residuals(fit.paths, ax),
        lambda fit, ax: sd.plots.route_errors(fit, 10, ax),
    ],
)
def test_a_plot_refuses_bad_input(draw):
    with pytest.raises(ModelError):
        draw(sd.fit(sd.datasets.laser(), "gamma"), Figure().add_subplot())


@pytest.mark.skipif(not browser.PROGRAM, reason="Chromium is not installed, so the report is not tested in a browser")
@pytest.mark.parametrize(("command", "width"), [("analyze", 1200), ("analyze", 360), ("plan", 360), ("burn-in", 360)])
def test_report_in_a_browser(reports, command, width, tmp_path):
    probe = reports[command].with_name(f"probe-{width}.html")
    probe.write_text(PROBE.format(name=reports[command].name, width=width))
    seen = browser.result(probe, tmp_path)
    assert seen["overflow"] <= 0
    assert len(seen["images"]) >= 2
    assert min(seen["images"]) > 0
    assert seen["injected"] == 0
    assert "Formulas" in seen["headings"]
    assert seen["headings"][-1] == "To reproduce this"


def test_plots_draw_on_the_axes_given():
    fit = sd.fit(sd.datasets.laser(), "gamma")
    ax = Figure().add_subplot()
    assert sd.plots.paths(fit, np.int64(10), ax) is ax
    assert [line.get_ydata()[0] for line in ax.lines if line.get_label() == "threshold"] == [10]
    assert len(ax.lines) == 15 + 2
    ax = sd.plots.lifetime(fit.lifetime(10), Figure().add_subplot())
    (observed,) = (line for line in ax.lines if line.get_label() == "observed failures")
    assert observed.get_ydata()[-1] == close(0.2, rel=1e-6)
    assert len(ax.collections) == 1
    assert sd.plots.residuals(fit, Figure().add_subplot()).lines[-1].get_ydata() == close(
        fit.residuals()["residual"], rel=1e-6
    )
    errors = {
        line.get_label(): line.get_ydata()
        for line in sd.plots.route_errors(fit.model, 10, Figure().add_subplot(), points=3).lines
    }
    assert max(errors["inversion"]) < 1e-10 < min(errors["birnbaum-saunders"])
