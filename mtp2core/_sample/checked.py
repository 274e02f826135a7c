"""The checked sample that every shape starts from."""

from dataclasses import dataclass
from typing import overload

import numpy as np

from .._kernels import scan
from .._mesh.tent import Tent
from .._utils import checks
from .._utils.errors import NoEstimateError
from .._utils.threads import CHUNK, map_chunks
from .._utils.typing import Flags, Floats

LARGEST_SCALE = 1e150  # data units; the squares of this and of its inverse are normal floats
GLANCE = 64  # rows; enough to show that most samples have a third value in some column


@dataclass(frozen=True)
class Sample:
    """Weighted points that vary along every axis.

    Attributes
    ----------
    points : (n, d)
        Finite, C-contiguous and read-only; perhaps the caller's own memory. Ties are not merged.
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
    """

    points: Floats
    weights: Floats | None
    low: Floats
    high: Floats
    names: tuple[str, ...] | None
    present: Flags | None = None
    copies: int = 1

    @property
    def n(self) -> int:
        return self.points.shape[0]

    @property
    def d(self) -> int:
        return self.points.shape[1]

    def number_of(self, row: int) -> int:
        """The place of a row among the caller's."""
        return row if self.present is None else int(np.flatnonzero(self.present)[row])

    @overload
    def distinct(self, limit: None = None) -> tuple[Floats, Floats]: ...
    @overload
    def distinct(self, limit: int) -> tuple[Floats, Floats] | None: ...
    def distinct(self, limit: int | None = None) -> tuple[Floats, Floats] | None:
        """The distinct rows, sorted, and their weights; None if there are more than `limit`."""
        room = self.n if limit is None else min(limit, self.n)
        if self.d == 1 and self.weights is None and room == self.n:
            values, counts = np.unique(self.points, return_counts=True)
            return values[:, None] + 0.0, counts / self.n
        table = np.zeros(2 << int(room).bit_length(), np.int64)  # at most half full
        firsts, totals = np.empty(room, np.int64), np.zeros(room)
        count = scan.merge_ties(self.points, self.weights, table, firsts, totals)
        del table
        if count < 0:
            return None
        rows = self.points[firsts[:count]]
        rows += 0.0  # no −0.0
        order = np.lexsort(rows.T[::-1])
        return rows[order], totals[order] / totals[:count].sum()

    def is_two_valued(self) -> bool:
        """Whether every column takes just two values."""
        blocks = [self.points[:GLANCE]]
        blocks += [self.points[start : start + CHUNK] for start in range(GLANCE, self.n, CHUNK)]
        return all(((block == self.low) | (block == self.high)).all() for block in blocks)

    def loglik(self, tent: Tent, n_threads: int | None = None) -> float:
        """The weighted mean of the log-density, from the same routine that callers will use."""

        def work(part: slice) -> float:
            values = tent.evaluate(self.points[part], 1)
            if self.weights is None:
                return float(values.sum()) / self.n
            with np.errstate(under="ignore"):
                return float((values * self.weights[part]).sum())

        return sum(map_chunks(work, self.n, n_threads))

    def moments(self, n_threads: int | None = None) -> tuple[Floats, Floats]:
        """The mean (d,) and covariance (d, d) of the weighted points, with no bias correction."""
        centre = self.low + self._moments_about(self.low, False, n_threads)[0]
        shift, second = self._moments_about(centre, True, n_threads)
        return centre + shift, second + np.tril(second, -1).T - np.outer(shift, shift)

    def _moments_about(
        self, centre: Floats, squares: bool, n_threads: int | None
    ) -> tuple[Floats, Floats]:
        def work(part: slice) -> tuple[Floats, Floats]:
            first, second = np.zeros(self.d), np.zeros((self.d, self.d))
            weights = None if self.weights is None else self.weights[part]
            scan.moments(self.points[part], weights, centre, first, second if squares else None)
            total = self.n if weights is None else 1
            return first / total, second / total

        firsts, seconds = zip(*map_chunks(work, self.n, n_threads), strict=True)
        return sum(firsts[1:], firsts[0]), sum(seconds[1:], seconds[0])


