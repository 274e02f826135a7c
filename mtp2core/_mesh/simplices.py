"""The checks that stand between a list of simplices and the kernels that index by it."""

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.integral import MAX_DIMENSION
from .._utils.errors import TooLargeError
from .._utils.typing import Floats, Indices

MAX_COUNT = np.iinfo(np.int32).max  # of points or simplices, which kernels index with int32
MAX_COORDINATE = 1e306  # so that a few dozen times a range does not overflow


def checked_simplices(points: ArrayLike, simplices: ArrayLike) -> tuple[Floats, Indices]:
    """Finite (N, d) points and (T, d + 1) indices of them, copied only if the layout differs."""
    points = np.ascontiguousarray(points, dtype=np.float64)
    simplices = np.asarray(simplices)
    if points.ndim != 2 or points.shape[1] == 0:
        raise ValueError(f"points must have shape (N, d) with d >= 1, not {points.shape}")
    n_points, d = points.shape
    if d > MAX_DIMENSION:
        raise TooLargeError(f"simplices can have at most {MAX_DIMENSION} dimensions, not {d}")
    if simplices.dtype.kind not in "iu":
        raise TypeError(f"simplices must be integers, not {simplices.dtype}")
    if simplices.ndim != 2 or simplices.shape[1] != d + 1:
        raise ValueError(f"simplices must have shape (T, {d + 1}), not {simplices.shape}")
    if max(n_points, len(simplices)) > MAX_COUNT:
        raise TooLargeError(f"there can be at most {MAX_COUNT:,} points and as many simplices")
    if simplices.size and not 0 <= simplices.min() <= simplices.max() < n_points:
        raise ValueError(f"simplices must hold indices of points, from 0 to {n_points - 1}")
    if not np.abs(points).max(initial=0) <= MAX_COORDINATE:
        raise ValueError(f"points must be finite and within ±{MAX_COORDINATE:g}: rescale them")
    return points, np.ascontiguousarray(simplices, dtype=np.int32)
