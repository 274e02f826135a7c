"""Where shapes and solvers meet: minimise ∫ exp(y) − weights·y under linear constraints on y.

The unknowns y are heights at N points, and are interpolated on a fixed triangulation. Adding a
constant to y keeps it feasible, so the minimum has ∫ exp(y) = 1, as in Silverman (1982). There the
objective is 1 less the log-likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from .._mesh.integral import Integral
from .._utils.typing import Floats

ROUNDING = 4 * float(np.finfo(np.float64).eps)  # of Σ |coefficient · height|: no violation at all


@dataclass(frozen=True)
class Problem:
    """One smooth convex problem over the heights y of N points.

    Attributes
    ----------
    points : (N, d)
        Positions, of comparable scale on each axis. They order the unknowns for a factorisation,
        and the LP oracle takes its linear functions from them.
    weights : (N,)
        Non-negative, summing to 1.
    constraints : (M, N)
        `constraints @ y ≥ 0`. Indices are int32. Each constraint's coefficients are of order 1, and
        sum to 0.
    integral
        ∫ exp(y), with its gradient and Hessian.
    interior_point : (N,)
        Heights with slack in every constraint and a range of some nats: a cold start, and a way to
        repair slightly infeasible heights.
    depth
        About the nats that will be passed as `depth` to `certificate.upper_bound`. A solver settles
        the multipliers of empty tails that much more finely.
    strictness
        The multiple of the `infeasibility` that Newton's method counts as error. It is for a caller
        who will `repair` the solution, so that even an empty tail must be nearly feasible.
    """

    points: Floats
    weights: Floats
    constraints: csr_array
    integral: Integral
    interior_point: Floats
    depth: float = 1e6
    strictness: float = 0.0

    @cached_property
    def _magnitudes(self) -> csr_array:
        """The constraints with every coefficient made positive."""
        return abs(self.constraints)

    def shortfall(self, heights: Floats) -> Floats:
        """(M,) amounts by which the heights miss the constraints, beyond rounding."""
        rounding = ROUNDING * (self._magnitudes @ abs(heights))
        return np.maximum(-(self.constraints @ heights) - rounding, 0)

    def infeasibility(self, heights: Floats) -> float:
        """The least t ≥ 0 for which heights + t · interior_point is feasible."""
        return float(
            np.max(self.shortfall(heights) / (self.constraints @ self.interior_point), initial=0)
        )

    def repair(self, heights: Floats) -> Floats:
        """The feasible blend (heights + t · interior_point) / (1 + t), with t the `infeasibility`.

        It loses about t nats of log-likelihood.
        """
        infeasibility = self.infeasibility(heights)
        return (heights + infeasibility * self.interior_point) / (1 + infeasibility)

    def normalised(self, heights: Floats) -> Floats:
        """The heights once repaired, and shifted to have a mass of 1."""
        heights = self.repair(heights)
        heights -= heights.max()
        return heights - np.log(self.integral(heights))


@dataclass(frozen=True)
class Solution:
    """The best iterate of a solve.

    Attributes
    ----------
    heights : (N,)
        They may be slightly infeasible, and the caller repairs them.
    multipliers : (M,)
        Non-negative. `certificate.upper_bound` turns any such vector into a bound.
    converged
        Whether the tolerance was met.
    work
        About the milliseconds that the solve takes, counted from its operations and never timed.
    """

    heights: Floats
    multipliers: Floats
    converged: bool
    work: float = 0.0


class Solver(Protocol):
    """A method for a `Problem`."""

    def __call__(
        self,
        problem: Problem,
        tolerance: float,
        proceed: Callable[[], bool],
        start: Floats | None = None,
        distance: float = 1.0,
    ) -> Solution:
        """Come within `tolerance` nats of the minimum.

        `proceed` is asked before each step, and ends the solve by returning False. `start` is a
        guess of the heights, thought to be about `distance` nats from the minimum.
        """
