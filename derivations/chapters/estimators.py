r"""Score equations and estimators.

The data are increments of any lengths, from any number of units that are alike. Increment $j$ has the size $x$ and the
length $\Delta t$. The maximum-likelihood estimates set every entry of the score to 0. SymPy separates the score into
sums over the increments, and then solves for each parameter that stands in no sum.
"""

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    return chapter(
        __doc__,
        section(
            "The gamma process",
            "The rate has a closed estimator, given the shape. What is left is one equation in the shape.",
            sd.derive(sd.GammaProcess()),
            "score_equations",
            "estimator_rate",
            "profile_equations",
        ),
        section(
            "The inverse Gaussian process",
            "Both estimators are closed, even for increments of unequal lengths.",
            sd.derive(sd.InverseGaussianProcess()),
            "score_equations",
            "estimator_mean",
            "estimator_shape",
        ),
        section(
            "The Wiener process on a power-law clock",
            "The drift and sigma are closed, given the clock's exponent. An increment starts at time $t$.",
            sd.derive(sd.WienerProcess(clock=sd.PowerLaw())),
            "estimator_drift",
            "estimator_sigma",
            "profile_equations",
        ),
    )
