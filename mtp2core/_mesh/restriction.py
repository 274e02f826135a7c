"""The part of a tent that some rows can meet.

A fine lattice in d = 4 is clipped into a million simplices, most of them in its empty tails.
Indexing them all would take far longer than evaluating the rows.
"""

import numpy as np

from .._kernels import occupancy
from .._utils.threads import map_chunks
from .._utils.typing import Floats, Table
from .simplex_tent import SimplexTent
from .tent import Tent

MOST_AXES = 6  # beyond, a grid that fits in memory is too coarse to rule out much
FEW_SIMPLICES = 8000  # up to here, indexing them all is as quick
MANY_ROWS = 12  # for each simplex; a pass over more costs what it would save
MOST_CELLS = 1 << 21
MOST_KEPT = 0.6  # fraction of the simplices; past it the whole is better, as it keeps its index
PADDING = 1e-12  # of an axis' largest coordinate; far more than a locator's tolerance


def restricted(tent: SimplexTent, rows: Table) -> SimplexTent:
    """The tent on those of its simplices that may hold one of (n, d) `rows`, if that pays.

    A simplex is kept if its bounding box meets a cell of a uniform grid that holds a row. The
    result is not normalised, and serves only to evaluate those rows.
    """
    points, simplices = tent.points, tent.simplices
    n, d = rows.shape
    if d > MOST_AXES or len(simplices) <= max(FEW_SIMPLICES, n / MANY_ROWS):
        return tent
    columns = np.ascontiguousarray(points.T)
    low, high = columns.min(axis=1), columns.max(axis=1)
    side = min(int(min(2 * len(simplices), MOST_CELLS) ** (1 / d)), np.iinfo(np.int16).max)
    scale = side / np.maximum(high - low, np.finfo(float).tiny ** 0.75)
    marks = np.zeros((side + 1,) * d, np.int32)
    map_chunks(lambda part: occupancy.mark(rows[part], low, scale, marks), n, 1)

    places = (columns - low[:, None]) * scale[:, None]
    padding = (PADDING * np.maximum(-low, high) * scale)[:, None]
    ranges = np.empty((len(points), 2 * d), np.int16)
    ranges[:, :d] = -(places - padding).clip(0, side - 1).T
    ranges[:, d:] = (places + padding).clip(0, side - 1).T
    is_met = occupancy.meet_marks(simplices, ranges, marks)
    if not 0 < np.count_nonzero(is_met) < MOST_KEPT * len(simplices):
        return tent
    return SimplexTent(points, tent.heights, simplices.compress(is_met, axis=0))


def evaluate_once(tent: Tent, rows: Floats) -> Floats:
    """`tent.evaluate` at (n, d) rows, for a caller that will not ask again.

    A part of a tent may allow a little less for rounding than the whole. So a row that lies outside
    the support by about that allowance can get -inf here, and a finite value from the tent.
    """
    return (restricted(tent, rows) if isinstance(tent, SimplexTent) else tent).evaluate(rows, 1)
