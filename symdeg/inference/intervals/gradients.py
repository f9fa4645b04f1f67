"""How a lifetime moves with its parameters: by SymPy's derivatives of the closed tails, or else by differences."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import sympy as sp
from scipy.special import ndtri, ndtri_exp

from symdeg.errors import NotAvailableError
from symdeg.models.derivations import Recipes, numerical_derivative
from symdeg.numeric import Array, Numbers
from symdeg.passage.averages import Weighted
from symdeg.passage.lifetime import Lifetime
from symdeg.passage.route import Closed, Mapped, Quantity, Route, patched
from symdeg.passage.summaries import moments, quantile_times
from symdeg.symbolic.compiling import Compiled, Point, take, with_gradient
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.precise import Context, Real
from symdeg.symbols import t

TAILS: dict[str, Quantity] = {"cdf": "cdf", "sf": "sf", "ppf": "cdf", "isf": "sf"}
_SETTLED = 1e-5  # a step in log time after which Newton's method is done: what it leaves is about its square


def log_gradient(
    life: Lifetime,
    quantity: str,
    at: Array,
    names: Sequence[str],
    values: Point | None = None,
    sizes: Mapping[str, float] | None = None,
    guess: Numbers | None = None,
) -> tuple[Array, Array]:
    """The logarithm of "cdf", "sf", "ppf", "isf" or "mean" at a vector of points, and its derivatives in the named
    parameters, with a row for each point.

    `values` replace the lifetime's own. `sizes` are the scales of parameters that may be near 0, for differences.
    `guess` is where a search for quantiles starts.
    """
    if life.method == "simulation":
        raise NotAvailableError("A simulated lifetime doesn't move with the parameters. Use a method other than that.")
    route, point, sizes = life.route, {**life.values, **(values or {})}, sizes or {}
    with np.errstate(all="ignore"):
        if quantity == "mean":
            moved, steps = _stencil(route, point, 1, names, sizes)
            return _differences(log_values(life, "mean", np.zeros(2 * len(names) + 1), moved), steps)
        if quantity in ("cdf", "sf"):
            return _tail_gradient(route, TAILS[quantity], {**point, "t": at}, names, sizes)

        def from_times(times: Array) -> tuple[Array, Array]:
            """Newton's step in log time, taken on the tail's normal score, and the gradient."""
            log, slopes = _tail_gradient(route, TAILS[quantity], {**point, "t": times}, ["t", *names], sizes)
            score, pace = ndtri_exp(log), times * slopes[:, 0]
            step = (ndtri(at) - score) * np.exp(-(score**2) / 2 - log) / (np.sqrt(2 * np.pi) * pace)
            # The tail stays at its probability, so the time moves by minus the ratio of the tail's derivatives.
            return step, -slopes[:, 1:] / pace[:, None]

        # From a good guess, the derivative in time that the gradient needs anyway spares a search for the quantile.
        times, longest = guess + np.zeros(at.size) if guess is not None else None, 0.3
        while times is not None:
            step, slopes = from_times(times)
            if (size := np.abs(step).max()) < _SETTLED:
                return np.log(times) + step, slopes
            times, longest = times * np.exp(step) if size < longest else None, size / 3
        logs = log_values(life, quantity, at, point, guess)
        return logs, from_times(np.exp(logs))[1]


def log_values(life: Lifetime, quantity: str, at: Array, values: Point, guess: Numbers | None = None) -> Array:
    """The logarithm of the quantity. Each of the values is a number, or a vector like `at`."""
    route, point, guess = life.route, {**life.values, **values}, life.guess if guess is None else guess
    if is_costly(life) and at.size > 1 and any(map(np.ndim, values.values())):
        parts = [log_values(life, quantity, at[[i]], take(values, i), float(np.mean(guess))) for i in range(at.size)]
        return np.concatenate(parts)
    with np.errstate(all="ignore"):
        if quantity == "mean":
            return np.log(moments(route, point, at.size, guess, 1)[0])
        if quantity in ("cdf", "sf"):
            return _log_tail(route, TAILS[quantity], {**point, "t": at})
        return np.log(quantile_times(route, TAILS[quantity], np.log(at), point, guess)[0])


def is_costly(life: Lifetime) -> bool:
    """Whether the route builds a table for each set of parameters, and so must take them one at a time."""
    return life.method == "convolution"


def closed_tail(route: Route, tail: Quantity) -> sp.Expr | None:
    """The route's tail as one expression, if it has one."""
    if isinstance(route, Closed):
        return route.tails[tail]
    if isinstance(route, Mapped) and (inner := closed_tail(route.inner, tail)) is not None:
        return _put(inner, tuple(route.names), route.values.exprs)
    if isinstance(route, Weighted) and None not in (parts := [closed_tail(part, tail) for part in route.routes]):
        return _weighed(tuple(parts), route.log_weights.exprs)
    return None


