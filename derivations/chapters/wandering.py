r"""A rate that wanders.

The degradation is $\mu t + \sigma B(t) + \omega \int_0^t W(s)\, ds$, for two independent Brownian
motions $B$ and $W$. Its level and its rate are jointly normal, so a Kalman filter gives the exact likelihood.
"""

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    formulas = sd.derive(sd.WanderingRate())
    return chapter(
        __doc__,
        section(
            "One increment",
            "The first row and column are the level's, and the second the rate's.",
            formulas,
            "step_covariance",
        ),
        section(
            "An approximate lifetime",
            """The first passage has no closed form, and is simulated unless you ask for `method="matched"`. That takes
            the passage of a Wiener process whose drift differs between units by as much as gives $Z(t)$ its true
            variance. It is close early in life, and overstates the chance of a very long one. `sd.verify` measures its
            distance from the truth.""",
            formulas,
            "lifetime_cdf_matched",
        ),
    )
