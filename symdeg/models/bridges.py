"""What a path with normal increments may have done between two readings."""

from functools import lru_cache

import sympy as sp

from symdeg.symbolic.derivation import Derivation

BEFORE, AFTER = sp.symbols("d_0 d_1", positive=True)
"""The degradation that is left to the threshold at the two readings."""


@lru_cache(maxsize=64)
def bridge_crossing(variance: sp.Expr) -> Derivation:
    """The chance that it reached the threshold in between, which doesn't depend on the drift."""

    def log_density(rise: sp.Expr) -> sp.Expr:
        return -(rise**2) / (2 * variance)

    start = Derivation.start(
        "By reflection at the threshold, paths that touch it are as likely as those that end at the mirror image of "
        "the second reading. The log of that density over the increment's own",
        log_density(BEFORE + AFTER) - log_density(BEFORE - AFTER),
    )
    found = start.then("Expand, and exponentiate", lambda log: sp.exp(sp.expand(log), evaluate=False))
    density = sp.exp(log_density(BEFORE - AFTER)) / sp.sqrt(2 * sp.pi * variance)
    return found.checked(
        "the chance that a path without drift stays short of the threshold",
        sp.erf(BEFORE / sp.sqrt(2 * variance)),
        quantity=lambda chance: sp.Integral((1 - chance) * density, (AFTER, 0, sp.oo)),
    )
