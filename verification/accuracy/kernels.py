"""The special functions against Arb, at seeded random points."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from flint import acb, arb

from symdeg.numeric import special
from symdeg.numeric.kummer import log_kummer_moment
from symdeg.numeric.special.binet import binet, polygamma
from verification.accuracy import balls
from verification.accuracy.cases import between
from verification.accuracy.measuring import regime


class Kernel(NamedTuple):
    log: Callable[..., Any]
    """The logarithm of the function's modulus."""
    reference: Callable[..., arb]
    draw: Callable[[float, float, float], tuple[float, ...]]
    """Arguments, from three numbers between 0 and 1."""
    domain: str


def _score(share: float) -> float:
    return math.sinh(5.5 * (2 * share - 1))


def _gamma(size: float, place: float, _: float) -> tuple[float, float]:
    a, z = between(1e-6, 1e6, size), _score(place)
    return a, (a + z * a**0.5 + z * z / 2 if z > 0 else a * math.exp(max(z / a**0.5, -600)))


def _beta(size: float, place: float, other: float) -> tuple[float, float, float]:
    a, b = between(1e-6, 1e6, size), between(1e-2, 500, other)
    return a, b, a / b * math.exp(np.clip(_score(place) * (1 / a + 1 / b) ** 0.5, -300, 300))


def _bessel(size: float, place: float, _: float) -> tuple[float, float]:
    return between(1e-6, 300, size), between(1e-12, 1e6, place)


def _exgauss(size: float, place: float, _: float) -> tuple[float, float]:
    return _score(place), between(1e-6, 1e6, size)


def _kummer(size: float, place: float, other: float) -> tuple[float, float, float]:
    return between(1e-6, 100, size), between(0.1, 100, other), between(1e-6, 1e6, place)


def _kummer_u(order: int, a: arb, k: arb, z: Any) -> Any:
    return z.hypgeom_u(a + order, 1 - k + order) * a.rising(order) * k.rising(a)


def _smaller_slope(tails: Callable[[arb], balls.Pair], at: arb) -> arb:
    side = int(tails(at)[0] > 0.5)
    return abs(balls.slope(lambda s: tails(s)[side], at))


def _modulus(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: np.log(np.abs(function(*arguments)))


_TURN = complex(-0.5, 0.875)  # as far round as a contour goes
_SHAPES, _ODDS = "shape 1e-6 to 1e6", "shapes 1e-6 to 1e6 and 0.01 to 500"
_ORDERS, _GAP = "order 1e-6 to 300, at 1e-12 to 1e6", "a within ±120, d 1e-6 to 1e6"
_KUMMER = "a 1e-6 to 100, k 0.1 to 100, at 1e-6 to 1e6"

KERNELS = {
    "incomplete gamma P": Kernel(special.log_gamma_p, lambda a, x: balls.gamma_tails(a, x)[0], _gamma, _SHAPES),
    "incomplete gamma Q": Kernel(special.log_gamma_q, lambda a, x: balls.gamma_tails(a, x)[1], _gamma, _SHAPES),
    "Q's slope in its shape": Kernel(
        special.log_gamma_q_da, lambda a, x: _smaller_slope(lambda s: balls.gamma_tails(s, x), a), _gamma, _SHAPES
    ),
    "Γ(s, x)": Kernel(
        special.log_upper_gamma,
        lambda s, x: x.gamma_upper(s),
        lambda size, place, _: (_score(size) / 4, between(1e-12, 1e6, place)),
        "s within ±30, at 1e-12 to 1e6",
    ),
    "log Γ(a + d) - log Γ(a)": Kernel(
        _modulus(special.log_gamma_ratio),
        lambda a, d: abs((a + d).lgamma() - a.lgamma()),
        lambda size, place, _: (between(1e-6, 1e6, size), between(1e-12, 1e6, place)),
        "a 1e-6 to 1e6, d 1e-12 to 1e6",
    ),
    "Binet's function": Kernel(
        _modulus(lambda a: binet(0, a)),
        lambda a: a.lgamma() - (a - 0.5) * a.log() + a - arb.const_sqrt_pi().log() - arb.const_log2() / 2,
        lambda size, *_: (between(1e-6, 1e6, size),),
        "at 1e-6 to 1e6",
    ),
    "trigamma, of an array": Kernel(
        lambda a: np.log(polygamma(1, np.full(200, a))[0]),
        lambda a: arb(2).zeta(a),
        lambda size, *_: (between(1e-6, 1e6, size),),
        "at 1e-6 to 1e6",
    ),
    "incomplete beta": Kernel(special.log_beta_odds, lambda *at: balls.beta_tails(*at)[0], _beta, _ODDS),
    "its slope in the second shape": Kernel(
        special.log_beta_odds_db, lambda a, b, z: _smaller_slope(lambda s: balls.beta_tails(a, s, z), b), _beta, _ODDS
    ),
    "Bessel K": Kernel(special.log_bessel_k, lambda v, z: z.bessel_k(v), _bessel, _ORDERS),
    "K, scaled": Kernel(special.log_bessel_k_scaled, lambda v, z: z.bessel_k(v) * z.exp(), _bessel, _ORDERS),
    "log K's slope in its order": Kernel(
        _modulus(special.log_bessel_k_dv), lambda v, z: balls.slope(lambda s: z.bessel_k(s).log(), v), _bessel, _ORDERS
    ),
    "Mills ratio": Kernel(special.log_mills, balls.mills, lambda size, *_: (_score(size),), "within ±120"),
    "its slope": Kernel(
        special.log_mills_slope, lambda z: 1 - z * balls.mills(z), lambda size, *_: (_score(size),), "within ±120"
    ),
    "IG tail G(a, d)": Kernel(special.log_exgauss_lower, lambda a, d: balls.reflected_tails(a, d)[0], _exgauss, _GAP),
    "1 - G(a, d)": Kernel(special.log_exgauss_upper, lambda a, d: balls.reflected_tails(a, d)[1], _exgauss, _GAP),
    "Kummer transform": Kernel(lambda *at: log_kummer_moment(0, *at), lambda *at: _kummer_u(0, *at), _kummer, _KUMMER),
    "its second moment": Kernel(lambda *at: log_kummer_moment(2, *at), lambda *at: _kummer_u(2, *at), _kummer, _KUMMER),
    "its modulus at 120°": Kernel(
        lambda a, k, z: log_kummer_moment(0, a, k, z * _TURN).real,
        lambda a, k, z: abs(_kummer_u(0, a, k, acb(float(z) * _TURN))),
        _kummer,
        _KUMMER,
    ),
}


def kernel_errors(name: str, count: int, seed: int) -> list[tuple[str, float]]:
    """The regime and the error at each point that has a reference."""
    kernel, errors = KERNELS[name], []
    for shares in np.random.default_rng(seed).random((count, 3)).tolist():
        arguments = kernel.draw(*shares)
        try:
            (right,) = balls.certified(lambda *at: [kernel.reference(*at)], *arguments)
        except balls.NoReference:
            continue
        errors.append((regime(float(right.log())), balls.log_error(float(kernel.log(*arguments)), right)))
    return errors
