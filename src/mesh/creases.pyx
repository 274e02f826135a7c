"""The passes over a triangulation's edges that mtp2core/_mesh/creases.py explains."""

import numpy as np


def edge_mass_centres(
    const double[:, ::1] poles, const double[::1] values, const int[:, ::1] edges
):
    """About where the mass along each of E edges lies, for a tent with (N,) `values` at the poles.

    That is the fraction 1 / (2 + drop / 2) of the way from the higher end, where the drop is in
    nats: the middle of a level edge, and two nats down a steep one. Returns the (E, 2) edges with
    the higher end first, the (E,) fractions, the (E, d) points, and the chords' (E,) heights there.
    """
    cdef Py_ssize_t count = edges.shape[0], d = poles.shape[1], edge, axis
    arrays = np.empty((count, 2), np.int32), np.empty(count), np.empty((count, d)), np.empty(count)
    cdef int[:, ::1] falling = arrays[0]
    cdef double[::1] fractions = arrays[1], chords = arrays[3]
    cdef double[:, ::1] points = arrays[2]
    cdef int high, low, turned
    cdef double drop, fraction
    with nogil:
        for edge in range(count):
            turned = values[edges[edge, 0]] < values[edges[edge, 1]]
            high = falling[edge, 0] = edges[edge, turned]
            low = falling[edge, 1] = edges[edge, 1 - turned]
            drop = values[high] - values[low]
            fraction = fractions[edge] = 1 / (2 + drop / 2)
            chords[edge] = values[high] - fraction * drop
            for axis in range(d):
                points[edge, axis] = poles[high, axis] + fraction * (
                    poles[low, axis] - poles[high, axis]
                )
    return arrays
