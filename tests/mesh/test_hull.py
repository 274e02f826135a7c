import math

import numpy as np
import pytest
from geometry_twins import grid
from scipy.spatial import ConvexHull

from mtp2core._kernels.integral import determinants
from mtp2core._mesh import hull as hulls
from mtp2core._mesh.hull import hull_of


def as_sets(simplices):
    return set(map(frozenset, simplices.tolist()))


@pytest.mark.parametrize("d", [2, 3, 4, 5, 7])
def test_scattered_points_get_the_upper_facets_of_qhull(d, monkeypatch):
    monkeypatch.setattr(hulls, "exact_upper_hull", None)
    rng = np.random.default_rng(d)
    points = rng.standard_normal((200 // d, d))
    hull = hull_of(points)
    for noise in (0.01, 1, 100):  # one workspace serves every call
        heights = noise * rng.standard_normal(len(points)) - (points**2).sum(1)
        lifted, simplices = ConvexHull(np.column_stack([points, heights])), hull.lift(heights)
        assert as_sets(simplices) == as_sets(lifted.simplices[lifted.equations[:, d] > 0])
        volume = determinants(points, simplices).sum() / math.factorial(d)
        assert volume == pytest.approx(ConvexHull(points).volume, rel=1e-12)
    assert set(hull.corners) == set(ConvexHull(points).vertices)


@pytest.mark.parametrize("sizes", [(5, 4, 3), (3, 3, 3, 3)])
@pytest.mark.parametrize("curvature", [1, 0, -1])
def test_tied_heights_on_a_skewed_lattice_give_a_concave_tiling(sizes, curvature):
    d, lattice = len(sizes), grid(*sizes)
    skew = np.eye(d) + np.random.default_rng(0).uniform(-0.3, 0.3, (d, d))
    points, heights = (lattice - lattice.mean(0)) @ skew, -curvature * (lattice**2).sum(1) + 0.0
    simplices = hull_of(points).lift(heights)
    sizes_of = determinants(points, simplices)
    volume = np.prod(np.subtract(sizes, 1)) * np.linalg.det(skew) * math.factorial(d)
    assert sizes_of.sum() == pytest.approx(volume, rel=1e-12)
    solid = simplices[sizes_of > 1e-9]
    design = np.column_stack([points, np.ones(len(points))])
    planes = np.linalg.solve(design[solid], heights[solid][..., None])[..., 0]
    assert (planes @ design.T - heights).min() > -1e-8


def test_exact_arithmetic_takes_over_when_every_retry_fails(monkeypatch):
    points = np.random.default_rng(0).standard_normal((40, 3))
    heights = -(points**2).sum(1)
    lifted = ConvexHull(np.column_stack([points, heights]))
    monkeypatch.setattr(hulls, "RETRIES", ())
    expected = lifted.simplices[lifted.equations[:, 3] > 0]
    assert as_sets(hull_of(points).lift(heights)) == as_sets(expected)


def test_too_many_simplices_are_refused(monkeypatch):
    monkeypatch.setattr(hulls, "MAX_SIMPLICES", 100)
    points = np.random.default_rng(0).standard_normal((100, 3))
    with pytest.raises(OverflowError):
        hull_of(points).lift(-(points**2).sum(1))
