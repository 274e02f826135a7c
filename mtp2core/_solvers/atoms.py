"""The corrective step: the best non-negative mix of some feasible heights."""

import numpy as np

from .._utils.typing import Floats
from .mix import best_mix
from .problem import Problem

SETTLED = 1e-14  # nats; a step that promises less is lost in rounding
FLAT = 1e-9  # nats; an atom that varies less may be all rounding, which meets no constraint
LINEAR = 1e-12  # the slack, beside the coordinate's range, of a row that ignores that coordinate


class VertexMix:
    """Heights that meet the constraints. So does each non-negative mix: the constraints are a cone.

    They begin as the quadratic, and each coordinate that the constraints leave free.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        free = [
            axis
            for axis in (problem.points - problem.weights @ problem.points).T
            if abs(problem.constraints @ axis).max(initial=0) < LINEAR * np.ptp(axis)
        ]
        self._free = len(free)
        self._atoms = np.array(
            [*free, problem.interior_point - problem.weights @ problem.interior_point]
        )
        self._coefficients = np.zeros(len(self._atoms))

    def best_with(self, atom: Floats) -> Floats:
        """Add an atom, and return the best mix, normalised."""
        problem = self._problem
        self._atoms = np.vstack([self._atoms, atom - problem.weights @ atom])
        start = np.append(self._coefficients, 0.0 if self._coefficients.any() else 1.0)
        self._coefficients, loglik = best_mix(
            self._atoms, problem.integral, start, self._free, SETTLED, noise=FLAT
        )
        return self._coefficients @ self._atoms + loglik
