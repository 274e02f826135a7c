"""Refuse a row so far from the others that float64 cannot hold a tent over both."""

import itertools

import numpy as np

from .._kernels.bulk import scaled_deviations
from .._mesh.bulk import FAR
from .._utils.errors import NoEstimateError
from .._utils.typing import Floats
from .checked import Sample

# Of the columns' ranges. A tent's boundary is known to 1e-14 of them, a thousandth of this width.
THINNEST = 1e-11
# The same for a column under MTP2 and LLC. A lattice or a sum that falls so far rounds its mass.
NARROWEST = 2.5e-10
GLANCE = 256  # rows; enough to show the scale of each column


def require_no_far_row(sample: Sample, by_pairs: bool) -> None:
    """Far rows must not stretch the ranges until the estimate's width is lost in their rounding.

    `by_pairs` says that the support follows from pairs of columns, as under MTP2 and LLC. The line
    needs no such check, and the plane has `require_area`.
    """
    points = sample.points
    if sample.d < 3:
        return
    glance = np.vstack([points[:: sample.n // GLANCE + 1], sample.low, sample.high])
    if scaled_deviations(glance).max() <= FAR:
        return

    weights = np.ones(sample.n) if sample.weights is None else sample.weights
    distances = scaled_deviations(points).max(axis=1)
    near = distances <= FAR
    if _is_held(points, weights, by_pairs):
        return
    if not _is_held(points[near], weights[near], by_pairs):
        return  # the far rows are not to blame

    row = int(distances.argmax())
    values = ", ".join(f"{value:g}" for value in points[row])
    raise NoEstimateError(
        f"row {sample.number_of(row)} (counting from 0), at ({values}), lies {distances[row]:.0e} "
        "times as far out as a typical row, and float64 cannot hold a density that spans both; "
        "remove it and any like it if they stand for missing values, or transform the columns"
    )


def _is_held(points: Floats, weights: Floats, by_pairs: bool) -> bool:
    """Whether the mean absolute deviations are wide enough, in a box of unit sides."""
    d = points.shape[1]
    ranges = np.ptp(points, axis=0)
    if not ranges.all():
        return False
    shares = weights / weights.sum()
    unit = (points - points.min(axis=0)) / ranges
    unit -= shares @ unit

    axes = np.eye(d)
    if by_pairs:
        if (shares @ abs(unit)).min() <= NARROWEST:
            return False
        normals = [first - second for first, second in itertools.combinations(axes, 2)]
    else:
        normals = [np.linalg.svd(np.linalg.qr(unit * np.sqrt(shares)[:, None], mode="r"))[2][-1]]
    return all(shares @ abs(unit @ normal) > THINNEST for normal in (*axes, *normals))
