"""Morita (2017), section 5.5: burn-in planned with a Wiener or a gamma mixture, when the wear is inverse Gaussian."""

from typing import Any

import numpy as np

import symdeg as sd

SEED, REPLICATIONS, UNITS = 55, 1000, 200
TIMES = np.arange(1, 17) * 250.0
COSTS = {"cost_false_reject": 65, "cost_false_accept": 90, "cost_per_time": 0.0009, "cost_per_reading": 0.0005}
TRUTH = sd.Mixture(
    [sd.InverseGaussianProcess(mean, 18.234 * mean**2) for mean in (2.6902e-3, 1.8004e-3)], weights=[0.2661, 0.7339]
)
MODELS = {"ig": "IG", "wiener": "Wiener", "gamma": "gamma"}

# Table 25, by our name of each parameter, with the factor that turns our estimate into hers.
PRINTED_ESTIMATES = {
    "ig": {"mean_1": (2.7019, 1e3), "mean_2": (1.7999, 1e3), "eta": (18.238, 1), "weight_1": (0.2665, 1)},
    "wiener": {"drift_1": (2.7035, 1e3), "drift_2": (1.8004, 1e3), "sigma": (0.0106, 1), "weight_1": (0.2656, 1)},
    "gamma": {"shape_1": (52.713, 1e3), "shape_2": (35.157, 1e3), "scale": (0.0512, 1), "weight_1": (0.2670, 1)},
}
# Tables 26 to 28, at every fourth inspection: cutoff, false rejects, false accepts and cost.
PRINTED = {
    "ig": {
        1000: (2.2912, 0.0702, 0.1385, 1502.8),
        2000: (4.5416, 0.0257, 0.0471, 828.30),
        3000: (6.7924, 0.0099, 0.0176, 719.55),
        4000: (9.0432, 0.0040, 0.0069, 792.34),
    },
    "wiener": {
        1000: (2.3381, 0.0544, 0.1380, 1351.0),
        2000: (4.5900, 0.0185, 0.0425, 738.91),
        3000: (7.4049, 0.0066, 0.0146, 673.55),
        4000: (10.713, 0.0024, 0.0053, 769.90),
    },
    "gamma": {
        1000: (2.2977, 0.0595, 0.1382, 1401.1),
        2000: (4.5318, 0.0207, 0.0439, 766.02),
        3000: (6.7663, 0.0076, 0.0155, 686.74),
        4000: (9.0008, 0.0029, 0.0057, 776.02),
    },
}
# Tables 29 and 30: the relative bias of each error rate.
PRINTED_BIAS = {
    "wiener": {1000: (-0.2252, -0.0037), 2000: (-0.2798, -0.0959), 3000: (-0.3346, -0.1740), 4000: (-0.3855, -0.2427)},
    "gamma": {1000: (-0.1526, -0.0026), 2000: (-0.1959, -0.0668), 3000: (-0.2399, -0.1231), 4000: (-0.2820, -0.1743)},
}
COLUMNS = {"cutoff": 4, "false_reject": 5, "false_accept": 5, "cost": 1}
RATES = ("false_reject", "false_accept")


def estimate(paths: sd.Paths, rng: np.random.Generator) -> dict[str, float]:
    found: dict[str, Any] = {}
    for name in MODELS:
        fit = sd.fit(paths, f"{name}-mixture")
        policy = sd.burn_in(fit, TIMES, UNITS, **COSTS)
        found |= {f"{name} {key}": value for key, value in fit.params.items()}
        found |= {f"{name} time": policy.time, f"{name} claimed": policy.cost, f"{name} real": policy.under(TRUTH).cost}
        for column, values in policy.by_time[list(COLUMNS)].to_dict().items():
            found |= {f"{name} {column} {time:g}": value for time, value in values.items()}
        for key in (f"{rate} {time:g}" for rate in RATES for time in TIMES):
            found[f"{name} excess {key}"] = found[f"{name} {key}"] - found[f"ig {key}"]
    return found | {"gamma scale": 1 / found["gamma rate"]}


def run(workers: int | None) -> str:
    table = sd.study(TRUTH, TIMES, UNITS, estimate=estimate, replications=REPLICATIONS, rng=SEED, workers=workers)
    means, errors = table["mean"], table["bias_se"]

    def cell(key: str, digits: int, factor: float = 1, printed: float | None = None) -> str:
        ours = f"{means[key] * factor:.{digits}f} ± {errors[key] * factor:.{digits}f}"
        return ours if printed is None else f"{ours} ({printed:g})"

    lines = [
        "# Burn-in under the wrong model",
        "",
        f"Morita (2017), section 5.5. As there, {REPLICATIONS} batches of {UNITS} units are drawn "
        "from her IG mixture for the lasers, "
        f"read every 250 h to 4000 h (seed {SEED}; {int(table['failed'].max())} "
        "failed). Each is fitted by an IG, a Wiener "
        "and a gamma mixture, and each fit gives its best cutoff at each "
        "time. Figures are means with their Monte Carlo "
        "errors, and hers are in brackets.",
        "",
        "## What the wrong model costs",
        "",
        "Her tables give the cost that each model claims. The real cost "
        "is that of the same policy under the true mixture, "
        f"whose own best cutoff costs {sd.burn_in(TRUTH, TIMES, UNITS, **COSTS).cost:.1f}.",
        "",
        "| Fitted | Burn-in time, h | Claimed cost | Real cost |\n|---|---|---|---|",
        *(
            f"| {title} | {cell(f'{name} time', 0)} | {cell(f'{name} claimed', 1)} | {cell(f'{name} real', 1)} |"
            for name, title in MODELS.items()
        ),
        "",
        "## Estimates (Table 25)",
        "",
        "Means, drifts and shapes are per 1000 h. The data's weak mean is "
        "2.6902, as her text states. Her mean estimate of "
        "it is nearer 2.70, and that moves her other figures against ours.",
        "",
        "| Fitted | Parameter | Estimate |\n|---|---|---|",
        *(
            f"| {MODELS[name]} | {key} | {cell(f'{name} {key}', 5, factor, printed)} |"
            for name, printed_values in PRINTED_ESTIMATES.items()
            for key, (printed, factor) in printed_values.items()
        ),
    ]
    for number, (name, title) in enumerate(MODELS.items()):
        biased = name in PRINTED_BIAS
        lines += ["", f"## The {title} mixture (Table {26 + number}{f' and Table {28 + number}' * biased})", ""]
        if name == "wiener":
            lines += ["Her cutoffs from 3000 h on break the even rise of the earlier ones, and look misprinted.", ""]
        heads = ["Time, h", "Cutoff", "False rejects", "False accepts", "Claimed cost"]
        heads += ["Relative bias of false rejects", "Relative bias of false accepts"] * biased
        lines += [f"| {' | '.join(heads)} |", "|---" * len(heads) + "|"]
        for time in TIMES.astype(int).tolist():
            printed = PRINTED[name].get(time, [None] * 4)
            cells = [cell(f"{name} {c} {time}", d, 1, p) for (c, d), p in zip(COLUMNS.items(), printed, strict=True)]
            if biased:
                cells += [
                    cell(f"{name} excess {rate} {time}", 4, 1 / means[f"ig {rate} {time}"], bias)
                    for rate, bias in zip(RATES, PRINTED_BIAS[name].get(time, [None] * 2), strict=True)
                ]
            lines.append(f"| {time} | {' | '.join(cells)} |")
    lines += ["", "A relative bias is against the IG fit. Its error is that of the paired difference alone."]
    return "\n".join(lines) + "\n"
