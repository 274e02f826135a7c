"""Means and standard errors over replicates."""

import math
import statistics
from collections.abc import Iterable

from ._results import DISTANCES, Row


def summarise(rows: Iterable[Row]) -> list[Row]:
    """One row for each distribution, n and shape, in the order of first appearance.

    Each has the counts ``replicates``, ``unconverged`` and ``failed``. For each distance, ``gap``
    and ``seconds`` it has the mean over the replicates that did not fail, and its standard error
    under the name with ``_se`` added. Both are NaN where there are too few values.

    Examples
    --------
    >>> from mtp2core import study
    >>> cell = {"distribution": "mine", "n": 50, "shape": "llc", "status": "ok"}
    >>> [summary] = study.summarise([cell | {"kl": 1.0}, cell | {"kl": 3.0}])
    >>> summary["kl"], summary["kl_se"]
    (2.0, 1.0)
    """
    labels = ("distribution", "n", "shape")
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[label] for label in labels), []).append(row)
    summaries = []
    for key, group in groups.items():
        summary: Row = dict(zip(labels, key, strict=True)) | {"replicates": len(group)}
        for status in ("unconverged", "failed"):
            summary[status] = sum(row["status"] == status for row in group)
        for column in (*DISTANCES, "gap", "seconds"):
            values = [row[column] for row in group if row.get(column) is not None]
            summary[column], summary[f"{column}_se"] = mean_and_error(values)
        summaries.append(summary)
    return summaries


def mean_and_error(values: list[float]) -> tuple[float, float]:
    mean = statistics.fmean(values) if values else math.nan
    if len(values) < 2 or not math.isfinite(mean):
        return mean, math.nan
    return mean, statistics.stdev(values) / math.sqrt(len(values))
