"""A quick way to the sections and quadrants of a planar tent, wherever their mass is not tiny."""

from collections.abc import Sequence

import numpy as np

from .._kernels.wedges import CHORDS, TIPS
from .._utils.lazy import lazy_method, lazy_property
from .._utils.typing import Floats
from .box_tree import COORDINATE_ROUNDING
from .dominance import Dominance, running_sums
from .wedge_tree import WedgeTree

LEAST_FRACTION = 2.0**-12  # of a difference in its terms; a smaller one has lost too many digits
LEAST_TAIL = 2.0**-30  # beyond a quantile; a smaller one has too few digits in a sum from below


class PlanarSections:
    """Sums over the wedges of `WedgeTree`. They are NaN where rounding may have spoiled them.

    Parameters
    ----------
    triangles : (T, 3, 3)
        The two coordinates, whose ranges are about 1, and the log-density at each corner.
    masses : (T,)
    """

    def __init__(self, triangles: Floats, masses: Floats) -> None:
        # An offset is taken off where that is exact, so that it costs no digits of a chord's ends.
        low, high = triangles[..., :2].min(axis=(0, 1)), triangles[..., :2].max(axis=(0, 1))
        sizes = np.maximum(-low, high)
        self._origin = np.where(sizes > 2 * (high - low), low, 0)
        self._tolerances = COORDINATE_ROUNDING * sizes
        self._triangles = triangles - np.append(self._origin, 0)
        self._middles, self._masses = np.median(self._triangles[..., :2], axis=1), masses

    def masses(
        self, axes: Sequence[int], rows: Floats, bounded: int, sign: int, n_threads: int | None
    ) -> Floats:
        """The exponential of `SimplexSections.log_mass`, for at most one fixed axis."""
        rows = rows - self._origin[list(axes)]
        if bounded < len(axes):
            return self._sections(axes[0], rows, sign, n_threads)
        if bounded == 1:
            masses = self._half_planes(axes[0], rows[:, 0], n_threads)
            masses = masses if sign > 0 else self._masses.sum() - masses
        else:
            rows = rows.take(np.argsort(axes), axis=1)
            masses = self.quadrants(rows, n_threads)
            if sign < 0:
                margins = [self._half_planes(axis, rows[:, axis], n_threads) for axis in (0, 1)]
                masses += self._masses.sum() - sum(margins)
        return np.where(masses > LEAST_FRACTION, masses, np.nan)

    def quantiles(self, axis: int, values: Floats, masses: Floats, n_threads: int | None) -> Floats:
        """The other axis's quantiles of (m,) masses, given as many values of this one."""
        out = np.full(len(masses), np.nan)
        inner = np.minimum(masses, 1 - masses) > LEAST_TAIL
        rows = np.column_stack([values[inner] - self._origin[axis], masses[inner]])
        out[inner] = self._tree(axis).quantiles(rows, n_threads) + self._origin[1 - axis]
        return out

    def quadrants(self, rows: Floats, n_threads: int | None) -> Floats:
        """The mass at or below each row on both axes.

        A triangle's middle, the median of its corners on each axis, is a point of it. Count each
        triangle whole if its middle is in the quadrant. One that an edge of the quadrant crosses
        then lacks its tip on that axis, or has a tip too many. For one that holds the quadrant's
        corner, the sum along axis 0 makes up whatever the other two terms leave.
        """
        along, across = self._tree(0), self._tree(1)
        return (
            self._whole_triangles(rows)
            + along.sums(TIPS, rows, n_threads, self._triangles.reshape(-1, 9), across.wedges)
            + across.sums(TIPS, rows[:, ::-1], n_threads)
        )

    def _half_planes(self, axis: int, values: Floats, n_threads: int | None) -> Floats:
        """The mass at or below each of (m,) values on one axis.

        It is that of the triangles whose middles are there, corrected by the tips that the line
        cuts off.
        """
        middles, running = self._running_masses(axis)
        tips = self._tree(axis).sums(TIPS, values[:, None], n_threads)
        return running[np.searchsorted(middles, values, side="right")] + tips

    def _sections(self, axis: int, rows: Floats, sign: int, n_threads: int | None) -> Floats:
        """The integral along the line where `axis` has the value in the first column of each row.

        With a second column, it runs only up to that value, or down to it if sign < 0.
        """
        tree = self._tree(axis)
        below = tree.sums(CHORDS, rows, n_threads)
        if sign > 0 or rows.shape[1] == 1:
            return below
        whole = tree.sums(CHORDS, rows[:, :1], n_threads)
        return np.where(whole - below > LEAST_FRACTION * whole, whole - below, np.nan)

    @lazy_method(most=lambda _: 2)
    def _tree(self, axis: int) -> WedgeTree:
        """The wedges that are cut by lines on which `axis` is constant."""
        return WedgeTree(self._triangles[..., [axis, 1 - axis, 2]], self._tolerances[axis])

    @lazy_method(most=lambda _: 2)
    def _running_masses(self, axis: int) -> tuple[Floats, Floats]:
        """The sorted middles on an axis, and the mass of the triangles before each."""
        order = np.argsort(self._middles[:, axis])
        return self._middles[order, axis], running_sums(self._masses[order])

    @lazy_property
    def _whole_triangles(self) -> Dominance:
        """The mass of the triangles whose middles lie in a quadrant."""
        return Dominance(self._middles, self._masses)
