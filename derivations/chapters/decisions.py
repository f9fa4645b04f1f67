r"""Test plans and burn-in.

A plan's variance is $g^\top I^{-1} g / n$, for the gradient $g$ of the quantile, one unit's information $I$ and $n$
units. Equation 4.2 of Qin (2017) divides by $n$ once more. A burn-in cutoff is where the cost's derivative is 0; the
roots printed under equation 5.15 of Morita (2017) lack a factor of one half. Group 1 is the weak one, and the cutoff
condition is 0 at the cutoff.
"""

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    prices = {"step": 24, "cost_per_step": 13, "cost_per_reading": 0.05, "cost_per_unit": 51}
    plan = sd.plan_test(sd.GammaProcess(0.02875, 14.11), threshold=10, p=0.9, budget=1250, **prices)

    def policy(weak: sd.Process, normal: sd.Process) -> sd.Policy:
        mixture = sd.Mixture([weak, normal], [0.27, 0.73])
        return sd.burn_in(mixture, [1, 2, 3], cost_false_reject=65, cost_false_accept=90)

    names = ("cutoff_condition", "cutoff", "sufficient_statistic")
    gamma = policy(sd.GammaProcess(52, "rate").subs(rate=19), sd.GammaProcess(34, "rate").subs(rate=19))
    ig = policy(sd.InverseGaussianProcess(2.7, 118), sd.InverseGaussianProcess(1.8, 62))
    wiener = policy(sd.WienerProcess(2.8, 0.35), sd.WienerProcess(1.8, 0.35))
    return chapter(
        __doc__,
        section(
            "The gradient of a quantile",
            "For the gamma process, in its shape and rate, by implicit differentiation of its CDF at the quantile $t$.",
            plan.formulas,
            "quantile_gradient",
        ),
        section(
            "Inverse Gaussian groups",
            "With a dispersion of their own, the condition times $x$ is a quadratic.",
            ig.formulas,
            *names,
        ),
        section("Gamma groups", "With one rate.", gamma.formulas, *names),
        section("Wiener groups", "With one variance.", wiener.formulas, *names),
    )
