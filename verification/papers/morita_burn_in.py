"""Morita (2017), chapters 5 and 6: mixtures and burn-in."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache

import numpy as np
import sympy as sp

import symdeg as sd
from verification.papers.judging import METHOD, MISPRINT, UNREPRODUCED, Allowance, Difference, Table, Values, cells
from verification.papers.morita_models import LEVEL, OPTIMISER, PADDED, lifetimes
from verification.papers.writing import figure

HOURS = range(250, 4001, 250)
COSTS = {"cost_false_reject": 65, "cost_false_accept": 90, "cost_per_time": 0.9, "cost_per_reading": 0.0005}
SHARES = (0.05, 0.5, 0.8, 0.95)
GROUPS = ("weak", "normal")
OUTCOMES = {"alpha": "false_reject", "beta": "false_accept", "cost": "cost"}
ONE_ETA = {"theta1": "mean_1", "theta2": "mean_2", "eta": "eta", "p": "weight_1"}
Parameters = Mapping[str, float]


@cache
def _template() -> sd.Mixture:
    eta, *means = sp.symbols("eta mean_1 mean_2", positive=True)
    return sd.Mixture([sd.InverseGaussianProcess(mean, eta * mean**2) for mean in means])


def _policy(values: Parameters, rule: str = "cutoff", units: int = 200, **options: object) -> sd.Policy:
    return sd.burn_in(_template().subs(values), np.array(HOURS) / 1000, units, rule, **COSTS, **options)


def _outcomes(row: str, result: object) -> Values:
    return {(row, column): getattr(result, name) for column, name in OUTCOMES.items()}


def _with_rounding(
    compute: Callable[[int, Parameters], Values], inputs: Mapping[int, Parameters]
) -> tuple[Values, Allowance]:
    """The values at Table 31's estimates, and how far the rounding of those can move them, to first order."""
    values, reach = {}, {}
    for hours, given in inputs.items():
        centre = compute(hours, given)
        moved = [compute(hours, {**given, name: given[name] + (5e-4 if name == "eta" else 5e-5)}) for name in given]
        values |= centre
        reach |= {cell: sum(abs(other[cell] - value) for other in moved) for cell, value in centre.items()}
    return values, Allowance("the sum of the changes that half a unit in each input's last digit makes.", reach)


def _mixtures(printed: Values, laser: sd.Paths) -> Table:
    theta, *etas = sp.symbols("theta eta_1 eta_2", positive=True)
    weight = {"p": "weight_1"}
    models = {
        "IG": (
            "ig-mixture-separate",
            {"theta1": "mean_1", "theta2": "mean_2", "eta1": "shape_1/mean_1**2", "eta2": "shape_2/mean_2**2"},
        ),
        "IG, one eta": ("ig-mixture", ONE_ETA),
        "IG, one theta": (
            sd.Mixture([sd.InverseGaussianProcess(theta, eta * theta**2) for eta in etas]),
            {"theta": "theta", "eta1": "eta_1", "eta2": "eta_2"},
        ),
        "Wiener": ("wiener-mixture", {"v1": "drift_1", "v2": "drift_2", "sigma": "sigma"}),
        "gamma": ("gamma-mixture", {"psi1": "shape_1", "psi2": "shape_2", "scale": "1/rate"}),
    }
    ours = {}
    for label, (model, hers) in models.items():
        fit = sd.fit(laser, model)
        found = fit.conf_int(LEVEL, "delta", of=hers | weight)["estimate"].to_dict()
        if label == "IG, one theta" and found["eta1"] < found["eta2"]:  # neither group is weak, so the order is free
            found |= {"eta1": found["eta2"], "eta2": found["eta1"], "p": 1 - found["p"]}
        found |= {"logL": fit.loglik, "AIC": fit.aic}
        ours |= {(f"{label}: {name}", "estimate"): value for name, value in found.items()}
    swapped = {(f"IG: eta{k}", "estimate"): ours[f"IG: eta{3 - k}", "estimate"] for k in (1, 2)}
    exchange = Difference(MISPRINT, "The two values of eta have changed places.", "IG: eta[12]", redone=swapped)
    return Table(
        "Table 22", "mixtures for the lasers", printed, ours, "Group 1 is the weak one.", OPTIMISER, [exchange]
    )


def _group_lifetimes(fit: sd.Fit, prefix: str = "") -> Values:
    return lifetimes({prefix + name: fit.lifetime(10, group=k) for k, name in enumerate(GROUPS)}, SHARES)


