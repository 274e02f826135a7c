"""A sample on the line, sorted only where that is needed.

The line is cut into thousands of intervals. An interval is *binned* while only its least and
greatest value are listed, with the weight of those between shared between the two so that the mean
is kept. A function that is linear on the interval then has the same sum as on the rows themselves.
"""

import numpy as np

from .._kernels import intervals as kernel
from .._utils.threads import CHUNK, map_chunks
from .._utils.typing import Flags, Floats, Integers
from .checked import Sample
from .glance import centre_and_spread

FEW_ROWS = 20_000  # up to here, sorting them all is as quick
OCTAVES = 12  # doublings of the distance from the median that have intervals of their own
MOST_BITS = 13  # log₂ of the intervals to a doubling; more would not stay in the cache
TINY = float(np.finfo(np.float64).tiny)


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

    values: Floats
    weights: Floats
    is_binned: Flags

    def __init__(self, sample: Sample, n_threads: int | None) -> None:
        self._sample, self._n_threads = sample, n_threads
        if sample.n <= FEW_ROWS:
            rows, self.weights = sample.distinct()
            self.values = rows[:, 0]
            self.is_binned = np.zeros(len(rows) - 1, bool)
            return

        low, high = float(sample.low[0]), float(sample.high[0])
        centre, spread = centre_and_spread(sample.glance.rows[: sample.glance.drawn, 0])
        unit = max(2 * spread or high - low, (high - low) * 2.0**-100)
        bits = min(sample.n.bit_length() // 2 + 1, MOST_BITS)
        self._scale = (centre, unit, bits, 2.0**OCTAVES)
        self._first = kernel.interval_of(low, self._scale)
        self._count = kernel.interval_of(high, self._scale) - self._first + 1

        sums = self._summarise()
        occupied = np.flatnonzero(sums[:, 4])
        lows, highs, above_low, below_high, totals = sums[occupied].T
        is_wide = highs > lows
        widths = np.where(is_wide, highs - lows, 1)
        with np.errstate(under="ignore"):
            at_lows, at_highs = np.where(is_wide, below_high / widths, totals), above_low / widths
            is_listed = np.column_stack([np.ones(len(lows), bool), is_wide])
            weights = np.column_stack([at_lows, at_highs])[is_listed] / totals.sum()
        self._total = totals.sum()
        self.values = np.column_stack([lows, highs])[is_listed] + 0.0  # no −0.0
        self.weights = np.maximum(weights, TINY)
        self._intervals: Integers = occupied.repeat(1 + is_wide)  # of each value
        self.is_binned = np.diff(self._intervals) == 0

    def _summarise(self) -> Floats:
        sample = self._sample

        def work(part: slice) -> Floats:
            return kernel.summarise(*sample.part(part), self._scale, self._first, self._count)

        # The chunks' tables together are then small beside the column.
        sums, *others = map_chunks(work, sample.n, self._n_threads, max(CHUNK, 64 * self._count))
        for other in others:
            kernel.merge(sums, other)
        return sums

    def sort_within(self, chosen: Flags) -> None:
        """List every value of some binned intervals, chosen by a mask like `is_binned`."""
        sample = self._sample
        is_wanted = np.zeros(self._count, np.uint8)
        is_wanted[self._intervals[:-1][chosen]] = 1

        def work(part: slice) -> Integers:
            column = sample.part(part)[0]
            return part.start + kernel.select(column, self._scale, self._first, is_wanted)

        rows = np.concatenate(map_chunks(work, sample.n, self._n_threads))
        values = sample.take(rows)[:, 0] + 0.0
        if sample.weights is None:
            values, totals = np.unique(values, return_counts=True)
        else:
            values, ranks = np.unique(values, return_inverse=True)
            totals = np.bincount(ranks, sample.weights[rows])

        # Each chosen interval's two ends give way to its run of sorted values.
        lows = np.flatnonzero(chosen)
        lengths = np.diff(np.searchsorted(values, self.values[lows]), append=len(values))
        copies = np.ones(len(self.values), np.intp)
        copies[lows] = lengths - 1
        self._intervals = self._intervals.repeat(copies)
        is_new = is_wanted[self._intervals] == 1
        self.is_binned = np.append(self.is_binned & ~chosen, False).repeat(copies)[:-1]
        self.values, self.weights = self.values.repeat(copies), self.weights.repeat(copies)
        self.values[is_new], self.weights[is_new] = values, totals / self._total
