"""A sample in its unit box, and the support of its MTP2 estimate."""

from functools import cached_property

import numpy as np

from ..._carving import Carver
from ..._hull import EPSILON
from ..._sample import Sample
from ..._typing import Floats
from ...geometry import min_max_hull

MERGED = 200_000  # distinct rows, beyond which merging ties costs more than it saves
SUMMARY = 10_000  # points


class Support:
    """MMconv of a sample, in the unit coordinates that map its bounding box to [0, 1]^d.

    Attributes
    ----------
    rows, points : (n, d)
        The sample in the caller's coordinates, and in unit coordinates.
    weights : (n,)
    size
        The number of equally weighted rows that would be as informative.
    rounding : (d,)
        How far storing the caller's coordinates may move a point.
    """

    def __init__(self, sample: Sample) -> None:
        weights = np.full(sample.n, 1 / sample.n) if sample.weights is None else sample.weights
        self.rows, self.weights = sample.distinct(MERGED) or (sample.points, weights)
        self.d, self.low, self.high = sample.d, sample.low, sample.high
        self.sides = sample.high - sample.low
        self.log_volume = float(np.log(self.sides).sum())
        self.rounding = EPSILON * np.maximum(-sample.low, sample.high) / self.sides
        self.points = self.to_unit(self.rows)
        self.mean = self.weights @ self.points
        centred = self.points - self.mean
        self.cov = (centred.T * self.weights) @ centred
        self.size = float(1 / (self.weights @ self.weights))

    @cached_property
    def carver(self) -> Carver:
        """Its vertices lie where the caller's coordinates can hold them."""
        hull = min_max_hull(self.points)
        walls = np.column_stack([hull.A, hull.b])
        return Carver(walls, lambda points: self.to_unit(self.from_unit(points)))

    @cached_property
    def summary(self) -> tuple[Floats, Floats]:
        """At most SUMMARY weighted points that stand for the sample. Far ones are kept oftener."""
        if len(self.points) <= SUMMARY:
            return self.points, self.weights
        distances = abs(self.points - self.mean)
        reach = 1 + distances @ (1 / np.maximum(self.weights @ distances, EPSILON)) / self.d
        cumulative = np.cumsum(self.weights * reach)
        rows = np.searchsorted(cumulative, (np.arange(SUMMARY) + 0.5) * cumulative[-1] / SUMMARY)
        return self.points[rows], 1 / reach[rows] / (1 / reach[rows]).sum()

    def to_unit(self, points: Floats) -> Floats:
        return (points - self.low) / self.sides

    def from_unit(self, points: Floats) -> Floats:
        return np.where(points == 1, self.high, self.low + points * self.sides)
