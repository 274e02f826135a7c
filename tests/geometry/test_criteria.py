import numpy as np
import pytest
from geometry_twins import grid

from mtp2core.geometry import is_llc_gaussian, is_mtp2_gaussian, is_tidy, min_max_closure


@pytest.mark.parametrize(
    ("points", "mtp2", "llc"),
    [
        (grid(2, 2, 2, 2), True, True),
        (grid(2, 2, 2) * [1, 2, 3], True, False),
        (grid(2, 2, 2)[1:], False, False),
        (grid(3, 4), True, True),
        (grid(3, 1, 4), True, True),
        (np.repeat(grid(3, 3, 3), 2, axis=0), False, True),
        (min_max_closure(np.random.default_rng(0).random((9, 2))), True, False),
        ([[0, 1], [1, 0]], False, False),
        ([0, 1, 3], True, False),
        ([[0, 0], [1, 1], [2, 2]], True, True),
    ],
)
def test_tidy(points, mtp2, llc):
    assert is_tidy(points, "mtp2") is mtp2
    assert is_tidy(points, "llc") is llc


@pytest.mark.parametrize("seed", range(12))
def test_gaussian_criteria_match_the_defining_inequalities(seed):
    rng = np.random.default_rng(seed)
    precision = np.triu(rng.choice([-1, -1, -0.5, 0, 0.3], (3, 3)), 1)
    precision = precision + precision.T + np.diag(rng.permutation([1.2, 3, 4]))
    u, v = rng.normal(size=(2, 4000, 3))

    def holds(alpha):
        points = [np.minimum(u + alpha, v), np.maximum(u, v - alpha), u, v]
        logs = [-((x @ precision) * x).sum(1) for x in points]
        return (logs[0] + logs[1] >= logs[2] + logs[3] - 1e-9).all()

    for matrix in ({"precision": precision}, {"cov": np.linalg.inv(precision)}):
        assert is_mtp2_gaussian(**matrix) == holds(0)
        assert is_llc_gaussian(**matrix) == (holds(0) and holds(0.3))


def test_zeros_of_the_precision_survive_inversion():
    times = np.arange(1, 41) / 7
    brownian = np.minimum.outer(times, times)
    scales = np.logspace(-8, 8, 40)
    assert is_llc_gaussian(brownian)
    assert is_mtp2_gaussian(brownian * np.outer(scales, scales))
    assert not is_llc_gaussian(brownian * np.outer(scales, scales))
    assert not is_mtp2_gaussian([[1, -1e-12], [-1e-12, 1]])


@pytest.mark.parametrize(
    ("cov", "message"),
    [
        ([1, 2], r"\(d, d\)"),
        ([[1, 2], [2, 1]], "positive definite"),
        ([[1, 1], [1, 1]], "positive definite"),
        ([[0, 0], [0, 1]], "positive definite"),
        ([[1, 0.5], [0, 1]], "symmetric"),
        ([[1, np.nan], [0, 1]], "NaN"),
    ],
)
def test_bad_covariances(cov, message):
    with pytest.raises(ValueError, match=message):
        is_mtp2_gaussian(cov)


def test_one_matrix_is_needed():
    with pytest.raises(TypeError, match="exactly one"):
        is_llc_gaussian(np.eye(2), precision=np.eye(2))
