"""The simulation studies of Morita (2017), sections 3.3 and 4.3, at three of her five sample sizes."""

from functools import partial

import numpy as np

import symdeg as sd
from verification.pages import table

SEED, TIMES, RATE_REPLICATIONS, FRAILTY_REPLICATIONS = 3, 0.4 * np.arange(1, 11), 1000, 1000
RATE = {"μ": "rate_mean", "λ": "rate_shape", "μ_ε": "bias", "σ²_ε": "noise**2"}
FRAILTY = {"θ": "mean", "η": "shape/mean**2", "α": "variance"}

# Printed (mean, coverage, mean squared error) for each parameter, by the number of units.
TABLES_2_AND_3 = {
    (50, 0.05): {
        10: [(1.9988, 0.913, 0.0153), (73.830, 0.962, 2946.0), (0.0001, 0.937, 0.0024), (0.0495, 0.930, 0.0001)],
        30: [(1.9992, 0.945, 0.0052), (56.001, 0.965, 269.31), (0.00004, 0.957, 0.0007), (0.0500, 0.949, 0.00002)],
        100: [(1.9989, 0.947, 0.0016), (52.027, 0.960, 57.728), (-0.0023, 0.916, 0.0003), (0.0509, 0.892, 0.00002)],
    },
    (50, 0.5): {
        10: [(1.9997, 0.923, 0.0184), (78.793, 0.955, 5627.0), (0.0008, 0.938, 0.0234), (0.4951, 0.930, 0.0055)],
        30: [(2.0013, 0.938, 0.0067), (55.891, 0.970, 292.90), (-0.0012, 0.948, 0.0078), (0.4995, 0.949, 0.0019)],
        100: [(1.9989, 0.959, 0.0019), (51.753, 0.952, 69.182), (0.0013, 0.949, 0.0023), (0.5008, 0.950, 0.0005)],
    },
    (20, 0.5): {
        10: [(2.0016, 0.924, 0.0396), (29.861, 0.961, 567.21), (0.0011, 0.940, 0.0236), (0.4951, 0.929, 0.0055)],
        30: [(2.0021, 0.940, 0.0145), (22.244, 0.966, 44.076), (-0.0011, 0.948, 0.0078), (0.4995, 0.951, 0.0017)],
        100: [(1.9981, 0.964, 0.0041), (20.6555, 0.953, 10.400), (0.0013, 0.947, 0.0023), (0.5008, 0.951, 0.0005)],
    },
}
TABLES_10_TO_13 = {
    ("gamma", 0.05): {
        20: [(2.0022, 0.9474, 0.0025), (15.275, 0.9530, 3.3901), (0.0588, 0.9996, 0.0017)],
        100: [(2.0003, 0.9478, 0.0005), (15.049, 0.9530, 0.6222), (0.0490, 0.9374, 0.0005)],
        500: [(2.0000, 0.9498, 0.0001), (15.016, 0.9502, 0.1300), (0.0497, 0.9420, 0.0001)],
    },
    ("gamma", 0.5): {
        20: [(1.9931, 0.9282, 0.0097), (15.566, 0.9494, 7.5449), (0.4622, 0.8688, 0.0295)],
        100: [(1.9935, 0.9392, 0.0020), (15.263, 0.9512, 1.4586), (0.4843, 0.9268, 0.0060)],
        500: [(1.9961, 0.9430, 0.0004), (15.133, 0.9488, 0.2870), (0.4891, 0.9306, 0.0013)],
    },
    ("ig", 0.05): {
        20: [(2.0041, 0.9494, 0.0025), (15.244, 0.9518, 3.4128), (0.0622, 1.0000, 0.0024)],
        100: [(2.0002, 0.9458, 0.0005), (15.045, 0.9436, 0.6579), (0.0502, 0.9404, 0.0005)],
        500: [(2.0000, 0.9468, 0.0001), (15.012, 0.9490, 0.1304), (0.0498, 0.9474, 0.0001)],
    },
    ("ig", 0.5): {
        20: [(1.9906, 0.9170, 0.0092), (15.596, 0.9454, 7.3162), (0.4631, 0.8576, 0.0537)],
        100: [(1.9921, 0.9360, 0.0019), (15.271, 0.9532, 1.3951), (0.4728, 0.9064, 0.0107)],
        500: [(1.9917, 0.9236, 0.0005), (15.221, 0.9318, 0.3302), (0.4729, 0.9008, 0.0026)],
    },
}


