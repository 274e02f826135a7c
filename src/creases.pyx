"""Follow the edges of one triangulation across the creases of a tent."""

import numpy as np

from libc.math cimport INFINITY, exp, expm1, fabs

from mtp2core._kernels.envelope cimport NONE, Envelope, Face, after, area, before, site, turn

cdef double NEAR_END = 1e-9  # share of an edge; a crossing nearer its end is that end


cdef inline double mean_exp(double a, double b) noexcept nogil:
    cdef double fall = -fabs(a - b)
    return exp(max(a, b)) * (expm1(fall) / fall if fall < 0 else 1)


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


def follow(Envelope tent, const double[::1] values, const int[:, ::1] edges):
    """For each edge between the tent's points: (shortfalls, shares).

    A shortfall is the mean along the edge of exp(tent) − exp(chord), where `values` are the tent
    at its points. The share of the way along it locates the crease where that difference is most.
    """
    arrays = np.zeros((2, edges.shape[0]))
    cdef double[::1] shortfalls = arrays[0], shares = arrays[1]
    cdef Py_ssize_t edge
    cdef const site* start
    cdef int here
    cdef double first, last, share, height, done, latest, total, excess, most
    with nogil:
        for edge in range(edges.shape[0]):
            start = &tent.sites[edges[edge, 0]]
            first, last = values[edges[edge, 0]], values[edges[edge, 1]]
            here, done, latest, total, most = tent.walk(start), NEAR_END, first, 0, 0
            while leave(tent, start, &tent.sites[edges[edge, 1]], values, &here, &share, &height):
                if not done < share < 1 - NEAR_END:
                    continue
                excess = -exp(height) * expm1(min(first + share * (last - first) - height, 0))
                if excess > most:
                    most, shares[edge] = excess, share
                total += (share - (done if total else 0)) * mean_exp(latest, height)
                done, latest = share, height
            if most > 0:
                total += (1 - done) * mean_exp(latest, last)
                shortfalls[edge] = total - mean_exp(first, last)
    return arrays[0], arrays[1]
