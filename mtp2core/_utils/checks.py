"""Turn a caller's arguments into arrays and numbers that kernels can trust, or say why not."""

import math
import numbers
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from . import containers
from .containers import column_labels
from .errors import warn_caller
from .typing import Floats

EXACT_INTEGERS = 2**53  # float64 holds every integer up to this size, and only some beyond

_NOT_REAL = {
    "c": "complex numbers; pass their real part, or the two parts as two columns",
    "U": "text; convert it to numbers, or leave it out",
    "S": "bytes; convert them to numbers, or leave them out",
    "T": "text; convert it to numbers, or leave it out",
    "M": "dates; convert them to numbers, such as days since the first",
    "m": "durations; convert them to numbers, such as seconds",
}


def as_floats(
    values: object,
    name: str,
    *,
    exact: bool = True,
    warn_of_units: bool = True,
    columns: Sequence[int] | None = None,
) -> Floats:
    """A read-only, C-contiguous float64 array of the same shape, copied only if it must be.

    NaN and infinities pass, a data frame's nulls become NaN, and a masked entry is refused. With
    `exact`, so is an integer that float64 would round. Of a table, only the `columns` at the given
    positions are read. `name` is how messages refer to the values.
    """
    if issparse(values):
        raise TypeError(f"{name} is a sparse matrix; pass {name}.toarray()")
    units: list[str] = []
    values = containers.computed(values)
    labels = None if containers.is_data_array(values) else column_labels(values)
    if labels is None:
        array = _real(_as_array(values, name, units), name, exact)
    else:
        positions = range(len(labels)) if columns is None else columns
        chosen = [(position, labels[position]) for position in positions]
        array = _table_floats(values, chosen, name, exact, units)
    if units and warn_of_units:
        _warn_of_units(name, units)
    array = np.require(array, np.float64, ["C", "A", "E"]).view()
    array.flags.writeable = False
    return array


def as_table(values: object, name: str) -> Floats:
    """`as_floats` with the shape (n, d), n ≥ 1 and d ≥ 1. A vector is one column."""
    table = as_floats(values, name)
    if table.ndim not in (1, 2):
        raise ValueError(
            f"{name} must have the shape (n, d), one row a point, but has the shape {table.shape}"
        )
    if table.size == 0:
        raise ValueError(f"{name} is empty: its shape is {table.shape}")
    if table.ndim == 1 and column_labels(values) is not None:  # a table of scalars is one row
        return table[None]
    return table.reshape(len(table), -1)


def as_points(values: object, name: str) -> Floats:
    """`as_table` with finite entries."""
    points = as_table(values, name)
    require_finite(points, name, column_names(values))
    return points


def require_finite(table: Floats, name: str, names: Sequence[str] | None = None) -> None:
    """Refuse an (n,) or (n, d) array that holds NaN or an infinity."""
    if not np.isfinite(table).all():
        raise not_finite(table, name, names)


def not_finite(table: Floats, name: str, names: Sequence[str] | None = None) -> ValueError:
    """The error that names the first NaN or infinity of an array that has one."""
    bad = ~np.isfinite(table)
    place = np.unravel_index(bad.argmax(), bad.shape)
    what = "a missing value (NaN)" if np.isnan(table[place]) else f"{table[place]}"
    where = f"row {place[0]}"
    if table.ndim == 2:
        where += f", {column_label(int(place[1]), names)}"
    others = np.count_nonzero(bad.reshape(len(bad), -1).any(axis=1)) - 1
    more = f", and {others:,} more of its rows are not finite" if others else ""
    return ValueError(
        f"{name} has {what} at {where} (counting from 0){more}; drop such rows or fill them in"
    )


def column_names(values: object) -> tuple[str, ...] | None:
    """The labels of a frame, structured array or named series, unless they are only positions."""
    if (labels := column_labels(values)) is not None:
        if labels != list(range(len(labels))):
            return tuple(map(str, labels))
    elif isinstance(label := getattr(values, "name", None), str) and label:
        is_dask_array = hasattr(values, "numblocks")  # whose name is a key to its graph
        return (label,) if len(getattr(values, "shape", ())) == 1 and not is_dask_array else None
    return None


