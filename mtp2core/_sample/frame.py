"""Coordinates of moderate size that differ from the user's by no rounding at all."""

from dataclasses import dataclass

import numpy as np

from .._utils.typing import Floats


@dataclass(frozen=True)
class Frame:
    """A shift and a power of two for each axis, which bring the sample inside [−2, 2].

    An axis is shifted only if its values are within a factor of 2, where differences are exact.
    So ties, order and straight lines all survive, in both directions.
    """

    low: Floats  # the extremes of each column, in the user's coordinates
    high: Floats
    origin: Floats
    scale: Floats
    coordinate_ulp: Floats  # how far storing the user's coordinates can move a point in the frame

    @classmethod
    def around(cls, low: Floats, high: Floats) -> "Frame":
        """The frame of a sample whose columns have these (d,) extremes."""
        nearest = np.clip(0.0, low, high)
        origin = np.where(np.abs(nearest) >= high - low, nearest, 0.0)
        scale = np.ldexp(1.0, -np.frexp(high - low)[1])
        return cls(low, high, origin, scale, np.finfo(float).eps * np.maximum(-low, high) * scale)

    @property
    def log_jacobian(self) -> float:
        """Add this to a log-density in the frame to get the user's."""
        return float(np.log(self.scale).sum())

    def inward(self, points: Floats) -> Floats:
        """(n, d) points in the frame, from the user's coordinates: (x − origin) · scale."""
        return (points - self.origin) * self.scale

    def outward(self, points: Floats) -> Floats:
        """The inverse of `inward`."""
        return points / self.scale + self.origin

    def to_unit(self, points: Floats) -> Floats:
        """Points of the frame, as fractions of the way across the sample's bounding box."""
        return (points - self.inward(self.low)) / ((self.high - self.low) * self.scale)

    def from_unit(self, fractions: Floats) -> Floats:
        """Fractions of the way across that box, in the user's coordinates."""
        return np.where(
            fractions >= 1, self.high, self.low + fractions.clip(0) * (self.high - self.low)
        )

    def representable(self, points: Floats) -> Floats:
        """The nearest points that the user's coordinates can hold."""
        return self.inward(self.outward(points))
