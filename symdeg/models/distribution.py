"""A law is defined by its log density alone. Its transform, tails and Fisher information are derived from that."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import sympy as sp

from symdeg.errors import ModelError, NotAvailableError
from symdeg.models.form import Binder, Form, Parameter, Random, Value, is_number, known, required_values, show
from symdeg.models.summary import Targets
from symdeg.numeric import Array, FloatOrArray, Shape
from symdeg.numeric import Random as Seed
from symdeg.numeric.seeds import generator_of, shape_of
from symdeg.passage.averages import Spread
from symdeg.symbolic import rules
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import w, x


class Named:
    """A family that is pickled as its name, so that caches keyed by it still serve in another process."""

    registry: ClassVar[dict[str, Any]] = {}
    name: str

    def register(self) -> Self:
        self.registry[self.name] = self
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return _registered, (self.name,)


def _registered(name: str) -> Any:
    return Named.registry[name]


@dataclass(eq=False)
class LawFamily(Named):
    name: str
    parameters: tuple[Parameter, ...]
    log_density: sp.Expr
    support: rules.Support
    bulk: tuple[sp.Expr, sp.Expr]
    """Roughly the centre and the spread, to guide quadrature."""
    sample: Callable[..., Array] | None = None
    """sample(rng, size, *parameters). Without one, draws come from a table of the density."""
    near: Callable[[float, float], tuple[float, ...]] | None = None
    """Parameters with about a given mean and standard deviation, to start a search from."""

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(declared.symbol for declared in self.parameters)

    def __call__(self, *slots: sp.Expr) -> "LawForm":
        return LawForm(self, tuple(map(sp.S, slots)))

    @cached_property
    def fisher_information(self) -> Derivation:
        """Minus the mean Hessian. The means that it needs follow from the score having mean 0."""
        symbols = self.symbols
        score = sp.ImmutableMatrix([self.log_density.diff(symbol) for symbol in symbols])

        def mean(hessian: sp.Matrix) -> sp.Matrix:
            scores = [rules.separate(entry, x) for entry in score]
            unknown = {basis: sp.Dummy() for parts in scores for basis in parts if basis != 1}

            def averaged(parts: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
                return sp.Add(*(coefficient * unknown.get(basis, basis) for basis, coefficient in parts.items()))

            (means,) = sp.solve([averaged(parts) for parts in scores], list(unknown.values()), dict=True)
            return hessian.applyfunc(lambda entry: sp.factor(-averaged(rules.separate(entry, x)).xreplace(means)))

        return (
            Derivation.start(f"The log density of the {self.name} distribution", self.log_density)
            .then(
                "Take the Hessian in the distribution's parameters",
                lambda log: sp.ImmutableMatrix(sp.hessian(log, symbols)),
            )
            .then("Take minus its mean, solving E[score] = 0 for the means of the statistics", mean)
            .checked("the variance of the score, by quadrature", (score * score.T).applyfunc(self(*symbols).mean_of))
        )


@dataclass(frozen=True)
class LawForm(Form):
    kind: ClassVar[str] = "law"
    family: LawFamily
    slots: tuple[sp.Expr, ...]

    @property
    def mapping(self) -> dict[sp.Symbol, sp.Expr]:
        return dict(zip(self.family.symbols, self.slots, strict=True))

    @property
    def support(self) -> rules.Support:
        low, high = (end.xreplace(self.mapping) for end in self.family.support)
        return low, high

    @property
    def centre(self) -> sp.Expr:
        return self.family.bulk[0].xreplace(self.mapping)

    @property
    def scale(self) -> sp.Expr:
        return self.family.bulk[1].xreplace(self.mapping)

    def log_density(self, value: sp.Expr = x) -> sp.Expr:
        return self.family.log_density.xreplace({**self.mapping, x: value})

    def mean_of(self, expr: sp.Expr, symbol: sp.Symbol = x) -> sp.Integral:
        """The defining integral of the mean of an expression in the symbol."""
        return sp.Integral(expr * sp.exp(self.log_density(symbol), evaluate=False), (symbol, *self.support))

    def spread(self, symbol: sp.Symbol, floor: sp.Expr = -sp.oo) -> Spread:
        """The law of a symbol, cut off below a floor."""
        low, high = self.support
        return Spread(symbol, self.log_density(symbol), sp.Max(low, floor), high, self.centre, self.scale)

    def log_transform(self) -> Derivation:
        """log E exp(-w X)."""
        integrand = Derivation.start(
            f"The log density of the {self.family.name} distribution", self.family.log_density
        ).then("Add -w x, for the logarithm of the transform's integrand", lambda log: log - w * x)
        match = rules.log_integral(integrand.expr, x, self.family.support)
        if match is None:
            raise NotAvailableError(f"No integral rule gives the transform of the {self.family.name} distribution.")
        own = self.family(*self.family.symbols)
        return (
            integrand.then(f"Integrate over x by {match.rule}", lambda _: match.result)
            .then("Take out each logarithm's and root's value at w = 0, and cancel", _normalised)
            .checked("the defining integral", sp.log(own.mean_of(sp.exp(-w * x))), points=self._ordered())
            .put(self.mapping)
        )

    def tail(self, upper: bool) -> Derivation:
        """P(X > x), or P(X < x)."""
        match = rules.tail(self.family.log_density, x, self.family.support, upper)
        if match is None:
            raise NotAvailableError(
                f"No integral rule gives the distribution function of the {self.family.name} distribution."
            )
        v, (low, high) = sp.Dummy("v", real=True), self.family.support
        defining = sp.Integral(sp.exp(self.family.log_density.xreplace({x: v})), (v, x, high) if upper else (v, low, x))
        return (
            Derivation.start(f"The log density of the {self.family.name} distribution", self.family.log_density)
            .then(f"Integrate the density {'above' if upper else 'below'} x by {match.rule}", lambda _: match.result)
            .checked("the integral of the density", defining)
            .put(self.mapping)
        )

    def _ordered(self) -> list[dict[str, float]]:
        """Check points for a law whose support is set by its parameters."""
        ends = [end.name for end in self.family.support if end.is_Symbol]
        return [dict(zip(ends, (0.3 * k, 1.1 + k), strict=False)) for k in (1, 2)]

    def sample(self, values: Point, size: Shape, rng: np.random.Generator, floor: float = -np.inf) -> Array:
        """Draws, each drawn again until it is above the floor."""
        draws = self.draw(values, size, rng)
        if floor > (known(self.support[0], values) if self.support[0] != -sp.oo else -np.inf):  # type: ignore[operator]
            while (low := draws <= floor).any():
                draws = np.where(low, self.draw(values, size, rng), draws)
        return draws

    def draw(self, values: Point, size: Shape, rng: np.random.Generator) -> Array:
        if self.family.sample is not None:
            return self.family.sample(rng, size, *compiled(*self.slots)(values))
        return self.spread(x).quantiles(rng.random(size), values)

    def share_below(self, floor: sp.Expr, values: Point) -> float:
        """The probability of a value at or below the floor."""
        if (known(self.support[0] - floor, values) if self.support[0] != -sp.oo else -1) >= 0:  # type: ignore[operator]
            return 0.0
        if self.support[1] != sp.oo and known(self.support[1] - floor, values) <= 0:  # type: ignore[operator]
            return 1.0
        if type(self) is LawForm:
            with suppress(NotAvailableError):
                return float(compiled(self.tail(upper=False).expr.xreplace({x: floor})).one(values))
        return max(0.0, float(-np.expm1(self.spread(x, floor).log_mass(values).log[0])))

    def targets(self, mean: float, sd: float) -> Targets:
        """Values for the slots that give about this mean and standard deviation."""
        return list(zip(self.slots, self.family.near(mean, sd), strict=True)) if self.family.near else []

    def declared(self) -> Sequence[tuple[Parameter, sp.Expr]]:
        return list(zip(self.family.parameters, self.slots, strict=True))

    def validate(self, values: Point) -> None:
        super().validate(values)
        low, high = self.support
        if low.is_finite and high.is_finite and (width := known(high - low, values)) is not None and width <= 0:
            raise ModelError(f"{self.describe(values)} has no width. Give a low end below the high end.")

    def describe(self, values: Mapping[str, float]) -> str:
        given = (f"{p.name}={show(slot, values)}" for p, slot in zip(self.family.parameters, self.slots, strict=True))
        return f"{self.family.name}({', '.join(given)})"


@dataclass(frozen=True)
class WearLaw(LawForm):
    """The law of the degradation at which a signal reaches a random level."""

    level: sp.Expr
    """The level at degradation x."""
    wear: sp.Expr
    """The degradation at level x."""

    @property
    def _levels(self) -> LawForm:
        return self.family(*self.slots)

    @property
    def support(self) -> rules.Support:
        lowest = 0 if self.wear.has(sp.log) else -sp.oo
        low, high = (
            self.wear.xreplace({x: sp.Max(end, lowest)}).xreplace({sp.zoo: -sp.oo}) for end in self._levels.support
        )
        if self.level.diff(x).is_positive:
            return low, high
        return high, sp.oo if low.is_infinite else low

    @property
    def centre(self) -> sp.Expr:
        return self.wear.xreplace({x: self._levels.centre})

    @property
    def scale(self) -> sp.Expr:
        return self._levels.scale * abs(self.wear.diff(x)).xreplace({x: self._levels.centre})

    def log_density(self, value: sp.Expr = x) -> sp.Expr:
        return (self._levels.log_density(self.level) + sp.log(abs(self.level.diff(x)))).xreplace({x: value})

    def draw(self, values: Point, size: Shape, rng: np.random.Generator) -> Array:
        return np.nan_to_num(compiled(self.wear).one({"x": self._levels.draw(values, size, rng)}), nan=-np.inf)

    def describe(self, values: Mapping[str, float]) -> str:
        return f"the degradation at which the level is {super().describe(values)}"


def _normalised(log: sp.Expr) -> sp.Expr:
    """Write log(c + w) as log(c) + log(1 + w/c), and so for roots. The constants then cancel, as L(0) = 1."""

    def unit_at_zero(node: sp.Expr) -> sp.Expr:
        start = node.args[0].xreplace({w: 0})
        inner = sp.expand(node.args[0] / start)
        return rules.open_log(start) + sp.log(inner) if isinstance(node, sp.log) else start**node.exp * inner**node.exp

    def shifted(node: sp.Expr) -> bool:
        root = node.is_Pow and node.exp == sp.S.Half
        return bool((root or isinstance(node, sp.log)) and node.args[0].has(w) and node.args[0].xreplace({w: 0}) != 0)

    opened = log.replace(sp.log, rules.open_log).replace(shifted, unit_at_zero)
    return sp.Add(*(sp.expand(c) * basis for basis, c in rules.separate(opened, w).items()))


class Law(Random):
    """The distribution of a threshold, a jump, or a parameter that varies from unit to unit.

    The classes of `symdeg.laws` are of this kind. `1 / distribution` is the distribution of the reciprocal.
    """

    family: ClassVar[LawFamily]
    form: LawForm

    def _given(self, *given: Value) -> None:
        binder = Binder()
        slots = binder.slots(self.family.parameters, given)
        binder.refuse_effects("a distribution")
        self._state(self.family(*slots), binder)

    def __rtruediv__(self, numerator: object) -> Self:
        if not (is_number(numerator) and numerator == 1):
            return NotImplemented
        result = self.subs()
        result.is_reciprocal = not self.is_reciprocal
        return result

    __array_ufunc__ = None  # so that a NumPy number leaves the operation to us

    def rvs(self, size: int | tuple[int, ...] | None = None, rng: Seed = None) -> FloatOrArray:
        """Draw random values.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default it is one number.
        rng : int or numpy.random.Generator, optional
            The seed or generator of the random numbers.

        Returns
        -------
        float or ndarray
            The values.
        """
        draws = self.form.sample(
            required_values(self, "Drawing from a distribution"), shape_of(size), generator_of(rng)
        )
        return (1 / draws if self.is_reciprocal else draws)[()]

    def __repr__(self) -> str:
        return ("1 / " if self.is_reciprocal else "") + super().__repr__()


def refuse_reciprocal(law: Law, purpose: str) -> None:
    if law.is_reciprocal:
        raise ModelError(
            f"{purpose} can't be the reciprocal of a distribution; only a parameter can. Give the distribution itself."
        )


def as_degradation(law: Law, level: sp.Expr, wear: sp.Expr) -> Law:
    """A distribution of levels as one of degradation. `level` and `wear` are inverse functions of x."""
    result = law.subs()
    result.form = WearLaw(law.form.family, law.form.slots, level, wear)
    return result
