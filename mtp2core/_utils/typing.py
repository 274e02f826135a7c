"""Names for the array types that pass between modules."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Table = NDArray[np.float64] | NDArray[np.float32]  # (n, d) rows, aligned, with any strides

Shape = Literal["mtp2", "llc", "logconcave"]
Method = Literal["newton", "frank-wolfe"]
Oracle = Literal["osqp", "lp"]
