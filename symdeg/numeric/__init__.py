"""Array kernels that know no model."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Random = int | np.random.Generator | np.random.SeedSequence | None
