"""The empirical process.

Chapter 3 of Qin (2017) puts the transform of the observed steps in place of a model's.
"""

import symdeg as sd
from derivations.book import chapter, section


def page() -> str:
    formulas = sd.derive(sd.EmpiricalProcess(sd.datasets.laser()))
    words = "They are written so as to hold for uneven steps too. Numbers in them are the laser data's."
    return chapter(__doc__, section("The saddlepoint and its ingredients", words, formulas))
