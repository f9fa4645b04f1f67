"""A test plan and a burn-in policy in words and tables."""

from contextlib import suppress
from functools import partial
from typing import Any

from symdeg.data.words import shown
from symdeg.errors import SymdegError
from symdeg.planning.burnin import Policy
from symdeg.planning.plans.plan import Plan
from symdeg.report import plots
from symdeg.report.document import Document, Plot, Section, Table, number
from symdeg.symbolic.formula import Formula


def _formulas(decision: Plan | Policy) -> list[tuple[str, Formula]]:
    with suppress(SymdegError):
        return [(name.replace("_", " ").capitalize(), formula) for name, formula in decision.formulas.items()]
    return []


def _model(decision: Plan | Policy) -> Section:
    fit = decision.fit
    source = [] if fit is None else [f"The {fit.name} fit to {fit.paths.n_units} units.", *fit.paths.notes]
    return Section("Model", [repr(decision.model), *source])


def plan_document(
    plan: Plan, name: str, named: tuple[int, int, int] | None = None, precision: float | None = None
) -> Document:
    life = f"the time by which {100 * plan.p:g}% of units fail"
    answer = [
        f"Test {plan.units} units, and inspect them {plan.inspections} times, {number(plan.spacing * plan.step)} "
        "apart.",
        f"That estimates {life}, about {number(plan.quantile)}, with a standard error of "
        f"{number(plan.standard_error, 4)}.",
    ]
    record: dict[str, Any] = {
        key: getattr(plan, key)
        for key in (
            "units",
            "spacing",
            "inspections",
            "variance",
            "standard_error",
            "quantile",
            "cost",
            "budget",
            "notes",
        )
    }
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
        ("Spacing, in steps", str(plan.spacing)),
    ]
    figures += [("Variance", number(plan.variance, 7)), ("Cost", f"{number(plan.cost)} of {number(plan.budget)}")]
    others = plan.runners_up(6)
    record["runners_up"] = others.to_dict("records")
    sections = [
        Section(
            "What a budget buys",
            plots=[Plot("The variance of the best plan for each budget.", partial(plots.budget, plan))],
            brief=False,
        ),
        Section("Runners-up", plan.notes, Table.of(others)),
    ]
    with suppress(SymdegError):
        table = plan.sensitivity()
        words = (
            "The best plan had each pilot value been 20% off, and the share by which this plan's variance is then "
            "higher."
        )
        sections.append(Section("If the pilot is off", [words], Table.of(table.reset_index())))
    sections += [_model(plan), Section("Formulas", formulas=partial(_formulas, plan), brief=False)]
    return Document(f"Test plan from {name}", answer, figures, sections, record)


def policy_document(policy: Policy, name: str, screened: Any = None, reading_error: float = 0) -> Document:
    answer = [
        policy.instruction,
        f"For {policy.units} units the expected cost is {number(policy.cost)}, against "
        f"{number(policy.cost_without_burn_in)} without burn-in.",
    ]
    figures = [
        ("Expected cost", number(policy.cost, 6)),
        ("Normal units rejected", f"{100 * policy.false_reject:.3g}%"),
        ("Weak units accepted", f"{100 * policy.false_accept:.3g}%"),
        ("Mean time on test", number(policy.mean_time)),
    ]
    keys = ("rule", "cost", "false_reject", "false_accept", "mean_time", "time", "cutoff", "notes")
    record = {key: getattr(policy, key) for key in keys if hasattr(policy, key)}
    record["limits"] = policy.limits.reset_index().to_dict("records")
    if reading_error:
        record["cost_with_reading_error"] = cost = policy.under(reading_error=reading_error, rng=0).cost
        answer.append(f"With a reading error of {reading_error:g}, simulation puts the cost at {number(cost, 3)}.")
    caption = "The least expected cost for each length of burn-in."
    sections = [
        Section("Cost against time", plots=[Plot(caption, partial(plots.burn_in, policy))], brief=False),
        Section("Limits", policy.notes, Table.of(policy.limits.reset_index())),
    ]
    if screened is not None:
        record["screened"] = screened.reset_index().to_dict("records")
        words = [
            f"{decision.capitalize()}: {len(group)} units"
            + ("." if decision == "accept" else f" ({', '.join(map(shown, group.index))}).")
            for decision, group in screened.groupby("decision")
        ]
        words += [f"Unit {shown(label)}: {note}" for label, note in screened["note"].items() if note][:20]
        sections.append(Section("Screening", words))
    sections += [_model(policy), Section("Formulas", formulas=partial(_formulas, policy), brief=False)]
    return Document(f"Burn-in from {name}", answer, figures, sections, record)
