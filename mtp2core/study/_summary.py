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
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[label] for label in LABELS), []).append(row)
    columns = [*AVERAGED, *_metrics(rows)]

    summaries = []
    for key, group in groups.items():
        summary: Row = dict(zip(LABELS, key, strict=True)) | {"replicates": len(group)}
        for status in ("unconverged", "failed"):
            summary[status] = sum(row["status"] == status for row in group)
        measured = [row for row in group if row["status"] != "failed"]
        for column in columns:
            values = [row[column] for row in measured if row.get(column) is not None]
            summary[column], summary[f"{column}_se"] = _mean_and_error(values)
        summaries.append(summary)
    return summaries


def _metrics(rows: list[Row]) -> list[str]:
    """The further columns that hold nothing but numbers."""
    columns = dict.fromkeys(column for row in rows for column in row)
    further = [column for column in columns if column not in (*COLUMNS, *COUNTS)]
    return [
        column
        for column in further
        if all(row.get(column) is None or isinstance(row[column], Real) for row in rows)
    ]


def _mean_and_error(values: list[float]) -> tuple[float, float]:
    if not values:
        return math.nan, math.nan
    with np.errstate(invalid="ignore", over="ignore"):
        mean = float(np.mean(values))
        if len(values) < 2 or not math.isfinite(mean):
            return mean, math.nan
        return mean, float(np.std(values, ddof=1)) / math.sqrt(len(values))
