from .._utils.typing import Floats, Indices

def match(
    pairs: Indices, hessian: Floats, excess: Floats, most: float, enough: float, sweeps: int
) -> tuple[Floats, Floats]: ...
