"""The integer points of a polytope cut out by difference bounds, its L♮ rows and Kuhn simplices.

`bounds[i, j]` is the largest value of x_i − x_j, where x_0 = 0 and x_1 … x_d are the coordinates.
The bounds obey the triangle inequality, so every prefix of coordinates that meets its own bounds
extends to a point. A walk over prefixes therefore never backtracks in vain.

The prefix tree has a row (low, high, offset) for each proper prefix: the next coordinate runs from
low to high, and adding offset to it gives the longer prefix's row, or at last the point's index.
"""

from libc.stdint cimport int32_t, int64_t

import numpy as np


cdef inline void _span(
    const int64_t[:, ::1] bounds, const int64_t* x, Py_ssize_t k, int64_t* low, int64_t* high
) noexcept nogil:
    """The range of x_k given x_0 … x_(k−1)."""
    cdef Py_ssize_t j
    low[0], high[0] = -bounds[0, k], bounds[k, 0]
    for j in range(1, k):
        low[0] = max(low[0], x[j] - bounds[j, k])
        high[0] = min(high[0], x[j] + bounds[k, j])


cdef inline Py_ssize_t _next_prefix(int64_t* x, const int64_t* last, Py_ssize_t d) noexcept nogil:
    """Raise the last of x_1 … x_(d−1) that is below its `last`, and return its place, or 0."""
    cdef Py_ssize_t k = d - 1
    while k > 0 and x[k] == last[k]:
        k -= 1
    x[k] += k > 0
    return k


cdef inline int32_t _find(
    const int32_t* tree, const int32_t* point, Py_ssize_t d
) noexcept nogil:
    """The index of `point` in the lattice whose prefix tree is given, or -1."""
    cdef Py_ssize_t k, node = 0
    for k in range(d):
        if point[k] < tree[3 * node] or point[k] > tree[3 * node + 1]:
            return -1
        node = tree[3 * node + 2] + point[k]
    return <int32_t>node


def count_prefixes(const int64_t[:, ::1] bounds, int64_t limit):
    """The number of prefixes of each length 0 … d. Stops once the last count is past `limit`."""
    cdef Py_ssize_t d = bounds.shape[0] - 1, k = 1
    cdef int64_t[::1] counts = np.zeros(d + 1, np.int64)
    cdef int64_t[::1] x = np.zeros(d + 1, np.int64), last = np.zeros(d + 1, np.int64)
    counts[0] = 1
    with nogil:
        while k > 0 and counts[d] <= limit:
            _span(bounds, &x[0], k, &x[k], &last[k])
            counts[k] += last[k] - x[k] + 1
            if k == d:
                k = _next_prefix(&x[0], &last[0], d)
                if k == 0:
                    break
            k += 1
    return np.asarray(counts)


def list_points(
    const int64_t[:, ::1] bounds,
    const int64_t[::1] counts,
    int32_t[:, ::1] points,
    int32_t[:, ::1] tree,
):
    """Fill the points, in lexicographic order, and the prefix tree."""
    cdef Py_ssize_t d = bounds.shape[0] - 1, k = 1, j, node
    cdef int64_t value
    cdef int64_t[::1] x = np.zeros(d + 1, np.int64), last = np.zeros(d + 1, np.int64)
    cdef int64_t[::1] row = np.zeros(d + 1, np.int64), child = np.zeros(d + 1, np.int64)
    with nogil:
        # row[k] is the next prefix to choose x_k for, and child[k] the first of its extensions.
        for j in range(1, d):
            row[j + 1] = row[j] + counts[j - 1]
            child[j] = row[j + 1]
        while True:
            _span(bounds, &x[0], k, &x[k], &last[k])
            node = row[k]
            tree[node, 0], tree[node, 1] = <int32_t>x[k], <int32_t>last[k]
            tree[node, 2] = <int32_t>(child[k] - x[k])
            row[k] += 1
            if k < d:
                child[k] += last[k] - x[k] + 1
            else:
                for value in range(x[d], last[d] + 1):
                    for j in range(1, d):
                        points[child[d], j - 1] = <int32_t>x[j]
                    points[child[d], d - 1] = <int32_t>value
                    child[d] += 1
                k = _next_prefix(&x[0], &last[0], d)
                if k == 0:
                    break
            k += 1


def find_points(const int32_t[:, ::1] tree, const int32_t[:, ::1] queries, int32_t[::1] found):
    """The index of each query, or -1."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(queries.shape[0]):
            found[i] = _find(&tree[0, 0], &queries[i, 0], queries.shape[1])


def list_neighbours(
    const int32_t[:, ::1] tree, const int32_t[:, ::1] points, int32_t[:, ::1] neighbours
):
    """neighbours[v, k] is the index of v + e_k, or -1, where e_0 = −(1, …, 1)."""
    cdef Py_ssize_t d = points.shape[1], v, k
    cdef int32_t[::1] x = np.empty(d, np.int32)
    with nogil:
        for v in range(points.shape[0]):
            for k in range(d):
                x[k] = points[v, k] - 1
            neighbours[v, 0] = _find(&tree[0, 0], &x[0], d)
            for k in range(d):
                x[k] += 1
            for k in range(d):
                x[k] += 1
                neighbours[v, k + 1] = _find(&tree[0, 0], &x[0], d)
                x[k] -= 1


def list_squares(const int32_t[:, ::1] neighbours, int32_t[:, ::1] squares=None):
    """Count the squares (v, v + e_j, v + e_i, v + e_i + e_j), i < j, and list them if asked.

    If the middle two are in the lattice, so is the last when d ≥ 2, as their join.
    """
    cdef Py_ssize_t width = neighbours.shape[1], v, i, j
    cdef int64_t count = 0
    cdef bint listing = squares is not None
    with nogil:
        for v in range(neighbours.shape[0]):
            for i in range(width):
                if neighbours[v, i] < 0:
                    continue
                for j in range(i + 1, width):
                    if neighbours[v, j] < 0:
                        continue
                    if listing:
                        squares[count, 0] = <int32_t>v
                        squares[count, 1] = neighbours[v, j]
                        squares[count, 2] = neighbours[v, i]
                        squares[count, 3] = neighbours[neighbours[v, i], j]
                    count += 1
    return count


def list_simplices(
    const int32_t[:, ::1] neighbours, int64_t limit, int32_t[:, ::1] simplices=None
):
    """Count the paths from any v to v + (1, …, 1), up to just past `limit`; list them if asked."""
    cdef Py_ssize_t d = neighbours.shape[1] - 1, top, k, level
    cdef int64_t count = 0
    cdef bint listing = simplices is not None
    cdef int32_t[::1] path = np.empty(d + 1, np.int32), axis = np.empty(d + 1, np.int32)
    cdef unsigned char[::1] used = np.zeros(d + 1, np.uint8)
    with nogil:
        for top in range(neighbours.shape[0]):
            path[0], axis[0], level = neighbours[top, 0], 0, 0
            if path[0] < 0:
                continue
            while level >= 0 and count <= limit:
                k = axis[level] + 1
                while k <= d and (used[k] or neighbours[path[level], k] < 0):
                    k += 1
                if k <= d:
                    axis[level], used[k] = <int32_t>k, True
                    path[level + 1], axis[level + 1] = neighbours[path[level], k], 0
                    level += 1
                    continue
                if level == d:
                    if listing:
                        for k in range(d + 1):
                            simplices[count, k] = path[k]
                    count += 1
                level -= 1
                if level >= 0:
                    used[axis[level]] = False
    return count
