"""A strictly concave quadratic in the shape of the sample: a start, and a breaker of ties."""

from dataclasses import dataclass

import numpy as np

from .._kernels.points import transformed
from .._utils.typing import Floats

FLOOR = 1e-3  # weight spread over the points, so that the bowl is not too deep at a light one


@dataclass(frozen=True)
class Bowl:
    """The log-density −½ |(x − centre) · root|² of a Gaussian, up to a constant."""

    centre: Floats
    root: Floats

    @classmethod
    def round(cls, points: Floats, weights: Floats) -> "Bowl":
        """The one with the sample's mean and covariance."""
        centre, centred = _centred(points, weights)
        return cls(centre, np.linalg.inv(np.linalg.qr(centred, mode="r")))

    @classmethod
    def dependent(cls, points: Floats, weights: Floats, diagonal: Floats | None) -> "Bowl":
        """One that is strictly inside LLC, for the given (1, …, 1), or else inside MTP2.

        It is a sum of squares of each coordinate and each difference, over their variances.
        """
        centre, centred = _centred(points, weights)
        d = len(centre)
        units = np.linalg.norm(centred, axis=0) if diagonal is None else diagonal
        axes = np.eye(d + 1, d) / units
        first, second = np.triu_indices(d + 1, 1)
        directions = axes[first] - axes[second]
        directions /= np.linalg.norm(centred @ directions.T, axis=0)[:, None]
        return cls(centre, np.linalg.qr(directions * np.sqrt(2 / (d + 1)))[1].T)

    def whitened(self, points: Floats) -> Floats:
        """Coordinates in which the bowl is round."""
        return transformed(points, self.centre, self.root)

    def __call__(self, points: Floats) -> Floats:
        white = self.whitened(points)
        return -np.einsum("ij,ij->i", white, white) / 2


def _centred(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean, and a matrix whose Gram matrix is the covariance."""
    shares = weights + FLOOR / len(weights)
    shares /= shares.sum()
    centre = np.einsum("i,ij->j", shares, points)
    return centre, (points - centre) * np.sqrt(shares)[:, None]
