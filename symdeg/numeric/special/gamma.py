"""First forms of the gamma kernels, for ordinary arguments only."""

from typing import Any

import numpy as np
from scipy import special as sc

from symdeg.numeric import Array


@np.errstate(all="ignore")
def log_gamma_p(a: Any, x: Any) -> Array:
    return np.log(sc.gammainc(a, x))


@np.errstate(all="ignore")
def log_gamma_q(a: Any, x: Any) -> Array:
    return np.log(sc.gammaincc(a, x))


@np.errstate(all="ignore")
def log_gamma_q_da(a: Any, x: Any) -> Array:
    return np.log(
        np.where(
            a < x,
            sc.gammaincc(a + 1e-5, x) - sc.gammaincc(np.maximum(a - 1e-5, 0), x),
            sc.gammainc(np.maximum(a - 1e-5, 0), x) - sc.gammainc(a + 1e-5, x),
        )
        / (a + 1e-5 - np.maximum(a - 1e-5, 0))
    )


@np.errstate(all="ignore")
def log_upper_gamma(s: Any, x: Any) -> Array:
    return np.where(s == 0, np.log(sc.exp1(x)), log_gamma_q(s, x) + sc.gammaln(s))
