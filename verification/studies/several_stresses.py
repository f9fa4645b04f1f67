"""Several stresses: whether fits recover each link, and whether the intervals and the test of a stress hold."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

import symdeg as sd
from verification.pages import table

SEED, REPLICATIONS, TIMES, UNITS, THRESHOLD = 15, 700, 100.0 * np.arange(1, 9), 24, 20


class Case(NamedTuple):
    title: str
    name: str
    process: sd.Process
    links: dict
    """By stress: its link, its coefficient, and the tested values, of which the first is the reference."""
    use: object
    effect: str = "time"

    def model(self):
        link, coefficient, tested = ({name: own[k] for name, own in self.links.items()} for k in range(3))
        reference = {name: values[0] for name, values in tested.items()}
        return sd.Accelerated(self.process, link, reference=reference, coefficient=coefficient, effect=self.effect)

    def stresses(self):
        conditions = np.array(list(product(*(own[2] for own in self.links.values()))), dtype=object)
        return {name: np.resize(column, UNITS).tolist() for name, column in zip(self.links, conditions.T, strict=True)}


DAY = sd.StressProfile([(8, {"celsius": 55, "rh": 30}), (16, {"celsius": 25, "rh": 60})], repeat=True)
CASES = [
    Case(
        "Heat and humidity speed up time; a daily cycle in use",
        "gamma",
        sd.GammaProcess(0.02, 5),
        {"celsius": ("arrhenius", 0.6, (60, 90)), "rh": ("peck", 2, (40, 80))},
        DAY,
    ),
    Case(
        "Heat (Eyring) and the supplier scale the amount",
        "ig",
        sd.InverseGaussianProcess(0.004, 1e-4),
        {"kelvin": ("eyring", 0.4, (330, 350, 370)), "supplier": ("category", {"B": 0.3}, "AB")},
        {"kelvin": 310, "supplier": "B"},
        "amount",
    ),
    Case(
        "A typed link, and a lot that makes no difference",
        "wiener",
        sd.WienerProcess(0.004, 0.02),
        {"volts": ("exp(b*sqrt(volts))", {"b": 0.8}, (4, 9, 16)), "lot": ("category", {"B": 0}, "AB")},
        {"volts": 3, "lot": "A"},
    ),
]


def simulate(model, stresses, rng):
    return model.simulate(TIMES, UNITS, rng, stress=stresses)


def estimates(case, paths, rng):
    fit = sd.fit(paths, case.name, link={name: own[0] for name, own in case.links.items()}, effect=case.effect)
    b10 = fit.lifetime(THRESHOLD, stress=case.use).conf_int("ppf", 0.1, method="wald")
    found = {name: tuple(row) for name, row in fit.conf_int(method="wald").iloc[-2:].iterrows()}
    if "lot" in case.links:  # an interval that holds 1 just if the test at the 10% level finds no effect
        p_value = fit.stress_tests().loc["lot", "p_value"]
        found["test of the lot"] = (1.0, 0.1 / p_value, np.inf)
    return found | {"B10 in use": (b10.estimate, *b10)}


def run(workers):
    rows = []
    for case in CASES:
        model = case.model()
        truth = dict(list(model.params.items())[-2:]) | ({"test of the lot": 1.0} if "lot" in case.links else {})
        truth["B10 in use"] = model.lifetime(THRESHOLD, stress=case.use).ppf(0.1)
        found = sd.study(
            partial(simulate, model, case.stresses()),
            estimate=partial(estimates, case),
            truth=truth,
            replications=REPLICATIONS,
            rng=SEED,
            workers=workers,
        )
        for k, row in enumerate(found.itertuples()):
            bias = (
                ["–", "–"]
                if row.Index.startswith("test")
                else [f"{row.truth:.5g}", f"{row.bias:+.2g} ± {row.bias_se:.2g}"]
            )
            design = [case.title, f"`{case.name}`"] if k == 0 else ["", ""]
            rows.append([*design, row.Index, *bias, f"{100 * row.coverage:.1f}", row.failed])
    return (
        f"# Several stresses\n\nWritten by `python -m verification studies several_stresses`, with seed {SEED}. Each "
        f"case is {REPLICATIONS} tests of {UNITS} units with {TIMES.size} inspections, spread evenly over all "
        "combinations of the stresses. Coverage is that of the 90% Wald interval, with a Monte Carlo error of "
        f"{100 * np.sqrt(0.09 / REPLICATIONS):.1f}. For the test of the lot, it is how often the likelihood-ratio test "
        "at the 10% level rightly found no effect.\n\n"
        + table(["Case", "Model", "Quantity", "Truth", "Bias", "Coverage %", "Failed"], rows)
    )
