r"""Destructive tests and replicates.

In a destructive test each unit is read once. Its reading is its own start plus its degradation, and the starts are
normal with the standard deviation `scatter` (Escobar, Meeker, Kugler and Kramer 2003).
"""

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    return chapter(
        __doc__,
        section(
            "A curve that all units share",
            r"""Here $x$ is the distance from the mean start to the threshold. A unit has failed by $t$ if its start
            and the curve together reach that far, so a small share has failed from the beginning. A censored reading
            adds the same tail to the likelihood, with its limit in the place of $x$. If the degradation is random too,
            the lifetime is the mean of the usual one over the start, which is left to quadrature.""",
            sd.derive(sd.PathModel("b*sqrt(t)", scatter=None)),
            "lifetime_cdf",
            "lifetime_density",
            "log_likelihood",
        ),
        section(
            "Replicates",
            r"""Of $n_j$ readings of one unit at one time, only the mean says anything of the degradation, and its
            measurement error is smaller by the root of $n_j$. Their sum of squares $Q_j$ about that mean adds this term
            to the log-likelihood of any model with a measurement error.""",
            sd.derive(sd.WienerProcess(noise=None)),
            "replicate_log_density",
        ),
    )
