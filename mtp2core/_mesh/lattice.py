"""The integer points inside difference bounds: the discrete L♮-convex sets.

Throughout, `bounds[i, j]` is the largest value of x_i − x_j, where x_1 … x_d are the coordinates
and x_0 = 0. So `bounds[1:, 0]` is the upper corner of the bounding box, and `-bounds[0, 1:]` the
lower one.
"""

import math
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from .._kernels import kuhn, lattice
from .._utils.errors import TooLargeError
from .._utils.threads import CHUNK, map_chunks
from .._utils.typing import Flags, Floats, Indices, Integers, Table

MAX_ENTRIES = 1 << 27  # int32 entries in one array: 512 MB, and far from overflowing an index
INTERIOR_DEPTH = 8.0  # nats from the centre to the edge, along an axis
MOST_BOX_POINTS = 1 << 21  # of a lattice's bounding box, up to which rows are spread on all of them


def difference_bounds(
    rows: Table, origin: Floats, step: Floats, n_threads: int | None = None
) -> Floats:
    """The tightest bounds on (rows − origin) / step, (d + 1, d + 1). They describe L(rows)."""
    parts = map_chunks(
        lambda part: kuhn.difference_bounds(rows[part], origin, step), len(rows), n_threads
    )
    return np.max(parts, axis=0)


def tighten(bounds: Integers) -> Integers:
    """The same set's bounds, each attained: they then obey the triangle inequality."""
    for k in range(len(bounds)):
        bounds = np.minimum(bounds, bounds[:, k, None] + bounds[k])
    return bounds


def _require_tight(bounds: Integers) -> None:
    """Refuse bounds that `tighten` would change, which the kernels cannot walk."""
    if bounds.diagonal().any() or not np.array_equal(tighten(bounds), bounds):
        raise ValueError("the difference bounds of a lattice must be consistent and tight")


def count_points(bounds: Integers, limit: int) -> int:
    """The number of integer points within tight bounds, or else some number past `limit`."""
    _require_tight(bounds)
    widest = int((bounds + bounds.T).max())
    if widest >= limit:
        return widest + 1
    return int(lattice.count_prefixes(np.ascontiguousarray(bounds), limit)[-1])


