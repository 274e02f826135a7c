"""Read the labels, masks and units of other libraries' arrays and tables.

`numpy.asarray` drops all three without a word. A container is recognised by its attributes, so
none of the libraries named here is imported.
"""

from itertools import chain
from typing import Any

import numpy as np

_DIMENSIONLESS = ("", "dimensionless")  # how astropy, and pint and unyt, print a pure number
_BUILT_IN = (float, int, str, type(None), np.generic)


def _declares(values: object, *attributes: str) -> bool:
    """Whether the object has all these attributes as its own.

    `hasattr` would not do: a data frame also answers to the names of its columns.
    """
    own = getattr(values, "__dict__", ())
    return all(hasattr(type(values), attribute) or attribute in own for attribute in attributes)


def computed(values: Any) -> Any:
    """The result of a lazy Dask collection. Anything else is returned as it is."""
    is_lazy = _declares(values, "__dask_graph__", "compute") and values.__dask_graph__() is not None
    return values.compute() if is_lazy else values


def is_data_array(values: object) -> bool:
    """Whether this is an xarray ``DataArray``, any of whose dimensions may have labels."""
    return _declares(values, "dims", "indexes", "data")


def is_table_row(values: object) -> bool:
    """Whether this is one row of an astropy table."""
    return _declares(values, "colnames", "table")


def column_labels(values: Any) -> list[Any] | None:
    """The column labels of a table, and None for anything else."""
    if isinstance(values, np.ndarray):
        return list(values.dtype.names) if values.dtype.names and values.ndim == 1 else None
    if is_data_array(values):
        return dimension_labels(values, values.dims[1]) if values.ndim == 2 else None
    if is_table_row(values):
        return None
    for attribute in ("colnames", "column_names", "data_vars"):  # astropy, Arrow, xarray
        if _declares(values, attribute):
            return list(getattr(values, attribute))
    has_numbers = _declares(values, "to_numpy") or _declares(values, "__array__")
    if has_numbers and _declares(values, "columns") and getattr(values, "ndim", 2) == 2:
        return list(values.columns)
    return None


def dimension_labels(array: Any, dimension: object) -> list[Any] | None:
    """The labels along one dimension of an xarray, if it has any."""
    return list(array.indexes[dimension]) if dimension in array.indexes else None


def column(table: Any, position: int, label: object) -> Any:
    """One column of a table that has `column_labels`, with its own type, mask and unit."""
    if _declares(table, "iloc") and not _declares(table, "colnames"):  # astropy's finds rows
        return table.iloc[:, position]
    if _declares(table, "__getitem__"):
        return table[label]
    return np.asarray(table)[:, position]


def row_index(values: Any) -> Any:
    """The labels of the rows of a pandas, Dask or xarray object, as an index; or else None."""
    if _declares(values, "dims", "indexes"):
        return values.indexes.get(next(iter(values.dims), None))
    if _declares(values, "index") and not callable(values.index):  # a list's is a method
        return values.index
    return None


def unwrapped(values: Any, units: list[str]) -> Any:
    """What `numpy.asarray` can read safely. Any units that are taken off are added to `units`.

    A mask of any library becomes that of a `numpy.ma.MaskedArray`. The wrappers are removed in the
    order in which they nest: labels, then units, then laziness, then a mask.
    """
    if type(values) is np.ndarray:
        return values
    if isinstance(values, list | tuple):
        return values if _is_plain(values) else [unwrapped(part, units) for part in values]

    if is_data_array(values):
        values = values.data
    if _declares(getattr(values, "dtype", None), "units"):  # a pandas column of pint quantities
        values = getattr(values, "array", values).quantity
    carrier = values.data if type(values) is np.ma.MaskedArray else values
    for attribute in ("unit", "units"):
        if _declares(carrier, attribute, "__array__"):
            unit = getattr(carrier, attribute)
            if unit is not None and str(unit) not in _DIMENSIONLESS:
                units.append(str(unit))
    if _declares(values, "magnitude", "units"):
        values = values.magnitude
    values = computed(values)

    if isinstance(values, np.ma.MaskedArray):
        return values
    if _declares(values, "mask") and isinstance(values.mask, np.ndarray | np.bool_ | bool):
        return np.ma.MaskedArray(np.asarray(values), mask=np.asarray(values.mask))
    return np.asarray(values) if isinstance(values, np.ndarray) else values


def first_masked_row(values: Any) -> int | None:
    """The first row of `unwrapped` values that has a masked entry, if there is one."""
    if isinstance(values, np.ma.MaskedArray):
        if values.dtype.names or not np.ma.is_masked(values):
            return None
        return int(np.argwhere(np.atleast_1d(values.mask))[0, 0])
    if isinstance(values, list | tuple) and not _is_plain(values):
        masked = (row for row, part in enumerate(values) if first_masked_row(part) is not None)
        return next(masked, None)
    return None


def _is_plain(nested: list[Any] | tuple[Any, ...]) -> bool:
    """Whether a list, or a list of lists, holds only built-in values and plain arrays."""
    kinds = set(map(type, nested))
    if kinds <= {list, tuple}:
        kinds = set(map(type, chain.from_iterable(nested)))
    return all(kind is np.ndarray or issubclass(kind, _BUILT_IN) for kind in kinds)
