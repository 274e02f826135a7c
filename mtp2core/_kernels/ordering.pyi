from .._typing import Floats, Indices, Integers

def adjacency(
    size: int, pairs: Indices, indptr: Indices, indices: Indices
) -> tuple[Integers, Indices]: ...
def dissect(
    start: Integers, neighbours: Indices, points: Floats
) -> tuple[Indices, Indices, Indices]: ...
