"""Newton's method on the optimality conditions: a sparse primal-dual interior-point method.

It is the predictor-corrector method of Mehrotra, SIAM J. Optim. 2 (1992), with up to four
correctors on one factorisation. src/algebra/interior.pyx states the equations and takes the steps.
This module decides when to stop, and which iterate to return.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._kernels.interior import InteriorPoint, Slices
from .._kernels.ordering import merge_entries
from .._mesh.integral import integrator
from .._utils.threads import thread_count
from .._utils.typing import Floats
from .factor import plan_factor
from .problem import Problem, Solution, Solver

MAX_NEWTON_STEPS = 300  # a solve takes 10 to 30, and a few more for each factor of 10 in depth
MAX_STALLED_STEPS = 30  # in a row without progress, after which rounding is taken to be the limit
CAUTIOUS_AFTER = 7  # steps without progress; from then on, no step overshoots the boundary
LEAST_DECREASE = 1e-9  # nats; a smaller fall of the objective is no progress
STRAY = 1.0  # nats above the kept iterate; a fall from so high only undoes an overshoot
MAX_DEPTH = 1e15  # nats; no multiplier settles finely enough to pay for more
AIM = 0.4  # fraction of the tolerance; the complementarity of the last steps

# A corrector saves about a tenth of the steps, so it pays where the factorisation is most of one.
CORRECTORS = (1, 4)  # the fewest and the most in a step
CORRECTOR_COST = 1600  # operations of the factorisation, for each entry of the matrix

# The work of a step in milliseconds, for each term of the matrix and each operation of its factor.
ENTRY_WORK, OPERATION_WORK = 1.5e-5, 2.5e-8
SETUP_STEPS = 4  # ordering the unknowns costs about as much as this many steps


def solver(n_threads: int | None) -> Solver:
    """`solve`, on two threads where that is allowed and pays. The result has the same bits."""
    return partial(solve, n_threads=thread_count(n_threads))


def solve(
    problem: Problem,
    tolerance: float,
    proceed: Callable[[], bool],
    start: Floats | None = None,
    distance: float = 1.0,
    *,
    n_threads: int = 1,
    lanes: int = 8,
) -> Solution:
    """A `Solver`. It returns the iterate of least error since the objective last fell.

    The error estimates what the certificate will charge, in nats: the complementarity, plus the
    costs of the primal and dual residuals. `lanes` caps the width of the vector instructions.
    """
    iterate, step_work = _set_up(problem, n_threads, lanes)
    work = SETUP_STEPS * step_work

    # The objective is about quadratic, so heights move by the square root of the distance.
    movement = 1.0 if start is None else min(max(distance, tolerance), 1.0) ** 0.5
    interior_point = np.ascontiguousarray(problem.interior_point, float)
    iterate.begin(
        interior_point if start is None else np.ascontiguousarray(start, float),
        interior_point,
        movement,
    )

    least_error, milestone, previous, waited = math.inf, math.inf, math.inf, 0
    kept_objective = math.inf
    cautious = False
    for _ in range(MAX_NEWTON_STEPS):
        error = iterate.error
        if problem.strictness and error < 100 * tolerance:
            infeasibility = problem.infeasibility(iterate.present_heights())
            error = min(error + problem.strictness * infeasibility, 100 * tolerance)
        falling = iterate.objective < previous - max(tolerance, LEAST_DECREASE)
        previous = iterate.objective
        has_strayed = iterate.objective > kept_objective + STRAY
        if error < least_error or (falling and math.isfinite(error) and not has_strayed):
            least_error, kept_objective = error, iterate.objective
            iterate.keep()
        waited += 1
        if falling or error < 0.7 * milestone:
            milestone, waited = error, 0
        if not error > tolerance or waited > MAX_STALLED_STEPS or not proceed():
            break
        cautious = cautious or waited > CAUTIOUS_AFTER
        iterate.advance(AIM * tolerance, cautious)
        work += step_work
    return Solution(*iterate.kept(), least_error <= tolerance, work)


def _set_up(problem: Problem, n_threads: int, lanes: int) -> tuple[InteriorPoint, float]:
    """Lay out the constraints and plan the factor: an unstarted iterate, and the work of a step."""
    size = len(problem.weights)
    slices = Slices(problem.constraints, problem.integral.pairs, lanes)
    edges, slots = merge_entries(size, slices.entries)
    factor = plan_factor(problem.points, edges, n_threads, lanes)
    n_values = size + len(edges)
    fewest, most = CORRECTORS
    correctors = min(fewest + int(factor.operations / (CORRECTOR_COST * n_values)), most)
    integral = integrator(problem.integral, size)
    depth = min(problem.depth, MAX_DEPTH)
    iterate = InteriorPoint(
        factor, slices, slots, n_values, integral, problem.weights, depth, correctors
    )
    return iterate, ENTRY_WORK * len(slots) + OPERATION_WORK * factor.operations
