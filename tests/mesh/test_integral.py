from fractions import Fraction
from functools import cache

import mpmath
import numpy as np
import pytest
from integral_twins import NumpyIntegral, exact_derivatives
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import coo_array
from scipy.spatial import Delaunay
from validity import exact_size

from mtp2core import TooLargeError
from mtp2core._kernels.integral import PATHS, determinants, fine_determinants
from mtp2core._mesh import integral as _integral
from mtp2core._mesh.integral import SimplexIntegral

SPREADS = [0, 1e-15, 1e-8, 1e-3, 0.3, 1, 2.9, 3.1, 8, 15.9, 16.1, 40, 700, 1e4, 1e6, 1e9, 1e15]


@pytest.fixture(params=PATHS)
def path(request, monkeypatch):
    monkeypatch.setattr(SimplexIntegral, "_path", PATHS.index(request.param))


def derivatives(integral, heights):
    """Value, gradient and sparse symmetric Hessian."""
    gradient, entries = np.full(len(heights), np.nan), np.full(len(integral.pairs), np.nan)
    value = integral(heights, gradient, entries)
    i, j = integral.pairs.T
    half = coo_array((np.where(i == j, entries / 2, entries), (i, j)), (len(heights),) * 2)
    return value, gradient, (half + half.T).tocsr()


def unit_simplices(count, d):
    """Copies of the unit simplex that share no point."""
    points = np.tile(np.eye(d + 1, d), (count, 1))
    return SimplexIntegral(points, np.arange(len(points)).reshape(count, d + 1))


def mesh(d, n, steepness, seed=0):
    points = np.random.default_rng(seed).standard_normal((n, d))
    if d == 1:
        order = np.argsort(points[:, 0])
        simplices = np.column_stack([order[:-1], order[1:]])
    else:
        simplices = Delaunay(points).simplices
    return points, simplices, -steepness * (points**2).sum(1)


@cache
def hard_cases(d):
    """Heights that are scattered, clustered at the top, at the bottom and at both, with answers."""
    rng, rows = np.random.default_rng(d), []
    for spread in SPREADS if d <= 4 else SPREADS[::4]:
        jitter = rng.uniform(size=d + 1) * rng.choice([0, 1e-9, 1e-2, 1]) * min(spread, 1)
        lone, halves = np.arange(d + 1) == 0, np.arange(d + 1) % 2
        for depths in (rng.uniform(size=d + 1), lone, ~lone, halves):
            depths = depths - depths.astype(float).min()
            rows.append(rng.permutation(rng.uniform(-30, 30) - spread * depths - jitter))
    rows = rng.permutation(rows)
    return rows, [exact_derivatives(row) for row in rows]


@pytest.mark.parametrize("d", [1, 2, 3, 4, 7])
def test_every_entry_matches_mpmath(d, path):
    rows, answers = hard_cases(d)
    integral = unit_simplices(len(rows), d)
    value, gradient, hessian = derivatives(integral, rows.ravel())
    masses, hessian = integral.masses(rows.ravel()), hessian.toarray()
    for t, (mass, first, second) in enumerate(answers):
        own = slice(t * (d + 1), (t + 1) * (d + 1))
        assert_allclose(masses[t], mass, rtol=3e-14)
        assert_allclose(gradient[own], first, rtol=3e-14)
        assert_allclose(hessian[own, own], second, rtol=3e-14)
    assert_allclose(value, masses.sum(), rtol=1e-14)


@pytest.mark.parametrize("d", [20, 64])
@pytest.mark.parametrize("spread", [0, 10, 300])
def test_high_dimension_with_one_raised_corner(d, spread):
    heights = np.append(np.zeros(d), spread)
    value, gradient, hessian = derivatives(unit_simplices(1, d), heights)
    assert_allclose(value, float(mpmath.hyp1f1(1, d + 1, spread) / mpmath.factorial(d)), rtol=1e-13)
    assert_allclose(gradient.sum(), value, rtol=1e-13)
    assert_allclose(hessian.sum(axis=1), gradient, rtol=1e-13)


