"""Inequalities among at most four heights, in a form that is cheap to join and to filter."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..._typing import Flags, Floats, Indices, Integers

LEAST_SHARE = 1e-15  # a barycentric coordinate under this is rounding, and would only add fill


class Rows(NamedTuple):
    """Row i says Σⱼ coefficients[i, j] · heights[columns[i, j]] ≥ 0."""

    columns: Indices
    coefficients: Floats

    @classmethod
    def none(cls) -> "Rows":
        return cls(np.empty((0, 4), np.int32), np.empty((0, 4)))

    @classmethod
    def concavity(
        cls, centres: Indices | Integers, vertices: Indices | Integers, shares: Floats
    ) -> "Rows":
        """Each centre is at least as high as the mix of three other points that it is."""
        columns, coefficients = np.empty((len(centres), 4), np.int32), np.ones((len(centres), 4))
        columns[:, 0], columns[:, 1:] = centres, vertices
        coefficients[:, 1:] = np.where(shares > LEAST_SHARE, -shares, 0.0)
        return cls(columns, coefficients)

    @classmethod
    def joined(cls, *parts: "Rows") -> "Rows":
        columns, coefficients = zip(*parts, strict=True)
        return cls(np.concatenate(columns), np.concatenate(coefficients))

    @property
    def size(self) -> int:
        return len(self.columns)

    def where(self, kept: Flags) -> "Rows":
        return Rows(self.columns[kept], self.coefficients[kept])

    def times(self, heights: Floats) -> Floats:
        return np.einsum("ij,ij->i", self.coefficients, heights[self.columns])

    def matrix(self, n_points: int) -> csr_array:
        starts = np.arange(0, 4 * self.size + 1, 4, dtype=np.int32)
        rows = csr_array(
            (self.coefficients.flatten(), self.columns.flatten(), starts), (self.size, n_points)
        )
        rows.eliminate_zeros()
        return rows
