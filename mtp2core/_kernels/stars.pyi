import numpy as np
from numpy.typing import NDArray

from .._typing import Floats, Indices
from .envelope import Envelope

def hinges(mesh: Envelope) -> tuple[Indices, Floats]: ...
def continuations(
    mesh: Envelope, on_grid: NDArray[np.uint8]
) -> tuple[Indices, Indices, Floats]: ...
