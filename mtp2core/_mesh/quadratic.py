"""A strictly concave function with about the sample's centre and spread.

It satisfies every constraint of its shape strictly. So it serves as a solver's interior point, and
a small multiple added to any heights breaks their ties and gives well-shaped simplices.
"""

from dataclasses import dataclass

import numpy as np

from .._kernels.points import transformed
from .._utils.typing import Floats

UNIFORM_WEIGHT = 1e-3  # in all, added evenly, so that a light point is not far down
QUADRATIC_RANGE = 100  # deviations; beyond it the function falls linearly


@dataclass(frozen=True)
class ReferenceQuadratic:
    """Near its centre, the log-density −½ |(x − centre) · root|² of a Gaussian, less a constant.

    Attributes
    ----------
    centre : (d,)
    root : (d, d)
        A square root of the Gaussian's precision, which is root · rootᵀ.
    axes : (d, k) or None
        If given, the function is Σⱼ h(((x − centre) · axes)ⱼ²), and axes · axesᵀ is the precision.
        Otherwise it is h(|(x − centre) · root|²). See `_hyperbola` for h.
    """

    centre: Floats
    root: Floats
    axes: Floats | None = None

    @classmethod
    def of_sample(cls, points: Floats, weights: Floats) -> "ReferenceQuadratic":
        """The one with about the mean and covariance of (n, d) points, whose weights sum to 1."""
        centre, centred = _robust_moments(points, weights)
        return cls(centre, np.linalg.inv(np.linalg.qr(centred, mode="r")))

    @classmethod
    def inside_shape(
        cls, points: Floats, weights: Floats, diagonal: Floats | None
    ) -> "ReferenceQuadratic":
        """One that is strictly inside LLC, or inside MTP2 if `diagonal` is None.

        `diagonal` is the user's direction (1, …, 1) in the points' coordinates. The `axes` are each
        column and each difference of two, over their standard deviations. A sum of concave
        functions of those is L♮-concave, and so supermodular in any units.
        """
        centre, centred = _robust_moments(points, weights)
        d = len(centre)
        units = np.linalg.norm(centred, axis=0) if diagonal is None else diagonal
        axes = np.eye(d + 1, d) / units
        first, second = np.triu_indices(d + 1, 1)
        directions = axes[first] - axes[second]
        directions /= np.linalg.norm(centred @ directions.T, axis=0)[:, None]
        directions *= np.sqrt(2 / (d + 1))
        return cls(centre, np.linalg.qr(directions)[1].T, directions.T)

    def whitened(self, points: Floats) -> Floats:
        """(x − centre) · root for (m, d) points: coordinates in which the Gaussian is standard."""
        return transformed(points, self.centre, self.root)

    def __call__(self, points: Floats) -> Floats:
        """The (m,) values at (m, d) points, in nats below the top."""
        if self.axes is None:
            white = self.whitened(points)
            return _hyperbola(np.einsum("ij,ij->i", white, white))
        terms = _hyperbola(transformed(points, self.centre, self.axes) ** 2)
        return terms @ np.ones(len(self.axes.T))


def shrinking_factors(points: Floats, weights: Floats, reach: float) -> Floats:
    """The (n,) factors in (0, 1] that pull (n, d) points in towards their weighted mean.

    A point's offset, times its factor, is within `reach` mean absolute deviations on every axis.
    The factor of a point that is already so near is exactly 1.
    """
    distances = abs(np.subtract(points.T, (weights @ points)[:, None], order="C"))
    reaches = reach * (distances @ weights)[:, None] + np.finfo(float).tiny
    return (reaches / np.maximum(distances, reaches)).min(axis=0)


def _hyperbola(squares: Floats) -> Floats:
    """h(r²) = R² − R √(R² + r²), for R = `QUADRATIC_RANGE`: about −r²/2 near 0, −R r far out."""
    return -squares / (1 + np.sqrt(1 + squares / QUADRATIC_RANGE**2))


def _robust_moments(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The (d,) mean, and an (n, d) matrix whose Gram matrix is the covariance.

    Far points are weighted down, so that none counts for more than at `QUADRATIC_RANGE`.
    """
    probabilities = (weights + UNIFORM_WEIGHT / len(weights)) * shrinking_factors(
        points, weights, QUADRATIC_RANGE
    ) ** 2
    probabilities /= probabilities.sum()
    centre = np.einsum("i,ij->j", probabilities, points)
    return centre, (points - centre) * np.sqrt(probabilities)[:, None]
