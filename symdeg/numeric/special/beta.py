"""First forms of the beta kernels, for ordinary arguments only."""

from typing import Any

import numpy as np
from scipy import special as sc

from symdeg.numeric import Array


@np.errstate(all="ignore")
def log_beta_odds(a: Any, b: Any, z: Any) -> Array:
    return np.log(np.where(z < 1, sc.betainc(a, b, z / (1 + z)), sc.betaincc(b, a, 1 / (1 + z))))


@np.errstate(all="ignore")
def log_beta_odds_db(a: Any, b: Any, z: Any) -> Array:
    return np.log(
        (np.exp(log_beta_odds(a, b + 1e-5, z)) - np.exp(log_beta_odds(a, np.maximum(b - 1e-5, 0), z)))
        / (b + 1e-5 - np.maximum(b - 1e-5, 0))
    )
