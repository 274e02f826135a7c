from scipy.sparse import csr_array

from .._typing import Floats, Indices
from .cholesky import Cholesky

class InteriorPoint:
    complementarity: float
    primal_error: float
    dual_error: float
    likelihood: float
    def __init__(
        self,
        factor: Cholesky,
        pairs: Indices,
        rows: csr_array,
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
    def advance(self, least: float) -> None: ...
