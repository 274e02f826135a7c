from collections.abc import Callable

from .._utils.typing import Floats, Indices

MAX_DIMENSION: int
PATHS: tuple[str, ...]

class Integrator:
    n_points: int
    n_pairs: int
    def __init__(self, function: Callable[..., float], n_points: int, n_pairs: int) -> None: ...

class OverSimplices(Integrator):
    def __init__(
        self, simplices: Indices, determinants: Floats, slots: Indices, n_points: int, n_pairs: int
    ) -> None: ...

def integrate(
    simplices: Indices,
    determinants: Floats,
    slots: Indices | None,
    heights: Floats,
    masses: Floats | None,
    gradient: Floats | None,
    hessian: Floats | None,
    path: int = ...,
) -> float: ...
def determinants(points: Floats, simplices: Indices) -> Floats: ...
def merge_pairs(simplices: Indices, n_points: int) -> tuple[Indices, Indices]: ...
