"""Planar MTP2 fits on ever finer grids, which suit smooth densities."""

import math

from .._bounds.relaxation import Relaxation
from .._mesh.bowl import Bowl
from .._mesh.grid import Grid
from .._mesh.polygon import Polygon
from .._mesh.surface import Surface
from .._path import limits
from .._path.bracket import Bracket
from .._path.fit import Fit, read
from .._path.source import Forecast, Pieces
from .._path.task import Task
from .._sample.outliers import THINNEST
from .._sample.prepared import Prepared
from .._sample.volume import require_area
from .._utils.typing import Floats

FIRST_GRID = 350  # crossings; a smaller grid is hardly quicker to solve
FINE_GRID = 2400
GROWTH = 2.75  # in crossings, from one fine grid to the next
UNSCALED = 0.3  # nats; a grid that gains more had a guide of the wrong scale, and is solved again
FIRST_LOSS = 2  # nats, over its crossings: about what the first grid loses on a smooth density
DECAY = 0.1  # of the gain, from one fine grid to the next
DISTANCE = (1e-2, 0.1)  # nats from the guide to the next fit: at most, and before the first


def whole_grid(sample: Prepared) -> Grid:
    """The lines through the rows, on which the estimate's knots lie."""
    support = Polygon.around(sample.rows.points[sample.corners], min_max_closed=True)
    require_area(sample, support)
    return Grid(support, *sample.frame.representable(sample.rows.points).T)


def refinements(sample: Prepared, bracket: Bracket, task: Task, whole: Grid, bowl: Bowl) -> Pieces:
    """The best fit on some of the lines, from a round with the rows' weights spread."""
    size = FIRST_GRID
    grid = _thinned(sample, whole, size)
    guess = bowl(grid.points) if task.start is None else read(task.start, grid.points, sample)
    fit = _swept(sample, grid, guess)
    bracket.offer(fit)

    promise = math.inf
    distance = max(DISTANCE) if task.start is None else min(DISTANCE)
    while size <= limits.at(limits.GRID_CROSSINGS, 2):
        work = task.slowness * limits.solve_work(min(size, whole.size), 2)
        yield Forecast(work, fit=promise, reach=fit.loglik + 2 * promise)
        if size > FIRST_GRID:
            grid = _thinned(sample, whole, size)
        mesh = Relaxation(sample, bowl, task)
        members = mesh.add_grid(grid, grid.points)
        before = fit.loglik
        heights = mesh.fitted(bracket.best.at(mesh.poles, sample), distance)
        fit = _swept(sample, grid, heights[members])
        bracket.offer(fit)

        gain = max(fit.loglik - before, 0)
        care = min(limits.care(sample.effective_size), *DISTANCE)
        distance = min(max(DECAY * gain, care), max(DISTANCE))
        if gain > UNSCALED:
            promise = gain
        elif grid is whole:
            return
        else:
            promise = FIRST_LOSS / size if size == FIRST_GRID else DECAY * gain
            size = max(FINE_GRID, int(GROWTH * size))


def on_few_corners(sample: Prepared, whole: Grid, most: int) -> Grid:
    """Each corner of the support adds two lines to a grid, so a round one becomes a polygon."""
    if len(whole.support.corners) <= most:
        return whole
    corners = whole.support.coarsened(most, 8 * sample.frame.grain + THINNEST).corners
    support = Polygon.around(sample.frame.representable(corners), min_max_closed=True)
    return Grid(support, whole.xs, whole.ys)


def _thinned(sample: Prepared, whole: Grid, size: int) -> Grid:
    """About `size` crossings."""
    return on_few_corners(sample, whole, int(2 * size**0.5)).thinned(*sample.rows, size)


def _swept(sample: Prepared, grid: Grid, heights: Floats) -> Fit:
    surface = Surface(grid.points, grid.supermodular(heights), grain=sample.frame.grain)
    return Fit.of(surface, sample)
