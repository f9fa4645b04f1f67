"""Bayesian fits: simulation-based calibration, and how often the default priors' intervals hold a fixed truth."""

from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import symdeg as sd
from symdeg import laws
from symdeg.errors import held_warnings
from symdeg.inference.catalog import named
from verification.pages import table

SEED, REPLICATIONS, TIMES, THRESHOLD = 15, 590, np.arange(1.0, 9), 15
SAMPLING = {"chains": 2, "draws": 250, "warmup": 100}
RANKED = 99  # draws, evenly thinned


class Case(NamedTuple):
    model: str
    units: int
    truth: dict
    """Numbers, for a fit with the default priors, or else the priors from which each test's parameters are drawn."""

    @property
    def drawn(self):
        return not np.isscalar(next(iter(self.truth.values())))


CASES = [
    Case("gamma", 3, {"shape": laws.LogNormal(1, 0.7), "rate": laws.Uniform(1, 6)}),
    Case(
        "gamma-random",
        4,
        {"shape": laws.LogNormal(1, 0.5), "rate_shape": laws.Gamma(4, 0.25), "rate_rate": 1 / laws.Gamma(6, 25)},
    ),
    Case("gamma", 4, {"shape": 3.0, "rate": 3.0}),
    Case("ig", 4, {"mean": 1.0, "shape": 4.0}),
    Case("wiener-random", 8, {"sigma": 0.25, "drift_mean": 1.0, "drift_sd": 0.2}),
]


def replication(number, k):
    """For each quantity its truth, estimate, limits and rank. Also the kinds of warning that the fit gave."""
    case, rng = CASES[number], np.random.default_rng([SEED, number, k])
    truth = {name: float(own.rvs(rng=rng)) for name, own in case.truth.items()} if case.drawn else case.truth
    with held_warnings():
        process = named(case.model).subs(truth)
        paths, true_life = process.simulate(TIMES, case.units, rng), process.lifetime(THRESHOLD)
        fit = sd.fit(paths, case.model, "bayes", prior=case.truth if case.drawn else None, rng=rng, **SAMPLING)
        limits, thinned, life = fit.conf_int(), fit.estimates.posterior.sets(RANKED), fit.lifetime(THRESHOLD)
        found = {
            name: (value, *limits.loc[name], (np.sum(thinned[name] < value) + 0.5) / (RANKED + 1))
            for name, value in truth.items()
        }
        b10 = life.conf_int("ppf", 0.1)
        found["B10"] = (true_life.ppf(0.1), b10.estimate, *b10, np.nan)
        share = float(life.cdf(true_life.rvs(rng=rng)))
        found["a new unit's life"] = (share, np.nan, 0.05, 0.95, share)
    return found, [any(word in message for message in fit.warnings) for word in ("diverged", "conflicts")]


def rows_of(case, results):
    for name in results[0][0]:
        truth, estimate, low, high, rank = np.array([found[name] for found, _ in results], dtype=float).T
        coverage, ratio = 100 * np.mean((low <= truth) & (truth <= high)), np.median(estimate / truth)
        row = [f"`{case.model}`", case.units, name, "–" if np.isnan(ratio) else f"{ratio:.3f}"]
        row.append(f"{coverage:.1f}" if 87 <= round(coverage, 1) <= 93 else f"**{coverage:.1f}**")
        if case.drawn:
            counts = np.histogram(rank, 10, (0, 1))[0]
            row.append(f"{stats.chisquare(counts).pvalue:.2f}" if counts.any() else "–")
        yield row


def page(results):
    header = ["Model", "Units", "Quantity", "Median of estimate / truth", "Coverage %"]
    pairs = list(zip(CASES, results, strict=True))
    drawn, fixed = ([pair for pair in pairs if pair[0].drawn == kind] for kind in (True, False))

    def stated(some):
        listed = ((case, ", ".join(f"{name} = {own}" for name, own in case.truth.items())) for case, _ in some)
        return "\n".join(f"- `{case.model}`: `{words}`" for case, words in listed)

    warned = [
        [f"`{case.model}`", "given" if case.drawn else "default"]
        + [f"{100 * share:.1f}" for share in np.mean([flags for _, flags in own], axis=0)]
        for case, own in pairs
    ]
    return "\n\n".join(
        [
            "# Bayesian fits",
            f"Written by `python -m verification studies bayes`, with seed {SEED}; it needs `.[bayes]`. Each model has "
            f"{REPLICATIONS} simulated tests with {TIMES.size} inspections and the threshold {THRESHOLD}. Each fit has "
            f"{SAMPLING['chains']} chains of {SAMPLING['draws']} draws, and none is left out for a warning. Coverage "
            "is that of the 90% credible interval or, for a new unit's life, of the posterior predictive interval. Its "
            f"Monte Carlo error is {30 / np.sqrt(REPLICATIONS):.1f}, and it is bold outside 87 to 93.",
            "## Simulation-based calibration",
            "Each test draws its parameters from the priors with which it is then fitted. If the posterior is right, "
            f"the truth is equally likely to have any rank among {RANKED} draws, and so is a new unit's life in the "
            "predictive distribution. The last column is the p-value of a chi-squared test of that, in ten bins.",
            stated(drawn),
            table([*header, "Ranks: p"], [row for pair in drawn for row in rows_of(*pair)]),
            "## The default priors, at a fixed truth",
            "Here no theorem promises 90%. It shows how little the default priors distort.",
            stated(fixed),
            table(header, [row for pair in fixed for row in rows_of(*pair)]),
            "## Warnings",
            "The given priors are the true ones, so each warning of a conflict is a false alarm.",
            table(["Model", "Priors", "Fits with a divergence, %", "Fits with a conflict, %"], warned),
        ]
    )


def run(workers):
    jobs = ((delayed(replication)(number, k) for k in range(REPLICATIONS)) for number in range(len(CASES)))
    return page([Parallel(workers)(own) for own in jobs])
