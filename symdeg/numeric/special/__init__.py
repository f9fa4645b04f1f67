"""Logarithms of special functions, accurate in both tails.

Every kernel takes real numbers or arrays, broadcasts them, and returns NaN for NaN or outside its domain.
"""

from symdeg.numeric.special.bessel import log_bessel_k, log_bessel_k_dv, log_bessel_k_scaled
from symdeg.numeric.special.beta import log_beta_odds, log_beta_odds_db
from symdeg.numeric.special.gamma import log_gamma_p, log_gamma_q, log_gamma_q_da, log_upper_gamma
from symdeg.numeric.special.mills import log_exgauss_lower, log_exgauss_upper, log_mills, log_mills_slope
from symdeg.numeric.special.stirling import log_gamma_ratio

__all__ = [
    "log_bessel_k",
    "log_bessel_k_dv",
    "log_bessel_k_scaled",
    "log_beta_odds",
    "log_beta_odds_db",
    "log_exgauss_lower",
    "log_exgauss_upper",
    "log_gamma_p",
    "log_gamma_q",
    "log_gamma_q_da",
    "log_gamma_ratio",
    "log_mills",
    "log_mills_slope",
    "log_upper_gamma",
]