def make_sample(
    X: object,
    weights: object = None,
    resolution: float | None = None,
    n_threads: int | None = None,
) -> Sample:
    """Check the data, drop the rows of weight 0, and round to multiples of `resolution`."""
    names = checks.column_names(X)
    points = table = checks.as_table(X, "X")
    given = None if weights is None else checked_weights(weights, table.shape)
    checks.warn_if_indexes_differ(X, weights)
    shares, present = given, None
    if given is not None and not given.all():
        present = given > 0
        points, shares = table[present], given[present]

    extremes = _extremes(points, n_threads)
    if extremes is None:
        counted = table if present is None else np.where(present[:, None], table, 0)
        raise checks.not_finite(counted, "X", names)
    low, high = extremes
    _require_volume(low, high, len(points), names, "" if points is table else " of positive weight")
    _require_scale(low, high, names)

    if resolution is not None:
        if max(-low.min(), high.max()) > resolution * checks.EXACT_INTEGERS / 4:
            raise ValueError(
                f"resolution={resolution:g} is finer than float64 can hold at the size of these "
                "data; use a coarser one, or subtract an offset from the data"
            )
        points, low, high = (_rounded(values, resolution) for values in (points, low, high))
        _require_volume(low, high, len(points), names, f" once rounded to {resolution:g}")

    points.flags.writeable = low.flags.writeable = high.flags.writeable = False
    shares = None if shares is None else _normalised(shares)
    return Sample(points, shares, low, high, names, present)


def checked_weights(weights: object, shape: tuple[int, ...]) -> Floats:
    """A non-negative weight for each row of an array of this shape, not all of them zero."""
    values = checks.as_floats(weights, "weights", exact=False, warn_of_units=False)
    if values.shape != shape[:1]:
        hint = ""
        if values.shape == shape[1:] and shape[1] > 1:
            hint = ". X looks transposed: it needs one row a point, so pass X.T"
        raise ValueError(
            f"weights must have the shape ({shape[0]},), one for each row of X, "
            f"but have the shape {values.shape}{hint}"
        )
    checks.require_finite(values, "weights")
    if values.min() < 0:
        row = (values < 0).argmax()
        raise ValueError(
            f"weights must not be negative, but row {row} (counting from 0) has {values[row]:g}"
        )
    if not values.any():
        raise ValueError("the weights are all zero, which leaves no sample; some must be positive")
    return values


def _normalised(weights: Floats) -> Floats | None:
    largest = weights.max()
    if weights.min() == largest:
        return None
    with np.errstate(under="ignore"):
        shares = weights / largest  # first, so that the sum cannot overflow
        shares /= shares.sum()
    # A share that underflows still puts its row in the support.
    np.maximum(shares, np.finfo(np.float64).tiny, out=shares)
    shares.flags.writeable = False
    return shares


def _extremes(points: Floats, n_threads: int | None) -> tuple[Floats, Floats] | None:
    """Each column's least and greatest value, or None if any entry is not finite."""

    def work(part: slice) -> tuple[bool, Floats, Floats]:
        low, high = np.empty((2, points.shape[1]))
        return scan.bounds(points[part], low, high), low, high

    finite, lows, highs = zip(*map_chunks(work, len(points), n_threads), strict=True)
    return (np.min(lows, axis=0) + 0.0, np.max(highs, axis=0) + 0.0) if all(finite) else None


def _rounded(values: Floats, resolution: float) -> Floats:
    """The nearest multiples. The map is monotone, so it takes extremes to extremes."""
    rounded = values / resolution
    np.rint(rounded, out=rounded)
    rounded *= resolution
    rounded += 0.0  # no −0.0
    return rounded


def _require_volume(
    low: Floats, high: Floats, n: int, names: tuple[str, ...] | None, which: str
) -> None:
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
