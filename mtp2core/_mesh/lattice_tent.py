"""A tent on the Kuhn triangulation of a lattice, which never needs its simplices listed."""

from functools import cached_property

import numpy as np

from .._utils.typing import Floats, Indices, Integers
from .chains import ChainIntegral
from .integral import Integral, SimplexIntegral
from .lattice import Lattice, count_points
from .simplex_tent import SimplexTent

ROUNDING = 8 * float(np.finfo(np.float64).eps)  # of a coordinate's size: this near is on the edge
MAX_MARGIN = 0.25  # steps; for lattices so far from 0 that their points are a few floats apart
FEW_SIMPLICES = 30  # for each point; up to here, listing simplices is faster than summing chains
MAX_LISTED = 1 << 22  # simplices; past this the list costs more memory than it saves time
ENVELOPE_STEPS = 6  # of Newton's method; any number gives exact draws, and more save few rejections


def has_few_simplices(lattice: Lattice) -> bool:
    """Whether a list of its simplices is quicker to integrate over than its chains are."""
    limit = min(FEW_SIMPLICES * len(lattice), MAX_LISTED)
    return lattice.count_simplices(limit) <= limit


def kuhn_integral(lattice: Lattice, n_threads: int | None = None) -> Integral:
    """The faster of the two integrals over a lattice with volume, in lattice coordinates."""
    if has_few_simplices(lattice):
        return SimplexIntegral(lattice.points.astype(float), lattice.simplices(), None, n_threads)
    return ChainIntegral(lattice)


