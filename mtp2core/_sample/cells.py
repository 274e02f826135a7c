"""Replace rows by the means of cells, which are groups of rows that lie close together.

A concave log-density is at least as high at a mean as on average around it. So an upper bound on
the log-likelihood of the means is one for the rows too, whatever the cells.
"""

from typing import NamedTuple

import numpy as np

from .._kernels import scan
from .._kernels.cells import OBLIQUE_AXES, barrier_gradients, means, split
from .._kernels.points import transformed
from .._kernels.scan import distinct_points
from .._kernels.triangulation import Triangulation
from .._mesh.hull import hull_of
from .._mesh.qhull import whiten
from .._mesh.quadratic import shrinking_factors
from .._mesh.regular import RegularTriangulation
from .._utils.typing import Floats, Indices, Integers

TWINS = 5e-8  # standard deviations; stretching a fit by that much costs less than is ever proven
REACH = 1000  # mean deviations; the rows beyond come to hold under d / REACH of the weight
LOOSENING = 1e-3  # the greatest fraction; it loosens a bound by about d / 2 times as many nats
BARRIER = 6.0  # nats, times the mean log of the distances from the hull's walls
BARRIER_CORNERS = 512  # the most that stand for that hull
BARRIER_WALLS = 64  # the most of its walls that count


class Weighted(NamedTuple):
    """Points (n, d) and their positive weights (n,)."""

    points: Floats
    weights: Floats

    @classmethod
    def joined(cls, *parts: "Weighted") -> "Weighted":
        """The points of all the parts, in order."""
        points, weights = zip(*parts, strict=True)
        return cls(np.concatenate(points), np.concatenate(weights))

    @property
    def size(self) -> int:
        """The number of points."""
        return len(self.weights)

    def take(self, which: Indices | Integers) -> "Weighted":
        """The points with these numbers."""
        return Weighted(self.points.take(which, axis=0), self.weights.take(which))


def binned(
    rows: Weighted, kept: Indices, count: int, tent: RegularTriangulation | None = None
) -> Weighted:
    """The rows `kept`, which are corners of the hull, and then the others' means in `count` cells.

    The cells are small where a concave model of the log-density bends, since a fit could gain there
    on the means and not on the rows. The model is the sum of the sample's Gaussian, of `tent`, and
    of a logarithmic barrier of the hull. The barrier makes a cell narrower in every direction than
    its distance from the boundary that way, so that a fit gains little by falling steeply there.
    """
    white = _whitened(rows)
    slopes = -white
    if rows.points.shape[1] <= OBLIQUE_AXES and len(kept):  # beyond, every cell is at the boundary
        slopes += _barrier_slopes(white, kept, 1 / count)
    if tent is not None:
        centred = rows.points - rows.weights @ rows.points
        unwhitening = np.linalg.lstsq(white, centred, rcond=None)[0]
        rises = Triangulation(tent.poles, tent.simplices).slopes(tent.heights, rows.points)
        slopes += rises @ unwhitening.T

    is_other = np.ones(rows.size, bool)
    is_other[kept] = False
    others = np.flatnonzero(is_other)
    if not len(others):
        return rows.take(kept)
    order, starts = split(
        white.take(others, 0), slopes.take(others, 0), rows.weights[others], count, tent is None
    )
    return Weighted.joined(rows.take(kept), Weighted(*means(*rows, others[order], starts)))


def drawn_in(rows: Weighted) -> Weighted:
    """Each far row is mixed with a little of all the near ones, until it is within REACH.

    As with cell means, a bound for the result is one for the rows. The estimate is about linear so
    far out, so this loses little, and a solver can follow it.
    """
    fractions = shrinking_factors(rows.points, rows.weights, REACH)
    is_near = fractions == 1
    if is_near.all():
        return rows
    near = rows.weights * is_near
    centre = near @ rows.points / near.sum()
    far = (rows.weights - near) / fractions
    points = np.where(
        is_near[:, None], rows.points, centre + fractions[:, None] * (rows.points - centre)
    )
    return Weighted(points, far + near * (rows.weights.sum() - far.sum()) / near.sum())


