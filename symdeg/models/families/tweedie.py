"""The Tweedie processes, whose variance is a power of their mean."""

from functools import cached_property
from typing import Unpack

import numpy as np
import sympy as sp

from symdeg.errors import ModelError
from symdeg.models.family import Family, recognise
from symdeg.models.form import Parameter, Value, known
from symdeg.models.levy import LevyProcess
from symdeg.models.parts import Parts
from symdeg.numeric import Array, Shape
from symdeg.symbolic.compiling import Point, compiled
from symdeg.symbolic.derivation import Derivation
from symdeg.symbolic.removable import at_limits
from symdeg.symbols import t, w, x

MEAN, DISPERSION, POWER = Parameter("mean"), Parameter("dispersion"), Parameter("power", 1.0)
_mean, _dispersion, _power = MEAN.symbol, DISPERSION.symbol, POWER.symbol
_SHAPE, _SCALE = (2 - _power) / (_power - 1), (_power - 1) * _dispersion * _mean ** (_power - 1)
_JUMPS = _mean / sp.gamma(1 + _SHAPE) * _SCALE ** (-1 - _SHAPE) * x ** (_SHAPE - 1) * sp.exp(-x / _SCALE)


class _Tweedie(Family):
    @cached_property
    def exponent(self) -> Derivation:
        """The slope m of the exponent is the mean of a tilted member, and falls at the rate of its variance."""
        m, ratio = sp.Symbol("m", positive=True), sp.Symbol("r", positive=True)

        def integral(weight: sp.Expr) -> sp.Expr:
            """Of weight dw, while m falls from the mean to the share r of it."""
            antiderivative = sp.powsimp(sp.integrate(sp.powsimp(weight / variance.expr), m, conds="none"))
            return sp.factor_terms(
                antiderivative.xreplace({m: _mean})
                * (1 - antiderivative.xreplace({m: ratio}) / antiderivative.xreplace({m: sp.S.One}))
            )

        variance = Derivation.start("The variance of a member whose mean is m", _dispersion * m**_power)
        both = variance.found(
            "Integrate dw = -dm / variance, and dφ = m dw, as m falls from the mean to the share r of it",
            sp.Eq(
                sp.ImmutableMatrix([w, sp.Symbol("phi")]),
                sp.ImmutableMatrix([integral(sp.S.One), integral(m)]),
                evaluate=False,
            ),
        )
        share = ratio ** (1 - _power)
        (root,) = sp.solve(sp.Eq(w, both.expr.rhs[0].xreplace({share: m})), m, simplify=False, check=False)
        base = 1 + sp.powsimp(sp.factor(root - 1))
        found = both.found(
            "Solve the first for r, and put that into the second",
            both.expr.rhs[1].xreplace({ratio ** (2 - _power): base ** ((2 - _power) / (1 - _power))}),
        )
        defining = sp.Integral((1 - sp.exp(-w * x)) * _JUMPS, (x, 0, sp.oo))
        return found.checked("the Lévy-Khintchine integral", defining, points=[{"power": 1.4}, {"power": 2.6}])

    def special_case(self, slots: tuple[sp.Expr, ...], values: Point) -> tuple[Family, tuple[sp.Expr, ...]] | None:
        if (power := known(slots[2], values)) is not None and power < 1 and power != 0:
            raise ModelError(
                f"power is {power:g}, and no Tweedie process with upward jumps has that. Give 0, or 1 or more."
            )
        if power not in (0, 1, 2, 3):
            return None
        exponent = at_limits(self.exponent.expr, {"power": power}).xreplace({_power: sp.Integer(power)})
        family, own = recognise(exponent)  # type: ignore[misc]
        return family, tuple(slot.xreplace(dict(zip(self.symbols, slots, strict=True))) for slot in own)


def _draw(rng: np.random.Generator, size: Shape, *given: Array) -> Array | None:
    """Below the power 2, a Poisson number of gamma jumps."""
    if np.any(given[-1] >= 2):
        return None
    at = dict(zip(("t", "mean", "dispersion", "power"), given, strict=True))
    count, shape, scale = compiled(t * _mean / (_SHAPE * _SCALE), _SHAPE, _SCALE)(at)
    return rng.gamma(shape * rng.poisson(np.minimum(count, 1e18), size), scale)


TWEEDIE = _Tweedie("TweedieProcess", (MEAN, DISPERSION, POWER), levy_density=_JUMPS, sample=_draw).register()


class TweedieProcess(LevyProcess):
    """The Tweedie process, whose variance is a power of its mean.

    The powers 0, 1, 2 and 3 give the Wiener, Poisson, gamma and inverse Gaussian processes, with their closed forms,
    and the model then prints as that process. Between 1 and 2 it is a compound Poisson process with gamma jumps, and
    above 2 it is a tempered stable process.

    Parameters
    ----------
    mean : float, str or distribution, optional
        The mean degradation per unit of time.
    dispersion : float, str or distribution, optional
        The variance per unit of time is `dispersion * mean**power`.
    power : float or str, optional
        The power. Leave it out to let the data choose among the processes.
    **parts
        `clock`, `level_scale`, `noise` and `start_sd`, as described under `Process`.
    """

    def __init__(
        self, mean: Value = None, dispersion: Value = None, power: Value = None, **parts: Unpack[Parts]
    ) -> None:
        self._member(TWEEDIE, [mean, dispersion, power], parts)
