"""Geometric Brownian motion."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symdeg.errors import NotAvailableError
from symdeg.models.clocks import bind_clock, describe_clock
from symdeg.models.families.wiener import DRIFT, SIGMA, WIENER
from symdeg.models.levy import LevyForm, LevyProcess
from symdeg.models.likelihood import UnitLikelihood
from symdeg.models.stated import Binder, Parameter, show
from symdeg.symbols import t, x


@dataclass(frozen=True)
class GeometricForm(LevyForm):
    start: sp.Expr = sp.S.One

    def signal(self) -> tuple[sp.Expr, sp.Expr]:
        return self.start * sp.exp(x), sp.log(x / self.start)

    def likelihood(self) -> UnitLikelihood:  # type: ignore[override]
        raise NotAvailableError(
            "To fit geometric Brownian motion, read the data with transform='log' and fit 'wiener'."
        )

    def describe(self, values: Mapping[str, float]) -> str:
        laws = {symbol: sp.Symbol(law.describe(values)) for symbol, law in self.effects}
        drift, sigma = (show(e.xreplace(laws), values) for e in (self.slots[0] + self.slots[1] ** 2 / 2, self.slots[1]))
        clock = "" if self.clock == t else f", clock={describe_clock(self.clock, values)}"
        return f"GeometricBrownianProcess(drift={drift}, sigma={sigma}, start={show(self.start, values)}{clock})"


class GeometricBrownianProcess(LevyProcess):
    """dX = drift X dt + sigma X dW, from X(0) = start. Thresholds and simulated paths are levels of X.

    By Itô's lemma log(X / start) is a Wiener process with drift `drift - sigma²/2`. That is the Z(t) of the transforms.
    """

    def __init__(self, drift: Any = None, sigma: Any = None, start: Any = 1.0, *, clock: Any = None) -> None:
        binder = Binder()
        growth, noise = binder.slots((DRIFT, SIGMA), [drift, sigma])
        effects, binder.effects = tuple(binder.effects), []
        origin = binder.slot(Parameter("start").symbol, start)
        binder.refuse_effects("GeometricBrownianProcess")
        self._state(
            GeometricForm(WIENER, (growth - noise**2 / 2, noise), effects, bind_clock(clock, binder), origin), binder
        )
