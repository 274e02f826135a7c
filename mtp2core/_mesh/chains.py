"""The integral of exp(interpolated heights) over a lattice, without listing its simplices."""

import numpy as np

from .._kernels.chains import Cubes
from .._utils.errors import TooLargeError
from .._utils.lazy import lazy_property
from .._utils.typing import Floats, Indices
from .lattice import Lattice

MAX_PAIRS = 1 << 25  # Hessian terms; 512 MB with their positions, and some seconds an evaluation
BATCH_PAIRS = 1 << 20  # Hessian terms that `moments` holds at a time, unless one cube has more


class ChainIntegral:
    """An `Integral` over the Kuhn simplices of a lattice with volume, in lattice coordinates.

    A Kuhn simplex is a *chain*: a path from a unit cube's bottom to its top, one axis at a time. A
    cube has d! of them, but costs d · 2^d for the value and gradient, and d · 3^d for the Hessian.
    Every term is right to about 1e-13 of its cube's mass. It serves one caller at a time.
    """

    def __init__(self, lattice: Lattice) -> None:
        self._points = lattice.points
        self._cubes = Cubes(lattice.points, lattice.neighbours)
        below = lattice.neighbours[:, 0]
        self._bottoms = below[below >= 0]

    @lazy_property
    def pairs(self) -> Indices:
        """(P, 2) positions of the Hessian's entries: the points u ≤ v of each cube."""
        return self._pairs_of(self._bottoms)

    def __call__(
        self, heights: Floats, gradient: Floats | None = None, hessian: Floats | None = None
    ) -> float:
        """The value. Overwrites `gradient` (N,) and `hessian` (P,) where they are given."""
        if hessian is not None and len(hessian) != len(self.pairs):
            raise ValueError(f"hessian must have shape ({len(self.pairs)},), not {hessian.shape}")
        return float(self._masses(self._bottoms, heights, gradient, hessian).sum())

    def moments(self, heights: Floats) -> tuple[Floats, Floats]:
        """The mean (d,) and covariance (d, d) of the density in proportion to exp(tent).

        With g and H the integral's gradient and Hessian in the heights, E[x] is Σ gᵢ xᵢ and E[x xᵀ]
        is Σ Hᵢⱼ xᵢ xⱼᵀ, each over the mass.
        """
        gradient = np.empty(len(heights))
        mass = self(heights, gradient)
        mean = gradient @ self._points / mass
        centred = self._points - mean
        d = len(mean)
        half = np.zeros((d, d))
        batch = max(BATCH_PAIRS // 3**d, 1)
        for start in range(0, len(self._bottoms), batch):
            bottoms = self._bottoms[start : start + batch]
            lower, upper = self._pairs_of(bottoms).T
            hessian = np.empty(len(lower))
            self._masses(bottoms, heights, None, hessian)
            hessian[lower == upper] /= 2
            for k in range(d):
                half[k] += np.bincount(upper, hessian * centred[lower, k], len(heights)) @ centred
        return mean, (half + half.T) / mass

    def choose_simplices(self, heights: Floats, size: int, rng: np.random.Generator) -> Indices:
        """(size, d + 1) independent simplices, each drawn in proportion to its mass."""
        masses = self._masses(self._bottoms, heights, None, None)
        bottoms = np.repeat(self._bottoms, rng.multinomial(size, masses / masses.sum()))
        d = self._points.shape[1]
        chains = np.empty((size, d + 1), np.int32)
        self._cubes.choose_chains(bottoms, heights, rng.random((size, d)), chains)
        return chains[rng.permutation(size)]

    def _masses(
        self, bottoms: Indices, heights: Floats, gradient: Floats | None, hessian: Floats | None
    ) -> Floats:
        """The mass of each cube with one of these `bottoms`.

        Overwrites `gradient` (N,), and `hessian` at `_pairs_of(bottoms)`, where they are given.
        """
        if len(heights) != len(self._points) or (
            gradient is not None and len(gradient) != len(heights)
        ):
            raise ValueError(f"heights and gradient must have shape ({len(self._points)},)")
        if gradient is not None:
            gradient.fill(0)
        masses = np.empty(len(bottoms))
        self._cubes.integrate(bottoms, np.ascontiguousarray(heights), masses, gradient, hessian)
        return masses

    def _pairs_of(self, bottoms: Indices) -> Indices:
        """`pairs` for the cubes with these bottoms. Too many are refused before they are listed."""
        count = self._cubes.list_pairs(bottoms, MAX_PAIRS)
        if count > MAX_PAIRS:
            raise TooLargeError(
                f"the lattice has more than {MAX_PAIRS:,} comparable pairs of points, which is "
                "the limit; use fewer columns or a larger resolution"
            )
        pairs = np.empty((count, 2), np.int32)
        self._cubes.list_pairs(bottoms, count, pairs)
        return pairs