def _lasers(printed: Mapping[str, Values]) -> Iterator[Table]:
    laser = sd.datasets.laser().rescale(time=1e-3)
    yield _mixtures(printed["Table 22"], laser)

    fit, ours = sd.fit(laser, "ig-mixture"), {}
    for hours, row in zip(HOURS, _policy(fit.params, units=15).by_time.itertuples(), strict=True):
        ours |= _outcomes(f"{hours} h", row) | {(f"{hours} h", "cutoff"): row.cutoff}
    setting = (
        "The IG mixture with one eta, and 15 units. A false rejection costs 65 (its chance is alpha), a false "
        "acceptance 90 (beta), an hour on test 0.0009 and a reading 0.0005."
    )
    yield Table("Table 23", "one cutoff at each burn-in time", printed["Table 23"], ours, setting, OPTIMISER)

    narrow = Difference(
        UNREPRODUCED,
        "Ours are by the delta method, which gives her intervals in Tables 6, 17 and 21. Her intervals for the "
        "quantiles are all narrower, most of all in the tails, and we found no recipe that gives them. They also "
        "conflict: a group's median and mean are almost one number, yet their intervals are far from alike.",
        columns="low|high",
    )
    ours = _group_lifetimes(fit)
    yield Table("Table 24", "lifetimes of the two groups", printed["Table 24"], ours, "", OPTIMISER, [narrow])


def _batch_estimates(printed: Values, fits: Mapping[int, sd.Fit]) -> Table:
    ours = {(f"{hours} h", hers): fit.params[name] for hours, fit in fits.items() for hers, name in ONE_ETA.items()}
    damaged = Difference(
        UNREPRODUCED,
        "She fitted her simulated readings, and we have only Table 41, which rounds them and has at least one wrong "
        "cell. The rows to 1500 h are close. Then eta drops at 1750 h and at 2500 h, where units 135 and 157 have "
        "steps of 0.04 and 0.01 that this model all but rules out, so more cells are probably wrong.",
    )
    setting = "The readings up to each time. Unit 121 falls after 1750 h as printed, so its 3.92 is read as 2.92."
    return Table("Table 31", "fits to her batch of 200", printed, ours, setting, PADDED, [damaged])


def _one_cutoff(hours: int, values: Parameters) -> Values:
    policy = _policy(values, time=hours / 1000)
    return _outcomes(f"{hours} h", policy) | {(f"{hours} h", "cutoff"): policy.cutoff}


def _two_cutoffs(printed: Values, inputs: Mapping[int, Parameters], policies: Mapping[int, sd.Policy]) -> Table:
    ours, redone = {}, {}
    for hours, policy in policies.items():
        row, law = f"{hours} h", "bivariate" if hours <= 2500 else "independent"
        best = _policy(inputs[hours], "cutoffs", time=hours / 1000, cutoffs=2)
        ours |= _outcomes(row, policy) | cells(row, ("cutoff 1", "cutoff 2"), best.cutoffs.values())
        redone |= _outcomes(row, policy.approximations(law).loc[law])
    bound = _policy(inputs[2750], "likelihood", time=2.75).cost
    close = Allowance("to 0.0001 plus 0.02%, since the inputs are rounded", 1e-4, 2e-4)
    differences = [
        Difference(
            METHOD,
            "Her Theorem 6.2.1 gives a bivariate IG law, which is not the joint law of two readings of an IG process.",
            "(500|750|1...|2000|2250|2500) h",
            "alpha|beta|cost",
            redone,
            close,
        ),
        Difference(
            METHOD,
            "From 2750 h the theorem's dependence term is lost too, so the two readings count as independent. Her "
            "best policy is the first of these rows. No rule that runs all units to 2750 h can cost less than the "
            f"likelihood ratio test, at {figure(bound, 2)}.",
            "(2750|3...|4000) h",
            "alpha|beta|cost",
            redone,
            close,
        ),
        Difference(
            METHOD,
            "Her cutoffs minimise those approximate costs. Under the exact law our search, which is local, finds no "
            "use for the earlier cutoff.",
            columns="cutoff .",
        ),
    ]
    setting = (
        "Alpha, beta and the cost are exact, at her cutoffs. The last two columns set her cutoffs beside our best."
    )
    return Table("Table 32, two cutoffs", "her batch", printed, ours, setting, differences=differences)


