"""A maintenance policy in words and tables."""

from typing import Any

import numpy as np

from symdeg.data.words import counted, shown
from symdeg.digits import rounded
from symdeg.planning.documents import basis, fit_warnings, formulas_section
from symdeg.planning.maintenance import wording
from symdeg.planning.maintenance.rules import Adaptive
from symdeg.report.document import Document, Plot, Section, Table, number, threshold_words, time_unit

_KEYS = (
    "rule", "age", "interval", "limit", "cost_rate", "error", "method", "p_fail", "mean_cycle", "mean_inspections",
    "failure_seen", "discount_rate", "max_age", "instruction", "notes", "costs",
)  # fmt: skip
_MOST_UNITS = 40  # in a printed table


def comparison_table(policy: Any) -> Any:
    table = policy.comparison.drop(columns="error")
    savings = ["", *(f"{share:.1%}" for share in table["saving"].iloc[1:])]
    errors = np.maximum(policy.comparison["error"], 1e-4 * table["cost_rate"])
    table["cost_rate"] = list(map(rounded, table["cost_rate"], errors))
    return table.assign(saving=savings, p_fail=table["p_fail"].map("{:.3g}".format)).reset_index()


def maintenance_document(policy: Any, name: str, decided: Any = None) -> Document:
    subject, record = policy.problem.subject, {key: getattr(policy, key) for key in _KEYS}
    unit = time_unit(subject.paths)
    figures = [("Cost rate", number(policy.cost_rate, 7 if policy.method == "quadrature" else 4))]
    if policy.rule == "age":
        figures.append(("Replacement age", number(policy.age) + unit))
    elif policy.inspects:
        figures.append(
            ("First inspection" if policy.rule == "adaptive" else "Interval", number(policy.interval) + unit)
        )
        figures.append(("Limit", wording.limit_words(policy)))
    figures.append(("Cycles that end in failure", f"{100 * policy.p_fail:.3g}%"))
    figures.append(("Mean cycle", number(policy.mean_cycle, 4) + unit))
    record["comparison"] = policy.comparison.reset_index().to_dict("records")
    caption = "The cost rate for each " + ("age." if policy.rule == "age" else "fixed interval and limit.")
    against = "The saving is that of this policy. Running to failure and the best age take a failure as seen at once."
    sections = [
        Section("What other choices cost", plots=[Plot(caption, policy.plot)], brief=False),
        Section("Against other policies", [against], Table.of(comparison_table(policy))),
    ]
    if isinstance(policy.plan, Adaptive):
        waits = policy.schedule if policy.plan.trust else policy.schedule.iloc[:, :1]
        record["schedule"] = waits.stack().rename("wait").reset_index().to_dict("records")
        header = [f"at age {number(age, 4)}" if policy.plan.trust else "wait" for age in waits.columns]
        rows = [[number(at), *(number(w, 3) if w else "replace" for w in row)] for at, row in waits.iterrows()]
        sections.append(Section("Time to the next inspection", table=Table(["reading", *header], rows)))
    if (doubt := policy.doubt) is not None:
        record["uncertainty"] = doubt.to_dict("index")
        sections.append(Section("If the fit is off", [wording.doubt_words(doubt)]))
    if decided is not None:
        record["decisions"] = decided.reset_index().to_dict("records")
        words = [
            f"{kind.capitalize()}: {counted(len(own), 'unit')}."
            for kind, own in decided.groupby("decision", sort=False)
        ]
        words += [f"These are the {_MOST_UNITS} most urgent; --json lists all."] * (len(decided) > _MOST_UNITS)
        listed = decided.head(_MOST_UNITS).rename(index=shown).reset_index()
        sections.append(Section("Units in service", [" ".join(words)], Table.of(listed)))
    costs = (
        f"A unit fails at {threshold_words(policy.threshold, subject.paths)}. An inspection costs "
        f"{policy.cost_per_inspection:g}, replacing a working unit {policy.cost_preventive:g}, and replacing a "
        f"failed one {policy.cost_corrective:g}. "
    )
    costs += (
        f"A failure goes unseen until the next visit, and costs {policy.cost_per_downtime:g} for each unit of time."
        if policy.failure_seen == "inspection"
        else "A failure is seen at once."
    )
    if len(subject.members) > 1:
        costs += f" The pool is {', '.join(f'{own.fit.name} ({own.weight:.0%})' for own in subject.members)}."
    sections += [basis(policy, costs), formulas_section(policy)]
    answer = [policy.instruction, wording.cost_words(policy), *record["notes"]]
    return Document(f"Maintenance from {name}", answer, figures, sections, record, fit_warnings(policy))
