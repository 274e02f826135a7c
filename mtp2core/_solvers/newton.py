"""Newton's method on the optimality conditions: a sparse primal-dual interior-point method."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._kernels.interior import InteriorPoint, Slices
from .._kernels.ordering import merge_entries
from .._utils.threads import thread_count
from .._utils.typing import Floats
from .factor import plan_factor
from .problem import Problem, Solution, Solver

MAX_STEPS = 300  # a solve takes 10 to 30, and a few more for each factor of 10 in the tent's depth
PATIENCE = 30  # steps without progress, after which rounding is taken to be the limit
DARING = 7  # steps without progress, after which no step overshoots the boundary
NOISE = 1e-9  # nats; a smaller fall of the objective is no progress
MAX_DEPTH = 1e15  # nats; no multiplier settles finely enough to pay for more
AIM = 0.4  # share of the tolerance; the complementarity of the last steps

# The start, fitted to the fewest steps over planar meshes. Each is per nat of expected movement.
START_BOWL = 1.5  # the bowl's share of the heights
START_SLACK = 0.4  # added to each slack, as a share of the bowl's mean slack
LEAST_CENTRING = 1e-3  # share of the mean; keeps the constraints of empty tails from underflow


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
    """A `Solver`. Once the objective has settled, it keeps the iterate of least error."""
    constraints, integral = problem.constraints, problem.integral
    count, size = constraints.shape
    slices = Slices(constraints, integral.pairs, lanes)
    edges, slots = merge_entries(size, slices.entries)
    factor = plan_factor(problem.points, edges, n_threads, lanes)

    # The objective is about quadratic, so heights move by the square root of the distance.
    movement = 1.0 if start is None else min(max(distance, tolerance), 1.0) ** 0.5
    start = problem.bowl if start is None else start
    heights = start + min(START_BOWL * movement, 1.0) * (problem.bowl - start)
    heights -= heights.max()
    heights -= np.log(integral(heights))
    gradient, hessian = np.empty(size), np.empty(len(integral.pairs))
    mass = integral(heights, gradient, hessian)

    # Constraints share the complementarity by the mass under them, so that tails waste no steps.
    # The slices end in copies of the last constraint.
    originals = np.minimum(np.arange(slices.size), count - 1)
    slack = (constraints @ heights)[originals]
    centring = (abs(constraints) @ (gradient + problem.weights))[originals]
    centring = np.sqrt(np.sqrt(np.sqrt(centring)))
    if count:
        margin = max(np.mean(constraints @ problem.bowl), np.finfo(float).eps)
        slack = np.maximum(slack, 0) + START_SLACK * movement * margin
        centring += LEAST_CENTRING * centring.mean()
        centring /= centring.mean()
        centring = np.minimum(centring, _most_centring(problem, gradient)[originals])
        centring /= centring.sum()
    multipliers = movement * centring / slack
    iterate = InteriorPoint(
        factor, slices, slots, size + len(edges), problem.weights, gradient, hessian,
        heights, slack, multipliers, centring, min(problem.depth, MAX_DEPTH),
    )  # fmt: skip

    best_heights, best_multipliers = heights.copy(), multipliers.copy()
    least_error, milestone, objective, waited = np.inf, np.inf, np.inf, 0
    cautious = False
    for _ in range(MAX_STEPS):
        iterate.measure()
        error = iterate.complementarity + iterate.primal_error + iterate.dual_error
        if problem.strict and error < 100 * tolerance:
            error = min(error + problem.odds(heights), 100 * tolerance)
        previous, objective = objective, mass - iterate.likelihood
        falling = objective < previous - max(tolerance, NOISE)
        if error < least_error or (falling and np.isfinite(error)):
            least_error = error
            best_heights[:], best_multipliers[:] = heights, multipliers
        waited += 1
        if falling or error < 0.7 * milestone:
            milestone, waited = error, 0
        if not error > tolerance or waited > PATIENCE or not proceed():
            break
        cautious = cautious or waited > DARING
        iterate.advance(AIM * tolerance, cautious)
        mass = integral(heights, gradient, hessian)
    merged = np.bincount(originals, best_multipliers, count).astype(float)
    return Solution(best_heights, merged, least_error <= tolerance)


def _most_centring(problem: Problem, masses: Floats) -> Floats:
    """For each constraint, the most complementarity that its lightest pole can bear, over the mean.

    The barrier presses a corner of weight w down to a depth of its share over w, where the
    estimate has about 1 / √w.
    """
    weights, constraints = problem.weights, problem.constraints
    loads = np.maximum(masses + weights, weights[weights > 0].min()) * len(weights)
    if loads.min() > 1e-3:
        return np.full(constraints.shape[0], np.inf)
    return 1e3 * np.minimum.reduceat(np.sqrt(loads)[constraints.indices], constraints.indptr[:-1])
