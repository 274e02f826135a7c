import numpy as np
import pytest

from mtp2core._kernels.points import curve_order, transformed


@pytest.mark.parametrize("d", [1, 2, 5])
def test_transformed_points_are_those_of_numpy(d):
    rng = np.random.default_rng(d)
    points, centre, matrix = rng.normal(size=(d, 40)).T, rng.normal(size=d), rng.normal(size=(d, 3))
    np.testing.assert_allclose(
        transformed(points, centre, matrix), (points - centre) @ matrix, atol=1e-14
    )


@pytest.mark.parametrize("d", [2, 3, 4])
def test_the_curve_visits_every_point_by_short_steps(d):
    points = np.random.default_rng(d).normal(size=(5000, d))
    order = curve_order(points)
    assert sorted(order) == list(range(len(points)))
    along, shuffled = (
        np.linalg.norm(np.diff(each, axis=0), axis=1).mean() for each in (points[order], points)
    )
    assert along < shuffled / 3


@pytest.mark.parametrize("d", [2, 14, 30])
def test_the_curve_takes_any_numbers(d):
    points = np.random.default_rng(0).choice([0, -1, 1e300, -1e17, np.inf, np.nan], (50, d))
    assert sorted(curve_order(points)) == list(range(50))
