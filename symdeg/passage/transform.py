"""The Laplace transform that the inversion and saddlepoint routes work on, and where it is analytic."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symdeg.numeric import Array
from symdeg.numeric.roots import increasing_root
from symdeg.passage.route import Quantity
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbolic.rules import separate
from symdeg.symbols import t, w, x

_RADII = np.logspace(-25, 25, 401)
_SECTOR = _RADII[::4, None] * np.exp(1j * np.radians([30, 60, 80, 90, 100, 110, 120]))


class Transform:
    """log E exp(-w V) for a positive V, such that V < position is one tail of the lifetime.

    For a rising process V is the wear by time t less its drift, and V < x - drift is survival. For a diffusion V is the
    passage time itself, and V < t is failure.
    """

    def __init__(self, log: sp.Expr, position: sp.Expr, density_factor: sp.Expr, below: Quantity) -> None:
        self.expr, self.below = log, below
        self._position, self._density_factor = position, density_factor

    @classmethod
    def of_wear(cls, log: sp.Expr, drift: sp.Expr) -> "Transform":
        """From the log transform of the wear less its drift. The density's transform is that of the CDF, derived in t."""
        return cls(log, x - drift, drift.diff(t) - log.diff(t) / w, "sf")

    @classmethod
    def of_passage_time(cls, log: sp.Expr) -> "Transform":
        """The transform of t times the density is minus the transform's derivative, which has no constant to cancel."""
        return cls(log, t, -log.diff(w) / t, "cdf")

    def position(self, at: Point) -> Array:
        return np.broadcast_to(compiled(self._position).one(at), at["t"].shape)

    def log(self, values: Any, at: Point) -> Any:
        return compiled(self.expr).one({**at, "w": values})

    def density(self, values: Any, at: Point) -> tuple[Any, Any]:
        """The lifetime density's transform in the position, as (log, factor)."""
        log, factor = compiled(self.expr, self._density_factor)({**at, "w": values})
        return log, factor

    def derivatives(self, values: Array, at: Point, orders: range) -> list[Array]:
        return compiled(*(_derivative(self.expr, order) for order in orders))({**at, "w": values})

    @cached_property
    def _critical(self) -> list[sp.Expr] | None:
        """What must not vanish or turn negative, innermost first. None if there is a function that we know nothing of."""
        found = []
        for node in sp.postorder_traversal(self.expr):
            if not node.has(w) or node.is_Atom or node.is_Add or node.is_Mul or isinstance(node, sp.exp):
                continue
            if not (node.is_Pow or isinstance(node, sp.log | sp.gamma | sp.loggamma)):
                return None
            # A transform is 1 at w = 0, so a division by w there is no pole.
            whole_power = node.is_Pow and node.exp.is_Integer and (node.exp > 0 or node.base == w)
            if not whole_power and node.args[0].has(w):
                found.append(node.args[0])
        return list(dict.fromkeys(found))

    def edge(self, at: Point, bends: bool) -> Array:
        """The rightmost singularity, or 0 where we can't be sure of it, which is always safe."""
        size = at["t"].size
        edge = np.full(size, 0.0 if self._critical is None else -np.inf)
        for critical in self._critical or ():
            line = separate(critical, w)
            if set(line) <= {sp.S.One, w}:
                zero = compiled(-line.get(sp.S.One, sp.S.Zero) / line[w]).one(at)
            else:
                zero = self._first_zero(critical, at, edge) if bends else 0.0
            edge = np.maximum(edge, np.minimum(zero, 0.0))
        return edge

    @staticmethod
    def _first_zero(critical: sp.Expr, at: Point, edge: Array) -> Array:
        """A function that keeps the upper half plane on one side of the real axis is monotone along it."""
        function = compiled(critical).one
        start = np.broadcast_to(function({**at, "w": 0.0}), edge.shape)

        def excess(u: Array, index: Any) -> Array:
            values = -np.exp(u)
            with np.errstate(all="ignore"):
                ratio = function({**take(at, index), "w": values}) / start[index]
            return np.where((values > edge[index]) & np.isfinite(ratio), -ratio, np.inf)

        return -np.exp(increasing_root(excess, np.log(np.where((edge < 0) & (edge > -np.inf), -edge, 1.0)), 1.0))

    def survey(self, at: Point) -> tuple[bool, float]:
        """Whether a contour may bend, and up to what height the transform's modulus rises again on a vertical line.

        It rises again when the jumps cluster around a size, and for ever when they have exactly one.
        """
        with np.errstate(all="ignore"):
            vertical = np.broadcast_to(self.log(1j * _RADII, at), _RADII.shape)
            lowest = np.maximum(np.fmin.accumulate(vertical.real), np.fmin.accumulate(vertical.real[::-1])[::-1])
            revived = (vertical.real > 0.9 * lowest) & (vertical.real - lowest > 1e-9 * np.abs(vertical))
            if revived.any():
                return False, np.inf if revived[-16:].any() else 2 * _RADII[revived][-1]
            if self._critical is None:
                return False, 0.0
            sides = (np.imag(compiled(critical).one({**at, "w": _SECTOR})) for critical in self._critical)
            analytic = all((side >= 0).all() or (side <= 0).all() for side in sides)
            tame = np.abs(self.log(_SECTOR, at)) <= 10 * np.abs(self.log(np.abs(_SECTOR), at))
            return bool(analytic and tame.all()), 0.0


@lru_cache(maxsize=512)
def _derivative(expr: sp.Expr, order: int) -> sp.Expr:
    return _derivative(expr, order - 1).diff(w) if order else expr
