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
from .atoms import VertexMix
from .guards import serial_linprog
from .problem import Problem
from .tails import tail_depths

MAX_STEPS = 80
PATIENCE = 6  # steps without progress
BUDGET = 10  # large programs, which give a gap far below the sampling error
LARGE = 16_000  # rows; a program then takes seconds
MAX_ROWS = 100_000  # one linear program then takes about a minute, and cannot be interrupted

FIRST_RADIUS = 0.5  # nats, as a root mean square under the density, one nat from the minimum
REACH = 2.0  # the radius over the root of the last gain; a quadratic's minimum is about this far
MAX_CHANGE = 2.0  # of the radius in one step, as a factor
MAX_WIDTH = 30.0  # radii, for a point of no mass
TAIL_WIDTH = 4.0  # radii for each nat of depth, so that a tail can sink geometrically
WIDENING = 8.0  # of a box that holds no feasible heights, as a factor
PIVOTS = 100  # for each row and unknown; HiGHS has no limit of its own, and needs under one
MAX_RADIUS = 1e3  # nats; if even this box holds none, HiGHS has failed for another reason


def work(problem: Problem) -> float:
    """About the milliseconds of one step."""
    return 3 + 1e-3 * problem.constraints.shape[0] ** 1.5


def budget_share(problem: Problem) -> float:
    """The share of `BUDGET` that a step uses. However large, a problem gets that many steps."""
    return min(problem.constraints.shape[0] / LARGE, 1.0) ** 2


def steps(problem: Problem, heights: Floats, distance: float) -> Iterator[tuple[Floats, Floats]]:
    """Heights and multipliers after each step. They end only if HiGHS fails."""
    rows, weights, integral = problem.constraints, problem.weights, problem.integral
    if rows.shape[0] > MAX_ROWS:
        raise TooLargeError(
            f"a mesh with {rows.shape[0]:,} inequalities is too large for the LP oracle, whose "
            f'limit is {MAX_ROWS:,}; use method="newton", or a coarser resolution'
        )
    atoms, gradient = VertexMix(problem), np.empty(len(heights))
    radius, last_value = FIRST_RADIUS * distance**0.5, math.nan
    slack = rows @ heights  # only the start may miss the rows by more than rounding
    while True:
        value = integral(heights, gradient) - float(weights @ heights)
        if not math.isnan(last_value):
            wanted = REACH * max(last_value - value, 0) ** 0.5
            radius = min(max(wanted, radius / MAX_CHANGE), radius * MAX_CHANGE)
        widths = np.maximum(len(heights) * gradient, MAX_WIDTH**-2) ** -0.5
        widths = np.maximum(widths, min(TAIL_WIDTH, 0.5 / radius) * tail_depths(heights))
        while (found := _corner(rows, gradient - weights, slack, radius * widths)) is None:
            if radius > MAX_RADIUS or slack.min(initial=0) >= 0:
                return
            radius *= WIDENING
        move, multipliers = found
        heights, last_value = atoms.best_with(heights + move), value
        slack = np.maximum(rows @ heights, 0)
        yield heights, multipliers


def _corner(
    rows: csr_array, slope: Floats, slack: Floats, box: Floats
) -> tuple[Floats, Floats] | None:
    """Minimise slope·d subject to slack + rows @ d ≥ 0 and |d| ≤ box: d and the duals, or None.

    HiGHS has absolute tolerances, so the box, each row and the cost are scaled to about 1.
    """
    sizes, cost = abs(rows) @ box, slope * box
    unit = abs(cost).mean() or 1.0
    result = serial_linprog(
        cost / unit,
        A_ub=diags_array(-1 / sizes) @ rows @ diags_array(box),
        b_ub=slack / sizes,
        bounds=(-1, 1),
        method="highs-ipm",  # on these degenerate rows, the simplex method is three times slower
        options={"maxiter": PIVOTS * (len(slack) + len(box))},
    )
    if result.status != 0:
        return None
    return box * result.x, np.maximum(-result.ineqlin.marginals * unit / sizes, 0)
