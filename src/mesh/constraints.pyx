"""Constraints of a fixed width: those of concavity, and any as a sparse matrix."""

import numpy as np

cdef double LEAST_COORDINATE = 1e-15  # barycentric; a smaller one is rounding, and only adds fill


def concavity_rows(
    const int[::1] centres, const int[:, ::1] corners, const double[:, ::1] barycentric
):
    """The (M, d + 2) poles and coefficients of `Constraints.concavity`, with each centre first."""
    cdef Py_ssize_t count = centres.shape[0], width = corners.shape[1], row, j
    if not (corners.shape[0] == barycentric.shape[0] == count and barycentric.shape[1] == width):
        raise ValueError("each centre needs its corners, and each corner a coordinate")
    arrays = np.empty((count, width + 1), np.int32), np.empty((count, width + 1))
    cdef int[:, ::1] poles = arrays[0]
    cdef double[:, ::1] coefficients = arrays[1]
    cdef double total, coordinate
    with nogil:
        for row in range(count):
            poles[row, 0], coefficients[row, 0] = centres[row], 1
            total = 0
            for j in range(width):
                poles[row, j + 1] = corners[row, j]
                coordinate = barycentric[row, j]
                coefficients[row, j + 1] = coordinate if coordinate > LEAST_COORDINATE else 0
                total += coefficients[row, j + 1]
            for j in range(width):
                coefficients[row, j + 1] /= -total
    return arrays


def to_csr(const int[:, ::1] poles, const double[:, ::1] coefficients, int n_poles):
    """(data, indices, indptr) in CSR form. A row is not sorted, but has no pole twice and no 0."""
    cdef Py_ssize_t count = poles.shape[0], width = poles.shape[1]
    if coefficients.shape[0] != count or coefficients.shape[1] != width:
        raise ValueError("each pole needs one coefficient")
    cdef Py_ssize_t most = count * width
    if most >= 1 << 31:
        raise MemoryError("the constraints have too many entries for 32-bit indices")
    arrays = np.empty(most), np.empty(most, np.int32), np.zeros(count + 1, np.int32)
    cdef double[::1] data = arrays[0]
    cdef int[::1] indices = arrays[1], indptr = arrays[2]
    cdef Py_ssize_t row, a, b, used = 0
    cdef int pole
    cdef bint stray = False, is_first
    cdef double total
    with nogil:
        for row in range(count):
            for a in range(width):
                pole = poles[row, a]
                stray |= (pole < 0) | (pole >= n_poles)
                total = coefficients[row, a]
                is_first = True
                for b in range(a):
                    is_first &= poles[row, b] != pole
                for b in range(a + 1, width):
                    if poles[row, b] == pole:
                        total += coefficients[row, b]
                indices[used], data[used] = pole, total
                used += is_first & (total != 0)
            indptr[row + 1] = used
    if stray:
        raise ValueError(f"the poles must be numbered from 0 to {n_poles - 1}")
    return arrays[0][:used], arrays[1][:used], arrays[2]
