"""Saddlepoint approximations: of first and second order to one tail's transform, and Lugannani and Rice's."""

from functools import cache

import numpy as np
import sympy as sp

from symdeg.numeric import Array, Index
from symdeg.numeric.logs import Estimate, choose, complement
from symdeg.numeric.roots import increasing_root
from symdeg.numeric.trapezoid import collected
from symdeg.passage.inversion import TransformRoute
from symdeg.passage.route import Quantity, differenced_density
from symdeg.passage.transform import Transform
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.functions import Mills, normal_density
from symdeg.symbols import w, x

_K = sp.symbols("K0:5", real=True)  # the log transform and its derivatives at the saddlepoint
_ANY = sp.Function("K")(w)


def phase(log_transform: Derivation, position: sp.Expr = x) -> Derivation:
    """The logarithm of exp(w x) L(w) / w, the integrand that gives P(V < x)."""
    return log_transform.then("Take the logarithm of exp(w x) L(w) / w", lambda log: log + w * position - sp.log(w))


def saddlepoint_tail(phase: Derivation, order: int) -> Derivation:
    """P(V < x), given that w is the phase's minimum (Daniels 1954; Qin 2017, equation 2.8 and appendix D)."""

    def laplace(g: sp.Expr) -> sp.Expr:
        second, third, fourth = (g.diff(w, k) for k in (2, 3, 4))
        correction = 1 + fourth / (8 * second**2) - 5 * third**2 / (24 * second**3) if order == 2 else 1
        return sp.exp(g) / sp.sqrt(2 * sp.pi * second) * correction

    return phase.then(f"Apply Laplace's method of order {order} at the saddlepoint w", laplace)


def _numbered(expr: sp.Expr) -> sp.Expr:
    return expr.xreplace({_ANY.diff(w, k): _K[k] for k in range(5)})


@cache
def _log_tail(order: int) -> sp.Expr:
    return sp.log(_numbered(saddlepoint_tail(phase(Derivation.start("Any", _ANY)), order).expr), evaluate=False)


@cache
def _lugannani_rice() -> tuple[sp.Expr, ...]:
    """The signed root r, the standardised saddlepoint u, 1/u - 1/r near u = 0, and the tail on r's side."""
    tilt, r, gap = sp.symbols("tilt r gap", real=True)
    u = -tilt * sp.sqrt(_K[2])
    # r² / 2 is K(0) less its tangent from the saddlepoint. Taylor's series there shows that r / u tends to 1.
    ratio = 2 * sum(_K[k] * (-tilt) ** (k - 2) / sp.factorial(k) for k in (2, 3, 4)) / _K[2]
    series = sum(ratio.__pow__(-sp.S.Half).diff(tilt, k).subs(tilt, 0) * tilt**k / sp.factorial(k) for k in (1, 2))
    tail = normal_density(r) * (Mills(r) + gap)
    return 2 * (-_K[0] - tilt * x), u, sp.expand(-series / u), sp.log(tail, evaluate=False)


class _Approximation(TransformRoute):
    tolerance = np.finfo(float).max  # nothing is promised, short of leaving [0, 1]

    def log(self, quantity: Quantity, at: Point) -> Estimate:
        return differenced_density(self, at) if quantity == "pdf" else super().log(quantity, at)

    def _slope(self, values: Array, at: Point) -> Array:
        with collected():  # a search may try absurd tilts; the quadratures at its end do warn
            return self.transform.derivatives(values, at, range(1, 2))[0]

    def _derivatives(self, values: Array, at: Point, highest: int) -> dict[str, Array]:
        return dict(zip(map(str, _K), self.transform.derivatives(values, at, range(highest + 1)), strict=False))

    @staticmethod
    def _clipped(log: Array) -> Estimate:
        return Estimate(np.where(np.isnan(log), -np.inf, np.minimum(log, 0.0)), np.where(log <= 0, 0.0, np.inf))


class Saddlepoint(_Approximation):
    """Accurate where survival is small. Where it nears or passes 1 it is cut off, with a warning."""

    def __init__(self, transform: Transform, typical: Point, order: int) -> None:
        super().__init__(transform, typical)
        self.order, self.name = order, "saddlepoint" if order == 1 else "saddlepoint2"

    def inside(self, quantity: Quantity, at: Point, position: Array) -> Estimate:
        def excess(u: Array, index: Index | slice) -> Array:
            values = np.exp(u) / position[index]
            return -np.log((1 / values - self._slope(values, take(at, index))) / position[index])

        saddle = np.exp(increasing_root(excess, np.ones(position.size), 1.0, limit=300)) / position
        point = {"w": saddle, "x": position, **self._derivatives(saddle, at, 2 * self.order)}
        found = self._clipped(compiled(_log_tail(self.order)).one(point))
        if self.order == 2:
            # Near the pole at 0 it tends to 0.994, not to 1, so a complement of that size is only the error.
            spoilt = found.log > np.log(0.98)
            found = Estimate(np.where(spoilt, 0.0, found.log), np.where(spoilt, np.inf, found.error))
        found.error[np.isinf(saddle)] = 0.0  # the threshold is below every possible value
        return found if quantity == self.transform.below else Estimate(complement(found).log, found.error)


class LugannaniRice(_Approximation):
    """Uniformly good in both tails, where the law has a saddlepoint at all."""

    name = "lugannani-rice"
    refusal = (
        "The Lugannani-Rice approximation doesn't exist here: no tilt of this heavy-tailed distribution has its mean "
        "at the threshold, or one barely has. Use method='inversion', or ask for a later time."
    )

    def inside(self, quantity: Quantity, at: Point, position: Array) -> Estimate:
        edge = self.transform.edge(at, self.survey.monotone)
        edge = np.where(np.isfinite(edge), edge, -700 / position)
        unit = np.maximum(-edge, 1 / position)

        def excess(u: Array, index: Index | slice) -> Array:
            values = edge[index] + unit[index] * np.exp(u)
            return -np.log(-self._slope(values, take(at, index)) / position[index])

        root = increasing_root(excess, np.zeros(position.size), 0.5, limit=300)
        tilt = edge + unit * np.exp(root)
        point = {"tilt": tilt, "x": position, **self._derivatives(tilt, at, 4)}
        *parts, tail = _lugannani_rice()
        square, u, central = compiled(*parts)(point)
        near = (np.abs(point["K3"] * tilt / point["K2"]) < 1e-3) & (np.abs(u) < 1)
        r = np.where(near, u / (1 - central * u), np.copysign(np.sqrt(square), u))
        gap = np.where(near, central, 1 / u - 1 / r)
        side = np.where(r > 0, 1.0, -1.0)
        found = self._clipped(compiled(tail).one({"r": side * r, "gap": side * gap}))
        found = choose(
            (r <= 0) == (quantity == self.transform.below), found, Estimate(complement(found).log, found.error)
        )
        solved = np.abs(excess(root, slice(None))) < 1e-3
        # As a heavy tail's saddlepoint nears its end at 0, the correction blows up and gives false quantiles.
        solved &= (edge < 0) | (side * gap * np.exp(-r * r / 2) < 0.3 * np.sqrt(2 * np.pi))
        # At a steep edge the saddlepoint exists, but may be nearer to it than a double can tell: the tail is then tiny.
        steep = ~solved & (edge < 0) & ~np.isfinite(self._slope(edge, at))
        lost = np.where(steep, 0.0 if quantity == self.transform.below else -np.inf, np.nan)
        return Estimate(np.where(solved, found.log, lost), np.where(steep, np.inf, found.error))
