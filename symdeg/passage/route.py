"""What a route is, and the simplest ones: a formula, and a change of variables around another route."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np
import sympy as sp

from symdeg.numeric.logs import Estimate, complement
from symdeg.numeric.special.stirling import log_poisson
from symdeg.symbolic.compiling import Point, compiled, take
from symdeg.symbolic.functions import GammaP, GammaQ, Special
from symdeg.symbols import t

Quantity = Literal["cdf", "sf", "pdf"]
OTHER: dict[Quantity, Quantity] = {"cdf": "sf", "sf": "cdf"}


class Clocked(NamedTuple):
    """A share of the units, whose lifetime is that of the route when it is read on the clock."""

    log_share: sp.Expr
    clock: sp.Expr
    route: "Route"


class Route(ABC):
    """One way to evaluate a lifetime law. It holds a model's structure, and is given the numbers at each call."""

    name: str
    tolerance = 1e-10
    """The relative error beyond which a result warns."""
    samples: float = np.inf
    """The number of simulated units that it rests on."""
    work: float = 0.0
    """About how many multiplications a typical life takes, if it is built up one inspection at a time."""
    dear = False
    """Whether the distribution is smooth and each value takes so long that a search should ask for very few."""
    refusal = "The result is not a number here. Check the parameters, or try another method."
    """What it means when the route returns NaN."""

    @abstractmethod
    def log(self, quantity: Quantity, at: Point) -> Estimate:
        """The logarithm of the quantity.

        at["t"] is a vector of positive, finite times. Every other entry, the threshold "x" among them, is a number or a
        vector of the same length. The logarithm of a probability near 1 must keep its relative accuracy. The error is
        that of the numerical work, not of an approximation's formula, and is infinite where that formula leaves [0, 1].
        """

    def clocked(self) -> list[Clocked]:
        """The law with its clocks taken out. On a slow clock, times past the range of a double count in a moment."""
        return [Clocked(sp.S.Zero, t, self)]

    def moment(self, order: int, at: Point, size: int) -> Estimate | None:
        """The mean (order 1) or the variance (order 2), if the route has a shorter way than integrating its tails."""
        return None


class Wrapper(Route):
    """A route built on another, whose name and promises it keeps."""

    def __init__(self, inner: Route) -> None:
        self.inner, self.name, self.tolerance, self.refusal = inner, inner.name, inner.tolerance, inner.refusal
        self.work, self.dear = inner.work, inner.dear


class _PoissonTerm(Special):
    """z**a exp(-z) / Γ(a + 1), whose logarithm's terms cancel for large a if it is written so."""

    kernel = staticmethod(lambda a, z: np.where(z == np.inf, -np.inf, log_poisson(a, z, np.log(z), z - a)))

    def definition(self) -> sp.Expr:
        a, z = self.args
        return z**a * sp.exp(-z) / sp.gamma(a + 1)


def _density(cdf: sp.Expr) -> sp.Expr:
    if isinstance(cdf, GammaP | GammaQ) and not cdf.args[0].has(t):
        a, z = cdf.args
        return (a if isinstance(cdf, GammaP) else -a) * _PoissonTerm(a, z) * (z.diff(t) / z)
    return cdf.diff(t)


class Closed(Route):
    """Formulas for the two tails. Unless it is given, the density is SymPy's derivative of one."""

    def __init__(self, cdf: sp.Expr, sf: sp.Expr, name: str = "closed", density: sp.Expr | None = None) -> None:
        self.name, self.tails, self._density = name, {"cdf": cdf, "sf": sf}, density

    def log(self, quantity: Quantity, at: Point) -> Estimate:
        formula = (self._density or _density(self.tails["cdf"])) if quantity == "pdf" else self.tails[quantity]
        log = compiled(sp.log(formula, evaluate=False)).one(at)
        return Estimate(log if np.ndim(log) else np.full(at["t"].shape, log))


class Mapped(Wrapper):
    """The inner route at other times or levels: a clock, or a signal that is a function of the degradation."""

    def __init__(self, inner: Route, mapping: Mapping[sp.Symbol, sp.Expr]) -> None:
        super().__init__(inner)
        self.names, self.values = [symbol.name for symbol in mapping], compiled(*mapping.values())
        self._mapping = dict(mapping)
        self._log_pace = sp.log(mapping.get(t, t).diff(t), evaluate=False)

    def log(self, quantity: Quantity, at: Point) -> Estimate:
        moved = {**at, **dict(zip(self.names, self.values(at), strict=True))}
        found = patched(moved, quantity, lambda inside: self.inner.log(quantity, inside))
        if quantity != "pdf":
            return found
        with np.errstate(invalid="ignore"):
            log = found.log + compiled(self._log_pace).one(at)
        return Estimate(np.where(np.isneginf(found.log), -np.inf, log), found.error)

    def clocked(self) -> list[Clocked]:
        others = {symbol: expr for symbol, expr in self._mapping.items() if symbol != t}
        if any(expr.has(t) for expr in others.values()):
            return super().clocked()
        named = {symbol.name: expr for symbol, expr in self._mapping.items()}

        def moved(expr: sp.Expr) -> sp.Expr:
            return expr.xreplace({symbol: named.get(symbol.name, symbol) for symbol in expr.free_symbols})

        return [
            Clocked(moved(share), moved(clock), mapped(route, others)) for share, clock, route in self.inner.clocked()
        ]


def mapped(route: Route, mapping: Mapping[sp.Symbol, sp.Expr]) -> Route:
    changes = {symbol: expr for symbol, expr in mapping.items() if expr != symbol}
    return Mapped(route, changes) if changes else route


def patched(at: Point, quantity: Quantity, evaluate: Callable[[Point], Estimate]) -> Estimate:
    """Evaluate where the time is positive and finite. Elsewhere nothing has failed yet, or everything has."""
    time = at["t"]
    if time.size and time.min() > 0 and time.max() < np.inf:
        return evaluate(at)
    log = np.where((time <= 0) if quantity == "sf" else (time > 0) & (quantity == "cdf"), 0.0, -np.inf)
    error, inside = np.zeros(time.size), np.flatnonzero((time > 0) & (time < np.inf))
    if inside.size:
        log[inside], error[inside] = evaluate(take(at, inside))
    return Estimate(log, error)


def from_smaller_tail(quantity: Quantity, at: Point, evaluate: Callable[[Quantity, Point], Estimate]) -> Estimate:
    """Evaluate a quantity whose error is relative, taking a probability above 0.9 from the other tail."""
    found = evaluate(quantity, at)
    large = np.flatnonzero(found.log > -0.1)
    if quantity == "pdf" or not large.size:
        return found
    log, error = found.log.copy(), np.broadcast_to(found.error, found.log.shape).copy()
    log[large], error[large] = complement(evaluate(OTHER[quantity], take(at, large)))
    return Estimate(log, error)


def differenced_density(route: Route, at: Point) -> Estimate:
    """The density of an approximation, by central differences of whichever log tail is smaller."""
    step, weights = 1e-4, {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
    cdf, sf = route.log("cdf", at), route.log("sf", at)
    early = cdf.log < sf.log
    slope = np.zeros(early.size)
    with np.errstate(all="ignore"):
        for k, weight in weights.items():
            near = {**at, "t": at["t"] * np.exp(k * step)}
            slope += weight / step * np.where(early, route.log("cdf", near).log, -route.log("sf", near).log)
        tail = np.minimum(cdf.log, sf.log)
        log = np.where(np.isneginf(tail) | (slope <= 0), -np.inf, tail + np.log(slope / at["t"]))
        return Estimate(log, np.where(slope < 0, np.inf, cdf.error))
