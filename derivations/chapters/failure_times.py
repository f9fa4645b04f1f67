r"""Failure times and sudden failures.

A unit without readings adds the density, the survival or a difference of survivals of its lifetime to the likelihood,
and the other chapters give those. A unit with readings adds the chance that it still worked at the last of them, times
the same for its remaining useful life.
"""

import sympy as sp

import symdeg as sd
from derivations.book import chapter, section
from symdeg.models.bridges import bridge_crossing
from symdeg.symbols import dt


def page() -> str:
    crossing = sd.Formula("crossing_between_readings", bridge_crossing(sp.Symbol("sigma", positive=True) ** 2 * dt))
    return chapter(
        __doc__,
        section(
            "A crossing between two readings",
            r"""A Wiener process is $d_0$ and $d_1$ short of the threshold at two readings, and may have reached it in
            between. That chance doesn't depend on the drift.""",
            {crossing.name: crossing},
        ),
        section(
            "A hazard that is linear in the level",
            r"""The transform is the mean of $e^{-wZ(t)}$ over the units that have had no sudden failure by time $t$.
            At $w = 0$ it is their share. Divided by $w$, it is the Laplace transform in the threshold of the chance of
            neither kind of failure. This is the gamma process.""",
            sd.derive(sd.SuddenFailures(sd.GammaProcess(), "linear")),
            "sudden_hazard",
            "sudden_transform",
            "sudden_survival",
        ),
    )
