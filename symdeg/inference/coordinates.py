"""Coordinates in which a search is unconstrained and doesn't depend on the units of time and level."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.special import expit, logit

from symdeg.models.form import forms
from symdeg.models.model import Model
from symdeg.models.scales.exposure import under_constant_stress
from symdeg.numeric import Array
from symdeg.symbolic.compiling import compiled


def ranges(form: Model, free: Sequence[sp.Symbol]) -> tuple[Array, Array]:
    """The lowest and the highest value of each parameter."""
    bounded = {
        slot: (p.low, p.high) for node in forms(form) for p, slot in node.declared() if p.high < np.inf or p.low > 0
    }
    low, high = np.reshape([bounded.get(s, (0.0 if s.is_positive else -np.inf, np.inf)) for s in free], (-1, 2)).T
    return low, high


class ClockScaling(NamedTuple):
    log: sp.Expr
    """The logarithm of the clock's reading at the horizon."""
    at: Mapping[str, float]
    """The origin, with the horizon."""
    reading: float
    """That logarithm there."""
    powers: Array


class Coordinates:
    """0 is the origin's values. A positive parameter moves by its logarithm, a share by its logit, and a real one in
    units of its `scale`.

    When a clock's parameter moves, a rate per unit of that clock must move with it by many orders of magnitude. So each
    parameter is multiplied by the clock's reading at the `horizon`, to its `power`, before it is mapped.
    """

    def __init__(
        self,
        form: Model,
        free: Sequence[sp.Symbol],
        origin: Mapping[str, float],
        scales: Array,
        powers: Array,
        horizon: Mapping[str, float],
        first: Mapping[str, float],
    ) -> None:
        """`first` are the values at which the scales were taken."""
        self.names, self._origin, self._powers = [s.name for s in free], {**origin, **horizon}, powers
        self.low, self.high = ranges(form, free)
        self._start = np.array([origin[name] for name in self.names])
        log = sp.log(under_constant_stress(form.operational_time()), evaluate=False)
        self._clock = compiled(log, *(log.diff(symbol) for symbol in free)) if log.has(*free) else None
        self._reading, scaled_at = (
            self._clock.one({**at, **horizon}) if self._clock else 0.0 for at in (origin, first)
        )
        self.scaling = (self.low == 0) & (self.high == np.inf) & ~np.array([log.has(s) for s in free], dtype=bool)
        """Which parameters are sizes: positive, with no upper limit, and no part of the clock."""
        self._scales = scales * np.exp(powers * (scaled_at - self._reading))

    def clock(self) -> ClockScaling:
        """How the parameters move with the clock."""
        if self._clock is None:
            return ClockScaling(sp.S.Zero, self._origin, 0.0, np.zeros(len(self.names)))
        return ClockScaling(self._clock.exprs[0], self._origin, float(self._reading), self._powers.round(9))

    def overflows(self, values: Mapping[str, float]) -> bool:
        """Whether the clock reads so much, or so little, that the square of a rate on it is about to be lost."""
        if self._clock is None:
            return False
        limit = max(np.log(1e100), 3 * abs(np.log(self._origin["t"])))
        return bool(abs(self._clock.one({**self._origin, **values})) > limit)

    def values(self, z: Array) -> tuple[dict[str, float], Array]:
        """The parameters at z, and their Jacobian."""
        with np.errstate(all="ignore"):
            width, bounded, real = self.high - self.low, self.high < np.inf, self.low < 0
            share = expit(logit((self._start - self.low) / width) + z)
            values = np.where(
                bounded,
                self.low + width * share,
                np.where(real, self._start + self._scales * z, self.low + (self._start - self.low) * np.exp(z)),
            )
            jacobian = np.diag(
                np.where(bounded, width * share * (1 - share), np.where(real, self._scales, values - self.low))
            )
            if self._clock:
                reading, *slopes = self._clock({**self._origin, **dict(zip(self.names, values, strict=True))})
                factor = np.exp(self._powers * (self._reading - reading))
                values = values * factor
                jacobian = factor[:, None] * jacobian - np.outer(self._powers * values, np.array(slopes) @ jacobian)
        return dict(zip(self.names, values, strict=True)), jacobian
