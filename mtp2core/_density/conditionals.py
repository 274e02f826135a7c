"""The laws of one axis of a tent, given each of m rows of values for other axes.

Each class has the members of `Conditionals`. Which one serves depends on the section that a row
cuts: a line in space, a line in the plane, or a flat of more dimensions. In all of them, `axes`
lists the given axes and then the one whose law is wanted, and `rows` (m, len(axes) − 1) holds the
given values, without NaN.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from .._kernels.profiles import Profiles
from .._mesh.lattice_tent import LatticeTent
from .._mesh.tent import Tent
from .._utils.lazy import lazy_property
from .._utils.typing import Floats, Integers
from .chain_sections import ChainSections
from .quantiles import invert_each
from .simplex_sections import SimplexSections

LINES_IN_BATCH = 256  # a line in many dimensions has thousands of segments, which are all held


class Conditionals(Protocol):
    """m laws of one axis, numbered by the rows that they are given."""

    @property
    def log_given(self) -> Floats:
        """(m,) log-density of each row. Where it is -inf there is no law, and results are NaN."""

    def tails(self, values: Floats, side: int, laws: Integers) -> tuple[Floats, Floats]:
        """Each law's probability below its value, or above if side < 0; and its density there."""

    def quantiles(self, levels: Floats, laws: Integers) -> Floats:
        """Each law's quantile at its level, or NaN for a level outside [0, 1]."""


class LineConditionals:
    """`Conditionals` given all other axes, in closed form from the tent along each line.

    Parameters
    ----------
    starts, segments
        As in `Profiles`, with lengths in multiples of `unit`.
    log_offset
        What to add to a line's log-mass to get its log-density in the caller's units.
    """

    def __init__(self, starts: Integers, segments: Floats, unit: float, log_offset: float) -> None:
        self._profiles, self._unit = Profiles(starts, segments), unit
        self.log_given = self._profiles.log_masses + log_offset

    @classmethod
    def on_simplices(
        cls, simplices: SimplexSections, axes: Sequence[int], rows: Floats, n_threads: int | None
    ) -> "LineConditionals":
        """Those of a tent whose simplices are listed: a segment for each one that a line meets."""
        starts, lengths, corners = simplices.pieces(axes[:-1], rows, n_threads)
        is_reversed = corners[:, :1, :1] > corners[:, 1:, :1]
        corners = np.where(is_reversed, corners[:, ::-1], corners)
        ends, heights = corners[..., 0], corners[..., 1]
        lines = np.repeat(np.arange(len(rows)), np.diff(starts))
        segments = np.column_stack([ends, heights, lengths])[np.lexsort([ends.sum(axis=1), lines])]
        log_offset = -np.log(simplices.units[list(axes[:-1])]).sum()
        return cls(starts, segments, simplices.units[axes[-1]], log_offset)

    @classmethod
    def on_lattice(cls, tent: LatticeTent, axes: Sequence[int], rows: Floats) -> "LineConditionals":
        """Those of a lattice tent. No simplex is listed.

        A line passes from one Kuhn simplex to the next where its lattice coordinate is whole, or
        has the same fractional part as one of the given coordinates.
        """
        *others, axis = axes
        reach = tent.step * (tent.lattice.bounds[1:, 0] + 1)  # a row is no further out than this
        rows = rows.clip((tent.origin - tent.step)[others], (tent.origin + reach)[others])
        fractions = ((rows - tent.origin[others]) / tent.step[others]) % 1
        fractions = np.sort(np.pad(fractions, [(0, 0), (1, 0)]), axis=1)
        cells = np.arange(tent.lattice.bounds[axis + 1, 0] + 1)
        knots = (cells[:, None] + fractions[:, None]).reshape(len(rows), -1)
        low, high = np.hsplit(tent.extents(axis, others, rows), 2)
        knots = (tent.origin[axis] + tent.step[axis] * knots).clip(low, high)

        lines, places = np.nonzero(np.diff(knots, axis=1) > 0)
        points = np.empty((len(lines), 2, len(tent.origin)))
        points[..., others] = rows[lines, None]
        points[..., axis] = ends = knots[lines[:, None], places[:, None] + [0, 1]]
        heights = tent.evaluate(points.reshape(-1, points.shape[2]), 1).reshape(-1, 2)
        inside = np.isfinite(heights).all(axis=1)
        segments = np.hstack([ends, heights, np.diff(ends, axis=1)])[inside]
        starts = np.searchsorted(lines[inside], np.arange(len(rows) + 1)).astype(np.int64)
        return cls(starts, segments, unit=1.0, log_offset=0.0)

    def tails(self, values: Floats, side: int, laws: Integers) -> tuple[Floats, Floats]:
        masses, densities = self._profiles.tails(_int64(laws), values / self._unit, side)
        return masses, densities / self._unit

    def quantiles(self, levels: Floats, laws: Integers) -> Floats:
        return self._profiles.quantiles(_int64(laws), np.ascontiguousarray(levels)) * self._unit


