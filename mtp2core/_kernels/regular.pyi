from .._utils.typing import Floats, Indices

class Triangulator:
    def __init__(
        self, points: Floats, flat: float, blurs: Floats, anchor: int, limit: int
    ) -> None: ...
    def triangulate(
        self, heights: Floats, looseness: float, level: float
    ) -> tuple[Indices, Floats] | None: ...
