import pickle
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from layouts import LAYOUTS, gaussian
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mtp2core._mesh.simplex_tent import SimplexTent

UNLIKELY = 1e-4  # p-value; the seeds are fixed, so a pass is a pass on every run


def square(slopes, offset=0.0):
    """Independent truncated exponentials on the unit square."""
    points = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1], [0.25, 0.625]])
    simplices = [[0, 1, 4], [1, 3, 4], [3, 2, 4], [2, 0, 4]]
    return SimplexTent.normalised(points + offset, -points @ slopes, simplices)


def truncated(slope):
    return stats.truncexpon(slope, scale=1 / slope)


@pytest.mark.parametrize("slopes", [(0.5, 2), (1, 30), (5, 1e6), (1e9, 1e9)])
def test_square_matches_its_closed_form(slopes):
    tent, laws = square(slopes), [truncated(slope) for slope in slopes]
    draws = tent.sample(20_000, np.random.default_rng(0))
    levels = np.column_stack([law.cdf(column) for law, column in zip(laws, draws.T, strict=True)])
    for column in levels.T:
        assert stats.kstest(column, "uniform").pvalue > UNLIKELY
    assert stats.kstest(levels.max(1) ** 2, "uniform").pvalue > UNLIKELY
    expected = laws[0].logpdf(draws[:, 0]) + laws[1].logpdf(draws[:, 1])
    assert_allclose(tent.evaluate(draws), expected, atol=1e-15 * max(slopes) + 1e-13)
    mean, cov = tent.moments()
    deviations = np.array([law.std() for law in laws])
    assert_allclose(mean, [law.mean() for law in laws], rtol=1e-12)
    assert_allclose(cov / np.outer(deviations, deviations), np.eye(2), atol=1e-12)


@pytest.mark.parametrize("d", [1, 3, 12])
@pytest.mark.parametrize("slope", [1e-9, 4, 1e8])
def test_draws_from_one_simplex(d, slope):
    """The sum of the coordinates is a truncated gamma, and their shares are Dirichlet."""
    points = np.eye(d + 1, d)
    tent = SimplexTent.normalised(points, -slope * points.sum(1), [np.arange(d + 1)])
    draws, law = tent.sample(10_000, np.random.default_rng(d)), stats.gamma(d, scale=1 / slope)
    assert stats.kstest(law.cdf(draws.sum(1)) / law.cdf(1), "uniform").pvalue > UNLIKELY
    if d > 1:
        assert stats.kstest(draws[:, 0] / draws.sum(1), stats.beta(1, d - 1).cdf).pvalue > UNLIKELY


@pytest.mark.parametrize("name", LAYOUTS)
def test_draws_have_finite_density_and_the_exact_mean(name):
    points, simplices = LAYOUTS[name](200)
    centre, extent = np.median(points, axis=0), np.ptp(points, axis=0)
    tent = SimplexTent.normalised(points, -20 * abs((points - centre) / extent).sum(1), simplices)
    draws = tent.sample(20_000, np.random.default_rng(0))
    assert abs(tent.log_mass()) < 1e-12
    assert np.isfinite(tent.evaluate(draws)).all()
    with np.errstate(over="ignore", invalid="ignore"):  # the covariance of "huge" is past 1e308
        errors = (draws - tent.moments()[0]) / extent
    assert (abs(errors.mean(0)) < 4.5 * errors.std(0) / len(draws) ** 0.5).all()


def test_an_offset_costs_the_covariance_nothing():
    assert_allclose(square((1, 3), 1e9).moments()[1], square((1, 3)).moments()[1], atol=1e-16)


def test_unused_points_and_high_heights_do_not_matter():
    points = np.array([[0.0], [2], [1]])
    tent = SimplexTent.normalised(points, np.array([1e15, 1e15, 2e15]), [[0, 1]])
    assert_allclose(tent.evaluate(points), -np.log(2))
    assert tent.sample(0, np.random.default_rng(0)).shape == (0, 1)


def test_is_immutable_picklable_and_shared_safely():
    points, simplices = gaussian(300)
    tent = SimplexTent.normalised(points, -(points**2).sum(1), simplices)
    copy, queries = pickle.loads(pickle.dumps(tent)), points * 0.9
    points[:] = 0
    with ThreadPoolExecutor(4) as pool:
        for values in pool.map(copy.evaluate, [queries] * 4):
            assert_array_equal(values, tent.evaluate(queries))
    assert_array_equal(pickle.loads(pickle.dumps(copy)).heights, tent.heights)
    for array in (copy.points, copy.heights, copy.simplices):
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.flags.writeable = True


def test_refuses_what_is_no_tent():
    with pytest.raises(ValueError, match="finite"):
        SimplexTent(np.eye(3, 2), [0, 0, -np.inf], [[0, 1, 2]])
    with pytest.raises(ValueError, match="no volume"):
        SimplexTent.normalised(np.ones((3, 2)), np.zeros(3), [[0, 1, 2]])


@pytest.mark.parametrize("d", [3, 4])
@mpmath.workdps(50)
def test_the_volume_of_a_slanted_needle_matches_mpmath(d):
    points = np.random.default_rng(d).normal(size=(d + 1, d))
    points[0] = 1e9 * (1 + points[0] / 10)
    volume = abs(mpmath.det(mpmath.matrix(np.insert(points, 0, 1, axis=1)))) / mpmath.factorial(d)
    tent = SimplexTent(points, np.zeros(d + 1), [range(d + 1)])
    assert tent.log_mass() == pytest.approx(float(mpmath.log(volume)), abs=1e-9)
