"""Replace rows by the means of cells.

A concave log-density is at least as high at a mean as on average around it. So an upper bound on
the log-likelihood of the means is one for the rows too, whatever the cells.
"""

from typing import NamedTuple

import numpy as np

from .._kernels import scan
from .._kernels.cells import least_planes, means, split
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
LOOSENING = 1e-3  # the greatest share; it loosens a bound by about d / 2 times as many nats
BARRIER = 0.25  # nats, times the log of the distance from the boundary; best on uniform samples
BARRIER_CORNERS = 512  # the most whose hull stands for that boundary


class Weighted(NamedTuple):
    """Points (n, d) and their positive weights (n,)."""

    points: Floats
    weights: Floats

    @classmethod
    def joined(cls, *parts: "Weighted") -> "Weighted":
        points, weights = zip(*parts, strict=True)
        return cls(np.concatenate(points), np.concatenate(weights))

    @property
    def size(self) -> int:
        return len(self.weights)

    def take(self, which: Indices | Integers) -> "Weighted":
        return Weighted(self.points.take(which, axis=0), self.weights.take(which))


def binned(
    rows: Weighted, kept: Indices, count: int, tent: RegularTriangulation | None = None
) -> Weighted:
    """The rows `kept` as they are, and then the means of the others in `count` cells.

    Cells are small where a log-density is likely to bend: everywhere a little, as a Gaussian's
    does, much at the boundary, where it may fall steeply, and along the creases of `tent`.
    """
    white = _whitened(rows)
    slopes = -white
    if rows.points.shape[1] <= 3 and len(kept):  # beyond, nearly every cell is at the boundary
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
        white.take(others, 0), slopes.take(others, 0), rows.weights[others], count
    )
    return Weighted.joined(rows.take(kept), Weighted(*means(*rows, others[order], starts)))


def drawn_in(rows: Weighted) -> Weighted:
    """Each far row is mixed with a little of all the near ones, until it is within REACH.

    The estimate falls about straight out there, so this loses little, and a solver can follow it.
    """
    shares = shrinking_factors(rows.points, rows.weights, REACH)
    is_near = shares == 1
    if is_near.all():
        return rows
    near = rows.weights * is_near
    centre = near @ rows.points / near.sum()
    far = (rows.weights - near) / shares
    points = np.where(
        is_near[:, None], rows.points, centre + shares[:, None] * (rows.points - centre)
    )
    return Weighted(points, far + near * (rows.weights.sum() - far.sum()) / near.sum())


def loosened(rows: Weighted) -> Weighted:
    """Each row is mixed with a little of all, by a share of its own. That parts near ties."""
    shares = LOOSENING * np.random.default_rng(0).random(rows.size)
    centre = np.average(rows.points, axis=0, weights=shares * rows.weights)
    return Weighted(rows.points + shares[:, None] * (centre - rows.points), rows.weights)


def clusters(points: Floats, size: float) -> tuple[Indices, Indices]:
    """As `distinct_points`, with the points in one box of this side counted as one."""
    return distinct_points(np.floor(points / size + 0.382))  # no round boundaries


def merge_twins(rows: Weighted) -> tuple[Weighted, Floats]:
    """The rows with each tiny cluster replaced by its mean, and the points of those clusters."""
    white = _whitened(rows)
    spread = np.median(abs(white - np.median(white, axis=0)), axis=0).min()
    return merged(rows, white, TWINS * np.clip(spread, 1e-6, 1))


def merged(rows: Weighted, white: Floats, size: float) -> tuple[Weighted, Floats]:
    """As `merge_twins`, for the clusters of this size in the coordinates `white`."""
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
    return split(white, -white, np.ones(rows.size), rows.size // 4 + 1)[0]


def _whitened(rows: Weighted) -> Floats:
    """Coordinates with a weighted mean of 0, in which the covariance is about the identity."""
    shares = rows.weights / rows.weights.sum()
    mean = scan.summarise(rows.points, shares, np.zeros(rows.points.shape[1]), False)[2]
    covariance = scan.summarise(rows.points, shares, mean, True)[3]  # the triangle that eigh reads
    deviations = np.sqrt(covariance.diagonal()) + np.finfo(float).tiny ** 0.25
    correlation = covariance / np.outer(deviations, deviations)
    correlation[abs(correlation) < 1e-12] = 0  # or rounding would turn a symmetric sample's axes
    variances, axes = np.linalg.eigh(correlation)
    whitening = axes / np.sqrt(np.maximum(variances, np.finfo(float).eps)) / deviations[:, None]
    return transformed(rows.points, mean, whitening)


def _barrier_slopes(white: Floats, corners: Indices, thinnest: float) -> Floats:
    """The gradient of BARRIER · log(cone + thinnest), where the cone falls from 1 at the mean to 0
    on the hull of the corners."""
    corners = corners[:: len(corners) // BARRIER_CORNERS + 1]
    poles = np.vstack([white[corners], white[corners].mean(axis=0) * thinnest])
    if whiten(poles) is None:
        return np.zeros_like(white)
    heights = np.append(np.zeros(len(corners)), 1.0)
    simplices = hull_of(poles).lift(heights)
    faces = Triangulation(poles, simplices).slopes(heights, poles[simplices].mean(axis=1))
    falls, which = least_planes(white, faces)  # a concave cone is the least of its faces
    cone = 1 + falls - (faces @ poles[-1]).take(which)
    slopes = faces.take(which, axis=0)
    slopes *= (BARRIER / (np.maximum(cone, 0) + thinnest))[:, None]
    return slopes
