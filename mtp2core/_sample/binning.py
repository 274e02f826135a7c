"""Reduce a large sample to its corners and the means of small cells, in one pass over its rows.

A `Raster` is laid over the sample. A cell that is surrounded by other rows can hold no corner of
the hull. It is *open*: its rows are summed on the spot. The other rows are the *fringe*. That is
searched for corners, and `cells.binned` then merges it into cells that follow the boundary. Beyond
the plane the raster is finer, and its means are merged along with the fringe.
"""

import itertools

import numpy as np

from .._kernels.binning import accumulate
from .._kernels.envelope import PlanarHull
from .._mesh.hull import hull_of
from .._mesh.qhull import whiten
from .._utils.threads import CHUNK, map_chunks
from .._utils.typing import Flags, Floats, Indices, Integers
from .cells import Weighted, binned
from .checked import Sample
from .frame import Frame
from .raster import Raster
from .subsample import Subsample

MOST_AXES = 5  # of a raster; beyond, nearly every row is in the fringe
FEW_POINTS = 5000  # up to here, a raster would not shorten the search for corners

# For each mean that is asked for:
PLANAR_CELLS = 1.3  # cells of the raster; about one of them is then open and occupied
FINE_CELLS = 12  # the same beyond the plane, where its cells are merged
FEW_ROWS = 28  # beyond the plane, so few rows are merged better without a raster
FRINGE_MEANS = (1 / 16, 1 / 2)  # the least and the most for a planar fringe; between, √(its weight)

LONGEST_CHUNK = 1 << 24  # rows; Ctrl-C waits for one
FRINGE_CHUNK = 1 << 17  # rows; binning takes about 200 bytes for each
CROWDED = 16  # times 2^d times the average; a cell with more of the weight is too coarse
CROWD = 8  # rows of the subsample in one cell; fewer can be chance
SUM_ROUNDING = 1e-12  # relative; what the mean of thousands of equal values may be off by

# By d, the rows that show which cells are surrounded. Fewer leave a thicker fringe, which is
# slower, but follows a density that falls steeply at its boundary better than the raster does.
WITNESSES = {2: 1 << 17, 3: 1 << 12, 4: 1 << 19, 5: 1 << 22}
LONGEST_STRIDE = 256  # rows between witnesses, so that the fringe thins as the sample grows
# Slabs between an open planar cell and the boundary: at most the first figure, and the second as a
# fraction of all. A fit would gain on a nearer cell by falling steeply just outside its mean.
MARGIN_SLABS, MARGIN_FRACTION = 6, 0.045
LIGHT_CELL = 0.02  # of the average weight; a lighter cell needs no margin, and may hold many rows


def corners_of(points: Floats, by_pairs: bool, coordinate_ulp: Floats) -> Indices:
    """The vertices of the convex hull of (n, d) points, or of their projections on pairs of axes.

    The projections stand in for the hull if `by_pairs`, or if the points span no volume.
    """
    d = points.shape[1]
    if d > 2 and not by_pairs:
        outer = _outer(points)
        if whiten(points[outer]) is not None:
            return outer[hull_of(points[outer], coordinate_ulp).corners]
    found = []
    for pair in itertools.combinations(range(d), 2):
        projected = points[:, pair[0] : pair[1] + 1 : pair[1] - pair[0]]  # a view
        outer = _outer(projected)
        found.append(outer[PlanarHull(projected[outer]).corners])
    return np.unique(np.concatenate(found))


def _outer(points: Floats) -> Indices:
    """The numbers of some of the points, among which are all the vertices of their hull."""
    n, d = points.shape
    if n <= FEW_POINTS or d > MOST_AXES:
        return np.arange(n, dtype=np.int32)
    raster = Raster.around(Subsample.of(points, None, 1024), min(2 * n, 32_768 * 16 ** (d - 2)))
    cells = raster.cells_of(points)
    return np.flatnonzero(~raster.surrounded(cells)[cells]).astype(np.int32)


