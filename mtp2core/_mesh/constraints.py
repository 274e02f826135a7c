"""Linear inequalities among a few heights each, in a form that is cheap to join and to filter."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._kernels.constraints import against_mixes, compressed
from .._kernels.cuts import is_concavity
from .._kernels.triangulation import interpolate
from .._utils.typing import Flags, Floats, Indices, Integers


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
        """Each centre is at least as high as the mix of d + 1 corners that it is.

        Negative shares are dropped, so the mix of a centre outside its corners is another point.
        """
        return cls(*against_mixes(np.ascontiguousarray(centres, np.int32), corners, shares))

    @classmethod
    def joined(cls, *parts: "Constraints") -> "Constraints":
        poles, coefficients = zip(*parts, strict=True)
        return cls(np.concatenate(poles), np.concatenate(coefficients))

    @property
    def size(self) -> int:
        return len(self.poles)

    def where(self, kept: Flags) -> "Constraints":
        return Constraints(self.poles.compress(kept, 0), self.coefficients.compress(kept, 0))

    def are_concavity(self, points: Floats, blur: Floats) -> Flags:
        """Which hold for every concave function: they set one pole against a mix that it is.

        The mix may miss the pole by rounding, and by `blur` along each axis.
        """
        return is_concavity(points, self.poles, self.coefficients, blur)

    def of_concavity(self, points: Floats, blur: Floats) -> "Constraints":
        """Those that `are_concavity`. No other may enter a bound."""
        kept = self.are_concavity(points, blur)
        return self if kept.all() else self.where(kept)

    def renumbered(self, numbers: Indices) -> "Constraints":
        """The same inequalities, with pole i now called `numbers[i]`."""
        return Constraints(numbers.take(self.poles), self.coefficients)

    def slack(self, heights: Floats) -> Floats:
        return interpolate(heights, self.poles, self.coefficients)

    def matrix(self, n_poles: int) -> csr_array:
        poles = np.ascontiguousarray(self.poles, np.int32)
        entries = compressed(poles, np.ascontiguousarray(self.coefficients), n_poles)
        return csr_array(entries, (self.size, n_poles))
