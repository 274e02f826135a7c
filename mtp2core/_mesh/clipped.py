"""The Kuhn simplices of a lattice, clipped to a polytope."""

import numpy as np

from .._kernels.clipped import Clipped, kuhn_barycentric
from .._kernels.integral import renumber
from .._utils.typing import Flags, Floats, Indices
from .carving import TOLERANCES, CarvingError, PolytopeSubdivider
from .integral import SimplexIntegral, integrator
from .lattice import Lattice


class ClippedLattice:
    """The part of origin + step · lattice in the subdivider's polytope, which it must cover.

    It is an `Integral` of the heights at the `used` points, in lattice coordinates. Raises
    CarvingError if that takes more than `limit` simplices.

    Attributes
    ----------
    used : (len(lattice),)
        Which points are corners of a simplex that meets the polytope. Some lie outside it.
    compiled
        The integral as kernels call it. It serves one caller at a time.
    """

    def __init__(
        self,
        lattice: Lattice,
        origin: Floats,
        step: Floats,
        subdivider: PolytopeSubdivider,
        limit: int,
    ) -> None:
        if lattice.count_simplices(limit) > limit:
            raise CarvingError
        simplices = lattice.simplices()
        nodes = origin + step * lattice.points

        # Only the simplices with a corner outside need carving.
        outside = np.zeros(len(nodes), bool)
        for wall in subdivider.walls:
            outside |= nodes @ wall[:-1] > wall[-1] + TOLERANCES[0]
        is_crossing = np.logical_or.reduce([outside.take(corners) for corners in simplices.T])
        whole = simplices.compress(~is_crossing, axis=0)
        crossing = simplices.compress(is_crossing, axis=0)
        pieces = subdivider.trim(nodes, crossing, whole, limit - len(whole) + 1)
        met, sources = renumber(pieces.sources[:, None])
        sources = sources.ravel()
        cut = crossing.take(met, axis=0)

        self.used: Flags = np.zeros(len(nodes), bool)
        self.used[whole] = True
        self.used[cut] = True
        numbers = np.cumsum(self.used, dtype=np.int32) - 1

        barycentric = kuhn_barycentric(pieces.points, origin, step, lattice.points, cut, sources)

        whole, cut = numbers.take(whole), numbers.take(cut)
        corners = lattice.points[self.used].astype(float)
        inner = SimplexIntegral(corners, whole, None, 1, determinants=np.ones(len(whole)))
        outer = SimplexIntegral(
            pieces.points, pieces.simplices, None, 1, determinants=pieces.determinants / step.prod()
        )
        integrals = integrator(inner, len(corners)), integrator(outer, len(pieces.points))
        self.compiled = Clipped(*integrals, outer.pairs, cut, sources, barycentric)
        triangle = np.column_stack(np.triu_indices(lattice.d + 1)).ravel()
        self.pairs: Indices = np.vstack([inner.pairs, cut.take(triangle, axis=1).reshape(-1, 2)])

        self.points: Floats = np.vstack([nodes[self.used], pieces.points])
        self.simplices: Indices = np.vstack([whole, pieces.simplices + np.int32(len(corners))])

    def lift(self, heights: Floats) -> Floats:
        """The heights at `points`: the used ones of the lattice, then the vertices of the cuts."""
        return np.append(heights, self.compiled.lift(heights))

    def __call__(
        self, heights: Floats, gradient: Floats | None = None, hessian: Floats | None = None
    ) -> float:
        """The value. Overwrites `gradient` (N,) and `hessian` (P,) where they are given."""
        return self.compiled(heights, gradient, hessian)
