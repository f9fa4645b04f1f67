"""Random rates and mixtures.

These are the models of chapter 3 and section 5.2 of Morita (2017).
"""

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    return chapter(
        __doc__,
        section(
            "An inverse Gaussian rate",
            "The reading $y_j$ at time $t$ is the unit's rate times $t$, plus a normal error whose mean is the "
            "bias and whose standard deviation is `noise`. The lifetime is $x$ over the rate.",
            sd.derive(sd.RandomRate(sd.laws.InverseGaussian())),
            "lifetime_cdf",
            "log_likelihood",
        ),
        section(
            "A gamma rate",
            "Morita's density 3.10 has the wrong sign in the power of its scale.",
            sd.derive(sd.RandomRate(sd.laws.Gamma())),
            "lifetime_cdf",
            "lifetime_density",
        ),
        section(
            "Two groups",
            "Gamma processes that share their rate. A unit stays in its group, so the groups are weighed after its "
            "increments are summed.",
            sd.derive(sd.Mixture([sd.GammaProcess(rate="rate")] * 2)),
            "lifetime_cdf",
            "log_likelihood",
            "group_probabilities",
        ),
    )
