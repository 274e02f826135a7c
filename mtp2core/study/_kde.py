"""scipy's `gaussian_kde`, as an estimate that is quick to evaluate for a large sample.

All work is in units of the bandwidth, where the density is a constant times the *kernel sum*
S(x) = Σ exp(−|x − c|² / 2) over the rows c. The bulk of the rows is summed on a grid, and the few
that lie beyond its reach by a tree.
"""

import math
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, stats
from scipy.spatial import cKDTree

from .._kernels.kde import KernelSum, interpolate, spread
from .._utils.threads import map_chunks
from .._utils.typing import Flags, Floats

EXACT_ROWS = 500  # up to here the plain sum is as quick as a grid
MAX_CELLS = 1 << 23
CELLS_PER_BANDWIDTH = {1: 8.0, 2: 5.0, 3: 2.5}  # by d; the error goes as its power −4
MARGIN = 6.0  # bandwidths, past which a kernel is below 2e-8 of its peak
FAINT_SUM = 1e-3  # below it, the grid's small absolute error is a large one in the logarithm
OMITTED = 1e-9  # the fraction of a kernel sum that the tree may leave out
FAINT_OMITTED = 1e-3  # the same, where the tree only stands in for the grid
OUTLIERS_OMITTED = 1e-5  # the same, of the rows beyond the grid
LEAF_SIZE = 16
CHUNK = 1 << 10  # points between which the tree lets Ctrl-C through


class KernelEstimate:
    """`gaussian_kde` with Scott's bandwidth, for (n, d) points.

    `pdf` is within 0.1% of the density's peak, and `logpdf` within 0.05 nats however far out. Both
    are exact to 1e-9 for a small sample, or for d > 3, where an evaluation may cost all n rows.
    """

    def __init__(self, points: Floats) -> None:
        n, d = points.shape
        kernel_cov = stats.gaussian_kde(points.T).covariance
        self._points = points
        self._mean = points.mean(axis=0)
        self._cov = np.cov(points.T, bias=True) + kernel_cov
        root = np.linalg.cholesky(kernel_cov)
        self._to_bandwidths = np.linalg.inv(root).T
        self._log_constant = -math.log(n) - d / 2 * math.log(2 * math.pi)
        self._log_constant -= np.log(root.diagonal()).sum()

        self._grid = None
        self._outliers = None
        if n > EXACT_ROWS and d in CELLS_PER_BANDWIDTH:
            centres = self._in_bandwidths(points)
            is_bulk = _bulk(centres)
            self._grid = _Grid(centres[is_bulk])
            self._outliers = None if is_bulk.all() else _Tree(centres[~is_bulk])

    def pdf(self, points: ArrayLike) -> Floats:
        """(m,) values at (m, d) points."""
        places = self._in_bandwidths(points)
        with np.errstate(under="ignore"):
            if self._grid is None:
                return np.exp(self._tree.log_sums(places) + self._log_constant)
            return self._rough_sums(self._grid, places) * np.exp(self._log_constant)

    def logpdf(self, points: ArrayLike) -> Floats:
        """(m,) logarithms at (m, d) points. They are finite even where `pdf` gives 0."""
        places = self._in_bandwidths(points)
        if self._grid is None:
            return self._tree.log_sums(places) + self._log_constant
        sums = self._rough_sums(self._grid, places)
        logs = np.log(np.maximum(sums, FAINT_SUM))
        if (is_faint := sums < FAINT_SUM).any():
            logs[is_faint] = self._tree.log_sums(places[is_faint], FAINT_OMITTED)
        return logs + self._log_constant

    def mean(self) -> Floats:
        return self._mean

    def cov(self) -> Floats:
        return self._cov

    def for_distances(self) -> Any:
        """This density without `logpdf`, whose care in the far tails no distance needs."""
        return SimpleNamespace(pdf=self.pdf, mean=self.mean, cov=self.cov)

    @cached_property
    def _tree(self) -> "_Tree":
        return _Tree(self._in_bandwidths(self._points))

    def _in_bandwidths(self, points: ArrayLike) -> Floats:
        """The (m, d) coordinates in which the sample has mean 0, and the kernel is standard."""
        rows = np.reshape(np.asarray(points, dtype=float), (-1, len(self._mean)))
        return np.ascontiguousarray((rows - self._mean) @ self._to_bandwidths)

    def _rough_sums(self, grid: "_Grid", places: Floats) -> Floats:
        """The kernel sum at (m, d) places, with each kernel cut off at `MARGIN`."""
        sums = grid.sums(places)
        if self._outliers is not None:
            with np.errstate(under="ignore"):
                sums += np.exp(
                    self._outliers.log_sums(places, OUTLIERS_OMITTED, least=-(MARGIN**2) / 2)
                )
        return np.where(np.isnan(places).any(axis=1), np.nan, sums)


