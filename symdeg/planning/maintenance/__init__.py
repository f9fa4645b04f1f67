"""`maintain`: when to inspect a unit, and when to replace it."""

import math
import os
from dataclasses import replace
from typing import Any

from symdeg.data import Paths, read
from symdeg.data.durations import in_time_unit
from symdeg.errors import AccuracyWarning, ModelError, SymdegWarning, warn
from symdeg.forecast.analysis import analyze, load
from symdeg.inference.thresholds import DataThreshold
from symdeg.models.form import is_number
from symdeg.models.process import positive_integer
from symdeg.numeric import Random
from symdeg.numeric.seeds import generator_of
from symdeg.planning.amounts import amount, checked_costs
from symdeg.planning.maintenance.policy import MaintenancePolicy
from symdeg.planning.maintenance.rules import Periodic, Rule
from symdeg.planning.maintenance.solving import Problem
from symdeg.planning.maintenance.subject import Subject
from symdeg.planning.maintenance.terms import Performance, Terms

__all__ = ["MaintenancePolicy", "maintain"]

RULES = {"age": ("age",), "periodic": ("interval", "limit"), "adaptive": ()}
"""With the settings that each may be given."""
_ROUGH = 0.02  # a relative error of the cost beyond which it warns
_STEEP = 5  # the discount over a median life, as a logarithm, beyond which it warns


