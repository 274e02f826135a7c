"""A strictly concave quadratic in the shape of the sample: a start, and a breaker of ties."""

from functools import partial

import numpy as np

from ..._typing import Floats
from .cloud import Cloud
from .polygon import Polygon

LEAST_CORRELATION = 0.3  # of a bowl that must be strictly supermodular
MAX_DEPTH = 1e4  # nats at a corner of the support, however little weight is near it


class Bowl:
    """The log-density of a Gaussian, up to a constant."""

    def __init__(self, cloud: Cloud, support: Polygon, supermodular: bool) -> None:
        points = np.vstack([cloud.points, support.corners])
        weights = np.append(cloud.weights, np.full(len(support.corners), 0.5 / MAX_DEPTH))
        mean = partial(np.average, weights=weights)
        self.centre = mean(points, axis=0)
        x, y = (points - self.centre).T
        self.deviations = np.sqrt([mean(x * x), mean(y * y)])
        self.slope = mean(x * y) / self.deviations[0] ** 2
        if supermodular:
            least = LEAST_CORRELATION * self.deviations[1] / self.deviations[0]
            self.slope = max(self.slope, least)
        self.residual = np.sqrt(mean((y - self.slope * x) ** 2))

    def whitened(self, points: Floats) -> Floats:
        """Coordinates in which the bowl is round."""
        x, y = (points - self.centre).T
        return np.column_stack([x / self.deviations[0], (y - self.slope * x) / self.residual])

    def __call__(self, points: Floats) -> Floats:
        u, v = self.whitened(points).T
        return -(u * u + v * v) / 2
