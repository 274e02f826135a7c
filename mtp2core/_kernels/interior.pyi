from scipy.sparse import csr_array

from .._utils.typing import Floats, Indices
from .cholesky import Cholesky

class Slices:
    size: int
    entries: Indices
    def __init__(self, constraints: csr_array, pairs: Indices, lanes: int = 8) -> None: ...

class InteriorPoint:
    complementarity: float
    primal_error: float
    dual_error: float
    likelihood: float
    def __init__(
        self,
        factor: Cholesky,
        slices: Slices,
        slots: Indices,
        n_values: int,
        weights: Floats,
        gradient: Floats,
        hessian: Floats,
        heights: Floats,
        slack: Floats,
        multipliers: Floats,
        centring: Floats,
        depth: float,
    ) -> None: ...
    def measure(self) -> None: ...
    def advance(self, least: float, cautious: bool) -> None: ...