def with_names(points: Floats, names: Sequence[str]) -> NDArray[Any]:
    """C-contiguous (n, d) points as a structured array, if their names can be its fields."""
    if not all(names) or len(set(names)) < len(names):
        return points
    return points.view([(name, np.float64) for name in names])[:, 0]


def column_label(axis: int, names: Sequence[str] | None) -> str:
    """How a message refers to a column."""
    return f"column {axis}" if names is None else f"column {names[axis]!r}"


def warn_if_indexes_differ(X: object, weights: object, name: str = "weights") -> None:
    """Warn that rows and weights are paired by position, if their labels would pair otherwise."""
    of_rows, of_weights = containers.row_index(X), containers.row_index(weights)
    if of_rows is None or of_weights is None:
        return
    of_rows, of_weights = containers.computed(of_rows), containers.computed(of_weights)
    if hasattr(of_rows, "equals") and not of_rows.equals(of_weights):
        warn_caller(
            f"X and {name} have different indexes, and were paired by position, not by label; "
            f"to go by label pass {name}.loc[X.index], and to go by position pass a plain array"
        )


def scalar(value: Any, name: str) -> Any:
    """The content of a 0-d array of any library. Any other value is returned as it is."""
    if isinstance(value, np.generic) or getattr(value, "ndim", None) != 0:
        return value
    units: list[str] = []
    value = containers.unwrapped(value, units)
    if containers.first_masked_row(value) is not None:
        raise ValueError(f"{name} is masked; give a number")
    if units:
        _warn_of_units(name, units)
    return np.asarray(value)[()]


def is_real(value: object) -> bool:
    """Whether this is one real number. NumPy counts a duration among its integers; we do not."""
    return isinstance(value, numbers.Real) and not isinstance(value, np.timedelta64)


def is_integer(value: object) -> bool:
    """Whether this is one integer, and neither a truth value nor a duration."""
    return is_real(value) and isinstance(value, numbers.Integral) and not isinstance(value, bool)


def real_number(value: object, name: str, *, allow_bool: bool = False) -> float:
    """A float, from a real number or a 0-d array of one. It may be NaN or infinite."""
    number = scalar(value, name)
    if not (allow_bool if isinstance(number, bool | np.bool_) else is_real(number)):
        raise TypeError(f"{name} must be a number, not {value!r}")
    return float(number)


def positive_number(value: object, name: str) -> float:
    """A finite float above zero."""
    number = real_number(value, name)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return number


def proportion(value: object, name: str) -> float:
    """A float from 0 to 1."""
    number = real_number(value, name)
    if not 0 <= number <= 1:
        raise ValueError(f"{name} must be between 0 and 1, such as 0.05, not {value}")
    return number


def whole_number(value: object, name: str, least: int = 1) -> int:
    """An int of at least `least`."""
    number = scalar(value, name)
    if not is_integer(number):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(number) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(number)


def one_of(value: object, name: str, choices: Sequence[str]) -> str:
    """One of the given words."""
    if isinstance(value, str) and value in choices:
        return str(value)
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def _warn_of_units(name: str, units: list[str]) -> None:
    """Warn that the argument `name` had these units, and has lost them."""
    listed = ", ".join(map(repr, dict.fromkeys(units)))
    warn_caller(
        f"{name} has units ({listed}), which were dropped and not converted: a density knows only "
        "numbers, so express the sample and every query in the same units, and pass their values"
    )


