"""Curved time and stress.

A clock replaces time in every formula. A stress multiplies the time that the clock is given.
"""

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    def accelerated(link: str, reference: float) -> sd.Accelerated:
        return sd.Accelerated(sd.GammaProcess(), link, reference=reference)

    return chapter(
        __doc__,
        section(
            "A power law",
            "Serri's gamma process. The likelihood is that of an increment which starts at $t$.",
            sd.derive(sd.GammaProcess(clock=sd.PowerLaw())),
            "lifetime_cdf",
            "lifetime_density",
            "log_likelihood",
        ),
        section(
            "The Arrhenius link",
            "The stress is in °C and the energy in eV. The reference here is 25 °C.",
            sd.derive(accelerated("arrhenius", 25)),
            "acceleration_factor",
        ),
        section(
            "The power link",
            "With the reference at 1.",
            sd.derive(accelerated("power", 1)),
            "acceleration_factor",
            "lifetime_cdf",
        ),
        section(
            "The exponential link",
            "With the reference at 0.",
            sd.derive(accelerated("exponential", 0)),
            "acceleration_factor",
        ),
    )
