"""The linear inequalities that make heights supermodular or L♮-concave."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from .._kernels import inequalities as kernel
from .._mesh.lattice import Lattice, count_points
from .._sample.spacing import MAX_MISFIT
from .._utils.checks import as_points, positive_number
from .._utils.typing import Floats, Indices
from ._closure import Closure, rank_columns
from ._extension import in_steps, lattice_bounds, require_step
from ._limits import MAX_INDEX, capacity, require_room

ROW_BYTES = 4 * (8 + 4) + 4  # four coefficients with their columns, and the row's start


def supermodular_inequalities(points: ArrayLike, *, minimal: bool = True) -> csr_array:
    """The matrix `A` for which ``A @ heights >= 0`` says that the heights are supermodular.

    Each row reads y(u ∧ v) + y(u ∨ v) − y(u) − y(v) for two of the points.

    Parameters
    ----------
    points : (N, d) array_like
        Distinct points in any order, such as those of `min_max_closure`.
    minimal : bool
        If true, keep only the rows in which u and v lie just above u ∧ v: in the plane, the unit
        cells. They imply the rest, provided that `points` is min-max closed, which is checked. If
        false, give a row for each incomparable pair whose ∧ and ∨ are among the points.

    Returns
    -------
    (M, N) scipy.sparse.csr_array

    Raises
    ------
    TooLargeError
        If the rows, or the pairs to examine, would take over half of the memory.

    Examples
    --------
    >>> from mtp2core.geometry import supermodular_inequalities
    >>> supermodular_inequalities([[0, 0], [0, 1], [1, 0], [1, 1]]).toarray()
    array([[ 1., -1., -1.,  1.]])
    """
    table = _as_poles(points, minimal)
    if not minimal:
        return _all_pairs(rank_columns(table)[0], shifts=False)
    if table.shape[1] == 2 and (cells := _unit_cells(table)) is not None:
        return _matrix(cells, len(table), ordered=True)
    closure = Closure.of(table)
    count, d = table.shape
    slots = _hash_table(closure.ranks)
    if closure.walk(count) > count:
        raise ValueError(
            "points is not min-max closed, so local rows would not imply the rest; "
            "pass min_max_closure(points), or minimal=False"
        )
    tables = closure.ranks, slots, closure.floors, closure.starts, np.empty((d + 2, d), np.int32)
    rows = _allocate(kernel.list_diamonds(*tables))
    kernel.list_diamonds(*tables, rows)
    return _matrix(rows, count)


def lnatural_inequalities(
    points: ArrayLike, resolution: float | None = None, *, minimal: bool = True
) -> csr_array:
    """The matrix `A` for which ``A @ heights >= 0`` says that the heights are L♮-concave.

    Parameters
    ----------
    points : (N, d) array_like
        Distinct points of a lattice in any order, such as those of `lnatural_extension`.
    resolution : float, optional
        The lattice's step. By default, the largest that divides every difference within a column.
    minimal : bool
        If true, give the rows y(x) + y(x + eᵢ + eⱼ) − y(x + eᵢ) − y(x + eⱼ) for 0 ≤ i < j ≤ d,
        where e₀ = −(1, …, 1) in steps. They imply the rest, provided that `points` is L♮-closed,
        which is checked. If false, give each distinct row y((u + α) ∧ v) + y(u ∨ (v − α)) −
        y(u) − y(v) whose points are all present, for every pair and every whole number α of steps.

    Returns
    -------
    (M, N) scipy.sparse.csr_array

    Raises
    ------
    TooLargeError
        If there would be too many rows.

    Examples
    --------
    >>> from mtp2core.geometry import lnatural_inequalities
    >>> lnatural_inequalities([0.1, 0.2, 0.3]).toarray()
    array([[-1.,  2., -1.]])
    """
    table = _as_poles(points, minimal)
    if resolution is None:
        step = require_step(table, "the points")
    else:
        step = positive_number(resolution, "resolution")
    low = table.min(0)
    whole = in_steps(table, low, step)
    if abs((table - low) / step - whole).max() > MAX_MISFIT:
        raise ValueError(
            f"points is not on a lattice of step {step:g}; "
            "pass lnatural_extension(points, resolution)"
        )
    steps, count = whole.astype(np.int32), len(table)
    if not minimal:
        return _all_pairs(steps, shifts=True)
    _hash_table(steps)
    bounds = lattice_bounds(whole)
    if count_points(bounds, count) > count:
        raise ValueError(
            "points is not L♮-closed, so local rows would not imply the rest; "
            "pass lnatural_extension(points, resolution), or minimal=False"
        )
    lattice = Lattice(bounds)
    columns = np.empty(count, np.int32)
    columns[lattice.find(steps)] = np.arange(count)
    rows = lattice.rows()
    rows = csr_array((rows.data, columns[rows.indices], rows.indptr), shape=rows.shape)
    rows.sort_indices()
    return rows


def _as_poles(points: ArrayLike, minimal: bool) -> Floats:
    """The checked (N, d) points. Unless `minimal`, there must be room for a row for each pair."""
    if not isinstance(minimal, (bool, np.bool_)):
        raise TypeError(f"minimal must be True or False, not {minimal!r}")
    table = as_points(points, "points")
    require_room(len(table), MAX_INDEX, "the points", "use fewer")
    if not minimal:
        pairs = len(table) * (len(table) - 1) // 2
        require_room(pairs, capacity(ROW_BYTES, 4), "the pairs of points", "use minimal=True")
    return table


def _unit_cells(points: Floats) -> Indices | None:
    """The (M, 4) rows (p, u, v, q) of a planar closure's unit cells.

    None unless the points are min-max closed, distinct and in lexicographic order.
    """
    strips = np.empty((len(points) // 2, 3), np.int32)  # a strip takes a column of two or more
    count = kernel.match_columns(points, strips)
    if count < 0:
        return None
    rows = _allocate(int(strips[:count, 2].sum(dtype=np.int64)))
    kernel.write_cells(strips[:count], rows)
    return rows


def _all_pairs(points: Indices, shifts: bool) -> csr_array:
    """The matrix with a row for each pair of (N, d) integer points, and with `shifts` each α.

    The kernel is called once a point, so that Ctrl-C is prompt.
    """
    slots, work = _hash_table(points), np.empty((2, points.shape[1]), np.int32)
    limit, bound = capacity(ROW_BYTES, 4), 0
    for first in range(len(points)):
        bound += kernel.list_pairs(points, slots, first, shifts, work)
        require_room(bound, limit, "the inequalities", "use minimal=True")
    rows, count = np.empty((bound, 4), np.int32), 0
    for first in range(len(points)):
        count += kernel.list_pairs(points, slots, first, shifts, work, rows[count:])
    return _matrix(rows[:count], len(points))


def _hash_table(points: Indices) -> Indices:
    """The hash table of the points, which must be distinct. It is at most half full."""
    slots = np.empty(2 << len(points).bit_length(), np.int32)
    if (repeated := kernel.fill_slots(points, slots)) >= 0:
        raise ValueError(
            f"row {repeated} of points repeats an earlier one; pass np.unique(points, axis=0)"
        )
    return slots


def _allocate(count: int) -> Indices:
    """An empty (count, 4) table of rows (p, u, v, q), if their matrix would fit in memory."""
    require_room(count, capacity(ROW_BYTES, 4), "the inequalities", "use fewer points")
    return np.empty((count, 4), np.int32)


def _matrix(rows: Indices, count: int, ordered: bool = False) -> csr_array:
    """The (M, count) matrix of y(p) − y(u) − y(v) + y(q), from (M, 4) rows (p, u, v, q).

    If `ordered`, the indices of each row rise already, and need no sorting.
    """
    signs = np.empty(rows.shape)
    kernel.write_signs(signs)
    starts = np.arange(0, rows.size + 1, 4, dtype=np.int32)
    matrix = csr_array((signs.ravel(), rows.ravel(), starts), shape=(len(rows), count))
    if not ordered:
        matrix.sum_duplicates()
    return matrix
