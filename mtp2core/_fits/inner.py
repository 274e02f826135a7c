"""The inner problem, which makes any planar tent a valid MTP2 fit on few knots.

A round asks less than the class does. This asks more: on a triangulation in which no edge falls,
every concave function is MTP2. So the same solver gives a valid fit.
"""

from dataclasses import dataclass

import numpy as np

from .._kernels.thinning import GreedyInsertion
from .._kernels.triangulation import Triangulation, spread
from .._mesh.carving import compact
from .._mesh.constraints import Constraints
from .._mesh.grid import Grid
from .._mesh.integral import SimplexIntegral
from .._mesh.quadratic import ReferenceQuadratic
from .._mesh.regular import RegularTriangulation, error_weights
from .._path import costs, limits
from .._path.fit import Fit
from .._path.task import Task
from .._sample.prepared import Prepared
from .._solvers.problem import Problem
from .._utils.typing import Floats
from .grids import on_few_corners

SLACK = 0.03  # times the root of the excess: the nats by which a knot must stand out to be kept
MAX_SLACK = 0.1  # nats; past it, the knots that are left are those of the support
TIE_BREAKING = 1e-4  # the multiple of the quadratic that parts ties the allowed way
FLAT = 1e-13  # nats; a falling edge that is bent by less is rounding


@dataclass(frozen=True)
class InnerRepairer:
    """Makes the best valid MTP2 fit on the knots of a relaxed tent. It is a `Repairer`."""

    sample: Prepared
    task: Task
    whole: Grid
    quadratic: ReferenceQuadratic

    def cost(self, tent: RegularTriangulation, excess: float) -> float:
        """Of a repair. Meets and joins multiply the tent's main knots by about four."""
        knots = len(tent.main_knots(SLACK * excess**0.5))
        located = 6 * min(knots**2, self.whole.size) + 2 * self.sample.rows.size
        return self.task.mesh_solve_cost(4 * knots, 2) + costs.locate(located, 2)

    def repair(self, tent: RegularTriangulation, excess: float, allowance: float) -> Fit:
        """A valid fit near `tent`, by the four steps that docs/method.md lists under "Valid fits".

        Meets and joins can multiply the knots a hundredfold. If their solve would cost more than
        the `allowance`, the repair starts again from fewer.
        """
        sample, task = self.sample, self.task
        corners = int((limits.MOST_READ / 2) ** 0.5)  # whose lines alone take half of the crossings
        whole = on_few_corners(sample, self.whole, corners)
        slack = SLACK * excess**0.5
        while True:
            grid = _grid_through(tent, whole, slack)
            thinner = GreedyInsertion(grid.points)
            heights = grid.supermodular(tent(grid.points))
            heights += min(TIE_BREAKING, slack / 10) * self.quadratic(grid.points)
            rigid = thinned(sample, grid, thinner, heights, slack, 0.0)
            task.charge(costs.hull(len(rigid.simplices), 2) + 3 * costs.locate(grid.size, 2))
            overrun = task.mesh_solve_cost(len(rigid.poles), 2) / allowance
            if overrun <= 1 or slack > MAX_SLACK:
                break
            slack *= max(overrun, 2)
        solved = solve(sample, rigid, task, excess)

        # The solver can end a hair outside the class.
        heights = grid.supermodular(solved(grid.points))
        task.charge(3 * costs.locate(grid.size, 2) + costs.locate(sample.rows.size, 2))
        return Fit.of(thinned(sample, grid, thinner, heights, excess / 30, FLAT), sample)

    polish = repair


def thinned(
    sample: Prepared,
    grid: Grid,
    thinner: GreedyInsertion,
    heights: Floats,
    slack: float,
    flat: float,
) -> RegularTriangulation:
    """A valid tent on few crossings, within about `slack` nats of supermodular `heights` on all.

    The crossings that stand out become knots. So do the meet and the join of each falling edge that
    is bent by over `flat` nats, until no such edge is left.
    """
    thinner.start(heights)
    thinner.insert_until_within(slack / error_weights(heights.max() - heights))
    thinner.insert_meets_and_joins(*grid.places, grid.first, grid.last, flat)
    knots = np.sort(thinner.knots)
    return RegularTriangulation(
        grid.points[knots], heights[knots], coordinate_ulp=sample.frame.coordinate_ulp
    )


def _grid_through(tent: RegularTriangulation, whole: Grid, slack: float) -> Grid:
    """The rows' own lines that are nearest to the tent's main knots."""
    knots = tent.main_knots(slack / 2)
    while (grid := whole.nearest(knots)).size > limits.MOST_READ:
        knots = knots[: int(0.8 * len(knots))]  # the greatest come first
    return grid


def solve(
    sample: Prepared, tent: RegularTriangulation, task: Task, excess: float
) -> RegularTriangulation:
    """The likeliest tent that is linear on the triangles of `tent`, to within `excess` / 30 nats.

    The constraints make it concave across each edge, so its creases are among those edges.
    """
    knots, simplices = compact(np.arange(len(tent.poles)), tent.simplices)
    poles, start = tent.poles[knots], tent.heights[knots]
    integral = SimplexIntegral(poles, simplices, n_threads=task.n_threads)
    hinges = Constraints(
        *Triangulation(poles, simplices).facet_concavity_constraints(integral.determinants)[:2]
    )
    rows = sample.rows
    weights = spread(rows.weights, *tent.hull.locate(rows.points), len(tent.poles))[knots]
    problem = Problem(poles, weights, hinges.matrix(len(poles)), integral, start, depth=1.0)
    solution = task.solve(problem, excess / 30, start, excess)
    task.charge(2 * costs.hull(len(simplices), 2) + costs.locate(rows.size, 2))
    return RegularTriangulation(poles, solution.heights, coordinate_ulp=sample.frame.coordinate_ulp)
