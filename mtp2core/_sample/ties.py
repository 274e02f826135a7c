"""The one rule for near ties: coordinates that differ by rounding alone are equal.

Rounding is a few last places of the coordinate, or of its column's median size if that is more.
It is not a fraction of the column's range, which one far row can make as large as it likes.

Two coarser tolerances answer other questions. `cells.merge_twins` merges distinct rows that a hull
in floating point cannot tell apart, and `carving.weld` merges copies of one computed vertex.
"""

import numpy as np

from .._utils.typing import Floats

TIED_BITS = 3  # 0.1 + 0.2 and 0.3 differ by less; it is well inside a tent's own boundary
TIE_TOLERANCE = 2.0**TIED_BITS * float(np.finfo(np.float64).eps)


def typical_sizes(points: Floats) -> Floats:
    """For each column, the median size of its distinct values."""
    return np.array([median(abs(np.unique(column))) for column in points.T])


def median(values: Floats) -> float:
    """Of finite values. On a short vector, NumPy's own takes several times as long."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def tied(points: Floats) -> Floats:
    """The points, with the near ties of each column made equal."""
    return np.column_stack([_tied(column) for column in points.T])


def marks(points: Floats, sizes: Floats) -> Floats:
    """Whole numbers that near ties share, as a rule. `sizes` are the sample's `typical_sizes`."""
    steps = (abs(points) + sizes).view(np.int64) - sizes.view(np.int64)
    return np.copysign((steps + (1 << TIED_BITS - 1)) >> TIED_BITS, points) + 0.0


def _tied(values: Floats) -> Floats:
    """One column, with each value that is within rounding of the first of its run set to that."""
    levels, ranks = np.unique(values, return_inverse=True)
    sizes = np.abs(levels)
    tolerance = TIE_TOLERANCE * np.minimum(np.maximum(sizes, median(sizes)), levels[-1] - levels[0])
    starts = np.append(True, np.diff(levels) > tolerance[1:])
    firsts = levels[starts][np.cumsum(starts) - 1]
    return np.where(levels - firsts <= tolerance, firsts, levels)[ranks]
