"""The crossings of vertical and horizontal lines inside a min-max closed polygon."""

from functools import cached_property

import numpy as np

from ..._kernels.staircase import grid_rows, make_supermodular
from ..._typing import Floats, Integers
from .polygon import EPSILON, Polygon
from .rows import Rows

ON_EDGE = 2 * EPSILON  # in the frame; a crossing this near the boundary counts as inside


class Grid:
    """A staircase: line `xs[i]` holds the crossings with `ys[first[i]:last[i]]`.

    Both bounds rise with i, so the crossings are closed under ∧ and ∨ whatever the rounding. Then
    the tent of supermodular heights on them is supermodular. Crossings are numbered line by line.
    """

    def __init__(self, support: Polygon, xs: Floats, ys: Floats) -> None:
        """The lines are `xs` and `ys`, and those through the corners of the support."""
        self.support = support
        self.xs, self.ys = map(np.union1d, (xs, ys), support.corners.T)
        low, high = support.span(self.xs, -ON_EDGE)
        self.first = np.searchsorted(self.ys, np.maximum.accumulate(low) - ON_EDGE)
        self.last = np.searchsorted(self.ys, np.maximum.accumulate(high) + ON_EDGE, "right")
        self.size = int((self.last - self.first).sum())

    def with_lines(self, xs: Floats, ys: Floats) -> "Grid":
        return Grid(self.support, np.append(self.xs, xs), np.append(self.ys, ys))

    @cached_property
    def places(self) -> tuple[Integers, Integers]:
        """For each crossing, its index in `xs` and its index in `ys`."""
        counts = self.last - self.first
        starts = np.cumsum(counts) - counts
        lines = np.repeat(np.arange(len(self.xs)), counts)
        return lines, np.arange(self.size) + (self.first - starts)[lines]

    @cached_property
    def points(self) -> Floats:
        return np.column_stack([self.xs[self.places[0]], self.ys[self.places[1]]])

    def find(self, points: Floats) -> Integers:
        """The number of each point's crossing, or −1 for a point that is none."""
        i = np.minimum(np.searchsorted(self.xs, points[:, 0]), len(self.xs) - 1)
        j = np.minimum(np.searchsorted(self.ys, points[:, 1]), len(self.ys) - 1)
        found = (self.xs[i] == points[:, 0]) & (self.ys[j] == points[:, 1])
        found &= (self.first[i] <= j) & (j < self.last[i])
        return np.where(found, np.cumsum(self.last - self.first)[i] - (self.last[i] - j), -1)

    def rows(self) -> Rows:
        """Supermodularity of each cell, and concavity along each line."""
        return Rows(*grid_rows(self.xs, self.ys, self.first, self.last))

    def supermodular(self, heights: Floats) -> Floats:
        """`heights`, raised just as far as a sweep from the lowest corner finds necessary."""
        raised = heights.copy()
        make_supermodular(self.first, self.last, raised)
        return raised
