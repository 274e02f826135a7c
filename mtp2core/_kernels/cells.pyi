import numpy as np
from numpy.typing import NDArray

from .._utils.typing import Floats, Integers

def accumulate(
    points: Floats,
    weights: Floats | None,
    origin: Floats,
    scale: Floats,
    to_cells: Floats,
    open_cells: NDArray[np.uint8],
) -> tuple[Floats, Integers]: ...
def split(
    points: Floats, slopes: Floats, weights: Floats, count: int
) -> tuple[Integers, Integers]: ...
