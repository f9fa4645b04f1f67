r"""Measurement error and an uncertain start.

A reading $y_j$ is the true degradation $z_j$ plus a normal error. The error changes the likelihood, but not the
lifetime, which is that of the true degradation.
"""

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    return chapter(
        __doc__,
        section(
            "A rising process",
            r"""The joint density is that of a true increment $x$ and of the reading that ends it. A unit's
            likelihood is the integral of the product of these over all its true levels, which a filter works out one
            reading at a time. By Fisher's identity, its score is the mean of the sum of the joint scores, given the
            readings.""",
            sd.derive(sd.GammaProcess(noise=None)),
            "joint_log_density",
            "joint_score",
        ),
        section(
            "An uncertain start",
            r"""A unit's true start differs from the one in the data by a normal amount, which all its readings share.
            For a Wiener process that only adds to the variance of the first increment, so the likelihood is still that
            of independent innovations $e_j$. The lifetime is the mean of the usual one over a normal distance to the
            threshold, among the units that start below it. That mean is left to quadrature.""",
            sd.derive(sd.WienerProcess(noise=None, start_sd=None)),
            "log_likelihood",
        ),
    )