@pytest.mark.parametrize(
    ("heights", "mass"),
    [
        ([-1e9, -1e9, -1e9], 0),
        ([-1e9, -2e9, -3e9], 0),
        ([0, 0, -1e300], 1e-300),
        ([0, 0, -np.inf], 0),
        ([-np.inf] * 3, 0),
        ([710, 710, 710], np.exp(355) / 2 * np.exp(355)),
        ([720, -1e6, -1e6], np.exp(360) / 1000720**2 * np.exp(360)),
        ([2000, 2000, 2000], np.inf),
        ([1e300, 0, 0], np.inf),
        ([np.nan, 0, 0], np.nan),
        ([0, np.nan, -100], np.nan),
    ],
)
@pytest.mark.parametrize("copies", [1, 8])  # part of a vector, and whole vectors
def test_extreme_heights(heights, mass, copies, path):
    integral, heights = unit_simplices(copies, 2), np.tile(heights, copies).astype(float)
    _, gradient, hessian = derivatives(integral, heights)
    value = integral.masses(heights)
    assert_allclose(value, mass, rtol=1e-13, atol=1e-306)
    if not np.isnan(mass):
        assert (gradient >= 0).all() and (hessian.data >= 0).all()


@pytest.mark.parametrize("d", [1, 2, 3, 4])
@pytest.mark.parametrize("steepness", [0.5, 30])
def test_mesh_matches_numpy_twin(d, steepness, path):
    points, simplices, heights = mesh(d, 60, steepness)
    integral = SimplexIntegral(points, simplices)
    value, gradient, hessian = derivatives(integral, heights)
    twin = derivatives(NumpyIntegral(points, simplices), heights)
    assert_allclose(value, twin[0], rtol=1e-11)
    assert_allclose(gradient, twin[1], rtol=1e-10)
    assert_allclose(hessian.toarray(), twin[2].toarray(), rtol=1e-10)
    assert len(np.unique(integral.pairs, axis=0)) == len(integral.pairs)


@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_instruction_sets_agree(d, monkeypatch):
    points, simplices, heights = mesh(d, 1500 // d**2, 5)
    integral = SimplexIntegral(points, simplices)
    best = derivatives(integral, heights)
    for path in range(len(PATHS)):
        monkeypatch.setattr(SimplexIntegral, "_path", path)
        value, gradient, hessian = derivatives(integral, heights)
        assert_allclose(value, best[0], rtol=1e-14)
        assert_allclose(gradient, best[1], rtol=1e-14)
        assert_allclose(hessian.data, best[2].data, rtol=1e-14)


@pytest.mark.parametrize("d", [1, 2, 3, 4, 5])
def test_lower_orders_agree_with_the_full_call(d, path):
    points, simplices, heights = mesh(d, 30, 5)
    integral, alone = SimplexIntegral(points, simplices), np.empty(len(points))
    value, gradient, _ = derivatives(integral, heights)
    assert_allclose([integral(heights), integral(heights, alone)], value, rtol=1e-15)
    assert_allclose(alone, gradient, rtol=1e-15)
    assert integral(heights, None, np.empty(len(integral.pairs))) == value


def test_parts_give_the_same_bits_for_any_thread_count(monkeypatch):
    points, simplices, heights = mesh(2, 500, 5)
    whole = derivatives(SimplexIntegral(points, simplices), heights)
    monkeypatch.setattr(_integral, "PART_ENTRIES", 600)
    one, three = (derivatives(SimplexIntegral(points, simplices, None, n), heights) for n in (1, 3))
    assert one[0] == three[0] == pytest.approx(whole[0], rel=1e-14)
    assert_array_equal(one[1], three[1])
    assert_array_equal(one[2].data, three[2].data)
    assert_allclose(one[1], whole[1], rtol=1e-13)
    assert_allclose(one[2].toarray(), whole[2].toarray(), rtol=1e-13)


def test_shares_mix_triangulations():
    square, heights = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]]), np.array([0.0, 1, 2, -1])
    rising, falling = [[0, 1, 3], [0, 2, 3]], [[0, 1, 2], [1, 2, 3]]
    mixed = SimplexIntegral(square, rising + falling, np.array([0.3, 0.3, 0.7, 0.7]))
    apart = [SimplexIntegral(square, simplices)(heights) for simplices in (rising, falling)]
    assert mixed(heights) == pytest.approx(0.3 * apart[0] + 0.7 * apart[1], rel=1e-15)


