from .._utils.typing import Floats, Indices

def edge_mass_centres(
    poles: Floats, values: Floats, edges: Indices
) -> tuple[Indices, Floats, Floats, Floats]: ...
