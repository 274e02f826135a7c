"""Match given moments by tilting a density: the inner solve of the certificate."""

import numpy as np

from libc.math cimport INFINITY, fabs

cdef int PATIENCE = 5  # sweeps that move no less than an earlier one


def match(
    const int[:, ::1] pairs, const double[::1] hessian, const double[::1] excess,
    double most, double enough, int sweeps,
):
    """Solve H·tilt = excess for a tilt in [−1, most], by projected Gauss–Seidel.

    H is the symmetric sum of `hessian` at `pairs`. It is a mass matrix, so the sweeps converge at
    a rate that does not depend on the mesh. They end once one changes H·tilt by under `enough`,
    or rounding stops them. Returns (tilt, H·tilt).
    """
    cdef Py_ssize_t size = excess.shape[0], term, i, a, b
    cdef Py_ssize_t[::1] start = np.zeros(size + 2, np.intp)
    cdef int[::1] columns = np.empty(2 * pairs.shape[0], np.int32)
    cdef double[::1] entries = np.empty(2 * pairs.shape[0])
    arrays = np.zeros((3, size))
    cdef double[::1] tilt = arrays[0], product = arrays[1], diagonal = arrays[2]
    cdef double others, new, moved, least = INFINITY
    cdef int idle = 0
    cdef bint last = False
    with nogil:
        for term in range(pairs.shape[0]):
            a, b = pairs[term, 0], pairs[term, 1]
            start[a + 2] += a != b
            start[b + 2] += a != b
        for i in range(size):
            start[i + 2] += start[i + 1]
        for term in range(pairs.shape[0]):
            a, b = pairs[term, 0], pairs[term, 1]
            if a == b:
                diagonal[a] += hessian[term]
                continue
            columns[start[a + 1]], entries[start[a + 1]] = b, hessian[term]
            columns[start[b + 1]], entries[start[b + 1]] = a, hessian[term]
            start[a + 1] += 1
            start[b + 1] += 1
        while True:
            moved = 0
            for i in range(size):
                others = 0
                for term in range(start[i], start[i + 1]):
                    others += entries[term] * tilt[columns[term]]
                if last:
                    product[i] = others + diagonal[i] * tilt[i]
                elif diagonal[i] > 0:
                    new = min(max((excess[i] - others) / diagonal[i], -1), most)
                    moved += fabs(new - tilt[i]) * diagonal[i]
                    tilt[i] = new
            if last:
                break
            sweeps -= 1
            idle = 0 if moved < least else idle + 1
            least = min(least, moved)
            last = sweeps == 0 or idle == PATIENCE or not moved > enough
    return arrays[0], arrays[1]
