"""The inner loops of the fits that have their shape by construction."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t

import numpy as np

cdef enum:
    BLOCK = 256  # points whose values stay in the cache while every piece is tried


cdef void lower(
    const double* piece, const double* points, Py_ssize_t stride, Py_ssize_t d, Py_ssize_t size,
    double* least,
) noexcept nogil:
    """Lower `least` to a piece, at points whose coordinates are `stride` apart."""
    cdef double level[BLOCK]
    cdef const double* columns[3]
    cdef double slopes[3]
    cdef Py_ssize_t axis, i, held = 0
    cdef double value, offset = piece[0]
    for i in range(3):
        columns[i] = points
        slopes[i] = 0

    # Most pieces have at most three slopes, and take one pass. Any others fold into the third.
    for axis in range(1, d + 1):
        if piece[axis] == 0:
            continue
        if held < 3:
            columns[held] = points + axis * stride
            slopes[held] = piece[axis]
            held += 1
        else:
            for i in range(size):
                level[i] = slopes[2] * columns[2][i] + piece[axis] * points[axis * stride + i]
            columns[2] = level
            slopes[2] = 1
    cdef const double* x = columns[0]
    cdef const double* y = columns[1]
    cdef const double* z = columns[2]
    for i in range(size):
        value = offset + slopes[0] * x[i] + slopes[1] * y[i] + slopes[2] * z[i]
        least[i] = value if value < least[i] else least[i]


def minima(const double[:, :, ::1] atoms, const double[:, ::1] columns):
    """(K, m) values of min_k (atoms[:, k] @ columns), where columns[0] is taken to be 1."""
    cdef Py_ssize_t count = columns.shape[1], d = columns.shape[0] - 1
    cdef Py_ssize_t block, start, size, atom, piece, i
    cdef double* least
    if atoms.shape[2] != columns.shape[0]:
        raise ValueError("each piece needs a coefficient for each column")
    cdef double[:, ::1] values = np.empty((atoms.shape[0], count))
    with nogil:
        for block in range((count + BLOCK - 1) // BLOCK):
            start = block * BLOCK
            size = min(<Py_ssize_t>BLOCK, count - start)
            for atom in range(atoms.shape[0]):
                least = &values[atom, start]
                for i in range(size):
                    least[i] = INFINITY
                for piece in range(atoms.shape[1]):
                    if atoms[atom, piece, 0] != INFINITY:
                        lower(&atoms[atom, piece, 0], &columns[0, start], count, d, size, least)
    return np.asarray(values)


def pull_back(
    const int32_t[:, ::1] pairs,
    const double[::1] hessian,
    const double[:, ::1] shares,
    const int32_t[::1] sources,
    double[:, :, ::1] halves,
):
    """Carry a Hessian in the heights of points over to the corners of their simplices.

    Point v has the barycentric `shares[v]` in the simplex `sources[v]`, and each of the `pairs` is
    within one simplex. Overwrites `halves`: simplex t gets the Hessian halves[t] + halves[t]ᵀ.
    """
    cdef Py_ssize_t width = shares.shape[1], pair, u, v, i, j
    cdef double entry
    cdef double[:, ::1] products = np.zeros((shares.shape[0], width))
    halves[:, :, :] = 0
    with nogil:
        for pair in range(pairs.shape[0]):
            u = pairs[pair, 0]
            v = pairs[pair, 1]
            entry = hessian[pair] / 2 if u == v else hessian[pair]
            for j in range(width):
                products[u, j] += entry * shares[v, j]
        for u in range(shares.shape[0]):
            for i in range(width):
                for j in range(width):
                    halves[sources[u], i, j] += shares[u, i] * products[u, j]
