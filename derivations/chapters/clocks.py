"""Curved time and stress.

A clock replaces time in every formula. A stress multiplies the time that the clock is given, or else the degradation.
"""

from typing import Any

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    def accelerated(link: Any, reference: Any, **options: Any) -> sd.Accelerated:
        return sd.Accelerated(sd.GammaProcess(), link, reference=reference, **options)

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
        section(
            "The Eyring link",
            "With the reference at 25 °C.",
            sd.derive(accelerated("eyring", 25)),
            "acceleration_factor",
        ),
        section(
            "Several stresses",
            "Peck's model of temperature and humidity, with the reference at 25 °C and 50%. The factors multiply. "
            "Under a profile, the factor times $t$ gives way to the sum of the periods' factors times their durations.",
            sd.derive(accelerated({"celsius": "arrhenius", "rh": "peck"}, {"celsius": 25, "rh": 50})),
            "acceleration_factor",
        ),
        section(
            "A typed link",
            "The rate is stated as `exp(b*sqrt(stress))`, with the reference at 1.",
            sd.derive(accelerated("exp(b*sqrt(stress))", 1)),
            "acceleration_factor",
        ),
        section(
            "A category",
            "The stress is 0 for the lot A, which is the reference, and 1 for the lot B.",
            sd.derive(accelerated({"lot": "category"}, "A", coefficient={"B": None})),
            "acceleration_factor",
        ),
        section(
            "A stress that scales the amount",
            "The power link multiplies a gamma process's degradation, with the reference at 1.",
            sd.derive(accelerated("power", 1, effect="amount")),
            "amount_factor",
            "lifetime_cdf",
            "log_likelihood",
        ),
    )
