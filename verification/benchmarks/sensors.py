"""The quantiles of Qin's (2017) Table 2.1: two gamma processes with gamma rates."""

from typing import Any

import numpy as np

import symdeg as sd
from verification.benchmarks.measure import Ratio, faster, seconds

SENSORS = ((0.2, 10, 2), (0.8, 5, 3))  # weight, shape, and the shape of the rate's law
THRESHOLDS, SHARES = (5, 10, 15), (0.9, 0.5, 0.1)


def run() -> list[Ratio]:
    import mpmath
    from scipy.optimize import brentq

    ctx, found = mpmath.mp.clone(), {}

    def survival(time: float, level: float) -> float:
        def transform(w: Any) -> Any:
            return ctx.fprod(ctx.rf(k, a * time) * ctx.hyperu(a * time, 1 - k, c * w) for c, a, k in SENSORS) / w

        return float(ctx.invertlaplace(transform, level, method="talbot"))

    def theirs() -> None:
        found["theirs"] = [
            [brentq(lambda t, x=x, p=p: survival(t, x) - (1 - p), x / 20, x, rtol=1e-10) for p in SHARES]
            for x in THRESHOLDS
        ]

    def ours(method: str = "auto") -> None:
        model = sum(c * sd.GammaProcess(a, sd.laws.Gamma(k, 1)) for c, a, k in SENSORS)
        found["ours"] = [model.lifetime(x, method).ppf(SHARES) for x in THRESHOLDS]

    inverted = seconds(lambda: ours("inversion"), 3)
    times = seconds(ours, 3), seconds(theirs, 1, warm=False)
    np.testing.assert_allclose(found["ours"], found["theirs"], rtol=1e-8)
    method = "Brent's search over mpmath's Talbot inversion with hyperu, at its default precision"
    return [
        faster("The nine quantiles of Qin's Table 2.1, by the default route", method, *times, 200),
        faster("The same by inversion", method, inverted, times[1], 200),
    ]