@lru_cache(maxsize=512)
def _put(expr: sp.Expr, names: tuple[str, ...], values: tuple[sp.Expr, ...]) -> sp.Expr:
    return expr.xreplace({s: values[names.index(s.name)] for s in expr.free_symbols if s.name in names})


@lru_cache(maxsize=512)
def _weighed(parts: tuple[sp.Expr, ...], log_weights: tuple[sp.Expr, ...]) -> sp.Expr:
    return sp.Add(*(part * log.args[0] for part, log in zip(parts, log_weights, strict=True)))


def _symbols(expr: sp.Expr, names: Sequence[str]) -> tuple[sp.Symbol, ...]:
    own = {symbol.name: symbol for symbol in expr.free_symbols}
    return tuple(own.get(name, sp.Symbol(name)) for name in names)


@lru_cache(maxsize=512)
def _derived(tail: sp.Expr, names: tuple[str, ...]) -> Compiled | None:
    try:
        return with_gradient((sp.log(tail, evaluate=False),), _symbols(tail, names))
    except NotAvailableError:  # a derivative that has no kernel
        return None


def _log_tail(route: Route, tail: Quantity, at: Point) -> Array:
    return patched(at, tail, lambda inside: route.log(tail, inside)).log


def _tail_gradient(
    route: Route, tail: Quantity, at: Point, names: Sequence[str], sizes: Mapping[str, float]
) -> tuple[Array, Array]:
    formula = closed_tail(route, tail)
    if formula is not None and (function := _derived(formula, tuple(names))):
        found = np.array(np.broadcast_arrays(at["t"], *function(at))[1:])
        if np.isfinite(found).all():
            return found[0], found[1:].T
    moved, steps = _stencil(route, at, at["t"].size, names, sizes)
    return _differences(_log_tail(route, tail, moved), steps)


def _stencil(
    route: Route, at: Point, size: int, names: Sequence[str], sizes: Mapping[str, float]
) -> tuple[dict[str, Numbers], Array]:
    """Blocks of `size` entries: the point itself, and a step to either side in each name."""
    share, blocks = 1e-5 if route.tolerance < 1e-7 else 1e-3, 2 * len(names) + 1
    moved = {name: np.tile(value, blocks) if np.ndim(value) else value for name, value in at.items()}
    steps = np.empty((len(names), size))
    for k, name in enumerate(names):
        scale = np.maximum(np.abs(at.get(name, 1.0)), sizes.get(name, 0.0))
        steps[k] = share * np.where(scale > 0, scale, 1.0)
        table = np.full((blocks, size), at.get(name, 1.0), dtype=float)
        table[2 * k + 1 : 2 * k + 3] += [steps[k], -steps[k]]
        moved[name] = table.ravel()
    return moved, steps


def _differences(logs: Array, steps: Array) -> tuple[Array, Array]:
    table = logs.reshape(-1, steps.shape[1])
    return table[0], ((table[1::2] - table[2::2]) / (2 * steps)).T


def gradient_recipes(life: Lifetime, names: Sequence[str]) -> Recipes:
    """The closed CDF, and the derivatives that `log_gradient` takes from it."""

    def cdf() -> Derivation:
        if (formula := closed_tail(life.route, "cdf")) is None:
            raise NotAvailableError("This lifetime has no closed form, so its gradient is by central differences.")
        return Derivation.start("The chance of failure by time t", formula)

    def slopes(implicit: bool) -> Derivation:
        start = cdf()
        symbols, log = _symbols(start.expr, names), sp.log(start.expr, evaluate=False)

        def reference(ctx: Context, at: Mapping[str, Real]) -> list[Real]:
            pace = -numerical_derivative(log, t)(ctx, at) if implicit else 1
            return [numerical_derivative(log, symbol)(ctx, at) / pace for symbol in symbols]

        action = f"Differentiate its logarithm in {', '.join(names)}"
        found = start.found(action, sp.ImmutableMatrix([log.diff(symbol) for symbol in symbols]))
        if implicit:
            action = "Divide by minus the derivative in t: the quantile t moves so as to keep its probability"
            found = found.then(action, lambda column: -column / log.diff(t))
        known = frozenset({*log.free_symbols, *symbols})
        return found.checked("finite differences of the CDF", reference, symbols=known, points=[life.values | example])

    example = {"t": life.guess}
    return {"log_cdf_gradient": lambda: slopes(False), "quantile_gradient": lambda: slopes(True)}
