"""First forms of the bessel kernels, for ordinary arguments only."""

from typing import Any

import numpy as np
from scipy import special as sc

from symdeg.numeric import Array


@np.errstate(all="ignore")
def log_bessel_k(v: Any, z: Any) -> Array:
    return log_bessel_k_scaled(v, z) - z


@np.errstate(all="ignore")
def log_bessel_k_scaled(v: Any, z: Any) -> Array:
    return np.log(sc.kve(v, z))


@np.errstate(all="ignore")
def log_bessel_k_dv(v: Any, z: Any) -> Array:
    return (log_bessel_k_scaled(v + 1e-5, z) - log_bessel_k_scaled(v - 1e-5, z)) / 2e-5
