"""What the loop sees of a sample: its frame, its distinct rows or their cell means, its corners."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels.envelope import Envelope
from .._kernels.scan import distinct_points
from .._mesh.hull import hull_of
from .._mesh.qhull import whiten
from .._mesh.surface import Surface
from .._utils.threads import map_chunks
from .._utils.typing import Floats, Indices
from .cells import Weighted, binned, merge_twins, neighbourly_order
from .checked import Sample
from .frame import Frame
from .light import FLOORS
from .sieve import Sieve
from .ties import median, tied, typical_sizes

CHUNK = 1 << 19  # rows that one thread bins at a time
BLUR = 5  # nats, over the number of cells: about what their means add to a log-likelihood


@dataclass(frozen=True)
class Prepared:
    """A sample in its frame.

    Attributes
    ----------
    rows
        Distinct points with weights that sum to 1, each near the one before it. They are the
        sample's own if `exact`, and else its `corners` and the means of small cells.
    by_pairs
        Whether the support follows from the hulls of pairs of columns, as under MTP2 and LLC.
    effective_size
        The number of equally weighted rows that would be as informative.
    twins
        Points too close to others for Qhull to tell apart. Their means are among the `rows`, and a
        fit must stretch to cover them.
    """

    sample: Sample
    frame: Frame
    rows: Weighted
    exact: bool
    by_pairs: bool
    effective_size: float
    twins: Floats

    @property
    def d(self) -> int:
        return self.sample.d

    @cached_property
    def corners(self) -> Indices:
        """The rows that fix the support."""
        return _corners(self.rows.points, self.by_pairs, self.frame)

    @property
    def is_round(self) -> bool:
        """Whether many rows lie on a convex curve in the plane, where tents are full of slivers."""
        return self.d == 2 and len(self.corners) >= 100

    @cached_property
    def least_corner_weight(self) -> float:
        """A lower bound, which spares the hull if every row is heavy enough."""
        weights = self.rows.weights
        if weights.min() > 1e-3 / self.rows.size:
            return float(weights.min())
        return float(weights[self.corners].min())

    def cells(self, count: int, tent: Surface | None = None) -> Weighted:
        """About `count` points whose upper bounds hold for the sample. The rows, if few more."""
        if self.rows.size <= 1.5 * count:
            return self.rows if self.d == 2 else merge_twins(self.rows)[0]
        kept = self.corners if 2 * len(self.corners) <= count else self.corners[:0]
        return merge_ties(binned(self.rows, kept, count - len(kept), tent))

    @property
    def blur(self) -> float:
        """About the nats by which the `rows` overstate a log-likelihood of the sample."""
        return 0.0 if self.exact else BLUR / self.rows.size

    @cached_property
    def spreads(self) -> Floats:
        """The width of the bulk in each column, whatever the outliers."""
        rows = self.rows.points[:: self.rows.size // 1000 + 1]
        return typical_sizes(rows - [median(column) for column in rows.T])

    @cached_property
    def sizes(self) -> Floats:
        """The `typical_sizes` of the columns, from a few rows."""
        return typical_sizes(self.rows.points[:: self.rows.size // 1000 + 1])


def prepare(sample: Sample, by_pairs: bool, kept: int, n_threads: int | None) -> Prepared:
    """Move to the frame, merge ties, and bin the rows if over `kept` are distinct."""
    frame = Frame.around(sample.low, sample.high)
    distinct = sample.distinct(kept)
    if distinct is not None:
        rows = merge_ties(Weighted(tied(frame.inward(distinct[0])), distinct[1]))
        rows = rows.take(neighbourly_order(rows))
        size = _effective_size(rows.weights)
    else:
        rows = merge_ties(_summary(sample, frame, by_pairs, kept, n_threads))
        size = sample.n if sample.weights is None else _effective_size(sample.weights)
    rows = Weighted(rows.points, rows.weights / rows.weights.sum())
    twins = rows.points[:0]
    if sample.d > 2 and not by_pairs:
        rows, twins = merge_twins(rows)
    return Prepared(
        sample, frame, rows, distinct is not None, by_pairs, size / sample.copies, twins
    )


def _effective_size(weights: Floats) -> float:
    """1 / Σ weight², or more if the weights look like counts of tied rows, most of which are 1."""
    least = weights.min()
    counted = least / median(weights) ** 2 if least > FLOORS[0] else 0  # or they are a floor
    return float(max(1 / (weights @ weights), counted))


def merge_ties(rows: Weighted) -> Weighted:
    """Each distinct point once, in the order of first appearance, with its summed weight."""
    firsts, numbers = distinct_points(rows.points)
    return Weighted(rows.points.take(firsts, 0), np.bincount(numbers, rows.weights).astype(float))


def _summary(
    sample: Sample, frame: Frame, by_pairs: bool, count: int, n_threads: int | None
) -> Weighted:
    """The corners of a large sample, and the means of the other rows in about `count` cells."""
    sieve = Sieve(sample, frame, int(1.3 * count**0.5)) if sample.d == 2 else None
    if sieve is not None and not sieve.is_fine and sample.n < CHUNK:
        sieve = None  # `binned` follows a sharp peak better, and is quick enough

    def reduced(rows: Weighted) -> Weighted:
        if rows.size <= count:
            return rows
        return binned(rows, _corners(rows.points, by_pairs, frame), count)

    def work(part: slice) -> tuple[Floats | None, Weighted]:
        points = sample.points[part]
        weights = None if sample.weights is None else sample.weights[part]
        if sieve is not None:
            sums, fringe = sieve.sift(points, weights)
            return sums, reduced(fringe)
        weights = np.ones(len(points)) if weights is None else weights
        return None, reduced(Weighted(frame.inward(points), weights))

    sums, parts = zip(*map_chunks(work, sample.n, n_threads, CHUNK), strict=True)
    rows = reduced(Weighted.joined(*parts))
    if sieve is not None:
        rows = Weighted.joined(
            rows.take(neighbourly_order(rows)), sieve.means(sum(sums[1:], sums[0]))
        )
    return rows


def _corners(points: Floats, by_pairs: bool, frame: Frame) -> Indices:
    """The vertices of the convex hull, or else those of its projections on pairs of axes."""
    d = points.shape[1]
    if d > 2 and not by_pairs and whiten(points) is not None:
        return hull_of(points, frame.grain).corners
    pairs = itertools.combinations(range(d), 2)
    return np.unique(np.concatenate([Envelope(points[:, pair]).corners for pair in pairs]))
