"""Notice a sample that plainly lies outside the class that it is fitted in.

Under MTP2, increasing functions of two columns are never negatively correlated. LLC implies MTP2,
of the columns and also of each pair (x, x − y). So a negative correlation within such a pair
contradicts the shape, if it is both too large to ignore and too large for chance.
"""

import math

import numpy as np

from .._utils.checks import column_label
from .._utils.errors import ShapeWarning
from .._utils.typing import Floats
from .checked import Sample
from .subsample import drawn_rows

FALSE_ALARMS = 1e-4  # probability of a warning, at most, for a sample from inside the class
HARMLESS = -0.1  # correlation; a fit that misses one no lower than this does not mislead
ENOUGH_ROWS = 4096  # rows; these tell a HARMLESS correlation from 0, so no more are read
TIE = 1e-4  # mean deviations; closer values tie, or rounding would rank differences of decimals


def contradiction(sample: Sample, shape: str) -> ShapeWarning | None:
    """A warning that names the columns most at odds with the shape, if any plainly are."""
    if shape == "logconcave" or sample.d == 1:
        return None
    points, weights = _tested_rows(sample)
    points = points - weights @ points
    cov = (points.T * weights) @ points
    variances = np.maximum(np.diag(cov), np.finfo(np.float64).tiny)
    spreads = np.sqrt(variances)
    correlations = cov / np.outer(spreads, spreads)

    # A score of z standard errors has a chance under exp(−z² / 2), which all pairs must share.
    pairs = math.comb(sample.d, 2) * (3 if shape == "llc" else 1)
    critical = -math.sqrt(2 * math.log(pairs / FALSE_ALARMS))

    for i, j in _suspects(np.triu(correlations)):
        if _rank_score(points[:, i], points[:, j], weights) < critical:
            return _opposed(sample, shape, correlations, i, j)
    if shape != "llc":
        return None

    # The correlation of column i with column i less column j.
    sums = variances[:, None] + variances
    difference_spreads = np.sqrt(np.maximum(sums - 2 * cov, np.finfo(np.float64).eps * sums))
    with_differences = (variances[:, None] - cov) / spreads[:, None] / difference_spreads
    for i, j in _suspects(with_differences):
        if _rank_score(points[:, i], points[:, i] - points[:, j], weights) < critical:
            return _unevenly_scaled(sample, correlations[i, j], spreads[j] / spreads[i], i, j)
    return None


def _tested_rows(sample: Sample) -> tuple[Floats, Floats]:
    """At most ENOUGH_ROWS rows, with weights that sum to 1. They are the same on every call."""
    if sample.n <= ENOUGH_ROWS:
        equal = np.full(sample.n, 1 / sample.n)
        return sample.points, equal if sample.weights is None else sample.weights
    # A row drawn twice is one heavier row, not two pieces of evidence.
    rows, counts = np.unique(drawn_rows(sample.n, sample.weights, ENOUGH_ROWS), return_counts=True)
    return sample.take(rows), counts / ENOUGH_ROWS


def _suspects(correlations: Floats) -> list[list[int]]:
    """The places of the entries below HARMLESS, from the lowest up."""
    low = correlations < HARMLESS
    return np.argwhere(low)[np.argsort(correlations[low], kind="stable")].tolist()


def _rank_score(x: Floats, y: Floats, weights: Floats) -> float:
    """The weighted covariance of the ranks, in standard errors.

    Weights have no scale, so each row is one observation: unequal weights count as a sample of
    1 / Σ w² rows, which is no more than if they were frequencies.
    """
    a = _centred_ranks(x, weights)
    b = _centred_ranks(y, weights)
    covariance = float(weights @ (a * b))

    # Each estimate of its variance is too small somewhere: the first where a few rows carry the
    # covariance, the second where such rows are possible but happen to be missing.
    with np.errstate(under="ignore"):
        squares = weights**2
        if_independent = squares.sum() * (weights @ a**2) * (weights @ b**2)
        observed = squares @ (a * b - covariance) ** 2
    variance = max(if_independent, observed)
    return covariance / math.sqrt(variance) if variance > 0 else 0.0


def _centred_ranks(values: Floats, weights: Floats) -> Floats:
    """The weight below each of some centred values, less the weight above it."""
    order = np.argsort(values)
    rises = np.diff(values[order], prepend=values[order[0]]) > TIE * (weights @ abs(values))
    levels = np.empty(len(values), np.intp)
    levels[order] = np.cumsum(rises)
    masses = np.bincount(levels, weights)
    return (2 * np.cumsum(masses) - masses - 1)[levels]


def _opposed(sample: Sample, shape: str, correlations: Floats, i: int, j: int) -> ShapeWarning:
    """The warning for columns i and j, which are negatively correlated."""
    # Of the two, negate the one that agrees less with the other columns.
    others = np.delete(correlations, [i, j], axis=1).sum(axis=1)
    negated = i if others[i] < others[j] else j
    return ShapeWarning(
        f"{_both(sample, i, j)} have a correlation of {correlations[i, j]:.2f}, but an "
        f"{shape.upper()} density has no negative dependence, so the fit will miss it. "
        f'Negate {column_label(negated, sample.names)}, or use shape="logconcave"'
    )


def _unevenly_scaled(
    sample: Sample, correlation: float, ratio: float, i: int, j: int
) -> ShapeWarning:
    """The warning under LLC when column j has `ratio` times the spread of column i: too much."""
    return ShapeWarning(
        f"{_both(sample, i, j)} have a correlation of {correlation:.2f}, but the second has "
        f"{ratio:,.2f} times the spread of the first, and an LLC density then allows at most "
        f'{1 / ratio:.2g}, so the fit will miss it. Standardise the columns, or use shape="mtp2"'
    )


def _both(sample: Sample, i: int, j: int) -> str:
    """The labels of two columns, joined by "and"."""
    return f"{column_label(i, sample.names)} and {column_label(j, sample.names)}"
