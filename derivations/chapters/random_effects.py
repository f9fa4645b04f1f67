"""Random effects.

A parameter that is given a distribution is drawn once for each unit. The lifetime is then the mean of the conditional
one, and a unit's likelihood is the mean of a function of its sufficient statistics. Three pairs of process and
distribution fit a rule; others are left to quadrature.
"""

import symdeg as sd
from derivations.book import chapter, section
from symdeg import laws


def page() -> str:
    return chapter(
        __doc__,
        section(
            "A gamma process with a gamma rate",
            "$Z(t)$ is a ratio of two gamma variables, and so has a scaled beta-prime distribution.",
            sd.derive(sd.GammaProcess(rate=laws.Gamma())),
            "lifetime_cdf",
            "log_likelihood",
        ),
        section(
            "An inverse Gaussian process with a normal inverse drift",
            "The inverse drift is 1 / mean. Its normal distribution is not cut off at 0 here.",
            sd.derive(sd.InverseGaussianProcess(mean=1 / laws.Normal())),
            "lifetime_cdf",
            "log_likelihood",
        ),
        section(
            "A Wiener process with a normal drift",
            "Some units have a negative drift and may never fail, so the CDF doesn't reach 1.",
            sd.derive(sd.WienerProcess(drift=laws.Normal())),
            "lifetime_cdf",
            "log_likelihood",
        ),
    )