def estimates(name, functions, paths, rng):
    found = sd.fit(paths, name).conf_int(0.95, "delta", of=functions)
    return dict(zip(found.index, found.to_numpy(), strict=True))


def section(title, model, name, functions, truth, printed, replications, workers):
    rows, errors = [], []
    for units, values in printed.items():
        found = sd.study(
            model,
            TIMES,
            units,
            estimate=partial(estimates, name, functions),
            truth=dict(zip(functions, truth, strict=True)),
            replications=replications,
            rng=SEED,
            workers=workers,
        )
        errors.append(found.rmse.to_numpy())
        for row, (mean, coverage, square) in zip(found.itertuples(), values, strict=True):
            bias = f"{row.bias:.2g} ± {row.bias_se:.2g}", f"{mean - row.truth:.2g}"
            rmse = f"{row.rmse:.3g} ± {row.rmse_se:.2g}", f"{np.sqrt(square):.2g}"
            shares = f"{100 * row.coverage:.0f} ± {100 * row.coverage_se:.0f}", f"{100 * coverage:.1f}"
            rows.append([row.Index, units, *bias, *rmse, *shares, row.failed, row.warned])
    rows.sort(key=lambda row: list(functions).index(row[0]))
    falling = int((np.diff(errors, axis=0) < 0).all(axis=0).sum())
    header = ["", "Units", "Bias", "Printed", "RMSE", "Printed", "Coverage, %", "Printed", "Failed", "Warned"]
    verdict = f"The RMSE falls with each larger sample for {falling} of the {len(functions)} parameters."
    return f"### {title}\n\n{table(header, rows)}\n\n{verdict}"


def run(workers):
    rates, frailties = [], []
    for (shape, variance), printed in TABLES_2_AND_3.items():
        model = sd.RandomRate(sd.laws.InverseGaussian(2, shape), bias=0, noise=np.sqrt(variance))
        title, truth = f"λ = {shape}, σ²_ε = {variance}", (2, shape, 0, variance)
        rates.append(section(title, model, "rate-ig", RATE, truth, printed, RATE_REPLICATIONS, workers))
    for (law, variance), printed in TABLES_10_TO_13.items():
        model = sd.Frailty(sd.InverseGaussianProcess(2, 15 * 2**2), law, variance=variance)
        title, name, truth = f"Frailty `{law}`, α = {variance}", f"ig-frailty-{law}", (2, 15, variance)
        frailties.append(section(title, model, name, FRAILTY, truth, printed, FRAILTY_REPLICATIONS, workers))
    introduction = f"""# Morita's simulation studies

Written by `python -m verification studies morita_simulations`, with seed {SEED}. Units are read 10 times, up \
to time 4. We run
{RATE_REPLICATIONS} replications, as section 3.3 does, and {FRAILTY_REPLICATIONS} where section 4.3 has \
5000. Our intervals are 95% by the plain
delta method. ± is one Monte Carlo standard error. The printed RMSE is the root of the printed MSE, which \
often has one digit.
A fit that warned, as on a boundary, is kept, and its interval for that parameter is the whole range. Her \
fits that ignore the
frailty are not rerun."""
    headings = "## Random rate (Tables 2 and 3): μ = 2, μ_ε = 0", "## Frailty (Tables 10 to 13): θ = 2, η = 15"
    return "\n\n".join([introduction, headings[0], *rates, headings[1], *frailties])