class Lattice:
    """The integer points within tight `bounds`, shifted so that each coordinate starts at 0.

    Attributes
    ----------
    corner : (d,)
        The shift: `corner + points` are within the bounds that were given.
    bounds : (d + 1, d + 1)
        The bounds of `points`.
    points : (N, d)
        In lexicographic order.
    """

    def __init__(self, bounds: Integers) -> None:
        shift = -bounds[0]
        self.d = len(bounds) - 1
        self.corner: Integers = shift[1:]
        self.bounds: Integers = np.ascontiguousarray(bounds - shift[:, None] + shift)
        _require_tight(self.bounds)
        limit = MAX_ENTRIES // (self.d + 1)
        if self.bounds.max() >= limit or (
            (counts := lattice.count_prefixes(self.bounds, limit))[-1] > limit
        ):
            raise TooLargeError(
                f"the lattice has more than {limit:,} points, the limit in {self.d} dimensions; "
                "use a larger resolution"
            )
        self.points: Indices = np.empty((counts[-1], self.d), np.int32)
        self._tree: Indices = np.empty((counts[:-1].sum(), 3), np.int32)
        lattice.list_points(self.bounds, counts, self.points, self._tree)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def has_volume(self) -> bool:
        """Whether no coordinate, and no difference of two, is constant."""
        return np.count_nonzero(self.bounds + self.bounds.T) == self.d * (self.d + 1)

    def around(self, chosen: Flags) -> "Lattice":
        """The least lattice that holds the chosen points, its `corner` relative to `points`."""
        points = self.points[chosen].astype(float)
        return Lattice(
            difference_bounds(points, np.zeros(self.d), np.ones(self.d)).astype(np.int64)
        )

    def find(self, points: Integers | Indices) -> Indices:
        """The index of each of (m, d) integer points, or -1."""
        queries = np.ascontiguousarray(np.clip(points, -1, MAX_ENTRIES), np.int32)
        found = np.empty(len(queries), np.int32)
        lattice.find_points(self._tree, queries, found)
        return found

    @cached_property
    def neighbours(self) -> Indices:
        """(N, d + 1) indices of x + e_k, or -1, where e_0 = −(1, …, 1)."""
        neighbours = np.empty((len(self), self.d + 1), np.int32)
        lattice.list_neighbours(self._tree, self.points, neighbours)
        return neighbours

    def rows(self) -> csr_array:
        """The rows y(x) + y(x + e_i + e_j) ≥ y(x + e_i) + y(x + e_j), for 0 ≤ i < j ≤ d.

        Every wall between two Kuhn simplices has one, so they make the interpolant concave, which
        is L♮-concavity. Coordinates with a constant difference move as one.
        """
        if not self.has_volume:
            free = np.unique(np.argmin(self.bounds + self.bounds.T, axis=1))
            if len(free) == 1:
                return csr_array((0, 1))
            return Lattice(self.bounds[np.ix_(free, free)]).rows()
        if self.d == 1:
            stencils = (np.arange(len(self) - 2)[:, None] + np.arange(3)).astype(np.int32)
            return self._matrix(stencils, [-1.0, 2.0, -1.0])
        count = lattice.list_squares(self.neighbours)
        if 4 * count > MAX_ENTRIES:
            raise TooLargeError(
                f"the lattice has {count:,} inequalities, and the limit is {MAX_ENTRIES // 4:,}; "
                "use a larger resolution"
            )
        stencils = np.empty((count, 4), np.int32)
        lattice.list_squares(self.neighbours, stencils)
        return self._matrix(stencils, [1.0, -1.0, -1.0, 1.0])

    def interior_point(self, centre: Floats) -> Floats:
        """Heights with slack in every constraint, and their top at `centre`.

        They are −Σ c_ij (x_i − x_j)² over 0 ≤ i < j ≤ d, so constraint (i, j) has the slack 2 c_ij.
        """
        centred = np.zeros((len(self), self.d + 1))
        centred[:, 1:] = self.points - centre
        widths = self.bounds + self.bounds.T + np.eye(self.d + 1)
        stiffness = 4 * INTERIOR_DEPTH / self.d / (widths + 2) ** 2
        laplacian = np.diag(stiffness.sum(axis=0)) - stiffness
        return -((centred @ laplacian) * centred).sum(axis=1)

    def _matrix(self, stencils: Indices, coefficients: list[float]) -> csr_array:
        """A sparse matrix with a row for each stencil, with the `coefficients` at its points."""
        count, width = stencils.shape
        starts = np.arange(0, count * width + 1, width, dtype=np.int32)
        matrix = csr_array(
            (np.tile(coefficients, count), stencils.ravel(), starts), shape=(count, len(self))
        )
        matrix.sort_indices()
        return matrix

    def count_simplices(self, limit: int) -> int:
        """The number of Kuhn simplices, or else `limit + 1`."""
        return lattice.list_simplices(self.neighbours, limit)

    def simplices(self) -> Indices:
        """(T, d + 1) Kuhn simplices: the paths of unit steps from any x to x + (1, …, 1)."""
        limit = MAX_ENTRIES // 2 // (self.d + 1)
        count = self.count_simplices(limit)
        if count > limit:
            raise TooLargeError(
                f"the triangulation has more than {limit:,} simplices, too many to list; "
                "logpdf, sample, mean and cov work without them"
            )
        simplices = np.empty((count, self.d + 1), np.int32)
        lattice.list_simplices(self.neighbours, limit, simplices)
        return simplices

    def interpolate(
        self,
        heights: Floats,
        queries: Floats,
        origin: Floats,
        step: Floats,
        margin: Floats,
        n_threads: int | None = None,
    ) -> Floats:
        """The interpolant of heights at origin + step · points, on the Kuhn simplices.

        It is -inf at a query that moving each coordinate by `margin` steps cannot bring inside.
        """
        grid = self._grid(origin, step, margin, nearest=False)
        values = np.empty(len(queries))
        map_chunks(
            lambda part: kuhn.interpolate(grid, heights, queries[part], values[part]),
            len(queries),
            n_threads,
        )
        return values

    def differentiate(
        self,
        heights: Floats,
        queries: Floats,
        origin: Floats,
        step: Floats,
        margin: Floats,
        n_threads: int | None = None,
    ) -> Floats:
        """The (m, d) gradients of `interpolate` on a lattice with volume: NaN outside."""
        grid = self._grid(origin, step, margin, nearest=False)
        # Each column of the bounds is a corner, and no facet holds them all.
        centre = (self.bounds[1:] - self.bounds[0]).mean(axis=1)
        gradients = np.empty(queries.shape)
        map_chunks(
            lambda part: kuhn.differentiate(grid, heights, centre, queries[part], gradients[part]),
            len(queries),
            n_threads,
        )
        return gradients

    def spread(
        self,
        rows: Table,
        weights: Floats | None,
        origin: Floats,
        step: Floats,
        n_threads: int | None = None,
        *,
        nearest: bool = False,
    ) -> Floats:
        """(N,) weights that sum to 1: each row's goes to its corners, or to the nearest point.

        A row outside counts as on the boundary, so the caller must know that only rounding can
        have left one there.
        """
        grid = self._grid(origin, step, np.full(self.d, np.inf), nearest)

        box_points = math.prod(int(side) + 2 for side in self.bounds[1:, 0])
        on_box = box_points <= min(MOST_BOX_POINTS, 16 * len(rows))

        def spread_part(part: slice) -> Floats:
            masses = None if weights is None else weights[part]
            if on_box:
                return kuhn.spread_on_box(grid, rows[part], masses)[tuple(self.points.T)]
            totals = np.zeros(len(self))
            kuhn.spread(grid, rows[part], masses, totals)
            return totals

        chunk = max(CHUNK, 16 * len(self))  # so the partial totals are small beside the rows
        totals = np.sum(map_chunks(spread_part, len(rows), n_threads, chunk), axis=0)
        return totals / totals.sum()

    def _grid(
        self, origin: Floats, step: Floats, margin: Floats, nearest: bool
    ) -> tuple[Indices, Floats, Floats, Floats, Floats, float]:
        """What the kernels of `kuhn` take: (tree, bounds, origin, step, margins, rounder).

        With `nearest`, they round lattice coordinates to integers.
        """
        # Adding 1.5 · 2^p rounds anything below 2^(p − 1) to a multiple of 2^(p − 52).
        power = 52 if nearest else int(self.bounds.max()).bit_length() + 1
        margins = np.concatenate([[0.0], margin])
        return self._tree, self.bounds.astype(float), origin, step, margins, 1.5 * 2.0**power
