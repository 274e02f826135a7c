"""An upper bound on the log-concave log-likelihood, from the triangulations that a descent met.

No one triangulation is right for all the heights near the optimum, but a mixture can be. Each gives
a plane under the loss, and the mixture in which their slopes cancel makes a tight relaxation.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from .._kernels.descent import Probe
from .._kernels.mix import non_negative
from .._kernels.triangulation import merge_runs
from .._mesh.constraints import Constraints
from .._mesh.integral import SimplexIntegral, TriangulationAverage
from .._utils.typing import Floats, Indices
from .certificate import unconstrained_bound
from .problem import Problem

MEMORY = 1 << 27  # bytes of triangulations; older ones are forgotten
NEAREST = 0.6  # share of the planes that are mixed; the rest would treble the work, and add little
CHEAP = 2e7  # operations; all the planes are mixed if that takes no more


class _Plane(NamedTuple):
    heights: Floats
    loss: float
    slope: Floats
    simplices: np.ndarray


class Bundle:
    """Tents on the same `poles`, which are rows with these `weights`."""

    def __init__(self, poles: Floats, weights: Floats) -> None:
        self._poles = poles
        self._weights = weights
        self._planes: deque[_Plane] = deque()

    def add(self, probe: Probe, simplices: Indices) -> None:
        narrow = simplices.astype(np.min_scalar_type(len(self._poles)))
        self._planes.append(_Plane(probe.heights, probe.loss, probe.slope, narrow))
        size = narrow.nbytes + 3 * self._weights.nbytes
        while len(self._planes) > max(min(MEMORY // size, 5 * len(self._poles) + 500), 8):
            self._planes.popleft()

    def bound(self, error: float, depth: float) -> float:
        """The bound, if the best tent so far is about `error` nats short. Else a looser one."""
        if not self._planes:
            return np.inf
        best = min(self._planes, key=lambda plane: plane.loss)
        planes, distances = self._nearest(best)
        coefficients = self._cancelling_coefficients(planes, distances, error)
        used = np.flatnonzero(coefficients)
        mixture = TriangulationAverage.of(
            *merge_runs([planes[index].simplices for index in used], coefficients[used])
        )

        n_poles, d = self._poles.shape
        integral = SimplexIntegral(self._poles, *mixture, n_threads=1)
        none = Constraints.none(d).matrix(n_poles)
        problem = Problem(self._poles, self._weights, none, integral, best.heights, depth)
        return unconstrained_bound(problem, best.heights)

    def _nearest(self, best: _Plane) -> tuple[list[_Plane], Floats]:
        """The planes that pass nearest under the best loss, oldest first, and their distances."""
        planes = list(self._planes)
        distances = [best.loss - p.loss - p.slope @ (best.heights - p.heights) for p in planes]
        count, n_poles = len(planes), len(self._poles)
        if count * n_poles * min(count, n_poles) > CHEAP:
            count = int(NEAREST * count)
        kept = np.sort(np.argsort(distances, kind="stable")[:count])
        return [planes[index] for index in kept], np.maximum(distances, 0)[kept]

    def _cancelling_coefficients(
        self, planes: list[_Plane], distances: Floats, error: float
    ) -> Floats:
        """Minimise the planes' mean distance under the best loss, plus their squared mean slope."""
        slopes = np.array([plane.slope for plane in planes]).T
        slopes *= np.sqrt(self._poles.shape[1] / self._weights)[:, None]  # over the curvature
        # (a + e / a)² / 2 is e plus a constant, for distances e well under a².
        anchor = np.sqrt(10 * error)
        system = np.vstack([slopes, anchor + distances / anchor]) / anchor
        if len(system) > 2 * len(planes):
            system = np.linalg.qr(system, mode="r")

        # Scaled to sum to 1, the least-squares solution with a row of ones is the best such mix.
        system = np.vstack([system, np.ones(len(planes))])
        target = np.zeros(len(system))
        target[-1] = 1
        coefficients = non_negative(system, target)
        if coefficients is None or not coefficients.sum() > 0:
            coefficients = np.eye(1, len(planes), int(distances.argmin()))[0]
        return coefficients / coefficients.sum()
