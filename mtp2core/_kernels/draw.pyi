from .._utils.typing import Floats, Indices

def draw(
    points: Floats,
    simplices: Indices,
    scales: Floats,
    cumulative: Floats,
    guide: Indices,
    uniforms: Floats,
    exponentials: Floats,
    out: Floats,
) -> int: ...
