"""One of each kind of public object, with a question that it can answer."""

from functools import cache

import numpy as np

import symdeg as sd
from symdeg import laws

TIMES = np.arange(500, 4001, 500)
COSTS = {"cost_false_reject": 65, "cost_false_accept": 90, "cost_per_time": 0.0009, "cost_per_reading": 0.0005}
PRICES = {"step": 24, "cost_per_step": 13, "cost_per_reading": 0.05, "cost_per_unit": 51, "budget": 900}
GAMMA = sd.GammaProcess(2, 3)
TYPED = "2*log(1 + w/3) + sqrt(w)"


@cache
def fitted(model, **options):
    return sd.fit(sd.datasets.laser(), model, **options)


@cache
def analysis():
    return sd.analyze(sd.datasets.laser(), 10)


def policy(rule, **options):
    return sd.burn_in(fitted("ig-mixture"), TIMES, 15, rule, **COSTS, **options)


def refusal(call):
    try:
        call()
    except sd.SymdegError as error:
        return error


def curve(life):
    middle = life.median()
    return middle, life.logsf(1.1 * middle), life.pdf(middle), life.rvs(2, rng=1)


def formulas(found):
    return {name: (str(formula.expr), [step.action for step in formula.steps]) for name, formula in found.items()}


def rule(found):
    return found.classify(sd.datasets.laser()).to_dict(), found.simulate(500, rng=1), list(found.formulas)


def plan(found):
    return found.variance, found.variance_of(5, 2, 4), found.with_budget(1000).variance, list(found.formulas)


OBJECTS = {
    **{
        f"lifetime by {method}": (lambda method=method: GAMMA.lifetime(10, method, samples=500, rng=1), curve)
        for method in ("closed", "inversion", "saddlepoint2", "lugannani-rice", "birnbaum-saunders", "simulation")
    },
    "lifetime of a typed exponent": (lambda: sd.LevyProcess(TYPED).lifetime(10), curve),
    "lifetime with a random threshold": (lambda: GAMMA.lifetime(laws.Density("exp(-x/5)/5")), curve),
    "lifetime of a sum": (lambda: (GAMMA + sd.InverseGaussianProcess(1, 2)).lifetime(10), curve),
    "lifetime on a clock": (lambda: sd.GammaProcess(2, 3, clock="t + expm1(-t)").lifetime(10), curve),
    "lifetime with frailty": (lambda: fitted("ig-frailty-gamma").lifetime(10), curve),
    "lifetime under shocks": (lambda: sd.ShockModel("0.5*t", 2, 0.3, 2).lifetime(), curve),
    "sampled lifetime under shocks": (
        lambda: sd.ShockModel("t", "2 + sin(t + h)", 3, 2).lifetime(samples=500, rng=1),
        curve,
    ),
    "empirical lifetime": (lambda: sd.EmpiricalProcess(sd.datasets.laser()).lifetime(10), curve),
    "fitted lifetime": (lambda: fitted("gamma").lifetime(10), lambda life: tuple(life.conf_int("ppf", 0.1, rng=1))),
    "remaining life": (
        lambda: fitted("gamma-random").remaining_life(3, 10),
        lambda life: (curve(life), list(sd.derive(life))),
    ),
    "interval": (lambda: fitted("gamma").lifetime(10).conf_int("ppf", 0.1, method="wald"), tuple),
    "formulas": (lambda: sd.derive(sd.InverseGaussianProcess(1, 2)), formulas),
    "formulas of shocks": (lambda: sd.derive(sd.ShockModel("c*t")), lambda found: str(found["survival"].expr)),
    "formula": (
        lambda: sd.derive(sd.WienerProcess(1, 0.01))["lifetime_cdf"],
        lambda formula: (formula.log(t=3, x=10), formula.steps, formula.precise(t=9, x=10)),
    ),
    "precise value": (lambda: sd.Formula("root", "sqrt(a)").precise(40, a=2), str),
    "fit": (lambda: fitted("gamma"), lambda fit: (dict(fit.params), fit.check(10).to_dict(), fit.lifetime(10).mean())),
    "fit by moments": (lambda: fitted("gamma", method="gmm"), lambda fit: (dict(fit.se), fit.criterion())),
    "fit to statistics": (lambda: sd.fit(sd.Statistics(sd.datasets.laser()), "ig"), lambda fit: dict(fit.se)),
    "analysis": (analysis, lambda found: (found.models.to_dict(), found.predict(found.paths, horizon=9).to_dict())),
    "pooled lifetime": (lambda: analysis().lifetime, lambda life: (curve(life), tuple(life.conf_int("ppf", 0.1)))),
    "pooled remaining life": (lambda: analysis().remaining_life(3), curve),
    "comparison": (lambda: sd.compare(sd.datasets.laser(), ["gamma", "ig"]), lambda table: list(table.aic)),
    "paths": (sd.datasets.laser, lambda paths: paths.to_dict()),
    "law": (lambda: 1 / laws.Density("exp(-x)"), lambda law: law.rvs(2, rng=1)),
    "empirical process": (lambda: sd.EmpiricalProcess(sd.datasets.laser()), lambda one: one.lifetime(10).median()),
    "plan": (lambda: sd.plan_test(fitted("gamma"), 10, **PRICES), plan),
    "empirical plan": (lambda: sd.plan_test(sd.EmpiricalProcess(sd.datasets.laser()), 10, **PRICES), plan),
    **{f"{name} policy": (lambda name=name: policy(name), rule) for name in ("cutoff", "likelihood", "sequential")},
    "cutoffs policy": (lambda: policy("cutoffs", cutoffs={2500: 6.0, 3000: 7.0}), rule),
    "maintenance policy": (
        lambda: sd.maintain(GAMMA, 10, interval=3, limit=7, cost_preventive=20, cost_corrective=100),
        lambda found: (found.cost_rate, found.simulate(500, rng=1), found.comparison["cost_rate"].to_dict()),
    ),
    "verdict": (lambda: sd.verify(GAMMA.lifetime(10), "cdf", 12), repr),
    "error": (lambda: refusal(lambda: sd.derive(GAMMA)["nothing"]), repr),
    "error in the data": (lambda: refusal(lambda: sd.read({"a": ["b"]})), repr),
    "functions": (lambda: (sd.fit, sd.compare, sd.datasets.laser, GAMMA.lifetime), lambda found: found[3](4).mean()),
}
