from .._utils.typing import Floats, Indices

MAX_DIMENSION: int
PATHS: tuple[str, ...]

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
