"""What an interval is for: some functions of the parameters, each on a scale on which it may take any real value."""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Self

import numpy as np
import sympy as sp
from scipy.special import expit, log_expit, logit

from symdeg.errors import ModelError
from symdeg.inference.base import BaseFit
from symdeg.inference.coordinates import ranges
from symdeg.inference.intervals.gradients import is_costly, log_gradient, log_values
from symdeg.models.form import parameters
from symdeg.numeric import Array
from symdeg.numeric.logs import log_complement
from symdeg.passage.lifetime import Lifetime
from symdeg.symbolic.compiling import Point, compiled, take, with_gradient
from symdeg.symbolic.parsing import expression

_CASES = 1 << 17


class Target(ABC):
    """The working scale is the logarithm of what is positive, and the logit of what is bounded above too."""

    low: Array
    high: Array
    costly = False
    """Whether each set of parameters takes a good part of a second."""

    @abstractmethod
    def working(self, values: Point, size: int = 1) -> Array:
        """A row for each of `size` sets of parameters, and a column for each function."""

    @abstractmethod
    def slopes(self, values: Point, near: Array | None = None) -> tuple[Array, Array]:
        """For one set of parameters: the working values, and their gradients as rows. `near` is a guess at those."""

    @abstractmethod
    def only(self, index: int) -> Self:
        """One of the functions."""

    def natural(self, working: Array) -> Array:
        with np.errstate(all="ignore"):
            positive = np.where(self.high < np.inf, self.low + (self.high - self.low) * expit(working), np.exp(working))
            return np.where(np.isinf(self.low), working, positive)

    def pace(self, working: Array) -> Array:
        """The derivative of `natural`."""
        with np.errstate(all="ignore"):
            share = (self.high - self.low) * np.exp(log_expit(working) + log_expit(-working))
            return np.where(np.isinf(self.low), 1.0, np.where(self.high < np.inf, share, np.exp(working)))


class Functions(Target):
    """The parameters themselves, or expressions in them."""

    def __init__(self, fit: BaseFit, of: Mapping[str, str | sp.Expr] | None) -> None:
        form, self._held = fit.template.form, fit.template.values
        symbols = {symbol.name: symbol for symbol in parameters(form)}
        self._free = tuple(symbols[name] for name in fit.params)
        if of is not None and not (isinstance(of, Mapping) and of):
            raise ModelError(f"of is {of!r:.60}. Give names with expressions, such as {{'eta': 'shape/mean**2'}}.")
        self.names = list(fit.params if of is None else of)
        self.exprs = self._free if of is None else tuple(self._parsed(text, symbols) for text in of.values())
        self.low, self.high = ranges(form, self.exprs)

    def _parsed(self, text: object, symbols: Mapping[str, sp.Symbol]) -> sp.Expr:
        # The parser takes each name as positive, and would write abs(drift) as drift. A difference has no sign.
        real = "|".join(re.escape(name) for name, symbol in symbols.items() if not symbol.is_positive)
        given = re.sub(rf"\b({real})\b", r"(\1 - _zero)", text) if real and isinstance(text, str) else text
        expr = expression(given, "A function of the parameters")
        if unknown := sorted(s.name for s in expr.free_symbols if s.name not in {*symbols, "_zero"}):
            raise ModelError(f"There is no parameter {unknown[0]!r} in this fit. Use {', '.join(symbols)}.")
        expr = expr.xreplace({s: symbols.get(s.name, sp.S.Zero) for s in expr.free_symbols})
        if not expr.has(*self._free):
            raise ModelError(f"{text!r:.60} has no estimated parameter in it, and so no interval. Leave it out.")
        return expr

    def estimates(self, values: Point) -> Array:
        found = np.array(compiled(*self.exprs)({**self._held, **values}))
        if np.isnan(found).any():
            name = self.names[np.isnan(found).argmax()]
            raise ModelError(f"{name} is not a number at the estimates. Check its expression.")
        return found

    def _to_working(self, natural: Array) -> Array:
        with np.errstate(all="ignore"):
            positive = np.where(
                self.high < np.inf, logit((natural - self.low) / (self.high - self.low)), np.log(natural)
            )
            return np.where(np.isinf(self.low), natural, positive)

    def working(self, values: Point, size: int = 1) -> Array:
        columns = compiled(*self.exprs)({**self._held, **values})
        return self._to_working(np.column_stack([np.broadcast_to(column, size) for column in columns]))

    def slopes(self, values: Point, near: Array | None = None) -> tuple[Array, Array]:
        table = np.reshape(with_gradient(self.exprs, self._free)({**self._held, **values}), (len(self.exprs), -1))
        working = self._to_working(table[:, 0])
        with np.errstate(all="ignore"):
            return working, table[:, 1:] / self.pace(working)[:, None]

    def only(self, index: int) -> Self:
        one = copy.copy(self)
        one.exprs, one.low, one.high = (self.exprs[index],), self.low[[index]], self.high[[index]]
        return one


