"""The checked sample that every shape starts from."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, overload

import numpy as np

from .._kernels import scan
from .._mesh.lattice import Lattice
from .._mesh.tent import Tent
from .._utils import checks
from .._utils.errors import NoEstimateError
from .._utils.threads import CHUNK
from .._utils.typing import Flags, Floats, Integers, Table
from . import intervals, passes
from .intervals import Intervals, PartlySorted
from .scoring import weighted_sum
from .subsample import Subsample

LARGEST_SCALE = 1e150  # data units; the squares of this and of its inverse are normal floats
FIRST_ROWS = 64  # rows; enough to show that most samples have a third value in some column
FEW_COLUMNS = 16  # up to here, the moments are summed in the pass that checks the rows
FAR_CENTRE = 8  # standard deviations; sums about a point further from the mean lose digits


class _Moments(NamedTuple):
    """The mean (d,) and covariance (d, d) of some rows, and the weights that they hold for."""

    mean: Floats
    cov: Floats
    weights: Floats | None


@dataclass(frozen=True)
class Sample:
    """Weighted points that vary along every axis.

    Attributes
    ----------
    table : (n, d)
        The rows: finite, read-only, float64 or float32, with any strides. Perhaps the caller's own
        memory. Ties are not merged.
    weights : (n,) or None
        Positive and summing to 1, or None for equal weights.
    low, high : (d,)
        The extremes of each column, with `low < high`.
    names
        The labels of the columns, if they have any.
    present
        Which of the caller's rows these are, if some had a weight of 0.
    copies
        How many rows stand for each observation, which makes them that much less informative.
    known_moments
        What checking the rows has shown already. Read them through `moments`.
    """

    table: Table
    weights: Floats | None
    low: Floats
    high: Floats
    names: tuple[str, ...] | None
    present: Flags | None = None
    copies: int = 1
    known_moments: _Moments | None = None
    _known_intervals: list[Intervals] = field(default_factory=list, init=False, repr=False)

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.table.shape[0]

    @property
    def d(self) -> int:
        """The number of columns."""
        return self.table.shape[1]

    @cached_property
    def points(self) -> Floats:
        """The table as C-contiguous float64. That may be a whole copy, so no pass asks for it."""
        points = np.ascontiguousarray(self.table, np.float64)
        points.flags.writeable = False
        return points

    @cached_property
    def least_weight(self) -> float:
        """The smallest of weights that sum to 1."""
        return 1 / self.n if self.weights is None else float(self.weights.min())

    @cached_property
    def subsample(self) -> Subsample:
        """A few thousand random rows, which say where to place grids."""
        return Subsample.of(self.table, self.weights)

    def take(self, rows: Integers) -> Floats:
        """The rows with these numbers, as C-contiguous float64."""
        return np.ascontiguousarray(passes.take(self.table, rows), np.float64)

    def part(self, rows: slice) -> tuple[Table, Floats | None]:
        """Views of some consecutive rows, and of their weights."""
        return self.table[rows], None if self.weights is None else self.weights[rows]

    def blocks(self) -> Iterator[Table]:
        """The rows in order, first a few and then in chunks, for tests that may end early."""
        yield self.table[:FIRST_ROWS]
        for start in range(FIRST_ROWS, self.n, CHUNK):
            yield self.table[start : start + CHUNK]

    def number_of(self, row: int) -> int:
        """The place of a row among the caller's."""
        return row if self.present is None else int(np.flatnonzero(self.present)[row])

    @overload
    def distinct(self, limit: None = None, n_threads: int | None = 1) -> tuple[Floats, Floats]: ...
    @overload
    def distinct(self, limit: int, n_threads: int | None = 1) -> tuple[Floats, Floats] | None: ...
    def distinct(
        self, limit: int | None = None, n_threads: int | None = 1
    ) -> tuple[Floats, Floats] | None:
        """The distinct rows, sorted, and their weights; None if there are more than `limit`."""
        room = self.n if limit is None else min(limit, self.n)
        records = passes.merge_ties(self.table, self.weights, room, n_threads)
        if records is None:
            return None
        # No two rows tie in one column alone, so that needs no stable sort.
        order = records[:, 0].argsort() if self.d == 1 else np.lexsort(records.T[-2::-1])
        totals = records[order, -1]
        return records.take(order, axis=0)[:, :-1].copy(), totals / totals.sum()

    def is_two_valued(self) -> bool:
        """Whether every column takes just two values."""
        return all(((rows == self.low) | (rows == self.high)).all() for rows in self.blocks())

    def loglik(self, tent: Tent, n_threads: int | None = None) -> float:
        """The weighted mean of the log-density, or -inf if a row is outside the tent."""
        if self.d == 1 and self.n > intervals.FEW_ROWS:
            total = self._intervals(n_threads).weighted_sum(tent, n_threads)
        else:
            total = weighted_sum(tent, self.table, self.weights, lambda: self.subsample, n_threads)
        return total / self.total_weight

    def partly_sorted(self, n_threads: int | None = None) -> PartlySorted:
        """The one column, all sorted if it is short, and otherwise in binned intervals."""
        if self.n > intervals.FEW_ROWS:
            return PartlySorted.binned(self._intervals(n_threads))
        rows, weights = self.distinct()
        return PartlySorted(rows[:, 0], weights)

    def _intervals(self, n_threads: int | None) -> Intervals:
        """The summary of the one column, which is made once."""
        if not self._known_intervals:
            ends = float(self.low[0]), float(self.high[0])
            made = Intervals(self.table, self.weights, *ends, self.subsample, n_threads)
            self._known_intervals.append(made)
        return self._known_intervals[0]

    def spread(
        self,
        lattice: Lattice,
        origin: Floats,
        step: Floats,
        n_threads: int | None = None,
        *,
        nearest: bool = False,
    ) -> Floats:
        """(N,) weights w, with a sum of 1, for the points origin + step · lattice.points.

        Each row's weight is divided barycentrically among the corners of its Kuhn simplex, or goes
        to the `nearest` point. So w · y is the log-likelihood of the tent with the heights y. The
        lattice must hold every row, to within rounding: one outside is moved onto its boundary.
        """
        return lattice.spread(self.table, self.weights, origin, step, n_threads, nearest=nearest)

    def moments(self, n_threads: int | None = None) -> tuple[Floats, Floats]:
        """The mean (d,) and covariance (d, d) of the weighted points, with no bias correction."""
        known = self.known_moments
        if known is not None and known.weights is self.weights:
            return known.mean.copy(), known.cov.copy()
        centre = self.low
        for with_squares in (False, True):
            summary = passes.summarise(self.table, self.weights, centre, with_squares, n_threads)
            shift = summary.first / self.total_weight
            centre = centre + shift
        return centre, summary.second / self.total_weight - np.outer(shift, shift)

    def mean_deviations(self, n_threads: int | None = None) -> Floats:
        """(d,) weighted mean distances of the columns from their means."""
        mean = self.moments(n_threads)[0]
        parts = passes.over_rows(
            lambda rows, weights: scan.distances(rows, weights, mean),
            self.table,
            self.weights,
            n_threads,
        )
        return np.sum(parts, axis=0) / self.total_weight

    @property
    def total_weight(self) -> int:
        """The sum of the weights in a pass, where rows without weights count 1 each."""
        return self.n if self.weights is None else 1


