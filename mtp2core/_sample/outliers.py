"""Refuse a row so far from the others that float64 cannot hold a tent over both."""

import itertools

import numpy as np

from .._kernels.bulk import scaled_deviations
from .._mesh.bulk import FAR
from .._utils.errors import NoEstimateError
from .._utils.typing import Floats
from .checked import Sample

# The least mean absolute deviation in any direction, as a fraction of the columns' ranges. A tent's
# boundary is known to 1e-14 of those, which is a thousandth of this width.
THINNEST = 1e-11
# The same for a column under MTP2 and LLC. A lattice or a sum that falls so far rounds its mass.
NARROWEST = 2.5e-10
GLANCE_ROWS = 256  # enough to show the scale of each column


def require_no_far_row(sample: Sample, by_pairs: bool) -> None:
    """Raise `NoEstimateError` if far rows stretch the ranges until the others are lost in rounding.

    `by_pairs` says that the support follows from pairs of columns, as under MTP2 and LLC. The line
    needs no such check, and the plane has `require_area`.
    """
    if sample.d < 3:
        return
    stride = sample.n // GLANCE_ROWS + 1
    glance = np.vstack([sample.take(np.arange(0, sample.n, stride)), sample.low, sample.high])
    if scaled_deviations(glance).max() <= FAR:
        return

    points = sample.points
    weights = np.ones(sample.n) if sample.weights is None else sample.weights
    distances = scaled_deviations(points).max(axis=1)
    near = distances <= FAR
    if _is_resolvable(points, weights, by_pairs):
        return
    if not _is_resolvable(points[near], weights[near], by_pairs):
        return  # the far rows are not to blame

    row = int(distances.argmax())
    values = ", ".join(f"{value:g}" for value in points[row])
    raise NoEstimateError(
        f"row {sample.number_of(row)} (counting from 0), at ({values}), lies {distances[row]:.0e} "
        "times as far out as a typical row, and float64 cannot hold a density that spans both; "
        "remove it and any like it if they stand for missing values, or transform the columns"
    )


def _is_resolvable(points: Floats, weights: Floats, by_pairs: bool) -> bool:
    """Whether float64 can hold a density as thin as these (n, d) points, within their ranges.

    With the ranges scaled to 1, it tests the mean absolute deviation along each axis. It also tests
    each difference of two axes if `by_pairs`, and otherwise the thinnest principal axis.
    """
    d = points.shape[1]
    ranges = np.ptp(points, axis=0)
    if not ranges.all():
        return False
    probabilities = weights / weights.sum()
    unit = (points - points.min(axis=0)) / ranges
    unit -= probabilities @ unit

    axes = np.eye(d)
    if by_pairs:
        if (probabilities @ abs(unit)).min() <= NARROWEST:
            return False
        normals = [first - second for first, second in itertools.combinations(axes, 2)]
    else:
        normals = [
            np.linalg.svd(np.linalg.qr(unit * np.sqrt(probabilities)[:, None], mode="r"))[2][-1]
        ]
    return all(probabilities @ abs(unit @ normal) > THINNEST for normal in (*axes, *normals))
