r"""Processes stated by their jumps.

A Lévy density $\nu$ gives the exponent $\int_0^\infty (1 - e^{-wx}) \nu(x) dx$. That is a difference of two integrals
which may both diverge. Its derivative in $w$ is a single integral, and fits a rule.
"""

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    return chapter(
        __doc__,
        section(
            "The stable process", "None of its cumulants is finite.", sd.derive(sd.StableProcess()), "laplace_exponent"
        ),
        section(
            "The tempered stable process",
            "The stable jumps, thinned by an exponential.",
            sd.derive(sd.TemperedStableProcess()),
            "laplace_exponent",
            "birnbaum_saunders",
        ),
        section(
            "Compound Poisson, with gamma jumps",
            "Its lifetime has no closed form, and comes from inversion.",
            sd.derive(sd.CompoundPoissonProcess(jumps=sd.laws.Gamma())),
            "laplace_exponent",
            "saddlepoint_equation",
        ),
        section(
            "A density of your own",
            """For $a e^{-bx} / x$, two cumulants say which gamma process it would have to be. The exponents agree, so
            it gets that family's closed forms.""",
            sd.derive(sd.LevyProcess.from_levy_density("a*exp(-b*x)/x")),
            "laplace_exponent",
            "lifetime_cdf",
        ),
    )
