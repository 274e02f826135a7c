"""Which configurations are tidy, and which Gaussians have each shape."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._mesh.lattice import count_points
from .._mesh.qhull import ROUNDING
from .._utils.checks import as_floats, as_points, one_of, require_finite
from .._utils.typing import Floats
from ._closure import Closure
from ._extension import find_step, in_steps, lattice_bounds

ASYMMETRY = 1e-8  # of a correlation; inverting a symmetric matrix leaves less than this


def is_tidy(points: ArrayLike, shape: str) -> bool:
    """Whether a theorem says that the estimate on these points is a tent with poles only there.

    On a tidy configuration, concave heights that satisfy the shape's inequalities have a tent of
    that shape.

    Parameters
    ----------
    points : (N, d) array_like
        One point a row. Repeated rows and constant columns make no difference.
    shape : {"mtp2", "llc"}
        For "mtp2", the points must be min-max closed, and either have d ≤ 2 or take at most two
        values in each column. That no others are tidy is a conjecture. For "llc", they must be
        their own discrete L♮-extension.

    Examples
    --------
    >>> import itertools
    >>> from mtp2core.geometry import is_tidy
    >>> two_cubes = list(itertools.product([0, 1], [0, 1], [0, 1, 2]))
    >>> is_tidy(two_cubes, "mtp2"), is_tidy(two_cubes, "llc")
    (False, True)
    """
    shape = one_of(shape, "shape", ("mtp2", "llc"))
    table = np.unique(as_points(points, "points"), axis=0)
    if shape == "llc":
        if (step := find_step(table)) is None:
            return False
        whole = np.unique(in_steps(table, table.min(0), step), axis=0)
        return count_points(lattice_bounds(whole), len(whole)) == len(whole)
    values = np.array([len(np.unique(column)) for column in table.T])
    covered = np.count_nonzero(values > 1) <= 2 or values.max() <= 2
    return bool(covered and Closure.of(table).walk(len(table)) == len(table))


def is_mtp2_gaussian(cov: ArrayLike | None = None, *, precision: ArrayLike | None = None) -> bool:
    """Whether a Gaussian is MTP2: no entry of its precision off the diagonal is positive.

    Parameters
    ----------
    cov, precision : (d, d) array_like
        Exactly one of the covariance and its inverse, symmetric and positive definite. Entries of
        the precision that are zero up to rounding count as zero.

    Examples
    --------
    >>> from mtp2core.geometry import is_mtp2_gaussian
    >>> is_mtp2_gaussian([[1, 0.5], [0.5, 1]]), is_mtp2_gaussian([[1, -0.5], [-0.5, 1]])
    (True, False)
    """
    return _is_m_matrix(*_precision(cov, precision))


def is_llc_gaussian(cov: ArrayLike | None = None, *, precision: ArrayLike | None = None) -> bool:
    """Whether a Gaussian is LLC: it is MTP2, and no row of its precision has a negative sum.

    The arguments are those of `is_mtp2_gaussian`. The answer changes if one column is rescaled.

    Examples
    --------
    >>> from mtp2core.geometry import is_llc_gaussian
    >>> is_llc_gaussian([[1, 0.5], [0.5, 1]]), is_llc_gaussian([[1, 1.5], [1.5, 9]])
    (True, False)
    """
    matrix, error = _precision(cov, precision)
    return _is_m_matrix(matrix, error) and bool((matrix.sum(1) >= -error.sum(1)).all())


def _is_m_matrix(matrix: Floats, error: Floats) -> bool:
    """Whether no entry off the diagonal of a positive definite matrix exceeds its `error`."""
    return bool((matrix <= error)[~np.eye(len(matrix), dtype=bool)].all())


def _precision(cov: ArrayLike | None, precision: ArrayLike | None) -> tuple[Floats, Floats]:
    """The (d, d) precision matrix, from either argument, and a bound on each entry's rounding."""
    if (cov is None) == (precision is None):
        raise TypeError("give exactly one of cov and precision")
    name = "precision" if cov is None else "cov"
    matrix = as_floats(precision if cov is None else cov, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"{name} must have the shape (d, d), but has the shape {matrix.shape}")
    require_finite(matrix, name)
    if (matrix.diagonal() <= 0).any():
        raise ValueError(f"{name} must be positive definite, but its diagonal is not positive")
    scales = np.outer(np.sqrt(matrix.diagonal()), np.sqrt(matrix.diagonal()))
    unit = matrix / scales
    if abs(unit - unit.T).max() > ASYMMETRY:
        raise ValueError(f"{name} must be symmetric; pass ({name} + {name}.T) / 2")
    unit = (unit + unit.T) / 2
    if np.linalg.eigvalsh(unit)[0] <= ROUNDING:
        raise ValueError(f"{name} must be positive definite, or the Gaussian has no density")
    if cov is None:
        return unit * scales, ROUNDING * len(unit) * scales
    # To first order, an error E in the correlations changes their inverse K by K E K.
    inverse = np.linalg.inv(unit)
    sums = abs(inverse).sum(1)
    return inverse / scales, ROUNDING * np.outer(sums, sums) / scales
