from scipy.sparse import csr_array

from .._utils.typing import Floats, Indices
from .cholesky import Cholesky
from .integral import Integrator

class Slices:
    entries: Indices
    def __init__(self, constraints: csr_array, pairs: Indices, lanes: int = 8) -> None: ...

class InteriorPoint:
    objective: float
    error: float
    def __init__(
        self,
        factor: Cholesky,
        slices: Slices,
        slots: Indices,
        n_values: int,
        integral: Integrator,
        weights: Floats,
        depth: float,
        correctors: int,
    ) -> None: ...
    def begin(self, start: Floats, interior_point: Floats, movement: float) -> None: ...
    def advance(self, least: float, cautious: bool) -> None: ...
    def keep(self) -> None: ...
    def kept(self) -> tuple[Floats, Floats]: ...
    def present_heights(self) -> Floats: ...
