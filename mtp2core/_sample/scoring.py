"""The sum of a tent's values over the rows of a sample."""

from collections.abc import Callable

import numpy as np

from .._kernels.walk import Walker
from .._mesh.simplex_tent import SimplexTent
from .._mesh.tent import Tent
from .._utils.typing import Floats, Table
from . import passes
from .glance import Glance
from .raster import Raster

FEW_ROWS = 20_000  # up to here the tent's own locator is as quick
MOST_AXES = 6  # of a walk
ROWS_A_CELL = 24  # fewer would not repay the walk to the cell's centre
CELLS_A_SIMPLEX = 32  # with more, nearly every walk ends at once already
MOST_CELLS = 1 << 18  # their starts then fill 1 MB of the cache


def weighted_sum(
    tent: Tent,
    table: Table,
    weights: Floats | None,
    glance: Callable[[], Glance],
    n_threads: int | None,
) -> float:
    """Σ weight · tent(row), with weights of 1 for None. It is -inf if a row is outside the tent.

    It agrees to rounding with `tent.evaluate`, which takes any row that a walk is unsure of.
    """

    def evaluated(rows: Table, masses: Floats | None) -> float:
        values = tent.evaluate(np.ascontiguousarray(rows, np.float64), 1)
        with np.errstate(under="ignore"):
            return float((values if masses is None else values * masses).sum())

    n, d = table.shape
    if not isinstance(tent, SimplexTent) or d > MOST_AXES or n <= FEW_ROWS:
        return sum(passes.over_rows(evaluated, table, weights, n_threads))

    points, simplices = tent.points, tent.simplices
    count = min(n / ROWS_A_CELL, CELLS_A_SIMPLEX * len(simplices), MOST_CELLS)
    raster = Raster.around(glance(), count)
    seeds = np.full(raster.size, -1, np.int32)
    centroids = sum(points.take(corners, axis=0) for corners in simplices.T) / (d + 1)
    seeds[raster.cells_of(np.asarray(centroids))] = np.arange(len(simplices))
    walker = Walker(points, tent.heights, simplices)
    starts = walker.starts(raster.centres(), seeds, raster.shape[-1])
    arrays = raster.arrays

    def walked(rows: Table, masses: Floats | None) -> float:
        total, missed = walker.total(rows, masses, arrays, starts)
        if not len(missed):
            return total
        return total + evaluated(
            passes.take(rows, missed), None if masses is None else masses[missed]
        )

    return sum(passes.over_rows(walked, table, weights, n_threads))
