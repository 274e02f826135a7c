"""Convex hulls by Qhull, and the triangulation under the tent of some heights."""

import math
from typing import TYPE_CHECKING

import numpy as np

from .._utils.errors import TooLargeError
from .._utils.typing import Flags, Floats, Indices
from .exact_hull import exact_upper_hull

if TYPE_CHECKING:
    from scipy.spatial import ConvexHull

EPSILON = float(np.finfo(np.float64).eps)
ROUNDING = 16 * EPSILON  # relative; what a few operations on the input may have lost
TILING_TOLERANCE = 1e-10  # of the volume; the upper and lower facets may disagree by this
MAX_FACETS = 10**7  # Qhull needs about 400 bytes for each, and cannot be interrupted
DEEP = 1e4  # nats; Qhull errs by up to 1e-13 of the heights' range, which is 1e-9 nats at this one


def convex_hull(points: Floats, options: str | None = None) -> "ConvexHull | None":
    """Qhull's hull of finite points, or None if they are too degenerate for it."""
    from scipy.spatial import ConvexHull, QhullError

    try:
        return ConvexHull(points, qhull_options=options)
    except QhullError as error:
        # A failed allocation is QH6080 or the like. If it leaves a leak, SciPy reports only that.
        if "insufficient memory" in str(error) or "did not free" in str(error):
            raise MemoryError(
                f"Qhull ran out of memory on the hull of {len(points):,} points in "
                f"{points.shape[1]} dimensions; use fewer points or fewer columns"
            ) from error
        return None


def whiten(points: Floats) -> Floats | None:
    """An affine image of (n, d) points with the mean 0 and unit covariance.

    It is None if they span no volume: if their least spread is within the rounding of the
    coordinates.
    """
    n, d = points.shape
    low, high = points.min(0), points.max(0)
    if n <= d or (low == high).any():
        return None
    unit = (points - low) / (high - low)
    unit -= unit.mean(0)
    _, spreads, axes = np.linalg.svd(unit / math.sqrt(n), full_matrices=False)
    noise = EPSILON * (np.maximum(abs(low), abs(high)) / (high - low)) @ abs(axes[-1])
    if spreads[-1] <= max(noise / 2, ROUNDING):
        return None
    return unit @ (axes.T / spreads)


def determinants(points: Floats, simplices: Indices) -> Floats:
    """The (T,) absolute determinants of the simplices' edges: d! times their volumes."""
    return abs(np.linalg.det(points[simplices[:, 1:]] - points[simplices[:, :1]]))


def most_facets(vertices: int, dimension: int) -> int:
    """The most facets that a polytope with so many vertices can have; by duality, also the reverse.

    This is the upper bound theorem: McMullen (1970), The maximum numbers of faces of a convex
    polytope, Mathematika 17.
    """
    half, rest = dimension // 2, (dimension + 1) // 2
    return math.comb(vertices - rest, half) + math.comb(vertices - half - 1, rest - 1)


def upper_hull(points: Floats, heights: Floats) -> Indices:
    """(T, d + 1) simplices that tile the hull of the points, with the tent linear on each.

    The arguments are finite, (N, d) and (N,), for any d ≥ 1. Points may repeat and heights may be
    coplanar. Points under the tent are not used, and those inside a flat piece may not be. There
    are no simplices if the points span no volume. In d ≥ 3, two flat pieces that are not simplices
    may split the wall between them differently.
    """
    n, d = points.shape
    base = whiten(points)
    if base is None:
        return np.empty((0, d + 1), np.int32)
    if n == d + 1:
        return np.arange(n, dtype=np.int32)[None]
    # A Delaunay triangulation of scattered points has about (d + 1)! / 4 simplices for each.
    if min(n * math.factorial(d + 1) // 4, most_facets(n, d + 1)) > MAX_FACETS:
        raise TooLargeError(
            f"the tent on {n:,} points in {d} dimensions may have over {MAX_FACETS:,} simplices; "
            "use fewer points or fewer columns"
        )
    simplices = None
    if heights.max() / 2 - heights.min() / 2 <= DEEP / 2:  # halves cannot overflow
        simplices = _rounded_upper_hull(base, heights)
    if simplices is None:
        simplices = exact_upper_hull(points, heights)
    flat = _is_flat(base / abs(base).max(), simplices)
    return np.ascontiguousarray(simplices[~flat], dtype=np.int32)


def _rounded_upper_hull(base: Floats, heights: Floats) -> Indices | None:
    """Qhull's simplices over whitened points, or None if they do not tile."""
    n, d = base.shape
    poles = np.column_stack([base / abs(base).max(), _detrended(base, heights)])
    # A point under the centroid gives the hull a volume even when the heights are flat.
    lifted = np.vstack([poles, -2 * np.eye(d + 1)[d]])
    hull = convex_hull(lifted, "Qt Q12 Qx" if d > 3 else "Qt Q12")
    if hull is None:
        return None

    # Qhull merges nearly coplanar facets, and its triangles for a merged facet can overlap.
    sizes = determinants(lifted[:, :d], hull.simplices)
    upper = (hull.equations[:, d] > 0) & (hull.simplices < n).all(1)
    above = sizes[upper].sum()
    below = sizes[~upper].sum()
    return hull.simplices[upper] if abs(above - below) <= TILING_TOLERANCE * below else None


def _detrended(base: Floats, heights: Floats) -> Floats:
    """The heights less their best plane, scaled into [-1, 1]. Neither changes the subdivision."""
    residuals = heights / (abs(heights).max() or 1.0)
    residuals -= residuals.mean()
    residuals -= base @ (residuals @ base / len(base))
    size = abs(residuals).max()
    return residuals / size if size > ROUNDING else np.zeros(len(base))


def _is_flat(base: Floats, simplices: Indices) -> Flags:
    """Which simplices are no thicker than rounding, as the shadows of vertical facets are."""
    lengths = np.linalg.norm(base[simplices[:, 1:]] - base[simplices[:, :1]], axis=2)
    return determinants(base, simplices) * lengths.min(1) <= ROUNDING * lengths.prod(1)
