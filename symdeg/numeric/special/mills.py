"""First forms of the mills kernels, for ordinary arguments only."""

from typing import Any

import numpy as np
from scipy import special as sc

from symdeg.numeric import Array


@np.errstate(all="ignore")
def log_mills(b: Any) -> Array:
    return np.where(
        b > 0, np.log(sc.erfcx(b / 2**0.5) * (np.pi / 2) ** 0.5), sc.log_ndtr(-b) + b * b / 2 + np.log(2 * np.pi) / 2
    )


@np.errstate(all="ignore")
def log_mills_slope(b: Any) -> Array:
    return np.log1p(-b * np.exp(log_mills(b)))


@np.errstate(all="ignore")
def log_exgauss_lower(a: Any, d: Any) -> Array:
    return sc.log_ndtr(-a) + np.log(-np.expm1(log_mills(a + d) - log_mills(a)))


@np.errstate(all="ignore")
def log_exgauss_upper(a: Any, d: Any) -> Array:
    return np.logaddexp(sc.log_ndtr(a), sc.log_ndtr(-a) + log_mills(a + d) - log_mills(a))
