"""The inner problem, which makes any planar tent a valid MTP2 fit on few knots.

A round asks less than the class does. This asks more: on a triangulation in which no edge falls,
every concave function is MTP2. So the same solver gives a valid fit.
"""

import numpy as np

from .._kernels.thinning import Thinner
from .._kernels.triangulation import Triangulation, spread
from .._mesh.bowl import Bowl
from .._mesh.carving import compact
from .._mesh.constraints import Constraints
from .._mesh.grid import Grid
from .._mesh.integral import SimplexIntegral
from .._mesh.surface import Surface, importance
from .._path import limits
from .._path.bracket import Bracket
from .._path.fit import Fit
from .._path.task import Task
from .._sample.prepared import Prepared
from .._solvers.problem import Problem
from .._utils.typing import Floats
from .grids import on_few_corners

SLACK = 0.03  # times the root of the excess: the nats by which a knot must stand out to be kept
ROUNDNESS = 1e-4  # the bowl's share, which parts ties the allowed way
FLAT = 1e-13  # nats; a falling edge that is bent by less is rounding


def repair(
    sample: Prepared,
    bracket: Bracket,
    task: Task,
    whole: Grid,
    bowl: Bowl,
    tent: Surface,
    excess: float,
) -> None:
    """Offer the best valid fit on the knots of a tent, which is `excess` nats from the estimate."""
    slack = SLACK * excess**0.5
    corners = int((limits.MOST_READ / 2) ** 0.5)  # whose lines alone take half of the crossings
    grid = _grid_through(tent, on_few_corners(sample, whole, corners), slack)
    thinner = Thinner(grid.points)
    heights = grid.supermodular(tent(grid.points)) + min(ROUNDNESS, slack / 10) * bowl(grid.points)
    rigid = thinned(sample, grid, thinner, heights, slack, 0.0)
    solved = solve(sample, rigid, task, excess)

    # The solver can end a hair outside the class.
    heights = grid.supermodular(solved(grid.points))
    bracket.offer(Fit.of(thinned(sample, grid, thinner, heights, excess / 30, FLAT), sample))


def work(whole: Grid, tent: Surface, excess: float) -> float:
    """Of a `repair`. Meets and joins multiply the knots by about four, and more for many."""
    knots = tent.main_knots(SLACK * excess**0.5)
    return limits.solve_work(4 * len(knots), 2) + 1e-3 * min(len(knots) ** 2, whole.size)


def thinned(
    sample: Prepared, grid: Grid, thinner: Thinner, heights: Floats, slack: float, flat: float
) -> Surface:
    """A valid tent on few crossings, within about `slack` of supermodular `heights` on all."""
    thinner.start(heights)
    thinner.approach(slack / importance(heights.max() - heights))
    thinner.close(*grid.places, grid.first, grid.last, flat)
    knots = np.sort(thinner.knots)
    return Surface(grid.points[knots], heights[knots], grain=sample.frame.grain)


def _grid_through(tent: Surface, whole: Grid, slack: float) -> Grid:
    """The rows' own lines that are nearest to the tent's main knots."""
    knots = tent.main_knots(slack / 2)
    while (grid := whole.nearest(knots)).size > limits.MOST_READ:
        knots = knots[: int(0.8 * len(knots))]  # the greatest come first
    return grid


def solve(sample: Prepared, tent: Surface, task: Task, excess: float) -> Surface:
    """The best heights that are concave on the triangulation of `tent`."""
    knots, simplices = compact(np.arange(len(tent.poles)), tent.simplices)
    poles, start = tent.poles[knots], tent.heights[knots]
    integral = SimplexIntegral(poles, simplices, n_threads=task.n_threads)
    hinges = Constraints(*Triangulation(poles, simplices).hinges(integral.determinants)[:2])
    rows = sample.rows
    weights = spread(rows.weights, *tent.hull.locate(rows.points), len(tent.poles))[knots]
    problem = Problem(poles, weights, hinges.matrix(len(poles)), integral, start, depth=1.0)
    solution = task.solve(problem, excess / 30, task.proceed, start, excess)
    return Surface(poles, solution.heights, grain=sample.frame.grain)
