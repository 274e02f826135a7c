from .._utils.typing import Floats, Indices
from .integral import Integrator

class Clipped(Integrator):
    def __init__(
        self,
        whole: Integrator,
        pieces: Integrator,
        pairs: Indices,
        cut: Indices,
        sources: Indices,
        barycentric: Floats,
    ) -> None: ...
    def lift(self, heights: Floats) -> Floats: ...

def kuhn_barycentric(
    vertices: Floats,
    origin: Floats,
    step: Floats,
    points: Indices,
    simplices: Indices,
    sources: Indices,
) -> Floats: ...
