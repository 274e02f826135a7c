from .._utils.typing import Floats, Indices

def hearts(
    poles: Floats, values: Floats, edges: Indices
) -> tuple[Indices, Floats, Floats, Floats]: ...
