"""The exact integral of exp(interpolated heights) over listed simplices.

On a simplex with the heights y₀, …, y_d it is d! · volume · exp[y₀, …, y_d], where the last factor
is the divided difference of exp (the Hermite–Genocchi formula). A derivative in yᵢ repeats that
node. So the gradient is ∫ λᵢ exp(tent) and the Hessian ∫ λᵢ λⱼ exp(tent), for barycentric λ.
"""

from typing import NamedTuple, Protocol

import numpy as np

from .._kernels import integral as kernel
from .._kernels.triangulation import distinct_simplices
from .._utils.lazy import lazy_property
from .._utils.threads import map_chunks
from .._utils.typing import Floats, Indices
from .simplices import checked_simplices

PART_ENTRIES = 1 << 19  # Hessian terms; about 2 ms of work, which hides the start of a thread


class Integral(Protocol):
    """The integral of exp(interpolated heights) on a fixed triangulation: smooth and convex."""

    @property
    def pairs(self) -> Indices:
        """(P, 2) positions of the Hessian's entries.

        (i, j) stands for (j, i) too, in either order, and repeated positions add up.
        """

    def __call__(
        self, heights: Floats, gradient: Floats | None = None, hessian: Floats | None = None
    ) -> float:
        """The value. Overwrites `gradient` (N,) and `hessian` (P,) where they are given."""


def integrator(integral: Integral, n_points: int) -> kernel.Integrator:
    """An integral as kernels call it: its `compiled` form, which needs no GIL, if it has one."""
    compiled = getattr(integral, "compiled", None)
    if compiled is None:
        return kernel.Integrator(integral, n_points, len(integral.pairs))
    if compiled.n_points != n_points:
        raise ValueError(f"the integral is over {compiled.n_points} points, not {n_points}")
    return compiled


class TriangulationAverage(NamedTuple):
    """A weighted average of triangulations: (T, d + 1) simplices, and their (T,) coefficients.

    A simplex's coefficient is the total weight of the triangulations that have it. A concave
    function lies above its interpolation on any triangulation, so its mass is at least the average
    integral.
    """

    simplices: Indices
    coefficients: Floats

    @classmethod
    def of(cls, simplices: Indices, coefficients: Floats) -> "TriangulationAverage":
        """The average with each distinct simplex listed once, and its coefficients summed."""
        firsts, numbers = distinct_simplices(simplices)
        return cls(simplices[firsts], np.bincount(numbers, coefficients).astype(float))


class _Part:
    """A run of simplices with its own numbering of points, so that it shares no output."""

    def __init__(self, simplices: Indices, determinants: Floats, offset: int) -> None:
        self.members, self.simplices = kernel.renumber(simplices)
        self.determinants = determinants
        pairs, self.slots = kernel.merge_pairs(self.simplices, len(self.members))
        self.pairs = self.members.astype(np.int32)[pairs]
        self.entries = slice(offset, offset + len(pairs))
        self.heights, self.gradient = np.empty((2, len(self.members)))


