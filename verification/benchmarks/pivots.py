"""Pivot intervals and plain fits, from the laser data to fifty million increments."""

from collections.abc import Iterator

import numpy as np

import symdeg as sd
from verification.benchmarks.measure import Ratio, faster, megabytes, seconds, within

UNITS, STEPS = 50_000, 1000


def _interval(statistics: sd.Statistics) -> tuple[float, float]:
    return sd.fit(statistics, "gamma").lifetime(4).conf_int("cdf", 1, method="gpq", rng=1)


def _largest(rng: np.random.Generator) -> Iterator[Ratio]:
    """The largest case of Chen and Ye (2018). The time doesn't depend on the values, so one block is repeated."""
    for kind, lengths in ("even", np.ones((500, STEPS))), ("all different", rng.uniform(0.5, 5, (500, STEPS))):
        dt, dy = (np.tile(block, (UNITS // 500, 1)) for block in (lengths, rng.gamma(2 * lengths, 2)))
        _interval(sd.Statistics.from_increments(dt[:500], dy[:500]))
        ours = seconds(lambda dt=dt, dy=dy: _interval(sd.Statistics.from_increments(dt, dy)), 2, warm=False)
        theirs = seconds(lambda dy=dy: np.log(dy), 2, warm=False)
        yield within(f"5e7 increments to a pivot interval, steps {kind}", "one `np.log` pass", ours, theirs, 15)
        del dt, dy

    def chunk() -> sd.Statistics:
        dt = rng.uniform(0.5, 5, (1000, STEPS))
        return sd.Statistics.from_increments(dt, rng.gamma(2 * dt, 2))

    peak = megabytes(lambda: _interval(sum(chunk() for _ in range(UNITS // 1000))))
    yield Ratio("The same, in chunks of 1e6", "peak of allocated memory", "under 500 MB", f"{peak:.0f} MB", peak < 500)


def _laser() -> Ratio:
    from surpyval.degradation import GammaProcess

    paths = sd.datasets.laser()
    ours = seconds(lambda: sd.fit(paths, "gamma").lifetime(10).conf_int("ppf", 0.1, method="gpq", rng=1))
    theirs = seconds(
        lambda: GammaProcess.fit_bayes(paths.time, paths.value, paths.unit, threshold=10).quantile_cri(
            0.1, alpha_ci=0.1
        ),
        2,
    )
    return faster("Laser gamma fit and its B10 pivot interval", "surpyval's Bayesian fit and bounds", ours, theirs, 10)


def _million(rng: np.random.Generator, kind: str) -> Ratio:
    from surpyval.degradation import GammaProcess

    dt = np.ones((1000, STEPS)) if kind == "even" else rng.uniform(0.5, 5, (1000, STEPS))
    time, value = (np.pad(np.cumsum(a, axis=1), ((0, 0), (1, 0))).ravel() for a in (dt, rng.gamma(4 * dt, 2)))
    unit = np.repeat(np.arange(1000), STEPS + 1)
    ours = seconds(lambda: sd.fit(sd.Paths(unit, time, value), "gamma"), 3)
    theirs = seconds(lambda: GammaProcess.fit(time, value, unit, threshold=1e5), 1, warm=False)
    return faster(
        f"Gamma fit to 1e6 increments of 1000 units, steps {kind}, with `Paths`", "surpyval", ours, theirs, 50
    )


def run() -> list[Ratio]:
    rng = np.random.default_rng(5)
    return [_laser(), _million(rng, "even"), _million(rng, "all different"), *_largest(rng)]
