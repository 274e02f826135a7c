from .._utils.typing import Floats, Indices

class IncrementalHull:
    def __init__(
        self, points: Floats, wall_thickness: float, roundings: Floats, anchor: int, limit: int
    ) -> None: ...
    def triangulate(
        self, heights: Floats, wall_factor: float, height_rounding: float
    ) -> tuple[Indices, Floats] | None: ...
