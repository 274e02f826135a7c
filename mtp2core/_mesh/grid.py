"""The crossings of vertical and horizontal lines inside a min-max closed polygon."""

import numpy as np

from .._kernels.staircase import grid_constraints, make_supermodular
from .._utils.lazy import lazy_property
from .._utils.typing import Floats, Integers
from .constraints import Constraints
from .polygon import EPSILON, Polygon

ON_EDGE = 2 * EPSILON  # in the frame; a crossing this near the boundary counts as inside


class Grid:
    """A staircase: line `xs[i]` holds the crossings with `ys[first[i]:last[i]]`.

    Both bounds rise with i, so the crossings are closed under ∧ and ∨ whatever the rounding. Then
    the tent of supermodular heights on them is supermodular. Crossings are numbered line by line,
    and `size` counts them.
    """

    def __init__(self, support: Polygon, xs: Floats, ys: Floats) -> None:
        """The lines are `xs` and `ys`, and those through the corners of the support.

        A line that misses the support has no crossing, and is left out.
        """
        self.support = support
        (left, _), (right, _) = support.corners.min(axis=0), support.corners.max(axis=0)
        xs = xs[(left < xs) & (xs < right)]
        self.xs, self.ys = map(np.union1d, (xs, ys), support.corners.T)
        low, high = support.span(self.xs, -ON_EDGE)
        self.first = np.searchsorted(self.ys, np.maximum.accumulate(low) - ON_EDGE)
        self.last = np.searchsorted(self.ys, np.maximum.accumulate(high) + ON_EDGE, "right")
        self.size = int((self.last - self.first).sum())

    @lazy_property
    def places(self) -> tuple[Integers, Integers]:
        """For each crossing, its index in `xs` and its index in `ys`."""
        counts = self.last - self.first
        starts = np.cumsum(counts) - counts
        lines = np.repeat(np.arange(len(self.xs)), counts)
        return lines, np.arange(self.size) + (self.first - starts)[lines]

    @lazy_property
    def points(self) -> Floats:
        """The (size, 2) crossings."""
        return np.column_stack([self.xs[self.places[0]], self.ys[self.places[1]]])

    def thinned(self, points: Floats, weights: Floats, size: int) -> "Grid":
        """A grid of about `size` crossings on some of these lines.

        On each axis the lines are at even quantiles of an equal mixture of two measures: the (n, 2)
        points with their weights, which sum to 1, and length. In a thin support few crossings are
        inside, so it gets more lines.
        """
        if self.size <= size:
            return self
        measures = []
        for lines, values in zip((self.xs, self.ys), points.T, strict=True):
            places = np.searchsorted(lines[:-1], values)
            weight = np.cumsum(np.bincount(places, weights, len(lines)))
            measures.append((weight + (lines - lines[0]) / (lines[-1] - lines[0])) / 2)
        count = size**0.5
        for _ in range(4):
            steps = np.linspace(0, 1, int(min(count, 1 << 16)) + 2)[1:-1]
            xs, ys = (np.searchsorted(measure[:-1], steps) for measure in measures)
            found = Grid(self.support, self.xs[xs], self.ys[ys])
            if found.size >= 0.8 * size:
                break
            count *= (size / found.size) ** 0.5
        return found

    def nearest(self, points: Floats) -> "Grid":
        """The grid of those lines that are the nearest to one of (m, 2) points, on either axis."""
        xs, ys = (
            lines[np.searchsorted((lines[1:] + lines[:-1]) / 2, values)]
            for lines, values in zip((self.xs, self.ys), points.T, strict=True)
        )
        return Grid(self.support, xs, ys)

    def constraints(self) -> Constraints:
        """Supermodularity of each cell, and concavity along each line.

        For a cell with the corners a ≤ b, and u and v between them, that is y(a) + y(b) ≥ y(u) +
        y(v).
        """
        return Constraints(*grid_constraints(self.xs, self.ys, self.first, self.last))

    def supermodular(self, heights: Floats) -> Floats:
        """A copy of the (size,) heights in which every cell is supermodular.

        A sweep outward from the highest crossing moves each cell's far corner, just as far as it
        must.
        """
        lines, places = self.places
        top = heights.argmax()
        mended = heights.copy()
        make_supermodular(self.first, self.last, mended, lines[top], places[top])
        return mended
