"""Linear inequalities among a few heights each, in a form that is cheap to join and to filter."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._kernels.constraints import concavity_rows, to_csr
from .._kernels.cuts import follow_from_concavity
from .._kernels.triangulation import interpolate
from .._utils.typing import Flags, Floats, Indices, Integers


class Constraints(NamedTuple):
    """Constraint i says Σⱼ coefficients[i, j] · heights[poles[i, j]] ≥ 0.

    Both arrays are (M, d + 2). A constraint on fewer poles is padded with coefficients of 0.
    """

    poles: Indices
    coefficients: Floats

    @classmethod
    def none(cls, d: int) -> "Constraints":
        """No constraints, with the width of d dimensions."""
        return cls(np.empty((0, d + 2), np.int32), np.empty((0, d + 2)))

    @classmethod
    def concavity(
        cls, centres: Indices | Integers, corners: Indices, barycentric: Floats
    ) -> "Constraints":
        """height(centre) ≥ Σⱼ λⱼ height(cornerⱼ), for M poles with the `barycentric` coordinates λ.

        The arrays are (M,), (M, d + 1) and (M, d + 1). Negative coordinates are dropped, and the
        rest rescaled. So the constraint of a centre outside its simplex may be false: see
        `is_implied_by_concavity`.
        """
        return cls(*concavity_rows(np.ascontiguousarray(centres, np.int32), corners, barycentric))

    @classmethod
    def joined(cls, *parts: "Constraints") -> "Constraints":
        """The constraints of all the parts, in order."""
        poles, coefficients = zip(*parts, strict=True)
        return cls(np.concatenate(poles), np.concatenate(coefficients))

    @property
    def size(self) -> int:
        """M, the number of constraints."""
        return len(self.poles)

    def where(self, kept: Flags) -> "Constraints":
        """The constraints for which the (M,) flags are true."""
        return Constraints(self.poles.compress(kept, 0), self.coefficients.compress(kept, 0))

    def is_implied_by_concavity(self, points: Floats, coordinate_tolerance: Floats) -> Flags:
        """(M,) flags for the constraints that hold for every concave function on (N, d) points.

        Such a constraint sets one pole against a convex combination of others at the same place.
        The places may differ by rounding, and by the (d,) `coordinate_tolerance`.
        """
        return follow_from_concavity(points, self.poles, self.coefficients, coordinate_tolerance)

    def implied_by_concavity(self, points: Floats, coordinate_tolerance: Floats) -> "Constraints":
        """Those that `is_implied_by_concavity`. No other may enter a bound."""
        kept = self.is_implied_by_concavity(points, coordinate_tolerance)
        return self if kept.all() else self.where(kept)

    def renumbered(self, numbers: Indices) -> "Constraints":
        """The same inequalities, with pole i now called `numbers[i]`."""
        return Constraints(numbers.take(self.poles), self.coefficients)

    def slack(self, heights: Floats) -> Floats:
        """The (M,) left sides for (N,) heights: negative where a constraint is violated."""
        return interpolate(heights, self.poles, self.coefficients)

    def matrix(self, n_poles: int) -> csr_array:
        """The sparse (M, n_poles) matrix A, for which the constraints say A · heights ≥ 0."""
        poles = np.ascontiguousarray(self.poles, np.int32)
        entries = to_csr(poles, np.ascontiguousarray(self.coefficients), n_poles)
        return csr_array(entries, (self.size, n_poles))
