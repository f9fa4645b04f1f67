"""What every forecast needs to be asked with."""

import numpy as np

from symdeg.data import Paths
from symdeg.errors import DataError, ModelError
from symdeg.inference.findings import stress_varies
from symdeg.inference.fitting import require_paths
from symdeg.inference.thresholds import wear_threshold
from symdeg.models.distribution import Law
from symdeg.models.scales.stress import Links
from symdeg.numeric import Array


def checked_distances(paths: Paths, threshold: float | str | Law, link: Links | None) -> Array:
    """Each unit's degradation from its start to failure; for a distribution of thresholds, to its median."""
    require_paths(paths, "A forecast")
    if link is None and stress_varies(paths):
        raise DataError(
            f"The readings were taken at several values of {paths.names['stress']!r}. Give link='arrhenius', 'power' "
            "or another for each (--link), or read the data with stress='none' if that column is no stress."
        )
    if link is not None and not stress_varies(paths):
        raise DataError(
            "A stress link needs readings at two stresses or more. Name their column with stress= (--stress)."
        )
    if not isinstance(threshold, Law):
        return paths.distances(threshold)
    law = wear_threshold(paths, threshold)
    distance = float(np.median(law.rvs(2001, rng=0) if isinstance(law, Law) else law))
    if not distance > 0:
        raise ModelError(f"Half of the threshold {threshold} or more is at or before the start. Give a farther one.")
    return np.full(paths.n_units, distance)
