"""How fast each shape converges, and how it differs from another."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._utils.checks import one_of
from ._results import COLUMNS, Row
from ._rows import checked_rows
from ._summary import LABELS, grouped, mean_and_error, measured, own_metrics

MEASURES = tuple(name for name, kind in COLUMNS.items() if kind is float or name == "n_iter")

Sizes = Sequence[float | None] | None  # the least and the greatest n
Curve = dict[int, tuple[float, float]]  # the mean and its standard error, by rising n


def rates(rows: Any, measure: str = "hellinger", sizes: Sizes = None) -> list[Row]:
    """The rate of convergence for each distribution and shape.

    Parameters
    ----------
    rows : iterable of dict, data frame, or path-like
        As for `summarise`. Failed rows are left out.
    measure : str
        A distance, a metric of your own, or another measured column, such as ``"seconds"``.
    sizes : pair of int, optional
        The least and the greatest n to use, since a rate changes with n. None leaves an end open.

    Returns
    -------
    list of dict
        Each has ``distribution``, ``shape``, ``slope`` and ``slope_se``. The slope is that of the
        least-squares line through the log of the mean against log n. It is NaN with fewer than two
        sizes, or a mean that is not positive and finite. Its standard error is that of the
        replicates, so it does not show whether the line is straight. It needs two at every size.

    Examples
    --------
    >>> from mtp2core import study
    >>> cell = {"distribution": "mine", "shape": "llc", "status": "ok"}
    >>> rows = [cell | {"n": n, "kl": noise / n} for n in (10, 1000) for noise in (0.9, 1.1)]
    >>> [rate] = study.rates(rows, "kl")
    >>> round(rate["slope"], 2), round(rate["slope_se"], 2)
    (-1.0, 0.03)
    """
    found = []
    for (distribution, shape), curve in curves(rows, measure, sizes).items():
        slope, error = slope_and_error(curve)
        labels = {"distribution": distribution, "shape": shape}
        found.append(labels | {"slope": slope, "slope_se": error})
    return found


def contrast(rows: Any, baseline: str, measure: str = "hellinger") -> list[Row]:
    """Each shape less a baseline, paired by replicate, which cancels the noise that they share.

    Parameters
    ----------
    rows : iterable of dict, data frame, or path-like
        As for `summarise`. A pair is left out if either of its rows failed or is missing.
    baseline : str
        One of the rows' shapes or estimators.
    measure : str
        As for `rates`.

    Returns
    -------
    list of dict
        For each distribution, n and other shape: ``distribution``, ``n``, ``shape``, the mean
        ``difference`` and its standard error ``difference_se``. Both are NaN with too few pairs.

    Examples
    --------
    >>> from mtp2core import study
    >>> results = {"llc": [1.0, 5.0], "kde": [2.0, 8.0]}
    >>> rows = [
    ...     dict(distribution="mine", n=50, shape=shape, replicate=number, status="ok", kl=kl)
    ...     for shape in results
    ...     for number, kl in enumerate(results[shape])
    ... ]
    >>> [cell] = study.contrast(rows, "kde", "kl")
    >>> cell["shape"], cell["difference"], cell["difference_se"]
    ('llc', -2.0, 1.0)
    """
    rows = _rows_with(rows, measure)
    one_of(baseline, "baseline", tuple(dict.fromkeys(row["shape"] for row in rows)))
    if any(row.get("replicate") is None for row in rows):
        raise ValueError("the rows need the column replicate, by which they are paired")
    base = {
        _sample_of(row): row[measure] for row in measured(rows, measure) if row["shape"] == baseline
    }
    found = []
    for key, group in grouped(rows, LABELS).items():
        cell = dict(zip(LABELS, key, strict=True))
        if cell["shape"] != baseline:
            paired = [row for row in measured(group, measure) if _sample_of(row) in base]
            mean, error = mean_and_error([row[measure] - base[_sample_of(row)] for row in paired])
            found.append(cell | {"difference": mean, "difference_se": error})
    return found


def curves(rows: Any, measure: str, sizes: Sizes = None) -> dict[tuple[Any, ...], Curve]:
    """The curve of each (distribution, shape), without the sizes that have no value."""
    rows = _rows_with(rows, measure)
    least, greatest = size_range(rows, sizes)
    found = {}
    for key, group in grouped(rows, ("distribution", "shape")).items():
        cells = sorted(grouped(measured(group, measure), ("n",)).items())
        found[key] = {
            n: mean_and_error([row[measure] for row in cell])
            for (n,), cell in cells
            if least <= n <= greatest
        }
    return found


def size_range(rows: list[Row], sizes: Any) -> tuple[float, float]:
    """The least and the greatest n that `sizes` admits. It must admit one of the rows' sizes."""
    if sizes is None:
        return 0, math.inf
    usage = f"sizes must be the least and the greatest n, such as (100, 10000), not {sizes!r}"
    if isinstance(sizes, (str, bytes)) or np.ndim(sizes) != 1:
        raise TypeError(usage)
    ends = list(sizes)
    if not all(end is None or (isinstance(end, Real) and end is not True) for end in ends):
        raise TypeError(usage)
    if len(ends) != 2:
        raise ValueError(usage)
    least = 0 if ends[0] is None else ends[0]
    greatest = math.inf if ends[1] is None else ends[1]
    if not 0 <= least <= greatest:
        raise ValueError(usage)
    held = sorted({int(row["n"]) for row in rows})
    if held and not any(least <= n <= greatest for n in held):
        raise ValueError(f"no row has an n from {least} to {greatest}: choose sizes from {held}")
    return least, greatest


def slope_and_error(curve: Curve) -> tuple[float, float]:
    """The least-squares slope of log(mean) against log n, and its standard error, or NaN."""
    if len(curve) < 2 or not all(0 < mean < math.inf for mean, _ in curve.values()):
        return math.nan, math.nan
    means, errors = np.transpose(list(curve.values()))
    logs = np.log(list(curve))
    logs -= logs.mean()
    weights = logs / (logs @ logs)
    # Each size has samples of its own, and the error of a logarithm is the relative error.
    with np.errstate(under="ignore"):
        return float(weights @ np.log(means)), float(np.linalg.norm(weights * errors / means))


def _rows_with(source: Any, measure: str) -> list[Row]:
    """The checked rows, of which some must have a value of `measure`, unless all failed."""
    rows = checked_rows(source)
    if rows:
        one_of(measure, "measure", (*MEASURES, *own_metrics(rows)))
    if any(row["status"] != "failed" for row in rows) and not measured(rows, measure):
        held = [name for name in (*MEASURES, *own_metrics(rows)) if measured(rows, name)]
        raise ValueError(f"no row has a value of {measure}: choose a measure from {held}")
    return rows


def _sample_of(row: Row) -> tuple[Any, ...]:
    """The labels that fix a row's sample, which all shapes share."""
    return row["distribution"], row["n"], row["replicate"], row.get("seed")