def _table_floats(
    table: Any, columns: list[tuple[int, Any]], name: str, exact: bool, units: list[str]
) -> Floats:
    """The (n, k) values of a table's `columns`, each given by its position and its label.

    It goes column by column, because a table's own conversion casts dates and rounds integers.
    """
    floats = np.empty((0, 0))
    for axis, (position, label) in enumerate(columns):
        where = f"column {label!r} of {name}"
        column = containers.column(table, position, label)
        array = _real(_as_array(column, where, units), where, exact)
        if array.ndim > 1:
            raise TypeError(f"{where} holds sequences; give each number a column of its own")
        dimensions = tuple(column.dims) if containers.is_data_array(column) else None
        if axis == 0:
            floats, first_dimensions = np.empty((*array.shape, len(columns))), dimensions
        elif dimensions != first_dimensions or array.shape != floats.shape[:-1]:
            raise ValueError(f"{where} does not have the same rows as column {columns[0][1]!r}")
        floats[..., axis] = array
    return floats


def _as_array(values: Any, name: str, units: list[str]) -> NDArray[Any]:
    """A plain array with nothing masked or rounded. Units that it drops are added to `units`."""
    values = containers.unwrapped(values, units)
    if (row := containers.first_masked_row(values)) is not None:
        raise ValueError(
            f"{name} has masked values, the first in row {row} (counting from 0); "
            "drop those rows, as numpy.ma.compress_rows does, or fill them in"
        )
    nested = isinstance(values, (list, tuple))
    if hasattr(values, "to_list") and "Int128" in str(getattr(values, "dtype", "")):
        return np.array(values.to_list(), dtype=object)  # polars cannot hand these to NumPy
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"the rows of {name} must all have the same length") from error
    if array.ndim == 0 and array.dtype.kind in "OUS" and not isinstance(values, numbers.Number):
        raise TypeError(f"{name} must be an array of numbers, not {type(values).__name__}")
    if nested and array.dtype.kind == "f" and (np.abs(array) >= np.float64(EXACT_INTEGERS)).any():
        return np.array(values, dtype=object)  # integers beside floats have just been rounded
    if hasattr(values, "isna") and array.dtype.kind == "O":
        return np.where(values.isna(), None, array)  # type: ignore[call-overload]
    return array


def _real(array: NDArray[Any], name: str, exact: bool) -> NDArray[Any]:
    """The array, in a type that converts to float64. With `exact`, it does so without rounding."""
    kind = array.dtype.kind
    if kind == "O":
        floats = [_real_object(item, name, exact) for item in array.flat]
        return np.array(floats, dtype=np.float64).reshape(array.shape)
    if kind not in "biuf":
        raise TypeError(f"{name} holds {_NOT_REAL.get(kind, array.dtype)}")
    wide = exact and kind in "iu" and array.size > 0
    if wide and max(int(array.max()), -int(array.min())) > EXACT_INTEGERS:
        with np.errstate(invalid="ignore"):
            rounded = array.astype(np.float64).astype(array.dtype) != array
        # The top integer rounds out of range, and some processors cast it back to itself.
        rounded |= array == np.iinfo(array.dtype).max
        if rounded.any():
            raise _inexact(int(array[rounded][0]), name)
    return array


def _real_object(item: Any, name: str, exact: bool) -> float:
    """One entry of an array of objects, as a float. None is a missing value."""
    if item is None:
        return math.nan
    item = scalar(item, name)
    if isinstance(item, (list, tuple, np.ndarray)):
        raise ValueError(f"{name} holds sequences in place of numbers; stack them into one array")
    if not (is_real(item) or isinstance(item, (Decimal, np.bool_))):
        what = "the text" if isinstance(item, str) else f"the {type(item).__name__}"
        raise TypeError(
            f"{name} holds {what} {item!r}; convert it to real numbers, or leave it out"
        )
    try:
        value = float(item)
    except OverflowError:
        raise ValueError(f"{name} holds a number too large for float64; rescale it") from None
    if exact and isinstance(item, numbers.Integral) and int(value) != int(item):
        raise _inexact(int(item), name)
    return value


def _inexact(integer: int, name: str) -> ValueError:
    """The error for an integer that float64 would round."""
    return ValueError(
        f"{name} holds the integer {integer}, which float64 cannot hold exactly; "
        "subtract an offset, or convert to float yourself to accept the rounding"
    )
