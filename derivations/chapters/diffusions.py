"""Wiener and geometric Brownian processes.

These can fall, so the lifetime is the first passage and not the tail of $Z(t)$. The passage times to ever higher levels
are themselves a Lévy process, with an inverse Gaussian exponent. So the derivation swaps $t$ and $x$.
"""

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    return chapter(
        __doc__,
        section(
            "The Wiener process",
            "The Brownian term of the exponent is negative; section 2.2.1 of Qin (2017) prints it as positive.",
            sd.derive(sd.WienerProcess()),
            "laplace_exponent",
            "lifetime_cdf",
            "log_likelihood",
            "fisher_information",
        ),
        section(
            "Reading error",
            """Neighbouring increments share a reading, so their covariance is tridiagonal. Factoring it gives
            independent innovations: $e_j$ of the increments and $g_j$ of their durations, with the variance
            $v_j$.""",
            sd.derive(sd.WienerProcess(noise=None)),
            "log_likelihood",
        ),
        section(
            "Geometric Brownian motion",
            "Its logarithm is a Wiener process. Here $x$ is a level of the signal itself.",
            sd.derive(sd.GeometricBrownianProcess(start=None)),
            "lifetime_survival",
        ),
    )
