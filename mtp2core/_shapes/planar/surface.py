"""The tent over given heights: the least concave function above them."""

import numpy as np

from ..._integral import SimplexIntegral
from ..._kernels.envelope import Envelope
from ..._tents.simplex import SimplexTent
from ..._typing import Floats
from .cloud import Cloud
from .frame import Frame


class Surface:
    """A tent in the frame, not normalised. It takes over the `envelope` of its points, if given."""

    def __init__(self, points: Floats, heights: Floats, envelope: Envelope | None = None) -> None:
        self.points, self.heights = points, heights
        self.envelope = envelope or Envelope(points)
        self.triangles = self.envelope.lift(heights)

    def __call__(self, queries: Floats) -> Floats:
        vertices, shares = self.envelope.locate(queries)
        return np.einsum("ij,ij->i", self.heights[vertices], shares)

    def loglik(self, cloud: Cloud) -> float:
        """The mean log-likelihood, once normalised."""
        top = self.heights.max()
        mass = SimplexIntegral(self.points, self.triangles)(self.heights - top)
        return float((cloud.weights * self(cloud.points)).sum() - top - np.log(mass))

    def tent(self, frame: Frame) -> SimplexTent:
        """The normalised tent in the user's coordinates, on its knots alone."""
        points = frame.representable(self.points)
        moved = not np.array_equal(points, self.points)
        triangles = Envelope(points).lift(self.heights) if moved else self.triangles
        knots, renumbered = np.unique(triangles, return_inverse=True)
        return SimplexTent.normalised(
            frame.outward(points[knots]), self.heights[knots], renumbered.reshape(-1, 3)
        )