class IntegratedConditionals:
    """What `PlanarConditionals` and `SearchedConditionals` share: a tail is one integral."""

    def __init__(
        self,
        tent: Tent,
        sections: ChainSections | SimplexSections,
        axes: Sequence[int],
        rows: Floats,
        n_threads: int | None,
    ) -> None:
        self._tent, self._sections, self._n_threads = tent, sections, n_threads
        self._axes, self._rows = list(axes), rows

    @lazy_property
    def log_given(self) -> Floats:
        return self._sections.log_mass(self._axes[:-1], self._rows, n_threads=self._n_threads)

    def tails(self, values: Floats, side: int, laws: Integers) -> tuple[Floats, Floats]:
        points, log_given = np.column_stack([self._rows[laws], values]), self.log_given[laws]
        log_tail = self._sections.log_mass(self._axes, points, 1, side, self._n_threads)
        if len(self._axes) == self._tent.points.shape[1]:
            in_order = points.take(np.argsort(self._axes), axis=1)
            log_density = self._tent.evaluate(in_order, self._n_threads)
        else:
            log_density = self._sections.log_mass(self._axes, points, n_threads=self._n_threads)
        return np.exp(log_tail - log_given), np.exp(log_density - log_given)


class PlanarConditionals(IntegratedConditionals):
    """`Conditionals` in the plane, where tables spare a query from visiting every triangle."""

    _sections: SimplexSections

    def quantiles(self, levels: Floats, laws: Integers) -> Floats:
        rows, axes = self._rows[laws], self._axes
        values = self._sections.planar_quantiles(axes[0], rows[:, 0], levels, self._n_threads)

        # The tables leave out the far tails, and any line on which they would lose digits.
        left = np.flatnonzero(np.isnan(values) & (levels >= 0) & (levels <= 1))
        for start in range(0, len(left), LINES_IN_BATCH):
            batch = left[start : start + LINES_IN_BATCH]
            given, copies = np.unique(rows[batch], return_inverse=True)
            lines = LineConditionals.on_simplices(
                self._sections, axes, given[:, None], self._n_threads
            )
            values[batch] = lines.quantiles(levels[batch], copies.ravel())
        return values


class SearchedConditionals(IntegratedConditionals):
    """`Conditionals` with some axes integrated out, whose quantiles need Newton's method.

    `draws` (size, len(axes)) come from the tent. Their regression line says where a search starts.
    `ends` are those of the support along the last of the `axes`.
    """

    def __init__(
        self,
        tent: Tent,
        sections: ChainSections | SimplexSections,
        axes: Sequence[int],
        rows: Floats,
        n_threads: int | None,
        draws: Floats,
        ends: tuple[float, float],
    ) -> None:
        super().__init__(tent, sections, axes, rows, n_threads)
        self._draws, self._ends = draws, ends

    def quantiles(self, levels: Floats, laws: Integers) -> Floats:
        values = np.full(len(laws), np.nan)
        sought = np.flatnonzero(self.log_given[laws] > -np.inf)
        ends = np.tile(self._ends, (len(laws), 1))
        if isinstance(self._tent, LatticeTent):  # where each law's own ends are known
            ends[sought] = self._tent.extents(
                self._axes[-1], self._axes[:-1], self._rows[laws[sought]]
            )
            at_ends = [levels[sought] == 0, levels[sought] == 1]
            values[sought] = np.select(at_ends, list(ends[sought].T), np.nan)
            sought = sought[np.isnan(values[sought])]
        values[sought] = invert_each(
            lambda points, side, which: self.tails(points, side, laws[sought[which]]),
            ends[sought],
            levels[sought],
            *_regression(self._draws, self._rows[laws[sought]]),
        )
        return values


def _regression(draws: Floats, rows: Floats) -> tuple[Floats, float]:
    """The least-squares line of the draws' last column at rows of the others, and its error.

    Returns the (m,) predictions, and the standard deviation of the residuals.
    """
    origin, units = draws[0], np.ptp(draws, axis=0)
    units[units == 0] = 1  # a conditional's fixed axes are constant
    scaled = (draws - origin) / units
    centre = scaled.mean(axis=0)
    scaled -= centre
    slopes = np.linalg.lstsq(scaled[:, :-1], scaled[:, -1], rcond=None)[0]
    means = centre[-1] + ((rows - origin[:-1]) / units[:-1] - centre[:-1]) @ slopes
    spread = (scaled[:, -1] - scaled[:, :-1] @ slopes).std()
    return origin[-1] + units[-1] * means, float(units[-1] * spread)


def _int64(numbers: Integers) -> Integers:
    """The numbers as the kernels take them. NumPy's default integer may have 32 bits."""
    return np.ascontiguousarray(numbers, np.int64)
