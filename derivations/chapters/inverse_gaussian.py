r"""The inverse Gaussian process.

$Z(t)$ has an inverse Gaussian distribution with mean $\mu t$ and shape $\lambda t^2$. The $\eta$ of
Morita (2017) is $\lambda / \mu^2$.
"""

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    formulas = sd.derive(sd.InverseGaussianProcess())
    return chapter(
        __doc__,
        section(
            "Transforms",
            "The saddlepoint equation has a factor $t$ beside the mean, which section 3.2.3 of Qin (2017) lacks.",
            formulas,
            "laplace_exponent",
            "cumulants",
            "saddlepoint_equation",
            "birnbaum_saunders",
        ),
        section(
            "Lifetime",
            "The CDF is Morita's formula 2.12. It is evaluated by Mills' ratio, lest it overflow or cancel.",
            formulas,
            "lifetime_cdf",
            "lifetime_survival",
            "lifetime_density",
        ),
        section(
            "Likelihood",
            "Of one increment $x$. The parameters are in the order mean, shape.",
            formulas,
            "log_likelihood",
            "score",
            "fisher_information",
        ),
    )
