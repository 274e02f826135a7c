"""The min-max closure of a finite set, and the walls of its min-max convex hull.

A closure is described in ranks. Axis i has the levels 0, 1, ..., and row `starts[i] + a` of the
two tables belongs to its level a: `floors` holds the meet of the points at or above that level,
and `ceilings` the join of those at or below it. A vector of ranks is in the closure exactly when
it lies between the floor and the ceiling of each of its own levels. Any prefix that passes this
test extends to a whole point, so the walk below never meets a dead end.
"""

from libc.stdint cimport int32_t, int64_t


def walk_closure(
    const int32_t[:, ::1] floors,
    const int32_t[:, ::1] ceilings,
    const int64_t[::1] starts,
    const double[::1] levels,
    int32_t[:, ::1] work,
    int64_t limit,
    double[:, ::1] points=None,
):
    """Count the closure, and write it in lexicographic order if `points` is given.

    Stops, returning more than `limit`, before the point that would pass it. `work` is
    (2d + 2, d). Given the ranks before axis k, the range left to a later axis j is
    [low, high][source[k], j]. An axis that has no choice narrows no range, so it adds no row.
    """
    cdef Py_ssize_t d = floors.shape[1], last = d - 1, axis = 0, j, row, rank, run, at
    cdef int64_t count = 0
    cdef bint write = points is not None
    cdef int32_t[:, ::1] low = work[:d], high = work[d : 2 * d]
    cdef int32_t[::1] ranks = work[2 * d], source = work[2 * d + 1]
    cdef double value
    with nogil:
        for j in range(d):
            low[0, j] = 0
            high[0, j] = <int32_t> (starts[j + 1] - starts[j] - 1)
        ranks[0] = source[0] = 0
        while axis >= 0:
            at = source[axis]
            if axis < last and ranks[axis] <= high[at, axis]:
                if low[at, axis] < high[at, axis]:
                    row = starts[axis] + ranks[axis]
                    for j in range(axis + 1, d):
                        low[at + 1, j] = max(low[at, j], floors[row, j])
                        high[at + 1, j] = min(high[at, j], ceilings[row, j])
                    at += 1
                axis += 1
                ranks[axis], source[axis] = low[at, axis], <int32_t> at
                continue
            if axis == last:
                run = high[at, last] - ranks[last] + 1
                count += run
                if count > limit:
                    break
                if write:
                    for j in range(last):
                        value = levels[starts[j] + ranks[j]]
                        for rank in range(run):
                            points[count - run + rank, j] = value
                    row = starts[last] + ranks[last]
                    for rank in range(run):
                        points[count - run + rank, last] = levels[row + rank]
            axis -= 1
            if axis >= 0:
                ranks[axis] += 1
    return count


def rising_chain(
    const double[::1] across, const double[::1] up, double slack, int64_t[::1] chain
):
    """Write the corners of the least concave, non-decreasing function above the points.

    `across` is sorted. A corner within `slack` of the line through its neighbours is left out.
    Returns the number of corners; both coordinates rise strictly along them.
    """
    cdef Py_ssize_t size = 0, k, before, corner
    cdef double run, rise, turn
    with nogil:
        for k in range(across.shape[0]):
            if size and up[k] <= up[chain[size - 1]]:
                continue
            if size and across[k] == across[chain[size - 1]]:
                size -= 1
            while size >= 2:
                before = chain[size - 2]
                corner = chain[size - 1]
                run = across[k] - across[before]
                rise = up[k] - up[before]
                turn = (up[corner] - up[before]) * run - (across[corner] - across[before]) * rise
                if turn > slack * max(run, rise):
                    break
                size -= 1
            chain[size] = k
            size += 1
    return size
