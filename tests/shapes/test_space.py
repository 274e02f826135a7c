import numpy as np
import pytest
from geometry_twins import grid
from samples import awkward_samples, gaussian
from validity import faults

import mtp2core
from mtp2core import ConvergenceWarning, NoEstimateError, TooLargeError, geometry
from mtp2core._fits import exact as exact_path

SHAPES = ["logconcave", "mtp2"]
FIVE = np.array([[0, 0, 0], [6, 0, 0], [6, 4, 0], [8, 4, 2], [6, 4, 1.5]])
FIVE_WEIGHTS = np.array([15, 1, 1, 1, 10])


def gaussian_loglik(X):
    return -np.linalg.slogdet(2 * np.pi * np.e * np.cov(X.T, bias=True))[1] / 2


def valid_fit(X, shape, weights=None, **options):
    density = mtp2core.fit(X, weights, shape=shape, **options)
    assert not faults(density, X, weights)
    return density


@pytest.mark.parametrize(("shape", "loglik"), [("logconcave", 0.334283), ("mtp2", 0.328290)])
def test_the_five_point_example_is_solved_and_proven(shape, loglik):
    density = valid_fit(FIVE, shape, FIVE_WEIGHTS, tol=1e-6)
    assert density.loglik == pytest.approx(loglik, abs=1e-6)
    assert density.converged


@pytest.mark.parametrize("d", [3, 4, 6])
def test_the_corners_of_a_simplex_give_the_uniform_density(d):
    density = valid_fit(np.eye(d + 1, d), "logconcave")
    assert density.loglik == pytest.approx(np.log(np.arange(1, d + 1)).sum(), abs=1e-7)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_product_sample_gives_the_product_of_its_margins(shape):
    margins = np.array([[1, 5, 2], [3, 3, 1], [1, 6, 1]])
    X = grid(3, 3, 3).astype(float)
    density = valid_fit(X, shape, np.einsum("i,j,k->ijk", *margins).ravel())
    expected = sum(mtp2core.fit([0, 1, 2], margin).loglik for margin in margins)
    assert density.loglik == pytest.approx(expected, abs=2e-6)
    assert density.gap < 1e-6


@pytest.mark.parametrize(
    ("n", "d", "loglik"), [(30, 3, -2.4708359), (100, 3, -3.3555717), (40, 4, -2.9937841)]
)
def test_the_loglik_that_logconcdead_reaches_is_reached_and_bounded(n, d, loglik):
    X = gaussian(n, d)
    density = valid_fit(X, "logconcave")
    assert loglik - 1e-6 <= density.loglik <= loglik + 1e-5
    assert density.gap <= 1e-6
    np.testing.assert_allclose(density.mean(), X.mean(0), atol=1e-3)
    rough = mtp2core.fit(X, shape="logconcave", tol=1e-2)
    assert rough.loglik < density.loglik <= rough.loglik + rough.gap


