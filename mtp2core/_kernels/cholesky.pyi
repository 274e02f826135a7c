from .._utils.typing import Floats, Indices, Integers

class Cholesky:
    entries: int
    operations: float
    halved: bool
    threaded: bool
    def __init__(
        self,
        start: Integers,
        neighbours: Indices,
        front_of: Indices,
        parents: Indices,
        halves: tuple[int, int],
        lanes: int = 8,
    ) -> None: ...
    def allocate(self, edges: Indices, n_threads: int = 1) -> None: ...
    def factorise(self, values: Floats) -> None: ...
    def divide(self, x: Floats) -> None: ...
