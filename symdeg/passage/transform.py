"""The Laplace transform that the inversion and saddlepoint routes work on, and where it is analytic."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.numeric import Array
from symdeg.numeric.roots import increasing_root
from symdeg.numeric.trapezoid import collected
from symdeg.passage.route import Quantity
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbolic.functions import LogKummer, LogNearOne, with_our_functions
from symdeg.symbolic.integrals import is_laplace
from symdeg.symbolic.lowering import integral_kernel
from symdeg.symbolic.rules import separate
from symdeg.symbols import t, w, x

_RADII = np.logspace(-25, 25, 401)
_SECTOR = _RADII[::4, None] * np.exp(1j * np.radians([30, 60, 80, 90, 100, 110, 120]))


class Transform:
    """log E exp(-w V) for a positive V, such that V < position is one tail of the lifetime.

    For a rising process V is the wear by time t less its drift, and V < x - drift is survival. For a diffusion V is the
    passage time itself, and V < t is failure. A transform that averages over units comes with that of `one_unit`.
    """

    def __init__(
        self, log: sp.Expr, position: sp.Expr, density_factor: sp.Expr, below: Quantity, one_unit: sp.Expr | None = None
    ) -> None:
        self.expr, self.below = log, below
        self._position, self._density_factor = position, density_factor
        self._unit = self if one_unit is None else Transform(one_unit, position, sp.S.Zero, below)
        self._surveyed = lru_cache(maxsize=64)(self._survey)
        self.by_quadrature = log.has(sp.Integral, LogKummer)

    @classmethod
    def of_wear(cls, log: sp.Expr, drift: sp.Expr, one_unit: sp.Expr | None = None) -> "Transform":
        """From the log transform of the wear less its drift. The density's is that of the CDF, derived in t."""
        return cls(log, x - drift, drift.diff(t) - log.diff(t) / w, "sf", one_unit)

    @classmethod
    def of_passage_time(cls, log: sp.Expr, one_unit: sp.Expr | None = None) -> "Transform":
        """The transform of t times the density is minus the transform's derivative, which has no constant to cancel."""
        return cls(log, t, -log.diff(w) / t, "cdf", one_unit)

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
        """What must not vanish or turn negative, innermost first. None if a function is unknown to us."""
        found = []
        for node in _nodes(self.expr):
            if isinstance(node, sp.Integral) and is_laplace(node):
                found.append(node)
                continue
            if isinstance(node, LogKummer | LogNearOne | sp.Integral) and node.has(w):
                found.append(w)  # some units may wear at any pace, so an average over them is trusted only right of 0
                continue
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
            if isinstance(critical, sp.Integral):
                zero: Any = _laplace_edge(critical, at)
            elif set(line) <= {sp.S.One, w}:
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
        names = {*compiled(self.expr).names, *compiled(self._unit.expr).names} - {"w"}
        return self._surveyed(tuple((name, float(np.mean(at[name]))) for name in sorted(names)))

    def _survey(self, values: tuple[tuple[str, float], ...]) -> tuple[bool, float]:
        at, unit = dict(values), self._unit
        with np.errstate(all="ignore"), collected() as errors:
            vertical = np.broadcast_to(unit.log(1j * _RADII, at), _RADII.shape)
            if np.any(sum(errors) > 1e-6):
                raise NotAvailableError(
                    "The transform of this density can't be computed off the real axis, as the density has a kink, "
                    "oscillates or is very narrow. Give a smooth one, or use method='simulation'."
                )
            lowest = np.maximum(np.fmin.accumulate(vertical.real), np.fmin.accumulate(vertical.real[::-1])[::-1])
            revived = (vertical.real > 0.9 * lowest) & (vertical.real - lowest > 1e-9 * np.abs(vertical))
            if revived[-16:].any() and unit._critical is None:
                raise NotAvailableError(
                    "This exponent's special functions lose their digits far from the real axis, so it can't be "
                    "inverted. State the process by its Lévy density, with LevyProcess.from_levy_density."
                )
            if revived.any():
                return False, np.inf if revived[-16:].any() else 2 * _RADII[revived][-1]
            if self._critical is None or unit._critical is None:
                return False, 0.0
            criticals = [c for c in dict.fromkeys([*self._critical, *unit._critical]) if not isinstance(c, sp.Integral)]
            sides = (np.imag(compiled(critical).one({**at, "w": _SECTOR})) for critical in criticals)
            analytic = all((side >= 0).all() or (side <= 0).all() for side in sides)
            # An integral is dear where it diverges, so its widest angle is tried first, at a few radii.
            for points in (_SECTOR[::10, -1], _SECTOR) if unit.by_quadrature else (_SECTOR,):
                tame = np.abs(unit.log(points, at)) <= 10 * np.abs(unit.log(np.abs(points), at))
                if not tame.all() or any(np.any(error > 1e-9) for error in errors):
                    return False, 0.0
            return analytic, 0.0


def _nodes(expr: sp.Expr) -> Iterator[sp.Expr]:
    """Innermost first. Integrals and averages over units are not opened."""
    if not isinstance(expr, sp.Integral | LogKummer | LogNearOne):
        for arg in expr.args:
            yield from _nodes(arg)
    yield expr


def _laplace_edge(integral: sp.Integral, at: Point) -> Array:
    """From the density's decay. The integral's w may carry a weight."""
    kernel, symbols = integral_kernel(with_our_functions(integral))
    weights = [-e.args[0].diff(w, integral.variables[0]) for e in integral.function.atoms(sp.exp) if e.has(w)]
    with np.errstate(all="ignore"):
        return kernel.edge(*(np.asarray(at[s.name], float) for s in symbols[1:])) / compiled(sp.Max(*weights)).one(at)


@lru_cache(maxsize=512)
def _derivative(expr: sp.Expr, order: int) -> sp.Expr:
    return _derivative(expr, order - 1).diff(w) if order else expr
