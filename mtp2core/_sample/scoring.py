"""The sum of a tent's values over the rows of a sample with two or more columns."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._kernels.walk import Walker
from .._mesh.restriction import evaluate_once, restricted
from .._mesh.simplex_tent import SimplexTent
from .._mesh.tent import Tent
from .._utils.threads import map_chunks
from .._utils.typing import Floats, Indices, Integers, Table
from . import passes
from .raster import Raster
from .subsample import Subsample

FEW_ROWS = 20_000  # up to here the tent's own locator is as quick as a walk
MOST_AXES = 6  # of a walk
ROWS_PER_CELL = 24  # fewer would not repay the walk to the cell's centre
CELLS_PER_SIMPLEX = 32  # with more, nearly every walk ends at once already
MOST_CELLS = 1 << 18  # their starts then fill 1 MB of the cache


def weighted_sum(
    tent: Tent,
    table: Table,
    weights: Floats | None,
    subsample: Callable[[], Subsample],
    n_threads: int | None,
) -> float:
    """Σ weight · tent(row), with weights of 1 for None. It is -inf if a row is outside the tent.

    Each row is found by a walk from a simplex near it. The tent's own locator takes any row that
    the walk is unsure of, so the sum agrees to rounding with `tent.evaluate`.
    """
    n, d = table.shape
    if not isinstance(tent, SimplexTent) or d > MOST_AXES or n <= FEW_ROWS:
        return sum(passes.over_rows(partial(_located_sum, tent, tent), table, weights, n_threads))

    near = restricted(tent, table)
    count = min(n / ROWS_PER_CELL, CELLS_PER_SIMPLEX * len(near.simplices), MOST_CELLS)
    raster = Raster.around(subsample(), count)
    walker = Walker(near.points, near.heights, near.simplices)
    starts, arrays = _starts(walker, near, raster), raster.arrays

    def walk(part: slice) -> tuple[float, Integers]:
        masses = None if weights is None else weights[part]
        total, missed = walker.total(table[part], masses, arrays, starts)
        return total, missed + part.start

    totals, parts = zip(*map_chunks(walk, n, n_threads), strict=True)
    missed = np.concatenate(parts)

    def locate(part: slice) -> float:
        numbers = missed[part]
        masses = None if weights is None else weights[numbers]
        return _located_sum(tent, near, passes.take(table, numbers), masses)

    return float(sum(totals) + sum(map_chunks(locate, len(missed), n_threads)))


def _starts(walker: Walker, tent: SimplexTent, raster: Raster) -> Indices:
    """For each cell of the raster, the number of a simplex at or near its centre."""
    centroids = np.zeros((len(tent.simplices), tent.points.shape[1]))
    for corners in tent.simplices.T:
        centroids += tent.points.take(corners, axis=0)
    seeds = np.full(raster.size, -1, np.int32)
    seeds[raster.cells_of(centroids / tent.simplices.shape[1])] = np.arange(len(centroids))
    return walker.starts(raster.centres(), seeds, raster.shape[-1])


def _located_sum(tent: Tent, part_of_it: Tent, table: Table, weights: Floats | None) -> float:
    """`weighted_sum` of a chunk of rows, by the locator of a part of the tent if that holds all."""
    rows = np.ascontiguousarray(table, np.float64)
    values = evaluate_once(part_of_it, rows)
    if not np.isfinite(values).all():
        values = tent.evaluate(rows, 1)
    with np.errstate(under="ignore"):
        return float((values if weights is None else values * weights).sum())
