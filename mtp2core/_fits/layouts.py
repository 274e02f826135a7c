"""Where a Kuhn lattice lies over a sample: its anchor, its steps and its bounds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._mesh.lattice import count_points, difference_bounds, tighten
from .._path import limits
from .._path.source import GROWTH
from .._sample.box import EPSILON, Box
from .._utils.typing import Floats, Integers

FILLED = 0.97  # of a lattice's budget of points: what the search for its step aims at


@dataclass(frozen=True)
class Layout:
    """The points anchor + step · z of the unit box, for integers z within difference `bounds`."""

    anchor: Floats
    step: Floats
    bounds: Integers

    @cached_property
    def size(self) -> int:
        """The number of points, if no limit on a lattice is less."""
        return count_points(self.bounds, max(limits.LATTICE_POINTS.values()))

    @classmethod
    def covering(cls, box: Box, step: Floats, anchor: Floats | None = None) -> "Layout":
        """The least one that has volume and holds the sample.

        It has a point at `anchor`, which is by default the heavier end of each column.
        """
        if anchor is None:
            anchor = (box.mean > 0.5).astype(float)
        bounds = difference_bounds(box.extremes, anchor, step, 1)
        rounding = 2 * EPSILON * np.append(0, 1 / step)  # must not add a layer of cells
        whole = np.ceil(bounds - rounding - rounding[:, None]).astype(np.int64)
        np.fill_diagonal(whole, 0)
        whole += np.tril(np.maximum(1 - (whole + whole.T), 0), -1)
        return cls(anchor, step, tighten(whole))

    @classmethod
    def coarsest(cls, box: Box) -> "Layout":
        """The one that has a single step across each column."""
        return cls.covering(box, box.scales / box.scales.min() if box.llc else np.ones(box.d))

    @classmethod
    def star(cls, box: Box) -> "Layout":
        """The columns' medians and their 2^(d+1) − 2 neighbours, stretched over the sample."""
        order = np.argsort(box.points, axis=0)
        middles = (box.weights[order].cumsum(axis=0) < 0.5).sum(axis=0)
        medians = np.take_along_axis(box.points, order, axis=0)[middles, np.arange(box.d)]
        reach = difference_bounds(box.points, medians, box.scales, 1).max()
        return cls.covering(box, reach * (1 + 1e-9) * box.scales, medians)

    @classmethod
    def finest(cls, box: Box, budget: int) -> "Layout":
        """The finest one of at most `budget` points, or else the coarsest of all."""
        coarse = 1 / box.scales.min()
        fine = coarse / budget
        best = cls.coarsest(box)
        width = coarse / budget ** (1 / box.d)
        while coarse > 1.02 * fine:
            layout = cls.covering(box, _aligned_steps(box, width))
            filled = count_points(layout.bounds, GROWTH * budget) / budget
            if filled <= 1:
                best = layout
                coarse = width
            else:
                fine = width

            # The points go as a power of the step. Where that guess is no news, bisect.
            width *= (filled / FILLED) ** (1 / box.d)
            if FILLED**2 < filled <= 1:
                break
            if not 1.01 * fine < width < coarse / 1.01:
                width = np.sqrt(coarse * fine)
        return best


def _aligned_steps(box: Box, width: float) -> Floats:
    """Steps near width · scales that meet both ends of a column, and its levels if they are few."""
    cells = 1 / (width * box.scales)
    levels = np.where(box.levels < 1.5 * cells, box.levels, 0).clip(1)
    aligned = levels * np.rint(cells / levels).clip(1)
    if not box.llc:
        return 1 / aligned
    # The steps must be equal, so the column with the coarsest levels sets them, or the widest.
    leader = np.argmax(np.where(levels > 1, 1 + cells / levels, cells / cells.max()))
    return box.scales / box.scales[leader] / aligned[leader]
