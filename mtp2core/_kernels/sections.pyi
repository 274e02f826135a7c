import numpy as np
from numpy.typing import NDArray

from .._typing import Floats, Indices, Integers

def cut(
    vertices: Floats,
    simplices: Indices,
    log_determinants: Floats,
    starts: Integers,
    stops: Integers,
    values: Floats,
    blur: Floats,
    sides: NDArray[np.int8],
    depths: Indices,
    solid: bool,
    pieces: Floats,
    log_volumes: Floats,
    owners: Integers,
) -> int: ...
