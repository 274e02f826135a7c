"""The best Gaussian of each shape, against closed forms and a general optimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize

from mtp2core._fits.gaussian import BestGaussian


def unconstrained(cov):
    return -np.linalg.slogdet(2 * np.pi * np.e * cov)[1] / 2


@pytest.mark.parametrize("shape", ["logconcave", "mtp2", "llc"])
def test_a_covariance_of_the_shape_is_its_own_best(shape):
    cov = 0.5 ** abs(np.arange(6) - np.arange(6)[:, None])
    assert BestGaussian(shape, cov).loglik == pytest.approx(unconstrained(cov), abs=1e-6)


@pytest.mark.parametrize("shape", ["mtp2", "llc"])
@pytest.mark.parametrize("scale", [1e-140, 1, 1e140])
def test_negative_correlation_gives_independent_columns(shape, scale):
    cov = np.array([[1, -1.5], [-1.5, 4]])
    expected = unconstrained(np.diag([1, 4])) - 2 * np.log(scale)
    assert BestGaussian(shape, cov * scale**2).loglik == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("shape", ["mtp2", "llc"])
@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_a_general_optimiser(shape, seed):
    rng = np.random.default_rng(seed)
    cov = np.cov((rng.normal(size=(8, 3)) + rng.normal(size=(8, 1))).T * [[1], [2], [3]])
    upper = np.triu_indices(3)

    def precision(entries):
        root = np.zeros((3, 3))
        root[upper] = entries
        return root.T @ root

    def loss(entries):
        matrix = precision(entries)
        return ((matrix * cov).sum() - np.linalg.slogdet(matrix / 2 / np.pi)[1]) / 2

    def slack(entries):
        sums = precision(entries).sum(axis=1) if shape == "llc" else []
        return np.append(-precision(entries)[np.triu_indices(3, 1)], sums)

    start = np.diag(cov.diagonal() ** -0.5)[upper]
    found = minimize(loss, start, constraints={"type": "ineq", "fun": slack}, tol=1e-12)
    assert BestGaussian(shape, cov).loglik == pytest.approx(-found.fun, abs=1e-5)


def test_a_likelier_fit_has_no_shortfall():
    best = BestGaussian("mtp2", np.eye(2))
    assert best.lead_over(0.0) == 0
    assert best.lead_over(-4.0) == pytest.approx(4 - np.log(2 * np.pi * np.e))
