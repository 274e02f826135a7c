from .._utils.typing import Floats, Indices

def to_csr(
    poles: Indices, coefficients: Floats, n_poles: int
) -> tuple[Floats, Indices, Indices]: ...
def concavity_rows(
    centres: Indices, corners: Indices, barycentric: Floats
) -> tuple[Indices, Floats]: ...
