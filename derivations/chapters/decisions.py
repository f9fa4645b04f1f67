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

    model = sd.Accelerated(sd.WienerProcess(0.002, 0.03), "exponential", reference=0, coefficient=0.04)
    hot = sd.plan_test(model, threshold=10, budget=1250, stress=0, levels=[40, 100], **prices)
    bond = sd.plan_test(sd.PathModel("b*sqrt(t)", b=0.1, scatter=0.15), threshold=1, budget=1250, **prices)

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
            "An accelerated test",
            """The information in one increment of a Wiener process under an exponential link. A test's information $M$
            is the sum over its units. By the equivalence theorem, a sharing of the units is the best if, and only if,
            no condition with the information $I$ has a gain above 1. With two stresses, set at 0 and 1 on the link's
            scale, the best share has a closed form. $J$ is what a unit tells of the logarithm of its rate.""",
            hot.formulas,
            "fisher_information",
            "gain",
            "best_share",
        ),
        section(
            "A destructive test",
            "The information in one reading at time $t$, on the curve $b \\sqrt{t}$ from an unknown start.",
            bond.formulas,
            "fisher_information",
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
