"""Linear inequalities among a few heights each, in a form that is cheap to join and to filter."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._kernels.constraints import compressed
from .._kernels.triangulation import interpolate
from .._utils.typing import Flags, Floats, Indices, Integers

LEAST_SHARE = 1e-15  # a barycentric coordinate under this is rounding, and would only add fill


class Constraints(NamedTuple):
    """Constraint i says Σⱼ coefficients[i, j] · heights[poles[i, j]] ≥ 0, over d + 2 poles."""

    poles: Indices
    coefficients: Floats

    @classmethod
    def none(cls, d: int) -> "Constraints":
        return cls(np.empty((0, d + 2), np.int32), np.empty((0, d + 2)))

    @classmethod
    def concavity(
        cls, centres: Indices | Integers, corners: Indices, shares: Floats
    ) -> "Constraints":
        """Each centre is at least as high as the mix of d + 1 corners that it is."""
        poles = np.column_stack([centres.astype(np.int32), corners])
        mix = np.where(abs(shares) > LEAST_SHARE, shares, 0.0)
        return cls(poles, np.column_stack([np.ones(len(centres)), -mix]))

    @classmethod
    def joined(cls, *parts: "Constraints") -> "Constraints":
        poles, coefficients = zip(*parts, strict=True)
        return cls(np.concatenate(poles), np.concatenate(coefficients))

    @property
    def size(self) -> int:
        return len(self.poles)

    def where(self, kept: Flags) -> "Constraints":
        return Constraints(self.poles[kept], self.coefficients[kept])

    def renumbered(self, numbers: Indices) -> "Constraints":
        """The same inequalities, with pole i now called `numbers[i]`."""
        return Constraints(numbers[self.poles], self.coefficients)

    def slack(self, heights: Floats) -> Floats:
        return interpolate(heights, self.poles, self.coefficients)

    def matrix(self, n_poles: int) -> csr_array:
        poles = np.ascontiguousarray(self.poles, np.int32)
        entries = compressed(poles, np.ascontiguousarray(self.coefficients), n_poles)
        return csr_array(entries, (self.size, n_poles))
