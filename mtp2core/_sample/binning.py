"""Reduce a large sample to its corners and the means of small cells, in one pass over its rows.

A `Raster` is laid over the sample. Rows in a cell that is surrounded by other rows can be no corner
of the hull, and are summed on the spot. The others are the *fringe*. It is searched for corners,
and `cells.binned` then merges fringe rows and cell means until there are as few as were asked for.
"""

import itertools

import numpy as np

from .._kernels.cells import accumulate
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
PLANAR_CELLS = 1.3  # of the raster, for each mean asked for; about as many are then surrounded
FINE_CELLS = 12  # the same beyond the plane, where its cells are merged
FEW_ROWS = 28  # for each mean; beyond the plane, so few are merged better without a raster
FRINGE_SHARE = 0.25  # of the means asked for, that a planar fringe may keep
CROWDED = 16  # times 2^d times the average; a cell with more of the weight is too coarse
CROWD = 8  # rows of a subsample in one cell; fewer can be chance
# By d, the most rows that show which cells are surrounded. Fewer leave a thicker fringe, which is
# slower, but follows a density that falls steeply at its boundary better than the raster does.
WITNESSES = {2: 1 << 17, 3: 1 << 12, 4: 1 << 19, 5: 1 << 22}


def corners_of(points: Floats, by_pairs: bool, grain: Floats) -> Indices:
    """The vertices of the convex hull, or else those of its projections on pairs of axes."""
    d = points.shape[1]
    if d > 2 and not by_pairs:
        outer = _outer(points)
        if whiten(points[outer]) is not None:
            return outer[hull_of(points[outer], grain).corners]
    found = []
    for pair in itertools.combinations(range(d), 2):
        projected = points[:, pair[0] : pair[1] + 1 : pair[1] - pair[0]]  # a view
        outer = _outer(projected)
        found.append(outer[PlanarHull(projected[outer]).corners])
    return np.unique(np.concatenate(found))


def _outer(points: Floats) -> Indices:
    """Some of the points, among which are all the vertices of their hull."""
    n, d = points.shape
    if n <= FEW_POINTS or d > MOST_AXES:
        return np.arange(n, dtype=np.int32)
    raster = Raster.around(Subsample.at(points, None, 1024), 2 * n)
    cells = raster.cells_of(points)
    return np.flatnonzero(~raster.surrounded(cells)[cells]).astype(np.int32)


def reduce(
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
        means, fringe = _sift(sample, frame, cells, n_threads)
    wanted = count if is_merged else max(count - means.size, int(FRINGE_SHARE * count))

    def rows_of(part: slice) -> Weighted:
        numbers = fringe[part]
        weights = np.ones(len(numbers)) if sample.weights is None else sample.weights[numbers]
        return Weighted(frame.inward(sample.take(numbers)), weights)

    def thinned(part: slice) -> Weighted:
        rows = rows_of(part)
        share = max(4 * wanted * rows.size // len(fringe), 1024)
        if rows.size <= share:
            return rows
        return binned(rows, corners_of(rows.points, by_pairs, frame.coordinate_ulp), share)

    if len(fringe) <= max(2 * CHUNK, 8 * wanted):
        rows = rows_of(slice(None))
    else:
        rows = Weighted.joined(*map_chunks(thinned, len(fringe), n_threads))
    corners = corners_of(rows.points, by_pairs, frame.coordinate_ulp)
    if is_merged:
        return binned(Weighted.joined(rows, means), corners, wanted), len(corners)
    return Weighted.joined(binned(rows, corners, wanted), means), len(corners)


def _sift(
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
    parts, others = zip(
        *map_chunks(work, sample.n, n_threads, max(CHUNK, 16 * n_open)), strict=True
    )
    sums = parts[0]
    for part in parts[1:]:
        sums += part
    sums = sums.take(np.flatnonzero(sums[:, -1]), axis=0)
    return Weighted(sums[:, :-1] / sums[:, -1:], sums[:, -1]), np.concatenate(others)


def _open_cells(sample: Sample, raster: Raster) -> Flags:
    """The cells that can hold no corner, and are not too coarse for the weight in them."""
    witnesses = sample.table[:: sample.n // WITNESSES[sample.d] + 1]
    is_open = raster.surrounded(raster.cells_of(witnesses))
    drawn = sample.subsample.rows[: sample.subsample.drawn]
    cells, counts = np.unique(raster.cells_of(drawn), return_counts=True)
    is_open[cells[counts > max(CROWD, CROWDED * 2**sample.d * len(drawn) / raster.size)]] = False
    return is_open
