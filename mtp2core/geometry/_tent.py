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
from ._polytope import bounding_box, rounding

CREASE = 1e-9  # nats; the default for how far from a cell's plane its points may be
SLIVER = 1e-9  # standard deviations; the width of a simplex that is too thin to be a cell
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
    poles, tops = as_tent(points, heights)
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
    """Checked poles and heights."""
    poles, tops = as_points(points, "points"), as_floats(heights, "heights")
    if tops.shape != (len(poles),):
        raise ValueError(
            f"heights must have the shape ({len(poles)},), one for each row of points, "
            f"but has the shape {tops.shape}"
        )
    require_finite(tops, "heights")
    bounding_box(poles)
    return poles, tops


def sorted_simplices(points: Floats, heights: Floats) -> tuple[Floats, Indices, Flags]:
    """The whitened points, the tent's simplices from the largest down, and which are no slivers.

    Rounding leaves slivers along straight boundaries, and their planes mean nothing.
    """
    base = whiten(points)
    if base is None:
        raise ValueError(
            "points lie in one hyperplane, so their tent has no cells with volume; "
            "leave out a column that the others determine"
        )
    simplices = upper_hull(points, heights)
    simplices = simplices[np.argsort(-determinants(base, simplices), kind="stable")]
    edges = base[simplices[:, 1:]] - base[simplices[:, :1]]
    solid = np.linalg.svd(edges, compute_uv=False)[:, -1] > SLIVER + blur(points)
    solid[0] = True
    return base, simplices, solid


def blur(points: Floats) -> float:
    """The share of the bounding box by which rounding may have moved a plane or a wall."""
    return float(ROUNDING + SPREADING * rounding(*bounding_box(points)).max())


def _cells(points: Floats, heights: Floats, tol: float) -> Iterator[Integers]:
    """The plane of a simplex lies above every pole, so the poles that it meets make up its cell.

    Large simplices go first, because their planes are the best known.
    """
    tol = positive_number(tol, "tol")
    base, simplices, solid = sorted_simplices(points, heights)
    simplices = simplices[solid]
    if len(simplices) * len(points) > MAX_COMPARISONS:
        raise TooLargeError(
            f"{len(simplices):,} simplices on {len(points):,} points are too many to merge into "
            "cells; use fewer points"
        )
    size = float(abs(heights).max()) or 1.0
    design, tops = np.column_stack([base, np.ones(len(base))]), heights / size
    planes = np.linalg.solve(design[simplices], tops[simplices][..., None])[..., 0]
    corners = tops[simplices]
    noise = blur(points)
    margins = tol / size + ROUNDING * abs(corners).max(1) + noise * abs(planes).sum(1)
    steep = np.ptp(corners, axis=1) * (size / DEEP) > 1
    merged = np.zeros(len(simplices), bool)
    for seed, plane in enumerate(planes):
        if not merged[seed]:
            touching = design @ plane - tops <= margins[seed]
            if steep[seed]:
                near = np.flatnonzero(touching)
                touching[near] = _touches(design, tops, simplices[seed], near, noise, tol / size)
            touching[simplices[seed]] = True
            cell = np.flatnonzero(touching)
            if len(cell) > len(plane):
                merged |= touching[simplices].all(1)
            yield cell


def _touches(
    design: Floats, tops: Floats, simplex: Indices, poles: Integers, noise: float, tol: float
) -> Flags:
    """Which poles meet the plane of a steep simplex.

    Rounding moves such a plane by many nats. But a pole in line with one of the simplex's faces
    can be judged by the corners of that face alone, so the deep corners do not blur the high ones.
    """
    rates = np.linalg.inv(design[simplex])
    shares = design[poles] @ rates  # barycentric coordinates
    errors = noise * abs(rates).sum(0)
    involved = abs(shares) > errors
    rises = np.where(involved, tops[simplex] - tops[poles, None], 0)
    margins = tol + ROUNDING * abs(tops[poles]) + abs(rises) @ errors
    return (shares * rises).sum(1) <= margins
