from collections.abc import Callable

from .._utils.typing import Floats, Indices, Integers

MAX_DIMENSION: int
PATHS: tuple[str, ...]

class Integrator:
    n_points: int
    n_pairs: int
    def __init__(self, function: Callable[..., float], n_points: int, n_pairs: int) -> None: ...
    def __call__(
        self, heights: Floats, gradient: Floats | None = None, hessian: Floats | None = None
    ) -> float: ...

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
def fine_determinants(points: Floats, simplices: Indices) -> Floats: ...
def renumber(simplices: Indices) -> tuple[Integers, Indices]: ...
def merge_pairs(simplices: Indices, n_points: int) -> tuple[Indices, Indices]: ...
