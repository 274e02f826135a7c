"""Turn a caller's arguments into arrays and numbers that kernels can trust, or say why not."""

import math
import numbers
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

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


def as_floats(values: object, name: str, *, exact: bool = True) -> Floats:
    """A read-only, C-contiguous float64 array of the same shape, copied only if it must be.

    NaN and infinities pass, and a data frame's nulls become NaN. With `exact`, an integer that
    float64 would round is refused.
    """
    if issparse(values):
        raise TypeError(f"{name} is a sparse matrix; pass {name}.toarray()")
    labels = column_labels(values)
    if labels is None:
        array = _real(_as_array(values, name), name, exact)
    else:
        array = _frame_floats(values, labels, name, exact)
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
        return (label,) if len(getattr(values, "shape", ())) == 1 else None
    return None


def with_names(points: Floats, names: Sequence[str]) -> NDArray[Any]:
    """C-contiguous (n, d) points as a structured array, if their names can be its fields."""
    if not all(names) or len(set(names)) < len(names):
        return points
    return points.view([(name, np.float64) for name in names])[:, 0]


def column_label(axis: int, names: Sequence[str] | None) -> str:
    """How a message refers to a column."""
    return f"column {axis}" if names is None else f"column {names[axis]!r}"


def positive_number(value: object, name: str) -> float:
    """A finite float above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return float(value)


def proportion(value: object, name: str) -> float:
    """A float from 0 to 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 <= float(value) <= 1:
        raise ValueError(f"{name} must be between 0 and 1, such as 0.05, not {value}")
    return float(value)


def whole_number(value: object, name: str, least: int = 1) -> int:
    """An int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def one_of(value: object, name: str, choices: Sequence[str]) -> str:
    """One of the given words."""
    if isinstance(value, str) and value in choices:
        return str(value)
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def column_labels(values: Any) -> list[Any] | None:
    """The column labels of a data frame or a structured array, and None for anything else."""
    if isinstance(values, np.ndarray):
        return list(values.dtype.names) if values.dtype.names and values.ndim == 1 else None
    if hasattr(type(values), "columns") and hasattr(values, "to_numpy"):
        return list(values.columns)
    if hasattr(type(values), "column_names"):  # an Arrow table
        return list(values.column_names)
    return None


def _frame_floats(frame: Any, labels: list[Any], name: str, exact: bool) -> Floats:
    """Column by column, because a frame's own conversion casts dates and rounds integers."""
    table = np.empty((len(frame), len(labels)))
    for axis, label in enumerate(labels):
        column = frame.iloc[:, axis] if hasattr(frame, "iloc") else frame[label]
        where = f"column {label!r} of {name}"
        array = _real(_as_array(column, where), where, exact)
        if array.ndim != 1:
            raise TypeError(f"{where} holds sequences; give each number a column of its own")
        table[:, axis] = array
    return table


def _as_array(values: Any, name: str) -> NDArray[Any]:
    nested = isinstance(values, (list, tuple))
    for number, part in enumerate(values if nested else [values]):
        if isinstance(part, np.ma.MaskedArray) and np.ma.is_masked(part):
            row = number if nested else np.argwhere(np.atleast_1d(part.mask))[0, 0]
            raise ValueError(
                f"{name} has masked values, the first in row {row} (counting from 0); "
                "drop those rows, as numpy.ma.compress_rows does, or fill them in"
            )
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


def _real_object(item: object, name: str, exact: bool) -> float:
    if item is None:
        return math.nan
    if isinstance(item, (list, tuple, np.ndarray)):
        raise ValueError(f"{name} holds sequences in place of numbers; stack them into one array")
    if not isinstance(item, (numbers.Real, Decimal, np.bool_)):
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
    return ValueError(
        f"{name} holds the integer {integer}, which float64 cannot hold exactly; "
        "subtract an offset, or convert to float yourself to accept the rounding"
    )
