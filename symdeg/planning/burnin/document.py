"""A burn-in policy in words and tables."""

from typing import Any

from symdeg.data.words import counted, shown
from symdeg.planning.documents import basis, fit_warnings, formulas_section, paths_of, worded
from symdeg.report.document import Document, Plot, Section, Table, number, time_unit


def policy_document(policy: Any, name: str, screened: Any = None, reading_error: float = 0) -> Document:
    answer = [
        policy.instruction,
        f"For {counted(policy.units, 'unit')} the expected cost is {number(policy.cost)}, against "
        f"{number(policy.cost_without_burn_in)} without burn-in.",
        *worded(policy.notes),
    ]
    figures = [
        ("Expected cost", number(policy.cost, 6)),
        ("Normal units rejected", f"{100 * policy.false_reject:.3g}%"),
        ("Weak units accepted", f"{100 * policy.false_accept:.3g}%"),
        ("Mean time on test", number(policy.mean_time) + time_unit(paths_of(policy))),
    ]
    keys = ("rule", "cost", "false_reject", "false_accept", "mean_time", "time", "cutoff", "notes")
    record = {key: getattr(policy, key) for key in keys if hasattr(policy, key)}
    record["costs"] = policy.costs
    record["limits"] = policy.limits.reset_index().to_dict("records")
    if reading_error:
        record["cost_with_reading_error"] = cost = policy.under(reading_error=reading_error, rng=0).cost
        answer.append(f"With a measurement error of {reading_error:g}, simulation puts the cost at {number(cost, 3)}.")
    caption = "The least expected cost for each length of burn-in."
    sections = [
        Section("Cost against time", plots=[Plot(caption, policy.plot)], brief=False),
        Section("Limits", table=Table.of(policy.limits.reset_index())),
    ]
    if screened is not None:
        record["screened"] = screened.reset_index().to_dict("records")
        words = [
            f"{decision.capitalize()}: {counted(len(group), 'unit')}"
            + ("." if decision == "accept" else f" ({', '.join(map(shown, group.index))}).")
            for decision, group in screened.groupby("decision")
        ]
        words += [f"Unit {shown(label)}: {note}" for label, note in screened["note"].items() if note][:20]
        sections.append(Section("Screening", words))
    costs = (
        f"Rejecting a normal unit costs {policy.cost_false_reject:g}, and accepting a weak one "
        f"{policy.cost_false_accept:g}. Each unit on test costs {policy.cost_per_time:g} per unit of time, and "
        f"{policy.cost_per_reading:g} per reading."
    )
    sections += [basis(policy, costs), formulas_section(policy, numbers=True)]
    return Document(f"Burn-in from {name}", answer, figures, sections, record, fit_warnings(policy))