def test_sliver_areas_are_relatively_accurate():
    rng = np.random.default_rng(0)
    along = rng.standard_normal(60) * 10 ** rng.uniform(-3, 6, 60)
    points = np.column_stack([along, 0.7 * along + 1e-7 * rng.standard_normal(60)])
    exact = [
        float(abs((bx - ax) * (cy - ay) - (by - ay) * (cx - ax)))
        for ax, ay, bx, by, cx, cy in (map(Fraction, row) for row in points.reshape(20, 6))
    ]
    integral = SimplexIntegral(points, np.arange(60).reshape(20, 3))
    assert_allclose(integral.determinants, exact, rtol=1e-14)


def test_flat_and_absent_simplices_weigh_nothing():
    points, gradient = np.eye(4, 3), np.ones(4)
    for simplices in ([[0, 1, 2, 2]], np.empty((0, 4), dtype=int)):
        assert SimplexIntegral(points, simplices)(np.full(4, 3000.0), gradient) == 0
        assert not gradient.any()


def test_bad_arguments_never_reach_the_kernel():
    points, integral = np.eye(3, 2), unit_simplices(1, 2)
    for simplices in ([[0, 1, 3]], [[0, 1, -1]], [[0, 1]], [[0, 1, 2**32 + 2]]):
        with pytest.raises(ValueError, match="simplices must"):
            SimplexIntegral(points, simplices)
    with pytest.raises(TooLargeError):
        unit_simplices(1, 65)
    for sizes, name in [((2, 3, 6), "heights"), ((3, 2, 6), "gradient"), ((3, 3, 5), "hessian")]:
        with pytest.raises(ValueError, match=name):
            integral(*map(np.zeros, sizes))


@pytest.mark.parametrize("d", [1, 2, 3, 6, 11])
@pytest.mark.parametrize("count", [1, 4, 203])
def test_determinants_are_lapacks_and_0_with_a_repeated_corner(d, count):
    rng = np.random.default_rng(0)
    points, simplices = rng.normal(size=(60, d)), rng.integers(60, size=(count, d + 1))
    expected = abs(np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]]))
    found = SimplexIntegral(points, simplices).determinants
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10)
    assert not found[(np.diff(np.sort(simplices)) == 0).any(axis=1)].any()


@pytest.mark.parametrize("d", [1, 2, 3, 6])
@pytest.mark.parametrize("thickness", [1, 1e-10, 1e-14])
def test_the_determinants_of_slivers_are_right_to_rounding(d, thickness):
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(d, d)))[0]
    points = rng.normal(size=(60, d)) * np.append(thickness, np.ones(d - 1)) @ turn
    simplices = rng.integers(60, size=(200, d + 1), dtype=np.int32)
    expected = [exact_size(corners) for corners in points[simplices]]
    found = (determinants if d == 2 else fine_determinants)(points, simplices)
    assert_allclose(found, expected, rtol=1e-13, atol=1e-30)


def test_no_product_in_a_determinant_is_fused_with_a_sum():
    """Rounded products cancel in these flat simplices. Fused, they would leave their rounding."""
    a, b = np.random.default_rng(0).uniform(0.1, 0.4, (2, 100))
    corners = np.zeros((100, 4, 3))
    corners[:, 1, 0], corners[:, 1, 1] = a, a * b
    corners[:, 2, 0], corners[:, 2, 1] = 1, b
    corners[:, 3, 2] = 8
    simplices = np.arange(400, dtype=np.int32).reshape(100, 4)
    assert all(exact_size(simplex) > 0 for simplex in corners)
    assert not determinants(corners.reshape(-1, 3), simplices).any()
