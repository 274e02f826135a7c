"""Passes over a few columns of many points, for which NumPy's broadcasting is slow."""

from libc.math cimport fabs
from libc.stdint cimport uint32_t

import numpy as np

cdef enum:
    DIGIT = 11  # bits that one pass of the sort takes
    PASSES = 2


def transformed(const double[:, :] points, const double[::1] centre, const double[:, :] matrix):
    """(points − centre) · matrix, of the shapes (m, d), (d,) and (d, k)."""
    cdef Py_ssize_t d = points.shape[1], row, i, j
    if not centre.shape[0] == matrix.shape[0] == d:
        raise ValueError(f"the centre and the matrix must have {d} rows")
    result = np.empty((points.shape[0], matrix.shape[1]))
    cdef double[:, ::1] moved = result
    cdef double total
    with nogil:
        for row in range(points.shape[0]):
            for j in range(matrix.shape[1]):
                total = 0
                for i in range(d):
                    total += (points[row, i] - centre[i]) * matrix[i, j]
                moved[row, j] = total
    return result


def curve_order(const double[:, ::1] white):
    """The (m,) indices that sort whitened points along a Z-order (Morton) curve.

    Most points are then near the one before. Each coordinate is first mapped into (−1, 1) by x / (1
    + |x|), so that far points take none of the resolution.
    """
    cdef Py_ssize_t count = white.shape[0], row, place
    cdef int d = white.shape[1], bits = max(PASSES * DIGIT // d, 1), axis, bit, turn
    cdef uint32_t[::1] keys = np.zeros(count, np.uint32)
    cdef int[:, ::1] starts = np.zeros((PASSES, (1 << DIGIT) + 1), np.int32)
    orders = np.empty((2, count), np.int32)
    cdef int[:, ::1] order = orders
    cdef uint32_t level, digit, mask = (1 << DIGIT) - 1
    cdef double squashed
    with nogil:
        for row in range(count):
            for axis in range(d):
                squashed = white[row, axis] / (1 + fabs(white[row, axis]))
                level = <uint32_t>((1 + squashed) * (1 << bits - 1)) if fabs(squashed) < 1 else 0
                for bit in range(bits):
                    keys[row] |= (level >> bit & 1) << bit * d + axis
            for turn in range(PASSES):
                starts[turn, (keys[row] >> turn * DIGIT & mask) + 1] += 1
            order[0, row] = row

        # A radix sort.
        for turn in range(PASSES):
            for digit in range(mask):
                starts[turn, digit + 1] += starts[turn, digit]
            for place in range(count):
                row = order[turn % 2, place]
                digit = keys[row] >> turn * DIGIT & mask
                order[1 - turn % 2, starts[turn, digit]] = row
                starts[turn, digit] += 1
    return orders[PASSES % 2]
