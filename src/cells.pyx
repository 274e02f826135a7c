"""The one pass that planar estimates make over a large sample."""

import numpy as np


def accumulate(
    const double[:, ::1] points, const double[::1] weights,
    const double[::1] origin, const double[::1] scale,
    const double[:, ::1] to_cells, const unsigned char[:, ::1] open_cells,
):
    """Sum the rows that fall in open cells: (sums, the indices of the other rows).

    A row is taken to p = (row − origin) · scale, and lies in the cell ⌊to_cells · (p, 1)⌋.
    `sums[i, j]` is Σ weight · (1, p). `weights` may be None, for ones.
    """
    cdef Py_ssize_t side = open_cells.shape[0], row, i, j, count = 0
    sum_array, other_array = np.zeros((side, side, 3)), np.empty(points.shape[0], np.intp)
    cdef double[:, :, ::1] sums = sum_array
    cdef Py_ssize_t[::1] others = other_array
    cdef bint weighted = weights is not None
    cdef double x, y, u, v, weight = 1
    with nogil:
        for row in range(points.shape[0]):
            x = (points[row, 0] - origin[0]) * scale[0]
            y = (points[row, 1] - origin[1]) * scale[1]
            u = to_cells[0, 0] * x + to_cells[0, 1] * y + to_cells[0, 2]
            v = to_cells[1, 0] * x + to_cells[1, 1] * y + to_cells[1, 2]
            if 0 <= u < side and 0 <= v < side and open_cells[<int>u, <int>v]:
                i, j = <int>u, <int>v
                if weighted:
                    weight = weights[row]
                sums[i, j, 0] += weight
                sums[i, j, 1] += weight * x
                sums[i, j, 2] += weight * y
            else:
                others[count] = row
                count += 1
    return sum_array, other_array[:count]
