"""A stress that scales the amount of degradation. The gauge's error stays as it is."""

from dataclasses import dataclass, fields, replace
from typing import ClassVar, Literal

import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.models.group import NormalStep, Path
from symdeg.models.likelihood import reading
from symdeg.models.measurement import Measurement
from symdeg.models.scales.level import LevelScale
from symdeg.symbolic.compiling import Point
from symdeg.symbolic.derivation import Derivation
from symdeg.symbols import x


@dataclass(frozen=True)
class ScaledPath(Path):
    """A multiple of a path, as far as its likelihood needs it. The multiple may differ from unit to unit."""

    path: Path
    factor: sp.Expr

    def __post_init__(self) -> None:
        if self.path.spacing() is not None or self.path.stands_still({}):
            raise NotAvailableError("Stress can't scale the amount of a process that counts jumps. Use effect='time'.")

    @property
    def observations(self) -> str:  # type: ignore[override]
        return self.path.observations

    def falls(self, values: Point) -> bool:
        return self.path.falls(values)

    def wanders(self) -> bool:
        return self.path.wanders()

    @property
    def _undone(self) -> dict[sp.Symbol, sp.Expr]:
        return {x: x / self.factor, reading: reading / self.factor}

    def log_density(self) -> Derivation:
        found = self.path.log_density().put(self._undone, "Divide the degradation by the amount factor")
        return found.then("Add the logarithm of the Jacobian", lambda log: log - self.factor.args[0])

    def step_tails(self) -> tuple[sp.Expr, sp.Expr]:
        below, above = (tail.xreplace(self._undone) for tail in self.path.step_tails())
        return below, above

    def curve(self) -> sp.Expr | None:
        return None if (curve := self.path.curve()) is None else self.factor * curve

    def normal_step(self) -> NormalStep | None:
        if (step := self.path.normal_step()) is None:
            return None
        return NormalStep(self.factor * step.drift, *(self.factor**2 * variance for variance in step[1:]))


def scaled_path(path: Path, factor: sp.Expr) -> Path:
    return path if factor == 1 else ScaledPath(path, factor)


@dataclass(frozen=True)
class ScaledLevel(LevelScale):
    """Under one constant stress, the same is a change of the level scale."""

    kind: ClassVar[str] = "amount"
    scale: LevelScale
    factor: sp.Expr

    def to_path(self) -> sp.Expr:
        return self.scale.to_path() / self.factor

    def from_path(self) -> sp.Expr:
        return self.scale.from_path().xreplace({x: self.factor * x})

    def log_slope(self) -> sp.Expr:
        return self.scale.log_slope() - sp.log(self.factor)

    def signal(self) -> tuple[sp.Expr, Literal["rising", "falling"]]:
        return self.scale.signal()

    def require_likelihood(self) -> None:
        self.scale.require_likelihood()


def on_scaled_level(measurement: Measurement, factor: sp.Expr) -> Measurement:
    """The gauge as it looks on that scale."""
    sizes = {field.name: getattr(measurement, field.name) for field in fields(measurement)}
    return replace(measurement, **{name: own / factor for name, own in sizes.items() if isinstance(own, sp.Expr)})