def bin_sample(
    sample: Sample, frame: Frame, by_pairs: bool, count: int, n_threads: int | None
) -> tuple[Weighted, int]:
    """About `count` points in the frame, and how many of the first are the sample's corners.

    The others are the means of cells. Their weights are in proportion to the sample's.
    """
    is_merged = sample.d > 2
    if sample.d > MOST_AXES or (is_merged and sample.n <= FEW_ROWS * count):
        means, fringe = Weighted(np.empty((0, sample.d)), np.empty(0)), np.arange(sample.n)
    else:
        cells = count * (FINE_CELLS if is_merged else PLANAR_CELLS)
        means, fringe = _means_and_fringe(sample, frame, cells, n_threads)
    wanted = count
    if not is_merged:
        fringe_weight = max(1 - means.weights.sum() / sample.total_weight, 0)
        wanted = max(count - means.size, int(count * np.clip(fringe_weight**0.5, *FRINGE_MEANS)))

    def rows_of(part: slice) -> Weighted:
        numbers = fringe[part]
        weights = np.ones(len(numbers)) if sample.weights is None else sample.weights[numbers]
        return Weighted(frame.inward(sample.take(numbers)), weights)

    def finely_binned(part: slice) -> Weighted:
        rows = rows_of(part)
        most = max(4 * wanted * rows.size // len(fringe), 2048)
        if rows.size <= most:
            return rows
        return binned(rows, corners_of(rows.points, by_pairs, frame.coordinate_ulp), most)

    if len(fringe) <= max(2 * FRINGE_CHUNK, 8 * wanted):
        rows = rows_of(slice(None))
    else:
        rows = Weighted.joined(*map_chunks(finely_binned, len(fringe), n_threads, FRINGE_CHUNK))
    corners = corners_of(rows.points, by_pairs, frame.coordinate_ulp)
    if is_merged:
        return binned(Weighted.joined(rows, means), corners, wanted), len(corners)
    return Weighted.joined(binned(rows, corners, wanted), means), len(corners)


def _means_and_fringe(
    sample: Sample, frame: Frame, count: float, n_threads: int | None
) -> tuple[Weighted, Integers]:
    """The means, in the frame, of the open ones of `count` cells, and the numbers of other rows."""
    raster = Raster.around(sample.subsample, count)
    is_open = _open_cells(sample, raster)
    slots = np.cumsum(is_open, dtype=np.int32)
    n_open = int(slots[-1])
    slots *= is_open
    arrays = raster.arrays

    def work(part: slice) -> tuple[Floats, Integers]:
        rows, weights = sample.part(part)
        sums, others = accumulate(rows, weights, arrays, slots, n_open, frame.origin, frame.scale)
        return sums, others + part.start

    # Long chunks keep their sums small beside the rows.
    chunk = min(max(CHUNK, 16 * n_open), LONGEST_CHUNK)
    parts, others = zip(*map_chunks(work, sample.n, n_threads, chunk), strict=True)
    sums = parts[0]
    for part in parts[1:]:
        sums += part
    sums = sums.take(np.flatnonzero(sums[:, -1]), axis=0)
    means, fringe = sums[:, :-1] / sums[:, -1:], np.concatenate(others)
    _restore_ties(means, sample, frame, fringe)
    return Weighted(means, sums[:, -1]), fringe


def _open_cells(sample: Sample, raster: Raster) -> Flags:
    """The cells that lie well inside the hull, and are not too coarse for the weight in them."""
    stride = min(sample.n // WITNESSES[sample.d] + 1, LONGEST_STRIDE)
    witnesses, weights = sample.part(slice(None, None, stride))
    occupied = raster.cells_of(witnesses)
    margin = 1
    if sample.d == 2:
        margin = max(min(MARGIN_SLABS, int(MARGIN_FRACTION * max(raster.shape))), 1)
    is_open = raster.surrounded(occupied, margin)
    if margin > 1 and weights is not None:
        is_light = np.bincount(occupied, weights, raster.size) * stride < LIGHT_CELL / raster.size
        is_seen = np.bincount(occupied, minlength=raster.size) >= 4
        is_open |= is_light & is_seen & raster.surrounded(occupied)

    drawn = sample.subsample.by_weight
    cells, counts = np.unique(raster.cells_of(drawn), return_counts=True)
    is_open[cells[counts > max(CROWD, CROWDED * 2**sample.d * len(drawn) / raster.size)]] = False
    return is_open


def _restore_ties(means: Floats, sample: Sample, frame: Frame, fringe: Integers) -> None:
    """Where a cell's rows tie in a column, undo the rounding of their sum, in place.

    Otherwise the means along one value of a rounded column would differ in their last places, and
    make slivers. Only the values of the subsample and of the fringe are known, which is nearly all.
    """
    drawn = sample.subsample.by_weight
    tied = [axis for axis in range(sample.d) if 2 * len(np.unique(drawn[:, axis])) < len(drawn)]
    if not tied:
        return
    known = frame.inward(np.vstack([drawn, sample.take(fringe[:: len(fringe) // CHUNK + 1])]))
    for axis in tied:
        values, column = np.unique(known[:, axis]), means[:, axis]
        nearest = values[np.searchsorted((values[1:] + values[:-1]) / 2, column)]
        np.copyto(column, nearest, where=abs(column - nearest) <= SUM_ROUNDING * abs(nearest))
