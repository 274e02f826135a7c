"""A random generator whose Gaussian vectors are the same on every processor.

NumPy takes a covariance's square root from an SVD, whose axes are arbitrary where eigenvalues tie,
and multiplies by it through BLAS. Here every step is one correctly rounded operation.
"""

import math
from typing import Any

import numpy as np

from .._utils.typing import Floats


class PortableGenerator(np.random.Generator):
    """NumPy's generator, with Gaussian vectors that use no BLAS. scipy's distributions call it."""

    def multivariate_normal(
        self, mean: Any, cov: Any, size: Any = None, *args: Any, **options: Any
    ) -> Floats:
        """mean + R z for standard normal z, where R Rᵀ = cov. The arguments are NumPy's."""
        # An empty draw checks the arguments, and uses no random numbers.
        super().multivariate_normal(mean, cov, 0, *args, **options)
        cov = np.asarray(cov, dtype=float)
        d = len(cov)
        by_axes = d == 2 and options.get("method") != "cholesky"
        root = _principal_root(cov) if by_axes else _triangular_root(cov)

        leading = () if size is None else np.atleast_1d(size)
        normals = self.standard_normal((*leading, d))
        points = np.empty_like(normals)
        for axis in range(d):
            column = np.full(normals.shape[:-1], mean[axis], dtype=float)
            for term in np.flatnonzero(root[axis]):
                column += root[axis, term] * normals[..., term]
            points[..., axis] = column
        return points


def _triangular_root(cov: Floats) -> Floats:
    """The (d, d) Cholesky factor. A variable that the earlier ones determine gets a zero column."""
    d = len(cov)
    rounding = d * np.finfo(float).eps * np.diag(cov)
    remainder = cov.copy()
    root = np.zeros((d, d))
    for axis in range(d):
        pivot = remainder[axis, axis]
        if pivot > abs(rounding[axis]):
            root[axis:, axis] = remainder[axis:, axis] / math.sqrt(pivot)
            remainder -= np.outer(root[:, axis], root[:, axis])
    return root


def _principal_root(cov: Floats) -> Floats:
    """U √Λ for a (2, 2) covariance U Λ Uᵀ, in closed form, with the signs that NumPy's SVD gives.

    So in the plane a seed gives NumPy's own sample, up to rounding.
    """
    scale = np.abs(cov).max()
    if cov[1, 0] == 0:
        root = _triangular_root(cov)
        return root if cov[0, 0] >= cov[1, 1] else root[:, ::-1]
    first, cross, second = cov[[0, 1, 1], [0, 0, 1]] / scale

    # The eigenvalues.
    half_difference = (first - second) / 2
    radius = math.sqrt(half_difference * half_difference + cross * cross)
    determinant = max(first * second - cross * cross, 0.0)
    major = (first + second) / 2 + radius
    minor = determinant / major

    # The major axis, by whichever formula does not cancel.
    if half_difference >= 0:
        across = radius + half_difference
        up = cross
    else:
        across = abs(cross)
        up = math.copysign(radius - half_difference, cross)
    length = math.sqrt(across * across + up * up)
    axes = np.array([[-across, -up], [-up, across]]) / length

    # LAPACK reverses both axes where its bidiagonal form has the larger entry last.
    if cross > 0 and determinant > first * first + cross * cross:
        axes = -axes
    return axes * np.sqrt([major * scale, minor * scale])
