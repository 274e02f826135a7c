"""Algorithm 9: the subdivision on which the paper conjectures the MTP2 estimate to be linear."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._fit import fit_quietly
from .._mesh.carving import CarvingError, PolytopeSubdivider
from .._mesh.qhull import determinants, whiten
from .._sample.checked import make_sample
from .._utils.errors import NoEstimateError, TooLargeError
from .._utils.typing import Floats, Integers
from ._closure import min_max_closure
from ._supports import min_max_hull
from ._tent import subdivision

MAX_POINTS = 500  # once completed; the log-concave MLE is found to the last digit
MAX_SIMPLICES = 200_000  # in the new cells
ADDED_WEIGHT = 1e-3  # in all; with none, the log-concave MLE would vanish at the added points
CREASE_TOLERANCE = 1e-4  # nats; the fitted heights are a hundred times as accurate
COINCIDENCE = 1e-9  # of the bounding box; points, or a point and a plane, this near coincide


def candidate_subdivision(
    X: ArrayLike, weights: ArrayLike | None = None
) -> tuple[Floats, list[Integers]]:
    """A bimonotone subdivision of MMconv(X), from the cells of the log-concave MLE.

    If those cells are bimonotone they are the answer. Otherwise MMconv(X) is cut by the whole
    hyperplane of each bimonotone wall between them. The paper conjectures that the MTP2 estimate
    is linear on the resulting cells, but there are numerical counterexamples: for the estimate
    itself, use `mtp2core.fit`.

    The algorithm assumes that `X` is min-max closed and that its convex hull is MMconv(X). Points
    that are missing for that are added first, and share a thousandth of the weight.

    Parameters
    ----------
    X : (n, d) array_like
        One point a row, with d ≥ 2.
    weights : (n,) array_like, optional
        Non-negative, on any scale. A row of weight 0 is as if absent.

    Returns
    -------
    points : (N, d) ndarray
        The distinct rows of `X` in their order, and then the new points.
    cells : list of ndarray
        For each cell, the sorted indices of all the points on it, as `subdivision` gives them.

    Raises
    ------
    NoEstimateError
        If MMconv(X) has no volume.
    TooLargeError
        If the completed `X` has over 500 points, or the cells need over 200,000 simplices.

    Examples
    --------
    >>> from mtp2core.geometry import candidate_subdivision
    >>> X = [[0, 0, 0], [6, 0, 0], [6, 4, 0], [8, 4, 2], [6, 4, 1.5]]
    >>> points, cells = candidate_subdivision(X, [15, 1, 1, 1, 10])
    >>> points[5:].round(9).tolist()
    [[6.0, 3.0, 1.5], [7.5, 4.0, 1.5]]
    >>> [cell.tolist() for cell in cells]
    [[0, 1, 2, 4], [0, 1, 4, 5], [1, 2, 4, 6], [1, 3, 4, 5, 6]]
    """
    sample = make_sample(X, weights)
    if sample.d < 2:
        raise ValueError("X must have at least two columns: on a line, every cell is bimonotone")
    distinct = sample.distinct(MAX_POINTS)
    if distinct is None:
        raise _too_large(f"X has over {MAX_POINTS} distinct rows")
    order = np.argsort(np.unique(sample.points + 0.0, axis=0, return_index=True)[1])
    rows, row_weights = distinct[0][order], distinct[1][order]
    low, sides = sample.low, sample.high - sample.low
    try:
        subdivider, unit = _completed((rows - low) / sides)
        added = len(unit) - len(rows)
        row_weights = np.append(row_weights, np.full(added, ADDED_WEIGHT / max(added, 1)))
        cells = _log_concave_cells(unit, row_weights / row_weights.sum())
        planes, all_bimonotone = _bimonotone_walls(unit, cells)
        if not all_bimonotone:
            unit, cells = _arrangement(subdivider, unit, planes)
    except (CarvingError, OverflowError):
        raise _too_large(f"the cells need over {MAX_SIMPLICES:,} simplices") from None
    return np.vstack([rows, low + sides * unit[len(rows) :]]), cells


def _too_large(cause: str) -> TooLargeError:
    return TooLargeError(f"{cause}, too many for a candidate subdivision; use fewer points")


def _completed(unit: Floats) -> tuple[PolytopeSubdivider, Floats]:
    """A subdivider of MMconv, and the min-max closure of the points and MMconv's vertices.

    The (n, d) points are scaled to the unit cube. They come first in the result, in their order.
    """
    hull = min_max_hull(unit)
    subdivider = PolytopeSubdivider(np.column_stack([hull.A, hull.b]))
    differences = np.ptp(unit[:, :, None] - unit[:, None, :], axis=0)
    if (differences + np.eye(len(differences))).min() <= COINCIDENCE:
        raise NoEstimateError(
            "two columns of X lie on a rising line, so MMconv(X) has no volume to subdivide; "
            "leave one of them out"
        )
    unit = _extended(unit, subdivider.split(subdivider.walls[:0], MAX_SIMPLICES).points)
    closure = min_max_closure(unit) if len(unit) <= MAX_POINTS else unit
    if len(closure) > MAX_POINTS:
        raise _too_large(f"X has over {MAX_POINTS} points once it is closed under ∧ and ∨")
    return subdivider, _extended(unit, closure)


def _extended(points: Floats, others: Floats) -> Floats:
    """The (n, d) `points`, and then those of `others` that are new, in lexicographic order.

    Coordinates within `COINCIDENCE` take the earliest one's value, so that rounding adds no point.
    """
    both = np.vstack([points, others])
    for column in both.T:
        order = np.argsort(column)
        starts = np.diff(column[order], prepend=-np.inf) > COINCIDENCE
        earliest = np.minimum.reduceat(order, np.flatnonzero(starts))
        column[order] = column[earliest][np.cumsum(starts) - 1]
    rows, first = np.unique(both, axis=0, return_index=True)
    return np.vstack([both[: len(points)], rows[first >= len(points)]])


def _log_concave_cells(points: Floats, weights: Floats) -> list[Integers]:
    """The cells of the log-concave MLE of (n, d) weighted points, as `subdivision` gives them."""
    if whiten(points) is None:
        raise NoEstimateError("MMconv(X) is flat to within rounding; leave out a redundant column")
    density, _ = fit_quietly(
        points, weights, shape="logconcave", tol=CREASE_TOLERANCE**2 / 100, progress=False
    )
    return subdivision(points, density.logpdf(points), tol=CREASE_TOLERANCE)


def _bimonotone_walls(points: Floats, cells: list[Integers]) -> tuple[Floats, bool]:
    """The distinct bimonotone hyperplanes between cells, and whether there is no other kind.

    Each is a row (a, b) of d + 1 numbers for a·x = b. It is bimonotone if a has at most one
    positive and one negative entry. Two cells share a wall if their common points span d − 1
    dimensions.
    """
    d = points.shape[1]
    members = np.zeros((len(cells), len(points)), np.float32)
    for member, cell in zip(members, cells, strict=True):
        member[cell] = 1
    planes: dict[bytes, Floats] = {}
    all_bimonotone = True
    for index, member in enumerate(members):
        for other in np.flatnonzero(members[:index] @ member >= d):
            shared = points[member * members[other] > 0]
            _, singular_values, axes = np.linalg.svd(shared - shared[0], full_matrices=False)
            if singular_values[d - 2] <= COINCIDENCE or singular_values[d - 1] > COINCIDENCE:
                continue
            normal = np.where(
                abs(axes[-1]) * singular_values[d - 2] > COINCIDENCE / 1000, axes[-1], 0
            )
            normal /= normal[abs(normal).argmax()]
            if (normal > 0).sum() > 1 or (normal < 0).sum() > 1:
                all_bimonotone = False
                continue
            holds = abs((points - shared[0]) @ normal) <= COINCIDENCE
            planes[holds.tobytes()] = np.append(normal, normal @ shared[0])
    return np.reshape(list(planes.values()), (-1, d + 1)), all_bimonotone


def _arrangement(
    subdivider: PolytopeSubdivider, points: Floats, planes: Floats
) -> tuple[Floats, list[Integers]]:
    """The cells into which the (k, d + 1) hyperplanes cut MMconv.

    Returns the `points` followed by the cells' new vertices, and the indices of the points on each
    cell. A cell is known by its side of each plane, and holds the points that are on no other side.
    """
    carved = subdivider.split(planes, MAX_SIMPLICES)
    points = _extended(points, carved.points)
    largest = np.argsort(-determinants(carved.points, carved.simplices), kind="stable")
    largest = largest[np.unique(carved.labels[largest], return_index=True)[1]]
    signs = np.sign(
        carved.points[carved.simplices[largest]].mean(1) @ planes[:, :-1].T - planes[:, -1]
    )
    sides = points @ planes[:, :-1].T - planes[:, -1]
    sides = np.where(abs(sides) <= 2 * COINCIDENCE, 0, np.sign(sides))
    crossed = abs(sides).sum(1)
    cells = (np.flatnonzero(sides @ sign == crossed) for sign in np.unique(signs, axis=0))
    return points, sorted(cells, key=tuple)
