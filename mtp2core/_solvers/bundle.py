"""An upper bound on the log-concave log-likelihood, from the triangulations that a descent met.

The *loss*, minus the log-likelihood, is convex in the heights but has kinks. Each triangulation
gives a cutting plane under the loss, and no one of them is right for all the heights near the
optimum. As in a bundle method, a convex combination of the planes has a slope near 0. The same
average of the triangulations is a tight relaxation, which the certificate then bounds.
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

MAX_BUNDLE_BYTES = 1 << 27  # bytes of triangulations; older ones are forgotten
NEAREST_FRACTION = 0.6  # of the planes are combined; the rest would treble the work for little
CHEAP_OPERATIONS = 2e7  # all the planes are combined if that takes no more


class _CuttingPlane(NamedTuple):
    """loss(y) ≥ loss + slope·(y − heights) for all (N,) y, from the tent with these `simplices`."""

    heights: Floats
    loss: float
    slope: Floats
    simplices: np.ndarray


class Bundle:
    """The latest cutting planes of the loss. The (N, d) `poles` are rows, with these `weights`."""

    def __init__(self, poles: Floats, weights: Floats) -> None:
        self._poles = poles
        self._weights = weights
        self._planes: deque[_CuttingPlane] = deque()

    def add(self, probe: Probe, simplices: Indices) -> None:
        """Remember a probe of the convex objective and its triangulation, and forget the oldest."""
        narrow = simplices.astype(np.min_scalar_type(len(self._poles)))
        self._planes.append(_CuttingPlane(probe.heights, probe.loss, probe.slope, narrow))
        size = narrow.nbytes + 3 * self._weights.nbytes
        while len(self._planes) > max(min(MAX_BUNDLE_BYTES // size, 5 * len(self._poles) + 500), 8):
            self._planes.popleft()

    def bound(self, error: float, depth: float) -> float:
        """An upper bound on the log-likelihood, in the poles' coordinates, or inf if empty.

        It is tightest if the best tent so far is about `error` nats short. `depth` is as in
        `certificate.upper_bound`.
        """
        if not self._planes:
            return np.inf
        best = min(self._planes, key=lambda plane: plane.loss)
        planes, distances = self._nearest(best)
        coefficients = self._cancelling_coefficients(planes, distances, error)
        used = np.flatnonzero(coefficients)
        average = TriangulationAverage.of(
            *merge_runs([planes[index].simplices for index in used], coefficients[used])
        )

        n_poles, d = self._poles.shape
        integral = SimplexIntegral(self._poles, *average, n_threads=1)
        none = Constraints.none(d).matrix(n_poles)
        problem = Problem(self._poles, self._weights, none, integral, best.heights, depth)
        return unconstrained_bound(problem, best.heights)

    def _nearest(self, best: _CuttingPlane) -> tuple[list[_CuttingPlane], Floats]:
        """The planes that pass nearest under the best loss, oldest first, and by how many nats."""
        planes = list(self._planes)
        distances = [best.loss - p.loss - p.slope @ (best.heights - p.heights) for p in planes]
        count, n_poles = len(planes), len(self._poles)
        if count * n_poles * min(count, n_poles) > CHEAP_OPERATIONS:
            count = int(NEAREST_FRACTION * count)
        kept = np.sort(np.argsort(distances, kind="stable")[:count])
        return [planes[index] for index in kept], np.maximum(distances, 0)[kept]

    def _cancelling_coefficients(
        self, planes: list[_CuttingPlane], distances: Floats, error: float
    ) -> Floats:
        """The convex combination that minimises its distance under the best loss plus its slope².

        The slope is measured against the loss's curvature, which is about weights / d.
        """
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
