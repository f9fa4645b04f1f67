"""Morita (2017), chapters 3 and 4: random rates and frailties."""

import math
from collections.abc import Iterator, Mapping, Sequence

import symdeg as sd
from verification.papers.judging import MISPRINT, Allowance, Difference, Table, Values, cells
from verification.papers.writing import figure

LEVEL = math.erf(1.96 / math.sqrt(2))  # her 95% limits take the normal quantile as 1.96
PADDED = Allowance(significant=5)
OPTIMISER = Allowance(
    "0.0001, for the error of her optimiser, which seems to reach the fourth decimal.", 1e-4, significant=5
)
LIMITS = ("estimate", "low", "high")
ERROR = {"mu_eps": "bias", "sigma2_eps": "noise**2"}
PROCESS = {"theta": "mean", "eta": "shape/mean**2"}
RATES = {
    "IG rate": ("rate-ig", {"mu": "rate_mean", "lambda": "rate_shape"} | ERROR),
    "gamma rate": ("rate-gamma", {"phi": "rate_shape", "nu": "1/rate_rate"} | ERROR),
}
FRAILTIES = {
    "IG": ("ig", PROCESS),
    "gamma frailty": ("ig-frailty-gamma", PROCESS | {"alpha": "variance"}),
    "IG frailty": ("ig-frailty-ig", PROCESS | {"alpha": "variance"}),
}
"""Her name for each model, with ours, and her parameters in terms of ours."""


def estimates(fits: Mapping[str, sd.Fit]) -> Values:
    found = {}
    for label, fit in fits.items():
        hers = (RATES | FRAILTIES)[label][1]
        for name, (estimate, low, high) in fit.conf_int(LEVEL, "delta", of=hers).iterrows():
            error = (high - low) / (2 * 1.96)
            if name == "alpha":
                _, low, high = fit.conf_int(LEVEL, "wald").loc["variance"]
            found |= cells(f"{label}: {name}", ("estimate", "se", "low", "high"), (estimate, error, low, high))
    return found


def criteria(fits: Mapping[str, sd.Fit]) -> Values:
    return {(label, name): getattr(fit, name.lower()) for label, fit in fits.items() for name in ("AIC", "BIC")}


def lifetimes(lives: Mapping[str, sd.Lifetime], shares: Sequence[float], mean: bool = True) -> Values:
    found = {}
    for label, life in lives.items():
        band = life.conf_int("ppf", shares, LEVEL, "delta")
        for p, *limits in zip(shares, band.estimate, band.low, band.high, strict=True):
            found |= cells(f"{label}: t_{p}", LIMITS, limits)
        if mean:
            interval = life.conf_int("mean", level=LEVEL, method="delta")
            found |= cells(f"{label}: MTTF", LIMITS, (interval.estimate, *interval))
    return found


def _rate_results(paths: sd.Paths, threshold: float) -> tuple[Values, Values, Values]:
    fits = {label: sd.fit(paths, name) for label, (name, _) in RATES.items()}
    lives = {label: fit.lifetime(threshold) for label, fit in fits.items()}
    return estimates(fits), criteria(fits), lifetimes(lives, (0.1, 0.5, 0.8))


def _rates(printed: Mapping[str, Values], laser: sd.Paths) -> Iterator[Table]:
    def table(number: int, subject: str, *rest: object) -> Table:
        return Table(f"Table {number}", subject, printed[f"Table {number}"], *rest)

    fitted, scores, lives = _rate_results(laser, 10)
    yield table(4, "random rates of the lasers", fitted, "The readings at time 0 are not in the likelihood.", PADDED)
    yield table(5, "their AIC and BIC", scores, "", PADDED)
    yield table(6, "their lifetimes", lives, "The threshold is 10, for the wear without reading error.", PADDED)

    fitted, scores, lives = _rate_results(sd.datasets.wheels(), 77)
    copied = Difference(
        MISPRINT,
        "The IG model's value stands here too. The interval beside it is centred on ours.",
        "gamma rate: mu_eps",
        "estimate",
        {("gamma rate: mu_eps", "estimate"): fitted["IG rate: mu_eps", "estimate"]},
    )
    yield table(7, "random rates of the wheels", fitted, "", OPTIMISER, [copied])
    yield table(8, "their AIC and BIC", scores, "", PADDED)
    other = dict(zip(RATES, reversed(RATES), strict=True))
    swapped = {
        (f"{other[row.split(':')[0]]}:{row.split(':')[1]}", column): value for (row, column), value in lives.items()
    }
    exchange = Difference(MISPRINT, "Each model's numbers are under the other's heading.", redone=swapped)
    yield table(9, "lifetimes of the wheels", lives, "The threshold is 77.", PADDED, [exchange])


def _frailties(
    printed: Mapping[str, Values],
    first: int,
    what: str,
    paths: sd.Paths,
    threshold: float,
    setting: str,
    allowance: Allowance,
) -> Iterator[Table]:
    """Four tables from the number `first`. The `allowance` is for the last."""
    fits = {label: sd.fit(paths, name) for label, (name, _) in FRAILTIES.items()}
    readings = paths.to_frame().groupby("unit")["value"]
    units = {(f"unit {unit}", "wear"): wear for unit, wear in (readings.last() - readings.first()).items()}
    lives = {"IG": fits["IG"].lifetime(threshold)}
    for label in ("gamma frailty", "IG frailty"):
        units |= {(f"unit {unit}", label): mean for unit, mean in fits[label].unit_effects()["frailty"].items()}
        lives[label] = fits[label].lifetime(threshold, "single-increment")
    caution = (
        f"The threshold is {threshold}. The frailty rows follow her formula 4.7, which takes all wear as one increment "
        '(`method="single-increment"`). That is not the lifetime of the paths that she fits, which is our default: '
        f"under gamma frailty their t_0.01 is {figure(fits['gamma frailty'].lifetime(threshold).ppf(0.01), 1)}."
    )
    parts = [
        (f"frailties of the {what}", estimates(fits), f"{setting}The limits of alpha are on the log scale.", PADDED),
        ("their AIC and BIC", criteria(fits), "", PADDED),
        ("each unit's last wear and expected frailty", units, "", OPTIMISER),
        ("their lifetimes", lifetimes(lives, (0.01, 0.05, 0.1, 0.5, 0.8), mean=False), caution, allowance),
    ]
    for number, (subject, *rest) in enumerate(parts, first):
        yield Table(f"Table {number}", subject, printed[f"Table {number}"], *rest)


def tables(printed: Mapping[str, Values]) -> Iterator[Table]:
    laser, cracks = sd.datasets.laser().rescale(time=1e-3), sd.datasets.alloy_crack()
    logs = sd.Paths(cracks.unit, cracks.time, [math.log(length / 0.9) for length in cracks.value])
    yield from _rates(printed, laser)
    yield from _frailties(printed, 14, "lasers", laser, 10, "", OPTIMISER)
    yield from _frailties(printed, 18, "cracks", logs, 0.5754, "The wear is log(length / 0.9). ", PADDED)
