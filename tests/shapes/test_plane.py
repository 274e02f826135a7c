import numpy as np
import pytest
from integral_twins import divided_exp
from samples import gaussian
from scipy.optimize import brentq, linprog
from scipy.spatial import ConvexHull
from validity import faults

import mtp2core
from mtp2core import ConvergenceWarning, NoEstimateError, geometry

both_shapes = pytest.mark.parametrize("shape", ["mtp2", "logconcave"])


def fitted(X, weights=None, **options):
    density = mtp2core.fit(X, weights, **options)
    assert faults(density, X, weights) == []
    return density


def assert_proves(density, best):
    assert density.gap <= 1e-6
    assert density.loglik - 1e-9 <= best <= density.loglik + density.gap + 1e-9


@both_shapes
def test_weights_on_a_square_give_truncated_exponentials(shape):
    def best_on_unit_interval(mean):
        rate = brentq(lambda r: 1 / -np.expm1(-r) - 1 / r - mean, -50, 51)
        return rate * mean - np.log(np.expm1(rate) / rate)

    square = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])
    density = fitted(square, np.outer([0.3, 0.7], [0.9, 0.1]).ravel(), shape=shape)
    assert_proves(density, best_on_unit_interval(0.7) + best_on_unit_interval(0.1))


def test_a_falling_pair_gives_the_uniform_density_on_its_box():
    assert_proves(fitted(np.array([[0.0, 3], [2, 0]])), -np.log(6))


def test_a_triangle_gives_the_uniform_density():
    assert_proves(fitted(np.array([[0.0, 3], [2, 0], [5, 5]]), shape="logconcave"), -np.log(9.5))


@both_shapes
def test_a_product_sample_gives_the_product_of_its_margins(shape):
    xs, ys = np.random.default_rng(0).gamma(2, size=(2, 9))
    margins = [mtp2core.fit(values, tol=1e-10).loglik for values in (xs, ys)]
    product = np.column_stack([np.repeat(xs, 9), np.tile(ys, 9)])
    assert_proves(fitted(product, shape=shape), sum(margins))


def cutting_planes(X, weights, shape):
    """Kelley's method on the paper's problem, with Qhull for the tent. Brackets the optimum."""
    points = geometry.min_max_closure(X) if shape == "mtp2" else X
    size = len(points)
    masses = weights @ (X[:, None] == points).all(2)
    rows = geometry.supermodular_inequalities(points).toarray() if shape == "mtp2" else []
    planes, offsets = [np.append(-row, 0) for row in rows], [0.0] * len(rows)
    heights, low, high = np.zeros(size), -np.inf, np.inf
    while high - low > 1e-5:
        hull = ConvexHull(np.vstack([np.column_stack([points, heights]), [*points.mean(0), -99]]))
        faces = hull.simplices[hull.equations[:, 2] > 1e-9]
        areas = abs(np.linalg.det(points[faces[:, 1:]] - points[faces[:, :1]]))
        doubled = np.column_stack([faces.repeat(3, axis=0), faces.ravel()])
        moments = areas.repeat(3) * divided_exp(np.sort(heights[doubled], axis=1))
        slope = masses - np.bincount(faces.ravel(), moments, size) / moments.sum()
        loglik = masses @ heights - np.log(moments.sum())
        planes.append(np.append(-slope, 1))
        offsets.append(loglik - slope @ heights)
        step = linprog(-np.eye(size + 1)[-1], planes, offsets, bounds=(-20, 20)).x
        heights, low, high = step[:-1], max(low, loglik), step[-1]
    return low, high


@both_shapes
@pytest.mark.parametrize("seed", range(2))
def test_against_cutting_planes(shape, seed):
    X = gaussian(4 if shape == "mtp2" else 7, 2, correlation=0.0, seed=seed)
    weights = np.random.default_rng(seed).dirichlet(np.full(len(X), 3))
    density, (low, high) = fitted(X, weights, shape=shape), cutting_planes(X, weights, shape)
    assert density.gap <= 1e-6
    assert low - 1e-7 <= density.loglik + density.gap and density.loglik <= high + 1e-7


def test_logconcave_fits_follow_any_affine_map():
    X, matrix = gaussian(40, 2), np.array([[2.0, -30], [0.5, 1]])
    expected = fitted(X, shape="logconcave").loglik - np.log(abs(np.linalg.det(matrix)))
    assert fitted(X @ matrix + 7, shape="logconcave").loglik == pytest.approx(expected, abs=1e-6)


def test_the_knots_of_a_logconcave_fit_are_rows():
    X = gaussian(40, 2)
    assert {*map(tuple, fitted(X, shape="logconcave").points)} <= {*map(tuple, X)}


def with_outlier():
    return np.vstack([gaussian(14, 2), [3e5, 1e6]])


def with_last_bits():
    steps, shifts = (
        np.round(2 * gaussian(400, 2)),
        np.random.default_rng(0).integers(4, size=(400, 2)),
    )
    return (steps - shifts) * 0.1 + shifts * 0.1


