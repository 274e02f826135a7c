from .._typing import Floats, Indices, Integers

class Cholesky:
    entries: int
    operations: float
    def __init__(
        self,
        start: Integers,
        neighbours: Indices,
        order: Indices,
        bounds: Indices,
        parents: Indices,
        lanes: int = 8,
    ) -> None: ...
    def allocate(self) -> None: ...
    def slots(self, pairs: Indices) -> Integers: ...
    def factorise(self, slots: Integers, terms: Floats) -> None: ...
    def divide(self, x: Floats) -> None: ...
