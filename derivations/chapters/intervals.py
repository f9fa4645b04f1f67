"""Intervals.

The generalised pivots are those of Chen and Ye (2018), for any real steps; [the manual](../docs/pivots.md) says how
they are used.
"""

import symdeg as sd
from derivations.book import chapter, section
from symdeg.inference.intervals import pivots


def page() -> str:
    totals = "$T$ is the total time, $Y$ the total wear, and $D$ the deviance."
    return chapter(
        __doc__,
        section("Gamma pivots", totals, pivots.formulas(sd.GammaProcess())),
        section("Inverse Gaussian pivots", totals, pivots.formulas(sd.InverseGaussianProcess())),
        section("Wiener pivots", totals, pivots.formulas(sd.WienerProcess())),
    )
