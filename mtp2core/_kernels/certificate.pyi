from scipy.sparse import csr_array

from .._utils.typing import Floats, Indices
from .integral import Integrator

class Tilt:
    def __init__(self, integral: Integrator, pairs: Indices, weights: Floats) -> None: ...
    def bound(
        self,
        heights: Floats,
        constraints: csr_array,
        multipliers: Floats,
        d: int,
        depth: float,
        negligible: float,
    ) -> float: ...
    def values(self) -> Floats: ...
