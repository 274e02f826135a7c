"""Checks of what callers pass to a distribution."""

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Floats

Names = tuple[str, ...] | None


def real_array(values: ArrayLike, what: str) -> Floats:
    """`values` as float64, refusing whatever the conversion would change silently."""
    if np.ma.is_masked(values):
        raise ValueError(f"{what} has masked values: drop them, or fill them with NaN")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{what} is not a rectangular array: {error}") from None
    if array.dtype.kind == "O" and not any(
        item is None or isinstance(item, str | bytes | complex) for item in array.flat
    ):
        try:
            return array.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{what} must hold real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{what} must hold real numbers, not values of type {array.dtype}")
    return array.astype(np.float64, copy=False)


def query_rows(queries: ArrayLike, d: int, names: Names) -> tuple[Floats, tuple[int, ...]]:
    """C-contiguous (m, d) rows, and the shape that their m results should take."""
    array = real_array(_in_fitted_order(queries, names), "Z")
    if array.ndim <= 1 and (d == 1 or array.size == 0):
        array = array.reshape(*array.shape, d)
    if array.ndim == 0 or array.shape[-1] != d:
        hint = "; it looks transposed, so pass Z.T" if array.ndim == 2 and len(array) == d else ""
        raise ValueError(f"Z must have shape (m, {d}), one row a point, not {array.shape}{hint}")
    return np.require(array.reshape(-1, d), requirements="CA"), array.shape[:-1]


def _in_fitted_order(queries: Any, names: Names) -> Any:
    """The fitted columns of a labelled data frame. Anything else goes by position."""
    columns = list(getattr(queries, "columns", ()))
    if names is None or not any(isinstance(column, str) for column in columns):
        return queries
    labels = [str(column) for column in columns]
    if tuple(labels) == names:
        return queries
    if any(labels.count(name) != 1 or names.count(name) != 1 for name in names):
        raise ValueError(
            f"the density has the columns {list(names)}, but Z has {labels}: "
            "rename them, or pass Z.to_numpy() to go by position"
        )
    return queries[[columns[labels.index(name)] for name in names]]


def whole_number(value: Any, what: str, least: int) -> int:
    """`value` as an int of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{what} must be an integer, not {value!r}")
    number = operator.index(value)
    if number < least:
        raise ValueError(f"{what} must be at least {least}, not {number}")
    return number


def read_only(array: Any) -> Any:
    """A view of `array` that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view
