"""A study's rows, from whatever holds them, with each counted once."""

import contextlib
import math
import os
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from ._results import COLUMNS, INDEX_COLUMN, KEY, Row, parse_field, read

NEEDED = ("distribution", "n", "shape", "status")
REPEAT_RTOL = 1e-6  # a row that was redone or written back may differ in its last digits


def checked_rows(rows: Any) -> list[Row]:
    """The rows of a path, a data frame or dictionaries, with a repeated row kept once."""
    kept: dict[object, Row] = {}
    for place, row in enumerate(_dictionaries(rows)):
        if not isinstance(row, Mapping):
            raise TypeError(f"each row must be a dictionary, as study.read gives, not {row!r}")
        row = {
            column: _field_value(column, value) for column, value in row.items() if _is_data(column)
        }
        if missing := [column for column in NEEDED if row.get(column) is None]:
            raise ValueError(
                f"row {place} has no {missing[0]}: give the rows of study.run or study.read, "
                f"with at least the columns {', '.join(NEEDED)}"
            )
        key = place if row.get("replicate") is None else tuple(map(row.get, (*KEY, "seed")))
        first = kept.setdefault(key, row)
        if first["status"] == "failed":
            kept[key] = row
        elif first is not row and row["status"] != "failed":
            _check_same(first, row)
    return list(kept.values())


def _dictionaries(rows: Any) -> Iterable[Any]:
    """The unchecked rows of a CSV, of a pandas, polars or pyarrow table, or of an iterable."""
    if isinstance(rows, (str, os.PathLike)):
        return read(rows)
    for method in ("to_dicts", "to_pylist"):  # polars, pyarrow
        if hasattr(rows, method):
            return map(_with_numbers, getattr(rows, method)())
    if hasattr(rows, "columns") and hasattr(rows, "to_dict"):  # pandas
        return rows.to_dict("records")
    if isinstance(rows, Mapping) or not isinstance(rows, Iterable):
        raise TypeError(
            "rows must be a list of a study's rows, a data frame of them, or the path of its CSV, "
            f"not {type(rows).__name__}"
        )
    return rows


def _with_numbers(row: Row) -> Row:
    """The row with its numbers parsed: polars reads them as text if an empty field is quoted."""
    for column, value in row.items():
        if isinstance(value, str):
            with contextlib.suppress(ValueError):
                row[column] = parse_field(value, COLUMNS.get(column, float))
    return row


def _is_data(column: object) -> bool:
    """Whether a column is the study's, and not an index that pandas added."""
    return not INDEX_COLUMN.fullmatch(str(column))


def _field_value(column: str, value: Any) -> Any:
    """The value as its column's type, or None for an empty field.

    pandas reads an empty field as NaN. Only a user's metric can truly be NaN.
    """
    if column not in COLUMNS:
        return value
    if isinstance(value, str) and COLUMNS[column] is not str:
        try:
            return parse_field(value, COLUMNS[column])
        except ValueError:
            raise ValueError(f"a row's {column} must be a number, not {value!r}") from None
    return None if isinstance(value, float) and math.isnan(value) else value


def _check_same(first: Row, second: Row) -> None:
    """Refuse two rows with the same labels that differ in anything but their time."""
    for column, one in first.items():
        other = second.get(column, one)
        if isinstance(one, Real) and isinstance(other, Real):
            same = math.isclose(one, other, rel_tol=REPEAT_RTOL) or (
                math.isnan(one) and math.isnan(other)
            )
        else:
            same = one == other
        if not same and column != "seconds":
            cell = ", ".join(f"{label} {first[label]!r}" for label in KEY)
            raise ValueError(
                f"the row of {cell} comes twice, with the {column} {one!r} and {other!r}: "
                "keep one, or give the rows of one study another shape name"
            )
