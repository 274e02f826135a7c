"""Checks of what callers pass to a distribution."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from . import containers
from .checks import as_floats, is_integer, proportion, real_number, scalar, whole_number
from .errors import warn_caller
from .typing import Floats

Names = tuple[str, ...] | None
Axis = int | str
Share = float | Literal["auto"]  # the weight of the Gaussian that gives a fit tails


def query_rows(
    queries: ArrayLike, d: int, names: Names, name: str = "Z"
) -> tuple[Floats, tuple[int, ...]]:
    """C-contiguous (m, d) rows, and the shape that their m results should take."""
    array = _in_fitted_order(queries, d, names, name)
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


def _in_fitted_order(queries: Any, d: int, names: Names, what: str) -> Floats:
    """The values of the fitted columns of labelled queries. Unlabelled ones go by position."""
    queries, columns = containers.computed(queries), None
    if type(queries) is np.ndarray and not queries.dtype.names:
        pass
    elif containers.is_data_array(queries) and queries.ndim > 1:
        queries = _data_array_in_order(queries, d, names, what)
    elif (labels := containers.column_labels(queries)) is not None:
        columns = _positions(labels, d, names, what)
    elif isinstance(queries, list | tuple) and queries and _point_labels(queries[0], d, names):
        queries = [_point_in_order(point, d, names, what) for point in queries]
    else:
        queries = _point_in_order(queries, d, names, what)
    return as_floats(queries, what, exact=False, columns=columns)


def _data_array_in_order(array: Any, d: int, names: Names, what: str) -> Any:
    """An xarray with the fitted columns along its last dimension.

    They are taken from the dimension whose labels hold their names, or else from the last.
    """
    labels = {dimension: containers.dimension_labels(array, dimension) for dimension in array.dims}
    named = [
        dimension
        for dimension, along in labels.items()
        if names and along and {label for label in along if isinstance(label, str)} >= set(names)
    ]
    dimension = (named or array.dims)[-1]
    if (along := labels[dimension]) is None:
        return array
    return array.transpose(..., dimension)[..., _positions(along, d, names, what)]


def _point_in_order(point: Any, d: int, names: Names, what: str) -> Any:
    """The fitted columns of one labelled point. Anything else is returned as it is."""
    if (labels := _point_labels(point, d, names)) is None:
        return point
    positions = _positions(labels, d, names, what)
    if hasattr(point, "iloc"):
        return point.iloc[positions]
    return [point[position] for position in positions]


def _point_labels(point: Any, d: int, names: Names) -> list[Any] | None:
    """The labels of one point: a record, a named tuple, a table's row or a labelled vector."""
    if isinstance(point, np.void | np.ndarray):
        return list(point.dtype.names) if point.dtype.names and point.ndim == 0 else None
    if isinstance(point, tuple):
        # Python renames a field that is no identifier, so a missing name proves nothing.
        fields = getattr(point, "_fields", ())
        return list(fields) if names and set(names) <= set(fields) else None
    if containers.is_table_row(point):
        return list(point.colnames)
    if getattr(point, "ndim", None) != 1 or (index := containers.row_index(point)) is None:
        return None
    # In one dimension a vector holds many points, unless its index has the column's name.
    is_point = d > 1 or (names and index.dtype.kind == "O" and names[0] in index)
    return list(index) if is_point else None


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
    """Distinct positions, from a caller's positions (negative ones count from the end) or names."""
    axes = scalar(axes, "an axis")
    listed = [axes] if isinstance(axes, str) or not isinstance(axes, Iterable) else list(axes)
    numbers = [_axis_number(axis, d, names) for axis in listed]
    if not numbers:
        raise ValueError("axes is empty: give at least one")
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"{listed} gives an axis twice")
    return numbers


def _axis_number(axis: Any, d: int, names: Names) -> int:
    """The position of one axis. An integer is a position, even if it is also a column's label."""
    axis = scalar(axis, "an axis")
    if isinstance(axis, str):
        if names is None:
            raise ValueError(f"the sample had no column names: give a position, not {axis!r}")
        if names.count(axis) != 1:
            raise ValueError(f"{axis!r} must name exactly one of the columns {list(names)}")
        return names.index(axis)
    if not is_integer(axis):
        raise TypeError(f"an axis must be a position or a column name, not {axis!r}")

    position = int(axis)
    namesake = next((name for name in names or () if name in (f"{position}", f"{position}.0")), "")
    hint = f"; for the column labelled {namesake}, pass the text {namesake!r}" if namesake else ""
    if not -d <= position < d:
        raise ValueError(
            f"there is no axis {position} in d = {d}: positions run from 0 to {d - 1}{hint}"
        )
    if names and namesake and names[position] != namesake:
        warn_caller(
            f"the axis {position} was read as a position, which is the column labelled "
            f"{names[position]} (pass the text {names[position]!r} to say so){hint}"
        )
    return position % d


def given_values(given: Mapping[Any, float], d: int, names: Names) -> dict[int, float]:
    """The finite value of each axis that a caller conditions on, by position. One is left free."""
    if not isinstance(given, Mapping):
        raise TypeError(f"given must be a mapping such as {{0: 1.5}}, not {given!r}")
    positions = axis_numbers(given, d, names) if given else []
    if len(positions) == d:
        raise ValueError("given fixes every axis: leave one free, or use logpdf")
    values = {}
    for position, (axis, value) in zip(positions, given.items(), strict=True):
        name = f"the value of axis {axis!r}"
        values[position] = real_number(value, name, allow_bool=True)
        if not math.isfinite(values[position]):
            raise ValueError(f"{name} must be finite, not {value}")
    return values


def probabilities(values: ArrayLike, name: str) -> Floats:
    """An array of numbers between 0 and 1."""
    array = as_floats(values, name)
    if not ((array >= 0) & (array <= 1)).all():
        raise ValueError(f"{name} must be between 0 and 1, such as 0.95, not {values!r}")
    return array


def tail_share(value: object, name: str) -> Share:
    """A number from 0 to 1, or "auto"."""
    if not isinstance(value, str):
        return proportion(value, name)
    if value != "auto":
        raise TypeError(f"{name} must be a number from 0 to 1, or 'auto', not {value!r}")
    return "auto"


def checked_threads(n_threads: object) -> int | None:
    """A positive count, or None for the default."""
    return None if n_threads is None else whole_number(n_threads, "n_threads", 1)


def read_only(array: Any) -> Any:
    """A view of `array` that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view
