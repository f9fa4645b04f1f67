"""The cost of each burn-in rule against simulation, under reading error, and on Morita's batch of 200 lasers."""

import numpy as np
import pandas as pd

import symdeg as sd

SEED, SAMPLES = 6, 2_000_000
TIMES = np.arange(1, 17) * 250.0
COSTS = {"cost_false_reject": 65, "cost_false_accept": 90, "cost_per_time": 0.0009, "cost_per_reading": 0.0005}
RULES = ("cutoff", "likelihood", "sequential")
TABLE_36 = [1.2083, 1.7824, 2.7676, 3.3106, 3.8165, 4.9439, 5.1440, 5.3350, 5.6336, 6.1722, 6.5208, 6.8040]


def printed_policy(weak: float, normal: float, eta: float, share: float, time: float, cutoffs: list) -> sd.Policy:
    """Cutoffs under a row of her Table 31, whose means are per 1000 h."""
    groups = [sd.InverseGaussianProcess(mean / 1000, eta * (mean / 1000) ** 2) for mean in (weak, normal)]
    return sd.burn_in(
        sd.Mixture(groups, [share, 1 - share]), TIMES, 200, "cutoffs", time=time, cutoffs=cutoffs, **COSTS
    )


def twelve_cutoffs() -> sd.Policy:
    return printed_policy(2.6858, 1.7923, 18.529, 0.2889, 3000, TABLE_36)


def section(title: str, method: str, heads: str, rows: list[str]) -> str:
    table = [f"| {heads} |", "|---" * (heads.count("|") + 1) + "|", *(f"| {row} |" for row in rows)]
    return "\n".join([f"## {title}", "", method, "", *table, ""])


def run(workers: int | None) -> str:
    rng, laser = np.random.default_rng(SEED), sd.datasets.laser()
    fits = {name: sd.fit(laser, f"{name}-mixture") for name in ("ig", "gamma", "wiener")}
    ours = {rule: sd.burn_in(fits["ig"], TIMES, 15, rule, **COSTS) for rule in RULES}
    hers = {
        "her two cutoffs": (printed_policy(2.6909, 1.7950, 18.463, 0.2893, 2750, [6.0180, 6.5004]), 599.4861),
        "her twelve cutoffs": (twelve_cutoffs(), 686.6687),
    }
    printed = {"cutoff": 54.7750} | {name: cost for name, (_, cost) in hers.items()}
    confirmed = []
    for name, policy in (ours | {name: policy for name, (policy, _) in hers.items()}).items():
        trial = policy.simulate(SAMPLES, rng)
        confirmed.append(
            f"{name} | {policy.units} | {printed.get(name, '')} | "
            f"{policy.cost:.4f} | {trial.cost:.3f} ± {trial.cost_se:.3f}"
            f" | {(trial.cost - policy.cost) / trial.cost_se:+.1f} | "
            f"{policy.false_reject:.6f} | {policy.false_accept:.6f}"
            f" | {policy.mean_time:.1f}"
        )
    approximate = [
        f"{name} | {cost} | {method} | {row.cost:.2f} | {row.cost_error:+.1%} | {row.false_reject_error:+.1%} | "
        f"{row.false_accept_error:+.1%}"
        for name, (policy, cost) in hers.items()
        for method, row in policy.approximations().iterrows()
    ]
    cases = {"Rounded to 0.01": {"resolution": 0.01}, "Rounded to 0.1": {"resolution": 0.1}}
    cases |= {f"Error of sd {error}": {"reading_error": error} for error in (0.02, 0.05)}
    cases |= {f"The {name} fit is true": {"model": fits[name]} for name in ("gamma", "wiener")}
    robust = []
    for name, case in cases.items():
        found = [policy.under(**case, samples=SAMPLES // 4, rng=rng) for policy in ours.values()]
        robust.append(" | ".join([name, *(f"{f.cost:.2f}" + f" ± {f.cost_se:.2f}" * bool(f.cost_se) for f in found)]))
    spreads = [policy.uncertainty(rng=SEED).loc["cost"] for policy in ours.values()]
    cells = (f"{s['mean']:.1f} ± {s['mean_se']:.1f} ({s['low']:.1f} to {s['high']:.1f})" for s in spreads)
    robust.append(" | ".join(["Parameters drawn from the fit: mean (central 90% of 200)", *cells]))
    batch, weak = sd.datasets.laser_batch(repaired=True), pd.Series(sd.datasets.laser_batch_groups()) == "weak"
    screened = []
    for name, policy in (ours | {name: policy for name, (policy, _) in hers.items()}).items():
        table = policy.classify(batch)
        rejected = table.decision == "reject"
        wrong = (", ".join(map(str, table.index[mask])) or "none" for mask in (weak & ~rejected, ~weak & rejected))
        screened.append(f"{name} | {rejected.sum()} | {' | '.join(wrong)} | {table.time.mean():.0f}")
    return "\n".join(
        [
            "# Burn-in policies",
            "",
            "The costs are those of Morita (2017): 65 for a false reject, "
            "90 for a false accept, 0.0009 an hour and 0.0005 a "
            "reading, with an inspection every 250 h to 4000 h. The three "
            "rules are made from the IG mixture fitted to the "
            f"15 lasers. Her policies (Tables 32 and 36) have the parameters of her Table 31. The seed is {SEED}.\n",
            section(
                "Exact costs against simulation",
                f"Each rule is applied to {SAMPLES:,} simulated paths. The gap is in standard errors.",
                "Policy | Units | Printed | Exact | Simulated | Gap | False rejects | False accepts | Mean time, h",
                confirmed,
            ),
            section(
                "Her approximations",
                "Errors are relative to the exact values. Her figure for two cutoffs is that of independent readings.",
                "Policy | Printed | Method | Cost | Error of cost | Of false rejects | Of false accepts",
                approximate,
            ),
            section(
                "When the assumptions fail",
                "The cost of the unchanged policy: exact, or with the "
                f"standard error of {SAMPLES // 4:,} simulated units.",
                "Truth | " + " | ".join(RULES),
                robust,
            ),
            section(
                "Her batch of 200 lasers",
                f"Table 41, with the reading of unit 121 at 1750 h taken as 2.92. {weak.sum()} of the units are weak.",
                "Policy | Rejected | Weak units accepted | Normal units rejected | Mean time of decision, h",
                screened,
            ),
        ]
    )
