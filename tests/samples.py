"""Seeded samples that several test files fit."""

import numpy as np


def gaussian(n, d, correlation=0.5, seed=0):
    """(n, d) rows with unit variances, and one correlation between every two columns."""
    root = np.linalg.cholesky(np.where(np.eye(d), 1.0, correlation))
    return np.random.default_rng(seed).standard_normal((n, d)) @ root.T


def awkward_samples(light=1e-300):
    """Small samples of three columns that strain float64, by name, each as (rows, weights)."""
    rng, X = np.random.default_rng(1), gaussian(20, 3)
    strong = gaussian(20, 3, correlation=0.9999)
    return {
        "rising": (strong, None),
        "falling": (strong * [1, -1, 1], None),
        "outlier": (np.vstack([X, [1e6, 0, 0]]), None),
        "needle": (np.vstack([X, [1e6] * 3]), None),
        "cauchy": (rng.standard_cauchy((20, 3)), None),
        "twins": (np.vstack([X, X + 1e-11 * rng.standard_normal(X.shape)]), None),
        "light": (X, np.where(np.arange(20) % 5, 1, light)),
        "spread": (X, np.append(np.ones(8), np.logspace(-1, -12, 12))),
    }
