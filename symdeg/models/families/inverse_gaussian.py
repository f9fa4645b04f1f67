"""The inverse Gaussian process."""

from typing import Unpack

from symdeg.models import laws
from symdeg.models.family import Family
from symdeg.models.form import Parameter, Value
from symdeg.models.levy import LevyProcess
from symdeg.models.parts import Parts
from symdeg.symbols import t

MEAN, SHAPE = Parameter("mean"), Parameter("shape")
INVERSE_GAUSSIAN = Family(
    "InverseGaussianProcess", (MEAN, SHAPE), marginal=laws.InverseGaussian.family(MEAN.symbol * t, SHAPE.symbol * t**2)
).register()


class InverseGaussianProcess(LevyProcess):
    """The inverse Gaussian (IG) process: degradation that only rises. Z(t) ~ IG(mean t, shape t²).

    Parameters
    ----------
    mean : float, str or distribution, optional
        The mean degradation per unit of time.
    shape : float, str or distribution, optional
        The shape parameter. The variance per unit of time is mean³ / shape, and the η of Morita (2017) is shape /
        mean².
    **parts
        `clock`, `level_scale`, `noise` and `start_sd`, as described under `Process`.

    Examples
    --------
    >>> import symdeg as sd
    >>> print(f"{sd.InverseGaussianProcess(mean=2, shape=30).mean_crossing(10):.1f}")
    5.0
    """

    def __init__(self, mean: Value = None, shape: Value = None, **parts: Unpack[Parts]) -> None:
        self._member(INVERSE_GAUSSIAN, [mean, shape], parts)
