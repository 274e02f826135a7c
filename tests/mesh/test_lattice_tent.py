import pickle

import numpy as np
import pytest
from lattice_twins import bounds_of, random_lattice
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kstest

from mtp2core._mesh.lattice import Lattice
from mtp2core._mesh.lattice_tent import LatticeTent, has_few_simplices
from mtp2core._mesh.simplex_tent import SimplexTent


def normalised(origin, step, lattice, heights):
    mass = LatticeTent(origin, step, lattice, heights).mass()
    return LatticeTent(origin, step, lattice, heights - np.log(mass))


def random_tent(d, offset=0.0):
    rng, lattice = np.random.default_rng(d), random_lattice(d, d)
    origin, step = offset + rng.normal(size=d), rng.uniform(0.1, 2, d)
    return normalised(origin, step, lattice, rng.normal(size=len(lattice)))


@pytest.mark.parametrize("d", [1, 2, 3, 5])
def test_it_agrees_with_the_tent_on_its_listed_simplices(d):
    tent = random_tent(d)
    listed = SimplexTent(tent.points, tent.heights, tent.simplices)
    rng = np.random.default_rng(0)
    box = rng.uniform(tent.points.min(0), tent.points.max(0), (500, d))
    queries = np.vstack([box, tent.sample(500, rng)])
    assert listed.log_mass() == pytest.approx(0, abs=1e-13)
    assert_allclose(tent.evaluate(queries), listed.evaluate(queries), atol=1e-12)
    for found, expected in zip(tent.moments(), listed.moments(), strict=True):
        assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize(("offset", "beyond"), [(0, 1e-11), (1e9, 1e-3)])
def test_the_edge_is_inside_and_just_beyond_it_is_not(d, offset, beyond):
    tent = random_tent(d, offset)
    padded = np.column_stack([np.zeros(len(tent.heights), int), tent.lattice.points])
    on_edge = (padded[:, :, None] - padded[:, None, :] == tent.lattice.bounds).sum((1, 2)) > d + 1
    edge = tent.points[on_edge]
    assert_allclose(tent.evaluate(edge), tent.heights[on_edge], atol=beyond)
    assert (tent.evaluate(edge + beyond * (edge - tent.points.mean(0))) == -np.inf).all()


@pytest.mark.parametrize(("d", "axis"), [(2, 0), (2, 1), (3, 0), (3, 1), (3, 2)])
def test_queries_that_are_not_finite(d, axis):
    tent = random_tent(d)
    queries = np.tile(tent.points.mean(0), (4, 1))
    queries[:, axis] = np.nan, np.inf, -np.inf, 1e308
    assert_array_equal(tent.evaluate(queries), [np.nan, -np.inf, -np.inf, -np.inf])
    assert tent.evaluate(queries[:0]).shape == (0,)


def test_draws_by_chains_follow_independent_exponentials():
    slopes = np.array([-300, -8, -2, -0.5, 1e-9, 1, 4, 20])
    cube = Lattice(bounds_of(np.eye(8, dtype=np.int64)))
    assert not has_few_simplices(cube)
    tent = normalised(np.zeros(8), np.ones(8), cube, cube.points @ slopes)
    draws = tent.sample(20_000, np.random.default_rng(0))
    uniforms = np.expm1(slopes * draws) / np.expm1(slopes)
    assert min(kstest(column, "uniform").pvalue for column in uniforms.T) > 1e-3
    assert abs(np.corrcoef(uniforms.T) - np.eye(8)).max() < 0.03
    assert tent.sample(0, np.random.default_rng(0)).shape == (0, 8)


def test_pickling_keeps_the_tent():
    tent = random_tent(3)
    copy = pickle.loads(pickle.dumps(tent))
    assert_array_equal(copy.evaluate(tent.points), tent.evaluate(tent.points))


@pytest.mark.parametrize(
    "change",
    [
        {"step": np.array([1.0, 0.0])},
        {"origin": np.array([np.nan, 0])},
        {"origin": np.zeros(3)},
        {"heights": np.zeros(5)},
        {"bounds": np.array([[0, 0, 0], [1, 0, 3], [1, 1, 0]])},
        {"bounds": np.array([[0, 0, 0], [3, 0, 0], [3, 0, 0]])},
        {"bounds": np.array([[0, 0, 0], [2**62, 0, 1], [1, 1, 0]])},
    ],
)
def test_arrays_that_do_not_fit_together_are_refused(change):
    square = {
        "origin": np.zeros(2),
        "step": np.ones(2),
        "bounds": np.array([[0, 0, 0], [1, 0, 1], [1, 1, 0]]),
        "heights": np.zeros(4),
    }
    assert LatticeTent.from_arrays(**square).mass() == pytest.approx(1)
    with pytest.raises(ValueError, match="lattice"):
        LatticeTent.from_arrays(**(square | change))
