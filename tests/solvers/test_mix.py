"""The best mix, its covariance and its bounded step, against dense algebra and scipy."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize

from mtp2core._kernels.mix import Covariance, bounded_step, non_negative
from mtp2core._mesh.integral import SimplexIntegral
from mtp2core._solvers.mix import RIDGE, best_mix, log_likelihood


@pytest.mark.parametrize(("size", "width"), [(1, 1), (30, 7), (700, 100)])
def test_covariance_is_the_hessian_between_the_deviations(size, width):
    rng = np.random.default_rng(0)
    pairs = rng.integers(size, size=(3 * size, 2), dtype=np.int32)
    entries, values, means = rng.random(len(pairs)), rng.random((size, width)), rng.random(width)
    half = np.zeros((size, size))
    np.add.at(half, tuple(pairs.T), entries)
    hessian = half + half.T - np.diag(half.diagonal())
    expected = (values - means).T @ hessian @ (values - means)
    np.testing.assert_allclose(Covariance(values, pairs)(entries, means), expected, atol=1e-10)


@pytest.mark.parametrize("twins", [False, True])
def test_the_step_is_the_bounded_least_squares_solution(twins):
    rng = np.random.default_rng(0)
    for _ in range(100):
        size = int(rng.integers(2, 25))
        free = int(rng.integers(size + 1))
        root, wanted = rng.normal(size=(size + 5, size)), rng.normal(size=size + 5)
        if twins:
            root[:, -1] = root[:, -2]
        shares = rng.random(size) * (rng.random(size) < 0.5)
        least = np.where(np.arange(size) < free, -np.inf, -shares)
        best = lsq_linear(root, wanted, (least, np.inf), "bvls")

        units = 10 ** rng.uniform(-6, 6, size)
        scaled = root * units
        step = bounded_step(scaled.T @ scaled, wanted @ scaled, shares / units, free, RIDGE)
        assert (shares / units + step)[free:].min(initial=0) >= 0
        assert ((scaled @ step - wanted) ** 2).sum() / 2 <= best.cost + 1e-9


@pytest.mark.parametrize("start", [0.0, 30.0, -1.0])
def test_the_best_mix_of_hinges_is_that_of_a_general_optimiser(start):
    rows = np.random.default_rng(0).beta(2, 4, 40)
    places = np.linspace(0, 1, 11)
    integral = SimplexIntegral(places[:, None], np.column_stack([np.arange(10), np.arange(1, 11)]))

    def terms(x):
        return np.vstack([x, np.minimum(places[1:-1, None] - x, 0)])

    atoms = terms(places) - terms(rows).mean(axis=1, keepdims=True)
    shares, loglik = best_mix(atoms, integral, np.full(10, start), 1, 1e-10)
    best = minimize(
        lambda mix: -log_likelihood(mix @ atoms, integral),
        np.zeros(10),
        bounds=[(None, None)] + 9 * [(0, None)],
        tol=1e-14,
    )
    assert shares[1:].min() == 0
    assert loglik == pytest.approx(log_likelihood(shares @ atoms, integral), abs=1e-13)
    assert loglik >= -best.fun - 1e-8


@pytest.mark.parametrize("kind", ["plain", "twins", "low rank", "reachable", "zero column"])
def test_non_negative_least_squares_meets_its_optimality_conditions(kind):
    rng = np.random.default_rng(0)
    for _ in range(200):
        height, width = rng.integers(1, 30, 2)
        matrix, wanted = rng.normal(size=(height, width)), rng.normal(size=height)
        if kind == "twins":
            matrix = matrix[:, rng.integers(width, size=width)]
        if kind == "low rank":
            matrix = rng.normal(size=(height, 3)) @ rng.normal(size=(3, width))
        if kind == "reachable":
            wanted = matrix @ rng.normal(size=width).clip(0)
        if kind == "zero column":
            matrix[:, 0] = 0
        units = 10 ** rng.uniform(-8, 8, width)
        found = non_negative(matrix * units, wanted) * units
        slopes = (wanted - matrix @ found) @ matrix
        assert found.min() >= 0
        assert slopes.max() < 1e-8
        assert abs(slopes @ found) < 1e-8


def test_non_negative_least_squares_of_nothing_or_of_overflow():
    assert non_negative(np.empty((3, 0)), np.ones(3)).shape == (0,)
    assert not non_negative(np.ones((3, 2)), np.zeros(3)).any()
    assert non_negative(np.array([[1, np.inf]]), np.ones(1)) is None
