"""The discrete L♮-extension of a finite set."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._mesh.lattice import Lattice, difference_bounds
from .._sample.spacing import find_spacing
from .._utils.checks import as_points, positive_number
from .._utils.errors import TooLargeError
from .._utils.typing import Floats, Integers
from ._limits import MAX_INDEX
from ._polytope import bounding_box

MAX_COLUMNS = 100  # counting a lattice takes up to d² steps a point
MAX_FOUND_STEPS = 10**7  # across the sample; any real numbers lie near a lattice that is finer


def find_step(points: Floats) -> float | None:
    """The largest step of which every difference within a column is a multiple, up to rounding."""
    low, sides = bounding_box(points)
    spacing = find_spacing(points, low, points.max(0), sides.max() / MAX_FOUND_STEPS)
    if spacing is None:
        return None
    with np.errstate(over="ignore"):
        exact = not spacing.jitter.any() or np.array_equal(points.astype(np.float32), points)
    return spacing.step if exact else None


def require_step(points: Floats, name: str) -> float:
    """`find_step`, or an error if there is none."""
    step = find_step(points)
    if step is None:
        raise ValueError(
            f"no lattice of up to {MAX_FOUND_STEPS:,} steps across holds {name}, so there is no "
            "discrete L♮-extension; round with lnatural_extension(X, resolution)"
        )
    return step


def in_steps(points: Floats, origin: Floats | float, step: float) -> Floats:
    """(n, d) values of (points − origin) / step, rounded to whole numbers that int32 can span."""
    with np.errstate(over="ignore", invalid="ignore"):
        whole = np.rint((points - origin) / step)
        if not (whole.max(0) - whole.min(0) < MAX_INDEX).all():
            raise TooLargeError(
                f"the points span over {MAX_INDEX:,} steps of {step:g}; use a larger resolution"
            )
    return whole


def lattice_bounds(whole: Floats) -> Integers:
    """The (d + 1, d + 1) bounds on differences of coordinates, which describe the L♮ hull.

    The (n, d) whole-numbered points are first moved to start at 0 on each axis, and get a constant
    0 as one more coordinate.
    """
    d = whole.shape[1]
    if d > MAX_COLUMNS:
        raise TooLargeError(
            f"a lattice can have {MAX_COLUMNS} columns at most, not {d:,}; check that there is one "
            "row a point, or use lnatural_hull"
        )
    return difference_bounds(whole, whole.min(0), np.ones(d)).astype(np.int64)


def lnatural_extension(X: ArrayLike, resolution: float | None = None) -> Floats:
    """The smallest finite superset of `X` that is L♮-closed: the lattice points in its L♮ hull.

    Parameters
    ----------
    X : (n, d) array_like
        One point a row. A vector is d = 1.
    resolution : float, optional
        Round `X` to the nearest multiples of this first, and use it as the lattice's step. By
        default the step is the largest one that divides every difference within a column.

    Returns
    -------
    (N, d) ndarray
        Distinct points in lexicographic order. The rows of `X`, or of
        ``np.rint(X / resolution) * resolution``, are among them.

    Raises
    ------
    ValueError
        If there is no `resolution` and `X` lies on no lattice.
    TooLargeError
        If the lattice has too many points.

    Examples
    --------
    >>> from mtp2core.geometry import lnatural_extension
    >>> lnatural_extension([[0, 0], [1, 0.5]]).tolist()
    [[0.0, 0.0], [0.5, 0.0], [0.5, 0.5], [1.0, 0.5]]
    """
    points = as_points(X, "X")
    if resolution is None:
        origin, step = points.min(0), require_step(points, "X")
    else:
        origin, step = np.zeros(points.shape[1]), positive_number(resolution, "resolution")
    whole = in_steps(points, origin, step)
    lattice = Lattice(lattice_bounds(whole))
    extension = np.empty(lattice.points.shape)
    for axis, (first, last) in enumerate(zip(whole.min(0), whole.max(0), strict=True)):
        levels = origin[axis] + step * (first + np.arange(int(last - first) + 1))
        if (np.diff(levels) <= 0).any():
            raise ValueError(
                f"float64 cannot tell steps of {step:g} apart in column {axis}; "
                "subtract an offset, or use a larger resolution"
            )
        if resolution is None:
            levels[whole[:, axis].astype(np.intp)] = points[:, axis]  # the same to the last bit
        extension[:, axis] = levels[lattice.points[:, axis]]
    return extension
