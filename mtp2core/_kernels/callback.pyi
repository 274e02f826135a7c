from .._utils.typing import Floats, Indices, Integers
from .locate import Index

class SimplexFunction:
    def __init__(self, index: Index, heights: Floats, d: int) -> None: ...
    @property
    def addresses(self) -> tuple[int, int]: ...

class LatticeFunction:
    def __init__(
        self,
        origin: Floats,
        step: Floats,
        margin: Floats,
        bounds: Integers,
        points: Indices,
        heights: Floats,
    ) -> None: ...
    @property
    def addresses(self) -> tuple[int, int]: ...