def loosened(rows: Weighted) -> Weighted:
    """Each row is mixed with all, by a small random fraction of its own. That parts near ties.

    The mixing keeps every row's total weight, so a bound for the result is one for the rows.
    """
    fractions = LOOSENING * np.random.default_rng(0).random(rows.size)
    centre = np.average(rows.points, axis=0, weights=fractions * rows.weights)
    return Weighted(rows.points + fractions[:, None] * (centre - rows.points), rows.weights)


def clusters(points: Floats, size: float) -> tuple[Indices, Indices]:
    """Each cluster's first point, and each point's cluster. A cluster is a box of this side."""
    return distinct_points(np.floor(points / size + 0.382))  # no round boundaries


def merge_twins(rows: Weighted) -> tuple[Weighted, Floats]:
    """`merged` for *twins*: rows too close together for a hull in floating point to tell apart."""
    white = _whitened(rows)
    spread = np.median(abs(white - np.median(white, axis=0)), axis=0).min()
    return merged(rows, white, TWINS * np.clip(spread, 1e-6, 1))


def merged(rows: Weighted, white: Floats, size: float) -> tuple[Weighted, Floats]:
    """The rows with each of the `clusters` replaced by its mean, and the points that were merged.

    The clusters are boxes of this size in the (n, d) coordinates `white`.
    """
    firsts, numbers = clusters(white, size)
    if len(firsts) == rows.size:
        return rows, rows.points[:0]
    counts = np.bincount(numbers)
    order, starts = np.argsort(numbers, kind="stable"), np.cumsum(counts) - counts
    return Weighted(*means(*rows, order, starts)), rows.points[counts[numbers] > 1]


def neighbourly_order(rows: Weighted) -> np.ndarray:
    """An order in which each point is near the last, so that walks between them are short.

    Unlike the quicker `curve_order`, it follows a peak however sharp, and any number of rows.
    """
    white = _whitened(rows)
    return split(white, -white, np.ones(rows.size), rows.size // 4 + 1, False)[0]


def _whitened(rows: Weighted) -> Floats:
    """(n, d) coordinates with a weighted mean of 0, in which the covariance is about the identity.

    Unlike `qhull.whiten` it takes weights, and accepts rows that span no volume.
    """
    weights = rows.weights / rows.weights.sum()
    mean = scan.summarise(rows.points, weights, np.zeros(rows.points.shape[1]), False)[2]
    covariance = scan.summarise(rows.points, weights, mean, True)[3]  # the triangle that eigh reads
    deviations = np.sqrt(covariance.diagonal()) + np.finfo(float).tiny ** 0.25
    correlation = covariance / np.outer(deviations, deviations)
    correlation[abs(correlation) < 1e-12] = 0  # or rounding would turn a symmetric sample's axes
    variances, axes = np.linalg.eigh(correlation)
    whitening = axes / np.sqrt(np.maximum(variances, np.finfo(float).eps)) / deviations[:, None]
    return transformed(rows.points, mean, whitening)


def _barrier_slopes(white: Floats, corners: Indices, least_depth: float) -> Floats:
    """(n, d) gradients of BARRIER · mean log(depth + least_depth), over the corners' hull's walls.

    A point's depth behind a wall is linear: 0 on that wall, and 1 at the mean.
    """
    corners = corners[:: len(corners) // BARRIER_CORNERS + 1]
    poles = np.vstack([white[corners], white[corners].mean(axis=0) * least_depth])
    if whiten(poles) is None:
        return np.zeros_like(white)

    # The depths are the faces of the tent that has a height of 1 at the mean, and 0 at the corners.
    heights = np.append(np.zeros(len(corners)), 1.0)
    simplices = hull_of(poles).lift(heights)
    middles = poles[simplices[:: len(simplices) // BARRIER_WALLS + 1]].mean(axis=1)
    normals = Triangulation(poles, simplices).slopes(heights, middles)
    walls = np.column_stack([normals, 1 - normals @ poles[-1]])
    return barrier_gradients(white, walls, least_depth) * (BARRIER / len(walls))
