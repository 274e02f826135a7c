"""Constraints of a fixed width as a sparse matrix."""

import numpy as np


def compressed(const int[:, ::1] poles, const double[:, ::1] coefficients, int n_poles):
    """(data, indices, indptr) in CSR form: each row sorted, with no pole twice and no zero."""
    cdef Py_ssize_t count = poles.shape[0], width = poles.shape[1]
    if coefficients.shape[0] != count or coefficients.shape[1] != width:
        raise ValueError("each pole needs one coefficient")
    cdef Py_ssize_t most = count * width
    if most >= 1 << 31:
        raise MemoryError("the constraints have too many entries for 32-bit indices")
    arrays = np.empty(most), np.empty(most, np.int32), np.zeros(count + 1, np.int32)
    cdef double[::1] data = arrays[0]
    cdef int[::1] indices = arrays[1], indptr = arrays[2]
    cdef Py_ssize_t row, first, place, a, b, used = 0
    cdef int pole
    cdef bint stray = False
    cdef double total
    with nogil:
        for row in range(count):
            # A pole's place is its rank in the row, which takes no branch to find.
            first = used
            for a in range(width):
                pole = poles[row, a]
                stray |= (pole < 0) | (pole >= n_poles)
                place = first
                for b in range(width):
                    place += poles[row, b] < pole + <Py_ssize_t>(b < a)
                indices[place] = pole
                data[place] = coefficients[row, a]
            total = 0
            for a in range(first, first + width):
                total += data[a]
                if a + 1 == first + width or indices[a + 1] != indices[a]:
                    indices[used] = indices[a]
                    data[used] = total
                    used += total != 0
                    total = 0
            indptr[row + 1] = used
    if stray:
        raise ValueError(f"the poles must be numbered from 0 to {n_poles - 1}")
    return arrays[0][:used], arrays[1][:used], arrays[2]
