"""First forms of the stirling kernels, for ordinary arguments only."""

from typing import Any

import numpy as np
from scipy import special as sc

from symdeg.numeric import Array


@np.errstate(all="ignore")
def log_gamma_ratio(a: Any, d: Any) -> Array:
    return sc.gammaln(a + d) - sc.gammaln(a)
