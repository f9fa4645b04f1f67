"""Lifetimes, beside mpmath, nilt, SciPy and surpyval. The model is the gamma process of the laser data."""

import resource
import subprocess
import sys

import numpy as np

import symdeg as sd
from verification.benchmarks.measure import Ratio, faster, growth, seconds, within

SHAPE, RATE = 7.18837651534 / 250, 14.1144593282


def process_seconds(program: str) -> float:
    def spent() -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([sys.executable, "-c", program], check=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    return min(spent() for _ in range(3))


def inversion() -> list[Ratio]:
    import mpmath
    import nilt

    typed = sd.LevyProcess("a*log(1 + w/b)").subs(a=SHAPE, b=RATE).lifetime(10, "inversion")
    times, ctx = np.linspace(500, 8500, 1000), mpmath.mp.clone()
    some = times[50::100]

    def de_hoog() -> None:
        for time in some:
            ctx.invertlaplace(lambda w, t=time: (1 - (1 + w / RATE) ** (-SHAPE * t)) / w, 10, method="dehoog")

    def compiled() -> None:
        for time in times.tolist():
            nilt.invert(lambda w, t=time: (1 - (1 + w / RATE) ** (-SHAPE * t)) / w, 10.0, method="DeHoog")

    ours, job = (
        seconds(lambda: typed.cdf(times)) / times.size,
        "Inverted CDF at 1000 times from a typed exponent, a point",
    )
    many = np.linspace(500, 8500, 1_000_000)
    return [
        faster(job, "mpmath's de Hoog at 15 digits, at every 100th time", ours, seconds(de_hoog, 2) / some.size, 1000),
        faster(job, "nilt's de Hoog", ours, seconds(compiled) / times.size, 1),
        growth("Inversion at 1e6 times", lambda: typed.cdf(many[::10]), lambda: typed.cdf(many), 500),
    ]


def run() -> list[Ratio]:
    from scipy.special import gammaincc
    from surpyval.degradation import GammaProcess

    laser, model = sd.datasets.laser(), sd.GammaProcess(SHAPE, RATE)
    theirs, life = GammaProcess.fit(laser.time, laser.value, laser.unit, threshold=10), model.lifetime(10)
    times, shares = np.linspace(500, 10_000, 100_000), np.linspace(0.0005, 0.9995, 1000)
    bare = seconds(lambda: gammaincc(SHAPE * times, RATE * 10), 15)
    first = "import symdeg as sd; sd.fit(sd.datasets.laser(), 'gamma').lifetime(10).ppf(0.1)"
    starts = process_seconds(first), process_seconds("import surpyval.degradation")
    return [
        *inversion(),
        within("Closed CDF at 1e5 times", "scipy.special.gammaincc", seconds(lambda: life.cdf(times), 15), bare, 1.5),
        faster(
            "1000 gamma quantiles, from a new lifetime",
            "surpyval's qf",
            seconds(lambda: model.lifetime(10).ppf(shares), 15),
            seconds(lambda: theirs.qf(shares), 15),
            3,
        ),
        faster("A new process, from the import to the laser B10", "importing surpyval.degradation", *starts, 1),
    ]
