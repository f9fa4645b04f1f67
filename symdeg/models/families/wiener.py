"""The Wiener process with drift."""

import math
from typing import Unpack

import sympy as sp

from symdeg.models import laws
from symdeg.models.family import Family
from symdeg.models.form import Parameter, Value
from symdeg.models.levy import LevyProcess
from symdeg.models.parts import Parts
from symdeg.symbols import t

DRIFT, SIGMA = Parameter("drift", -math.inf), Parameter("sigma")
WIENER = Family(
    "WienerProcess", (DRIFT, SIGMA), marginal=laws.Normal.family(DRIFT.symbol * t, SIGMA.symbol * sp.sqrt(t))
).register()


class WienerProcess(LevyProcess):
    """The Wiener process: degradation that drifts, and can rise and fall. Z(t) ~ Normal(drift t, sigma² t).

    A unit fails when it first reaches the threshold.

    Parameters
    ----------
    drift : float, str or distribution, optional
        The mean degradation per unit of time. If it is negative, some units never fail.
    sigma : float, str or distribution, optional
        The standard deviation of the degradation in one unit of time.
    **parts
        `clock`, `level_scale`, `noise` and `start_sd`, as described under `Process`.

    Examples
    --------
    >>> import symdeg as sd
    >>> print(f"{sd.WienerProcess(drift=2, sigma=1).lifetime(10).mean():.1f}")
    5.0
    """

    def __init__(self, drift: Value = None, sigma: Value = None, **parts: Unpack[Parts]) -> None:
        self._member(WIENER, [drift, sigma], parts)
