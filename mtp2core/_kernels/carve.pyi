from .._utils.typing import Floats, Indices

def carve(
    points: Floats,
    simplices: Indices,
    planes: Floats,
    n_walls: int,
    sizes: Indices,
    tolerance: float,
    limit: int,
) -> tuple[Floats, Indices, Indices, Indices]: ...
