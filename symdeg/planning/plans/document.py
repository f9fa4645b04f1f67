"""A test plan in words and tables."""

from contextlib import suppress
from functools import partial
from typing import Any

from symdeg.data.words import counted
from symdeg.errors import SymdegError
from symdeg.models.scales.stress import in_words
from symdeg.planning.documents import basis, fit_warnings, formulas_section, paths_of, percent, worded
from symdeg.report import plots
from symdeg.report.document import Document, Plot, Section, Table, estimate, number, threshold_words, time_unit


def plan_document(
    plan: Any, name: str, named: tuple[int, int, int] | None = None, precision: float | None = None
) -> Document:
    unit, cautions = time_unit(paths_of(plan)), fit_warnings(plan)
    life = f"the time by which {100 * plan.p:g}% of units reach {threshold_words(plan.threshold, paths_of(plan))}"
    error = plan.standard_error
    if (shared := hasattr(plan, "allocation")) and plan.stress is not None:
        life += f" at the stress {in_words(plan.stress)}"
    answer = [
        f"Test {counted(plan.units, 'unit')} for {number(plan.duration)}{unit or ' units of time'}, with "
        f"{counted(plan.inspections, 'inspection')}, one every {number(plan.spacing * plan.step)}{unit}.",
        f"That estimates {life}, about {estimate(plan.quantile, error)}{unit}, with a standard error of "
        f"{estimate(error, error)}{unit}.",
    ]
    if shared:
        answer[0:1] = [f"{plan.instruction}."]
    record: dict[str, Any] = {
        key: getattr(plan, key)
        for key in (
            "units",
            "spacing",
            "inspections",
            "variance",
            "variance_error",
            "standard_error",
            "quantile",
            "cost",
            "budget",
            "notes",
        )
    }
    record["costs"] = plan.costs
    if named is not None:
        record["named"] = {"plan": named, "variance": plan.variance_of(*named), "cost": plan.cost_of(*named)}
        answer.append(
            f"Your plan {named} costs {number(record['named']['cost'])}, with a variance of "
            f"{number(record['named']['variance'], 7)}."
        )
    if precision is not None:
        record["budget_needed"] = plan.budget_for(relative_error=precision)
        answer.append(f"A standard error of {100 * precision:g}% needs a budget of {number(record['budget_needed'])}.")
    figures = [
        ("Units", str(plan.units)),
        ("Inspections", str(plan.inspections)),
        ("Length of the test", number(plan.duration) + unit),
    ]
    figures += [("Variance", number(plan.variance, 7)), ("Cost", number(plan.cost))]
    others = plan.runners_up(6)
    record["runners_up"] = others.to_dict("records")
    sections = [
        Section(
            "What a budget buys",
            plots=[Plot("The variance of the best plan for each budget.", partial(plots.budget, plan))],
            brief=False,
        ),
        Section(
            "Runners-up",
            [f"Spacing is in multiples of {number(plan.step)}{unit}. The excess is in variance, over the best plan."],
            Table.of(others.drop(columns="tie").assign(excess=percent(others["excess"]))),
        ),
    ]
    if shared:
        record |= {name: getattr(plan, name).to_dict("records") for name in ("allocation", "equivalence")}
        record |= {"stress": plan.stress, "efficiency": plan.efficiency}
        caption = "The gain from a unit added at each condition. The best shares leave no gain above 1."
        sections.insert(0, Section("Allocation", [plan.verdict], Table.of(plan.allocation), [Plot(caption, plan.plot)]))
    if notes := [note for note in worded(plan.notes) if note not in cautions]:
        sections.insert(0, Section("Keep in mind", notes))
    if plan.is_exact:  # any other would take a long search for each parameter
        sections += _if_the_pilot_is_off(plan)
    costs = (
        f"The budget is {plan.budget:g}. Each {number(plan.step)}{unit or ' units of time'} on test cost "
        f"{plan.cost_per_step:g}, a reading {plan.cost_per_reading:g}, and a unit {plan.cost_per_unit:g}."
    )
    sections += [basis(plan, costs), formulas_section(plan)]
    return Document(f"Test plan from {name}", answer, figures, sections, record, cautions)


def _if_the_pilot_is_off(plan: Any) -> list[Section]:
    with suppress(SymdegError):
        table = plan.sensitivity()
        words = (
            "Each row takes one pilot value as 20% off. It gives the life then, the plan that would have been best "
            "(units, spacing, inspections), and this plan's excess in variance over that one."
        )
        best = [
            ", ".join(map(str, row)) for row in table[["best_units", "best_spacing", "best_inspections"]].to_numpy()
        ]
        brief = table[["quantile"]].assign(best_plan=best, excess=percent(table["loss"])).reset_index()
        return [Section("If the pilot is off", [words], Table.of(brief.rename(columns={"quantile": "life"})))]
    return []
