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
MOST_CORNERS = 100  # each costs every grid two lines, so a round support gives way to a polygon


def whole_grid(sample: Prepared, most_corners: int | None = None) -> Grid:
    """The lines through the rows, on which the estimate's knots lie."""
    frame = sample.frame
    support = Polygon.around(sample.rows.points[sample.corners], min_max_closed=True)
    require_area(sample, support)
    if most_corners is not None and len(support.corners) > most_corners:
        corners = support.coarsened(most_corners - 8, 8 * frame.grain + THINNEST).corners
        support = Polygon.around(frame.representable(corners), min_max_closed=True)
    return Grid(support, *frame.representable(sample.rows.points).T)


def refinements(sample: Prepared, bracket: Bracket, task: Task, whole: Grid, bowl: Bowl) -> Pieces:
    """The best fit on some of the lines, from a round with the rows' weights spread."""
    if len(whole.support.corners) > MOST_CORNERS:
        whole = whole_grid(sample, MOST_CORNERS)
    size = FIRST_GRID
    grid = whole.thinned(*sample.rows, size)
    guess = bowl(grid.points) if task.start is None else read(task.start, grid.points, sample)
    fit = swept(sample, grid, guess)
    bracket.offer(fit)

    promise = math.inf
    distance = 0.1 if task.start is None else 1e-2  # nats from the guide to the next fit, about
    while size <= limits.at(limits.GRID_CROSSINGS, 2):
        work = task.slowness * limits.solve_work(min(size, whole.size), 2)
        yield Forecast(work, fit=promise, reach=fit.loglik + 2 * promise)
        if size > FIRST_GRID:
            grid = whole.thinned(*sample.rows, size)
        mesh = Relaxation(sample, bowl, task)
        members = mesh.add_grid(grid, grid.points)
        before = fit.loglik
        found = mesh.solve(bracket.best.at(mesh.poles, sample), distance)
        fit = swept(sample, grid, found.tent.heights[members])
        bracket.offer(fit)

        gain = max(fit.loglik - before, 0)
        distance = min(max(gain / 10, min(0.1 / sample.effective_size**0.5, 1e-2)), 0.1)
        if gain > 0.3:  # the grid is yet to be used from a guide of the right scale
            promise = gain
        elif grid is whole:
            return
        else:
            promise = 2 / FIRST_GRID if size == FIRST_GRID else gain / 10
            size = max(FINE_GRID, int(GROWTH * size))


def swept(sample: Prepared, grid: Grid, heights: Floats) -> Fit:
    surface = Surface(grid.points, grid.supermodular(heights), grain=sample.frame.grain)
    return Fit.of(surface, sample)
