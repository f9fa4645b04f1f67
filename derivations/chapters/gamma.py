r"""The gamma process.

The one thing stated is that $Z(t)$ has a gamma distribution of shape $\alpha t$ and rate $\beta$. The degradation never
falls, so a unit has failed by time $t$ exactly when $Z(t) \ge x$.
"""

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    formulas = sd.derive(sd.GammaProcess())
    return chapter(
        __doc__,
        section(
            "Transforms",
            "The cumulants are the first four of $Z(t)$.",
            formulas,
            "laplace_exponent",
            "laplace_transform",
            "cumulants",
        ),
        section(
            "Lifetime",
            "Each tail has its own formula, so that neither is found as 1 less the other.",
            formulas,
            "lifetime_cdf",
            "lifetime_survival",
            "lifetime_density",
        ),
        section(
            "Approximations",
            """The saddlepoint approximation to survival is evaluated at the root $w$ of its equation (Qin 2017, section
            2.3.2). The Birnbaum-Saunders parameters are that distribution's shape and scale.""",
            formulas,
            "saddlepoint_equation",
            "saddlepoint",
            "saddlepoint_survival",
            "birnbaum_saunders",
        ),
        section(
            "Likelihood",
            "Of one increment $x$. The parameters are in the order shape, rate.",
            formulas,
            "log_likelihood",
            "score",
            "fisher_information",
        ),
    )
