r"""Fisher information where units differ.

The increments of a unit are then dependent, so the information is that of a whole unit, which is read $n$ times at
intervals $\Delta t$ from time 0. A test of several units has the sum of theirs.
"""

import symdeg as sd
from derivations.book import chapter, section
from symdeg import laws


def page() -> str:
    return chapter(
        __doc__,
        section(
            "A gamma process with a gamma rate",
            """The last reading is sufficient for the unit's rate, so the path that leads there is the same for all
            units. The parameters are in the order shape, rate_shape, rate_rate.""",
            sd.derive(sd.GammaProcess(rate=laws.Gamma())),
            "fisher_information",
        ),
        section(
            "A Wiener process with a normal drift",
            "The parameters are in the order sigma, drift_mean, drift_sd.",
            sd.derive(sd.WienerProcess(drift=laws.Normal())),
            "fisher_information",
        ),
        section(
            "A frailty",
            """The information is an integral over all $n$ increments. The frailty enters only through the total
            hazard, and given that, the score is linear in the other sums. So the quadrature needs only the
            distribution of one sum, with two moments of the others, and builds these up a reading at a time.""",
            sd.derive(sd.Frailty(sd.InverseGaussianProcess(), "ig")),
            "fisher_information",
        ),
        section(
            "Two groups",
            "Here the one sum that tells units apart is the logarithm of the ratio of the groups' likelihoods.",
            sd.derive(sd.Mixture([sd.GammaProcess(rate="rate")] * 2)),
            "fisher_information",
        ),
        section(
            "A straight line",
            "The readings are a normal vector. The parameters are in the order slope_mean, slope_sd, noise.",
            sd.derive(sd.PathModel("line")),
            "fisher_information",
        ),
        section(
            "A curve that levels off",
            """The curve isn't linear in its random parameters, so this is an approximation: the information of its
            tangent plane at their means, with the plane's slopes taken as known.""",
            sd.derive(sd.PathModel("levelling")),
            "linearised_information",
        ),
    )