def maintain(
    model: object,
    threshold: DataThreshold | None = None,
    rule: str = "periodic",
    *,
    cost_preventive: float,
    cost_corrective: float,
    cost_per_inspection: float = 0,
    cost_per_downtime: float = 0,
    failure_seen: str | None = None,
    discount_rate: float = 0,
    max_p_fail: float | None = None,
    interval: float | None = None,
    limit: float | str | None = None,
    age: float | None = None,
    max_age: float | None = None,
    stress: Any = None,
    samples: int = 200_000,
    rng: Random = 0,
) -> MaintenancePolicy:
    """The policy of inspection and replacement that costs least in the long run.

    A replacement takes no time and gives a new unit. Every inspection is paid for, the last of a cycle too.

    Parameters
    ----------
    model
        A model with numbers, a fit, an analysis, or a file that one of those two saved. Readings, as `Paths` or a file,
        are analyzed first.
    threshold
        The level of failure. With data it is in their units, or a share of the start such as "80%". An analysis
        has its own.
    rule
        "age" replaces at a fixed age. "periodic" inspects at a fixed interval, and replaces at a limit. "adaptive"
        chooses the next inspection, or replacement, from the unit's level and its own rate so far.
    cost_preventive, cost_corrective
        The whole cost of replacing a working unit, and a failed one.
    cost_per_inspection, cost_per_downtime
        The cost of one inspection, and of each unit of time between a failure and its discovery.
    failure_seen
        "immediately", or "inspection" if only an inspection or a planned replacement reveals a failure. The default is
        the first for the rule "age", and the second for the others.
    discount_rate
        Money spent at time t is worth exp(-discount_rate * t).
    max_p_fail
        The most that the chance of failure in a cycle may be.
    interval, limit, age
        Give these to price a policy. With only one of `interval` and `limit`, the other is chosen.
    max_age
        An age by which every unit is retired. If some units all but never fail, the default is 10 median lives.
    stress
        The stress in use, for a model of an accelerated test.
    samples, rng
        The number of cycles and the seed, for a model whose costs are simulated.

    Returns
    -------
    MaintenancePolicy
        With its `cost_rate`, and its `interval` and `limit` or its `age`.

    Examples
    --------
    >>> import symdeg as sd
    >>> costs = dict(cost_per_inspection=1, cost_preventive=20, cost_corrective=100, cost_per_downtime=25)
    >>> policy = sd.maintain(sd.GammaProcess(0.5, 0.5), threshold=15, **costs)
    >>> round(policy.interval, 3), round(policy.limit, 3), round(policy.cost_rate, 6)
    (2.456, 8.42, 2.738363)
    """
    if not isinstance(rule, str) or rule not in RULES:
        raise ModelError(f"There is no rule {rule!r:.40}. Use one of {', '.join(RULES)}.")
    given = {name: v for name, v in (("interval", interval), ("limit", limit), ("age", age)) if v is not None}
    if stray := [name for name in given if name not in RULES[rule]]:
        wanted = "age" if stray[0] == "age" else "periodic"
        raise ModelError(f"{stray[0]} doesn't apply to the rule {rule!r}. Leave it out, or give rule={wanted!r}.")
    costs = checked_costs(
        cost_per_inspection=cost_per_inspection,
        cost_preventive=cost_preventive,
        cost_corrective=cost_corrective,
        cost_per_downtime=cost_per_downtime,
    )
    terms = _terms(costs, rule, failure_seen, discount_rate, max_p_fail)
    searched = rule == "adaptive" or (
        len(given) < len(RULES[rule]) and not (is_number(interval) and math.isinf(interval))
    )
    _refuse_senseless(terms, rule, free_time=interval is None and age is None)
    if positive_integer(samples, "samples") < 1000:
        raise ModelError(f"samples is {samples}, too few to price a policy. Give 1000 or more.")
    subject = Subject.of(_source(model, threshold), threshold, stress, rule != "age")
    unit = None if subject.data is None else subject.data.time_unit
    times = {"interval": interval, "age": age, "max_age": max_age}
    interval, age, max_age = (_time(value, name, unit) for name, value in times.items())
    subject = subject if max_age is None else subject.retired_at(max_age)
    if subject.max_age < (interval or age or 0) < math.inf:
        shorter = "a shorter interval" if interval else "an earlier age"
        raise ModelError(f"Units are retired by the age of {subject.max_age:g}. Give {shorter}, or a later max_age.")
    _warn_of_steep_discount(subject, terms.discount_rate)
    problem = Problem(subject, terms, int(samples), int(generator_of(rng).integers(2**62)))
    if rule == "age":
        age = age or problem.best_age(terms.hidden)
        found = problem.price_age(age, terms.hidden)
        policy = MaintenancePolicy(rule, problem=problem, plan=Periodic(age), performance=found, searched=searched)
    else:
        policy = _periodic(problem, interval, None if limit is None else subject.level_of(limit), searched)
        policy = _adaptive(policy) if rule == "adaptive" else policy
    problem.release()
    if policy.error > _ROUGH * policy.cost_rate:
        share = policy.error / policy.cost_rate
        warn(f"The cost rate has an error of about {share:.0%}. Give more samples= to reduce it.", AccuracyWarning)
    if max_age is None and subject.max_age < (policy.age or math.inf) and policy.mean_cycle < math.inf:
        _warn_of_lasting_units(policy)
    if policy.p_fail > terms.max_p_fail * (1 + 1e-6):
        warn(f"This policy fails in {policy.p_fail:.3g} of its cycles, which is above max_p_fail.", SymdegWarning)
    return policy


def _warn_of_steep_discount(subject: Subject, rate: float) -> None:
    """A yearly rate is easily given for data in hours."""
    if rate * (life := subject.lives.quantile(0.5)) > _STEEP:
        warn(
            f"With discount_rate={rate:g}, money is worth next to nothing after a median life of {life:.4g}. The rate "
            "is per unit of the model's time. Convert a yearly rate to that unit.",
            SymdegWarning,
        )


def _warn_of_lasting_units(policy: MaintenancePolicy) -> None:
    lasting = policy.problem.subject.lives.survival(policy.max_age)
    if lasting * policy.max_age > 0.05 * policy.mean_cycle and policy.mean_inspections != 1:
        warn(
            f"By this model {lasting:.1%} of the units last beyond {policy.max_age:.4g}, the age at which they are "
            "taken to be retired, and the cost depends on that age. Give your own, as max_age= (--max-age).",
            SymdegWarning,
        )


def _time(given: Any, name: str, unit: str | None) -> float | None:
    if given is None or (is_number(given) and given == math.inf and name != "max_age"):
        return given
    return amount(in_time_unit(given, unit, name), name)


