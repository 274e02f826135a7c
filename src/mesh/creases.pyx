"""The passes over a triangulation's edges that mtp2core/_mesh/creases.py explains."""

import numpy as np


def hearts(const double[:, ::1] poles, const double[::1] values, const int[:, ::1] edges):
    """Where each edge's mass lies: within about a nat of its higher end.

    Returns the edges with that end first, the share of the way to the point, the point, and the
    height of the chord there.
    """
    cdef Py_ssize_t count = edges.shape[0], d = poles.shape[1], edge, axis
    arrays = np.empty((count, 2), np.int32), np.empty(count), np.empty((count, d)), np.empty(count)
    cdef int[:, ::1] falling = arrays[0]
    cdef double[::1] shares = arrays[1], chords = arrays[3]
    cdef double[:, ::1] points = arrays[2]
    cdef int high, low, turned
    cdef double drop, share
    with nogil:
        for edge in range(count):
            turned = values[edges[edge, 0]] < values[edges[edge, 1]]
            high = falling[edge, 0] = edges[edge, turned]
            low = falling[edge, 1] = edges[edge, 1 - turned]
            drop = values[high] - values[low]
            share = shares[edge] = 1 / (2 + drop / 2)
            chords[edge] = values[high] - share * drop
            for axis in range(d):
                points[edge, axis] = poles[high, axis] + share * (
                    poles[low, axis] - poles[high, axis]
                )
    return arrays
