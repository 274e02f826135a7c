"""The scale and the whitening of a set of points, in ways that far outliers do not spoil."""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

cdef double TIED = 64 * DBL_EPSILON  # of a coordinate; a smaller deviation from it is a tie
cdef double NARROWEST = 1e-30  # of a column's range; keeps products of whitened coordinates finite


def scaled_deviations(const double[:, :] points):
    """The (n, d) absolute deviations from a central point, each over its column's typical one.

    The central point is the row nearest the columns' medians. The typical deviation is the lower
    quartile of those that are not ties, so that most of the points may be far.
    """
    cdef Py_ssize_t n = points.shape[0], d = points.shape[1], i, axis, centre = 0, ties
    if n == 0:
        raise ValueError("there must be a point")
    scratch, result = np.array(points.T, order="C"), np.empty((d, n))
    scratch.sort()
    cdef double[:, ::1] ordered = scratch, distances = result
    cdef double[::1] floors = np.empty(d)
    cdef double offset, tied, typical, least = INFINITY
    with nogil:
        for axis in range(d):
            floors[axis] = NARROWEST * (ordered[axis, n - 1] - ordered[axis, 0]) + DBL_MIN
        for i in range(n):
            offset = 0
            for axis in range(d):
                offset = max(offset, fabs(points[i, axis] - ordered[axis, n // 2]) / floors[axis])
            if offset < least:
                least, centre = offset, i
        for axis in range(d):
            for i in range(n):
                distances[axis, i] = fabs(points[i, axis] - points[centre, axis])
                ordered[axis, i] = distances[axis, i]
    scratch.sort()
    with nogil:
        for axis in range(d):
            tied, ties = TIED * fabs(points[centre, axis]) + floors[axis], 0
            while ties < n - 1 and ordered[axis, ties] <= tied:
                ties += 1
            typical = max(ordered[axis, ties + (n - ties) // 4], floors[axis])
            for i in range(n):
                distances[axis, i] /= typical
    return result.T


def whitening_of(const double[:, :] points, const Py_ssize_t[::1] order):
    """The (d,) mean, and a (d, d) matrix W that gives (points − mean) · W unit covariance.

    None if the points are flat: if rounding can move them by a standard deviation. This is modified
    Gram–Schmidt on the columns in the given `order`, so each is mixed only into later ones.
    """
    cdef Py_ssize_t n = points.shape[0], d = points.shape[1], i, axis, step, earlier
    if n <= d:
        return None
    centre_array, whitening_array = np.zeros(d), np.zeros((d, d))
    cdef double[::1] centre = centre_array, roundings = np.zeros(d)
    cdef double[:, ::1] whitening = whitening_array, columns = np.empty((d, n))
    cdef double overlap, deviation, noise = 0
    with nogil:
        for step in range(d):
            axis = order[step]
            for i in range(n):
                centre[axis] += (points[i, axis] - points[0, axis]) / n
            centre[axis] += points[0, axis]
            for i in range(n):
                columns[step, i] = points[i, axis] - centre[axis]
            deviation = sqrt(mean_product(&columns[step, 0], &columns[step, 0], n))
            roundings[axis] = DBL_EPSILON * (fabs(centre[axis]) / 4 + 4 * deviation)
            whitening[axis, step] = 1

            for earlier in range(step):
                overlap = mean_product(&columns[step, 0], &columns[earlier, 0], n)
                for i in range(n):
                    columns[step, i] -= overlap * columns[earlier, i]
                for i in range(d):
                    whitening[i, step] -= overlap * whitening[i, earlier]

            deviation, noise = sqrt(mean_product(&columns[step, 0], &columns[step, 0], n)), 0
            for i in range(n):
                columns[step, i] /= deviation
            for i in range(d):
                whitening[i, step] /= deviation
                noise += roundings[i] * fabs(whitening[i, step])
            if not noise < 1:
                break
    return (centre_array, whitening_array) if noise < 1 else None


cdef inline double mean_product(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    """Σ aᵢ bᵢ / n."""
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += a[i] * b[i]
    return total / n
