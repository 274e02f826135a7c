"""Checks of what callers pass to a distribution."""

import reprlib
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import as_floats, column_labels, whole_number
from .typing import Floats

Names = tuple[str, ...] | None
Axis = int | str


def query_rows(
    queries: ArrayLike, d: int, names: Names, name: str = "Z"
) -> tuple[Floats, tuple[int, ...]]:
    """C-contiguous (m, d) rows, and the shape that their m results should take."""
    array = as_floats(_in_fitted_order(queries, d, names, name), name, exact=False)
    if array.ndim <= 1 and (d == 1 or array.size == 0):
        array = array.reshape(*array.shape, d)
    if array.ndim == 0 or array.shape[-1] != d:
        hint = (
            f"; it looks transposed: pass {name}.T" if array.ndim == 2 and len(array) == d else ""
        )
        raise ValueError(
            f"{name} must have shape (m, {d}), one row a point, not {array.shape}{hint}"
        )
    return array.reshape(-1, d), array.shape[:-1]


def _in_fitted_order(queries: Any, d: int, names: Names, what: str) -> Any:
    """The fitted columns of labelled queries. Unlabelled ones go by position."""
    if isinstance(queries, list | tuple) and queries and _row_labels(queries[0], d, names):
        return [_in_fitted_order(row, d, names, what) for row in queries]

    if (labels := column_labels(queries)) is not None:
        positions = _positions(labels, d, names, what)
        if positions == list(range(len(labels))):
            return queries
        if hasattr(queries, "iloc"):
            return queries.iloc[:, positions]
        chosen = [labels[position] for position in positions]
        return queries.select(chosen) if hasattr(queries, "select") else queries[chosen]

    if (labels := _row_labels(queries, d, names)) is not None:
        if hasattr(queries, "iloc"):
            return queries.iloc[_positions(labels, d, names, what)]
        return [queries[position] for position in _positions(labels, d, names, what)]
    return queries


def _row_labels(row: Any, d: int, names: Names) -> list[Any] | None:
    """The labels of one point, if it is a record, a named tuple or a pandas Series."""
    if isinstance(row, np.void):
        return list(row.dtype.names or ())
    if isinstance(row, tuple):
        # Python renames a field that is no identifier, so a missing name proves nothing.
        fields = getattr(row, "_fields", ())
        return list(fields) if names and set(names) <= set(fields) else None
    # In one dimension a Series holds many points, unless its index has the column's name.
    is_series = hasattr(row, "iloc") and row.ndim == 1
    if is_series and (d > 1 or (names and row.index.dtype.kind == "O" and names[0] in row.index)):
        return list(row.index)
    return None


def _positions(labels: list[Any], d: int, names: Names, what: str) -> list[int]:
    """Where each fitted column is among the labelled ones."""
    in_order = list(range(len(labels)))
    texts = [str(label) for label in labels]
    if names is None:
        # The sample may have been a frame with the labels 0, 1, ..., or an array in this order.
        if labels == in_order or set(labels) != set(range(d)):
            return in_order
        fitted: list[Any] = list(range(d))
    else:
        unlabelled = labels == in_order and not set(texts) & set(names)
        if unlabelled or tuple(texts) == names:
            return in_order
        if all(texts.count(name) == 1 == names.count(name) for name in names):
            return [texts.index(name) for name in names]
        fitted = list(names)
    raise ValueError(
        f"the density has the columns {fitted}, but {what} has {reprlib.repr(labels)}: "
        f"rename or reorder them, or pass {what} as a plain array to go by position"
    )


def axis_numbers(axes: Axis | Iterable[Axis], d: int, names: Names) -> list[int]:
    """Distinct positions, from positions (negative ones count from the end) or names."""
    listed = [axes] if isinstance(axes, str) or not isinstance(axes, Iterable) else list(axes)
    numbers = [_axis_number(axis, d, names) for axis in listed]
    if not numbers:
        raise ValueError("axes is empty: give at least one")
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"{listed} gives an axis twice")
    return numbers


def _axis_number(axis: object, d: int, names: Names) -> int:
    if isinstance(axis, str):
        if names is None:
            raise ValueError(f"the sample had no column names: give a position, not {axis!r}")
        if names.count(axis) != 1:
            raise ValueError(f"{axis!r} must name exactly one of the columns {list(names)}")
        return names.index(axis)
    if isinstance(axis, bool) or not isinstance(axis, Integral):
        raise TypeError(f"an axis must be a position or a column name, not {axis!r}")
    if not -d <= int(axis) < d:
        raise ValueError(f"there is no axis {axis} in d = {d}: positions run from 0 to {d - 1}")
    return int(axis) % d


def probabilities(values: ArrayLike, name: str) -> Floats:
    """An array of numbers between 0 and 1."""
    array = as_floats(values, name)
    if not ((array >= 0) & (array <= 1)).all():
        raise ValueError(f"{name} must be between 0 and 1, such as 0.95, not {values!r}")
    return array


def checked_threads(n_threads: object) -> int | None:
    """A positive count, or None for the default."""
    return None if n_threads is None else whole_number(n_threads, "n_threads", 1)


def read_only(array: Any) -> Any:
    """A view of `array` that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view
