from .._utils.typing import Flags, Floats, Indices

def carve(
    points: Floats,
    simplices: Indices,
    planes: Floats,
    n_walls: int,
    sizes: Indices,
    tolerance: float,
    width: float,
    limit: int,
) -> tuple[Floats, Indices, Indices, Indices]: ...
def merge_corners(simplices: Indices, numbers: Indices) -> tuple[Indices, Flags]: ...
