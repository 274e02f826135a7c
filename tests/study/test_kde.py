import numpy as np
import pytest
from scipy import stats

from mtp2core import study
from mtp2core.study._kde import KernelEstimate


@pytest.mark.parametrize("name", ["gamma:d=1", "gaussian:rho=0.9,stretch=5"])
def test_binning_matches_scipy(name):
    points = study.draw(name, 2000, 0)
    queries = points[:300] * 1.1
    exact = stats.gaussian_kde(points.T).pdf(queries.T)
    assert np.abs(np.exp(KernelEstimate(points).logpdf(queries)) - exact).max() < 1e-3 * exact.max()
