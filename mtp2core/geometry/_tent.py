"""The tent of some heights: its integral and its cells."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .._mesh.integral import SimplexIntegral
from .._mesh.qhull import DEEP, ROUNDING, determinants, upper_hull, whiten
from .._utils.checks import as_floats, as_points, positive_number, require_finite
from .._utils.errors import TooLargeError
from .._utils.typing import Flags, Floats, Indices, Integers
from ._polytope import bounding_box, relative_ulp

CREASE_TOLERANCE = 1e-9  # nats; the default for how far from a cell's plane its points may be
SLIVER = 1e-9  # standard deviations; the width of a simplex that is too thin to be a cell
ROUNDING_GROWTH = 16  # how much the rounding of its corners can grow along a plane or a wall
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
    poles, values = as_tent(points, heights)
    simplices, subgradient = upper_hull(poles, values), np.zeros(len(poles))
    if not len(simplices):
        return 0.0, subgradient
    return float(SimplexIntegral(poles, simplices)(values, subgradient)), subgradient


def subdivision(
    points: ArrayLike, heights: ArrayLike, *, tol: float = CREASE_TOLERANCE
) -> list[Integers]:
    """The cells of the tent: the largest regions on which it is linear.

    Parameters
    ----------
    points : (N, d) array_like
        The tent poles, which must span a volume. A vector is d = 1.
    heights : (N,) array_like
    tol : float
        A pole within this many nats of a cell's plane belongs to the cell, so shallower creases
        are ignored. Cells can overlap where creases are about this deep. Fitted heights have many
        faint ones, and need a value such as 1e-4.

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
    return sorted(_cells(*as_tent(points, heights), tol), key=tuple)


def as_tent(points: ArrayLike, heights: ArrayLike) -> tuple[Floats, Floats]:
    """The (N, d) poles and (N,) heights as finite floats, or an error that names the argument."""
    poles, values = as_points(points, "points"), as_floats(heights, "heights")
    if values.shape != (len(poles),):
        raise ValueError(
            f"heights must have the shape ({len(poles)},), one for each row of points, "
            f"but has the shape {values.shape}"
        )
    require_finite(values, "heights")
    bounding_box(poles)
    return poles, values


def sorted_simplices(points: Floats, heights: Floats) -> tuple[Floats, Indices, Flags]:
    """The (N, d) whitened points, the tent's (T, d + 1) simplices, and which of those are thick.

    The simplices go from the largest down. One that is not thick is a sliver, which rounding leaves
    along a straight boundary, and its plane means nothing.
    """
    whitened = whiten(points)
    if whitened is None:
        raise ValueError(
            "points lie in one hyperplane, so their tent has no cells with volume; "
            "leave out a column that the others determine"
        )
    simplices = upper_hull(points, heights)
    simplices = simplices[np.argsort(-determinants(whitened, simplices), kind="stable")]
    edges = whitened[simplices[:, 1:]] - whitened[simplices[:, :1]]
    is_thick = np.linalg.svd(edges, compute_uv=False)[:, -1] > SLIVER + coordinate_tolerance(points)
    is_thick[0] = True
    return whitened, simplices, is_thick


def coordinate_tolerance(points: Floats) -> float:
    """The fraction of the bounding box by which rounding may have moved a plane or a wall."""
    return float(ROUNDING + ROUNDING_GROWTH * relative_ulp(*bounding_box(points)).max())


def _cells(points: Floats, heights: Floats, tol: float) -> Iterator[Integers]:
    """The sorted indices of the poles on each cell of the tent, to within `tol` nats.

    The plane of a simplex lies above every pole, so the poles that it meets make up its cell. Large
    simplices go first, because their planes are the best known.
    """
    tol = positive_number(tol, "tol")
    whitened, simplices, is_thick = sorted_simplices(points, heights)
    simplices = simplices[is_thick]
    if len(simplices) * len(points) > MAX_COMPARISONS:
        raise TooLargeError(
            f"{len(simplices):,} simplices on {len(points):,} points are too many to merge into "
            "cells; use fewer points"
        )
    scale = float(abs(heights).max()) or 1.0
    design, scaled = np.column_stack([whitened, np.ones(len(whitened))]), heights / scale
    planes = np.linalg.solve(design[simplices], scaled[simplices][..., None])[..., 0]
    corners = scaled[simplices]
    coordinate_error = coordinate_tolerance(points)
    margins = tol / scale + ROUNDING * abs(corners).max(1) + coordinate_error * abs(planes).sum(1)
    steep = np.ptp(corners, axis=1) * (scale / DEEP) > 1
    merged = np.zeros(len(simplices), bool)
    for seed, plane in enumerate(planes):
        if not merged[seed]:
            touching = design @ plane - scaled <= margins[seed]
            if steep[seed]:
                near = np.flatnonzero(touching)
                touching[near] = _touches(
                    design, scaled, simplices[seed], near, coordinate_error, tol / scale
                )
            touching[simplices[seed]] = True
            cell = np.flatnonzero(touching)
            if len(cell) > len(plane):
                merged |= touching[simplices].all(1)
            yield cell


def _touches(
    design: Floats,
    heights: Floats,
    simplex: Indices,
    poles: Integers,
    coordinate_error: float,
    tol: float,
) -> Flags:
    """Which of the `poles` are within `tol` of the plane of a steep simplex.

    `design` has the rows (x, 1). A pole p with the barycentric coordinates λ lies Σ λₖ (yₖ − y_p)
    below the plane. Rounding moves a steep plane by many nats, so the terms whose λₖ is zero up to
    `coordinate_error` are left out: a pole in line with a face is judged by that face alone.
    """
    gradients = np.linalg.inv(design[simplex])
    barycentric = design[poles] @ gradients
    errors = coordinate_error * abs(gradients).sum(0)
    involved = abs(barycentric) > errors
    rises = np.where(involved, heights[simplex] - heights[poles, None], 0)
    margins = tol + ROUNDING * abs(heights[poles]) + abs(rises) @ errors
    return (barycentric * rises).sum(1) <= margins
