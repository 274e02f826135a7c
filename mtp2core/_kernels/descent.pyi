from collections.abc import Callable

from .._mesh.regular import RegularTriangulation
from .._utils.typing import Floats, Indices
from .cholesky import Cholesky
from .flips import KineticTriangulation

class Probe:
    @property
    def loss(self) -> float: ...
    @property
    def heights(self) -> Floats: ...
    @property
    def slope(self) -> Floats: ...
    @property
    def loads(self) -> Floats: ...

class Objective:
    convex: bool
    def __init__(
        self,
        mesh: KineticTriangulation | None,
        log_scale: float,
        rows: Floats | None,
        weights: Floats,
        rebuild: Callable[[Floats, bool], tuple[RegularTriangulation, Floats | None]],
    ) -> None: ...
    @property
    def simplices(self) -> Indices: ...
    def probe(self, heights: Floats) -> Probe: ...

class QuasiNewton:
    def __init__(
        self,
        objective: Objective,
        factor: Cholesky,
        heights: Floats,
        steps: int,
        observe: Callable[[Probe], None] | None,
    ) -> None: ...
    @property
    def here(self) -> Probe: ...
    def step(self) -> bool: ...

def springs(
    poles: Indices, coefficients: Floats, stiffness: Floats, n: int
) -> tuple[Indices, Floats]: ...
