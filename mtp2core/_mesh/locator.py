"""Point location among simplices, for a fitted tent's values and gradients at many rows."""

import numpy as np

from .._kernels.locate import Index
from .._utils.errors import TooLargeError
from .._utils.lazy import lazy_property
from .._utils.threads import map_chunks
from .._utils.typing import Floats, Indices
from .simplices import checked_simplices

MAX_SIMPLICES = 1 << 27  # keeps every position in the index within an int32
# A cut may list a simplex on both sides. The index stops cutting at the lesser of these sizes.
COPIES_OF_FEW = 64
COPIES_OF_MANY, SPARE_ENTRIES = 4, 1 << 22
LARGEST_LEAF = 128  # simplices, in a large index beyond the plane; smaller leaves are slow to build
FEW_QUERIES = 8  # for each simplex; the full index takes several such calls to repay its building


class Locator:
    """An index of simplices that do not overlap, in any dimension. Safe to share between threads.

    They need not meet facet to facet, and may be flat. A query counts as inside if it is within a
    few ulps (of the largest coordinate on each axis) of a simplex.

    Parameters
    ----------
    points : (N, d)
        They must not be changed afterwards.
    simplices : (T, d + 1)
    """

    def __init__(self, points: Floats, simplices: Indices) -> None:
        points, simplices = checked_simplices(points, simplices)
        count = len(simplices)
        if count == 0:
            raise ValueError("there must be at least one simplex")
        if count > MAX_SIMPLICES:
            raise TooLargeError(f"at most {MAX_SIMPLICES:,} simplices can be indexed")
        self._n_points, self._d = points.shape
        self._points, self._simplices = points, simplices

    @lazy_property
    def index(self) -> Index:
        """The compiled structure, whose methods check nothing."""
        count, leaf_size, spare = len(self._simplices), 1, SPARE_ENTRIES
        if self._d > 2:  # deep cuts then mostly copy simplices, and a walk is nearly as quick
            leaf_size = max(2 * self._d, min(count // 2048, LARGEST_LEAF))
            spare //= 8
        allowance = min(COPIES_OF_FEW * count, COPIES_OF_MANY * count + spare)
        return Index(self._points, self._simplices, leaf_size, allowance)

    @lazy_property
    def _rough_index(self) -> Index:
        """An index with large leaves, which is quick to build and slower to search."""
        allowance = COPIES_OF_MANY * len(self._simplices)
        return Index(self._points, self._simplices, LARGEST_LEAF // 4, allowance)

    def _index_for(self, queries: Floats) -> Index:
        """The index for one call's queries. Only many of them repay the building of the full one.

        The choice never depends on earlier calls, so that the rounding does not.
        """
        is_few = len(queries) <= FEW_QUERIES * len(self._simplices)
        return self._rough_index if is_few else self.index

    def interpolate(self, heights: Floats, queries: Floats, n_threads: int | None = None) -> Floats:
        """(m,) values of the finite `heights` (N,) at the queries: -inf outside, NaN for NaN."""
        queries = self._checked(queries)
        index = self._index_for(queries)
        heights, values = np.ascontiguousarray(heights, dtype=np.float64), np.empty(len(queries))
        if heights.shape != (self._n_points,):
            raise ValueError(f"heights must have shape ({self._n_points},), not {heights.shape}")
        map_chunks(
            lambda rows: index.interpolate(heights, queries[rows], values[rows]),
            len(queries),
            n_threads,
        )
        return values

    def differentiate(
        self, slopes: Floats, queries: Floats, n_threads: int | None = None
    ) -> Floats:
        """(m, d) gradients at the queries, from what `index.slopes` gave. NaN outside."""
        queries = self._checked(queries)
        gradients = np.empty(queries.shape)
        map_chunks(
            lambda rows: self.index.differentiate(slopes, queries[rows], gradients[rows]),
            len(queries),
            n_threads,
        )
        return gradients

    def _checked(self, queries: Floats) -> Floats:
        """The (m, d) queries, in the layout that the kernel reads."""
        queries = np.ascontiguousarray(queries, dtype=np.float64)
        if queries.ndim != 2 or queries.shape[1] != self._d:
            raise ValueError(f"queries must have shape (m, {self._d}), not {queries.shape}")
        return queries
