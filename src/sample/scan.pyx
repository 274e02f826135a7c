"""Single passes over the rows of a sample."""

from libc.math cimport INFINITY, isfinite
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

import numpy as np

cdef enum:
    BLOCK = 1024  # rows; a block stays in cache while each of its columns is walked


def bounds(const double[:, ::1] points, double[::1] low, double[::1] high):
    """Write each column's extremes. Return whether every entry is finite."""
    cdef Py_ssize_t n = points.shape[0], start = 0, stop, row, axis
    cdef double value, least, most
    cdef bint finite = True
    with nogil:
        low[:] = INFINITY
        high[:] = -INFINITY
        while start < n:
            stop = min(start + BLOCK, n)
            for axis in range(points.shape[1]):
                least, most = low[axis], high[axis]
                for row in range(start, stop):
                    value = points[row, axis]
                    finite &= isfinite(value) != 0
                    least = least if least < value else value
                    most = most if most > value else value
                low[axis], high[axis] = least, most
            start = stop
    return finite


def moments(
    const double[:, ::1] points,
    const double[::1] weights,
    const double[::1] centre,
    double[::1] first,
    double[:, ::1] second,
):
    """Add the weighted sums of x − centre to `first`, and of its outer square to `second`.

    `weights` is None for ones. `second` is None to skip it; only its lower triangle is written.
    """
    cdef Py_ssize_t n = points.shape[0], start = 0, stop, row, i, j
    cdef bint weighted = weights is not None, squares = second is not None
    cdef double total, weight
    with nogil:
        while start < n:
            stop = min(start + BLOCK, n)
            for i in range(points.shape[1]):
                total = 0
                for row in range(start, stop):
                    weight = weights[row] if weighted else 1
                    total += weight * (points[row, i] - centre[i])
                first[i] += total
                for j in range(i + 1 if squares else 0):
                    total = 0
                    for row in range(start, stop):
                        weight = weights[row] if weighted else 1
                        total += (
                            weight * (points[row, i] - centre[i]) * (points[row, j] - centre[j])
                        )
                    second[i, j] += total
            start = stop


cdef inline uint64_t row_hash(const double* row, Py_ssize_t d) noexcept nogil:
    cdef uint64_t state = 0, bits = 0
    cdef double value
    cdef Py_ssize_t axis
    for axis in range(d):
        value = row[axis] + 0.0  # −0.0 and 0.0 are one point
        memcpy(&bits, &value, sizeof(bits))
        state ^= bits
        state = (state ^ (state >> 32)) * 0x9E3779B97F4A7C15ULL
        state = (state ^ (state >> 29)) * 0x9E3779B97F4A7C15ULL
    return state ^ (state >> 32)


cdef inline bint same_row(const double* u, const double* v, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t axis
    for axis in range(d):
        if u[axis] != v[axis]:
            return False
    return True


def merge_ties(
    const double[:, ::1] points,
    const double[::1] weights,
    int64_t[::1] table,
    int64_t[::1] firsts,
    double[::1] totals,
):
    """Find each distinct row's first index and summed weight, in order of appearance.

    Return their number, or -1 as soon as they outnumber `firsts`. `table` and `totals` start at
    zero, and the length of `table` is a power of two above that of `firsts`.
    """
    cdef Py_ssize_t d = points.shape[1], count = 0, row
    cdef uint64_t mask = table.shape[0] - 1, slot
    cdef bint weighted = weights is not None
    with nogil:
        for row in range(points.shape[0]):
            # A slot holds 1 + the number of its distinct row, or 0 while it is free.
            slot = row_hash(&points[row, 0], d) & mask
            while table[slot] and not same_row(
                &points[row, 0], &points[firsts[table[slot] - 1], 0], d
            ):
                slot = (slot + 1) & mask
            if not table[slot]:
                if count == firsts.shape[0]:
                    count = -1
                    break
                firsts[count] = row
                count += 1
                table[slot] = count
            totals[table[slot] - 1] += weights[row] if weighted else 1
    return count


def distinct_points(points):
    """Each distinct point's first index, in order, and each point's place among those."""
    cdef const double[:, ::1] rows = np.ascontiguousarray(points)
    cdef Py_ssize_t d = rows.shape[1], count = 0, row
    cdef int[::1] table = np.zeros(2 << len(points).bit_length(), np.int32)
    arrays = np.empty((2, len(points)), np.int32)
    cdef int[::1] firsts = arrays[0], numbers = arrays[1]
    cdef uint64_t mask = table.shape[0] - 1, slot
    with nogil:
        for row in range(rows.shape[0]):
            slot = row_hash(&rows[row, 0], d) & mask
            while table[slot] and not same_row(&rows[row, 0], &rows[firsts[table[slot] - 1], 0], d):
                slot = (slot + 1) & mask
            if not table[slot]:
                firsts[count] = row
                count += 1
                table[slot] = count
            numbers[row] = table[slot] - 1
    return arrays[0, :count], arrays[1]