class SimplexIntegral:
    """An `Integral` over listed simplices, in any dimension.

    Each simplex's terms are non-negative, and right to 1e-13 of their own size for any heights.
    A large instance keeps working arrays, so it serves one caller at a time.

    Parameters
    ----------
    points : (N, d)
    simplices : (T, d + 1)
        They may overlap, and may be flat. They must not be changed afterwards.
    coefficients : (T,), optional
        Multiplies each simplex's volume, to average several triangulations.
    n_threads
        For the parts of a large instance. The result is the same for any count.
    determinants : (T,), optional
        If they are known already.

    Attributes
    ----------
    determinants : (T,)
        d! times each simplex's volume, times its coefficient.
    """

    _path = -1  # index into `kernel.PATHS`, for tests and benchmarks to force an instruction set

    def __init__(
        self,
        points: Floats,
        simplices: Indices,
        coefficients: Floats | None = None,
        n_threads: int | None = None,
        determinants: Floats | None = None,
    ) -> None:
        points, self._simplices = checked_simplices(points, simplices)
        self._n_points, d = points.shape
        self._n_threads = n_threads
        self._part_size = PART_ENTRIES // ((d + 1) * (d + 2) // 2)
        self._whole = len(self._simplices) < 2 * self._part_size
        if determinants is None:
            determinants = kernel.determinants(points, self._simplices)
        self.determinants = determinants if coefficients is None else determinants * coefficients

    @lazy_property
    def _pattern(self) -> tuple[Indices, Indices]:
        """The (N + E, 2) positions of the Hessian's entries, with the diagonal first.

        The second result gives the index among those of each simplex's d (d + 1) / 2 edges.
        """
        return kernel.merge_pairs(self._simplices, self._n_points)

    @property
    def edges(self) -> Indices:
        """(E, 2) ends of the simplices' edges, each once."""
        return self._pattern[0][self._n_points :]

    @lazy_property
    def _parts(self) -> list[_Part]:
        """The runs of simplices that threads integrate. They do not depend on the thread count."""
        parts: list[_Part] = []
        for start in range(0, len(self._simplices), self._part_size):
            run = slice(start, start + self._part_size)
            offset = parts[-1].entries.stop if parts else 0
            parts.append(_Part(self._simplices[run], self.determinants[run], offset))
        return parts

    @lazy_property
    def pairs(self) -> Indices:
        """(P, 2) positions i <= j of the Hessian's entries. Only large instances repeat any."""
        if self._whole:
            return self._pattern[0]
        return np.concatenate([part.pairs for part in self._parts])

    def __call__(
        self, heights: Floats, gradient: Floats | None = None, hessian: Floats | None = None
    ) -> float:
        """The value. Overwrites `gradient` (N,) and `hessian` (P,) where they are given."""
        heights = self._checked(heights)
        if gradient is not None and gradient.shape != heights.shape:
            raise ValueError(f"gradient must have shape {heights.shape}, not {gradient.shape}")
        if hessian is not None and hessian.shape != (len(self.pairs),):
            raise ValueError(f"hessian must have shape ({len(self.pairs)},), not {hessian.shape}")
        if not self._whole:
            return self._in_parts(heights, gradient, hessian)
        slots = None if hessian is None else self._pattern[1]
        return kernel.integrate(
            self._simplices, self.determinants, slots, heights, None, gradient, hessian, self._path
        )

    @property
    def compiled(self) -> kernel.Integrator | None:
        """The form that kernels call. None for a large instance, which uses Python's threads."""
        if not self._whole:
            return None
        pairs, slots = self._pattern
        return kernel.OverSimplices(
            self._simplices, self.determinants, slots, self._n_points, len(pairs)
        )

    def edge_masses(self, heights: Floats) -> Floats:
        """The (E,) terms ∫ λᵢ λⱼ exp(tent) of the Hessian for the `edges`: the mass near each."""
        pairs, slots = self._pattern
        gradient, hessian = np.empty(self._n_points), np.empty(len(pairs))
        kernel.integrate(
            self._simplices,
            self.determinants,
            slots,
            self._checked(heights),
            None,
            gradient,
            hessian,
        )
        return hessian[self._n_points :]

    def masses(self, heights: Floats) -> Floats:
        """(T,) integrals over the single simplices."""
        heights, masses = self._checked(heights), np.empty(len(self._simplices))
        kernel.integrate(
            self._simplices, self.determinants, None, heights, masses, None, None, self._path
        )
        return masses

    def _checked(self, heights: Floats) -> Floats:
        """The (N,) heights, in the layout that the kernel reads."""
        heights = np.ascontiguousarray(heights, dtype=np.float64)
        if heights.shape != (self._n_points,):
            raise ValueError(f"heights must have shape ({self._n_points},), not {heights.shape}")
        return heights

    def _in_parts(self, heights: Floats, gradient: Floats | None, hessian: Floats | None) -> float:
        """`__call__` for a large instance. The parts are summed in order, so results repeat."""
        parts = self._parts

        def integrate(which: slice) -> float:
            part = parts[which.start]
            return kernel.integrate(
                part.simplices,
                part.determinants,
                part.slots,
                heights.take(part.members, out=part.heights, mode="clip"),
                None,
                None if gradient is None else part.gradient,
                None if hessian is None else hessian[part.entries],
                self._path,
            )

        value = sum(map_chunks(integrate, len(parts), self._n_threads, chunk=1))
        if gradient is not None:
            gradient.fill(0)
            for part in parts:
                gradient[part.members] += part.gradient
        return value
