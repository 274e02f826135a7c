"""A strictly concave quadratic in the shape of the sample: a start, and a breaker of ties."""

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
        weights /= weights.sum()
        self.centre = weights @ points
        x, y = (points - self.centre).T
        self.x_variance = weights @ x**2
        self.slope = weights @ (x * y) / self.x_variance
        if supermodular:
            least = LEAST_CORRELATION * (weights @ y**2 / self.x_variance) ** 0.5
            self.slope = max(self.slope, least)
        self.residual_variance = weights @ (y - self.slope * x) ** 2

    def __call__(self, points: Floats) -> Floats:
        x, y = (points - self.centre).T
        return -(x**2 / self.x_variance + (y - self.slope * x) ** 2 / self.residual_variance) / 2
