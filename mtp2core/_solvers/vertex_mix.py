"""The fully corrective step of Frank–Wolfe: the best combination of every vertex found so far."""

import numpy as np

from .._utils.typing import Floats
from .mix import best_mix
from .problem import Problem

MIX_TOLERANCE = 1e-14  # nats; a step that promises less is lost in rounding
VERTEX_NOISE = 1e-9  # nats; a vertex that varies less may be all rounding, and so infeasible
FREE_AXIS_SLACK = 1e-12  # of a coordinate's range; a constraint with less slack ignores that axis


class VertexMix:
    """Feasible vectors of heights, and their best non-negative combination.

    The constraints form a cone, so every such combination is feasible. The vectors begin as the
    interior point, and each coordinate function that no constraint involves, whose coefficient may
    take either sign.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        free = [
            axis
            for axis in (problem.points - problem.weights @ problem.points).T
            if abs(problem.constraints @ axis).max(initial=0) < FREE_AXIS_SLACK * np.ptp(axis)
        ]
        self._free = len(free)
        self._terms = np.array(
            [*free, problem.interior_point - problem.weights @ problem.interior_point]
        )
        self._coefficients = np.zeros(len(self._terms))

    def best_with(self, vertex: Floats) -> Floats:
        """Add (N,) feasible heights, and return the (N,) best combination, with a mass of 1."""
        problem = self._problem
        self._terms = np.vstack([self._terms, vertex - problem.weights @ vertex])
        start = np.append(self._coefficients, 0.0 if self._coefficients.any() else 1.0)
        self._coefficients, loglik = best_mix(
            self._terms, problem.integral, start, self._free, MIX_TOLERANCE, noise=VERTEX_NOISE
        )
        return self._coefficients @ self._terms + loglik
