"""A strictly concave function in the shape of the sample: a start, and a breaker of ties."""

from dataclasses import dataclass

import numpy as np

from .._kernels.points import transformed
from .._utils.typing import Floats

FLOOR = 1e-3  # weight spread over the points, so that the bowl is not too deep at a light one
REACH = 100  # spreads; beyond, a point widens the bowl no further, and the bowl falls straight


@dataclass(frozen=True)
class Bowl:
    """Near its centre, the log-density −½ |(x − centre) · root|² of a Gaussian, less a constant.

    If it has `axes`, it is a sum of one function of the coordinate along each.
    """

    centre: Floats
    root: Floats
    axes: Floats | None = None

    @classmethod
    def round(cls, points: Floats, weights: Floats) -> "Bowl":
        """The one with the sample's mean and covariance."""
        centre, centred = _centred(points, weights)
        return cls(centre, np.linalg.inv(np.linalg.qr(centred, mode="r")))

    @classmethod
    def dependent(cls, points: Floats, weights: Floats, diagonal: Floats | None) -> "Bowl":
        """One that is strictly inside LLC, for the given (1, …, 1), or else inside MTP2.

        Its axes are each coordinate and each difference, over their standard deviations.
        """
        centre, centred = _centred(points, weights)
        d = len(centre)
        units = np.linalg.norm(centred, axis=0) if diagonal is None else diagonal
        axes = np.eye(d + 1, d) / units
        first, second = np.triu_indices(d + 1, 1)
        directions = axes[first] - axes[second]
        directions /= np.linalg.norm(centred @ directions.T, axis=0)[:, None]
        directions *= np.sqrt(2 / (d + 1))
        return cls(centre, np.linalg.qr(directions)[1].T, directions.T)

    def whitened(self, points: Floats) -> Floats:
        """Coordinates in which the bowl is round."""
        return transformed(points, self.centre, self.root)

    def __call__(self, points: Floats) -> Floats:
        if self.axes is None:
            white = self.whitened(points)
            return _hyperbola(np.einsum("ij,ij->i", white, white))
        return _hyperbola(transformed(points, self.centre, self.axes) ** 2) @ np.ones(
            len(self.axes.T)
        )


def nearness(points: Floats, weights: Floats, reach: float) -> Floats:
    """The share of the way from the mean to each point that is within `reach` mean deviations."""
    distances = abs(np.subtract(points.T, (weights @ points)[:, None], order="C"))
    reaches = reach * (distances @ weights)[:, None] + np.finfo(float).tiny
    return (reaches / np.maximum(distances, reaches)).min(axis=0)


def _hyperbola(squares: Floats) -> Floats:
    return -squares / (1 + np.sqrt(1 + squares / REACH**2))


def _centred(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean, and a matrix whose Gram matrix is the covariance."""
    shares = (weights + FLOOR / len(weights)) * nearness(points, weights, REACH) ** 2
    shares /= shares.sum()
    centre = np.einsum("i,ij->j", shares, points)
    return centre, (points - centre) * np.sqrt(shares)[:, None]
