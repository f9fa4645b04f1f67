r"""Inspection and replacement.

A unit is inspected at the end of each step, and a cycle lasts until it is replaced. Three means over a cycle settle the
cost, with each term discounted to the start of the cycle from the start of its step. `continued` counts the steps after
the first, `failed` those in which the unit fails, and `down` is the time from the failure to the end of that step.
For a rising process with the limit $M$, the threshold $L$ and the interval $\tau$, step $k + 1$ begins with the chance
$P(Z(k\tau) < M)$, and the unit is down a time $u$ into it with the chance $P(Z(k\tau) < M,\ Z(k\tau + u) \ge L)$.
Replacement at a fixed age is a cycle of one step with a free inspection.

The limit condition is 0 at the best limit of a rising process on a linear clock: one more step from that level then
costs just what its length is worth. `next_failed` and `next_down` are the chance of failure and the mean time down in
that step.
"""

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    def formulas(failure_seen: str, discount_rate: float = 0) -> dict[str, sd.Formula]:
        costs = {"cost_per_inspection": 1, "cost_preventive": 20, "cost_corrective": 100, "cost_per_downtime": 25}
        options = {"interval": 1.5, "limit": 9, "failure_seen": failure_seen, "discount_rate": discount_rate}
        return sd.maintain(sd.GammaProcess(0.5, 0.5), 15, **costs, **options).formulas

    steady = "The cost rate is the steady spending that has the same present value as all future cycles."
    return chapter(
        __doc__,
        section("Failures that only an inspection reveals", "With no discounting.", formulas("inspection")),
        section("Failures that are seen at once", "The cycle ends at the failure.", formulas("immediately")),
        section("Discounting, with failures revealed by inspection", steady, formulas("inspection", 0.1)),
        section("Discounting, with failures seen at once", steady, formulas("immediately", 0.1)),
    )
