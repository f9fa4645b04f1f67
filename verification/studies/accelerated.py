"""Accelerated tests: whether fits recover their parameters, and agree with surpyval, which this study needs."""

from functools import partial

import numpy as np

import symdeg as sd
from verification.pages import table

SEED, REPLICATIONS, TIMES, UNITS, USE, THRESHOLD = 11, 200, 50.0 * np.arange(1, 13), 18, 40, 20
DESIGNS = {"constant": np.repeat([60, 90, 120], UNITS // 3), "stepped": [np.repeat([60, 90, 120], TIMES.size // 3)]}
LINKS = {
    "arrhenius": (0.6, lambda stress: -1 / (8.617333262e-5 * (stress + 273.15))),
    "power": (2.0, np.log),
    "exponential": (0.04, lambda stress: 1.0 * stress),
}
PROCESSES = {
    "gamma": sd.GammaProcess(0.02, 5),
    "wiener": sd.WienerProcess(0.004, 0.02),
    "gamma-random": sd.GammaProcess(0.02, sd.laws.Gamma(20, 4)),
}


def design(model, stress, rng):
    return model.simulate(TIMES, UNITS, rng, stress=stress)


def estimates(name, link, paths, rng):
    fit = sd.fit(paths, name, link=link)
    b10 = fit.lifetime(THRESHOLD, stress=USE).conf_int("ppf", 0.1, method="wald")
    return {"coefficient": tuple(fit.conf_int(method="wald").iloc[-1]), "B10": (b10.estimate, *b10)}


def against_surpyval(name, link, paths):
    """The relative differences of B10 in use, for the one data set. Its covariate is the link's scale."""
    from surpyval import degradation

    family, scale = {"gamma": degradation.GammaProcess, "wiener": degradation.WienerProcess}[name], LINKS[link][1]
    theirs = family.fit(paths.time, paths.value, paths.unit, threshold=THRESHOLD, Z=scale(paths.stress)[:, None])
    ours = sd.fit(paths, name, link=link).lifetime(THRESHOLD, stress=USE).ppf(0.1)
    return f"{abs(float(np.squeeze(theirs.qf(0.1, Z=[scale(USE)]))) / ours - 1):.0e}"


def run(workers):
    rows = []
    for name, process in PROCESSES.items():
        for link, (coefficient, _) in LINKS.items():
            model = sd.Accelerated(process, link, reference=60, coefficient=coefficient)
            truth = {"coefficient": coefficient, "B10": model.lifetime(THRESHOLD, stress=USE).ppf(0.1)}
            for label, stress in DESIGNS.items():
                simulate, estimate = partial(design, model, stress), partial(estimates, name, link)
                found = sd.study(
                    simulate, estimate=estimate, truth=truth, replications=REPLICATIONS, rng=SEED, workers=workers
                )
                cells = [
                    f"{100 * r.bias / r.truth:+.1f} ± {100 * r.bias_se / r.truth:.1f}, {100 * r.coverage:.0f}"
                    for r in found.itertuples()
                ]
                peer = "–" if "random" in name else against_surpyval(name, link, simulate(SEED))
                rows.append([f"`{name}`", link, label, *cells, found["failed"].max(), peer])
    header = [
        "Model",
        "Link",
        "Stress",
        "Coefficient: bias %, coverage %",
        "B10: bias %, coverage %",
        "Failed",
        "surpyval",
    ]
    return (
        f"# Accelerated tests\n\nWritten by `python -m verification studies accelerated`, with seed {SEED}; it needs "
        f"`.[bench]`. Each row is {REPLICATIONS} tests of {UNITS} units with {TIMES.size} inspections, at the stresses "
        f"60, 90 and 120, held or stepped. B10 is at the stress {USE}. Coverage is that of the 90% Wald interval, with "
        "a Monte Carlo error of about 2. The last column is the relative difference between our B10 and surpyval's on "
        "one more data set.\n\n" + table(header, rows)
    )
