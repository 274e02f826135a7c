"""Replace rows by the means of cells.

A concave log-density is at least as high at a mean as on average around it. So an upper bound on
the log-likelihood of the means is one for the rows too, whatever the cells.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.cells import split
from .._kernels.points import transformed
from .._kernels.scan import distinct_points
from .._kernels.triangulation import Triangulation
from .._mesh.bowl import nearness
from .._mesh.hull import hull_of
from .._mesh.qhull import whiten
from .._mesh.surface import Surface
from .._utils.typing import Floats, Indices, Integers

TWINS = 5e-8  # standard deviations; stretching a fit by that much costs less than is ever proven
REACH = 1000  # mean deviations; the rows beyond come to hold under d / REACH of the weight
LOOSENING = 1e-3  # the greatest share; it loosens a bound by about d / 2 times as many nats
BARRIER = 0.25  # nats, times the log of the distance from the boundary; best on uniform samples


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


def binned(rows: Weighted, kept: Indices, count: int, tent: Surface | None = None) -> Weighted:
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

    others = np.delete(np.arange(rows.size), kept)
    if not len(others):
        return rows.take(kept)
    order, starts = split(
        white.take(others, 0), slopes.take(others, 0), rows.weights[others], count
    )
    return Weighted.joined(rows.take(kept), _means(rows.take(others[order]), starts))


def drawn_in(rows: Weighted) -> Weighted:
    """Each far row is mixed with a little of all the near ones, until it is within REACH.

    The estimate falls about straight out there, so this loses little, and a solver can follow it.
    """
    shares = nearness(rows.points, rows.weights, REACH)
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
    means = _means(rows.take(np.argsort(numbers, kind="stable")), np.cumsum(counts) - counts)
    return means, rows.points[counts[numbers] > 1]


def neighbourly_order(rows: Weighted) -> np.ndarray:
    """An order in which each point is near the last, so that walks between them are short.

    Unlike the quicker `curve_order`, it follows a peak however sharp, and any number of rows.
    """
    white = _whitened(rows)
    return split(white, -white, np.ones(rows.size), rows.size // 4 + 1)[0]


def _whitened(rows: Weighted) -> Floats:
    """Coordinates with a weighted mean of 0, in which the covariance is about the identity."""
    shares = rows.weights / rows.weights.sum()
    columns = np.ascontiguousarray(rows.points.T)
    mean = np.einsum("ji,i->j", columns, shares)
    centred = columns - mean[:, None]
    covariance = np.einsum("ji,ki->jk", centred * shares, centred)
    deviations = np.sqrt(covariance.diagonal()) + np.finfo(float).tiny ** 0.25
    variances, axes = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    whitening = axes / np.sqrt(np.maximum(variances, np.finfo(float).eps)) / deviations[:, None]
    return transformed(rows.points, mean, whitening)


def _barrier_slopes(white: Floats, corners: Indices, thinnest: float) -> Floats:
    """The gradient of BARRIER · log(cone + thinnest), where the cone falls from 1 at the mean to 0
    on the hull of the corners."""
    poles = np.vstack([white[corners], white[corners].mean(axis=0) * thinnest])
    if whiten(poles) is None:
        return np.zeros_like(white)
    heights = np.append(np.zeros(len(corners)), 1.0)
    slopes = Triangulation(poles, hull_of(poles).lift(heights)).slopes(heights, white)
    cone = 1 + np.einsum("ij,ij->i", slopes, white - poles[-1])
    return slopes * (BARRIER / (np.maximum(cone, 0) + thinnest))[:, None]


def _means(rows: Weighted, starts: np.ndarray) -> Weighted:
    """The mean of each run of rows. Measuring from its first keeps a tied coordinate exact."""
    lengths = np.diff(starts, append=rows.size)
    totals = np.add.reduceat(rows.weights, starts)
    shares = rows.weights / totals.repeat(lengths)
    offsets = rows.points - rows.points[starts].repeat(lengths, axis=0)
    shifts = np.add.reduceat(shares[:, None] * offsets, starts)
    return Weighted(rows.points[starts] + shifts, totals)
