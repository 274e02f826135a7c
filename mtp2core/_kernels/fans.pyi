from .._utils.typing import Floats, Indices

def edge_concavity_constraints(
    points: Floats, triangles: Indices, most: int
) -> tuple[Indices, Floats]: ...
