import numpy as np
import pytest
from scipy import stats

from symdeg.numeric.normality import ranks, shapiro_wilk
from tests.compare import close


@pytest.mark.parametrize("size", [6, 8, 11, 12, 13, 240, 5000])
@pytest.mark.parametrize("skew", [1e-6, 0.1, 1.5])
def test_shapiro_wilk_is_scipys(size, skew):
    """SciPy's normal scores have seven digits, which limits the agreement."""
    values = np.expm1(skew * np.random.default_rng(size).standard_normal(size)) / skew
    (w, p), expected = shapiro_wilk(values), stats.shapiro(values)
    assert w == close(expected.statistic, rel=1e-7)
    assert p == close(expected.pvalue, rel=1e-4)


def test_ranks_share_ties():
    values = np.array([[3, np.inf], [1, 2], [3, np.inf], [0, np.inf]])
    assert ranks(values).tolist() == [[3.5, 3], [2, 1], [3.5, 3], [1, 3]]