def make_sample(
    X: object,
    weights: object = None,
    resolution: float | None = None,
    n_threads: int | None = None,
) -> Sample:
    """Check the data, drop the rows of weight 0, and round to multiples of `resolution`.

    One pass finds the extremes, any value that is not finite, and as a rule the moments. Arrays of
    float64 or float32 are not copied, unless rows are dropped or rounded.
    """
    names = checks.column_names(X)
    rows = table = _as_table(X)
    normalised, present = None, None
    if weights is not None:
        given, least, largest = _checked_weights(weights, table.shape, n_threads)
        checks.warn_if_indexes_differ(X, weights)
        if least == 0:
            present = given > 0
            rows = passes.select(table, present, n_threads)
            given = passes.select(given[:, None], present, n_threads)[:, 0]
            least = float(given.min())
        if least < largest:
            normalised = passes.normalised(given, largest, n_threads)

    n, d = rows.shape
    centre = np.sort(rows[:: n // FIRST_ROWS + 1], axis=0).astype(np.float64)
    centre = centre[len(centre) // 2].copy()
    with_moments = d <= FEW_COLUMNS and resolution is None
    low, high, first, second = passes.summarise(rows, normalised, centre, with_moments, n_threads)
    if not np.isfinite(first).all() and not np.isfinite(rows).all():  # or else a sum overflowed
        counted = table if present is None else np.where(present[:, None], table, 0)
        raise checks.not_finite(counted.astype(np.float64, copy=False), "X", names)
    _require_volume(low, high, n, names, "" if rows is table else " of positive weight")
    _require_scale(low, high, names)

    if resolution is not None:
        if max(-low.min(), high.max()) > resolution * checks.EXACT_INTEGERS / 4:
            raise ValueError(
                f"resolution={resolution:g} is finer than float64 can hold at the size of these "
                "data; use a coarser one, or subtract an offset from the data"
            )
        rows = _rounded(rows, resolution)
        low, high = _rounded(low, resolution), _rounded(high, resolution)
        _require_volume(low, high, n, names, f" once rounded to {resolution:g}")

    moments = None
    if with_moments and np.isfinite(second).all():
        total = n if normalised is None else 1
        with np.errstate(under="ignore"):
            shift = first / total
            cov = second / total - np.outer(shift, shift)
            if (shift**2 <= FAR_CENTRE**2 * cov.diagonal()).all():
                moments = _Moments(centre + shift, cov, normalised)
    rows.flags.writeable = low.flags.writeable = high.flags.writeable = False
    return Sample(rows, normalised, low, high, names, present, known_moments=moments)


def checked_weights(weights: object, shape: tuple[int, ...]) -> Floats:
    """A non-negative weight for each row of an array of this shape, not all of them zero."""
    return np.ascontiguousarray(_checked_weights(weights, shape, 1)[0], np.float64)


def _in_place(values: object) -> Table | None:
    """A view of a plain or memory-mapped array that the passes can read as it is, or None."""
    if type(values) not in (np.ndarray, np.memmap):
        return None
    array = np.asarray(values).view()
    # Where a long double has 64 bits its dtype equals float64's, but a kernel still refuses it.
    is_readable = array.dtype.char in "df" and array.dtype.isnative and array.flags.aligned
    return array if is_readable and array.size and array.ndim in (1, 2) else None


def _as_table(X: object) -> Table:
    """The (n, d) rows, copied only if the passes cannot read them where they are."""
    array = _in_place(X)
    return checks.as_table(X, "X") if array is None else array.reshape(len(array), -1)


def _checked_weights(
    weights: object, shape: tuple[int, ...], n_threads: int | None
) -> tuple[Table, float, float]:
    """`checked_weights` as they are stored, and the least and the largest of them."""
    values = _in_place(weights)
    if values is None:
        values = checks.as_floats(weights, "weights", exact=False, warn_of_units=False)
    if values.shape != shape[:1]:
        hint = ""
        if values.shape == shape[1:] and shape[1] > 1:
            hint = ". X looks transposed: it needs one row a point, so pass X.T"
        raise ValueError(
            f"weights must have the shape ({shape[0]},), one for each row of X, "
            f"but have the shape {values.shape}{hint}"
        )
    summary = passes.summarise(values[:, None], None, np.zeros(1), False, n_threads)
    if not np.isfinite(summary.first[0]):
        checks.require_finite(values.astype(np.float64, copy=False), "weights")
    least, largest = float(summary.low[0]), float(summary.high[0])
    if least < 0:
        row = (values < 0).argmax()
        raise ValueError(
            f"weights must not be negative, but row {row} (counting from 0) has {values[row]:g}"
        )
    if largest == 0:
        raise ValueError("the weights are all zero, which leaves no sample; some must be positive")
    return values, least, largest


def _rounded(values: Table, resolution: float) -> Floats:
    """The nearest multiples. The map is monotone, so it takes extremes to extremes."""
    rounded = np.divide(values, resolution, dtype=np.float64)
    np.rint(rounded, out=rounded)
    rounded *= resolution
    rounded += 0.0  # no −0.0
    return rounded


def _require_volume(
    low: Floats, high: Floats, n: int, names: tuple[str, ...] | None, which: str
) -> None:
    """Refuse a constant column. `which` qualifies the rows in the message, as " once rounded"."""
    constant = low == high
    if not constant.any():
        return
    finer = ", or use a finer resolution" if "rounded" in which else ""
    if constant.all():
        raise NoEstimateError(
            f"there is no estimate: the sample has only one distinct point{which} (n = {n:,}), "
            f"so the likelihood is unbounded; add points that differ in every column{finer}"
        )
    axis = int(constant.argmax())
    raise NoEstimateError(
        f"there is no estimate: {checks.column_label(axis, names)} is constant at {low[axis]:g} "
        f"in all rows{which}, so the support has no volume; leave that column out{finer}"
    )


def _require_scale(low: Floats, high: Floats, names: tuple[str, ...] | None) -> None:
    """Refuse a column whose variance would overflow or underflow."""
    extreme = np.maximum(-low, high) > LARGEST_SCALE
    if not extreme.any():
        extreme = high - low < 1 / LARGEST_SCALE
    if extreme.any():
        axis = int(extreme.argmax())
        raise ValueError(
            f"{checks.column_label(axis, names)} runs from {low[axis]:g} to {high[axis]:g}, "
            f"where float64 cannot hold its variance; rescale it to sizes under "
            f"{LARGEST_SCALE:g} and a range above {1 / LARGEST_SCALE:g}"
        )
