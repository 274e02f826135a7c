"""The min-max closure of a finite set."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.closure import walk_closure
from .._utils.checks import as_points
from .._utils.typing import Floats, Indices, Integers
from ._limits import capacity, require_room

REMEDY = "round the points so that their coordinates take fewer values"
# The closure of a few rows is often too large already, so growing subsamples are counted first.
FIRST_SUBSAMPLE, SUBSAMPLE_GROWTH = 256, 16
QUICK_COUNT = 10**7  # coordinates; counting more takes longer than an estimate
PROBES = 1000  # random prefixes in `log_size`, which put it within some tens of percent


def rank_columns(points: Floats) -> tuple[Indices, list[Floats]]:
    """The (n, d) rank of each coordinate among its column's distinct values, and those values."""
    ranks, levels = np.empty(points.shape, np.int32), []
    for axis, column in enumerate(points.T):
        values, ranks[:, axis] = np.unique(column, return_inverse=True)
        levels.append(values)
    return ranks, levels


@dataclass(frozen=True)
class Closure:
    """A min-max closure, by tables from which its points can be listed.

    `ranks` (n, d) are those of the points that it was made from. `levels` has the distinct values
    of each axis in turn, those of axis i from `starts[i]`. For each level, `floors` has the ranks
    of the ∧ of the points at or above it, and `ceilings` those of the ∨ of the points at or below
    it. A vector of ranks is in the closure if it lies between those two for each of its own levels.
    """

    ranks: Indices
    levels: Floats
    starts: Integers
    floors: Indices
    ceilings: Indices

    @classmethod
    def of(cls, points: Floats) -> Closure:
        """The closure of (n, d) points, in O(n d²) steps after sorting."""
        d = points.shape[1]
        ranks, levels = rank_columns(points)
        starts = np.cumsum([0, *map(len, levels)], dtype=np.int64)
        require_room(int(starts[-1]) + 2 * d, capacity(8 * d), "the coordinates' values", REMEDY)
        floors, ceilings = np.empty((2, starts[-1], d), np.int32)
        for axis in range(d):
            ordered = ranks[np.argsort(ranks[:, axis])]
            first = np.searchsorted(ordered[:, axis], np.arange(len(levels[axis])))
            own = slice(starts[axis], starts[axis + 1])
            floors[own] = np.minimum.accumulate(np.minimum.reduceat(ordered, first)[::-1])[::-1]
            ceilings[own] = np.maximum.accumulate(np.maximum.reduceat(ordered, first))
        return cls(ranks, np.concatenate(levels), starts, floors, ceilings)

    def walk(self, limit: int, points: Floats | None = None) -> int:
        """The number of points, or any number past `limit`. Writes them to `points` if given."""
        d = self.floors.shape[1]
        work = np.empty((2 * d + 2, d), np.int32)
        return walk_closure(
            self.floors, self.ceilings, self.starts, self.levels, work, limit, points
        )

    def log_size(self) -> float:
        """An estimate of the log of the number of points, by sequential Monte Carlo.

        A prefix is the first few coordinates of a point. Each axis multiplies the number of
        prefixes by their mean number of extensions, which is taken from a uniform sample of them.
        """
        rng, total = np.random.default_rng(0), 0.0
        high = np.tile(np.diff(self.starts).astype(np.int32) - 1, (PROBES, 1))
        low = np.zeros_like(high)
        for axis, start in enumerate(self.starts[:-1]):
            choices = high[:, axis] - low[:, axis] + 1
            if choices.max() > 1:
                total += math.log(choices.mean())
                kept = rng.choice(PROBES, PROBES, p=choices / choices.sum())
                rows = start + low[kept, axis] + rng.integers(choices[kept])
                low = np.maximum(low[kept], self.floors[rows])
                high = np.minimum(high[kept], self.ceilings[rows])
        return total


def min_max_closure(X: ArrayLike) -> Floats:
    """The smallest superset of `X` that is closed under coordinatewise minimum and maximum.

    Parameters
    ----------
    X : (n, d) array_like
        One point a row. A vector is d = 1.

    Returns
    -------
    (N, d) ndarray
        Distinct points in lexicographic order. Every coordinate is one of those of `X`, exactly.

    Raises
    ------
    TooLargeError
        If the result would take over half of the memory. N can be close to ``n ** d``.

    Examples
    --------
    >>> from mtp2core.geometry import min_max_closure
    >>> min_max_closure([[0, 1], [1, 0], [2, 2]]).tolist()
    [[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0], [2.0, 2.0]]
    """
    points = as_points(X, "X")
    n, d = points.shape
    limit, rows = capacity(8 * d), FIRST_SUBSAMPLE
    while True:
        closure = Closure.of(points[:: -(-n // rows)])
        count = closure.walk(QUICK_COUNT // d)
        if count > QUICK_COUNT // d:
            is_too_large = closure.log_size() > math.log(limit)
            count = limit + 1 if is_too_large else closure.walk(limit)
        require_room(count, limit, "the points of the min-max closure", REMEDY)
        if rows >= n:
            break
        rows *= SUBSAMPLE_GROWTH
    closed = np.empty((count, d))
    closure.walk(count, closed)
    return closed
