from .._utils.typing import Floats, Indices

def partition(
    points: Floats, simplices: Indices, normals: Floats, leaf_size: int, allowance: float
) -> tuple[int, Floats, Indices, Indices, float]: ...
def shortcuts(
    planes: Floats, children: Indices, root: int, band: float, low: Floats, high: Floats, bits: int
) -> Indices: ...
