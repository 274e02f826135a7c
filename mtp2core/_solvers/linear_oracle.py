"""Frank–Wolfe steps towards the feasible minimum of the linear model in a box, found by HiGHS.

The box is wider where there is less mass, as the objective curves less there, and it shrinks with
the gain of each step. Steps are fully corrective: the next heights are the best non-negative mix
of every target so far, which removes the zigzag of the plain method.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, diags_array

from .._utils.errors import TooLargeError
from .._utils.typing import Floats
from .guards import serial_linprog
from .problem import Problem
from .tails import tail_depths
from .vertex_mix import VertexMix

MAX_PROGRAMS = 80  # linear programs in one solve: one for each step
MAX_IDLE_PROGRAMS = 6  # in a row without progress, after which the solve ends
BUDGET = 10  # large programs in one solve; they give a gap far below the sampling error
LARGE_PROGRAM = 16_000  # constraints; a program then takes seconds
MAX_CONSTRAINTS = 100_000  # one linear program then takes about a minute, and cannot be interrupted

FIRST_RADIUS = 0.5  # nats, as a root mean square under the density, one nat from the minimum
REACH = 2.0  # the radius over the root of the last gain; a quadratic's minimum is about this far
MAX_CHANGE = 2.0  # of the radius in one step, as a factor
MAX_WIDTH = 30.0  # radii, for a point of no mass
TAIL_WIDTH = 4.0  # radii for each nat of depth, so that a tail can sink geometrically
WIDENING = 8.0  # of a box that holds no feasible heights, as a factor
PIVOTS = 100  # a constraint or unknown; HiGHS has no limit of its own, and needs under one
MAX_RADIUS = 1e3  # nats; if even this box holds none, HiGHS has failed for another reason


def work(problem: Problem) -> float:
    """The work of one step, in about milliseconds, from the number of constraints."""
    return 3 + 1e-3 * problem.constraints.shape[0] ** 1.5


def max_steps(problem: Problem) -> int:
    """The most steps in one solve: `BUDGET` if the programs are large, and more if they are not."""
    cost = min(problem.constraints.shape[0] / LARGE_PROGRAM, 1.0) ** 2
    return MAX_PROGRAMS if cost * MAX_PROGRAMS <= BUDGET else math.ceil(BUDGET / cost)


def steps(problem: Problem, heights: Floats, distance: float) -> Iterator[tuple[Floats, Floats]]:
    """(N,) heights and (M,) multipliers after each step. They end only if HiGHS fails.

    The start `heights` have a mass of 1, and are thought to be `distance` nats from the minimum.
    The box's half-width at a pole is radius / √(N · mass of the pole), or more in a deep tail.
    """
    constraints, weights, integral = problem.constraints, problem.weights, problem.integral
    if constraints.shape[0] > MAX_CONSTRAINTS:
        raise TooLargeError(
            f"a mesh with {constraints.shape[0]:,} inequalities is too large for the LP oracle, "
            f'whose limit is {MAX_CONSTRAINTS:,}; use method="newton", or a coarser resolution'
        )
    vertices, gradient = VertexMix(problem), np.empty(len(heights))
    radius, last_value = FIRST_RADIUS * distance**0.5, math.nan
    slack = constraints @ heights  # only the start may miss the constraints by more than rounding
    while True:
        value = integral(heights, gradient) - float(weights @ heights)
        if not math.isnan(last_value):
            wanted = REACH * max(last_value - value, 0) ** 0.5
            radius = min(max(wanted, radius / MAX_CHANGE), radius * MAX_CHANGE)
        widths = np.maximum(len(heights) * gradient, MAX_WIDTH**-2) ** -0.5
        widths = np.maximum(widths, min(TAIL_WIDTH, 0.5 / radius) * tail_depths(heights))
        while (
            found := _best_vertex(constraints, gradient - weights, slack, radius * widths)
        ) is None:
            if radius > MAX_RADIUS or slack.min(initial=0) >= 0:
                return
            radius *= WIDENING
        move, multipliers = found
        heights, last_value = vertices.best_with(heights + move), value
        slack = np.maximum(constraints @ heights, 0)
        yield heights, multipliers


def _best_vertex(
    constraints: csr_array, slope: Floats, slack: Floats, box: Floats
) -> tuple[Floats, Floats] | None:
    """Minimise slope·d subject to slack + constraints @ d ≥ 0 and |d| ≤ box.

    Returns the (N,) move d and the (M,) multipliers, or None if HiGHS finds no optimum. HiGHS has
    absolute tolerances, so the box, each constraint and the cost are scaled to about 1.
    """
    sizes, cost = abs(constraints) @ box, slope * box
    unit = abs(cost).mean() or 1.0
    result = serial_linprog(
        cost / unit,
        A_ub=diags_array(-1 / sizes) @ constraints @ diags_array(box),
        b_ub=slack / sizes,
        bounds=(-1, 1),
        method="highs-ipm",  # the simplex method is three times slower on so degenerate a program
        options={"maxiter": PIVOTS * (len(slack) + len(box))},
    )
    if result.status != 0:
        return None
    return box * result.x, np.maximum(-result.ineqlin.marginals * unit / sizes, 0)
