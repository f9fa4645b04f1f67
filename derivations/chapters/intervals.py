r"""Intervals.

The generalised pivots are those of Chen and Ye (2018), for any real increments; [the manual](../docs/intervals.md) says
how they are used. $m$ is the mean degradation in a unit of time and $k$ the precision. $T$ is the total time, $Y$ the
total degradation, and $D$ the sum of the increments' deviances at $m = Y / T$. $\chi^2$ is a draw of $kD$, and $z$ a
standard normal one.
"""

import symdeg as sd
from derivations.book import chapter, section
from symdeg.inference.intervals import pivots


def page() -> str:
    gamma = r"""The precision is the shape. Here $G$ is a gamma variable of shape $kT$. The cumulants $\kappa_r$ of
    $kD / 2$ are the sum of the cumulant terms over the increments, less the terms at $\Delta t = T$. The matched gamma
    distribution is given by its shape and rate."""
    ig = r"""The precision is the shape, and $kD$ is chi-squared with $\nu$ degrees of freedom, one fewer than the
    increments. The conditional tails are stated and checked, not derived. In them $a = (Y - mT) / (m \sqrt{Y})$ and
    $b^2 = a^2 + 4T / m$."""
    wiener = (
        r"The precision is $1 / \sigma^2$, and $kD$ is chi-squared, with one degree of freedom fewer than increments."
    )
    return chapter(
        __doc__,
        section("Gamma pivots", gamma, pivots.formulas(sd.GammaProcess())),
        section("Inverse Gaussian pivots", ig, pivots.formulas(sd.InverseGaussianProcess())),
        section("Wiener pivots", wiener, pivots.formulas(sd.WienerProcess())),
    )
