from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._utils.typing import Floats, Indices, Integers, Table

RasterArrays: TypeAlias = tuple[Floats, Floats, NDArray[np.uint16], Integers, int, float]

def cells_of(table: Table, raster: RasterArrays) -> Indices: ...
def accumulate(
    table: Table,
    weights: Floats | None,
    raster: RasterArrays,
    slots: Indices,
    count: int,
    origin: Floats,
    scale: Floats,
) -> tuple[Floats, Integers]: ...