def _twelve_cutoffs(printed: Mapping[str, Values], values: Parameters, policy: sd.Policy) -> Iterator[Table]:
    copula = policy.approximations("t1").loc["t1"]
    reason = (
        "She joins the readings by a t copula with one degree of freedom, which is not their joint law. That copula "
        f"gives us a cost of {figure(copula.cost, 1)}, near hers. The exact cost is above that of one cutoff."
    )
    name, ours = "Tables 33 to 35", _outcomes("3000 h, 12 cutoffs", policy)
    setting = "At the cutoffs of Table 36."
    yield Table(name, "her best policy", printed[name], ours, setting, differences=[Difference(METHOD, reason)])

    best = _policy(values, "cutoffs", time=3, cutoffs=12)
    ours = {(f"{1000 * time:.0f} h", "cutoff"): level for time, level in best.cutoffs.items()}
    reason = "They were chosen under the copula. Under the exact law our search keeps only the last."
    yield Table("Table 36", "its cutoffs", printed["Table 36"], ours, differences=[Difference(METHOD, reason)])


def _batch_lifetimes(printed: Values, inputs: Mapping[int, Parameters], fits: Mapping[int, sd.Fit]) -> Table:
    def estimates(hours: int, values: Parameters) -> Values:
        found = {}
        for name, group in zip(GROUPS, _template().subs(values).groups, strict=True):
            life = group.lifetime(10)
            found |= {(f"{hours} h, {name}: t_{p}", "estimate"): life.ppf(p) for p in SHARES}
            found[f"{hours} h, {name}: MTTF", "estimate"] = life.mean()
        return found

    centres, rounding = _with_rounding(estimates, {hours: inputs[hours] for hours in (2750, 3000)})
    refitted = _group_lifetimes(fits[2750], "2750 h, ") | _group_lifetimes(fits[3000], "3000 h, ")
    ours = {
        (row, column): centres[row, "estimate"] + refitted[row, column] - refitted[row, "estimate"]
        for row, column in printed
    }
    rounding = Allowance(rounding.reason, {cell: rounding.absolute[cell[0], "estimate"] for cell in printed})
    reason = "As in Table 24, the widths are not those of the delta method. Nor do we have her data (Table 31)."
    setting = "The estimates are at Table 31's parameters. The widths are from our fits to Table 41."
    differences = [Difference(UNREPRODUCED, reason, columns="low|high")]
    return Table("Table 37", "lifetimes in her batch", printed, ours, setting, rounding, differences)


def _batch(printed: Mapping[str, Values]) -> Iterator[Table]:
    batch = sd.datasets.laser_batch(repaired=True).rescale(time=1e-3)
    inputs, fits, pairs = {}, {}, {}
    for hours in HOURS[1:]:
        row, early = f"{hours} h", batch.time < (hours + 1) / 1000
        fits[hours] = sd.fit(sd.Paths(batch.unit[early], batch.time[early], batch.value[early]), "ig-mixture")
        inputs[hours] = {name: float(printed["Table 31"][row, hers]) for hers, name in ONE_ETA.items()}
        levels = {(hours - 250 * (2 - k)) / 1000: printed["Table 32, two cutoffs"][row, f"cutoff {k}"] for k in (1, 2)}
        pairs[hours] = _policy(inputs[hours], "cutoffs", cutoffs={time: float(x) for time, x in levels.items()})
    yield _batch_estimates(printed["Table 31"], fits)

    name, (ours, rounding) = "Table 32, one cutoff", _with_rounding(_one_cutoff, inputs)
    setting = "From here on the inputs are her estimates in Table 31, with 200 units and the costs of Table 23."
    yield Table(name, "her batch", printed[name], ours, setting, rounding)
    yield _two_cutoffs(printed["Table 32, two cutoffs"], inputs, pairs)

    levels = {hours / 1000: float(printed["Table 36"][f"{hours} h", "cutoff"]) for hours in HOURS[:12]}
    twelve = _policy(inputs[3000], "cutoffs", cutoffs=levels)
    yield from _twelve_cutoffs(printed, inputs[3000], twelve)
    yield _batch_lifetimes(printed["Table 37"], inputs, fits)

    weak = [unit for unit, group in sd.datasets.laser_batch_groups().items() if group == "weak"]
    ours = {
        (row, "weak units accepted"): int((policy.classify(batch).decision.loc[weak] == "accept").sum())
        for row, policy in (("2 cutoffs", pairs[2750]), ("12 cutoffs", twelve))
    }
    yield Table("Section 6.3.2", "her batch, screened by her two policies", printed["Section 6.3.2"], ours)


def tables(printed: Mapping[str, Values]) -> Iterator[Table]:
    yield from _lasers(printed)
    yield from _batch(printed)
