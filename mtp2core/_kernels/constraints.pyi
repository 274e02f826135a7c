from .._utils.typing import Floats, Indices

def compressed(
    poles: Indices, coefficients: Floats, n_poles: int
) -> tuple[Floats, Indices, Indices]: ...
