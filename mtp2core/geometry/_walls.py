"""Whether a tent has a shape, judged at the walls between its cells.

Take a wall whose normal has the same sign along two axes, and a falling chord of it in their plane.
The chord is one diagonal of a rectangle, and the other diagonal crosses the wall. If the tent bends
or ends there, that rectangle breaks supermodularity. So one rectangle for each such wall of each
simplex decides, and measures the fault in nats, with no need to tell creases from rounding.
L♮-concavity is the same with −(1, …, 1) as one more axis.
"""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import ArrayLike

from .._mesh.locator import Locator
from .._mesh.qhull import ROUNDING
from .._utils.checks import positive_number
from .._utils.typing import Floats
from ._polytope import bounding_box
from ._tent import CREASE_TOLERANCE, as_tent, coordinate_tolerance, sorted_simplices

SUPPORT_TOLERANCE = 1e-9  # of its width; a corner may lie this far outside, as a wall is rounded


def is_bimonotone(points: ArrayLike, heights: ArrayLike, *, tol: float = CREASE_TOLERANCE) -> bool:
    """Whether every cell of the tent is min-max closed, which is when the tent is supermodular.

    Each wall, those of the support included, must then read ``a x_i − b x_j = c`` with a, b ≥ 0.

    Parameters
    ----------
    points : (N, d) array_like
        The tent poles, which must span a volume. A vector is d = 1.
    heights : (N,) array_like
    tol : float
        Any other wall is let pass if it breaks the inequality by at most this many nats.

    Examples
    --------
    >>> from mtp2core.geometry import is_bimonotone
    >>> square = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> is_bimonotone(square, [1, 0, 0, 1]), is_bimonotone(square, [0, 1, 1, 0])
    (True, False)
    """
    return _walls_hold(*as_tent(points, heights), tol, diagonal=False)


def is_lnatural(points: ArrayLike, heights: ArrayLike, *, tol: float = CREASE_TOLERANCE) -> bool:
    """Whether every cell of the tent is L♮-convex, which is when the tent is L♮-concave.

    Each wall, those of the support included, must then read ``x_i = c`` or ``x_i − x_j = c``.
    The arguments are those of `is_bimonotone`.

    Examples
    --------
    >>> from mtp2core.geometry import is_lnatural
    >>> is_lnatural([[0, 0], [0, 1], [1, 0], [1, 1]], [1, 0, 0, 1])
    True
    >>> is_lnatural([[0, 0], [0, 1], [2, 0], [2, 1]], [1, 0, 0, 1])
    False
    """
    return _walls_hold(*as_tent(points, heights), tol, diagonal=True)


def _walls_hold(points: Floats, heights: Floats, tol: float, diagonal: bool) -> bool:
    """Whether t(u ∧ v) + t(u ∨ v) ≥ t(u) + t(v) − `tol` for the tent t, on each wall's rectangles.

    u and v are the ends of the chord. With `diagonal`, −(1, …, 1) is one more axis.
    """
    tol, d = positive_number(tol, "tol"), points.shape[1]
    _, simplices, is_thick = sorted_simplices(points, heights)
    locator, centre = Locator(points, simplices), points.mean(0)
    simplices = simplices[is_thick]
    sides, coordinate_error = bounding_box(points)[1], coordinate_tolerance(points)

    def tent(queries: Floats) -> Floats:
        """(m,) values at (m, d) points: −inf outside the support, by more than rounding."""
        values = locator.interpolate(heights, queries)
        outside = ~np.isfinite(values)
        inward = (SUPPORT_TOLERANCE + coordinate_error) * (centre - queries[outside])
        values[outside] = locator.interpolate(heights, queries[outside] + inward)
        return values

    # gradients[t, k, i] is the slope of simplex t's k-th barycentric coordinate along axis i.
    corners = points[simplices]
    inverses = np.linalg.inv((corners[:, 1:] - corners[:, :1]) / sides).transpose(0, 2, 1)
    gradients = np.concatenate([-inverses.sum(1, keepdims=True), inverses], axis=1)
    corner_heights = heights[simplices]
    slopes = abs(np.einsum("tk,tki->ti", corner_heights - corner_heights[:, :1], gradients)).sum(1)
    allowed = tol + coordinate_error * slopes + ROUNDING * abs(corner_heights).max(1)
    # The fraction of the way to each simplex's centroid that outweighs rounding.
    inward_steps = coordinate_error * abs(gradients).sum(2).max(1)
    axes = np.vstack([np.eye(d), -np.ones((int(diagonal), d))])
    gradients = gradients @ (axes / sides).T

    for i, j in itertools.combinations(range(len(axes)), 2):
        simplex, wall = np.nonzero(np.sign(gradients[..., i]) * np.sign(gradients[..., j]) > 0)
        first, second = gradients[simplex, wall, j], gradients[simplex, wall, i]
        size = np.maximum(abs(first), abs(second))
        first, second = (first / size)[:, None], (second / size)[:, None]
        # The longest chord through the wall's centroid, where each coordinate is 1 / d.
        speed = abs(first * gradients[simplex, :, i] - second * gradients[simplex, :, j]).max(1)
        across, up = (
            length / (d * speed[:, None]) * axes[axis] for length, axis in ((first, i), (second, j))
        )
        offsets = corners[simplex] - corners[simplex, wall, None]
        middle = corners[simplex, wall] + offsets.sum(1) / d
        chord_sum = tent(middle + across - up) + tent(middle - across + up)
        meet_join_sum = np.zeros(len(simplex))
        for corner in (middle + across + up, middle - across - up):
            # Rounding can push a corner onto a very steep simplex, so also look just inside.
            inward = inward_steps[simplex, None] * (corners[simplex].mean(1) - corner)
            meet_join_sum += np.maximum(tent(corner), tent(corner + inward))
        if (meet_join_sum + allowed[simplex] < chord_sum).any():
            return False
    return True
