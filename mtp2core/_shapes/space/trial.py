"""A valid MTP2 fit in unit coordinates, to be compared with others."""

from dataclasses import dataclass

import numpy as np

from ..._tents.simplex import SimplexTent
from ..._typing import Floats, Indices


@dataclass(frozen=True)
class Trial:
    """A concave, supermodular tent, up to a constant, and its log-likelihood once normalised."""

    points: Floats
    heights: Floats
    simplices: Indices
    loglik: float
    settled: bool

    def draw(self, size: int) -> Floats:
        """The same draws on every call."""
        tent = SimplexTent.normalised(self.points, self.heights, self.simplices)
        return tent.sample(size, np.random.default_rng(0))