def test_the_log_concave_fit_is_affine_invariant():
    X, matrix = gaussian(40, 3), np.array([[1, 2, 0], [0, 1e-3, 5], [-3, 0, 1e3]])
    moved = valid_fit(X @ matrix + 7, "logconcave").loglik + np.linalg.slogdet(matrix)[1]
    assert moved == pytest.approx(mtp2core.fit(X, shape="logconcave").loglik, abs=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_scales_and_offsets_only_move_the_fit(shape):
    X, scales = gaussian(25, 3), np.array([1, 1e8, 1e-3])
    plain = mtp2core.fit(X, shape=shape)
    scaled = valid_fit(X * scales, shape)
    np.testing.assert_allclose(scaled.logpdf(X * scales) + np.log(1e5), plain.logpdf(X), atol=1e-3)
    assert scaled.loglik + np.log(1e5) == pytest.approx(plain.loglik, abs=1e-6)
    assert mtp2core.fit(X + 1e9, shape=shape).loglik == pytest.approx(plain.loglik, abs=1e-5)


@pytest.mark.parametrize("d", [3, 5])
def test_on_a_lattice_mtp2_lies_between_the_other_shapes(d):
    X = np.rint(gaussian(40, d) * 3 / d)
    llc, mtp2 = mtp2core.fit(X, shape="llc"), valid_fit(X, "mtp2")
    widest = valid_fit(X, "logconcave")
    assert llc.loglik - 1e-6 <= mtp2.loglik <= widest.loglik + widest.gap
    assert np.isfinite(mtp2.gap)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", ["last bit", "float32"])
def test_blurred_decimals_fit_as_the_exact_ones(shape, kind):
    whole = np.rint(1.3 * gaussian(60, 3))
    noise = (0.1 + 0.2 - 0.3) * np.random.default_rng(0).integers(2, size=whole.shape)
    X = (0.1 + noise) * whole if kind == "last bit" else (0.1 * whole + 0.7).astype("f4") + 0.0
    expected = mtp2core.fit(whole, shape=shape).loglik + 3 * np.log(10)
    assert valid_fit(X.astype(float), shape).loglik == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("kind", awkward_samples())
def test_awkward_samples_get_valid_fits_in_order(kind):
    X, weights = awkward_samples()[kind]
    widest, mtp2 = valid_fit(X, "logconcave", weights), valid_fit(X, "mtp2", weights)
    assert widest.gap < 2e-6
    assert mtp2.converged
    assert mtp2.loglik <= widest.loglik + widest.gap


def test_a_fit_set_by_negligible_weights_says_so():
    weights = np.array([1] + [1e-300] * 5)
    with pytest.warns(ConvergenceWarning, match="negligible weight"):
        density = valid_fit(gaussian(6, 3), "mtp2", weights)
    assert density.gap == np.inf


@pytest.mark.parametrize("d", [3, 4, 6])
def test_three_points_give_an_mtp2_density_on_their_hull(d):
    X = gaussian(3, d, seed=1)
    density, hull = valid_fit(X, "mtp2"), geometry.min_max_hull(X)
    assert hull.contains(density.points - 1e-9 * (density.points - X.mean(0))).all()
    assert density.loglik >= -np.log(hull.volume) - 1e-9
    assert np.isfinite(density.gap)


def test_a_thousand_points_beat_the_fitted_gaussian_under_mtp2():
    X = gaussian(1000, 3)
    density = valid_fit(X, "mtp2")
    assert density.converged
    assert density.loglik > gaussian_loglik(X) + 0.05


def test_an_unlucky_second_lattice_does_not_end_the_fit():
    """The lattices reach -5.058, -5.050 and -5.031, so the second gain is half of the third."""
    assert mtp2core.fit(gaussian(1000, 4, seed=[4, 1000]), shape="llc").loglik > -5.031


@pytest.mark.parametrize("shape", [*SHAPES, "llc"])
def test_a_large_sample_is_binned_but_all_of_it_is_fitted_and_bounded(shape, set_limits):
    set_limits(kept_rows=600, DESCENT_POLES={3: 300})
    X = gaussian(5000, 3)
    density = valid_fit(X, shape)
    assert density.converged and density.gap <= 0.3
    assert density.loglik > gaussian_loglik(X)
    np.testing.assert_allclose(density.mean(), X.mean(0), atol=1e-2)


def test_a_fit_on_cells_of_a_peaked_sample_comes_near_the_optimum(set_limits):
    X = np.vstack([gaussian(50, 3), [1e6, 0, 0]])
    exact = mtp2core.fit(X, shape="logconcave")
    set_limits(DESCENT_POLES={3: 8})
    assert exact.loglik - 0.01 < valid_fit(X, "logconcave").loglik <= exact.loglik + exact.gap


def test_cuts_bound_mtp2_well_below_the_log_concave_estimate():
    X = gaussian(12, 3)
    density, widest = valid_fit(X, "mtp2", tol=0.05), mtp2core.fit(X, shape="logconcave")
    assert density.converged and density.loglik + density.gap < widest.loglik - 0.2


def test_cuts_bracket_the_exact_llc_fit_of_a_lattice(monkeypatch):
    X = np.rint(2 * gaussian(25, 3))
    exact = mtp2core.fit(X, shape="llc")
    monkeypatch.setattr(exact_path, "own_lattice", lambda sample, task: None)
    found = valid_fit(X, "llc", tol=0.05)
    assert found.converged
    assert found.loglik <= exact.loglik + exact.gap and exact.loglik <= found.loglik + found.gap


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("max_iter", [1, 15])
def test_an_interrupted_fit_is_valid(shape, max_iter):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        density = valid_fit(gaussian(50, 3), shape, max_iter=max_iter)
    assert density.n_iter == max_iter


def test_frank_wolfe_agrees_with_newton():
    X = np.rint(gaussian(40, 3))
    found = valid_fit(X, "mtp2", method="frank-wolfe")
    assert found.loglik == pytest.approx(mtp2core.fit(X).loglik, abs=1e-4)


def test_points_in_a_plane_have_only_an_mtp2_estimate():
    X = gaussian(12, 2) @ [[1, 0, -1], [0, 1, 0]]
    assert np.isfinite(valid_fit(X, "mtp2").gap)
    with pytest.raises(NoEstimateError, match="hyperplane"):
        mtp2core.fit(X, shape="logconcave")


@pytest.mark.parametrize(
    ("X", "shape", "error", "words"),
    [
        (gaussian(3, 3), "logconcave", NoEstimateError, "at least 4"),
        (
            gaussian(9, 2) @ [[1, 0, 3], [0, 1, 0]],
            "mtp2",
            NoEstimateError,
            "0 and column 2.*rising",
        ),
        (gaussian(300, 7), "logconcave", TooLargeError, "250 distinct"),
        (gaussian(30, 20), "logconcave", TooLargeError, "14 dimensions"),
        (gaussian(100, 20), "mtp2", TooLargeError, "columns"),
    ],
)
def test_refusals_name_the_cause(X, shape, error, words):
    with pytest.raises(error, match=words):
        mtp2core.fit(X, shape=shape)


@pytest.mark.parametrize("seed", range(3))
def test_weighted_counts_are_proven(seed):
    rng = np.random.default_rng(seed)
    rows = rng.poisson(0.5 * rng.gamma(1, size=(3000, 1)), (3000, 3))
    X, counts = np.unique(rows.astype(float), axis=0, return_counts=True)
    density = valid_fit(X, "logconcave", counts)
    assert density.converged and density.gap <= 1e-6
