from .._utils.typing import Floats, Indices

class Triangulator:
    def __init__(self, points: Floats, seed: Indices, hats: Floats, limit: int) -> None: ...
    def triangulate(
        self, heights: Floats, flat: float, level: float
    ) -> tuple[Indices, Floats] | None: ...
