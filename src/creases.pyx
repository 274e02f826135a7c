"""Follow the edges of one triangulation across the creases of a tent."""

import numpy as np

from libc.math cimport INFINITY, fabs

from mtp2core._kernels.envelope cimport NONE, Envelope, Face, after, area, before, site, turn

cdef double NEAR_END = 1e-12  # share of an edge; a crossing nearer its end is that end


cdef bint leave(
    Envelope tent, const site* start, const site* end, const double[::1] values,
    int* here, double* share, double* height,
) noexcept nogil:
    """Step to the next face on the way to `end`; give the share of the way and the height there."""
    cdef const Face* face = &tent.faces[here[0]]
    cdef const site* p
    cdef const site* q
    cdef int i, side = NONE
    cdef double behind, reached, at_p, at_q
    share[0] = INFINITY
    for i in range(3):
        p, q = &tent.sites[face.vertex[after(i)]], &tent.sites[face.vertex[before(i)]]
        if face.across[i] != NONE and turn(end, p, q) < 0:
            behind = max(area(start, p, q), 0)
            reached = behind / (behind - area(end, p, q))
            if reached < share[0]:
                share[0], side = reached, i
    if side == NONE:
        return False
    if share[0] > 0:
        at_p = fabs(area(start, end, &tent.sites[face.vertex[before(side)]]))
        at_q = fabs(area(start, end, &tent.sites[face.vertex[after(side)]]))
        height[0] = (
            at_p * values[face.vertex[after(side)]] + at_q * values[face.vertex[before(side)]]
        ) / (at_p + at_q)
    here[0] = face.across[side]
    return True


def follow(Envelope tent, const double[::1] values, const int[:, :] edges):
    """For each edge between the tent's points, its chief crossing with a crease: (shares, heights).

    `values` are the tent at its points, and at most 0. The chief crossing is the highest above the
    edge's chord, for its depth. A share is of the way along the edge, and 0 if nothing crosses.
    """
    arrays = np.zeros((2, edges.shape[0]))
    cdef double[::1] shares = arrays[0], heights = arrays[1]
    cdef Py_ssize_t edge
    cdef const site* start
    cdef int here
    cdef double first, last, share, height, excess, most
    with nogil:
        for edge in range(edges.shape[0]):
            start = &tent.sites[edges[edge, 0]]
            first, last = values[edges[edge, 0]], values[edges[edge, 1]]
            here, most = tent.walk(start), 0
            while leave(tent, start, &tent.sites[edges[edge, 1]], values, &here, &share, &height):
                if NEAR_END < share < 1 - NEAR_END:
                    excess = (height - first - share * (last - first)) / (1 - height)
                    if excess > most:
                        most, shares[edge], heights[edge] = excess, share, height
    return arrays[0], arrays[1]