def _source(model: Any, threshold: Any) -> object:
    if isinstance(model, str | os.PathLike) and os.fspath(model).lower().endswith(".json"):
        return load(model)
    if not (isinstance(model, Paths | str | os.PathLike) or hasattr(model, "columns")):
        return model
    if threshold is None:
        raise ModelError("The level at which a unit fails is missing. Give threshold= (--threshold).")
    return analyze(model if isinstance(model, Paths) else read(model), threshold)


def _terms(costs: dict[str, float], rule: str, seen: object, discount_rate: object, cap: object) -> Terms:
    if seen is not None and not (isinstance(seen, str) and seen in ("immediately", "inspection")):
        raise ModelError(f"failure_seen is {seen!r:.40}. Give 'immediately' or 'inspection'.")
    if cap is not None and not (is_number(cap) and 0 < cap <= 1):
        raise ModelError(f"max_p_fail is {cap!r:.40}. Give a chance above 0 and at most 1, such as 0.01.")
    return Terms(
        **costs,
        hidden=rule != "age" if seen is None else seen == "inspection",
        discount_rate=amount(discount_rate, "discount_rate", zero=True),
        max_p_fail=1.0 if cap is None else float(cap),  # type: ignore[arg-type]
    )


def _refuse_senseless(terms: Terms, rule: str, free_time: bool) -> None:
    """`free_time` says that the interval or the age is to be chosen."""
    if terms.cost_preventive == terms.cost_corrective == 0:
        raise ModelError("cost_preventive and cost_corrective are both 0. Give what a replacement costs.")
    if free_time and rule == "age" and terms.cost_preventive == 0:
        raise ModelError("With cost_preventive=0 it is best to replace all the time. Give it a cost, or give age=.")
    if free_time and rule != "age" and terms.cost_per_inspection == 0:
        raise ModelError(
            "With cost_per_inspection=0 it is best to watch all the time. Give an inspection a cost, or give interval=."
        )
    if free_time and terms.hidden and terms.cost_per_downtime == 0 and terms.max_p_fail >= 1:
        raise ModelError(
            "A failure that goes unseen costs nothing with cost_per_downtime=0, so it is best never to look. Give "
            "downtime a cost, or give failure_seen='immediately' (--failure-seen immediately)."
        )
    if terms.cost_corrective < terms.cost_preventive:
        warn(
            "cost_corrective is less than cost_preventive, so a failure saves money. It is the whole cost of replacing "
            "a failed unit, not what a failure adds. Check the two.",
            SymdegWarning,
        )


def _periodic(problem: Problem, interval: float | None, limit: float | None, searched: bool) -> MaintenancePolicy:
    def policy(plan: Rule, found: Performance) -> MaintenancePolicy:
        return MaintenancePolicy("periodic", problem=problem, plan=plan, performance=found, searched=searched)

    def never() -> MaintenancePolicy:
        return policy(Periodic(math.inf, math.inf), problem.price_age(math.inf, problem.terms.hidden))

    if interval == math.inf:
        return never()
    if interval is not None and limit is not None:
        return policy(plan := Periodic(interval, limit), problem.price(plan))
    best = policy(*problem.within_cap(lambda own: own.best_periodic(interval, limit)))
    if interval is not None or problem.terms.max_p_fail < 1:
        return best
    alone = never()
    return alone if alone.cost_rate <= best.cost_rate * (1 + 1e-7) + best.error else best


def _adaptive(periodic: MaintenancePolicy) -> MaintenancePolicy:
    """The periodic policy stands, unless an adaptive one is cheaper by more than the errors of the two."""
    problem, same = periodic.problem, replace(periodic, rule="adaptive", periodic=periodic)
    assert isinstance(periodic.plan, Periodic)
    start = (
        periodic.plan if periodic.inspects else Periodic(problem.subject.lives.quantile(0.5) / 2, problem.subject.end)
    )
    plan, found = problem.within_cap(lambda own: own.best_adaptive(start))
    better = found.cost_rate + 2 * math.hypot(found.error, periodic.error) < periodic.cost_rate * (1 - 1e-6)
    return replace(same, plan=plan, performance=found) if better and found.p_fail <= problem.terms.max_p_fail else same
