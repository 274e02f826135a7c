"""The Kuhn simplices of a lattice, clipped to a polytope."""

import math

import numpy as np

from .._kernels.restricted import pull_back
from .._utils.typing import Flags, Floats, Indices
from .carving import TOLERANCES, Carver, CarvingError
from .integral import SimplexIntegral
from .lattice import Lattice


class ClippedLattice:
    """The part of origin + step · lattice that is in the carver's polytope, which it must cover.

    It is an `Integral` of the heights at the `used` points, in lattice coordinates. Raises
    CarvingError if that takes more than `limit` simplices.

    Attributes
    ----------
    used : (len(lattice),)
        Which points are corners of a simplex that meets the polytope. Some lie outside it.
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
        covered = len(whole) * math.prod(step)
        pieces = carver.trim(nodes, simplices[crossing], covered, limit - len(whole) + 1)
        met, sources = np.unique(pieces.sources, return_inverse=True)
        cut = simplices[crossing][met]

        self.used: Flags = np.zeros(len(nodes), bool)
        self.used[whole] = True
        self.used[cut] = True
        numbers = np.cumsum(self.used, dtype=np.int32) - 1
        self._sources = sources.astype(np.int32)
        self._corners = numbers[cut][sources]

        # A Kuhn simplex steps along each axis once. Barycentric shares are the drops between the
        # fractional coordinates, in that order.
        places = (pieces.points - origin) / step
        fractions = places - lattice.points[cut[sources, 0]]
        axes = np.diff(lattice.points[cut], axis=1).argmax(axis=2)
        ordered = np.take_along_axis(fractions, axes[sources], axis=1)
        self._shares = -np.diff(ordered, axis=1, prepend=1, append=0)

        corners = lattice.points[self.used].astype(float)
        self._whole = SimplexIntegral(corners, numbers[whole], n_threads=1)
        self._pieces = SimplexIntegral(fractions, pieces.simplices, n_threads=1)
        self._gradient = np.empty(len(places))
        self._hessian = np.empty(len(self._pieces.pairs))
        self._halves = np.empty((len(cut), lattice.d + 1, lattice.d + 1))
        self._triangle = np.column_stack(np.triu_indices(lattice.d + 1))
        cut_pairs = numbers[cut][:, self._triangle].reshape(-1, 2)
        self.pairs: Indices = np.vstack([self._whole.pairs, cut_pairs])

        self.points: Floats = np.vstack([nodes[self.used], pieces.points])
        self.simplices: Indices = np.vstack(
            [numbers[whole], pieces.simplices + np.int32(self.used.sum())]
        )

    def lift(self, heights: Floats) -> Floats:
        """The heights at `points`: the used ones of the lattice, then the vertices of the cuts."""
        return np.append(heights, np.einsum("ij,ij->i", self._shares, heights[self._corners]))

    def __call__(
        self, heights: Floats, gradient: Floats | None = None, hessian: Floats | None = None
    ) -> float:
        """The value. Overwrites `gradient` (N,) and `hessian` (P,) where they are given."""
        split = len(self._whole.pairs)
        mass = self._whole(heights, gradient, None if hessian is None else hessian[:split])
        mass += self._pieces(
            self.lift(heights)[len(heights) :],
            None if gradient is None else self._gradient,
            None if hessian is None else self._hessian,
        )
        if gradient is not None:
            terms = self._shares * self._gradient[:, None]
            gradient += np.bincount(self._corners.ravel(), terms.ravel(), len(heights))
        if hessian is not None:
            pull_back(self._pieces.pairs, self._hessian, self._shares, self._sources, self._halves)
            i, j = self._triangle.T
            hessian[split:] = (self._halves[:, i, j] + self._halves[:, j, i]).ravel()
        return mass