HARD = {
    "ratings": lambda: np.clip(np.round(1.5 * gaussian(200, 2)), -3, 3),
    "last bits": with_last_bits,
    "outlier": with_outlier,
    "cauchy": lambda: np.random.default_rng(0).standard_cauchy((15, 2)),
    "rising band": lambda: gaussian(15, 2, correlation=0.9999),
    "falling band": lambda: gaussian(15, 2, correlation=-0.9999),
}


@both_shapes
@pytest.mark.parametrize("name", HARD)
def test_hard_samples_are_proven_and_match_their_mean(name, shape):
    X = HARD[name]()
    density = fitted(X, shape=shape)
    assert density.converged and density.gap <= 1e-6
    assert (abs(density.mean() - X.mean(0)) < 2e-3 * X.std(0)).all()


@both_shapes
def test_last_bits_do_not_change_the_fit(shape):
    X = with_last_bits()
    assert len(np.unique(X, axis=0)) > len(np.unique(X.round(1), axis=0))
    tidy = mtp2core.fit(X.round(1), shape=shape)
    assert mtp2core.fit(X, shape=shape).loglik == pytest.approx(tidy.loglik, abs=1e-6)


@both_shapes
@pytest.mark.parametrize("seed", range(3))
def test_weights_over_twelve_orders_are_proven(shape, seed):
    weights = 10 ** np.random.default_rng(seed).uniform(-12, 0, 12)
    assert fitted(gaussian(12, 2, seed=seed), weights, shape=shape).gap <= 1e-6


@both_shapes
def test_rows_of_negligible_weight_only_stretch_the_support(shape):
    X = np.vstack([gaussian(12, 2), [[9, -4], [-6, 0], [0, 7]]])
    density = fitted(X, np.repeat([1, 1e-300], [12, 3]), shape=shape)
    assert density.loglik == pytest.approx(mtp2core.fit(X[:12], shape=shape).loglik, abs=1e-6)
    assert density.gap <= 1e-6


def test_a_needle_gets_a_valid_fit_and_a_warning():
    X = np.array([[0.0, 0], [1, 1], [0.2, 0.7]])
    with pytest.warns(ConvergenceWarning, match="even out the weights"):
        density = fitted(X, np.array([1, 1, 1e-300]))
    assert density.gap == np.inf and density.loglik > 10


@pytest.mark.parametrize(("shape", "slope"), [("mtp2", 0.3), ("logconcave", -0.3)])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_line_has_no_estimate(shape, slope, offset):
    x = np.arange(20) / 7
    with pytest.raises(NoEstimateError, match="on a line"):
        mtp2core.fit(np.column_stack([x, slope * x]) + offset, shape=shape)


@both_shapes
@pytest.mark.parametrize("steps", [1, 4, 12])
def test_an_unfinished_fit_is_valid_with_an_honest_gap(shape, steps):
    X = gaussian(15, 2)
    with pytest.warns(ConvergenceWarning):
        early = fitted(X, shape=shape, max_iter=steps)
    assert early.loglik + early.gap >= mtp2core.fit(X, shape=shape).loglik


@both_shapes
def test_the_route_for_large_samples_brackets_the_exact_fit(shape, set_limits):
    X = (gaussian(12_000, 2) * 20).round()
    close = mtp2core.fit(X, shape=shape, tol=1e-3)
    set_limits(kept_rows=3000)
    density = fitted(X, shape=shape)
    assert density.converged
    assert close.loglik + close.gap - 2e-3 < density.loglik <= close.loglik + close.gap
    assert close.loglik <= density.loglik + density.gap


def test_repeated_rows_equal_weights_on_a_coarse_mesh():
    X, counts = gaussian(300, 2), np.arange(300) % 3 * 200 + 1
    repeated, weighted = mtp2core.fit(X.repeat(counts, axis=0)), mtp2core.fit(X, counts)
    assert repeated.loglik == pytest.approx(weighted.loglik, abs=1e-9)


@both_shapes
def test_a_large_sample_beats_the_fitted_gaussian(shape):
    X = gaussian(30_000, 2)
    gaussian_loglik = -np.log(2 * np.pi * np.e) - np.log(np.linalg.det(np.cov(X.T, ddof=0))) / 2
    density = fitted(X, shape=shape)
    assert density.converged and density.gap <= 5e-3
    assert gaussian_loglik < density.loglik < gaussian_loglik + 0.01


@both_shapes
def test_rows_on_a_parabola_are_proven(shape):
    x = np.random.default_rng(0).standard_normal(600)
    density = fitted(np.column_stack([x, x**2]), shape=shape)
    assert density.converged and density.gap <= 5e-3


@pytest.mark.parametrize(("shape", "area"), [("mtp2", 2 + np.pi / 2), ("logconcave", np.pi)])
@pytest.mark.parametrize("n", [4000, 30_000])
def test_a_ring_gets_a_bound_too(shape, area, n):
    angles = np.linspace(0, 2 * np.pi, n, endpoint=False)
    density = fitted(np.column_stack([np.cos(angles), np.sin(angles)]), shape=shape)
    assert density.converged and density.gap <= 5e-3
    assert -np.log(area) - 1e-3 < density.loglik <= -np.log(np.pi) + 1e-6
