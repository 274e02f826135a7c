"""A sample on the line, summed up in thousands of intervals and sorted only where that is needed.

An interval is *binned* while only its least and greatest value are listed, with the weight of those
between divided between the two so that the mean is kept. A function that is linear on the interval
then has the same sum as on the rows themselves.
"""

import numpy as np

from .._kernels import intervals as kernel
from .._mesh.tent import Tent
from .._utils.threads import CHUNK, map_chunks
from .._utils.typing import Flags, Floats, Integers, Table
from .subsample import Subsample, centre_and_spread

FEW_ROWS = 20_000  # up to here, sorting them all is as quick
OCTAVES = 12  # doublings of the distance from the median that have intervals of their own
MOST_BITS = 13  # log₂ of the intervals to a doubling; more would not stay in the cache
TINY = float(np.finfo(np.float64).tiny)


class Intervals:
    """An (n, 1) column from `low` to `high`, with every interval binned. It is never changed.

    Attributes
    ----------
    values : (m,)
        The least and the greatest value of each interval that has any, increasing and distinct.
    masses : (m,)
        Their weights, in the units of the rows' own, where a row without a weight counts 1.
    numbers : (m,)
        The interval of each value.
    """

    def __init__(
        self,
        column: Table,
        weights: Floats | None,
        low: float,
        high: float,
        subsample: Subsample,
        n_threads: int | None,
    ) -> None:
        self._column, self._weights = column, weights
        centre, spread = centre_and_spread(subsample.by_weight[:, 0])
        unit = max(2 * spread or high - low, (high - low) * 2.0**-100)
        bits = min(len(column).bit_length() // 2 + 1, MOST_BITS)
        self._scale = (centre, unit, bits, 2.0**OCTAVES)
        self._first = kernel.interval_of(low, self._scale)
        self._count = kernel.interval_of(high, self._scale) - self._first + 1

        sums = self._summarise(n_threads)
        occupied = np.flatnonzero(sums[:, 4])
        lows, highs, above_low, below_high, totals = sums[occupied].T
        is_wide = highs > lows
        widths = np.where(is_wide, highs - lows, 1)
        with np.errstate(under="ignore"):
            at_lows, at_highs = np.where(is_wide, below_high / widths, totals), above_low / widths
        is_listed = np.column_stack([np.ones(len(lows), bool), is_wide])
        self.values: Floats = np.column_stack([lows, highs])[is_listed] + 0.0  # no −0.0
        self.masses: Floats = np.column_stack([at_lows, at_highs])[is_listed]
        self.numbers: Integers = occupied.repeat(1 + is_wide)

    def _summarise(self, n_threads: int | None) -> Floats:
        """The (count, 5) table of `kernel.summarise` for the whole column."""

        def work(part: slice) -> Floats:
            weights = None if self._weights is None else self._weights[part]
            return kernel.summarise(
                self._column[part], weights, self._scale, self._first, self._count
            )

        # The chunks' tables together are then small beside the column.
        chunk = max(CHUNK, 64 * self._count)
        sums, *others = map_chunks(work, len(self._column), n_threads, chunk)
        for other in others:
            kernel.merge(sums, other)
        return sums

    def rows_within(self, numbers: Integers, n_threads: int | None) -> tuple[Floats, Floats | None]:
        """The values and weights of the rows in the intervals with these numbers, from one pass."""
        is_wanted = np.zeros(self._count, np.uint8)
        is_wanted[numbers] = 1

        def work(part: slice) -> Integers:
            found = kernel.select(self._column[part], self._scale, self._first, is_wanted)
            return part.start + found

        rows = np.concatenate(map_chunks(work, len(self._column), n_threads))
        values = self._column[rows, 0].astype(np.float64) + 0.0
        return values, None if self._weights is None else self._weights[rows]

    def weighted_sum(self, tent: Tent, n_threads: int | None) -> float:
        """Σ weight · tent(row), or -inf. It reads only the intervals that have a pole inside."""
        heights = tent.evaluate(self.values[:, None], 1)
        poles = tent.points[:, 0]
        above = np.searchsorted(self.values, poles).clip(1, len(self.values) - 1)
        is_inside = (self.values[above - 1] < poles) & (poles < self.values[above])
        bent = self.numbers[above[is_inside & (self.numbers[above - 1] == self.numbers[above])]]
        masses = np.where(np.isin(self.numbers, bent, kind="table"), 0, self.masses)
        if len(bent):
            values, weights = self.rows_within(bent, n_threads)
            heights = np.append(heights, tent.evaluate(values[:, None], n_threads))
            masses = np.append(masses, np.ones(len(values)) if weights is None else weights)
        if not np.isfinite(heights).all():
            return -np.inf
        with np.errstate(under="ignore"):
            return float((masses * heights).sum())


class PartlySorted:
    """Some of the distinct values of a sample with one column, and weights that stand for all.

    Attributes
    ----------
    values : (m,)
        Increasing, from the sample's least value to its greatest.
    weights : (m,)
        Positive, with a sum of 1.
    is_binned : (m − 1,)
        Whether rows may lie between a value and the next. The weights of those two are then their
        interval's alone.
    """

    def __init__(self, values: Floats, weights: Floats, intervals: Intervals | None = None) -> None:
        self.values, self.weights = values, weights
        self._intervals = intervals
        self._numbers = np.arange(len(values)) if intervals is None else intervals.numbers
        self.is_binned: Flags = np.diff(self._numbers) == 0

    @classmethod
    def binned(cls, intervals: Intervals) -> "PartlySorted":
        """With every interval binned."""
        with np.errstate(under="ignore"):
            weights = np.maximum(intervals.masses / intervals.masses.sum(), TINY)
        return cls(intervals.values, weights, intervals)

    def sort_within(self, chosen: Flags, n_threads: int | None) -> None:
        """List every value of some binned intervals, chosen by a mask like `is_binned`."""
        assert self._intervals is not None
        wanted = self._numbers[:-1][chosen]
        values, weights = self._intervals.rows_within(wanted, n_threads)
        if weights is None:
            values, totals = np.unique(values, return_counts=True)
        else:
            values, ranks = np.unique(values, return_inverse=True)
            totals = np.bincount(ranks, weights)

        # Each chosen interval's two ends give way to its run of sorted values.
        lows = np.flatnonzero(chosen)
        lengths = np.diff(np.searchsorted(values, self.values[lows]), append=len(values))
        copies = np.ones(len(self.values), np.intp)
        copies[lows] = lengths - 1
        self._numbers = self._numbers.repeat(copies)
        is_new = np.isin(self._numbers, wanted, kind="table")
        self.is_binned = np.append(self.is_binned & ~chosen, False).repeat(copies)[:-1]
        self.values, self.weights = self.values.repeat(copies), self.weights.repeat(copies)
        self.values[is_new], self.weights[is_new] = values, totals / self._intervals.masses.sum()
