from .._utils.typing import Floats, Indices

class Cubes:
    def __init__(self, points: Indices, neighbours: Indices) -> None: ...
    def list_pairs(self, bottoms: Indices, limit: int, pairs: Indices | None = None) -> int: ...
    def integrate(
        self,
        bottoms: Indices,
        heights: Floats,
        masses: Floats,
        gradient: Floats | None = None,
        hessian: Floats | None = None,
    ) -> None: ...
    def choose_chains(
        self, bottoms: Indices, heights: Floats, uniforms: Floats, chains: Indices
    ) -> None: ...
