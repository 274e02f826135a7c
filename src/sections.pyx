"""Cut simplices by planes on which some of their columns, the keys, take given values.

Splitting a simplex where one edge crosses the plane gives two simplices, whose volumes are in the
ratio of the edge's parts. Repeating that leaves pieces on one side only, and those with a whole
facet in the plane tile the section. No determinant is ever taken.
"""

from libc.math cimport fabs, log
from libc.stdint cimport int32_t, int64_t

import numpy as np


cdef struct Knife:
    Py_ssize_t width  # columns of a vertex, the keys first
    Py_ssize_t keys
    bint solid  # keep what is at or below the one plane, and not the section
    const double* values
    const double* blur
    const signed char* sides
    int32_t* depth
    int64_t query
    const double** corners
    double* pieces
    double* log_volumes
    int64_t* owners
    Py_ssize_t used
    Py_ssize_t capacity


cdef inline bint emit(Knife* knife, Py_ssize_t count, double log_volume) noexcept nogil:
    cdef Py_ssize_t i, j, kept = knife.width - knife.keys
    cdef double* out = knife.pieces + knife.used * count * kept
    if knife.used == knife.capacity:
        return False
    for i in range(count):
        for j in range(kept):
            out[i * kept + j] = knife.corners[i][knife.keys + j]
    knife.log_volumes[knife.used], knife.owners[knife.used] = log_volume, knife.query
    knife.used += 1
    return True


cdef bint carve(
    Knife* knife, Py_ssize_t key, Py_ssize_t count, double log_volume, double* spare
) noexcept nogil:
    """Cut the first `count` corners by `key` and all later keys. False if the output is full."""
    cdef const double** corners = knife.corners
    cdef Py_ssize_t i, low = -1, high = -1, off_plane = 0
    cdef double value = knife.values[key], offset, under, over
    cdef const double* first
    cdef const double* second
    cdef bint room
    knife.depth[0] = max(knife.depth[0], <int32_t>key)
    for i in range(count):
        offset = corners[i][key] - value
        if fabs(offset) > knife.blur[key]:
            off_plane += 1
            if offset > 0:
                high = i
            else:
                low = i

    if low >= 0 and high >= 0:
        first, second = corners[low], corners[high]
        under, over = value - first[key], second[key] - value
        under, over = under / (under + over), over / (under + over)
        for i in range(key + 1, knife.width):
            if under <= over:
                spare[i] = first[i] + under * (second[i] - first[i])
            else:
                spare[i] = second[i] + over * (first[i] - second[i])
        spare[key] = value
        corners[high] = spare
        room = carve(knife, key, count, log_volume + log(under), spare + knife.width)
        corners[low], corners[high] = spare, second
        room = room and carve(knife, key, count, log_volume + log(over), spare + knife.width)
        corners[low] = first
        return room

    if knife.solid:
        return high >= 0 or emit(knife, count, log_volume)
    i = high if knife.sides[key] > 0 else low
    if off_plane != 1 or i < 0:
        return True
    log_volume -= log(fabs(corners[i][key] - value))
    corners[i], corners[count - 1] = corners[count - 1], corners[i]
    if key + 1 < knife.keys:
        room = carve(knife, key + 1, count - 1, log_volume, spare)
    else:
        room = emit(knife, count - 1, log_volume)
    corners[i], corners[count - 1] = corners[count - 1], corners[i]
    return room


cdef inline bint boxed_in(const Knife* knife, Py_ssize_t count) noexcept nogil:
    """Whether the values of the later keys are within the corners' ranges."""
    cdef Py_ssize_t key, i
    cdef double least, most
    for key in range(1, knife.keys):
        least = most = knife.corners[0][key]
        for i in range(1, count):
            least, most = min(least, knife.corners[i][key]), max(most, knife.corners[i][key])
        if not least - knife.blur[key] <= knife.values[key] <= most + knife.blur[key]:
            return False
    return True


def cut(
    const double[:, ::1] vertices,
    const int32_t[:, ::1] simplices,
    const double[::1] log_determinants,
    int64_t[::1] starts,
    const int64_t[::1] stops,
    const double[:, ::1] values,
    const double[::1] blur,
    const signed char[:, ::1] sides,
    int32_t[::1] depths,
    bint solid,
    double[:, :, ::1] pieces,
    double[::1] log_volumes,
    int64_t[::1] owners,
):
    """Cut simplex t at the rows starts[t]:stops[t] of `values`, until `pieces` is full.

    Returns the number of pieces, and advances `starts` past the rows that are done. A piece has the
    columns after the keys, the logarithm of its |det|, and its row of `values`. A corner within
    `blur` of a plane is on it. A facet in a plane counts for the simplex on the side that `sides`
    gives. `depths` is raised to the last key that anything reached.
    """
    cdef Py_ssize_t count = simplices.shape[1], keys = values.shape[1], t, i, done
    cdef double[:, ::1] spare = np.empty((keys * count, vertices.shape[1]))
    cdef Py_ssize_t[::1] pointers = np.empty(count, np.intp)
    cdef Knife knife
    knife.width, knife.keys, knife.solid, knife.blur = vertices.shape[1], keys, solid, &blur[0]
    knife.corners = <const double**>&pointers[0]
    knife.pieces, knife.log_volumes, knife.owners = &pieces[0, 0, 0], &log_volumes[0], &owners[0]
    knife.used, knife.capacity = 0, pieces.shape[0]
    with nogil:
        for t in range(simplices.shape[0]):
            for i in range(count):
                knife.corners[i] = &vertices[simplices[t, i], 0]
            while starts[t] < stops[t]:
                done, knife.query = knife.used, starts[t]
                knife.values, knife.sides = &values[knife.query, 0], &sides[knife.query, 0]
                knife.depth = &depths[knife.query]
                if boxed_in(&knife, count) and not carve(
                    &knife, 0, count, log_determinants[t], &spare[0, 0]
                ):
                    with gil:
                        return done
                starts[t] += 1
    return knife.used
