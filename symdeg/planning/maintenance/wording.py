"""A maintenance policy in plain words."""

import math
from typing import Any

from symdeg.digits import rounded
from symdeg.models.accelerated import schedule_of
from symdeg.planning.documents import fit_warnings
from symdeg.planning.maintenance.rules import Adaptive
from symdeg.planning.maintenance.search import MOST_INSPECTIONS
from symdeg.report.document import number, time_unit
from symdeg.symbols import x


def _time(policy: Any, value: float) -> str:
    return number(value, 6 if policy.method == "quadrature" else 4) + time_unit(policy.problem.subject.paths)


def limit_words(policy: Any) -> str:
    subject, digits = policy.problem.subject, 6 if policy.method == "quadrature" else 4
    if subject.by_share:
        return f"{100 * subject.share(subject.level_of(policy.limit)):.{digits}g}% of its start"
    return number(policy.limit, digits)


def _never_early(policy: Any) -> bool:
    plan, subject = policy.plan, policy.problem.subject
    return not isinstance(plan, Adaptive) and plan.limit >= (subject.end if subject.is_sharp else math.inf)


def _at_first(policy: Any) -> bool:
    """Whether hardly any unit outlives its first inspection."""
    return policy.mean_inspections + (policy.failure_seen == "immediately") * policy.p_fail < 1 + 1e-4


def instruction(policy: Any) -> str:
    plan, subject, hidden = policy.plan, policy.problem.subject, policy.failure_seen == "inspection"
    if math.isinf(plan.first):
        if subject.retires(hidden):
            ending = "." if hidden else ", or on failure."
            return f"Never inspect, and replace at the greatest age of {_time(policy, subject.max_age)}{ending}"
        if hidden:
            why = ": a failed unit costs less than keeping a working one" * policy.searched
            return f"Never inspect and never replace{why}."
        return "Run to failure: never inspect, and never replace a working unit."
    if policy.rule == "age":
        return f"Replace at the age of {_time(policy, plan.first)}" + ("." if hidden else ", or on failure.")
    way = "below" if subject.data is not None and subject.data.direction == "falling" else "above"
    reads = f"reads {limit_words(policy)} or {way}"
    if subject.data is None and policy.model.form.scale.signal()[0] != x:  # the limit counts from the signal's start
        reads = f"has degraded by {limit_words(policy)} or more"
    if isinstance(plan, Adaptive):
        later = "its age and its reading set" if plan.trust else "its reading sets"
        return (
            f"Inspect a new unit after {_time(policy, plan.first)}, and replace it if it {reads}. "
            f"From then on, {later} the next inspection, or its replacement."
        )
    every = f"Inspect every {_time(policy, plan.interval)}"
    if _never_early(policy):
        return f"{every}, and replace a unit only when it has failed."
    if plan.limit == -math.inf:
        return f"Inspect after {_time(policy, plan.interval)}, and replace the unit whatever it reads."
    return f"{every}, and replace a unit that {reads}."


