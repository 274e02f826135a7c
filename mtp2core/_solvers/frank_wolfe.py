"""The conditional gradient method: ask an oracle for a feasible target, and move towards it.

The feasible heights form a cone, on which a linear objective has no minimum. So the LP oracle
searches a box around the current heights, and the OSQP oracle adds the Hessian's quadratic form.
Neither is trusted: progress is measured by the certificate, on heights repaired to meet the rows.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._certificate import ceiling
from .._problem import Problem, Solution, Solver
from .._typing import Floats
from . import linear_oracle, quadratic_oracle

# From a problem, normalised heights and their distance in nats, to the steps' heights and duals.
Steps = Callable[[Problem, Floats, float], Iterator[tuple[Floats, Floats]]]

PROGRESS = 0.7  # the factor by which the error must fall, now and then, for a solve to go on
LEAST_SLACK = 1e-3  # share of the bowl's mean slack; rows with less are between twin points
ROUNDING = 4 * float(np.finfo(np.float64).eps)  # of a row's heights: no violation at all
WORTHWHILE = 1e-2  # share of the error; a step that gains this much is progress too


def solver(oracle: str) -> Solver:
    """The `Solver` with the oracle "osqp" or "lp"."""
    module = {"osqp": quadratic_oracle, "lp": linear_oracle}[oracle]
    return partial(_solve, module.steps, module.MAX_STEPS, module.PATIENCE)


def _solve(
    steps: Steps,
    max_steps: int,
    patience: int,
    problem: Problem,
    tolerance: float,
    proceed: Callable[[], bool],
    start: Floats | None = None,
    distance: float = 1.0,
) -> Solution:
    heights = problem.bowl if start is None else start
    heights = heights - heights.max()
    heights -= np.log(problem.integral(heights))
    distance = 1.0 if start is None else min(max(distance, tolerance), 1.0)
    walk = steps(problem, heights, distance)

    best = Solution(heights, np.zeros(problem.rows.shape[0]), False)
    best_loglik, best_error = -np.inf, np.inf
    milestone, waited = np.inf, 0
    for _ in range(max_steps):
        if waited >= patience or not proceed() or (step := next(walk, None)) is None:
            break
        loglik, error = _assess(problem, Solution(*step, False))
        if error <= tolerance:
            return Solution(*step, True)
        # Far from the optimum the certificate says little, and the log-likelihood leads.
        gain = loglik - best_loglik
        if gain > tolerance or (gain > -tolerance and error < best_error):
            best, best_loglik, best_error = Solution(*step, False), loglik, error
        waited += 1
        if error < PROGRESS * milestone or gain > max(
            tolerance, WORTHWHILE * min(error, WORTHWHILE)
        ):
            milestone, waited = min(error, milestone), 0
    return best


def _assess(problem: Problem, solution: Solution) -> tuple[float, float]:
    """The log-likelihood of the heights once they meet the rows, and how far short it may be."""
    rows, heights, bowl = problem.rows, solution.heights, problem.bowl
    shortfall = np.maximum(-(rows @ heights) - ROUNDING * (abs(rows) @ abs(heights)), 0)
    slack = rows @ bowl
    odds = np.max(shortfall / np.maximum(slack, LEAST_SLACK * slack.mean())) if len(slack) else 0
    repaired = (heights + odds * bowl) / (1 + odds)
    repaired -= repaired.max()
    loglik = problem.weights @ repaired - np.log(problem.integral(repaired))
    error = abs(ceiling(problem, solution, problem.depth) - loglik)
    return float(loglik), float(error + shortfall @ solution.multipliers)
