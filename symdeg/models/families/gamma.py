"""The gamma process."""

from typing import Unpack

from symdeg.models import laws
from symdeg.models.family import Family
from symdeg.models.form import Parameter, Value
from symdeg.models.levy import LevyProcess
from symdeg.models.parts import Parts
from symdeg.symbols import t

SHAPE, RATE = Parameter("shape"), Parameter("rate")
GAMMA = Family("GammaProcess", (SHAPE, RATE), marginal=laws.Gamma.family(SHAPE.symbol * t, RATE.symbol)).register()


class GammaProcess(LevyProcess):
    """The gamma process: degradation that only rises, by many small jumps. Z(t) ~ Gamma(shape t, rate).

    The mean degradation per unit of time is shape / rate.

    Parameters
    ----------
    shape : float, str or distribution, optional
        The shape parameter per unit of time.
    rate : float, str or distribution, optional
        The rate parameter, which is 1 / scale.
    **parts
        `clock`, `level_scale`, `noise` and `start_sd`, as described under `Process`.

    Examples
    --------
    >>> import symdeg as sd
    >>> print(f"{sd.GammaProcess(shape=2, rate=3).mean_crossing(10):.1f}")
    15.0
    >>> list(sd.GammaProcess(rate=sd.laws.Gamma()).params)  # each unit has its own rate
    ['shape', 'rate_shape', 'rate_rate']
    """

    def __init__(self, shape: Value = None, rate: Value = None, **parts: Unpack[Parts]) -> None:
        self._member(GAMMA, [shape, rate], parts)