class Summaries(Target):
    """One quantity of a lifetime, at a vector of points."""

    def __init__(self, fit: BaseFit, life: Lifetime, quantity: str, at: Array, estimate: Array) -> None:
        self.life, self.quantity, self.at, self.costly = life, quantity, at, is_costly(life)
        self._probability = quantity in ("cdf", "sf")
        self.low, self.high = np.zeros(at.size), np.full(at.size, 1.0 if self._probability else np.inf)
        self._names = list(fit.params)
        real = {symbol.name for symbol in parameters(fit.template.form) if not symbol.is_positive}
        self._sizes = {name: se for name, se in fit.se.items() if name in real and se < np.inf}
        near = (estimate > 0) & (estimate < np.inf) & (quantity in ("ppf", "isf"))
        self.guesses = np.where(near, estimate, life.guess)

    def _working(self, at: Array, values: Point, guess: Array | None) -> Array:
        log = log_values(self.life, self.quantity, at, values, guess)
        if not self._probability:
            return log
        other = log_complement(log)
        if (near_one := log > -1e-6).any():
            other[near_one] = log_values(self.life, self._other, at[near_one], take(values, near_one))
        return log - other

    @property
    def _other(self) -> str:
        return "sf" if self.quantity == "cdf" else "cdf"

    def working(self, values: Point, size: int = 1) -> Array:
        # Each set of parameters meets each unit's own threshold, so with many units the sets go a block at a time.
        block = max(_CASES // (len(self.life.distance) if isinstance(self.life.distance, tuple) else 1), 1)
        if size > block:
            blocks = np.split(np.arange(size), np.arange(block, size, block))
            return np.vstack([self.working(take(values, rows), rows.size) for rows in blocks])
        if size == 1 and self.costly and not any(map(np.ndim, values.values())):  # one table serves every point
            return self._working(self.at, values, self.guesses)[None]
        pairs = zip(self.at, self.guesses, strict=True)
        return np.column_stack([self._working(np.full(size, at), values, guess) for at, guess in pairs])

    def slopes(self, values: Point, near: Array | None = None) -> tuple[Array, Array]:
        guesses = self.guesses
        if near is not None and self.quantity in ("ppf", "isf"):
            guesses = np.exp(np.clip(near, np.log(guesses) - 5, np.log(guesses) + 5))
        log, slopes = log_gradient(self.life, self.quantity, self.at, self._names, values, self._sizes, guesses)
        if not self._probability:
            return log, slopes
        other, its = log_gradient(self.life, self._other, self.at, self._names, values, self._sizes)
        # The logit moves as the logarithm of the smaller tail, divided by the larger tail.
        with np.errstate(all="ignore"):
            return log - other, np.where((log < other)[:, None], slopes, -its) / np.exp(np.maximum(log, other))[:, None]

    def only(self, index: int) -> Self:
        one = copy.copy(self)
        one.at, one.low, one.high, one.guesses = (a[[index]] for a in (self.at, self.low, self.high, self.guesses))
        return one
