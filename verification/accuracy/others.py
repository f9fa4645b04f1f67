"""Models that have no law in Arb, against the mpmath references of `symdeg.verify`; and the plot."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import symdeg as sd
from symdeg import laws

_GAMMA, _IG = sd.GammaProcess(28.8, 14.1), sd.InverseGaussianProcess(2.04, 54.5)
SHARES = (0.3, 1e-3, 1e-8)
OTHERS = {
    "sum of a gamma and an IG process": lambda: (0.2 * _GAMMA + 0.8 * _IG).lifetime(10),
    "mixture of the two": lambda: sd.Mixture([_GAMMA, _IG], [0.3, 0.7]).lifetime(10),
    "gamma to a normal threshold": lambda: _GAMMA.lifetime(laws.Normal(10, 1)),
    "gamma, gamma rate": lambda: sd.GammaProcess(39, laws.Gamma(29, 1.45)).lifetime(10, "inversion"),
    "IG, normal inverse drift": lambda: sd.InverseGaussianProcess(1 / laws.Normal(0.5, 0.04), 72).lifetime(10),
    "Wiener, normal drift": lambda: sd.WienerProcess(laws.Normal(2, 0.2), 0.34).lifetime(10),
    "geometric Brownian": lambda: sd.GeometricBrownianProcess(0.3, 0.2).lifetime(3),
    "shocks, linear hazard": lambda: sd.ShockModel(hazard="t/2", intensity=2, jump=0.3, decay=2).lifetime(),
    "IG, gamma frailty": lambda: sd.Frailty(_IG, variance=0.2, step=0.25).lifetime(10),
}


def checks(life: Any) -> Iterator[tuple[Any, bool]]:
    """A check of each tail at each share, and whether the result warned."""
    # A convolution's reference is slow, and holds only in the centre.
    for share in SHARES[:1] if life.method == "convolution" else SHARES:
        for tail, quantile in (("cdf", life.ppf), ("sf", life.isf)):
            with warnings.catch_warnings(record=True, action="always") as caught:
                time = float(quantile(share))
                getattr(life, tail)(time)
                warned = any(issubclass(warning.category, sd.AccuracyWarning) for warning in caught)
                check = sd.verify(life, tail, time)
            yield check, warned


def plot_routes(file: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "symdeg"}):
        figure = Figure(figsize=(7.5, 3.8), layout="constrained")
        sd.plots.route_errors(_GAMMA, 10, figure.subplots(), points=21)
        figure.savefig(file, metadata={"Date": None})
