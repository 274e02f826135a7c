import numpy as np
from numpy.typing import NDArray

from .._utils.typing import Flags, Floats, Indices, Table

def mark(table: Table, origin: Floats, scale: Floats, marks: Indices) -> None: ...
def meet_marks(simplices: Indices, ranges: NDArray[np.int16], marks: Indices) -> Flags: ...
