"""Means and standard errors over replicates."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ._results import COLUMNS, DISTANCES, Row
from ._rows import checked_rows

LABELS = ("distribution", "n", "shape")
COUNTS = ("replicates", "unconverged", "failed")
AVERAGED = (*DISTANCES, "gap", "seconds")


def summarise(rows: Any) -> list[Row]:
    """Means and standard errors for each distribution, n and shape.

    Parameters
    ----------
    rows : iterable of dict, data frame, or path-like
        From `run` or `read`, or a study's CSV. A row that comes twice counts once.

    Returns
    -------
    list of dict
        In the order of first appearance. Each has the counts ``replicates``, ``unconverged`` and
        ``failed``. For each distance, ``gap``, ``seconds`` and each metric of your own, it has the
        mean over the replicates that did not fail, and its standard error under the name with
        ``_se`` added. Both are NaN where there are too few values.

    Raises
    ------
    ValueError
        If two rows of one cell, replicate and seed have different results.

    Examples
    --------
    >>> from mtp2core import study
    >>> cell = {"distribution": "mine", "n": 50, "shape": "llc", "status": "ok"}
    >>> [summary] = study.summarise([cell | {"kl": 1.0}, cell | {"kl": 3.0}])
    >>> summary["kl"], summary["kl_se"]
    (2.0, 1.0)
    """
    rows = checked_rows(rows)
    columns = [*AVERAGED, *own_metrics(rows)]
    summaries = []
    for key, group in grouped(rows, LABELS).items():
        summary: Row = dict(zip(LABELS, key, strict=True)) | {"replicates": len(group)}
        for status in ("unconverged", "failed"):
            summary[status] = sum(row["status"] == status for row in group)
        for column in columns:
            values = [row[column] for row in measured(group, column)]
            summary[column], summary[f"{column}_se"] = mean_and_error(values)
        summaries.append(summary)
    return summaries


def grouped(rows: list[Row], labels: tuple[str, ...]) -> dict[tuple[Any, ...], list[Row]]:
    """The rows that share these labels, in the order of first appearance."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[label] for label in labels), []).append(row)
    return groups


def measured(rows: list[Row], column: str) -> list[Row]:
    """The rows that did not fail, and have a value in this column."""
    return [row for row in rows if row["status"] != "failed" and row.get(column) is not None]


def recorded(rows: list[Row]) -> list[str]:
    """The distances that were asked for, and then the user's metrics."""
    return [*(name for name in DISTANCES if measured(rows, name)), *own_metrics(rows)]


def own_metrics(rows: list[Row]) -> list[str]:
    """The further columns that hold nothing but numbers."""
    columns = dict.fromkeys(column for row in rows for column in row)
    further = [column for column in columns if column not in (*COLUMNS, *COUNTS)]
    return [
        column
        for column in further
        if all(row.get(column) is None or isinstance(row[column], Real) for row in rows)
    ]


def mean_and_error(values: list[float]) -> tuple[float, float]:
    """The mean and its standard error s / √n. Each is NaN if there are too few values."""
    if not values:
        return math.nan, math.nan
    with np.errstate(all="ignore"):
        mean = float(np.mean(values))
        if len(values) < 2 or not math.isfinite(mean):
            return mean, math.nan
        return mean, float(np.std(values, ddof=1)) / math.sqrt(len(values))
