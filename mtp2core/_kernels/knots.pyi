import numpy as np
from numpy.typing import NDArray

from .._utils.typing import Floats, Integers

def spread(values: Floats, weights: Floats, knots: Integers) -> Floats: ...
def settle(
    values: Floats, knots: Integers, weights: Floats, heights: Floats
) -> tuple[int, float, float]: ...
def scan(
    values: Floats,
    weights: Floats,
    is_binned: NDArray[np.uint8],
    knots: Integers,
    heights: Floats,
    middle: int,
) -> tuple[Floats, Integers, Floats, Floats]: ...
