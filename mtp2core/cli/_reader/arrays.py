"""Files whose columns have types already, and of those NumPy's .npy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from tokenize import TokenError
from typing import Any

import numpy as np

from ..._utils.checks import as_floats
from ..._utils.typing import Floats
from .layout import clean_label
from .sheet import Heading, Kind
from .source import ByteSource

MAX_WIDTH = 1000  # columns; a wider array with fewer rows than columns is taken to be transposed

_NUMPY_KINDS: dict[str, Kind] = {"f": "numbers", "i": "numbers", "u": "numbers", "b": "booleans"}


class TypedSheet(ABC):
    """A `Sheet` of `length` rows, whose format supplies one column at a time."""

    def __init__(
        self, labels: list[str], kinds: list[Kind], length: int, index: Collection[int] = ()
    ) -> None:
        if length <= 0 or not labels:
            raise ValueError("the file has no rows of data")
        self.heading = Heading.of([clean_label(label) for label in labels], index)
        self.kinds = kinds
        self._length = length

    @abstractmethod
    def _column(self, axis: int, name: str) -> Floats:
        """The values of a column of numbers, with NaN for a null. Messages call it `name`."""

    def read(self, axes: list[int]) -> Floats:
        values = np.empty((self._length, len(axes)))
        for k, axis in enumerate(axes):
            name = f"column {self.heading.names[axis]!r}"
            if self.kinds[axis] not in ("numbers", "booleans"):
                raise ValueError(f"{name} does not hold real numbers; leave it out of --columns")
            values[:, k] = self._column(axis, name)
        values[np.isinf(values)] = np.nan
        return values

    def place(self, row: int) -> str:
        return f"row {row} (counting from 0)"

    def fault(self, row: int, axis: int) -> str:
        name = self.heading.names[axis]
        return f"{self.place(row)}, column {name!r}: the value is missing or not finite"

    def check_summaries(self, points: Floats) -> None:
        """Only spreadsheets end in rows of totals."""
        return


class NumpySheet(TypedSheet):
    """A vector, a matrix with one row a point, or a vector of records."""

    def __init__(self, source: ByteSource) -> None:
        array = _load_array(source)
        fields = array.dtype.names
        if array.ndim not in ((1,) if fields else (1, 2)):
            raise ValueError(f"the array has the shape {array.shape}; save one row a point")
        if array.nbytes == 0:
            raise ValueError("the file has no rows of data")
        if array.ndim == 2 and array.shape[1] > max(len(array), MAX_WIDTH):
            raise ValueError(f"the array has the shape {array.shape}; save its transpose, X.T")

        if fields:
            self._columns = [array[field] for field in fields]
        else:
            self._columns = list(array.reshape(len(array), -1).T)
        kinds: list[Kind] = [
            _NUMPY_KINDS.get(column.dtype.kind, "text") if column.ndim == 1 else "text"
            for column in self._columns
        ]
        super().__init__(list(fields or [""] * len(kinds)), kinds, len(array))

    def _column(self, axis: int, name: str) -> Floats:
        return as_floats(self._columns[axis], name)


def _load_array(source: ByteSource) -> Any:
    """The header is checked against the size of the file before anything is allocated."""
    npy = np.lib.format
    with source.open() as stream:
        try:
            major, _ = npy.read_magic(stream)
            read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
            shape, _, dtype = read_header(stream)
            spare = source.size - stream.tell() - math.prod(shape) * dtype.itemsize
            if spare == 0 and not dtype.hasobject:
                stream.seek(0)
                return npy.read_array(stream, allow_pickle=False)
        except (ValueError, TypeError, OverflowError, SyntaxError, TokenError):
            raise ValueError("the header of the .npy file is damaged; save it again") from None
    if dtype.hasobject:
        raise ValueError("the array holds objects, which are unsafe to load; save X.astype(float)")
    if spare > 0:
        raise ValueError("the .npy file goes on after its array; save all the rows as one array")
    raise ValueError("the .npy file is damaged or cut short; save it again")
