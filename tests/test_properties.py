"""What must hold for every sample, through the public interface."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, reject, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull
from validity import faults

import mtp2core
from mtp2core import geometry

SHAPES = ("llc", "mtp2", "logconcave")  # each class lies within the next
ROUNDING = 1e-8  # nats by which a proven bound may be missed
MOST_ROWS = {1: 30, 2: 9, 3: 7}

each_shape = pytest.mark.parametrize("shape", SHAPES)


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],  # the samples are small already, and each attempt costs a fit
        suppress_health_check=[HealthCheck.too_slow, HealthCheck.filter_too_much],
    )


@st.composite
def samples(draw, dimensions=(2, 1, 2, 3), steps=(1.0, None, 0.1)):
    """Rows and whole weights. A step puts the rows on a small lattice, with ties."""
    d, step = draw(st.sampled_from(dimensions)), draw(st.sampled_from(steps))
    n = draw(st.integers(d + 2, MOST_ROWS[d]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    X = rng.standard_normal((n, d)) + draw(st.floats(-1, 1)) * rng.standard_normal((n, 1))
    if step is not None:
        X = np.rint(2 * X) * step
    return X, rng.integers(1, draw(st.sampled_from([2, 5])), n).astype(float)


def on_lattices(dimensions=(2, 1, 2, 3)):
    return samples(dimensions, steps=(1.0, 0.1))


def fit(X, weights, shape, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mtp2core.ConvergenceWarning)
        return mtp2core.fit(X, weights, shape=shape, **options)


def first_fit(X, weights, shape, **options):
    """A sample with no estimate is passed over. What is derived from any other must have one."""
    try:
        return fit(X, weights, shape, **options)
    except mtp2core.NoEstimateError:
        reject()


def assert_same_optimum(first, second, log_jacobian=0.0):
    """Each fit's bound covers the other, and the bounds are tight enough for that to say much."""
    difference = second.loglik + log_jacobian - first.loglik
    assert -second.gap - ROUNDING <= difference <= first.gap + ROUNDING
    assert abs(difference) < 1e-4


@each_shape
@examples(20)
@given(samples())
def test_fit_has_mass_one_and_its_shape_and_leaves_its_arguments(shape, sample):
    X, weights = (array.copy() for array in sample)
    density = first_fit(X, weights, shape)
    assert faults(density, X, weights) == []
    assert np.array_equal(X, sample[0]) and np.array_equal(weights, sample[1])


@each_shape
@examples(10)
@given(on_lattices(), st.integers(1, 12), st.sampled_from(["newton", "frank-wolfe"]))
def test_early_fit_is_valid_and_its_gap_covers_a_tighter_one(shape, sample, steps, method):
    early = first_fit(*sample, shape, max_iter=steps, method=method)
    assert faults(early, *sample) == []
    assert fit(*sample, shape).loglik - early.loglik <= early.gap + ROUNDING


@each_shape
@examples(10)
@given(on_lattices((2, 1)), st.sampled_from([1e-2, 1e-1, 1e-4]))
def test_gap_meets_tol_and_covers_a_tighter_fit(shape, sample, tol):
    loose = first_fit(*sample, shape, tol=tol)
    assert loose.converged and loose.gap <= tol
    assert fit(*sample, shape, tol=1e-7).loglik - loose.loglik <= loose.gap + ROUNDING


@examples(15)
@given(samples())
def test_a_wider_class_fits_better(sample):
    widest = first_fit(*sample, "logconcave")
    llc, mtp2 = (fit(*sample, shape) for shape in SHAPES[:2])
    assert llc.loglik <= mtp2.loglik + mtp2.gap + ROUNDING
    assert max(llc.loglik, mtp2.loglik) <= widest.loglik + widest.gap + ROUNDING


@each_shape
@examples(10)
@given(on_lattices(), st.sampled_from([1e3, -7.3, 0.0]), st.sampled_from([1e8, 0.37, 1e-6]))
def test_shift_and_scale_carry_over(shape, sample, shift, scale):
    X, weights = sample
    d = X.shape[1]
    scales = np.full(d, scale) if shape == "llc" else scale ** np.linspace(1, 0, d)
    moved = (X + shift * np.arange(1, d + 1)) * scales
    first = first_fit(X, weights, shape)
    assert_same_optimum(first, fit(moved, weights, shape), np.log(scales).sum())


@each_shape
@examples(10)
@given(on_lattices((2, 1)), st.integers(0, 100))
def test_order_of_rows_and_columns_is_immaterial(shape, sample, seed):
    X, weights = sample
    order = np.random.default_rng(seed).permutation(len(X))
    assert_same_optimum(first_fit(X, weights, shape), fit(X[order, ::-1], weights[order], shape))


@each_shape
@examples(10)
@given(samples())
def test_repeated_rows_are_weights_and_a_weight_of_zero_is_absence(shape, sample):
    X, weights = sample
    repeated = first_fit(X.repeat(weights.astype(int), axis=0), None, shape)
    padded = np.vstack([X, X.max(0) + 5]), np.append(weights / 7, 0)
    assert_same_optimum(repeated, fit(*padded, shape))


@each_shape
@examples(10)
@given(on_lattices((2, 3)))
def test_logpdf_is_finite_on_the_edge_and_not_beyond(shape, sample):
    X, weights = sample
    density = first_fit(X, weights, shape)
    hulls = {"llc": geometry.lnatural_hull, "mtp2": geometry.min_max_hull}
    corners = hulls[shape](X).vertices if shape in hulls else X
    support = ConvexHull(corners)
    shares = np.random.default_rng(0).dirichlet(np.ones(X.shape[1]), len(support.simplices))
    edge = np.einsum("fk,fkd->fd", shares, corners[support.simplices])
    assert np.isfinite(density.logpdf(np.vstack([X, corners, edge]))).all()
    assert (density.logpdf(edge + 1e-6 * support.equations[:, :-1]) == -np.inf).all()
    assert density.logpdf(X[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("fault", "shape", "log_density"),
    [
        ("mass", "logconcave", lambda x, y: 0 * x + 1e-6),
        ("concavity", "logconcave", lambda x, y: abs(x - y)),
        ("supermodularity", "mtp2", lambda x, y: -abs(x + y - 1)),
        ("L♮-concavity", "llc", lambda x, y: -abs(2 * x - y)),
    ],
)
def test_the_check_finds_what_is_wrong(fault, shape, log_density):
    square = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]])
    impostor = SimpleNamespace(
        shape=shape,
        points=square,
        simplices=np.array([[0, 1, 3], [0, 2, 3]]),
        heights=log_density(*square.T),
        logpdf=lambda Z: log_density(Z[..., 0], Z[..., 1]),
        loglik=log_density(*square.T).mean(),
        gap=0.0,
    )
    assert fault in [found.split(":")[0] for found in faults(impostor, square)]
