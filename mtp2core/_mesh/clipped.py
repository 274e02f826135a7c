"""The Kuhn simplices of a lattice, clipped to a polytope."""

import numpy as np

from .._kernels.clipped import Clipped
from .._kernels.integral import renumber
from .._utils.typing import Flags, Floats, Indices
from .carving import TOLERANCES, Carver, CarvingError
from .integral import SimplexIntegral, integrator
from .lattice import Lattice


class ClippedLattice:
    """The part of origin + step · lattice that is in the carver's polytope, which it must cover.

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
        self, lattice: Lattice, origin: Floats, step: Floats, carver: Carver, limit: int
    ) -> None:
        if lattice.count_simplices(limit) > limit:
            raise CarvingError
        simplices = lattice.simplices()
        nodes = origin + step * lattice.points

        # Only the simplices with a corner outside need carving.
        outside = np.zeros(len(nodes), bool)
        for wall in carver.walls:
            outside |= nodes @ wall[:-1] > wall[-1] + TOLERANCES[0]
        crossing = outside[simplices].any(axis=1)
        whole = simplices[~crossing]
        pieces = carver.trim(nodes, simplices[crossing], whole, limit - len(whole) + 1)
        met, sources = renumber(pieces.sources[:, None])
        sources = sources.ravel()
        cut = simplices[crossing][met]

        self.used: Flags = np.zeros(len(nodes), bool)
        self.used[whole] = True
        self.used[cut] = True
        numbers = np.cumsum(self.used, dtype=np.int32) - 1

        # A Kuhn simplex steps along each axis once. Barycentric shares are the drops between the
        # fractional coordinates, in that order.
        places = (pieces.points - origin) / step
        fractions = places - lattice.points[cut[:, 0]].take(sources, axis=0)
        axes = np.diff(lattice.points[cut], axis=1).argmax(axis=2)
        ordered = np.take_along_axis(fractions, axes.take(sources, axis=0), axis=1)
        shares = np.ascontiguousarray(-np.diff(ordered, axis=1, prepend=1, append=0))

        corners = lattice.points[self.used].astype(float)
        inner = SimplexIntegral(corners, numbers[whole], n_threads=1)
        outer = SimplexIntegral(fractions, pieces.simplices, n_threads=1)
        integrals = integrator(inner, len(corners)), integrator(outer, len(places))
        self.compiled = Clipped(*integrals, outer.pairs, numbers[cut], sources, shares)
        triangle = np.column_stack(np.triu_indices(lattice.d + 1))
        self.pairs: Indices = np.vstack([inner.pairs, numbers[cut][:, triangle].reshape(-1, 2)])

        self.points: Floats = np.vstack([nodes[self.used], pieces.points])
        self.simplices: Indices = np.vstack(
            [numbers[whole], pieces.simplices + np.int32(self.used.sum())]
        )

    def lift(self, heights: Floats) -> Floats:
        """The heights at `points`: the used ones of the lattice, then the vertices of the cuts."""
        return np.append(heights, self.compiled.lift(heights))

    def __call__(
        self, heights: Floats, gradient: Floats | None = None, hessian: Floats | None = None
    ) -> float:
        """The value. Overwrites `gradient` (N,) and `hessian` (P,) where they are given."""
        return self.compiled(heights, gradient, hessian)
