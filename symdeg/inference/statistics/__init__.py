"""Sufficient statistics: all that a plain gamma, IG or Wiener fit needs, in a size that doesn't grow with the steps."""

from symdeg.inference.statistics.gathered import Statistics
from symdeg.inference.statistics.sums import Sums

__all__ = ["Statistics", "Sums"]