class LatticeTent:
    """A `Tent` with poles at origin + step · lattice.points, for a lattice with volume.

    Four arrays define it: `origin` (d,), `step` (d,), `lattice.bounds` and `heights`.
    """

    def __init__(self, origin: Floats, step: Floats, lattice: Lattice, heights: Floats) -> None:
        self.origin, self.step, self.heights = (
            np.array(values, np.float64) for values in (origin, step, heights)
        )
        for values in (self.origin, self.step, self.heights):
            values.flags.writeable = False
        self.lattice = lattice
        cells = lattice.bounds[1:, 0]
        sizes = np.maximum(-self.origin, self.origin + self.step * cells)
        self._margin = np.minimum(ROUNDING * (sizes / self.step + cells), MAX_MARGIN)

    @classmethod
    def from_arrays(
        cls, origin: Floats, step: Floats, bounds: Integers, heights: Floats
    ) -> "LatticeTent":
        """Rebuild a tent from untrusted arrays; `ValueError` if they do not fit together.

        The heights' mass and concavity are not checked: see `mass` and `lattice.rows`.
        """
        d = origin.size
        if not (d and origin.shape == step.shape == (d,) and bounds.shape == (d + 1, d + 1)):
            raise ValueError("the lattice's origin, step and bounds disagree on the dimension")
        if heights.ndim != 1 or not np.isfinite(heights).all():
            raise ValueError("the heights must be a vector of finite numbers")
        count = len(heights)
        if bounds.dtype.kind != "i" or not -count < bounds.min() <= bounds.max() < count:
            raise ValueError("the lattice's bounds must be integers below its number of points")
        bounds = bounds.astype(np.int64)
        if bounds[0].any() or count_points(bounds, count) != count:
            raise ValueError(
                "the lattice's bounds must start at 0 and hold a point for each height"
            )
        with np.errstate(over="ignore", invalid="ignore"):
            if not (np.isfinite(origin + step * bounds[1:, 0]).all() and (step > 0).all()):
                raise ValueError("the lattice's points must be finite and its steps positive")
        lattice = Lattice(bounds)
        if not lattice.has_volume:
            raise ValueError("the lattice has no volume")
        return cls(origin, step, lattice, heights)

    def __reduce__(self) -> tuple[object, tuple[Floats, Floats, Integers, Floats]]:
        return self.from_arrays, (self.origin, self.step, self.lattice.bounds, self.heights)

    @cached_property
    def points(self) -> Floats:
        """(N, d) tent poles."""
        return self.origin + self.step * self.lattice.points

    @cached_property
    def simplices(self) -> Indices:
        """(T, d + 1) Kuhn simplices, of which there are up to d! for each pole."""
        return self.lattice.simplices()

    def evaluate(self, queries: Floats, n_threads: int | None = None) -> Floats:
        """The log-density at (m, d) points: -inf outside, NaN only for NaN."""
        return self.lattice.interpolate(
            self.heights, self._checked(queries), self.origin, self.step, self._margin, n_threads
        )

    def gradient(self, queries: Floats, n_threads: int | None = None) -> Floats:
        """(m, d) gradients of `evaluate`: of either side on a crease, and NaN outside."""
        return self.lattice.differentiate(
            self.heights, self._checked(queries), self.origin, self.step, self._margin, n_threads
        )

    def _checked(self, queries: Floats) -> Floats:
        """The queries as the kernels take them: (m, d) and C-contiguous."""
        queries = np.ascontiguousarray(queries, np.float64)
        if queries.ndim != 2 or queries.shape[1] != self.lattice.d:
            raise ValueError(f"queries must have shape (m, {self.lattice.d}), not {queries.shape}")
        return queries

    def extents(self, axis: int, others: list[int], rows: Floats) -> Floats:
        """(m, 2) ends of the support along an axis, given (m, k) values of some others."""
        known = [0, *(other + 1 for other in others)]
        units = np.pad((rows - self.origin[others]) / self.step[others], [(0, 0), (1, 0)])
        low = (units - self.lattice.bounds[known, axis + 1]).max(axis=1)
        high = (units + self.lattice.bounds[axis + 1, known]).min(axis=1)
        return self.origin[axis] + self.step[axis] * np.column_stack([low, high])

    def mass(self) -> float:
        """The integral of the density, which is 1 up to rounding for any fit."""
        return kuhn_integral(self.lattice)(self._cell_heights)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """(size, d) exact draws: a simplex by its mass, and then a point in it."""
        if self._listed is not None:
            return self._listed.sample(size, rng)
        simplices = ChainIntegral(self.lattice).choose_simplices(self._cell_heights, size, rng)
        draws = np.zeros((size, self.lattice.d))
        barycentric = draw_barycentric(self.heights[simplices], rng)
        for corners, coordinate in zip(simplices.T, barycentric.T, strict=True):
            draws += coordinate[:, None] * self.lattice.points[corners]
        return self.origin + self.step * draws

    def moments(self) -> tuple[Floats, Floats]:
        """The exact mean (d,) and covariance (d, d)."""
        return self._moments

    @cached_property
    def _listed(self) -> SimplexTent | None:
        """The same tent on a list of its simplices, or None if they are too many."""
        if not has_few_simplices(self.lattice):
            return None
        return SimplexTent(self.points, self.heights, self.simplices)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        mean, cov = ChainIntegral(self.lattice).moments(self._cell_heights)
        return self.origin + self.step * mean, cov * np.outer(self.step, self.step)

    @property
    def _cell_heights(self) -> Floats:
        """The log-density of the lattice coordinates."""
        return self.heights + np.log(self.step).sum()


def draw_barycentric(heights: Floats, rng: np.random.Generator) -> Floats:
    """For each row of k heights, barycentric coordinates λ drawn in proportion to exp(heights·λ).

    Exponentials with rates θ − heights, divided by their sum, have the density s^(−k) up to a
    constant, where s = rates·λ. The target is exp(−s), so the ratio is largest at s = k. The
    θ with Σ 1/rates = 1 puts the typical s there.
    """
    count, k = heights.shape
    columns = np.ascontiguousarray(heights.T)  # sums across short rows are slow
    rates = 1 + (columns.max(axis=0) - columns)
    for _ in range(ENVELOPE_STEPS):
        scales = 1 / rates
        total = scales.sum(axis=0)
        rates += total * (total - 1) / np.einsum("ij,ij->j", scales, scales)
    barycentric, waiting = np.empty((count, k)), np.arange(count)
    while len(waiting):
        noise = np.ascontiguousarray(rng.standard_exponential((len(waiting), k)).T)
        proposals = noise / rates.take(waiting, axis=1)
        total = proposals.sum(axis=0)
        barycentric[waiting] = (proposals / total).T
        level = noise.sum(axis=0) / (k * total)
        waiting = waiting[rng.standard_exponential(len(waiting)) < k * (level - 1 - np.log(level))]
    return barycentric
