"""The tent of some heights: its integral, its cells, and the shape of those cells."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_floats, as_points, positive_number, require_finite
from .._errors import TooLargeError
from .._hull import ROUNDING, determinants, upper_hull, whiten
from .._integral import SimplexIntegral
from .._typing import Flags, Floats, Integers
from ._polytope import bounding_box, rounding

CREASE = 1e-9  # nats; the default for how far from a cell's plane its points may be
TILT = 1e-9  # share of the bounding box by which a wall may lean and still count as upright
SPREADING = 16  # how much the rounding of its corners can grow along a plane or a wall
MAX_COMPARISONS = 10**10  # of a simplex's plane with a point; some tens of seconds


def tent_integral(points: ArrayLike, heights: ArrayLike) -> tuple[float, Floats]:
    """The integral of exp(tent), and a subgradient of it in the heights.

    The tent is the least concave function that is at least `heights` at `points`.

    Parameters
    ----------
    points : (N, d) array_like
        The tent poles. A vector is d = 1.
    heights : (N,) array_like

    Returns
    -------
    integral : float
        0 if the points span no volume.
    subgradient : (N,) ndarray
        It sums to the integral, and is 0 at each pole that does not reach the tent. It is the
        gradient wherever every cell is a simplex.

    Examples
    --------
    >>> from mtp2core.geometry import tent_integral
    >>> integral, subgradient = tent_integral([0, 1, 2], [0, -5, 0])
    >>> round(integral, 12), subgradient.round(12).tolist()
    (2.0, [1.0, 0.0, 1.0])
    """
    poles, tops = _as_tent(points, heights)
    simplices, subgradient = upper_hull(poles, tops), np.zeros(len(poles))
    if not len(simplices):
        return 0.0, subgradient
    return float(SimplexIntegral(poles, simplices)(tops, subgradient)), subgradient


def subdivision(points: ArrayLike, heights: ArrayLike, *, tol: float = CREASE) -> list[Integers]:
    """The cells of the tent: the largest regions on which it is linear.

    Parameters
    ----------
    points : (N, d) array_like
        The tent poles, which must span a volume. A vector is d = 1.
    heights : (N,) array_like
    tol : float
        A pole within this many nats of a cell's plane belongs to the cell, so shallower creases
        are ignored. Fitted heights need a larger value, such as 1e-4.

    Returns
    -------
    list of ndarray
        For each cell, the sorted indices of all the poles that touch the tent on it, corners or
        not. The list is in lexicographic order.

    Examples
    --------
    >>> from mtp2core.geometry import subdivision
    >>> square = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> [cell.tolist() for cell in subdivision(square, [1, 0, 0, 1])]
    [[0, 1, 3], [0, 2, 3]]
    >>> [cell.tolist() for cell in subdivision(square, [0, 1, 1, 2])]
    [[0, 1, 2, 3]]
    """
    return sorted(_cells(*_as_tent(points, heights), tol), key=tuple)


def is_bimonotone(points: ArrayLike, heights: ArrayLike, *, tol: float = CREASE) -> bool:
    """Whether every cell of the tent is min-max closed, which is when the tent is supermodular.

    Each wall, those of the support included, must then read ``a x_i − b x_j = c`` with a, b ≥ 0.
    The arguments are those of `subdivision`.

    Examples
    --------
    >>> from mtp2core.geometry import is_bimonotone
    >>> square = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> is_bimonotone(square, [1, 0, 0, 1]), is_bimonotone(square, [0, 1, 1, 0])
    (True, False)
    """
    return _walls_hold(*_as_tent(points, heights), tol, equal_slopes=False)


def is_lnatural(points: ArrayLike, heights: ArrayLike, *, tol: float = CREASE) -> bool:
    """Whether every cell of the tent is L♮-convex, which is when the tent is L♮-concave.

    Each wall, those of the support included, must then read ``x_i = c`` or ``x_i − x_j = c``.
    The arguments are those of `subdivision`.

    Examples
    --------
    >>> from mtp2core.geometry import is_lnatural
    >>> is_lnatural([[0, 0], [0, 1], [1, 0], [1, 1]], [1, 0, 0, 1])
    True
    >>> is_lnatural([[0, 0], [0, 1], [2, 0], [2, 1]], [1, 0, 0, 1])
    False
    """
    return _walls_hold(*_as_tent(points, heights), tol, equal_slopes=True)


def _as_tent(points: ArrayLike, heights: ArrayLike) -> tuple[Floats, Floats]:
    poles, tops = as_points(points, "points"), as_floats(heights, "heights")
    if tops.shape != (len(poles),):
        raise ValueError(
            f"heights must have the shape ({len(poles)},), one for each row of points, "
            f"but has the shape {tops.shape}"
        )
    require_finite(tops, "heights")
    bounding_box(poles)
    return poles, tops


def _cells(points: Floats, heights: Floats, tol: float) -> Iterator[Integers]:
    """The plane of a simplex lies above every pole, so the poles that it meets make up its cell.

    Large simplices go first, because their planes are the best known.
    """
    tol = positive_number(tol, "tol")
    base = whiten(points)
    if base is None:
        raise ValueError(
            "points lie in one hyperplane, so their tent has no cells with volume; "
            "leave out a column that the others determine"
        )
    simplices = upper_hull(points, heights)
    if len(simplices) * len(points) > MAX_COMPARISONS:
        raise TooLargeError(
            f"{len(simplices):,} simplices on {len(points):,} points are too many to merge into "
            "cells; use fewer points"
        )
    simplices = simplices[np.argsort(-determinants(base, simplices), kind="stable")]
    size = float(abs(heights).max()) or 1.0
    design, tops = np.column_stack([base, np.ones(len(base))]), heights / size
    planes = np.linalg.solve(design[simplices], tops[simplices][..., None])[..., 0]
    blur = ROUNDING + SPREADING * rounding(*bounding_box(points)).max()
    merged = _slivers(base[simplices], TILT + blur)
    for seed, plane in enumerate(planes):
        if not merged[seed]:
            touching = tops - design @ plane >= -(tol / size + ROUNDING + blur * abs(plane).sum())
            touching[simplices[seed]] = True
            cell = np.flatnonzero(touching)
            if len(cell) > len(plane):
                merged |= touching[simplices].all(1)
            yield cell


def _slivers(corners: Floats, width: float) -> Flags:
    """Which simplices are thinner than `width`. Rounding leaves them along straight boundaries."""
    thin = np.linalg.svd(corners[:, 1:] - corners[:, :1], compute_uv=False)[:, -1] < width
    thin[0] = False
    return thin


def _walls_hold(points: Floats, heights: Floats, tol: float, equal_slopes: bool) -> bool:
    """Whether each wall has one rising and one falling axis at most, with equal slopes if asked."""
    low, sides = bounding_box(points)
    tilt = TILT + SPREADING * rounding(low, sides).max()
    for cell in _cells(points, heights, tol):
        unit = (points[cell] - low) / sides
        normals, spans = _walls(unit)
        # Leaving a term out of a wall's equation moves the wall by `lean` at most.
        lean = normals * spans
        rising, falling = lean > tilt, lean < -tilt
        if rising.sum(1).max() > 1 or falling.sum(1).max() > 1:
            return False
        if equal_slopes:
            slanted = rising.any(1) & falling.any(1)
            slopes = np.where(rising | falling, normals / sides, 0)[slanted]
            mismatch = abs(slopes.sum(1)) / abs(slopes).sum(1)
            if (mismatch * abs(lean[slanted]).max(1) > tilt).any():
                return False
    return True


def _walls(corners: Floats) -> tuple[Floats, Floats]:
    """The unit normals of a cell's walls, and the extent of each wall along each axis."""
    d = corners.shape[1]
    if d == 1:
        return np.ones((1, 1)), np.zeros((1, 1))
    if len(corners) == d + 1:
        facets = np.nonzero(~np.eye(d + 1, dtype=bool))[1].reshape(d + 1, d)
        normals = np.linalg.inv(np.column_stack([corners - corners[0], np.ones(d + 1)]))[:d].T
    else:
        from scipy.spatial import ConvexHull, QhullError

        sides = np.ptp(corners, axis=0)
        try:
            hull = ConvexHull((corners - corners[0]) / sides, qhull_options="Q12" + " Qx" * (d > 4))
        except QhullError as error:
            raise ValueError(
                "Qhull cannot find the walls of a cell, as its points are too nearly degenerate; "
                "round them, or merge those that almost coincide"
            ) from error
        facets, normals = hull.simplices, hull.equations[:, :d] / sides
    return normals / np.linalg.norm(normals, axis=1)[:, None], np.ptp(corners[facets], axis=1)
