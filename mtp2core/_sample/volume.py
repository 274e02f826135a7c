"""Whether a shape's support has a volume. If it has none, the likelihood is unbounded."""

import itertools

import numpy as np

from .._mesh.lattice import difference_bounds
from .._mesh.polygon import Polygon
from .._mesh.qhull import whiten
from .._utils.checks import column_label
from .._utils.errors import NoEstimateError
from .checked import Sample
from .outliers import THINNEST
from .prepared import Prepared
from .spacing import DOUBLE_ROUNDING

FEW_ROWS = 64  # rows; as a rule, these are enough to show a volume


def require_llc_volume(sample: Sample, n_threads: int | None) -> None:
    """Refuse a flat LLC support: one in which a column, or a difference of two, is constant."""
    errors = DOUBLE_ROUNDING * np.append(0, np.maximum(-sample.low, sample.high))
    for rows in (sample.table[:: sample.n // FEW_ROWS + 1], sample.table):
        bounds = difference_bounds(rows, sample.low, np.ones(sample.d), n_threads)
        flat = bounds + bounds.T <= (errors + errors[:, None]) / 2
        if not np.triu(flat, 1).any():
            return
    for i, j in np.argwhere(np.triu(flat, 1)):
        if i == 0:
            raise NoEstimateError(
                f"there is no estimate: {column_label(j - 1, sample.names)} is constant up to "
                "rounding, so the support has no volume; leave that column out"
            )
        raise _rising_line(sample, i - 1, j - 1, "differ by a constant, so they ")


def require_mtp2_volume(sample: Sample) -> None:
    """Refuse a flat MTP2 support: one in which two columns agree once each is scaled to [0, 1]."""
    sides = sample.high - sample.low
    ulps = np.finfo(float).eps * np.maximum(-sample.low, sample.high) / sides
    for i, j in itertools.combinations(range(sample.d), 2):
        tolerance = THINNEST + 2 * (ulps[i] + ulps[j])
        pair = [i, j]
        units = ((block[:, pair] - sample.low[pair]) / sides[pair] for block in sample.blocks())
        if all(abs(unit[:, 0] - unit[:, 1]).max() <= tolerance for unit in units):
            two_valued = sample.is_two_valued()
            raise _rising_line(sample, i, j, "are high in the same rows, so they " * two_valued)


def require_area(sample: Prepared, support: Polygon) -> None:
    """Refuse a planar support that is no wider than the rounding of its corners."""
    ulps = 2 * sample.frame.coordinate_ulp
    extent = np.ptp(support.corners, axis=0)
    if len(support.corners) >= 3 and support.area > (ulps + THINNEST) @ extent[::-1]:
        return
    if (ulps > 0.1 * extent).any():
        cause = "a column varies only in its last digits"
        remedy = "leave that column out, or record it without its offset"
    elif sample.rows.size < 3:
        cause = "two distinct points span only a line"
        remedy = "add a point off that line, or use shape='llc'"
    else:
        cause = "the points lie on a line, to within rounding of their range"
        remedy = "fit one column alone, or remove any outlier that dwarfs the other rows"
    raise NoEstimateError(
        f"there is no estimate: {cause}, so the support has no volume and the likelihood is "
        f"unbounded; {remedy}"
    )


def require_hull_volume(sample: Prepared) -> None:
    """Refuse a flat convex hull: one of rows that lie in a hyperplane."""
    n, d = sample.rows.points.shape
    if d == 2:
        require_area(sample, Polygon.around(sample.rows.points[sample.corners]))
    elif whiten(sample.frame.outward(sample.rows.points)) is None:
        cause = (
            f"{n} distinct points span no volume in {d} dimensions; use at least {d + 1}"
            if n <= d
            else "the points lie in a hyperplane, so their hull has no volume; leave out a "
            "column that is a linear function of the others"
        )
        raise NoEstimateError(f"there is no log-concave estimate: {cause}")


def _rising_line(sample: Sample, i: int, j: int, relation: str) -> NoEstimateError:
    """The error for columns i and j on one rising line. `relation` may say how that comes about."""
    return NoEstimateError(
        f"there is no estimate: {column_label(i, sample.names)} and "
        f"{column_label(j, sample.names)} {relation}lie on a rising line and the support has no "
        "volume; leave one of them out, or add points off the line"
    )
