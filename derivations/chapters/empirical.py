"""The empirical process.

Chapter 3 of Qin (2017) puts the transform of the observed increments in place of a model's.
"""

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    formulas = sd.derive(sd.EmpiricalProcess(sd.datasets.laser()))
    words = r"""$K(w)$ is the log transform of the degradation in a unit of time, defined so that the increments $y$ may
    be uneven, and $K_n$ is its derivative of order $n$. The exponent derivatives are $K_2$, $K_3$ and $K_4$. $M_{ab}$
    is a mean over the increments, which their derivation defines. The saddlepoint is the $w$ at which the expression
    given as its equation is 0."""
    return chapter(__doc__, section("The saddlepoint and its ingredients", words, formulas))
