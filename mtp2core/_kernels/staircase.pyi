from .._utils.typing import Floats, Indices, Integers

def grid_constraints(
    xs: Floats, ys: Floats, first: Integers, last: Integers
) -> tuple[Indices, Floats]: ...
def make_supermodular(
    first: Integers, last: Integers, heights: Floats, centre_line: int, centre_place: int
) -> None: ...
