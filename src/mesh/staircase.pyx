"""Loops over a planar grid whose line i holds the crossings first[i] ≤ j < last[i].

Both bounds are non-decreasing in i, and the crossings are numbered line by line.
"""

import numpy as np


cdef inline void write_concavity(
    int* columns, double* coefficients, int left, int middle, int right, const double* at
) noexcept nogil:
    """Write y(middle) ≥ (1 − t) y(left) + t y(right), for points at at[0], at[−1] and at[1]."""
    cdef double fraction = (at[0] - at[-1]) / (at[1] - at[-1])
    columns[0], columns[1], columns[2], columns[3] = middle, left, right, right
    coefficients[0], coefficients[1] = 1, fraction - 1
    coefficients[2], coefficients[3] = -fraction, 0


def grid_constraints(
    const double[::1] xs, const double[::1] ys,
    const Py_ssize_t[::1] first, const Py_ssize_t[::1] last,
):
    """(M, 4) columns and coefficients: each cell is supermodular, and each line concave."""
    room = 3 * int(np.subtract(last, first).sum())
    column_array, coefficient_array = np.empty((room, 4), np.int32), np.empty((room, 4))
    cdef int[:, ::1] columns = column_array
    cdef double[:, ::1] coefficients = coefficient_array
    cdef Py_ssize_t i, j, k, row = 0, here = 0, left, right
    cdef bint has_left
    with nogil:
        for i in range(xs.shape[0]):
            for j in range(first[i], last[i]):
                has_left = i > 0 and j < last[i - 1]
                left = here - (last[i - 1] - first[i]) if has_left else 0
                if has_left and j > first[i]:
                    columns[row, 0], columns[row, 1] = here, left - 1
                    columns[row, 2], columns[row, 3] = left, here - 1
                    for k in range(4):
                        coefficients[row, k] = 1 if k < 2 else -1
                    row += 1
                if has_left and i + 1 < xs.shape[0] and j >= first[i + 1]:
                    right = here + (last[i] - first[i + 1])
                    write_concavity(
                        &columns[row, 0], &coefficients[row, 0], left, here, right, &xs[i]
                    )
                    row += 1
                if first[i] < j < last[i] - 1:
                    write_concavity(
                        &columns[row, 0], &coefficients[row, 0], here - 1, here, here + 1, &ys[j]
                    )
                    row += 1
                here += 1
    return column_array[:row], coefficient_array[:row]


def make_supermodular(
    const Py_ssize_t[::1] first, const Py_ssize_t[::1] last, double[::1] heights,
    Py_ssize_t centre_line, Py_ssize_t centre_place,
):
    """Make each cell supermodular, in place, by moving its corner farthest from the centre.

    The centre is the crossing (i, j) = (centre_line, centre_place). No cell nearer to it has that
    corner. So one sweep outward is enough, and what is wrong in an empty tail cannot spread to the
    bulk.
    """
    cdef Py_ssize_t[::1] offsets = np.cumsum(np.subtract(last, first)) - np.asarray(last)
    cdef Py_ssize_t lines = first.shape[0], step, inner, outer, low, high, middle, j
    cdef double* near
    cdef double* far
    cdef double sign
    with nogil:
        for step in range(lines - 1):
            # First the lines to the right of the centre, and then those to its left.
            inner = centre_line + step if centre_line + step < lines - 1 else lines - 1 - step
            outer = inner + 1 if centre_line + step < lines - 1 else inner - 1
            sign = outer - inner
            near = &heights[0] + offsets[inner]
            far = &heights[0] + offsets[outer]
            low = max(first[inner], first[outer])
            high = min(last[inner], last[outer]) - 1
            middle = min(max(centre_place, low), high)
            # The rise from the left line to the right one must grow with j.
            for j in range(middle, high if high > low else middle):
                far[j + 1] += sign * max(sign * (far[j] - near[j] + near[j + 1] - far[j + 1]), 0)
            for j in range(middle, low if high > low else middle, -1):
                far[j - 1] -= sign * max(sign * (near[j] - far[j] + far[j - 1] - near[j - 1]), 0)
