r"""Frailty.

In chapter 4 of Morita (2017) a unit's frailty $z$ divides the hazard of each of its increments. A unit with $n$
increments whose plain cumulative hazards add up to $w$ then needs the moment $E(z^{-n} e^{-w/z})$. At $n = 0$ that is
the Laplace transform of $1/z$.

Her formula 4.7 takes all the degradation as one increment. It is given here as the single-increment CDF. It is not the
lifetime of the paths that the likelihood describes, which has no closed form and is found by convolution.
"""

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    gamma, ig = (sd.derive(sd.Frailty(sd.InverseGaussianProcess(), law)) for law in ("gamma", "ig"))
    return chapter(
        __doc__,
        section(
            "Gamma frailty",
            "With mean 1, on an inverse Gaussian process. The posterior frailty is its mean, given a unit's "
            "increments.",
            gamma,
            "frailty_transform",
            "frailty_moment",
            "posterior_frailty",
            "single_increment_cdf",
            "log_likelihood",
        ),
        section(
            "Inverse Gaussian frailty",
            "With mean 1. Its transform is elementary.",
            ig,
            "frailty_transform",
            "frailty_moment",
        ),
    )
