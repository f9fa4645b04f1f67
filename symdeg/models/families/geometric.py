"""Geometric Brownian motion: a Wiener process on the logarithm of the signal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Unpack

import sympy as sp

from symdeg.errors import ModelError, NotAvailableError
from symdeg.models.families.wiener import DRIFT, SIGMA, WIENER
from symdeg.models.form import Binder, Parameter, Value, show
from symdeg.models.group import Group
from symdeg.models.levy import LevyProcess
from symdeg.models.parts import Parts, assemble
from symdeg.models.paths.levy import LevyPath
from symdeg.models.scales.clocks import describe_clock
from symdeg.models.scales.level import LevelScale
from symdeg.symbols import t, x


@dataclass(frozen=True)
class GeometricScale(LevelScale):
    kind: ClassVar[str] = "geometric"
    start: sp.Expr

    def to_path(self) -> sp.Expr:
        return sp.log(x / self.start)

    def from_path(self) -> sp.Expr:
        return self.start * sp.exp(x)

    def require_likelihood(self) -> None:
        raise NotAvailableError(
            "To fit geometric Brownian motion, read the data with transform='log' and fit 'wiener'."
        )

    def constructor(self, group: Group) -> str:
        return "GeometricBrownianProcess"

    def describe_group(self, group: Group, values: Mapping[str, float], options: Sequence[str]) -> str:
        (growth, spread), shown = group.path.slots, group.population.shown(values)
        drift, sigma = (show(slot.xreplace(shown), values) for slot in (growth + spread**2 / 2, spread))
        clock = [] if group.clock == t else [f"clock={describe_clock(group.clock, values)}"]
        given = [f"drift={drift}", f"sigma={sigma}", f"start={show(self.start, values)}", *clock, *options]
        return f"GeometricBrownianProcess({', '.join(given)})"


class GeometricBrownianProcess(LevyProcess):
    """Geometric Brownian motion: dX = drift X dt + sigma X dW. Thresholds and simulated paths are levels of X.

    By Itô's lemma, log(X / start) is a Wiener process with the drift `drift - sigma²/2`. That logarithm is the Z(t) of
    the derived transforms, and a measurement error adds to it.

    Parameters
    ----------
    drift : float or str, optional
        The relative growth per unit of time.
    sigma : float or str, optional
        The volatility.
    start : float, default 1
        The level X(0).
    **parts
        `clock`, `noise` and `start_sd`, as described under `Process`.
    """

    def __init__(self, drift: Value = None, sigma: Value = None, start: Value = 1.0, **parts: Unpack[Parts]) -> None:
        binder = Binder()
        origin = binder.slot(Parameter("start").symbol, start)
        binder.refuse_effects("GeometricBrownianProcess")
        growth, spread = binder.slots((DRIFT, SIGMA), [drift, sigma])
        if parts.get("level_scale") is not None:
            raise ModelError("Geometric Brownian motion is on the log scale already. Leave level_scale out.")
        model = assemble(LevyPath(WIENER, (growth - spread**2 / 2, spread)), binder, parts)
        self._state(replace(model, scale=GeometricScale(origin)), binder)
