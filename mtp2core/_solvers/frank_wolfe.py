"""The conditional gradient method of Frank and Wolfe (1956): move towards an oracle's target.

The feasible heights form a cone, on which a linear objective has no minimum. So the LP oracle
searches a box around the current heights, and the OSQP oracle adds the Hessian's quadratic form.
Neither is trusted: progress is measured by the certificate, on heights that have been repaired to
meet the constraints.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._utils.typing import Floats
from . import linear_oracle, quadratic_oracle
from .certificate import upper_bound
from .problem import Problem, Solution, Solver

ERROR_DECREASE = 0.7  # a step is progress if it brings the error to this fraction of its last mark
WORTHWHILE = 1e-2  # so is a gain of this fraction of the error, or of this many nats if less
LOGLIK_ROUNDING = 1e-13  # nats; log-likelihoods this close differ by rounding alone
LEAST_SLACK = 0.3  # of the interior point's mean slack; shapes repair tighter constraints better


def solver(oracle: str) -> Solver:
    """A `Solver` with the oracle "osqp" or "lp".

    The limit on its steps follows from the size of the problem, so it is the same on any machine.
    """
    return _FrankWolfe(oracle)


class _FrankWolfe:
    """Follows an oracle's `steps` until the certificate proves the tolerance, or progress stops.

    A solve that does not converge returns the iterate with the best log-likelihood.
    """

    def __init__(self, oracle: str) -> None:
        self._oracle = {"osqp": quadratic_oracle, "lp": linear_oracle}[oracle]

    def __call__(
        self,
        problem: Problem,
        tolerance: float,
        proceed: Callable[[], bool],
        start: Floats | None = None,
        distance: float = 1.0,
    ) -> Solution:
        if start is None:
            start, distance = problem.interior_point, 1.0
        heights = start - start.max()
        heights -= np.log(problem.integral(heights))
        steps = self._oracle.steps(problem, heights, min(max(distance, tolerance), 1.0))

        best = Solution(heights, np.zeros(problem.constraints.shape[0]), False)
        best_loglik, best_error = -np.inf, np.inf
        milestone, waited = np.inf, 0
        work = 0.0
        for _ in range(self._oracle.max_steps(problem)):
            if waited >= self._oracle.MAX_IDLE_PROGRAMS or not proceed():
                break
            if (step := next(steps, None)) is None:
                break
            work += self._oracle.work(problem)
            found = Solution(step[0], step[1], False)
            loglik, error = _assess(problem, found)
            if error <= tolerance:
                return replace(found, converged=True, work=work)
            # Far from the optimum the certificate says little, and the log-likelihood leads.
            gain, tie = loglik - best_loglik, max(tolerance, LOGLIK_ROUNDING)
            if gain > tie or (gain > -tie and error < best_error):
                best, best_loglik, best_error = found, loglik, error
            waited += 1
            worthwhile = max(tolerance, WORTHWHILE * min(error, WORTHWHILE))
            if error < ERROR_DECREASE * milestone or gain > worthwhile:
                milestone, waited = min(error, milestone), 0
        return replace(best, work=work)


def _assess(problem: Problem, solution: Solution) -> tuple[float, float]:
    """The log-likelihood of the heights once repaired, and its distance from the optimum, in nats.

    The distance is the certificate's bound less that log-likelihood, plus the violations weighted
    by their multipliers.
    """
    constraints, heights, interior_point = (
        problem.constraints,
        solution.heights,
        problem.interior_point,
    )
    shortfall = problem.shortfall(heights)
    slack = constraints @ interior_point
    infeasibility = (
        np.max(shortfall / np.maximum(slack, LEAST_SLACK * slack.mean())) if len(slack) else 0
    )
    repaired = (heights + infeasibility * interior_point) / (1 + infeasibility)
    repaired -= repaired.max()
    loglik = problem.weights @ repaired - np.log(problem.integral(repaired))
    error = abs(upper_bound(problem, solution, problem.depth) - loglik)
    return float(loglik), float(error + shortfall @ solution.multipliers)
