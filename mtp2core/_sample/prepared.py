"""What the sources see of a sample: its frame, its distinct rows or cell means, its corners."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels.scan import distinct_points
from .._mesh.regular import RegularTriangulation
from .._utils.typing import Floats, Indices
from . import binning
from .cells import Weighted, binned, merge_twins, neighbourly_order
from .checked import Sample
from .frame import Frame
from .light import FLOORS
from .ties import median, tied, typical_sizes

MEDIAN_ROWS = 1 << 19  # the most weights that are sorted to find a typical one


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
        Points too close to others for a hull to tell apart. Their means are among the `rows`, and a
        fit must stretch to cover them.
    known_corners
        The `corners`, if binning has found them already.
    """

    sample: Sample
    frame: Frame
    rows: Weighted
    exact: bool
    by_pairs: bool
    effective_size: float
    twins: Floats
    known_corners: Indices | None = None

    @property
    def d(self) -> int:
        """The number of columns."""
        return self.sample.d

    @cached_property
    def corners(self) -> Indices:
        """The numbers of the `rows` that fix the support: the vertices of their hull or hulls."""
        if self.known_corners is not None:
            return self.known_corners
        return binning.corners_of(self.rows.points, self.by_pairs, self.frame.coordinate_ulp)

    @property
    def is_round(self) -> bool:
        """Whether many rows lie on a convex curve in the plane, where tents are full of slivers."""
        return self.d == 2 and len(self.corners) >= 100

    @cached_property
    def least_corner_weight(self) -> float:
        """A lower bound on the weights of the `corners`. It seeks them only if a row is light."""
        weights = self.rows.weights
        if weights.min() > 1e-3 / self.rows.size:
            return float(weights.min())
        return float(weights[self.corners].min())

    def cells(self, count: int, tent: RegularTriangulation | None = None) -> Weighted:
        """About `count` cell means of the `rows`, or those themselves if they are not many more.

        An upper bound for them holds for the sample. The cells are finest at the creases of `tent`.
        """
        if self.rows.size <= 1.5 * count:
            return self.rows if self.d == 2 else merge_twins(self.rows)[0]
        kept = self.corners if 2 * len(self.corners) <= count else self.corners[:0]
        return merge_ties(binned(self.rows, kept, count - len(kept), tent))

    @cached_property
    def binning_bias(self) -> float:
        """About the nats by which the `rows` overstate a log-likelihood of the sample.

        It is exact for the sample's own Gaussian: ½ tr(Σ⁻¹ W), where Σ is the sample's covariance
        and W the part of it that lies within the cells. For k cells that goes as k^(−2/d).
        """
        if self.exact:
            return 0.0
        mean, cov = self.sample.moments(1)
        cov *= np.outer(self.frame.scale, self.frame.scale)
        centred = np.ascontiguousarray(self.rows.points.T) - self.frame.inward(mean)[:, None]
        within = cov - np.einsum("ik,jk->ij", centred * self.rows.weights, centred)
        deviations = np.sqrt(np.maximum(cov.diagonal(), np.finfo(float).tiny))
        scales = np.outer(deviations, deviations)
        bias = np.trace(np.linalg.lstsq(cov / scales, within / scales, rcond=1e-10)[0]) / 2
        return max(float(bias), 0.1 * self.d * self.rows.size ** (-2 / self.d))

    @cached_property
    def spreads(self) -> Floats:
        """(d,) median distances of the columns' values from their medians, from a few rows."""
        rows = self.rows.points[:: self.rows.size // 1000 + 1]
        return typical_sizes(rows - [median(column) for column in rows.T])

    @cached_property
    def sizes(self) -> Floats:
        """The `typical_sizes` of the columns, from a few rows."""
        return typical_sizes(self.rows.points[:: self.rows.size // 1000 + 1])


def prepare(sample: Sample, by_pairs: bool, kept: int, n_threads: int | None) -> Prepared:
    """Move to the frame, merge ties, and bin the rows if over `kept` are distinct."""
    frame = Frame.around(sample.low, sample.high)
    distinct = sample.distinct(kept, n_threads)
    corners = None
    if distinct is not None:
        rows = merge_ties(Weighted(tied(frame.inward(distinct[0])), distinct[1]))
        rows = rows.take(neighbourly_order(rows))
        size = _effective_size(rows.weights)
    else:
        rows, count = binning.bin_sample(sample, frame, by_pairs, kept, n_threads)
        corners = np.arange(len(distinct_points(rows.points[:count])[0]), dtype=np.int32)
        rows = merge_ties(rows)
        size = sample.n if sample.weights is None else _effective_size(sample.weights)
    rows = Weighted(rows.points, rows.weights / rows.weights.sum())
    twins = rows.points[:0]
    if sample.d > 2 and not by_pairs:
        rows, twins = merge_twins(rows)
        corners = None if len(twins) else corners
    is_exact = distinct is not None
    return Prepared(sample, frame, rows, is_exact, by_pairs, size / sample.copies, twins, corners)


def _effective_size(weights: Floats) -> float:
    """1 / Σ weight², or more if the weights look like counts of tied rows, of which some are 1."""
    least = weights.min()
    plain = float(1 / np.einsum("i,i", weights, weights))
    if least <= FLOORS[0]:  # a floor, and not a count
        return plain
    counts = weights[:: len(weights) // MEDIAN_ROWS + 1] / least
    if (counts < 2.5).sum() > 2 and abs(counts - np.rint(counts)).max() < 1e-6:
        return float(1 / least)
    return max(plain, float(1 / least / median(counts) ** 2))


def merge_ties(rows: Weighted) -> Weighted:
    """Each distinct point once, in the order of first appearance, with its summed weight."""
    firsts, numbers = distinct_points(rows.points)
    return Weighted(rows.points.take(firsts, 0), np.bincount(numbers, rows.weights).astype(float))
