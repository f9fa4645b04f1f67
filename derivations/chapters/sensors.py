"""Several sensors.

The log transform of a weighted sum of independent processes is the sum of theirs (Qin 2017, chapter 2). With a random
rate it is not proportional to $t$, so such a sum is no Lévy process.
"""

import sympy as sp

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    first, second = (sd.GammaProcess(f"alpha_{k}", sd.laws.Gamma(f"mu_{k}", f"lambda_{k}")) for k in (1, 2))
    c1, c2 = sp.symbols("c_1 c_2")
    return chapter(
        __doc__,
        section(
            "One sensor with a gamma rate",
            r"""The process has the shape $\alpha$, and its rate has a gamma distribution of shape $\mu$ and rate
            $\lambda$. A cumulant is infinite unless its order is below $\mu$.""",
            sd.derive(sd.GammaProcess("alpha", sd.laws.Gamma("mu", "lambda"))),
            "laplace_transform",
            "cumulants",
        ),
        section(
            "Two sensors",
            r"Each weight $c$ appears only in a product with its $\lambda$, so data can't tell the two apart.",
            sd.derive(c1 * first + c2 * second),
            "laplace_transform",
            "saddlepoint_equation",
        ),
    )
