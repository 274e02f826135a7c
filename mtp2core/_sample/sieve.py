"""One fast pass that thins out the bulk of a large planar sample, and lets its fringe through.

Square cells that lie well inside the hull of a few of the rows can hold no corner of the hull of
all. Rows in those are summed on the spot, at a twentieth of the cost of `cells.binned`.
"""

import numpy as np
from numpy.typing import NDArray

from .._kernels.cells import accumulate
from .._kernels.scan import distinct_points
from .._mesh.polygon import Polygon
from .._utils.typing import Floats
from .cells import Weighted
from .checked import Sample
from .frame import Frame

CROWD = 16  # of the 4,096 rows of a glance, in one cell; a Gaussian has about 7


class Sieve:
    """`side` × `side` cells, over the part of the plane where a Gaussian is within 4σ.

    Attributes
    ----------
    is_fine
        Whether the cells are small beside the sample's sharpest peak.
    """

    def __init__(self, sample: Sample, frame: Frame, side: int) -> None:
        self._frame = frame
        glance = frame.inward(_glance(sample))
        reach = 6.0  # median deviations
        self._to_cells = _robust_whitening(glance) * (side / (2 * reach)) + [0, 0, side / 2]
        places = _mapped(glance, self._to_cells)
        self._open = _cells_inside(places, side)
        self.is_fine = np.bincount(distinct_points(np.floor(places))[1]).max() <= CROWD

    def sift(self, points: Floats, weights: Floats | None) -> tuple[Floats, Weighted]:
        """Σ weight · (1, x, y) in each cell, and the rows that are in none, in the frame."""
        frame = self._frame
        sums, others = accumulate(
            points, weights, frame.origin, frame.scale, self._to_cells, self._open
        )
        masses = np.ones(len(others)) if weights is None else weights[others]
        return sums, Weighted(frame.inward(points[others]), masses)

    @staticmethod
    def means(sums: Floats) -> Weighted:
        cells = sums.reshape(-1, 3)
        cells = cells[cells[:, 0] > 0]
        return Weighted(cells[:, 1:] / cells[:, :1], cells[:, 0])


def _glance(sample: Sample, count: int = 4096) -> Floats:
    """Rows at even steps of the cumulative weight."""
    steps = (np.arange(count) + 0.5) / count
    if sample.weights is None:
        return sample.points[(steps * sample.n).astype(np.intp)]
    total = np.cumsum(sample.weights)
    return sample.points[np.searchsorted(total, steps * total[-1])]


def _robust_whitening(glance: Floats) -> Floats:
    """A (2, 3) affine map under which the bulk is round, whatever the outliers."""

    def standardising(points: Floats) -> Floats:
        centre = np.median(points, axis=0)
        distances = np.abs(points - centre)
        spread = np.maximum(np.median(distances, axis=0), 1e-3 * distances.mean(axis=0))
        spread[spread < 1e-30] = 1
        return np.vstack([np.column_stack([np.diag(1 / spread), -centre / spread]), [0, 0, 1]])

    # The sum and the difference of two standardised columns are uncorrelated.
    turned = np.array([[1, 1, 0], [-1, 1, 0], [0, 0, 1]]) @ standardising(glance)
    return (standardising(_mapped(glance, turned[:2])) @ turned)[:2]


def _mapped(points: Floats, affine: Floats) -> Floats:
    """Not a matrix product, which would leave BLAS threads spinning beside our own."""
    x, y = points.T
    return np.column_stack([a * x + b * y + c for a, b, c in affine])


def _cells_inside(points: Floats, side: int) -> NDArray[np.uint8]:
    """Which unit cells of a square lie inside the hull of `points`, by far more than rounding."""
    hull = Polygon.around(points)
    if len(hull.corners) < 3:
        return np.zeros((side, side), np.uint8)
    margin = 1e-3
    edges = np.arange(side + 1.0)
    low, high = hull.span(edges)
    beside = (edges < points[:, 0].min() + margin) | (edges > points[:, 0].max() - margin)
    inside = (edges > low[:, None] + margin) & (edges < high[:, None] - margin) & ~beside[:, None]
    return (inside[1:, 1:] & inside[1:, :-1] & inside[:-1, 1:] & inside[:-1, :-1]).astype(np.uint8)