def _bulk(centres: Floats) -> Flags:
    """(n,) flags for the centres in a box that a grid can cover: all, or all but the outermost."""
    trimmed = 0.0
    low, high = centres.min(axis=0), centres.max(axis=0)
    while _grid_shape(high - low).prod() > MAX_CELLS:
        trimmed = min(2 * trimmed or 1 / len(centres), 0.5)
        low, high = np.quantile(centres, [trimmed, 1 - trimmed], axis=0)
    return ((centres >= low) & (centres <= high)).all(axis=1)


def _grid_shape(widths: Floats) -> Floats:
    """The nodes along each axis for a box of these (d,) widths, with the margins around it."""
    return np.ceil((widths + 2 * MARGIN) * CELLS_PER_BANDWIDTH[len(widths)]) + 4


class _Grid:
    """The kernel sum of (n, d) centres, as a cubic spline."""

    def __init__(self, centres: Floats) -> None:
        d = centres.shape[1]
        self._per_bandwidth = CELLS_PER_BANDWIDTH[d]
        self._corner = centres.min(axis=0) - MARGIN - 1 / self._per_bandwidth
        self._shape = _grid_shape(np.ptp(centres, axis=0)).astype(np.intp)
        grid = np.zeros(self._shape)
        spread(self._in_cells(centres), self._shape, grid.ravel())
        # A cubic B-spline adds a variance of 1/3 cell², once in spreading and once in reading.
        deviation = math.sqrt(self._per_bandwidth**2 - 2 / 3)
        ndimage.gaussian_filter(grid, deviation, output=grid, mode="constant", truncate=MARGIN)
        grid *= (math.sqrt(2 * math.pi) * self._per_bandwidth) ** d
        self._coefficients = grid.ravel()

    def sums(self, places: Floats) -> Floats:
        """The (m,) kernel sums at (m, d) places. They are 0 beyond the margins."""
        return interpolate(self._in_cells(places), self._shape, self._coefficients)

    def _in_cells(self, places: Floats) -> Floats:
        return np.ascontiguousarray((places - self._corner) * self._per_bandwidth)


class _Tree:
    """The kernel sum of (n, d) centres, term by term."""

    def __init__(self, centres: Floats) -> None:
        self._centres = np.ascontiguousarray(centres[cKDTree(centres, LEAF_SIZE).indices])
        self._sum = KernelSum(self._centres, LEAF_SIZE)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Tree, (self._centres,)

    def log_sums(self, places: Floats, omitted: float = OMITTED, least: float = -np.inf) -> Floats:
        """log S at (m, d) places, short by the fraction `omitted` and by terms below exp(least)."""
        depth = math.log(len(self._centres) / omitted)
        parts = map_chunks(
            lambda rows: self._sum.log_sums(places[rows], depth, least), len(places), 1, CHUNK
        )
        return np.where(np.isnan(places).any(axis=1), np.nan, np.concatenate([[], *parts]))