def notes(policy: Any) -> tuple[str, ...]:
    subject, found = policy.problem.subject, list[str]()
    rivals, hidden = policy.comparison, policy.failure_seen == "inspection"
    if policy.searched and not (hidden or policy.inspects) and policy.plan.first >= subject.max_age:
        found.append("Never replacing early is best: no planned replacement saves as much as it costs.")
    if policy.searched and policy.inspects and _never_early(policy):
        found.append("Never replacing early is best: the inspections only find the units that have failed.")
    if policy.searched and policy.rule != "age" and not policy.inspects:
        found.append("Never inspecting is best: no inspection saves as much as it costs.")
    if policy.searched and math.isinf(policy.mean_cycle):
        found.append("Check that cost_per_downtime is the whole loss for each unit of time that a unit is down.")
    if policy.cost_per_downtime and not hidden:
        found.append("A failure is seen at once, so there is no downtime, and its cost plays no part.")
    name = "best age, failures unseen" if hidden else "best age"
    if policy.inspects and name in rivals.index and rivals.loc[name, "saving"] < 0:
        age, cost = rivals.loc[name, ["age", "cost_rate"]]
        way = f"replacing at the age of {_time(policy, age)}" if age < math.inf else "leaving the units alone"
        verdict = "Never inspecting is best" if policy.searched else "Never inspecting is cheaper"
        found.append(f"{verdict}: {way} costs {number(cost)}, which is less than this policy.")
    if policy.inspects and _at_first(policy):
        found.append("Every unit is replaced at its first inspection, so the exact limit doesn't matter.")
    if isinstance(policy.plan, Adaptive) and policy.plan.memory:
        found.append(
            "Because of the measurement error, each reading is smoothed with the unit's earlier ones. The schedule is "
            "for smoothed readings, so let decide (--decide) work it out."
        )
    if policy.periodic is not None and policy.inspects and not isinstance(policy.plan, Adaptive):
        found.append("No adaptive policy was clearly cheaper than the best periodic one, so this is that policy.")
    if policy.searched and policy.inspects and policy.plan.first < 1.2 * subject.lives.quantile(0.5) / MOST_INSPECTIONS:
        found.append("The interval is the shortest that was tried. Watching the units all the time may be cheaper.")
    if policy.p_fail > policy.max_p_fail * (1 + 1e-6):
        found.append(f"The chance of failure in a cycle is above the cap of {policy.max_p_fail:g}.")
    lasting = subject.lives.survival(subject.max_age) if subject.max_age < (policy.age or math.inf) else 0.0
    if lasting and lasting * subject.max_age > 1e-3 * policy.mean_cycle:
        found.append(
            f"A unit is retired by the age of {_time(policy, subject.max_age)}, whatever it reads. A share "
            f"{lasting:.2g} of the units would last that long."
        )
    if subject.fit is not None and subject.stress is not None:
        use, fit = schedule_of(subject.fit.model, subject.stress), subject.fit
        found.append(use.acceleration.extrapolation(use.conditions, fit.readings.steps, fit.model.values))
    if subject.fit is not None and subject.fit.estimates.posterior is not None:
        found.append("The policy is the best for the fit's point estimates. Its uncertainty is that of the posterior.")
    if len(subject.members) > 1:
        found.append("The costs are averaged over the models of the pool, by their weights.")
    return tuple(found)


def cost_words(policy: Any) -> str:
    unit = time_unit(policy.problem.subject.paths).strip().removesuffix("s") or "unit of time"
    cost = f"{rounded(policy.cost_rate, max(policy.error, 1e-6 * policy.cost_rate))} per {unit}"
    if policy.method == "simulation" and policy.error:
        cost += f", by simulation with a standard error of {policy.error:.2g}"
    elif policy.error:
        cost += f", with an error of about {policy.error:.0e}"
    if policy.discount_rate:
        return f"All future costs are worth {number(policy.present_value)} today, as much as a steady {cost}."
    return f"In the long run that costs {cost}."


def doubt_words(doubt: Any) -> str:
    cost, regret = doubt.loc["cost_rate"], doubt.loc["regret"]
    return (
        f"Given the error of the estimates, the true cost is between {number(cost['low'], 3)} and "
        f"{number(cost['high'], 3)} with 90% confidence. Knowing the true parameters would save "
        f"{number(regret['mean'], 2)} ({regret['mean'] / cost['mean']:.1%}) on average, and "
        f"{number(regret['high'], 2)} in a bad case."
    )


def summary(policy: Any) -> list[str]:
    seen = "at an inspection" if policy.failure_seen == "inspection" else "at once"
    seen = "at the replacement" if policy.rule == "age" and seen != "at once" else seen
    return [
        f"Maintenance by the rule {policy.rule!r}, with failures seen {seen}",
        policy.instruction,
        cost_words(policy),
        *([] if policy.doubt is None else [doubt_words(policy.doubt)]),
        *(f"Warning: {message}" for message in fit_warnings(policy)),
    ]
