"""Samples on which a bound is easily false, or a proof easily stalls."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest
from validity import faults

import mtp2core
from mtp2core import geometry
from mtp2core._mesh.constraints import Constraints
from mtp2core._mesh.grid import Grid
from mtp2core._mesh.polygon import Polygon

pytestmark = pytest.mark.filterwarnings("ignore::mtp2core.ShapeWarning")


def soak_fit(seed, number):
    cases = runpy.run_path(str(Path(__file__).parents[1] / "bench" / "soak_cases.py"))
    case = cases["make_case"](seed, number)
    return case, mtp2core.fit(case.X, case.weights, **case.options)


@pytest.mark.filterwarnings("ignore::mtp2core.ConvergenceWarning")
@pytest.mark.parametrize("shape", ["mtp2", "llc"])
@pytest.mark.parametrize("weight", [1e-12, 1e-7, 1])
def test_a_far_row_leaves_the_bound_above_the_product_of_the_columns(shape, weight):
    X = np.vstack([list(itertools.product([0, 1], repeat=3)), [1e8] * 3])
    weights = np.array([1] * 8 + [weight])
    product = sum(mtp2core.fit(column, weights).loglik for column in X.T)
    density = mtp2core.fit(X, weights, shape=shape)
    assert density.loglik + density.gap >= product


@pytest.mark.parametrize("shape", ["mtp2", "llc"])
def test_a_far_light_row_does_not_widen_the_fit(shape):
    X = np.random.default_rng(0).normal(size=(8, 4))
    X[0] = [1e8, 5e7, 8e7, -2e7]
    weights = np.array([1e-12] + [1] * 7)
    product = sum(mtp2core.fit(column, weights).loglik for column in X.T)
    density = mtp2core.fit(X, weights, shape=shape)
    assert density.loglik >= product and faults(density, X, weights) == []

    X[0] *= 100
    with pytest.raises(mtp2core.NoEstimateError, match="row 0"):
        mtp2core.fit(X, weights, shape=shape)


@pytest.mark.parametrize(
    ("seed", "number"),
    [
        pytest.param(32, 1_000_000_085, id="a hole among the rows"),
        pytest.param(31, 1_000_000_145, id="far on both sides"),
        pytest.param(32, 1_000_000_149, id="a far row that moves the mean"),
        pytest.param(777, 1_000_000_095, id="atoms far smaller than the box"),
        pytest.param(4101, 1_000_000_076, id="a huddle beside a heavy row"),
        pytest.param(33, 1_000_000_030, id="a huddle across a thin support"),
        pytest.param(33, 1_000_000_116, id="the mass of a thin support"),
        pytest.param(8502, 1_000_000_118, id="vertices that a thin support brings close"),
        pytest.param(777, 1940, id="a fit that must be widened"),
        pytest.param(32, 2390, id="most rows at the floor"),
        pytest.param(32, 2571, id="rounds under an earlier bound"),
        pytest.param(32, 9501, id="a cut in an empty tail"),
    ],
)
def test_the_soaks_hardest_cases_are_proven(seed, number):
    case, density = soak_fit(seed, number)
    assert density.converged and density.gap <= (1e-6 if density.d == 2 else 0.3)
    assert faults(density, case.X, case.weights) == []


def test_a_steep_tent_on_a_wide_support_has_mass_one():
    case, density = soak_fit(9603, 1_000_000_077)
    assert faults(density, case.X, case.weights) == []


def test_only_a_pole_against_a_mix_that_it_is_counts_as_concavity():
    points = np.array([[0, 0], [4, 0], [0, 4], [1, 1], [5, 5.0]])
    corners = np.tile(np.arange(3, dtype=np.int32), (3, 1))
    shares = np.array([[0.5, 0.25, 0.25], [-1.5, 1.25, 1.25], [0.5, 0.25 + 1e-9, 0.25 - 1e-9]])
    made = Constraints.concavity(np.array([3, 4, 3]), corners, shares)
    raw = Constraints(made.poles, np.column_stack([np.ones(3), -shares]))
    for constraints in (made, raw):
        assert constraints.is_implied_by_concavity(points, np.zeros(2)).tolist() == [
            True,
            False,
            False,
        ]


def test_rows_a_few_last_places_off_a_lattice_are_not_taken_to_be_on_it():
    rng = np.random.default_rng(0)
    whole = rng.integers(0, 4, (30, 2)).astype(float)
    near = whole + 2.0**-11 * np.sign(1.5 - whole) * (np.arange(30) % 2)[:, None]
    rival = mtp2core.fit(whole, shape="llc").logpdf(near).mean()
    density = mtp2core.fit(near + 1e12, shape="llc")
    finer = mtp2core.fit(near, shape="llc", tol=1e-4)
    assert density.loglik + density.gap >= max(rival, finer.loglik) - 1e-9


def test_a_grid_has_no_crossing_beyond_its_support():
    rows = np.random.default_rng(0).standard_normal((50, 2))
    inner = rows[abs(rows).max(axis=1) < 1]
    grid = Grid(Polygon.around(inner, min_max_closed=True), *rows.T)
    assert geometry.min_max_hull(inner).contains(grid.points * (1 - 1e-9)).all()


@pytest.mark.parametrize("seed", range(3))
def test_integer_pairs_with_an_outlier_are_proven(seed):
    rng = np.random.default_rng(seed)
    weight = rng.normal(65, 13, 180)
    X = np.rint(np.column_stack([weight, weight + rng.normal(0, 2.3, 180)]))
    X[0] = [166, 56]
    density = mtp2core.fit(X, shape="llc")
    assert density.converged and density.gap <= 1e-6 and faults(density, X) == []


def test_many_rows_of_a_circle_get_the_uniform_density_on_their_hexagon():
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 30_000)
    density = mtp2core.fit(np.column_stack([np.cos(angles), np.sin(angles)]), shape="llc")
    area = 4 - (2 - np.sqrt(2)) ** 2
    assert density.converged and density.loglik == pytest.approx(-np.log(area), abs=1e-3)
